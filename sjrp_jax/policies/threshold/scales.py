"""Rough sizes of cycles and stocks, as if demand were certain. Exact searches start from them."""

from typing import NamedTuple

import numpy as np

from sjrp_jax.model.grid import Timeline
from sjrp_jax.model.problem import Problem

LONGEST_CYCLE = 2_000  # Periods.
_TRUCK_LOAD = 0.92  # The share of a truck that a mean order may take, to leave room for chance.
_NEARLY = 0.8  # A limit that is this near the free cycle often binds.
_ROOM = 1.3  # On usual cycles and lots, in the range of stock.
_LARGE = 0.35  # The usual lot, as a share of a cycle's demand.


class Scales(NamedTuple):
    cycle: float  # Periods between orders.
    fixed_cost: float  # One that would make `cycle` the economic cycle.
    lot: np.ndarray  # [d] each item's economic order on its own fixed cost, or its least order
    frequency: np.ndarray  # [d] each item's orders a period
    item_cycle: float  # The periods between orders of the items that matter.
    is_limited: bool  # Whether the minimum value or the truck sets the cycle, or nearly.
    has_large_lots: bool  # Whether items that matter sit orders out, or are rounded far.


def scales_of(problem: Problem, mean: np.ndarray) -> Scales:
    """For a `mean` demand [d] a period."""
    holding, shortage = _rates(problem)
    carrying = np.where(problem.loses_sales, holding, holding * shortage / (holding + shortage))
    mean = np.maximum(mean, 1e-9)
    lot = np.maximum(np.sqrt(2 * problem.item_fixed_cost * mean / carrying), problem.least_order)
    cycles = np.geomspace(1, LONGEST_CYCLE, 80)
    own = np.maximum(cycles[:, None], np.where(lot > 1, lot / mean, 0))
    items = (problem.item_fixed_cost / own + carrying * mean * own / 2).sum(axis=1)
    free = cycle = float(cycles[np.argmin(problem.fixed_cost / cycles + items)])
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
        lot,
        frequency,
        item_cycle=float(np.average(1 / frequency, weights=weights)),
        is_limited=bool(shortest > _NEARLY * free or free > _NEARLY * longest),
        has_large_lots=bool(
            np.average(np.minimum((lot - 1) / mean / cycle, 1), weights=weights) > _LARGE
        ),
    )


def stock_range(
    problem: Problem, timeline: Timeline, scales: Scales, periods: int
) -> tuple[np.ndarray, np.ndarray]:
    """How far below and above zero [d] the decisions of the first `periods` periods can lie."""
    holding, shortage = _rates(problem)
    first = np.append(np.arange(periods), timeline.length)[:, None]
    longest = _ROOM * scales.cycle + 0.5 + timeline.closed.sum() + 2.5 * problem.lead_time_sd
    cycle, exposed = (timeline.total(first, wait + longest) for wait in (0, problem.lead_time))
    odds = np.log(2 + shortage / holding)
    safety = np.sqrt(2 * odds * exposed.variance)
    safety += 0.4 * odds * exposed.variance / np.maximum(exposed.mean, 0.05)
    top = (exposed.mean + safety).max(axis=0) + _ROOM * scales.lot + 1
    quantity, spread = cycle.mean.max(axis=0), np.sqrt(exposed.variance.max(axis=0))
    # Deep enough for the backlog that is worth planning, and for one that forces an order.
    planned = _ROOM * (quantity + scales.lot + 2 * spread) * holding / (holding + shortage)
    forcing = holding @ (quantity + scales.lot + spread) / shortage
    capped = np.maximum(top - problem.max_stock - exposed.mean.min(axis=0) / 2, 0)
    depth = np.maximum(planned, np.minimum(forcing, 1.5 * spread)) + capped + 2
    widening = 1 if problem.inventory_cost is None else 2.5
    return widening * depth, widening * top


def _rates(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The cost of a unit held and of a unit short, for a period, both [d]."""
    holding = problem.carrying_cost
    rates = holding, problem.shortage_cost
    holding, shortage = (np.maximum(rate, 1e-9) / problem.periods_per_year for rate in rates)
    return holding, shortage
