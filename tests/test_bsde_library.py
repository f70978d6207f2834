"""`bsde` on its own: problems that are not about inventories, and parts of the user's."""

import ast
import re

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from conftest import ROOT
from test_bsde import draw, small_task
from test_own_parts import PROBLEM, config_with

from examples import mean_reverting
from sjrp_jax import InputError, bsde, devices, own_parts
from sjrp_jax.bsde import loss, training
from sjrp_jax.bsde.schedules import Schedules, Stages
from sjrp_jax.runs import folders
from sjrp_jax.solve import solve

# The second coordinate is beyond control, and sets the drift and the volatility of the first.
DRIVEN = bsde.ImpulseControl(
    drift=lambda x: jnp.stack([-jnp.exp(x[1]), -2 * x[1]]),
    volatility=lambda x: jnp.array([[0.3 + 0.1 * x[1] ** 2, 0.2], [0, 0.5]]),
    running_cost=lambda x: x[0] ** 2,
    intervention_cost=lambda jump: 1 + jnp.sqrt(jump[0]),
    interest_rate=0.3,
    controlled=np.array([True, False]),
)
AROUND = bsde.Reference(horizon=0.5, order_rate=2.0, levels=[1.0, 5.0], width=1.0)


def test_the_library_loads_nothing_about_inventories(python):
    code = "import sys, sjrp_jax.bsde; print(*sys.modules)"
    loaded = python("-c", code).stdout.split()
    assert "sjrp_jax.bsde.levels" in loaded
    assert not [m for m in loaded if re.match(r"sjrp_jax\.(model|simulation|policies|solve)", m)]


def test_paths_follow_the_users_functions_and_leave_a_coordinate_alone():
    solver = bsde.deep_bsde(DRIVEN, AROUND, num_intervals=4)
    paths, step = jax.device_get(draw(solver.task, solver.plan.grid, 300, jnp.ones(2))), 0.5 / 4
    discounts = np.exp(-0.3 * step * np.arange(4))
    states, shocks = paths.states, paths.shocks / discounts[:, None]
    moves = np.diff(states, axis=1, append=paths.end[:, None])
    jumps = moves + shocks + step * np.stack([np.exp(states[..., 1]), 2 * states[..., 1]], -1)
    np.testing.assert_allclose(jumps[..., 1], 0, atol=1e-5)
    own = np.abs(shocks[..., 0] - 0.4 * shocks[..., 1]) / np.sqrt(step)
    np.testing.assert_allclose(own, 0.3 + 0.1 * states[..., 1] ** 2, atol=1e-5)
    paid = np.where(jumps[..., 0] > 1e-4, 1 + np.sqrt(np.abs(jumps[..., 0])), 0)
    assert 0.1 < (paid > 0).mean() < 0.4
    np.testing.assert_allclose(paths.cost, (states[..., 0] ** 2 * step + paid) @ discounts, 2e-3)

    state, x = solver.init(jax.random.key(0)), jnp.array([0.4, -0.7])
    gradient, bend = solver.gradient(state, x), jax.jacfwd(solver.gradient, 1)(state, x)
    spread = DRIVEN.volatility(x)
    generator = gradient @ DRIVEN.drift(x) + jnp.trace(spread @ spread.T @ bend) / 2
    expected = 0.3 * solver.value(state, x) - generator - 0.4**2
    assert solver.no_action(state, x) == pytest.approx(float(expected), rel=1e-3)
    assert solver.jump(state, x)[1] == 0


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"control": bsde.ImpulseControl(*[jnp.sum] * 2, jnp.abs, jnp.sum, 0.1)}, "The control"),
        ({"reference": AROUND._replace(order_rate=900.0)}, "num_intervals"),
        ({"penalty": jnp.sum}, "a number for each"),
        ({"penalty": jnp.negative}, "rising"),
        ({"network": lambda n: nn.Dense(n, dtype=jnp.bfloat16)}, "less than float32"),
        (
            {"network": lambda n: nn.Sequential([nn.Dense(n), lambda x: x - x.mean(0)])},
            "other rows",
        ),
    ],
)
def test_a_function_that_the_method_cannot_use_is_named(changes, named):
    with pytest.raises(InputError, match=named):
        bsde.deep_bsde(**{"control": DRIVEN, "reference": AROUND} | changes)


@pytest.mark.parametrize("recipe", ["fast", "paper"])
def test_another_penalty_reaches_both_quick_gradients(recipe):
    task, plan = small_task(recipe, **{"train.penalty": jnp.sqrt, "train.num_intervals": 2})
    params = jax.jit(task.critic.init)(jax.random.key(1))
    paths = draw(task, plan.grid, 40, jnp.array([20.0, 10.0]))
    residuals = jax.jit(loss.residuals)(task, params, paths)
    paths = paths._replace(cost=paths.cost + jnp.median(residuals) * task.residual_unit)
    quick = jax.jit(loss.loss_and_gradient)(task, params, paths, 3.0, jnp.ones(40, bool))
    plain = jax.jit(jax.grad(loss.plain_loss, argnums=1))(task, params, paths, 3.0)
    assert optax.tree.norm(
        optax.tree.add_scale(plain, -1 / 40, quick.gradient)
    ) < 1e-2 * optax.tree.norm(plain)
    unweighted = jax.jit(loss.plain_loss)(task, params, paths, 0.0)
    penalty = np.sqrt(np.maximum(residuals - np.median(residuals), 0)).mean()
    assert quick.loss / 40 == pytest.approx(float(unweighted) + 3 * penalty, rel=1e-2)


