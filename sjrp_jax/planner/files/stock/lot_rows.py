"""A list of lots that also has figures of the whole item, each of which must count only once."""

import dataclasses

import numpy as np

from sjrp_jax.planner.files.balances import rough_values
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.numbers import holds_numbers
from sjrp_jax.remarks import listing, quote

_OF_NO_LOT = ("on_order", "outgoing", "backordered")


def without_item_totals(table: Table, item: int) -> Table:
    """Blanks the figures that a row of totals, or every lot's row, has again."""
    lots = [*table.ranked("lot"), *table.ranked("expires")]
    numeric = [c for c in table.free() if c not in (item, *lots) and holds_numbers(table, c)]
    stock = [column for column in table.ranked("on_hand") if column in numeric][:1]
    keys = table.cells[:, [item, *table.ranked("location")]]
    group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    if not lots or not stock or group.max(initial=-1) + 1 == len(group):
        return table
    table = _without_summing_rows(table, group, lots, stock[0], numeric)
    return _without_repeats(table, group, stock[0], numeric)


def _without_summing_rows(
    table: Table, group: np.ndarray, lots: list[int], stock: int, numeric: list[int]
) -> Table:
    """Rows with no lot are totals if each has the sum of its `group`'s [rows] lots."""
    is_lot, values = table.cells[:, lots].any(axis=1), rough_values(table, numeric)
    sums = np.column_stack([np.bincount(group, column * is_lot)[group] for column in values.T])
    beside = ~is_lot & (np.bincount(group, is_lot)[group] > 0)
    again = np.isclose(values, sums) & beside[:, None]
    # One lot may equal the loose stock by chance.
    if (
        not again[beside, numeric.index(stock)].all()
        or np.isin(group[is_lot], group[beside]).sum() < 2
    ):
        return table
    table.remarks.note(
        f"rows with no {quote(table.names[lots[0]])}, from row {table.rows[beside.argmax()]}, are "
        "the totals of their lots."
    )
    cells = table.cells.copy()
    cells[:, numeric] *= ~again
    return table.with_cells(cells)


def _without_repeats(table: Table, group: np.ndarray, stock: int, numeric: list[int]) -> Table:
    """Keeps a figure that is the same on all of a `group`'s [rows] rows on its last row alone."""
    last = np.zeros(group.max() + 1, int)
    last[group] = np.arange(len(group))
    is_earlier = last[group] != np.arange(len(group))
    values = dict(zip(numeric, rough_values(table, numeric).T, strict=True))
    repeated = [
        column
        for column, own in values.items()
        if own[is_earlier].any() and (own == own[last[group]]).all()
    ]
    shared = [column for role in _OF_NO_LOT for column in table.ranked(role)]
    for column in set(numeric) - set(repeated) if stock in repeated else ():
        if np.allclose(np.bincount(group, values[column])[group], values[stock]):
            table.remarks.note(f"{quote(table.names[stock])} sums {quote(table.names[column])}.")
            checks = [*table.ranked("available"), *table.ranked("projected")]
            ignored = [*table.given.get("ignore", ()), *(c for c in checks if c in repeated)]
            given = table.given | {"on_hand": [column], "ignore": ignored}
            table, shared = (
                dataclasses.replace(table, given=given),
                shared + table.ranked("reserved"),
            )
            break
    if not (once := [column for column in repeated if column in shared]):
        return table
    table.remarks.note(
        f"{listing(table.names[column] for column in once)} is the same for all of an item's lots, "
        "and counts once."
    )
    cells = table.cells.copy()
    cells[np.ix_(is_earlier, once)] = 0
    return table.with_cells(cells)
