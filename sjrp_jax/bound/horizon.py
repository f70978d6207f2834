"""The age from which a cycle is all but sure to be over, and the ages before it in blocks."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.bound import knots
from sjrp_jax.bound.items import Item

NEGLIGIBLE = 2e-4  # A discounted chance of saving anything more.
_GROWTH = 1.15  # From one age that is tried to the next.
_LEVEL_DENSITY = 32
_TILTS = 2.0 ** np.arange(1, 8)  # θ, per `room`.
_PRICES = np.append(0, 2.0 ** np.arange(-2, 12, 0.5))  # b, likewise.
_MANY_AGES, _FIRST_BLOCKS = 512, 64
_LOSS = 2e-6  # What one block may add to the bound on a cycle's saving, of the fixed cost.


class Block(NamedTuple):
    """Ages that are all bounded from the first."""

    age: int
    weight: float  # Σ γᵗ
    delay: float  # The mean of t − `age`, by those weights.
    saved: float  # The bound on their mean saving.


def in_blocks(
    saved_at: Callable[[int, int], tuple[float, float]],
    periods: int,
    discount: float,
    fixed_cost: float,
    every_age: bool,
) -> list[Block]:
    """The ages from 1 to below `periods`. Many are joined, where that loses little.

    `saved_at(age, a known earlier age or 0)` gives a bound on what that age saves, and on how
    much more each later one does.
    """
    stride = 1 if every_age or periods <= _MANY_AGES else periods // _FIRST_BLOCKS
    firsts = range(1, periods, stride)
    known = {age: saved_at(age, max(age - stride, 0)) for age in firsts}
    blocks, pending = [], list(itertools.pairwise([*firsts, periods]))[::-1]
    while pending:
        age, stop = pending.pop()
        (saved, rise), weights = known[age], discount ** np.arange(age, stop)
        loss = (saved + rise * (stop - age) - known.get(stop, (0, 0))[0]) * weights.sum() / 2
        if stop - age > 1 and loss > _LOSS * fixed_cost:
            middle = (age + stop) // 2
            known[middle] = saved_at(middle, age)
            pending += [(middle, stop), (age, middle)]
        else:
            delay = float(np.arange(stop - age) @ weights) / max(weights.sum(), 1e-300)
            blocks.append(Block(age, weights.sum(), delay, saved + rise * delay))
    return blocks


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
