"""The items file: one row an item, with its costs and perhaps its demand."""

import datetime
import os
from collections.abc import Collection, Sequence

import numpy as np

from sjrp_jax.model.problem import MAX_ITEMS
from sjrp_jax.planner.files.catalogue import Catalogue, Items
from sjrp_jax.planner.files.doubts import account
from sjrp_jax.planner.files.infer import infer
from sjrp_jax.planner.files.items import successors
from sjrp_jax.planner.files.items.columns import read_field, read_holding_cost, read_shelf_life
from sjrp_jax.planner.files.items.discontinued import without_discontinued
from sjrp_jax.planner.files.items.lead_times import read_lead_times
from sjrp_jax.planner.files.items.packing import read_packing
from sjrp_jax.planner.files.keys import named_rows, wanted_rows
from sjrp_jax.planner.files.names import match_items, warn_of_lookalikes
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.rules import ITEM_FIELDS
from sjrp_jax.planner.files.sorting import without_charges
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.remarks import Remarks, count


def read_items(
    path: str | os.PathLike[str],
    options: ReadOptions,
    remarks: Remarks,
    known: Sequence[str] = (),
    kits: Collection[str] = (),
    today: datetime.date | None = None,
) -> Items:
    """Reads the file and adds to `remarks` how it was read. `known` are the history's items."""
    whole = infer(named_rows(read_table(path, options, remarks, kind="items"), known))
    whole, heirs = successors.read_successors(whole)
    table = _without_kits(without_charges(wanted_rows(whole)), kits)
    table = successors.without_replaced(table, heirs, whole.item.texts)
    table = _one_row_each(without_discontinued(table, today or datetime.date.today()))
    table, names = successors.with_substitutes_doubted(table, whole), table.item.texts
    fields = [f for f in ITEM_FIELDS if f in table.roles and f not in ("lead_time", "holding_cost")]
    columns = {field: read_field(table, field) for field in fields}
    share = None
    if column := table.one("holding_cost"):
        columns["holding_cost"], share = read_holding_cost(column)
    lead_time, unit, spreads = read_lead_times(table)
    columns |= {"lead_time": lead_time} if "lead_time" in table.roles else {}
    if column := table.one("selling_price"):
        columns["selling_price"] = column.rough
    if heirs and "demand_rate" in columns:
        columns["demand_rate"] = successors.inherited_rates(
            whole, heirs, names, columns["demand_rate"]
        )
    packing = read_packing(table, columns)
    levels = [columns.get(f, lead_time * np.nan).tolist() for f in ("reorder_point", "order_up_to")]
    catalogue = Catalogue(
        packing,
        heirs,
        {name: days for name, days in zip(names, read_shelf_life(table), strict=True) if days > 0},
        next((str(column) for column in table.ranked("expires") if column.has_dates), ""),
        {
            name: (low, high)
            for name, low, high in zip(names, *levels, strict=True)
            if not np.isnan([low, high]).all()
        },
    )
    table.remarks.note(f"{count(len(names), 'item')}.")
    account(table, ["packs"] * any(own.size != 1 for own in packing.values()), whole.item.texts)
    suppliers, descriptions = (
        tuple(column.each) if (column := table.one(role)) else ()
        for role in ("supplier", "description")
    )
    left_out = tuple(sorted({*whole.item.texts, *heirs} - {"", *names}))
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
        spreads,
    )


def _without_kits(table: Table, kits: Collection[str]) -> Table:
    """A kit is bought whole if its row has a supplier, or in a file with none, a cost."""
    is_kit = np.isin(table.item.index, match_items(list(kits), table.item.texts, Remarks()))
    sign = table.one("supplier", "unit_cost") or table.item
    bought = is_kit & (sign.rough > 0 if sign in table.get("unit_cost") else sign.cells > 0)
    if bought.any():
        name = table.select(bought).item.texts[0]
        table.warn(
            f"{count(int(bought.sum()), 'kit')} with a {sign!r} count as bought whole. Leave out "
            f"any that is put together here, like {table.item.rule('drop', name)}.",
            bought,
        )
    return table.select(bought | ~is_kit)


def _one_row_each(table: Table) -> Table:
    if len(table.rows) > MAX_ITEMS:
        raise table.remarks.error(
            f"there are {len(table.rows):,} rows, and at most {MAX_ITEMS:,} items can be planned "
            "together. If this is a sales history, give it with --history."
        )
    index = table.item.index
    again = index != np.arange(len(index))
    table.item.refuse(
        again,
        f"is also in row {table.rows[index[again.argmax()]]}. Give each item one row, choose rows "
        "with --keep COLUMN=VALUE, or repeat --item-column for a key of two columns. A sales "
        "history goes with --history.",
    )
    warn_of_lookalikes(table.item.texts, table.remarks)
    return table
