"""Items that a new code has replaced, and what passes from the old code to the new."""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.sheets.numbers import is_missing
from sjrp_jax.planner.vocabulary import WORDS, expand, says, truth, words
from sjrp_jax.remarks import Remarks, listing, quote

_REPLACED = re.compile(
    rf"(?:^|[-,;.(*] ?)(?:{expand(WORDS['cells']['replaced_by'])}):? (.+?)[ .)*]*$", re.IGNORECASE
)
_USE_INSTEAD = re.compile(r"\b(?:use|order) (.+) instead", re.IGNORECASE)
_REGULAR = 0.8  # An item that sells in this share of periods does not pause by chance.


class _Link(NamedTuple):
    """A column whose `role` is "replaced_by" or "replaces", and the items that its texts mean."""

    role: str
    column: int
    codes: dict[str, list[str]]


def read_successors(table: Table, item: int) -> tuple[dict[str, str], list[int]]:
    """The newest code for each one that was replaced, and the columns that say so."""
    direct: dict[str, str] = {}
    columns: list[int] = []
    for role, column, codes in _links(table, item) or _former_codes(table, item):
        columns.append(column)
        for row in np.flatnonzero(table.where(column, codes.__contains__)).tolist():
            for code in codes[table.text(row, column)]:
                pair = table.text(row, item), code
                old, new = pair if role == "replaced_by" else pair[::-1]
                if old != new and direct.setdefault(old, new) != new:
                    raise table.error_at(
                        row,
                        column,
                        f"{quote(old)} is replaced by both {quote(direct[old])} and {quote(new)}. "
                        f"Keep one, or give {spell('column', f'ignore={table.names[column]}')}.",
                    )
    return {old: _newest(old, direct, table.remarks) for old in direct}, columns


def _links(table: Table, item: int) -> list[_Link]:
    """The columns that name successors or predecessors, or else the notes that do."""
    names, links = set(table.distinct(item)[0]), []
    for role, most in (("replaced_by", 1), ("replaces", None)):
        found = []
        for column in (column for column in table.candidates(role) if column != item):
            texts = [text for text in table.distinct(column)[0] if _is_code(text, names)]
            spelled = zip(texts, _as_listed(table, item, texts), strict=True)
            if texts:
                codes = {text: _items_in(own, names) for text, own in spelled}
                found.append(_Link(role, column, codes))
        links += found[:most]
    if links:
        return links
    for column in (c for role in ("life", "remark", "description") for c in table.ranked(role)):
        texts = table.distinct(column)[0]
        said = {text: _REPLACED.search(text) or _USE_INSTEAD.search(text) for text in texts}
        if codes := {text: [own[1]] for text, own in said.items() if own and own[1] in names}:
            return [_Link("replaced_by", column, codes)]
    return []


def _former_codes(table: Table, item: int) -> list[_Link]:
    """A column such as "Old SKU" names predecessors if they are items that have no such code."""
    names = set(table.distinct(item)[0])
    for column in (column for column in table.ranked("former_code") if column != item):
        coded = table.select((table.cells[:, [column]] != table.cells[:, [item]]).ravel())
        coded = coded.select(coded.where(column, lambda text: _is_code(text, names)))
        texts = coded.distinct(column)[0]
        is_one_to_one = len(texts) == len(coded.rows)
        codes = {text: [text] for text in texts if text in names}
        if codes and is_one_to_one and codes.keys().isdisjoint(coded.distinct(item)[0]):
            return [_Link("replaces", column, codes)]
    return []


def _items_in(text: str, names: Collection[str]) -> list[str]:
    """The items of "A, B" or "A - Green tea"; or else the text, as a code with no row."""
    parts = [text] if text in names else re.split(r"[,;] ?| - |: | \(", text)
    return [part for part in parts if part in names] or [text]


