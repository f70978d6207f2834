"""Trains the neural policy and prints its cost beside the benchmarks'.

python -m experiments.train --config=experiments/configs/d50.py[:variability=high,recipe=paper]
                            [--config.train.num_steps=500] [--workdir=DIR]
"""

import logging
import sys

from absl import app, flags
from ml_collections import ConfigDict, config_flags

from sjrp_jax.cli import process
from sjrp_jax.errors import InputError

_CONFIG = config_flags.DEFINE_config_file("config", None, "A file in experiments/configs.")
_WORKDIR = flags.DEFINE_string("workdir", None, "The run folder; by default one under runs/.")
_OVERWRITE = flags.DEFINE_bool("overwrite", False, "Replace the run that the workdir holds.")
_DISTRIBUTED = flags.DEFINE_bool("distributed", False, "Span the hosts of a Slurm job or TPU pod.")
_COORDINATOR = flags.DEFINE_string(
    "coordinator", None, "Span hosts by hand: process 0's host:port."
)
_NUM_PROCESSES = flags.DEFINE_integer("num_processes", None, "With --coordinator.", lower_bound=1)
_PROCESS_ID = flags.DEFINE_integer("process_id", None, "With --coordinator.", lower_bound=0)


def run(config: ConfigDict, workdir: str | None, overwrite: bool = False) -> None:
    """One experiment, in a folder that it resumes if it can."""
    from experiments.configs import base
    from sjrp_jax.cli import job

    if "num_items" in config.problem:
        job.run_job(base.build_problem(config), config, workdir, overwrite)
    else:
        from experiments import one_item

        one_item.run(config, workdir, overwrite)


def _join_hosts() -> None:
    import jax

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
            jax.distributed.initialize()
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"--distributed found no cluster ({error}). Give --coordinator, --num_processes "
                "and --process_id instead."
            ) from None


def _parse_flags(argv: list[str]) -> list[str]:
    try:
        rest = flags.FLAGS(argv)
    except (flags.Error, AttributeError, KeyError, OSError, SyntaxError, TypeError) as error:
        first_line = str(error).strip("'\"").split("\\n")[0].splitlines()[0]
        raise InputError(
            f"Bad flags: {first_line} See docs/training.md for the configs and their keys."
        ) from None
    if _CONFIG.value is None or rest[1:]:
        raise InputError("Give a config as a flag: --config=experiments/configs/d50.py.")
    return rest


def main(_: list[str]) -> None:
    logging.getLogger().setLevel(logging.WARNING)
    logging.getLogger("absl").setLevel(logging.ERROR)
    _join_hosts()
    run(_CONFIG.value, _WORKDIR.value, _OVERWRITE.value)


if __name__ == "__main__":
    sys.exit(process.exit_code(lambda: app.run(main, flags_parser=_parse_flags)))
