"""The names that people give columns, and matching item names between files."""

import collections
import functools
import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from sjrp_jax.planner.vocabulary import WORDS, expand, pattern, spaced, words
from sjrp_jax.remarks import Remarks, clean, count, quote

# For each role, patterns over `header_key`, the most telling first.
COLUMN_PATTERNS = {
    role: tuple(map(expand, entry["names"])) for role, entry in WORDS["columns"].items()
}
_FORMULA = re.compile(r"'*[=+\-@]")


def guard_formula(text: str) -> str:
    """A CSV cell that a spreadsheet will not run: an apostrophe goes before "=1+1"."""
    return f"'{text}" if _FORMULA.match(text) else text


def _unguarded(text: str) -> str:
    text = clean(text)
    return text.removeprefix("'") if _FORMULA.match(text) else text


def header_key(name: str) -> str:
    """Lower-case words, without any unit in brackets: "UnitCost ($)" gives "unit cost"."""
    return words(re.sub(r"(?<=.)[(\[].*[)\]]", " ", unicodedata.normalize("NFKC", name[:200])))


@functools.lru_cache(maxsize=100_000)
def rank(name: str, role: str) -> int | None:
    """How well a header fits a role: 0 is best, and None is not at all."""
    entry, key = WORDS["columns"][role], header_key(name)
    if entry.get("joined") and " " not in key:
        key = spaced(key) or key
    fits = (rank for rank, names in enumerate(entry["names"]) if pattern(names).fullmatch(key))
    found = next(fits, None)
    if found is None or ("never" in entry and pattern(entry["never"]).fullmatch(key)):
        return None
    return found


def has_role(name: str, role: str) -> bool:
    return rank(name, role) is not None


def hints_at(name: str, role: str) -> bool:
    """Whether a header has to do with a role, though it may not be sure enough to be taken."""
    hints = WORDS["columns"][role].get("hints")
    return bool(hints and pattern(hints).fullmatch(header_key(name)))


def warn_of_lookalikes(names: Sequence[str], remarks: Remarks) -> None:
    """Some systems tell "a1" from "A1", so such distinct `names` stay apart, with a warning."""
    first: dict[str, str] = {}
    pairs = []
    for name in names:
        key = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if first.setdefault(key, name) != name:
            pairs.append((first[key], name))
    if pairs:
        remarks.warn(
            f"{quote(pairs[0][0])} and {quote(pairs[0][1])} look alike but count as two items "
            f"({count(len(pairs), 'such pair')}). If they are one item, spell it one way."
        )


def match_items(wanted: Sequence[str], found: Sequence[str], remarks: Remarks) -> np.ndarray:
    """For each of the distinct names `wanted`, its index in `found` or -1, [len(wanted)].

    Names left over after exact matching may differ in letter case, in the leading zeros that
    spreadsheets strip, or in the marks between their parts, as long as the pairing is one to one.
    "[T-1] Tea" matches "T-1" or "Tea". The apostrophe that `guard_formula` adds is ignored.
    """
    guarded = [guard_formula(name) for name in wanted]
    if set(guarded) <= set(found):  # A file of ours, in which "'=a" is never the item "'=a".
        wanted = guarded
    matches = np.full(len(wanted), -1)

    def loose(name: str) -> str:
        name = _unguarded(name).casefold()
        return name.lstrip("0") if name.isdigit() else name

    def parts(name: str) -> str:
        return re.sub(r"(?<=\w)[-_/|: ]+(?=\w)", " ", loose(name))

    def bracketed(part: str) -> Callable[[str], str]:
        return lambda name: re.sub(r"^\[(.+?)\] (.+)", part, name)

    def grouped(names: Sequence[str], free: np.ndarray, key: Callable[[str], str]) -> dict:
        groups = collections.defaultdict(list)
        for index in np.flatnonzero(free).tolist():
            groups[key(names[index])].append(index)
        return groups

    pairs = []
    for key in (clean, _unguarded, loose, parts, bracketed(r"\1"), bracketed(r"\2")):
        if (matches >= 0).all():
            break
        candidates = grouped(found, ~np.isin(np.arange(len(found)), matches), key)
        for name, indices in grouped(wanted, matches < 0, key).items():
            if len(indices) == len(candidates[name]) == 1:
                matches[indices[0]] = candidates[name][0]
                if key in (loose, parts):
                    pairs.append((found[candidates[name][0]], wanted[indices[0]]))
    if pairs:
        remarks.warn(
            f"matched {count(len(pairs), 'name')} by ignoring letter case, punctuation or leading "
            f"zeros, such as {quote(pairs[0][0])} to {quote(pairs[0][1])}."
        )
    return matches
