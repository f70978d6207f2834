"""The public step and `evaluate`, against `mdp`, a plain simulator and closed forms."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import plain
import pytest
from scipy import stats
from test_simulation_features import BASE, LEAD, LOST
from test_terms_properties import random_problem

import sjrp_jax
from sjrp_jax import Environment, InputError, Problem, devices, evaluate
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies import constraints, evaluation, mdp, reorder
from sjrp_jax.policies.base import Policy, pytree
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.simulation import estimates


def scan(env, policy, periods, paths=2000):
    """Each period's cost and info, [paths, periods]."""

    def period(carry, key):
        state, seen, cost, info = env.step(key, carry[0], policy(carry[1]))
        return (state, seen), (cost, info, seen)

    def path(key):
        return jax.lax.scan(period, env.reset(key), jax.random.split(key, periods))[1]

    return jax.jit(jax.vmap(path))(jax.random.split(jax.random.key(0), paths))


def own_rule(seen):
    return jnp.where(seen.position <= jnp.array([2, 1]), jnp.array([34, 21]) - seen.position, 0)


@pytest.mark.parametrize(
    "seed",
    # Under seed 15 the rule's stock leaves every grid that mdp allows, so it has no exact cost.
    [1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 21) if seed != 15)],
)
def test_the_step_evaluate_and_mdp_agree_on_random_mixes_of_features(seed):
    random, problem = np.random.default_rng(seed), None
    while problem is None or mdp.refusal(problem):
        problem = random_problem(random, int(random.integers(1, 3)))
    shipping = constraints.terms(problem, problem.pack_size // 2, problem.average_mean)
    high = np.ceil((4 + problem.lead_time) * problem.average_mean)
    policy = reorder.ReorderPolicy(
        order_up_to=high, reorder_point=high // 3, can_order=high // 2, shipping=shipping
    )
    exact = mdp.evaluate(build_model(problem), policy).estimate
    estimate = evaluate(problem, policy, seed, relative_stderr=0.01)
    assert estimate.cost == pytest.approx(exact.cost, abs=3.5 * estimate.stderr)
    assert estimate.orders_per_year == pytest.approx(exact.orders_per_year, rel=0.05)

    def as_function(seen):
        return policy.decide(seen.position[None], seen.age[None])[1][0]

    costs, *_ = scan(Environment(problem), as_function, 240, 1000)
    totals = np.asarray(costs) @ problem.discount ** np.arange(240)
    assert totals.mean() == pytest.approx(exact.cost, abs=3.5 * stats.sem(totals))


def test_a_function_and_a_subclass_are_costed_as_mdp_costs_them():
    @pytree
    class Own(Policy):
        def triggers(self, position, age):
            return (position <= jnp.array([2, 1])).any(-1)

        def wanted(self, position):
            return jnp.where(position <= jnp.array([2, 1]), self.order_up_to - position, 0)

    problem, subclass = (
        sjrp_jax.instance("d2-medium-c50-p50"),
        Own(order_up_to=np.array([34, 21.0])),
    )
    exact = mdp.evaluate(build_model(problem), subclass).estimate.cost
    assert exact == pytest.approx(3602, abs=3)
    function, same = (
        evaluate(problem, each, relative_stderr=0.01) for each in (own_rule, subclass)
    )
    assert function.gap(same) == pytest.approx((0, 0), abs=1e-3)
    inside = evaluation.evaluate(build_model(problem), subclass, new_key(0), 2e-3)
    for estimate in (function, inside):
        assert estimate.cost == pytest.approx(exact, abs=3.5 * estimate.stderr)


def test_gaps_are_paired_and_a_calendar_keeps_its_own_age():
    problem = Problem(**BASE | LEAD)
    rules = [CalendarPolicy(order_up_to=np.array([s, 9.0]), review_period=3.0) for s in (30, 31)]
    first, second = (evaluate(problem, rule, relative_stderr=0.1) for rule in rules)
    assert first.gap(second)[1] < first.stderr / 4
    cycles = evaluation.evaluate(build_model(problem), rules[0], new_key(0), 1e-3)
    gap, error = first.gap(cycles)
    assert abs(gap) < 3.5 * error


@pytest.mark.parametrize(
    ("term", "value", "order"),
    [
        ("pack_size", [4, 1], [6, 1]),
        ("min_quantity", [0, 5], [6, 1]),
        ("max_stock", [20, 1], [6, 1]),
        ("capacity", 9, [6, 4]),
        ("min_order_value", 12, [6, 1]),
        ("order >= 0", None, [-1, 1]),
        ("order >= 0", None, [math.nan, 1]),
    ],
)
def test_an_order_that_breaks_a_term_is_refused_by_name(term, value, order):
    problem = Problem(**BASE | ({} if value is None else {term: value}))
    env = Environment(problem)
    info = env.step(jax.random.key(0), env.reset(jax.random.key(0))[0], jnp.array(order))[3]
    assert [name for name, breaks in info["broken"].items() if breaks] == [term]
    if term == "capacity":
        with pytest.raises(InputError, match="breaks capacity"):
            evaluate(problem, lambda _: order)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda seen: [1, 1] if seen.position[0] < 0 else [0, 0], r"jnp\.where in place of if"),
        (lambda seen: seen.position.sum(), "one quantity for each of the 2 items"),
        (CalendarPolicy(order_up_to=np.ones(3)), "is for 3 items"),
        ("threshold", "policy is a str"),
    ],
)
def test_what_is_no_policy_gets_a_message(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(Problem(**BASE), policy)


def test_the_gradient_in_a_base_stock_is_the_newsvendors():
    problem = Problem(demand_rate=260, holding_cost=52, backlog_cost=468, fixed_cost=0, lead_time=2)
    env = Environment(problem)

    def cost(level):
        return scan(env, lambda seen: jnp.maximum(level - seen.position, 0), 40)[0][:, 5:].mean()

    assert jax.grad(cost)(16.5) == pytest.approx(1 - 10 * stats.poisson.sf(16, 15), abs=0.08)


def test_own_demand_and_its_first_state_may_use_any_sampler_of_jax():
    def demand(key, rate, period):
        return rate, jax.random.poisson(key, rate, (2,))

    env = Environment(Problem(**BASE), demand, lambda key: 1 + jax.random.poisson(key, 3))
    key = jax.random.key(0, impl="philox2x32")  # As `evaluate` gives.

    def first_demand(key):
        return env.step(jax.random.fold_in(key, 7), env.reset(key)[0], jnp.zeros(2))[3]["demand"]

    drawn = jax.jit(jax.vmap(first_demand))(jax.random.split(key, 4000))
    assert (drawn.mean(), drawn.var()) == pytest.approx((4, 7), rel=0.08)


def test_a_markov_modulated_demand_of_ones_own():
    def demand(key, busy, period):
        return jnp.where(jax.random.uniform(key) < 0.2, ~busy, busy), jnp.array([1, 0]) + 8 * busy

    problem = Problem(**BASE | {"initial_inventory": 0})
    env = Environment(problem, demand, demand_state=False)
    # A policy that sees the regime buys just what sells, and pays for nothing else.
    estimate = evaluate(env, lambda seen: jnp.array([1, 0]) + 8 * seen.demand_state, 0, 5e-3)
    calm = 1 / (1 - problem.discount)
    busy = (calm - 1 / (1 - 0.6 * problem.discount)) / 2
    assert estimate.cost == pytest.approx(21 * calm + 32 * busy, abs=3.5 * estimate.stderr)
    assert not estimate.short.any()


@pytest.mark.parametrize("fields", [{}, LOST], ids=["backlogs", "lost sales"])
def test_late_deliveries_against_a_simulator_that_keeps_each_order(fields):
    problem = Problem(**BASE | fields | {"lead_time": [4, 1], "lead_time_sd": [2, 0]})
    policy = CalendarPolicy(order_up_to=np.array([32.0, 7.0]), review_period=1.0)
    expected, error = plain.simulate(problem, lambda x, _: policy.order_up_to - x, paths=4000)
    for estimate in (
        evaluate(problem, policy, relative_stderr=4e-3),
        evaluation.evaluate(build_model(problem), policy, new_key(0), 4e-3),
    ):
        assert abs(estimate.cost - expected) < 3.5 * math.hypot(error, estimate.stderr)


def test_an_observation_shows_promises_and_not_when_a_late_order_will_come():
    problem = Problem(**BASE | {"lead_time": 3, "lead_time_sd": 2, "initial_inventory": 0})
    env = Environment(problem, lambda key, state, period: (state, jnp.zeros(2)))
    _, _, seen = scan(env, lambda seen: jnp.array([5, 0]) * (seen.period == 0), 8)
    waiting = np.asarray(seen.on_hand[..., 0] == 0)
    later = stats.gamma(9 / 4, scale=4 / 3).sf(np.arange(8) + 0.5)
    assert waiting.mean(0) == pytest.approx(later, abs=0.035)
    promised = 5 * np.eye(3)[[2, 1, 0, 0, 0, 0, 0, 0]]
    np.testing.assert_array_equal(seen.arriving[..., 0], waiting[..., None] * promised)


def test_an_accelerator_gets_more_paths(monkeypatch):
    model = build_model(Problem(**BASE))
    on_a_cpu = estimates.rollout_lanes(model)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert estimates.rollout_lanes(model) == devices.breadth() * on_a_cpu > 10_000


@pytest.mark.filterwarnings("ignore:.*WARN")
@pytest.mark.parametrize("fields", [{}, LEAD | {"pack_size": [4, 1], "capacity": 21}])
def test_gymnasiums_own_check(fields):
    checker = pytest.importorskip("gymnasium.utils.env_checker")
    from sjrp_jax.gym import GymEnvironment

    env = GymEnvironment(Problem(**BASE | fields), max_periods=3)
    checker.check_env(env, skip_render_check=True)
    env.reset(seed=0)
    steps = [env.step(np.array([30.2, 1])) for _ in range(3)]
    assert [truncated for *_, truncated, _ in steps] == [False, False, True]
    assert not any(steps[0][-1]["broken"].values())
    assert steps[0][-1]["order"].tolist() == ([20, 1] if fields else [30, 1])
