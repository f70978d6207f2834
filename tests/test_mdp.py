import numpy as np
import plain
import plain_optimum
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from experiments.cases import CASES, PUBLISHED_AVERAGES
from sjrp_jax import InputError, Problem
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies import mdp
from sjrp_jax.policies.base import Policy, pytree
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.policies.evaluation import evaluate
from sjrp_jax.policies.mdp import orders
from sjrp_jax.runs import policy_files
from sjrp_jax.solve import solve

TINY = {
    "demand_rate": [9, 6],
    "holding_cost": [3, 5],
    "backlog_cost": [90, 60],
    "unit_cost": [1, 2],
    "fixed_cost": 3,
    "interest_rate": 3.0,
    "periods_per_year": 12,
}
SEASON = [[2, 0], [0, 0], [0.5, 2]]
EVERYTHING = {
    "demand_profile": SEASON,
    "lost_sale_cost": [9, np.nan],
    "lead_time": [2, 1],
    "item_fixed_cost": [0.5, 1],
    "min_quantity": [3, 0],
    "pack_size": [1, 2],
    "max_stock": [5, 4],
    "min_order_value": 5,
    "capacity": 8,
}


def tiny(**fields):
    return Problem(**TINY).replace(**fields)


def cost_of(problem):
    return mdp.solve(build_model(problem))[1].cost


@pytest.fixture(scope="module")
def everything():
    model = build_model(tiny(**EVERYTHING))
    return model, *mdp.solve(model)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * ("l4" in name))
        for name in PUBLISHED_AVERAGES
        if "l4" not in name or "-p4-" in name
    ],
)
def test_lost_sales_optima_to_their_printed_digits(name):
    _, outcome = mdp.optimum(build_model(CASES[name]))
    assert outcome.average == pytest.approx(PUBLISHED_AVERAGES[name], abs=0.005)


@pytest.mark.parametrize(
    "fields",
    [
        {"demand_profile": SEASON, "lead_time": [1, 0], "demand_cv": [0.4, np.nan]},
        {"lost_sale_cost": [9, 12], "initial_inventory": [3, 0]},
        {"lost_sale_cost": [9, 12], "lead_time": 1, "pack_size": [2, 1]},
        {"lost_sale_cost": [9, 0.1], "lead_time": [2, 0], "shelf_space": 1, "overflow_cost": 9},
        {"item_fixed_cost": [1, 4], "min_quantity": [4, 0]},
        {"max_stock": [2, 7], "min_order_value": 11},
        {"min_order_value": 7, "capacity": 5, "max_stock": 8},
        EVERYTHING,
    ],
    ids=" and ".join,
)
def test_the_optimum_matches_plain_value_iteration(fields):
    problem = tiny(**fields)
    expected = plain_optimum.optimal_value(problem, -12, 8)
    assert cost_of(problem) == pytest.approx(expected, rel=2e-5)


def test_a_flat_profile_and_neutral_terms_give_the_plain_result():
    neutral = tiny(demand_profile=np.ones(4), min_quantity=1, max_stock=500, min_order_value=0.5)
    assert cost_of(neutral) == pytest.approx(cost_of(tiny()), rel=1e-9)
    doubled = tiny(demand_rate=[18, 12])
    assert cost_of(tiny(demand_profile=[2, 2])) == pytest.approx(cost_of(doubled), rel=1e-6)
    twice = tiny(demand_profile=SEASON * 2)
    assert cost_of(twice) == pytest.approx(cost_of(tiny(demand_profile=SEASON)), rel=1e-6)


def test_steady_sales_cycle_as_the_economic_order_quantity_says():
    """Two a period, held at 1: an order for five periods costs 21 + 8 + 6 + 4 + 2."""
    problem = Problem(history=[[2]], holding_cost=52, lost_sale_cost=50, fixed_cost=21)
    _, outcome = mdp.optimum(build_model(problem))
    assert outcome.average == pytest.approx(41 / 5)
    assert outcome.estimate.orders_per_year == pytest.approx(52 / 5)


@pytest.mark.parametrize(
    "fields",
    [EVERYTHING, {"history": [[0, 0], [3, 2], [1, 0]], "lost_sale_cost": 9, "lead_time": [1, 2]}],
    ids=["everything", "history"],
)
def test_a_plain_simulation_of_the_policy_gives_each_part_of_its_cost(fields):
    problem = tiny(**fields)
    policy, estimate = mdp.solve(build_model(problem))
    costs, _ = plain.follow(
        problem, lambda position, period, due: policy.order(position, None, period, due), 20_000
    )
    for name, cost in estimate.breakdown.items():
        error = costs[name].std() / np.sqrt(20_000)
        assert costs[name].mean() == pytest.approx(cost, abs=4 * error + 1e-4 * cost), name


def test_the_compiled_simulator_agrees(everything):
    model, policy, exact = everything
    simulated = evaluate(model, policy, new_key(0), 2e-3)
    assert simulated.cost == pytest.approx(exact.cost, abs=4 * simulated.stderr)
    assert simulated.orders_per_year == pytest.approx(exact.orders_per_year, rel=0.1)
    assert simulated.short == pytest.approx(exact.short, rel=0.2)


