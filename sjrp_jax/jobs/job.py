"""One solve, from a problem and a config to a finished run folder and a printed table."""

import contextlib
import pathlib
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
from ml_collections import ConfigDict

from sjrp_jax.jobs import process
from sjrp_jax.jobs.progress import FolderMonitor
from sjrp_jax.model.problem import Problem
from sjrp_jax.report import page, summary
from sjrp_jax.runs import folders
from sjrp_jax.solve import Solution, applicable, solve


@contextlib.contextmanager
def open_run(
    name: str, request: Mapping[str, Any], folder: str | pathlib.Path | None, overwrite: bool
) -> Iterator[tuple[pathlib.Path, FolderMonitor]]:
    """Claims the folder, by default one named after the request, and monitors the run in it."""
    path = folders.default_folder(name, request) if folder is None else pathlib.Path(folder)
    process.use_compilation_cache()
    with contextlib.ExitStack() as stack:
        if jax.process_index() == 0:
            stack.enter_context(folders.claim(path, request, overwrite))
        yield path, stack.enter_context(FolderMonitor(path))


def run_job(
    problem: Problem,
    config: ConfigDict,
    folder: str | pathlib.Path | None = None,
    overwrite: bool = False,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> tuple[pathlib.Path, Solution]:
    """Solves, saves and prints. `notes` and `warnings` about the input go into the report."""
    started = time.perf_counter()
    applicable(problem, config)
    request = folders.request_for(problem, config)
    with open_run(problem.name, request, folder, overwrite) as (path, monitor):
        solution = solve(problem, config=config, monitor=monitor)
        monitor.announce("Writing the report")
        _ = solution.calendar  # The report needs it, and every process must join in simulating it.
        if jax.process_index() == 0:
            page.write_report(path / folders.REPORT, solution, notes, warnings)
            folders.write_solution(path, solution, seconds=round(time.perf_counter() - started, 1))
            print(summary.comparison(folders.read_result(path)))
            _warn_of_noise(solution)
            print(f"\nSaved in {path}\nReport: {path / folders.REPORT}")
    return path, solution


def _warn_of_noise(solution: Solution) -> None:
    for name, solved in solution.results.items():
        if solved.stderr > solution.config.relative_stderr * abs(solved.cost):
            print(
                f"warning: {name} reached the limit on simulation before the standard error that "
                "was asked for.",
                file=sys.stderr,
            )
