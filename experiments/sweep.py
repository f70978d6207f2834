"""Runs instances, seeds and overrides through submitit: as local processes, or on Slurm.

python -m experiments.sweep --instances='d12-*' --seeds=0,1 --set=policies=neural [--slurm]
"""

import contextlib
import dataclasses
import fnmatch
import itertools
import os
import pathlib
import shlex
import sys
import time
from collections.abc import Sequence
from typing import Any

import submitit
from absl import flags
from ml_collections import ConfigDict

from experiments import problems, records, slurm, summary, train
from experiments.configs import base
from experiments.launch import launch, quiet_libraries
from experiments.slurm import submit_array
from sjrp_jax.config import check_config
from sjrp_jax.errors import InputError, UserError
from sjrp_jax.jobs.process import Stopped
from sjrp_jax.model.instances import INSTANCES
from sjrp_jax.runs import folders, locks, storage

_GPUS = "CUDA_VISIBLE_DEVICES"
_POLL_SECONDS = 0.5


@dataclasses.dataclass(frozen=True)
class Run(submitit.helpers.Checkpointable):
    """One job. Submitting it again resumes it, which is all that a requeue needs."""

    instance: str  # The name of one of the paper's, or the path of a config file.
    settings: tuple[tuple[str, str], ...]
    folder: pathlib.Path
    record: pathlib.Path | None = None
    cores: tuple[int, ...] = ()
    swept: tuple[tuple[str, str], ...] = ()  # The settings in which it differs from other runs.

    def config(self) -> ConfigDict:
        if self.instance in INSTANCES:
            config = base.make_config(None, *INSTANCES[self.instance])
        else:
            config = problems.read_config(self.instance)
        config = problems.configured(config, self.settings)
        check_config(config)
        return config

    def is_finished(self) -> bool:
        """Raises InputError if the folder holds another config's run."""
        if not (self.folder / folders.RESULT).exists():
            return False
        config = self.config()
        folders.check_request(self.folder, folders.request_for(base.build_problem(config), config))
        return True

    def keep_record(self) -> None:
        if self.record is not None:
            records.write_record(self.folder, self.record, dict(self.swept))

    def __call__(self) -> str | None:
        """Gives the reason if the run was refused, diverged or was stopped for good."""
        quiet_libraries()
        if self.cores:
            os.sched_setaffinity(0, self.cores)
        self.folder.mkdir(parents=True, exist_ok=True)
        # A job can outlive the sweep that started it. Wait for it, and do not repeat it.
        try:
            with slurm.requeueing(), locks.held(self.folder / ".job.lock"):
                if not self.is_finished():
                    train.run(self.config(), str(self.folder))
                self.keep_record()
        except (Stopped, UserError) as error:
            return str(error)
        return None


def plan_runs(
    patterns: Sequence[str],
    seeds: Sequence[str],
    settings: Sequence[str],
    workdir: pathlib.Path,
    results: pathlib.Path | None,
    evaluation_seed: int | None = 0,
) -> list[Run]:
    """Every combination. A key that is set more than once is swept over, and named in folders.

    All runs are costed on the demand of `evaluation_seed`, or with None, each on its own seed's.
    """
    names: dict[str, None] = {}
    for pattern in patterns:
        matches = fnmatch.filter(INSTANCES, "*" if pattern == "all" else pattern)
        if pattern.endswith(".py"):
            matches = [os.path.abspath(pattern)]
        if not matches:
            raise InputError(f"No instance matches {pattern!r}. Try all, 'd12-high-*' or FILE.py.")
        names |= dict.fromkeys(matches)
    choices: dict[str, dict[str, None]] = {"seed": dict.fromkeys(seeds)}
    for setting in settings:
        key, _, text = setting.partition("=")
        choices.setdefault(key, {})[text] = None
    planned = []
    for name, *texts in itertools.product(names, *choices.values()):
        chosen = tuple(zip(choices, texts, strict=True))
        swept = tuple((key, text) for key, text in chosen[1:] if len(choices[key]) > 1)
        shown = map("=".join, (chosen[0], *swept))
        label = "_".join([pathlib.Path(name).stem, *shown]).replace("/", "-")
        record = None if results is None else results.resolve() / f"{label}.json"
        run = Run(name, chosen, workdir.resolve() / label, record, swept=swept)
        base.build_problem(config := run.config())  # A mistyped key stops the sweep at once.
        is_open = config.get("evaluation_seed", 0) is None and not _has_own_demand(run.folder)
        if is_open and evaluation_seed not in (None, config.seed):
            shared = "evaluation_seed", str(evaluation_seed)
            run = dataclasses.replace(run, settings=(*chosen, shared))
        planned.append(run)
    if len({run.folder for run in planned}) < len(planned):
        raise InputError("Two config files have one name, and would share a folder. Rename one.")
    return planned


def _has_own_demand(folder: pathlib.Path) -> bool:
    """Whether a run was begun with no evaluation seed. It is then finished without one."""
    if not (path := folder / folders.CONFIG).exists():
        return False
    return storage.read_document(path).get("request", {}).get("evaluation_seed") is None


