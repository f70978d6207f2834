"""What an earlier release stored must still open. Never regenerate these samples."""

import json
import shutil

import jax
import numpy as np
import pytest
from conftest import ROOT

from sjrp_jax import InputError, Problem, load_policy
from sjrp_jax.bsde import recipes
from sjrp_jax.bsde.training import TrainState
from sjrp_jax.config import POLICIES, default_config
from sjrp_jax.runs import folders, metrics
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
