"""From a planner's files and flags to a Problem."""

import dataclasses
import itertools
import math
import os
import pathlib
from typing import Any

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model.checks import strained_minimum
from sjrp_jax.model.problem import PERIODS_PER_YEAR, Problem
from sjrp_jax.planner import shelf
from sjrp_jax.planner.files.events.reader import read_events
from sjrp_jax.planner.files.history.reader import read_sales
from sjrp_jax.planner.files.history.unusual import review
from sjrp_jax.planner.files.items import lead_times
from sjrp_jax.planner.files.items.deliveries import Deliveries, as_delivered, read_deliveries
from sjrp_jax.planner.files.items.reader import Items, read_items
from sjrp_jax.planner.files.items.successors import inherit
from sjrp_jax.planner.files.items.supplier_terms import Terms, read_terms
from sjrp_jax.planner.files.items.values import column, item_values, price_lost_sales
from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.options import ProblemOptions, check_options, flag
from sjrp_jax.planner.files.rules import ROLES, rules, spell
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.forecast.checks import check_history
from sjrp_jax.planner.forecast.events import Events
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.forecast.steady import fit_demand, periods_to_resample, spread_demand
from sjrp_jax.remarks import Remarks, clean, count, listing, quote


@dataclasses.dataclass(frozen=True, eq=False)
class Inputs:
    """The files as read. The history has the same items, in the same order.

    Attributes:
      terms: what --suppliers says of each supplier of the items.
      events: those of the history's timeline, if it is to be forecast.
    """

    items: Items
    history: History | None
    options: ProblemOptions
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    terms: dict[str, Terms] = dataclasses.field(default_factory=dict)
    events: Events | None = None
    deliveries: Deliveries | None = None

    @property
    def period(self) -> str:
        return self.history.period if self.history else self.options.period or "week"

    @property
    def shelf_life(self) -> np.ndarray:
        """The periods that each item keeps from its delivery, or infinity, [d]."""
        return self.items.catalogue.periods_kept(self.items.names, self.period)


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
    check_options(options)
    remarks = Remarks()
    items = None if items_path is None else read_items(items_path, options, remarks)
    history = events = None
    if options.history is not None:
        known = () if items is None else items.names + items.left_out
        history, suppliers = read_sales(options.history, options, remarks, known)
        if items is None:
            items = Items(str(options.history), history.items, {})
        else:
            if not (match_items(known, history.items, Remarks()) >= 0).any():
                # The history may name the items by another of the file's columns.
                items = read_items(items.path, options, again := Remarks(), history.items)
                remarks = _replace_remarks(remarks, again, items.path)
            history, matches = _align(history, items, remarks.about(options.history))
            suppliers = suppliers and tuple(suppliers[at] if at >= 0 else "" for at in matches)
        items = dataclasses.replace(items, suppliers=items.suppliers or suppliers)
        if options.demand_model == "forecast":
            events = read_events(options, items, Timeline.of(history), history, remarks)
        history = review(history, options, remarks.about(options.history), events)
    if items is None:
        raise InputError("There is nothing to plan from: give an items file or --history.")
    inputs = Inputs(items, history, options, (), ())
    terms: dict[str, Terms] = {}
    if options.suppliers is not None:
        items, terms = read_terms(options.suppliers, items, inputs.period, options, remarks)
    deliveries = None
    if options.deliveries is not None:
        deliveries = read_deliveries(options.deliveries, items, options, remarks)
    _warn_of_unused_rules(options, remarks)
    notes, warnings = tuple(remarks.notes), tuple(remarks.warnings)
    return Inputs(items, history, options, notes, warnings, terms, events, deliveries)


def build_problem(inputs: Inputs, history: History | None = None) -> Loaded:
    """States one problem for all items. Pass a part of `inputs.history` to fit to that alone."""
    history = history or inputs.history
    remarks = Remarks("", list(inputs.notes), list(inputs.warnings)).about(inputs.items.path)
    suppliers = list(dict.fromkeys(inputs.items.suppliers)) or [""]
    if several := len(suppliers) > 1:
        one = spell("keep", f"supplier={max(suppliers[:2], key=bool)}")
        if inputs.options.fixed_cost is None:
            raise remarks.error(
                f"there are {len(suppliers)} suppliers. Choose one with {one}, or use `sjrp plan`."
            )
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
    if closing := [name for name, own in inputs.terms.items() if own.closures]:
        remarks.warn(
            "a steady policy knows no dates, so only `sjrp plan` covers the closed days of "
            f"{listing(closing)}."
        )
    warn_of_unused_events(inputs.options, Remarks("", remarks.notes, remarks.warnings))
    if replaced := inputs.items.catalogue.successors:
        remarks.warn(
            f"`sjrp order` will not know that {listing(replaced)} were replaced. List their stock "
            "and open orders under the new codes, or use `sjrp plan`."
        )
    return Loaded(problem, history, tuple(remarks.notes), tuple(remarks.warnings))


def warn_of_unused_events(options: ProblemOptions, remarks: Remarks) -> None:
    """For steady demand. It is no error, since one settings file may serve every command."""
    if given := [flag(name) for name in ("events", "holidays") if getattr(options, name)]:
        remarks.warn(
            f"steady demand has no events, so {' and '.join(given)} is not used. A plan or a "
            "backtest uses it with --demand-model forecast."
        )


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
        fields["demand_rate"] = column(items, "demand_rate", None, None, remarks)
        fields["demand_cv"] = items.columns.get("demand_cv", np.full(len(terms), math.nan))
    else:
        fields |= _demand(items, history, options, remarks, steady)
    return fields | {"items": np.array(items.names, object)}


