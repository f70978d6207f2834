"""How threshold rules that were stored in formats 1 and 2 meet a minimum value and a truck.

No tuner makes such rules any more; see `pricing`. They must still order exactly as they did.
"""

from typing import Any

import numpy as np
from jax import Array

from sjrp_jax.model.periodic import Model
from sjrp_jax.model.table import AnyArray
from sjrp_jax.policies import constraints
from sjrp_jax.policies.base import Number, Policy, pytree
from sjrp_jax.policies.shipping import Shipping
from sjrp_jax.simulation.arrays import library, repeat

_RUNGS = 127


@pytree
class StoredTerms(Policy):
    """The fields of `ThresholdPolicy` that only such rules have.

    Attributes:
      ladder: [J, d] how far below its level each item stops, at J rising prices of room.
      threshold_without_minimum: what `threshold` would be with no `min_order_value`.
      top_up_price: an order that must be topped up waits until the score is this much above the
        threshold for each period of demand in the top-up.
    """

    ladder: AnyArray | None = None
    threshold_without_minimum: Number | None = None
    top_up_price: Number | None = None

    def tops_up(self: Any, position: Array, cover: Array) -> Array:
        if self.top_up_price is None:
            return cover >= 0
        return self.scores(position).sum(0) > self.threshold + self.top_up_price * cover

    def load(self, shipping: Shipping, position: Array, wanted: Array) -> Array:
        if self.ladder is None:
            return shipping.scale_down(wanted)
        gap = library(position).subtract(self.order_up_to, position)
        return fill(shipping, self.ladder, gap, wanted)


def fill(shipping: Shipping, ladder: AnyArray, gap: Array, wanted: Array) -> Array:
    """Loads the packs that save the most for their volume.

    Row j of `ladder` [J, d] says how far below its level each item stops when a unit of
    volume must save the j-th lowest of J prices. Bisection finds the lowest price that fits.
    """
    xp = library(wanted)

    def order_at(rung: Array) -> Array:
        stop_short = xp.asarray(ladder)[xp.clip(rung, 0, len(ladder) - 1)]
        order = shipping.in_packs(gap - stop_short)
        if shipping.least_order is not None:
            order = xp.where(order > 0, xp.maximum(order, shipping.least_order), 0)
        order = xp.where((rung >= len(ladder))[:, None], 0, xp.minimum(order, wanted))
        return xp.where((rung < 0)[:, None] | (shipping.volume == 0), wanted, order)

    def halve(_: Any, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        too_full, fitting = bounds
        middle = (too_full + fitting) // 2
        fits = shipping.room(order_at(middle)) >= 0
        return xp.where(fits, too_full, middle), xp.where(fits, middle, fitting)

    bounds = xp.full(len(gap), -1), xp.full(len(gap), len(ladder))
    too_full, fitting = repeat(len(ladder).bit_length(), halve, bounds)
    return shipping.top_up(shipping.top_up(order_at(fitting), order_at(too_full)), wanted)


def loading_ladder(model: Model, shipping: Shipping, periods: int) -> np.ndarray:
    """A ladder [J, d] from the fall in φ over a cycle of `periods`."""
    problem, (atoms, levels) = model.problem, constraints.fixed_cycle(model, periods)
    top = levels - np.asarray(shipping.round_down)
    # Below the start of the cost table the saving is constant, or nearly so.
    depth = np.maximum(top - np.asarray(model.costs.grid.start), 0)
    short = np.round(np.linspace(0, 1, 2 * _RUNGS + 3)[:, None] * (depth + problem.pack_size))
    saving = constraints.pack_savings(model, atoms, top - short - 1)
    saving = np.maximum.accumulate(saving / np.maximum(problem.volume * problem.pack_size, 1e-30))
    offered = saving[:, (problem.volume > 0) & (problem.demand_rate > 0)]
    distinct = np.unique(np.append(offered, 0).astype(np.float32))
    prices = np.quantile(distinct, np.linspace(0, 1, _RUNGS), method="nearest") * (1 - 1e-6)
    short = np.vstack([short, np.full_like(depth, 1e15)])
    return np.take_along_axis(short, np.array([(saving < p).sum(axis=0) for p in prices]), axis=0)
