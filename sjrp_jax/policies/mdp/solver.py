"""The optimal policy, and the exact cost of any other, on a grid that widens until it is enough."""

import math

from sjrp_jax.model.periodic import Model
from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.mdp import bounds, iteration, tabulation
from sjrp_jax.policies.mdp.following import Outcome, follow
from sjrp_jax.policies.mdp.grid import build_grid
from sjrp_jax.policies.mdp.policy import TablePolicy
from sjrp_jax.simulation.estimates import Estimate
from sjrp_jax.simulation.tally import assert_shape
from sjrp_jax.threads import one_blas_thread

_SETTLED = 2e-6  # The relative change in cost at which the grid is wide enough.
_NEGLIGIBLE = 1e-8  # The share of time for which a policy may want to order beyond the grid.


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
        options, after = iteration.optimal_options(problem, grid)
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


def _settled(outcome: Outcome, previous: float) -> bool:
    return abs(outcome.estimate.cost - previous) <= _SETTLED * abs(outcome.estimate.cost)
