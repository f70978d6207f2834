"""What an earlier release stored must still open. Never regenerate these samples."""

import json
import pathlib
import re
import shutil

import jax
import numpy as np
import pytest
from conftest import ROOT

from sjrp_jax import InputError, Problem, instance, load_policy
from sjrp_jax.bsde.training import TrainState
from sjrp_jax.cli.main import main
from sjrp_jax.config import POLICIES, default_config
from sjrp_jax.jobs import job
from sjrp_jax.policies.neural import recipes
from sjrp_jax.runs import folders, metrics, policy_files, storage
from sjrp_jax.runs.checkpoints import Checkpoints

SAMPLE = ROOT / "tests" / "data" / "format1"
PROBLEM = Problem(
    demand_rate=[12, 8],
    holding_cost=[3, 5],
    backlog_cost=[40, 25],
    fixed_cost=4,
    interest_rate=1.5,
    periods_per_year=12,
    pack_size=[3, 2],
    capacity=7,
)


def sample_config():
    config = default_config()
    config.update_from_flattened_dict(
        {
            "policies": "all",
            "relative_stderr": 0.01,
            "network.width": 4,
            "network.depth": 1,
            "train.num_steps": 200,
            "train.batch_size": 64,
        }
    )
    return config


@pytest.mark.parametrize("name", POLICIES)
def test_a_stored_policy_orders_what_it_did(name):
    expected = json.loads((SAMPLE.parent / "format1_orders.json").read_text())
    assert load_policy(SAMPLE, name).order(expected["stock"], 9).tolist() == expected[name]


@pytest.mark.parametrize("name", ["threshold", "rs", "qss"])
def test_a_stored_policy_of_format_2_orders_what_it_did(name):
    folder = SAMPLE.parent / "format2"
    expected = storage.read_document(folder / "orders.json")
    policy = policy_files.read_policy(folder / f"{name}.json")
    order = policy.order(expected["stock"], period=2, arriving=expected["arriving"])
    assert order.tolist() == expected[name]


