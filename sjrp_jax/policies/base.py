"""What every policy has: levels, a way to ship an order, and `order`."""

import dataclasses
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from sjrp_jax import devices
from sjrp_jax.errors import InputError
from sjrp_jax.model.table import AnyArray
from sjrp_jax.policies.projection import Projection
from sjrp_jax.policies.shipping import Shipping
from sjrp_jax.pytrees import Number as Number
from sjrp_jax.pytrees import pytree as pytree
from sjrp_jax.simulation.arrays import library, redo_rows
from sjrp_jax.simulation.tally import NEVER_ORDERED, assert_shape


@pytree
class Policy:
    """An ordering rule on the inventory position (on hand + on order − backlog).

    Attributes:
      order_up_to: [d] the levels (S).
      shipping: the supplier's terms, or None if any whole order can be placed.
      projection: if given, items that lose sales are read by their projected stock instead.
      offset: [d] the rule reads each position less this. Stock that starts on a fraction of a unit
        keeps it for ever, so each level is then that much above or below a whole number.
    """

    order_up_to: AnyArray
    shipping: Shipping | None = None
    projection: Projection | None = None
    offset: AnyArray | None = None

    # Whether every unconstrained order brings all items to `order_up_to`, which allows a quicker
    # estimate of the cost. It is not inherited: a subclass that can vouch for it says so.
    restarts: ClassVar[bool] = False
    # Whether `decide` also runs on NumPy arrays, so that `order` has nothing to compile.
    runs_in_numpy: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "restarts" not in vars(cls):
            cls.restarts = False

    def at(self, period: Array | int) -> Self:
        """The rule in force in a period of the season or forecast, counted from 0."""
        return self

    def reading(self, position: Array, arriving: Array | None = None) -> Array:
        """What `triggers`, `wanted` and `load` see of each item (x), [n, d]."""
        position = position if self.offset is None else position - self.offset
        return position if self.projection is None else self.projection.stock(position, arriving)

    def shifted(self, offset: np.ndarray) -> Self:
        return self.replace(offset=offset)

    def triggers(self, position: Array, age: Array) -> Array:
        """Whether to order at positions [n, d], `age` [n] periods after the last order."""
        raise TypeError(f"{type(self).__name__} has no ordering test; use one of its subclasses.")

    def wanted(self, position: Array) -> Array:
        """The order [n, d] in whole packs, before the other terms."""
        return self.in_packs(library(position).subtract(self.order_up_to, position))

    def in_packs(self, gap: Array) -> Array:
        """The whole packs, or whole units, that close a `gap` [n, d]."""
        if self.shipping is None:
            xp = library(gap)
            return xp.maximum(xp.ceil(gap - 0.5), 0)
        return self.shipping.in_packs(gap)

    def tops_up(self, position: Array, cover: Array) -> Array:
        """Whether an order below the minimum value gains `cover` [n] periods of demand to meet
        it, [n]. If not, it waits."""
        return cover >= 0

    def load(self, shipping: Shipping, position: Array, wanted: Array) -> Array:
        """What goes on the truck when `wanted` [n, d] does not fit."""
        return shipping.scale_down(wanted)

    def decide(
        self, position: Array, age: Array, period: Array | int = 0, arriving: Array | None = None
    ) -> tuple[Array, Array]:
        """Whether to order [n], and the quantities [n, d]. Pure, so it can be compiled.

        `arriving` [n, L, d] is the part of `position` [n, d] that is due in 0, …, L − 1 periods.
        """
        if not self.runs_in_numpy:
            position = jnp.asarray(position)
        rule = self.at(period)
        if library(position) is jnp:  # `order` has checked what it gives in NumPy.
            assert_shape(position, (None, len(self.order_up_to)))
            if arriving is not None:
                assert_shape(arriving, (len(position), None, len(self.order_up_to)))
        return rule.place(position, rule.reading(position, arriving), age)

    def place(self, position: Array, seen: Array, age: Array) -> tuple[Array, Array]:
        """`decide`, for the rule of one period and its reading `seen` [n, d]."""
        due = self.triggers(seen, age)
        wanted = library(position).where(due[:, None], self.wanted(seen), 0)
        return due, self.ship(position, seen, wanted)

    def ship(self, position: Array, seen: Array, wanted: Array) -> Array:
        """The order that meets every term, for one `wanted` at the reading `seen`; all [n, d]."""
        shipping = self.shipping
        if shipping is None:
            return wanted
        xp, minimum = library(wanted), shipping.minimum
        position, seen = xp.asarray(position), xp.asarray(seen)
        order = bounded = shipping.within_bounds(wanted, position)

        def topped_up(rows: Array) -> Array:
            def order_for(extra: Array) -> Array:
                return shipping.within_bounds(self.wanted(seen[rows] - extra), position[rows])

            larger, cover = shipping.reach_minimum(order_for, bounded[rows])
            return xp.where(self.tops_up(seen[rows], cover)[:, None], larger, 0)

        def too_small(order: Array) -> Array:
            assert minimum is not None
            return (order > 0).any(-1) & (minimum.shortfall(order) > 0)

        if minimum is not None:
            order = redo_rows(topped_up, order, too_small(order))
        if shipping.capacity is not None:
            full = order
            order = redo_rows(
                lambda rows: shipping.drop_small(self.load(shipping, seen[rows], full[rows])),
                full,
                shipping.room(full) < 0,
            )
        if minimum is None:
            return order
        if shipping.capacity is None:
            return xp.where(too_small(order)[:, None], 0, order)
        cheap = order

        def traded_up(rows: Array) -> Array:
            # Dearer goods that are already above their level are a top-up that is still unsold.
            dearer = shipping.trade_up(cheap[rows], position[rows])
            unsold = xp.maximum(seen[rows] - self.order_up_to, 0) * (dearer > cheap[rows])
            return xp.where(self.tops_up(seen[rows], minimum.cover(unsold))[:, None], dearer, 0)

        return redo_rows(traded_up, cheap, too_small(cheap))

    def order(
        self,
        inventory: ArrayLike,
        periods_since_order: ArrayLike | None = None,
        period: int = 0,
        arriving: ArrayLike | None = None,
    ) -> Any:
        """The order to place now: positions [..., d] -> whole units [..., d].

        Args:
          periods_since_order: for rules with a calendar. Without it a review is taken to be due.
          period: of the season or forecast, from 0.
          arriving: [..., L, d] the part of the position that is due in 0, 1, …, L − 1 periods.
            It matters for items that lose sales. Without it, all is taken to be on hand.
        """
        position, due = self.checked_state(inventory, period, arriving)
        age = NEVER_ORDERED if periods_since_order is None else periods_since_order
        shape = np.shape(inventory)
        ages = np.broadcast_to(np.asarray(age, np.float64), shape[:-1]).ravel()
        if not position.size:
            return np.zeros(shape, np.int64)
        # A subclass may define `decide` with two arguments, and is then given no more.
        state = (position, ages) if due is None and not period else (position, ages, period, due)
        with devices.in_float64():  # Keeps large orders whole and the capacity exact.
            rule = devices.on_host(self.at(period))
            _, quantities = rule.decide(*state) if self.runs_in_numpy else _decide(rule, *state)
        return np.rint(np.asarray(quantities)).astype(np.int64).reshape(shape)

    def checked_state(
        self, inventory: ArrayLike, period: int, arriving: ArrayLike | None
    ) -> tuple[Any, Any]:
        """The arguments of `order` as a batch: positions [n, d], and arrivals [n, L, d] or None."""
        position = np.asarray(inventory, np.float64)
        num_items = len(self.order_up_to)
        if position.shape[-1:] != (num_items,) or not np.isfinite(position).all():
            raise InputError(
                f"inventory has shape {position.shape}; give finite numbers with one for each of "
                f"the {num_items} items on the last axis."
            )
        if not isinstance(period, int | np.integer) or period < 0:
            raise InputError(f"period is {period!r}; give a whole number, counting from 0.")
        flat = position.reshape(-1, num_items)
        if arriving is None:
            return flat, None
        due = np.asarray(arriving, np.float64)
        if (
            due.ndim < 2
            or due.shape[-1] != num_items
            or due.shape[:-2] not in ((), position.shape[:-1])
            or not (np.isfinite(due) & (due >= 0)).all()
        ):
            raise InputError(
                f"arriving has shape {due.shape}; give units, zero or more, as [..., periods, "
                f"{num_items}], with the leading axes of inventory."
            )
        due = np.broadcast_to(due, (*position.shape[:-1], *due.shape[-2:]))
        return flat, due.reshape(len(flat), *due.shape[-2:])

    def parameters(self) -> dict[str, Any]:
        """The tuned values, for results and reports."""
        return {"order_up_to": whole_numbers(self.order_up_to)}

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)


def whole_numbers(values: AnyArray) -> list[int]:
    return np.rint(np.asarray(values)).astype(np.int64).tolist()


@jax.jit
def _decide(policy: Policy, *state: Any) -> tuple[Array, Array]:
    return policy.decide(*state)
