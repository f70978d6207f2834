"""Tells sales from the other figures of a history, by how they add up and not by their headers."""

import numpy as np

from sjrp_jax.planner.files.balances import find_balance, rough_values
from sjrp_jax.planner.files.names import has_role
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.units import holds_quantities
from sjrp_jax.planner.sheets.dates import without_time
from sjrp_jax.planner.vocabulary import words
from sjrp_jax.remarks import listing, quote

NO_QUANTITY = "none"  # As --quantity-column, it makes each line one unit.
_ROWS_JUDGED = 5_000
_NEARLY_ALL = 0.95
_TWO_UNITS = 1.75  # Times an item's usual amount on a line.


def ledger_outflow(table: Table, item: int, others: list[int], named: list[int]) -> list[int]:
    """In a stock ledger, what leaves the stock, unless a `named` quantity is much the same."""
    numeric = [c for c in dict.fromkeys(others + named) if holds_quantities(table, c)]
    balance = find_balance(table, numeric, [item, *table.ranked("location")])
    if balance is None:
        return named
    if balance.outflow in named:
        return [balance.outflow]
    sample = table.select(np.arange(len(table.rows)) < _ROWS_JUDGED)
    outflow, *rivals = rough_values(sample, [balance.outflow, *named]).T
    if any(np.isclose(abs(rival), outflow)[outflow > 0].mean() > 0.5 for rival in rivals):
        return named
    name = table.names[balance.outflow]
    fact = f"the sales are {quote(name)}, by which {quote(table.names[balance.stock])} falls"
    if named:
        table.remarks.warn(
            f"{fact}, and not {listing(table.names[column] for column in named)}. Confirm that "
            f"with {spell('quantity_column', name)}, or name another."
        )
    else:
        table.remarks.note(f"{fact}.")
    return [balance.outflow]


def lists_single_units(table: Table, item: int, date: int, numeric: list[int]) -> bool:
    """Whether lines look like a till's, which rings up each unit and has no column of quantities.

    An item then comes several times a day, and each of the `numeric` columns counts the receipts,
    or says where the sale was, or has the price of one unit.
    """
    if table.ranked("quantity") or table.ranked("sales"):
        return False
    table = table.select(np.arange(len(table.rows)) < _ROWS_JUDGED)
    days, index = table.distinct(date)
    day = np.unique([without_time(text) for text in days], return_inverse=True)[1][index]
    owner = table.distinct(item)[1]
    recurs = len(np.unique([owner, day], axis=1).T) < len(day)
    if not recurs and not (table.ranked("order") and not numeric):
        return False
    for column, values in zip(numeric, rough_values(table, numeric).T, strict=True):
        name, steps = table.names[column], np.diff(values)
        is_serial = max(np.mean(steps >= 0), np.mean(steps <= 0)) > _NEARLY_ALL
        if is_serial and np.mean(steps != 0) > 1 - _NEARLY_ALL:
            continue
        if has_role(words(name), "money") or (values % 1).any():
            usual = np.array([np.median(values[owner == at]) for at in range(owner.max() + 1)])
            is_usual = np.isclose(values, usual[owner]).mean() > 0.5
            if is_usual and np.mean(values < _TWO_UNITS * usual[owner]) > _NEARLY_ALL:
                continue
        elif any(
            has_role(name, r) for r in ("not_quantity", "order", "location", "background", "date")
        ):
            continue
        return False
    return True


def with_single_units(table: Table, item: int, date: int) -> tuple[Table, int]:
    """The table with a column that has a 1 on each line, and that column."""
    named, dated = (table.cells[:, [item, date]] > 0).T
    lines = named if (named & dated).any() else dated  # Else the names are headings.
    return table.with_column("(one a line)", ["", "1"], lines.astype(int)), len(table.names)


def without_measures(table: Table, values: list[int]) -> list[int]:
    """Of columns that seem to be items, those that are no stock, price or the like."""
    names = {column: table.names[column] for column in values}
    sold = [column for column in values if has_role(names[column], "sold")]
    items = [c for c in values if c in sold or not has_role(names[c], "measure")]
    left = values
    while balance := find_balance(table, left, []):
        left = [column for column in left if column not in balance]
        items = [c for c in items if c == balance.outflow or c not in balance]
    if len(items) < len(values) or sold:
        items = [column for column in items if column in sold or not _is_price(table, column)]
    if not items or len(items) == len(values):
        return values
    if len(sold) == 1 and sold[0] in items:
        items = sold
    if len(items) > 1:  # Else the reader warns that all sales are of one item.
        table.remarks.warn(
            f"{listing(names[c] for c in values if c not in items)} look like stock or prices, and "
            "are not read as items. If they are, give --shape columns; if not, "
            "--column ignore=NAME."
        )
    return items


def _is_price(table: Table, column: int) -> bool:
    """Whether a column has cents, and mostly stays as it was."""
    values = rough_values(table, [column])[:, 0]
    return bool(np.mean(values % 1 > 0) > 0.5 and np.mean(np.diff(values) == 0) > 0.5)
