"""The threshold rule itself, which is the same for every model, and the account of a decision."""

from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from sjrp_jax import devices
from sjrp_jax.model.table import AnyArray, Table
from sjrp_jax.policies.base import Number, pytree, whole_numbers
from sjrp_jax.policies.threshold.pricing import Pricing, best_order
from sjrp_jax.policies.threshold.stored import StoredTerms
from sjrp_jax.simulation.arrays import library, redo_rows

NEVER = -1e15  # The reorder point of an item that is not worth stocking.
ALWAYS = -1e30  # The threshold when an order costs nothing beyond its items.
CLOSED = 1e30  # The threshold in a period when the supplier takes no order.
COMPARED = ("without_minimum", "without_offers")  # The fields that hold other rules.


class Account(NamedTuple):
    """Why the rule orders or waits at positions [..., d]. The arrays are [..., d] unless marked."""

    reading: np.ndarray  # The position, or the projected stock of an item that loses sales.
    levels: np.ndarray  # [d]
    scores: np.ndarray  # Each item's part of the cost of waiting a period.
    threshold: float  # `ALWAYS` if there is no test to pass.
    wanted: np.ndarray  # In whole packs, before the other terms; zero if the rule waits.
    order: np.ndarray
    waits_for_minimum: np.ndarray  # [...] it would order now, but for `min_order_value`.
    top_up: np.ndarray  # The units that were added to reach `min_order_value`.


