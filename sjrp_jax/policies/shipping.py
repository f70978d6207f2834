"""Making an order meet the supplier's terms: packs, minimums, stock ceilings and the truck."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sjrp_jax.model.table import AnyArray
from sjrp_jax.model.tariff import Tariff
from sjrp_jax.simulation.arrays import library, repeat

_HALVINGS = 13
_LOG_COVER = (-8.0, 24.0)  # The range of top-ups searched, as log₂ of `OrderMinimum.stretch`.
_KEPT_SHARES = (0.0, 0.3, 0.6, 0.8, 0.9, 1.0)  # Of a load, when dearer goods must replace some.


class OrderMinimum(NamedTuple):
    """The least value of an order, and how to reach it."""

    value: AnyArray | float  # []
    unit_cost: AnyArray  # [d]
    stretch: AnyArray  # [d] extra units that cost each item the same to hold, for their value
    tariff: Tariff | None = None  # If price breaks change the value.

    def shortfall(self, quantities: Array) -> Array:
        """The value [n] that `quantities` [n, d] lack; zero or less if they meet the minimum."""
        needed = self.value * (1 - 2 * library(quantities).finfo(quantities.dtype).eps)
        if self.tariff is not None:
            return needed - self.tariff.value(quantities)
        return needed - (quantities * self.unit_cost).sum(-1)

    def cover(self, quantities: Array) -> Array:
        """The periods [n] in which all items together sell the value of `quantities` [n, d]."""
        return (quantities * self.unit_cost).sum(-1) / (
            (self.stretch * self.unit_cost).sum() + 1e-30
        )


class Shipping(NamedTuple):
    """The limits on one order; None where there is none. Quantities below are [n, d], in units."""

    pack_size: AnyArray  # [d]
    round_down: AnyArray  # [d] a gap to the level of up to this many units is not worth a pack
    volume: AnyArray  # [d]
    capacity: AnyArray | float | None  # []
    least_order: AnyArray | None = None  # [d] in whole packs, of an item that is ordered
    max_stock: AnyArray | None = None  # [d]
    minimum: OrderMinimum | None = None
    tariff: Tariff | None = None  # If it has price breaks or freight.

    def in_packs(self, gap: Array) -> Array:
        """The cheapest whole packs for a `gap` to the levels."""
        xp = library(gap)
        packs = xp.ceil((gap - self.round_down - 0.5) / self.pack_size)
        return xp.maximum(packs, 0) * self.pack_size

    def within_bounds(self, quantities: Array, position: Array) -> Array:
        """Raises each item in the order to its least order, and keeps it under its ceiling."""
        xp = library(quantities)
        if self.least_order is not None:
            quantities = xp.where(quantities > 0, xp.maximum(quantities, self.least_order), 0)
        if self.max_stock is not None:
            quantities = self.drop_small(xp.minimum(quantities, self.headroom(position)))
        return quantities

    def headroom(self, position: Array) -> Array:
        """The whole packs that `max_stock` allows."""
        xp = library(position)
        ceiling = xp.inf if self.max_stock is None else self.max_stock
        return self.round_off(xp.clip(ceiling - position, 0, 1e15))

    def drop_small(self, quantities: Array) -> Array:
        """Leaves out the items that fall short of their least order."""
        if self.least_order is None:
            return quantities
        return library(quantities).where(quantities >= self.least_order, quantities, 0)

    def room(self, quantities: Array) -> Array:
        """The volume [n] left on the truck. Three units of 0.1 fit in 0.3, despite rounding."""
        assert self.capacity is not None
        allowed = self.capacity * (1 + 2 * library(quantities).finfo(quantities.dtype).eps)
        return allowed - (quantities * self.volume).sum(-1)

    def round_off(self, quantities: Array) -> Array:
        """The whole packs within `quantities`."""
        return whole_times(quantities, self.pack_size) * self.pack_size

    def top_up(self, quantities: Array, limit: Array) -> Array:
        """Adds packs toward `limit`, item by item, while they fit."""
        xp = library(quantities)
        pack_volume = xp.maximum(self.volume * self.pack_size, 1e-30)

        def add(_: Any, quantities: Array) -> Array:
            room = self.room(quantities)[:, None]
            packs = xp.minimum(
                whole_times(limit - quantities, self.pack_size), whole_times(room, pack_volume)
            )
            added = xp.maximum(packs, 0) * self.pack_size
            packs = whole_times(self.drop_small(quantities + added) - quantities, self.pack_size)
            taken = xp.cumsum(packs * pack_volume, axis=-1) - packs * pack_volume
            added = xp.clip(whole_times(room - taken, pack_volume), 0, packs) * self.pack_size
            return self.drop_small(quantities + added)

        return repeat(2, add, self.drop_small(quantities))

    def scale_down(self, wanted: Array) -> Array:
        """Shrinks every item's order by the same factor, then fills what rounding left."""
        assert self.capacity is not None
        xp = library(wanted)
        share = self.capacity / xp.maximum((wanted * self.volume).sum(-1, keepdims=True), 1e-30)
        scaled = xp.where(self.volume > 0, self.round_off(wanted * xp.minimum(share, 1)), wanted)
        return self.top_up(self.top_up(scaled, xp.minimum(scaled + self.pack_size, wanted)), wanted)

    def reach_minimum(
        self, order_for: Callable[[Array], Array], quantities: Array
    ) -> tuple[Array, Array]:
        """The smallest order that meets the minimum value, of those that `order_for` gives, and
        about how many periods of demand [n] it adds.

        `order_for(extra)` is the order if each item had `extra` [n, d] units less in stock.
        """
        minimum, xp = self.minimum, library(quantities)
        assert minimum is not None

        def order_at(cover: Array) -> Array:
            return order_for(2 ** cover[:, None] * minimum.stretch)

        def halve(_: Any, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bounds
            middle = (low + high) / 2
            enough = minimum.shortfall(order_at(middle)) <= 0
            return xp.where(enough, low, middle), xp.where(enough, middle, high)

        bounds = tuple(xp.full(len(quantities), end, quantities.dtype) for end in _LOG_COVER)
        bounds = repeat(_HALVINGS, halve, bounds)
        short, enough = map(order_at, bounds)
        # Alike items step up together. Take only as many of those steps as are needed.
        steps = (enough - short) * minimum.unit_cost
        needed = xp.cumsum(steps, axis=-1) - steps < minimum.shortfall(short)[:, None]
        fewer = xp.where(needed, enough, short)
        return xp.where((minimum.shortfall(fewer) <= 0)[:, None], fewer, enough), 2 ** bounds[1]

    def trade_up(self, quantities: Array, position: Array) -> Array:
        """Makes a truck's load meet the minimum value, by swapping in goods that are dearer for
        their volume. It keeps as much of the load as it can, and is empty if nothing works."""
        minimum, xp = self.minimum, library(quantities)
        assert minimum is not None
        headroom, pack = self.headroom(position), xp.asarray(self.pack_size)
        price, volume = xp.asarray(minimum.unit_cost), xp.maximum(self.volume, 1e-15)
        least = pack if self.least_order is None else xp.asarray(self.least_order)
        dearest = xp.argsort(-price / volume)
        item = xp.arange(len(pack))

        def add(rank: Any, order: Array) -> Array:
            one = dearest[rank]
            held, shortfall = order[..., one], minimum.shortfall(order)
            packs = xp.ceil(shortfall / xp.maximum(price[one] * pack[one], 1e-15))
            fitting = whole_times(self.room(order), volume[one] * pack[one]) * pack[one]
            most = xp.minimum(held + fitting, headroom[:, one])
            new = xp.minimum(xp.maximum(held + packs * pack[one], least[one]), most)
            helps = (shortfall > 0) & (new >= xp.maximum(least[one], held)) & (price[one] > 0)
            return xp.where(helps[..., None] & (item == one), new[..., None], order)

        shares = xp.asarray(_KEPT_SHARES, quantities.dtype)[:, None, None]
        best = xp.zeros_like(quantities)
        for order in repeat(len(pack), add, self.drop_small(self.round_off(shares * quantities))):
            legal = (minimum.shortfall(order) <= 0) & (self.room(order) >= 0)
            best = xp.where(legal[:, None], order, best)
        return best


def whole_times(amount: Array, unit: AnyArray) -> Array:
    """`amount // unit`, which calls a slow remainder for each number. Simulations avoid it."""
    xp = library(amount)
    if xp is not jnp and amount.dtype != jnp.float32:
        return amount // unit
    # XLA may turn `/` into a product with a rounded reciprocal, so the quotient is checked.
    nearest = xp.floor(amount / unit + 0.5)
    return xp.where(nearest * unit > amount, nearest - 1, nearest)
