"""Policies on disk: NAME.json, and NAME.npz for arrays too large to read by eye. No pickle."""

import dataclasses
import math
import pathlib
import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np

from sjrp_jax.config import flatten
from sjrp_jax.errors import InputError
from sjrp_jax.model.table import Table
from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.policies.mdp import TablePolicy
from sjrp_jax.policies.reorder import ReorderPolicy
from sjrp_jax.policies.shipping import Shipping
from sjrp_jax.policies.threshold import ThresholdPolicy
from sjrp_jax.runs import storage

_KINDS: dict[str, type[Policy]] = {
    "threshold": ThresholdPolicy,
    "calendar": CalendarPolicy,
    "reorder": ReorderPolicy,
    "table": TablePolicy,
}
_THRESHOLD_RULE = (
    "Take each item's position (on hand + on order - backlog), or its order_up_to if that is "
    "lower. Look up its cost: values[k] is the cost at position start + k * step, with straight "
    "lines between and beyond the points. If the costs add up to more than threshold, order "
    "every item up to its order_up_to."
)


def write_policy(path: pathlib.Path, policy: Policy, items: Sequence[str]) -> None:
    fields = {field.name: getattr(policy, field.name) for field in dataclasses.fields(policy)}
    kind = next((kind for kind, cls in _KINDS.items() if type(policy) is cls), "neural")
    header: dict[str, Any] = {"kind": kind}
    arrays = {}
    if isinstance(policy, ThresholdPolicy):
        header["rule"] = _THRESHOLD_RULE
        fields["cost"] = policy.cost.up_to(np.asarray(policy.order_up_to))
    elif kind == "table":
        arrays = {"orders": np.asarray(fields.pop("orders"), np.int32)}
    elif kind == "neural":
        arrays = dict(flatten(fields.pop("params")))
    if arrays:
        with storage.replacing(path.with_suffix(".npz")) as temporary:
            np.savez_compressed(temporary, allow_pickle=False, **arrays)
    storage.write_document(path, header | {"items": items} | _encode(fields, items))


def read_policy(path: pathlib.Path) -> Policy:
    document = storage.read_document(path)
    try:
        return _decode(document, path.with_suffix(".npz"))
    except (AssertionError, IndexError, KeyError, OSError, TypeError, ValueError) as error:
        fault = f"{type(error).__name__}: {error}"
    except (EOFError, zipfile.BadZipFile):
        fault = "its .npz file is unreadable"
    raise InputError(f"{str(path)!r} is damaged ({fault}). Restore it, or solve again.")


def _encode(value: Any, items: Sequence[str]) -> Any:
    if isinstance(value, Table):
        rows = zip(items, *map(np.asarray, value), strict=True)
        return [
            {
                "item": item,
                "start": int(start) if start % 1 == 0 else float(start),
                "step": int(step),
                "values": [float(f"{number:.9g}") for number in values[:size].tolist()],
            }
            for item, start, step, size, values in rows
        ]
    if dataclasses.is_dataclass(value):
        value = vars(value)
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {name: _encode(field, items) for name, field in value.items()}
    return value


def _decode(document: dict[str, Any], arrays_path: pathlib.Path) -> Policy:
    kind, num_items = document["kind"], len(document["items"])
    stored = {k: v for k, v in document.items() if k not in ("format", "kind", "rule", "items")}
    fields = _numbers(stored)
    assert fields["order_up_to"].shape == (num_items,), "order_up_to does not match items"
    if stored["shipping"] is not None:
        fields["shipping"] = Shipping(**_numbers(stored["shipping"]))
    if kind == "threshold":
        fields["cost"] = _table(stored["cost"])
    elif kind == "calendar":
        fields |= {name: math.inf for name in ("review_period", "quantity") if not stored[name]}
    elif kind == "table":
        fields["orders"] = _arrays(arrays_path)["orders"].astype(np.float64)
    elif kind == "neural":
        return _decode_neural(fields, _arrays(arrays_path))
    return _KINDS[kind](**fields)


def _decode_neural(fields: dict[str, Any], arrays: dict[str, np.ndarray]) -> Policy:
    from flax import traverse_util  # Slow to import, and only this kind needs it.

    from sjrp_jax.bsde.critic import Critic, Frame
    from sjrp_jax.bsde.policy import NeuralPolicy
    from sjrp_jax.model.brownian import Diffusion

    critic, diffusion = dict(fields["critic"]), _numbers(fields["diffusion"])
    critic["frame"] = Frame(**_numbers(critic["frame"]))
    diffusion["cost_rate"] = _table(diffusion["cost_rate"])
    fields["critic"], fields["diffusion"] = Critic(**critic), Diffusion(**diffusion)
    return NeuralPolicy(**fields, params=traverse_util.unflatten_dict(arrays, sep="."))


def _numbers(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields, with each list of numbers as an array."""
    return {
        name: np.array(value, np.float64)
        if isinstance(value, list) and not isinstance(value[0], dict)
        else value
        for name, value in fields.items()
    }


def _table(rows: list[dict[str, Any]]) -> Table:
    size = np.array([len(row["values"]) for row in rows], np.int32)
    values = np.zeros((len(rows), size.max()))
    for item, row in enumerate(rows):
        values[item, : size[item]] = row["values"]
    start, step = (np.array([row[field] for row in rows], float) for field in ("start", "step"))
    return Table(start, step, size, values)


def _arrays(path: pathlib.Path) -> dict[str, np.ndarray]:
    with np.load(path, allow_pickle=False) as archive:
        return dict(archive)
