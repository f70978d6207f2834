"""Proves the lower bound on each of the paper's instances, and records it for the results pages.

python -m experiments.bounds [--instances='d2-*,d50-*'] [--results=experiments/results]
"""

import fnmatch
import math
import pathlib
import time
from typing import Any

from absl import flags

from experiments.launch import launch
from experiments.study import BOUNDS, RESULTS
from sjrp_jax.bound.proof import FEW_ITEMS, lower_bound
from sjrp_jax.errors import InputError
from sjrp_jax.model.instances import INSTANCES, instance
from sjrp_jax.model.problem import Problem
from sjrp_jax.runs import storage


def _timed(problem: Problem, thorough: bool) -> dict[str, Any]:
    started = time.process_time()
    cost = math.floor(100 * lower_bound(problem, thorough=thorough)) / 100
    return {"cost": cost, "cpu_seconds": round(time.process_time() - started, 1)}


def main() -> None:
    path, patterns = pathlib.Path(flags.FLAGS.results) / BOUNDS, flags.FLAGS.instances
    names = [name for name in INSTANCES if any(fnmatch.fnmatch(name, each) for each in patterns)]
    if not names:
        raise InputError(f"--instances={','.join(patterns)} matches none of the paper's instances.")
    found = storage.read_document(path)["instances"] if path.exists() else {}
    for name in names:
        problem = instance(name)
        found[name] = _timed(problem, thorough=True)
        if problem.num_items > FEW_ITEMS:
            found[name]["by_default"] = _timed(problem, thorough=False)
        print(name, found[name], flush=True)
        storage.write_document(path, {"instances": found})


if __name__ == "__main__":
    flags.DEFINE_list("instances", "*", "Patterns of names. The others' records are kept.")
    flags.DEFINE_string("results", str(RESULTS), f"Where {BOUNDS} goes.")
    launch(main)
