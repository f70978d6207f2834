"""Over random mixes of features, no order breaks a term, and neutral terms change nothing."""

import jax
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sjrp_jax import InputError, Problem
from sjrp_jax.config import ALL_POLICIES, default_config
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies import calendar, constraints, reorder, tuner
from sjrp_jax.policies.tuner import Tuner
from sjrp_jax.simulation import replay
from sjrp_jax.solve import solve

SEEDS = st.integers(0, 2**32 - 1)


def plain_fields(random, size):
    return {
        "demand_rate": random.uniform(10, 60, size),
        "demand_cv": random.choice([np.nan, 0.4], size),
        "holding_cost": random.uniform(1, 4, size),
        "backlog_cost": random.uniform(20, 60, size),
        "unit_cost": random.uniform(0.5, 4, size).round(2),
        "volume": random.choice([0.1, 1, 2.5], size),
        "lead_time": random.integers(0, 3, size),
        "fixed_cost": random.choice([0, 5, 30]),
        "periods_per_year": 12,
        "interest_rate": 0.5,
    }


def random_problem(random, size, chance=0.5):
    """A problem with each feature at that `chance`, or None if its terms cannot all be met."""
    fields = plain_fields(random, size)
    mean, loses = fields["demand_rate"] / 12, random.random(size) < 0.7
    options = [
        {"demand_profile": random.choice([0, 0.5, 1, 2], (4, size))},
        {
            "lost_sale_cost": np.where(loses, random.uniform(1, 8, size), np.nan),
            "backlog_cost": np.where(loses, np.nan, fields["backlog_cost"]),
        },
        {"item_fixed_cost": random.choice([0, 2, 10], size)},
        {"pack_size": random.choice([1, 2, 5], size)},
        {"capacity": random.uniform(2, 7) * mean @ fields["volume"]},
        {"min_quantity": random.choice([0, 4, 9], size)},
        {"max_stock": np.where(random.random(size) < 0.7, np.ceil(4 * mean + 10), np.inf)},
        {"min_order_value": random.uniform(1, 6) * mean @ fields["unit_cost"]},
    ]
    for option in options:
        fields |= option if random.random() < chance else {}
    try:
        return Problem(**fields)
    except InputError:
        return None


def assert_within_terms(problem, position, order):
    ordered, placed = order > 0, (order > 0).any(-1)
    assert (order >= 0).all()
    assert (order % problem.pack_size == 0).all()
    assert (order >= problem.min_quantity)[ordered].all()
    assert (position + order <= problem.max_stock)[ordered].all()
    assert (order @ problem.volume <= (problem.capacity or np.inf) * (1 + 1e-12)).all()
    assert (order @ problem.unit_cost >= problem.min_order_value * (1 - 1e-12))[placed].all()


def random_positions(random, problem, count=200):
    position = random.integers(-25, 30, (count, problem.num_items))
    return np.where(problem.loses_sales, np.maximum(position, 0), position)


def benchmarks(random, size, shipping):
    """One rule of each kind, at levels that no tuning has made sensible."""
    high = random.integers(1, 40, size).astype(float)
    low = high - random.integers(1, 15, size)
    shared = {"order_up_to": high, "shipping": shipping}
    changes = random.integers(-9, 9, (3, size)).astype(float)
    return [
        calendar.CalendarPolicy(**shared, review_period=2.0, level_changes=changes),
        calendar.CalendarPolicy(**shared, quantity=9.0),
        calendar.CalendarPolicy(**shared, review_period=2.0, reorder_point=low),
        calendar.CalendarPolicy(**shared, quantity=9.0, reorder_point=low, usual_sales=3.0),
        reorder.ReorderPolicy(**shared, reorder_point=low - 3, can_order=low),
    ]


def shipping_of(problem):
    return constraints.terms(problem, (problem.pack_size - 1) // 2, problem.average_mean)


@settings(max_examples=150)
@given(SEEDS, st.integers(1, 6))
def test_no_benchmark_breaks_a_term_at_any_levels(seed, size):
    random = np.random.default_rng(seed)
    problem = random_problem(random, size)
    assume(problem is not None)
    position = random_positions(random, problem)
    for policy in benchmarks(random, size, shipping_of(problem)):
        assert_within_terms(problem, position, policy.order(position, period=seed % 5))


@settings(max_examples=50)
@given(SEEDS, st.integers(1, 6))
def test_terms_that_never_bind_leave_each_order_as_it_is(seed, size):
    random = np.random.default_rng(seed)
    problem = Problem(
        **plain_fields(random, size), capacity=1e6, max_stock=1e6, min_order_value=0.1
    )
    position = random_positions(random, problem)
    for policy in benchmarks(random, size, None):
        shipped = policy.replace(shipping=shipping_of(problem))
        np.testing.assert_array_equal(shipped.order(position), policy.order(position))


@settings(max_examples=10)
@given(SEEDS, st.integers(1, 6))
def test_neutral_terms_give_the_plain_model(seed, size):
    fields = plain_fields(np.random.default_rng(seed), size)
    neutral = {
        "demand_profile": np.ones((3, size)),
        "lost_sale_cost": np.nan,
        "item_fixed_cost": 0,
        "min_quantity": 1,
        "max_stock": np.inf,
        "min_order_value": 0,
    }
    models = [build_model(Problem(**fields, **terms)) for terms in ({}, neutral)]
    assert not models[1].problem.features
    jax.tree.map(np.testing.assert_array_equal, *(model.dynamics for model in models))
    np.testing.assert_equal(*(Tuner(m, new_key(0)).policy("rs").parameters() for m in models))


def check_tuned_policies(seed, size, chance):
    random = np.random.default_rng(seed)
    while (problem := random_problem(random, size, chance)) is None:
        pass
    names = [n for n in ALL_POLICIES if n != "neural" and not tuner.refusal(problem, n)]
    config = default_config()
    config.relative_stderr = 3e-3
    solution = solve(problem, names, config=config)
    position = random_positions(random, problem)
    factors = np.tile(problem.factors, (100, 1))[:100]
    demand = random.poisson(factors * problem.period_mean)
    for solved in solution.results.values():
        assert_within_terms(problem, position, solved.policy.order(position, period=1))
        trace = replay.replay(problem, solved.policy, demand, np.zeros(size))
        assert trace.ordered.any() or problem.loses_sales.all()
        assert_within_terms(problem, trace.position - trace.ordered, trace.ordered)
    return solution


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "size", "chance"), [(0, 3, 1.0), (1, 2, 0.5)])
def test_no_tuned_policy_breaks_a_term(seed, size, chance):
    check_tuned_policies(seed, size, chance)
