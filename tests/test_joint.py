"""Costs that items share, correlated demand, and the supplier's charges."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import sjrp_jax
from experiments.general import TWO_ITEMS, rent, two
from sjrp_jax import Environment, InputError, devices
from sjrp_jax.config import default_config
from sjrp_jax.model import copula
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies import mdp
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.simulation import estimates, replay, tally
from sjrp_jax.solve import solve

SPACE, TOGETHER, OPPOSED = (TWO_ITEMS[name].problem for name in ("space", "together", "opposed"))


@pytest.mark.parametrize(
    ("problem", "optimum"), [(SPACE, 2898.85), (TOGETHER, 4068.05), (OPPOSED, 4428.65)]
)
def test_the_exact_solver_finds_the_known_optimum(problem, optimum):
    assert solve(problem, "mdp")["mdp"].cost == pytest.approx(optimum, abs=0.02)


def test_the_exact_cost_with_a_lead_time_and_a_season_agrees_with_episodes():
    problem = SPACE.replace(
        lead_time=2,
        demand_correlation=0.7,
        demand_profile=[0.4, 1, 1.6],
        initial_inventory=[35, 9],
        interest_rate=2.0,
    )
    policy, exact = mdp.solve(build_model(problem))
    simulated = sjrp_jax.evaluate(problem, policy, relative_stderr=1e-3)
    assert abs(simulated.cost - exact.cost) < 4 * simulated.stderr


def test_the_copula_keeps_each_law_and_matches_the_normal_distribution():
    model = build_model(OPPOSED)
    keys = tally.lane_keys(new_key(0), jnp.arange(200_000))
    drawn = np.asarray(jax.jit(model.dynamics.sampler.sample)(keys))
    assert np.mean(drawn[0] <= 3) == pytest.approx(stats.poisson.cdf(3, 4), abs=4e-3)
    cuts = stats.norm.ppf([stats.poisson.cdf(4, 4), stats.poisson.cdf(2, 3)])
    both = stats.multivariate_normal.cdf(cuts, cov=[[1, -0.9], [-0.9, 1]])
    assert np.mean((drawn[0] <= 4) & (drawn[1] <= 2)) == pytest.approx(both, abs=3e-3)
    chances = copula.joint_chances(model.demand.probs, -0.9)
    assert chances[:5, :3].sum() == pytest.approx(both, abs=2e-5)


@pytest.mark.parametrize(
    "wrong", [1.2, -0.6, np.ones((2, 2)), 2 * np.eye(3), [[1, 1, -1], [1, 1, 1], [-1, 1, 1]]]
)
def test_a_correlation_that_is_not_one_is_refused(wrong):
    with pytest.raises(InputError, match="demand_correlation"):
        two([5, 5, 5], 1, 9, 3, demand_correlation=wrong)


@pytest.mark.parametrize("wrong", [jnp.abs, jnp.sum, lambda x: np.abs(np.array(x)).sum(-1), 3])
def test_a_joint_cost_of_the_wrong_kind_is_refused(wrong):
    with pytest.raises(InputError, match="joint_cost cannot be used"):
        SPACE.replace(joint_cost=wrong)


@pytest.mark.parametrize(
    "coupled",
    [
        lambda x: 2 * x.clip(0) + 25 * (-x.sum(-1, keepdims=True)).clip(0),
        lambda x: 2 * x.clip(0) + 50 * (-x).clip(0) + rent(10, 60)(x)[..., None] / 2,
    ],
)
def test_an_inventory_cost_that_couples_items_is_refused(coupled):
    problem = two([30, 30], 2, 50, 50, inventory_cost=coupled)
    for ask in (sjrp_jax.lower_bound, solve, lambda p: solve(p, "mdp"), lambda p: solve(p, "all")):
        with pytest.raises(InputError, match=r"couples items.*joint_cost"):
            ask(problem)


@pytest.mark.parametrize("problem", [SPACE, TOGETHER])
def test_the_bound_refuses_by_name(problem):
    with pytest.raises(InputError, match=problem.features[0]):
        sjrp_jax.lower_bound(problem)


@pytest.mark.parametrize(("problem", "blind"), [(SPACE, 3948.58), (TOGETHER, 4075.65)])
def test_a_blind_policy_is_costed_with_all_and_the_run_says_so(problem, blind):
    config = default_config()
    config.relative_stderr = 2e-3
    solution = solve(problem, config=config)
    exact = mdp.evaluate(build_model(problem), solution["threshold"].policy).estimate.cost
    assert exact == pytest.approx(blind, rel=0.02)
    assert abs(solution["threshold"].cost - exact) < 4 * solution["threshold"].stderr
    assert f"threshold is tuned without {problem.features[0]}" in solution.notes[0]


def test_a_covariance_is_said_not_to_change_the_demand():
    (note,) = solve(two([9, 9], 1, 9, 3, covariance=np.full((2, 2), 9)), "rs").notes
    assert "independent" in note


OFFERS = two([520, 260], 1, 60, 20, unit_cost=4, freight=30, free_freight_from=400).replace(
    price_breaks={"1": [(1, 10), (50, 8), (30, 9)]}, interest_rate=1.0
)


@pytest.mark.parametrize(
    ("order", "fixed", "goods"),
    [([0, 0], 0, 0), ([29, 5], 50, 310), ([30, 5], 50, 290), ([50, 0], 20, 400)],
)
def test_one_step_charges_breaks_and_freight(order, fixed, goods):
    env, key = Environment(OFFERS), new_key(0)
    costs = env.step(key, env.reset(key)[0], order)[3]["costs"]
    assert (costs["fixed"], costs["variable"]) == (fixed, goods)


def test_all_simulators_charge_the_offers_alike():
    rule = CalendarPolicy(order_up_to=np.array([45.0, 20.0]), review_period=3)
    model, plain = build_model(OFFERS), sjrp_jax.evaluate(OFFERS, rule, relative_stderr=5e-3)
    for quick in (estimates.by_rollouts, estimates.by_cycles):
        gap, error = quick(model, rule, new_key(1), 5e-3).gap(plain)
        assert abs(gap) < 4 * error
    score = replay.score(OFFERS, replay.replay(OFFERS, rule, np.full((3, 2), 30), np.zeros(2)))
    assert (score.fixed, score.rebate) == (20, -45)


def test_only_the_default_error_is_doubled_for_a_costly_rule():
    costly, config = type("Costly", (), {"is_costly": True}), default_config()
    assert tally.stderr_for(costly, config.relative_stderr) == 1e-3
    config.relative_stderr = 5e-4
    assert tally.stderr_for(costly, config.relative_stderr) == 5e-4


def test_an_array_that_a_program_closed_over_is_still_exact_on_the_host():
    price, total = np.array([0.1, 0.2]), jax.jit(jnp.sum)
    charge = jax.jit(lambda units: units * price)
    charge(1.0)
    with devices.in_float64():
        total(jax.device_put(np.zeros(2)))
        assert total(jax.device_put(devices.on_host(price))) == 0.1 + 0.2
