"""The flax networks. Their matmuls are full float32: differences of H do not survive less.

An `Architecture` makes `fresh` parameters, and from parameters a `network`. That gives the `value`,
`gradient`, `value_and_slope` and `derivatives` of H at states [d, n], in the units of a `Frame`.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.bsde.pools import KNOTS, Pools, features
from sjrp_jax.pytrees import STATIC, pytree

Params = dict[str, Any]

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


@functools.cache  # Equal sizes give one object, and so one compiled program.
def mlp(width: int, depth: int) -> Callable[[int], Mlp]:
    return functools.partial(Mlp, width, depth)


@pytree
class Separate:
    """The paper's two networks: `module(1)` for H and `module(d)` for G, on inputs [n, d]."""

    module: Callable[[int], Any] = dataclasses.field(metadata=STATIC)
    params: Any = None
    shares_weights: ClassVar[bool] = False
    saturates: ClassVar[bool] = False

    def fresh(self, keys: Array, frame: Any) -> Params:
        states = jnp.zeros((1, len(frame.centre)))
        value = self.module(1).init(keys[0], states)
        return {"value": value, "gradient": self.module(states.size).init(keys[1], states)}

    def network(self, params: Params, frame: Any) -> Separate:
        return dataclasses.replace(self, params=params)

    @jax.default_matmul_precision("highest")
    def value(self, states: Array) -> Array:
        return self.module(1).apply(self.params["value"], states.T)[:, 0]

    @jax.default_matmul_precision("highest")
    def gradient(self, states: Array) -> Array:
        return self.module(len(states)).apply(self.params["gradient"], states.T).T

    def value_and_slope(self, states: Array, direction: Array, first: int) -> tuple[Array, Array]:
        return self.value(states[:, :first]), (self.gradient(states) * direction).sum(0)

    def derivatives(self, states: Array, noise: Array) -> tuple[Array, ...]:
        gradient, change = jax.linearize(self.gradient, states)
        columns = np.eye(len(states), dtype=np.float32)[..., None] if noise.ndim == 2 else 1
        shocks = (columns * noise).swapaxes(0, 1) + 0 * states
        return self.value(states), gradient, (jax.vmap(change)(shocks) * shocks).sum((0, 1))


class Pooled(nn.Module):
    """A soft minimum over pools, each a sum of convex functions of single coordinates.

    That is the shape of the value function: for a fixed time to the next jump the cost is such a
    sum, and the best time is chosen. A constant stands for jumping at once. A small MLP turns
    each coordinate's traits into its weights, so they share all parameters.

    States are [..., d], traits are [d, k] and shares are [d].
    """

    width: int
    depth: int
    saturates: bool  # False where jumps are limited, so that one may not be enough.
    shares_weights: ClassVar[bool] = True

    def setup(self) -> None:
        self.mixer = Mlp(self.width, self.depth, (len(KNOTS) + 1) * _POOLS, output_gain=0.3)
        self.offset = self.param("offset", nn.initializers.zeros, (_POOLS,))
        self.log_temperature = self.param("log_temperature", nn.initializers.zeros, ())

    def __call__(self, states: Array, traits: Array, shares: Array) -> Array:
        rows = states.reshape(-1, len(shares)).T
        return self.pools(traits, shares).value(rows).reshape(states.shape[:-1])

    @nn.nowrap
    def fresh(self, keys: Array, frame: Any) -> Params:
        return {"value": self.init(keys[0], frame.traits, frame.shares, method="pools")}

    @nn.nowrap
    def network(self, params: Params, frame: Any) -> Any:
        return self.apply(params["value"], frame.traits, frame.shares, method="pools")

    def pools(self, traits: Array, shares: Array) -> Pools:
        """All that does not depend on the state."""
        raw = self.mixer(traits).reshape(len(traits), -1, _POOLS)
        convex = jnp.exp(raw + np.linspace(-2, 0, _POOLS, dtype=np.float32))
        is_hinge = np.arange(raw.shape[1])[:, None] > 0
        weights = (jnp.where(is_hinge, convex, raw) * shares[:, None, None]).transpose(2, 0, 1)
        # A pool's offset is its least value. Otherwise a pool that no path visits can grow into a
        # deep, narrow well between the paths, and z* falls into it.
        probes = features(jnp.asarray(_PROBES[None], raw.dtype))[0][0]
        least = jnp.einsum("kg,pdk->gpd", probes, weights, precision="highest").min(0).sum(1)
        offset = self.offset + np.linspace(0.5, -0.5, _POOLS, dtype=np.float32) - least
        tau = 0.2 * jnp.exp(self.log_temperature)
        return Pools(weights=weights, offset=offset, temperature=tau, saturates=self.saturates)


Architecture = Pooled | Separate
Network = Pools | Separate
