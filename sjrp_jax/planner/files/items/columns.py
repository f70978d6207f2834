"""The columns of numbers in an items file: rates by the year, and quantities in units."""

import math

import numpy as np

from sjrp_jax.model.problem import PERIODS_PER_YEAR
from sjrp_jax.planner.files.names import has_role
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.units import DAYS, days_in, size_of, split_unit
from sjrp_jax.planner.sheets.numbers import holds_numbers, is_money, read_numbers
from sjrp_jax.planner.vocabulary import says
from sjrp_jax.remarks import listing, quote

_ANNUAL_FIELDS = ("demand_rate", "holding_cost", "backlog_cost", "overflow_cost")
_QUANTITIES = ("demand_rate", "pack_size", "shelf_space", "min_quantity", "max_stock")


def find_field(table: Table, field: str) -> int | None:
    """A field's column. "Min order (£)" is no quantity, and "Supplier pack: Box" no size."""

    def fits(column: int) -> bool:
        if field == "pack_size" and has_role(table.names[column], "pack"):
            return holds_numbers(table, column, _pack_size)
        texts = [table.heading(column), *table.sample(column)]
        return field not in _QUANTITIES or not any(map(is_money, texts))

    return table.find(field, fits)


def read_field(table: Table, field: str, column: int, has_cv: bool = False) -> np.ndarray:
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


def read_holding_cost(table: Table, column: int) -> tuple[np.ndarray, np.ndarray]:
    """Holding costs in money, and those that are shares of unit_cost; each [rows] with NaN."""
    values, heading = read_field(table, "holding_cost", column), table.heading(column)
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


def check_packs(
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
