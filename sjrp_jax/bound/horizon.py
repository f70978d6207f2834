"""The age from which a cycle is all but sure to be over."""

import math
from collections.abc import Sequence

import numpy as np

from sjrp_jax.bound import knots
from sjrp_jax.bound.items import Item

NEGLIGIBLE = 2e-4  # A discounted chance of saving anything more.
_GROWTH = 1.15  # From one age that is tried to the next.
_LEVEL_DENSITY = 32
_TILTS = 2.0 ** np.arange(1, 8)  # θ, per `room`.
_PRICES = np.append(0, 2.0 ** np.arange(-2, 12, 0.5))  # b, likewise.


def find(
    items: Sequence[Item], discount: float, room: float, latest: int, opening: bool = False
) -> tuple[int, float]:
    """An age T, up to `latest`, and a bound (ε) on γᵀ times the chance that a period from then on
    costs less than `room` above the least.

    That is after an order to any levels within `room`, or else from the `opening` stock.
    """
    age = 1
    while True:
        tail = discount**age * _chance_of_saving(items, age, room, opening)
        if tail <= NEGLIGIBLE or age >= latest:
            return age, tail
        age = min(math.ceil(_GROWTH * age), latest)


def _chance_of_saving(items: Sequence[Item], age: int, room: float, opening: bool) -> float:
    """Chernoff's bound on the chance that the backlogs so far cost less than `room`. They only
    grow, so levels are rounded up and demand down."""
    exponents = _TILTS[:, None] + _PRICES
    for item in items:
        demand = item.demand(age)
        if opening:
            levels, now = np.array([item.opening]), np.zeros(1)
        else:
            unit, highest = demand.centre / _LEVEL_DENSITY, item.cost.within(item.least + room)[1]
            levels = knots.around(item.best, unit, _LEVEL_DENSITY, item.best, highest)
            now = item.cost(np.append(item.best, levels[:-1] + 1)) - item.least
        stock = np.minimum(levels[:, None] - np.append(0, demand.knots + 1), item.best)
        later = (item.cost(stock) - item.least) / room
        moments = np.exp(-_TILTS[:, None, None] * later) @ demand.chances + 1e-300
        chosen = (np.log(moments)[:, None] - _PRICES[:, None] * now / room).max(axis=-1)
        exponents = exponents + item.count * chosen
    return math.exp(min(exponents.min(), 0))