def up_to_any_level(key, stock, levels):
    return (2 * jax.random.uniform(key) * levels - stock).clip(0)


def test_another_reference_process_draws_the_orders():
    task, plan = small_task(
        **{"reference.order": up_to_any_level, "train.horizon": 5 / 6, "train.num_intervals": 1}
    )
    paths = draw(task, plan.grid, 2000, jnp.zeros(2))
    shares = (paths.end + paths.shocks[:, 0] + np.array([40, 20]) * 5 / 6) / np.array([68, 42])
    np.testing.assert_allclose(shares[:, 0], shares[:, 1], atol=1e-4)
    np.testing.assert_allclose(np.quantile(shares, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.04)
    with pytest.raises(InputError, match=r"reference process cannot be used.*negative"):
        solve(PROBLEM, "neural", reference=lambda key, stock, levels: levels - stock)


def test_a_folder_tells_penalties_and_reference_processes_apart():
    def request(**parts):
        config = config_with()
        config.update_from_flattened_dict(
            {key.replace("_", "."): part for key, part in parts.items()}
        )
        return folders.request_for(PROBLEM, config)

    assert request(train_penalty=lambda e: e * e) == request(train_penalty=lambda e: e**2)
    assert request(train_penalty=lambda e: e**3) != request(train_penalty=lambda e: e**2)
    assert request(reference_order=up_to_any_level) != request()


@pytest.mark.slow
def test_solve_takes_another_penalty_or_reference_process():
    def value(**part):
        solved = solve(PROBLEM, "neural", config=config_with(), **part)["neural"]
        assert solved.cost < 1.03 * solve(PROBLEM, "mdp")["mdp"].cost
        return solved.details["value_at_zero"]

    usual = value()
    assert value(penalty=lambda excess: excess) != pytest.approx(usual, rel=1e-3)
    assert value(reference=up_to_any_level) != pytest.approx(usual, rel=1e-3)


def updates(method, count=2):
    optimizer = Schedules(
        Stages((0,), (1.0,)), Stages((0, 1), (0.5, 0.05)), 0, 9, method
    ).optimizer()
    params = jnp.array(3.0)
    state = optimizer.init(params)
    for _ in range(count):
        update, state = jax.jit(optimizer.update)(jnp.ones(()), state, params)
        params += update
        yield float(update), training.TrainState(0, params, state, None, None)


def test_rprop_follows_the_schedule_and_sm3_takes_scalars():
    own = optax.rprop(0.5)
    state = own.update(jnp.ones(()), own.init(jnp.ones(())))[1]
    assert list(updates("rprop"))[1][0] == pytest.approx(
        float(own.update(jnp.ones(()), state)[0]) / 10
    )
    own_parts.check(config_with(optimizer="sm3"), 2)
    assert next(updates("sm3"))[0] < 0


def test_a_schedule_free_optimiser_gives_its_evaluation_parameters():
    *_, (_, state) = updates(optax.contrib.schedule_free_sgd, 3)
    # Its points z are 2.5, 2.45 and 2.4, with equal weights, and it trains at 0.9 x + 0.1 z.
    assert training.learned(state) == pytest.approx(2.45, rel=1e-4)
    assert state.params == pytest.approx(2.445, rel=1e-4)


def test_steps_one_at_a_time_are_those_of_a_compiled_loop():
    solver, key = bsde.deep_bsde(DRIVEN, AROUND, num_intervals=2, batch_size=8), jax.random.key(0)
    state = solver.step(key, solver.step(key, solver.init(key))[0])[0]
    looped, _ = training.advance(*solver, solver.init(key), key, 2, devices.all_devices())
    np.testing.assert_allclose(state.starts, looped.starts, rtol=1e-5)
    np.testing.assert_allclose(state.params["rate"], looped.params["rate"], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.system
def test_the_example_is_within_2_percent_of_finite_differences():
    solver, state = mean_reverting.train(mean_reverting.CONTROL, jax.random.key(1))
    x = np.linspace(-3, 3, 241)
    exact, near = mean_reverting.finite_differences(x), np.abs(x - 0.2) <= 1.4
    np.testing.assert_allclose(solver.value(state, x[near, None]), exact[near], rtol=0.02)
    best = x[np.argmin(exact + 0.2 * x)]
    assert solver.jump(state, [-1.5]) - 1.5 == pytest.approx(best, abs=0.08)
    waiting, jumping = solver.no_action(state, [[0.0], [-1.5]])
    assert jumping < -0.5 < -0.1 < waiting


def test_every_function_on_the_methods_page_exists():
    links = re.findall(r"\[`([\w.]+)`\]\((\.\./[^)]+\.py)\)", (ROOT / "docs/method.md").read_text())
    assert len(links) > 30
    for name, path in links:
        tree = ast.parse((ROOT / "docs" / path).read_text())
        defined = {getattr(node, "name", None) for node in ast.walk(tree)}
        assert name.endswith(".py") or set(name.split(".")) <= defined, name
