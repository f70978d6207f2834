"""The threshold rule under seasons, forecasts, lost sales and terms."""

import jax
import numpy as np
import pytest
from conftest import ROOT
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats
from test_terms_properties import SEEDS, assert_within_terms, random_positions, random_problem

from experiments import extensions
from experiments.cases import CASES, weekly
from sjrp_jax import InputError
from sjrp_jax.model import checks
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies import mdp, threshold
from sjrp_jax.policies.threshold.passes import Effort
from sjrp_jax.policies.tuner import Tuner
from sjrp_jax.runs import policy_files
from sjrp_jax.simulation import replay

OPTIMA = extensions.read_records(ROOT / "experiments/results/extensions")["mdp"]


def planned(problem, mean=None):
    """The rule for a forecast of `mean` [H, d], or of the problem's own demand."""
    if mean is None:
        horizon = threshold.horizon(problem)
        mean = np.resize(problem.factors, (horizon, problem.num_items)) * problem.period_mean
    noise = mean * problem.period_variance / problem.period_mean
    return threshold.for_outlook(problem, Outlook(mean, noise, 0 * mean))


def barely_tuned(problem):
    """For what must hold of any rule."""
    return threshold.tuning.for_problem(problem, effort=Effort(32, 6, 1, 3, 0, 0, 1.0))


@pytest.mark.parametrize(
    ("case", "percent"),
    [
        ("peak", 0.3),
        ("closed", 0.3),
        ("lost-cheap", 0.5),
        ("poisson-p9-l2", 0.25),
        ("item-costs-slow", 0.5),
        *(
            pytest.param(case, 1.5, marks=pytest.mark.slow)
            for case in ("min-value", "all-terms-truck", "terms-season", "terms-lost")
        ),
    ],
)
def test_the_exact_cost_is_near_the_optimum(case, percent):
    cost = extensions.measure(CASES[case], "threshold")["cost_without_goods"]
    assert -1e-3 < 100 * (cost / OPTIMA[case]["cost_without_goods"] - 1) < percent


def test_a_flat_profile_and_neutral_terms_give_the_steady_rule():
    problem = weekly(np.linspace(1, 6, 30), 2, 1, 300, 19)
    neutral = problem.replace(
        demand_profile=np.ones(5), item_fixed_cost=0, min_quantity=1, max_stock=np.inf
    )
    rules = [
        Tuner(build_model(each), new_key(0)).policy("threshold") for each in (problem, neutral)
    ]
    assert rules[0].parameters() == rules[1].parameters()


