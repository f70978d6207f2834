import csv
import dataclasses
import os
import pathlib
import shutil
import signal
import subprocess
import sys
import time

import pytest
from conftest import ROOT

from experiments import study, summary, sweep, tables
from sjrp_jax import InputError
from sjrp_jax.model.instances import INSTANCES
from sjrp_jax.runs import storage


@pytest.mark.slow
@pytest.mark.system
def test_a_killed_sweep_finishes_without_repeating_and_names_a_failure(python, tmp_path):
    arguments = [
        *("-m", "experiments.sweep", "--set=policies=mdp", f"--out={tmp_path}"),
        "--instances=d2-medium-c20-p50,d12-low-c20-p10,d2-medium-c50-p10",
        f"--results={tmp_path / 'records'}",
    ]
    first = tmp_path / "d2-medium-c20-p50_seed=0" / "result.json"
    child = subprocess.Popen([sys.executable, *arguments], cwd=ROOT, stdout=subprocess.PIPE)
    assert child.stdout.readline() == b"d2-medium-c20-p50_seed=0: done\n"
    time.sleep(0.2)
    child.send_signal(signal.SIGKILL)
    child.communicate()
    written = first.stat().st_mtime_ns

    done = python(*arguments, "--workers=2", check=False)
    assert first.stat().st_mtime_ns == written
    assert "1 run, 1 already finished, 1 failed" in done.stdout
    assert "d12-low-c20-p10_seed=0: mdp solves one or two items" in done.stderr
    assert done.returncode == 2
    assert len(list((tmp_path / "records").glob("*.json"))) == 2


def test_a_repeated_key_is_swept(tmp_path):
    settings = ["train.num_steps=5", "train.num_steps=6", "policies=rs,qs"]
    planned = sweep.plan_runs(["d50-high-*"], ["0", "1"], settings, tmp_path, None)
    assert len({run.folder for run in planned}) == 12
    assert planned[-1].folder.name == "d50-high-c250_seed=1_train.num_steps=6"
    assert (planned[-1].config().train.num_steps, planned[-1].config().policies) == (6, "rs,qs")
    with pytest.raises(InputError, match=r"train\.num_steps"):
        sweep.plan_runs(["all"], ["0"], ["train.steps=5"], tmp_path, None)


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize("gpus", [None, "", "1,3"])
def test_a_local_job_sees_the_users_gpus_where_the_shell_is_bash(gpus, tmp_path, monkeypatch):
    class WithBash(subprocess.Popen):
        def __init__(self, *arguments, shell=False, **options):
            executable = shutil.which("bash") if shell else None
            super().__init__(*arguments, shell=shell, executable=executable, **options)

    @dataclasses.dataclass(frozen=True)
    class Probe:
        folder: pathlib.Path
        cores: tuple = ()

        def __call__(self):
            return repr(os.environ.get("CUDA_VISIBLE_DEVICES"))

    monkeypatch.setattr(subprocess, "Popen", WithBash)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if gpus is not None:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", gpus)
    assert sweep.run_locally([Probe(tmp_path)], tmp_path, 1) == {Probe(tmp_path): repr(gpus)}


def test_the_docs_hold_the_tables_of_the_committed_results(tmp_path):
    tables.write_all(study.RESULTS, tmp_path)
    for name in ("paper.md", "paper.csv", "networks.md", "bounds.md"):
        assert (tmp_path / name).read_text() == (ROOT / "docs" / "results" / name).read_text()
    assert len(list(tmp_path.glob("*.png"))) == 5
    page = (tmp_path / "paper.md").read_text()
    assert all(f"## Table {number}:" in page for number in (*range(3, 8), *range(14, 22)))
    assert "(48,528.7)" in page
    assert "not run" not in page


@pytest.mark.parametrize("name", INSTANCES)
def test_committed_results_stand_beside_the_published_ones(name, committed):
    ours, theirs = committed.ours[name], committed.published[name]["costs"]
    for rule in study.HEURISTICS:
        assert ours[rule]["cost"] == pytest.approx(theirs[rule], rel=3e-3)
    assert ours["neural"]["cost"] < 1.01 * min(ours[rule]["cost"] for rule in study.HEURISTICS)
    assert ours["neural"]["cost"] < 1.01 * theirs["neural"]
    if "mdp" in theirs:
        assert ours["mdp"]["cost"] == pytest.approx(theirs["mdp"], rel=1e-3)
        assert ours["threshold"]["cost"] == pytest.approx(ours["mdp"]["cost"], rel=1e-3)
        assert ours["neural"]["cost"] < 1.01 * ours["mdp"]["cost"]


@pytest.fixture(scope="module")
def committed():
    return study.load_study(study.RESULTS)


def test_seeds_are_costed_on_the_same_demand(tmp_path):
    def evaluation_seeds(*settings, **shared):
        planned = sweep.plan_runs(["d50-low-c50"], ["0", "1"], settings, tmp_path, None, **shared)
        return [run.config().evaluation_seed for run in planned]

    assert evaluation_seeds() == [None, 0]  # With none, a run takes its own seed.
    assert evaluation_seeds(evaluation_seed=7) == evaluation_seeds("evaluation_seed=7") == [7, 7]
    assert evaluation_seeds(evaluation_seed=None) == [None, None]
    storage.write_document(tmp_path / "d50-low-c50_seed=1/config.json", {"request": {"seed": 1}})
    assert evaluation_seeds() == [None, None]  # A run that was begun so is not refused.


def test_a_sweep_ends_in_a_table(tmp_path, capsys, monkeypatch):
    def pretend(pending, *_):
        for run in pending:
            config = run.config()
            cost = 100 * config.train.num_steps + [0, 3, 9][config.seed]
            entry = {"cost": cost, "stderr": 0.2, "seconds": 1, "item_fill_rates": []}
            result = {"problem": {"items": []}, "policies": {"can_order": entry}}
            storage.write_document(run.folder / "result.json", result)
            storage.write_document(run.folder / "config.json", {})
            run.keep_record()
        return dict.fromkeys(pending)

    monkeypatch.setattr(sweep, "run_locally", pretend)
    settings, kept = ["train.num_steps=5", "train.num_steps=6"], tmp_path / "records"
    planned = sweep.plan_runs(["d50-low-c50"], ["0", "1", "2"], settings, tmp_path, kept)
    sweep.sweep(planned, tmp_path / "logs", 1, None)
    assert "604 ± 3" in capsys.readouterr().out
    with open(tmp_path / "table.csv") as file:
        first, _ = csv.DictReader(file)
    assert (first["train.num_steps"], first["seeds"], first["cost"]) == ("5", "3", "504.0")
    assert float(first["stderr_over_seeds"]) == pytest.approx(7**0.5)
    assert r"5 & can\_order & 3 & 504 $\pm$ 3 & 0.2" in (tmp_path / "table.tex").read_text()
    summary.write_table(summary.summarise(summary.read_results(kept)), kept)
    assert (kept / "table.csv").read_text() == (tmp_path / "table.csv").read_text()
    settings = [row["setting"] for row in summary.summarise(summary.read_results(tmp_path))]
    assert settings == ["train.num_steps=5", "train.num_steps=6"]
