"""Short rollouts for comparing rules while tuning, on one device.

A search tries many rules on the same demand and needs only their totals. So the demand of the
latest key is kept, and a period is charged from one table, which is four times as fast.
"""

import functools
import weakref
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.model.demand import on_device
from sjrp_jax.model.periodic import Dynamics, Model
from sjrp_jax.simulation import rollouts, tally
from sjrp_jax.simulation.rollouts import Lanes
from sjrp_jax.simulation.tally import Rule

_ENTRIES = 1 << 20  # Numbers of demand in a stretch, which is one compiled call.
_KEPT = 32  # Stretches. Later ones are drawn anew for each rule.
_latest: weakref.WeakKeyDictionary[Model, tuple[bytes, list[Array]]] = weakref.WeakKeyDictionary()


def run_trial(model: Model, rule: Rule, key: Array, weights: np.ndarray, lanes: int) -> np.ndarray:
    """Each lane's costs [n] under `weights` [T], but for those that are the same under any rule.

    A lane meets the demand that it would in `run_rollout`.
    """
    problem = model.problem
    tally.assert_shape(rule.order_up_to, (problem.num_items,))
    tally.assert_shape(weights, (None,))
    length = int(np.clip(_ENTRIES // (problem.num_items * lanes), 1, 256))
    rows = np.pad(weights, (0, -len(weights) % length)).reshape(-1, length)
    pipeline = None
    if model.dynamics.arrival is not None:
        pipeline = np.zeros((len(model.dynamics.arrival) - 1, problem.num_items, lanes))
    position = np.repeat(problem.initial_inventory[:, None], lanes, axis=1)
    rule, state = on_device((rule, (position, np.full(lanes, tally.NEVER_ORDERED), pipeline)))
    state, costs = Lanes(*state), []
    for index, demand in enumerate(_stretches(model, key, len(rows), length, lanes)):
        state, cost = _follow(model.dynamics, rule, state, index * length, demand, rows[index])
        # Waiting keeps stretches that are not kept from piling up in memory.
        costs.append(cost if index < _KEPT else np.asarray(cost))
    return np.sum(jax.device_get(costs), axis=0, dtype=np.float64)


def _stretches(model: Model, key: Array, count: int, length: int, lanes: int) -> Iterator[Array]:
    """The first `count` stretches of demand, each [length, d, lanes]."""
    name = np.asarray(jax.random.key_data(key)).tobytes() + f"{key.dtype}{lanes}".encode()
    known, kept = _latest.get(model, (b"", []))
    if known != name:
        kept = []
        _latest[model] = name, kept
    for index in range(count):
        if index < len(kept):
            yield kept[index]
            continue
        demand = _draw(model.dynamics, key, index * length, length, lanes)
        if index < _KEPT:
            kept.append(demand)
        yield demand


@functools.partial(jax.jit, static_argnames=("length", "lanes"))
def _draw(dynamics: Dynamics, key: Array, first: int, length: int, lanes: int) -> Array:
    keys = tally.lane_keys(key, jnp.arange(lanes))
    return jax.lax.map(lambda t: tally.draw_demand(dynamics, keys, t), first + jnp.arange(length))


@jax.jit
def _follow(
    dynamics: Dynamics, rule: Rule, state: Lanes, first: int, demand: Array, weights: Array
) -> tuple[Lanes, Array]:
    """The state after a stretch that starts in period `first`, and its cost [n]."""

    def period(index: Array, sums: tuple) -> tuple:
        state, each, orders = sums
        now = first + index
        state, (ordered, position, stock) = rollouts.advance(
            dynamics, rule, state, now, demand[index]
        )
        if dynamics.charges is None:
            cost = dynamics.costs.grid.by_item(position)
        else:
            table, shortage, _ = dynamics.charges
            cost = -jnp.expm1(-dynamics.period_rate) * dynamics.unit_cost[:, None] * position
            for part in (table, table._replace(values=shortage)):
                cost += part.by_item(stock, now if dynamics.season > 1 else None)
        if dynamics.item_fixed_cost is not None:
            cost += jnp.where(ordered, dynamics.item_fixed_cost[:, None], 0)
        return state, each + weights[index] * cost, orders + weights[index] * ordered.any(0)

    initial = state, jnp.zeros_like(state.position), jnp.zeros_like(state.age)
    state, each, orders = jax.lax.fori_loop(0, (weights > 0).sum(), period, initial)
    return state, each.sum(0) + dynamics.fixed_cost * orders
