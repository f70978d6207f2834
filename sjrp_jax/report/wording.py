"""Policies and numbers in a planner's words."""

import math
from collections.abc import Mapping
from typing import Any

from sjrp_jax.model.problem import PERIODS_PER_YEAR, Problem
from sjrp_jax.remarks import count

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


def rule(name: str, parameters: Mapping[str, Any], problem: Problem) -> str:
    """What to do under a policy, given its `parameters()`."""
    period = period_name(problem.periods_per_year)
    refill = "bring every item up to its level"
    if name == "threshold":
        text = (
            f"Each {period}, add up what the items are expected to cost for one {period} at their "
            f"present stock, in shortages, holding and interest. If the sum is above "
            f"{amount(parameters['threshold'])}, order, and {refill}. Otherwise wait."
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
    elif "reorder_point" in parameters:
        which = "can-order point" if name == "can_order" else "reorder point"
        text = (
            f"Order in any {period} when an item is at or below its reorder point. Bring every "
            f"item that is at or below its {which} up to its level."
        )
    else:
        text = f"Order {_calendar_times(parameters, period)}, and {refill}."
    if (problem.pack_size > 1).any():
        text += " Quantities are rounded to whole packs, up or down by cost."
    if problem.capacity is not None:
        text += " An order too large for the truck is cut to fit."
    return text


def _calendar_times(parameters: Mapping[str, Any], period: str) -> str:
    periods, quantity = parameters.get("review_period"), parameters.get("quantity")
    if quantity is None:
        return every(parameters["review_period"], period)
    used = f"when the items together are {count(quantity, 'unit')} or more below their levels"
    if periods is None:
        return used
    return f"{count(periods, period)} after the last order, or sooner {used}"
