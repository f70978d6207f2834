import dataclasses
import math

import jax
import jax.flatten_util
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from sjrp_jax import InputError, devices, instance
from sjrp_jax.bsde import levels, loss, schedules, training
from sjrp_jax.bsde.reference import TimeGrid, sample_path, sample_paths
from sjrp_jax.config import default_config
from sjrp_jax.model.brownian import OneItem, OneItemSolution
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.instances import INSTANCES
from sjrp_jax.model.periodic import build_model
from sjrp_jax.monitor import Monitor
from sjrp_jax.policies.neural import approximation, recipes, tasks
from sjrp_jax.simulation import paths as stored
from sjrp_jax.simulation.paths import Paths

COVARIANCE = np.array([[400.0, 120.0], [120.0, 100.0]])


def small_task(recipe="fast", covariance=COVARIANCE, truck_share=None, **settings):
    problem = instance("d2-medium-c50-p50").replace(covariance=covariance)
    config = default_config()
    config.recipe = recipe
    sizes = {"network.width": 8, "network.depth": 2, "train.batch_size": 50}
    config.update_from_flattened_dict(sizes | {"train.num_intervals": 20} | settings)
    config = recipes.resolve(config, problem.name, 1.2)
    benchmark = tasks.Benchmark(np.array([34.0, 21.0]), 150.0, np.zeros(2), 0.5, truck_share)
    task = tasks.build_task(config, approximation.by_moments(build_model(problem)), benchmark)
    return jax.tree.map(jnp.asarray, task), recipes.plan(config, problem.name)


@jax.jit
def curvature_by_jacobian(critic, params, diffusion, states):
    """From the whole Hessian, as in Algorithm 3."""
    hessian = jax.vmap(jax.jacfwd(lambda x: critic.gradient(params, x)))(states)
    return (hessian * diffusion.covariance).sum((1, 2))


def draw(task, grid, count, start):
    keys, starts = jax.random.split(new_key(0), count), jnp.tile(start, (count, 1))
    return jax.jit(sample_paths, static_argnums=2)(
        task.diffusion, task.reference, grid, keys, starts
    )


@pytest.mark.parametrize("recipe", ["fast", "paper"])
def test_the_training_gradient_equals_plain_grad(recipe):
    task, plan = small_task(recipe)
    params = jax.jit(task.critic.init)(new_key(1))
    paths = draw(task, plan.grid, 111, jnp.array([20.0, 10.0]))
    ranked = np.sort(jax.jit(loss.residuals)(task, params, paths))[::-1]
    cuts = np.concatenate([ranked[:1] + 1, (ranked[1:] + ranked[:-1]) / 2, ranked[-1:] - 1])
    plain = jax.jit(jax.value_and_grad(loss.plain_loss, argnums=1))
    tuned = jax.jit(loss.loss_and_gradient)
    for violators, cut in enumerate(cuts):  # Every count from none to all.
        shifted = paths._replace(cost=paths.cost + cut * task.residual_unit)
        value, gradient = plain(task, params, shifted, 30.0)
        sums = tuned(task, params, shifted, 30.0, jnp.ones(111, bool))
        assert sums.violations == violators
        np.testing.assert_allclose(sums.loss / 111, value, rtol=1e-4)
        expected, found = (jax.flatten_util.ravel_pytree(g)[0] for g in (gradient, sums.gradient))
        assert np.linalg.norm(found / 111 - expected) < 2e-4 * np.linalg.norm(expected)


def test_the_residual_is_eq_17_term_by_term():
    task, plan = small_task("paper")
    critic, diffusion = task.critic, task.diffusion
    params = jax.jit(critic.init)(new_key(1))
    paths = draw(task, plan.grid, 64, jnp.array([-3.0, 10.0]))
    step = 0.2 / 20
    discounts = np.exp(-0.05 * step * np.arange(20))
    states = np.concatenate([paths.states, paths.end[:, None]], axis=1)
    noise = np.asarray(paths.shocks) / discounts[:, None]
    orders = np.diff(states, axis=1) + np.array([40, 20]) * step + noise
    ordered = orders.sum(-1) > 1e-3
    assert ordered.any()
    stock = np.where(paths.states > 0, 2 * paths.states, -50 * paths.states).sum(-1)
    costs = stock * step + ordered * (50 + orders @ [0.1, 0.4])
    martingale = (critic.gradient(params, paths.states) * noise).sum(-1)
    first, last = (critic.value(params, diffusion, states[:, index]) for index in (0, -1))
    expected = first - math.exp(-0.05 * 0.2) * last - (martingale + costs) @ discounts
    np.testing.assert_allclose(loss.residuals(task, params, paths), 0.1 * expected, atol=2e-3)


