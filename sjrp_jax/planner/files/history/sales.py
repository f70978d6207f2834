"""The units that each line of a history sold, whatever its sign, unit or returns."""

import re

import numpy as np

from sjrp_jax.planner.files.history.layout import Layout
from sjrp_jax.planner.files.history.sales_lines import Lines
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.units import holds_quantities, read_quantities, unit_column
from sjrp_jax.planner.sheets.numbers import is_money
from sjrp_jax.planner.vocabulary import says
from sjrp_jax.remarks import count, listing, quote


def units_sold(
    table: Table, layout: Layout, options: ProblemOptions, used: list[int]
) -> tuple[Table, np.ndarray]:
    """The rows that are sales or returns, and their units [rows, columns]. Adds to `used`."""
    used += layout.values
    lines = Lines(table, layout.item, used)
    used += lines.columns
    if lines.left_out.all():
        raise table.remarks.error(
            f"no line is a sale, by {listing(table.names[column] for column in lines.columns)}. "
            "Say which are with --keep COLUMN=VALUE."
        )
    table = table.select(~lines.left_out)
    name = table.names[layout.values[0]]
    if money := [text for c in layout.values[:20] for text in table.sample(c) if is_money(text)]:
        if options.quantity_column is None and "quantity" not in table.given:
            raise table.remarks.error(
                f"{quote(money[0])} is money, and the history needs units sold. Export the "
                "quantities, or name their column with --quantity-column."
            )
        table.remarks.warn(f"{quote(money[0])} is money, and counts as that many units.")
    less = []
    if layout.shape == "lines":
        roles = ["returned"] * (not says(name, "net_quantity"))
        roles += ["cancelled_quantity"] * (not says(name, "fulfilled_quantity"))
        for role in roles:
            found = table.candidates(role, lambda c: c not in used and _counts_units(table, c))
            less += found[:1]
    values = read_quantities(table, layout.values + less, layout.item)
    sold, undone = np.split(values, [len(layout.values)], axis=1)
    if layout.shape == "lines" and sold.shape[1] > 1:
        sold = np.where(np.isnan(sold).all(axis=1), np.nan, np.nansum(sold, axis=1))[:, None]
    sold = _signed(lines, sold, options.sales_sign)
    if less:
        table.remarks.note(f"took off {listing(table.names[column] for column in less)}.")
        undone = np.nansum(abs(undone), axis=1, keepdims=True)
        sold = np.where(undone > 0, np.nan_to_num(sold) - undone, sold)
    unit = None if layout.item is None else unit_column(table, layout.values)
    used += less + ([] if unit is None else [unit])
    if layout.shape == "lines":
        # Beside a column of receipts or forecasts, a blank is a line of that other kind.
        beside = table.ranked("forecast") + table.ranked("inflow")
        idle = np.isnan(sold[:, 0]) & (table.cells[:, layout.values[0]] == 0)
        idle &= table.cells[:, beside].any(axis=1)
        if not idle.all():
            return table.select(~idle), sold[~idle]
    return table, sold


def _counts_units(table: Table, column: int) -> bool:
    """Tells "Returns" in units from "Returns" in money."""
    return holds_quantities(table, column) and not any(
        is_money(text) or re.search(r"[.,]\d\d$", text) for text in table.sample(column)
    )


def _signed(lines: Lines, values: np.ndarray, sign: str | None) -> np.ndarray:
    """Units sold [rows, columns] of the lines not left out, with returns below zero.

    A ledger writes what leaves the shelf as negative, and what comes in as positive.
    """
    table, kept = lines.table, ~lines.left_out
    returned, refunded = lines.returned[kept, None], lines.refunded[kept, None]
    plain = np.where(returned | refunded, 0, np.nan_to_num(values))
    down, up = int((plain < 0).sum()), int((plain > 0).sum())
    is_ledger = down > up if sign is None else sign == "negative"
    if is_ledger:
        values = -values
        if up and not lines.typed:
            values = np.where(plain > 0, 0, values)
            (table.remarks.note if sign else table.remarks.warn)(
                f"read as a ledger: negative quantities are sales, and {count(up, 'positive one')} "
                "are left out as deliveries. --sales-sign negative confirms that; with positive, "
                "the negative ones are returns."
            )
        else:
            table.remarks.note("sales are the negative quantities.")
    elif sign is None and down > 2 and -plain[plain < 0].sum() > 0.4 * plain[plain > 0].sum():
        table.remarks.warn(
            f"{count(down, 'negative figure')} are netted off as returns, and undo much of the "
            "sales. If this is a stock ledger, give --sales-sign negative; if not, positive."
        )
    # A refunded line is the sale itself, unless all of them are the negative entries for one.
    if (refunded & (values > 0)).any():
        values = np.where(refunded, 0, values)
    return np.where(returned, -abs(values), values)
