import itertools

import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from experiments.study import HEURISTICS, published
from sjrp_jax import InputError, Problem, instance
from sjrp_jax.config import default_config
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies import mdp, search
from sjrp_jax.policies.zheng_federgruen import SingleItem
from sjrp_jax.solve import solve

RULES = ["threshold", *HEURISTICS]


def rough(problem, policies, stderr=2e-3):
    config = default_config()
    config.relative_stderr = stderr
    return solve(problem, policies, config=config)


def single_item(probs, holding, backlog):
    def cost(positions):
        stock = np.asarray(positions)[:, None] - np.arange(len(probs))
        return np.where(stock > 0, holding * stock, -backlog * stock) @ probs

    return SingleItem(probs, cost, int(np.argmin(cost(np.arange(len(probs)))))), cost


@pytest.mark.parametrize(
    ("mean", "low", "high", "cost"),
    [  # Zheng and Federgruen (1991), with h = 1, p = 9 and K = 64.
        (10, 6, 40, 35.022),
        (21, 15, 65, 50.406),
        (24, 18, 54, 53.518),
        (35, 28, 77, 61.215),
        (50, 42, 108, 70.975),
        (55, 47, 118, 74.149),
        (61, 52, 131, 77.929),
        (65, 56, 75, 78.518),
    ],
)
def test_zheng_federgruen_matches_its_paper(mean, low, high, cost):
    levels = single_item(stats.poisson(mean).pmf(np.arange(300)), 1, 9)[0].solve(64)
    assert levels[:2] == (low, high)
    assert levels.cost == pytest.approx(cost, abs=1e-3)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.5, 0.97]), st.sampled_from([0, 2, 12]))
def test_zheng_federgruen_matches_brute_force(seed, idle, fixed_cost):
    random = np.random.default_rng(seed)
    probs = (1 - idle) * random.dirichlet(np.ones(6)) + idle * (np.arange(6) == 0)
    item, cost = single_item(probs, random.uniform(0.5, 2), random.uniform(1, 20))

    def average(low, high):
        """From the stationary distribution of the position after ordering."""
        positions = np.arange(low + 1, high + 1)
        move, orders = np.zeros((len(positions),) * 2), np.zeros(len(positions))
        for row, (demand, prob) in itertools.product(range(len(move)), enumerate(probs)):
            move[row, row - demand if row >= demand else -1] += prob
            orders[row] += prob * (row < demand)
        steady = np.linalg.solve((move - np.eye(len(move)) + 1).T, np.ones(len(move)))
        return steady @ (cost(positions) + fixed_cost * orders)

    best = min(average(*pair) for pair in itertools.combinations(range(-8, 17), 2))
    levels = item.solve(fixed_cost)
    assert levels.cost == pytest.approx(best, rel=1e-9)
    assert average(*levels[:2]) == pytest.approx(best, rel=1e-9)


def test_a_search_widens_as_far_as_it_needs_to():
    assert search.minimize_whole(lambda n: abs(n - 5000), start=3, stride=2) == 5000
    assert search.minimize_whole(lambda n: n, start=90, stride=7) == 1


@pytest.fixture(scope="module")
def base_case():
    return rough(instance("d2-medium-c50-p50"), [*RULES, "mdp"], 1e-3)


def test_the_exact_optimum_of_the_base_case(base_case):
    assert base_case["mdp"].cost == pytest.approx(2934.83, abs=0.01)
    for name in ("mdp", "threshold"):
        assert base_case[name].policy.parameters()["order_up_to"] == [34, 21]


@pytest.mark.parametrize("name", HEURISTICS)
def test_heuristics_match_the_published_costs(base_case, name):
    expected = published()["d2-medium-c50-p50"]["costs"][name]
    assert base_case[name].cost == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize("name", [*RULES, "mdp"])
def test_orders_are_whole_and_never_for_an_overstocked_item(base_case, name):
    policy = base_case[name].policy
    stock = np.random.default_rng(0).uniform(-300, 80, (5, 40, 2))
    stock[0, :, 1] = 10**6
    order = policy.order(stock, 100)
    assert order.shape == stock.shape
    assert order.dtype == np.int64
    assert order.any()
    assert (order >= 0).all()
    assert not order[0, :, 1].any()
    assert not policy.order([10**6, 10**6], 1).any()
    assert not policy.order(stock[1:] + order[1:], 1)[order[1:].any(-1)].any()


def test_the_calendar_reads_the_periods_since_the_last_order(base_case):
    policy = base_case["rs"].policy
    period = policy.parameters()["review_period"]
    assert policy.order([[0, 0]] * 2, [period - 1, period]).any(-1).tolist() == [False, True]
    with pytest.raises(InputError, match="2 items"):
        policy.order([1, 2, 3])


