"""Each item's costs and terms, from its cells, its supplier, the flags and the defaults."""

import dataclasses
import math
from typing import Any

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.catalogue import Items
from sjrp_jax.planner.files.items.lead_times import of_flag
from sjrp_jax.planner.files.options import ProblemOptions, flag
from sjrp_jax.planner.files.units import DAYS, whole_periods
from sjrp_jax.planner.sheets.numbers import parse_number
from sjrp_jax.remarks import Remarks, listing, quote

_FLAGS = {
    "demand_rate": "--history",
    "holding_cost": "--holding-cost, in money a year or like 25% of a unit_cost or --unit-cost",
    "backlog_cost": "--service-level, --backlog-cost or --lost-sale-cost",
}


def item_values(
    items: Items, options: ProblemOptions, period: str, lead_time: np.ndarray, remarks: Remarks
) -> dict[str, Any]:
    """Fields of a Problem, each [d]. `lead_time` [d] is the supplier's, in periods, or NaN.

    A lost_sale_cost that --service-level is to set is infinite here: see `price_lost_sales`.
    """
    unit_cost = column(items, "unit_cost", options.unit_cost, 0.0, remarks)
    holding = _holding(items, options, unit_cost, remarks)
    shelf_space = column(items, "shelf_space", None, math.inf, remarks)
    overflow = items.cells("overflow_cost")
    halves = items.where(np.isfinite(shelf_space) == np.isnan(overflow))
    remarks.warn_of(
        halves, "shelf_space and overflow_cost only work together, and <them> lack one."
    )
    return _shortage(items, options, holding, remarks) | {
        "holding_cost": holding,
        "unit_cost": unit_cost,
        "shelf_space": shelf_space,
        "overflow_cost": np.where(np.isnan(overflow), holding, overflow),
        "lead_time": _lead_time(items, options, period, lead_time, remarks),
        "volume": column(items, "volume", None, 1.0, remarks),
        "pack_size": column(items, "pack_size", None, 1.0, remarks),
        "item_fixed_cost": column(items, "item_fixed_cost", options.item_fixed_cost, 0.0, remarks),
        "min_quantity": column(items, "min_quantity", options.min_quantity, 0.0, remarks),
        "max_stock": column(items, "max_stock", options.max_stock, math.inf, remarks),
    }


def price_lost_sales(
    fields: dict[str, Any], level: float, fixed_cost: float, interest: float, per_year: float
) -> np.ndarray:
    """The cost of a lost sale [d] that leaves about a share `level` of periods without one.

    The last unit of an order is held for a whole cycle. So the newsvendor's level / (1 − level)
    periods of holding are raised by the rest of a cycle, whose length is the economic order's.
    """
    holding = (fields["holding_cost"] + interest * fields["unit_cost"]) / per_year
    usage = np.maximum(holding * fields["demand_rate"] / per_year, 1e-12)
    shared = math.sqrt(2 * max(fixed_cost, 0) / usage.sum())
    own = np.sqrt(2 * fields["item_fixed_cost"].clip(min=0) / usage)
    cycle = np.maximum(shared, own).clip(1, 10 * per_year)
    return holding * (level / (1 - level) + cycle - 1)


def share_of(holding_cost: float | str) -> float | None:
    """The share of unit_cost that a holding cost such as "25%" stands for."""
    if not isinstance(holding_cost, str):
        return None
    share = parse_number(holding_cost.removesuffix("%").strip())[0] / 100
    if not (holding_cost.endswith("%") and share >= 0):
        raise InputError(f"--holding-cost {quote(holding_cost)} should be like 2.5 or 25%.")
    return share


def lead_time_in_periods(given: int | str, period: str) -> float:
    """The periods in a value of --lead-time."""
    number, days = of_flag("lead_time", given)
    return number if np.isnan(days) else float(whole_periods(number * days, period))


def column(
    items: Items,
    field: str,
    given: float | np.ndarray | None,
    default: float | np.ndarray | None,
    remarks: Remarks,
    source: str | None = None,
) -> np.ndarray:
    """A field [d]: the file's cell, else the `given` flag (named `source`), else the default."""
    values = items.cells(field)
    blank, source = np.isnan(values), source or flag(field)
    names, fill = items.where(blank) * (field in items.columns), default if given is None else given
    if given is not None and not blank.any():
        remarks.warn(f"{source} is not used, because every item has its own {field}.")
    elif fill is None and blank.any():
        fault = f"there is no {field} column. Name one with --column {field}=NAME"
        fault = f"{field} is blank for {listing(names)}. Fill it in" if names else fault
        remarks.refuse(f"{fault}, or give {_FLAGS.get(field, source)}.")
    elif given is not None:
        remarks.note_of(names, f"{field} is blank for <them>, and comes from {source}.")
    elif field in ("unit_cost", "lead_time", "volume"):
        remarks.warn_of(names, f"{field} is blank for <them>, and is taken as {fill:g}.")
    return np.where(blank, 1.0 if fill is None else fill, values)


