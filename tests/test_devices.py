"""Several devices and processes on a CPU, and export for accelerators. None of it runs on one."""

import json
import os
import shlex
import shutil
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conftest import ROOT
from test_bsde import printed, small_task
from test_train_command import QUICK, TRAIN

from sjrp_jax import devices, instance
from sjrp_jax.bsde import training
from sjrp_jax.model import philox
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies.neural import approximation, tasks
from sjrp_jax.policies.threshold import ThresholdPolicy
from sjrp_jax.runs import folders, metrics
from sjrp_jax.simulation import rollouts


@pytest.mark.parametrize("seed", [0, 7, 2**31 - 1])
def test_the_keys_for_several_devices_give_the_bits_of_jaxs_own(seed):
    def draws(impl):
        keys = jax.random.split(jax.random.fold_in(jax.random.key(seed, impl=impl), 2**31 + 5), 3)
        return jax.vmap(lambda key: jax.random.bits(key, (50, 40)))(keys)

    np.testing.assert_array_equal(draws(philox.PORTABLE), draws("philox2x32"))


@pytest.mark.slow
@pytest.mark.system
def test_four_devices_write_a_checkpoint_that_one_continues_alike(python, tmp_path):
    four, one = (
        json.loads(python("tests/device_probe.py", tmp_path, env={"JAX_NUM_CPU_DEVICES": n}).stdout)
        for n in ("4", "1")
    )
    assert (four["devices"], one["devices"], four["step"], one["step"]) == (4, 1, 5, 5)
    for name in ("loss", "rollouts", "cycles"):
        np.testing.assert_allclose(four[name], one[name], rtol=1e-5)
    difference = np.subtract(four["gradient"], one["gradient"])
    assert np.linalg.norm(difference) < 1e-4 * np.linalg.norm(one["gradient"])


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_the_step_and_the_rollout_export(platform):
    task, plan = small_task()
    mesh, key = devices.all_devices(), new_key(0)
    state = jax.eval_shape(lambda: training.init(task, plan, key, task.reference.levels))
    step = jax.jit(lambda state: training.advance(task, plan, state, key, 10, mesh))
    model = build_model(instance("d2-medium-c50-p50"))
    policy = ThresholdPolicy(order_up_to=jnp.ones(2), cost=model.costs.grid, threshold=2.6)
    rollout = jax.jit(
        lambda w: rollouts.run_rollout(model.dynamics, policy, jnp.zeros(2), key, w, 64, mesh)
    )
    for function, argument in ((step, state), (rollout, jnp.ones(100))):
        exported = jax.export.export(function, platforms=[platform])(argument)
        assert exported.platforms == (platform,)
        assert "stablehlo.while" in exported.mlir_module()


@pytest.mark.slow
@pytest.mark.system
def test_a_whole_run_on_four_devices_agrees_with_one(python, tmp_path):
    for count in "14":
        flags = "--config.policies=all", f"--workdir={tmp_path / count}"
        python(*TRAIN, *QUICK, *flags, env={"JAX_NUM_CPU_DEVICES": count})
    one, four = (folders.read_result(tmp_path / count)["policies"] for count in "14")
    for name in one:
        rounding = 5e-3 if name == "neural" else 1e-4  # Training amplifies it.
        assert four[name]["cost"] == pytest.approx(one[name]["cost"], rel=rounding)


@pytest.mark.slow
def test_the_papers_full_fifty_item_step_compiles():
    problem = instance("d50-medium-c150")
    config, plan = printed(problem.name)
    benchmark = tasks.Benchmark(problem.demand_rate / 2, 1.0, np.zeros(50), 0.0)
    task = tasks.build_task(config, approximation.by_moments(build_model(problem)), benchmark)
    key = new_key(0)
    state = jax.eval_shape(lambda: training.init(task, plan, key, task.reference.levels))
    compiled = training.advance.lower(task, plan, state, key, 25, devices.all_devices()).compile()
    memory = compiled.memory_analysis()
    needed = memory.temp_size_in_bytes + memory.argument_size_in_bytes
    print(f"{needed / 1e9:.2f} GB")
    assert 5000 * 100 * 50 * 4 < needed < 2e9


def in_own_network(script):
    """Runs a shell script in a new network namespace that has nothing but loopback."""
    command = ["unshare", "--net", "--map-root-user", "sh", "-ec", f"ip link set lo up\n{script}"]
    env = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    return subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=900)


@pytest.mark.slow
@pytest.mark.system
def test_two_processes_agree_with_one(python, tmp_path):
    if not (shutil.which("unshare") and shutil.which("ip")):
        pytest.skip("making a network namespace needs unshare and ip")
    probe = in_own_network("ip -brief link")
    if probe.returncode or [line.split()[0] for line in probe.stdout.splitlines()] != ["lo"]:
        pytest.skip(f"no network namespace with loopback alone: {probe.stderr or probe.stdout}")
    short = [*QUICK, "--config.train.log_every=5"]
    hosts = "--coordinator=127.0.0.1:7654", "--num_processes=2"
    command = shlex.join([sys.executable, *TRAIN, *short, *hosts, f"--workdir={tmp_path / 'two'}"])
    done = in_own_network(f"{command} --process_id=1 &\n{command} --process_id=0\nwait $!")
    assert done.returncode == 0, done.stderr
    python(*TRAIN, *short, f"--workdir={tmp_path / 'one'}")
    one, two = (metrics.read_metrics(tmp_path / name) for name in ("one", "two"))
    assert two[0] == pytest.approx(one[0], rel=1e-3)  # Later, rounding differences have grown.
    one, two = (folders.read_result(tmp_path / n)["policies"]["neural"] for n in ("one", "two"))
    assert two["control"]["cost"] == pytest.approx(one["control"]["cost"], rel=1e-5)
    assert two["cost"] == pytest.approx(one["cost"], rel=5e-3)


@pytest.mark.slow
@pytest.mark.system
def test_nothing_needs_the_cpu_backend(python, tmp_path):
    def sjrp(*arguments):
        return python("tests/without_cpu.py", "sjrp_jax", *arguments).stdout

    short = "--config.policies=all", "--config.train.num_steps=100", f"--workdir={tmp_path}"
    python("tests/without_cpu.py", TRAIN[1], *QUICK, *short)
    assert (tmp_path / folders.REPORT).exists()
    stock = tmp_path / "stock.csv"
    items = folders.read_result(tmp_path)["problem"]["items"]
    stock.write_text("item,on_hand\n" + "".join(f"{item},-9\n" for item in items))
    for name in ("threshold", "neural", "mdp", "can_order"):
        assert "Order now" in sjrp("order", tmp_path, "--stock", stock, "--policy", name)
    files = "examples/items.csv", "--history=examples/sales.csv", "--fixed-cost=100"
    assert "threshold" in sjrp("backtest", *files)
    sjrp("plan", *files, "--stock=examples/stock.csv", f"--out={tmp_path / 'plan'}")
    assert (tmp_path / "plan" / "order.csv").exists()
