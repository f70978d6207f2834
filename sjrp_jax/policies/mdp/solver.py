"""The optimal policy, and the exact cost of any other, on a grid that widens until it is enough."""

import math

import numpy as np

from sjrp_jax.model.periodic import Model
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.tariff import Tariff
from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.mdp import bounds, orders, tabulation
from sjrp_jax.policies.mdp.following import Outcome, follow
from sjrp_jax.policies.mdp.grid import PACE, States, build_grid
from sjrp_jax.policies.mdp.policy import TablePolicy
from sjrp_jax.simulation.estimates import Estimate
from sjrp_jax.simulation.tally import assert_shape
from sjrp_jax.threads import one_blas_thread

_SETTLED = 2e-6  # The relative change in cost at which the grid is wide enough.
_NEGLIGIBLE = 1e-8  # The share of time for which a policy may want to order beyond the grid.
_TOLERANCE = 1e-7  # Of the value, relative.
_SWEEPS = 60  # Periods of policy evaluation between improvements.


def solve(model: Model) -> tuple[TablePolicy, Estimate]:
    """The optimal policy and its exact cost."""
    policy, outcome = optimum(model)
    return policy, outcome.estimate


@one_blas_thread()
def optimum(model: Model) -> tuple[TablePolicy, Outcome]:
    """The optimal policy, with its discounted and its long-run cost."""
    problem, previous = model.problem, math.inf
    for reach in bounds.widening(problem):
        grid = build_grid(model, reach)
        options, after = _policy_iteration(problem, grid)
        outcome = follow(model, grid, options)
        if _settled(outcome, previous):
            break
        previous = outcome.estimate.cost
    return tabulation.to_policy(problem, grid, options, after), outcome


@one_blas_thread()
def evaluate(model: Model, policy: Policy) -> Outcome:
    """What a policy costs, with no sampling, on any problem that `solve` takes.

    Raises InputError if the policy keeps a calendar, or if an order of its breaks a term.
    """
    problem, previous = model.problem, math.inf
    assert_shape(policy.order_up_to, (problem.num_items,))
    for reach in bounds.widening(problem):
        grid = build_grid(model, reach)
        options, beyond = tabulation.from_policy(problem, grid, policy)
        outcome = follow(model, grid, options)
        if outcome.visits[beyond].sum() > _NEGLIGIBLE * outcome.visits.sum():
            continue
        if problem.loses_sales.all() or _settled(outcome, previous):  # No backlog is cut off.
            break
        previous = outcome.estimate.cost
    return outcome


def _policy_iteration(problem: Problem, grid: States) -> tuple[np.ndarray, np.ndarray]:
    """Each item's best option in each period and state, [T, 2, n₁, n₂], and Q of period 0."""
    first, second = (stock.options for stock in grid.stocks)
    runs = orders.runs_for(problem, first, second)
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
        fees = Tariff.of(problem).ordering(grid.orders(options, problem.num_items))
        for _ in range(max(_SWEEPS // periods, 2)):
            earlier = value
            for step, fee in zip(steps[::-1], fees[::-1], strict=True):
                earlier = fee + step.period.cost_to_go(earlier, discount).ravel()[step.target]
            change = earlier - value
            value = value + PACE * change + (1 - PACE) * (change.min() + change.max()) / 2


def _settled(outcome: Outcome, previous: float) -> bool:
    return abs(outcome.estimate.cost - previous) <= _SETTLED * abs(outcome.estimate.cost)
