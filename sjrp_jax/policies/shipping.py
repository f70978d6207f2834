"""Rounding an order to packs and fitting it on the truck."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sjrp_jax.model.table import AnyArray


class Shipping(NamedTuple):
    """The limits on one order. Quantities below are [n, d], in units."""

    pack_size: AnyArray  # [d]
    round_down: AnyArray  # [d] a gap to the level of up to this many units is not worth a pack
    volume: AnyArray  # [d]
    capacity: AnyArray | float | None  # []

    def in_packs(self, gap: Array) -> Array:
        """The cheapest whole packs for a `gap` to the levels."""
        packs = jnp.ceil((gap - self.round_down - 0.5) / self.pack_size)
        return jnp.maximum(packs, 0) * self.pack_size

    def room(self, quantities: Array) -> Array:
        """The volume [n] left on the truck. Three units of 0.1 fit in 0.3, despite rounding."""
        assert self.capacity is not None
        allowed = self.capacity * (1 + 2 * jnp.finfo(quantities.dtype).eps)
        return allowed - (quantities * self.volume).sum(-1)

    def round_off(self, quantities: Array) -> Array:
        """The whole packs within `quantities`."""
        # XLA may turn `/` into a product with a rounded reciprocal; `//` is exact.
        return quantities // self.pack_size * self.pack_size

    def top_up(self, quantities: Array, limit: Array) -> Array:
        """Adds packs toward `limit`, item by item, while they fit."""
        pack_volume = jnp.maximum(self.volume * self.pack_size, 1e-30)

        def add(_: Array, quantities: Array) -> Array:
            room = self.room(quantities)[:, None]
            packs = jnp.minimum((limit - quantities) // self.pack_size, room // pack_volume)
            packs = jnp.maximum(packs, 0)
            taken = jnp.cumsum(packs * pack_volume, axis=-1) - packs * pack_volume
            return quantities + jnp.clip((room - taken) // pack_volume, 0, packs) * self.pack_size

        return jax.lax.fori_loop(0, 2, add, quantities)

    def scale_down(self, wanted: Array) -> Array:
        """Shrinks every item's order by the same factor, then fills what rounding left."""
        assert self.capacity is not None
        share = self.capacity / jnp.maximum((wanted * self.volume).sum(-1, keepdims=True), 1e-30)
        scaled = jnp.where(self.volume > 0, self.round_off(wanted * jnp.minimum(share, 1)), wanted)
        return self.top_up(
            self.top_up(scaled, jnp.minimum(scaled + self.pack_size, wanted)), wanted
        )

    def fill(self, ladder: AnyArray, gap: Array, wanted: Array) -> Array:
        """Loads the packs that save the most for their volume.

        Row j of `ladder` [J, d] says how far below its level each item stops when a unit of
        volume must save the j-th lowest of J prices. Bisection finds the lowest price that fits.
        """

        def order_at(rung: Array) -> Array:
            stop_short = jnp.asarray(ladder)[jnp.clip(rung, 0, len(ladder) - 1)]
            order = jnp.minimum(self.in_packs(gap - stop_short), wanted)
            order = jnp.where((rung >= len(ladder))[:, None], 0, order)
            return jnp.where((rung < 0)[:, None] | (self.volume == 0), wanted, order)

        def halve(_: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
            too_full, fitting = bounds
            middle = (too_full + fitting) // 2
            fits = self.room(order_at(middle)) >= 0
            return jnp.where(fits, too_full, middle), jnp.where(fits, middle, fitting)

        bounds = jnp.full(len(gap), -1), jnp.full(len(gap), len(ladder))
        too_full, fitting = jax.lax.fori_loop(0, len(ladder).bit_length(), halve, bounds)
        return self.top_up(self.top_up(order_at(fitting), order_at(too_full)), wanted)
