"""Policies and numbers in a planner's words."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sjrp_jax.model.problem import PERIODS_PER_YEAR, Problem
from sjrp_jax.model.tariff import Tariff
from sjrp_jax.policies.threshold.rule import ALWAYS
from sjrp_jax.remarks import count, listing

TITLES = {
    "threshold": "Order when waiting costs too much",
    "neural": "Order when the trained networks say so",
    "mdp": "Follow the exact optimum",
    "rs": "Order on a fixed calendar",
    "qs": "Order after a fixed number of units is used",
    "rqs": "Order on a calendar, or sooner if use is high",
    "can_order": "Order when one item is low, and add others nearly low",
    "independent_ss": "Order each item when it is low",
    "periodic_ss": "On a fixed calendar, order the items that are low",
    "qss": "After a fixed number of units is used, order the items that are low",
}
_LOTS = ("min_quantity", "pack_size", "min_order_value")
_TERMS = {
    "pack_size": "Quantities are rounded to whole packs, up or down by cost.",
    "min_quantity": "An item that is ordered gets at least its minimum quantity.",
    "max_stock": "No order takes an item above its most stock.",
    "capacity": "An order too large for the truck is cut to fit.",
    "price_breaks": "Each line gets the price of the break that it reaches.",
    "freight": "A small order pays freight.",
    "lead_time_sd": "The levels allow for late deliveries.",
}


def period_name(periods_per_year: float) -> str:
    names = (name for name, number in PERIODS_PER_YEAR.items() if number == periods_per_year)
    return next(names, "period")


def number(value: float) -> str:
    """A quantity, with decimals only where it has them."""
    return f"{round(value, 3) + 0.0:,.3f}".rstrip("0").rstrip(".")


def amount(value: float) -> str:
    """A cost, to at least three significant digits."""
    return f"{value:,.{_decimals(value, 3)}f}"


def with_error(value: float, error: float) -> str:
    """An estimate and its standard error, both to the error's first digit or to whole units."""
    decimals = _decimals(error, 1)
    return f"{value:,.{decimals}f} ± {error:,.{decimals}f}"


def _decimals(value: float, digits: int) -> int:
    if not 1e-9 < abs(value) < math.inf:
        return 0
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])  # After rounding: 99.99 is 100.
    return max(digits - 1 - exponent, 0)


def every(periods: int, period: str) -> str:
    return f"every {period}" if periods == 1 else f"every {count(periods, period)}"


def order_size(quantities: np.ndarray, value: float) -> str:
    """For example "31 units of 2 items, worth 120.50"."""
    return (
        f"{count(int(quantities.sum()), 'unit')} of {count(int((quantities > 0).sum()), 'item')}"
        + (f", worth {value:,.2f}" if value else "")
    )


def verdict(
    quantities: np.ndarray, unit_cost: ArrayLike, volume: ArrayLike, capacity: float | None
) -> str:
    """Today's decision for one supplier. The arrays are [d]."""
    if not quantities.any():
        return "Do not order now."
    text = f"Order now: {order_size(quantities, float(quantities @ np.asarray(unit_cost)))}."
    if capacity is None:
        return text
    load = float(quantities @ np.asarray(volume))
    return (
        f"{text} The truck is {load / capacity:.1%} full: a volume of {number(load)} out of "
        f"{number(capacity)}."
    )


def order_verdict(quantities: np.ndarray, problem: Problem) -> str:
    """The same at the prices of the breaks that are reached, and with any freight."""
    tariff, order = Tariff.of(problem), quantities.astype(np.float64)
    prices, freight = (
        problem.unit_cost + tariff.price_change(order),
        tariff.surcharges(order).freight,
    )
    text = verdict(quantities, prices, problem.volume, problem.capacity)
    return text + f" Freight adds {freight:,.2f}." * bool(freight)


def not_stocked(items: Sequence[str], which: np.ndarray) -> str:
    names = listing(itertools.compress(items, which), 20)
    return (
        f"Not worth stocking, and so not ordered: {names}. Keeping stock would cost more than the "
        "shortages do, or max_stock allows none. If that is wrong, check those figures."
    )


