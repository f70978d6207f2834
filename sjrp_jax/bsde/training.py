"""Algorithm 2: `init` and `step`, and `train`, which takes many steps in each compiled call."""

import functools
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.sharding import Mesh

from sjrp_jax import devices
from sjrp_jax.bsde import loss
from sjrp_jax.bsde.critic import Params
from sjrp_jax.bsde.loss import Sums, Task
from sjrp_jax.bsde.reference import TimeGrid, sample_paths
from sjrp_jax.bsde.schedules import Schedules, current_penalty
from sjrp_jax.errors import TrainingDiverged
from sjrp_jax.monitor import Monitor


class Plan(NamedTuple):
    """The static choices of a training run."""

    grid: TimeGrid
    schedules: Schedules
    follow: float  # How fast E Z follows the minimum of H + c·z, in learning rates.
    batch_size: int
    num_steps: int
    log_every: int
    checkpoint_every: int


class TrainState(NamedTuple):
    step: Array  # []
    params: Params
    optimizer_state: optax.OptState
    starts: Array  # [K, d] where the next batch of paths begins
    levels: Array  # [d] E Z now


class Metrics(NamedTuple):
    """The loss and violation rate are means over a call's steps; the rest are of its last."""

    loss: Array
    violation_rate: Array
    value_at_zero: Array
    penalty: Array
    learning_rate: Array


@functools.partial(jax.jit, static_argnames="plan")
def init(task: Task, plan: Plan, key: Array, start: Array) -> TrainState:
    """Fresh networks, with every path at `start` [d]."""
    chex.assert_equal_shape([start, task.reference.levels])
    params = task.critic.init(key)
    starts = jnp.broadcast_to(start, (plan.batch_size, len(start)))
    return TrainState(jnp.int32(0), params, plan.schedules.optimizer().init(params), starts, start)


def batch_gradient(
    task: Task, grid: TimeGrid, state: TrainState, key: Array, mesh: Mesh
) -> tuple[Array, Sums]:
    """Draws the step's paths. Gives their ends [K, d], and means over them."""

    def on_rows(rows: Array, real: Array, state: TrainState) -> tuple[Array, Sums]:
        penalty = current_penalty(state.optimizer_state)
        reference = task.reference._replace(levels=state.levels)
        keys = devices.lane_keys(jax.random.fold_in(key, state.step), rows)
        paths = sample_paths(task.diffusion, reference, grid, keys, state.starts[rows])
        return paths.end, loss.loss_and_gradient(task, state.params, paths, penalty, real)

    ends, sums = devices.over_rows(on_rows, len(state.starts), mesh, state)
    return ends, jax.tree.map(lambda leaf: leaf.astype(ends.dtype) / len(ends), sums)


def _follow(task: Task, plan: Plan, state: TrainState) -> tuple[Array, Array]:
    """Moves E Z a little down H(z) + c·z, once the first penalty stage has shaped H. Also gives
    H(0), which in the same pass adds nothing to compile.

    H is only learned near the paths. Without this, z* in many dimensions stays near the levels
    that training started from, good or not.
    """
    critic, reference = task.critic, task.reference
    params, points = critic.prepare(state.params), jnp.stack([state.levels, 0 * state.levels])
    value_at_zero = critic.value(params, task.diffusion, points)[1]
    if not plan.follow:
        return state.levels, value_at_zero
    slope = critic.relative_slopes(params, task.diffusion, points)[0]
    started = state.step >= plan.schedules.penalty.starts[1]
    rate = jnp.where(started, plan.follow * plan.schedules.learning_rate(state.step), 0)
    moved = state.levels - rate * critic.frame.scale * jnp.tanh(slope)
    low = jnp.maximum(reference.levels - reference.width, 0)
    return jnp.clip(moved, low, reference.levels + reference.width), value_at_zero


def step(
    task: Task, plan: Plan, state: TrainState, key: Array, mesh: Mesh
) -> tuple[TrainState, Metrics]:
    """Lines 5 to 8. The key is folded with the step's number, so a run resumes anywhere."""
    chex.assert_shape(state.starts, (plan.batch_size, len(task.reference.levels)))
    schedules = plan.schedules
    ends, means = batch_gradient(task, plan.grid, state, key, mesh)
    optimizer = schedules.optimizer()
    updates, moments = optimizer.update(means.gradient, state.optimizer_state, state.params)
    params: Any = optax.apply_updates(state.params, updates)
    levels, value_at_zero = _follow(task, plan, state)
    rates = schedules.penalty(state.step), schedules.learning_rate(state.step)
    metrics = Metrics(means.loss, means.violations, value_at_zero, *rates)
    return TrainState(state.step + 1, params, moments, ends, levels), metrics


@functools.partial(jax.jit, static_argnames=("plan", "mesh"), donate_argnames="state")
def advance(
    task: Task, plan: Plan, state: TrainState, key: Array, count: int, mesh: Mesh
) -> tuple[TrainState, Metrics]:
    """Takes `count` steps."""

    def add(_: Array, carry: tuple[TrainState, Array]) -> tuple[TrainState, Array]:
        state, metrics = step(task, plan, carry[0], key, mesh)
        return state, jnp.stack(metrics).at[:2].add(carry[1][:2])

    state, sums = jax.lax.fori_loop(0, count, add, (state, jnp.zeros(len(Metrics._fields))))
    return state, Metrics(*sums.at[:2].divide(count))


def learned(state: TrainState) -> Params:
    """The parameters to use. A schedule-free optimiser trains at others than those."""

    def is_free(part: Any) -> bool:
        return isinstance(part, optax.contrib.ScheduleFreeState)

    for part in filter(is_free, jax.tree.leaves(state.optimizer_state, is_leaf=is_free)):
        return optax.contrib.schedule_free_eval_params(part, state.params)  # type: ignore
    return state.params


def train(task: Task, plan: Plan, key: Array, monitor: Monitor) -> Params:
    """Runs the plan to its end, from wherever the monitor left it."""
    task, mesh = jax.device_put(task), devices.all_devices()
    init_key, path_key = jax.random.split(key)
    state = monitor.restore(plan, init(task, plan, init_key, task.reference.levels))
    state = devices.replicate(state, mesh)
    done = int(state.step)
    while done < plan.num_steps:
        count = min(plan.log_every - done % plan.log_every, plan.num_steps - done)
        state, metrics = advance(task, plan, state, path_key, count, mesh)
        metrics = Metrics(*jax.device_get(metrics))
        numbers = [*metrics, *jax.tree.leaves(jax.device_get(state.params))]
        if not all(np.isfinite(part).all() for part in numbers):
            raise TrainingDiverged(
                f"The loss stopped being finite between steps {done} and {done + count}. The last "
                "good checkpoint, if any, is kept. Start a new run with a lower "
                "train.learning_rate or train.final_penalty, or a larger train.batch_size."
            )
        done += count
        monitor.record(plan, state, metrics)
    return jax.device_get(learned(state))
