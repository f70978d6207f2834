"""Algorithm 3: the policy that the networks define."""

from typing import Any, ClassVar, Self

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from sjrp_jax.bsde.critic import Critic, Params
from sjrp_jax.model.brownian import Diffusion
from sjrp_jax.model.table import AnyArray, Table
from sjrp_jax.policies.base import Number, Policy, pytree
from sjrp_jax.policies.shipping import Shipping

_TRUSTED_SCALES = 4
_DESCENT_STEPS = 8
_PROJECTION_STEPS = 10


@pytree
class NeuralPolicy(Policy):
    """Orders up to its levels when N(x − `lookahead`) ≤ −`tolerance`.

    Attributes:
      tolerance: ε, in cost a year.
      lookahead: [d] zero in the paper. A decision holds for a whole period, so the fast recipe
        tests the position expected halfway through it.
      boundary_loss: with lost sales, the units a year that the reflection would add in a period.
    """

    critic: Critic
    params: Params
    diffusion: Diffusion
    tolerance: Number
    lookahead: AnyArray
    boundary_loss: Table | None = None

    restarts: ClassVar[bool] = True

    def prepared(self) -> Self:
        """The same rule, in a form that is quicker to compile and run but cannot be stored."""
        return self.replace(params=self.critic.prepare(self.params))

    def value(self, position: ArrayLike) -> Array:
        """H, the learned cost to go, at positions [..., d] -> [...]."""
        return jax.jit(Critic.value)(self.critic, self.params, self.diffusion, self._at(position))

    def gradient(self, position: ArrayLike) -> Array:
        """G at positions [..., d] -> [..., d]."""
        return jax.jit(Critic.gradient)(self.critic, self.params, self._at(position))

    def _at(self, position: ArrayLike) -> Array:
        self.checked_state(np.zeros(np.shape(position)), 0, None)  # Its numbers may be traced.
        return jnp.asarray(position, float)

    def urgency(self, position: Array) -> Array:
        """−N(x) at positions [n, d]. Stock above a level does not count."""
        chex.assert_shape(position, (None, len(self.order_up_to)))
        state = jnp.minimum(position, self.order_up_to) - self.lookahead
        diffusion = self.diffusion._replace(losing=self.boundary_loss)
        return -self.critic.no_action(self.params, diffusion, state)

    def triggers(self, position: Array, age: Array) -> Array:
        return self.urgency(position) >= self.tolerance

    def load(self, shipping: Shipping, position: Array, wanted: Array) -> Array:
        """Eq. (22) over the orders that fit, by projected gradient descent in each row."""
        chex.assert_equal_shape([position, wanted])
        scale = self.critic.frame.scale
        # Training never saw a deeper backlog, and there H may slope too little to get it served.
        deepest = self.critic.frame.centre - _TRUSTED_SCALES * scale
        position = jnp.minimum(jnp.maximum(position, deepest), self.order_up_to)

        def objective(order: Array) -> tuple[Array, Array]:
            cost, pull_back = jax.vjp(
                lambda y: self.critic.after_purchase(self.params, self.diffusion, position + y),
                order,
            )
            return cost, pull_back(jnp.ones_like(cost))[0] * scale

        def descend(_: Array, state: tuple) -> tuple:
            order, cost, gradient, step = state
            direction = gradient / jnp.maximum(jnp.abs(gradient).max(-1, keepdims=True), 1e-30)
            trial = _project(shipping, order - step * scale * direction, wanted, scale**2)
            trial_cost, trial_gradient = objective(trial)
            better = (trial_cost < cost)[:, None]
            return (
                jnp.where(better, trial, order),
                jnp.minimum(trial_cost, cost),
                jnp.where(better, trial_gradient, gradient),
                jnp.where(better, 1.5 * step, 0.4 * step),
            )

        order = _project(shipping, wanted, wanted, scale**2)
        state = order, *objective(order), jnp.full_like(order[:, :1], 0.7)
        order = jax.lax.fori_loop(0, _DESCENT_STEPS, descend, state)[0]
        # Back to whole packs: down, then to the nearest, then up, while they fit.
        packed = shipping.round_off(order * (1 - 1e-6))
        for extra in (0.5, 1.0):
            limit = jnp.minimum(shipping.round_off(order + extra * shipping.pack_size), wanted)
            packed = shipping.top_up(packed, limit)
        return shipping.top_up(packed, wanted)

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | {"tolerance": float(self.tolerance)}


def _project(shipping: Shipping, order: Array, wanted: Array, metric: Any) -> Array:
    """The nearest order [n, d] within [0, `wanted`] that fits, by bisection on a price of room."""
    pull = shipping.volume * metric

    def at_price(price: Array) -> Array:
        return jnp.clip(order - price[:, None] * pull, 0, wanted)

    def halve(_: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) / 2
        fits = shipping.room(at_price(middle)) >= 0
        return jnp.where(fits, low, middle), jnp.where(fits, middle, high)

    empty = 1.001 * jnp.where(pull > 0, jnp.maximum(order, 0) / jnp.maximum(pull, 1e-30), 0).max(-1)
    return at_price(jax.lax.fori_loop(0, _PROJECTION_STEPS, halve, (0 * empty, empty))[1])
