"""How far the grid reaches, and the problems that would need too large a one."""

import math
import statistics
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model import costs
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.tariff import Tariff
from sjrp_jax.policies.mdp import stock
from sjrp_jax.policies.mdp.policy import MAX_DELAY

MAX_SIDE = 4_000
MAX_STATES = 600_000  # In one period.
MAX_SEASON_STATES = 8_000_000  # Over all periods of a demand profile.
MAX_CHOICES = 8_000_000  # States with an order on its way, in one period.
MAX_ENTRIES = 80_000_000  # Of the matrices that demand moves the stock by, over all periods.


class Bounds(NamedTuple):
    """The lowest and highest position of each item, [d]."""

    low: np.ndarray
    high: np.ndarray


def refusal(problem: Problem) -> str | None:
    """Why the problem is beyond this solver, if it plainly is."""
    if problem.num_items > 2:
        return (
            f"mdp solves one or two items, and this problem has {problem.num_items}: its grid "
            "grows exponentially with them. Use threshold."
        )
    if problem.has_fractions:
        return "mdp needs whole numbers for initial_inventory; round them."
    if coupling := costs.coupling(problem):
        return f"mdp needs each item's own cost, and {coupling}"
    delays = stock.delays(problem)
    if problem.joint_cost is not None and (delays.any() or np.ptp(problem.lead_time)):
        return "mdp takes a joint_cost only with one lead_time for all, and none with lost sales."
    if delays.max() > MAX_DELAY:
        return (
            f"mdp takes lost_sale_cost with a lead_time of up to {MAX_DELAY} periods, and item "
            f"{problem.items[int(delays.argmax())]!r} has {delays.max()}. Use threshold."
        )
    # Every solve needs a second grid, to check the first.
    first = first_bounds(problem)
    return too_large(problem, first) or too_large(problem, widened(problem, first))


def widening(problem: Problem) -> Iterator[Bounds]:
    """Ever wider grids. Raises InputError at the first that is past the limits."""
    reason, bounds = refusal(problem), None
    while reason is None:
        bounds = first_bounds(problem) if bounds is None else widened(problem, bounds)
        if (reason := too_large(problem, bounds)) is None:
            yield bounds
    raise InputError(reason)


def season(problem: Problem) -> np.ndarray:
    """The factors [T, d] on each period's demand. One row stands for a flat profile."""
    return problem.factors if costs.is_seasonal(problem) else problem.factors[:1]


def first_bounds(problem: Problem) -> Bounds:
    """A grid that holds a long order cycle at the height of the season."""
    cycle, lead = _cycles(problem), problem.lead_time
    peak = _peak(problem, cycle + 1 + lead)
    mean, variance = peak * problem.period_mean, peak * problem.period_variance
    spread = np.sqrt((cycle + 1 + lead) * variance)
    low = (lead - 0.5 * (cycle + 1)) * mean - spread
    high = (lead + 1.5 * (cycle + 1)) * mean + 2 * spread
    # Each further level of a long pipeline is dear, so its grid starts nearer the optimum.
    snug = (lead + 1.5 * cycle) * mean + _safety_factor(problem) * spread
    high = np.where(stock.delays(problem) > 2, snug, high)
    margin = problem.least_order + 1
    low = np.floor(np.minimum(low, np.minimum(problem.initial_inventory, 0)) - margin)
    high = np.ceil(np.maximum(high, problem.initial_inventory) + margin + 1)
    # An item may have to make up the minimum that the other's max_stock leaves.
    missing = max(problem.min_order_value - problem.unit_cost @ _limited(problem, low, high)[1], 0)
    high += np.ceil(1.5 * missing / np.where(problem.unit_cost > 0, problem.unit_cost, np.inf))
    return _limited(problem, low, high)


def widened(problem: Problem, bounds: Bounds) -> Bounds:
    """The next grid to try."""
    span = bounds.high - bounds.low
    rise = np.ceil(0.1 * span / np.maximum(stock.delays(problem) - 1, 1))
    rise = np.maximum(rise, problem.pack_size)
    return _limited(problem, bounds.low - np.ceil(0.3 * span), bounds.high + rise)


