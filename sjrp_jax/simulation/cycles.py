"""Independent order cycles of a rule that always orders up to the same levels."""

import functools

import jax
import jax.numpy as jnp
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
    lane_keys,
)

# A cycle is cut off once its discount factor is exp(−14), under one in a million.
_NEGLIGIBLE = 14.0


@functools.partial(jax.jit, static_argnames=("num_lanes", "mesh"))
def run_cycles(
    dynamics: Dynamics,
    rule: Rule,
    start: Array,
    key: Array,
    first: int,
    stop: int,
    num_lanes: int,
    mesh: Mesh,
    soonest: int = 1,
) -> tuple[Discounted, Counts]:
    """Sums each lane's cycles number `first` to `stop` − 1, from `start` [d] to the next order.

    Demand depends only on the key, lane, cycle and age, so different rules meet the same demand.
    The model must be one that `restarts`. If `soonest` is 0, `start` is the stock at time zero, and
    the rule may order at once.
    """
    tally.assert_shape([start, rule.order_up_to], dynamics.unit_cost.shape)

    def simulate(lanes: Array, real: Array) -> tuple[Discounted, Counts]:
        keys = lane_keys(key, lanes)

        # Demand is drawn last, straight into the loop's state. XLA would otherwise repeat the
        # random number generator inside everything that reads the new position.
        def period(state: tuple) -> tuple:
            position, age, cycle, running, orders, counts = state
            late = dynamics.period_rate * age > _NEGLIGIBLE
            due = rule.triggers(position.T, jnp.where(age > 0, age, tally.NEVER_ORDERED))
            ends = (due | late) & (age >= soonest) & (cycle < stop)
            order = jnp.maximum(rule.order_up_to[:, None] - position, 0)
            paid = (ends & (order > 0).any(0)).astype(age.dtype)
            discount = jnp.exp(-dynamics.period_rate * age)
            position = jnp.where(ends, start[:, None], position)
            age, cycle = jnp.where(ends, 0, age), cycle + ends.astype(cycle.dtype)
            active = (cycle < stop).astype(age.dtype)
            demand = draw_demand(dynamics, jax.vmap(jax.random.fold_in)(keys, cycle), age)
            nothing = jnp.zeros_like(position)
            after, _ = step.advance(dynamics.supply, State(position, age), nothing, demand)
            return (
                after.position,
                age + 1,
                cycle,
                running.add(dynamics, position, active * jnp.where(ends, 1, discount), active),
                orders
                + paid
                * discount
                * jnp.stack([jnp.ones_like(age), *dynamics.tariff.surcharges(order.T)]),
                counts + jnp.stack([active, paid]),
            )

        position = jnp.broadcast_to(start[:, None], (len(start), len(lanes)))
        zero = jnp.zeros(len(lanes))
        cycle = jnp.where(real, first, stop).astype(jnp.int32)
        sums = jnp.stack([zero] * 4), jnp.stack([zero] * 2)
        initial = position, zero, cycle, Running.empty(position), *sums
        *_, running, orders, counts = jax.lax.while_loop(
            lambda state: (state[2] < stop).any(), period, initial
        )
        periods, placed = counts.sum(1)
        return running.discounted(dynamics, *orders), Counts(periods, placed, running.short.sum(1))

    return devices.over_rows(simulate, num_lanes, mesh)