@pytest.mark.parametrize("name", ["neural", "mlp", "mdp", "can_order", "periodic_ss"])
def test_the_other_policies_of_format_2_order_what_they_did(name):
    folder = SAMPLE.parent / "format2"
    expected = storage.read_document(folder / "more_orders.json")
    policy = policy_files.read_policy(folder / f"{name}.json")
    assert policy.order(expected["stock"], arriving=expected["arriving"]).tolist() == expected[name]
    if at := expected.get(f"{name}_at"):
        for method in ("value", "gradient", "urgency"):
            found = jax.jit(getattr(policy, method))(np.array(at["stock"]))
            np.testing.assert_allclose(found, at[method], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("name", ["minimum", "truck", "minimum_and_truck"])
def test_a_stored_threshold_rule_of_format_3_orders_what_it_did(name):
    folder = SAMPLE.parent / "format3"
    expected = storage.read_document(folder / "threshold_orders.json")
    assert storage.read_document(folder / f"{name}.json")["format"] == 3
    policy = policy_files.read_policy(folder / f"{name}.json")
    assert policy.order(expected["stock"], period=1).tolist() == expected[name]


def test_no_sample_holds_a_path_of_the_machine_that_made_it():
    files = [path for path in SAMPLE.parent.glob("format*/**/*") if path.is_file()]
    assert len(files) > 50
    assert [path for path in files if re.search(rb"/(tmp|home|Users)/", path.read_bytes())] == []


def test_a_stored_run_of_format_2_opens_and_is_known_for_its_own_request():
    folder = SAMPLE.parent / "format2_run"
    expected = storage.read_document(folder / "orders.json")
    for name in ("threshold", "rs"):
        order = load_policy(folder, name).order(expected["stock"], 9, period=1)
        assert order.tolist() == expected[name]
    problem = PROBLEM.replace(
        pack_size=1, capacity=None, demand_profile=[1, 2, 0.5], item_fixed_cost=[0, 1]
    )
    config = default_config()
    config.update(policies="threshold,rs", relative_stderr=0.01)
    folders.check_request(folder, folders.request_for(problem, config))


def test_a_stored_run_is_known_for_its_own_request():
    request = folders.request_for(PROBLEM, sample_config())
    folders.check_request(SAMPLE, request)
    with pytest.raises(InputError, match="seed"):
        folders.check_request(SAMPLE, request | {"seed": 1})
    assert tuple(folders.read_result(SAMPLE)["policies"]) == POLICIES
    assert [row["step"] for row in metrics.read_metrics(SAMPLE)] == [50, 100, 150, 200]


def test_a_stored_checkpoint_holds_the_stored_networks(tmp_path):
    shutil.copytree(SAMPLE / folders.CHECKPOINTS, tmp_path, dirs_exist_ok=True)
    trained = load_policy(SAMPLE, "neural").params
    blank = jax.tree.map(np.zeros_like, trained)
    plan = recipes.plan(recipes.resolve(sample_config(), PROBLEM.name, 1.0), PROBLEM.name)
    starts = np.zeros((64, 2), np.float32)
    fresh = TrainState(
        np.int32(0), blank, plan.schedules.optimizer().init(blank), starts, starts[0]
    )
    state = Checkpoints(tmp_path).restore(fresh)
    assert state.step == 200
    assert jax.tree.all(jax.tree.map(np.array_equal, state.params, trained))


def test_a_newer_format_is_refused(tmp_path):
    result = json.loads((SAMPLE / folders.RESULT).read_text())
    (tmp_path / folders.RESULT).write_text(json.dumps(result | {"format": 99}))
    with pytest.raises(InputError, match="99"):
        load_policy(tmp_path)


UNFINISHED = SAMPLE.parent / "format1_unfinished"
# The first release wrote UNFINISHED to this folder for this command, and got SIGTERM at step 2300.
COMMAND = ["solve", "d2-medium-c50-p50", "--policies", "neural", "--stderr", "0.01"]
FOLDER = pathlib.Path("runs/d2-medium-c50-p50-93f33d")


@pytest.mark.slow
@pytest.mark.system
def test_a_run_that_the_first_release_left_unfinished_resumes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(UNFINISHED, FOLDER)
    assert main(COMMAND) == 0
    assert "Resuming from step 2300" in capsys.readouterr().err
    rows = metrics.read_metrics(FOLDER)
    assert [row["step"] for row in rows] == list(range(50, 2501, 50))
    # What that release gave when it resumed the run itself.
    assert (rows[-1]["penalty"], rows[-1]["learning_rate"]) == pytest.approx((3000, 2e-4))
    assert rows[-1]["value_at_zero"] == pytest.approx(2493.6, rel=0.01)
    assert rows[-1]["loss"] == pytest.approx(-0.7555, rel=0.02)
    neural = folders.read_result(FOLDER)["policies"]["neural"]
    assert neural["cost"] == pytest.approx(2936.1, rel=0.01)
    request = storage.read_document(FOLDER / folders.CONFIG)["request"]
    assert request == storage.read_document(UNFINISHED / folders.CONFIG)["request"]


@pytest.mark.slow
@pytest.mark.system
def test_a_run_that_the_second_release_left_unfinished_resumes(tmp_path, capsys):
    shutil.copytree(SAMPLE.parent / "format2_unfinished", tmp_path, dirs_exist_ok=True)
    problem = PROBLEM.replace(
        pack_size=1, capacity=None, lost_sale_cost=[6, np.nan], lead_time=[2, 0]
    )
    config = sample_config()
    config.policies, config.train.checkpoint_every = "neural,mdp", 100
    _, solution = job.run_job(problem, config, tmp_path)
    assert "Resuming from step 100" in capsys.readouterr().err
    # What that release gave with no break.
    last = metrics.read_metrics(tmp_path)[-1]
    assert (last["step"], last["value_at_zero"]) == pytest.approx((200, 20.666), rel=0.01)
    for name, unbroken in folders.read_result(SAMPLE.parent / "format2")["policies"].items():
        assert solution[name].cost == pytest.approx(unbroken["cost"], rel=0.01)


def test_a_command_keeps_its_folder_and_its_settings():
    problem, config = instance("d2-medium-c50-p50"), default_config()
    config.update(policies="neural", relative_stderr=0.01)
    request = folders.request_for(problem, config)
    assert folders.default_folder(problem.name, request) == FOLDER
    folders.check_request(UNFINISHED, request)
    settings = recipes.resolve(job.stored_settings(UNFINISHED, config), problem.name)
    train, network = settings.train, settings.network
    assert (train.num_steps, train.batch_size, train.num_intervals) == (2500, 512, 6)
    assert (network.kind, network.width, network.depth) == ("pooled", 32, 2)


def test_stored_settings_count_only_beside_a_checkpoint(tmp_path):
    config = default_config()
    with job.open_run("", config.to_dict(), tmp_path, False) as (_, monitor):
        settled = recipes.resolve(config, "", 1.0)
        settled.train.batch_size = 77
        monitor.settled(settled)
    assert job.stored_settings(tmp_path, config).train.batch_size is None
    (tmp_path / folders.CHECKPOINTS / "50").mkdir(parents=True)
    assert job.stored_settings(tmp_path, config).to_dict() == settled.to_dict()
    assert config.train.batch_size is None