def _with(items: Items, field: str, values: np.ndarray) -> Items:
    """The items with other values in a column, unless those are all blank."""
    if np.isnan(values).all():
        return items
    return dataclasses.replace(items, columns=items.columns | {field: values})


def _holding(
    items: Items, options: ProblemOptions, unit_cost: np.ndarray, remarks: Remarks
) -> np.ndarray:
    money = items.cells("holding_cost")
    share = np.full(len(money), math.nan) if items.holding_share is None else items.holding_share
    given: Any = options.holding_cost
    by_share = ~np.isnan(share)
    items = _with(items, "holding_cost", np.where(by_share, share * unit_cost, money))
    if given is not None and (rate := share_of(given)) is not None:
        given, by_share = rate * unit_cost, np.isnan(money)
    if free := items.where(by_share & (unit_cost == 0)):
        remarks.refuse(
            "the holding cost is a percentage of unit_cost, and there is none for "
            f"{listing(free)}. Fill it in, or give --unit-cost or --column unit_cost=NAME."
        )
        return np.maximum(unit_cost, 1)  # A stand-in that brings on no further refusal.
    if by_share.any():
        remarks.note("the holding cost is a percentage of unit_cost a year.")
    priced = ~np.isnan(money) & (unit_cost > 0)
    if priced.sum() > 1 and not np.ptp(money[priced]):
        low, high = unit_cost[priced].min(), unit_cost[priced].max()
        if high >= 10 * low and (money[priced][0] < 1 or money[priced][0] > low):
            remarks.warn(
                f"holding_cost is {money[priced][0]:g} in money for every item, though unit_cost "
                f"runs from {low:g} to {high:g}. If it is a share of unit_cost, write it like 25%; "
                "if it is money, give it with --holding-cost."
            )
    return column(items, "holding_cost", given, None, remarks)


def _shortage(
    items: Items, options: ProblemOptions, holding: np.ndarray, remarks: Remarks
) -> dict[str, np.ndarray]:
    """Each item's backlog_cost or lost_sale_cost. The flags serve items that have neither."""
    backlog, lost = items.cells("backlog_cost"), items.cells("lost_sale_cost")
    # Beside a cost of one kind, a zero of the other kind is a blank.
    lost = np.where((lost == 0) & (backlog > 0), math.nan, lost)
    waits, level = ~np.isnan(backlog) & np.isnan(lost), options.service_level
    if options.lost_sales or options.lost_sale_cost is not None:
        fix = "To lose their sales too, give --column ignore=NAME for that column."
        remarks.warn_of(
            items.where(waits), f"customers still wait for <them>, by a backlog_cost. {fix}"
        )
        margin = items.cells("selling_price") - items.cells("unit_cost")
        names = items.where(by_margin := np.isnan(lost) & ~waits & (margin > 0))
        given, source = options.lost_sale_cost if level is None else math.inf, "--service-level"
        if given is None:
            lost = np.where(by_margin, margin, lost)
            remarks.note_of(names, "a lost sale of <them> costs selling_price less unit_cost.")
        elif level is not None:
            fix = "Without that flag, it costs the margin; else give --column items:ignore=NAME."
            remarks.warn_of(
                names, f"{source} prices a lost sale: the selling price is not used. {fix}"
            )
        items = _with(items, "lost_sale_cost", np.where(waits, 0, lost))
        lost = column(items, "lost_sale_cost", given, None, remarks, source if level else None)
        return {"backlog_cost": backlog, "lost_sale_cost": np.where(waits, math.nan, lost)}
    items = _with(items, "backlog_cost", np.where(np.isnan(backlog) & ~np.isnan(lost), 0, backlog))
    if level is None:
        backlog = column(items, "backlog_cost", options.backlog_cost, None, remarks)
    else:
        implied = holding * level / (1 - level)
        backlog = column(items, "backlog_cost", implied, None, remarks, "--service-level")
        if (backlog == implied).any():
            cost = f"a backlog cost of {level / (1 - level):.4g} times the holding cost"
            remarks.note(f"a service level of {100 * level:g}% means {cost}.")
    return {"backlog_cost": backlog, "lost_sale_cost": lost}


def _lead_time(
    items: Items, options: ProblemOptions, period: str, suppliers: np.ndarray, remarks: Remarks
) -> np.ndarray:
    own, unit = items.cells("lead_time"), items.lead_time_unit
    if unit is not None:
        days = own * DAYS[unit]
        own = whole_periods(days, period)
        longest = f"{days[(at := np.nan_to_num(days).argmax())]:g} days are {own[at]:g}"
        remarks.note(f"lead times are rounded up to whole {period}s: {longest}.")
    items = _with(items, "lead_time", np.where(np.isnan(own), suppliers, own))
    given = options.lead_time
    if given is not None and options.lead_time_unit:
        given = given if isinstance(given, str) else f"{given} {options.lead_time_unit}"
    periods = None if given is None else lead_time_in_periods(given, period)
    return column(items, "lead_time", periods, 0.0, remarks)
