"""The loss of Eq. (17), which `path_losses` states, and two quick ways to its gradient."""

from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array

from sjrp_jax import devices
from sjrp_jax.bsde.control import Control
from sjrp_jax.bsde.critic import Critic, Params
from sjrp_jax.bsde.reference import Path, Reference
from sjrp_jax.pytrees import Number

# One chunk of paths on a CPU is about what its cache holds.
_FORWARD_STATES = 1024  # For MLPs.
_POOLED_ENTRIES = 20_000  # States times coordinates.


class Task(NamedTuple):
    """All that stays fixed during training.

    Attributes:
      objective_unit, residual_unit: of the loss's two terms. Both are 1/κ in the paper.
      lift: H − ρ/r counts 1 + `lift` times in the first term. Zero in the paper.
      penalty: l, of the excess R⁺, as a `jax.tree_util.Partial`. By default that of Eq. (18).
    """

    diffusion: Control
    reference: Reference
    critic: Critic
    objective_unit: Number
    residual_unit: Number
    lift: Number = 0.0
    penalty: Callable[[Array], Array] = jax.tree_util.Partial(jnp.square)


class Terms(NamedTuple):
    """What the networks say of K paths. H is `rate`/r plus a relative value."""

    rate: Array  # [] ρ
    first: Array  # [K] the relative value at X(0)
    last: Array  # [K] and at X(T)
    martingale: Array  # [K] Σ e^(−r t_n) G(X(t_n))·σΔB(t_n)


class Sums(NamedTuple):
    """Sums over a batch's paths."""

    loss: Array
    violations: Array
    gradient: Params


def path_losses(task: Task, terms: Terms, cost: Array, weight: Number) -> tuple[Array, Array]:
    """Eq. (17) for each path with its `cost`, and its residual R in `residual_unit`s; all [K].

    R is positive where a path violates Eq. (15). `weight` is β. All training follows from this.
    """
    steady = terms.rate / task.diffusion.interest_rate
    decay = -task.diffusion.interest_rate * task.reference.horizon
    fall = terms.first - jnp.exp(decay) * terms.last - steady * jnp.expm1(decay)
    residual = (fall - terms.martingale - cost) / task.residual_unit
    violates = residual > 0
    penalty = jnp.where(violates, task.penalty(jnp.where(violates, residual, 1)), 0)
    value = (steady + (1 + task.lift) * terms.first) / task.objective_unit
    return -value + weight * penalty, residual


def network_terms(task: Task, params: Params, paths: Path) -> Terms:
    chex.assert_equal_shape([paths.states, paths.shocks])
    chex.assert_shape(paths.end, (len(paths.cost), paths.states.shape[-1]))
    critic, states, shocks = task.critic, paths.states.swapaxes(0, 1), paths.shocks.swapaxes(0, 1)
    first, slopes = critic.first_value_and_slopes(params, states, shocks)
    last = critic.relative_value(params, paths.end)
    return Terms(critic.rate(params), first, last, slopes.sum(0))


def residuals(task: Task, params: Params, paths: Path) -> Array:
    """R, [K]."""
    return path_losses(task, network_terms(task, params, paths), paths.cost, 0.0)[1]


def plain_loss(task: Task, params: Params, paths: Path, weight: Number) -> Array:
    """The mean loss under the `weight` β. Its gradient is that of `loss_and_gradient`."""
    return path_losses(task, network_terms(task, params, paths), paths.cost, weight)[0].mean()


def loss_and_gradient(task: Task, params: Params, paths: Path, weight: Number, real: Array) -> Sums:
    """Sums over the `real` [K] paths, by the way that is faster for the kind of network."""
    chex.assert_equal_shape([real, paths.cost])

    def total(terms: Terms, cost: Array, real: Array) -> tuple[Array, Array]:
        losses, residual = path_losses(task, terms, cost, weight)
        return jnp.where(real, losses, 0).sum(), (real & (residual > 0)).sum(dtype=jnp.int32)

    way = _through_pools if task.critic.architecture.shares_weights else _through_violators
    return way(task, total, params, paths, real)


def _through_pools(task: Task, total: Any, params: Params, paths: Path, real: Array) -> Sums:
    """The pools are computed once. Going back to them reuses the features of the way forward, so
    it costs less than finding the violators would."""
    prepared, pull_back = jax.vjp(task.critic.prepare, params)

    count = -(-paths.states.size // (_POOLED_ENTRIES * devices.breadth()))
    count = max(count, 2)  # Without a loop, XLA draws the paths again for each feature.

    def add_chunk(sums: Sums, chunk: tuple[Path, Array]) -> tuple[Sums, None]:
        paths, real = jax.tree.map(jnp.transpose, chunk)
        (value, violations), gradient = jax.value_and_grad(
            lambda at: total(network_terms(task, at, paths), paths.cost, real), has_aux=True
        )(prepared)
        return jax.tree.map(jnp.add, sums, Sums(value, violations, gradient)), None

    zero = Sums(jnp.zeros(()), jnp.int32(0), jax.tree.map(jnp.zeros_like, prepared))
    sums, _ = jax.lax.scan(add_chunk, zero, _in_chunks((paths, real), count))
    return sums._replace(gradient=pull_back(sums.gradient)[0])


def _through_violators(task: Task, total: Any, params: Params, paths: Path, real: Array) -> Sums:
    """The loss of most paths depends on their first state alone. Only the others are propagated
    backward in full."""
    critic, size = task.critic, len(real)
    count = -(-paths.states[..., 0].size // (_FORWARD_STATES * devices.breadth()))
    rates, *each = jax.lax.map(
        lambda chunk: network_terms(task, params, jax.tree.map(jnp.transpose, chunk)),
        _in_chunks(paths, min(count, size)),
    )
    terms = Terms(rates[0], *(term.ravel()[:size] for term in each))
    (value, violations), slopes = jax.value_and_grad(total, has_aux=True)(terms, paths.cost, real)

    def at_start(params: Params) -> Array:
        first = critic.relative_value(params, paths.states[:, 0])
        return slopes.rate * critic.rate(params) + (slopes.first * first).sum()

    def add_violators(gradient: Params, rows: Array, used: Array) -> Params:
        def along(params: Params) -> Array:
            now = network_terms(task, params, jax.tree.map(lambda leaf: leaf[rows], paths))
            parts = slopes.last[rows] * now.last + slopes.martingale[rows] * now.martingale
            return jnp.where(used, parts, 0).sum()

        return jax.tree.map(jnp.add, gradient, jax.grad(along)(params))

    matters = (slopes.last != 0) | (slopes.martingale != 0)
    chunk = min(max(size // 128, 512 // paths.states.shape[1], 1), size)
    gradient = devices.fold_selected(add_violators, jax.grad(at_start)(params), matters, chunk)
    return Sums(value, violations, gradient)


def _in_chunks(tree: Any, count: int) -> Any:
    """[K, ...] -> [count, ..., k] in each leaf, with paths last as the pools take them."""

    def split(leaf: Array) -> Array:
        padding = [(0, 0)] * (leaf.ndim - 1) + [(0, -len(leaf) % count)]
        return jnp.moveaxis(jnp.pad(leaf.T, padding).reshape(*leaf.T.shape[:-1], count, -1), -2, 0)

    return jax.tree.map(split, tree)
