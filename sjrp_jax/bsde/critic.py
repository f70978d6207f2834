"""The approximations H of the value function and G of its gradient, and the no-action term."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sjrp_jax.bsde import networks
from sjrp_jax.model.brownian import Diffusion
from sjrp_jax.model.table import AnyArray
from sjrp_jax.policies.base import Number, pytree

Params = dict[str, Any]


class Frame(NamedTuple):
    """Fixed units that keep the networks' inputs and outputs near one.

    H(x) = ρ/r + value_unit·net((x − centre)/scale) − price·x, with ρ = rate_unit·params["rate"].
    """

    centre: AnyArray  # [d]
    scale: AnyArray  # [d]
    value_unit: Number  # []
    rate_unit: Number  # [] a cost a year (ρ₀); zero leaves ρ out
    price: AnyArray  # [d]
    traits: AnyArray  # [d, k] what tells items apart, for the pooled network
    shares: AnyArray  # [d] each item's part of the value, summing to one


@pytree
class Critic:
    """H and G as functions of their parameters. States are [..., d].

    The kind "mlp" is the paper's two separate networks. In "pooled", items share weights and
    G = ∇H.
    """

    frame: Frame
    kind: str = dataclasses.field(metadata={"static": True})
    width: int = dataclasses.field(metadata={"static": True})
    depth: int = dataclasses.field(metadata={"static": True})
    saturates: bool = dataclasses.field(default=True, metadata={"static": True})

    def init(self, key: Array) -> Params:
        state = jnp.zeros(len(self.frame.centre))
        value_key, gradient_key = jax.random.split(key)
        params: Params = {"rate": jnp.ones(())}
        if self.kind == "pooled":
            inputs = state, self.frame.traits, self.frame.shares
            return params | {"value": self._pooled.init(value_key, *inputs)}
        return params | {
            "value": self._mlp(1).init(value_key, state),
            "gradient": self._mlp(len(state)).init(gradient_key, state),
        }

    def rate(self, params: Params) -> Array:
        """ρ, the part of rH that is the same in every state."""
        return self.frame.rate_unit * params["rate"]

    def relative_value(self, params: Params, state: Array) -> Array:
        """H − ρ/r, [...]. Adding ρ/r would cancel its differences away in float32."""
        frame = self.frame
        inputs = (state - frame.centre) / frame.scale
        output: Any
        if self.kind == "pooled":
            output = self._pooled.apply(params["value"], inputs, frame.traits, frame.shares)
        else:
            output = self._mlp(1).apply(params["value"], inputs)
            output = output[..., 0]
        return frame.value_unit * output - (state * frame.price).sum(-1)

    def value(self, params: Params, diffusion: Diffusion, state: Array) -> Array:
        """H, [...]."""
        return self.rate(params) / diffusion.interest_rate + self.relative_value(params, state)

    def gradient(self, params: Params, state: Array) -> Array:
        """G, [..., d]."""
        if self.kind == "pooled":
            return jax.grad(lambda state: self.relative_value(params, state).sum())(state)
        frame = self.frame
        inputs = (state - frame.centre) / frame.scale
        output: Any = self._mlp(state.shape[-1]).apply(params["gradient"], inputs)
        return frame.value_unit * output / frame.scale - frame.price

    def slope(self, params: Params, state: Array, direction: Array) -> Array:
        """G·direction, [...]."""
        if self.kind == "pooled":
            return jax.jvp(lambda x: self.relative_value(params, x), (state,), (direction,))[1]
        return (self.gradient(params, state) * direction).sum(-1)

    def curvature_by_jacobian(self, params: Params, diffusion: Diffusion, state: Array) -> Array:
        """tr(Σ ∂G/∂x) at states [n, d], from the whole Hessian as in Algorithm 3."""
        hessian = jax.vmap(jax.jacfwd(lambda x: self.gradient(params, x)))(state)
        return (hessian * diffusion.covariance).sum((1, 2))

    def curvature(self, params: Params, diffusion: Diffusion, state: Array) -> Array:
        """The same trace. The pooled network has it in a form whose work is linear in d."""
        if self.kind != "pooled":
            return self.curvature_by_jacobian(params, diffusion, state)
        frame = self.frame
        noise = (diffusion.volatility.T / frame.scale).T
        inputs = (state - frame.centre) / frame.scale, frame.traits, frame.shares, noise
        output: Any = self._pooled.apply(params["value"], *inputs, method="curvature")
        return frame.value_unit * output

    def no_action(self, params: Params, diffusion: Diffusion, state: Array) -> Array:
        """N(x) of Algorithm 3, in cost a year, at states [n, d]."""
        return (
            -0.5 * self.curvature(params, diffusion, state)
            + self.slope(params, state, jnp.broadcast_to(diffusion.drift, state.shape))
            + diffusion.interest_rate * self.relative_value(params, state)
            + self.rate(params)
            - diffusion.cost_rate(state).sum(-1)
        )

    def after_purchase(self, params: Params, diffusion: Diffusion, state: Array) -> Array:
        """H(z) + c·z of Eq. (24), less a constant and in value units, [...]."""
        spent = (state * diffusion.unit_cost).sum(-1)
        return (self.relative_value(params, state) + spent) / self.frame.value_unit

    def relative_slopes(self, params: Params, diffusion: Diffusion, state: Array) -> Array:
        """G + c of Eq. (25), with each item in its own units of stock and value, [..., d]."""
        frame = self.frame
        slopes = self.gradient(params, state) + diffusion.unit_cost
        return slopes * frame.scale / (frame.shares * frame.value_unit)

    @property
    def _pooled(self) -> networks.Pooled:
        return networks.Pooled(self.width, self.depth, self.saturates)

    def _mlp(self, outputs: int) -> networks.Mlp:
        return networks.Mlp(self.width, self.depth, outputs)
