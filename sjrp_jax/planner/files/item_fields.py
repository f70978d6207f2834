"""The fields of a Problem that have a value for each item, from the files as read."""

import math
from typing import Any

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model.problem import Problem
from sjrp_jax.planner.files.catalogue import Items
from sjrp_jax.planner.files.inputs import Inputs
from sjrp_jax.planner.files.items import lead_times
from sjrp_jax.planner.files.items.deliveries import as_delivered
from sjrp_jax.planner.files.items.supplier_terms import Terms
from sjrp_jax.planner.files.items.values import column, item_values
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.forecast.checks import check_history
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.forecast.steady import fit_demand, periods_to_resample, spread_demand
from sjrp_jax.remarks import Remarks, count, listing, quote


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
    if history is None:  # If one was given, it was refused.
        fields["demand_rate"] = column(
            items, "demand_rate", None, 1 if options.history else None, remarks
        )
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
    sd = lead_times.spread_in_periods(
        files, inputs.options, mean, items.names, inputs.period, remarks
    )
    if inputs.deliveries is not None:
        before = math.inf
        if history is not None and history is not inputs.history and Timeline.of(history).dated:
            before = float(Timeline.of(history).start(history.num_periods))
        mean, sd = as_delivered(inputs.deliveries, items, mean, sd, inputs.period, before, remarks)
    if sd.any():
        most = int(sd.argmax())
        remarks.note(
            f"the lead times of {count(int(np.count_nonzero(sd)), 'item')} vary, such as "
            f"{mean[most]:g} ± {sd[most]:.2g} {inputs.period}s for {quote(items.names[most])}."
        )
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
    for which, outcome in (
        (stated, "demand_rate is used"),
        (unseen & ~stated, "with no demand_rate either, demand is taken as zero"),
    ):
        if names := items.where(which):
            remarks.warn(
                f"the history has no record of {listing(names, 20)}; {outcome}.", share=which.mean()
            )
    about_history = remarks.about(options.history)
    check_history(history, about_history, patterns=steady)
    about_history = about_history if steady else Remarks()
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
    return {"history": periods, "demand_rate": periods.mean(axis=0) * history.periods_per_year}
