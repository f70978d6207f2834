"""What makes a problem impossible or too large, each with its message."""

import collections
import math

import numpy as np
lazy import jax

from sjrp_jax.errors import InputError, explained
from sjrp_jax.model.fields import Fields

MAX_ITEMS = 20_000
MAX_LEAD_TIME = 1_000
MAX_LEAD_TIME_SD = 100
MAX_PERIOD_DEMAND = 1e8
MAX_AMOUNT = 1e12
INTEREST_RANGE = (0.001, 5.0)
MAX_PROFILE_PERIODS = 1_100
MAX_PROFILE_ENTRIES = 600_000
MAX_BREAKS = 32
MAX_CORRELATED_ITEMS = 1_000


def check_problem(problem: Fields) -> None:
    """Raises InputError for the first fault."""
    _check_scalars(problem)
    _check_items(problem)
    _check_profile(problem)
    _check_capacity(problem)
    _check_minimums(problem)
    _check_breaks(problem)
    _check_correlation(problem)
    if problem.joint_cost is not None:
        _check_joint_cost(problem)
    if problem.covariance is not None:
        check_covariance(problem.covariance, problem.num_items)


def check_covariance(covariance: np.ndarray, size: int, field: str = "covariance") -> None:
    """Raises InputError unless `covariance` is a [size, size] covariance matrix."""
    if covariance.shape != (size, size) or not np.isfinite(covariance).all():
        raise InputError(f"{field} must be a {size} by {size} matrix of finite numbers.")
    if not np.allclose(covariance, covariance.T):
        raise InputError(f"{field} is not symmetric: make entry (i, j) equal entry (j, i).")
    eigenvalues = np.linalg.eigvalsh(covariance)
    if eigenvalues[0] < -1e-9 * abs(eigenvalues[-1]):
        raise InputError(
            f"{field} is not positive semi-definite (it has the eigenvalue "
            f"{eigenvalues[0]:.4g}). Shrink the entries off the diagonal."
        )


def _check_correlation(problem: Fields) -> None:
    given, size, field = problem.demand_correlation, problem.num_items, "demand_correlation"
    if given is None:
        return
    if size > MAX_CORRELATED_ITEMS:
        raise InputError(f"{field} takes up to {MAX_CORRELATED_ITEMS:,} items, not {size:,}.")
    if problem.history is not None:
        raise InputError(f"history keeps its own correlation. Give {field} or history, not both.")
    lowest = -1 / max(size - 1, 1)
    if not given.ndim and not lowest <= given <= 1:
        raise InputError(f"{field} is {given:g}; for {size} items give {lowest:.3g} to 1.")
    if given.ndim:
        check_covariance(given, size, field)
        if not np.allclose(np.diag(given), 1):
            raise InputError(f"{field} must have ones on its diagonal; it is not a covariance.")


def _check_joint_cost(problem: Fields) -> None:
    scale = 1 + problem.demand_rate / 4
    stock = jax.numpy.asarray(np.linspace(-1, 1, 35).reshape(5, 7, 1) * scale, float)
    advice = (
        "Give a JAX function from net stock [..., d] to a cost a year [...], such as "
        "`lambda x: 8 * (x.clip(0).sum(-1) - 100).clip(0)`."
    )
    with explained("joint_cost", advice):
        cost = np.asarray(jax.jit(problem.joint_cost)(stock))  # type: ignore[arg-type]
        alone = np.asarray(problem.joint_cost(stock[-1, -2]))  # type: ignore[misc]
        if cost.shape != stock.shape[:-1] or alone.shape:
            raise ValueError(f"it maps stock of shape {stock.shape} to {cost.shape}")
        if not np.isfinite(cost).all() or not np.isclose(cost[-1, -2], alone, 1e-4, 1e-6):
            raise ValueError("its costs are not finite, or depend on other rows")


def _check_breaks(problem: Fields) -> None:
    for item, breaks in zip(problem.items, problem.price_breaks, strict=True):
        if len(breaks) > MAX_BREAKS or len(dict(breaks)) < len(breaks):
            raise InputError(
                f"Item {item!r}: give up to {MAX_BREAKS} price_breaks, each at its own quantity."
            )
        if not all(0 <= number <= MAX_AMOUNT for pair in breaks for number in pair):
            raise InputError(f"Item {item!r}: price_breaks must be from 0 to {MAX_AMOUNT:g}.")


def _is_whole(values: np.ndarray) -> np.ndarray:
    return values == np.round(values)


def check_history(history: np.ndarray) -> None:
    if history.ndim != 2 or not history.size:
        raise InputError("history must have one row a period and one column an item.")
    if not (np.isfinite(history) & (history >= 0) & _is_whole(history)).all():
        raise InputError("history must hold whole numbers of zero or more; round it first.")


