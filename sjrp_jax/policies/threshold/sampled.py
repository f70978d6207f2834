"""Polishing the rule for the paper's model on sampled demand."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.model.periodic import Dynamics, Model
from sjrp_jax.model.table import AnyArray
from sjrp_jax.policies.threshold.rule import ThresholdPolicy
from sjrp_jax.policies.threshold.steady import along_ridge
from sjrp_jax.simulation import paths
from sjrp_jax.simulation.paths import Paths
from sjrp_jax.simulation.tally import assert_shape

_MOVE_SINGLY_UP_TO = 64  # With more items, one item hardly changes when orders are placed.


def with_levels(model: Model, sample: Paths, levels: np.ndarray) -> ThresholdPolicy:
    """The rule for given `levels` [d], with Λ at its fixed point."""
    assert_shape(levels, (model.problem.num_items,))
    ratio, _ = _fixed_point(model.dynamics, sample, levels, np.inf)
    return _policy(model, levels, float(ratio))


def polish(model: Model, key: Array, start: np.ndarray, cycle: float) -> ThresholdPolicy:
    """Improves the levels `start` [d] and the order times by turns. Cycles last about `cycle`."""
    assert_shape(start, (model.problem.num_items,))
    length, levels = paths.path_length(model, cycle + 1), start
    key, fresh_key = jax.random.split(key)
    for _ in range(4):
        sample = paths.sample_paths(model, key, length)
        levels, ratio, inside = _improve(model, sample, levels)
        if np.asarray(inside)[-1].mean() < 0.01 or model.problem.discount**length < 1e-4:
            break
        length *= 2
    if model.problem.num_items > _MOVE_SINGLY_UP_TO:
        # Cycles hardly vary now, so levels from exact laws can beat those fitted to a sample.
        del sample
        fresh = paths.sample_paths(model, fresh_key, length)
        rules = (with_levels(model, fresh, option) for option in (start, levels))
        return min(rules, key=lambda rule: float(rule.threshold))
    return _policy(model, levels, ratio)


def _policy(model: Model, levels: np.ndarray, ratio: float) -> ThresholdPolicy:
    return ThresholdPolicy(order_up_to=levels, cost=model.costs.grid, threshold=ratio)


class _Rated(NamedTuple):
    levels: np.ndarray  # [d]
    threshold: float
    inside: Array  # [T, n] the periods inside the cycles


def _improve(model: Model, sample: Paths, levels: np.ndarray) -> _Rated:
    """The best levels found from `levels`."""
    dynamics, problem = model.dynamics, model.problem

    def rate(levels: AnyArray, guess: float) -> _Rated:
        levels = np.maximum(np.asarray(levels, np.float64), 0)
        ratio, inside = _fixed_point(dynamics, sample, levels, guess)
        return _Rated(levels, float(ratio), inside)

    def alternate(best: _Rated) -> _Rated:
        for _ in range(20):
            levels = paths.newsvendor(dynamics.costs.grid, paths.occupancy(sample, best.inside))
            if np.array_equal(levels, best.levels):
                break
            new = rate(levels, best.threshold)
            gain = 1 - new.threshold / best.threshold if best.threshold > 0 else 0.0
            best = new if gain > 0 else best
            if gain < 2e-5:
                break
        return best

    best = alternate(rate(levels, np.inf))
    cycle = float(np.asarray(best.inside).sum(0).mean())
    best = along_ridge(
        best, lambda levels, leader: alternate(rate(levels, leader.threshold)), problem, cycle, 0.7
    )
    unit = np.maximum(np.round(0.01 * best.levels), 1)
    for _ in range(30 if problem.num_items <= _MOVE_SINGLY_UP_TO else 0):
        changes = np.asarray(_single_moves(dynamics, sample, best.levels, best.threshold, unit))
        gains = changes.min(axis=0)
        steps = np.where(changes[0] < changes[1], unit, -unit) * (gains < 0)
        if not steps.any():
            break
        new = rate(best.levels + steps, best.threshold)
        if new.threshold >= best.threshold:
            new = rate(best.levels + steps * (gains == gains.min()), best.threshold)
        if new.threshold >= best.threshold * (1 - 1e-6):
            break
        best = new
    return best


@jax.jit
def _fixed_point(
    dynamics: Dynamics, sample: Paths, levels: AnyArray, guess: float
) -> tuple[Array, Array]:
    """Iterates Λ from a guess to its fixed point. Also gives the periods inside a cycle, [T, n]."""
    cost = paths.along(sample, dynamics.costs.grid, levels)
    peak = paths.running_peak(cost)

    def iterate(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return paths.cycle_ratio(dynamics, sample, cost, peak <= state[0]), state[0]

    first = paths.cycle_ratio(dynamics, sample, cost, peak <= guess)
    state = first, jnp.full_like(first, jnp.inf)
    ratio, _ = jax.lax.while_loop(lambda s: s[0] < s[1] - 1e-6 * jnp.abs(s[0]), iterate, state)
    return ratio, peak <= ratio


@jax.jit
def _single_moves(
    dynamics: Dynamics, sample: Paths, levels: AnyArray, ratio: float, unit: AnyArray
) -> Array:
    """The change in E Σ_{t<τ} γᵗ(g − Λ) if one level alone rises or falls by `unit`, [2, d]."""
    table = dynamics.costs.grid

    def period(state: tuple, now: tuple[Array, Array, Array]) -> tuple[tuple, Array]:
        running, moved_running = state
        demand, weight, is_first = now
        each = table(levels - demand)
        excess = each.sum(-1, keepdims=True) - ratio
        moved = excess - each + table(jnp.stack([levels + unit, levels - unit])[:, None] - demand)
        running &= (excess <= 0) | is_first
        moved_running &= (moved <= 0) | is_first
        change = jnp.where(moved_running, moved, 0) - jnp.where(running, excess, 0)
        return (running, moved_running), weight * change.mean(1)

    length, count, num_items = sample.demand.shape
    initial = jnp.ones((count, 1), bool), jnp.ones((2, count, num_items), bool)
    periods = sample.demand, sample.weights, jnp.arange(length) == 0
    return jax.lax.scan(period, initial, periods)[1].sum(0)
