"""Disks, schedulers and settings that a cluster has and a laptop lacks, each by a stand-in."""

import collections
import errno
import json
import os
import threading
import time

import jax
import numpy as np
import pytest
import threadpoolctl
from test_run_folders import cache_settings  # noqa: F401

import sjrp_jax
from experiments import train
from sjrp_jax import InputError, threads
from sjrp_jax.config import default_config
from sjrp_jax.jobs import cache
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies import mdp
from sjrp_jax.runs import folders, locks
from sjrp_jax.runs.checkpoints import Checkpoints
from sjrp_jax.solve import solve

State = collections.namedtuple("State", "step key")


def test_checkpoints_rename_no_folder_and_skip_one_that_was_cut_short(tmp_path, monkeypatch):
    def files_only(rename):
        def guarded(source, *arguments, **options):
            if os.path.isdir(source):
                raise OSError(errno.ENOTSUP, "a flat bucket renames no folder")
            return rename(source, *arguments, **options)

        return guarded

    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, files_only(getattr(os, name)))
    checkpoints, fresh = Checkpoints(tmp_path), State(np.int32(0), jax.random.key(0))
    for step in (1, 2, 3):
        checkpoints.save(step, State(np.int32(step), jax.random.key(step)))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["2", "3"]
    for mark in tmp_path.rglob("commit_success.txt"):  # Orbax 0.12.0 wrote none.
        mark.unlink()
    metadata = tmp_path / "3" / "_CHECKPOINT_METADATA"
    metadata.write_text(
        json.dumps(json.loads(metadata.read_text()) | {"commit_timestamp_nsecs": None})
    )
    checkpoints = Checkpoints(tmp_path)
    assert checkpoints.restore(fresh) == (2, jax.random.key(2))
    checkpoints.save(3, State(np.int32(3), fresh.key))
    assert Checkpoints(tmp_path).restore(fresh).step == 3


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK], ids=errno.errorcode.get)
def no_flock(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.6)


@pytest.mark.usefixtures("no_flock")
def test_without_flock_a_live_run_keeps_its_folder_and_a_killed_one_does_not(tmp_path):
    marker = tmp_path / ".lock.lease"
    with folders.claim(tmp_path, {}):
        left = marker.read_text()
        with pytest.raises(InputError, match="Another run"), folders.claim(tmp_path, {}):
            pass
    marker.write_text(left)  # Its process lives, so only the missing renewals can free it.
    (tmp_path / ".lock").write_text("1\nanother-node\n")  # A plain marker, from an earlier release.
    with folders.claim(tmp_path, {}):
        assert marker.read_text() != left


@pytest.fixture
def cache_in_use(cache_settings, tmp_path, monkeypatch):  # noqa: F811
    def use():
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
        jax.config.update("jax_compilation_cache_dir", None)
        cache.use()
        return jax.config.values["jax_compilation_cache_dir"] is not None

    return use


def test_several_hosts_keep_no_cache_unless_one_is_named(cache_in_use, monkeypatch):
    assert cache_in_use()
    monkeypatch.setattr(jax.distributed, "is_initialized", lambda: True)
    assert not cache_in_use()


@pytest.mark.usefixtures("no_flock")
def test_a_disk_without_flock_gets_no_cache(cache_in_use):
    assert not cache_in_use()


@pytest.mark.parametrize(
    ("environment", "chosen"),
    [
        ({"SLURM_LOCALID": "3", "CUDA_VISIBLE_DEVICES": "0"}, [0]),
        ({"SLURM_LOCALID": "3", "CUDA_VISIBLE_DEVICES": "3"}, [0]),
        ({"SLURM_LOCALID": "1", "ROCR_VISIBLE_DEVICES": "1"}, [0]),
        ({"SLURM_LOCALID": "3", "CUDA_VISIBLE_DEVICES": "0,1,2,3"}, None),
        ({"SLURM_LOCALID": "3", "CUDA_VISIBLE_DEVICES": "0", "JAX_LOCAL_DEVICE_IDS": "2"}, None),
        ({"SLURM_LOCALID": "3"}, None),
        ({"CUDA_VISIBLE_DEVICES": "2"}, None),
    ],
)
def test_a_task_that_sees_one_gpu_takes_that_one(environment, chosen):
    assert train.own_gpu(environment) == chosen


def test_blas_has_one_thread_inside_a_call_and_the_callers_number_after(monkeypatch):
    def counts():
        pools = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    class Seen(Exception):
        pass

    def look(*_, **__):
        raise Seen(counts())

    monkeypatch.setattr("sjrp_jax.policies.mdp.solver.build_grid", look)
    problem = sjrp_jax.instance("d2-low-c50-p50")
    with threadpoolctl.threadpool_limits(2, user_api="blas"):
        if counts() != {2}:
            pytest.skip("this BLAS has no threads to limit")
        for call in (lambda: solve(problem, "mdp"), lambda: mdp.solve(build_model(problem))):
            with pytest.raises(Seen, match=r"\{1\}"):
                call()
            assert counts() == {2}


X64 = """
import sys, jax
from sjrp_jax import Problem, load_policy
from sjrp_jax.config import default_config
from sjrp_jax.jobs.job import run_job

assert jax.config.jax_enable_x64
config = default_config()
config.update_from_flattened_dict(
    {"policies": "neural,mdp", "relative_stderr": 0.005, "train.num_steps": 300}
    | {"network.kind": sys.argv[2]}
)
problem = Problem(demand_rate=[40, 20], holding_cost=2, backlog_cost=50, fixed_cost=5)
_, solution = run_job(problem.replace(**eval(sys.argv[3])), config, sys.argv[1])
assert solution["neural"].cost < 1.05 * solution["mdp"].cost
assert load_policy(sys.argv[1], "neural").value([0, 0]).dtype == "float64"
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        pytest.param("pooled", {}, marks=pytest.mark.system),
        ("mlp", {"capacity": 16}),
        ("pooled", {"lost_sale_cost": 4, "lead_time": 1}),
    ],
)
def test_neural_trains_in_float64(python, tmp_path, kind, changes):
    python("-c", X64, tmp_path, kind, changes, env={"JAX_ENABLE_X64": "1"})


def test_background_work_keeps_the_callers_precision_and_ends_when_abandoned():
    began, ended = threading.Event(), threading.Event()

    def endless():
        began.set()
        try:
            while True:
                threads.stop_if_abandoned()
                time.sleep(0.001)
        finally:
            ended.set()

    with jax.enable_x64(True), threads.background() as begin:
        assert begin(lambda: jax.dtypes.canonicalize_dtype(float))() == np.float64
        begin(endless)
        assert began.wait(60)
    assert ended.wait(60)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"capacity": 16}], ids=["free", "truck"])
def test_rules_solved_beside_the_training_equal_those_solved_alone(changes):
    problem = sjrp_jax.instance("d2-medium-c20-p50").replace(**changes)
    config, rules = default_config(), ["qs", "can_order", "threshold"]
    config.relative_stderr, config.train.num_steps = 0.01, 100
    both, alone = (solve(problem, n, config=config) for n in ([*rules, "neural"], rules))
    assert list(both.results) == [*rules, "neural"]
    assert [both[name].cost for name in rules] == [alone[name].cost for name in rules]