def test_the_reference_process_has_the_stated_distributions():
    task, plan = small_task("paper", **{"reference.least_order": 0.4, "train.num_intervals": 1})
    drift = np.array([40, 20]) * 0.2

    def orders_from(start):
        paths = draw(task, plan.grid, 100_000, start)
        orders = np.asarray(paths.end + paths.shocks[:, 0] + drift - start)
        return orders[orders.sum(1) > 1e-2], np.asarray(paths.shocks[:, 0])

    orders, shocks = orders_from(jnp.full(2, -500.0))
    np.testing.assert_allclose(np.cov(shocks.T), 0.2 * COVARIANCE, rtol=0.03)
    assert len(orders) / len(shocks) == pytest.approx(1.21 * 0.2, rel=0.02)
    np.testing.assert_allclose(orders.mean(0) - 500, [34, 21], rtol=0.01)
    np.testing.assert_allclose(orders.std(0), [0.4 * 34, 0.4 * 21], rtol=0.03)
    orders, _ = orders_from(jnp.full(2, 500.0))
    np.testing.assert_allclose(orders.mean(0), 0.4 * np.array([40, 20]) / 1.21, rtol=0.03)


def test_sign_shocks_are_fair_independent_and_the_same_in_any_batch():
    task, plan = small_task(covariance=None, **{"train.num_intervals": 40})
    start = jnp.array([20.0, 10.0])
    paths, step = draw(task, plan.grid, 4000, start), task.reference.horizon / 40
    size = np.exp(-0.05 * step * np.arange(40))[:, None] * np.sqrt(step) * np.array([20, 10])
    signs = (np.asarray(paths.shocks) / size).reshape(4000, 80)
    np.testing.assert_allclose(np.abs(signs), 1, rtol=1e-4)
    assert np.abs(signs.mean(0)).max() < 0.07
    assert np.abs(signs.T @ signs / 4000 - np.eye(80)).max() < 0.08
    key = jax.random.split(new_key(0), 4000)[7]
    alone = jax.jit(sample_path, static_argnums=2)(
        task.diffusion, task.reference, plan.grid, key, start
    )
    np.testing.assert_allclose(alone.states, paths.states[7], atol=1e-4)


def test_the_reference_process_respects_a_capacity():
    task, plan = small_task(truck_share=np.array([1, 2]) / 30, **{"train.horizon": 5.0})
    paths = draw(task, plan.grid, 200, jnp.zeros(2))
    noise = paths.shocks / np.exp(-0.05 * 0.25 * np.arange(20))[:, None]
    orders = np.diff(paths.states, axis=1) + np.array([10, 5]) + noise[:, :-1]
    assert (orders @ np.array([1, 2])).max() == pytest.approx(30, abs=1e-2)


def test_the_true_value_function_violates_less_as_the_step_shrinks():
    """With H = V, R⁺ is Euler error alone, which falls like √Δt."""
    exact, diffusion = OneItemSolution(OneItem()), jax.tree.map(jnp.asarray, OneItem().diffusion())
    reference = small_task("paper")[0].reference._replace(
        horizon=0.4,
        order_rate=1e-9,
        levels=jnp.ones(1),
        width=jnp.ones(1),
        least_order=jnp.zeros(1),
    )
    errors = []
    for intervals in (16, 256):
        task = loss.Task(diffusion, reference, None, 1, 1)
        paths = jax.device_get(draw(task, TimeGrid(intervals, 1), 2000, jnp.array([1.5])))
        martingale = (exact.gradient(paths.states) * paths.shocks).sum((1, 2))
        ends = math.exp(-0.05 * 0.4) * exact.value(paths.end[:, 0].astype(float))
        errors.append(np.std(exact.value(np.array(1.5)) - ends - martingale - paths.cost))
    assert 3.3 < errors[0] / errors[1] < 5.5


@pytest.mark.parametrize("covariance", [None, COVARIANCE])
def test_the_pooled_curvature_equals_the_jacobian_of_g(covariance):
    task, _ = small_task(covariance=covariance)
    critic, params = task.critic, jax.jit(task.critic.init)(new_key(1))
    states = 30 * jax.random.normal(new_key(2), (64, 2))
    expected = curvature_by_jacobian(critic, params, task.diffusion, states)
    found = jax.jit(critic.curvature)(params, task.diffusion, states)
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-4 * np.abs(expected).max())