def test_a_stored_policy_orders_the_same(everything, tmp_path):
    model, policy, exact = everything
    policy_files.write_policy(tmp_path / "mdp.json", policy, model.problem.items)
    loaded = policy_files.read_policy(tmp_path / "mdp.json")
    assert mdp.evaluate(model, loaded).estimate.cost == pytest.approx(exact.cost, rel=1e-5)


@pytree
class BaseStock(Policy):
    runs_in_numpy = True

    def triggers(self, position, age):
        return np.ones(len(position), bool)


@pytest.mark.parametrize(("name", "best"), [("poisson-p9-l2", 6.32), ("geometric-p4-l1", 10.04)])
def test_exact_evaluation_gives_the_published_cost_of_the_best_base_stock(name, best):
    """From Zipkin (2008), as the optima are."""
    model = build_model(CASES[name])
    levels = np.arange(8.0, 22)[:, None]
    averages = [mdp.evaluate(model, BaseStock(order_up_to=level)).average for level in levels]
    assert min(averages) == pytest.approx(best, abs=0.005)


def test_exact_evaluation_widens_its_grid_to_the_policy():
    problem, policy = tiny(), BaseStock(order_up_to=np.array([60.0, 1.0]))
    cost, error = plain.simulate(problem, lambda position, _: policy.order(position))
    exact = mdp.evaluate(build_model(problem), policy).estimate
    assert exact.cost == pytest.approx(cost, abs=4 * error)


def test_exact_evaluation_refuses_a_calendar_and_a_broken_term():
    levels = np.array([4.0, 3.0])
    calendar = CalendarPolicy(order_up_to=levels, review_period=3.0, quantity=np.inf)
    with pytest.raises(InputError, match="calendar"):
        mdp.evaluate(build_model(tiny()), calendar)
    with pytest.raises(InputError, match="breaks min_quantity"):
        mdp.evaluate(build_model(tiny(min_quantity=2)), BaseStock(order_up_to=levels))


def pairs(*values):
    return st.tuples(*[st.sampled_from(values)] * 2)


@settings(max_examples=25)
@given(
    st.fixed_dictionaries(
        {},
        optional={
            "demand_profile": st.just(SEASON),
            "lost_sale_cost": pairs(np.nan, 0.1, 9),
            "lead_time": st.tuples(st.integers(0, 2), st.integers(0, 1)),
            "item_fixed_cost": pairs(0, 2),
            "pack_size": pairs(1, 3),
            "min_quantity": pairs(0, 4),
            "max_stock": pairs(6.5, 8, np.inf),
            "min_order_value": st.sampled_from([3, 9]),
            "capacity": st.sampled_from([6, 11]),
        },
    )
)
def test_no_order_breaks_a_term_on_or_off_the_grid(fields):
    try:
        problem = tiny(**fields)
    except InputError:
        assume(False)
    policy, _ = mdp.solve(build_model(problem))
    random = np.random.default_rng(0)
    position = random.normal(size=(3000, 2)) * random.choice([3, 30, 3000], (3000, 2))
    arriving = random.integers(0, 5, (3000, 2, 2))
    order = policy.order(position, None, 7, arriving)
    ordered = order > 0
    assert (order >= 0).all()
    assert not (order % problem.pack_size).any()
    assert (order >= problem.min_quantity)[ordered].all()
    assert (position + order <= problem.max_stock)[ordered].all()
    assert (order @ problem.volume <= (problem.capacity or np.inf)).all()
    assert (order @ problem.unit_cost >= problem.min_order_value)[ordered.any(-1)].all()


@given(st.integers(0, 40), st.integers(0, 40), pairs(0, 1, 2.5), pairs(0, 1, 3))
def test_the_search_covers_just_the_allowed_orders(least, most, prices, volumes):
    quantities = np.stack(np.meshgrid([0, 4, 6, 8, 10], np.arange(12), indexing="ij"), -1)
    allowed = (quantities @ prices >= least) & (quantities @ volumes <= most)
    covered = np.zeros_like(allowed)
    for run in orders.sweeps(allowed):
        columns = []
        for added, row in run:
            columns += list(added)
            covered[row, columns] = True
    assert (covered == allowed).all()


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"lost_sale_cost": 9, "lead_time": [0, 30]}, "lost_sale_cost with a lead_time.*'2'"),
        ({"lost_sale_cost": 9, "lead_time": 3, "demand_rate": [90, 90]}, "lost_sale_cost with"),
        ({"demand_profile": np.arange(1000) / 500, "demand_rate": [900, 900]}, "demand_profile"),
        ({"min_quantity": 1e9}, "grid of"),
        ({"initial_inventory": 0.5}, "initial_inventory"),
    ],
)
def test_what_is_past_the_limits_is_refused_by_name(fields, words):
    with pytest.raises(InputError, match=words):
        solve(tiny(**fields), "mdp")
