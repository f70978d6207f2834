"""Trains the neural policy and prints its cost beside the benchmarks'.

python -m experiments.train --config=experiments/configs/d50.py[:variability=high,recipe=paper]
                            [--config.train.num_steps=500] [--workdir=DIR]
"""

from absl import flags
from ml_collections import ConfigDict, config_flags

from experiments.launch import launch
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
    from sjrp_jax.jobs import job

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


def main() -> None:
    if _CONFIG.value is None:
        raise InputError("Give a config, such as --config=experiments/configs/d50.py.")
    try:
        _CONFIG.value.get("problem")  # ml_collections reports a missing file only on first use.
    except OSError as error:
        reason = str(error).splitlines()[-1].strip()
        raise InputError(f"--config: {reason}. Give a file in experiments/configs.") from None
    _join_hosts()
    run(_CONFIG.value, _WORKDIR.value, _OVERWRITE.value)


if __name__ == "__main__":
    launch(main)
