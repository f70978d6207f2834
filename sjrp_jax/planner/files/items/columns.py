"""The numbers of an items file: rates by the year, and packs, prices and limits in units."""

import fractions
import math

import numpy as np

from sjrp_jax.model.problem import PERIODS_PER_YEAR
from sjrp_jax.planner.files.catalogue import Packing
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.quantities import given_size
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.times import read_durations
from sjrp_jax.planner.files.units import (
    DAYS,
    bare_pack,
    days_in,
    is_bulk,
    is_same_unit,
    pack_in,
    split_unit,
    units_in,
)
from sjrp_jax.planner.sheets.numbers import is_money
from sjrp_jax.planner.vocabulary import classify, says

_ANNUAL_FIELDS = ("demand_rate", "holding_cost", "backlog_cost", "overflow_cost")
_QUANTITIES = ("demand_rate", "pack_size", "shelf_space", "min_quantity", "max_stock")
_SURELY_DAYS = 60  # With no unit, a longest shelf life below this may as well be in months.


def read_field(table: Table, field: str) -> np.ndarray:
    """A column of numbers [rows], by the year if it is a rate."""
    column, counts = table.get(field)[0], field in (*_QUANTITIES, "reorder_point", "order_up_to")
    bare = bare_pack if field == "pack_size" else (lambda t: split_unit(t)[0]) if counts else str
    values = column.numbers(percent=field in ("demand_cv", "holding_cost"), bare=bare)
    odd = column.where(lambda t: counts and not says(split_unit(t)[1] or "each", "single"))
    column.warn(f"column {column!r} has other units, and is read in those sold. Write it so.", odd)
    period = next((period for period in DAYS if DAYS[period] == days_in(column.heading)), None)
    if field in _ANNUAL_FIELDS and period:
        if field == "demand_rate" and "demand_cv" in table.roles:
            fix = "but demand_cv is that of a year's demand. Give both per year."
            table.remarks.refuse(f"column {column!r} is given per {period}, {fix}")
        table.remarks.note(f"{column!r} is per {period}, and is turned into a year's.")
        return values * PERIODS_PER_YEAR[period]
    if field in ("pack_size", "max_stock", "order_up_to") and str(column).lower() != field:
        values = np.where(values == 0, np.nan, values)  # Other systems write 0 for "not set".
    if field == "max_stock":
        other = f"give {column.flag('order_up_to')} for today's level"
        column.confirm(field, "a limit that stock may never pass", other, ~np.isnan(values))
    table.item.refuse(
        (values % 1 > 0) & (field == "pack_size"),
        f"has a fraction in {column!r}, and orders are in whole units. Count this item in a "
        "smaller unit, such as g for kg, in its demand, costs and stock; or count it in packs.",
    )
    return values


def read_holding_cost(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Holding costs in money, and those that are shares of unit_cost; each [rows] with NaN."""
    values, is_share = read_field(column.table, "holding_cost"), column.where(lambda t: "%" in t)
    if (plain := ~is_share & ~np.isnan(values) & ~column.where(is_money)).any():
        first, scale = values[plain][0], 1 if values[plain].max() < 1 else 100
        is_rate = column.is_percent or (column.says("rate") and not is_money(column.heading))
        if is_rate:
            is_doubtful = scale == 1 or not column.is_percent
            values, is_share = np.where(plain, values / scale, values), is_share | plain
        else:  # An xls file does not tell 25% from 0.25.
            is_doubtful = any(is_share) or (scale == 1 and column.table.grid.hides_percentages)
        if is_doubtful:
            meaning = f"{100 * first / scale:g}% of unit_cost a year" if is_rate else "money"
            fix = "Write each cell as text with its sign, like 25% or $2.50."
            column.warn(f"{first:g} in column {column!r} is read as {meaning}. {fix}", plain)
    return np.where(is_share, np.nan, values), np.where(is_share, values, np.nan)


def read_shelf_life(table: Table) -> list[float]:
    """Each row's days, with 0 or NaN for goods that keep."""
    if not (column := table.one("shelf_life")):
        return [0] * len(table.rows)
    values, days = read_durations(column, *table.get("shelf_life_unit"), is_life=True)
    if values[bare := np.isnan(days) & (values > 0)].max(initial=0) <= _SURELY_DAYS:
        column.confirm("shelf_life", "days", "head it like 'Shelf life (months)'", bare)
    return (values * np.nan_to_num(days, nan=1)).tolist()


def read_packing(table: Table, columns: dict[str, np.ndarray]) -> dict[str, Packing]:
    """Each item's packing. Puts the fields of `columns` in units."""
    multiple = np.nan_to_num(columns.get("pack_size", np.ones(len(table.rows))), nan=1)
    packing, unclear, whole, stated = {}, {}, multiple.copy(), table.numbers("conversion")
    rows = zip(table.item.each, table.each("purchase_unit"), table.each("unit"), strict=True)
    for row, (name, pack, base) in enumerate(rows):
        size = given_size(table.options, name, pack, multiple[row]) or np.fmax(stated[row], 0)
        # A bag may hold one unit, or a pack_size.
        is_bag = classify(pack, "containers") == "single" and not is_same_unit(pack, base)
        if not size and (size := units_in(pack, base or "unit")) == 1 and is_bag:
            size = multiple[row]
        if pack and not size and multiple[row] == 1 and (base or is_bulk(pack)):
            unclear[name], pack = pack, ""
        packing[name] = Packing(float(multiple[row]), "" if size else pack, base)
        if size and size != 1 and multiple[row] > 0:
            # Orders are in whole units and whole packs: two sacks of 22.5 kg make 45.
            exact = fractions.Fraction(size).limit_denominator(max(4, math.ceil(50 / size)))
            packing[name] = Packing(float(exact), pack, base)
            whole[row] = math.lcm(exact.numerator, int(multiple[row]))
    sizes = " ".join(spell("unit_size", f"{pack}=12") for pack in sorted({*unclear.values()})[:4])
    fix = f"Add a pack_size, or give it like {sizes}, with ITEM@ before the unit for one item."
    table.remarks.warn_of(
        unclear, f"<them> come in packs of no known size, and go by the unit. {fix}"
    )
    if (whole != multiple).any():
        columns["pack_size"] = whole
    _in_units(table, columns, list(packing.values()))
    return packing


def _in_units(table: Table, columns: dict[str, np.ndarray], packing: list[Packing]) -> None:
    """Turns the prices and the limits that are stated for packs into those of single units."""
    sizes = np.array([own.size for own in packing])

    def per_pack(column: Column) -> np.ndarray:
        if "pack_size" not in columns:
            fix = "Name it with --column pack_size=NAME, or give that column in units."
            table.remarks.refuse(f"{column!r} is for packs, and there is no pack_size. {fix}")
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
    elif price.says("suppliers_figure"):
        other = f"if it is that of a pack, give {price.flag('pack_cost')}"
        price.confirm("unit_cost", "the price of one unit", other, bought)
    for least in table.get("min_quantity"):
        broken = bought & (columns["min_quantity"] > 1) & (columns["min_quantity"] % sizes > 0)
        least.confirm("min_quantity", "units", "if it counts packs, head it 'MOQ (packs)'", broken)
