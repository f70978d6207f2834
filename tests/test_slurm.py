"""Sweeps on Slurm: the script that is submitted, and jobs on a real cluster of one node."""

import os
import subprocess
import sys

import one_node_slurm
import pytest
from conftest import ROOT
from one_node_slurm import wait_until
from test_train_command import outcome

from experiments import slurm, sweep
from sjrp_jax import InputError
from sjrp_jax.runs import metrics


@pytest.fixture
def submit(tmp_path, monkeypatch):
    """Submits every instance to a stand-in sbatch, and gives the script's options."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    planned = sweep.plan_runs(["all"], ["0"], [], tmp_path, None)

    def submit(*options, answer="echo Submitted batch job 12"):
        for name in ("sbatch", "srun"):
            (tmp_path / name).write_text(f"#!/bin/sh\n{answer}\n")
            (tmp_path / name).chmod(0o755)
        jobs = sweep.submit_array(planned, tmp_path / "logs", options)
        assert jobs[-1].job_id == "12_42"
        script = jobs[0].paths.submission_file.read_text()
        assert f"cd {ROOT}" in script
        subprocess.run(["bash", "-n"], input=script, text=True, check=True)
        lines = [line for line in script.splitlines() if line.startswith("#SBATCH")]
        pairs = [line.removeprefix("#SBATCH --").partition("=")[::2] for line in lines]
        assert len(dict(pairs)) == len(pairs), "an option is given twice"
        return dict(pairs)

    return submit


def test_the_default_script(submit):
    options = submit()
    expected = {"requeue": "", "signal": "USR2@120", "time": "360", "cpus-per-task": "2"}
    assert expected.items() < options.items()
    assert options["array"] == "0-42%43"
    assert "wckey" not in options


def test_the_users_options_replace_the_defaults(submit):
    given = {"cpus-per-task": "8", "job-name": "mine", "wckey": "ours", "gres": "gpu:1"}
    options = submit(*map("=".join, given.items()), "--time=1-12", "array=%4", "signal=USR2@600")
    assert given.items() < options.items()
    assert (options["time"], options["array"], options["signal"]) == ("2160", "0-42%4", "USR2@600")


def test_defaults_that_sbatch_would_refuse_beside_an_option_are_left_out(submit):
    assert not {"cpus-per-task", "requeue"} & submit("cpus_per_gpu=4", "no-requeue").keys()


@pytest.mark.parametrize("option", ["time=2h", "time", "c=8", "array=0-3", "signal=TERM@60", "=1"])
def test_a_bad_option_is_refused(option):
    with pytest.raises(InputError, match="--sbatch"):
        slurm.parameters([option])


def test_a_refusal_by_sbatch_is_one_line(submit, capsys):
    with pytest.raises(InputError, match=r"\(sbatch: error: invalid partition\)"):
        submit("partition=x", answer="echo sbatch: error: invalid partition >&2; exit 1")
    assert not capsys.readouterr().err


LIMITS = {
    "720": 720,
    "30:01": 31,
    "12:00:00": 720,
    "2-0": 2880,
    "1-02:30": 1590,
    "1-00:00:30": 1441,
    "UNLIMITED": 0,
}


def test_time_formats():
    assert {text: slurm.minutes(text) for text in LIMITS} == LIMITS


def test_a_controller_that_does_not_answer_ends_no_job(tmp_path, monkeypatch):
    class Job:
        job_id = "12_0"

        class paths:
            result_pickle = tmp_path / "absent"

    answers = [None, None, {"12_0": "PREEMPTED"}, {"12_0": "PENDING"}, *[{"12_0": "TIMEOUT"}] * 2]
    monkeypatch.setattr(slurm, "_states", lambda _: answers.pop(0))
    monkeypatch.setattr(slurm, "_QUEUE_SECONDS", (0, 0))
    monkeypatch.setattr(slurm.time, "sleep", lambda _: None)
    assert list(slurm.as_ended([Job])) == [(0, "TIMEOUT")]
    assert not answers


SWEEP = [
    *("-m", "experiments.sweep", "--instances=d2-medium-c20-p50", "--set=policies=neural"),
    *("--set=relative_stderr=0.01", "--set=train.batch_size=64", "--set=train.num_steps=1000"),
    "--set=train.checkpoint_every=1000",  # So only a signal saves a state to resume from.
]
RUN = "d2-medium-c20-p50_seed=0"
# Put before Python in a job: its first try takes 3 s over each logged step, on any machine.
SLOW_FIRST_TRY = """\
import os, sys, time

if "submitit.core._submit" in sys.orig_argv and not os.environ.get("SLURM_RESTART_COUNT"):
    from sjrp_jax.runs.metrics import MetricsLog

    write = MetricsLog.write
    MetricsLog.write = lambda *arguments: (write(*arguments), time.sleep(3))
