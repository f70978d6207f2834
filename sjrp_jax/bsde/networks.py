"""The flax networks. Their matmuls are full float32: differences of H do not survive less."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_dense = functools.partial(nn.Dense, precision="highest")
_matmul = functools.partial(jnp.matmul, precision="highest")
_einsum = functools.partial(jnp.einsum, precision="highest")

_KNOTS = np.linspace(-2.5, 2.5, 8, dtype=np.float32)[:, None]
_PROBES = np.linspace(-4, 4, 33, dtype=np.float32)[:, None]
_SOFTNESS = 0.7
_POOLS = 16


class Mlp(nn.Module):
    """ELU layers with Kaiming-uniform weights, as in Appendix B."""

    width: int
    depth: int
    outputs: int
    output_gain: float = 1.0

    @nn.compact
    def __call__(self, inputs: Array) -> Array:
        for _ in range(self.depth):
            inputs = nn.elu(_dense(self.width, kernel_init=nn.initializers.he_uniform())(inputs))
        last = nn.initializers.variance_scaling(2 * self.output_gain**2, "fan_in", "uniform")
        return _dense(self.outputs, kernel_init=last)(inputs)


def _hinges(stock: Array) -> Array:
    """Smooth convex features of each item's stock: [..., d] -> [..., knots·d]."""
    outward = np.sign(_KNOTS) * (stock[..., None, :] - _KNOTS)
    return (0.5 * (outward + jnp.sqrt(outward**2 + _SOFTNESS**2))).reshape(*stock.shape[:-1], -1)


class Pooled(nn.Module):
    """A soft minimum over pools, each a sum over items of a convex function of the item's stock.

    That is the shape of the value function: for a fixed time to the next order the cost is such a
    sum, and the best time is chosen. A constant stands for ordering at once. A small MLP turns
    each item's traits into its weights, so items share all parameters.

    Stock is [..., d], traits are [d, k] and shares are [d].
    """

    width: int
    depth: int
    saturates: bool  # False under a capacity, where one order cannot clear every backlog.

    def setup(self) -> None:
        self.mixer = Mlp(self.width, self.depth, (len(_KNOTS) + 1) * _POOLS, output_gain=0.3)
        self.offset = self.param("offset", nn.initializers.zeros, (_POOLS,))
        self.log_temperature = self.param("log_temperature", nn.initializers.zeros, ())

    def __call__(self, stock: Array, traits: Array, shares: Array) -> Array:
        logits, temperature = self._logits(stock, *self._weights(traits, shares))
        return -temperature * jax.nn.logsumexp(logits, axis=-1)

    def curvature(self, stock: Array, traits: Array, shares: Array, noise: Array) -> Array:
        """tr(σσᵀ Hessian) at `stock` [n, d] for `noise` σ ([d] or [d, d]), without the Hessian."""
        convex, linear = self._weights(traits, shares)
        logits, temperature = self._logits(stock, convex, linear)
        chances = jax.nn.softmax(logits, axis=-1)[:, :_POOLS]
        variance = noise**2 if noise.ndim == 1 else (noise**2).sum(1)
        slopes, bends = jax.jvp(
            lambda stock: jax.jvp(_hinges, (stock,), (jnp.ones_like(stock),))[1],
            (stock,),
            (jnp.broadcast_to(variance, stock.shape),),
        )
        num_items = len(shares)
        slopes = slopes.reshape(len(stock), -1, num_items)
        gradients = _einsum("nkd,kdp->dnp", slopes, convex.reshape(-1, num_items, _POOLS))
        gradients += linear[:, None]
        if noise.ndim == 1:
            gradients *= noise[:, None, None]
        else:
            gradients = _einsum("de,dnp->enp", noise, gradients)
        within = (chances * _matmul(bends, convex)).sum(-1)
        weighted = chances * gradients
        between = ((weighted * gradients).sum(-1) - weighted.sum(-1) ** 2).sum(0)
        return within - between / temperature

    def _weights(self, traits: Array, shares: Array) -> tuple[Array, Array]:
        """Of the hinges, [knots·d, pools], and of the stock itself, [d, pools]."""
        raw = self.mixer(traits).reshape(len(traits), -1, _POOLS).transpose(1, 0, 2)
        convex = jnp.exp(raw[1:] + np.linspace(-2, 0, _POOLS, dtype=np.float32))
        return (convex * shares[:, None]).reshape(-1, _POOLS), raw[0] * shares[:, None]

    def _logits(self, stock: Array, convex: Array, linear: Array) -> tuple[Array, Array]:
        # A pool's offset is its least value. Otherwise a pool that no path visits can grow into a
        # deep, narrow well between the paths, and z* falls into it.
        weights = convex.reshape(len(_KNOTS), len(linear), _POOLS)
        each = _einsum("gk,kdp->gdp", _hinges(jnp.asarray(_PROBES, stock.dtype)), weights)
        least = (each + _PROBES[:, :, None] * linear).min(0).sum(0)
        offset = self.offset + np.linspace(0.5, -0.5, _POOLS, dtype=np.float32) - least
        pools = _matmul(_hinges(stock), convex) + _matmul(stock, linear) + offset
        if self.saturates:
            pools = jnp.concatenate([pools, jnp.full_like(pools[..., :1], 0.5)], axis=-1)
        temperature = 0.2 * jnp.exp(self.log_temperature)
        return -pools / temperature, temperature
