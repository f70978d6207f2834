"""Proves the lower bound on each of the paper's instances, and records it for the results pages.

python -m experiments.bounds [--results=experiments/results]
"""

import math
import pathlib
import time
from typing import Any

from absl import flags

from experiments.launch import launch
from experiments.study import BOUNDS, RESULTS
from sjrp_jax.bound.proof import FEW_ITEMS, lower_bound
from sjrp_jax.model.instances import INSTANCES, instance
from sjrp_jax.model.problem import Problem
from sjrp_jax.runs import storage


def _timed(problem: Problem, thorough: bool) -> dict[str, Any]:
    started = time.process_time()
    cost = math.floor(100 * lower_bound(problem, thorough=thorough)) / 100
    return {"cost": cost, "cpu_seconds": round(time.process_time() - started, 1)}


def main() -> None:
    found = {}
    for name in INSTANCES:
        problem = instance(name)
        found[name] = _timed(problem, thorough=True)
        if problem.num_items > FEW_ITEMS:
            found[name]["by_default"] = _timed(problem, thorough=False)
        print(name, found[name], flush=True)
    storage.write_document(pathlib.Path(flags.FLAGS.results) / BOUNDS, {"instances": found})


if __name__ == "__main__":
    flags.DEFINE_string("results", str(RESULTS), f"Where {BOUNDS} goes.")
    launch(main)
