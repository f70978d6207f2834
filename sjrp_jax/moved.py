"""Keeps the import paths of earlier versions working. Paths here leave out "sjrp_jax."."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# An old module, and the module that it is now.
MODULES = {
    "cli.job": "jobs.job",
    "cli.process": "jobs.process",
    "cli.progress": "jobs.progress",
    "files.checkpoints": "runs.checkpoints",
    "files.dates": "sheets.dates",
    "files.delimited": "sheets.delimited",
    "files.fit": "forecast.steady",
    "files.fit_checks": "forecast.checks",
    "files.grid": "sheets.grid",
    "files.history": "forecast.history",
    "files.metrics": "runs.metrics",
    "files.numbers": "sheets.numbers",
    "files.policy_files": "runs.policy_files",
    "files.remarks": "remarks",
    "files.runs": "runs.folders",
    "files.storage": "runs.storage",
    "files.workbook": "sheets.workbook",
}

# A name that was renamed or left its module, and where it is now. Both use today's module paths.
NAMES = {
    "files.history_reader.MAX_HISTORY_CELLS": "files.placing.MAX_HISTORY_CELLS",
    "files.names.TOTAL": "sheets.totals.TOTAL",
    "files.table.HEADER_SEARCH_ROWS": "sheets.table.HEADER_SEARCH_ROWS",
    "files.names.clean": "remarks.clean",
    "policies.calendar.periodic_cost": "policies.fixed_cycle.periodic_cost",
    "policies.evaluation.is_unhindered": "policies.evaluation.always_fits",
}

_PREFIX = "sjrp_jax."


def install() -> None:
    """Lets `import` find the old paths. Nothing is imported until it is asked for."""
    sys.meta_path.insert(0, _Finder())


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PREFIX):
            return None
        module = name.removeprefix(_PREFIX)
        if module in MODULES:
            return ModuleSpec(name, _Alias())  # type: ignore[arg-type]
        if any(old.rpartition(".")[0] == module for old in NAMES):
            spec = PathFinder.find_spec(name, path)
            if spec is not None:
                spec.loader = _WithOldNames(spec.loader)  # type: ignore[assignment]
            return spec
        return None


class _Alias:
    """Loads an old path as the very module that replaced it, so that patches reach both."""

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        new = MODULES[module.__name__.removeprefix(_PREFIX)]
        sys.modules[module.__name__] = importlib.import_module(_PREFIX + new)


class _WithOldNames:
    """Loads a module as usual, and has it look up the names that it no longer has."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        def look_up(name: str) -> Any:
            new = NAMES.get(f"{module.__name__.removeprefix(_PREFIX)}.{name}")
            if new is None:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            home, _, name = new.rpartition(".")
            return getattr(importlib.import_module(_PREFIX + home), name)

        vars(module)["__getattr__"] = look_up
        self._loader.exec_module(module)
