"""Items that a new code has replaced, and what passes from the old code to the new."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from sjrp_jax.planner.files.doubts import ask
from sjrp_jax.planner.files.infer import is_code
from sjrp_jax.planner.files.items.columns import read_field
from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.vocabulary import WORDS, expand
from sjrp_jax.remarks import Remarks, listing, quote

_IN_A_NOTE = re.compile(
    rf"(?:^|[-,;.(*] ?)(?:{expand(WORDS['cells']['replaced_by'])}):? (.+?)[ .)*]*$"
    r"|\b(?:use|order) (.+) instead",
    re.IGNORECASE,
)
_REGULAR = 0.8  # An item that sells in this share of periods does not pause by chance.


def read_successors(table: Table) -> tuple[Table, dict[str, str]]:
    """The newest code for each one that was replaced, by a column, a note or a former code."""
    names = set(table.item.texts)
    links = {column: _codes(column) for column in table.get("replaced_by", "replaces")}
    for column in table.ranked("life", "remark", "description"):
        said = {text: own[1] or own[2] for text in column.texts if (own := _IN_A_NOTE.search(text))}
        if not links and (codes := {text: [code] for text, code in said.items() if code in names}):
            links, table = {column: codes}, table.with_roles(notes=[column])
    for column in table.ranked("former_code"):
        # "Old SKU" names predecessors if they are items that have no such code themselves.
        coded = table.select((column.cells != table.item.cells) & column.where(is_code))
        codes = {text: [text] for text in coded[column].texts if text in names}
        is_one_to_one = len(coded[column].texts) == len(coded.rows)
        if not links and codes and is_one_to_one and codes.keys().isdisjoint(coded.item.texts):
            links, table = {column: codes}, table.with_roles(former_code=[column])
    direct: dict[str, str] = {}
    for column, codes in links.items():
        step = -1 if column in table.get("replaces", "former_code") else 1
        for name, text in zip(table.item.each, column.each, strict=True):
            for old, new in ((name, code)[::step] for code in codes.get(text, ()) if name):
                if old != new and direct.setdefault(old, new) != new:
                    both = f"{quote(old)} is replaced by both {quote(direct[old])} and {quote(new)}"
                    table.remarks.refuse(f"{both}. Keep one, or give {column.flag('ignore')}.")
    return table, {old: _newest(old, direct, table.remarks) for old in direct}


def _codes(column: Column) -> dict[str, list[str]]:
    """The items that each text means: by any of their codes, as "A, B" or as "A - Green tea"."""
    table, names = column.table, set(column.table.item.texts)
    texts = [text for text in column.texts if text and (text in names or is_code(text))]
    parts = {text: re.split(r"[,;] ?| - |: | \(", text) for text in texts}
    codes = {text: [part for part in parts[text] if part in names] or [text] for text in texts}
    for other in [table.item, *table.ranked("item")][::-1]:
        owners = dict(zip(other.each[::-1], table.item.each[::-1], strict=True))
        matches = zip(texts, match_items(texts, other.texts), strict=True)
        codes |= {text: [owners[other.texts[at]]] for text, at in matches if at >= 0}
    return codes


def _newest(old: str, direct: Mapping[str, str], remarks: Remarks) -> str:
    chain = {old: None}
    while (old := direct[old]) in direct:
        if old in chain:
            fix = "Clear the successor of the one that is bought."
            raise remarks.error(f"{listing(chain)} replace each other in a circle. {fix}")
        chain[old] = None
    return old


def without_replaced(table: Table, successors: Mapping[str, str], listed: Sequence[str]) -> Table:
    """The items that are not replaced. A successor that is not `listed` takes the old row."""
    fact = "Their sales, stock and open orders count for their successors."
    table.remarks.note_of(successors, f"replaced, and never ordered: <them>. {fact}")
    item, unlisted = table.item, set(successors.values()) - set(listed)
    heirs = {successors[old]: old for old in item.texts[::-1] if successors.get(old) in unlisted}
    if renamed := {old: new for new, old in heirs.items()}:
        fix = "Each is planned on the terms of the item that it replaces. Add its own row."
        table.remarks.warn_of(heirs, f"there is no row for <them>. {fix}")
        names = [renamed.get(name, name) for name in item.texts]
        table = table.with_made("item", f"{item}, or its successor", names, item.index, item)
    return table.select(~table.item.among(successors))


def with_substitutes_doubted(table: Table, whole: Table) -> Table:
    """An item that only the discontinued ones name is likely their successor."""
    is_planned = whole.item.among(planned := table.item.texts)
    telling = [name for name in planned if len(name) > 3 or not name.isdigit()]  # No short number.
    for column in (whole[c] for c in table.unused() if not is_planned.all()):
        rows = column.among(planned if (is_named := column.has("substitute")) else telling)
        if rows.any() and not (rows & is_planned).any() and (is_named or not column.has("related")):
            names = listing(whole.select(rows).item.texts)
            ask([column], "replaced_by", f"what takes over the sales of {names}")
            table = table.with_roles(ignore=[*table.get("ignore"), column])
    return table


def add_old_rates(
    whole: Table, heirs: Mapping[str, str], names: Sequence[str], rates: np.ndarray
) -> None:
    """Adds to the demand `rates` [d] those of the replaced codes, where both have a row."""
    replaced, listed = whole.quiet().select(whole.item.among(heirs)), set(whole.item.texts)
    place = {name: at for at, name in enumerate(names) if name in listed}
    for old, rate in zip(replaced.item.each, read_field(replaced, "demand_rate"), strict=True):
        if (at := place.get(heirs[old])) is not None and not np.isnan(rate):
            rates[at] = np.nansum([rates[at], rate])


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
        merged.prelaunch[:, item] = ~known & idle & ~gap & history.prelaunch[:, codes].any(axis=1)
    return merged
