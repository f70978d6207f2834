"""Slurm job arrays that outlast preemption and time limits.

Both end a job in the same way: Slurm requeues it and sends SIGTERM, on which training saves its
state. For a time limit, the job asks for that itself when Slurm warns it.
"""

import contextlib
import io
import math
import os
import pathlib
import re
import shlex
import signal
import subprocess
import time
from collections.abc import Iterator, Sequence
from typing import Any

import submitit
from submitit.core.utils import FailedJobError, FailedSubmissionError, UncompletedJobError

from sjrp_jax.errors import InputError, UserError
from sjrp_jax.jobs.process import Stopped

MAX_TIMEOUTS = 20

_ROOT = pathlib.Path(__file__).resolve().parent.parent
_WARNING = submitit.JobEnvironment.USR_SIG
_DEFAULTS = {"job-name": "sjrp", "time": "360", "nodes": "1", "cpus-per-task": "2", "requeue": True}
# An option, and the default that sbatch would not take beside it.
_EXCLUDES = {"cpus-per-gpu": "cpus-per-task", "no-requeue": "requeue"}
_SETUP = [
    f"cd {shlex.quote(str(_ROOT))}",
    # From Slurm 22.05 to 23.02, srun does not take this from the job.
    '[ -z "$SLURM_CPUS_PER_TASK" ] || export SRUN_CPUS_PER_TASK="$SLURM_CPUS_PER_TASK"',
]
# A preempted job that ends within its time of grace has failed, and is not requeued. So it waits.
_TEARDOWN = [
    "status=$?",
    'if [ $status != 0 ] && scontrol show job "$SLURM_JOB_ID" | grep -q " PreemptTime=[0-9]"',
    "then sleep infinity",
    "fi",
    "exit $status",
]
_ENDED = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT", "GONE"),
}
_QUEUE_SECONDS = 5, 60  # The least and the most between two questions to the controller.


def minutes(limit: str) -> int:
    """A time limit in any of Slurm's formats, rounded up as Slurm does. Zero is no limit."""
    if limit.upper() in ("UNLIMITED", "INFINITE", "-1"):
        return 0
    if not re.fullmatch(r"([0-9]+-)?[0-9]+(:[0-9]+){0,2}", limit):
        raise InputError(
            f"--sbatch=time={limit} is not a time. Give minutes, minutes:seconds, "
            "hours:minutes:seconds or days-hours[:minutes[:seconds]]."
        )
    parts = [int(part) for part in re.split("[-:]", limit)]
    first = 0 if "-" in limit else 1 if len(parts) == 3 else 2
    seconds = zip(parts, (86_400, 3600, 60, 1)[first:], strict=False)
    return math.ceil(sum(count * unit for count, unit in seconds) / 60)


def parameters(options: Sequence[str]) -> dict[str, Any]:
    """What submitit needs for `options`, which are sbatch's, each as KEY=VALUE or KEY."""
    given: dict[str, Any] = {}
    for option in options:
        key, _, value = map(str.strip, option.partition("="))
        key = key.lstrip("-").replace("_", "-")
        if not re.fullmatch("[a-z][a-z0-9-]+", key) or "\n" in value:
            raise InputError(
                f"--sbatch={option!r} is not KEY=VALUE with the long name of an sbatch option, "
                "such as time=720."
            )
        given[key] = value or True
    excluded = {_EXCLUDES.get(key) for key in given}
    chosen = {key: value for key, value in _DEFAULTS.items() if key not in excluded} | given
    limit = minutes(str(chosen.pop("time")))
    # A short job must have time to work before it is warned.
    seconds = min(120, 15 * limit or 120)
    warning = re.fullmatch(
        f"(?:SIG)?{_WARNING}@([0-9]+)", str(chosen.pop("signal", f"{_WARNING}@{seconds}"))
    )
    if not warning:
        raise InputError(
            f"Jobs requeue themselves on {_WARNING}. Give --sbatch=signal={_WARNING}@SECONDS."
        )
    at_once = re.fullmatch("%([1-9][0-9]*)", str(chosen.pop("array", "%256")))
    if not at_once:
        raise InputError("The sweep numbers its jobs. Give --sbatch=array=%N to run N at a time.")
    return {
        "time": limit,
        "signal_delay_s": int(warning[1]),
        "array_parallelism": int(at_once[1]),
        "additional_parameters": chosen,
        "setup": _SETUP,
        "teardown": _TEARDOWN,
        # Leave out submitit's own defaults. Some clusters reject a wckey that they do not know.
        "job_name": None,
        "wckey": None,
    }