@pytest.mark.slow
def test_both_searches_find_the_minimum_of_a_fine_grid():
    task, plan = small_task(**{"train.num_steps": 300})
    params = training.train(task, plan, new_key(0), Monitor())
    grid = np.stack(np.meshgrid(np.arange(0, 68, 0.25), np.arange(0, 42, 0.25)), -1).reshape(-1, 2)
    best = grid[np.argmin(jax.jit(task.critic.after_purchase)(params, task.diffusion, grid))]
    for found in levels.read_levels(task, params, 0, 2).values():
        np.testing.assert_allclose(found, best, atol=0.5)
    for found in levels.read_levels(task, params, 0.1, 0.2).values():
        assert (found <= np.array([6.8, 4.2]) + 1e-3).all()


@pytest.mark.parametrize("recipe", ["fast", "paper"])
def test_the_searches_do_not_depend_on_the_units_of_h(recipe):
    task, _ = small_task(recipe)
    params = jax.jit(task.critic.init)(new_key(3))

    def read(factor):
        frame, diffusion = task.critic.frame, task.diffusion
        if recipe == "paper":  # The network itself learns smaller or larger numbers.
            last = {k: p["params"]["Dense_2"] for k, p in params.items() if k != "rate"}
            scaled = jax.tree.map(lambda leaf: leaf, params)
            for name, layer in last.items():
                scaled[name]["params"]["Dense_2"] = jax.tree.map(lambda x: factor * x, layer)
        else:
            scaled, frame = params, frame._replace(value_unit=factor * frame.value_unit)
        critic = dataclasses.replace(task.critic, frame=frame._replace(price=factor * frame.price))
        diffusion = diffusion._replace(unit_cost=factor * diffusion.unit_cost)
        return levels.read(task._replace(critic=critic, diffusion=diffusion), scaled, 0, 2)

    usual = read(1.0)
    assert not usual.unmoved
    for factor in (1e-3, 1e3):
        for method, found in read(factor).levels.items():
            np.testing.assert_allclose(found, usual.levels[method], atol=0.01)
    assert read(0.0).unmoved == levels.METHODS


def test_occupancy_adds_alike_on_any_platform_and_is_real_on_a_gpu():
    random = np.random.default_rng(0)
    demand = random.poisson(2, (5, 300, 3)).cumsum(0).astype(np.float32)
    sample, inside = Paths(demand, 0.9 ** np.arange(5, dtype=np.float32)), demand.sum(-1) < 20
    weights = (sample.weights[:, None] * inside / 300).ravel()
    expected = [
        np.bincount(item.astype(int).ravel(), weights, 256) for item in demand.transpose(2, 0, 1)
    ]
    np.testing.assert_allclose(stored.occupancy(sample, inside).weights, expected, atol=1e-5)
    parts = random.integers(0, 768, (300, 3)), *random.random((2, 300, 3), np.float32)
    sums = [jax.jit(add)(*parts) for add in (stored._add_as_complex, stored._add_in_copies)]
    np.testing.assert_allclose(*sums, atol=1e-5)
    for platform, is_complex in (("cpu", True), ("cuda", False), ("tpu", False)):
        exported = jax.export.export(stored.occupancy, platforms=[platform])(sample, inside)
        assert ("complex<" in exported.mlir_module()) == is_complex


@pytest.mark.parametrize("recipe", ["fast", "paper"])
def test_every_matmul_of_the_method_has_the_highest_precision(recipe):
    task, plan = small_task(recipe)
    key, critic, diffusion = new_key(0), task.critic, task.diffusion
    state = jax.eval_shape(lambda: training.init(task, plan, key, task.reference.levels))
    programs = [
        training.advance.lower(task, plan, state, key, 1, devices.all_devices()),
        levels._objectives.lower(critic, state.params, diffusion, state.levels),
        jax.jit(critic.no_action).lower(state.params, diffusion, state.starts),
    ]
    for program in programs:
        products = [line for line in program.as_text().splitlines() if "dot_general" in line]
        assert products
        assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)


def test_arrays_of_the_wrong_shape_are_refused():
    task, plan = small_task()
    params = jax.eval_shape(task.critic.init, new_key(0))
    with pytest.raises(AssertionError, match="shape"):  # It would broadcast over the two items.
        jax.eval_shape(task.critic.relative_value, params, jnp.zeros((5, 1)))
    with pytest.raises(AssertionError, match="shape"):
        sample_path(task.diffusion, task.reference, plan.grid, new_key(0), jnp.zeros(1))
    with pytest.raises(AssertionError, match="shape"):
        stored.occupancy(Paths(np.zeros((4, 8, 2)), np.ones(4)), np.ones((4, 1), bool))


