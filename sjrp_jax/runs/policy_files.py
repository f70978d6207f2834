"""Policies on disk: NAME.json, and NAME.npz for arrays too large to read by eye. No pickle."""

import dataclasses
import math
import pathlib
import zipfile
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
lazy from flax import traverse_util

from sjrp_jax.config import flatten
from sjrp_jax.errors import InputError
from sjrp_jax.model.table import Table
from sjrp_jax.model.tariff import Tariff
from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.policies.mdp import TablePolicy
from sjrp_jax.policies.projection import Projection
from sjrp_jax.policies.reorder import ReorderPolicy
from sjrp_jax.policies.shipping import OrderMinimum, Shipping
from sjrp_jax.policies.threshold.pricing import Pricing
from sjrp_jax.policies.threshold.rule import COMPARED, ThresholdPolicy, from_stack
from sjrp_jax.runs import storage
lazy from sjrp_jax import own_parts
lazy from sjrp_jax.bsde.critic import Critic, Frame
lazy from sjrp_jax.model.brownian import Diffusion
lazy from sjrp_jax.policies.neural.finished import FinishedPolicy, Networks
lazy from sjrp_jax.policies.neural.foresight import Foresight
lazy from sjrp_jax.policies.neural.policy import NeuralPolicy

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
_GENERAL_RULE = (
    "Take each item's position (on hand + on order - backlog), or if it loses sales, the stock "
    "projected for the day that an order would arrive. Look up its cost: values[k] is the cost "
    "at start + k * step, with straight lines between and beyond the points. If the costs add up "
    "to more than threshold, order every item at or below its reorder_point up to its "
    "order_up_to. This is the rule of period 0; any later ones are in the .npz file."
)
_PRICED_RULE = (
    " With pricing, the quantities are instead those with the least sum of pricing.values after "
    "ordering and item fixed costs that meet the minimum and fit the truck. The order waits while "
    "a period's demand would save more of its top-up than the costs exceed the threshold by, and "
    "goes early if the truck is full. Any shipping.tariff adds its rebates and freight to that sum."
)
# A policy that needs no other fields than these is written in format 1.
_FIRST_FIELDS = {
    *("order_up_to", "shipping", "pack_size", "round_down", "volume", "capacity"),
    *("cost", "threshold", "ladder", "review_period", "quantity"),
    *("reorder_point", "can_order", "cost_share", "reluctance"),
    *("lowest", "orders", "stride", "make_up", "critic", "diffusion", "tolerance", "lookahead"),
}
_NULLABLE = ("shipping", "capacity", "ladder")  # Other fields are left out when they are None.
_PARTS: dict[str, Any] = {"shipping": Shipping, "minimum": OrderMinimum, "projection": Projection}
_PARTS |= {"tariff": Tariff}


def write_policy(path: pathlib.Path, policy: Policy, items: Sequence[str]) -> None:
    if hasattr(policy, "baseline"):
        return _write_finished(path, policy, items)
    fields = _fields(policy)
    kind = next((kind for kind, cls in _KINDS.items() if type(policy) is cls), "neural")
    header: dict[str, Any] = {"kind": kind}
    arrays = {}
    if kind == "table":
        arrays = {"orders": np.asarray(fields.pop("orders"), np.int32)}
    elif kind == "neural":
        arrays = dict(flatten(fields.pop("params")))
        fields["critic"] = critic = _fields(fields["critic"])
        if "module" in critic:
            critic["module"] = own_parts.network_fingerprint(critic["module"], len(items))
    version = 1 if {*fields, *_fields(policy.shipping)} <= _FIRST_FIELDS else 2
    if "module" in fields.get("critic", ()):
        version = 3
    if isinstance(policy, ThresholdPolicy) and policy.reorder_point is None:
        header["rule"] = _THRESHOLD_RULE
        fields["cost"] = policy.cost.up_to(np.asarray(policy.order_up_to))
    elif isinstance(policy, ThresholdPolicy):
        header["rule"], version = _GENERAL_RULE, 2
        if policy.pricing is not None:
            header["rule"], version = _GENERAL_RULE + _PRICED_RULE, 3
        if policy.periods is not None:
            leaves = jax.tree_util.tree_leaves_with_path(policy.periods)
            arrays = {_name(place): np.asarray(leaf) for place, leaf in leaves}
            fields["periods"] = policy.num_periods
    if "tariff" in _fields(policy.shipping) or fields.keys() & {"cost_ratio", "offset"}:
        version = 4
    if arrays:
        _write_arrays(path, arrays)
    document = header | {"items": items} | _encode(fields, items)
    storage.write_document(path, document, version)


def read_policy(path: pathlib.Path, network: Callable[[int], Any] | None = None) -> Policy:
    document = storage.read_document(path)
    if isinstance(critic := document.get("critic"), dict) and "module" in critic:
        critic["module"] = _same_network(path, critic["module"], network, document.get("items", ()))
    try:
        if document["kind"] == "finished":
            return _read_finished(path, document, network)
        return _decode(document, path.with_suffix(".npz"))
    except InputError:
        raise
    except (AssertionError, IndexError, KeyError, OSError, TypeError, ValueError) as error:
        fault = f"{type(error).__name__}: {error}"
    except EOFError, zipfile.BadZipFile:
        fault = "its .npz file is unreadable"
    raise InputError(f"{str(path)!r} is damaged ({fault}). Restore it, or solve again.")


