"""Period-by-period simulation of any rule, and the weights that make it estimate a cost."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from sjrp_jax import devices
from sjrp_jax.model.periodic import Dynamics
from sjrp_jax.simulation import step, tally
from sjrp_jax.simulation.step import State
from sjrp_jax.simulation.tally import (
    Counts,
    Discounted,
    Rule,
    Running,
    draw_demand,
    draw_quantile,
    lane_keys,
)

# Lengths of a round's episodes, in half-lives of the discount. Later periods weigh less, so
# fewer episodes run that far.
_EPISODES = (10, 3, 2, 2, 1, 1, 1, 1)
_ENTRIES = 1 << 20  # Numbers of demand that are drawn at once.
_CHARGED_AT_ONCE = 16  # Periods.


class Charged(NamedTuple):
    """What a period is charged for. All are [d, n], or [T, d, n] for a block of periods."""

    order: Array
    position: Array  # After ordering.
    stock: Array | None  # What `Charges` reads, if that is not the position.


Draws = tuple[Array, Array | None]  # Demand [T, d, n], and the quantile [T, n] of late deliveries.


def opening(dynamics: Dynamics, start: Any, count: int) -> State:
    """`count` lanes with the stock `start` [d] and nothing on order; in NumPy if `start` is."""
    return step.begin(dynamics.supply, start[:, None].repeat(count, axis=1))


def block_length(num_items: int, num_lanes: int) -> int:
    """The periods that are drawn, then followed, then charged; a power of two.

    Only the decisions must go a period at a time. The rest is faster in bulk, and float32 would
    lose the late, small terms of longer sums.
    """
    return (
        1
        << min(max(devices.breadth() * _ENTRIES // (num_items * num_lanes), 1), 256).bit_length()
        - 1
    )


def draw_block(dynamics: Dynamics, keys: Array, first: Array, count: Array, length: int) -> Draws:
    """`length` rows for the streams `keys` [n], of which `count` are drawn, from period `first`."""

    def draw(index: Array, rows: Draws) -> Draws:
        now = tuple(each(dynamics, keys, first + index) for each in (draw_demand, draw_quantile))
        return jax.tree.map(functools.partial(_with_row, index=index), rows, now)

    quantile = None if dynamics.supply.lateness is None else jnp.zeros((length, len(keys)))
    empty = jnp.zeros((length, len(dynamics.unit_cost), len(keys))), quantile
    return jax.lax.fori_loop(0, count, draw, empty)


def follow_block(
    dynamics: Dynamics, rule: Rule, state: State, first: Array, count: Array, draws: Draws
) -> tuple[State, Charged]:
    """Meets `count` periods of `draws`, from period `first`."""
    followed = dynamics.is_followed

    def period(index: Array, carry: tuple[State, Charged]) -> tuple[State, Charged]:
        drawn = jax.tree.map(lambda rows: rows[index.astype("uint32")], draws)
        state, now = step.follow(dynamics.supply, rule, carry[0], first + index, *drawn)
        stock = None if followed is None else jnp.where(followed[:, None], now.stock, now.position)
        row = Charged(now.order, now.position, stock)
        return state, jax.tree.map(functools.partial(_with_row, index=index), carry[1], row)

    zero = jnp.zeros_like(draws[0])
    empty = Charged(zero, zero, None if followed is None else zero)
    return jax.lax.fori_loop(0, count, period, (state, empty))


def _with_row(rows: Array, row: Array, index: Array) -> Array:
    """`rows.at[index].set(row)` without its checks. On a CPU each is a task in the loop, and XLA
    hands a loop of more than a few tasks between threads, which takes longer than the work."""
    return jax.lax.dynamic_update_index_in_dim(rows, row, index.astype("uint32"), 0)


def charge_block(
    dynamics: Dynamics, periods: Charged, first: Array, weights: Array, counted: Array
) -> tuple[Discounted, Counts]:
    """Sums a block from period `first`, up to the first zero in `weights` [T].

    `counted` [T, n] is one where a period goes into the plain counts, and otherwise zero.
    """
    counted = counted * (weights > 0)[:, None]

    def add(running: Running, now: Charged, period: Array, weight: Array, counts: Array) -> Running:
        weight = jnp.full_like(counts, weight)
        return running.add(dynamics, now.position, weight, counts, now.stock, period)

    running = sum_periods(add, Running.empty(periods.position[0]), periods, first, weights, counted)
    paid = (periods.order > 0).any(1).astype(weights.dtype)
    surcharges = dynamics.tariff.surcharges(periods.order.swapaxes(1, 2))
    ordering = ((weights[:, None] * each).sum(0) for each in (paid, *surcharges))
    counts = Counts(counted.sum(), (paid * counted).sum(), running.short.sum(1))
    return running.discounted(dynamics, *ordering), counts


def sum_periods(
    add: Callable[..., Any], zero: Any, periods: Charged, first: Array, weights: Array, *more: Array
) -> Any:
    """Folds `add(sums, period's charges, its number, its weight, *its rows of more)` over a
    block, several periods at a time, as far as `weights` [T] are above zero."""
    size = min(len(weights), _CHARGED_AT_ONCE)
    columns = periods, first + jnp.arange(len(weights)), weights, *more

    def add_some(index: Array, sums: Any) -> Any:
        rows = jax.tree.map(lambda leaf: leaf.reshape(-1, size, *leaf.shape[1:])[index], columns)
        return jax.vmap(add)(sums, *rows)

    initial = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (size, *leaf.shape)), zero)
    sums = jax.lax.fori_loop(0, -(-(weights > 0).sum() // size), add_some, initial)
    return jax.tree.map(lambda leaf: leaf.sum(0), sums)


def first_counted(dynamics: Dynamics, num_periods: Any) -> Any:
    """Long-run rates are counted over whole seasons, once the first order can have arrived."""
    arrival = dynamics.supply.arrival
    settled = 0 if arrival is None else len(arrival) - 1
    span = num_periods - settled * (num_periods > settled)
    return num_periods - span + span % dynamics.season * (span >= dynamics.season)


@functools.partial(jax.jit, static_argnames=("num_lanes", "mesh", "count_short"))
def run_rollout(
    dynamics: Dynamics,
    rule: Rule,
    start: Array,
    key: Array,
    weights: Array,
    num_lanes: int,
    mesh: Mesh,
    count_short: bool = True,
) -> tuple[Discounted, Counts]:
    """Sums each lane's periods from `start` [d] under `weights` [T], up to the first zero.

    This is one program, for any number of devices. On one, `blocks` compiles less.
    """
    tally.assert_shape([start, rule.order_up_to], dynamics.unit_cost.shape)
    tally.assert_shape(weights, (None,))
    num_periods, length = (weights > 0).sum(), block_length(len(start), num_lanes)
    rows = jnp.pad(weights, (0, -len(weights) % length)).reshape(-1, length)

    def simulate(lanes: Array, real: Array) -> tuple[Discounted, Counts]:
        keys = lane_keys(key, lanes)

        def block(index: Array, carry: tuple) -> tuple:
            state, totals = carry
            first, weights = index * length, rows[index]
            count = (weights > 0).sum()
            draws = draw_block(dynamics, keys, first, count, length)
            state, periods = follow_block(dynamics, rule, state, first, count, draws)
            settled = first + jnp.arange(length) >= first_counted(dynamics, num_periods)
            counted = (settled[:, None] & real).astype(draws[0].dtype)
            sums, counts = charge_block(dynamics, periods, first, weights, counted)
            added = (
                sums,
                counts._replace(short=counts.short if count_short else jnp.zeros(len(start))),
            )
            return state, jax.tree.map(jnp.add, totals, added)

        zero = jnp.zeros(len(lanes))
        totals = (
            Discounted(*[zero] * len(Discounted._fields)),
            Counts(zero[0], zero[0], jnp.zeros(len(start))),
        )
        initial = opening(dynamics, start, len(lanes)), totals
        return jax.lax.fori_loop(0, -(-num_periods // length), block, initial)[1]

    return devices.over_rows(simulate, num_lanes, mesh)


def episode_weights(discount: float) -> np.ndarray:
    """Weights [episodes, T] that add up to γᵗ in each period, for reporting a cost.

    The last half-life also stands for all later time, which is 0.1% of the whole weight.
    """
    half_life = _half_life(discount)
    period = np.arange(max(_EPISODES) * half_life)
    running = period < half_life * np.array(_EPISODES)[:, None]
    weights = discount**period
    weights[-half_life:] /= 1 - discount**half_life
    return running * weights / running.sum(axis=0)


def trial_weights(discount: float, horizon: float, season: int = 1) -> np.ndarray:
    """Weights [T] for comparing rules over a short `horizon`.

    They fade out smoothly, so a rule gains nothing from where its last order falls. The weight
    that the fade removes goes to the middle of the run. A run covers whole seasons of `season`
    periods, and at least two, so that it favours no part of one.
    """
    weights = np.zeros(max(_EPISODES) * _half_life(discount))
    length = min(season * max(math.ceil(horizon / season), min(season, 2)), len(weights))
    period = np.arange(length)
    phase = np.pi * (period + 0.5) / length
    early = discount**period * np.where(phase < np.pi / 2, 1, np.sin(phase) ** 2)
    middle = np.sin(phase) ** 2
    weights[:length] = early + middle / middle.sum() * (1 / (1 - discount) - early.sum())
    return weights


def _half_life(discount: float) -> int:
    return math.ceil(math.log(0.5) / math.log(discount))
