"""Policy iteration, a whole season at a time."""

import numpy as np

from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.mdp import orders
from sjrp_jax.policies.mdp.grid import PACE, States

_TOLERANCE = 1e-7  # Of the value, relative.
_SWEEPS = 60  # Periods of policy evaluation between improvements.


def optimal_options(problem: Problem, grid: States) -> tuple[np.ndarray, np.ndarray]:
    """Each item's best option in each period and state, [T, 2, n₁, n₂], and Q of period 0."""
    first, second = (stock.options for stock in grid.stocks)
    runs = list(orders.sweeps(orders.allowed_pairs(problem, first, second)))
    periods, discount = len(grid.periods), problem.discount
    later_seasons = discount**periods / (1 - discount**periods)
    options = np.zeros((periods, 2, *grid.shape), np.int16)
    value = np.zeros(grid.shape)
    while True:
        improved = value
        for index, period in reversed(list(enumerate(grid.periods))):
            after = period.cost_to_go(improved, discount)
            improved, options[index] = orders.best_orders(
                after, first, second, runs, problem.fixed_cost
            )
        # MacQueen's bounds: W lies between these extrapolations of the least and greatest change.
        change = improved - value
        value = improved + later_seasons * (change.min() + change.max()) / 2
        if later_seasons * np.ptp(change) <= _TOLERANCE * np.abs(value).max():
            return options, after
        steps = grid.steps(options)
        fees = [
            problem.fixed_cost * chosen.any(axis=0) + first.fee[chosen[0]] + second.fee[chosen[1]]
            for chosen in options
        ]
        for _ in range(max(_SWEEPS // periods, 2)):
            earlier = value
            for step, fee in zip(steps[::-1], fees[::-1], strict=True):
                earlier = fee + step.period.cost_to_go(earlier, discount).ravel()[step.target]
            change = earlier - value
            value = value + PACE * change + (1 - PACE) * (change.min() + change.max()) / 2
