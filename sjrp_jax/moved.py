"""Keeps the import paths of earlier versions working. Paths here leave out "sjrp_jax."."""

import functools
import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# An old module, and the module that it is now.
MODULES = {
    "bsde.approximation": "policies.neural.approximation",
    "bsde.extraction": "policies.neural.extraction",
    "bsde.method": "policies.neural.method",
    "bsde.one_item": "policies.neural.one_item",
    "bsde.policy": "policies.neural.policy",
    "bsde.recipes": "policies.neural.recipes",
    "bsde.tasks": "policies.neural.tasks",
    "cli.job": "jobs.job",
    "cli.process": "jobs.process",
    "cli.progress": "jobs.progress",
    "files.availability": "planner.files.history.availability",
    "files.checkpoints": "runs.checkpoints",
    "files.dates": "planner.sheets.dates",
    "files.delimited": "planner.sheets.delimited",
    "files.discontinued": "planner.files.items.reader",
    "files.fit": "planner.forecast.steady",
    "files.fit_checks": "planner.forecast.checks",
    "files.forecast_layout": "planner.files.forecasts.layout",
    "files.forecasts": "planner.files.forecasts.reader",
    "files.grid": "planner.sheets.grid",
    "files.history": "planner.forecast.history",
    "files.history_layout": "planner.files.history.layout",
    "files.history_reader": "planner.files.history.reader",
    "files.history_rows": "planner.files.history.rows",
    "files.item_values": "planner.files.items.values",
    "files.items": "planner.files.items.reader",
    "files.keys": "planner.files.keys",
    "files.line_columns": "planner.files.history.measures",
    "files.line_doubts": "planner.files.history.sales",
    "files.metrics": "runs.metrics",
    "files.names": "planner.files.names",
    "files.numbers": "planner.sheets.numbers",
    "files.open_orders": "planner.files.stock.open_orders",
    "files.options": "planner.files.options",
    "files.order_files": "planner.order_files",
    "files.periods": "planner.files.history.periods",
    "files.pivots": "planner.files.history.rows",
    "files.placing": "planner.files.history.periods",
    "files.planner": "planner.files.loading",
    "files.policy_files": "runs.policy_files",
    "files.remarks": "remarks",
    "files.rules": "planner.files.rules",
    "files.runs": "runs.folders",
    "files.sales": "planner.files.history.sales",
    "files.sales_lines": "planner.files.history.sales",
    "files.stock": "planner.files.stock.reader",
    "files.stock_columns": "planner.files.stock.columns",
    "files.storage": "runs.storage",
    "files.supplier_terms": "planner.files.items.supplier_terms",
    "files.suppliers": "planner.files.items.suppliers",
    "files.table": "planner.files.table",
    "files.timeline": "planner.files.timeline",
    "files.units": "planner.files.units",
    "files.unusual": "planner.files.history.availability",
    "files.workbook": "planner.sheets.workbook",
    "forecast.checks": "planner.forecast.checks",
    "forecast.features": "planner.forecast.features",
    "forecast.forecaster": "planner.forecast.forecaster",
    "forecast.history": "planner.forecast.history",
    "forecast.life": "planner.forecast.life",
    "forecast.network": "planner.forecast.network",
    "forecast.seasons": "planner.forecast.seasons",
    "forecast.steady": "planner.forecast.steady",
    "planner.files.item_fields": "planner.files.loading",
    "planner.files.history.pivots": "planner.files.history.rows",
    "planner.files.history.odd_lines": "planner.files.history.sales",
    "planner.files.history.subtotals": "planner.files.history.reader",
    "planner.files.history.unusual": "planner.files.history.availability",
    "planner.files.items.packing": "planner.files.items.columns",
    "planner.files.items.discontinued": "planner.files.items.reader",
    "planner.files.stock.expiry": "planner.files.stock.statuses",
    "planner.files.events.listed": "planner.files.events.reader",
    "planner.files.forecasts.weeks": "planner.files.forecasts.periods",
    "planner.files.forecasts.spread": "planner.files.forecasts.layout",
    "planner.sheets.percentages": "planner.sheets.workbook",
    "planner.files.stock.order_files": "planner.order_files",
    "planning.backtest": "planner.backtest",
    "planning.moving_average": "planner.moving_average",
    "planning.outcomes": "planner.outcomes",
    "planning.plan": "planner.plan",
    "planning.plan_folder": "planner.plan_folder",
    "planning.promise": "planner.promise",
    "planning.replays": "planner.replays",
    "planning.request": "planner.request",
    "planning.rolling": "planner.rolling",
    "policies.arrays": "simulation.arrays",
    "policies.threshold.grid": "model.grid",
    "policies.threshold.lulls": "policies.threshold.downturns",
    "report.plan": "planner.page.content",
    "report.plan_page": "planner.page.render",
    "sheets.dates": "planner.sheets.dates",
    "sheets.delimited": "planner.sheets.delimited",
    "sheets.grid": "planner.sheets.grid",
    "sheets.numbers": "planner.sheets.numbers",
    "sheets.table": "planner.sheets.table",
    "sheets.totals": "planner.sheets.totals",
    "sheets.workbook": "planner.sheets.workbook",
    "simulation.devices": "devices",
    "simulation.host": "devices",
    "simulation.stretches": "simulation.blocks",
    "vocabulary": "planner.vocabulary",
}

