"""The threshold policy: order when waiting a period costs more than an average period does."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.model.periodic import Dynamics, Model
from sjrp_jax.model.table import AnyArray
from sjrp_jax.policies import constraints, search
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.policies.threshold.rule import ThresholdPolicy
from sjrp_jax.simulation import paths
from sjrp_jax.simulation.paths import Paths

_MOVE_SINGLY_UP_TO = 64  # With more items, one item hardly changes when orders are placed.


def with_levels(model: Model, sample: Paths, levels: np.ndarray) -> ThresholdPolicy:
    """The rule for given `levels` [d], with Λ at its fixed point."""
    ratio, _ = _fixed_point(model.dynamics, sample, levels, np.inf)
    return _policy(model, levels, float(ratio))


def tune(model: Model, key: Array, periodic: CalendarPolicy) -> ThresholdPolicy:
    """Improves the levels and the order times by turns, from the best (R,S)."""
    length = paths.path_length(model, float(periodic.review_period) + 1)
    start = levels = np.asarray(periodic.order_up_to)
    key, fresh_key = jax.random.split(key)
    for _ in range(4):
        sample = paths.sample_paths(model, key, length)
        levels, ratio, inside = _improve(model, sample, levels)
        if inside[-1].mean() < 0.01 or model.problem.discount**length < 1e-4:
            break
        length *= 2
    if model.problem.num_items > _MOVE_SINGLY_UP_TO:
        # Cycles hardly vary now, so the exact (R,S) levels can beat those fitted to a sample.
        del sample
        fresh = paths.sample_paths(model, fresh_key, length)
        rules = (with_levels(model, fresh, option) for option in (start, levels))
        return min(rules, key=lambda rule: float(rule.threshold))
    return _policy(model, levels, ratio)


def _policy(model: Model, levels: np.ndarray, ratio: float) -> ThresholdPolicy:
    return ThresholdPolicy(order_up_to=levels, cost=model.costs.grid, threshold=ratio)


def _improve(model: Model, sample: Paths, levels: np.ndarray) -> tuple[np.ndarray, float, Array]:
    """The best levels found from `levels`, their Λ, and the periods inside their cycles."""
    dynamics, problem = model.dynamics, model.problem

    def rate(levels: AnyArray, guess: float) -> tuple[np.ndarray, float, Array]:
        levels = np.maximum(np.asarray(levels, np.float64), 0)
        ratio, inside = _fixed_point(dynamics, sample, levels, guess)
        return levels, float(ratio), inside

    def alternate(best: tuple) -> tuple:
        for _ in range(20):
            levels = paths.newsvendor(dynamics.costs.grid, paths.occupancy(sample, best[2]))
            if np.array_equal(levels, best[0]):
                break
            new = rate(levels, best[1])
            gain = 1 - new[1] / best[1] if best[1] > 0 else 0.0
            best = new if gain > 0 else best
            if gain < 2e-5:
                break
        return best

    best = alternate(rate(levels, np.inf))
    # Alternation creeps along the ridge where levels and cycles grow together, and stalls on the
    # lattice. So try whole periods of demand more and less, then single units.
    stride = max(float(best[2].sum(0).mean()) / 8, 1.0)
    while stride > 0.7:
        for sign in (1, -1):
            for _ in range(20):
                step = np.round(sign * stride * problem.period_mean)
                if not step.any():
                    break
                new = alternate(rate(best[0] + step, best[1]))
                if new[1] >= best[1] * (1 - 1e-5):
                    break
                best = new
        stride /= 3
    unit = np.maximum(np.round(0.01 * best[0]), 1)
    for _ in range(30 if problem.num_items <= _MOVE_SINGLY_UP_TO else 0):
        changes = np.asarray(_single_moves(dynamics, sample, best[0], best[1], unit))
        gains = changes.min(axis=0)
        steps = np.where(changes[0] < changes[1], unit, -unit) * (gains < 0)
        if not steps.any():
            break
        new = rate(best[0] + steps, best[1])
        if new[1] >= best[1]:
            new = rate(best[0] + steps * (gains == gains.min()), best[1])
        if new[1] >= best[1] * (1 - 1e-6):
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


def retune(model: Model, key: Array, policy: ThresholdPolicy, cycle: float) -> ThresholdPolicy:
    """Tunes the rule again, by rollouts, under packs and a capacity.

    `cycle` is about the periods between orders without them.
    """
    problem = model.problem
    periods = constraints.feasible_cycle(problem, cycle)
    horizon = constraints.trial_horizon(problem)

    def loaded_for(policy: ThresholdPolicy, periods: int) -> ThresholdPolicy:
        shipping = constraints.shipping_for(model, periods)
        if shipping is None or problem.capacity is None:
            return policy.replace(shipping=shipping)
        ladder = constraints.loading_ladder(model, shipping, periods)
        return policy.replace(shipping=shipping, ladder=ladder)

    moves = constraints.level_moves(problem, periods)

    def raise_both(policy: ThresholdPolicy, amount: float) -> ThresholdPolicy:
        return moves[0](_raise_threshold(policy, amount / 2), amount)

    moves = [_raise_threshold, *moves, raise_both]
    keys = jax.random.split(key, 3)
    policy = search.climb(model, loaded_for(policy, periods), moves, keys[0], horizon, (1, 1 / 2))
    lengths = sorted({max(round(periods * factor), 1) for factor in (0.6, 1, 1.5, 2.2)})
    options = [loaded_for(policy, length) for length in lengths]
    policy = options[search.race(model, options, keys[1], horizon)]
    return search.climb(model, policy, moves, keys[2], horizon, (1 / 2, 1 / 4, 1 / 8))


def retune_cutoff(
    model: Model, key: Array, policy: ThresholdPolicy, periods: int
) -> ThresholdPolicy:
    """Tunes the threshold alone under packs and a capacity; full orders are scaled down."""
    policy = policy.replace(shipping=constraints.shipping_for(model, periods))
    horizon = constraints.trial_horizon(model.problem)
    return search.climb(model, policy, [_raise_threshold], key, horizon)


def _raise_threshold(policy: ThresholdPolicy, amount: float) -> ThresholdPolicy:
    return policy.replace(threshold=policy.threshold * 1.25**amount)
