"""The names that people give columns, and matching item names between files."""

import collections
import functools
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence

import numpy as np

from sjrp_jax.planner.vocabulary import WORDS, expand, pattern, rewordings, spaced, words
from sjrp_jax.remarks import Remarks, clean, quote

# For each role, patterns over `header_key`, the most telling first.
COLUMN_PATTERNS = {
    role: tuple(map(expand, entry["names"])) for role, entry in WORDS["columns"].items()
}
_REWORDED = 10  # Added to the rank of a header that fits only in other words.
_FORMULA = re.compile(r"'*[=+\-@]")


def guard_formula(text: str) -> str:
    """A CSV cell that a spreadsheet will not run: an apostrophe goes before "=1+1"."""
    return f"'{text}" if _FORMULA.match(text) else text


def _unguarded(text: str) -> str:
    text = clean(text)
    return text.removeprefix("'") if _FORMULA.match(text) else text


def header_key(name: str) -> str:
    """Lower-case words, without a unit: "UnitCost ($)" and "unit_cost_usd" give "unit cost"."""
    key = words(re.sub(r"(?<=.)[(\[].*[)\]]", " ", unicodedata.normalize("NFKC", name[:200])))
    return pattern("(?:(?<=cost)|(?<=price)) (in )?<currency>$").sub("", key)


@functools.lru_cache(maxsize=100_000)
def rank(name: str, role: str) -> int | None:
    """How well a header fits a role: 0 is best, and None is not at all."""
    entry, key = WORDS["columns"][role], header_key(name)
    if entry.get("joined") and " " not in key:
        key = spaced(key) or key
    for penalty, form in ((0, key), *((_REWORDED, form) for form in rewordings(key))):
        if pattern(entry.get("never", "-")).fullmatch(form):
            return None
        if fits := [
            at for at, names in enumerate(entry["names"]) if pattern(names).fullmatch(form)
        ]:
            return penalty + fits[0]
    return None


def has_role(name: str, *roles: str) -> bool:
    return any(rank(name, role) is not None for role in roles)


def warn_of_lookalikes(names: Sequence[str], remarks: Remarks) -> None:
    """Some systems tell "a1" from "A1", so such distinct `names` stay apart, with a warning."""
    groups = _grouped(
        names, lambda name: unicodedata.normalize("NFKC", name).casefold().rstrip(".")
    )
    alike = [names[at] for group in groups.values() if group[1:] for at in group]
    remarks.warn_of(alike, "<them> look alike, and count apart. Spell each item one way.")


def _grouped(names: Sequence[str], key: Callable[[str], str], taken: Collection[int] = ()) -> dict:
    groups = collections.defaultdict(list)
    for at in (at for at in range(len(names)) if at not in taken):
        groups[key(names[at])].append(at)
    return groups


def match_items(
    wanted: Sequence[str], found: Sequence[str], remarks: Remarks | None = None
) -> np.ndarray:
    """For each of the distinct names `wanted`, its index in `found` or -1, [len(wanted)].

    Names left over after exact matching may differ in letter case, in the leading zeros that
    spreadsheets strip, or in the marks between their parts, as long as the pairing is one to one.
    "[T-1] Tea" matches "T-1" or "Tea". The apostrophe that `guard_formula` adds is ignored.
    """
    if set(guarded := list(map(guard_formula, wanted))) <= set(found):
        wanted = guarded  # A file of ours, in which "'=a" is never the item "'=a".

    def loose(name: str) -> str:
        name = _unguarded(name).casefold()
        return name.lstrip("0") if name.isdigit() else name

    def parts(name: str) -> str:
        return re.sub(r"(?<=\w)[-_/|: ]+(?=\w)", " ", loose(name))

    matches: dict[int, int] = {}
    halves = (functools.partial(re.sub, r"^\[(.+?)\] (.+)", half) for half in (r"\1", r"\2"))
    keys: list[Callable[[str], str]] = [clean, _unguarded, loose, parts, *halves]
    for key in keys:
        spare = _grouped(found, key, set(matches.values())) if len(matches) < len(wanted) else {}
        groups = _grouped(wanted, key, matches).items()
        new = {own[0]: spare[name][0] for name, own in groups if len(own) == len(spare[name]) == 1}
        matches |= new
        if new and remarks and key in (loose, parts):
            at, fact = min(new), "matched <them> without letter case, punctuation or leading zeros"
            remarks.warn_of((wanted[at] for at in new), f"{fact}, like {quote(found[new[at]])}.")
    return np.array([matches.get(at, -1) for at in range(len(wanted))], int)
