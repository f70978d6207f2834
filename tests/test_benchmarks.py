"""The benchmark policies under seasons, lost sales and item costs, against plain references."""

import itertools
import math

import numpy as np
import plain
import pytest
from conftest import ROOT
from test_simulation_features import BASE, ITEM_COSTS, LEAD, LOST, MIXED, SEASON

from sjrp_jax import InputError, Problem, devices, load_policy, save_solution
from sjrp_jax.config import ALL_POLICIES, POLICIES, default_config
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies import calendar, features, fixed_cycle, item_costs
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.policies.evaluation import evaluate
from sjrp_jax.policies.tuner import Tuner
from sjrp_jax.simulation import estimates, replay, rollouts
from sjrp_jax.solve import applicable, solve

USING = {
    "lead_time_sd": {"lead_time": 2, "lead_time_sd": 1},
    "demand_profile": SEASON,
    "lost_sale_cost": LOST,
    "item_fixed_cost": ITEM_COSTS,
    "pack_size": {"pack_size": 2},
    "capacity": {"capacity": 40},
    "min_quantity": {"min_quantity": 3},
    "max_stock": {"max_stock": 30},
    "min_order_value": {"min_order_value": 30},
    "price_breaks": {"price_breaks": {"1": [(1, 1), (20, 0.9)]}},
    "freight": {"freight": 5, "free_freight_from": 30},
    features.NONCONVEX: {"shelf_space": 5, "overflow_cost": 1},
}


def asking_for(policies):
    config = default_config()
    config.policies, config.relative_stderr = policies, 2e-3
    return config


@pytest.mark.parametrize("feature", features.FEATURES)
def test_a_policy_takes_a_feature_or_refuses_it_by_name(feature):
    problem = Problem(**BASE | USING[feature])
    assert tuple(features.TAKES) == ALL_POLICIES
    for name, taken in features.TAKES.items():
        if feature in taken:
            assert features.refusal(problem, name) is None
            continue
        word = "convex" if feature == features.NONCONVEX else feature
        instead = "threshold or rs" if feature == "lead_time_sd" else ".*mdp"
        with pytest.raises(InputError, match=f"^{name} .*{word}.* Use {instead}"):
            applicable(problem, asking_for(name))


def test_the_docs_table_of_features_is_that_of_the_code():
    page = (ROOT / "docs/policies.md").read_text(encoding="utf-8").split("## Which policy")[1]
    lines = [line for line in page.split("##")[0].splitlines() if line.startswith("| ")]
    header, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines)
    stated = {
        name: {row[0] for row in rows if row[column] == "✓"}
        for column, name in enumerate(header[1:], 1)
    }
    assert stated == {name: set(taken) for name, taken in features.TAKES.items()}


def test_all_means_the_item_cost_rules_only_where_there_are_item_costs():
    def names(fields, policies="all"):
        solved, skipped = applicable(Problem(**BASE | fields), asking_for(policies))
        return {*solved, *skipped}

    assert names({}) == set(POLICIES)
    assert names({}, "all, qss") == {*POLICIES, "qss"}
    assert names(ITEM_COSTS) == set(ALL_POLICIES)


def test_rs_with_lost_sales_and_item_costs_is_exact_and_no_neighbour_is_cheaper():
    model = build_model(Problem(**BASE | MIXED | ITEM_COSTS | {"lead_time": [0, 2]}))
    policy = calendar.tune_rs(model)
    levels, periods = policy.order_up_to, int(policy.review_period)
    exact = fixed_cycle.periodic_cost(model, periods, levels)
    mean, error = plain.simulate(model.problem, lambda x, t: (t % periods == 0) * (levels - x))
    assert exact.cost == pytest.approx(mean, abs=3.5 * error)
    for longer, *more in itertools.product((-1, 0, 1), repeat=3):
        assert fixed_cycle.periodic_cost(model, periods + longer, levels + more).cost >= exact.cost


