"""Independent order cycles of a rule that always orders up to the same levels."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from sjrp_jax.model.periodic import Dynamics
from sjrp_jax.simulation import devices
from sjrp_jax.simulation.tally import (
    Counts,
    Discounted,
    Rule,
    draw_demand,
    lane_keys,
    period_tally,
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
) -> tuple[Discounted, Counts]:
    """Sums each lane's cycles number `first` to `stop` − 1, from `start` [d] to the next order.

    Demand depends only on the key, lane, cycle and age, so different rules meet the same demand.
    """

    def simulate(lanes: Array, real: Array) -> tuple[Discounted, Counts]:
        keys = lane_keys(key, lanes)

        def period(state: tuple) -> tuple:
            position, age, cycle, sums, counts = state
            active = (cycle < stop).astype(age.dtype)
            added, short = period_tally(
                dynamics, position, active * jnp.exp(-dynamics.period_rate * age)
            )
            position -= draw_demand(dynamics, jax.vmap(jax.random.fold_in)(keys, cycle), age)
            age += 1
            ends = rule.triggers(position, age) | (dynamics.period_rate * age > _NEGLIGIBLE)
            paid = jnp.where(ends & (position < rule.order_up_to).any(-1), active, 0)
            added = added._replace(orders=paid * jnp.exp(-dynamics.period_rate * age))
            return (
                jnp.where(ends[:, None], start, position),
                jnp.where(ends, 0, age),
                cycle + ends.astype(cycle.dtype),
                jax.tree.map(jnp.add, sums, added),
                jax.tree.map(jnp.add, counts, Counts(active, paid, active[:, None] * short)),
            )

        position = jnp.broadcast_to(start, (len(lanes), len(start)))
        zero = jnp.zeros(len(lanes))
        cycle = jnp.where(real, first, stop).astype(jnp.int32)
        initial = position, zero, cycle, Discounted(*[zero] * 5), Counts(zero, zero, 0 * position)
        *_, sums, counts = jax.lax.while_loop(lambda s: (s[2] < stop).any(), period, initial)
        return sums, jax.tree.map(lambda leaf: leaf.sum(0), counts)

    return devices.over_rows(simulate, num_lanes, mesh)
