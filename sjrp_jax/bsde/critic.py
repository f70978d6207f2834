"""The approximations H of the value function and G of its gradient, and the no-action term."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array

from sjrp_jax.bsde.control import Control, unit_cost
from sjrp_jax.bsde.networks import Architecture, Network, Params, Pooled, Separate, mlp
from sjrp_jax.pytrees import STATIC, AnyArray, Number, pytree


class Frame(NamedTuple):
    """Fixed units that keep the networks' inputs and outputs near one.

    H(x) = ρ/r + value_unit·net((x − centre)/scale) − price·x, with ρ = rate_unit·params["rate"].
    """

    centre: AnyArray  # [d]
    scale: AnyArray  # [d]
    value_unit: Number  # []
    rate_unit: Number  # [] a cost a year (ρ₀); zero leaves ρ out
    price: AnyArray  # [d]
    traits: AnyArray  # [d, k] what tells coordinates apart, for the pooled network
    shares: AnyArray  # [d] each coordinate's part of the value, summing to one


@pytree
class Critic:
    """H and G as functions of their parameters, in the problem's units. States are [..., d].

    `module(outputs)`, a flax module of the user's, takes the place of `kind`, `width` and `depth`.
    """

    frame: Frame
    kind: str = dataclasses.field(default="mlp", metadata=STATIC)
    width: int = dataclasses.field(default=0, metadata=STATIC)
    depth: int = dataclasses.field(default=0, metadata=STATIC)
    saturates: bool = dataclasses.field(default=True, metadata=STATIC)
    module: Callable[[int], Any] | None = dataclasses.field(default=None, metadata=STATIC)

    @property
    def architecture(self) -> Architecture:
        if self.module is None and self.kind == "pooled":
            return Pooled(self.width, self.depth, self.saturates)
        return Separate(module=self.module or mlp(self.width, self.depth))

    def init(self, key: Array) -> Params:
        params = self.architecture.fresh(jax.random.split(key), self.frame)
        return jax.tree.map(lambda leaf: leaf.astype(float), params | {"rate": jnp.ones(())})

    @jax.jit
    def prepare(self, params: Params) -> Params:
        """`params` with the work done that no state changes. Every method takes either form."""
        return {"rate": params["rate"], "network": self._network(params)}

    def rate(self, params: Params) -> Array:
        """ρ, the part of rH that is the same in every state."""
        return self.frame.rate_unit * params["rate"]

    def relative_value(self, params: Params, state: Array) -> Array:
        """H − ρ/r, [...]. Adding ρ/r would cancel its differences away in float32."""
        rows = self._columns(state)
        output = self._network(params).value(self._scaled(rows))
        return self._money(output, rows).reshape(state.shape[:-1])

    def value(self, params: Params, diffusion: Control, state: Array) -> Array:
        """H, [...]."""
        return self.rate(params) / diffusion.interest_rate + self.relative_value(params, state)

    def gradient(self, params: Params, state: Array) -> Array:
        """G, [..., d]."""
        gradient = self._network(params).gradient(self._scaled(self._columns(state)))
        return self._money_a_unit(gradient).T.reshape(state.shape)

    def slope(self, params: Params, state: Array, direction: Array) -> Array:
        """G·direction, [...]."""
        return self.first_value_and_slopes(params, state[None], direction[None])[1][0]

    def first_value_and_slopes(
        self, params: Params, states: Array, directions: Array
    ) -> tuple[Array, Array]:
        """H − ρ/r at the first of `states` [N, ..., d], [...], and G·direction at all, [N, ...]."""
        chex.assert_equal_shape([states, directions])
        rows, moves = self._columns(states), self._columns(directions)
        inputs, first = (self._scaled(rows), moves / self.frame.scale[:, None]), states[0, ..., 0]
        values, slopes = self._network(params).value_and_slope(*inputs, first.size)
        values = self._money(values, rows[:, : first.size]).reshape(first.shape)
        return values, self._money(slopes, moves).reshape(states.shape[:-1])

    def curvature(self, params: Params, diffusion: Control, state: Array) -> Array:
        """tr(Σ ∂G/∂x) at states [n, d]. The pooled network's work for it is linear in d."""
        return self._derivatives(params, diffusion, state)[2]

    def no_action(self, params: Params, diffusion: Control, state: Array) -> Array:
        """N(x) = (𝓛 + r)H − f of Eqs. (19) and (21), in cost a year, at states [n, d]."""
        value, gradient, curvature = self._derivatives(params, diffusion, state)
        moving = -0.5 * curvature - (gradient * diffusion.velocity(state.T)).sum(0)
        return (
            moving - diffusion.cost(state.T) + diffusion.interest_rate * value + self.rate(params)
        )

    def after_purchase(self, params: Params, diffusion: Control, state: Array) -> Array:
        """H(z) + c·z of Eq. (24), less a constant and in value units, [...]."""
        spent = (state * unit_cost(diffusion, self.frame.centre)).sum(-1)
        return (self.relative_value(params, state) + spent) / self.frame.value_unit

    def relative_slopes(self, params: Params, diffusion: Control, state: Array) -> Array:
        """G + c of Eq. (25), with each coordinate in its own units, [..., d]."""
        frame = self.frame
        slopes = self.gradient(params, state) + unit_cost(diffusion, frame.centre)
        return diffusion.controlled * slopes * frame.scale / (frame.shares * frame.value_unit)

    def _derivatives(self, params: Params, diffusion: Control, state: Array) -> tuple[Array, ...]:
        """H − ρ/r [n], G [d, n] and tr(Σ ∂G/∂x) [n]."""
        chex.assert_rank(state, 2)
        frame, rows = self.frame, self._columns(state)
        noise = jnp.divide(diffusion.dispersion(rows).T, frame.scale).T
        value, gradient, curvature = self._network(params).derivatives(self._scaled(rows), noise)
        return self._money(value, rows), self._money_a_unit(gradient), curvature * frame.value_unit

    def _network(self, params: Params) -> Network:
        return params.get("network") or self.architecture.network(params, self.frame)

    def _columns(self, state: Array) -> Array:
        """[..., d] -> [d, n], which a CPU vectorises far better."""
        chex.assert_shape(state, (..., len(self.frame.centre)))
        return jnp.moveaxis(state, -1, 0).reshape(state.shape[-1], -1)

    def _scaled(self, rows: Array) -> Array:
        return (rows - self.frame.centre[:, None]) / self.frame.scale[:, None]

    def _money(self, output: Array, rows: Array) -> Array:
        return self.frame.value_unit * output - (rows * self.frame.price[:, None]).sum(0)

    def _money_a_unit(self, gradient: Array) -> Array:
        frame = self.frame
        return frame.value_unit * gradient / frame.scale[:, None] - frame.price[:, None]
