"""From a problem to its bound: what is refused, what is left out, and the sum of the parts."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.bound import horizon, search
from sjrp_jax.bound.choices import Aged
from sjrp_jax.bound.guess import guess
from sjrp_jax.bound.items import Item, not_convex, tabulate
from sjrp_jax.bound.savings import saving
from sjrp_jax.errors import InputError
from sjrp_jax.model import costs
from sjrp_jax.model.problem import Problem
from sjrp_jax.simulation.estimates import goods_cost
from sjrp_jax.threads import one_blas_thread

MAX_ITEMS = 500
# Within both of these the bound is thorough even if that was not asked for.
FEW_ITEMS = 16
_FEW_ITEM_PERIODS = 4_000
MAX_ITEM_PERIODS = 40_000  # Items times the periods for which a cycle can last.
# Features that only forbid orders or add to their cost.
_TERMS = (
    "item_fixed_cost",
    "pack_size",
    "capacity",
    "min_quantity",
    "max_stock",
    "min_order_value",
    "freight",
)
_HEADROOM = 1.05  # Over the guess of Λ.
_ROUNDING = 1e-6  # Given up for floating point, of the cost without the goods.
_SURPLUS_PERIODS = 100_000  # For which the cost of a large opening stock is counted.


class Bound(NamedTuple):
    """No policy costs less than `cost`. The `note` says what it leaves out, if anything."""

    cost: float
    note: str | None = None


def lower_bound(problem: Problem, *, thorough: bool = False) -> float:
    """A cost that no policy can beat, in the units of `solve`'s. See docs/bound.md.

    `thorough` gives a closer bound for more than 16 items or long cycles, in many times as long.
    Under a supplier's terms or item costs it is the bound of the problem without them, and warns.
    Raises InputError for seasons, lost sales, a resampled history, a cost that is not convex, any
    other feature, or a problem past the limits of size.
    """
    bound = _prove(problem, thorough)
    if bound.note:
        warnings.warn(bound.note, stacklevel=2)
    return bound.cost


def attempt(problem: Problem, own_demand: bool = False) -> Bound:
    """The bound, or −∞ with the reason why there is none."""
    if own_demand:
        return Bound(-math.inf, "The lower bound cannot handle a demand process of one's own.")
    try:
        return _prove(problem)
    except InputError as error:
        return Bound(-math.inf, str(error))


@one_blas_thread()
def _prove(problem: Problem, thorough: bool = False) -> Bound:
    check(problem)
    free = problem.without(*_TERMS)
    items = tabulate(free)
    selling = [item for item in items if item.mean]
    idle = sum(item.count * item.least for item in items if not item.mean)
    rate, saved = _rate_and_opening(free, selling, thorough)
    parts = [
        (rate + idle) / (1 - problem.discount),
        -saved,
        _surplus(selling, problem.discount, rate),
        sum(item.count * item.startup for item in items),
    ]
    cost = sum(parts) - _ROUNDING * sum(map(abs, parts)) + goods_cost(problem)
    note = (
        f"The lower bound is that of the problem without its {' and '.join(problem.features)}. It "
        "is still a bound, but may be far below the optimum."
    )
    return Bound(float(cost), note if problem.features else None)


def check(problem: Problem) -> None:
    """Raises InputError if the problem is plainly one that has no bound here."""
    refused = [feature for feature in problem.features if feature not in _TERMS]
    if refused := refused + ["history"] * (problem.history is not None):
        raise InputError(
            f"The lower bound cannot handle this problem's {' or '.join(refused)}. It needs "
            "steady, independent demand, backlogs, fixed lead times and each item's own costs."
        )
    if problem.num_items > MAX_ITEMS:
        raise InputError(
            f"The lower bound takes up to {MAX_ITEMS} items, and this problem has "
            f"{problem.num_items:,}."
        )
    if coupling := costs.coupling(problem):
        raise InputError(f"The lower bound needs each item's own cost, and {coupling}")
    if (name := costs.nonconvex_item(problem)) is not None:
        raise InputError(not_convex(name))


def _rate_and_opening(
    problem: Problem, items: Sequence[Item], thorough: bool
) -> tuple[float, float]:
    """Λ, and the most that the wait for the first order saves below it."""
    fixed_cost, discount = problem.fixed_cost, problem.discount
    least = sum(item.count * item.least for item in items)
    if fixed_cost <= _ROUNDING * abs(least):
        return least, 0.0
    count = sum(item.count for item in items)
    latest = MAX_ITEM_PERIODS // count
    too_long = InputError(
        f"The lower bound follows items for up to {MAX_ITEM_PERIODS:,} periods in all, and this "
        f"problem's may go more than {latest:,} periods without an order. Use a longer period."
    )
    if (cycle := costs.economic_cycle(problem)) > latest:
        raise too_long
    likely = guess(items, fixed_cost, discount, cycle)
    room = _HEADROOM * likely.rate
    periods, tail = horizon.find(items, discount, room, latest)
    if tail > horizon.NEGLIGIBLE:
        raise too_long
    is_small = count <= FEW_ITEMS and count * periods <= _FEW_ITEM_PERIODS
    fixes_sums = count > 1 and (thorough or is_small)
    ages, allowed = max(periods, 2), fixed_cost * (1 - tail)
    rate = search.largest_rate(items, discount, ages, allowed, room, likely, fixes_sums, thorough)

    periods, tail = horizon.find(items, discount, room, min(2 * periods, latest), opening=True)
    saved = max(rate - sum(item.count * float(item.cost(item.opening)) for item in items), 0)
    fall = sum(item.count * item.fall(room) for item in items if item.opening > item.best)

    def saved_at(age: int, _: int) -> tuple[float, float]:
        choices = [Aged(item, age, room).fixed(item.opening) for item in items]
        return saving(choices, rate, room)(rate)[0], fall

    blocks = horizon.in_blocks(saved_at, periods, discount, fixed_cost, thorough)
    saved += sum(block.weight * block.saved for block in blocks)
    return rate, min(saved + tail * fixed_cost, fixed_cost)


def _surplus(items: Sequence[Item], discount: float, rate: float) -> float:
    """What an opening stock must cost above Λ = `rate`, since it cannot be sent back."""
    lasts = max((item.opening - item.best) / item.mean for item in items)
    periods = np.arange(np.clip(lasts, 0, _SURPLUS_PERIODS))
    floor = sum(
        item.count * item.cost(np.maximum(item.opening - periods * item.mean, item.best))
        for item in items
    )
    return float(discount**periods @ np.maximum(floor - rate, 0))
