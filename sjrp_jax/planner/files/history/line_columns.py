"""Which columns of order lines hold the quantity and the item, judged by their cells too."""

import collections
import functools
import re

import numpy as np

from sjrp_jax.planner.files.history.measures import NO_QUANTITY
from sjrp_jax.planner.files.names import has_role, header_key
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.units import holds_quantities
from sjrp_jax.planner.sheets.dates import without_time
from sjrp_jax.planner.sheets.numbers import holds_numbers, is_money, parse_number
from sjrp_jax.planner.vocabulary import words
from sjrp_jax.remarks import count, quote

_VALUES_JUDGED = 100
_BY_LINE = f"If each line is one unit, give --quantity-column {NO_QUANTITY}."


def named_quantities(table: Table) -> list[int]:
    """The columns whose headers say that they hold what the file is read for."""
    roles = ["in_stock", "out_of_stock", "on_hand"] * (table.kind == "in-stock") + ["quantity"]
    for role in roles:
        if found := table.candidates(role, functools.partial(_counts_units, table, role)):
            found = [column for column in found if table.is_filled(column)] or found
            if role not in table.given and re.search(
                r"\w demand|demand \w", header_key(table.names[found[0]])
            ):
                # "Final demand" beside "Sales" may be the plan.
                found += [
                    c for c in table.ranked("sales") if c not in found and not _cents(table, c)
                ]
            return found
    return []


def _counts_units(table: Table, role: str, column: int) -> bool:
    """Reads the brackets too, as in "Demand ($)" and "Qty (forecast)"."""
    heading = table.heading(column)
    if role == "quantity" and (is_money(heading) or has_role(words(heading), "forecast")):
        return False
    return holds_quantities(table, column)


def _cents(table: Table, column: int) -> list[str]:
    return [text for text in table.sample(column) if re.search(r"\d[.,](\d\d|[1-9])\D*$", text)]


def _sign_of_money(table: Table, column: int) -> str | None:
    """Why a column with no telling header may hold money, or a rate."""
    if len(texts := table.distinct(column)[0]) == 1 and texts != ["1"]:
        return f"every line has {quote(texts[0])}"
    if 4 * len(cents := _cents(table, column)) > len(table.sample(column)):
        return f"{quote(cents[0])} looks like money"
    if currency := table.ranked("currency"):
        return f"{quote(table.names[currency[0]])} suggests money"
    rows = range(0, len(table.rows), len(table.rows) // 50 + 1)
    for other in table.ranked("money"):
        pairs = np.array(
            [[np.fmax(*parse_number(table.text(r, c))) for c in (column, other)] for r in rows]
        )
        pairs = pairs[(pairs[:, 0] > 0) & (pairs[:, 1] > 1)]
        if len(pairs) > 3 and np.allclose(ratio := pairs[:, 0] / pairs[:, 1], ratio.round()):
            return f"it is a multiple of {quote(table.names[other])}"
    return None


def unnamed_quantities(table: Table, others: list[int]) -> list[int]:
    """The numbers that may be sales, though no header says so."""
    numeric = [c for c in others if table.is_filled(c) and holds_quantities(table, c)]
    doubts = {
        "money": "money",
        "forecast": "a forecast",
        "on_hand": "stock",
        "available": "stock",
        "returned": "returns",
        "average": "an average or a running total",
    }
    found, reasons = [], []
    for column in numeric:
        name = table.names[column]
        role = next((role for role in doubts if has_role(words(name), role)), None)
        if is_money(table.heading(column)) or any(map(is_money, table.sample(column))):
            role = "money"
        if role:
            reasons.append(f"{quote(name)} holds {doubts[role]}")
        elif not any(
            has_role(name, role)
            for role in ("date", "not_quantity", "inflow", "pack_size", "order", "location")
        ):
            found.append(column)
    if not found and reasons:
        raise table.remarks.error(
            f"there is no column of units sold: {', and '.join(reasons[:3])}. Export the "
            f"quantities too, or name their column with --quantity-column. {_BY_LINE}"
        )
    if not found:
        raise table.missing(
            "quantity", f"Name one 'quantity', or give --quantity-column. {_BY_LINE[:-1]}"
        )
    if len(found) == 1 and (sign := _sign_of_money(table, found[0])):
        name = table.names[found[0]]
        table.remarks.warn(
            f"column {quote(name)} is read as units sold, though {sign}. Export the quantities, "
            f"or confirm it with {spell('quantity_column', name)}."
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
    real = [column for column in named if not numbers_orders(table, column, date)]
    return real or [column for column in named if column not in vague]


def check_item(table: Table, item: int, date: int) -> None:
    """Warns if another column may be the real item, or if this one reads like order numbers."""
    if "item" in table.given:
        return
    name, size = table.names[item], None
    if numbers_orders(table, item, date):
        table.remarks.warn(
            f"each value of {quote(name)} has a single date, like an order number. Check it, and "
            "name the column of items with --item-column."
        )
        return
    rivals = [column for column in table.ranked("item") if column != item]
    if has_role(name, "vague_item"):
        roles = ("background", "status", "unit", "location", "order", "date", "variant")
        rivals += [
            column
            for column in table.free()
            if column not in (item, date)
            and not holds_numbers(table, column)
            and not any(has_role(table.names[column], role) for role in roles)
        ]
    for column in rivals:
        if has_role(table.names[column], "order") or numbers_orders(table, column, date):
            continue
        size = size or len(table.distinct(item)[0])
        if (others := len(table.distinct(column)[0])) >= 2 * size:
            table.remarks.warn(
                f"the item is {quote(name)}, with {count(size, 'value')}, but "
                f"{quote(table.names[column])} has {others:,}. Choose one with --item-column."
            )
            return


def numbers_orders(table: Table, column: int, date: int) -> bool:
    """Whether each of a column's many values keeps to a single day, as order numbers do."""
    if not all(re.search(r"\d", text) for text in table.sample(column)):
        return False
    cells = table.cells[:, column]
    judged = np.zeros(len(table.grid.texts), bool)
    judged[cells[:: len(cells) // _VALUES_JUDGED + 1]] = True
    pairs = table.cells[judged[cells]][: 50 * _VALUES_JUDGED, [column, date]]
    days = collections.defaultdict(set)
    for value, day in pairs[pairs.all(axis=1)].tolist():
        days[value].add(without_time(table.grid.texts[day]))
    once = sum(len(own) == 1 for own in days.values())
    return len(days) >= 6 and once >= 0.98 * len(days) and len(set().union(*days.values())) >= 3