def _check_scalars(problem: Fields) -> None:
    for field, low, high in (
        ("fixed_cost", 0.0, MAX_AMOUNT),
        ("min_order_value", 0.0, MAX_AMOUNT),
        ("freight", 0.0, MAX_AMOUNT),
        ("free_freight_from", 0.0, math.inf),
        ("interest_rate", *INTEREST_RANGE),
        ("periods_per_year", 1.0, 366.0),
    ):
        value = getattr(problem, field)
        if not low <= value <= high:
            raise InputError(f"{field} is {value:g}; give a number from {low:g} to {high:g}.")
    name, count = collections.Counter(problem.items).most_common(1)[0]
    if count > 1:
        raise InputError(f"Item {name!r} appears {count} times; give each item its own name.")


def _check_items(problem: Fields) -> None:
    def require(field: str, holds: np.ndarray, fix: str) -> None:
        if not holds.all():
            index = int(np.argmin(holds))
            value = getattr(problem, field)[index]
            raise InputError(f"Item {problem.items[index]!r}: {field} is {value:g}; {fix}.")

    def within(field: str, low: float, high: float, whole: bool = False) -> None:
        values = getattr(problem, field)
        holds = (values >= low) & (values <= high) & (_is_whole(values) | (not whole))
        require(field, holds, f"give a {'whole ' * whole}number from {low:g} to {high:g}")

    within("demand_rate", 0, MAX_PERIOD_DEMAND * problem.periods_per_year)
    lost = problem.loses_sales
    if (missing := np.isnan(problem.backlog_cost)).any():
        raise InputError(
            f"Item {problem.items[int(np.argmax(missing))]!r} has no cost of running out. Give "
            "backlog_cost if its customers wait, or lost_sale_cost if they do not."
        )
    for field in ("holding_cost", "backlog_cost", "unit_cost", "volume", "overflow_cost"):
        within(field, 0, MAX_AMOUNT)
    within("lead_time", 0, MAX_LEAD_TIME, whole=True)
    within("lead_time_sd", 0, MAX_LEAD_TIME_SD)
    require(
        "lead_time_sd",
        problem.lead_time_sd <= problem.lead_time,
        "that is more than its lead_time. Give both in periods, and the mean as lead_time",
    )
    within("pack_size", 1, MAX_PERIOD_DEMAND, whole=True)
    within("initial_inventory", -MAX_AMOUNT, MAX_AMOUNT)
    within("shelf_space", 0, math.inf)
    within("item_fixed_cost", 0, MAX_AMOUNT)
    within("min_quantity", 0, MAX_AMOUNT)
    within("max_stock", 0, math.inf)
    cost = problem.lost_sale_cost
    require(
        "lost_sale_cost",
        ~((cost < 0) | (cost > MAX_AMOUNT)),
        f"give a number from 0 to {MAX_AMOUNT:g}, or none",
    )
    require(
        "backlog_cost",
        ~lost | (problem.backlog_cost == 0),
        "it has a lost_sale_cost too, and its customers either wait or do not. Give only one",
    )
    require(
        "initial_inventory",
        ~lost | (problem.initial_inventory >= 0),
        "an item with a lost_sale_cost has no backlog. Give zero or more",
    )
    cv = problem.demand_cv
    require("demand_cv", ~((cv < 0) | (cv > 100)), "give a number from 0 to 100, or none")
    require(
        "demand_cv",
        np.isnan(cv) | (problem.period_variance >= problem.period_mean * (1 - 1e-9)),
        "that puts the variance below the mean, which no negative binomial has. Give at least "
        "1/sqrt(demand_rate), or leave it blank for Poisson",
    )
    idle = problem.demand_rate == 0
    require(
        "holding_cost",
        idle | (problem.holding_cost + problem.unit_cost > 0),
        "with no unit_cost either, endless stock would be free. Give a cost above 0",
    )
    delay_saves = (1 - problem.discount) * problem.periods_per_year * problem.unit_cost
    require(
        "backlog_cost",
        idle | lost | (problem.backlog_cost * problem.discount**problem.lead_time > delay_saves),
        "that is no more than a year's interest on unit_cost, so never ordering would be "
        "cheapest. Give a higher backlog_cost (it is per unit and year)",
    )
    if not (problem.demand_rate > 0).any():
        raise InputError("No item has any demand, so there is nothing to plan. Check demand_rate.")


