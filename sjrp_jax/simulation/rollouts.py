"""Period-by-period simulation of any rule, and the weights that make it estimate a cost."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from sjrp_jax.model.periodic import Dynamics
from sjrp_jax.simulation import devices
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
    num_periods = (weights > 0).sum()

    def simulate(lanes: Array, real: Array) -> tuple[Discounted, Counts]:
        keys = lane_keys(key, lanes)

        counted = real.astype(weights.dtype)

        def period(index: Array, state: tuple) -> tuple:
            position, age, running, orders = state
            due, quantities = rule.decide(position.T, age)
            position += quantities.T
            paid = (quantities.T > 0).any(0).astype(age.dtype)
            weight = jnp.full_like(age, weights[index])
            return (
                position - draw_demand(dynamics, keys, index),
                jnp.where(due, 0, age) + 1,
                running.add(dynamics, position, weight, counted if count_short else None),
                orders + paid * jnp.stack([weight, counted]),
            )

        # Sums start afresh in each block, or float32 would lose the late, small terms.
        def block(index: Array, state: tuple) -> tuple:
            position, age, totals = state
            first, stop = index * _BLOCK, jnp.minimum((index + 1) * _BLOCK, num_periods)
            fresh = position, age, Running.empty(position), jnp.zeros((2, len(age)))
            position, age, running, orders = jax.lax.fori_loop(first, stop, period, fresh)
            periods = counted.sum() * (stop - first).astype(age.dtype)
            counts = Counts(periods, orders[1].sum(), running.short.sum(1))
            added = running.discounted(dynamics, orders[0]), counts
            return position, age, jax.tree.map(jnp.add, totals, added)

        position = jnp.broadcast_to(start[:, None], (len(start), len(lanes)))
        zero = jnp.zeros(len(lanes))
        totals = Discounted(*[zero] * 5), Counts(zero[0], zero[0], jnp.zeros(len(start)))
        initial = position, zero + NEVER_ORDERED, totals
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


def trial_weights(discount: float, horizon: float) -> np.ndarray:
    """Weights [T] for comparing rules over a short `horizon`.

    They fade out smoothly, so a rule gains nothing from where its last order falls. The weight
    that the fade removes goes to the middle of the run.
    """
    weights = np.zeros(max(_EPISODES) * _half_life(discount))
    length = min(math.ceil(horizon), len(weights))
    period = np.arange(length)
    phase = np.pi * (period + 0.5) / length
    early = discount**period * np.where(phase < np.pi / 2, 1, np.sin(phase) ** 2)
    middle = np.sin(phase) ** 2
    weights[:length] = early + middle / middle.sum() * (1 / (1 - discount) - early.sum())
    return weights


def _half_life(discount: float) -> int:
    return math.ceil(math.log(0.5) / math.log(discount))
