"""Finds a running stock among columns of numbers, by its sums and not by its header."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, SupportsIndex

import numpy as np

from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import parse_label

_MOST_COLUMNS, _MOST_ROWS, _MOST_ITEMS = 12, 3_000, 30
_AGREEING = 0.75  # Of the steps. The others may have losses and corrections.
_LEAST_BITS = 28  # Of evidence, since a few small numbers add up by chance.


class Balance(NamedTuple):
    """Columns such that, from row to row of an item, `stock` moves by `inflow` less `outflow`."""

    stock: Column
    outflow: Column
    inflow: Column | None
    opening: Column | None


def find_balance(
    whole: Table, columns: Sequence[SupportsIndex], keys: Sequence[Column]
) -> Balance | None:
    """The best balance among numeric `columns`, in rows that run forward or backward in time.

    Args:
      keys: the columns that tell one stock from another, such as the item and its place.
    """
    if not 2 <= len(columns) <= _MOST_COLUMNS:
        return None
    judged = np.isin(keys[0].cells, keys[0].cells[:_MOST_ITEMS]) if keys else whole.rows > 0
    table = whole.select(judged & (judged.cumsum() <= _MOST_ROWS))
    order = np.lexsort([table.rows, *table.stack(keys).T])
    values = np.column_stack([table[column].rough for column in columns])[order]
    follows = ~np.diff(table.stack(keys)[order], axis=0).any(axis=1)
    pairs, own = (values[:-1][follows], values[1:][follows]), [whole[at] for at in columns]
    best, found, is_backward = _AGREEING, None, is_newest_first(table, keys)
    for is_reversed, (before, after) in enumerate((pairs, pairs[::-1])):
        flows = np.column_stack([after, np.zeros(len(after))])  # The last stands for no inflow.
        for stock, outflow in itertools.permutations(range(len(columns)), 2):
            moves, steps = after[:, outflow] > 0, (after - before)[:, stock]
            bits = moves.sum() * np.log2(max(len(np.unique(after[:, stock])), 1))
            if bits < _LEAST_BITS or np.array_equal(after[:, outflow], before[:, stock]):
                continue
            agreeing = np.isclose(flows, (steps + after[:, outflow])[:, None])[moves].mean(axis=0)
            agreeing[[stock, outflow]] = 0
            inflow = int(np.flatnonzero(agreeing == agreeing.max())[-1])
            if agreeing[inflow] > best and np.ptp(steps):  # A steady countdown is no stock.
                opens = np.isclose(after, before[:, [stock]]).mean(axis=0) > _AGREEING
                opens[stock] = False
                came, opening = [*own, None][inflow], own[opens.argmax()] if opens.any() else None
                best, found = agreeing[inflow], Balance(own[stock], own[outflow], came, opening)
                # Against time, the opening stock falls by the inflow and rises by the outflow.
                if is_reversed != is_backward and opening and came:
                    found = Balance(opening, came, own[outflow], own[stock])
    return found


def is_newest_first(table: Table, keys: Sequence[Column]) -> bool:
    """Whether the dates mostly fall from row to row, among the rows with the same `keys`."""
    order, rises = np.lexsort([table.rows, *table.stack(keys).T]), 0
    follows = ~np.diff(table.stack(keys)[order], axis=0).any(axis=1)
    dates = table.get("date") + table.ranked("date", "year", "snapshot")
    for column in dict.fromkeys(dates or [c for c in table.unused() if c.days]):
        times = column.map(lambda text: (own := parse_label(text, foreign=True)) and max(own[2:]))
        rises += np.nansum(np.sign(np.diff(times[order])[follows]))
    return rises < 0
