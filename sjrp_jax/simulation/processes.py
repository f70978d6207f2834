"""Ready demand processes with a state that a policy may see. Each scales the mean and the
variance of the problem's own demand."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from sjrp_jax.errors import InputError
from sjrp_jax.model import lattice
from sjrp_jax.model.demand import sampler_for
from sjrp_jax.model.problem import Problem
from sjrp_jax.simulation.environment import Environment

MAX_REGIMES = 32
_SLOW = 150  # Units a period.
_NO_LUMPS = 1e-6
_LEAST_LOG = -17  # Of a chance that float32 still adds to one.


def regimes(problem: Problem, factors: ArrayLike, switch: ArrayLike) -> Environment:
    """Demand in one of several regimes. The state is the regime's number, and starts at 0.

    Args:
      factors: [regimes] or [regimes, d], on the demand.
      switch: the chance of leaving a regime after a period, for any other alike; or the
        transition matrix [regimes, regimes].
    """
    _refuse(problem, "regimes")
    rows, chances = np.array(factors, float, ndmin=1), np.asarray(switch, float)
    count = len(rows)
    fits = 2 <= count <= MAX_REGIMES and rows.shape[1:] in ((), (problem.num_items,))
    if not fits or not (np.isfinite(rows) & (rows >= 0)).all():
        raise InputError(
            f"factors must have 2 to {MAX_REGIMES} regimes, each with a number of zero or more, "
            f"or one for each of the {problem.num_items} items."
        )
    if not chances.ndim:
        chances = np.where(np.eye(count), 1 - chances, chances / (count - 1))
    if chances.shape != (count, count) or chances.min() < 0 or not np.allclose(chances.sum(1), 1):
        raise InputError(f"switch must be a chance, or {count} rows of {count} that add up to 1.")
    mean, variance = problem.period_mean, problem.period_variance
    limit = lattice.max_points(problem.num_items)
    laws = [lattice.from_moments(row * mean, row * variance, limit) for row in rows]
    sampler, edges = sampler_for(problem, laws), jnp.asarray(chances.cumsum(1)[:, :-1])

    def demand(key: Array, regime: Array, period: Array) -> tuple[Array, Array]:
        keys = jax.random.split(key)
        following = (jax.random.uniform(keys[0]) >= edges[regime]).sum(dtype=regime.dtype)
        return following, sampler.sample(keys[1:], regime)[:, 0]

    return Environment(problem, demand, 0)


def drifting(
    problem: Problem, spread: float = 0.5, persistence: float = 0.97, shared: float = 0.5
) -> Environment:
    """Demand whose levels wander. The state u [d] starts at 0, and has the variance 1 in the long
    run. Item i's factor is exp(`spread`·u_i − `spread`²/2).

    Args:
      persistence: the share of u that is left after a period.
      shared: the share of the variance of its shocks that all items have in common.
    """
    _refuse(problem, "drifting", "demand_correlation")
    if not (0 <= spread <= 3 and 0 <= persistence < 1 and 0 <= shared <= 1):
        raise InputError("Give a spread from 0 to 3, and persistence and shared from 0 to 1.")
    mean = problem.period_mean
    lumps = np.maximum(problem.period_variance / np.maximum(mean, 1e-12) - 1, _NO_LUMPS)
    is_slow = (mean * math.exp(2 * spread) + 5 * lumps).max() < _SLOW
    counts = _by_inversion if is_slow else _by_mixing

    def demand(key: Array, level: Array, period: Array) -> tuple[Array, Array]:
        keys = jax.random.split(key)
        rate = mean * jnp.exp(spread * level - spread**2 / 2)
        noise = jax.random.normal(keys[1], (len(mean) + 1,))
        shock = math.sqrt(shared) * noise[0] + math.sqrt(1 - shared) * noise[1:]
        following = persistence * level + math.sqrt(1 - persistence**2) * shock
        return following, counts(keys[0], rate, lumps)

    return Environment(problem, demand, np.zeros(len(mean)))


def _by_inversion(key: Array, mean: Array, lumps: np.ndarray) -> Array:
    """Negative binomial counts with the variance (1 + `lumps`)·`mean`. Walking up the distribution
    takes one random number, and for small counts a tenth of the time of JAX's samplers."""

    def more(state: tuple) -> tuple:
        count, log_chance, left, units = state
        log_chance += jnp.log((mean + lumps * count) / ((1 + lumps) * (count + 1)))
        return count + 1, log_chance, left - jnp.exp(log_chance), units + is_above(state)

    def is_above(state: tuple) -> Array:
        count, log_chance, left, _ = state
        return (left > 0) & ((count < mean) | (log_chance > _LEAST_LOG))

    none = -mean * (np.log1p(lumps) / lumps)
    first = 0.0, none, jax.random.uniform(key, mean.shape) - jnp.exp(none), 0 * mean
    return jax.lax.while_loop(lambda state: is_above(state).any(), more, first)[3]


def _by_mixing(key: Array, mean: Array, lumps: np.ndarray) -> Array:
    keys = jax.random.split(key)
    rate = lumps * jax.random.gamma(keys[0], mean / lumps) if lumps.max() > _NO_LUMPS else mean
    return jax.random.poisson(keys[1], rate)


def _refuse(problem: Problem, name: str, *more: str) -> None:
    used = [*problem.features, *["history"] * (problem.history is not None)]
    if found := [field for field in ("history", "demand_profile", *more) if field in used]:
        raise InputError(f"{name} cannot handle {found[0]}. Leave it out, or write a process.")
