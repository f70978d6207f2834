"""Rows that add up other rows, known by their labels or by their sums."""

import re

import numpy as np

from sjrp_jax.planner.vocabulary import WORDS, expand, words

_WORD = expand(WORDS["cells"]["total"]).replace("sub ?", "sub[ -]?")
TOTAL = re.compile(f"{_WORD}|{expand(WORDS['cells']['summary'])}")
_ANYWHERE = re.compile(_WORD, re.IGNORECASE)  # Much quicker than the whole test.
_LABEL = re.compile(f"(?:{_WORD})(?: (?P<after>.*))?|(?P<before>.*?) (?:{_WORD})")


def totalled(label: str) -> str | None:
    """The words of what a label totals: "tea" for "Total for Tea", "" for "Total", else None."""
    found = _LABEL.fullmatch(words(label)) if _ANYWHERE.search(label) else None
    return None if found is None else found["after"] or found["before"] or ""


def find_sums(values: np.ndarray, labelled: np.ndarray, expected: bool = False) -> np.ndarray:
    """Which rows of [rows, columns] are the sum of a run of rows just above or below, [rows].

    Small or constant figures add up by chance, so a row needs several different large ones, unless
    it is `labelled` [rows] as a total, or sums are `expected`. Groups may be nested.
    """
    values = np.nan_to_num(values)
    if expected:
        return _search(values, labelled, np.ones(len(values), bool))
    large = np.log2(1 + np.abs(values)).sum(axis=1) >= 14
    varied = (np.diff(np.sort(values, axis=1), axis=1) != 0).sum(axis=1) >= 2
    found = _search(values, labelled, large & varied)
    if (large & ~varied).any():
        # Constant rows are believed where sums are the rule in the table.
        more = _search(values, labelled, large)
        if more.sum() >= max(2, len(more) / 5):
            return more
    return found


def _search(values: np.ndarray, labelled: np.ndarray, telling: np.ndarray) -> np.ndarray:
    # A linear hash of each row turns the search for a run into a look-up among running sums.
    weights = np.random.default_rng(0).integers(1, 2**62, values.shape[1])
    hashes = (np.rint(values * 1e4).astype(np.int64) @ weights).tolist()
    found = np.zeros(len(values), bool)
    filled = np.flatnonzero(values.any(axis=1))

    def sweep(rows: np.ndarray, shortest: int) -> list[int]:
        total, parts, starts, sums = 0, 0, {0: 0}, []
        for row in rows[~found[rows]].tolist():
            length = parts - starts.get((total - hashes[row]) % 2**64, parts)
            if (labelled[row] and length) or (telling[row] and length >= shortest):
                sums.append(row)
            else:
                total, parts = (total + hashes[row]) % 2**64, parts + 1
                starts[total] = parts
        return sums

    for rows in (filled, filled[::-1], filled):
        sums = sweep(rows, 2)
        # Among several unlabelled groups, a row that repeats its neighbour is a group of one.
        found[
            sweep(rows, 1)
            if (~labelled[sums]).sum() > 1 and values[sums].std(axis=1).all()
            else sums
        ] = True
    return found


def sum_their_blocks(values: np.ndarray, marked: np.ndarray) -> bool:
    """Whether each `marked` row totals the rows just above or below it; both are [rows]."""
    has_blocks = 0 < marked.sum() < np.count_nonzero(values[~marked])
    return bool(has_blocks and _search(values[:, None], marked, marked & False)[marked].all())
