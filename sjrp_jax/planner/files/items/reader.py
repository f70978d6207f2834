"""The items file: one row an item, with its costs and perhaps its demand."""

from collections.abc import Collection, Sequence

import numpy as np

from sjrp_jax.model.problem import MAX_ITEMS
from sjrp_jax.planner.files.catalogue import Catalogue, Items
from sjrp_jax.planner.files.doubts import account
from sjrp_jax.planner.files.infer import infer
from sjrp_jax.planner.files.items import successors
from sjrp_jax.planner.files.items.columns import (
    read_field,
    read_holding_cost,
    read_packing,
    read_shelf_life,
)
from sjrp_jax.planner.files.items.lead_times import read_lead_times
from sjrp_jax.planner.files.keys import named_rows, wanted_rows
from sjrp_jax.planner.files.names import match_items, warn_of_lookalikes
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.rules import ITEM_FIELDS
from sjrp_jax.planner.files.sorting import Verdicts, sort_rows, without_charges
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.grid import File
from sjrp_jax.planner.sheets.numbers import is_missing
from sjrp_jax.planner.vocabulary import says, truth
from sjrp_jax.remarks import Remarks, count, listing

_ENDED = "discontinued"


def read_items(path: File, options: ReadOptions, remarks: Remarks) -> Items:
    """Reads the file and adds to `remarks` how it was read."""
    return items_of(read_table(path, options, remarks, "items"))


def items_of(whole: Table, known: Sequence[str] = (), kits: Collection[str] = ()) -> Items:
    """`known` are the history's items."""
    whole, heirs = successors.read_successors(infer(named_rows(whole, known)))
    table = _without_kits(without_charges(wanted_rows(whole)), kits)
    table = successors.without_replaced(table, heirs, whole.item.texts)
    table = _one_row_each(without_discontinued(table))
    table, names = successors.with_substitutes_doubted(table, whole), tuple(table.item.texts)
    fields = [f for f in ITEM_FIELDS if f in table.roles and f not in ("lead_time", "holding_cost")]
    columns, share = {field: read_field(table, field) for field in fields}, None
    if column := table.one("holding_cost"):
        columns["holding_cost"], share = read_holding_cost(column)
    lead_time, unit, spreads = read_lead_times(table)
    columns |= {"lead_time": lead_time} if "lead_time" in table.roles else {}
    if column := table.one("selling_price"):
        columns["selling_price"] = column.rough
    if heirs and "demand_rate" in columns:
        successors.add_old_rates(whole, heirs, names, columns["demand_rate"])
    packing, lives = read_packing(table, columns), zip(names, read_shelf_life(table), strict=True)
    low, high = (columns.get(f, lead_time * np.nan) for f in ("reorder_point", "order_up_to"))
    levels = {names[at]: (low[at], high[at]) for at in np.flatnonzero(np.fmax(low, high) > -np.inf)}
    expiry = next((str(column) for column in table.ranked("expires") if column.has_dates), "")
    catalogue = Catalogue(
        packing, heirs, {n: days for n, days in lives if days > 0}, expiry, levels
    )
    table.remarks.note(f"{count(len(names), 'item')}.")
    account(table, ["packs"] * any(own.size != 1 for own in packing.values()), whole.item.texts)
    suppliers, titles = (
        tuple(table.each(r)) * (r in table.roles) for r in ("supplier", "description")
    )
    left_out = tuple(sorted({*whole.item.texts, *heirs} - {"", *names}))
    rest = suppliers, left_out, titles, catalogue, spreads
    return Items(table.path, names, columns, unit, share, *rest)


def _without_kits(table: Table, kits: Collection[str]) -> Table:
    """A kit is bought whole if its row has a supplier, or in a file with none, a cost."""
    is_kit = np.isin(table.item.index, match_items(list(kits), table.item.texts))
    sign = table.one("supplier", "unit_cost") or table.item
    bought = is_kit & (sign.rough > 0 if sign in table.get("unit_cost") else sign.cells > 0)
    fix = "Leave out any that is put together here, with --drop items:item=NAME."
    table.warn(f"the kits <them> have a {sign!r}, and so are bought whole. {fix}", bought)
    return table.select(bought | ~is_kit)


def _one_row_each(table: Table) -> Table:
    """Rows that agree in all that is read count once, unless they may be parts of a sum."""
    if not table.ranked("date", "quantity", "demand_rate"):
        used = table.stack(table.get(*table.roles.keys() - {"ignore"}))
        first = np.isin(np.arange(len(used)), np.unique(used, axis=0, return_index=True)[1])
        table = table.without(~first, "repeating an item")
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


def without_discontinued(table: Table) -> Table:
    def verdict(text: str, yes_ends: bool | None = None) -> str | None:
        if says(text, "ended") or says(text, "current") or is_missing(text) or text == "-":
            return _ENDED * says(text, "ended")
        if yes_ends and (label := parse_label(text)) and label.dated:
            return _ENDED * (max(label[2:]) <= table.remarks.record.today.toordinal())
        return None if None in (yes_ends, truth(text)) else _ENDED * (truth(text) == yes_ends)

    def judge(column: Column) -> Verdicts:
        if column in table.get("discontinued", "active"):
            return {t: verdict(t, column in table.get("discontinued")) for t in column.texts}
        marked = {text: _ENDED for text in column.texts if says(text, "ended")}
        if column.has("life") and len(column.texts) > 1:
            return {text: verdict(text) for text in column.texts}
        if column.has("life") or None not in map(verdict, column.texts[: 50 * bool(marked)]):
            return marked
        return {text: None for text in marked if "discontinu" in text.lower()}

    columns = table.get("discontinued", "active", "description", "notes") + table.unused()
    table, (ended,) = sort_rows(table, columns, judge, _ENDED)
    if ended.all():
        by = listing(table.get("discontinued", "active", "marks"))
        raise table.remarks.error(f"every item is discontinued, by {by}. Ignore it with --column.")
    table.remarks.note_of(table.select(ended).item.texts, "never ordered: <them>.")
    return table.select(~ended)
