"""Seasons, lost sales and item costs in the simulators, against one that tracks each order."""

import math

import numpy as np
import plain
import pytest

from sjrp_jax import InputError, Problem
from sjrp_jax.model import lattice
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies.base import Policy, pytree
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.policies.evaluation import evaluate
from sjrp_jax.simulation import estimates, replay

# High interest keeps the plain simulator short, and makes the first periods count.
BASE = {
    "demand_rate": [60, 25],
    "demand_cv": [0.3, np.nan],
    "holding_cost": [2, 5],
    "backlog_cost": [40, 30],
    "unit_cost": [1, 3],
    "fixed_cost": 20,
    "interest_rate": 1.0,
    "periods_per_year": 12,
    "initial_inventory": [4, 1],
}
SEASON = {"demand_profile": [[0.2, 1], [0, 3], [1, 0], [3, 0.5], [1.5, 0]]}
LOST = {"lost_sale_cost": [4, 7], "backlog_cost": None}
MIXED = {"lost_sale_cost": [4, np.nan], "backlog_cost": [np.nan, 30]}
ITEM_COSTS = {"item_fixed_cost": [3, 8]}
LEAD = {"lead_time": [3, 1]}


@pytree
class Watchful(Policy):
    """Reads all of the state, so that a wrong period or arrival changes its cost."""

    def decide(self, position, age, period=0, arriving=None):
        seen = position if arriving is None else position - arriving[:, 0] + arriving[:, -1] // 2
        gap = self.order_up_to + 4 * (period % 3) - seen
        due = gap.sum(-1) > 12
        return due, gap * (due[:, None] & (gap > 2))


@pytree
class TwoArguments(Policy):
    def decide(self, position, age):
        return age > 0, (position < 8) * self.order_up_to


def assert_matches_plain(problem, policy, order, method="rollouts"):
    estimate = evaluate(build_model(problem), policy, new_key(0), 2e-3)
    assert estimate.method == method
    costs, fill_rates = plain.follow(problem, order, paths=3000)
    costs["total"] = sum(costs.values())
    lanes = dict(zip(estimate.breakdown, estimate.lanes, strict=True))
    for name, theirs in costs.items():
        ours = estimate.lanes.sum(0) if name == "total" else lanes.get(name, np.zeros(1))
        error = math.hypot(estimates.standard_error(ours), estimates.standard_error(theirs))
        assert ours.mean() == pytest.approx(theirs.mean(), abs=3.5 * error + 2e-3), name
    assert 1 - estimate.short / problem.average_mean == pytest.approx(fill_rates, abs=0.012)


@pytest.mark.parametrize(
    "fields",
    [
        SEASON | LEAD,
        LOST | LEAD,
        MIXED | ITEM_COSTS | SEASON | {"lead_time": [2, 3], "shelf_space": 9, "overflow_cost": 8},
        pytest.param(LOST | SEASON, marks=pytest.mark.slow),
        pytest.param(
            LOST | {"lead_time": [0, 2], "history": [[0, 0], [9, 4], [2, 1], [7, 6]]},
            marks=pytest.mark.slow,
        ),
        pytest.param(
            MIXED | LEAD | {"inventory_cost": lambda x: 1 + 0.3 * x**2}, marks=pytest.mark.slow
        ),
    ],
    ids=["season", "lost", "everything", "lost at once in a season", "resampled", "own cost"],
)
def test_rollouts_against_the_plain_simulator(fields):
    problem = Problem(**BASE | fields)
    policy = Watchful(order_up_to=np.array([22.0, 7.0]))
    tracked = problem.lead_time[problem.loses_sales].any()

    def order(position, period, arriving):
        return policy.decide(position, None, period, arriving if tracked else None)[1]

    assert_matches_plain(problem, policy, order)


def test_cycles_with_lost_sales_and_item_costs_against_the_plain_simulator():
    problem = Problem(**BASE | MIXED | ITEM_COSTS | {"lead_time": [0, 2]})
    policy = CalendarPolicy(order_up_to=np.array([11.0, 9.0]), review_period=2.0)

    def order(position, period, _):
        return (period % 2 == 0) * (policy.order_up_to - position)

    assert_matches_plain(problem, policy, order, "cycles")


def test_a_rule_that_takes_two_arguments_is_given_two():
    problem = Problem(**BASE | LOST | LEAD)
    policy = TwoArguments(order_up_to=np.array([12.0, 5.0]))
    assert_matches_plain(problem, policy, lambda position, *_: policy.decide(position, 1)[1])
    trace = replay.replay(problem, policy, np.ones((2, 2)), np.array([9, 0]), period=3)
    assert trace.ordered.tolist() == [[0, 5], [0, 5]]


