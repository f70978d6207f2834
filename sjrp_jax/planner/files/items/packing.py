"""What an items file says of the packs that items are bought in, and of what a price is for."""

import fractions
import math

import numpy as np

from sjrp_jax.planner.files.catalogue import Packing
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.quantities import given_size
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.units import is_bulk, is_same_unit, pack_in, units_in
from sjrp_jax.planner.vocabulary import classify
from sjrp_jax.remarks import listing


def read_packing(table: Table, columns: dict[str, np.ndarray]) -> dict[str, Packing]:
    """Each item's packing. Puts the fields of `columns` in units."""
    names, ones = table.item.texts, np.ones(len(table.rows))
    packs, bases = (
        c.each if (c := table.one(role)) else [""] * len(names)
        for role in ("purchase_unit", "unit")
    )
    multiple = np.nan_to_num(columns.get("pack_size", ones), nan=1)
    stated = column.numbers() if (column := table.one("conversion")) else 0 * ones
    packing, unclear, whole = {}, {}, multiple.copy()
    for row, (name, pack, base) in enumerate(zip(names, packs, bases, strict=True)):
        size = given_size(table.options, name, pack, multiple[row]) or np.fmax(stated[row], 0)
        if not size and (size := units_in(pack, base or "unit")) == 1:
            # A bag may hold one unit, or a pack_size.
            size = (
                multiple[row]
                if classify(pack, "containers") and not is_same_unit(pack, base)
                else 1
            )
        if pack and not size and multiple[row] == 1 and (base or is_bulk(pack)):
            unclear[name], pack = pack, ""
        if size and size != 1:
            # Orders are in whole units and whole packs: two sacks of 22.5 kg make 45.
            exact = fractions.Fraction(size).limit_denominator(max(4, math.ceil(50 / size)))
            packing[name] = Packing(float(exact), pack, base)
            whole[row] = (
                math.lcm(exact.numerator, int(multiple[row]))
                if multiple[row] > 0
                else multiple[row]
            )
        else:  # It is bought by the unit, if perhaps in multiples.
            packing[name] = Packing(
                float(multiple[row]), "" if size and multiple[row] > 1 else pack * (not size), base
            )
    for name, pack in list(unclear.items())[:1]:
        table.remarks.warn(
            f"{listing(unclear)} come in {listing(dict.fromkeys(unclear.values()))} of no known "
            "size, and are ordered by the unit. Add a pack_size, or give the size like "
            f"{spell('unit_size', f'{pack}=12')}, or for one item "
            f"{spell('unit_size', f'{name}@{pack}=12')}.",
            unclear,
        )
    if (whole != multiple).any():
        columns["pack_size"] = whole
        table.remarks.note(
            f"{listing(np.array(names)[whole != multiple])} are ordered in whole purchase units."
        )
    _in_units(table, columns, list(packing.values()))
    return packing


def _in_units(table: Table, columns: dict[str, np.ndarray], packing: list[Packing]) -> None:
    """Turns the prices and the limits that are stated for packs into those of single units."""
    sizes = np.array([own.size for own in packing])

    def per_pack(column: Column) -> np.ndarray:
        if "pack_size" not in columns:
            table.remarks.refuse(
                f"column {column!r} is for packs, and there is no pack_size. Name it with "
                "--column pack_size=NAME, or give that column in units."
            )
        table.remarks.note(f"{column!r} is for packs, and is turned into units.")
        return sizes

    for field in ("min_quantity", "max_stock", "reorder_point", "order_up_to"):
        for column in (column for column in table.get(field) if pack_in(column.heading)):
            columns[field] = columns[field] * per_pack(column)
    bought = np.array([own.size > 1 and bool(own.name) for own in packing])
    if not (price := table.one("unit_cost")):
        for column in table.get("pack_cost"):
            columns["unit_cost"] = column.numbers() / per_pack(column)
    elif pack_in(price.heading):
        columns["unit_cost"] = columns["unit_cost"] / per_pack(price)
    elif per := table.one("price_unit"):
        columns["unit_cost"] = columns["unit_cost"] / np.where(per.numbers() > 0, per.numbers(), 1)
    # Beside a purchase unit, the supplier's figures may be in that unit.
    elif bought.any() and price.says("suppliers_figure") and "unit_cost" not in table.given:
        price.warn(
            f"column {price!r} is read as the price of one unit. Confirm that with "
            f"{price.flag('unit_cost')}, or if it is that of a pack, give "
            f"{price.flag('pack_cost')}.",
            bought,
        )
    for least in table.get("min_quantity") if "min_quantity" not in table.given else ():
        broken = bought & (columns["min_quantity"] > 1) & (columns["min_quantity"] % sizes > 0)
        if broken.any() and str(least) != "min_quantity":
            least.warn(
                f"column {least!r} is read as units. Confirm that with "
                f"{least.flag('min_quantity')}, or if it counts purchase units, head it 'MOQ "
                "(packs)'.",
                broken,
            )
