"""Stored runs of the true demand with its state. No order changes them, so one serves all rules."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.errors import InputError
from sjrp_jax.simulation.environment import Environment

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
    except (TypeError, ValueError):
        parts = []
    if len(parts) != len(shapes):
        raise InputError(
            "This policy reads the state of its demand process. Give demand_state as that has it, "
            f"of shape {' and '.join(map(str, shapes))}, or one for each position."
        )
    return jnp.concatenate([jnp.zeros((*batch, 0)), *parts], axis=-1)


def draw(environment: Environment, key: Array, runs: int, periods: int, clock: int = 1) -> Sample:
    """`clock` is what the process is told that a period adds to the time."""
    shapes = state_shapes(environment)

    def period(state: Any, key: Array) -> tuple[Any, tuple[Array, Array]]:
        following, demand = environment.draw(key, state)
        seen = flattened(state.demand_state, shapes, ())
        return state._replace(demand_state=following, period=state.period + clock), (seen, demand)

    def run(key: Array) -> tuple[Array, Array]:
        keys = jax.random.split(key, periods + 1)
        return jax.lax.scan(period, environment.reset(keys[0])[0], keys[1:])[1]

    return Sample(*jax.device_get(jax.jit(jax.vmap(run))(jax.random.split(key, runs))))


@functools.lru_cache(1)
def probe(environment: Environment) -> Sample:
    """A few fixed runs. Raises InputError for a process that the networks cannot learn from."""
    key = jax.random.key(0)
    try:
        sample, timeless = (draw(environment, key, 4, 400, clock) for clock in (1, 0))
    except InputError:
        raise
    except Exception as error:  # The user's code can raise anything.
        reason = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
        raise InputError(
            f"The demand process cannot be used: {reason}. Give a JAX function "
            "demand(key, state, period) -> (state, units [d]) that keeps the state's shape and type."
        ) from error
    for holds, fault in (
        (sample.states.shape[-1] <= MAX_STATE, f"Keep its state to {MAX_STATE:,} numbers"),
        (np.isfinite(sample.states).all(), "Keep its state finite"),
        (np.isfinite(sample.demand).all() and sample.demand.min() >= 0, "Give units of 0 or more"),
        (
            np.array_equal(sample.demand, timeless.demand),
            "It reads the period, and the networks see only its state. Keep the time of year there",
        ),
    ):
        if not holds:
            raise InputError(f"neural cannot handle this demand process. {fault}.")
    return sample
