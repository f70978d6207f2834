"""From a planner's files and flags to a Problem."""

import dataclasses
import itertools
import math
import pathlib
from typing import Any

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model.checks import strained_minimum
from sjrp_jax.model.problem import PERIODS_PER_YEAR, Problem
from sjrp_jax.planner import shelf
from sjrp_jax.planner.files.catalogue import Items
from sjrp_jax.planner.files.inputs import Inputs, read_inputs
from sjrp_jax.planner.files.items import lead_times
from sjrp_jax.planner.files.items.deliveries import as_delivered
from sjrp_jax.planner.files.items.supplier_terms import SHARED, Terms
from sjrp_jax.planner.files.items.values import column, item_values, price_lost_sales
from sjrp_jax.planner.files.options import ProblemOptions, flag
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.forecast.checks import check_history
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.forecast.steady import fit_demand, periods_to_resample, spread_demand
from sjrp_jax.planner.sheets.grid import File
from sjrp_jax.remarks import Remarks, clean, listing, quote


@dataclasses.dataclass(frozen=True, eq=False)
class Loaded:
    """A problem, the history it was fitted to, how the files were read and what to check."""

    problem: Problem
    history: History | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def load_problem(items_path: File | None, options: ProblemOptions) -> Loaded:
    """Reads an items file, a history (`options.history`) or both, and states the problem."""
    return build_problem(read_inputs(items_path, options))


def build_problem(inputs: Inputs, history: History | None = None) -> Loaded:
    """States one problem for all items. Pass a part of `inputs.history` to fit to that alone."""
    history = history or inputs.history
    remarks = inputs.remarks()
    suppliers = list(dict.fromkeys(inputs.items.suppliers)) or [""]
    if several := len(suppliers) > 1:
        one = spell("keep", f"supplier={max(suppliers[:2], key=bool)}")
        if inputs.options.fixed_cost is None:
            raise remarks.error(f"it has several suppliers. Give {one}, or use `sjrp plan`.")
        remarks.warn(
            f"the items of {len(suppliers)} suppliers ({listing(suppliers, 4)}) share one order "
            f"here, on the terms of the flags. `sjrp plan` plans for each; {one} picks one."
        )
    fields = problem_fields(inputs, history, remarks, steady=True)
    problem = state_problem(inputs, fields, None if several else suppliers[0], remarks)
    check_shelf_life(problem, inputs.shelf_life, inputs.period, remarks)
    if np.isfinite(inputs.shelf_life).any():
        problem = shelf.capped(problem, problem.average_mean[None], inputs.shelf_life)
        remarks.note("a shelf life is a max_stock here: the mean demand in it and the lead time.")
    closing = (name for name, own in inputs.terms.items() if own.closures)
    remarks.warn_of(closing, "only `sjrp plan` knows dates, and covers the closed days of <them>.")
    warn_of_unused_events(inputs.options, Remarks("", remarks.notes, remarks.warnings))
    fix = "List their stock and open orders under the new codes, or use `sjrp plan`."
    replaced = inputs.items.catalogue.successors
    remarks.warn_of(replaced, f"`sjrp order` will not know that <them> were replaced. {fix}")
    return Loaded(problem, history, tuple(remarks.notes), tuple(remarks.warnings))


def warn_of_unused_events(options: ProblemOptions, remarks: Remarks) -> None:
    """For steady demand. It is no error, since one settings file may serve every command."""
    if given := [flag(name) for name in ("events", "holidays") if getattr(options, name)]:
        remarks.warn(
            f"steady demand has no events, so {' and '.join(given)} is not used. A plan or a "
            "backtest uses it with --demand-model forecast."
        )


def state_problem(
    inputs: Inputs, fields: dict[str, Any], supplier: str | None, remarks: Remarks
) -> Problem:
    """The problem of some items, on a supplier's terms where it has any, else on the flags'."""
    options, per_year = inputs.options, PERIODS_PER_YEAR[inputs.period]
    own = Terms() if supplier is None else inputs.terms.get(supplier, Terms())
    shared = {
        field: value
        for source in (options, own)
        for field in (*SHARED, "interest_rate")
        if (value := getattr(source, field, None)) is not None
    }
    whose = f"supplier {quote(supplier)}: " if supplier else ""
    if "fixed_cost" not in shared:
        missing = "fixed_cost" if supplier in inputs.terms else "row, and so no fixed_cost,"
        if inputs.terms or not remarks.record.problems:  # Else that has been refused already.
            fix = "Add it, or give --fixed-cost."
            remarks.refuse(f"{whose}there is no {missing} in --suppliers. {fix}")
        shared["fixed_cost"] = 0
    if (unpriced := np.isinf(fields["lost_sale_cost"])).any():
        assert options.service_level is not None
        terms = shared["fixed_cost"], shared.get("interest_rate", 0.05), per_year
        implied = price_lost_sales(fields, options.service_level, *terms)
        fields = fields | {"lost_sale_cost": np.where(unpriced, implied, fields["lost_sale_cost"])}
        if not supplier:
            first = unpriced.argmax()
            remarks.note(
                f"a service level of {100 * options.service_level:g}% means that a lost sale of "
                f"{quote(fields['items'][first])} costs {implied[first]:.3g}."
            )
    if "price_breaks" in fields:
        fields = fields | {"price_breaks": list(map(list, fields["price_breaks"]))}
    name = clean(pathlib.Path(inputs.items.path).stem)
    try:
        problem = Problem(periods_per_year=per_year, name=name, **fields, **shared)
    except InputError as error:
        if own != Terms() and str(error).startswith(("capacity", "min_order_value")):
            remarks = remarks.about(options.suppliers)
        raise remarks.error(f"{whose}{error}") from None
    if warning := strained_minimum(problem):
        remarks.warn(f"{whose}{warning}")
    return problem


