"""What the simulators ask of a policy, and what they add up."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from sjrp_jax.model.periodic import Dynamics
from sjrp_jax.model.table import AnyArray

NEVER_ORDERED = float("inf")  # The age at time zero, when every calendar is due.


class Rule(Protocol):
    """A pytree that decides for a batch of positions [n, d] and periods since ordering [n]."""

    @property
    def order_up_to(self) -> AnyArray: ...

    def triggers(self, position: Array, age: Array) -> Array:
        """Whether to order, [n]."""

    def decide(self, position: Array, age: Array) -> tuple[Array, Array]:
        """Whether to order [n], and the quantities [n, d]."""


class Discounted(NamedTuple):
    """Discounted sums, one entry a lane (an independent stream of demand)."""

    periods: AnyArray
    orders: AnyArray
    stock_value: AnyArray  # c·y, from which the purchases follow
    holding: AnyArray
    backlog: AnyArray


class Counts(NamedTuple):
    """Plain sums over all lanes."""

    periods: AnyArray  # []
    orders: AnyArray  # []
    short: AnyArray  # [d] units not met at once


def period_tally(dynamics: Dynamics, position: Array, weight: Array) -> tuple[Discounted, Array]:
    """One period at `position` [n, d] under `weight` [n]: its sums, and units short [n, d]."""
    costs = dynamics.costs
    sums = Discounted(
        periods=weight,
        orders=jnp.zeros_like(weight),
        stock_value=weight * (position * dynamics.unit_cost).sum(-1),
        holding=weight * costs.on_grid(costs.holding)(position).sum(-1),
        backlog=weight * costs.on_grid(costs.backlog)(position).sum(-1),
    )
    return sums, costs.on_grid(costs.short)(position)


def lane_keys(key: Array, lanes: Array) -> Array:
    """One key a lane, so that a lane's demand is the same on any number of devices."""
    return jax.vmap(jax.random.fold_in, (None, 0))(key, lanes)


def draw_demand(dynamics: Dynamics, keys: Array, period: Array) -> Array:
    """Demand [n, d] in `period` ([] or [n]) of the streams `keys` [n]."""
    periods = jnp.broadcast_to(period, keys.shape).astype(jnp.uint32)
    return jax.vmap(dynamics.sampler.sample)(jax.vmap(jax.random.fold_in)(keys, periods))
