"""Where to search for Λ. No proof rests on this."""

import math
from collections.abc import Sequence
from typing import NamedTuple

lazy from scipy import optimize

from sjrp_jax.bound import knots
from sjrp_jax.bound.choices import Aged
from sjrp_jax.bound.horizon import NEGLIGIBLE
from sjrp_jax.bound.items import Item
from sjrp_jax.bound.savings import Saving, saving

_AGES = 6  # That stand for a cycle.
_LEVEL_DENSITY = 32
_CYCLES = 8  # Of demand and of its deviation, in the highest level that is tried.
_PRECISION = 1e-3


class Guess(NamedTuple):
    """A good cycle, with its costs counted from the least cost of a period."""

    periods: int  # Between orders on the best calendar.
    rate: float  # Λ
    start: float  # B


def guess(items: Sequence[Item], fixed_cost: float, discount: float, cycle: float) -> Guess:
    """Tries the levels of the best calendar, and of ever shorter ones. `cycle` is a scale."""
    least = sum(item.count * item.least for item in items)
    cost, calendars = _calendars(items, fixed_cost, discount, cycle)
    stride = max(len(calendars) // _AGES, 1)

    def improved(levels: list[float], room: float) -> Guess:
        """The Λ of `levels`, if that is less than `room` above the least."""
        pairs = list(zip(items, levels, strict=True))
        start = sum(item.count * float(item.cost(level)) for item, level in pairs) - least
        weights, found = list[float](), list[Saving]()
        while not found or weights[-1] * found[-1](least + room) > NEGLIGIBLE * room:
            age = stride * len(found) + 1 + stride // 2
            choices = [Aged(item, age, room).fixed(level) for item, level in pairs]
            weights.append(discount**age)
            found.append(saving(choices, least + room, room))
        savings = Saving.stack(found)

        def surplus(rate: float) -> float:
            return rate - start + stride * savings(least + rate) @ weights - fixed_cost

        if surplus(0) < 0 < surplus(room):
            room = optimize.brentq(surplus, 0, room, xtol=_PRECISION * room)
        return Guess(len(calendars), room, min(start, room))

    periods, best = len(calendars), improved(calendars[-1], cost - least)
    while periods := periods // 2:
        shorter = improved(calendars[periods - 1], best.rate)
        if shorter.rate < best.rate or best.start == best.rate:
            best = shorter
        else:
            break
    return best


def _calendars(
    items: Sequence[Item], fixed_cost: float, discount: float, cycle: float
) -> tuple[float, list[list[float]]]:
    """The cost a period of the best calendar, and the levels for each cycle up to its own."""
    grids = []
    for item in items:
        span = math.ceil(_CYCLES * (item.lot + math.sqrt(cycle * item.variance)))
        unit = item.lot / _LEVEL_DENSITY
        grids.append(knots.around(item.best, unit, _LEVEL_DENSITY, item.best, item.best + span))
    sums = [item.cost(grid) for item, grid in zip(items, grids, strict=True)]
    best, calendars = math.inf, list[list[float]]()
    while len(calendars) < _CYCLES * cycle:
        weight = discount ** (len(calendars) + 1)
        total = sum(item.count * each.min() for item, each in zip(items, sums, strict=True))
        if (cost := (fixed_cost + total) * (1 - discount) / (1 - weight)) >= best:
            break
        best = cost
        calendars.append([grid[each.argmin()] for grid, each in zip(grids, sums, strict=True)])
        for item, grid, each in zip(items, grids, sums, strict=True):
            demand = item.demand(len(calendars))
            each += weight * item.cost(grid[:, None] - demand.means) @ demand.chances
    return best, calendars
