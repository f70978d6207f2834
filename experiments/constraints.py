"""Capacity, packs and non-linear costs: two items against the optimum, and twelve items.

python -m experiments.constraints [--only=packs-small,...] [--out=runs/constraints] [--results=DIR]
"""

import pathlib

import jax.numpy as jnp
from absl import flags
from jax import Array

from experiments import records
from experiments.launch import launch
from sjrp_jax.config import default_config
from sjrp_jax.errors import InputError
from sjrp_jax.jobs import job, process
from sjrp_jax.model.instances import instance
from sjrp_jax.model.problem import Problem
from sjrp_jax.runs import folders
from sjrp_jax.solve import solve

_TWO, _TWELVE = "d2-medium-c50-p50", "d12-medium-c100-p50"


def with_capacity(name: str, share: float) -> Problem:
    """The instance, with room for `share` of the threshold policy's mean order."""
    problem = instance(name)
    orders = solve(problem)["threshold"].estimate.orders_per_year
    return problem.replace(capacity=round(share * problem.demand_rate.sum() / orders))


def rising_backlog_cost(stock: Array) -> Array:
    """Each unit of backlog costs more than the last: from 20 a year toward 100."""
    backlog = jnp.maximum(-stock, 0)
    return 2 * jnp.maximum(stock, 0) + 20 * backlog + 80 * (jnp.hypot(backlog, 8) - 8)


CASES = {
    "capacity-60": lambda: with_capacity(_TWO, 0.6),
    "capacity-90": lambda: with_capacity(_TWO, 0.9),
    "packs-small": lambda: instance(_TWO).replace(pack_size=[6, 4]),
    "packs-large": lambda: instance(_TWO).replace(pack_size=[24, 12]),
    "shelf-space": lambda: instance(_TWO).replace(shelf_space=[20, 12], overflow_cost=6),
    "rising-backlog": lambda: instance(_TWO).replace(inventory_cost=rising_backlog_cost),
    "twelve-capacity-60": lambda: with_capacity(_TWELVE, 0.6),
}


def main() -> None:
    given = flags.FLAGS
    if unknown := set(given.only) - set(CASES):
        raise InputError(f"--only has {unknown.pop()!r}; give some of {', '.join(CASES)}.")
    process.use_compilation_cache()
    for name in given.only:
        folder = pathlib.Path(given.out) / name
        if not (folder / folders.RESULT).exists():
            problem, config = CASES[name]().replace(name=name), default_config()
            config.policies = "threshold,neural,mdp" if problem.num_items == 2 else "all"
            config.relative_stderr = 1e-3
            print(f"\n{name}")
            job.run_job(problem, config, folder)
        if given.results:
            records.write_record(folder, pathlib.Path(given.results) / f"{name}.json")


if __name__ == "__main__":
    flags.DEFINE_list("only", list(CASES), "The cases to run.")
    flags.DEFINE_string("out", "runs/constraints", "Where the run folders go.")
    flags.DEFINE_string("results", None, "Where a small JSON record of each run goes.")
    launch(main)