def test_rs_stocks_nothing_that_is_not_worth_it():
    problem = Problem(**BASE | LOST | {"lost_sale_cost": [4, 0.01], "initial_inventory": 0})
    assert calendar.tune_rs(build_model(problem)).order_up_to[1] == 0
    model = build_model(problem.replace(fixed_cost=1e4))
    levels = calendar.tune_rs(model).order_up_to
    assert not levels.any()
    assert fixed_cycle.periodic_cost(model, 1, levels).orders_per_year == 0


@pytest.mark.parametrize("shortage", [{"backlog_cost": 40}, {"lost_sale_cost": 2}])
def test_levels_for_a_large_demand_are_the_best_whole_numbers(shortage):
    fields = {"demand_rate": [3e6, 2e5], "demand_cv": [0.1, np.nan], "holding_cost": 2}
    model = build_model(Problem(**fields, **shortage, fixed_cost=1e4))
    levels, _ = fixed_cycle.best_levels(model, 3)
    best = fixed_cycle.periodic_cost(model, 3, levels).cost
    for change in (-300, -1, 1, 300):
        for moved in levels + change * np.eye(2):
            assert fixed_cycle.periodic_cost(model, 3, moved).cost >= best * (1 - 1e-12)


def best_on_a_calendar(problem, item, periods, low=-25, high=70):
    """One item's best order at each position at time zero, by value iteration, if it can be
    ordered every `periods` for its own fixed cost."""
    stock, demand = np.arange(low, high), np.arange(80)
    value = np.zeros(len(stock))
    for period in reversed(range(240)):
        factor = max(problem.factors[period % len(problem.factors), item], 1e-9)
        moments = factor * problem.period_mean[item], factor * problem.period_variance[item]
        probs = plain.distribution(*moments).pmf(demand)
        left = stock[:, None] - demand
        cost = plain.stock_cost(problem, left[..., None] + np.zeros(2))[..., item]
        value = (cost + problem.discount * value[np.maximum(left - low, 0)]) @ probs
        if period % periods == 0:
            size = stock - stock[:, None]
            paid = problem.item_fixed_cost[item] * (size > 0) + problem.unit_cost[item] * size
            options = np.where(size >= 0, paid + value, np.inf)
            value, order = options.min(1), np.argmin(options, 1) - np.arange(len(stock))
    return dict(zip(stock, order, strict=True))


def test_periodic_reorder_points_are_those_of_value_iteration():
    model = build_model(Problem(**BASE | ITEM_COSTS))
    low, high, _ = item_costs.Periodic(model, calendar.tune_rs(model)).reviews(2).solve()
    for item in range(2):
        orders = best_on_a_calendar(model.problem, item, 2)
        assert (orders[low[item]], orders[low[item] + 1]) == (high[item] - low[item], 0)


def test_rs_in_a_season_has_the_levels_of_value_iteration():
    model = build_model(Problem(**BASE | SEASON | {"fixed_cost": 6}))
    policy = Tuner(model, new_key(0)).policy("rs")
    for item in range(2):
        orders = best_on_a_calendar(model.problem, item, int(policy.review_period))
        assert orders[0] == policy.order([0, 0])[item]
    assert len({tuple(policy.order([0, 0], period=period)) for period in range(5)}) > 2


def counting_units(policy):
    """The rule's orders, for a simulator that has only positions to go by."""
    last, sold = 0, np.inf

    def order(position, _):
        nonlocal last, sold
        sold = sold + (last - position).sum(-1)
        quantities = policy.order(position, units_since_review=sold)
        last, sold = position + quantities, np.where(sold >= policy.quantity, 0, sold)
        return quantities

    return order


def test_qss_reviews_after_so_many_units_in_every_simulator():
    problem = Problem(**BASE | ITEM_COSTS)
    policy = CalendarPolicy(
        order_up_to=np.array([25.0, 9]),
        reorder_point=np.array([12.0, 3]),
        quantity=15.0,
        usual_sales=7.0,
    )
    estimate = evaluate(build_model(problem), policy, new_key(0), 2e-3)
    mean, error = plain.simulate(problem, counting_units(policy))
    assert estimate.cost == pytest.approx(mean, abs=3.5 * math.hypot(error, estimate.stderr))
    trace = replay.replay(problem, policy, [[13, 1], [0, 1], [0, 5], [9, 0], [0, 0]], np.zeros(2))
    assert trace.ordered.tolist() == [[25, 9], [0, 0], [13, 0], [0, 0], [0, 0]]
    with pytest.warns(UserWarning, match="counts units"):
        assert policy.order([[0, 0], [0, 0]], [2, 3]).tolist() == [[0, 0], [25, 9]]


