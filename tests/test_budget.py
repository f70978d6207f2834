"""A budget is spent where it saves most, by the rules' own values of stock."""

import itertools

import numpy as np
import plain
import pytest
from test_threshold_supply import flat

from experiments.cases import weekly
from sjrp_jax import InputError
from sjrp_jax.planner import budget
from sjrp_jax.policies import threshold
from sjrp_jax.policies.threshold import Choice

TERMS = [
    {},
    {"min_order_value": 150, "pack_size": [2, 3]},
    {"capacity": 30, "min_quantity": [6, 0], "item_fixed_cost": 1},
    {"freight": 6, "free_freight_from": 200, "max_stock": 30},
    {"price_breaks": [[(1, 10), (14, 9.5)], []], "min_order_value": 100},
]


def rule_for(problem):
    return threshold.for_outlook(problem, flat(problem))


@pytest.fixture(scope="module")
def suppliers():
    problems = [weekly([4, 3], 2, [0.05, 0.07], 4, 1, unit_cost=[10, 14], **one) for one in TERMS]
    return [(problem, rule_for(problem)) for problem in problems]


def legal_orders(choice):
    """Every one, with its value and cost."""
    problem = choice.problem
    every = np.array(list(itertools.product(range(46), repeat=2)))
    price = np.where(every >= [14, 99], 9.5, problem.unit_cost)
    value = (every * (price if "price_breaks" in problem.features else problem.unit_cost)).sum(-1)
    lines = (every % problem.pack_size == 0) & (every >= problem.min_quantity)
    lines &= every + choice.position <= problem.max_stock
    legal = (lines | (every == 0)).all(-1) & (every.sum(-1) <= (problem.capacity or 99))
    legal &= ((value >= problem.min_order_value) & choice.order.any()) | (value == 0)
    return every[legal], value[legal], choice.cost(every[legal])


@pytest.mark.parametrize("seed", range(20))
def test_a_small_case_agrees_with_trying_every_order(suppliers, seed):
    random = np.random.default_rng(seed)
    pair = [suppliers[at] for at in random.choice(len(suppliers), 2)]
    choices = [Choice(*one, random.integers(-4, 4, 2) * 1.0) for one in pair]
    most = random.uniform(0.2, 0.95) * min(sum(c.tariff.value(c.order) for c in choices), 430)
    (_, values, costs), (_, more_values, more_costs) = every = [*map(legal_orders, choices)]
    least = np.add.outer(costs, more_costs)[np.add.outer(values, more_values) <= most].min()
    spent = cost = 0
    for order, (orders, values, costs) in zip(budget.spend(most, choices), every, strict=True):
        (at,) = np.flatnonzero((orders == order).all(-1))
        spent, cost = spent + values[at], cost + costs[at]
    assert spent <= most
    assert cost == pytest.approx(least, abs=1e-6)


def test_an_ample_budget_changes_nothing_and_none_buys_nothing(suppliers):
    choices = [Choice(*one, np.zeros(2)) for one in suppliers]
    np.testing.assert_array_equal(budget.spend(1e9, choices), [one.order for one in choices])
    assert not np.any(budget.spend(0, choices))
    with pytest.raises(InputError, match="budget is nan"):
        budget.spend(np.nan, choices)


def test_many_lines_are_as_cheap_as_a_price_on_money_allows():
    random = np.random.default_rng(0)
    mean, price = random.lognormal(1.5, 1, 400), random.lognormal(2, 1, 400)
    problem = weekly(mean, 2, price / 208, 900, price / 9, unit_cost=price)
    choice = Choice(problem, rule_for(problem), np.round(mean * random.uniform(-1, 2, 400)))
    most = 0.6 * choice.order @ price
    (order,) = budget.spend(most, [choice])
    every = np.arange(choice.order.max() + 1.0)[:, None] + 0 * price
    bound = 900 + min(
        max(
            (lines + money * every * price).min(0).sum() - money * most
            for money in np.geomspace(1e-4, 1, 150)
        )
        for lines in (choice.lines(every, advance) for advance in choice.advances)
    )
    assert order @ price <= most
    assert choice.cost(order) - bound < 0.02 * (bound - choice.cost(choice.order))


def test_half_the_money_halves_both_orders_at_the_cost_of_the_shorter_cycle():
    problem = weekly([20] * 5, 1, 1 / 52, 50, 900 / 52, unit_cost=1, interest_rate=1e-3)
    rule = rule_for(problem)
    choices = [Choice(problem, rule, np.full(5, 15.0))] * 2
    whole = choices[0].order.sum()
    for order in budget.spend(whole, choices):
        assert 0.3 * whole < order.sum() < 0.7 * whole
    half = choices[0].cost(choices[0].order // 2) - choices[0].cost(choices[0].order)
    assert half == pytest.approx(50 / 4, rel=0.6)


def test_the_cost_of_a_smaller_order_is_that_of_dynamic_programming():
    problem = weekly([6], 2, 0.05, 5, 1)
    choice, stock = Choice(problem, rule_for(problem), np.zeros(1)), np.arange(-80, 120)
    chances = plain.distribution(6, 12).pmf(np.arange(60))
    left, value = np.maximum(np.arange(200)[:, None] - np.arange(60), 0), np.zeros(200)
    for _ in range(400):
        after = (plain.stock_cost(problem, stock[:, None])[:, 0] + problem.discount * value)[left]
        after = after @ chances
        value = np.minimum(after, 5 + np.minimum.accumulate(after[::-1])[::-1])
    orders = np.array([0, 8, 16, 24])
    exact = after[80 + orders] + 5 * (orders > 0) - value[80]
    stated = choice.cost(orders[:, None]) - choice.cost(choice.order)
    np.testing.assert_allclose(stated, exact, rtol=0.1, atol=0.1)
