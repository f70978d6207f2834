"""One solve, from a problem and a config to a finished run folder and a printed table."""

import contextlib
import copy
import importlib
import pathlib
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
from ml_collections import ConfigDict
lazy from jax.experimental import multihost_utils

from sjrp_jax.config import flatten, is_default
from sjrp_jax.jobs import process
from sjrp_jax.jobs.progress import FolderMonitor
from sjrp_jax.model.instances import INSTANCES
from sjrp_jax.model.problem import Problem
from sjrp_jax.report import page, summary, wording
from sjrp_jax.runs import folders, storage
from sjrp_jax.simulation import estimates
from sjrp_jax.simulation.environment import Environment
from sjrp_jax.solve import Solution, applicable, solve, unpack
from sjrp_jax.threads import background

# Training needs these, and they take seconds to import. That can be done while others compile.
_LATER = ("sjrp_jax.runs.checkpoints", "tensorboardX", "sjrp_jax.report.training_plots")
# Version 0.1 stored a run's settings only at its end. These were its values, where they differ.
_FIRST_RELEASE = {
    "reference.trait_spread": 0.0,
    "train.batch_size": 512,
    "train.num_intervals": 6,
    "train.shocks": "normal",
    "train.lift": 0.0,
}


@contextlib.contextmanager
def open_run(
    name: str, request: Mapping[str, Any], folder: str | pathlib.Path | None, overwrite: bool
) -> Iterator[tuple[pathlib.Path, FolderMonitor]]:
    """Claims the folder, by default one named after the request, and monitors the run in it."""
    path = folders.default_folder(name, request) if folder is None else storage.local_path(folder)
    process.use_compilation_cache()
    with contextlib.ExitStack() as stack:
        if jax.process_index() == 0:
            stack.enter_context(folders.claim(path, request, overwrite))
        if jax.process_count() > 1:
            multihost_utils.sync_global_devices("claimed")  # None reads what is being cleared.
        yield path, stack.enter_context(FolderMonitor(path))


def stored_settings(folder: pathlib.Path, config: ConfigDict) -> ConfigDict:
    """`config`, with the settings that it leaves open as the folder's training began with them.

    A checkpoint means nothing under other settings, and a recipe's may have changed since.
    """
    stored = folders.training_settings(folder)
    if stored is None:
        return config
    if stored.get("train.lift") is None and config.recipe == "fast":  # Later versions store it.
        stored = _FIRST_RELEASE | stored
    config = copy.deepcopy(config)
    left_open = {key for key, value in flatten(config.to_dict()) if value is None}
    config.update_from_flattened_dict({key: stored[key] for key in left_open & stored.keys()})
    return config


def run_job(
    problem: Problem | Environment,
    config: ConfigDict,
    folder: str | pathlib.Path | None = None,
    overwrite: bool = False,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    bound: bool = False,
) -> tuple[pathlib.Path, Solution]:
    """Solves, saves and prints. `notes` and `warnings` about the input go into the report.

    The lower `bound` changes no policy, so a folder resumes with or without it.
    """
    started = time.perf_counter()
    names, _ = applicable(problem, config)
    request, given, problem = folders.request_for(problem, config), problem, unpack(problem)[0]
    with open_run(problem.name, request, folder, overwrite) as (path, monitor):
        config = stored_settings(path, config)
        with background("neural" in names) as begin:
            for module in _LATER:
                begin(importlib.import_module, module)
            solution = solve(given, config=config, monitor=monitor, bound=bound)
        leads = jax.process_index() == 0
        if leads:  # The results go first, so that no fault in a picture or a page can lose them.
            folders.write_solution(path, solution, seconds=round(time.perf_counter() - started, 1))
        minimum_cost = solution.minimum_cost  # If this solves again, every process must join in.
        if leads:
            if minimum_cost is not None:
                result = folders.read_result(path) | {"minimum_cost": minimum_cost}
                storage.write_document(path / folders.RESULT, result)
            print(summary.comparison(folders.read_result(path), _yearly(problem)))
            for warning in _warnings(solution):
                print(f"warning: {warning}", file=sys.stderr)
            print(f"\nSaved in {path}", flush=True)
        _ = solution.calendar  # Likewise, for the report.
        if leads:
            page.write_report(
                path / folders.REPORT, solution, notes, [*warnings, *_warnings(solution)]
            )
            print(f"Report: {path / folders.REPORT}")
    return path, solution


def _yearly(problem: Problem) -> summary.Yearly | None:
    """None for the paper's instances, whose costs are read beside its discounted totals."""
    if problem.name.removesuffix("-changed") in INSTANCES:
        return None
    factor = (1 - problem.discount) * problem.periods_per_year
    return summary.Yearly(estimates.goods_cost(problem), factor)


def _warnings(solution: Solution) -> Iterator[str]:
    for name, solved in solution.results.items():
        base = estimates.tolerance_base(solution.problem, solved.cost)
        yield from wording.tuning_warnings(solution.problem, solved.policy)
        asked = solution.config.relative_stderr
        is_one_round = solved.estimate.method == "episodes" and is_default(asked)
        if solved.stderr > estimates.stderr_for(solved.policy, asked) * base and not is_one_round:
            yield (
                f"{name} reached the limit on simulation before the standard error that was asked "
                "for."
            )
