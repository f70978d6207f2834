"""From a planner's files and flags to a Problem."""

import dataclasses
import math
import os
import pathlib
from typing import Any

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.files.history_reader import read_history
from sjrp_jax.files.items import Items, read_items
from sjrp_jax.files.names import match_items
from sjrp_jax.files.options import DEMAND_MODELS, PERIODS, ProblemOptions, flag
from sjrp_jax.forecast.checks import check_history
from sjrp_jax.forecast.history import History
from sjrp_jax.forecast.steady import fit_demand, periods_to_resample, spread_demand
from sjrp_jax.model.problem import PERIODS_PER_YEAR, Problem
from sjrp_jax.remarks import Remarks, clean, count, listing

_DAYS = {"day": 1, "week": 7, "month": 30}
_HISTORY_FIELDS = (
    "demand_model",
    "history_sheet",
    "shape",
    "date_column",
    "quantity_column",
    "date_order",
)


@dataclasses.dataclass(frozen=True, eq=False)
class Inputs:
    """The files as read. The history has the same items, in the same order."""

    items: Items
    history: History | None
    options: ProblemOptions
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Loaded:
    """A problem, the history it was fitted to, how the files were read and what to check."""

    problem: Problem
    history: History | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def load_problem(items_path: str | os.PathLike[str] | None, options: ProblemOptions) -> Loaded:
    """Reads an items file, a history (`options.history`) or both, and states the problem."""
    return build_problem(read_inputs(items_path, options))


def read_inputs(items_path: str | os.PathLike[str] | None, options: ProblemOptions) -> Inputs:
    """Reads the files without fitting anything."""
    _check_options(options)
    remarks = Remarks()
    items = None if items_path is None else read_items(items_path, options, remarks)
    history = None if options.history is None else read_history(options.history, options, remarks)
    if items is None:
        if history is None:
            raise InputError("There is nothing to plan from: give an items file or --history.")
        items = Items(str(options.history), history.items, {})
    elif history is not None:
        history = _align(history, items, remarks.about(options.history))
    return Inputs(items, history, options, tuple(remarks.notes), tuple(remarks.warnings))


def build_problem(inputs: Inputs, history: History | None = None) -> Loaded:
    """States the problem. Pass a part of `inputs.history` to fit demand to that part alone."""
    items, options, history = inputs.items, inputs.options, history or inputs.history
    remarks = Remarks("", list(inputs.notes), list(inputs.warnings)).about(items.path)
    period = history.period if history else options.period or "week"
    fields = _costs(items, options, remarks) | _logistics(items, options, period, remarks)
    if history is None:
        fields["demand_rate"] = _column(items, "demand_rate", None, None, remarks)
        fields["demand_cv"] = items.columns.get("demand_cv")
    else:
        fields |= _demand(items, history, options, remarks)
    if options.interest_rate is not None:
        fields["interest_rate"] = options.interest_rate
    assert options.fixed_cost is not None
    try:
        problem = Problem(
            items=items.names,
            fixed_cost=options.fixed_cost,
            capacity=options.capacity,
            periods_per_year=PERIODS_PER_YEAR[period],
            name=clean(pathlib.Path(items.path).stem),
            **fields,
        )
    except InputError as error:
        raise remarks.error(str(error)) from None
    return Loaded(problem, history, tuple(remarks.notes), tuple(remarks.warnings))


def _check_options(options: ProblemOptions) -> None:
    if options.fixed_cost is None:
        raise InputError("Give --fixed-cost: what one order costs, whatever is in it.")
    for field, choices in (("period", PERIODS), ("demand_model", DEMAND_MODELS)):
        if getattr(options, field) not in (None, *choices):
            raise InputError(f"{flag(field)} must be one of {', '.join(choices)}.")
    if options.service_level is not None:
        if options.backlog_cost is not None:
            raise InputError("--service-level stands in for --backlog-cost: give only one.")
        if not 0 < options.service_level < 1:
            raise InputError("--service-level must be above 0 and below 1, such as 0.95.")
    for field in _HISTORY_FIELDS:
        if options.history is None and (value := getattr(options, field)) is not None:
            raise InputError(f"{flag(field)} {value} needs --history. Give one, or drop the flag.")


def _align(history: History, items: Items, remarks: Remarks) -> History:
    """The history of the listed items; one that it lacks was never stocked."""
    matches = match_items(items.names, history.items, remarks)
    found = matches >= 0
    if not found.any():
        raise remarks.error(
            f"none of its items ({listing(history.items, 3)}) is in {items.path!r} "
            f"({listing(items.names, 3)}). Use the same names in both, or give --item-column."
        )
    if len(unlisted := np.setdiff1d(np.arange(len(history.items)), matches)):
        share = history.quantities[:, unlisted].sum() / max(history.quantities.sum(), 1e-12)
        remarks.warn(
            f"left out {count(len(unlisted), 'item')} not in {items.path!r}, {share:.1%} of the "
            f"units sold: {listing((history.items[index] for index in unlisted), 20)}. Add a row "
            "there for any that should be planned."
        )
    return dataclasses.replace(
        history,
        items=items.names,
        quantities=history.quantities[:, matches] * found,
        stocked=history.stocked[:, matches] & found,
    )