def run_locally(pending: list[Run], logs: pathlib.Path, workers: int) -> dict[Run, str | None]:
    """Runs `workers` processes at a time, each on its own share of the cores where Linux allows."""
    # submitit hides every GPU. Its `setup` could undo that, but then it takes its shell for the
    # job, and loses track of the job where /bin/sh replaces itself with its last command.
    gpus = os.environ.get(_GPUS)
    restore = ["-u", _GPUS] if gpus is None else [f"{_GPUS}={gpus}"]
    executor = submitit.LocalExecutor(logs, python=shlex.join(["env", *restore, sys.executable]))
    executor.update_parameters(timeout_min=10**6)
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    queue, outcomes = pending[::-1], {}
    active: dict[int, tuple[Run, Any]] = {}
    while queue or active:
        for slot in range(workers):
            if slot in active and active[slot][1].done():
                run, job = active.pop(slot)
                outcomes[run] = _outcome(run, job)
            if slot not in active and queue:
                run = queue.pop()
                pinned = dataclasses.replace(run, cores=tuple(cores[slot::workers]))
                active[slot] = run, executor.submit(pinned)
        time.sleep(_POLL_SECONDS)
    return outcomes


def run_on_slurm(
    pending: list[Run], logs: pathlib.Path, options: Sequence[str]
) -> dict[Run, str | None]:
    """Submits one job array, and waits for it."""
    jobs = submit_array(pending, logs, options)
    print(f"Submitted {len(jobs)} jobs. They go on if this command is stopped.", flush=True)
    return {pending[i]: _outcome(pending[i], jobs[i], state) for i, state in slurm.as_ended(jobs)}


def _outcome(run: Run, job: Any, state: str | None = None) -> str | None:
    """Why a job that has ended failed, if it did. `state` is Slurm's."""
    known = "" if state in (None, "GONE") else f" ({state})"
    reason = f"it crashed or was stopped{known}; see {job.paths.stderr}"
    if job.paths.result_pickle.exists():
        with contextlib.suppress(submitit.core.utils.UncompletedJobError):
            reason = job.result()
    print(f"{run.folder.name}: {'failed' if reason else 'done'}", flush=True)
    return reason


def sweep(planned: list[Run], logs: pathlib.Path, workers: int, sbatch: list[str] | None) -> None:
    """Runs what is not finished, and ends with a table. Raises UserError if any run failed."""
    outcomes: dict[Run, str | None] = {}
    pending, skipped = [], 0
    for run in planned:
        try:
            if run.is_finished():
                run.keep_record()
                skipped += 1
            else:
                pending.append(run)
        except InputError as error:
            outcomes[run] = str(error)
    if pending and sbatch is not None:
        outcomes |= run_on_slurm(pending, logs, sbatch)
    elif pending:
        outcomes |= run_locally(pending, logs, workers)
    failed = {run.folder.name: reason for run, reason in outcomes.items() if reason}
    results = {
        run.folder.name: folders.read_result(run.folder) | {records.SWEPT: dict(run.swept)}
        for run in planned
        if not outcomes.get(run)
    }
    if rows := summary.summarise(results):
        print(summary.write_table(rows, logs.parent))
    print(f"{len(outcomes) - len(failed)} run, {skipped} already finished, {len(failed)} failed")
    if failed:
        lines = [f"  {name}: {reason}" for name, reason in failed.items()]
        raise UserError("\n".join(["These runs failed:", *lines]))


def main() -> None:
    given = flags.FLAGS
    workdir = storage.local_path(given.out)
    results = None if given.results is None else storage.local_path(given.results)
    if given.sbatch and not given.slurm:
        print("warning: --sbatch has no effect without --slurm.", file=sys.stderr)
    shared = given.evaluation_seed if given.common_demand else None
    planned = plan_runs(given.instances, given.seeds, given.set, workdir, results, shared)
    sweep(planned, workdir.resolve() / "logs", given.workers, given.sbatch if given.slurm else None)


if __name__ == "__main__":
    flags.DEFINE_list("instances", ["all"], "Names, patterns such as d12-high-*, or config files.")
    flags.DEFINE_list("seeds", ["0"], "Seeds.")
    flags.DEFINE_integer("evaluation_seed", 0, "Of the demand that costs every run.", lower_bound=0)
    flags.DEFINE_bool("common_demand", True, "If not, each run is costed on its own seed.")
    flags.DEFINE_multi_string("set", [], "KEY=VALUE for the config. Repeat a key to sweep over it.")
    flags.DEFINE_string("out", "runs/sweep", "Where the run folders go.")
    flags.DEFINE_string("results", None, "Where a small JSON record of each run goes.")
    flags.DEFINE_integer("workers", 1, "Local processes at a time.", lower_bound=1)
    flags.DEFINE_bool("slurm", False, "Submit a Slurm job array instead.")
    flags.DEFINE_multi_string("sbatch", [], "An sbatch option as KEY=VALUE, such as gres=gpu:1.")
    # Jobs unpickle Run by its module's name, which must not be __main__.
    from experiments import sweep as module

    launch(module.main)