def _write_finished(path: pathlib.Path, policy: Any, items: Sequence[str]) -> None:
    """All its numbers are in the .npz file. A `rule` is a policy of its own beside it."""
    if policy.rule is not None:
        write_policy(path.with_suffix(".rule.json"), policy.rule, items)
    leaves = jax.tree_util.tree_leaves_with_path(policy.replace(rule=None))
    _write_arrays(path, {_name(place): np.asarray(leaf) for place, leaf in leaves})
    header = {"kind": "finished", "items": items, "has_rule": policy.rule is not None}
    storage.write_document(path, header | policy.parameters() | {"state": policy.state_shapes}, 4)


def _read_finished(path: pathlib.Path, document: dict[str, Any], network: Any) -> Policy:
    fields = traverse_util.unflatten_dict(_arrays(path.with_suffix(".npz")), sep=".")
    known = fields["networks"]["foresight"]
    known = Foresight(**known | {"cost": Table(**known["cost"])})
    fields["networks"] = Networks(**fields["networks"] | {"foresight": known})
    fields["stock_rate"] = Table(**fields["stock_rate"])
    rule = read_policy(path.with_suffix(".rule.json"), network) if document["has_rule"] else None
    return FinishedPolicy(**fields, rule=rule, state_shapes=tuple(map(tuple, document["state"])))


def _write_arrays(path: pathlib.Path, arrays: dict[str, Any]) -> None:
    with storage.replacing(path.with_suffix(".npz")) as temporary:
        np.savez_compressed(temporary, allow_pickle=False, **arrays)


def _same_network(path: pathlib.Path, stored: str, network: Any, items: Sequence[str]) -> Any:
    trained = f"{str(path)!r} holds the weights of a network of your own, {stored}"
    if network is None:
        raise InputError(
            f"{trained}, and not its code. In Python, give it again: "
            "load_policy(folder, 'neural', network=...)."
        )
    given = own_parts.network_fingerprint(network, len(items))
    if given.split()[-1] != str(stored).split()[-1]:  # The class may have been renamed.
        raise InputError(
            f"{trained}, and {given} has other layers or computes something else. Give the "
            "network that was trained."
        )
    return network


def _fields(value: Any) -> dict[str, Any]:
    if value is None:
        return {}
    fields = value._asdict() if hasattr(value, "_asdict") else vars(value)
    return {name: field for name, field in fields.items() if field is not None or name in _NULLABLE}


def _name(place: Any) -> str:
    return jax.tree_util.keystr(place, simple=True, separator=".")


def _encode(value: Any, items: Sequence[str]) -> Any:
    if isinstance(value, Table):
        rows = zip(items, *map(np.asarray, value), strict=True)
        return [
            {
                "item": item,
                "start": int(start) if start % 1 == 0 else float(start),
                "step": int(step) if step % 1 == 0 else float(step),
                "values": [float(f"{number:.9g}") for number in values[:size].tolist()],
            }
            for item, start, step, size, values in rows
        ]
    if dataclasses.is_dataclass(value) or hasattr(value, "_asdict"):
        value = _fields(value)
    if isinstance(value, dict):
        return {name: _encode(field, items) for name, field in value.items()}
    return value


def _decode(document: dict[str, Any], arrays_path: pathlib.Path) -> Policy:
    kind, num_items = document["kind"], len(document["items"])
    stored = {k: v for k, v in document.items() if k not in ("format", "kind", "rule", "items")}
    fields = _numbers(stored)
    assert fields["order_up_to"].shape == (num_items,), "order_up_to does not match items"
    if kind == "threshold":
        fields |= _threshold_fields(stored)
        if fields.pop("periods", None):
            arrays = _arrays(arrays_path)
            first = ThresholdPolicy(**fields)
            stack = jax.tree_util.tree_map_with_path(lambda place, _: arrays[_name(place)], first)
            return from_stack(stack)
    elif kind == "calendar":
        fields |= {name: math.inf for name in ("review_period", "quantity") if not stored[name]}
    elif kind == "table":
        fields["orders"] = _arrays(arrays_path)["orders"].astype(np.float64)
    elif kind == "neural":
        return _decode_neural(fields, _arrays(arrays_path))
    return _KINDS[kind](**fields)


def _threshold_fields(stored: dict[str, Any]) -> dict[str, Any]:
    fields = _numbers(stored) | {"cost": _table(stored["cost"])}
    if "pricing" in stored:
        pricing = Pricing(**_numbers(stored["pricing"]))
        fields["pricing"] = pricing._replace(values=_table(stored["pricing"]["values"]))
    for name in stored.keys() & COMPARED:
        fields[name] = ThresholdPolicy(**_threshold_fields(stored[name]))
    return fields


def _decode_neural(fields: dict[str, Any], arrays: dict[str, np.ndarray]) -> Policy:
    critic, diffusion = dict(fields["critic"]), _numbers(fields["diffusion"])
    critic["frame"] = Frame(**_numbers(critic["frame"]))
    diffusion["cost_rate"] = _table(diffusion["cost_rate"])
    fields["critic"], fields["diffusion"] = Critic(**critic), Diffusion(**diffusion)
    if "boundary_loss" in fields:
        fields["boundary_loss"] = _table(fields["boundary_loss"])
    return NeuralPolicy(**fields, params=traverse_util.unflatten_dict(arrays, sep="."))


def _numbers(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields, with each list of numbers as an array and each part as its class."""

    def decode(name: str, value: Any) -> Any:
        if name in _PARTS and value is not None:
            return _PARTS[name](**_numbers(value))
        if not isinstance(value, list) or isinstance(value[0], dict):
            return value
        array = np.array(value, np.float64)
        return np.where(np.isnan(array), np.inf, array)  # JSON has null for "no limit".

    return {name: decode(name, value) for name, value in fields.items()}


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
