"""The items file: one row an item, with its costs and perhaps its demand."""

import dataclasses
import math
import os
from collections.abc import Sequence

import numpy as np

from sjrp_jax.model.problem import MAX_ITEMS, PERIODS_PER_YEAR
from sjrp_jax.planner.files.catalogue import Catalogue
from sjrp_jax.planner.files.items.discontinued import without_discontinued
from sjrp_jax.planner.files.items.lead_times import Spread, read_spreads
from sjrp_jax.planner.files.items.packing import read_packing
from sjrp_jax.planner.files.items.shelf_life import holds_dates, read_shelf_life
from sjrp_jax.planner.files.items.successors import read_successors, without_replaced
from sjrp_jax.planner.files.keys import keyed_by_item
from sjrp_jax.planner.files.names import has_role, hints_at, warn_of_lookalikes
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.rules import ITEM_FIELDS, spell
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.files.units import (
    DAYS,
    days_in,
    duration,
    read_lead_times,
    size_of,
    split_unit,
)
from sjrp_jax.planner.files.unplanned import warn_of_unplanned
from sjrp_jax.planner.sheets.numbers import holds_numbers, is_money, read_numbers
from sjrp_jax.planner.vocabulary import says
from sjrp_jax.remarks import Remarks, count, listing, quote

FIELDS = ITEM_FIELDS
_ANNUAL_FIELDS = ("demand_rate", "holding_cost", "backlog_cost", "overflow_cost")
_QUANTITIES = ("demand_rate", "pack_size", "shelf_space", "min_quantity", "max_stock")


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


