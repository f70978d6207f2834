"""The arithmetic of the threshold rule, against SciPy, plain sums and sampling."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from experiments.cases import weekly
from sjrp_jax import instance
from sjrp_jax.model import counts
from sjrp_jax.model.grid import Grid, Timeline, Total
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies.projection import projection_for
from sjrp_jax.policies.threshold import slack, steady


@settings(max_examples=40)
@given(st.floats(0.01, 60), st.sampled_from([1, 1.3, 8]))
def test_counts_are_poisson_or_negative_binomial(mean, ratio):
    law = stats.poisson(mean) if ratio == 1 else stats.nbinom(mean / (ratio - 1), 1 / ratio)
    probs = counts.probabilities(np.array([mean]), np.array([mean * ratio]), 80)[0]
    np.testing.assert_allclose(probs, law.pmf(np.arange(80)), atol=2e-6)


@settings(max_examples=40)
@given(st.floats(0.05, 30), st.floats(0.01, 0.99))
def test_counts_in_coarse_steps_keep_their_mean(mean, ratio):
    probs = counts.probabilities(np.array([mean]), np.array([mean * ratio]), 90)[0]
    assert probs.min() >= 0
    assert probs.sum() == pytest.approx(1, abs=0.02)
    assert probs @ np.arange(90) == pytest.approx(mean, rel=0.02)


@pytest.mark.parametrize("items", [2, 8, 40])
def test_the_slack_is_that_of_sampled_sums(items):
    random = np.random.default_rng(items)
    demand, means = np.arange(40), random.uniform(3, 9, (items, 1))
    scores = np.maximum(8 - demand, 0) + random.uniform(2, 6, (items, 1)) * np.maximum(
        demand - 8, 0
    )
    drawn = np.take_along_axis(scores, random.poisson(means, (items, 200_000)), axis=1)
    total = drawn.sum(axis=0)
    limit = np.quantile(total, 0.6) + 0.01
    found = slack.slack(scores[None], stats.poisson.pmf(demand, means)[None], np.array([limit]))
    error = 0.015 * total.std()
    assert found.mean[0] == pytest.approx(np.maximum(limit - total, 0).mean(), abs=error)
    assert found.chance[0] == pytest.approx((total <= limit).mean(), abs=0.03)
    given_score = np.maximum(limit - (total - drawn[0]) - scores[0, 6], 0).mean()
    assert found.given[0, 0, 6] == pytest.approx(given_score, abs=error)


def test_the_threshold_is_the_cost_of_an_average_period_of_sampled_cycles():
    problem = instance("d50-medium-c150")
    model, random = build_model(problem), np.random.default_rng(0)
    rated = steady.Cycle(model, 40).rate(np.round(20 * problem.period_mean))
    mean, ratio = problem.period_mean, problem.period_variance / problem.period_mean
    demand = random.negative_binomial(mean / (ratio - 1), 1 / ratio, (40, 1500, 50))
    scores = model.costs.grid.exact(rated.levels - (demand.cumsum(axis=0) - demand)).sum(-1)
    inside = np.logical_and.accumulate((scores <= rated.threshold) | (np.arange(40) == 0)[:, None])
    weights = problem.discount ** np.arange(40)[:, None] * inside
    average = (problem.fixed_cost * 1500 + (weights * scores).sum()) / weights.sum()
    assert rated.threshold == pytest.approx(average, rel=0.006)


def test_expectations_on_a_grid_are_plain_sums():
    problem = weekly([3, 2], 2, 1, 10, [9, np.nan], [np.nan, 5])
    grid = Grid(problem, np.array([6.0, 6]), np.array([20.0, 20]), 64)
    values = np.abs(grid.positions - 4)
    law = grid.law(Total(np.array([5.0, 4]), np.array([10.0, 8])))
    demand = np.arange(200)[:, None, None]
    probs = stats.nbinom.pmf(demand, np.array([[5], [4]]), 0.5)
    left = np.maximum(grid.positions - demand, np.array([[-np.inf], [0]]))
    np.testing.assert_allclose(grid.expect(values, law), (probs * np.abs(left - 4)).sum(0))


def test_doubt_makes_a_totals_variance_grow_faster_than_its_length():
    outlook = Outlook(np.full((4, 1), 10.0), np.full((4, 1), 20.0), np.full((4, 1), 0.1))
    timeline = Timeline(outlook, np.array([1.0]), np.array([2.0]))
    np.testing.assert_allclose(timeline.total(1, 3), [[30], [60 + 0.1 * 30**2]])
    np.testing.assert_allclose(timeline.total(3, 3), [[12], [24 + 0.1 * 12**2]])


def test_the_projected_stock_is_the_mean_of_simulated_stock():
    problem = weekly([6, 6], 1, 1, 0, [np.nan, 9], [4, np.nan], lead_time=3)
    arriving = np.array([[[0, 0], [9, 9], [7, 7]]], float)
    projected = projection_for(problem).stock(np.array([[18.0, 18]]), arriving)[0]
    stock, random = np.full(100_000, 2), np.random.default_rng(0)
    for units in arriving[0, :, 0]:
        stock = np.maximum(stock + units - random.poisson(6, len(stock)), 0)
    assert projected[0] == pytest.approx(stock.mean(), rel=0.02)
    assert projected[1] == 18  # An item with backlogs is read by its position.
