"""Tells sales from the other figures of a history, by their headers and by how they add up."""

import re

import numpy as np

from sjrp_jax.planner.files.balances import find_balance
from sjrp_jax.planner.files.infer import best, settle
from sjrp_jax.planner.files.names import has_role, header_key
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.vocabulary import words
from sjrp_jax.remarks import listing, quote

NO_QUANTITY = "none"  # As --quantity-column, it makes each line one unit.
_ROWS_JUDGED = 5_000
_NEARLY_ALL = 0.95
_TWO_UNITS = 1.75  # Times an item's usual amount on a line.


def named(table: Table) -> list[Column]:
    """The columns whose headers say that they hold what the file is read for."""
    if table.kind == "in-stock" and (given := table.get("in_stock", "out_of_stock", "on_hand")):
        return given[:1]
    found = best(table, "quantity")
    key = header_key(str(found[0])) if found and "quantity" not in table.given else ""
    if re.search(r"\w demand|demand \w", key):  # "Final demand" beside "Sales" may be the plan.
        found += [c for c in table.ranked("sales") if c not in found and not _cents(c)]
    return found


def with_quantity(table: Table, quantities: list[Column], by_line: bool) -> Table:
    """Order lines with their column of units sold, which is the best of the named `quantities`."""
    if "quantity" in table.given:
        return table
    numeric = [c for c in table.unused() if c.is_filled and c.counts and not c.has("item")]
    if table.kind == "history" and not by_line:
        quantities = _ledger_outflow(table, list(dict.fromkeys(numeric + quantities)), quantities)
        if by_line := not quantities and _lists_single_units(table, numeric):
            table.warn(
                "there is no column of quantities, so each line counts as one unit. Confirm that "
                f"with --quantity-column {NO_QUANTITY}, or name the column."
            )
    if not by_line:
        found = settle(table, "quantity", quantities or _unnamed(table, numeric))
        return table.with_roles(quantity=found)
    has_name, dated = (table.stack(table.get("item", "date")) > 0).T
    lines = has_name if (has_name & dated).any() else dated  # Else the names are headings.
    return table.with_made("quantity", "(one a line)", ["", "1"], lines.astype(int))


def _ledger_outflow(table: Table, numeric: list[Column], named: list[Column]) -> list[Column]:
    """In a stock ledger, what leaves the stock, unless a `named` quantity is much the same."""
    if not (balance := find_balance(table, numeric, [table.item, *table.ranked("location")])):
        return named
    sold = balance.outflow
    if sold in named:
        return [sold]
    if any(np.isclose(abs(c.rough), sold.rough)[sold.rough > 0].mean() > 0.5 for c in named):
        return named
    table.remarks.note(f"the sales are {sold!r}, by which {balance.stock!r} falls.")
    if named:
        sold.confirm("quantity", f"the sales, in place of {listing(named)}", "name another")
    return [sold]


def _lists_single_units(table: Table, numeric: list[Column]) -> bool:
    """Whether lines look like a till's, which rings up each unit and has no column of quantities.

    An item then comes several times a day, and each of the `numeric` columns counts the receipts,
    or says where the sale was, or has the price of one unit.
    """
    table = table.select(np.arange(len(table.rows)) < _ROWS_JUDGED)
    days, owner = table.get("date")[0].by_day[1], table.item.index

    def is_no_quantity(column: Column) -> bool:
        values, steps = column.rough, np.diff(column.rough)
        is_serial = max(np.mean(steps >= 0), np.mean(steps <= 0)) > _NEARLY_ALL
        if is_serial and np.mean(steps != 0) > 1 - _NEARLY_ALL:
            return True
        if not has_role(words(str(column)), "money") and not (values % 1).any():
            return column.has("not_quantity", "order", "location", "background", "date")
        usual = np.array([np.median(values[owner == at]) for at in range(owner.max() + 1)])[owner]
        is_usual = np.isclose(values, usual).mean() > 0.5
        return is_usual and np.mean(values < _TWO_UNITS * usual) > _NEARLY_ALL

    recurs = len(set(zip(owner, days, strict=True))) < len(days)
    if table.ranked("quantity", "sales") or not (recurs or (table.ranked("order") and not numeric)):
        return False
    return all(is_no_quantity(table[column]) for column in numeric)


