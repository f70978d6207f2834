"""The committed records, gathered by instance, and the published figures to set beside them."""

import pathlib
from typing import Any, NamedTuple

from experiments import records
from sjrp_jax.errors import InputError
from sjrp_jax.model.instances import INSTANCES
from sjrp_jax.runs import storage

RESULTS = pathlib.Path(__file__).parent / "results"
HEURISTICS = ("rs", "qs", "rqs", "can_order", "independent_ss")


def published() -> dict[str, dict[str, Any]]:
    return storage.read_document(pathlib.Path(__file__).parent / "published.json")["instances"]


class Study(NamedTuple):
    """Entries are those of result.json's "policies"."""

    ours: dict[str, dict[str, Any]]  # instance -> policy -> entry, at the lowest seed
    seeds: dict[str, dict[int, Any]]  # instance -> seed -> the neural entry
    published: dict[str, dict[str, Any]]
    one_item: dict[str, Any] | None
    diffusions: dict[str, Any] | None = None  # instance -> what `value_gap` measured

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

    def network_answer(self, name: str) -> dict[str, Any]:
        """The candidate read from the networks alone, chosen on the tuning demand."""
        return read_from_networks(self.ours[name]["neural"])


def read_from_networks(neural: dict[str, Any]) -> dict[str, Any]:
    """The candidate of a neural entry's better search. Version 0.1 did not record which that was,
    so its results give `stationary`."""
    return neural["candidates"][neural.get("best_search", "stationary")]


def load_study(directory: pathlib.Path) -> Study:
    """Reads the records in benchmarks/ and neural/, d1.json and value_gap.json."""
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
    one_item, gap = (
        storage.read_document(path) if path.exists() else None
        for path in (directory / "d1.json", directory / "value_gap.json")
    )
    return Study(ours, seeds, published(), one_item, gap and gap["instances"])
