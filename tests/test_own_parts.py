"""A network, an optimiser and a problem of the user's."""

import functools
import shutil

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from conftest import ROOT
from flax import nnx
from ml_collections import ConfigDict
from test_bsde import COVARIANCE, curvature_by_jacobian, small_task

from experiments import problems, sweep
from experiments.configs import base, d2, own
from sjrp_jax import InputError, Problem, load_policy, own_parts
from sjrp_jax.bsde.schedules import Schedules, Stages
from sjrp_jax.config import default_config
from sjrp_jax.jobs import job
from sjrp_jax.jobs.progress import FolderMonitor
from sjrp_jax.runs import folders, metrics, policy_files, storage
from sjrp_jax.solve import solve

PROBLEM = Problem(demand_rate=[40, 20], holding_cost=2, backlog_cost=50, fixed_cost=5)
SAMPLE = ROOT / "tests" / "data" / "format3"


class Net(nn.Module):
    sizes: list  # A list makes a module unhashable, which must not matter.
    activation: object = nn.tanh

    @nn.compact
    def __call__(self, inputs):
        for size in self.sizes[:-1]:
            inputs = self.activation(nn.Dense(size)(inputs))
        return nn.Dense(self.sizes[-1])(inputs)


def network(outputs):
    return Net([8, outputs])


def config_with(module=None, optimizer=None):
    config = default_config()
    config.update(policies="neural", relative_stderr=0.01)
    config.network.module, config.train.optimizer = module, optimizer
    config.train.num_steps = 400
    return config


@pytest.mark.parametrize("covariance", [None, COVARIANCE])
def test_an_own_network_has_the_curvature_of_algorithm_3_at_full_precision(covariance):
    task, _ = small_task(covariance=covariance, **{"network.module": network})
    critic, params = task.critic, jax.jit(task.critic.init)(jax.random.key(1))
    arguments = params, task.diffusion, 30 * jax.random.normal(jax.random.key(2), (16, 2))
    expected = curvature_by_jacobian(critic, *arguments)
    np.testing.assert_allclose(jax.jit(critic.curvature)(*arguments), expected, atol=1e-3)
    lines = jax.jit(critic.no_action).lower(*arguments).as_text().splitlines()
    assert {"HIGHEST" in line for line in lines if "dot_general" in line} == {True}


@pytest.mark.parametrize(
    ("method", "steps"),
    [
        ("sgd", [-0.5, -0.25]),
        ("adam", [-0.5, -0.25]),
        (lambda rate: optax.scale(-rate / 2), [-0.25, -0.125]),
        (functools.partial(optax.adamw, weight_decay=1.0), [-2, -1]),
    ],
)
def test_an_optimiser_follows_the_schedule_and_sees_the_parameters(method, steps):
    optimizer = Schedules(Stages((0,), (1.0,)), Stages((0, 1), (0.5, 0.25)), 0, 9, method)
    optimizer, params = optimizer.optimizer(), jnp.array(3.0)
    state = optimizer.init(params)
    for step in steps:
        update, state = jax.jit(optimizer.update)(jnp.ones(()), state, params)
        assert update == pytest.approx(step, rel=1e-4)


@pytest.mark.parametrize(
    ("parts", "named"),
    [
        ({"network": network(1)}, "one module"),
        ({"network": lambda outputs: nn.Dense(3)}, r"1 outputs it maps \(5, 2\) to \(5, 3\)"),
        ({"network": lambda: nn.Dense(1)}, "positional argument"),
        ({"network": lambda n: nnx.Linear(2, n, rngs=nnx.Rngs(0))}, "to_linen"),
        ({"network": lambda n: nn.Sequential([nn.BatchNorm(False), nn.Dense(n)])}, "batch_stats"),
        ({"optimizer": "adamv"}, "The nearest: .*adamw"),
        ({"optimizer": "lbfgs"}, "only gradients and parameters"),
        ({"optimizer": optax.adam(0.1)}, "function from a learning rate"),
        ({"optimizer": "sgd", "policies": "rs"}, "need the policy"),
    ],
)
def test_a_part_that_cannot_be_used_is_named_before_any_work(parts, named, monkeypatch):
    monkeypatch.setattr("sjrp_jax.solve.build_model", None)
    with pytest.raises(InputError, match=named):
        solve(PROBLEM, **{"policies": "neural"} | parts)


