"""Demand samplers that spend one random word and one table look-up on each draw."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.model import philox
from sjrp_jax.model.brownian import square_root
from sjrp_jax.model.copula import CopulaSampler, normal_cuts
from sjrp_jax.model.lattice import Lattice
from sjrp_jax.model.problem import Problem


def new_key(seed: int) -> Array:
    """A random key. Philox is about three times as fast as JAX's default on a CPU."""
    return jax.random.key(seed, impl="philox2x32" if jax.device_count() == 1 else philox.PORTABLE)


class AliasSampler(NamedTuple):
    """Independent items, by Walker's alias method.

    The low bits of a random word pick a table entry. The entry's high bits are the chance of
    keeping that point, and its low bits name the point to take otherwise.
    """

    start: Array  # [d], or [T, d] for a profile of T periods that repeat
    step: Array  # like `start`
    entries: Array  # [d, points] or [T, d, points] uint32; points is a power of two

    def sample(self, keys: Array, period: Array | int = 0) -> Array:
        """The demand [d, n] of `period` ([] or [n]) for `keys` [n]."""
        num_items, points = self.entries.shape[-2:]
        row = jnp.arange(num_items, dtype=jnp.uint32)[:, None]
        if self.entries.ndim == 2:
            start, step = self.start[:, None], self.step[:, None]
        else:
            phase = jnp.atleast_1d(period).astype(jnp.uint32) % len(self.entries)
            start, step, row = self.start[phase].T, self.step[phase].T, row + num_items * phase
        mask = jnp.uint32(points - 1)
        word = jax.vmap(lambda key: jax.random.bits(key, (num_items,), jnp.uint32))(keys).T
        point = word & mask
        index = point + jnp.uint32(points) * row
        entry = self.entries.ravel().at[index].get(mode="promise_in_bounds")
        chosen = jnp.where((word | mask) < entry, point, entry & mask).astype(jnp.int32)
        return start + step * chosen.astype(step.dtype)


class HistorySampler(NamedTuple):
    """Whole periods of a history, which keeps the correlation between items."""

    history: Array  # [periods, d]

    def sample(self, keys: Array, period: Array | int = 0) -> Array:
        """The demand [d, n] of any period for `keys` [n]."""
        rows = jax.vmap(lambda key: jax.random.randint(key, (), 0, len(self.history)))(keys)
        return self.history[rows].T


Sampler = AliasSampler | CopulaSampler | HistorySampler


def on_device(tree: Any) -> Any:
    """`tree` with its leaves as JAX arrays. Unlike `jnp.asarray`, this compiles nothing."""
    return jax.device_put(tree)


def alias_sampler(demand: Lattice) -> AliasSampler:
    """Draws steady `demand` of independent items."""
    return AliasSampler(*on_device((demand.start, demand.step, _alias_entries(demand.probs))))


def sampler_for(problem: Problem, demands: Sequence[Lattice]) -> Sampler:
    """Draws the problem's `demands` of successive periods, and then the same again."""
    if problem.history is not None:
        return HistorySampler(on_device(problem.history))
    if len(demands) == 1 and problem.correlation is None:
        return alias_sampler(demands[0])
    points = max(demand.probs.shape[1] for demand in demands)
    probs = np.stack([np.pad(p, ((0, 0), (0, points - p.shape[1]))) for _, _, p in demands])
    start, step = (np.stack([demand[field] for demand in demands]) for field in (0, 1))
    if problem.correlation is not None:
        root = square_root(problem.correlation)
        return CopulaSampler(*on_device((start, step, normal_cuts(probs), root)))
    entries = _alias_entries(probs.reshape(-1, points)).reshape(probs.shape)
    return AliasSampler(*on_device((start, step, entries)))


def _alias_entries(probs: np.ndarray) -> np.ndarray:
    """Builds the tables of all rows at once, pairing the lightest point with the heaviest."""
    num_items, points = probs.shape
    order = np.argsort(probs, axis=1)
    keep = np.take_along_axis(probs, order, axis=1) * points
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
    return entries
