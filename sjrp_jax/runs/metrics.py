"""The training log: one JSON line for each logged step, mirrored for TensorBoard."""

import contextlib
import json
import pathlib
from typing import Any

lazy import tensorboardX

from sjrp_jax.runs import folders, storage


def read_metrics(folder: pathlib.Path) -> list[dict[str, Any]]:
    """The logged rows. A line that a kill cut short is left out."""
    path, rows = folder / folders.METRICS, []
    for line in path.read_text(encoding="utf-8").splitlines() if path.exists() else ():
        with contextlib.suppress(ValueError):
            rows.append(json.loads(line))
    return rows


class MetricsLog:
    """Continues from `step`, dropping rows that a killed run logged after its last checkpoint."""

    def __init__(self, folder: pathlib.Path, step: int) -> None:
        self._path = folder / folders.METRICS
        kept = [row for row in read_metrics(folder) if row["step"] <= step]
        storage.write_text(self._path, "".join(json.dumps(row) + "\n" for row in kept))
        self._board = tensorboardX.SummaryWriter(
            str(folder / folders.TENSORBOARD), purge_step=step + 1
        )

    def write(self, step: int, values: dict[str, float]) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps({"format": storage.FORMAT, "step": step} | values) + "\n")
        for name, value in values.items():
            self._board.add_scalar(name, value, step)

    def close(self) -> None:
        self._board.close()
