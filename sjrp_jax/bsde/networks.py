"""The flax networks. Their matmuls are full float32: differences of H do not survive less."""

import functools

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.bsde.pools import KNOTS, Pools, features

_dense = functools.partial(nn.Dense, precision="highest")

_PROBES = np.linspace(-4, 4, 33, dtype=np.float32)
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
        self.mixer = Mlp(self.width, self.depth, (len(KNOTS) + 1) * _POOLS, output_gain=0.3)
        self.offset = self.param("offset", nn.initializers.zeros, (_POOLS,))
        self.log_temperature = self.param("log_temperature", nn.initializers.zeros, ())

    def __call__(self, stock: Array, traits: Array, shares: Array) -> Array:
        rows = stock.reshape(-1, len(shares)).T
        return self.pools(traits, shares).value(rows, self.saturates).reshape(stock.shape[:-1])

    def curvature(self, stock: Array, traits: Array, shares: Array, noise: Array) -> Array:
        """tr(σσᵀ Hessian) at `stock` [n, d] for `noise` σ ([d] or [d, d])."""
        return self.pools(traits, shares).derivatives(stock.T, noise, self.saturates)[2]

    def pools(self, traits: Array, shares: Array) -> Pools:
        """All that does not depend on the stock."""
        raw = self.mixer(traits).reshape(len(traits), -1, _POOLS)
        convex = jnp.exp(raw + np.linspace(-2, 0, _POOLS, dtype=np.float32))
        is_hinge = np.arange(raw.shape[1])[:, None] > 0
        weights = (jnp.where(is_hinge, convex, raw) * shares[:, None, None]).transpose(2, 0, 1)
        # A pool's offset is its least value. Otherwise a pool that no path visits can grow into a
        # deep, narrow well between the paths, and z* falls into it.
        probes = features(jnp.asarray(_PROBES[None], raw.dtype))[0][0]
        least = jnp.einsum("kg,pdk->gpd", probes, weights, precision="highest").min(0).sum(1)
        offset = self.offset + np.linspace(0.5, -0.5, _POOLS, dtype=np.float32) - least
        return Pools(weights, offset, 0.2 * jnp.exp(self.log_temperature))
