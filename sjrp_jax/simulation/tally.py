"""What the simulators ask of a policy, and what they add up."""

import functools
import inspect
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
lazy import chex

from sjrp_jax.config import DEFAULT_STDERR as DEFAULT_STDERR
from sjrp_jax.config import is_default
from sjrp_jax.devices import lane_keys as lane_keys
from sjrp_jax.model.periodic import Charges, Dynamics
from sjrp_jax.model.table import AnyArray

NEVER_ORDERED = float("inf")  # The age at time zero, when every calendar is due.


class Rule(Protocol):
    """A pytree that decides for a batch of positions [n, d] and periods since ordering [n]."""

    @property
    def order_up_to(self) -> AnyArray: ...

    def triggers(self, position: Array, age: Array) -> Array:
        """Whether to order, [n]."""

    def decide(self, position: Array, age: Array) -> tuple[Array, Array]:
        """Whether to order [n], and the quantities [n, d].

        It may also take `period` [] and `arriving` [n, L, d], the part of the position that is
        due in 0, 1, …, L − 1 periods. That may be None where the position alone says what lies
        ahead. If it takes `demand_state`, it gets those of a demand process, with n first.
        """


def decide(
    rule: Rule,
    position: Array,
    age: Array,
    period: Array,
    arriving: Array | None,
    demand_state: Any = None,
) -> tuple[Array, Array]:
    """Calls `rule.decide` with as much of the state as it takes."""
    state = {"period": period, "arriving": arriving, "demand_state": demand_state}
    named = _state_taken(getattr(rule.decide, "__func__", rule.decide))
    due, quantities = rule.decide(position, age, **{name: state[name] for name in named})
    if isinstance(position, jax.Array):  # In NumPy the checks would take longer than the rule.
        assert_shape(due, position.shape[:1])
        assert_shape(quantities, position.shape)
    return due, quantities


@functools.lru_cache(64)
def _state_taken(decide: Any) -> list[str]:
    named = inspect.signature(decide).parameters
    takes_all = any(each.kind is each.VAR_KEYWORD for each in named.values())
    taken = [name for name in ("period", "arriving") if takes_all or name in named]
    return taken + ["demand_state"] * ("demand_state" in named)


def assert_shape(arrays: Any, shape: tuple[int | None, ...]) -> None:
    """Raises AssertionError unless the array, or each in a list, has `shape`; None is any size."""
    for array in arrays if isinstance(arrays, list) else [arrays]:
        chex.assert_shape(array, shape)


class Discounted(NamedTuple):
    """Discounted sums, one entry a lane (an independent stream of demand)."""

    periods: AnyArray
    orders: AnyArray
    stock_value: AnyArray  # c·y, from which the purchases follow
    holding: AnyArray
    backlog: AnyArray
    lost: AnyArray | float = 0.0  # The cost of lost sales.
    item_fixed: AnyArray | float = 0.0  # This and the rest are `tariff.Surcharges`.
    freight: AnyArray | float = 0.0
    rebate: AnyArray | float = 0.0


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
    backlog: Array  # [d, n] with the cost of lost sales
    short: Array  # [d, n] plain

    @classmethod
    def empty(cls, position: Array) -> Running:
        return cls(jnp.zeros_like(position[0]), *[jnp.zeros_like(position)] * 4)

    def add(
        self,
        dynamics: Dynamics,
        position: Array,
        weight: Array,
        counted: Array | None,
        stock: Array | None = None,
        period: Array | None = None,
    ) -> Running:
        """Adds a period at `position` [d, n]. `weight` is [n], and so is `counted`, if given.

        `stock` [d, n] is what `Charges` reads, if that is not the position.
        """
        costs = dynamics.costs
        charges = dynamics.charges or Charges(
            costs.on_grid(costs.holding), jnp.asarray(costs.backlog), jnp.asarray(costs.short)
        )
        holding, shortage, short = (
            charges.holding._replace(values=values).by_item(
                position if stock is None else stock, period if dynamics.season > 1 else None
            )
            for values in (charges.holding.values, charges.shortage, charges.short)
        )
        return Running(
            self.periods + weight,
            self.stock + weight * position,
            self.holding + weight * holding,
            self.backlog + weight * shortage,
            self.short if counted is None else self.short + counted * short,
        )

    def discounted(self, dynamics: Dynamics, orders: Array, *surcharges: Array) -> Discounted:
        value = (dynamics.unit_cost[:, None] * self.stock).sum(0)
        backlog, lost = self.backlog.sum(0), jnp.zeros_like(orders)
        if dynamics.supply.loses_sales is not None:
            loses = dynamics.supply.loses_sales[:, None]
            backlog, lost = (jnp.where(mine, self.backlog, 0).sum(0) for mine in (~loses, loses))
        surcharges = surcharges or (jnp.zeros_like(orders),) * 3
        holding = self.holding.sum(0)
        return Discounted(self.periods, orders, value, holding, backlog, lost, *surcharges)


def total(trees: list[Any]) -> Any:
    """The leaf-wise sum, in float64 on the host."""
    return jax.tree.map(lambda *leaves: np.sum(leaves, axis=0, dtype=np.float64), *trees)


def draw_demand(dynamics: Dynamics, keys: Array, period: Array) -> Array:
    """Demand [d, n] in `period` ([] or [n]) of the streams `keys` [n]."""
    periods = jnp.broadcast_to(period, keys.shape).astype(jnp.uint32)
    return dynamics.sampler.sample(jax.vmap(jax.random.fold_in)(keys, periods), period)


def draw_quantile(dynamics: Dynamics, keys: Array, period: Array) -> Array | None:
    """What sets the lead time of an order in `period`, [n], on a stream apart from the demand."""
    if dynamics.supply.lateness is None:
        return None
    stream = ~jnp.asarray(period, jnp.uint32)
    return jax.vmap(lambda key: jax.random.uniform(jax.random.fold_in(key, stream)))(keys)


def stderr_for(rule: Rule, asked: float) -> float:
    """The error to simulate to. The default is doubled for a rule that is slow to decide."""
    return 2 * asked if is_default(asked) and getattr(rule, "is_costly", False) else asked
