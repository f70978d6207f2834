"""Rough sizes of cycles and stocks, as if demand were certain. Exact searches start from them."""

from typing import NamedTuple

import numpy as np
lazy from scipy import special

from sjrp_jax.model.grid import Grid, Timeline, Total
from sjrp_jax.model.problem import Problem

LONGEST_CYCLE = 2_000  # Periods.
_CYCLES = np.geomspace(1, LONGEST_CYCLE, 80)
_TRUCK_LOAD = 0.92  # The share of a truck that a mean order may take, to leave room for chance.
_NEARLY = 0.8  # A limit that is this near the free cycle often binds.
_ROOM = 1.3  # On usual cycles and lots, in the range of stock.
_SURE = 5  # Demand is never this many standard deviations below its mean.
_FINER = 6  # The most by which steady demand multiplies the points of a grid.
_LARGE = 0.35  # The usual lot, as a share of a cycle's demand.


class Scales(NamedTuple):
    cycle: float  # Periods between orders.
    fixed_cost: float  # One that would make `cycle` the economic cycle.
    unit_cost: np.ndarray  # [d] the usual price
    lot: np.ndarray  # [d] each item's economic order on its own fixed cost, or its least order
    frequency: np.ndarray  # [d] each item's orders a period
    item_cycle: float  # The periods between orders of the items that matter.
    is_limited: bool  # Whether the minimum value or the truck sets the cycle, or nearly.
    has_large_lots: bool  # Whether items that matter sit orders out, or are rounded far.


def scales_of(problem: Problem, mean: np.ndarray) -> Scales:
    """For a `mean` demand [d] a period."""
    carrying, mean = carrying_rate(problem), np.maximum(mean, 1e-9)
    lot = np.maximum(np.sqrt(2 * problem.item_fixed_cost * mean / carrying), problem.least_order)
    own = np.maximum(_CYCLES[:, None], np.where(lot > 1, lot / mean, 0))
    items = (problem.item_fixed_cost / own + carrying * mean * own / 2).sum(axis=1)
    free = cycle = float(_CYCLES[np.argmin(problem.fixed_cost / _CYCLES + items)])
    shortest = problem.min_order_value / max(float(problem.unit_cost @ mean), 1e-30)
    longest = _TRUCK_LOAD * (problem.capacity or np.inf) / max(float(problem.volume @ mean), 1e-30)
    shortest = min(shortest, LONGEST_CYCLE)
    longest = max(longest, shortest, 1)
    cycle = min(max(cycle, shortest), longest)
    fixed_cost = problem.fixed_cost * (cycle / free) ** 2
    if shortest > free or (shortest and not fixed_cost):
        fixed_cost = max(fixed_cost, float(carrying @ mean) * shortest**2 / 2)
    frequency = 1 / np.maximum(cycle, np.where(lot > 1, lot / mean, 0))
    weights = carrying * mean
    return Scales(
        cycle,
        fixed_cost,
        problem.unit_cost,
        lot,
        frequency,
        item_cycle=float(np.average(1 / frequency, weights=weights)),
        is_limited=bool(shortest > _NEARLY * free or free > _NEARLY * longest),
        has_large_lots=bool(
            np.average(np.minimum((lot - 1) / mean / cycle, 1), weights=weights) > _LARGE
        ),
    )


