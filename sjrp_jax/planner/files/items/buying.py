"""The files of --prices and --kits."""

import dataclasses

import numpy as np

from sjrp_jax.planner.files.catalogue import Items
from sjrp_jax.planner.files.doubts import account
from sjrp_jax.planner.files.infer import infer
from sjrp_jax.planner.files.items.supplier_terms import as_in_items
from sjrp_jax.planner.files.keys import named_rows, wanted_rows
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.times import BLANK, read_spans
from sjrp_jax.planner.files.units import bare_quantity


def read_prices(table: Table, items: Items) -> Items:
    """The items with their price breaks. The first break's price is an item's unit cost."""
    table = wanted_rows(named_rows(table, items.names))
    table, owner = _offers(infer(table, {"supplier": list({*items.suppliers})}), items)
    least = table.numbers("min_quantity", bare=lambda text: bare_quantity(text.strip("+≥>= ")))
    least, own, stated = np.nan_to_num(least), items.cells("unit_cost"), table.numbers("unit_cost")
    usual = np.where(np.isnan(own), table.options.unit_cost or np.nan, own)
    price = np.where(np.isnan(stated), usual[owner], stated)
    for column in table.get("discount"):
        # Figures that are all below 1 are shares, unless the header has a % sign.
        off, bare = (
            np.nan_to_num(column.numbers(percent=True)),
            column.where(lambda t: "%" not in t),
        )
        off[bare] /= 100 if column.is_percent or (off[bare] >= 1).any() else 1
        column.refuse((off < 0) | (off >= 1), "is no discount. Write it like 10%.")
        price *= 1 - off
    table.item.refuse(~(price > 0), "has no price above zero, here or in the items file. Give one.")
    breaks: list[dict[float, float]] = [{} for _ in items.names]
    kept = [breaks[at].setdefault(n, each) for at, n, each in zip(owner, least, price, strict=True)]
    table.item.refuse(price != kept, "has two prices from one quantity. Keep one row.")
    lowest = np.array([min(own, default=0) for own in breaks])
    for at in owner[np.isnan(stated) & (least == lowest[owner]) & (least > 1)]:
        breaks[at][0.0] = usual[at]  # A discount is off the usual price, which holds below it.
    pairs = tuple(tuple(sorted(own.items())) for own in breaks)
    first = np.array([own[0][1] if own else np.nan for own in pairs])
    table.remarks.warn_of(
        items.where((lowest > 1) & (first < usual)),
        "the first break of <them> is cheaper than its unit_cost, and its price holds for smaller "
        "orders too. If it does not, add a row from a quantity of 1.",
    )
    account(table)
    columns = items.columns | {"unit_cost": np.where(np.isnan(first), own, first)}
    return dataclasses.replace(items, columns=columns, price_breaks=pairs)


def _offers(table: Table, items: Items) -> tuple[Table, np.ndarray]:
    """The rows that hold today for an item from its own supplier, and those items [rows]."""
    owner, today = items.owner_of(table, required=True), table.remarks.record.today.toordinal()
    holds = owner >= 0
    for column in table.get("supplier") if any(items.suppliers) else ():
        names = as_in_items(column, items.suppliers)
        holds &= (names == "") | (names == np.array(items.suppliers, object)[owner.clip(0)])
    for column in table.get("first"):
        holds &= read_spans(column).first <= today
    for column in table.get("last"):
        holds &= ((last := read_spans(column).last) == BLANK) | (last >= today)
    lacking = (items.names[at] for at in np.setdiff1d(owner[owner >= 0], owner[holds]))
    table.remarks.warn_of(lacking, "no price of <them> holds today, from its own supplier.")
    return table.select(holds), owner[holds]


def read_kits(table: Table) -> list[tuple[str, str, float]]:
    """Each row's kit, its component, and the units of that in one kit."""
    table = infer(table)
    table = table.fill_down(table.get("batch", "kit"), ~table.any(table.get("kit")))
    table = table.select(table.any(table.get("component", "quantity"))).filtered()
    units = table.numbers("quantity", bare=bare_quantity) / np.fmax(table.numbers("batch"), 1)
    for column in table.get("kit", "component"):
        column.refuse(column.cells == 0, "is blank. Fill it in.")
    table.get("quantity")[0].refuse(~(units > 0), "is no quantity above zero. Correct it.")
    account(table)
    return list(zip(table.each("kit"), table.each("component"), units.tolist(), strict=True))
