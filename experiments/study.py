"""The committed records, gathered by instance, and the published figures to set beside them."""

import pathlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from experiments import records
from sjrp_jax.errors import InputError
from sjrp_jax.model.instances import INSTANCES
from sjrp_jax.runs import storage

RESULTS = pathlib.Path(__file__).parent / "results"
BOUNDS = "bounds.json"
HEURISTICS = ("rs", "qs", "rqs", "can_order", "independent_ss")
_BESIDE_BOUND = ("mdp", "threshold", "neural")


def published() -> dict[str, dict[str, Any]]:
    return storage.read_document(pathlib.Path(__file__).parent / "published.json")["instances"]


class Study(NamedTuple):
    """Entries are those of result.json's "policies"."""

    ours: dict[str, dict[str, Any]]  # instance -> policy -> entry, at the lowest seed
    seeds: dict[str, dict[int, Any]]  # instance -> seed -> the neural entry
    published: dict[str, dict[str, Any]]
    one_item: dict[str, Any] | None
    diffusions: dict[str, Any] | None = None  # instance -> what `value_gap` measured
    bounds: Mapping[str, Any] = {}  # instance -> the lower bound, as `cost`

    def instances(self, prefix: str = "", needs: str | None = None) -> list[str]:
        """Those with a record, in the paper's order."""
        return [
            name
            for name in INSTANCES
            if name.startswith(prefix) and name in self.ours and needs in (None, *self.ours[name])
        ]

    def gap(self, name: str, entry: dict[str, Any]) -> float:
        """An entry's cost relative to the published neural cost, less one."""
        return entry["cost"] / self.published[name]["costs"]["neural"] - 1

    def bounded(self) -> list[str]:
        """The instances that have a lower bound."""
        return [name for name in self.instances() if name in self.bounds]

    def above_bound(self, name: str) -> dict[str, float]:
        """The costs of our policies and the paper's, in percent above the lower bound."""
        ours, theirs = self.ours[name], self.published[name]["costs"]
        costs = {rule: ours[rule]["cost"] for rule in _BESIDE_BOUND if rule in ours}
        costs["published neural"] = theirs["neural"]
        costs["best published heuristic"] = min(theirs[rule] for rule in HEURISTICS)
        return {rule: 100 * (cost / self.bounds[name]["cost"] - 1) for rule, cost in costs.items()}

    def network_answer(self, name: str) -> dict[str, Any]:
        """The candidate read from the networks alone, chosen on the tuning demand."""
        return read_from_networks(self.ours[name]["neural"])


def read_from_networks(neural: dict[str, Any]) -> dict[str, Any]:
    """The candidate of a neural entry's better search. Version 0.1 did not record which that was,
    so its results give `stationary`."""
    return neural["candidates"][neural.get("best_search", "stationary")]


def load_study(directory: pathlib.Path) -> Study:
    """Reads the records in benchmarks/ and neural/, d1.json, value_gap.json and the bounds."""
    found = [r for part in ("benchmarks", "neural") for r in records.read_records(directory / part)]
    if not found:
        raise InputError(
            f"{str(directory)!r} has no records in benchmarks/ or neural/. Run `make reproduce`."
        )
    ours: dict[str, dict[str, Any]] = {}
    seeds: dict[str, dict[int, Any]] = {}
    for record in sorted(found, key=lambda record: record["seed"]):
        name, policies = record["problem"]["name"], record["policies"]
        ours[name] = policies | ours.get(name, {})
        if "neural" in policies:
            seeds.setdefault(name, {})[record["seed"]] = policies["neural"]
    one_item, gap, bounds = (
        storage.read_document(path) if path.exists() else None
        for path in (directory / "d1.json", directory / "value_gap.json", directory / BOUNDS)
    )
    gap, bounds = (document and document["instances"] for document in (gap, bounds))
    return Study(ours, seeds, published(), one_item, gap, bounds or {})
