"""Finds a running stock among columns of numbers, by its sums and not by its header."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.roles import RoleSheet
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.numbers import parse_number

_MOST_COLUMNS, _MOST_ROWS = 12, 3_000
_MOST_ITEMS = 30
_AGREEING = 0.75  # Of the steps. The others may have losses and corrections.
_LEAST_BITS = 28  # Of evidence, since a few small numbers add up by chance.


class Balance(NamedTuple):
    """Columns such that, from row to row of an item, `stock` moves by `inflow` less `outflow`."""

    stock: int
    outflow: int
    inflow: int | None
    opening: int | None


def rough_values(table: RoleSheet, columns: Sequence[int]) -> np.ndarray:
    """Numbers good enough to look for sums, with 0 for any other cell, [rows, len(columns)]."""
    cells, values = table.cells[:, columns], np.zeros(len(table.grid.texts))
    for code in np.flatnonzero(np.bincount(cells.ravel())).tolist():
        values[code] = np.fmax(*parse_number(table.grid.texts[code]))
    return np.nan_to_num(values).clip(-1e12, 1e12)[cells]


def find_balance(table: RoleSheet, columns: Sequence[int], keys: Sequence[int]) -> Balance | None:
    """The best balance among numeric `columns`, in rows that run forward or backward in time.

    Args:
      keys: the columns that tell one stock from another, such as the item and its place.
    """
    if not 2 <= len(columns) <= _MOST_COLUMNS:
        return None
    judged = np.ones(len(table.rows), bool)
    for key in keys[:1]:
        judged = np.isin(table.cells[:, key], table.cells[:_MOST_ITEMS, key])
    table = table.select(judged & (judged.cumsum() <= _MOST_ROWS))
    order = np.lexsort([table.rows, *table.cells[:, keys].T])
    values = rough_values(table, columns)[order]
    follows = np.count_nonzero(np.diff(table.cells[order][:, keys], axis=0), axis=1) == 0
    pairs = values[:-1][follows], values[1:][follows]
    best, found = _AGREEING, None
    is_newest_first = _is_newest_first(table, order, follows)
    for is_reversed, (before, after) in enumerate((pairs, pairs[::-1])):
        flows = np.column_stack([after, np.zeros(len(after))])  # The last stands for no inflow.
        for stock, outflow in itertools.permutations(range(len(columns)), 2):
            moves = after[:, outflow] > 0
            bits = moves.sum() * np.log2(max(len(np.unique(after[:, stock])), 1))
            if bits < _LEAST_BITS or np.array_equal(after[:, outflow], before[:, stock]):
                continue
            came = after[:, stock] - before[:, stock] + after[:, outflow]
            agreeing = np.isclose(flows, came[:, None])[moves].mean(axis=0)
            agreeing[[stock, outflow]] = 0
            inflow = int(np.flatnonzero(agreeing == agreeing.max())[-1])
            # Numbers that count down by the same step are no stock.
            steps = (after - before)[:, stock]
            if agreeing[inflow] > best and np.ptp(steps):
                opens = np.isclose(after, before[:, [stock]]).mean(axis=0) > _AGREEING
                opens[stock] = False
                best = agreeing[inflow]
                found = Balance(
                    columns[stock],
                    columns[outflow],
                    columns[inflow] if inflow < len(columns) else None,
                    columns[opens.argmax()] if opens.any() else None,
                )
                # Against time, the opening stock falls by the inflow and rises by the outflow.
                if (
                    is_reversed != is_newest_first
                    and found.opening is not None
                    and found.inflow is not None
                ):
                    found = Balance(found.opening, found.inflow, found.outflow, found.stock)
    return found


def _is_newest_first(table: RoleSheet, order: np.ndarray, follows: np.ndarray) -> bool:
    """Whether dates mostly fall, in `order` [rows], where a row `follows` [rows - 1] its item's."""
    named = [column for role in ("date", "year", "snapshot") for column in table.ranked(role)]
    rises = 0
    for column in named or filter(table.sample_days, table.free()):
        texts, index = table.distinct(column)
        labels = (parse_label(text, foreign=True) for text in texts)
        times = np.array([max(label[2:]) if label else np.nan for label in labels])[index]
        rises += np.nansum(np.sign(np.diff(times[order])[follows]))
    return rises < 0