def submit_array(pending: Sequence[Any], logs: pathlib.Path, options: Sequence[str]) -> list[Any]:
    """Submits one job array. Each of `options` is an sbatch option, as key=value."""
    chosen = parameters(options)
    try:
        executor = submitit.SlurmExecutor(logs, max_num_timeout=MAX_TIMEOUTS)
    except RuntimeError:
        raise InputError(
            "--slurm needs Slurm's srun and sbatch, and they were not found."
        ) from None
    executor.update_parameters(**chosen)
    try:
        with contextlib.redirect_stderr(io.StringIO()):  # submitit prints what it also raises.
            return executor.submit_array(pending)
    except (FailedJobError, FailedSubmissionError) as error:
        reason = " ".join(str(error).split()).rstrip(".")
        raise InputError(f"sbatch refused the jobs ({reason}). Check each --sbatch.") from None


def as_ended(jobs: Sequence[Any]) -> Iterator[tuple[int, str | None]]:
    """Yields each job's index as it ends, with Slurm's state if it left no result.

    submitit would ask sacct, and so wait for ever on a cluster that keeps no accounts.
    """
    waiting, started = dict(enumerate(jobs)), time.monotonic()
    next_question, suspects = started, set[int]()
    while True:
        for index in [i for i, job in waiting.items() if job.paths.result_pickle.exists()]:
            del waiting[index]
            yield index, None
        if waiting and (now := time.monotonic()) >= next_question:
            least, most = _QUEUE_SECONDS
            next_question = now + min(max(least, (now - started) / 10), most)
            if (queue := _states(jobs[0].job_id.partition("_")[0])) is not None:
                states = {index: queue.get(job.job_id, "GONE") for index, job in waiting.items()}
                ended = {index for index, state in states.items() if state in _ENDED}
                # Twice in a row: a requeue, or a result on a network disk, may be on its way.
                for index in sorted(ended & suspects):
                    del waiting[index]
                    yield index, states[index]
                suspects = ended
        if not waiting:
            return
        time.sleep(1)


def _states(array: str) -> dict[str, str] | None:
    """The state of each job that Slurm still knows, or None if it does not answer."""
    command = ["squeue", "--noheader", "--array", "--states=all", "--format=%i %T", "-j", array]
    env = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
    try:
        done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)
    except OSError, subprocess.TimeoutExpired:
        return None
    if done.returncode:
        return {} if "Invalid job id" in done.stderr else None
    return {row[0]: row[1] for row in map(str.split, done.stdout.splitlines()) if len(row) == 2}


@contextlib.contextmanager
def requeueing() -> Iterator[None]:
    """Around a job's work: leaves no result if Slurm stops it, since it may be started again.

    Raises UserError if time runs out and the job cannot be requeued. Outside a job that
    `submit_array` started, it does nothing.
    """
    if os.environ.get("SUBMITIT_EXECUTOR") != "slurm":
        yield
        return
    warning = signal.Signals[f"SIG{_WARNING}"]
    requeue: Any = signal.getsignal(warning)

    def on_warning(number: int, frame: object) -> None:
        try:
            requeue(number, frame)
        except SystemExit:
            pass  # submitit would leave at once. Slurm's SIGTERM follows, and saves the state.
        except UncompletedJobError:
            raise _OutOfTime(f"it reached its time limit {MAX_TIMEOUTS + 1} times") from None
        except (OSError, subprocess.SubprocessError) as error:
            if getattr(error, "returncode", 0) != -signal.SIGTERM:  # It may reach scontrol too.
                raise _OutOfTime("its time ran out, and Slurm would not requeue it") from None

    signal.signal(warning, on_warning)
    # submitit ignores SIGTERM. Outside training there is nothing to save, so it may end the job.
    ignore = signal.signal(signal.SIGTERM, signal.SIG_DFL)
    try:
        yield
    except Stopped as stop:
        print(stop, flush=True)
        raise SystemExit(stop.exit_code) from None
    except _OutOfTime as reason:
        raise UserError(f"{reason}. Start the sweep again to resume it.") from None
    finally:
        signal.signal(signal.SIGTERM, ignore)


class _OutOfTime(BaseException):
    """Raised from a signal handler into any code, so `except Exception` must not catch it."""
