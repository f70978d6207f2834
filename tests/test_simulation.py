"""The estimators against Proposition 3, a plain simulator, and each other."""

import math

import numpy as np
import plain
import pytest

from sjrp_jax import Problem, instance
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies import calendar, fixed_cycle
from sjrp_jax.policies.threshold import ThresholdPolicy
from sjrp_jax.simulation import estimates, rollouts
from sjrp_jax.solve import solve

LEVELS = np.array([34.0, 21.0])


@pytest.fixture(scope="module")
def model():
    return build_model(instance("d2-medium-c50-p50"))


def assert_agree(first, second):
    assert abs(first[0] - second[0]) < 3.5 * math.hypot(first[1], second[1]) + 1e-6 * first[0]


def pair(estimate):
    return estimate.cost, estimate.stderr


def proposition_3(problem, period, levels):
    """Eqs. (34) and (35) as printed."""
    gamma, demand = problem.discount, np.arange(1500)
    cycle, total, idle = gamma**period, 0.0, 1.0
    for item, level in enumerate(levels):
        mean, variance = problem.period_mean[item], problem.period_variance[item]
        cost = plain.stock_cost(problem, np.tile(level - demand[:, None], len(levels)))[:, item]
        for age in range(period):
            probs = plain.distribution((age + 1) * mean, (age + 1) * variance).pmf(demand)
            total += gamma**age * (cost @ probs) / (1 - cycle)
        idle *= probs[0]
        total += problem.unit_cost[item] * (level + cycle / (1 - cycle) * period * mean)
    return total + problem.fixed_cost * (1 + cycle / (1 - cycle) * (1 - idle))


@pytest.mark.parametrize("period", [2, 39])  # At 2, most reviews find nothing to order.
def test_cycles_rollouts_and_proposition_3_agree(model, period):
    exact = fixed_cycle.periodic_cost(model, period, LEVELS)
    assert exact.cost == pytest.approx(proposition_3(model.problem, period, LEVELS), rel=1e-6)
    policy = calendar.CalendarPolicy(order_up_to=LEVELS, review_period=float(period))
    for estimator in (estimates.by_cycles, estimates.by_rollouts):
        estimate = estimator(model, policy, new_key(1), 2e-3)
        assert_agree(pair(estimate), pair(exact))
        assert estimate.stderr <= 2e-3 * estimate.cost
        assert estimate.breakdown == pytest.approx(exact.breakdown, rel=0.02)
        assert estimate.orders_per_year == pytest.approx(exact.orders_per_year, rel=0.01)
        assert estimate.short == pytest.approx(exact.short, rel=0.06)


def test_a_rule_that_waits_first_and_its_stand_in(model):
    """The optimal rule, whose exact cost is 2934.83, does not order at zero stock."""
    policy = ThresholdPolicy(order_up_to=LEVELS, cost=model.costs.grid, threshold=2.598)
    assert not policy.order([0, 0]).any()
    for stand_in in (None, policy.replace(threshold=2.4)):
        estimate = estimates.by_cycles(model, policy, new_key(2), 1e-3, stand_in)
        assert_agree(pair(estimate), (2934.83, 0))


def test_standard_errors_match_the_spread_over_keys(model):
    policy = ThresholdPolicy(order_up_to=LEVELS, cost=model.costs.grid, threshold=2.598)
    found = [estimates.by_cycles(model, policy, new_key(seed), 0.5) for seed in range(40)]
    spread = np.std([estimate.cost for estimate in found], ddof=1)
    assert 0.7 < spread / np.mean([estimate.stderr for estimate in found]) < 1.4


def test_shared_demand_sharpens_a_gap(model):
    first, second = (
        estimates.by_cycles(
            model, calendar.CalendarPolicy(order_up_to=LEVELS, quantity=quantity), new_key(3), 0.5
        )
        for quantity in (43.0, 44.0)
    )
    assert first.gap(second)[1] < first.stderr / 2


@pytest.mark.parametrize("discount", [0.9, math.exp(-0.05 / 52)])
def test_rollout_weights_add_up_to_the_discount(discount):
    weights = rollouts.episode_weights(discount).sum(0)
    assert weights.sum() == pytest.approx(1 / (1 - discount))
    early = np.arange(len(weights) // 2)
    np.testing.assert_allclose(weights[early], discount**early)
    assert rollouts.trial_weights(discount, 50).sum() == pytest.approx(1 / (1 - discount))


# High interest keeps the plain simulator short, and makes the first periods count.
SHORT = {
    "holding_cost": [2, 5],
    "backlog_cost": [40, 30],
    "unit_cost": [1, 3],
    "fixed_cost": 20,
    "interest_rate": 1.0,
    "periods_per_year": 12,
    "lead_time": [3, 1],
}


@pytest.mark.parametrize(
    "fields",
    [
        {"demand_rate": [60, 25], "demand_cv": [0.3, np.nan], "initial_inventory": [4, -3]},
        {"history": [[0, 0], [9, 4], [2, 1], [7, 6]], "initial_inventory": [60, 0]},
    ],
    ids=["fitted", "resampled and overstocked"],
)
def test_lead_times_against_a_simulator_that_tracks_each_order(fields):
    problem = Problem(**SHORT, **fields)
    solution = solve(problem, ["threshold", "mdp", "can_order"])
    for solved in solution.results.values():
        expected = plain.simulate(problem, lambda x, _, s=solved: s.policy.order(x), paths=4000)
        assert_agree(pair(solved), expected)