def _column(
    items: Items,
    field: str,
    given: float | np.ndarray | None,
    default: float | np.ndarray | None,
    remarks: Remarks,
    source: str | None = None,
) -> np.ndarray:
    """A field [d]: the file's cell, else the `given` flag (named `source`), else the default."""
    values = items.columns.get(field, np.full(len(items.names), math.nan))
    blank, source = np.isnan(values), source or flag(field)
    if not blank.any():
        if given is not None:
            remarks.warn(f"{source} is not used, because every item has its own {field}.")
        return values
    names = listing(items.names[index] for index in np.flatnonzero(blank))
    fill = default if given is None else given
    if fill is None:
        flags = {"demand_rate": "--history", "backlog_cost": "--backlog-cost or --service-level"}
        if field in items.columns:
            fault = f"{field} is blank for {names}. Fill it in"
        else:
            fault = f"there is no {field} column. Put one in the items file"
        raise remarks.error(f"{fault}, or give {flags.get(field, source)}.")
    if field in items.columns:
        if given is not None:
            remarks.note(f"{field} is blank for {names}, and comes from {source}.")
        elif np.isscalar(fill) and fill != math.inf:
            remarks.warn(f"{field} is blank for {names}, and is taken as {np.max(fill):g}.")
    return np.where(blank, fill, values)


def _costs(items: Items, options: ProblemOptions, remarks: Remarks) -> dict[str, Any]:
    holding = _column(items, "holding_cost", options.holding_cost, None, remarks)
    if (level := options.service_level) is None:
        backlog = _column(items, "backlog_cost", options.backlog_cost, None, remarks)
    else:
        implied = holding * level / (1 - level)
        backlog = _column(items, "backlog_cost", implied, None, remarks, "--service-level")
        if (backlog == implied).any():
            remarks.note(
                f"a service level of {100 * level:g}% means a backlog cost of "
                f"{level / (1 - level):.4g} times the holding cost."
            )
    shelf_space = _column(items, "shelf_space", None, math.inf, remarks)
    overflow = items.columns.get("overflow_cost", np.full(len(holding), math.nan))
    if len(halves := np.flatnonzero(np.isfinite(shelf_space) == np.isnan(overflow))):
        remarks.warn(
            "shelf_space and overflow_cost only work together, and one is missing for "
            f"{listing(items.names[index] for index in halves)}."
        )
    return {
        "holding_cost": holding,
        "backlog_cost": backlog,
        "unit_cost": _column(items, "unit_cost", options.unit_cost, 0.0, remarks),
        "shelf_space": shelf_space,
        "overflow_cost": np.where(np.isnan(overflow), holding, overflow),
    }


def _logistics(
    items: Items, options: ProblemOptions, period: str, remarks: Remarks
) -> dict[str, Any]:
    if (unit := items.lead_time_unit) not in (None, period):
        periods = items.columns["lead_time"] * _DAYS[str(unit)] / _DAYS[period]
        periods = np.where(periods < 0, periods, np.ceil(periods))
        items = dataclasses.replace(items, columns=items.columns | {"lead_time": periods})
        remarks.note(f"lead times in {unit}s are rounded up to whole {period}s.")
    lead_time = _column(items, "lead_time", options.lead_time, 0.0, remarks)
    if unit is None and lead_time.any():
        remarks.note(f"lead times are in {period}s.")
    return {
        "lead_time": lead_time,
        "volume": _column(items, "volume", None, 1.0, remarks),
        "pack_size": _column(items, "pack_size", None, 1.0, remarks),
    }


def _demand(
    items: Items, history: History, options: ProblemOptions, remarks: Remarks
) -> dict[str, Any]:
    """Demand from the history, and from the items file for items that the history lacks."""
    blank = np.full(len(items.names), math.nan)
    rate, cv = (items.columns.get(field, blank) for field in ("demand_rate", "demand_cv"))
    unseen = ~history.stocked.any(axis=0)
    stated = unseen & ~np.isnan(rate)
    if "demand_rate" in items.columns and not unseen.all():
        remarks.note("the history takes the place of demand_rate and demand_cv.")
    for which, outcome in (
        (stated, "demand_rate is used"),
        (unseen & ~stated, "with no demand_rate either, demand is taken as zero"),
    ):
        if which.any():
            names = listing((items.names[index] for index in np.flatnonzero(which)), 20)
            remarks.warn(f"the history has no record of {names}; {outcome}.")
    about_history = remarks.about(options.history)
    check_history(history, about_history)
    if options.demand_model != "resample":
        fitted_rate, fitted_cv = fit_demand(history, about_history)
        return {
            "demand_rate": np.where(stated, rate, fitted_rate),
            "demand_cv": np.where(stated, cv, fitted_cv),
        }
    periods = periods_to_resample(history, about_history)
    for item in np.flatnonzero(stated & (rate != 0)):
        try:
            alone = Problem(
                items=[items.names[item]],
                demand_rate=rate[item],
                demand_cv=cv[item],
                periods_per_year=history.periods_per_year,
                holding_cost=1,
                backlog_cost=1,
                fixed_cost=0,
            )
        except InputError as error:
            raise remarks.error(str(error)) from None
        periods[:, item] = spread_demand(
            alone.period_mean[0], alone.period_variance[0], len(periods), seed=int(item)
        )
    return {"history": periods}