def _lead_times(
    inputs: Inputs, history: History | None, terms: list[Terms], mean: np.ndarray, remarks: Remarks
) -> dict[str, np.ndarray]:
    """The stated `mean` with its spread, or what the deliveries show, up to the `history`'s end
    if that is only a part. `terms` are those of each item's supplier."""
    items, flags = inputs.items, lead_times.spread_of_flags(inputs.options)
    own = items.spreads or [lead_times.Spread()] * len(terms)
    sources = [(one, other.spread, flags) for one, other in zip(own, terms, strict=True)]
    sd = lead_times.in_periods(sources, mean, items.names, inputs.period, remarks)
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


def state_problem(
    inputs: Inputs, fields: dict[str, Any], supplier: str | None, remarks: Remarks
) -> Problem:
    """The problem of some items, on a supplier's terms where it has any, else on the flags'."""
    options, per_year = inputs.options, PERIODS_PER_YEAR[inputs.period]
    own = Terms() if supplier is None else inputs.terms.get(supplier, Terms())
    shared = {
        field: value
        for source in (options, own)
        for field in ("fixed_cost", "capacity", "min_order_value", "interest_rate")
        if (value := getattr(source, field, None)) is not None
    }
    whose = f"supplier {quote(supplier)}: " if supplier else ""
    if "fixed_cost" not in shared:
        missing = "fixed_cost" if supplier in inputs.terms else "row, and so no fixed_cost,"
        raise remarks.error(
            f"{whose}there is no {missing} in --suppliers. Add it, or give --fixed-cost."
        )
    if (unpriced := np.isinf(fields["lost_sale_cost"])).any():
        assert options.service_level is not None
        implied = price_lost_sales(
            fields,
            options.service_level,
            shared["fixed_cost"],
            shared.get("interest_rate", 0.05),
            per_year,
        )
        fields = fields | {"lost_sale_cost": np.where(unpriced, implied, fields["lost_sale_cost"])}
        if not supplier:
            first = unpriced.argmax()
            remarks.note(
                f"a service level of {100 * options.service_level:g}% means that a lost sale of "
                f"{quote(fields['items'][first])} costs {implied[first]:.3g}."
            )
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
    if is_forced.any():
        remarks.warn(
            f"the smallest order of {listing(itertools.compress(problem.items, is_forced))} is "
            "more than sells within its shelf life. It is still ordered, and some will expire."
        )
    if is_minimum:
        remarks.warn(
            f"an order of {problem.min_order_value:g}, the min_order_value, is more than "
            f"{listing(problem.items, 3)} sell within their shelf lives. Some will expire."
        )
    if (brief := shelf_life < 1).any():
        remarks.warn(
            f"{listing(itertools.compress(problem.items, brief))} keep for less than a {period}, "
            "and will run out between orders. Plan them with --period day."
        )


def _replace_remarks(remarks: Remarks, again: Remarks, path: str) -> Remarks:
    """The remarks, with those about one file taken from a second reading of it."""
    source = remarks.about(path).source
    notes, warnings = (
        new + [sentence for sentence in old if not sentence.startswith(source)]
        for new, old in ((again.notes, remarks.notes), (again.warnings, remarks.warnings))
    )
    return Remarks("", notes, warnings, remarks.applied)


def _warn_of_unused_rules(options: ProblemOptions, remarks: Remarks) -> None:
    """The stock file and the open orders are read later, so their own roles are not missed."""
    later = {*ROLES["stock"], *ROLES["open-orders"], "ignore"}
    for field in ("column", "keep", "drop", "fill_down"):
        for rule in rules(options, field):
            if (
                rule.kind
                or str(rule) in remarks.applied
                or (field == "column" and rule.name in later)
            ):
                continue
            remarks.warn(
                f"{rule} names no column of the items file or the history. If it is for the stock "
                f"file, write {rule._replace(kind='stock')}."
            )


def _align(history: History, items: Items, remarks: Remarks) -> tuple[History, np.ndarray]:
    """The history of the listed items, and their places [d] in it; one it lacks was not stocked."""
    owner, unknown = items.catalogue.owners(history.items, items.names, items.left_out, remarks)
    matches = match_items(items.names + items.left_out, history.items, Remarks())[
        : len(items.names)
    ]
    if not (owner >= 0).any():
        raise remarks.error(
            f"none of its items ({listing(history.items, 3)}) is in {items.path!r} "
            f"({listing(items.names, 3)}). Use the same names in both, or give --item-column."
        )
    if len(unlisted := np.flatnonzero(np.isin(history.items, unknown))):
        share = history.quantities[:, unlisted].sum() / max(history.quantities.sum(), 1e-12)
        remarks.warn(
            f"left out {count(len(unlisted), 'item')} not in {items.path!r}, {share:.1%} of the "
            f"units sold: {listing((history.items[index] for index in unlisted), 20)}. Add a row "
            "there for any that should be planned."
        )
    return dataclasses.replace(inherit(history, owner, matches), items=items.names), matches


def _demand(
    items: Items, history: History, options: ProblemOptions, remarks: Remarks, steady: bool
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
