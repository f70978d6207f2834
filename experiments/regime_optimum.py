"""Exact values for two items under regimes, by plain value iteration on a wide grid.

It shares no code with the package's solvers. Demand is Poisson, with no lead time or price.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from sjrp_jax.model.problem import Problem

LEVELS = np.arange(-40, 111)  # Of each item.
POSITIONS = np.stack(np.meshgrid(LEVELS, LEVELS, indexing="ij"), axis=-1).astype(float)
ZERO = -LEVELS[0]


class Exact(NamedTuple):
    value: np.ndarray  # [regimes, n, n]
    orders: np.ndarray  # [regimes, n, n] whether to order


def solve(problem: Problem, factors: Any, switch: float, policy: Any = None) -> Exact:
    """The optimum with two regimes, or what `policy` costs."""
    rates = np.reshape(factors, (2, -1)) * problem.period_mean
    fall = LEVELS[:, None] - LEVELS
    moves = stats.poisson.pmf(fall, rates[..., None, None])
    moves[..., 0] += 1 - moves.sum(-1)
    stock, short = np.maximum(POSITIONS, 0), np.maximum(-POSITIONS, 0)
    rate = stock @ problem.holding_cost + short @ problem.backlog_cost
    rate += 0 if problem.joint_cost is None else np.asarray(problem.joint_cost(POSITIONS))
    choose = _best(problem) if policy is None else _following(problem, policy)
    value, discount = np.zeros((2, *rate.shape)), problem.discount
    while True:
        later = discount * ((1 - switch) * value + switch * value[::-1])
        after = moves[:, 0] @ (rate / problem.periods_per_year + later) @ moves[:, 1].swapaxes(1, 2)
        new, orders = choose(after)
        low, high = (discount / (1 - discount) * end(new - value) for end in (np.min, np.max))
        value = new
        if high - low < 1e-3:
            return Exact(value + (low + high) / 2, orders)


def _best(problem: Problem) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    def choose(after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        above = np.minimum.accumulate(np.minimum.accumulate(after[:, ::-1, ::-1], 1), 2)
        ordering = problem.fixed_cost + above[:, ::-1, ::-1]
        return np.minimum(after, ordering), ordering < after

    return choose


def _following(problem: Problem, policy: Any) -> Callable[[np.ndarray], tuple[Any, Any]]:
    sees = hasattr(policy, "state_shapes")
    units = np.array(
        [policy.order(POSITIONS, **{"demand_state": z} if sees else {}) for z in (0, 1)]
    )
    first, second = np.moveaxis((POSITIONS + units + ZERO).astype(int), -1, 0)
    orders, regime = units.any(-1), np.arange(2)[:, None, None]
    return lambda after: (after[regime, first, second] + problem.fixed_cost * orders, orders)