def without_replaced(
    table: Table, item: int, successors: Mapping[str, str], listed: Sequence[str]
) -> Table:
    """The items that are not replaced. A successor that is not `listed` takes the old row."""
    names, index = table.distinct(item)
    heirs: dict[str, str] = {}
    known = set(listed)
    for name in names:
        if name in successors and successors[name] not in known:
            heirs.setdefault(successors[name], name)
    if heirs:
        new, old = next(iter(heirs.items()))
        table.remarks.warn(
            f"there is no row for {listing(heirs)}. Each is planned on the terms of the item that "
            f"it replaces, such as {quote(new)} on those of {quote(old)}. Add its own row."
        )
        renamed = {old: new for new, old in heirs.items()}
        wider = table.with_column("", [renamed.get(name, name) for name in names], index)
        cells = table.cells.copy()
        cells[:, item] = wider.cells[:, -1]
        table = dataclasses.replace(table, grid=wider.grid, cells=cells)
    if successors:
        old, new = next(iter(successors.items()))
        table.remarks.note(
            f"replaced, and never ordered: {listing(successors)}. Their sales, stock and open "
            f"orders count for their successors, such as {quote(new)} for {quote(old)}."
        )
    return table.select(~table.where(item, successors.__contains__))


def inherit(history: History, owner: np.ndarray, own: np.ndarray) -> History:
    """The history of d items, in which each also has the sales of the codes that it replaced.

    Args:
      owner: [history's items] the item that each counts for, or -1.
      own: [d] the place of each item's own code in the history, or -1.
    """
    replaced = np.setdiff1d(np.flatnonzero(owner >= 0), own)
    first = own.copy()
    first[owner[replaced]] = replaced
    merged = history.select(np.where(own >= 0, own, first))
    sold = history.quantities > 0
    begun, unfinished = np.logical_or.accumulate(sold), np.logical_or.accumulate(sold[::-1])[::-1]
    for item in np.unique(owner[replaced]).tolist():
        codes = np.flatnonzero(owner == item)
        live = begun[:, codes] & (unfinished[:, codes] | (codes == own[item]))
        stocked = history.stocked[:, codes]
        idle = ~live.any(axis=1)
        known = np.where(idle, stocked.any(axis=1), (stocked & live).any(axis=1))
        # Between the old code's last sale and the new one's first, there was nothing to sell.
        gap = idle & begun[:, codes].any(axis=1)
        before = ~idle & known & ~np.logical_or.accumulate(gap)
        if before.any() and sold[before][:, codes].any(axis=1).mean() >= _REGULAR:
            known &= ~gap
        merged.quantities[:, item] = history.quantities[:, codes].sum(axis=1)
        merged.stocked[:, item] = known
        merged.sold_out[:, item] = ~known & (gap | history.sold_out[:, codes].any(axis=1))
        merged.prelaunch[:, item] = (
            ~known & ~begun[:, codes].any(axis=1) & history.prelaunch[:, codes].any(axis=1)
        )
    return merged


def _is_code(text: str, names: Collection[str]) -> bool:
    is_word = truth(text) is not None or says(text, "unknown") or says(text, "no_successor")
    return bool(words(text)) and not is_missing(text) and (not is_word or text in names)


def _as_listed(table: Table, item: int, texts: list[str]) -> list[str]:
    """The items that `texts` mean, by their names or by another of their codes."""
    found = list(texts)
    unmatched = np.arange(len(texts))
    for column in dict.fromkeys([item, *table.ranked("item")]):
        codes, index = table.distinct(column)
        matches = match_items([texts[at] for at in unmatched], codes, Remarks())
        rows = np.unique(index, return_index=True)[1]
        for at, match in zip(unmatched.tolist(), matches.tolist(), strict=True):
            if match >= 0:
                found[at] = table.text(rows[match], item)
        unmatched = unmatched[matches < 0]
    return found


def _newest(old: str, direct: Mapping[str, str], remarks: Remarks) -> str:
    chain = {old: None}
    while (old := direct[old]) in direct:
        if old in chain:
            raise remarks.error(
                f"{listing(chain)} replace each other in a circle. Clear the successor of the one "
                "that is bought."
            )
        chain[old] = None
    return old
