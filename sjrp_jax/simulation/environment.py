"""A problem as an environment: one pure step, for one path."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from sjrp_jax.errors import InputError
from sjrp_jax.model import tariff
from sjrp_jax.model.demand import on_device
from sjrp_jax.model.periodic import build_model
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.supply import Supply
from sjrp_jax.simulation import step

# (key, its own state, the period) -> (its next state, the demand [d])
DemandProcess = Callable[[Array, Any, Array], tuple[Any, ArrayLike]]

LONG_AGO = 10_000.0  # The age before the first order. Every calendar is due, and it is finite.
_ROUNDING = 1e-6  # The share by which float32 may miss a limit.


class Observation(NamedTuple):
    """What a policy may know at the start of a period.

    Attributes:
      position: [d] on hand + on order − backlog (x).
      on_hand: [d] before this period's delivery; negative for a backlog.
      arriving: [L, d] what is promised in 0, 1, …, L − 1 periods; an overdue order in 0.
      period: [] counted from 0.
      age: [] periods since the last order, or from `LONG_AGO` before the first.
      demand_state: that of the user's demand process, or None.
    """

    position: Array
    on_hand: Array
    arriving: Array
    period: Array
    age: Array
    demand_state: Any = None


class State(NamedTuple):
    stock: step.State
    period: Array
    demand_state: Any


class Draw(NamedTuple):
    """All that chance decides in a period. No order changes it."""

    demand_state: Any  # The next.
    demand: Array  # [d]
    quantile: Array  # [] of the order's lead time, if that is uncertain


class Environment:
    """The dynamics and costs of a problem. `reset` and `step` are pure, so they take `jax.jit`,
    `vmap`, `lax.scan` and `grad`.

    Args:
      demand: a process in place of the problem's demand, as a pure function
        `demand(key, state, period) -> (state, units [d])`.
      demand_state: its first state, or a function that draws one from a key.
    """

    def __init__(
        self, problem: Problem, demand: DemandProcess | None = None, demand_state: Any = None
    ) -> None:
        self.problem, self.demand, self.demand_state = problem, demand, demand_state
        self._supply = on_device(Supply.of(problem))
        self._sampler = build_model(problem).dynamics.sampler

    def reset(self, key: Array) -> tuple[State, Observation]:
        """Period 0, with the problem's `initial_inventory` and nothing on order."""
        stock = step.begin(self._supply, jnp.asarray(self.problem.initial_inventory), age=LONG_AGO)
        first = self.demand_state
        if callable(first):
            first = first(_standard_key(key))
        state = State(stock, jnp.zeros((), jnp.int32), jax.tree.map(jnp.asarray, first))
        return state, self.observe(state)

    def step(
        self, key: Array, state: State, order: ArrayLike
    ) -> tuple[State, Observation, Array, dict[str, Any]]:
        """Places `order` [d], receives what is due, and meets the period's demand.

        Gives the next state and observation, the period's undiscounted cost with the goods, and
        an `info` of:
          demand, met, lost: [d] the units wanted, those met at once, and those that did not wait.
          costs: the parts of the cost, by name.
          broken: for each term, whether the order breaks it. A pure function cannot refuse, so the
            order is placed all the same, with any negative quantity as zero.
        """
        return self.meet(self.draw(key, state.demand_state, state.period), state, order)

    def draw(self, key: Array, demand_state: Any, period: Array) -> Draw:
        """The first half of `step`."""
        quantile = jax.random.uniform(jax.random.fold_in(key, 1))
        if self.demand is None:
            return Draw(None, self._sampler.sample(key[None], period)[:, 0], quantile)
        after, units = self.demand(_standard_key(key), demand_state, period)
        return Draw(after, jnp.asarray(units, float), quantile)

    def meet(
        self, drawn: Draw, state: State, order: ArrayLike
    ) -> tuple[State, Observation, Array, dict[str, Any]]:
        """The second half."""
        position, (demand_state, demand, quantile) = state.stock.position, drawn
        order = jnp.asarray(order, position.dtype)
        for name, units in (("order", order), ("demand", demand)):
            if units.shape != position.shape:
                raise InputError(
                    f"The {name} has shape {units.shape}; give one quantity for each of the "
                    f"{len(position)} items. Use jax.vmap for several paths."
                )
        placed = jnp.where(order < 0, 0, order)
        stock, period = step.advance(self._supply, state.stock, placed, demand, quantile)
        parts = tariff.period_cost(self.problem, placed, stock.on_hand, period.lost)
        info = {
            "demand": demand,
            "met": jnp.clip(period.stock, 0, demand),
            "lost": period.lost,
            "costs": parts,
            "broken": self._broken(position, order),
        }
        after = State(stock, state.period + 1, demand_state)
        return after, self.observe(after), sum(parts.values(), jnp.zeros(())), info

    def observe(self, state: State) -> Observation:
        stock = state.stock
        return Observation(
            stock.position,
            stock.on_hand,
            stock.arriving,
            state.period,
            stock.age,
            state.demand_state,
        )

    def _broken(self, position: Array, order: Array) -> dict[str, Array]:
        problem, ordered = self.problem, order > 0
        packs, more, less = order / problem.pack_size, 1 + _ROUNDING, 1 - _ROUNDING
        in_parts = abs(packs - jnp.round(packs)) > _ROUNDING * packs
        volume, value = (order * problem.volume).sum(), tariff.Tariff.of(problem).value(order)
        broken = {
            "order >= 0": ~(jnp.isfinite(order) & (order >= 0)),
            "pack_size": ordered & in_parts & (problem.pack_size > 1),
            "min_quantity": ordered & (order < less * problem.min_quantity),
            "max_stock": ordered & (position + order > more * problem.max_stock),
            "capacity": volume > more * (problem.capacity or jnp.inf),
            "min_order_value": ordered & (value < less * problem.min_order_value),
        }
        return {term: jnp.any(breaks) for term, breaks in broken.items()}


def _standard_key(key: Array) -> Array:
    """A key for the user's functions. Ours are Philox, which `jax.random.poisson` refuses."""
    words = jax.random.bits(jax.random.fold_in(key, 0), (2,), jnp.uint32)
    return jax.random.wrap_key_data(words, impl="threefry2x32")
