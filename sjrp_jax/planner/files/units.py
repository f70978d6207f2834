"""Quantities with units of measure, and lead times with units of time."""

import functools
import math
import re
from collections.abc import Sequence

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.names import has_role, header_key
from sjrp_jax.planner.files.options import each
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.numbers import holds_numbers, parse_number, read_numbers
from sjrp_jax.planner.vocabulary import WORDS, classify, measure, says, truth, words
from sjrp_jax.remarks import clean, count, listing, quote

DAYS = {"day": 1, "week": 7, "month": 30}
OWN_PACK = -1.0  # The size of a unit that --unit-size says is each item's own pack.
_WITH_UNIT = re.compile(r"([-+(]?[\d.,][\d.,' ]*?[-)]?) ?([^\W\d]+\.?(?: [^\W\d]+)?)")
_PACK = re.compile(r"(\D*)(\d+(?:[.,]\d+)?)(\D*)")
_RANGE = re.compile(r"^(?:[~<≤] ?|up to |ca\. |P(?=\d)|[\d.,]+ ?(?:[-–]|to|bis) ?(?=\d))", re.I)
_DURATION = re.compile(r"(\d[\d.,]*) ?([^\W\d][^\d]*)")
# An export's unnamed lead times are days, but a plain "Lead time" counts periods below this.
_TOO_MANY_PERIODS = 14


def split_unit(text: str) -> tuple[str, str]:
    """A cell's number and its unit of measure, if it has one: "0.18 kg" gives "0.18" and "kg"."""
    found = None if text[-1:].isdigit() or len(text) > 60 else _WITH_UNIT.fullmatch(text)
    if found and (size_of(found[2]) or classify(found[2], "containers")):
        return found[1], found[2]
    return text, ""


def bare_quantity(text: str) -> str:
    """A cell's number alone. Words for "there is none" give a blank."""
    return "" if text[:1].isalpha() and says(text, "out_of_stock") else split_unit(text)[0]


def bare_flag(text: str) -> str:
    """A cell that says whether there was stock, as a number."""
    if says(text, "out_of_stock") or truth(text) is False:
        return "0"
    return "1" if says(text, "in_stock") or truth(text) else bare_quantity(text)


def holds_quantities(table: Table, column: int) -> bool:
    return holds_numbers(table, column, bare_flag if table.kind == "in-stock" else bare_quantity)


def unit_column(table: Table, columns: Sequence[int]) -> int | None:
    """The column that gives the unit of the quantities in `columns`."""
    found = table.candidates("unit", lambda c: c not in columns and not holds_numbers(table, c))
    if not found:
        texts = (
            c
            for c in table.free()
            if c not in columns
            and not any(has_role(table.names[c], role) for role in ("item", "purchase_unit"))
        )
        found = [column for column in texts if _holds_units(table, column)][:1]
    in_base = any(says(table.names[column], "base_quantity") for column in columns)
    if "unit" not in table.given:
        # "Base quantity" goes with "Base unit", and "Quantity" with "Unit".
        alike = [c for c in found if says(table.names[c], "base_quantity") == in_base]
        found = alike if alike or (in_base and table.kind == "history") else found
    return table.only(found, "unit", "--column unit=NAME")


def _holds_units(table: Table, column: int) -> bool:
    """Whether a column says "Each" or "Case", under whatever header. "M" and "L" are sizes."""

    def is_unit(text: str) -> bool:
        return not text or bool(size_of(text) or classify(text, "containers"))

    sample = table.sample(column)
    if not sample or not all(map(is_unit, sample)):
        return False
    texts = table.distinct(column)[0]
    is_bought = table.kind == "open-orders" and any(map(is_bulk, texts))
    return all(map(is_unit, texts)) and (is_bought or any(says(text, "single") for text in texts))


