"""The problem statement, checked once at the door. Needs NumPy only."""

import collections
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sjrp_jax.errors import InputError

MAX_ITEMS = 20_000
MAX_LEAD_TIME = 1_000
MAX_PERIOD_DEMAND = 1e8
MAX_AMOUNT = 1e12
INTEREST_RANGE = (0.001, 5.0)
PERIODS_PER_YEAR = {"day": 365.0, "week": 52.0, "month": 12.0}


@dataclasses.dataclass(frozen=True, eq=False, init=False)
class Problem:
    """A stochastic joint replenishment problem with backlogging.

    Per-item fields take one number for all items or one for each, and are kept as read-only
    float64 arrays of shape [d]. Rates are per year.

    Attributes:
      demand_rate: mean units a year (μ).
      holding_cost: cost of a unit in stock for a year (h).
      backlog_cost: cost of a unit backlogged for a year (p).
      fixed_cost: cost of each non-empty order (c₀).
      unit_cost: price of a unit (c).
      demand_cv: coefficient of variation of annual demand, which is then negative binomial.
        NaN means Poisson.
      items: names; "1", "2", … by default.
      interest_rate: continuous annual rate (r).
      periods_per_year: how often an order can be placed.
      lead_time: whole periods from order to delivery (L).
      volume: the room a unit takes on the truck.
      pack_size: orders are multiples of this many units.
      capacity: the most volume in one order, or None.
      shelf_space: units that are held at `holding_cost`; infinite by default.
      overflow_cost: the holding rate of units beyond `shelf_space`.
      inventory_cost: replaces the linear costs (f). A JAX function from net stock [..., d] to
        each item's cost a year [..., d]. `holding_cost` and `backlog_cost` then only seed searches.
      initial_inventory: net stock at time zero, with nothing on order.
      history: whole units [periods, d]. If given, demand resamples its rows, and `demand_rate`
        is its mean.
      covariance: [d, d] annual covariance (Σ) for the Brownian model that the networks train on.
        By default it follows from the demand.
      name: a label for reports. No solver reads it.
    """

    demand_rate: np.ndarray
    holding_cost: np.ndarray
    backlog_cost: np.ndarray
    fixed_cost: float
    unit_cost: np.ndarray
    demand_cv: np.ndarray
    items: tuple[str, ...]
    interest_rate: float
    periods_per_year: float
    lead_time: np.ndarray
    volume: np.ndarray
    pack_size: np.ndarray
    capacity: float | None
    shelf_space: np.ndarray
    overflow_cost: np.ndarray
    inventory_cost: Callable[[Any], Any] | None
    initial_inventory: np.ndarray
    history: np.ndarray | None
    covariance: np.ndarray | None
    name: str

    def __init__(
        self,
        *,
        demand_rate: ArrayLike | None = None,
        holding_cost: ArrayLike,
        backlog_cost: ArrayLike,
        fixed_cost: float,
        unit_cost: ArrayLike = 0.0,
        demand_cv: ArrayLike | None = None,
        items: Sequence[str] | None = None,
        interest_rate: float = 0.05,
        periods_per_year: float = 52.0,
        lead_time: ArrayLike = 0,
        volume: ArrayLike = 1.0,
        pack_size: ArrayLike = 1,
        capacity: float | None = None,
        shelf_space: ArrayLike = math.inf,
        overflow_cost: ArrayLike | None = None,
        inventory_cost: Callable[[Any], Any] | None = None,
        initial_inventory: ArrayLike = 0.0,
        history: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        name: str = "problem",
    ) -> None:
        if history is not None:
            history = _array("history", history)
            _check_history(history)
            demand_rate, demand_cv = history.mean(axis=0) * periods_per_year, None
        if demand_rate is None:
            raise InputError("The problem has no demand: give demand_rate or history.")
        size = _array("demand_rate", demand_rate).size if items is None else len(items)
        if not 1 <= size <= MAX_ITEMS:
            raise InputError(f"The problem has {size:,} items; give between 1 and {MAX_ITEMS:,}.")
        per_item = {
            "demand_rate": demand_rate,
            "holding_cost": holding_cost,
            "backlog_cost": backlog_cost,
            "unit_cost": unit_cost,
            "demand_cv": math.nan if demand_cv is None else demand_cv,
            "lead_time": lead_time,
            "volume": volume,
            "pack_size": pack_size,
            "shelf_space": shelf_space,
            "overflow_cost": holding_cost if overflow_cost is None else overflow_cost,
            "initial_inventory": initial_inventory,
        }
        self.__dict__.update(
            {field: _per_item(field, value, size) for field, value in per_item.items()},
            items=tuple(map(str, range(1, size + 1) if items is None else items)),
            fixed_cost=float(fixed_cost),
            interest_rate=float(interest_rate),
            periods_per_year=float(periods_per_year),
            capacity=None if capacity is None else float(capacity),
            inventory_cost=inventory_cost,
            history=history,
            covariance=None if covariance is None else _array("covariance", covariance),
            name=name,
        )
        _check_scalars(self)
        _check_items(self)
        _check_capacity(self)
        if self.covariance is not None:
            check_covariance(self.covariance, size)

    def replace(self, **changes: Any) -> "Problem":
        """A checked copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    @property
    def num_items(self) -> int:
        return len(self.items)

    @property
    def discount(self) -> float:
        """The discount factor of one period (γ)."""
        return math.exp(-self.interest_rate / self.periods_per_year)

    @property
    def period_mean(self) -> np.ndarray:
        """Mean demand in a period, [d]."""
        return self.demand_rate / self.periods_per_year

    @property
    def period_variance(self) -> np.ndarray:
        """Variance of demand in a period, [d]."""
        if self.history is not None:
            return self.history.var(axis=0)
        spread = (self.demand_cv * self.demand_rate) ** 2
        return np.where(np.isnan(spread), self.demand_rate, spread) / self.periods_per_year

    @property
    def is_constrained(self) -> bool:
        """Whether a capacity or packs can keep an order from reaching its levels exactly."""
        return self.capacity is not None or bool((self.pack_size > 1).any())


def check_covariance(covariance: np.ndarray, size: int) -> None:
    """Raises InputError unless `covariance` is a [size, size] covariance matrix."""
    if covariance.shape != (size, size) or not np.isfinite(covariance).all():
        raise InputError(f"covariance must be a {size} by {size} matrix of finite numbers.")
    if not np.allclose(covariance, covariance.T):
        raise InputError("covariance is not symmetric: make entry (i, j) equal entry (j, i).")
    eigenvalues = np.linalg.eigvalsh(covariance)
    if eigenvalues[0] < -1e-9 * abs(eigenvalues[-1]):
        raise InputError(
            f"covariance is not positive semi-definite (it has the eigenvalue "
            f"{eigenvalues[0]:.4g}). Shrink the entries off the diagonal."
        )


def _array(field: str, value: ArrayLike) -> np.ndarray:
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{field} must hold numbers only, in rows of equal length.") from None
    array.flags.writeable = False
    return array


def _per_item(field: str, value: ArrayLike, size: int) -> np.ndarray:
    array = _array(field, value)
    if array.shape not in ((), (size,)):
        raise InputError(f"{field} has {array.size} values for {size} items; give 1 or {size}.")
    return _array(field, np.broadcast_to(array, (size,)))


def _is_whole(values: np.ndarray) -> np.ndarray:
    return values == np.round(values)


def _check_history(history: np.ndarray) -> None:
    if history.ndim != 2 or not history.size:
        raise InputError("history must have one row a period and one column an item.")
    if not (np.isfinite(history) & (history >= 0) & _is_whole(history)).all():
        raise InputError("history must hold whole numbers of zero or more; round it first.")


def _check_scalars(problem: Problem) -> None:
    for field, low, high in (
        ("fixed_cost", 0.0, MAX_AMOUNT),
        ("interest_rate", *INTEREST_RANGE),
        ("periods_per_year", 1.0, 366.0),
    ):
        value = getattr(problem, field)
        if not low <= value <= high:
            raise InputError(f"{field} is {value:g}; give a number from {low:g} to {high:g}.")
    name, count = collections.Counter(problem.items).most_common(1)[0]
    if count > 1:
        raise InputError(f"Item {name!r} appears {count} times; give each item its own name.")


def _check_items(problem: Problem) -> None:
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
    for field in ("holding_cost", "backlog_cost", "unit_cost", "volume", "overflow_cost"):
        within(field, 0, MAX_AMOUNT)
    within("lead_time", 0, MAX_LEAD_TIME, whole=True)
    within("pack_size", 1, MAX_PERIOD_DEMAND, whole=True)
    within("initial_inventory", -MAX_AMOUNT, MAX_AMOUNT)
    within("shelf_space", 0, math.inf)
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
        idle | (problem.backlog_cost * problem.discount**problem.lead_time > delay_saves),
        "that is no more than a year's interest on unit_cost, so never ordering would be "
        "cheapest. Give a higher backlog_cost (it is per unit and year)",
    )
    if idle.all():
        raise InputError("No item has any demand, so there is nothing to plan. Check demand_rate.")


def _check_capacity(problem: Problem) -> None:
    if problem.capacity is None:
        return
    needed = float(problem.volume @ problem.period_mean)
    if not needed < problem.capacity < math.inf:
        raise InputError(
            f"capacity is {problem.capacity:g}, but mean demand takes a volume of {needed:g} a "
            "period and only one order a period is placed. Give a finite capacity above that."
        )
    pack_volume = problem.volume * problem.pack_size * (problem.demand_rate > 0)
    index = int(np.argmax(pack_volume))
    if pack_volume[index] > problem.capacity:
        raise InputError(
            f"Item {problem.items[index]!r}: one pack takes a volume of {pack_volume[index]:g}, "
            f"more than the capacity of {problem.capacity:g}. Raise capacity or lower pack_size."
        )
