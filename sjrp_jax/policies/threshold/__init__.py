"""The threshold policy: order when waiting a period costs more than an average period does.

`rule` is the rule, which is the same for every model. The other modules find its numbers: `steady`
and then `sampled` for the paper's model, and `tuning` for all others.
"""

import jax
import numpy as np
from jax import Array

from sjrp_jax.model import costs
from sjrp_jax.model.periodic import Model
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies import constraints, search
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.policies.threshold import sampled, steady, tuning
from sjrp_jax.policies.threshold.choice import Choice
from sjrp_jax.policies.threshold.rule import ALWAYS, CLOSED, Account, ThresholdPolicy
from sjrp_jax.policies.threshold.sampled import with_levels
from sjrp_jax.policies.threshold.tuning import for_outlook, horizon
from sjrp_jax.simulation import paths

__all__ = [
    "ALWAYS",
    "CLOSED",
    "Account",
    "Choice",
    "ThresholdPolicy",
    "for_outlook",
    "horizon",
    "is_papers_model",
    "retune",
    "retune_cutoff",
    "tune",
    "with_levels",
]

# The summed score of more items is close enough to a gamma, unless it is skewed by lumps.
_SAMPLE_UP_TO, _SKEWED_UP_TO, _SKEW = 24, 200, 1.2


def is_papers_model(problem: Problem) -> bool:
    """Whether demand is steady and backlogged, with no terms but packs and a capacity."""
    others = set(problem.features) - {"demand_profile", "pack_size", "capacity"}
    return not others and not costs.is_seasonal(problem)


def tune(model: Model, key: Array, periodic: CalendarPolicy) -> ThresholdPolicy:
    """The tuned rule. In the paper's model it starts from the best (R,S), which is `periodic`,
    and leaves packs and a capacity to `retune`."""
    problem, cycle = model.problem, float(periodic.review_period)
    if not is_papers_model(problem):
        return retune(model, key)
    start = np.asarray(periodic.order_up_to, np.float64)
    rated = steady.best_levels(model, start, paths.path_length(model, cycle + 1), cycle)
    most = _SKEWED_UP_TO if rated.skew > _SKEW else _SAMPLE_UP_TO
    is_rough = problem.history is not None or problem.num_items <= most
    # Packs, or a truck that cuts the cycle short, will move everything again.
    is_retuned = (
        "pack_size" in problem.features
        or constraints.feasible_cycle(problem, cycle) < 0.9 * cycle - 1
    )
    if is_rough and not is_retuned:
        return sampled.polish(model, key, rated.levels, cycle)
    return ThresholdPolicy(
        order_up_to=rated.levels, cost=model.costs.grid, threshold=rated.threshold
    )


def retune(
    model: Model, key: Array, policy: ThresholdPolicy | None = None, cycle: float | None = None
) -> ThresholdPolicy:
    """The rule under all of the problem's features. `policy` and `cycle` are not read."""
    return tuning.for_problem(model.problem, int(np.asarray(jax.random.key_data(key))[-1]))


def retune_cutoff(
    model: Model, key: Array, policy: ThresholdPolicy, periods: int
) -> ThresholdPolicy:
    """Tunes the threshold alone under packs and a capacity; full orders are scaled down."""

    def raised(policy: ThresholdPolicy, amount: float) -> ThresholdPolicy:
        return policy.replace(threshold=policy.threshold * 1.25**amount)

    policy = policy.replace(shipping=constraints.shipping_for(model, periods))
    return search.climb(model, policy, [raised], key, constraints.trial_horizon(model.problem))