def read_items(
    path: str | os.PathLike[str], options: ReadOptions, remarks: Remarks, known: Sequence[str] = ()
) -> Items:
    """Reads the file and adds to `remarks` how it was read."""
    remarks = remarks.about(path)
    whole = read_table(
        path,
        options,
        remarks,
        roles=("item", *FIELDS, "supplier"),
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
    found = {field: column for field in FIELDS if (column := _find(table, field)) is not None}
    columns, unit, share = {}, None, None
    for field, column in found.items():
        if field == "lead_time":
            columns[field], unit = read_lead_times(table, column)
        elif field == "holding_cost":
            columns[field], share = _holding(table, column)
        else:
            columns[field] = _values(table, field, column, "demand_cv" in found)
    _check_packs(table, item, found, columns)
    if rates:
        inherited = np.array([rates.get(name, math.nan) for name in names])
        own = columns["demand_rate"]
        columns["demand_rate"] = np.where(np.isnan(own), inherited, own + np.nan_to_num(inherited))
    packing, packs = read_packing(table, names, found, columns)
    days, keeping = read_shelf_life(table)
    catalogue = Catalogue(
        packing,
        successors,
        {name: own for name, own in zip(names, days.tolist(), strict=True) if own > 0},
        next((table.names[c] for c in table.ranked("expires") if holds_dates(table, c)), ""),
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
    values = [column for column in table.ranked("min_order_value") if column not in used]
    table.account_for(used + values, (*FIELDS, "discontinued", "shelf_life"))
    for name in (table.names[column] for column in values):
        remarks.warn(
            f"column {quote(name)} is not used. Give it with --min-order-value, or for each "
            f"supplier with --suppliers, and {spell('column', f'items:ignore={name}')}."
        )
    if "lead_time" not in found and getattr(options, "lead_time", None) is None:
        _warn_of_durations(table, used)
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
    if successors and (column := _find(table, "demand_rate")) is not None:
        names = set(table.distinct(item)[0])
        values = _values(
            dataclasses.replace(table, remarks=Remarks(table.remarks.source)), "demand_rate", column
        )
        for row in np.flatnonzero(~np.isnan(values)).tolist():
            if (new := successors.get(table.text(row, item))) in names:
                rates[new] = rates.get(new, 0) + values[row]
    return rates


def _find(table: Table, field: str) -> int | None:
    """A field's column. "Min order (£)" is no quantity."""
    return table.find(
        field,
        lambda column: (
            field not in _QUANTITIES
            or not any(map(is_money, [table.heading(column), *table.sample(column)]))
        ),
    )


def _warn_of_durations(table: Table, used: list[int]) -> None:
    """With no lead time known, any column of days or weeks may be it."""
    for column in table.free():
        name, sample = table.names[column], table.sample(column)
        if column in used or not sample or hints_at(name, "lead_time"):
            continue
        in_header = days_in(name) and holds_numbers(table, column)
        if all(duration(text)[1] for text in sample) or (
            in_header and not has_role(name, "other_time")
        ):
            table.remarks.warn(
                f"column {quote(name)} is not used. If it is the lead time, give "
                f"{spell('column', f'lead_time={name}')}; if not, "
                f"{spell('column', f'ignore={name}')}."
            )
            return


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


def _values(table: Table, field: str, column: int, has_cv: bool = False) -> np.ndarray:
    """A column of numbers [rows], by the year if it is a rate."""
    name = table.names[column]
    values = read_numbers(
        table,
        [column],
        dash=math.nan,
        percent=field in ("demand_cv", "holding_cost"),
        bare=_pack_size
        if field == "pack_size"
        else (lambda text: split_unit(text)[0])
        if field in _QUANTITIES
        else str,
    )[:, 0]
    if field in _QUANTITIES:
        units = {split_unit(text)[1] for text in table.distinct(column)[0]} - {""}
        if odd := sorted(unit for unit in units if not says(unit, "single")):
            table.remarks.warn(
                f"column {quote(name)} has {listing(odd)}, and is read as a count of the units "
                "that are sold. Write it in those."
            )
    days = days_in(table.heading(column))
    period = next((period for period in DAYS if DAYS[period] == days), None)
    if field in _ANNUAL_FIELDS and period:
        if field == "demand_rate" and has_cv:
            raise table.remarks.error(
                f"column {quote(name)} is given per {period}, but demand_cv is that of a year's "
                "demand. Give both per year."
            )
        table.remarks.note(f"{quote(name)} is per {period}, and is turned into a year's.")
        return values * PERIODS_PER_YEAR[period]
    if field in ("pack_size", "max_stock") and name.lower() != field:
        values = np.where(values == 0, math.nan, values)  # Other systems write 0 for "not set".
        if field == "max_stock" and field not in table.given and not np.isnan(values).all():
            table.remarks.warn(
                f"column {quote(name)} is read as a limit that stock may never pass. Confirm that "
                f"with {spell('column', f'{field}={name}')}, or give "
                f"{spell('column', f'ignore={name}')}."
            )
    return values


def _pack_size(text: str) -> str:
    """The number in "24", "24 pcs" or "Box of 24"."""
    kind, size = size_of(text) or ("", 0)
    return f"{size:g}" if kind == "count" else split_unit(text)[0]


def _holding(table: Table, column: int) -> tuple[np.ndarray, np.ndarray]:
    """Holding costs in money, and those that are shares of unit_cost; each [rows] with NaN."""
    values, heading = _values(table, "holding_cost", column), table.heading(column)
    written = table.where(column, lambda text: text.endswith("%"))
    plain = ~written & ~np.isnan(values) & ~table.where(column, is_money)
    is_percent = "%" in heading or says(heading, "percent")
    if plain.any() and (is_percent or (says(heading, "rate") and not is_money(heading))):
        fractions = values[plain].max() < 1
        if fractions or not is_percent:
            first = values[plain][0]
            table.remarks.warn(
                f"{first:g} in column {quote(table.names[column])} is read as "
                f"{first * (100 if fractions else 1):g}% of unit_cost a year. Write each cell with "
                "a % sign, or with a currency sign if it is money."
            )
        values = np.where(plain & ~fractions, values / 100, values)
        written |= plain
    elif plain.any() and written.any():
        table.remarks.warn(
            f"column {quote(table.names[column])} has percentages, and "
            f"{values[plain][0]:g} is read "
            "as money. Give each cell a % sign or a currency sign."
        )
    elif plain.any() and values[plain].max() < 1 and table.grid.hides_percentages:
        table.remarks.warn(
            f"column {quote(table.names[column])} is read as money. This kind of workbook does not "
            f"tell 25% from 0.25: head the column 'Holding cost (%)', or save it as xlsx."
        )
    return np.where(written, math.nan, values), np.where(written, values, math.nan)


def _check_packs(
    table: Table, item: int, found: dict[str, int], columns: dict[str, np.ndarray]
) -> None:
    if (broken := columns.get("pack_size", np.zeros(1)) % 1 > 0).any():
        row = int(broken.argmax())
        raise table.error_at(
            row,
            found["pack_size"],
            f"the pack_size of {quote(table.text(row, item))} is {columns['pack_size'][row]:g}, "
            "and orders are in whole units. Count this item in a smaller unit, such as g for kg, "
            "in its demand, costs and stock; or count it in packs.",
        )
