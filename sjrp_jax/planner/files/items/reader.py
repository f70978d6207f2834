"""The items file: one row an item, with its costs and perhaps its demand."""

import dataclasses
import math
import os
from collections.abc import Sequence

import numpy as np

from sjrp_jax.model.problem import MAX_ITEMS
from sjrp_jax.planner.files.catalogue import Catalogue
from sjrp_jax.planner.files.items.columns import (
    check_packs,
    find_field,
    read_field,
    read_holding_cost,
)
from sjrp_jax.planner.files.items.discontinued import without_discontinued
from sjrp_jax.planner.files.items.lead_times import Spread, read_spreads
from sjrp_jax.planner.files.items.packing import read_packing
from sjrp_jax.planner.files.items.shelf_life import holds_dates, read_shelf_life
from sjrp_jax.planner.files.items.successors import read_successors, without_replaced
from sjrp_jax.planner.files.items.unused_columns import warn_of_substitutes, warn_of_unused
from sjrp_jax.planner.files.keys import keyed_by_item
from sjrp_jax.planner.files.names import warn_of_lookalikes
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.rules import ITEM_FIELDS
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.files.units import read_lead_times
from sjrp_jax.planner.files.unplanned import warn_of_unplanned
from sjrp_jax.remarks import Remarks, count, listing, quote


@dataclasses.dataclass(frozen=True, eq=False)
class Items:
    """An items file as written, before flags and defaults fill its gaps.

    Attributes:
      names: [d].
      columns: the fields that the file has, each [d] with NaN for a blank cell.
      lead_time_unit: "day", "week" or "month"; None for periods.
      holding_share: a year's holding cost as a share of unit_cost, [d] with NaN for none.
      suppliers: each item's, or "", [d]; empty if no file names any.
      left_out: the items that are discontinued or replaced, or that --keep or --drop took out.
      spreads: what each item's row says of the spread of its lead time, [d]; or empty.
      descriptions: what each item is called, [d]; empty if the file has no such column.
    """

    path: str
    names: tuple[str, ...]
    columns: dict[str, np.ndarray]
    lead_time_unit: str | None = None
    holding_share: np.ndarray | None = None
    suppliers: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    descriptions: tuple[str, ...] = ()
    catalogue: Catalogue = dataclasses.field(default_factory=Catalogue)
    spreads: tuple[Spread, ...] = ()
    price_breaks: tuple[tuple[tuple[float, float], ...], ...] = ()


def read_items(
    path: str | os.PathLike[str], options: ReadOptions, remarks: Remarks, known: Sequence[str] = ()
) -> Items:
    """Reads the file and adds to `remarks` how it was read."""
    remarks = remarks.about(path)
    whole = read_table(
        path,
        options,
        remarks,
        roles=("item", *ITEM_FIELDS, "supplier"),
        usual_sheets="item|product|article",
        kind="items",
    )
    table, item = keyed_by_item(whole, known)
    unfiltered, key = table, item
    if options.keep or options.drop:
        everything = dataclasses.replace(options, keep=None, drop=None)
        whole = dataclasses.replace(whole, options=everything, remarks=Remarks())
        unfiltered, key = keyed_by_item(whole, known)
        unfiltered = dataclasses.replace(unfiltered, remarks=remarks)
    listed = unfiltered.distinct(key)[0]
    successors, linked = read_successors(unfiltered, key)
    rates = _inherited_rates(unfiltered, key, successors)
    table = without_replaced(table, item, successors, listed)
    table, life = without_discontinued(table, item)
    names = _names(table, item)
    found = {
        field: column for field in ITEM_FIELDS if (column := find_field(table, field)) is not None
    }
    columns, unit, share = {}, None, None
    for field, column in found.items():
        if field == "lead_time":
            columns[field], unit = read_lead_times(table, column)
        elif field == "holding_cost":
            columns[field], share = read_holding_cost(table, column)
        else:
            columns[field] = read_field(table, field, column, "demand_cv" in found)
    check_packs(table, item, found, columns)
    if rates:
        inherited = np.array([rates.get(name, math.nan) for name in names])
        own = columns["demand_rate"]
        columns["demand_rate"] = np.where(np.isnan(own), inherited, own + np.nan_to_num(inherited))
    packing, packs = read_packing(table, names, found, columns)
    days, keeping = read_shelf_life(table)
    levels = np.array([columns.get(f, days * np.nan) for f in ("reorder_point", "order_up_to")]).T
    catalogue = Catalogue(
        packing,
        successors,
        {name: own for name, own in zip(names, days.tolist(), strict=True) if own > 0},
        next((table.names[c] for c in table.ranked("expires") if holds_dates(table, c)), ""),
        {n: tuple(own) for n, own in zip(names, levels, strict=True) if not np.isnan(own).all()},
    )
    spreads, varying = read_spreads(table, found.get("lead_time"), columns.get("lead_time"), unit)
    supplier = table.find("supplier")
    used = [item, *found.values(), *life, *table.candidates("lead_time_unit")]
    used += [*linked, *packs, *keeping, *varying, *([] if supplier is None else [supplier])]
    described = next((column for column in table.ranked("description") if column not in used), None)
    used += [] if described is None else [described]
    remarks.note(
        f"{count(len(names), 'item')}; read "
        f"{listing((table.names[column] for column in used), len(used))}."
    )
    used += warn_of_unplanned(table, used, listed, found.get("unit_cost"))
    has_lead_time = "lead_time" in found or getattr(options, "lead_time", None) is not None
    warn_of_unused(table, used, catalogue, has_lead_time)
    warn_of_substitutes(unfiltered, key, set(names), used)
    suppliers, descriptions = (
        () if column is None else tuple(table.text(row, column) for row in range(len(names)))
        for column in (supplier, described)
    )
    left_out = tuple(sorted({*listed, *successors} - set(names)))
    return Items(
        str(path),
        tuple(names),
        columns,
        unit,
        share,
        suppliers,
        left_out,
        descriptions,
        catalogue,
        tuple(spreads),
    )


def _inherited_rates(table: Table, item: int, successors: dict[str, str]) -> dict[str, float]:
    """The demand_rate of the codes that each successor replaces, if it has a row of its own."""
    rates: dict[str, float] = {}
    if successors and (column := find_field(table, "demand_rate")) is not None:
        names = set(table.distinct(item)[0])
        values = read_field(
            dataclasses.replace(table, remarks=Remarks(table.remarks.source)), "demand_rate", column
        )
        for row in np.flatnonzero(~np.isnan(values)).tolist():
            if (new := successors.get(table.text(row, item))) in names:
                rates[new] = rates.get(new, 0) + values[row]
    return rates


def _names(table: Table, item: int) -> list[str]:
    if len(table.rows) > MAX_ITEMS:
        raise table.remarks.error(
            f"there are {len(table.rows):,} rows, and at most {MAX_ITEMS:,} items can be planned "
            "together. If this is a sales history, give it with --history."
        )
    names, index = table.distinct(item)
    if len(names) < len(index):
        row = int((index != np.arange(len(index))).argmax())
        raise table.error_at(
            row,
            item,
            f"{quote(names[index[row]])} is also in row {table.rows[index[row]]}. Give each item "
            "one row, choose rows with --keep COLUMN=VALUE, or repeat --item-column for a key of "
            "two columns. A sales history goes with --history.",
        )
    warn_of_lookalikes(names, table.remarks)
    return names
