import csv
import pathlib

import jax
import jax.numpy as jnp
import numpy as np
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sjrp_jax import InputError, Problem, instance
from sjrp_jax.model import brownian, costs, lattice
from sjrp_jax.model.demand import alias_sampler, new_key
from sjrp_jax.model.instances import INSTANCES

BASE = {"demand_rate": [40, 20], "holding_cost": 2, "backlog_cost": 50, "fixed_cost": 50}


def one_item(mean, ratio, **fields):
    """Weekly mean `mean` and variance `ratio` times that."""
    cv = None if ratio == 1 else np.sqrt(ratio / (52 * mean))
    return Problem(**BASE | {"demand_rate": [52 * mean], "demand_cv": cv} | fields)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"holding_cost": [2, -1]}, "Item '2': holding_cost"),
        ({"fixed_cost": -1}, "fixed_cost"),
        ({"fixed_cost": float("nan")}, "fixed_cost"),
        ({"demand_cv": 0.1}, "variance below the mean"),
        ({"covariance": [[1, 2], [2, 1]]}, "positive semi-definite"),
        ({"lead_time": 1.5}, "whole number"),
        ({"backlog_cost": [1, 2, 3]}, "3 values for 2 items"),
        ({"items": ["a", "a"]}, "appears 2 times"),
        ({"capacity": 1}, r"capacity is 1, .* 1\.15385"),
        ({"capacity": 5, "pack_size": 6}, "one pack"),
        ({"unit_cost": 2000}, "never ordering"),
        ({"demand_rate": [0, 0]}, "No item has any demand"),
        ({"demand_rate": np.ones(20_001)}, "20,000"),
    ],
)
def test_bad_problems_are_named(change, named):
    with pytest.raises(InputError, match=named):
        Problem(**BASE | change)


def test_the_instances_are_those_of_the_paper():
    tables = pathlib.Path(costs.__file__).parents[1] / "policies" / "neural" / "paper_tables.csv"
    with tables.open() as file:
        assert set(INSTANCES) == {row["instance"] for row in csv.DictReader(file)}
    assert len(INSTANCES) == 43
    fifty = instance("d50-high-c250")
    assert fifty.demand_rate[[0, 15, 30]].tolist() == [50, 25, 12.5]
    assert fifty.backlog_cost[[14, 29, 49]].tolist() == [25, 50, 100]
    assert fifty.period_variance[0] == pytest.approx(50**2 / 52)
    with pytest.raises(InputError, match="d50-high-c250"):
        instance("d50-high-c25")


@settings(max_examples=30)
@given(st.floats(0.01, 60), st.sampled_from([1, 1.5, 8, 40]), st.integers(2, 9))
def test_small_demand_is_tabulated_exactly(mean, ratio, periods):
    demand = lattice.period_demand(one_item(mean, ratio))
    expected = plain.distribution(mean, mean * ratio).pmf(demand.values)
    np.testing.assert_allclose(demand.probs, expected, atol=1e-9)
    total = lattice.total_demand(demand, np.array([periods]))
    assert total.mean == pytest.approx(periods * mean, rel=1e-6)
    assert total.variance == pytest.approx(periods * mean * ratio, rel=2e-3)


@pytest.mark.parametrize("ratio", [1, 50, 5e6])
def test_large_demand_keeps_its_moments(ratio):
    demand = lattice.period_demand(one_item(400_000, ratio))
    for periods in (1, 30):
        total = lattice.total_demand(demand, np.array([periods]))
        assert total.mean == pytest.approx(periods * 400_000, rel=1e-6)
        assert total.variance == pytest.approx(periods * 400_000 * ratio, rel=2e-3)


def test_sampled_demand_follows_its_distribution():
    problem = instance("d2-medium-c50-p50")
    sampler = alias_sampler(lattice.period_demand(problem))
    draws = np.asarray(jax.jit(sampler.sample)(jax.random.split(new_key(0), 400_000)), int)
    for sample, mean, variance in zip(
        draws, problem.period_mean, problem.period_variance, strict=True
    ):
        expected = plain.distribution(mean, variance).pmf(np.arange(25))
        expected = len(sample) * np.append(expected, 1 - expected.sum())
        assert stats.chisquare(np.bincount(np.minimum(sample, 25)), expected).pvalue > 1e-3
    assert abs(np.corrcoef(draws)[0, 1]) < 4 / np.sqrt(draws.shape[1])


@settings(max_examples=20)
@given(
    st.floats(0.1, 20),
    st.sampled_from([1, 4]),
    st.integers(0, 5),
    st.sampled_from(
        [
            {},
            {"shelf_space": 6, "overflow_cost": 9},
            {"inventory_cost": lambda x: jnp.sqrt(1 + x**2) - 3 * jnp.minimum(x, 0)},
        ]
    ),
)
def test_period_costs_equal_a_direct_sum(mean, ratio, lead_time, shape):
    problem = one_item(mean, ratio, lead_time=lead_time, unit_cost=3, **shape)
    tables = costs.period_costs(problem, lattice.period_demand(problem))
    position = np.array([-4.0, 0, 1, 7, round(mean * (lead_time + 3))])[:, None]
    demand = np.arange(2000)
    probs = plain.distribution((lead_time + 1) * mean, (lead_time + 1) * mean * ratio).pmf(demand)
    expected = plain.stock_cost(problem, (position - demand)[..., None])[..., 0] @ probs
    expected = problem.discount**lead_time * expected + (1 - problem.discount) * 3 * position[:, 0]
    np.testing.assert_allclose(tables.grid.exact(position)[:, 0], expected, rtol=1e-5, atol=1e-7)


def test_convexity_is_checked():
    assert costs.nonconvex_item(Problem(**BASE, inventory_cost=lambda x: x**2)) is None
    assert costs.nonconvex_item(Problem(**BASE, inventory_cost=lambda x: abs(x) ** 0.5)) == "1"
    assert costs.nonconvex_item(Problem(**BASE, shelf_space=5, overflow_cost=[3, 1])) == "2"


def test_volatility_reproduces_a_singular_covariance():
    covariance = np.array([[4.0, 6.0], [6.0, 9.0]])
    volatility = brownian.volatility(Problem(**BASE, covariance=covariance))
    np.testing.assert_allclose(volatility @ volatility.T, covariance, atol=1e-12)


def test_the_one_item_closed_form():
    item = brownian.OneItem()
    exact = brownian.OneItemSolution(item)
    assert (exact.reorder_point, exact.order_up_to) == pytest.approx((-0.6252, 1.9894), abs=1e-4)
    assert exact.value(np.array([0.0, 2.0])) == pytest.approx([43.2274, 40.1033], abs=1e-4)
    assert exact.gradient(np.array(0.0)) == pytest.approx(-2.1492, abs=1e-4)
    stock = np.array([-0.4, 0.3, 2.5])
    curvature = (exact.gradient(stock + 1e-5) - exact.gradient(stock - 1e-5)) / 2e-5
    no_action = -0.02 * curvature + exact.gradient(stock) + 0.05 * exact.value(stock)
    np.testing.assert_allclose(no_action, np.where(stock > 0, 0.5, -2) * stock, atol=1e-6)
