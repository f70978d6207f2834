"""Rollouts on one device, a block of periods at a time.

Drawing demand, following a rule and charging the result are separate programs here, so a new kind
of rule compiles only the second. A search tries many rules on one key, so the demand of the latest
trial is kept for the next.
"""

import functools
import threading
import weakref
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.model.demand import on_device
from sjrp_jax.model.periodic import Dynamics, Model
from sjrp_jax.simulation import rollouts, tally
from sjrp_jax.simulation.rollouts import Charged, Draws
from sjrp_jax.simulation.tally import Counts, Discounted, Rule

_KEPT = 32  # Blocks, of about 4 MB each. Later ones are drawn anew for each rule.


class _Latest(threading.local):
    """Each model's latest trial: the name of its key, and its demand. Each thread has its own."""

    def __init__(self) -> None:
        self.trials = weakref.WeakKeyDictionary[Model, tuple[bytes, list[Draws]]]()


_latest = _Latest()


def rollout(
    model: Model, rule: Rule, key: Array, weights: np.ndarray, lanes: int
) -> tuple[Discounted, Counts]:
    """`rollouts.run_rollout` from the problem's opening stock, summed in float64."""
    settled = rollouts.first_counted(model.dynamics, np.count_nonzero(weights))
    return _sum(
        _in_detail(model.dynamics, periods, first, row, settled)
        for periods, first, row in _blocks(model, rule, key, weights, lanes, kept=[], most=0)
    )


def varying_costs(
    model: Model, rule: Rule, key: Array, weights: np.ndarray, lanes: int
) -> np.ndarray:
    """Each lane's costs [n] in that rollout, but for those that are the same under any rule."""
    name = np.asarray(jax.random.key_data(key)).tobytes() + f"{key.dtype}{lanes}".encode()
    if _latest.trials.get(model, (b"", []))[0] != name:
        _latest.trials[model] = name, []
    blocks = _blocks(model, rule, key, weights, lanes, _latest.trials[model][1], _KEPT)
    return _sum(_in_total(model.dynamics, *block) for block in blocks)


def _blocks(
    model: Model,
    rule: Rule,
    key: Array,
    weights: np.ndarray,
    lanes: int,
    kept: list[Draws],
    most: int,
) -> Iterator[tuple[Charged, int, np.ndarray]]:
    """What happens in each block, its first period, and its weights.

    The demand of the first `most` blocks is read from `kept`, or added to it.
    """
    dynamics, start = model.dynamics, model.problem.initial_inventory
    tally.assert_shape(rule.order_up_to, start.shape)
    tally.assert_shape(weights, (None,))
    rule, state = on_device((rule, rollouts.opening(dynamics, start, lanes)))
    length = rollouts.block_length(len(start), lanes)
    weights = weights[weights > 0].astype(np.float32)
    for index, row in enumerate(np.pad(weights, (0, -len(weights) % length)).reshape(-1, length)):
        first, count = index * length, int(np.count_nonzero(row))
        if len(kept) == index < most:
            kept.append(_draw(dynamics, key, first, length, length, lanes))
        draws = kept[index] if index < most else _draw(dynamics, key, first, count, length, lanes)
        state, periods = _follow(dynamics, rule, state, first, count, draws)
        yield periods, first, row


def _sum(parts: Iterator[Any]) -> Any:
    """Fetches each part while the device works on the next, so that few are in memory."""
    sums = [next(parts)]
    for part in parts:
        sums = [tally.total(sums), part]
    return tally.total(sums)


@functools.partial(jax.jit, static_argnames=("length", "lanes"))
def _draw(
    dynamics: Dynamics, key: Array, first: Array, count: Array, length: int, lanes: int
) -> Draws:
    keys = tally.lane_keys(key, jnp.arange(lanes))
    return rollouts.draw_block(dynamics, keys, first, count, length)


_follow = jax.jit(rollouts.follow_block)


@jax.jit
def _in_detail(
    dynamics: Dynamics, periods: Charged, first: Array, weights: Array, settled: Array
) -> tuple[Discounted, Counts]:
    counted = (first + jnp.arange(len(weights)) >= settled)[:, None] + 0 * periods.position[:, 0]
    return rollouts.charge_block(dynamics, periods, first, weights, counted)


@jax.jit
def _in_total(dynamics: Dynamics, periods: Charged, first: Array, weights: Array) -> Array:
    """With no breakdown to give, most models need one look-up a period, and not three."""

    def add(sums: Array, now: Charged, period: Array, weight: Array) -> Array:
        if dynamics.charges is None:
            cost = dynamics.costs.grid.by_item(now.position)
        else:
            table, shortage, _ = dynamics.charges
            stock = now.position if now.stock is None else now.stock
            cost = -jnp.expm1(-dynamics.period_rate) * dynamics.unit_cost[:, None] * now.position
            for part in (table, table._replace(values=shortage)):
                cost += part.by_item(stock, period if dynamics.season > 1 else None)
        return sums + weight * cost

    each = rollouts.sum_periods(add, jnp.zeros_like(periods.position[0]), periods, first, weights)
    ordering = dynamics.tariff.ordering(periods.order.swapaxes(1, 2))
    return each.sum(0) + (weights[:, None] * ordering).sum(0)