def _check_profile(problem: Fields) -> None:
    profile = problem.demand_profile
    if profile is None:
        return
    if len(profile) > MAX_PROFILE_PERIODS or profile.size > MAX_PROFILE_ENTRIES:
        raise InputError(
            f"demand_profile has {len(profile):,} periods of {problem.num_items:,} items, past the "
            f"limits of {MAX_PROFILE_PERIODS:,} periods and {MAX_PROFILE_ENTRIES:,} factors. Use "
            "longer periods."
        )
    holds = (profile >= 0) & (profile * problem.period_mean <= MAX_PERIOD_DEMAND)
    if not holds.all():
        period, item = np.argwhere(~holds)[0]
        raise InputError(
            f"Item {problem.items[item]!r}: demand_profile is {profile[period, item]:g} in period "
            f"{period}; give a factor of zero or more that keeps the mean demand under "
            f"{MAX_PERIOD_DEMAND:g}."
        )
    if problem.history is not None and (profile != 1).any():
        raise InputError(
            "demand_profile scales a fitted demand, and history resamples real periods. Give "
            "demand_rate in place of history."
        )
    if not problem.average_mean.any():
        raise InputError("demand_profile leaves no demand in any period. Give a factor above 0.")


def _check_capacity(problem: Fields) -> None:
    if problem.capacity is None:
        return
    needed = float(problem.volume @ problem.average_mean)
    if not needed < problem.capacity < math.inf:
        raise InputError(
            f"capacity is {problem.capacity:g}, but mean demand takes a volume of {needed:g} a "
            "period and only one order a period is placed. Give a larger capacity, or none."
        )
    pack_volume = problem.volume * problem.pack_size * (problem.demand_rate > 0)
    index = int(np.argmax(pack_volume))
    if pack_volume[index] > problem.capacity:
        raise InputError(
            f"Item {problem.items[index]!r}: one pack takes a volume of {pack_volume[index]:g}, "
            f"more than the capacity of {problem.capacity:g}. Raise capacity or lower pack_size."
        )


def _check_minimums(problem: Fields) -> None:
    """Refuses terms that no order can meet together."""
    selling, least = problem.demand_rate > 0, problem.least_order
    capacity = math.inf if problem.capacity is None else problem.capacity
    for item in np.flatnonzero(selling):
        term = "min_quantity" if least[item] > problem.pack_size[item] else "pack_size"
        # A max_stock of zero is a way to say that an item is not to be stocked.
        if 0 < problem.max_stock[item] < least[item]:
            clash = f"its max_stock is {problem.max_stock[item]:g}. Raise max_stock"
        elif least[item] * problem.volume[item] > capacity * (1 + 1e-12):
            clash = f"that overfills the capacity of {capacity:g}. Raise capacity"
        else:
            continue
        raise InputError(
            f"Item {problem.items[item]!r}: its {term} makes the smallest order {least[item]:g} "
            f"units, and {clash} or lower {term}."
        )
    if not problem.min_order_value:
        return
    priced = selling & (problem.unit_cost > 0)
    price, volume = problem.unit_cost[priced], problem.volume[priced]
    pack = problem.pack_size[priced]
    units = np.floor(problem.max_stock[priced] / pack) * pack
    most, term = price @ units, "max_stock" if priced.any() else "unit_cost"
    if most >= problem.min_order_value and problem.capacity is not None:
        most, term = _richest_load(price * pack, volume * pack, units / pack, capacity), "capacity"
    if most < problem.min_order_value * (1 - 1e-12):
        raise InputError(
            f"min_order_value is {problem.min_order_value:g}, but with this {term} an order is "
            f"worth at most {most:g}. Raise {term} or lower min_order_value."
        )


def strained_minimum(problem: Fields) -> str | None:
    """A warning, if single orders can meet the minimum value but a run of them hardly can."""
    volume, value = (each @ problem.average_mean for each in (problem.volume, problem.unit_cost))
    if (
        problem.capacity is None
        or problem.min_order_value * volume <= 0.9 * problem.capacity * value
    ):
        return None
    return (
        f"min_order_value is {problem.min_order_value:g}, and a full truck of the items as they "
        f"sell is worth {problem.capacity * value / volume:.0f}. So orders will hold more of the "
        "dear items than sells, and too little of the cheap ones. Raise capacity or lower "
        "min_order_value."
    )


def _richest_load(value: np.ndarray, volume: np.ndarray, packs: np.ndarray, room: float) -> float:
    """A bound on the value that fits in `room`, of up to `packs` [d] of each item."""
    total = 0.0
    with np.errstate(divide="ignore"):
        packs = np.minimum(packs, np.floor(room * (1 + 1e-12) / volume))
    for item in np.argsort(volume / value):
        taken = min(packs[item], room / volume[item]) if volume[item] else packs[item]
        total += taken * value[item]
        room -= taken * volume[item] if volume[item] else 0.0
    return total