def calendar_cost(problem: Problem, demand: Total) -> float:
    """About what a period with this `demand` [d] costs if each item keeps to the cycle, or to its
    own lot, and no term gets in another's way. It is the textbook's (R,S)."""
    (holding, shortage), mean = _rates(problem), np.maximum(demand.mean, 1e-9)
    scales = scales_of(problem, mean)
    own = 1 / scales.frequency
    spread = np.sqrt(
        (problem.lead_time + np.minimum(own, scales.cycle)) * demand.variance
        + (problem.lead_time_sd * mean) ** 2
    )
    lasts = np.where(problem.loses_sales, 1, np.clip(spread / mean / 2, 1, own))  # A shortage.
    both = holding + shortage * lasts / own
    score, skew = -special.ndtri(holding / both), (2 * demand.variance / mean - 1) / (spread + 1e-9)
    safety = both * spread * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    safety *= np.clip(1 + skew * score / 6, 1, 1.25)  # Lumps lengthen the tail.
    each = safety + carrying_rate(problem) * mean * (own - 1) / 2 + problem.item_fixed_cost / own
    each = np.where(problem.loses_sales, np.minimum(each, shortage * mean), each)
    return float(problem.fixed_cost / scales.cycle + each.sum())


def carrying_rate(problem: Problem) -> np.ndarray:
    """What a unit of cycle stock costs for a period, with the best share of it backlogged, [d]."""
    holding, shortage = _rates(problem)
    return np.where(problem.loses_sales, holding, holding * shortage / (holding + shortage))


def grid_for(
    problem: Problem, timeline: Timeline, scales: Scales, points: int, delay: np.ndarray
) -> Grid:
    """For stock that must last `delay` [d] periods and a cycle. It has more than `points` if
    demand is so steady that a step would exceed its spread."""
    depth, top, origin, spread = stock_range(problem, timeline, scales, timeline.length, delay)
    weights = problem.carrying_cost * timeline.typical + 1e-30
    needed = np.average((top - origin + depth) / np.maximum(spread, 1), weights=weights)
    most = int(np.clip(32 * np.ceil(needed / 32), points, _FINER * points))
    return Grid(problem, depth, top, most, origin)


def stock_range(
    problem: Problem, timeline: Timeline, scales: Scales, periods: int, delay: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The depth, top and origin of a `Grid` for the decisions of the first `periods` periods, and
    the usual spread of the demand that they must cover. All are [d]."""
    holding, shortage = _rates(problem)
    first = np.append(np.arange(periods), timeline.length)[:, None]
    longest = _ROOM * scales.cycle + 0.5 + timeline.closed.sum() + 2.5 * problem.lead_time_sd
    cycle, exposed = (timeline.total(first, wait + longest) for wait in (0, delay))
    odds = np.log(2 + shortage / holding)
    safety = np.sqrt(2 * odds * exposed.variance)
    safety += 0.4 * odds * exposed.variance / np.maximum(exposed.mean, 0.05)
    top = (exposed.mean + safety).max(axis=0) + _ROOM * scales.lot + 1
    early = timeline.total(first, delay + ~problem.loses_sales)
    sure = (early.mean - _SURE * np.sqrt(early.variance)).min(axis=0)
    is_plain = (problem.lead_time_sd == 0) & (problem.inventory_cost is None)
    origin = np.maximum(sure - np.maximum(top - problem.max_stock, 0), 0) * is_plain
    quantity, spread = cycle.mean.max(axis=0), np.sqrt(exposed.variance.max(axis=0))
    # Deep enough for the backlog that is worth planning, and for one that forces an order.
    planned = _ROOM * (quantity + scales.lot + 2 * spread) * holding / (holding + shortage)
    forcing = holding @ (quantity + scales.lot + spread) / shortage
    capped = np.maximum(top - problem.max_stock - exposed.mean.min(axis=0) / 2, 0)
    depth = np.maximum(planned, np.minimum(forcing, 1.5 * spread)) + capped + 2
    widening = 1 if problem.inventory_cost is None else 2.5
    usual = timeline.total(first, delay + scales.cycle).variance.mean(axis=0)
    return widening * depth, widening * top, origin, np.sqrt(usual)


def _rates(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The cost of a unit held and of a unit short, for a period, both [d]."""
    holding = problem.carrying_cost
    rates = holding, problem.shortage_cost
    holding, shortage = (np.maximum(rate, 1e-9) / problem.periods_per_year for rate in rates)
    return holding, shortage
