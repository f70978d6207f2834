"""The loss of Eq. (17), and its gradient by way of the violating paths alone."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sjrp_jax.bsde.critic import Critic, Params
from sjrp_jax.bsde.reference import Path, Reference
from sjrp_jax.model.brownian import Diffusion
from sjrp_jax.policies.base import Number
from sjrp_jax.simulation import devices

_FORWARD_STATES = 1024  # States in one forward chunk on a CPU: about what its cache holds.


class Task(NamedTuple):
    """All that stays fixed during training.

    The loss is mean(−H/objective_unit + β·(R⁺/residual_unit)²). Both units are 1/κ in the paper.
    """

    diffusion: Diffusion
    reference: Reference
    critic: Critic
    objective_unit: Number
    residual_unit: Number


class Sums(NamedTuple):
    """Sums over a batch's paths."""

    loss: Array
    violations: Array
    gradient: Params


def residuals(task: Task, params: Params, paths: Path) -> Array:
    """R in `residual_unit`s, [K]. It is positive where a path violates Eq. (15)."""
    critic, rate, horizon = task.critic, task.diffusion.interest_rate, task.reference.horizon
    ends = critic.relative_value(params, jnp.stack([paths.states[:, 0], paths.end]))
    martingale = critic.slope(params, paths.states, paths.shocks).sum(-1)
    steady = -critic.rate(params) * jnp.expm1(-rate * horizon) / rate
    change = ends[0] - jnp.exp(-rate * horizon) * ends[1]
    return (steady + change - martingale - paths.cost) / task.residual_unit


def plain_loss(task: Task, params: Params, paths: Path, penalty: Number) -> Array:
    """Eq. (17) as written. Training uses `loss_and_gradient`, which is checked against this."""
    excess = jnp.maximum(residuals(task, params, paths), 0)
    return (_objective(task, params, paths) + penalty * excess**2).mean()


def loss_and_gradient(
    task: Task, params: Params, paths: Path, penalty: Number, real: Array
) -> Sums:
    """Sums over the `real` [K] paths. Only violators have a penalty gradient, so only they are
    propagated backward."""
    excess = jnp.where(real, jnp.maximum(_residuals_in_chunks(task, params, paths), 0), 0)
    objective, gradient = jax.value_and_grad(
        lambda params: jnp.where(real, _objective(task, params, paths), 0).sum()
    )(params)

    def add_violators(gradient: Params, rows: Array, used: Array) -> Params:
        chunk = jax.tree.map(lambda leaf: leaf[rows], paths)
        _, pull_back = jax.vjp(lambda params: residuals(task, params, chunk), params)
        (added,) = pull_back(jnp.where(used, 2 * penalty * excess[rows], 0))
        return jax.tree.map(jnp.add, gradient, added)

    chunk = min(max(len(real) // 128, 512 // paths.states.shape[1], 1), len(real))
    gradient = devices.fold_selected(add_violators, gradient, excess > 0, chunk)
    return Sums(objective + penalty * (excess**2).sum(), (excess > 0).sum(), gradient)


def _objective(task: Task, params: Params, paths: Path) -> Array:
    return -task.critic.value(params, task.diffusion, paths.states[:, 0]) / task.objective_unit


def _residuals_in_chunks(task: Task, params: Params, paths: Path) -> Array:
    count = len(paths.cost)
    states = _FORWARD_STATES * (1 if jax.default_backend() == "cpu" else 64)
    num_chunks = -(-count * paths.states.shape[1] // states)
    size = -(-count // num_chunks)

    def one_chunk(first: Array) -> Array:
        chunk = jax.tree.map(lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, first, size), paths)
        return residuals(task, params, chunk)

    # The last chunk overlaps the one before it, so that all have one size.
    firsts = jnp.minimum(size * jnp.arange(-(-count // size)), count - size)
    rows = firsts[:, None] + jnp.arange(size)
    return jnp.zeros(count).at[rows].set(jax.lax.map(one_chunk, firsts))
