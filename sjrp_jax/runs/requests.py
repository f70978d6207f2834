"""The request that owns a run folder: its settings and its problem, as JSON.

A setting or a field of the problem that came after format 1 is part of a request only when it is
in use. So a command keeps its default folder, and matches what an earlier release stored there.
"""

import hashlib
import json
import pathlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from sjrp_jax.config import flatten
from sjrp_jax.model.problem import Problem
from sjrp_jax.runs import storage
lazy from sjrp_jax import own_parts
lazy from sjrp_jax.model import costs, tariff
lazy from sjrp_jax.policies.neural import samples

_FIRST_FIELDS = """name items demand_rate holding_cost backlog_cost unit_cost demand_cv lead_time
    volume pack_size shelf_space overflow_cost initial_inventory fixed_cost interest_rate
    periods_per_year capacity inventory_cost history covariance"""
_FIRST_SETTINGS = {
    "diffusion": "fit",
    "reference": "policy level_scale order_rate spread shared_spread radius_spread follow "
    "least_order",
    "network": "kind width depth",
    "train": "num_steps batch_size horizon num_intervals learning_rate final_penalty cost_scale "
    "log_every checkpoint_every",
    "extract": "method tolerance box_low box_high",
}
_DIGESTED = ("history", "covariance", "inventory_cost", "joint_cost", "demand_profile")


def request_for(given: Any, config: Any) -> dict[str, Any]:
    """For a `Problem` or an `Environment`. A demand process appears as a digest of fixed runs."""
    problem = getattr(given, "problem", given)
    described = describe(problem)
    if getattr(given, "demand", None) is not None:
        sums = [np.abs(part).sum((1, 2), dtype=np.float64) for part in samples.probe(given)[0]]
        rounded = [f"{number:.4g}" for number in np.concatenate(sums)]
        described["demand_process"] = hashlib.sha256(repr(rounded).encode()).hexdigest()[:16]
    return settings_for(config, problem.num_items) | {"problem": described}


def settings_for(config: Any, num_items: int) -> dict[str, Any]:
    """The config, with a fingerprint in place of each function of the user's."""
    settings = config.to_dict()
    settings.pop("process", None)  # The problem's description stands for it.
    if any(callable(v) for key, v in flatten(settings) if not key.startswith("problem")):
        for (section, key), fingerprint in own_parts.fingerprints(config, num_items).items():
            settings[section][key] = fingerprint
    return settings


def describe(problem: Problem) -> dict[str, Any]:
    """The problem for JSON. Tables of demand and a cost function appear as digests."""
    names = (*_FIRST_FIELDS.split(), *problem.features)
    fields = {name: getattr(problem, name) for name in names}
    if problem.inventory_cost is not None or problem.joint_cost is not None:
        stock = np.linspace(-1, 1, 65)[:, None] * costs.stock_reach(problem)
        if problem.inventory_cost is not None:
            fields["inventory_cost"] = costs.cost_rate(problem, stock).round(4)
        if problem.joint_cost is not None:
            uneven = stock * np.cos(np.arange(stock.size)).reshape(stock.shape)
            rates = tariff.joint_rate(problem, np.vstack([stock, uneven]))
            fields["joint_cost"] = np.array([float(f"{rate:.4g}") for rate in rates])
    if "freight" in fields:
        fields["free_freight_from"] = problem.free_freight_from
    for name in _DIGESTED:
        if fields.get(name) is not None:
            fields[name] = hashlib.sha256(fields[name].tobytes()).hexdigest()[:16]
    return storage.plain(fields)


def default_folder(name: str, request: Mapping[str, Any]) -> pathlib.Path:
    """A folder under runs/ that the same request always gets, and no other does."""
    kept = {}
    for section, value in storage.plain(request).items():
        if isinstance(value, dict) and section != "problem":
            first = _FIRST_SETTINGS.get(section, "").split()
            value = {k: v for k, v in value.items() if v is not None or k in first} or None
        if value is not None:
            kept[section] = value
    digest = hashlib.sha256(json.dumps(kept, sort_keys=True).encode())
    stem = "".join(letter if letter.isalnum() else "-" for letter in name)[:60]
    return pathlib.Path("runs") / f"{stem}-{digest.hexdigest()[:6]}"