SMALL = {
    "demand_rate": [12, 8],
    "holding_cost": [3, 5],
    "backlog_cost": [40, 25],
    "unit_cost": [1, 2],
    "fixed_cost": 4,
    "interest_rate": 1.5,
    "periods_per_year": 12,
}


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"capacity": 6, "volume": [1, 1.5]},
        {"pack_size": [3, 2]},
        {"pack_size": [3, 2], "capacity": 7},
        {"shelf_space": 2, "overflow_cost": 30},
        {"inventory_cost": lambda x: 9 * np.abs(x) ** 0.8 - 20 * np.minimum(x, 0)},
    ],
    ids=" and ".join,
)
def test_mdp_matches_plain_value_iteration(fields):
    problem = Problem(**SMALL, **fields)
    _, estimate = mdp.solve(build_model(problem))
    assert estimate.cost == pytest.approx(plain.optimal_value(problem, -12, 10), rel=2e-5)


def test_refusals_say_why():
    with pytest.raises(InputError, match="one or two items"):
        solve(instance("d12-low-c20-p10"), "mdp")
    with pytest.raises(InputError, match="grid of"):
        solve(Problem(**SMALL | {"demand_rate": [1e7, 1e7]}), "mdp")
    with pytest.raises(InputError, match="convex"):
        solve(Problem(**SMALL, shelf_space=2, overflow_cost=0.5), "threshold")
    with pytest.raises(InputError, match="No policy is named 'best'"):
        solve(Problem(**SMALL), "best")


EDGES = {
    "one item": {"demand_rate": [12], "holding_cost": 3, "backlog_cost": 40, "unit_cost": 1},
    "no fixed cost": {"fixed_cost": 0},
    "an item with no demand": {"demand_rate": [12, 0]},
    "backlog cheaper than holding": {"backlog_cost": [2, 4]},
    "orders years apart": {"fixed_cost": 400, "interest_rate": 0.1},
    "starting in backlog": {"initial_inventory": [-40, -3]},
    "starting far above": {"initial_inventory": [90, 0]},
}
LONG = {
    "one item",
    "no fixed cost",
    "orders years apart",
    "starting in backlog",
    "starting far above",
}


@pytest.mark.parametrize(
    "edge", [pytest.param(edge, marks=[pytest.mark.slow] * (edge in LONG)) for edge in EDGES]
)
def test_edge_cases_against_the_exact_optimum(edge):
    solution = rough(Problem(**SMALL | EDGES[edge]), [*RULES, "mdp"], 1e-3)
    optimum = solution["mdp"].cost
    for solved in solution.results.values():
        assert solved.cost > optimum * (1 - 1e-5) - 4 * solved.stderr
    # From far above, the best levels differ from those of the long run for a while.
    slack = 0.02 if edge == "starting far above" else 0.002
    assert solution["threshold"].cost < optimum * (1 + slack) + 3 * solution["threshold"].stderr


@pytest.mark.slow
def test_huge_demand_beside_tiny_demand():
    """The large item is ordered every week, so each item is a newsvendor."""
    problem = Problem(demand_rate=[400_000 * 52, 1], holding_cost=1, backlog_cost=99, fixed_cost=50)
    solution = rough(problem, RULES)
    demand = stats.poisson(400_000)
    level = demand.ppf(0.99)
    values = np.arange(390_000, 410_000)
    weekly = demand.pmf(values) @ np.maximum(level - values, 99 * (values - level)) / 52
    for name, solved in solution.results.items():
        # Reorder points are solved in steps of 1/512 of an economic order: 90 units here.
        step = 90 if name in ("can_order", "independent_ss") else 10
        assert solved.policy.order_up_to[0] == pytest.approx(level, abs=step)
        assert solved.policy.order_up_to[1] == 1
        assert solved.cost == pytest.approx(
            (50 + weekly + 0.019) / (1 - problem.discount), rel=1e-3
        )


def random_problem(seed):
    random = np.random.default_rng(seed)
    size = int(random.choice([3, 8, 20]))
    rate, holding = random.lognormal(3.5, 1.2, size) + 2, random.lognormal(0.5, 0.9, size)
    return Problem(
        demand_rate=rate,
        demand_cv=np.sqrt(random.uniform(1, 12, size) / rate),
        holding_cost=holding,
        backlog_cost=holding * random.uniform(3, 40, size),
        unit_cost=holding * random.uniform(0, 5, size),
        fixed_cost=random.lognormal(4, 1),
        lead_time=random.integers(0, 4, size) * (seed % 2),
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_threshold_is_no_worse_than_any_heuristic(seed):
    solution = rough(random_problem(seed), RULES, 1e-3)
    for name in HEURISTICS:
        gap, error = solution["threshold"].estimate.gap(solution[name].estimate)
        assert gap <= 3 * error, name
