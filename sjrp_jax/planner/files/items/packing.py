"""What an items file says of the packs that items are bought in, and of what a price is for."""

import math
from collections.abc import Sequence

import numpy as np

from sjrp_jax.planner.files.catalogue import Packing
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.units import OWN_PACK, given_sizes, is_bulk, pack_in, units_in
from sjrp_jax.planner.sheets.numbers import holds_numbers, read_numbers
from sjrp_jax.planner.vocabulary import classify, says, words
from sjrp_jax.remarks import listing, quote


def read_packing(
    table: Table, names: Sequence[str], found: dict[str, int], columns: dict[str, np.ndarray]
) -> tuple[dict[str, Packing], list[int]]:
    """Each item's packing, and the columns read. Puts the fields of `columns` in units.

    Args:
      found: the column of each field that was read.
    """

    def first(role: str, numeric: bool) -> int | None:
        fitting = (c for c in table.ranked(role) if c not in found.values() and table.is_filled(c))
        return next((c for c in fitting if holds_numbers(table, c) == numeric), None)

    def texts(column: int | None) -> list[str]:
        return ["" if column is None else table.text(row, column) for row in range(len(names))]

    bought = first("purchase_unit", False)
    conversion, unit = first("conversion", True), _stock_unit(table)
    # With no purchase unit, "Quantity per unit" may be the tablets in a jar.
    is_bought = conversion is not None and says(table.names[conversion], "suppliers_figure")
    if bought is None and not is_bought and "conversion" not in table.given:
        conversion = None
    multiple = np.nan_to_num(columns.get("pack_size", np.ones(len(names))), nan=1)
    stated = np.zeros(len(names)) if conversion is None else read_numbers(table, [conversion])[:, 0]
    packing, unclear = {}, {}
    given = given_sizes(table)
    for row, (name, pack, base) in enumerate(zip(names, texts(bought), texts(unit), strict=True)):
        size = given.get((name, words(pack)), given.get(("", words(pack))))
        size = size or (stated[row] if stated[row] > 0 else units_in(pack, base or "unit"))
        if (
            size == 1
            and classify(pack, "containers")
            and words(pack) != words(base)
            and not stated[row] > 0
        ):
            size = OWN_PACK  # A bag may hold one unit, or a pack_size.
        if pack and not size and multiple[row] == 1 and (base or is_bulk(pack)):
            unclear[name] = pack
            pack = ""
        if not size or size == OWN_PACK:
            size = multiple[row]
        elif size == 1:  # It is bought by the unit, if perhaps in multiples.
            size, pack = multiple[row], ""
        packing[name] = Packing(float(size), pack, base)
    if unclear:
        name, pack = next(iter(unclear.items()))
        table.remarks.warn(
            f"{listing(unclear)} come in {listing(dict.fromkeys(unclear.values()))} of no known "
            "size, and are ordered by the unit. Add a pack_size, or give the size like "
            f"{spell('unit_size', f'{pack}=12')}, or for one item "
            f"{spell('unit_size', f'{name}@{pack}=12')}."
        )
    sizes = np.array([own.size for own in packing.values()])
    if (differ := (sizes % 1 == 0) & (multiple % sizes > 0)).any():
        whole = np.lcm(np.ceil(sizes).astype(int), multiple.astype(int))
        columns["pack_size"] = np.where(differ, whole, multiple)
        table.remarks.note(
            f"{listing(np.array(names, object)[differ])} are ordered in whole purchase units."
        )
    has_packs = "pack_size" in columns or (sizes != 1).any()
    for field in {"min_quantity", "max_stock"} & found.keys():
        if pack_in(name := table.heading(found[field])):
            columns[field] = columns[field] * _sizes(table, name, sizes if has_packs else None)
    used = [c for c in (bought, conversion, unit) if c is not None]
    in_packs = np.array([bool(own.name) for own in packing.values()]) & (sizes > 1)
    _warn_of_pack_figures(table, found, columns, np.where(in_packs, sizes, 1))
    used += _price_each(table, found, columns, sizes if has_packs else None)
    return packing, used


def _stock_unit(table: Table) -> int | None:
    """Of the columns of units, that in which stock is counted."""
    found = [c for c in table.ranked("unit") if table.is_filled(c) and not holds_numbers(table, c)]
    return max(found, key=lambda column: says(table.names[column], "base_quantity"), default=None)


def _sizes(table: Table, name: str, sizes: np.ndarray | None) -> np.ndarray:
    if sizes is None:
        raise table.remarks.error(
            f"column {quote(name)} is for packs, and there is no pack_size. Name it with "
            "--column pack_size=NAME, or give that column in units."
        )
    table.remarks.note(f"{quote(name)} is for packs, and is turned into units.")
    return sizes


def _price_each(
    table: Table, found: dict[str, int], columns: dict[str, np.ndarray], sizes: np.ndarray | None
) -> list[int]:
    """Makes unit_cost the price of one unit, and gives the other columns that it took."""
    if "unit_cost" not in found:
        for column in table.ranked("pack_cost")[:1]:
            if sizes is not None or "pack_cost" in table.given:
                prices = read_numbers(table, [column], dash=math.nan)[:, 0]
                columns["unit_cost"] = prices / _sizes(table, table.names[column], sizes)
                return [column]
    elif pack_in(name := table.heading(found["unit_cost"])):
        columns["unit_cost"] = columns["unit_cost"] / _sizes(table, name, sizes)
    elif (per := table.find("price_unit", lambda c: holds_numbers(table, c))) is not None:
        units = read_numbers(table, [per])[:, 0]
        columns["unit_cost"] = columns["unit_cost"] / np.where(units > 0, units, 1)
        table.remarks.note(f"{quote(name)} is divided by {quote(table.names[per])}.")
        return [per]
    return []


def _warn_of_pack_figures(
    table: Table, found: dict[str, int], columns: dict[str, np.ndarray], sizes: np.ndarray
) -> None:
    """Beside a purchase unit of `sizes` [rows], the supplier's figures may be in that unit."""
    if not (sizes > 1).any():
        return
    if "unit_cost" in found and "unit_cost" not in table.given:
        name = table.heading(found["unit_cost"])
        if says(name, "suppliers_figure") and not pack_in(name):
            name = table.names[found["unit_cost"]]
            table.remarks.warn(
                f"column {quote(name)} is read as the price of one unit. Confirm that with "
                f"{spell('column', f'unit_cost={name}')}, or if it is that of a pack, give "
                f"{spell('column', f'pack_cost={name}')}."
            )
    if "min_quantity" in found and "min_quantity" not in table.given:
        name, least = table.names[found["min_quantity"]], columns["min_quantity"]
        if name != "min_quantity" and ((least > 1) & (least % sizes > 0)).any():
            table.remarks.warn(
                f"column {quote(name)} is read as units. Confirm that with "
                f"{spell('column', f'min_quantity={name}')}, or if it counts purchase units, head "
                "it 'MOQ (packs)'."
            )
