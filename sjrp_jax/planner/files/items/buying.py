"""The files of --prices and --kits."""

import dataclasses
import datetime
import os

import numpy as np

from sjrp_jax.planner.files.catalogue import Items
from sjrp_jax.planner.files.doubts import account
from sjrp_jax.planner.files.infer import infer
from sjrp_jax.planner.files.items.supplier_terms import as_in_items
from sjrp_jax.planner.files.keys import named_rows, wanted_rows
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.files.times import BLANK, read_spans
from sjrp_jax.planner.files.units import bare_quantity
from sjrp_jax.remarks import Remarks, count, listing


def read_prices(
    path: str | os.PathLike[str],
    items: Items,
    options: ProblemOptions,
    remarks: Remarks,
    today: datetime.date | None = None,
) -> Items:
    """The items with their price breaks. The first break's price is an item's unit cost."""
    table = wanted_rows(named_rows(read_table(path, options, remarks, kind="prices"), items.names))
    table, owner = _offers(infer(table, {"supplier": list({*items.suppliers})}), items, today)
    least = table.get("min_quantity")[0]
    quantity = np.nan_to_num(least.numbers(bare=lambda text: bare_quantity(text.strip("+≥>= "))))
    least.refuse(quantity < 0, "is below zero. Correct it.")
    usual = np.where(np.isnan(own := items.cells("unit_cost")), options.unit_cost or np.nan, own)
    stated = column.numbers() if (column := table.one("unit_cost")) else np.nan * quantity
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
    for row, (at, units, each) in enumerate(
        zip(owner, quantity.tolist(), price.tolist(), strict=True)
    ):
        if breaks[at].setdefault(units, each) != each:
            fix = "has two prices from one quantity. Keep one row, or choose with --keep."
            table.item.refuse(np.arange(len(owner)) == row, fix)
    lowest = np.array([min(own, default=0) for own in breaks])
    for at in owner[np.isnan(stated) & (quantity == lowest[owner]) & (quantity > 1)]:
        breaks[at][0.0] = float(
            usual[at]
        )  # A discount is off the usual price, which holds below it.
    pairs = tuple(tuple(sorted(own.items())) for own in breaks)
    first = np.array([own[0][1] if own else np.nan for own in pairs])
    if names := items.where((lowest > 1) & (first < usual)):
        table.remarks.warn(
            f"the first break of {listing(names)} is cheaper than its unit_cost, and its price "
            "holds for smaller orders too. If it does not, add a row from a quantity of 1.",
            names,
        )
    table.remarks.note(f"{count(len(owner), 'price')} for {count(len(set(owner)), 'item')}.")
    account(table)
    columns = items.columns | {"unit_cost": np.where(np.isnan(first), own, first)}
    return dataclasses.replace(items, columns=columns, price_breaks=pairs)


def _offers(table: Table, items: Items, today: datetime.date | None) -> tuple[Table, np.ndarray]:
    """The rows that hold today for an item from its own supplier, and those items [rows]."""
    owner, day = (
        items.owner_of(table.item, required=True),
        (today or datetime.date.today()).toordinal(),
    )
    holds = owner >= 0
    for column in table.get("supplier") if any(items.suppliers) else ():
        names = as_in_items(column, items.suppliers)
        holds &= (names == "") | (names == np.array(items.suppliers, object)[owner])
    for column in table.get("first"):
        holds &= read_spans(column).first <= day
    for column in table.get("last"):
        holds &= ((last := read_spans(column).last) == BLANK) | (last >= day)
    if names := [items.names[at] for at in np.setdiff1d(owner[owner >= 0], owner[holds])]:
        table.remarks.warn(
            f"no price of {listing(names)} holds today, from its own supplier.", names
        )
    return table.select(holds), owner[holds]


def read_kits(
    path: str | os.PathLike[str], options: ProblemOptions, remarks: Remarks
) -> list[tuple[str, str, float]]:
    """Each row's kit, its component, and the units of that in one kit."""
    table = infer(read_table(path, options, remarks, kind="kits"))
    table = table.fill_down(table.get("batch"), ~table.any(table.get("kit"))).fill_down(
        table.get("kit")
    )
    table = table.select(table.any(table.get("component", "quantity"))).filtered()
    kit, component, quantity = (table.get(role)[0] for role in ("kit", "component", "quantity"))
    units = quantity.numbers(bare=bare_quantity)
    for batch in table.get("batch"):
        units /= np.where(batch.rough > 0, batch.rough, 1)
    for column in (kit, component):
        column.refuse(column.cells == 0, "is blank. Fill it in.")
    quantity.refuse(~(units > 0), "is no quantity above zero. Correct it.")
    account(table)
    return list(zip(kit.each, component.each, units.tolist(), strict=True))
