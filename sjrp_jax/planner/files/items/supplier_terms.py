"""The suppliers file: one row a supplier, with the terms of its orders."""

import dataclasses
import math
import os
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.items.closed_days import Closure, read_closures, with_one_spelling
from sjrp_jax.planner.files.items.lead_times import Spread, read_spreads
from sjrp_jax.planner.files.items.reader import Items
from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.rules import SUPPLIER_FIELDS
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.files.units import read_lead_times, whole_periods
from sjrp_jax.planner.files.unplanned import warn_of_unplanned
from sjrp_jax.planner.sheets.numbers import read_numbers
from sjrp_jax.remarks import Remarks, count, listing, quote


class Terms(NamedTuple):
    """A supplier's terms, with None where the flags hold. The lead time is in periods."""

    fixed_cost: float | None = None
    capacity: float | None = None
    min_order_value: float | None = None
    lead_time: float | None = None
    spread: Spread = Spread()
    closures: tuple[Closure, ...] = ()
    freight: float | None = None
    free_freight_from: float | None = None


def read_terms(
    path: str | os.PathLike[str],
    items: Items,
    period: str,
    options: ProblemOptions,
    remarks: Remarks,
) -> tuple[Items, dict[str, Terms]]:
    """The terms of the items' suppliers, and the items, which all get a lone supplier."""
    remarks = remarks.about(path)
    table = read_table(
        path,
        dataclasses.replace(options, period=period),
        remarks,
        roles=("supplier", *SUPPLIER_FIELDS),
        usual_sheets="suppliers?|vendors?",
        kind="suppliers",
    )
    key = _key(table, items)
    table = with_one_spelling(table.require_filled(key).filtered(), key, items.suppliers)
    closures, closing = read_closures(table, key)
    table = _one_row_each(table, key, closing)
    names = table.distinct(key)[0]
    if not any(items.suppliers):
        if len(names) > 1:
            raise remarks.error(
                f"{items.path!r} does not say which item comes from which supplier. Add a "
                "'supplier' column, or name it with --column supplier=NAME."
            )
        items = dataclasses.replace(items, suppliers=(names[0],) * len(items.names))
    found = {field: c for field in SUPPLIER_FIELDS if (c := table.find(field)) is not None}
    is_always_paid = "free_freight_from" not in found and options.free_freight_from is None
    if "freight" in found and found["freight"] == found.get("fixed_cost"):
        del found["freight" if is_always_paid else "fixed_cost"]
    times, unit = (
        read_lead_times(table, found["lead_time"]) if "lead_time" in found else (None, None)
    )
    spreads, varying = read_spreads(table, found.get("lead_time"), times, unit)
    if not (found or varying or closing):
        raise table.missing("fixed_cost", "Name one so, or give --column fixed_cost=NAME")
    used = [key, *found.values(), *table.candidates("lead_time_unit"), *varying, *closing]
    remarks.note(f"{count(len(names), 'supplier')}; read {listing(table.names[c] for c in used)}.")
    table.account_for(used + warn_of_unplanned(table, used), (*SUPPLIER_FIELDS, "closed_from"))
    values = {}
    for field, column in found.items():
        if field == "lead_time" and times is not None:
            values[field] = whole_periods(times, period) if unit else times
        else:
            values[field] = read_numbers(table, [column], dash=math.nan)[:, 0]
        if (negative := values[field] < 0).any():
            raise table.error_at(int(negative.argmax()), column, "this is below zero. Correct it.")

    wanted = [name for name in dict.fromkeys(items.suppliers) if name]
    rows = dict(zip(wanted, match_items(wanted, names, remarks).tolist(), strict=True))
    if missing := [name for name, row in rows.items() if row < 0]:
        spare = [name for row, name in enumerate(names) if row not in rows.values()]
        fault = f"there is no row for {listing(missing)}"
        fault += f", and no item comes from {listing(spare)}" if spare else ""
        if spare and options.fixed_cost is None:
            raise remarks.error(f"{fault}. Spell suppliers as the items file does, or add rows.")
        remarks.warn(f"{fault}. The terms of the flags are used in its place.")
    unused = [name for row, name in enumerate(names) if row not in rows.values()]
    if closed := [name for name in unused if name in closures]:
        remarks.warn(
            f"no item comes from {listing(closed)}, so those closed days are not used. If that is "
            "a slip, spell the supplier as the items file does."
        )
    if "fixed_cost" not in found and options.fixed_cost is None:
        raise table.missing("fixed_cost", "Give --column fixed_cost=NAME, or --fixed-cost")
    return items, {
        name: Terms(
            **{f: float(v[row]) for f, v in values.items() if not math.isnan(v[row])},
            spread=spreads[row],
            closures=closures.get(names[row], ()),
        )
        for name, row in rows.items()
        if row >= 0
    }


def _one_row_each(table: Table, key: int, closing: list[int]) -> Table:
    """A supplier's further rows may only add a closure, in the columns `closing`."""
    names, index = table.distinct(key)
    first = np.unique(index, return_index=True)[1][index]
    is_further = first != np.arange(len(index))
    differs = np.delete((table.cells != table.cells[first]) & (table.cells > 0), closing, axis=1)
    if (wrong := is_further & (differs.any(axis=1) | (not closing))).any():
        row = int(wrong.argmax())
        raise table.error_at(row, key, f"{quote(names[index[row]])} is there twice. Keep one row.")
    return table.select(~is_further)


def _key(table: Table, items: Items) -> int:
    """The column of suppliers: of a name and a code, the one that the items use."""
    columns = table.ranked("supplier") or table.ranked("vague_item")
    if not columns:
        raise table.missing("supplier", "Name one so, or give --column suppliers:supplier=NAME")
    return max(columns, key=lambda c: len(set(table.distinct(c)[0]) & set(items.suppliers)))
