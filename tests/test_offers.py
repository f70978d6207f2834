"""Price breaks and free freight: exact in `mdp`, weighed by `threshold`, and explained."""

import itertools
import re

import numpy as np
import plain
import pytest
from conftest import ROOT
from test_threshold_supply import flat

from experiments.cases import weekly
from sjrp_jax.model.periodic import build_model
from sjrp_jax.planner import budget
from sjrp_jax.policies import mdp, threshold
from sjrp_jax.report import reasons, wording
from sjrp_jax.runs import policy_files, storage
from sjrp_jax.solve import solve

BREAKS = [[(1, 10), (7, 8.5)], [(1, 6), (4, 5.8), (9, 5.5)]]
SMALL = {
    "breaks": {"price_breaks": BREAKS},
    "freight": {"freight": 4, "free_freight_from": 70},
    "freight always": {"freight": 4},
    "all": {"price_breaks": BREAKS, "freight": 4, "free_freight_from": 90, "min_order_value": 60},
}


def small(**offers):
    fields = {"unit_cost": [10, 6], "max_stock": 12, "interest_rate": 2.0} | offers
    return weekly([1.5, 1], 1, 0.1, 2, lost=[6, 5], **fields)


def plain_optimum(problem):
    """Value iteration over every stock and order, from empty shelves."""
    pairs = np.array(list(itertools.product(range(13), repeat=2)))
    price = problem.unit_cost * np.ones_like(pairs)
    for item, breaks in enumerate(problem.price_breaks):
        for least, each in breaks:
            price[pairs[:, item] >= least, item] = each
    goods = (pairs * price).sum(-1)
    bill = goods + 2 + problem.freight * (goods < problem.free_freight_from)
    bill = np.where(pairs.any(-1), np.where(goods < problem.min_order_value, np.inf, bill), 0)
    demand, moves, period = np.arange(40), [], []
    for item, mean in enumerate(problem.period_mean):
        chances, left = plain.distribution(mean, mean).pmf(demand), np.arange(13)[:, None] - demand
        moves.append([np.bincount(np.maximum(row, 0), chances, 13) for row in left])
        lost = problem.lost_sale_cost[item] + problem.discount * problem.unit_cost[item]
        period.append(np.maximum(0.1 * left, -lost * left) @ chances)
    value, reached = np.zeros((13, 13)), pairs[:, None] + pairs
    for _ in range(500):
        after = np.add.outer(*period) + problem.discount * (
            moves[0] @ value @ np.transpose(moves[1])
        )
        after = np.pad(after, (0, 12), constant_values=np.inf)
        value = (bill + after[reached[..., 0], reached[..., 1]]).min(-1).reshape(13, 13)
    return value[0, 0]


@pytest.mark.parametrize("name", SMALL)
def test_mdp_is_exact(name):
    problem = small(**SMALL[name])
    assert mdp.solve(build_model(problem))[1].cost == pytest.approx(plain_optimum(problem), 1e-6)


def test_a_stored_rule_of_format_4_orders_what_it_did():
    rule = policy_files.read_policy(ROOT / "tests/data/format4/offers.json")
    assert rule.order([[0, 0], [2, 1], [0, 6]]).tolist() == [[7, 6], [0, 0], [10, 1]]


def shop(**offers):
    return weekly([40, 25, 60], 1.5, 2.5 / 52, 20, 47.5 / 52, lead_time=2, unit_cost=10, **offers)


def today(problem, stock=(70.0, 45, 110)):
    rule = threshold.for_outlook(problem, flat(problem))
    return rule.order(stock), reasons.threshold_reason(rule, "ABC", np.array(stock), "week").text


def test_a_good_break_is_taken_and_a_poor_one_is_not():
    problem = shop(price_breaks=[[(1, 10), (250, 9)], [(1, 10), (5000, 9.9)], []])
    order, reason = today(problem)
    assert order[0] >= 250
    assert 0 < order[1] < 200
    assert "'A' costs 9.00, not 10.0" in reason
    assert f"of 'A'. That takes {order[0]} off the bill" in reason
    assert f"worth {order @ [9, 10, 10]:,.2f}" in wording.order_verdict(order, problem)