def too_large(problem: Problem, bounds: Bounds) -> str | None:
    """Why a grid is past the limits, if it is."""
    sides, delays = list(map(int, bounds.high - bounds.low + 1)), stock.delays(problem)
    periods = len(season(problem))

    def counts(more: int) -> list[int]:
        lengths = np.maximum(delays + more, 1).tolist()
        return [stock.lists_below(*pair) for pair in zip(sides, lengths, strict=True)]

    states, choices = math.prod(counts(0)), math.prod(counts(1))
    entries = sum(np.where(delays > 0, np.array(counts(2), float), np.square(sides, dtype=float)))
    if problem.correlation is not None:  # A pair of matrices for each demand of one item.
        entries *= math.ceil(10 * math.sqrt(problem.period_variance.min()))
    for size, limit, what in (
        (max(sides), MAX_SIDE, "levels of one item"),
        (states, MAX_STATES, "states"),
        (choices, MAX_CHOICES, "pairs of a state and an order"),
        (periods * max(states, choices // 10), MAX_SEASON_STATES, "states over a season"),
        (periods * entries, MAX_ENTRIES, "transition probabilities"),
    ):
        if size > limit:
            causes = ["lost_sale_cost with a lead_time"] * bool(delays.any())
            causes += [f"a demand_profile of {periods:,} periods"] * (periods > 1)
            return (
                f"mdp would need a grid of {' by '.join(f'{side:,}' for side in sides)} stock "
                f"levels{' and, for ' + ' and '.join(causes) + ',' if causes else ', with'} "
                f"{size:,.0f} {what}, past its limit of {limit:,}. Use threshold, or count stock "
                "in larger units."
            )
    return None


def _limited(problem: Problem, low: np.ndarray, high: np.ndarray) -> Bounds:
    """The bounds without the positions that cannot occur."""
    initial, idle = problem.initial_inventory, problem.average_mean == 0
    low = np.where(problem.loses_sales, 0, low)
    high = np.minimum(high, np.maximum(np.floor(problem.max_stock), initial))
    return Bounds(np.where(idle, initial, low), np.where(idle, initial, high))


def _cycles(problem: Problem) -> np.ndarray:
    """Periods between an item's orders if demand were steady, [d]."""
    carrying = problem.holding_cost + problem.interest_rate * problem.unit_cost
    growth = np.where(problem.average_mean > 0, carrying * problem.average_mean, np.inf)
    own = np.sqrt(2 * problem.item_fixed_cost * problem.periods_per_year / growth)
    cycle = np.maximum(own, costs.economic_cycle(problem))
    # Free freight is worth up to twice the cycle of paying it, and a break twice its own rebate.
    paying = costs.economic_cycle(problem.replace(fixed_cost=problem.fixed_cost + problem.freight))
    tariff, mean = Tariff.of(problem), np.maximum(problem.average_mean, 1e-30)
    lots = np.vstack([problem.pack_size, *tariff.break_lots(problem.pack_size)])
    changes = tariff.price_change(lots)
    free = problem.free_freight_from / max((problem.unit_cost + changes.min(0)) @ mean, 1e-30)
    cycle = np.maximum(cycle, (free if free < 2.5 * paying else paying) * (problem.freight > 0))
    worth = 2.5 * (cycle - changes * problem.periods_per_year * mean / growth)
    return np.maximum(cycle, (lots / mean * (changes < 0) * (lots / mean < worth)).max(axis=0))


def _peak(problem: Problem, periods: np.ndarray) -> np.ndarray:
    """The highest mean factor [d] of the profile over a run of `periods` [d]."""
    firsts, whole = np.arange(len(problem.factors))[:, None], np.ceil(periods)
    return costs.profile_total(problem, firsts, whole).max(axis=0) / whole


def _safety_factor(problem: Problem) -> np.ndarray:
    """About the standard deviations of safety stock [d] that an item with lost sales holds."""
    lost = problem.shortage_cost
    shares = np.clip(lost / np.maximum(lost + problem.holding_cost, 1e-300), 0.5, 0.9999)
    return 0.75 * np.array([statistics.NormalDist().inv_cdf(share) for share in shares])
