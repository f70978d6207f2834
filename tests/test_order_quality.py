"""Kinds of supplier on which a rule once went far wrong."""

import numpy as np
import pytest
from conftest import ROOT
from scipy import stats
from test_threshold_supply import flat

from experiments.cases import weekly
from experiments.extensions import plans_rule
from experiments.suppliers import draw_supplier, yearly_costs
from sjrp_jax import Problem
from sjrp_jax.model import counts
from sjrp_jax.planner.plan import plan
from sjrp_jax.policies import threshold
from sjrp_jax.policies.threshold import race
from sjrp_jax.report import wording
from sjrp_jax.runs import policy_files
from sjrp_jax.solve import solve

EXPORTS = ROOT / "tests/data/exports"
FLAGS = {"fixed_cost": 20, "holding_cost": "25%", "service_level": 0.95, "today": "2026-03-02"}


def test_large_steady_demand_is_not_overstocked():
    folder = EXPORTS / "large_steady"
    planned = plan(folder / "items.csv", stock=folder / "stock.csv", **FLAGS)
    np.testing.assert_allclose(planned.order_up_to, 541_620, atol=100)


@pytest.mark.parametrize("mean", [2, 2_000, 100_000])
@pytest.mark.parametrize("lead_time", [0, 12, 26])
def test_with_no_fixed_cost_the_level_is_a_newsvendors_at_any_size(mean, lead_time):
    level = plans_rule(weekly([mean], 2, 1, 0, 19, lead_time=lead_time)).order_up_to[0]
    demand = stats.nbinom((lead_time + 1) * mean, 0.5)
    assert abs(level - demand.ppf(0.95)) <= 0.15 * demand.std() + 1


def test_steady_demand_in_coarse_steps_does_not_lean_to_the_left():
    probs, steps = counts.probabilities(np.array([40.3]), np.array([2.0]), 64)[0], np.arange(64)
    assert probs @ steps == pytest.approx(40.3, abs=0.01)
    assert abs(probs @ (steps - 40.3) ** 3) < 0.15 * 2**1.5


def test_a_closure_is_no_growing_backlog():
    planned = plan(
        EXPORTS / "closed_truck/items.csv",
        history=EXPORTS / "plain/sales.csv",
        stock=EXPORTS / "plain/stock.csv",
        suppliers=EXPORTS / "closed_truck/suppliers.csv",
        **FLAGS,
    )
    assert not [warning for warning in planned.warnings if "capacity" in warning]


@pytest.mark.parametrize(("periods", "grows"), [(4, False), (12, True)])
def test_backlogs_grow_only_if_a_truck_cannot_carry_the_later_demand(periods, grows):
    problem = weekly([40, 20], 2, 0.05, 10, 1, lead_time=4, capacity=150)
    outlook = flat(problem, 12)
    outlook.mean[:periods] *= 3
    assert (threshold.for_outlook(problem, outlook).backlog_growth is not None) == grows


def test_a_lead_time_may_be_longer_than_the_rollouts():
    problem = weekly([40, 20, 9, 5], 2, 0.05, 1, 1, lead_time=26, min_quantity=[90, 50, 20, 9])
    levels = plans_rule(problem).order_up_to
    assert levels == pytest.approx(29 * problem.period_mean, rel=0.2)


def test_a_backlog_of_many_truckloads_never_scores_as_cheap():
    terms = {"lead_time": 26, "capacity": 6_000, "min_quantity": [5_000, 3_000]}
    problem = weekly([1_800, 250], [450, 60], 0.01, 30, 0.3, **terms)
    rule = threshold.tuning.for_problem(problem, effort=race.QUICK._replace(rounds_of_trials=0))
    scores = rule.scores(np.array([[0.0, 0], [-1_000, -1_000]]))
    np.testing.assert_allclose(np.diff(scores), 300, rtol=0.1)


PRICES = np.array([2.11, 54.07, 45.06, 3.13, 7.87, 6.15])
# Only the second item's lot reaches the minimum, and it lasts longer than a truckload of the rest.
ANCHORED = weekly(
    [44.58, 10.45, 0.908, 1.628, 9.332, 3.15],
    [5.913, 2.677, 1.409, 1.534, 2.549, 1.766],
    PRICES / 208,
    15,
    49 * PRICES / 208,
    unit_cost=PRICES,
    min_quantity=[421, 122, 14, 4, 92, 3],
    volume=[0.3, 0.86, 0.3, 1.69, 3.14, 2.48],
    min_order_value=6340,
    capacity=696,
    item_fixed_cost=2,
)


@pytest.mark.slow
def test_the_item_that_makes_up_the_minimum_does_not_pile_up(monkeypatch):
    assert yearly_costs(ANCHORED, plans_rule(ANCHORED)).mean() < 2_550
    monkeypatch.setattr(race, "_STEPS", 0 * race._STEPS)
    rule = plans_rule(ANCHORED)
    assert yearly_costs(ANCHORED, rule).mean() > 3_000
    assert "get in each other's way" in wording.tuning_warnings(ANCHORED, rule)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "solved"),
    [
        pytest.param(32, 257_655, id="steady demand whose minimum takes just over three weeks"),
        pytest.param(70, 548_275, id="lost sales in a season as long as the lead time"),
        pytest.param(115, 6_896, id="stock that drifts under a season's rules alone"),
        pytest.param(5, 36_405_745, id="lots that outlast the forecast"),
    ],
)
def test_a_plan_is_near_the_yearly_cost_of_solve(index, solved):
    problem = draw_supplier(index, seed=1)
    assert yearly_costs(problem, plans_rule(problem)).mean() < 1.03 * solved


@pytest.mark.slow
def test_a_minimum_that_the_usual_goods_cannot_reach_on_a_truck_is_warned_of():
    terms = {"unit_cost": [1, 30], "min_order_value": 400, "capacity": 60}
    problem = weekly([20, 1], 1, [0.005, 0.15], 2, [0.2, 6], **terms)
    (warning,) = wording.tuning_warnings(problem, plans_rule(problem))
    assert "(min_order_value, capacity) get in each other's way" in warning


@pytest.mark.parametrize(
    "name", ["rs", *(pytest.param(n, marks=pytest.mark.slow) for n in ("threshold", "can_order"))]
)
def test_a_fraction_of_a_unit_is_kept_on_the_cheaper_side(name, tmp_path):
    costs = {"holding_cost": 20, "backlog_cost": 200, "fixed_cost": 1}
    problem = Problem(demand_rate=[2, 1], initial_inventory=0.5, **costs)
    solved = solve(problem, name)[name]
    assert solved.cost < 580  # Half a unit in stock costs 564, and half a unit short 4,156.
    policy_files.write_policy(tmp_path / "rule.json", solved.policy, problem.items)
    assert policy_files.read_policy(tmp_path / "rule.json").order([-0.5, 0.5]).tolist() == [1, 0]
