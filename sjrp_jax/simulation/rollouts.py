"""Period-by-period simulation of any rule, and the weights that make it estimate a cost."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from sjrp_jax.model.periodic import Dynamics
from sjrp_jax.simulation import devices, tally
from sjrp_jax.simulation.tally import (
    NEVER_ORDERED,
    Counts,
    Discounted,
    Rule,
    Running,
    draw_demand,
    lane_keys,
)

# Lengths of a round's episodes, in half-lives of the discount. Later periods weigh less, so
# fewer episodes run that far.
_EPISODES = (10, 3, 2, 2, 1, 1, 1, 1)
_BLOCK = 512


class Lanes(NamedTuple):
    """Each lane's state at the start of a period."""

    position: Array  # [d, n]
    age: Array  # [n] periods since the last order
    pipeline: Array | None  # [L, d, n] what is due in 0, 1, … periods, if that is tracked


class Period(NamedTuple):
    """What a period is charged for. All are [d, n]."""

    ordered: Array  # Whether the item is in an order.
    position: Array  # After ordering.
    stock: Array  # What `Charges` reads.


def opening(dynamics: Dynamics, start: Array, count: int) -> Lanes:
    """`count` lanes with the stock `start` [d] and nothing on order."""
    position = jnp.broadcast_to(start[:, None], (len(start), count))
    pipeline = None
    if dynamics.arrival is not None:
        pipeline = jnp.zeros((len(dynamics.arrival) - 1, *position.shape))
    return Lanes(position, jnp.zeros(count) + NEVER_ORDERED, pipeline)


def advance(
    dynamics: Dynamics, rule: Rule, lanes: Lanes, period: Array, demand: Array
) -> tuple[Lanes, Period]:
    """One period: order, receive what is due, and meet `demand` [d, n]."""
    position, age, pipeline = lanes
    arriving = None if pipeline is None else pipeline.transpose(2, 0, 1)
    due, quantities = tally.decide(rule, position.T, age, period, arriving)
    stock = position = position + quantities.T
    if pipeline is not None and dynamics.arrival is not None and dynamics.loses_sales is not None:
        pipeline = jnp.concatenate([pipeline[1:], jnp.zeros_like(pipeline[:1])])
        pipeline += dynamics.arrival[1:, :, None] * quantities.T
        stock -= jnp.where(dynamics.loses_sales[:, None], pipeline.sum(0), 0)
    sold = tally.taken(dynamics, demand, stock)
    after = Lanes(position - sold, jnp.where(due, 0, age) + tally.aging(rule, sold), pipeline)
    return after, Period(quantities.T > 0, position, stock)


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
    """Sums each lane's periods from `start` [d] under `weights` [T], up to the first zero."""
    tally.assert_shape([start, rule.order_up_to], dynamics.unit_cost.shape)
    tally.assert_shape(weights, (None,))
    num_periods, season = (weights > 0).sum(), dynamics.season
    # Long-run rates are counted over whole seasons, once the first order can have arrived.
    settled = 0 if dynamics.arrival is None else len(dynamics.arrival) - 1
    span = jnp.maximum(num_periods - settled, 1)
    first_counted = num_periods - jnp.where(span < season, span, span // season * season)

    def simulate(lanes: Array, real: Array) -> tuple[Discounted, Counts]:
        keys = lane_keys(key, lanes)

        # Demand is drawn a period ahead, into the loop's state. XLA would otherwise repeat the
        # random number generator inside everything that reads it.
        def period(index: Array, sums: tuple) -> tuple:
            state, demand, running, orders = sums
            state, (ordered, position, stock) = advance(dynamics, rule, state, index, demand)
            paid = ordered.any(0).astype(orders.dtype)
            weight = jnp.full_like(paid, weights[index])
            counted = (real & (index >= first_counted)).astype(orders.dtype)
            items = weight * tally.item_costs(dynamics, ordered)
            return (
                state,
                draw_demand(dynamics, keys, index + 1),
                running.add(
                    dynamics, position, weight, counted if count_short else None, stock, index
                ),
                orders + jnp.stack([paid * weight, paid * counted, items]),
            )

        # Sums start afresh in each block, or float32 would lose the late, small terms.
        def block(index: Array, carry: tuple) -> tuple:
            state, demand, totals = carry
            first, stop = index * _BLOCK, jnp.minimum((index + 1) * _BLOCK, num_periods)
            fresh = state, demand, Running.empty(state.position), jnp.zeros((3, len(lanes)))
            state, demand, running, orders = jax.lax.fori_loop(first, stop, period, fresh)
            length = jnp.maximum(stop - jnp.maximum(first, first_counted), 0)
            periods = (real.sum() * length).astype(orders.dtype)
            counts = Counts(periods, orders[1].sum(), running.short.sum(1))
            added = running.discounted(dynamics, orders[0], orders[2]), counts
            return state, demand, jax.tree.map(jnp.add, totals, added)

        zero = jnp.zeros(len(lanes))
        totals = Discounted(*[zero] * 7), Counts(zero[0], zero[0], jnp.zeros(len(start)))
        initial = (
            opening(dynamics, start, len(lanes)),
            draw_demand(dynamics, keys, jnp.int32(0)),
            totals,
        )
        return jax.lax.fori_loop(0, -(-num_periods // _BLOCK), block, initial)[2]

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
