"""Subroutine 1: sample paths of the reference process."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sjrp_jax.model.brownian import Diffusion
from sjrp_jax.model.table import AnyArray


class Reference(NamedTuple):
    """The reference policy: at Poisson times, order max(Z − X, ζ).

    Z = levels + width·(L − 1), where L is lognormal with mean one. With `width` equal to `levels`
    and no shared or radius spread, Z is the paper's lognormal.
    """

    horizon: AnyArray | float  # [] the length of a path in years (T)
    order_rate: AnyArray | float  # [] orders a year (λ)
    levels: AnyArray  # [d] E Z (ψS)
    width: AnyArray  # [d]
    spread: AnyArray | float  # [] standard deviation of each item's own factor of L (ν)
    shared_spread: AnyArray | float  # [] log standard deviation of the factor all items share
    radius_spread: AnyArray | float  # [] each order scales ν by a uniform factor, 1 ± this
    least_order: AnyArray  # [d] E ζ (αμ/λ)
    truck_share: AnyArray | None = None  # [d] volume over capacity


class Grid(NamedTuple):
    """The sizes of a path. Static under jit."""

    num_intervals: int  # N
    max_orders: int  # Draws of Z and ζ for a path. Any more orders use them again.

    @classmethod
    def covering(cls, num_intervals: int, mean_orders: float) -> "Grid":
        """Has enough draws for all but one path in 10,000."""
        mass = total = math.exp(-mean_orders)
        count = 0
        while total < 1 - 1e-4 and count < num_intervals:
            count += 1
            mass *= mean_orders / count
            total += mass
        return cls(num_intervals, max(count, 1))


class Path(NamedTuple):
    """One path; batches add a leading axis."""

    states: Array  # [N, d] X(t_n), n < N
    shocks: Array  # [N, d] e^(−r t_n) σΔB(t_n)
    end: Array  # [d] X(T)
    cost: Array  # [] Σ e^(−r t_n) (f(X)Δt + c(ΔU))


def sample_path(
    diffusion: Diffusion, reference: Reference, grid: Grid, key: Array, start: Array
) -> Path:
    """The Euler–Maruyama scheme from `start` [d]."""
    noise_key, time_key, level_key, shared_key, radius_key, least_key = jax.random.split(key, 6)
    num_items, draws = len(start), grid.max_orders
    time_step = reference.horizon / grid.num_intervals
    noise = jax.random.normal(noise_key, (grid.num_intervals, num_items))
    shocks = diffusion.scale_noise(jnp.sqrt(time_step) * noise)
    ordering = jax.random.bernoulli(time_key, reference.order_rate * time_step, shocks.shape[:1])

    # In many dimensions independent noise keeps Z on a shell, and the networks never see its
    # inside, where z* is. A random radius fills the shell.
    radius = 1 + reference.radius_spread * jax.random.uniform(radius_key, (draws, 1), minval=-1)
    own, shared = radius * jnp.sqrt(jnp.log1p(reference.spread**2)), reference.shared_spread
    exponent = own * jax.random.normal(level_key, (draws, num_items))
    exponent += shared * jax.random.normal(shared_key, (draws, 1)) - (own**2 + shared**2) / 2
    targets = reference.levels + reference.width * jnp.expm1(exponent)
    least = reference.least_order * jax.random.exponential(least_key, (draws, num_items))

    def step(state: Array, now: tuple) -> tuple[Array, tuple]:
        shock, orders, draw = now
        order = jnp.where(orders, jnp.maximum(targets[draw] - state, least[draw]), 0)
        if reference.truck_share is not None:
            order /= jnp.maximum((order * reference.truck_share).sum(), 1)
        paid = jnp.where((order > 0).any(), diffusion.fixed_cost, 0)
        paid += (order * diffusion.unit_cost).sum()
        return state - diffusion.drift * time_step - shock + order, (state, paid)

    end, (states, paid) = jax.lax.scan(step, start, (shocks, ordering, ordering.cumsum() % draws))
    times = time_step * jnp.arange(grid.num_intervals, dtype=states.dtype)
    discounts = jnp.exp(-diffusion.interest_rate * times)
    cost = (discounts * (diffusion.cost_rate(states).sum(-1) * time_step + paid)).sum()
    return Path(states, discounts[:, None] * shocks, end, cost)
