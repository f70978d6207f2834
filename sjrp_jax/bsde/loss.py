"""The loss of Eq. (17) and its gradient."""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array

from sjrp_jax import devices
from sjrp_jax.bsde.critic import Critic, Params
from sjrp_jax.bsde.reference import Path, Reference
from sjrp_jax.model.brownian import Diffusion
from sjrp_jax.policies.base import Number

# One chunk of paths on a CPU is about what its cache holds.
_FORWARD_STATES = 1024  # For MLPs.
_POOLED_ENTRIES = 20_000  # States times items.


class Task(NamedTuple):
    """All that stays fixed during training.

    The loss is mean(−H/objective_unit + β·(R⁺/residual_unit)²). Both units are 1/κ in the paper.
    In its first term H − ρ/r counts 1 + `lift` times.
    """

    diffusion: Diffusion
    reference: Reference
    critic: Critic
    objective_unit: Number
    residual_unit: Number
    lift: Number = 0.0


class Sums(NamedTuple):
    """Sums over a batch's paths."""

    loss: Array
    violations: Array
    gradient: Params


def residuals(task: Task, params: Params, paths: Path) -> Array:
    """R in `residual_unit`s, [K]. It is positive where a path violates Eq. (15)."""
    return _terms(task, params, paths)[1]


def plain_loss(task: Task, params: Params, paths: Path, penalty: Number) -> Array:
    """Eq. (17) as written. Training uses `loss_and_gradient`, which is checked against this."""
    objective, residual = _terms(task, params, paths)
    return (objective + penalty * jnp.maximum(residual, 0) ** 2).mean()


def loss_and_gradient(
    task: Task, params: Params, paths: Path, penalty: Number, real: Array
) -> Sums:
    """Sums over the `real` [K] paths, by the way that is faster for the kind of network."""
    chex.assert_equal_shape([real, paths.cost])
    way = _through_pools if task.critic.architecture.shares_weights else _through_violators
    return way(task, params, paths, penalty, real)


def _terms(task: Task, params: Params, paths: Path) -> tuple[Array, Array]:
    """−H(X₀) and R, each [K] and in its unit."""
    chex.assert_equal_shape([paths.states, paths.shocks])
    chex.assert_shape(paths.end, (len(paths.cost), paths.states.shape[-1]))
    critic, rate, horizon = task.critic, task.diffusion.interest_rate, task.reference.horizon
    states, shocks = paths.states.swapaxes(0, 1), paths.shocks.swapaxes(0, 1)
    values, slopes = critic.first_value_and_slopes(params, states, shocks)
    steady = critic.rate(params) / rate
    change = values - jnp.exp(-rate * horizon) * critic.relative_value(params, paths.end)
    residual = change - steady * jnp.expm1(-rate * horizon) - slopes.sum(0) - paths.cost
    objective = -(steady + (1 + task.lift) * values)
    return objective / task.objective_unit, residual / task.residual_unit


def _through_pools(task: Task, params: Params, paths: Path, penalty: Number, real: Array) -> Sums:
    """The pools are computed once. Going back to them reuses the features of the way forward, so
    it costs less than finding the violators would."""
    prepared, pull_back = jax.vjp(task.critic.prepare, params)

    count = -(-paths.states.size // (_POOLED_ENTRIES * devices.breadth()))
    count = max(count, 2)  # Without a loop, XLA draws the paths again for each feature.

    def add_chunk(sums: Sums, chunk: tuple[Path, Array]) -> tuple[Sums, None]:
        paths, real = jax.tree.map(jnp.transpose, chunk)

        def total(prepared: Params) -> tuple[Array, Array]:
            objective, residual = _terms(task, prepared, paths)
            each = objective + penalty * jnp.maximum(residual, 0) ** 2
            return jnp.where(real, each, 0).sum(), (real & (residual > 0)).sum(dtype=jnp.int32)

        (value, violations), gradient = jax.value_and_grad(total, has_aux=True)(prepared)
        return jax.tree.map(jnp.add, sums, Sums(value, violations, gradient)), None

    zero = Sums(jnp.zeros(()), jnp.int32(0), jax.tree.map(jnp.zeros_like, prepared))
    sums, _ = jax.lax.scan(add_chunk, zero, _in_chunks((paths, real), count))
    return sums._replace(gradient=pull_back(sums.gradient)[0])


def _through_violators(
    task: Task, params: Params, paths: Path, penalty: Number, real: Array
) -> Sums:
    """Only violators have a penalty gradient, so only they are propagated backward."""
    count = -(-paths.states[..., 0].size // (_FORWARD_STATES * devices.breadth()))
    chunks = _in_chunks(paths, min(count, len(real)))
    each = jax.lax.map(lambda c: residuals(task, params, jax.tree.map(jnp.transpose, c)), chunks)
    excess = jnp.where(real, jnp.maximum(each.ravel()[: len(real)], 0), 0)

    def total_objective(params: Params) -> Array:
        values = task.critic.value(params, task.diffusion, paths.states[:, 0])
        return -jnp.where(real, values, 0).sum() / task.objective_unit

    def add_violators(gradient: Params, rows: Array, used: Array) -> Params:
        chunk = jax.tree.map(lambda leaf: leaf[rows], paths)
        _, pull_back = jax.vjp(lambda params: residuals(task, params, chunk), params)
        (added,) = pull_back(jnp.where(used, 2 * penalty * excess[rows], 0))
        return jax.tree.map(jnp.add, gradient, added)

    objective, gradient = jax.value_and_grad(total_objective)(params)
    chunk = min(max(len(real) // 128, 512 // paths.states.shape[1], 1), len(real))
    gradient = devices.fold_selected(add_violators, gradient, excess > 0, chunk)
    return Sums(objective + penalty * (excess**2).sum(), (excess > 0).sum(), gradient)


def _in_chunks(tree: Any, count: int) -> Any:
    """[K, ...] -> [count, ..., k] in each leaf, with paths last as the pools take them."""

    def split(leaf: Array) -> Array:
        padding = [(0, 0)] * (leaf.ndim - 1) + [(0, -len(leaf) % count)]
        return jnp.moveaxis(jnp.pad(leaf.T, padding).reshape(*leaf.T.shape[:-1], count, -1), -2, 0)

    return jax.tree.map(split, tree)
