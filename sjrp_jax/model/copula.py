"""Correlated items: a Gaussian copula over each item's own law of demand."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
lazy from scipy import special

_NODES = 96  # Of the quadrature for two items.
_FAR = 9.0  # Standard deviations that stand for infinity.


class CopulaSampler(NamedTuple):
    """Draws correlated standard normals, and gives each item its demand of the same quantile."""

    start: Array  # [T, d] for a profile of T periods that repeat
    step: Array  # [T, d]
    cuts: Array  # [T, d, points] see `normal_cuts`; points is a power of two
    root: Array  # [d, d] of the correlation matrix

    def sample(self, keys: Array, period: Array | int = 0) -> Array:
        """The demand [d, n] of `period` ([] or [n]) for `keys` [n]."""
        periods, num_items, points = self.cuts.shape
        noise = jax.vmap(lambda key: jax.random.normal(key, (num_items,)), out_axes=1)(keys)
        normals = jnp.matmul(self.root, noise, precision="highest")
        phase = jnp.atleast_1d(period).astype(jnp.int32) % periods
        first = points * (jnp.arange(num_items, dtype=jnp.int32)[:, None] + num_items * phase)

        def halve(done: Array, point: Array) -> Array:
            width = jnp.asarray(points >> (done + 1), point.dtype)
            return point + width * (self.cuts.ravel()[first + point + width - 1] < normals)

        lowest = jnp.zeros(normals.shape, jnp.int32)
        point = jax.lax.fori_loop(0, points.bit_length() - 1, halve, lowest)
        return self.start[phase].T + self.step[phase].T * point.astype(self.step.dtype)


def normal_cuts(probs: np.ndarray) -> np.ndarray:
    """For each point of `probs` [..., points], the standard normal above which demand is higher."""
    return np.clip(special.ndtri(np.minimum(np.cumsum(probs, axis=-1), 1)), -_FAR, _FAR)


def joint_chances(probs: np.ndarray, correlation: float) -> np.ndarray:
    """The chance [points, points] of each pair of demands, from two items' `probs` [2, points].

    The bivariate normal distribution is Sheppard's integral over the angle arcsin ρ.
    """
    cuts, below = normal_cuts(probs), np.cumsum(probs, axis=1)
    first, second, both = cuts[0][:, None], cuts[1], np.outer(*below)
    widest = np.arcsin(correlation)
    for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
        angle = widest * (node + 1) / 2
        exponent = (first**2 + second**2) / 2 - first * second * np.sin(angle)
        both += weight * widest / (4 * np.pi) * np.exp(-exponent / np.cos(angle) ** 2)
    return np.diff(np.diff(both, axis=0, prepend=0), axis=1, prepend=0)
