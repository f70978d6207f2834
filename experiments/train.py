"""Trains the neural policy and prints its cost beside the benchmarks'.

python -m experiments.train --config=experiments/configs/d50.py[:variability=high,recipe=paper]
                            [--config.train.num_steps=500] [--config.problem.lead_time=2]
                            [--workdir=DIR] [--nobound]
"""

import functools
import os
import re
import sys
from collections.abc import Mapping, Sequence

from absl import flags
from ml_collections import ConfigDict, config_flags
lazy import jax

from experiments import problems
from experiments.launch import launch
from sjrp_jax.errors import InputError
lazy from experiments import one_item
lazy from experiments.configs import base
lazy from sjrp_jax.jobs import job

_CONFIG = config_flags.DEFINE_config_file("config", None, "A file as in experiments/configs.")
_WORKDIR = flags.DEFINE_string("workdir", None, "The run folder; by default one under runs/.")
_OVERWRITE = flags.DEFINE_bool("overwrite", False, "Replace the run that the workdir holds.")
_BOUND = flags.DEFINE_bool("bound", True, "Also prove a cost that no policy can beat.")
_DISTRIBUTED = flags.DEFINE_bool("distributed", False, "Span the hosts of a Slurm job or TPU pod.")
_COORDINATOR = flags.DEFINE_string(
    "coordinator", None, "Span hosts by hand: process 0's host:port."
)
_NUM_PROCESSES = flags.DEFINE_integer("num_processes", None, "With --coordinator.", lower_bound=1)
_PROCESS_ID = flags.DEFINE_integer("process_id", None, "With --coordinator.", lower_bound=0)


def run(
    config: ConfigDict, workdir: str | None, overwrite: bool = False, bound: bool = False
) -> None:
    """One experiment, in a folder that it resumes if it can."""
    if problems.is_one_item(config):
        one_item.run(config, workdir, overwrite)
    else:
        job.run_job(base.build_problem(config), config, workdir, overwrite, bound=bound)


def _take_problem_flags() -> list[tuple[str, str]]:
    """Removes each --config.problem.KEY=VALUE from the command line. ml_collections would refuse
    a field that the file leaves out, a list, and 2.5 where the file has 2."""
    taken, kept, words = [], [], iter(sys.argv)
    for word in words:
        if flag := re.fullmatch(r"--?config\.(problem\.[^=]*)(?:=(.*))?", word, re.DOTALL):
            taken.append((flag[1], next(words, "") if flag[2] is None else flag[2]))
        else:
            kept.append(word)
    sys.argv[:] = kept
    return taken


def own_gpu(environment: Mapping[str, str]) -> list[int] | None:
    """The GPU of a Slurm task that sees one alone, as under --gpus-per-task=1. Otherwise None.

    JAX would take the task's number on its node, and such a task sees only a GPU 0.
    """
    if "SLURM_LOCALID" not in environment or environment.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    visible = environment.get("CUDA_VISIBLE_DEVICES") or environment.get("ROCR_VISIBLE_DEVICES", "")
    return [0] if visible and "," not in visible else None


def _join_hosts() -> None:
    if _COORDINATOR.value:
        if _NUM_PROCESSES.value is None or _PROCESS_ID.value is None:
            raise InputError("--coordinator needs --num_processes and --process_id.")
        jax.distributed.initialize(
            _COORDINATOR.value,
            _NUM_PROCESSES.value,
            _PROCESS_ID.value,
            cluster_detection_method="deactivate",
            coordinator_bind_address=_COORDINATOR.value,
        )
    elif _DISTRIBUTED.value:
        try:
            jax.distributed.initialize(local_device_ids=own_gpu(os.environ))
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"--distributed found no cluster ({error}). Give --coordinator, --num_processes "
                "and --process_id instead."
            ) from None


def main(changes: Sequence[tuple[str, str]] = ()) -> None:
    if _CONFIG.value is None:
        raise InputError("Give a config, such as --config=experiments/configs/d50.py.")
    config = problems.configured(_CONFIG.value, changes)
    _join_hosts()
    run(config, _WORKDIR.value, _OVERWRITE.value, _BOUND.value)


if __name__ == "__main__":
    launch(functools.partial(main, _take_problem_flags()))