@pytest.mark.parametrize("fields", [SEASON, LOST | LEAD])
def test_cycles_are_refused_where_an_order_is_no_fresh_start(fields):
    policy = CalendarPolicy(order_up_to=np.array([11.0, 9.0]), review_period=2.0)
    with pytest.raises(ValueError, match="steady demand"):
        estimates.by_cycles(build_model(Problem(**BASE | fields)), policy, new_key(0))


def test_a_flat_profile_is_steady_demand_at_its_level():
    flat = build_model(Problem(**BASE | LEAD | {"demand_cv": None, "demand_profile": [2, 2, 2]}))
    steady = build_model(Problem(**BASE | LEAD | {"demand_cv": None, "demand_rate": [120, 50]}))
    assert flat.restarts
    assert flat.startup == pytest.approx(steady.startup)
    np.testing.assert_allclose(flat.costs.grid.values, steady.costs.grid.values)
    assert estimates.goods_cost(flat.problem) == pytest.approx(estimates.goods_cost(steady.problem))


def test_too_large_a_profile_is_refused():
    profile = np.arange(1, 60_000)
    with pytest.raises(InputError, match="demand_profile has 59,999 periods"):
        build_model(Problem(**BASE, demand_profile=profile / profile.mean()))


@pytest.mark.parametrize("ratio", [1, 1.01, 30])
def test_masses_from_ratios_equal_the_distribution(ratio):
    mean = np.array([0, 1e-12, 0.3, 7, 900, 20_000 / ratio])
    demand = lattice.from_moments(mean, ratio * mean, 4096)
    assert demand.probs[:2, 0] == pytest.approx(1)
    for item in range(2, len(mean)):
        expected = plain.distribution(mean[item], ratio * mean[item]).pmf(demand.values[item])
        np.testing.assert_allclose(demand.probs[item], expected, atol=2e-10)


def test_the_error_follows_what_a_policy_can_change():
    problem = Problem(**BASE | {"unit_cost": 400, "backlog_cost": 200, "interest_rate": 0.05})
    policy = CalendarPolicy(order_up_to=np.array([11.0, 9.0]), review_period=2.0)
    estimate = evaluate(build_model(problem), policy, new_key(0), 1e-3)
    changeable = estimate.cost - estimates.goods_cost(problem)
    assert changeable < 0.05 * estimate.cost
    assert estimate.stderr <= 1e-3 * changeable


def test_a_replay_with_lost_sales_open_orders_and_item_costs_by_hand():
    problem = Problem(**BASE | MIXED | ITEM_COSTS | {"lead_time": [2, 1]})
    policy = CalendarPolicy(order_up_to=np.array([10.0, 4.0]), review_period=2.0)
    demand, arriving = [[5, 3], [1, 0], [2, 2]], [[1, 0], [0, 0], [0, 0], [2, 0]]
    trace = replay.replay(problem, policy, demand, np.array([2, 1]), arriving=arriving)
    assert trace.ordered.tolist() == [[5, 3], [0, 0], [3, 3]]
    assert trace.stock.tolist() == [[0, -2], [0, 1], [3, -1]]
    assert trace.lost.tolist() == [[2, 0], [1, 0], [0, 0]]
    score = replay.score(problem, trace)
    assert (score.lost, score.lost_units, score.backlog) == (12, 3, 3 * 30 / 12)
    assert score.fill_rate == pytest.approx((3 + 1 + 2 + 1) / 13)
    assert score.item_fixed == pytest.approx((3 + 8) * (1 + 2 / 3))
    assert score.cost == pytest.approx(sum(score[:4]) + score.lost + score.item_fixed)


def test_a_step_shows_the_rule_its_period_and_what_is_arriving():
    problem = Problem(**BASE | LOST | {"lead_time": 2})
    state = replay.begin(problem, np.array([1, -5]), np.array([[3, 0], [2, 0], [4, 0]]))
    policy = Watchful(order_up_to=np.array([22.0, 7.0]))
    state, row = replay.step(problem, state, policy, np.array([6, 0]), period=1)
    assert row.ordered.tolist() == [22 + 4 - (10 - 3 + 6 // 2), 7 + 4]
    assert state.arriving[:2].tolist() == [[2, 0], [4 + 16, 11]]
