"""Units of measure and of time, as people write them."""

import functools
import re

import numpy as np

from sjrp_jax.planner.sheets.numbers import parse_number
from sjrp_jax.planner.vocabulary import WORDS, classify, measure, says, truth, words

DAYS = {"day": 1, "week": 7, "month": 30}
_WITH_UNIT = re.compile(r"([-+(]?[\d.,][\d.,' ]*?[-)]?) ?([^\W\d]+\.?(?: [^\W\d]+)?)")
_PACK = re.compile(r"(\D*)(\d+(?:[.,]\d+)?)(\D*)")
_DURATION = re.compile(
    r"(?:[~<≤+] ?|up to |ca\. |P)?(\d[\d.,]*)(?: ?(?:[-–]|to|bis) ?(\d[\d.,]*))? ?([^\W\d]\D*)?",
    re.IGNORECASE,
)


def split_unit(text: str) -> tuple[str, str]:
    """A cell's number and its unit of measure, if it has one: "0.18 kg" gives "0.18" and "kg"."""
    found = None if text[-1:].isdigit() or len(text) > 60 else _WITH_UNIT.fullmatch(text)
    return (found[1], found[2]) if found and is_unit(found[2]) else (text, "")


def bare_quantity(text: str) -> str:
    """A cell's number alone. Words for "there is none" give a blank."""
    return "" if text[:1].isalpha() and says(text, "out_of_stock") else split_unit(text)[0]


def bare_flag(text: str) -> str:
    """A cell that says whether there was stock, as a number."""
    if says(text, "out_of_stock") or truth(text) is False:
        return "0"
    return "1" if says(text, "in_stock") or truth(text) else bare_quantity(text)


def bare_pack(text: str) -> str:
    """The number in "24", "24 pcs" or "Box of 24"."""
    kind, size = size_of(text) or ("", 0)
    return f"{size:g}" if kind == "count" else split_unit(text)[0]


@functools.lru_cache(maxsize=10_000)
def size_of(unit: str) -> tuple[str, float] | None:
    """What a unit measures and its size: ("count", 12) for "Dozen" and for "Box of 12"."""
    unit = unit.replace("(s)", "")
    for kind, sizes in WORDS["units"].items():
        if size := measure(unit, sizes):
            return kind, size
    # In "Case 12 x 750 ml", the bottles are the units.
    found = _PACK.fullmatch(re.sub(r"(?<=\d) ?[x×] ?[\d.,]+ ?[^\W\d]+", "", unit[:60]))
    if not found:
        return None
    before, after = words(found[1]).split(), words(found[3]).split()
    number = np.fmin(*parse_number(found[2]))
    containers = {classify(word, "containers") for word in before + after}
    inner = size_of(after[0]) if after else None
    is_pack = containers - {None} or (says(found[1], "holding") and not after)
    if not number > 0 or not (is_pack or (inner and inner[0] == "count" and not before)):
        return None
    return (inner[0], number * inner[1]) if inner else ("count", number)


@functools.lru_cache(maxsize=10_000)
def units_in(unit: str, base: str) -> float | None:
    """How many of the unit `base` another holds, if their names show it."""
    if is_same_unit(unit, base):
        return 1.0
    outer, inner = (
        size_of(text) or (("count", 1.0) if classify(text, "containers") == "single" else None)
        for text in (unit, base)
    )
    return outer[1] / inner[1] if outer and inner and outer[0] == inner[0] else None


def is_same_unit(one: str, other: str) -> bool:
    return words(one).removesuffix("s") == words(other).removesuffix("s")


def is_unit(text: str) -> bool:
    return bool(size_of(text) or classify(text, "containers"))


def is_bulk(unit: str) -> bool:
    kind, size = size_of(unit) or ("", 1)
    return (kind == "count" and size > 2) or bool(pack_in(unit))


def pack_in(text: str) -> str:
    """The word for a pack in a text such as "MOQ (cases)", or ""."""
    packs = (word for word in words(text).split() if classify(word, "containers") == "bulk")
    return next(packs, "")


def days_in(unit: str, is_life: bool = False) -> float | None:
    """The calendar days in the unit of time that a text names. A shelf life may be in years."""
    return measure(unit, WORDS["days"]) or (365 if is_life and says(unit, "years") else None)


def duration(text: str, is_life: bool = False) -> tuple[str, float | None]:
    """A cell's number and the days in its unit. Of "2-3 weeks", it takes the safer end."""
    if text[:1].isalpha() and (says(text, "no_wait") or says(text, "one_day")):
        return str(int(says(text, "one_day"))), 1
    found = _DURATION.fullmatch(text)
    if not found or (found[3] and not days_in(found[3], is_life)):
        return "" if is_life and says(text, "never") else text, None
    return found[1] if is_life else found[2] or found[1], days_in(found[3] or "", is_life)


def whole_periods(days: np.ndarray | float, period: str) -> np.ndarray:
    """Days as periods, rounded up. What is below zero stays so, to be refused."""
    periods = np.asarray(days) / DAYS[period]
    return np.where(periods < 0, periods, np.ceil(periods - 1e-6) + 0.0)
