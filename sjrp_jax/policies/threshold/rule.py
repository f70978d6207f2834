"""The threshold rule itself, which is the same for every model, and the account of a decision."""

from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from sjrp_jax.model.table import AnyArray, Table
from sjrp_jax.policies.base import Number, Policy, pytree, whole_numbers
from sjrp_jax.policies.shipping import Shipping
from sjrp_jax.simulation import devices
from sjrp_jax.simulation.arrays import library

NEVER = -1e15  # The reorder point of an item that is not worth stocking.
ALWAYS = -1e30  # The threshold when an order costs nothing beyond its items.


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
class ThresholdPolicy(Policy):
    """Orders when waiting a period would cost more than the threshold: Σ_i cost_i(x_i) > Λ.

    Attributes:
      cost: each item's cost of waiting one period at a reading. In the paper's model it is the
        period's cost (g), read at min(x_i, S_i).
      threshold: the cost of an average period, fixed costs included (Λ).
      ladder: [J, d] how far below its level each item stops, at J rising prices of room on a
        full truck; see `Shipping.fill`.
      reorder_point: [d] only items at or below it join an order (s). None in the paper's model,
        where all do. With it, `cost` already allows for stock above the levels.
      share: [d] the part of the gap to its level that an item orders. None for all of it.
      periods: the rules of all periods of a season or forecast, stacked on a first axis, or None
        if demand is steady. The other fields are those of period 0.
      threshold_without_minimum: what `threshold` would be with no `min_order_value`.
      top_up_price: an order that must be topped up to `min_order_value` waits until the score is
        this much above the threshold for each period of demand in the top-up.
      minimum_cost: what `min_order_value` costs a year, if that is known.
    """

    cost: Table
    threshold: Number
    ladder: AnyArray | None = None
    reorder_point: AnyArray | None = None
    share: AnyArray | None = None
    periods: "ThresholdPolicy | None" = None
    threshold_without_minimum: Number | None = None
    top_up_price: Number | None = None
    minimum_cost: Number | None = None

    runs_in_numpy: ClassVar[bool] = True

    @property
    def restarts(self) -> bool:  # type: ignore[override]
        return self.reorder_point is None and self.periods is None and self.projection is None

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

    def scores(self, reading: Any) -> Any:
        """Each item's cost of waiting, with items first: [n, d] -> [d, n]."""
        xp = library(reading)
        if self.reorder_point is None:  # Stock above a level does not count.
            reading = xp.minimum(reading, self.order_up_to)
        return self.cost.exact(reading).T if xp is np else self.cost.by_item(reading.T)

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

    def tops_up(self, position: Array, cover: Array) -> Array:
        if self.top_up_price is None:
            return super().tops_up(position, cover)
        return self.scores(position).sum(0) > self.threshold + self.top_up_price * cover

    def load(self, shipping: Shipping, position: Array, wanted: Array) -> Array:
        if self.ladder is None:
            return shipping.scale_down(wanted)
        gap = library(position).subtract(self.order_up_to, position)
        return shipping.fill(self.ladder, gap, wanted)

    def account(
        self, inventory: ArrayLike, period: int = 0, arriving: ArrayLike | None = None
    ) -> Account:
        """The steps that lead to `order`, for the same arguments. It compiles nothing."""
        position, due = self.checked_state(inventory, period, arriving)
        rule = devices.widened(self.at(period))
        reading = rule.reading(position, due)
        scores = rule.scores(reading).T
        passes, needed = scores.sum(-1) > rule.threshold, rule.wanted(reading)
        wanted = np.where(passes[:, None], needed, 0)
        order = rule.ship(position, reading, wanted)
        waits, top_up = np.zeros_like(passes), np.zeros_like(order)
        if rule.shipping is not None and rule.shipping.minimum is not None:
            needed = rule.shipping.within_bounds(needed, position)
            urgent = passes
            if rule.threshold_without_minimum is not None:
                urgent = passes | (scores.sum(-1) > rule.threshold_without_minimum)
            waits = urgent & needed.any(-1) & ~order.any(-1)
            top_up = np.maximum(order - needed, 0)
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