@pytree
class ThresholdPolicy(StoredTerms):
    """Orders when waiting a period would cost more than the threshold: Σ_i cost_i(x_i) > Λ.

    Attributes:
      cost: each item's cost of waiting one period at a reading. In the paper's model it is the
        period's cost (g), read at min(x_i, S_i).
      threshold: the cost of an average period, fixed costs included (Λ).
      reorder_point: [d] only items at or below it join an order (s). None in the paper's model,
        where all do. With it, `cost` already allows for stock above the levels.
      share: [d] the part of the gap to its level that an item orders. None for all of it.
      periods: the rules of all periods of a season or forecast, stacked on a first axis, or None
        if demand is steady. The other fields are those of period 0.
      pricing: the values of stock. Under a minimum value, a truck or offers they choose the
        quantities, and the reorder points and levels only say what each item would want alone.
      without_minimum: the rule that is tuned without `min_order_value`, to explain orders by.
      without_offers: likewise, with no price breaks and no freight.
      minimum_cost: this rule's cost a year less that one's, on the same demand, ± `minimum_stderr`.
      backlog_growth: if the rule does not keep up, the share of demand that no order covers.
      cost_ratio: if the rule costs far more than if its terms did not conflict, by what factor.
    """

    cost: Table
    threshold: Number
    reorder_point: AnyArray | None = None
    share: AnyArray | None = None
    periods: ThresholdPolicy | None = None
    pricing: Pricing | None = None
    without_minimum: ThresholdPolicy | None = None
    without_offers: ThresholdPolicy | None = None
    minimum_cost: Number | None = None
    minimum_stderr: Number | None = None
    backlog_growth: Number | None = None
    cost_ratio: Number | None = None

    runs_in_numpy: ClassVar[bool] = True

    @property
    def restarts(self) -> bool:  # type: ignore[override]
        return self.reorder_point is None and self.periods is None and self.projection is None

    @property
    def is_priced(self) -> bool:
        """Whether `pricing` chooses the quantities."""
        terms = self.shipping
        joint = () if terms is None else (terms.minimum, terms.capacity, terms.tariff)
        return self.pricing is not None and any(term is not None for term in joint)

    is_costly = is_priced  # A decision then takes far longer than the rest of a simulated period.

    def lean(self) -> Self:
        """Without values of stock that no decision reads."""
        others = {name: rule.lean() for name in COMPARED if (rule := getattr(self, name))}
        return self.replace(pricing=self.pricing if self.is_priced else None, **others)

    @property
    def num_periods(self) -> int:
        """The periods after which the rule repeats."""
        return 1 if self.periods is None else len(self.periods.order_up_to)

    def is_stocked(self, period: int = 0) -> np.ndarray:
        """Whether each item would be ordered at all if it ran out, [d]."""
        rule = self.at(period)
        if rule.reorder_point is None:
            return np.ones(len(rule.order_up_to), bool)
        return np.asarray(rule.reorder_point) > NEVER

    def at(self, period: Array | int) -> Self:
        if self.periods is None:
            return self
        index = period % self.num_periods
        if isinstance(index, Array):
            return jax.tree.map(lambda leaf: jax.numpy.asarray(leaf)[index], self.periods)
        return jax.tree.map(lambda leaf: leaf[index], self.periods)

    def shifted(self, offset: np.ndarray) -> Self:
        periods = self.periods and self.periods.shifted(np.tile(offset, (self.num_periods, 1)))
        return self.replace(offset=offset, periods=periods)

    def scores(self, reading: Any) -> Any:
        """Each item's cost of waiting, with items first: [n, d] -> [d, n]."""
        if self.reorder_point is None:  # Stock above a level does not count.
            reading = library(reading).minimum(reading, self.order_up_to)
        return self.cost.by_item(reading.T)

    def triggers(self, position: Array, age: Array) -> Array:
        return self.scores(position).sum(0) > self.threshold

    def wanted(self, position: Array) -> Array:
        xp = library(position)
        gap = xp.subtract(self.order_up_to, position)
        order = self.in_packs(gap if self.share is None else gap * self.share)
        if self.reorder_point is None:
            return order
        least = 1 if self.shipping is None else self.shipping.pack_size
        return xp.where(position <= self.reorder_point, xp.maximum(order, least), 0)

    def place(self, position: Array, seen: Array, age: Array) -> tuple[Array, Array]:
        pricing, shipping, xp = self.pricing, self.shipping, library(seen)
        if pricing is None or shipping is None or not self.is_priced:
            return super().place(position, seen, age)
        excess = self.scores(seen).sum(0) - self.threshold
        near = excess > -pricing.margin
        if shipping.capacity is not None:
            near |= shipping.room(self.wanted(seen)) < 0
        height, gap = seen - pricing.values.start, self.order_up_to - seen
        # An empty shelf of an item that loses sales gets no emptier.
        fall = xp.where(pricing.loses_sales > 0, xp.clip(seen, 0, pricing.pace), pricing.pace)

        def if_due(rows: Array) -> Array:
            own = None if pricing.surcharge is None else pricing.surcharge[rows]
            order, price = best_order(
                pricing._replace(surcharge=own), shipping, height[rows], gap[rows], position[rows]
            )
            relief = -(price * fall[rows]).sum(-1)  # What a period's wait would save on the terms.
            return xp.where((excess[rows] > relief)[:, None], order, 0)

        order = redo_rows(if_due, xp.zeros_like(seen), near)
        if (tariff := shipping.tariff) is not None and tariff.free_freight_from is not None:
            # To pay freight, the wait until it is free must cost more.
            lacking = tariff.free_freight_from - tariff.value(order)
            wait = xp.ceil(xp.clip(lacking / ((fall * tariff.unit_cost).sum(-1) + 1e-9), 1, 1e4))
            midway = seen - (wait[:, None] - 1) / 2 * fall
            midway = xp.where(pricing.loses_sales > 0, xp.maximum(midway, 0), midway)
            cost = wait * xp.maximum(self.scores(midway).sum(0) - self.threshold, 0)
            order = xp.where((tariff.surcharges(order).freight > cost)[:, None], 0, order)
        return (order > 0).any(-1), order

    def account(
        self, inventory: ArrayLike, period: int = 0, arriving: ArrayLike | None = None
    ) -> Account:
        """The steps that lead to `order`, for the same arguments. It compiles nothing."""
        position, due = self.checked_state(inventory, period, arriving)
        rule = devices.on_host(self.at(period))
        reading = rule.reading(position, due)
        scores = rule.scores(reading).T
        passes, needed = scores.sum(-1) > rule.threshold, rule.wanted(reading)
        order = rule.place(position, reading, scores[:, 0])[1]
        wanted = np.where((passes | order.any(-1))[:, None], needed, 0)
        waits, top_up = np.zeros_like(passes), np.zeros_like(order)
        if rule.shipping is not None and rule.shipping.minimum is not None:
            free, needed = rule.without_minimum, rule.shipping.within_bounds(needed, position)
            if free is None:  # A stored rule.
                free = rule.replace(threshold=rule.threshold_without_minimum or rule.threshold)
            else:
                needed = free.replace(threshold=ALWAYS).place(position, reading, scores[:, 0])[1]
            waits = (passes | free.triggers(reading, passes)) & needed.any(-1) & ~order.any(-1)
            is_short = not rule.is_priced or rule.shipping.minimum.shortfall(needed)[:, None] > 0
            top_up = np.maximum(order - needed, 0) * is_short
        shape = np.shape(inventory)
        return Account(
            reading.reshape(shape),
            rule.order_up_to,
            scores.reshape(shape),
            float(rule.threshold),
            wanted.reshape(shape).astype(np.int64),
            np.rint(order).reshape(shape).astype(np.int64),
            waits.reshape(shape[:-1]),
            np.rint(top_up).reshape(shape).astype(np.int64),
        )

    def parameters(self) -> dict[str, Any]:
        parameters = super().parameters() | {"threshold": float(self.threshold)}
        if self.reorder_point is not None:
            parameters["reorder_point"] = whole_numbers(np.floor(self.reorder_point))
        if self.periods is not None:
            parameters["periods"] = self.num_periods
        if self.minimum_cost is not None:
            parameters["minimum_cost"] = float(self.minimum_cost)
        return parameters


def by_period(rules: list[ThresholdPolicy]) -> ThresholdPolicy:
    """One policy that follows `rules` in turn, and then repeats them."""
    if len(rules) == 1:
        return rules[0]
    return from_stack(jax.tree.map(lambda *leaves: np.stack(leaves), *rules))


def from_stack(periods: ThresholdPolicy) -> ThresholdPolicy:
    """The policy of rules that are stacked on a first axis."""
    return jax.tree.map(lambda leaf: leaf[0], periods).replace(periods=periods)