# A name that was renamed or left its module, and where it is now. Both use today's module paths.
NAMES = {
    "bsde.reference.Grid": "bsde.reference.TimeGrid",
    "devices.widened": "devices.on_host",
    "planner.files.history.rows.flatten": "planner.files.history.rows.flatten_pivot",
    "planner.files.history.reader.MAX_HISTORY_CELLS": (
        "planner.files.history.periods.MAX_HISTORY_CELLS"
    ),
    "planner.files.items.reader.FIELDS": "planner.files.rules.ITEM_FIELDS",
    "planner.files.names.TOTAL": "planner.sheets.totals.TOTAL",
    "planner.files.names.clean": "remarks.clean",
    "planner.files.rules.Rule": "planner.files.rules.ColumnRule",
    "planner.files.stock.columns.Levels": "planner.files.stock.columns.RowQuantities",
    "planner.files.stock.columns.read_levels": "planner.files.stock.columns.read_row_quantities",
    "planner.files.table.HEADER_SEARCH_ROWS": "planner.sheets.table.HEADER_SEARCH_ROWS",
    "planner.sheets.grid.Grid": "planner.sheets.grid.CellGrid",
    "planner.sheets.numbers.readings": "planner.sheets.numbers.parse_number",
    "policies.calendar.periodic_cost": "policies.fixed_cycle.periodic_cost",
    "policies.constraints.loading_ladder": "policies.threshold.stored.loading_ladder",
    "policies.evaluation.is_unhindered": "policies.evaluation.always_fits",
    "policies.threshold.downturns.has_lull": "policies.threshold.downturns.has_downturn",
    "policies.threshold.downturns.patience": "policies.threshold.downturns.option_value",
}

# A method that is now a function of its object.
METHODS = {
    "policies.shipping.Shipping.fill": "policies.threshold.stored.fill",
}

_PREFIX = "sjrp_jax."
_EMPTIED = ("files", "forecast", "planning", "sheets")  # Packages with no module left.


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
        if module in _EMPTIED:
            return ModuleSpec(name, None, is_package=True)
        if any(old.rsplit(".", 1)[0] == module for old in NAMES) or _methods(module):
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
            return _load(new)

        vars(module)["__getattr__"] = look_up
        self._loader.exec_module(module)
        for (owner, name), new in _methods(module.__name__.removeprefix(_PREFIX)).items():
            setattr(getattr(module, owner), name, functools.partialmethod(_call, new))


def _methods(module: str) -> dict[tuple[str, ...], str]:
    """The old methods of a module, by class and name."""
    parts = {tuple(old.rsplit(".", 2)): new for old, new in METHODS.items()}
    return {old[1:]: new for old, new in parts.items() if old[0] == module}


def _call(owner: Any, path: str, *arguments: Any, **named: Any) -> Any:
    return _load(path)(owner, *arguments, **named)


def _load(path: str) -> Any:
    home, _, name = path.rpartition(".")
    return getattr(importlib.import_module(_PREFIX + home), name)
