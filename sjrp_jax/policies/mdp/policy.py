"""The exact solution as a policy: a table of orders."""

from typing import ClassVar

from jax import Array

from sjrp_jax.model.table import AnyArray
from sjrp_jax.policies.base import Policy, pytree
from sjrp_jax.policies.mdp.stock import lists_below
from sjrp_jax.simulation.arrays import library

MAX_DELAY = 6  # The longest lead time of an item that loses sales.


@pytree
class TablePolicy(Policy):
    """Looks the order up. Off its grid it takes the order of a point for which all terms hold.

    Attributes:
      lowest: [d] the position of the grid's first point.
      orders: [n₁, d] or [n₁, n₂, d] the order in each state, numbered as in `stock`. With a
        demand profile, its periods come first.
      stride: [d] a position below the grid is looked up a multiple of this higher.
      make_up: [d] 1 if the units skipped that way are added to the order, else 0.
      rounding: [d] a position up to this far above a point is looked up there. None means a
        half. It is 0 under a `max_stock`, so that a fraction of a unit cannot pass that.
      totals: [d] the running totals in each item's state, or None if states are positions.
      highest: [d] the position of the grid's last point; needed only with `totals`.
    """

    lowest: AnyArray
    orders: AnyArray
    stride: AnyArray
    make_up: AnyArray
    rounding: AnyArray | None = None
    totals: AnyArray | None = None
    highest: AnyArray | None = None

    runs_in_numpy: ClassVar[bool] = True

    def decide(
        self,
        position: Array,
        age: Array,
        period: Array | int = 0,
        arriving: Array | None = None,
    ) -> tuple[Array, Array]:
        xp = library(position)
        orders = xp.asarray(self.orders)
        if orders.ndim == len(self.lowest) + 1:
            orders = orders[None]
        offset = xp.ceil(position - self.lowest - (0.5 if self.rounding is None else self.rounding))
        skipped = -(xp.minimum(offset, 0) // self.stride) * self.stride
        if self.totals is None:
            state = xp.minimum(offset + skipped, xp.array(orders.shape[1:-1]) - 1)
        else:
            state = self._state(offset + skipped, arriving)
        season = xp.asarray(period).astype(xp.int32) % len(orders)
        quantities = orders[(season, *state.astype(xp.int32).T)] + self.make_up * skipped
        return (quantities > 0).any(-1), quantities

    def triggers(self, position: Array, age: Array) -> Array:
        return self.decide(position, age)[0]

    def _state(self, offset: Array, arriving: Array | None) -> Array:
        """The states [n, d] with positions `offset` [n, d] above the grid's first point."""
        assert self.totals is not None
        assert self.highest is not None
        xp = library(offset)
        state = xp.zeros(offset.shape, xp.int32)
        for length in range(1, MAX_DELAY + 1):
            later = 0 if arriving is None else xp.round(arriving[:, length:].sum(1))
            total = offset - xp.where(length < self.totals, later, 0)
            total = xp.clip(total, 0, self.highest - self.lowest).astype(xp.int32)
            state += lists_below(xp.where(length <= self.totals, total, 0), length)
        return state
