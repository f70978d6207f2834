"""Which columns of order lines hold the quantity and the item, judged by their cells too."""

import collections
import re

from sjrp_jax.files.names import has_role
from sjrp_jax.files.rules import spell
from sjrp_jax.files.table import Table
from sjrp_jax.files.units import holds_quantities
from sjrp_jax.remarks import quote
from sjrp_jax.sheets.dates import without_time
from sjrp_jax.sheets.numbers import holds_numbers, is_money

_ROWS_JUDGED = 5_000


def named_quantities(table: Table) -> list[int]:
    """The columns whose headers say that they hold what the file is read for."""
    roles = ["in_stock", "out_of_stock", "on_hand"] * (table.kind == "in-stock") + ["quantity"]
    for role in roles:
        if found := table.candidates(role, lambda column: holds_quantities(table, column)):
            return [column for column in found if table.is_filled(column)] or found
    return []


def unnamed_quantities(table: Table, others: list[int]) -> list[int]:
    """The numbers that may be sales, though no header says so."""
    numeric = [c for c in others if table.is_filled(c) and holds_quantities(table, c)]
    doubts = {"money": "money", "forecast": "a forecast", "on_hand": "stock", "returned": "returns"}
    found, reasons = [], []
    for column in numeric:
        name = table.names[column]
        role = next((role for role in doubts if has_role(name, role)), None)
        if is_money(table.heading(column)) or any(map(is_money, table.sample(column))):
            role = "money"
        if role:
            reasons.append(f"{quote(name)} holds {doubts[role]}")
        elif not any(has_role(name, role) for role in ("date", "not_quantity", "inflow", "order")):
            found.append(column)
    if not found and reasons:
        raise table.remarks.error(
            f"there is no column of units sold: {', and '.join(reasons[:3])}. Export the "
            "quantities too, or name their column with --quantity-column."
        )
    if not found:
        raise table.missing("quantity", "Name one 'quantity', or give --quantity-column")
    sample = table.sample(found[0])
    cents = [
        text for text in sample if re.search(r"\d[.,]\d\d?$", text) and not text.endswith(".0")
    ]
    if len(found) == 1 and 4 * len(cents) > len(sample):
        table.remarks.warn(
            f"column {quote(table.names[found[0]])} is read as units "
            f"sold, though {quote(cents[0])} "
            f"looks like money. Confirm it with {spell('quantity_column', table.names[found[0]])}."
        )
    return found


def items_of_lines(table: Table, named: list[int], date: int) -> list[int]:
    """The named columns, without order numbers, or else a column of headings over groups."""
    if "item" in table.given:
        return named
    vague = [column for column in named if has_role(table.names[column], "vague_item")]
    if vague == named:
        dated = table.cells[:, date] > 0
        for column in table.free()[:3]:
            filled = table.cells[:, column] > 0
            if filled.any() and not (filled & dated).any() and not holds_numbers(table, column):
                return [column]
    return [
        column for column in named if column not in vague or not numbers_orders(table, column, date)
    ]


def numbers_orders(table: Table, column: int, date: int) -> bool:
    """Whether each of a column's many values keeps to a single day, as order numbers do."""
    step = len(table.rows) // _ROWS_JUDGED + 1
    cells = table.cells[::step][:, [column, date]]
    days = collections.defaultdict(set)
    for value, day in cells[cells.all(axis=1)].tolist():
        days[value].add(without_time(table.grid.texts[day]))
    numbered = all(re.search(r"\d", text) for text in table.sample(column))
    once = sum(len(own) == 1 for own in days.values())
    return (
        numbered
        and len(days) >= 6
        and once >= 0.98 * len(days)
        and len(set().union(*days.values())) >= 3
    )