def undated_orders(items: Sequence[str], which: np.ndarray) -> str:
    names = listing(itertools.compress(items, which), 5)
    return (
        f"what is on order of {names} has no due date, and is assumed to arrive evenly over the "
        "lead time. Give due dates with --open-orders."
    )


def minimum_cost(minimum: float, yearly: float, error: float = 0.0) -> str:
    cost = f"about {amount(yearly)} a year" if yearly > 2 * error else "next to nothing"
    return f"The minimum of {number(minimum)} costs {cost}."


def tuning_warnings(problem: Problem, policy: Any) -> list[str]:
    """What the rollouts of a tuned rule showed to be wrong with the terms."""
    if growth := getattr(policy, "backlog_growth", None):
        return [falls_behind(problem, float(growth))]
    if not (ratio := getattr(policy, "cost_ratio", None)):
        return []
    terms = [term for term in (*_LOTS, "capacity") if term in problem.features]
    return [
        f"the terms ({', '.join(terms)}) get in each other's way: the best rule found costs "
        f"{float(ratio):.1f} times a plain estimate, and a better one may exist. Check this order, "
        "and ask the supplier to ease one of them."
    ]


def falls_behind(problem: Problem, share: float) -> str:
    """For a rule whose orders leave `share` of demand uncovered."""
    terms = [term for term in _LOTS if term in problem.features]
    beside = f", with this {' and '.join(terms)}," if terms else ""
    return (
        f"orders cannot keep up with demand: a capacity of {number(problem.capacity or 0)}{beside} "
        f"leaves {share:.0%} of it uncovered, so backlogs grow without end. Raise capacity"
        f"{', or lower ' + terms[0] if terms else ''}."
    )


def rule(name: str, parameters: Mapping[str, Any], problem: Problem) -> str:
    """What to do under a policy, given its `parameters()`."""
    period = period_name(problem.periods_per_year)
    refill = "bring every item up to its level"
    if "reorder_point" in parameters:
        which = "can-order point" if name == "can_order" else "reorder point"
        refill = f"bring every item that is at or below its {which} up to its level"
    if name == "threshold" and parameters["threshold"] <= ALWAYS / 2:
        text = f"An order has no fixed cost. So each {period}, {refill}."
    elif name == "threshold":
        cost = f"what the items are expected to cost for one {period} at their present stock"
        if "reorder_point" in parameters:
            cost = f"what waiting one {period} is expected to cost the items"
        text = (
            f"Each {period}, add up {cost}, in shortages, holding and interest. If the sum is "
            f"above {amount(parameters['threshold'])}, order, and {refill}. Otherwise wait."
        )
    elif name == "neural":
        text = (
            f"Each {period}, the trained networks judge from all items' stock whether waiting "
            f"costs more than ordering. If it does, order, and {refill}."
        )
    elif name == "mdp":
        text = (
            f"Each {period}, look the stock up in a table of the best order for every stock. "
            "Orders mostly bring the items up to their levels."
        )
    elif "can_order" in parameters:
        text = f"Order in any {period} when an item is at or below its reorder point, and {refill}."
    elif name == "qss":
        sold = count(parameters["quantity"], "unit")
        text = f"Each time that the items together have sold {sold}, {refill}."
    else:
        text = f"Order {_calendar_times(parameters, period)}, and {refill}."
    if "periods" in parameters:
        text += f" The rule's figures follow the season; those given are for its first {period}."
    terms = [sentence for field, sentence in _TERMS.items() if field in problem.features]
    if name == "threshold" and problem.is_priced:
        terms.append("The quantities are chosen together, as the cheapest that meet the terms.")
    if problem.min_order_value:
        choice = "waits or is topped up, whichever costs less"
        terms.append(
            f"An order worth less than the minimum of {number(problem.min_order_value)} "
            f"{choice if name in ('threshold', 'mdp') else 'is topped up'}."
        )
    return " ".join([text, *terms])


def _calendar_times(parameters: Mapping[str, Any], period: str) -> str:
    periods, quantity = parameters.get("review_period"), parameters.get("quantity")
    if quantity is None:
        return every(parameters["review_period"], period)
    used = f"when the items together are {count(quantity, 'unit')} or more below their levels"
    if periods is None:
        return used
    return f"{count(periods, period)} after the last order, or sooner {used}"
