"""The pooled network once its weights are known: a soft minimum of sums over items."""

import dataclasses
import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.policies.base import pytree

KNOTS = np.linspace(-2.5, 2.5, 8, dtype=np.float32)
_SOFTNESS = 0.7
_ORDER_NOW = 0.5  # The pool that stands for ordering at once is this constant.

_einsum = functools.partial(jnp.einsum, precision="highest")


def features(stock: Array) -> tuple[Array, Array, Array]:
    """The stock itself and a smooth hinge at each knot, with their first and second derivatives.

    [d, n] -> three of [d, 1 + knots, n].
    """
    # One formula serves both kinds, so that all features are written in one pass.
    knots, outward = np.r_[0, KNOTS], np.r_[2, np.sign(KNOTS)]
    knots, outward, bent = (
        column.astype(np.float32)[:, None] for column in (knots, outward / 2, (knots != 0) / 2)
    )
    distance = stock[:, None] - knots
    root = jnp.sqrt(distance**2 + _SOFTNESS**2)
    return (
        outward * distance + bent * root,
        outward + bent * distance / root,
        bent * _SOFTNESS**2 / root**3,
    )


@pytree
class Pools:
    """−τ log Σ_p exp(−(offset_p + Σ_i weights_pi·features(stock_i))/τ).

    Stock is [d, n], items first, which a CPU vectorises far better.
    """

    weights: Array  # [pools, d, 1 + knots]
    offset: Array  # [pools]
    temperature: Array  # [] τ
    saturates: bool = dataclasses.field(metadata={"static": True})  # Adds the pool `_ORDER_NOW`.

    def value(self, stock: Array) -> Array:
        """[n]."""
        return self._soft_minimum(stock)[0]

    def gradient(self, stock: Array) -> Array:
        """[d, n]."""
        return jax.grad(lambda stock: self.value(stock).sum())(stock)

    def value_and_slope(self, stock: Array, direction: Array, first: int) -> tuple[Array, Array]:
        """The value at the `first` states, and its derivative along `direction` [d, n] at all."""
        value, chances = self._soft_minimum(stock)
        return value[:first], (chances * self._pool(features(stock)[1] * direction[:, None])).sum(0)

    def derivatives(self, stock: Array, noise: Array) -> tuple[Array, ...]:
        """The value [n], the gradient [d, n] and tr(σσᵀ Hessian) [n] for σ, [d] or [d, d]."""
        value, chances = self._soft_minimum(stock)
        _, slopes, bends = features(stock)
        variance = noise**2 if noise.ndim == 1 else (noise**2).sum(1)
        within = (chances * self._pool(bends * variance[:, None, None])).sum(0)
        each = _einsum("pdk,dkn->dpn", self.weights, slopes)
        gradient = (chances * each).sum(1)
        if noise.ndim == 1:
            between = _einsum("d,dn->n", variance, (chances * each**2).sum(1) - gradient**2)
        else:
            each, mean = (_einsum("de,d...->e...", noise, part) for part in (each, gradient))
            between = ((chances * each**2).sum(1) - mean**2).sum(0)
        return value, gradient, within - between / self.temperature

    def _pool(self, terms: Array) -> Array:
        """[d, 1 + knots, n] -> [pools, n]."""
        weights = self.weights.reshape(len(self.offset), -1)
        return _einsum("pf,fn->pn", weights, terms.reshape(weights.shape[1], -1))

    def _soft_minimum(self, stock: Array) -> tuple[Array, Array]:
        """The value [n], and each pool's part in it, [pools, n]."""
        chex.assert_shape(stock, (self.weights.shape[1], None))
        sums = self._pool(features(stock)[0]) + self.offset[:, None]
        least = jax.lax.stop_gradient(sums.min(0, initial=_ORDER_NOW if self.saturates else None))
        terms = jnp.exp((least - sums) / self.temperature)
        total = terms.sum(0)
        if self.saturates:
            total += jnp.exp((least - _ORDER_NOW) / self.temperature)
        return least - self.temperature * jnp.log(total), terms / total
