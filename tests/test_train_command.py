"""`python -m experiments.train` as a cluster user meets it."""

import collections
import json
import os
import pathlib
import signal
import subprocess
import sys
import time
import types

import jax
import numpy as np
import pytest
from conftest import ROOT

from experiments.configs import base, d2, d12, d50
from sjrp_jax import InputError, load_policy
from sjrp_jax.bsde import training
from sjrp_jax.errors import TrainingDiverged
from sjrp_jax.jobs import job, process
from sjrp_jax.jobs.progress import FolderMonitor
from sjrp_jax.runs import folders, metrics

TRAIN = ["-m", "experiments.train"]
QUICK = [
    "--config=experiments/configs/d2.py:fixed_cost=5",
    "--config.policies=neural",
    "--config.relative_stderr=0.01",
    "--config.train.num_steps=1000",
    "--config.train.batch_size=256",
    "--config.train.checkpoint_every=100",
]


def outcome(folder):
    neural = folders.read_result(folder)["policies"]["neural"]
    weights = jax.tree.leaves(load_policy(folder, "neural").params)
    return (
        neural | {"seconds": 0},
        [leaf.tolist() for leaf in weights],
        metrics.read_metrics(folder),
    )


@pytest.fixture(scope="module")
def unbroken(python, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return folder, python(*TRAIN, *QUICK, f"--workdir={folder}")


def test_a_run_leaves_what_the_docs_promise(unbroken):
    folder, done = unbroken
    neural = folders.read_result(folder)["policies"]["neural"]
    assert set(neural["candidates"]) == {"minimize", "stationary", "reference", "refined"}
    assert neural["cost"] == neural["candidates"][neural["levels_from"]]["cost"]
    assert neural["cost"] == pytest.approx(sum(neural["breakdown"].values()))
    assert neural["cost"] == pytest.approx(neural["control"]["cost"], rel=0.05)
    assert "control (no network)" in done.stdout
    assert "step 1000/1000" in done.stderr
    assert all(line.startswith("[") for line in done.stderr.splitlines())
    rows = metrics.read_metrics(folder)
    assert [row["step"] for row in rows] == list(range(50, 1001, 50))
    assert {"loss", "value_at_zero", "violation_rate", "penalty", "learning_rate"} < set(rows[0])
    assert list((folder / "tensorboard").glob("events.*"))
    assert (folder / "training.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads((folder / "config.json").read_text())["resolved"]["train"]["horizon"] > 0


@pytest.mark.slow
@pytest.mark.system
def test_killed_and_resumed_equals_unbroken(unbroken, python, tmp_path):
    command = [sys.executable, *TRAIN, *QUICK, f"--workdir={os.path.relpath(tmp_path, ROOT)}"]

    def interrupt(number, after_step):
        child = subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True)
        while len(metrics.read_metrics(tmp_path)) < after_step / 50:
            assert child.poll() is None, child.stderr.read()
            time.sleep(0.01)
        child.send_signal(number)
        return child.communicate()[1], child.returncode

    assert interrupt(signal.SIGKILL, 150)[1] == -signal.SIGKILL
    log, code = interrupt(signal.SIGTERM, 450)
    assert code == 128 + signal.SIGTERM
    assert "Resuming from step" in log
    stopped_at = metrics.read_metrics(tmp_path)[-1]["step"]
    assert f"Stopped at step {stopped_at} and saved" in log
    assert f"Resuming from step {stopped_at}" in python(*command[1:]).stderr
    assert outcome(tmp_path) == outcome(unbroken[0])


def test_another_configs_workdir_is_refused(unbroken, python):
    folder, _ = unbroken
    before = (folder / "result.json").read_bytes()
    changes = "--config.seed=1", "--config.problem.holding_cost=3"
    done = python(*TRAIN, *QUICK, *changes, f"--workdir={folder}", check=False)
    assert done.returncode == 2
    assert "seed (0 there, 1 now)" in done.stderr
    assert "problem.holding_cost" in done.stderr
    assert (folder / "result.json").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--config=experiments/configs/d2.py:colour=red"], "colour"),
        (["--config=experiments/configs/d2.py", "--config.train.steps=5"], "steps"),
        (["--config=experiments/configs/d2.py", "--config.seed=x"], "seed"),
        (["--config=experiments/configs/d3.py"], "d3.py"),
        (["--config=experiments/configs/d1.py:fixed_cost=-1"], "fixed_cost"),
        ([], "--config"),
        (["--config=experiments/configs/d2.py", "--workdir=gs://bucket/run"], "Mount the bucket"),
    ],
)
def test_bad_flags_get_one_line(python, arguments, named):
    done = python(*TRAIN, *arguments, check=False)
    assert done.returncode == 2
    assert named in done.stderr
    assert len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"problem.fixed_cost": -5.0}, "fixed_cost"),
        ({"train.horizon": 50.0}, "λΔt"),
        ({"reference.order_rate": 900.0, "train.horizon": 0.1}, "λΔt"),
        ({"problem.covariance": ((1, 2), (2, 1))}, "positive semi-definite"),
        ({"problem.demand_cv": 0.05}, "variance below the mean"),
        ({"train.batch_size": 0}, "train.batch_size"),
        ({"network.kind": "big"}, "network.kind"),
    ],
)
def test_bad_values_are_named_before_any_compiling(settings, named, tmp_path, monkeypatch):
    monkeypatch.setattr("sjrp_jax.solve.build_model", None)
    config = d2.get_config()
    config.update_from_flattened_dict(settings)
    with pytest.raises(InputError, match=named):
        job.run_job(base.build_problem(config), config, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_signal_saves_at_once_and_gives_the_handlers_back(tmp_path):
    State = collections.namedtuple("State", "step weights")
    plan = types.SimpleNamespace(num_steps=100, checkpoint_every=100)
    logged = training.Metrics(*[1.0] * len(training.Metrics._fields))
    fresh, before = State(np.int32(0), np.zeros(3)), signal.getsignal(signal.SIGTERM)
    with FolderMonitor(tmp_path) as monitor:
        monitor.restore(plan, fresh)
        monitor.record(plan, State(np.int32(10), np.ones(3)), logged)
        signal.raise_signal(signal.SIGTERM)
        with pytest.raises(process.Stopped, match="step 20"):
            monitor.record(plan, State(np.int32(20), np.full(3, 2.0)), logged)
    assert signal.getsignal(signal.SIGTERM) is before
    with FolderMonitor(tmp_path) as monitor:
        state = monitor.restore(plan, fresh)
    assert (state.step, state.weights.tolist()) == (20, [2, 2, 2])


def test_config_arguments_choose_the_instance():
    names = [base.build_problem(module.get_config()).name for module in (d2, d12, d50)]
    assert names == ["d2-medium-c50-p50", "d12-medium-c100-p50", "d50-medium-c150"]
    config = d50.get_config("variability=high,fixed_cost=250,recipe=paper")
    assert (base.build_problem(config).name, config.recipe) == ("d50-high-c250", "paper")


@pytest.mark.slow
@pytest.mark.system
def test_a_diverging_run_keeps_its_last_good_checkpoint(tmp_path):
    from test_bsde import small_task

    from sjrp_jax.model.demand import new_key

    task, plan = small_task(**{"train.num_steps": 300})

    class Sabotaged(FolderMonitor):
        def restore(self, plan, fresh):
            state = super().restore(plan, fresh)
            self._checkpoints.save(7, state._replace(step=np.int32(7)))
            return state._replace(step=np.int32(7), starts=np.nan * state.starts)

    with Sabotaged(tmp_path) as monitor, pytest.raises(TrainingDiverged, match="learning_rate"):
        training.train(task, plan, new_key(0), monitor)
    with FolderMonitor(tmp_path) as monitor:
        params = training.train(task, plan, new_key(0), monitor)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(params))
    assert metrics.read_metrics(tmp_path)[0]["step"] == 50