def test_freight_is_avoided_if_that_is_cheaper_and_paid_if_not():
    order, reason = today(shop(freight=150, free_freight_from=5000))
    assert 500 <= order.sum() < 600
    assert "Bought early for free freight from 5,000" in reason
    assert "That takes 150 off the bill" in reason
    problem = shop(freight=15, free_freight_from=30_000)
    order, reason = today(problem)
    assert 0 < order.sum() < 600
    assert "pays freight of 15, which costs less than raising it to 30,000" in reason
    assert wording.order_verdict(order, problem).endswith("Freight adds 15.00.")


@pytest.mark.parametrize("name", ["threshold", "rs"])
@pytest.mark.slow
def test_a_compiled_rule_meets_the_terms_and_is_stored_whole(name, tmp_path):
    problem = small(**SMALL["all"]).replace(max_stock=np.inf, interest_rate=0.5)
    solved = solve(problem, name)[name]
    policy_files.write_policy(tmp_path / "rule.json", solved.policy, problem.items)
    assert storage.read_document(tmp_path / "rule.json")["format"] == 4
    stock = np.array(list(itertools.product(range(9), repeat=2)))
    orders = policy_files.read_policy(tmp_path / "rule.json").order(stock)
    np.testing.assert_array_equal(orders, solved.policy.order(stock))
    prices = np.where(orders >= [7, 9], [8.5, 5.5], np.where(orders >= 4, [10, 5.8], [10, 6]))
    assert ((orders * prices).sum(-1)[orders.any(-1)] >= 60).all()
    if name == "threshold":
        exact = mdp.evaluate(build_model(problem), solved.policy).estimate.cost
        assert abs(solved.cost - exact) < 4 * solved.stderr


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 12))]
)
def test_any_mix_of_offers_and_terms_gives_legal_orders_within_a_budget(seed):
    random = np.random.default_rng(seed)
    mean = random.lognormal(1, 1.5, 5) * [1, 1, 1, 1, random.integers(2)]
    price = random.lognormal(2, 1, 5) * [1, 1, 1, random.integers(2), 1]
    lots, steps = np.ceil(mean * random.uniform(1, 30, 5)) + 2, random.uniform(0.7, 1.03, 5)
    terms = {
        "price_breaks": [[(1, c), (n, c * s)] for c, n, s in zip(price, lots, steps, strict=True)],
        "freight": random.uniform(0, 60),
        "free_freight_from": random.choice([0, 3, 12, 500]) * mean @ price,
        "min_order_value": 3 * mean @ price,
        "pack_size": random.choice([1, 2, 6], 5),
        "max_stock": np.ceil(16 * mean) + 12,
        "capacity": 14 * mean.sum() + 20,
    }
    terms = {name: term for name, term in terms.items() if random.random() < 0.65}
    shortage = {"lost" if seed % 3 == 0 else "backlog": 0.2 + price / 5}
    fixed_cost, holding = random.choice([0, 20]), 0.01 + price / 200
    problem = weekly(mean, 1, holding, fixed_cost, unit_cost=price, lead_time=1, **shortage | terms)
    rule = threshold.for_outlook(problem, flat(problem, 8), np.arange(8) == 2 * seed)
    for stock in np.round(mean * random.uniform(0, 4, (6, 1)) * random.uniform(0, 2, (6, 5))):
        choice = threshold.Choice(problem, rule, stock)
        most = random.random() * choice.tariff.value(choice.order)
        (cut,) = budget.spend(most, [choice])
        assert choice.tariff.value(cut) <= most * (1 + 1e-9)
        assert choice.cost(cut) <= choice.waiting < np.inf
        for order in (choice.order, cut):
            assert not order.any() or choice.tariff.value(order) >= problem.min_order_value - 1e-6
            assert not (order % problem.pack_size).any()
            assert (stock + order <= problem.max_stock)[order > 0].all()
            assert order.sum() <= (problem.capacity or np.inf)
        text = reasons.threshold_reason(rule, "ABCDE", stock, "week").text
        assert not re.search(r"\b(nan|inf| 0 units)\b", text)