@pytest.mark.parametrize(
    "fields", [ITEM_COSTS | LEAD, pytest.param(MIXED | LEAD | SEASON, marks=pytest.mark.slow)]
)
def test_a_trial_on_kept_demand_equals_a_rollout(fields):
    model = build_model(Problem(**BASE | fields | {"interest_rate": 0.1}))
    policy = CalendarPolicy(order_up_to=np.array([30.0, 9]), review_period=3.0)
    weights = rollouts.trial_weights(model.problem.discount, 600, model.dynamics.season)
    start, lanes = model.problem.initial_inventory, estimates.rollout_lanes(model)
    for seed, horizon in ((1, 100), (1, 600), (2, 600)):
        trial = estimates.trial_costs(model, policy, new_key(seed), horizon)
        if horizon == 600:
            sums, _ = rollouts.run_rollout(
                model.dynamics, policy, start, new_key(seed), weights, lanes, devices.all_devices()
            )
            np.testing.assert_allclose(trial, estimates.components(model, sums).sum(0), rtol=1e-5)


@pytest.mark.slow
def test_the_rules_for_item_costs_beat_those_that_order_every_item(tmp_path):
    problem = Problem(
        **BASE | {"item_fixed_cost": [2, 25], "fixed_cost": 10, "initial_inventory": 0}
    )
    names = "rs,qs,independent_ss,periodic_ss,qss,can_order"
    solution = solve(problem, config=asking_for(names))
    cost = {name: solved.cost for name, solved in solution.results.items()}
    optimum = plain.optimal_value(problem, -8, 30)
    assert cost["periodic_ss"] < 0.99 * cost["rs"]
    assert cost["qss"] < 0.99 * cost["qs"]
    assert cost["can_order"] < min(cost["independent_ss"], 1.02 * optimum)
    save_solution(solution, tmp_path / "run")
    stock = np.random.default_rng(0).integers(-5, 30, (50, 2))
    for name, solved in solution.results.items():
        stored = load_policy(tmp_path / "run", name)
        assert stored.parameters() == solved.policy.parameters()
        np.testing.assert_array_equal(stored.order(stock), solved.policy.order(stock))


@pytest.mark.slow
def test_rs_and_qs_with_lost_sales_and_a_lead_time_are_near_the_best_base_stock():
    """With no fixed cost, Zipkin's Poisson item with a penalty of 4 and a lead time of 2."""
    fields = {"demand_rate": 5, "holding_cost": 1, "lost_sale_cost": 4, "lead_time": 2}
    problem = Problem(**fields, fixed_cost=0, periods_per_year=1, interest_rate=0.02)
    solution = solve(problem, config=asking_for("rs,qs"))
    options = [
        CalendarPolicy(order_up_to=np.array([1.0 * s]), review_period=1.0) for s in range(13, 21)
    ]
    best = min(evaluate(solution.model, each, new_key(0), 2e-3).cost for each in options)
    for name in ("rs", "qs"):
        assert solution[name].cost < 1.01 * best
        assert solution.lost_units(name)[0] == pytest.approx(5 * (1 - solution.fill_rate(name)))


@pytest.mark.slow
def test_what_a_minimum_costs_a_year():
    free = solve(Problem(**BASE), config=asking_for("rs"))
    bound = solve(Problem(**BASE, min_order_value=110), config=asking_for("rs"))
    assert free.minimum_cost is None
    cost, error = bound.minimum_cost
    assert cost > 5 * error
    assert cost == pytest.approx(
        bound.yearly_operating_cost("rs")[0] - free.yearly_operating_cost("rs")[0]
    )