"""


@pytest.fixture(scope="module")
def cluster():
    if reason := one_node_slurm.obstacle():
        pytest.skip(reason)
    with one_node_slurm.running() as cluster:
        yield cluster


@pytest.fixture(scope="module")
def unbroken(cluster, python, tmp_path_factory):
    out = tmp_path_factory.mktemp("unbroken")
    python(*SWEEP, f"--out={out}")
    return outcome(out / RUN)


@pytest.fixture
def start(cluster, unbroken, tmp_path):
    """Starts a sweep on the cluster, and gives it with its job's number once that is training."""
    (tmp_path / "sitecustomize.py").write_text(SLOW_FIRST_TRY)

    def start(*flags):
        command = sys.executable, *SWEEP, "--slurm", f"--out={tmp_path}", *flags
        env = {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
        child = cluster.start(*command, cwd=ROOT, env=env)
        wait_until(lambda: metrics.read_metrics(tmp_path / RUN) or child.poll() is not None)
        assert child.poll() is None, child.communicate()
        return child, cluster.run("squeue", "--noheader", "--format=%i").split()[0]

    yield start
    cluster.run("scancel", "--user=root")


def logs(out):
    return "".join(path.read_text() for path in sorted((out / "logs").glob("*_log.*")))


def assert_resumed(child, out, unbroken):
    output, errors = child.communicate(timeout=600)
    assert child.returncode == 0, errors + logs(out)
    assert f"{RUN}: done" in output
    assert "Stopped at step" in logs(out)
    assert "Resuming from step" in logs(out)
    assert "Traceback" not in logs(out)
    assert outcome(out / RUN) == unbroken


@pytest.mark.slow
@pytest.mark.system
def test_a_requeued_job_resumes(cluster, start, unbroken, tmp_path):
    child, job = start("--sbatch=cpus-per-task=3", "--sbatch=job-name=mine")
    assert cluster.run("squeue", "--noheader", "--format=%j %C").split() == ["mine", "3"]
    cluster.run("scontrol", "requeue", job)
    assert_resumed(child, tmp_path, unbroken)


@pytest.mark.slow
@pytest.mark.system
def test_a_job_that_is_preempted_with_a_time_of_grace_resumes(cluster, start, unbroken, tmp_path):
    child, _ = start()
    cluster.run("sbatch", "--partition=urgent", "-c8", "--output=/dev/null", "--wrap=true")
    assert_resumed(child, tmp_path, unbroken)


@pytest.mark.slow
@pytest.mark.system
def test_a_job_that_reaches_its_time_limit_resumes(cluster, start, unbroken, tmp_path):
    child, job = start("--sbatch=time=0:10:00")
    cluster.run("scontrol", "update", f"JobId={job}", "TimeLimit=2")  # Slurm warns within 30 s.
    wait_until(lambda: "this job is timed-out" in logs(tmp_path), 120)
    cluster.run("scontrol", "update", f"JobId={job}", "TimeLimit=10")
    assert_resumed(child, tmp_path, unbroken)


@pytest.mark.slow
@pytest.mark.system
def test_a_cancelled_array_is_reported_and_not_awaited(cluster, start):
    child, job = start("--seeds=0,1", "--sbatch=array=%1")
    cluster.run("scancel", job.partition("_")[0])
    output, errors = child.communicate(timeout=600)
    assert child.returncode == 2
    assert "0 run, 0 already finished, 2 failed" in output
    assert f"{RUN}: it crashed or was stopped (CANCELLED)" in errors


@pytest.mark.slow
def test_a_run_spans_the_tasks_of_a_job(cluster, unbroken, tmp_path):
    settings = [flag.replace("--set=", "--config.") for flag in SWEEP if "--set=" in flag]
    child = cluster.start(
        *("srun", "--ntasks=2", sys.executable, "-m", "experiments.train", "--distributed"),
        *("--config=experiments/configs/d2.py:fixed_cost=20", *settings, f"--workdir={tmp_path}"),
        cwd=ROOT,
    )
    output, errors = child.communicate(timeout=600)
    assert child.returncode == 0, errors
    assert output.count("Saved in") == 1
    assert outcome(tmp_path)[0]["cost"] == pytest.approx(unbroken[0]["cost"], rel=0.01)


@pytest.mark.slow
@pytest.mark.system
def test_slurm_reads_time_formats_as_we_do(cluster):
    for text, minutes in LIMITS.items():
        shown = []
        for limit in (text, minutes):
            job = cluster.run("sbatch", "--parsable", "--hold", f"--time={limit}", "--wrap=true")
            shown.append(cluster.run("squeue", "--noheader", "--format=%l", "-j", job.strip()))
            cluster.run("scancel", job.strip())
        assert shown[0] == shown[1]