def test_a_fingerprint_follows_what_the_code_computes():
    def of(module=None, optimizer=None):
        return tuple(own_parts.fingerprints(config_with(module, optimizer), 2).values())

    assert of(network) == of(lambda outputs: Net([8, outputs], jnp.tanh))
    assert of(network) != of(lambda outputs: Net([8, outputs], nn.elu))
    assert of(None, optax.adamw) != of(None, functools.partial(optax.adamw, weight_decay=2e-4))


def test_a_stored_policy_needs_its_own_network_again():
    expected = storage.read_document(SAMPLE / "orders.json")
    policy = policy_files.read_policy(SAMPLE / "neural.json", network)
    assert policy.order(expected["stock"]).tolist() == expected["neural"]
    np.testing.assert_allclose(policy.value(expected["stock"]), expected["value"], rtol=1e-5)
    with pytest.raises(InputError, match=r"network of your own, Net .*network=\.\.\."):
        policy_files.read_policy(SAMPLE / "neural.json")
    with pytest.raises(InputError, match="computes something else"):
        policy_files.read_policy(SAMPLE / "neural.json", lambda n: Net([8, n], nn.relu))


def test_value_and_gradient_take_any_batch_and_agree_for_the_pooled_network():
    policy = load_policy(SAMPLE.parent / "format1", "neural")
    stock = np.arange(24.0).reshape(3, 4, 2) / 4
    assert policy.value(stock).shape == (3, 4)
    slopes = jax.jit(jax.grad(lambda stock: policy.value(stock).sum()))(stock)
    np.testing.assert_allclose(policy.gradient(stock), slopes, rtol=1e-4, atol=1e-5)
    with pytest.raises(InputError, match="each of the 2 items"):
        policy.value([1, 2, 3])


@pytest.mark.slow
@pytest.mark.system
def test_a_run_with_own_parts_resumes_exactly_and_reloads(tmp_path, monkeypatch, capsys):
    def run(name, module=network, optimizer=optax.adamw):
        return job.run_job(PROBLEM, config_with(module, optimizer), tmp_path / name)[1]["neural"]

    def cut_short(self, plan, state, logged, record=FolderMonitor.record):
        record(self, plan, state, logged)
        if state.step == 300:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(FolderMonitor, "record", cut_short)
        with pytest.raises(KeyboardInterrupt):
            run("cut")
    with pytest.raises(InputError, match=r"different config: network\.module"):
        run("cut", module=lambda outputs: Net([8, outputs], nn.elu))
    with pytest.raises(InputError, match=r"different config: train\.optimizer"):
        run("cut", optimizer=optax.lion)
    resumed, unbroken = run("cut"), run("whole")
    assert "Resuming from step 250" in capsys.readouterr().err
    assert metrics.read_metrics(tmp_path / "cut") == metrics.read_metrics(tmp_path / "whole")
    assert resumed.cost == unbroken.cost < 1.03 * solve(PROBLEM, "mdp")["mdp"].cost
    loaded, stock = load_policy(tmp_path / "cut", "neural", network=network), [[0, 0], [9, 9]]
    np.testing.assert_allclose(loaded.value(stock), unbroken.policy.value(stock), rtol=1e-6)
    np.testing.assert_array_equal(loaded.order(stock), unbroken.policy.order(stock))


UNFINISHED = SAMPLE.parent / "format3_unfinished"  # SAMPLE holds the unbroken run's result.


def stored_config():
    config = config_with(network, optax.adamw)
    config.train.checkpoint_every = 300
    return config


def test_own_parts_keep_the_fingerprints_of_a_stored_run():
    folders.check_request(UNFINISHED, folders.request_for(PROBLEM, stored_config()))


