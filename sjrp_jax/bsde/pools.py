"""The pooled network once its weights are known: a soft minimum of sums over coordinates."""

import dataclasses
import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.pytrees import STATIC, pytree

KNOTS = np.linspace(-2.5, 2.5, 8, dtype=np.float32)
_SOFTNESS = 0.7
_JUMP_NOW = 0.5  # The pool that stands for jumping at once is this constant.

_einsum = functools.partial(jnp.einsum, precision="highest")


def features(states: Array) -> tuple[Array, Array, Array]:
    """The state itself and a smooth hinge at each knot, with their first and second derivatives.

    [d, n] -> three of [d, 1 + knots, n].
    """
    # One formula serves both kinds, so that all features are written in one pass.
    knots, outward = np.r_[0, KNOTS], np.r_[2, np.sign(KNOTS)]
    knots, outward, bent = (
        column.astype(np.float32)[:, None] for column in (knots, outward / 2, (knots != 0) / 2)
    )
    distance = states[:, None] - knots
    root = jnp.sqrt(distance**2 + _SOFTNESS**2)
    return (
        outward * distance + bent * root,
        outward + bent * distance / root,
        bent * _SOFTNESS**2 / root**3,
    )


@pytree
class Pools:
    """−τ log Σ_p exp(−(offset_p + Σ_i weights_pi·features(x_i))/τ).

    States are [d, n], coordinates first, which a CPU vectorises far better.
    """

    weights: Array  # [pools, d, 1 + knots]
    offset: Array  # [pools]
    temperature: Array  # [] τ
    saturates: bool = dataclasses.field(metadata=STATIC)  # Adds the pool `_JUMP_NOW`.

    def value(self, states: Array) -> Array:
        """[n]."""
        return self._soft_minimum(states)[0]

    def gradient(self, states: Array) -> Array:
        """[d, n]."""
        return jax.grad(lambda states: self.value(states).sum())(states)

    def value_and_slope(self, states: Array, direction: Array, first: int) -> tuple[Array, Array]:
        """The value at the `first` states, and its derivative along `direction` [d, n] at all."""
        value, chances = self._soft_minimum(states)
        return value[:first], (chances * self._pool(features(states)[1] * direction[:, None])).sum(
            0
        )

    def derivatives(self, states: Array, noise: Array) -> tuple[Array, ...]:
        """The value [n], the gradient [d, n] and tr(σσᵀ Hessian) [n] for a `Control`'s σ."""
        value, chances = self._soft_minimum(states)
        _, slopes, bends = features(states)
        variance = noise**2 if noise.ndim == 2 else (noise**2).sum(1)
        within = (chances * self._pool(bends * variance[:, None])).sum(0)
        each = _einsum("pdk,dkn->dpn", self.weights, slopes)
        gradient = (chances * each).sum(1)
        if noise.ndim == 2:
            between = (variance * ((chances * each**2).sum(1) - gradient**2)).sum(0)
        else:
            each, mean = (_einsum("den,d...n->e...n", noise, part) for part in (each, gradient))
            between = ((chances * each**2).sum(1) - mean**2).sum(0)
        return value, gradient, within - between / self.temperature

    def _pool(self, terms: Array) -> Array:
        """[d, 1 + knots, n] -> [pools, n]."""
        weights = self.weights.reshape(len(self.offset), -1)
        return _einsum("pf,fn->pn", weights, terms.reshape(weights.shape[1], -1))

    def _soft_minimum(self, states: Array) -> tuple[Array, Array]:
        """The value [n], and each pool's part in it, [pools, n]."""
        chex.assert_shape(states, (self.weights.shape[1], None))
        sums = self._pool(features(states)[0]) + self.offset[:, None]
        least = jax.lax.stop_gradient(sums.min(0, initial=_JUMP_NOW if self.saturates else None))
        terms = jnp.exp((least - sums) / self.temperature)
        total = terms.sum(0)
        if self.saturates:
            total += jnp.exp((least - _JUMP_NOW) / self.temperature)
        return least - self.temperature * jnp.log(total), terms / total
