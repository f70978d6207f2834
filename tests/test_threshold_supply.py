"""The threshold rule under a minimum and a truck, late deliveries and a supplier's closed days."""

import itertools

import numpy as np
import plain
import pytest
from hypothesis import given, settings
from test_terms_properties import SEEDS
from test_threshold import planned

from experiments.cases import weekly
from sjrp_jax import InputError
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.table import Table
from sjrp_jax.planner import promise
from sjrp_jax.policies import constraints, threshold
from sjrp_jax.policies.threshold import pricing
from sjrp_jax.report import wording
from sjrp_jax.solve import solve


def flat(problem, periods=None):
    rows = np.ones((periods or threshold.horizon(problem), 1))
    return Outlook(
        rows * problem.period_mean, rows * problem.period_variance, 0 * rows * problem.period_mean
    )


def long_run(problem, rule, periods=400, paths=150):
    """The cost a period and the fill rate, with each order kept until it arrives."""
    random, size = np.random.default_rng(0), problem.num_items
    stock, pipeline = np.zeros((paths, size)), np.zeros((40, paths, size))
    latest, cost, met, demanded = np.zeros((paths, size), int), 0, 0, 0
    for period in range(-60, periods):
        order = rule.order(stock + pipeline.sum(0))
        wait = np.maximum(plain.lead_times(problem, paths, random), latest)
        latest = np.where(order > 0, wait, latest) - 1
        pipeline[wait, np.arange(paths)[:, None], np.arange(size)] += order
        stock, pipeline = stock + pipeline[0], np.concatenate([pipeline[1:], 0 * pipeline[:1]])
        demand = plain.draw(problem, np.ones(size), paths, random)
        if period >= 0:
            met, demanded = met + np.clip(stock, 0, demand).sum(), demanded + demand.sum()
            cost += (
                plain.stock_cost(problem, stock - demand).sum()
                + problem.fixed_cost * order.any(1).sum()
            )
        stock -= demand
    return cost / (periods * paths), met / demanded


