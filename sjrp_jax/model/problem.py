"""The problem statement, checked once at the door. Needs NumPy only."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sjrp_jax.errors import InputError
from sjrp_jax.model import checks
from sjrp_jax.model.checks import (
    INTEREST_RANGE,
    MAX_AMOUNT,
    MAX_ITEMS,
    MAX_LEAD_TIME,
    MAX_PERIOD_DEMAND,
    check_covariance,
)
from sjrp_jax.model.fields import Fields

__all__ = [
    "INTEREST_RANGE",
    "MAX_AMOUNT",
    "MAX_ITEMS",
    "MAX_LEAD_TIME",
    "MAX_PERIOD_DEMAND",
    "PERIODS_PER_YEAR",
    "Problem",
    "check_covariance",
]

_NEUTRAL = {
    "lost_sale_cost": None,
    "item_fixed_cost": 0,
    "min_quantity": 0,
    "max_stock": math.inf,
    "lead_time_sd": 0,
    "price_breaks": None,
    "freight": 0,
    "joint_cost": None,
    "demand_correlation": None,
}
_NONE_OF = _NEUTRAL | {"pack_size": 1, "capacity": None, "min_order_value": 0}
PERIODS_PER_YEAR = {"day": 365.0, "week": 52.0, "month": 12.0}


@dataclasses.dataclass(frozen=True, eq=False, init=False)
class Problem(Fields):
    """A stochastic joint replenishment problem.

    Per-item fields take one number for all items or one for each, and are kept as read-only
    float64 arrays of shape [d]. Rates are per year.

    Attributes:
      demand_rate: mean units a year (μ).
      holding_cost: cost of a unit in stock for a year (h).
      backlog_cost: cost of a unit backlogged for a year (p). Zero for an item that loses sales.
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
        each item's cost a year [..., d], which depends on that item's stock alone. `holding_cost`
        and `backlog_cost` then only seed searches.
      initial_inventory: net stock at time zero, with nothing on order.
      history: whole units [periods, d]. If given, demand resamples its rows, and `demand_rate`
        is its mean.
      covariance: [d, d] annual covariance (Σ) for the Brownian model that the networks train on.
        By default it follows from the demand. It does not change the demand itself.
      name: a label for reports. No solver reads it.
      demand_profile: [T, d] or [T] factors on each period's mean and variance, from period 0 and
        repeating. None for steady demand.
      lost_sale_cost: the margin and goodwill lost with one unit, for an item whose customers do
        not wait. NaN for an item with backlogs. Each item has this or `backlog_cost`.
      item_fixed_cost: paid for each item in an order, on top of `fixed_cost`.
      min_quantity: the least of an item in an order that has any.
      max_stock: the highest position that an order may bring an item to; infinite by default.
      min_order_value: the least that the goods of an order may cost, if it is not empty.
      lead_time_sd: the standard deviation of the lead time, in periods. One lead time is drawn
        for each order, as a gamma rounded to whole periods, and no order overtakes another.
      price_breaks: each item's (least quantity, price) pairs, in a list or by item name. A price
        holds for all units of the line. The first holds below every break, and is the `unit_cost`.
      freight: paid for an order whose goods cost less than `free_freight_from`.
      joint_cost: a JAX function from net stock [..., d] to a cost a year [...], on top of the
        items' own. Like them it is charged on the stock at the end of a period.
      demand_correlation: one number or [d, d], of a Gaussian copula over each item's own demand.
    """

    def __init__(
        self,
        *,
        demand_rate: ArrayLike | None = None,
        holding_cost: ArrayLike,
        backlog_cost: ArrayLike | None = None,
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
        demand_profile: ArrayLike | None = None,
        lost_sale_cost: ArrayLike | None = None,
        item_fixed_cost: ArrayLike = 0.0,
        min_quantity: ArrayLike = 0,
        max_stock: ArrayLike = math.inf,
        min_order_value: float | None = 0.0,
        lead_time_sd: ArrayLike = 0.0,
        price_breaks: Sequence[Any] | Mapping[str, Any] | None = None,
        freight: float | None = 0.0,
        free_freight_from: float | None = math.inf,
        joint_cost: Callable[[Any], Any] | None = None,
        demand_correlation: ArrayLike | None = None,
    ) -> None:
        if history is not None:
            history = _array("history", history)
            checks.check_history(history)
            demand_rate, demand_cv = history.mean(axis=0) * periods_per_year, None
        if demand_rate is None:
            raise InputError("The problem has no demand: give demand_rate or history.")
        size = _array("demand_rate", demand_rate).size if items is None else len(items)
        if not 1 <= size <= MAX_ITEMS:
            raise InputError(f"The problem has {size:,} items; give between 1 and {MAX_ITEMS:,}.")
        names = tuple(map(str, range(1, size + 1) if items is None else items))
        breaks, prices = _breaks(price_breaks, names), _per_item("unit_cost", unit_cost, size)
        lost = _per_item("lost_sale_cost", lost_sale_cost, size)
        backlog = _per_item("backlog_cost", backlog_cost, size)
        per_item = {
            "demand_rate": demand_rate,
            "holding_cost": holding_cost,
            "backlog_cost": np.where(np.isnan(backlog) & ~np.isnan(lost), 0.0, backlog),
            "unit_cost": [own[0][1] if own else c for own, c in zip(breaks, prices, strict=True)],
            "demand_cv": demand_cv,
            "lead_time": lead_time,
            "volume": volume,
            "pack_size": pack_size,
            "shelf_space": shelf_space,
            "overflow_cost": holding_cost if overflow_cost is None else overflow_cost,
            "initial_inventory": initial_inventory,
            "lost_sale_cost": lost,
            "item_fixed_cost": item_fixed_cost,
            "min_quantity": min_quantity,
            "max_stock": max_stock,
            "lead_time_sd": lead_time_sd,
        }
        self.__dict__.update(
            {field: _per_item(field, value, size) for field, value in per_item.items()},
            items=names,
            fixed_cost=float(fixed_cost),
            interest_rate=float(interest_rate),
            periods_per_year=float(periods_per_year),
            capacity=None if capacity is None else float(capacity),
            inventory_cost=inventory_cost,
            history=history,
            covariance=_optional("covariance", covariance),
            name=name,
            demand_profile=None if demand_profile is None else _profile(demand_profile, size),
            min_order_value=float(min_order_value or 0),
            price_breaks=breaks,
            freight=float(freight or 0),
            free_freight_from=math.inf if free_freight_from is None else float(free_freight_from),
            joint_cost=joint_cost,
            demand_correlation=_optional("demand_correlation", demand_correlation),
        )
        checks.check_problem(self)

    def replace(self, **changes: Any) -> Problem:
        """A checked copy with some fields changed.

        Giving an item a `lost_sale_cost` drops its `backlog_cost`, and the other way round.
        """
        given = changes.keys() & {"lost_sale_cost", "backlog_cost"}
        if "items" in changes:  # A term that no item has need not be given again.
            changes = {f: v for f, v in _NEUTRAL.items() if f not in self.features} | changes
        elif given == {"lost_sale_cost"}:
            lost = _per_item("lost_sale_cost", changes["lost_sale_cost"], self.num_items)
            changes["backlog_cost"] = np.where(np.isnan(lost), self.backlog_cost, 0.0)
        elif given == {"backlog_cost"}:
            backlog = _per_item("backlog_cost", changes["backlog_cost"], self.num_items)
            changes["lost_sale_cost"] = np.where(backlog > 0, np.nan, self.lost_sale_cost)
        return dataclasses.replace(self, **changes)

    def without(self, *features: str) -> Problem:
        """The problem with some of its `features` taken away."""
        changes = {name: _NONE_OF[name] for name in features if name in self.features}
        return dataclasses.replace(self, **changes) if changes else self  # type: ignore[arg-type]


def _array(field: str, value: ArrayLike) -> np.ndarray:
    try:
        array = np.array(value, dtype=np.float64)
    except TypeError, ValueError:
        raise InputError(f"{field} must hold numbers only, in rows of equal length.") from None
    array.flags.writeable = False
    return array


def _optional(field: str, value: ArrayLike | None) -> np.ndarray | None:
    return None if value is None else _array(field, value)


def _breaks(given: Any, items: Sequence[str]) -> tuple[tuple[tuple[float, float], ...], ...]:
    """Each item's breaks, by rising quantity."""
    if given is None:
        return ((),) * len(items)
    if isinstance(given, Mapping):
        if unknown := given.keys() - set(items):
            raise InputError(f"price_breaks names {unknown.pop()!r}, which is not one of items.")
        given = [given.get(item) for item in items]
    try:
        rows = zip(items, given, strict=True)
        pairs = (() if own is None else own for _, own in rows)
        return tuple(tuple(sorted((float(q), float(price)) for q, price in own)) for own in pairs)
    except TypeError, ValueError:
        raise InputError(
            f"price_breaks must have a list of (least quantity, price) pairs for each of the "
            f"{len(items)} items, such as [[(1, 10), (250, 9)], []], or such lists by item name."
        ) from None


def _per_item(field: str, value: ArrayLike | None, size: int) -> np.ndarray:
    array = _array(field, math.nan if value is None else value)
    if array.shape not in ((), (size,)):
        raise InputError(f"{field} has {array.size} values for {size} items; give 1 or {size}.")
    return _array(field, np.broadcast_to(array, (size,)))


def _profile(value: ArrayLike, size: int) -> np.ndarray:
    array = _array("demand_profile", value)
    rows = array[:, None] if array.ndim == 1 else array
    if rows.ndim != 2 or not len(rows) or rows.shape[1] not in (1, size):
        raise InputError(
            f"demand_profile has shape {array.shape}; give one row a period, with a factor for "
            f"each of the {size} items or one for all."
        )
    return np.broadcast_to(rows, (len(rows), size))
