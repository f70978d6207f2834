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
    draw_demand,
    lane_keys,
    period_tally,
)

# Lengths of a round's episodes, in half-lives of the discount. Later periods weigh less, so
# fewer episodes run that far.
_EPISODES = (10, 3, 2, 2, 1, 1, 1, 1)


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

        def period(index: Array, state: tuple) -> tuple:
            position, age, sums, lost, orders, short = state
            due, quantities = rule.decide(position, age)
            position += quantities
            paid = (quantities > 0).any(-1).astype(age.dtype)
            added, unmet = period_tally(dynamics, position, jnp.full_like(age, weights[index]))
            # Kahan summation: thousands of ever smaller terms go into float32 sums.
            term = jnp.stack(added._replace(orders=paid * weights[index])) - lost
            total = sums + term
            return (
                position - draw_demand(dynamics, keys, index),
                jnp.where(due, 0, age) + 1,
                total,
                (total - sums) - term,
                orders + paid,
                short + unmet if count_short else short,
            )

        position = jnp.broadcast_to(start, (len(lanes), len(start)))
        zero, sums = jnp.zeros(len(lanes)), jnp.zeros((5, len(lanes)))
        initial = position, zero + NEVER_ORDERED, sums, sums, zero, 0 * position
        _, _, sums, _, orders, short = jax.lax.fori_loop(0, num_periods, period, initial)
        counted = real.astype(zero.dtype)
        periods = counted.sum() * num_periods.astype(zero.dtype)
        counts = Counts(periods, (counted * orders).sum(), (counted[:, None] * short).sum(0))
        return Discounted(*sums), counts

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