@pytest.mark.parametrize("fixed_cost", [20, 2000])
def test_a_flat_forecast_is_near_the_steady_optimum_in_every_period(fixed_cost):
    problem = weekly([2, 1], [2, 1], 1, fixed_cost, 19, lead_time=1)
    model, policy = build_model(problem), planned(problem)
    best = mdp.optimum(model)[1].average
    for period in (0, policy.num_periods // 2):
        assert mdp.evaluate(model, policy.at(period)).average < 1.01 * best


def test_with_no_fixed_cost_and_rising_demand_the_levels_are_the_newsvendors():
    problem, mean = weekly([5], 1, 1, 0, 9, lead_time=1), np.arange(3.0, 11)[:, None]
    levels = [planned(problem, mean).at(period).order_up_to[0] for period in range(5)]
    assert levels == stats.poisson.ppf(0.9, mean[:5, 0] + mean[1:6, 0]).tolist()


def test_the_level_allows_for_leftovers_of_a_fading_item():
    problem = weekly([5], 1, 1, 0, lost=9)
    mean = np.array([[5.0], *[[0.1]] * 7])
    assert 0 < planned(problem, mean).order_up_to[0] < planned(problem).order_up_to[0] - 1


def test_an_item_that_is_not_worth_stocking_is_not_ordered():
    policy = planned(weekly([5, 0.02, 3], 1, 1, 20, lost=[9, 9, 0.5], item_fixed_cost=[0, 0, 30]))
    assert policy.is_stocked().tolist() == [True, False, False]
    assert (policy.order([0, 0, 0]) > 0).tolist() == [True, False, False]


def test_stock_is_built_up_for_a_peak_that_one_truck_cannot_carry():
    problem = weekly([5], 1, 0.2, 5, 19, capacity=10)
    mean = np.array([5.0, 5, 5, 30, 5, 5, 5, 5])[:, None]
    policy, stock = planned(problem, mean), np.array([5.0])
    for period in range(4):
        stock += policy.order(stock, period=period) - mean[period]
    assert stock[0] >= -2


def test_a_truck_that_is_often_full_is_made_up_for_with_more_stock():
    problem = weekly(
        [0.5, 0.5], [4, 1], [0.2, 1], 5, [3.8, 9], item_fixed_cost=[3, 30], capacity=3, max_stock=8
    )
    model = build_model(problem)
    assert (
        mdp.evaluate(model, planned(problem).at(0)).average < 1.02 * mdp.optimum(model)[1].average
    )


def test_dear_goods_do_not_pile_up_to_meet_a_minimum_that_cheap_ones_cannot():
    terms = {"unit_cost": [1, 20], "capacity": 12, "min_order_value": 100}
    problem = weekly([6, 0.5], 1, [0.1, 1], 5, lost=[1, 20], **terms)
    demand = np.random.default_rng(0).poisson(problem.period_mean, (300, 2))
    trace = replay.replay(problem, planned(problem).at(0), demand, np.zeros(2))
    assert trace.ordered[200:].any()
    assert trace.stock[:, 1].max() < 30
    assert "worth 30" in checks.strained_minimum(problem)
    assert checks.strained_minimum(problem.replace(min_order_value=20)) is None


@settings(max_examples=30)
@given(SEEDS, st.integers(1, 6))
def test_no_order_breaks_a_term_and_the_account_gives_the_same_order(seed, size):
    random = np.random.default_rng(seed)
    problem = random_problem(random, size)
    assume(problem is not None)
    policy, position = barely_tuned(problem), random_positions(random, problem, 60)
    arriving = np.floor(np.maximum(position, 0)[:, None] * random.random((60, 2, size)) / 2)
    order = policy.order(position, period=seed % 3, arriving=arriving)
    assert_within_terms(problem, position, order)
    np.testing.assert_array_equal(policy.account(position, seed % 3, arriving).order, order)


def test_the_compiled_rule_orders_what_the_plain_one_does():
    random = np.random.default_rng(3)
    while (problem := random_problem(random, 4, 1.0)) is None:
        pass
    policy = barely_tuned(problem)
    position = random_positions(random, problem, 400)
    decide = jax.jit(threshold.ThresholdPolicy.decide)
    compiled = decide(policy, position.astype(np.float32), np.ones(400), 2)[1]
    plain = policy.order(position, period=2)
    assert plain.any()
    assert (compiled == plain).all(axis=1).mean() > 0.98  # Ties fall either way in float32.
    with pytest.raises(AssertionError, match="shape"):
        decide(policy, np.zeros((5, 3)), np.ones(5))


def test_an_order_under_the_minimum_waits_or_is_topped_up_with_what_is_cheap_to_hold():
    problem = weekly([4, 4], 1, [0.05, 1], 5, 19, unit_cost=1, min_order_value=150)
    policy = planned(problem)
    falling = policy.order_up_to - np.arange(200)[:, None] * [0, 1]
    account = policy.account(falling)
    first = int(np.argmax(account.order.any(axis=1)))
    assert account.waits_for_minimum[first - 1]
    assert account.order[first].sum() == 150
    cheap, dear = (account.order - account.wanted)[first]
    assert cheap > 5 * dear
    unaided = planned(problem.replace(min_order_value=0)).order(falling[first])
    assert unaided.any()
    np.testing.assert_array_equal(account.top_up[first], account.order[first] - unaided)
    assert policy.minimum_cost > 0


def test_a_saved_rule_still_explains_its_top_ups(tmp_path):
    policy = barely_tuned(CASES["terms-season"].replace(capacity=40))
    policy_files.write_policy(tmp_path / "rule.json", policy, ["a", "b"])
    loaded = policy_files.read_policy(tmp_path / "rule.json")
    stock = np.mgrid[-5:20, -5:20].reshape(2, -1).T
    before, after = (rule.account(stock, period=9) for rule in (policy, loaded))
    assert before.top_up.any()
    for field in ("order", "top_up", "waits_for_minimum"):
        np.testing.assert_array_equal(getattr(after, field), getattr(before, field))


@pytest.mark.parametrize(
    ("terms", "named"),
    [
        ({"min_quantity": 20, "max_stock": 10}, "min_quantity.*max_stock"),
        ({"pack_size": 20, "max_stock": 10}, "pack_size.*max_stock"),
        ({"min_quantity": 30, "capacity": 20}, "min_quantity.*capacity"),
        ({"min_order_value": 100, "max_stock": 10}, "min_order_value.*max_stock"),
        ({"min_order_value": 100, "capacity": 20}, "min_order_value.*capacity"),
        ({"min_order_value": 100, "unit_cost": 0}, "min_order_value.*unit_cost"),
        ({"lost_sale_cost": 3, "backlog_cost": 9}, "backlog_cost.*lost_sale_cost"),
        ({"demand_profile": [1, -1]}, "demand_profile is -1 in period 1"),
        ({"demand_profile": np.ones((4, 3))}, "demand_profile has shape"),
    ],
)
def test_terms_that_cannot_all_be_met_are_named(terms, named):
    with pytest.raises(InputError, match=named):
        weekly([4, 2], 1, 1, 10, 9, unit_cost=2).replace(**terms)


@pytest.mark.parametrize("mean", [np.ones((5, 3)), np.full((5, 2), np.nan), -np.ones((5, 2))])
def test_a_bad_outlook_is_refused(mean):
    with pytest.raises(InputError, match="outlook"):
        threshold.for_outlook(weekly([4, 2], 1, 1, 10, 9), Outlook(mean, mean, mean))
