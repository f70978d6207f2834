"""Stored runs of the true demand with its state. No order changes them, so one serves all rules."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.errors import InputError, explained
from sjrp_jax.model import costs
from sjrp_jax.model.problem import Problem
from sjrp_jax.simulation.environment import Environment

_ENTRIES, _NARROWEST, _FEWEST_RUNS = 6_000_000, 8, 16  # Runs × periods × items, or that many.
MAX_STATE = 2_000  # Numbers in a demand state.
Shapes = tuple[tuple[int, ...], ...]  # Of the arrays in a demand state.


class Sample(NamedTuple):
    """n runs of T periods, each from the first demand state."""

    states: np.ndarray  # [n, T, k] before the period's demand, flattened (z)
    demand: np.ndarray  # [n, T, d]

    def total(self, periods: np.ndarray) -> np.ndarray:
        """Each item's demand [n, T, d] over `periods` [d] from each period, to the run's end."""
        running = np.pad(self.demand, ((0, 0), (1, 0), (0, 0))).cumsum(1, dtype=np.float64)
        length, items = self.demand.shape[1:]
        last = np.minimum(np.arange(length)[:, None] + periods.astype(int), length)
        return (running[:, last, np.arange(items)] - running[:, :-1]).astype(np.float32)


def state_shapes(environment: Environment) -> Shapes:
    first = jax.eval_shape(environment.reset, jax.random.key(0))[0].demand_state
    return tuple(leaf.shape for leaf in jax.tree.leaves(first))


def flattened(state: Any, shapes: Shapes, batch: tuple[int, ...]) -> Array:
    """A demand state, or a batch of them, as rows [*batch, k]."""
    is_array = len(shapes) == 1 and isinstance(state, list)
    leaves = [state] if is_array else jax.tree.leaves(state) * bool(shapes)
    try:
        parts = [
            jnp.broadcast_to(jnp.asarray(leaf, float), (*batch, *shape)).reshape(*batch, -1)
            for leaf, shape in zip(leaves, shapes, strict=True)
            if np.shape(leaf)[np.ndim(leaf) - len(shape) :] == shape
        ]
    except TypeError, ValueError:
        parts = []
    if len(parts) != len(shapes):
        raise InputError(
            "This policy reads the state of its demand process. Give demand_state as that has it, "
            f"of shape {' and '.join(map(str, shapes))}, or one for each position."
        )
    return jnp.concatenate([jnp.zeros((*batch, 0)), *parts], axis=-1)


def _runs(environment: Environment, key: Array, runs: int, periods: int, clock: int = 1) -> Sample:
    """`clock` is what the process is told that a period adds to the time."""
    shapes = state_shapes(environment)

    def period(state: Any, now: tuple[Array, Array]) -> tuple[Any, tuple[Array, Array]]:
        drawn = environment.draw(now[0], state, now[1])
        return drawn.demand_state, (flattened(state, shapes, ()), drawn.demand)

    def run(key: Array) -> tuple[Array, Array]:
        keys = jax.random.split(key, periods + 1)
        first = environment.reset(keys[0])[0].demand_state
        return jax.lax.scan(period, first, (keys[1:], clock * jnp.arange(periods)))[1]

    return Sample(*jax.device_get(jax.jit(jax.vmap(run))(jax.random.split(key, runs))))


def draw(environment: Environment, key: Array) -> Sample:
    """Runs of many order cycles, and as many as suit the size of the problem."""
    problem = environment.problem
    periods = max(1024, 8 * (round(costs.economic_cycle(problem)) + problem.longest_lead_time + 4))
    width = max(problem.num_items, sum(map(math.prod, state_shapes(environment))), _NARROWEST)
    return _runs(environment, key, max(_ENTRIES // (periods * width), _FEWEST_RUNS), periods)


def fitted(problem: Problem, sample: Sample) -> Problem:
    """The problem with independent periods of demand, of the sample's mean and variance."""
    year = problem.periods_per_year
    mean, variance = (of(sample.demand, (0, 1), np.float64) for of in (np.mean, np.var))
    lumpy = variance > 1.01 * mean
    spread = np.sqrt(variance / year) / np.where(lumpy, mean, np.nan)
    problem = problem.without("demand_correlation")
    return problem.replace(demand_rate=year * mean, demand_cv=spread, history=None)


@functools.lru_cache(1)
def probe(environment: Environment) -> tuple[Sample, Sample]:
    """A few fixed runs, and the same with time standing still."""
    advice = (
        "Give a JAX function demand(key, state, period) -> (state, units [d]), with finite units "
        "of zero or more, and a state that keeps its shape and type."
    )
    with explained("demand process", advice):
        sample, timeless = (_runs(environment, jax.random.key(0), 4, 400, c) for c in (1, 0))
        if sample.demand.shape[2:] != (environment.problem.num_items,):
            raise ValueError(f"its units have the shape {sample.demand.shape[2:]}")
        if not all(np.isfinite(part).all() for part in sample) or sample.demand.min() < 0:
            raise ValueError("it gave a number that is not finite, or negative units")
    return sample, timeless


def refusal(environment: Environment) -> str | None:
    """Why the networks cannot learn from a process, if they cannot."""
    sample, timeless = probe(environment)
    if sample.states.shape[-1] > MAX_STATE:
        return f"neural takes a demand state of up to {MAX_STATE:,} numbers."
    if not np.array_equal(sample.demand, timeless.demand):
        return (
            "neural cannot handle a demand process that reads the period, since it sees only the "
            "state. Keep the time of year in the state."
        )
    return None