def check_shelf_life(
    problem: Problem, shelf_life: np.ndarray, period: str, remarks: Remarks
) -> None:
    """Warns of terms that goods which keep `shelf_life` [d] periods cannot meet."""
    is_forced, is_minimum = shelf.too_much(problem, shelf_life)
    fault = "is more than sells within its shelf life. It is still ordered, and some will expire."
    remarks.warn_of(
        itertools.compress(problem.items, is_forced), f"the smallest order of <them> {fault}"
    )
    if is_minimum:
        remarks.warn(
            f"an order of {problem.min_order_value:g}, the min_order_value, is more than "
            f"{listing(problem.items, 3)} sell within their shelf lives. Some will expire."
        )
    fault = f"keep for less than a {period}, and will run out between orders. Give --period day."
    remarks.warn_of(itertools.compress(problem.items, shelf_life < 1), f"<them> {fault}")


def problem_fields(
    inputs: Inputs, history: History | None, remarks: Remarks, steady: bool
) -> dict[str, Any]:
    """The fields of a Problem that have a value for each item, along their last axis.

    Args:
      steady: whether the plan will rest on this demand, so that its flaws are worth a warning.
    """
    items, options = inputs.items, inputs.options
    terms = [inputs.terms.get(name, Terms()) for name in items.suppliers or [""] * len(items.names)]
    lead_time = np.array([own.lead_time for own in terms], float)
    fields = item_values(items, options, inputs.period, lead_time, remarks)
    fields |= _lead_times(inputs, history, terms, fields["lead_time"], remarks)
    if history is None:
        token = 1 if options.history else None  # If one was given, it has been refused.
        fields["demand_rate"] = column(items, "demand_rate", None, token, remarks)
        fields["demand_cv"] = items.cells("demand_cv")
    else:
        fields |= _demand(items, history, options, remarks, steady)
    if items.price_breaks:
        fields["price_breaks"] = np.fromiter(items.price_breaks, object)
    return fields | {"items": np.array(items.names, object)}


def _lead_times(
    inputs: Inputs, history: History | None, terms: list[Terms], mean: np.ndarray, remarks: Remarks
) -> dict[str, np.ndarray]:
    """The stated `mean` with its spread, or what the deliveries show, up to the `history`'s end
    if that is only a part. `terms` are those of each item's supplier."""
    items, shared = inputs.items, np.array([own.spread for own in terms])
    files = [shared * np.nan if items.spreads is None else items.spreads, shared]
    sd = lead_times.spread_in_periods(files, inputs.options, mean, inputs.period)
    if wrong := listing(items.where(sd > mean)):
        fix = "Write it with its unit, like '3 days'."
        remarks.refuse(f"the lead_time_sd of {wrong} is longer than its lead_time. {fix}")
    stated = np.array([mean, np.minimum(sd, mean)])
    if inputs.deliveries is not None:
        before = math.inf
        if history is not None and history is not inputs.history and Timeline.of(history).dated:
            before = float(Timeline.of(history).start(history.num_periods))
        stated = as_delivered(inputs.deliveries, items, stated, inputs.period, before, remarks)
    mean, sd = stated
    most = f"up to {mean[sd.argmax()]:g} ± {sd.max():.2g} {inputs.period}s"
    remarks.note_of(items.where(sd > 0), f"the lead times of <them> vary, {most}.")
    return {"lead_time": mean, "lead_time_sd": sd}


def _demand(
    items: Items, history: History, options: ProblemOptions, remarks: Remarks, steady: bool
) -> dict[str, Any]:
    """Demand from the history, and from the items file for items that the history lacks."""
    rate, cv = items.cells("demand_rate"), items.cells("demand_cv")
    unseen = ~history.stocked.any(axis=0)
    stated = unseen & ~np.isnan(rate)
    if "demand_rate" in items.columns and not unseen.all():
        remarks.note("the history takes the place of demand_rate and demand_cv.")
    remarks.warn_of(
        items.where(stated), "the history has no record of <them>; demand_rate is used."
    )
    if names := listing(items.where(lacking := unseen & ~stated), 20):
        remarks.warn(
            f"the history has no record of {names}, so none is bought.", share=lacking.mean()
        )
    about_history = remarks.about(options.history)
    check_history(history, about_history, patterns=steady)
    about_history = about_history if steady else Remarks()
    if options.demand_model != "resample":
        rate, cv = np.where(stated, [rate, cv], fit_demand(history, about_history))
        return {"demand_rate": rate, "demand_cv": cv}
    periods = periods_to_resample(history, about_history)
    terms = {"holding_cost": 1, "backlog_cost": 1, "periods_per_year": history.periods_per_year}
    for at in np.flatnonzero(stated & (rate != 0)).tolist():
        own = {"items": [items.names[at]], "demand_rate": rate[at], "demand_cv": cv[at], **terms}
        alone = Problem(fixed_cost=0, **own)
        (mean,), (variance,) = alone.period_mean, alone.period_variance
        periods[:, at] = spread_demand(mean, variance, len(periods), at)
    return {"history": periods, "demand_rate": periods.mean(axis=0) * history.periods_per_year}