@pytest.mark.slow
@pytest.mark.system
def test_a_stored_run_with_own_parts_resumes(tmp_path, capsys):
    shutil.copytree(UNFINISHED, tmp_path, dirs_exist_ok=True)
    _, solution = job.run_job(PROBLEM, stored_config(), tmp_path)
    assert "Resuming from step 300" in capsys.readouterr().err
    last = metrics.read_metrics(tmp_path)[-1]
    assert (last["step"], last["value_at_zero"]) == pytest.approx((400, 702.89), rel=2e-3)
    unbroken = folders.read_result(SAMPLE)["policies"]["neural"]
    assert solution["neural"].cost == pytest.approx(unbroken["cost"], rel=0.01)


def built(config, **changes):
    changes = [(f"problem.{key}", text) for key, text in changes.items()]
    return base.build_problem(problems.configured(config, changes))


def test_a_config_holds_any_fields_and_flags_change_them():
    problem = built(
        own.get_config(),
        demand_rate="[1,2,3,4]",
        holding_cost="2.5",
        fixed_cost="7.5",
        max_stock="[9,inf,9,9]",
        demand_cv="[nan,1,1,1]",
        items="['a','b','c','d']",
        name="7",
    )
    assert (problem.items, problem.fixed_cost, problem.name) == (tuple("abcd"), 7.5, "7")
    assert problem.max_stock.tolist() == [9, np.inf, 9, 9]
    assert np.isnan(problem.demand_cv).tolist() == [True, False, False, False]
    assert built(d2.get_config(), backlog_cost="[5,6]").backlog_cost.tolist() == [5, 6]
    assert built(d2.get_config(), min_quantity="4").features == ("min_quantity",)


@pytest.mark.parametrize("as_fields", [False, True])
def test_a_bare_config_may_hold_arrays_a_function_or_a_whole_problem(as_fields):
    fields = {"history": np.arange(12).reshape(4, 3), "inventory_cost": jnp.square}
    fields |= {"holding_cost": 1, "backlog_cost": 9, "fixed_cost": 5, "items": list("abc")}
    config = ConfigDict({"problem": fields if as_fields else Problem(**fields), "seed": 3})
    expected = folders.describe(Problem(**fields, lead_time=2))
    assert folders.describe(built(config, lead_time="2")) == expected
    assert problems.configured(config, [("train.num_steps", "7")]).seed == 3


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"leadtime": "1"}, "no field 'leadtime'. The nearest: lead_time"),
        ({"fixed_cost": "None"}, "lacks fixed_cost"),
        ({"fixed_cost": "[1,2]"}, "give one number"),
        ({"capacity": "big"}, "problem.capacity is 'big'"),
        ({"holding_cost": "[1,2]"}, "2 values for 3 items"),
        ({"items": "3"}, "a list of names"),
    ],
)
def test_a_bad_field_is_named(changes, named):
    with pytest.raises(InputError, match=named):
        built(own.get_config(), **changes)


def test_a_config_without_a_usable_problem_points_to_the_example():
    for config, changes in ((default_config(), {}), (d2.get_config(), {"num_items": "3"})):
        with pytest.raises(InputError, match=r"configs/own\.py"):
            built(config, **changes)


def test_a_sweep_takes_a_config_file(tmp_path):
    settings = ["problem.lead_time=0", "problem.lead_time=2"]
    _, run = sweep.plan_runs([own.__file__], ["1"], settings, tmp_path, None)
    assert run.folder.name == "own_seed=1_problem.lead_time=2"
    assert base.build_problem(run.config()).lead_time.tolist() == [2, 2, 2]


def test_the_command_solves_a_problem_from_a_config(python, tmp_path):
    flags = "--config.policies=rs", "--config.problem.holding_cost=[1,2,3.5]"
    flags += "--config.relative_stderr=0.01", "--config.problem.unit_cost", "2"
    python("-m", "experiments.train", f"--config={own.__file__}", *flags, f"--workdir={tmp_path}")
    problem = folders.read_result(tmp_path)["problem"]
    assert (problem["holding_cost"], problem["unit_cost"]) == ([1, 2, 3.5], [2, 2, 2])