@settings(max_examples=25)
@given(SEEDS)
def test_the_order_by_value_is_near_the_best_of_all_legal_orders(seed):
    random = np.random.default_rng(seed)
    pack, price, volume = random.choice([1, 2, 4], 3), *random.uniform(1, 3, (2, 3))
    terms = {"pack_size": pack, "unit_cost": price, "volume": volume, "min_quantity": [0, 6, 0]}
    problem = weekly([1, 1, 1], 1, 1, 9, 9, capacity=60, min_order_value=36, **terms)
    shipping, levels = constraints.terms(problem, pack // 2, np.ones(3)), random.integers(8, 16, 3)
    stock = np.arange(60.0)
    values = random.uniform(0.2, 1, (3, 1)) * (stock - levels[:, None]) ** 2
    table, zero = Table(np.zeros(3), np.ones(3), np.full(3, 60), values), np.zeros(3)
    by_value = pricing.Pricing(table, zero, zero + 3, 1.0 * pack, zero, zero, 0.0)
    position = random.integers(0, 14, (20, 3)).astype(float)
    order, _ = pricing.best_order(by_value, shipping, position, levels - position, position)

    def cost(orders):
        return values[np.arange(3), (position + orders).astype(int)].sum(-1) + 3 * (orders > 0).sum(
            -1
        )

    def is_legal(orders):
        whole = (orders % pack == 0).all(-1) & ((orders[:, 1] == 0) | (orders[:, 1] >= 6))
        return whole & (orders @ price >= 36 - 1e-9) & (orders @ volume <= 60 + 1e-9)

    every = np.array(list(itertools.product(*(range(0, 37, each) for each in pack))))
    best = cost(every[is_legal(every)][:, None]).min(0)
    assert is_legal(order).all()
    assert np.median(cost(order) - best) < 1e-6
    assert np.quantile(cost(order) / best, 0.75) < 1.25  # It tries no swap of two items.


def test_a_large_lot_sets_the_cycle():
    """One item's lot lasts eight weeks, and the minimum is six weeks of all demand. The pass alone
    orders too often, and tops up each time."""
    mean, price = np.array([28, 3, 11, 17, 7.0]), np.array([12.6, 11.5, 4.2, 5.1, 13.5])
    terms = {"min_quantity": [224, 36, 24, 240, 17], "min_order_value": 3400, "unit_cost": price}
    problem = weekly(mean, 2, price / 208, 0, price / 2, **terms)
    rule = planned(problem)
    quick = threshold.tuning.QUICK._replace(rounds_of_trials=0)
    alone = threshold.tuning.for_problem(problem, effort=quick)
    assert long_run(problem, rule, 200, 40)[0] < 0.98 * long_run(problem, alone, 200, 40)[0]


@pytest.mark.parametrize("spread", [1, 2])
def test_late_deliveries_are_planned_for_and_the_promise_is_kept(spread):
    mean = np.linspace(5, 60, 12)
    problem = weekly(mean, 2, 0.05, 10, 2, lead_time=6, lead_time_sd=spread)
    outlook = flat(problem)
    policy = threshold.for_outlook(problem, outlook)
    widened = outlook._replace(noise=outlook.noise + (mean * spread) ** 2 / 7)
    rival = threshold.for_outlook(problem.replace(lead_time_sd=0), widened)
    (cost, met), (rivals, _) = (long_run(problem, rule) for rule in (policy, rival))
    assert cost < rivals
    demand, short = promise.shortages(problem, policy, outlook, 1000, np.random.default_rng(1))
    assert 1 - short.sum() / demand.sum() == pytest.approx(met, abs=0.02)


def test_a_policy_that_does_not_plan_for_late_deliveries_refuses_them():
    with pytest.raises(
        InputError, match=r"mdp cannot handle .* lead_time_sd\. Use threshold or rs"
    ):
        solve(weekly([4], 1, 1, 9, 9, lead_time=2, lead_time_sd=1), "mdp")


def exact_with_closed(problem, closed, policy=None):
    """One item's cost over the periods of `closed` from each stock: the least, or the policy's."""
    stock, demand = np.arange(-150, 250), np.arange(60)
    chances = plain.distribution(problem.period_mean[0], problem.period_variance[0]).pmf(demand)
    value, left = np.zeros(len(stock)), np.maximum(np.arange(len(stock))[:, None] - demand, 0)
    rate = plain.stock_cost(problem, stock[:, None])[:, 0]
    for period in reversed(range(len(closed))):
        after = (rate + problem.discount * value)[left] @ chances
        if policy is not None and period < policy.num_periods:
            order = policy.order(stock[:, None], period=period)[:, 0]
            value = after[np.arange(len(stock)) + order] + problem.fixed_cost * (order > 0)
        elif closed[period]:
            value = after
        else:
            value = np.minimum(after, problem.fixed_cost + np.minimum.accumulate(after[::-1])[::-1])
    return value[150:190]


@pytest.mark.parametrize("fixed_cost", [0, 40, 150])
def test_the_order_before_closed_periods_covers_them_at_nearly_the_least_cost(fixed_cost):
    problem, closed = weekly([10], 2, 1, fixed_cost, 19), np.isin(np.arange(60), range(3, 9))
    policy = threshold.for_outlook(problem, flat(problem, 14), closed[:14])
    assert not any(policy.order([-50], period=period).any() for period in range(3, 9))
    ours, least = exact_with_closed(problem, closed, policy), exact_with_closed(problem, closed)
    assert (ours - least).mean() < 0.02 * least.mean() * 14 / 60


def test_falling_behind_names_the_terms():
    problem = weekly([4, 4], 1, 1, 9, 9, pack_size=6, capacity=10)
    growth = planned(problem).backlog_growth
    assert growth == pytest.approx(1 - 6 / 8, abs=0.02)
    assert "a capacity of 10, with this pack_size, leaves 25%" in wording.falls_behind(
        problem, 0.25
    )
    assert planned(problem.replace(capacity=13)).backlog_growth is None
