"""Demand samplers that spend one random word and one table look-up on each draw."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.model import philox
from sjrp_jax.model.lattice import Lattice


def new_key(seed: int) -> Array:
    """A random key. Philox is about three times as fast as JAX's default on a CPU."""
    return jax.random.key(seed, impl="philox2x32" if jax.device_count() == 1 else philox.PORTABLE)


class AliasSampler(NamedTuple):
    """Independent items, by Walker's alias method.

    The low bits of a random word pick a table entry. The entry's high bits are the chance of
    keeping that point, and its low bits name the point to take otherwise.
    """

    start: Array  # [d]
    step: Array  # [d]
    entries: Array  # [d, points] uint32; points is a power of two

    def sample(self, keys: Array) -> Array:
        """One period's demand [d, n] for `keys` [n]."""
        num_items, points = self.entries.shape
        mask = jnp.uint32(points - 1)
        word = jax.vmap(lambda key: jax.random.bits(key, (num_items,), jnp.uint32))(keys).T
        point = word & mask
        index = point + jnp.uint32(points) * jnp.arange(num_items, dtype=jnp.uint32)[:, None]
        entry = self.entries.ravel().at[index].get(mode="promise_in_bounds")
        chosen = jnp.where((word | mask) < entry, point, entry & mask).astype(jnp.int32)
        return self.start[:, None] + self.step[:, None] * chosen.astype(self.step.dtype)


class HistorySampler(NamedTuple):
    """Whole periods of a history, which keeps the correlation between items."""

    history: Array  # [periods, d]

    def sample(self, keys: Array) -> Array:
        """One period's demand [d, n] for `keys` [n]."""
        rows = jax.vmap(lambda key: jax.random.randint(key, (), 0, len(self.history)))(keys)
        return self.history[rows].T


Sampler = AliasSampler | HistorySampler


def alias_sampler(demand: Lattice) -> AliasSampler:
    """Builds the tables of all items at once, pairing the lightest point with the heaviest."""
    num_items, points = demand.probs.shape
    order = np.argsort(demand.probs, axis=1)
    keep = np.take_along_axis(demand.probs, order, axis=1) * points
    alias = order.copy()
    item = np.arange(num_items)
    light, heavy = np.zeros(num_items, int), np.full(num_items, points - 1)
    for _ in range(points - 1):
        spent = keep[item, heavy] < 1
        closed = np.where(spent, heavy, light)
        light, heavy = light + ~spent, heavy - spent
        alias[item, closed] = order[item, heavy]
        keep[item, heavy] -= 1 - keep[item, closed]
    levels = 2**32 // points
    chance = np.clip(np.round(keep * levels), 0, levels - 1).astype(np.int64)
    entries = np.empty((num_items, points), np.uint32)
    np.put_along_axis(entries, order, (chance * points + alias).astype(np.uint32), axis=1)
    return AliasSampler(jnp.asarray(demand.start), jnp.asarray(demand.step), jnp.asarray(entries))