@pytest.mark.slow
def test_one_item_matches_the_closed_form(python, tmp_path):
    python(*TRAIN, "--config=experiments/configs/d1.py", f"--workdir={tmp_path}")
    result = folders.read_result(tmp_path)
    assert result["value_error"] < 0.01
    assert list(result["order_up_to"].values()) == pytest.approx([1.9894] * 2, rel=0.05)
    assert (tmp_path / "figure4.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1.0, 1.3])
def test_twelve_items_beat_the_published_cost(python, tmp_path, scale):
    flags = "--config.policies=neural", f"--config.reference.level_scale={scale}"
    python(*TRAIN, "--config=experiments/configs/d12.py", *flags, f"--workdir={tmp_path}")
    candidates = folders.read_result(tmp_path)["policies"]["neural"]["candidates"]
    assert min(candidates[name]["cost"] for name in ("minimize", "stationary")) < 16_637.16


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_solves_outside_the_checkout(python, tmp_path, source):
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        python("-m", "build", "--outdir", tmp_path)
        (target,) = tmp_path.glob("*.whl")
    python("-m", "venv", tmp_path / "venv")
    scripts = pathlib.Path(tmp_path, "venv", "bin")
    subprocess.run([scripts / "pip", "install", "-q", "--no-compile", target], check=True)
    command = [
        scripts / "sjrp",
        "solve",
        "d2-medium-c50-p50",
        "--policies",
        "neural",
        "--out",
        "run",
    ]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert folders.read_result(tmp_path / "run")["policies"]["neural"]["cost"] < 1.01 * 2934.83
    assert not list(tmp_path.glob("venv/lib/*/site-packages/experiments"))
