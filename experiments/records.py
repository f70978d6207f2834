"""The small JSON record of a run: all that the tables and figures need."""

import pathlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from sjrp_jax.runs import folders, storage

SWEPT = "swept"  # The key of the settings that a sweep varied, as they were typed.
_DRAWN = ("mdp", "neural")
_MARGIN = 15  # Units of backlog that a picture of the order region shows.


def write_record(
    folder: pathlib.Path, path: pathlib.Path, swept: Mapping[str, str] | None = None
) -> None:
    """Copies a run's result with its settings and, for two items, the regions where it orders."""
    result = folders.read_result(folder)
    config = storage.read_document(folder / folders.CONFIG)
    for name, entry in result["policies"].items():
        del entry["item_fill_rates"]
        if name in _DRAWN and len(result["problem"]["items"]) == 2 and "stages" not in entry:
            entry["order_region"] = _order_region(folder, name)
    settings = config["resolved"] if "neural" in result["policies"] else None
    extra = {"settings": settings} | ({SWEPT: swept} if swept else {})
    storage.write_document(path, _rounded(result) | extra)


def _order_region(folder: pathlib.Path, name: str) -> dict[str, Any]:
    """rows[i][j] is "1" if an order is placed at the position (lowest + i, lowest + j)."""
    policy = folders.load_policy(folder, name)
    axes = [np.arange(-_MARGIN, level + 1) for level in np.asarray(policy.order_up_to)]
    orders = policy.order(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)).any(axis=-1)
    return {"lowest": -_MARGIN, "rows": ["".join(map(str, row)) for row in orders.astype(int)]}


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    return float(f"{value:.8g}") if isinstance(value, float) else value


def read_records(directory: pathlib.Path) -> list[dict[str, Any]]:
    return [storage.read_document(path) for path in sorted(directory.glob("*.json"))]
