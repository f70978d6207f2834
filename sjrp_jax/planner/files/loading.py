"""From a planner's files and flags to a Problem."""

import dataclasses
import itertools
import os
import pathlib
from typing import Any

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model.checks import strained_minimum
from sjrp_jax.model.problem import PERIODS_PER_YEAR, Problem
from sjrp_jax.planner import shelf
from sjrp_jax.planner.files.inputs import Inputs, read_inputs
from sjrp_jax.planner.files.item_fields import problem_fields
from sjrp_jax.planner.files.items.supplier_terms import SHARED, Terms
from sjrp_jax.planner.files.items.values import price_lost_sales
from sjrp_jax.planner.files.options import ProblemOptions, flag
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.remarks import Remarks, clean, listing, quote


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


def build_problem(inputs: Inputs, history: History | None = None) -> Loaded:
    """States one problem for all items. Pass a part of `inputs.history` to fit to that alone."""
    history = history or inputs.history
    remarks = inputs.remarks()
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
        if inputs.terms:  # Else the lack of --fixed-cost, or the suppliers file, was refused.
            remarks.refuse(
                f"{whose}there is no {missing} in --suppliers. Add it, or give --fixed-cost."
            )
        elif not remarks.record.problems:
            remarks.refuse("no item has a supplier of --suppliers. Give --fixed-cost.")
        shared["fixed_cost"] = 0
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