def test_training_compiles_once_and_can_be_cut_anywhere():
    task, plan = small_task(**{"train.num_steps": 300})
    mesh, key = devices.all_devices(), new_key(0)

    def run(counts):
        state = training.init(task, plan, key, task.reference.levels)
        for count in counts:
            state, metrics = training.advance(task, plan, state, key, count, mesh)
        return state, metrics

    whole, metrics = run([300])
    compiled = training.advance._cache_size()
    cut, _ = run([1, 70, 129, 100])
    assert training.advance._cache_size() == compiled
    assert metrics.penalty == 3e3
    jax.tree.map(np.testing.assert_array_equal, whole, cut)


def test_the_penalty_transform_follows_its_stages():
    transform = schedules.scale_by_penalty(schedules.Stages((0, 2), (4.0, 100.0)), 0.5)
    chain = optax.chain(transform, optax.sgd(1.0))
    state, seen = chain.init(jnp.zeros(())), []
    for _ in range(3):
        penalty = schedules.current_penalty(state)
        update, state = chain.update(jnp.ones(()), state)
        seen += [float(penalty), float(update)]
    assert seen == pytest.approx([4, -0.5, 4, -0.5, 100, -0.1])


def printed(name):
    config = default_config()
    config.recipe = "paper"
    config = recipes.resolve(config, name)
    recipes.check(config, 50)
    return config, recipes.plan(config, name)


@pytest.mark.parametrize("name", INSTANCES)
def test_paper_configs_resolve_to_table_8(name):
    config, plan = printed(name)
    size = name.split("-")[0]
    assert (
        config.network.depth,
        config.network.width,
        plan.batch_size,
        plan.num_steps,
        config.train.cost_scale,
    ) == {
        "d2": (5, 100, 2500, 25_000, 0.1),
        "d12": (3, 1000, 5000, 40_000, 0.1),
        "d50": (4, 1000, 5000, 40_000, 0.01),
    }[size]
    assert (plan.grid.num_intervals, plan.follow, config.network.kind) == (100, 0, "mlp")
    long = size == "d50" or name.startswith("d12-high")
    steps = [0, 5000, 10_000, 15_000, 20_000, 30_000]
    rates = [1e-3, 2e-4, 1e-4, 1e-4, 1e-5, 1e-6]
    if not long:
        rates = [1e-3, 1e-3 if size == "d2" else 5e-4, 1e-4, 1e-5, 1e-6, 1e-6]
    penalties = [1, 1e2, 1e4, 1e4 if long else 1e5, *[config.train.final_penalty] * 2]
    assert [plan.schedules.learning_rate(step) for step in steps] == pytest.approx(rates)
    assert [plan.schedules.penalty(step) for step in steps] == pytest.approx(penalties)


@pytest.mark.parametrize(
    ("name", "row"),
    [  # One row from each of Tables 9 to 13.
        ("d2-high-c50-p50", (0.05, 1.18, 1.0, 0, 1e6, "mdp", 1, 1.0, "stationary", 0.9, 1.1)),
        ("d12-low-c200-p100", (0.1, 1.4, 0.1, 0, 1e6, "qs", 1, 40, "stationary", 0, 2)),
        (
            "d12-medium-c20-p50",
            (0.1, 6.87, 0.2, 0.4, 1e6, "can_order", 1, 12.5, "stationary", 0, 2),
        ),
        ("d12-high-c20-p10", (0.05, 7.54, 0.8, 0, 1e6, "qs", 2, 7.5, "minimize", 0.75, 1.25)),
        ("d50-medium-c150", (0.1, 4.36, 0.1, 0.2, 1e6, "qs", 1, 10, "stationary", 0.5, 1.5)),
    ],
)
def test_paper_configs_resolve_to_their_own_rows(name, row):
    config, _ = printed(name)
    train, reference, extract = config.train, config.reference, config.extract
    assert row == (
        *(train.horizon, reference.order_rate, reference.spread, reference.least_order),
        *(train.final_penalty, reference.policy, reference.level_scale),
        *(extract.tolerance, extract.method, extract.box_low, extract.box_high),
    )


def test_only_the_paper_recipe_reads_the_name():
    config = default_config()
    assert recipes.resolve(config, "d50-low-c50", 2.0) == recipes.resolve(config, "mine", 2.0)
    with pytest.raises(InputError, match="recipe=fast"):
        printed("mine")
