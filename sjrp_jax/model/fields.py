"""A problem's fields, and what follows from them. `problem.Problem` describes and checks them."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

OFFERS = ("price_breaks", "freight")
_LIMITS = ("pack_size", "capacity", "min_quantity", "max_stock", "min_order_value", *OFFERS)


@dataclasses.dataclass(frozen=True, eq=False, init=False)
class Fields:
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
    demand_profile: np.ndarray | None
    lost_sale_cost: np.ndarray
    item_fixed_cost: np.ndarray
    min_quantity: np.ndarray
    max_stock: np.ndarray
    min_order_value: float
    lead_time_sd: np.ndarray
    price_breaks: tuple[tuple[tuple[float, float], ...], ...]
    freight: float
    free_freight_from: float
    joint_cost: Callable[[Any], Any] | None
    demand_correlation: np.ndarray | None

    @property
    def num_items(self) -> int:
        return len(self.items)

    @property
    def discount(self) -> float:
        """The discount factor of one period (γ)."""
        return math.exp(-self.interest_rate / self.periods_per_year)

    @property
    def period_mean(self) -> np.ndarray:
        """Mean demand in a period, before any `demand_profile`, [d]."""
        return self.demand_rate / self.periods_per_year

    @property
    def period_variance(self) -> np.ndarray:
        """Variance of demand in a period, before any `demand_profile`, [d]."""
        if self.history is not None:
            return self.history.var(axis=0)
        spread = (self.demand_cv * self.demand_rate) ** 2
        return np.where(np.isnan(spread), self.demand_rate, spread) / self.periods_per_year

    @property
    def correlation(self) -> np.ndarray | None:
        """The `demand_correlation` as a matrix [d, d], or None if items are independent."""
        if self.demand_correlation is None:
            return None
        own = np.eye(self.num_items)
        matrix = np.where(own, 1, self.demand_correlation)
        return matrix if (matrix != own).any() else None

    @property
    def factors(self) -> np.ndarray:
        """The `demand_profile`, which for steady demand is one row of ones, [T, d]."""
        return np.ones((1, self.num_items)) if self.demand_profile is None else self.demand_profile

    @property
    def average_mean(self) -> np.ndarray:
        """Mean demand in a period, averaged over the `demand_profile`, [d]."""
        return self.period_mean * self.factors.mean(axis=0)

    @property
    def loses_sales(self) -> np.ndarray:
        """Whether an item's unmet demand is lost, and not backlogged, [d]."""
        return ~np.isnan(self.lost_sale_cost)

    @property
    def is_followed(self) -> np.ndarray:
        """Whether an item's costs depend on its stock on hand in a way that its position does not
        show, [d]: it loses sales, or its lead time is uncertain."""
        return self.loses_sales | (self.lead_time_sd > 0)

    @property
    def longest_lead_time(self) -> int:
        """The periods within which all but a few orders arrive."""
        return math.ceil((self.lead_time + 3 * self.lead_time_sd).max())

    @property
    def carrying_cost(self) -> np.ndarray:
        """What a unit in stock costs a year, with the interest on its price, [d]."""
        return self.holding_cost + self.interest_rate * self.unit_cost

    @property
    def is_projected(self) -> np.ndarray:
        """Whether an item loses sales and has a lead time, so that its position overstates the
        stock that an order will find, [d]."""
        return self.loses_sales & (self.lead_time > 0)

    @property
    def shortage_cost(self) -> np.ndarray:
        """`backlog_cost`, or the rate at which a period's backlog costs one lost sale, [d]."""
        lost = self.lost_sale_cost * self.periods_per_year
        return np.where(self.loses_sales, lost, self.backlog_cost)

    @property
    def least_order(self) -> np.ndarray:
        """The fewest units of an item that can be ordered: `min_quantity` in whole packs, [d]."""
        return np.maximum(np.ceil(self.min_quantity / self.pack_size), 1) * self.pack_size

    @property
    def features(self) -> tuple[str, ...]:
        """The fields, of those that a policy may be unable to handle, that this problem uses."""
        used = {
            "demand_profile": (self.factors != 1).any(),
            "lost_sale_cost": self.loses_sales.any(),
            "item_fixed_cost": self.item_fixed_cost.any(),
            "pack_size": (self.pack_size > 1).any(),
            "capacity": self.capacity is not None,
            "min_quantity": (self.least_order > self.pack_size).any(),
            "max_stock": np.isfinite(self.max_stock).any(),
            "min_order_value": self.min_order_value > 0,
            "lead_time_sd": self.lead_time_sd.any(),
            "price_breaks": any(len(breaks) > 1 for breaks in self.price_breaks),
            "freight": self.freight > 0 and self.free_freight_from > 0,
            "joint_cost": self.joint_cost is not None,
            "demand_correlation": self.correlation is not None,
        }
        return tuple(field for field, is_used in used.items() if is_used)

    @property
    def has_fractions(self) -> bool:
        """Whether the opening stock has parts of units, which no order or sale takes away."""
        return bool((self.initial_inventory % 1).any())

    @property
    def is_priced(self) -> bool:
        """Whether the best quantity of a line depends on the other lines, or on its price."""
        return bool({"min_order_value", "capacity", *OFFERS} & set(self.features))

    @property
    def is_constrained(self) -> bool:
        """Whether some term can make an order differ from the gap to its levels."""
        return any(field in _LIMITS for field in self.features)
