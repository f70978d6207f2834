"""Proves the lower bound on each of the paper's instances, and records it for the results pages.

python -m experiments.bounds [--results=experiments/results]
"""

import math
import pathlib
import time

from absl import flags

from experiments.launch import launch
from experiments.study import BOUNDS, RESULTS
from sjrp_jax.bound import lower_bound
from sjrp_jax.model.instances import INSTANCES, instance
from sjrp_jax.runs import storage


def main() -> None:
    found = {}
    for name in INSTANCES:
        started = time.process_time()
        cost = math.floor(100 * lower_bound(instance(name))) / 100
        found[name] = {"cost": cost, "cpu_seconds": round(time.process_time() - started, 1)}
        print(name, found[name], flush=True)
    storage.write_document(pathlib.Path(flags.FLAGS.results) / BOUNDS, {"instances": found})


if __name__ == "__main__":
    flags.DEFINE_string("results", str(RESULTS), f"Where {BOUNDS} goes.")
    launch(main)