def read_quantities(table: Table, columns: Sequence[int], item: int | None) -> np.ndarray:
    """Quantities in one unit for each item, [rows, len(columns)], with NaN for a blank.

    Args:
      item: the column of item names, or None if each of `columns` is an item.
    """
    values = read_numbers(table, columns, bare=bare_quantity)
    cells = table.cells[:, columns]
    units = {"": 0}
    of_text = np.zeros(len(table.grid.texts), np.int32)
    for code in np.flatnonzero(np.bincount(cells.ravel())).tolist():
        of_text[code] = units.setdefault(split_unit(table.grid.texts[code])[1], len(units))
    unit = of_text[cells]
    if item is not None and (column := unit_column(table, columns)) is not None:
        texts, index = table.distinct(column)
        stated = np.array([units.setdefault(text, len(units)) for text in texts], int)[index]
        unit = np.where(unit > 0, unit, stated[:, None])
    if len(units) == 1:
        return values
    if item is None:
        names, owner = [table.names[column] for column in columns], np.arange(len(columns))
    else:
        names, index = table.distinct(item)
        owner = index[:, None]
    pair = owner * len(units) + unit
    pairs, inverse, lines = np.unique(
        np.where(np.nan_to_num(values) != 0, pair, owner * len(units)),
        return_inverse=True,
        return_counts=True,
    )
    used: dict[str, dict[str, int]] = {}
    spelled = list(units)
    keys = [(names[pair // len(units)], spelled[pair % len(units)]) for pair in pairs.tolist()]
    for (name, text), number in zip(keys, lines.tolist(), strict=True):
        if text:
            used.setdefault(name, {})[text] = number
    factors = _factors(table, used)
    return values * np.array([factors.get(key, 1.0) for key in keys])[inverse].reshape(values.shape)


def _factors(table: Table, used: dict[str, dict[str, int]]) -> dict[tuple[str, str], float]:
    """What to multiply each item's units by. `used` counts the lines of each item in each unit."""
    given = {key: size for key, size in given_sizes(table).items() if size != OWN_PACK}
    factors: dict[tuple[str, str], float] = {}
    unclear, converted, in_bulk = [], [], []
    for name, lines in used.items():
        own = {text: given.get((name, words(text)), given.get(("", words(text)))) for text in lines}
        factors |= {(name, text): size for text, size in own.items() if size is not None}
        rest = [text for text, size in own.items() if size is None]
        sizes = {text: size_of(text) or (words(text).removesuffix("s"), 1.0) for text in rest}
        kinds = {kind for kind, _ in sizes.values()}
        if len(kinds) > 1:
            unclear.append((name, rest))
        elif len(set(sizes.values())) > 1:
            usual = max(rest, key=lines.__getitem__)
            base = 1.0 if kinds == {"count"} else sizes[usual][1]
            factors |= {(name, text): size / base for text, (_, size) in sizes.items()}
            converted.append((name, rest, "single units" if kinds == {"count"} else quote(usual)))
        elif rest and is_bulk(rest[0]):
            in_bulk.append((name, rest))

    def example(found: Sequence[tuple]) -> str:
        more = f", as do {count(len(found) - 1, 'other item')}" * (len(found) > 1)
        return f"{quote(found[0][0])} comes in {listing(found[0][1])}{more}"

    if unclear:
        odd = next((text for text in unclear[0][1] if not size_of(text)), unclear[0][1][0])
        table.remarks.warn(
            f"{example(unclear)}, and these are added up as they stand. Say how many units each "
            f"holds, like {spell('unit_size', f'{odd}=12')}, or for one item "
            f"{spell('unit_size', f'{unclear[0][0]}@{odd}=12')}."
        )
    if converted:
        table.remarks.warn(
            f"{example(converted)}. It is counted in {converted[0][2]}; if costs and stock are in "
            "another unit, give each one's size, like "
            f"{spell('unit_size', converted[0][1][0] + '=1')}."
        )
    if in_bulk:
        table.remarks.warn(
            f"{example(in_bulk)}, which counts as one unit. Confirm that with "
            f"{spell('unit_size', in_bulk[0][1][0] + '=1')}, or give the number that it holds."
        )
    return factors


def given_sizes(table: Table) -> dict[tuple[str, str], float]:
    """What --unit-size says, by the item, or "" for all, and the unit's words."""
    sizes = {}
    for text in each(table.options.unit_size):
        which, _, number = text.rpartition("=")
        name, _, unit = which.rpartition("@")
        size = OWN_PACK if number.strip() == "pack" else parse_number(number.strip())[0]
        if not unit or not (0 < size < 1e9 or number.strip() == "pack"):
            raise InputError(
                f"--unit-size {quote(text)} should be like Case=12, Tea@Case=12 or Case=pack."
            )
        sizes[clean(name), words(unit)] = size
    return sizes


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
    if words(unit).removesuffix("s") == words(base).removesuffix("s"):
        return 1.0
    outer, inner = (
        size_of(text) or (("count", 1.0) if classify(text, "containers") == "single" else None)
        for text in (unit, base)
    )
    return outer[1] / inner[1] if outer and inner and outer[0] == inner[0] else None


def is_bulk(unit: str) -> bool:
    kind, size = size_of(unit) or ("", 1)
    return (kind == "count" and size > 2) or bool(pack_in(unit))


def pack_in(text: str) -> str:
    """The word for a pack in a text such as "MOQ (cases)", or ""."""
    return next(
        (word for word in words(text).split() if classify(word, "containers") == "bulk"), ""
    )


def days_in(unit: str) -> float | None:
    """The calendar days in the unit of time that a text names, if it names one."""
    return measure(unit, WORDS["days"])


def duration(text: str) -> tuple[str, float | None]:
    """A cell's number and the days in its unit. Of "2-3 weeks", it takes the longer end."""
    if text[:1].isalpha() and (says(text, "no_wait") or says(text, "one_day")):
        return str(int(says(text, "one_day"))), 1
    text = _RANGE.sub("", text)
    found = _DURATION.fullmatch(text)
    return (found[1], days) if found and (days := days_in(found[2])) else (text, None)


def whole_periods(days: np.ndarray | float, period: str) -> np.ndarray:
    """Days as periods, rounded up. What is below zero stays so, to be refused."""
    periods = np.asarray(days) / DAYS[period]
    return np.where(periods < 0, periods, np.ceil(periods - 1e-6) + 0.0)


def read_lead_times(table: Table, column: int) -> tuple[np.ndarray, str | None]:
    """Lead times [rows], and their unit: "day", or None for periods.

    A cell's own unit comes first, then a column of units, the header, and --lead-time-unit.
    """
    values = read_numbers(table, [column], dash=math.nan, bare=lambda text: duration(text)[0])[:, 0]
    name, heading = table.names[column], table.heading(column)
    texts, index = table.distinct(column)
    days = np.array([duration(text)[1] for text in texts], float)[index]
    if (units := table.find("lead_time_unit")) is not None:
        texts, index = table.distinct(units)
        days = np.where(np.isnan(days), np.array(list(map(days_in, texts)), float)[index], days)
    for unit in (heading, getattr(table.options, "lead_time_unit", None) or ""):
        days = np.where(np.isnan(days), days_in(unit) or math.nan, days)
    unknown = np.isnan(days) & (np.nan_to_num(values) != 0)
    if not unknown.any():
        return values * np.nan_to_num(days, nan=1), "day" if values.any() else None
    if not np.isnan(days).all():
        row = int(unknown.argmax())
        raise table.error_at(
            row,
            column,
            f"{quote(table.text(row, column))} has no unit, though others have. Write it, or give "
            "--lead-time-unit.",
        )
    longest, period = np.nanmax(values), getattr(table.options, "period", None)
    is_ours = name.lower() == "lead_time" or "period" in words(heading)
    is_plain = header_key(name) in ("lead time", "leadtime")
    in_days = not is_ours and (not is_plain or longest >= _TOO_MANY_PERIODS)
    if period != "day" and (not is_ours or longest >= _TOO_MANY_PERIODS):
        unit = "days" if in_days else f"{period}s" if period else "periods (weeks by default)"
        table.remarks.warn(
            f"column {quote(name)} has no unit, and is read as {unit}, up to {longest:g}. "
            "Say which with --lead-time-unit days, working-days, weeks or months."
        )
    return values, "day" if in_days else None
