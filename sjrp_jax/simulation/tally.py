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


class Running(NamedTuple):
    """Sums while a simulation runs. Items come first, and are added up only at the end."""

    periods: Array  # [n] discounted, like the next three
    stock: Array  # [d, n]
    holding: Array  # [d, n]
    backlog: Array  # [d, n]
    short: Array  # [d, n] plain

    @classmethod
    def empty(cls, position: Array) -> "Running":
        return cls(jnp.zeros_like(position[0]), *[jnp.zeros_like(position)] * 4)

    def add(
        self, dynamics: Dynamics, position: Array, weight: Array, counted: Array | None
    ) -> "Running":
        """Adds a period at `position` [d, n]. `weight` is [n], and so is `counted`, if given."""
        costs = dynamics.costs
        holding, backlog, short = (
            costs.on_grid(values).by_item(position)
            for values in (costs.holding, costs.backlog, costs.short)
        )
        return Running(
            self.periods + weight,
            self.stock + weight * position,
            self.holding + weight * holding,
            self.backlog + weight * backlog,
            self.short if counted is None else self.short + counted * short,
        )

    def discounted(self, dynamics: Dynamics, orders: Array) -> Discounted:
        value = (dynamics.unit_cost[:, None] * self.stock).sum(0)
        return Discounted(self.periods, orders, value, self.holding.sum(0), self.backlog.sum(0))


def lane_keys(key: Array, lanes: Array) -> Array:
    """One key a lane, so that a lane's demand is the same on any number of devices."""
    return jax.vmap(jax.random.fold_in, (None, 0))(key, lanes)


def draw_demand(dynamics: Dynamics, keys: Array, period: Array) -> Array:
    """Demand [d, n] in `period` ([] or [n]) of the streams `keys` [n]."""
    periods = jnp.broadcast_to(period, keys.shape).astype(jnp.uint32)
    return dynamics.sampler.sample(jax.vmap(jax.random.fold_in)(keys, periods))