def _unnamed(table: Table, numeric: list[Column]) -> list[Column]:
    """The numbers that may be sales, though no header says so."""
    roles = ("forecast", "on_hand", "available", "returned", "average", "money")
    others = [
        column for column in numeric if column.is_money or has_role(words(str(column)), *roles)
    ]
    labels = ("date", "not_quantity", "inflow", "pack_size", "order", "location")
    if not (found := [c for c in numeric if c not in others and not c.has(*labels)]):
        held = f"No money, stock, forecast or average will do, as in {listing(others)}. "
        raise table.missing(
            "quantity",
            f"{held * bool(others)}Export the units sold too, or name them with "
            f"--quantity-column. If each line is one unit, give --quantity-column {NO_QUANTITY}",
        )
    if len(found) == 1 and (sign := _sign_of_money(found[0])):
        found[0].confirm("quantity", f"units sold, though {sign}", "export the quantities")
    return found


def _cents(column: Column) -> list[str]:
    return [text for text in column.sample if re.search(r"\d[.,](\d\d|[1-9])\D*$", text)]


def _sign_of_money(column: Column) -> str | None:
    """Why a column with no telling header may hold money, or a rate."""
    if len(column.texts) == 1 and column.texts != ["1"]:
        return f"every line has {quote(column.texts[0])}"
    if 4 * len(cents := _cents(column)) > len(column.sample):
        return f"{quote(cents[0])} looks like money"
    for other in column.table.ranked("currency"):
        return f"{other!r} suggests money"
    for other in column.table.ranked("money"):
        own, price = column.rough, other.rough
        ratio = own[both := (own > 0) & (price > 1)] / price[both]
        if len(ratio) > 3 and np.allclose(ratio, ratio.round()):
            return f"it is a multiple of {other!r}"
    return None


def without_measures(table: Table, values: list[Column]) -> list[Column]:
    """Of columns that seem to be items, those that are no forecast, stock, price or the like."""
    keys = {column: words(str(column)).rpartition(" ") for column in values}
    ends = {c: last for c, (of, _, last) in keys.items() if of and not has_role(last, "quantity")}
    marked = {c for c, last in ends.items() if has_role(last, "forecast", "money", "on_hand")}
    # Beside "Tea" or "Tea sales", "Tea forecast" and "Tea stock" are no items.
    stems = {text for c, key in keys.items() if c not in marked for text in (key[0], "".join(key))}
    left = values = [c for c in values if c not in marked or keys[c][0] not in stems]
    if table.options.shape or table.kind != "history":
        return values
    sold = [column for column in values if column.has("sold")]
    items = [column for column in values if column in sold or not column.has("measure")]
    while balance := find_balance(table, left, []):
        left = [column for column in left if column not in balance]
        items = [column for column in items if column == balance.outflow or column not in balance]
    if len(items) < len(values) or sold:
        items = [column for column in items if column in sold or not _is_price(column.rough)]
    if not items or len(items) == len(values):
        return values
    if len(sold) == 1 and sold[0] in items:
        return sold
    if len(items) > 1:  # Else the reader warns that all sales are of one item.
        table.warn(
            f"the items are {listing(items)}; {listing(c for c in values if c not in items)} look "
            "like stock or prices. Take all with --shape columns, or leave out any that is no item "
            "with --column ignore=NAME."
        )
    return items


def _is_price(values: np.ndarray) -> bool:
    """Whether a column has cents, and mostly stays as it was."""
    return bool(np.mean(values % 1 > 0) > 0.5 and np.mean(np.diff(values) == 0) > 0.5)
