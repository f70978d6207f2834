"""Choosing the estimator that suits a policy."""

import jax
import numpy as np
from jax import Array

from sjrp_jax.model.demand import new_key
from sjrp_jax.model.periodic import Model
from sjrp_jax.policies import constraints
from sjrp_jax.policies.base import Policy
from sjrp_jax.simulation import estimates
from sjrp_jax.simulation.estimates import Estimate


def evaluate(
    model: Model,
    policy: Policy,
    key: Array,
    relative_stderr: float = estimates.DEFAULT_STDERR,
    stand_in: Policy | estimates.StandIn | None = None,
) -> Estimate:
    """By cycles where the policy restarts at each order, and by rollouts otherwise."""
    below = (model.problem.initial_inventory <= np.asarray(policy.order_up_to)).all()
    restarts = model.restarts and policy.restarts and below and not model.problem.has_fractions
    if restarts and (policy.shipping is None or always_fits(model, policy)):
        free = policy.replace(shipping=None)
        return estimates.by_cycles(model, free, key, relative_stderr, stand_in)
    return estimates.by_rollouts(model, policy, key, relative_stderr)


def always_fits(model: Model, policy: Policy) -> bool:
    """Whether the capacity is the only term, and no order, in thousands simulated, meets it."""
    terms = set(model.problem.features) - {"demand_profile", "lost_sale_cost", "item_fixed_cost"}
    if terms - {"capacity"}:
        return False
    horizon = constraints.trial_horizon(model.problem)
    key = jax.random.fold_in(new_key(0), 2**31)  # Apart from every stream that a seed starts.
    # Both runs use one compiled program, so equal decisions give equal bits.
    assert policy.shipping is not None
    roomy = policy.replace(shipping=policy.shipping._replace(capacity=1e30))

    def is_same(length: float) -> bool:
        loaded, free = (estimates.trial_costs(model, rule, key, length) for rule in (policy, roomy))
        return np.array_equal(loaded, free)

    return is_same(horizon / 8) and is_same(4 * horizon)  # The short run settles most cases.
