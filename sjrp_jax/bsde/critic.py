"""The approximations H of the value function and G of its gradient, and the no-action term."""

import dataclasses
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array

from sjrp_jax.bsde import networks
from sjrp_jax.bsde.pools import Pools
from sjrp_jax.model.brownian import Diffusion
from sjrp_jax.model.table import AnyArray, Table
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
            inputs = self.frame.traits, self.frame.shares
            return params | {"value": self._pooled.init(value_key, *inputs, method="pools")}
        return params | {
            "value": self._mlp(1).init(value_key, state),
            "gradient": self._mlp(len(state)).init(gradient_key, state),
        }

    def prepare(self, params: Params) -> Params:
        """`params` with the work done that no state changes. Every method takes either form."""
        if self.kind != "pooled":
            return params
        return {"rate": params["rate"], "pools": self._pools(params)}

    @jax.jit
    def prepare_compiled(self, params: Params) -> Params:
        """`prepare` as one program, for use outside compiled code."""
        return self.prepare(params)

    def rate(self, params: Params) -> Array:
        """ρ, the part of rH that is the same in every state."""
        return self.frame.rate_unit * params["rate"]

    def relative_value(self, params: Params, state: Array) -> Array:
        """H − ρ/r, [...]. Adding ρ/r would cancel its differences away in float32."""
        frame, rows = self.frame, self._items_first(state)
        output: Any
        if self.kind == "pooled":
            output = self._pools(params).value(self._scaled(rows), self.saturates)
        else:
            output = self._mlp(1).apply(params["value"], self._scaled(rows).T)
            output = output[:, 0]
        return (frame.value_unit * output - self._worth(rows)).reshape(state.shape[:-1])

    def value(self, params: Params, diffusion: Diffusion, state: Array) -> Array:
        """H, [...]."""
        return self.rate(params) / diffusion.interest_rate + self.relative_value(params, state)

    def gradient(self, params: Params, state: Array) -> Array:
        """G, [..., d]."""
        if self.kind == "pooled":
            return jax.grad(lambda state: self.relative_value(params, state).sum())(state)
        frame = self.frame
        chex.assert_shape(state, (..., len(frame.centre)))
        inputs = (state - frame.centre) / frame.scale
        output: Any = self._mlp(state.shape[-1]).apply(params["gradient"], inputs)
        return frame.value_unit * output / frame.scale - frame.price

    def slope(self, params: Params, state: Array, direction: Array) -> Array:
        """G·direction, [...]."""
        return self.first_value_and_slopes(params, state[None], direction[None])[1][0]

    def first_value_and_slopes(
        self, params: Params, states: Array, directions: Array
    ) -> tuple[Array, Array]:
        """H − ρ/r at the first of `states` [N, ..., d], [...], and G·direction at all, [N, ...]."""
        chex.assert_equal_shape([states, directions])
        if self.kind != "pooled":
            slopes = (self.gradient(params, states) * directions).sum(-1)
            return self.relative_value(params, states[0]), slopes
        frame, rows, moves = self.frame, self._items_first(states), self._items_first(directions)
        inputs = self._scaled(rows), moves / frame.scale[:, None]
        outputs = self._pools(params).value_and_slope(*inputs, self.saturates)
        values, slopes = (
            (frame.value_unit * output - self._worth(stock)).reshape(states.shape[:-1])
            for output, stock in zip(outputs, (rows, moves), strict=True)
        )
        return values[0], slopes

    def curvature_by_jacobian(self, params: Params, diffusion: Diffusion, state: Array) -> Array:
        """tr(Σ ∂G/∂x) at states [n, d], from the whole Hessian as in Algorithm 3."""
        hessian = jax.vmap(jax.jacfwd(lambda x: self.gradient(params, x)))(state)
        return (hessian * diffusion.covariance).sum((1, 2))

    def curvature(self, params: Params, diffusion: Diffusion, state: Array) -> Array:
        """The same trace. The pooled network has it in a form whose work is linear in d."""
        return self._derivatives(params, diffusion, state)[2]

    def no_action(
        self, params: Params, diffusion: Diffusion, state: Array, lost: Table | None = None
    ) -> Array:
        """N(x) of Algorithm 3, in cost a year, at states [n, d].

        `lost` gives the units a year that the reflection at zero would add from each stock.
        """
        value, gradient, curvature = self._derivatives(params, diffusion, state)
        moving = gradient * diffusion.drift[:, None]
        if lost is not None and diffusion.loss_cost is not None:
            moving -= (diffusion.loss_cost[:, None] + gradient) * lost.by_item(state.T)
        return (
            -0.5 * curvature
            + (moving - diffusion.cost_rate.by_item(state.T)).sum(0)
            + diffusion.interest_rate * value
            + self.rate(params)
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

    def _derivatives(self, params: Params, diffusion: Diffusion, state: Array) -> tuple[Array, ...]:
        """H − ρ/r [n], G [d, n] and tr(Σ ∂G/∂x) [n]."""
        chex.assert_rank(state, 2)
        if self.kind != "pooled":
            curvature = self.curvature_by_jacobian(params, diffusion, state)
            return self.relative_value(params, state), self.gradient(params, state).T, curvature
        frame, rows = self.frame, self._items_first(state)
        noise = jnp.divide(diffusion.volatility.T, frame.scale).T
        outputs = self._pools(params).derivatives(self._scaled(rows), noise, self.saturates)
        value, gradient, curvature = (output * frame.value_unit for output in outputs)
        gradient = gradient / frame.scale[:, None] - frame.price[:, None]
        return value - self._worth(rows), gradient, curvature

    def _items_first(self, state: Array) -> Array:
        """[..., d] -> [d, n], which a CPU vectorises far better."""
        chex.assert_shape(state, (..., len(self.frame.centre)))
        return jnp.moveaxis(state, -1, 0).reshape(state.shape[-1], -1)

    def _scaled(self, rows: Array) -> Array:
        return (rows - self.frame.centre[:, None]) / self.frame.scale[:, None]

    def _worth(self, rows: Array) -> Array:
        return (rows * self.frame.price[:, None]).sum(0)

    def _pools(self, params: Params) -> Pools:
        if "pools" in params:
            return params["pools"]
        inputs = self.frame.traits, self.frame.shares
        pools: Any = self._pooled.apply(params["value"], *inputs, method="pools")
        return pools

    @property
    def _pooled(self) -> networks.Pooled:
        return networks.Pooled(self.width, self.depth, self.saturates)

    def _mlp(self, outputs: int) -> networks.Mlp:
        return networks.Mlp(self.width, self.depth, outputs)
