"""The method with lost sales, against one item's closed form and the exact periodic optimum."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize
from test_bsde import draw

from experiments.cases import weekly
from experiments.configs import base, lost_sales
from sjrp_jax import load_policy, save_solution
from sjrp_jax.bsde import levels, loss, training
from sjrp_jax.bsde.reference import Reference, TimeGrid
from sjrp_jax.config import default_config
from sjrp_jax.model.brownian import OneItem
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.periodic import build_model
from sjrp_jax.monitor import Monitor
from sjrp_jax.policies import mdp
from sjrp_jax.policies.neural import approximation, recipes, tasks
from sjrp_jax.solve import solve

RATE, HOLDING, PRICE, FIXED, DRIFT, VOLATILITY = 0.05, 0.5, 1.0, 1.5, 1.0, 0.4
DECAY = (DRIFT - math.sqrt(DRIFT**2 + 2 * RATE * VOLATILITY**2)) / VOLATILITY**2


def reflected(lost):
    diffusion = OneItem(RATE, 0.0, HOLDING, PRICE, FIXED, DRIFT, VOLATILITY).diffusion()
    return diffusion._replace(loses_sales=np.ones(1), loss_cost=np.array([lost + PRICE]))


class Exact(NamedTuple):
    """V(x) = h(x/r − μ/r²) + A·exp(θx) solves rV = hx − μV′ + ½σ²V″ for x ≥ 0."""

    multiple: float  # A
    level: float | None  # None if it is best never to order.

    @classmethod
    def of(cls, lost):
        """The cheaper of losing every sale, V′(0) = −ℓ, and ordering up to S on reaching zero."""

        def ordering(level):  # From V(0) = c₀ + cS + V(S).
            return (FIXED + (PRICE + HOLDING / RATE) * level) / -math.expm1(DECAY * level)

        best = optimize.minimize_scalar(ordering, bounds=(0.1, 20))
        losing = -(lost + PRICE + HOLDING / RATE) / DECAY
        return cls(losing, None) if losing < best.fun else cls(best.fun, best.x)

    def value(self, stock):
        return HOLDING * (stock - DRIFT / RATE) / RATE + self.multiple * jnp.exp(DECAY * stock)

    def rate(self, params):
        return 0.0

    def relative_value(self, params, state):
        return self.value(state[..., 0])

    def first_value_and_slopes(self, params, states, directions):
        values, slopes = jax.jvp(self.value, (states[..., 0],), (directions[..., 0],))
        return values[0], slopes


@pytest.mark.parametrize(("signs", "error"), [(False, 0.05), (True, 0.03)])
def test_the_identity_holds_along_reflected_paths(signs, error):
    """With H = V and no order worth placing, R is zero on every path, but for Euler's error."""
    exact, one = Exact.of(0.8), np.ones(1)
    assert exact.level is None
    task = loss.Task(reflected(0.8), Reference(1.0, 0.0, one, one, 0, 0, 0, 0 * one), exact, 1, 1)
    paths = draw(task, TimeGrid(64, 1, signs), 200, np.array([0.3]))
    assert paths.states.min() == 0
    assert paths.cost.mean() > 1.2  # Nearly all of it for lost sales.
    assert np.abs(jax.jit(loss.residuals)(task, {}, paths)).max() < error


def test_only_items_that_lose_sales_are_reflected_and_the_reflection_loses_what_is_stated():
    problem = weekly([3, 3], 1, [1, 1], 40, [np.nan, 8], [12, np.nan], unit_cost=2)
    model = build_model(problem)
    diffusion, one = approximation.by_moments(model), np.ones(2)
    np.testing.assert_allclose(diffusion.loss_cost, [14, 0])
    reference = Reference(1 / 52, 0.0, one, one, 0, 0, 0, 0 * one)
    task = loss.Task(diffusion, reference, None, 1, 1)
    paths = draw(task, TimeGrid(400, 1, True), 4000, np.array([2.0, 2.0]))
    assert paths.states[..., 0].min() == 0 > paths.states[..., 1].min()
    pushed = (paths.end - (2 - 3 - paths.shocks.sum(1))).mean(0)
    # The table is capped by what true demand loses, so take a model with more of it.
    busy = build_model(problem.replace(demand_rate=2 * problem.demand_rate))
    stated = approximation.boundary_loss(busy, diffusion, "between_orders")
    np.testing.assert_allclose(pushed, stated.exact(np.full(2, 2 - 3.0)) / 52, atol=0.08)


def test_the_config_loses_sales_in_place_of_backlogs():
    problem = base.build_problem(lost_sales.get_config("num_items=2,lost_sale_cost=5,lead_time=1"))
    assert problem.lost_sale_cost.tolist() == [5, 5]
    assert problem.lead_time.tolist() == [1, 1]
    assert not problem.backlog_cost.any()


@pytest.mark.slow
@pytest.mark.parametrize("lost", [0.8, 4.0])
def test_training_finds_the_value_of_one_item(lost):
    exact, config = Exact.of(lost), default_config()
    config.reference.spread = 0.4
    config.train.update(num_intervals=12, lift=0.0)
    config = recipes.resolve(config, "", 0.4)
    benchmark = tasks.Benchmark(np.array([2.0]), 2.2, np.zeros(1), 0.0)
    task = tasks.build_task(config, reflected(lost), benchmark)
    params = training.train(task, recipes.plan(config, ""), new_key(0), Monitor())
    stock = np.linspace(0, 2, 9)
    found = jax.jit(task.critic.value)(params, task.diffusion, stock[:, None])
    np.testing.assert_allclose(found, exact.value(stock), rtol=0.015)
    if exact.level is None:
        slope = jax.jit(task.critic.gradient)(params, np.zeros(1))
        assert slope == pytest.approx(-lost - PRICE, rel=0.05)
    else:
        read = levels.read_levels(task, params, 0, 2)
        assert read["minimize"] == pytest.approx(exact.level, rel=0.07)


@pytest.mark.slow
def test_mixed_items_with_lead_times_come_near_the_optimum_and_are_stored(tmp_path):
    problem = weekly([3, 2], [2, 3], [0.5, 0.5], 40, [np.nan, 8], [12, np.nan], lead_time=[1, 2])
    config = default_config()
    config.update_from_flattened_dict({"train.num_steps": 1000, "relative_stderr": 0.01})
    solution = solve(problem, "neural", config=config)
    policy, model = solution["neural"].policy, solution.model
    best = mdp.optimum(model)[1].estimate.cost
    assert best <= mdp.evaluate(model, policy).estimate.cost < 1.02 * best

    save_solution(solution, tmp_path)
    positions = np.random.default_rng(0).integers([2, -5], 15, (200, 2))
    orders = policy.order(positions)
    assert 0 < orders.any(1).mean() < 1
    np.testing.assert_array_equal(load_policy(tmp_path).order(positions), orders)
