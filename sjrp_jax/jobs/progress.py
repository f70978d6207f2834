"""Shows a run's progress, logs and checkpoints its training, and stops it safely on a signal."""

import pathlib
import signal
import sys
import threading
import time
from typing import Any

import jax
import numpy as np
import tqdm
lazy from jax.experimental import multihost_utils

from sjrp_jax.jobs.process import Stopped
from sjrp_jax.monitor import Monitor, State
from sjrp_jax.runs import folders
from sjrp_jax.runs import metrics as metrics_files
lazy from sjrp_jax.report import training_plots
lazy from sjrp_jax.runs.checkpoints import Checkpoints

_LOG_SECONDS = 10  # Between plain log lines.
_SHOWN = {
    "loss": "loss {:.5g}",
    "violation_rate": "violations {:.1%}",
    "value_at_zero": "H(0) {:.6g}",
    "penalty": "β {:.3g}",
    "learning_rate": "η {:.2g}",
    "rate": "Λ {:.5g}",
    "cycle": "cycle {:.1f}",
}


class FolderMonitor(Monitor):
    """Use it as a context manager. Of several processes, only the first prints and logs."""

    def __init__(self, folder: pathlib.Path) -> None:
        self._folder, self._leads = folder, jax.process_index() == 0
        self._started = self._last_line = time.monotonic()
        self._signal = 0
        self._trained = False
        self._handlers: dict[int, Any] = {}
        self._log: metrics_files.MetricsLog | None = None
        self._bar: tqdm.tqdm | None = None

    def __enter__(self) -> FolderMonitor:
        return self

    def __exit__(self, *_: object) -> None:
        self._end_training()
        rows = metrics_files.read_metrics(self._folder) if self._trained and self._leads else []
        if rows and "penalty" in rows[0]:  # The curves are those of the paper's method.
            training_plots.draw_curves(rows, self._folder / folders.CURVES)

    def announce(self, message: str) -> None:
        if self._leads:
            print(f"[{time.monotonic() - self._started:5.0f} s] {message}", file=sys.stderr)

    def settled(self, config: Any) -> None:
        if self._leads and (self._folder / folders.CONFIG).exists():
            folders.write_resolved(self._folder, config.to_dict())

    def part(self, name: str) -> FolderMonitor:
        (self._folder / name).mkdir(exist_ok=True)
        part = FolderMonitor(self._folder / name)
        part._started = self._started
        return part

    def restore(self, plan: Any, fresh: State) -> State:
        self._checkpoints = Checkpoints(self._folder / folders.CHECKPOINTS)
        state: Any = self._checkpoints.restore(fresh)
        self._saved = step = int(state.step)
        self._trained = True
        if step:
            self.announce(f"Resuming from step {step}")
        if step == plan.num_steps:
            return state
        if self._leads:
            self._log = metrics_files.MetricsLog(self._folder, step)
            if sys.stderr.isatty():
                self._bar = tqdm.tqdm(total=plan.num_steps, initial=step, unit="step")
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGTERM, signal.SIGINT):
                self._handlers[number] = signal.signal(number, self._note_signal)
        return state

    def record(self, plan: Any, state: Any, metrics: Any) -> None:
        step = int(state.step)
        finished = step == plan.num_steps
        if self._log is not None:
            self._log.write(step, {name: float(v) for name, v in metrics._asdict().items()})
        status = ", ".join(_SHOWN[name].format(value) for name, value in metrics._asdict().items())
        if self._bar is not None:
            self._bar.set_postfix_str(status, refresh=False)
            self._bar.update(step - self._bar.n)
        elif finished or time.monotonic() - self._last_line > _LOG_SECONDS:
            self._last_line = time.monotonic()
            self.announce(f"step {step}/{plan.num_steps}: {status}")
        stop = self._agreed_signal()
        if stop or finished or step - self._saved >= plan.checkpoint_every:
            self._checkpoints.save(step, state)
            self._saved = step
        if finished:
            self._end_training()
            stop = self._agreed_signal()
        if stop:
            raise Stopped(stop, step)

    def _note_signal(self, number: int, _: object) -> None:
        self._signal = number

    def _agreed_signal(self) -> int:
        """All processes must save at the same step, whichever of them got the signal."""
        if jax.process_count() == 1:
            return self._signal
        return int(multihost_utils.process_allgather(np.int32(self._signal)).max())

    def _end_training(self) -> None:
        while self._handlers:
            number, handler = self._handlers.popitem()
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if self._bar is not None:
            self._bar.close()
            self._bar = None
        if self._log is not None:
            self._log.close()
            self._log = None
