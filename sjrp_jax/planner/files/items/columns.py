"""The columns of numbers in an items file: rates by the year, and quantities in units."""

import numpy as np

from sjrp_jax.model.problem import PERIODS_PER_YEAR
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.times import read_durations
from sjrp_jax.planner.files.units import DAYS, bare_pack, days_in, split_unit
from sjrp_jax.planner.sheets.numbers import is_money
from sjrp_jax.planner.vocabulary import says
from sjrp_jax.remarks import listing

_ANNUAL_FIELDS = ("demand_rate", "holding_cost", "backlog_cost", "overflow_cost")
_QUANTITIES = ("demand_rate", "pack_size", "shelf_space", "min_quantity", "max_stock")
_SURELY_DAYS = 60  # With no unit, a longest shelf life below this may as well be in months.


def read_field(table: Table, field: str) -> np.ndarray:
    """A column of numbers [rows], by the year if it is a rate."""
    column, counts = table.get(field)[0], field in (*_QUANTITIES, "reorder_point", "order_up_to")
    bare = bare_pack if field == "pack_size" else (lambda t: split_unit(t)[0]) if counts else str
    values = column.numbers(percent=field in ("demand_cv", "holding_cost"), bare=bare)
    units = {split_unit(text)[1] for text in column.texts if counts}
    if odd := sorted(unit for unit in units if unit and not says(unit, "single")):
        column.warn(
            f"column {column!r} has {listing(odd)}, and is read as a count of the units that are "
            "sold. Write it in those."
        )
    period = next((period for period in DAYS if DAYS[period] == days_in(column.heading)), None)
    if field in _ANNUAL_FIELDS and period:
        if field == "demand_rate" and "demand_cv" in table.roles:
            table.remarks.refuse(
                f"column {column!r} is given per {period}, but demand_cv is that of a year's "
                "demand. Give both per year."
            )
        table.remarks.note(f"{column!r} is per {period}, and is turned into a year's.")
        return values * PERIODS_PER_YEAR[period]
    if field in ("pack_size", "max_stock", "order_up_to") and str(column).lower() != field:
        values = np.where(values == 0, np.nan, values)  # Other systems write 0 for "not set".
        if field == "max_stock" and field not in table.given and not np.isnan(values).all():
            column.warn(
                f"column {column!r} is read as a limit that stock may never pass. Confirm that "
                f"with {column.flag(field)}, or give {column.flag('order_up_to')} for today's "
                "level.",
                ~np.isnan(values),
            )
    table.item.refuse(
        (values % 1 > 0) & (field == "pack_size"),
        f"has a fraction in {column!r}, and orders are in whole units. Count this item in a "
        "smaller unit, such as g for kg, in its demand, costs and stock; or count it in packs.",
    )
    return values


def read_holding_cost(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Holding costs in money, and those that are shares of unit_cost; each [rows] with NaN."""
    values, is_share = (
        read_field(column.table, "holding_cost"),
        column.where(lambda t: t.endswith("%")),
    )
    if (plain := ~is_share & ~np.isnan(values) & ~column.where(is_money)).any():
        first, scale = values[plain][0], 1 if values[plain].max() < 1 else 100
        is_rate = column.is_percent or (column.says("rate") and not is_money(column.heading))
        if is_rate:
            is_doubtful = scale == 1 or not column.is_percent
            values, is_share = np.where(plain, values / scale, values), is_share | plain
        else:  # An xls file does not tell 25% from 0.25.
            is_doubtful = is_share.any() or (scale == 1 and column.table.grid.hides_percentages)
        if is_doubtful:
            meaning = f"{100 * first / scale:g}% of unit_cost a year" if is_rate else "money"
            column.warn(
                f"{first:g} in column {column!r} is read as {meaning}. Write each cell as text "
                "with its sign, like 25% or $2.50.",
                plain,
            )
    return np.where(is_share, np.nan, values), np.where(is_share, values, np.nan)


def read_shelf_life(table: Table) -> list[float]:
    """Each row's days, with 0 or NaN for goods that keep."""
    if not (column := table.one("shelf_life")):
        return [0] * len(table.rows)
    values, days = read_durations(column, table.get("shelf_life_unit"), is_life=True)
    column.refuse(values < 0, "is below zero. Correct it.")
    bare, is_ours = np.isnan(days) & (values > 0), str(column).lower() == "shelf_life"
    if (
        bare.any()
        and values[bare].max() <= _SURELY_DAYS
        and not (is_ours or "shelf_life" in table.given)
    ):
        column.warn(
            f"column {column!r} has no unit, and is read as days, up to {values[bare].max():g}. "
            f"Confirm that with {column.flag('shelf_life')}, or head it 'Shelf life (months)'.",
            bare,
        )
    return (values * np.nan_to_num(days, nan=1)).tolist()
