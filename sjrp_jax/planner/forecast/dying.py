"""Items that have fallen silent: the chance that they are dead, and what that leaves to expect."""

import numpy as np
from scipy import ndimage

_DEATHS, _LIFETIME = 0.2, 2.0  # Beforehand, as if so many items had died in so many years.
_ROUNDS = 20
_MEMORY_YEARS = 0.25  # The half-life of a period, in judging how often an item sold.
_PAUSE_YEARS = 1 / 12  # The mean length of a stop that does not last, such as a stock-out.
# The power of the odds of being alive, by the units of a period with sales. For an item that sells
# by ones and twos, the network's law has already weighed the silence.
_LUMPS, _POWERS = (2, 5), (0, 1.5)


def surviving(
    sales: np.ndarray, seen: np.ndarray, periods_per_year: float, voters: np.ndarray
) -> np.ndarray:
    """The share [d] of its forecast that each item keeps: less, once it is likelier dead than not.

    To a law of lumpy demand, no silence is very surprising. How often the item used to sell says
    more. The rate at which items die is learned from the `voters` [d], by expectation-maximisation.

    Args:
      sales, seen: [periods, d]. Sales are zero where they are not seen.
    """
    time, sold = np.arange(len(sales))[:, None], sales > 0
    first, last = sold.argmax(axis=0), len(sales) - 1 - sold[::-1].argmax(axis=0)
    life = seen & (time <= last)
    weight = life * 0.5 ** (abs(last - time) / max(_MEMORY_YEARS * periods_per_year, 12))
    idle = (seen & (time > last) & _in_season(sold, seen, last - first, periods_per_year)).sum(0)

    # The chance that a live item sells nothing in 0, 1, … periods, by a beta-binomial law.
    misses, periods = (weight * ~sold).sum(axis=0) + 1, weight.sum(axis=0) + 2
    steps = time[: idle.max()]
    quiet = np.vstack([np.ones(len(idle)), (misses + steps) / (periods + steps)]).cumprod(axis=0)
    chances = quiet[:-1].sum(axis=0, where=steps < idle)
    by_chance = quiet[idle, np.arange(len(idle))] + 1e-300
    hazard, voters = _DEATHS / _LIFETIME / periods_per_year, voters & sold.any(axis=0)
    for _ in range(_ROUNDS):
        stopped = hazard * chances / (hazard * chances + by_chance)
        lived = (life.sum(axis=0) + idle * (1 - stopped)) @ voters
        hazard = (stopped @ voters + _DEATHS) / (lived + _LIFETIME * periods_per_year)
    dead = (stopped * -np.expm1(-idle / periods_per_year / _PAUSE_YEARS)).clip(min=0.5)
    lump = sales.sum(axis=0) / sold.sum(axis=0).clip(min=1)
    return ((1 - dead) / dead) ** np.interp(lump, _LUMPS, _POWERS)


def _in_season(
    sold: np.ndarray, seen: np.ndarray, lived: np.ndarray, periods_per_year: float
) -> np.ndarray:
    """The periods [periods, d] in which an item should sell, if the year before is any guide.

    With no year before, a life of under half a year may be a season, once that is coming round.
    """
    year, near = round(periods_per_year), 2 * round(periods_per_year / 26) + 1
    is_due = np.tile((len(sold) < 0.9 * year) | (2 * lived > year), (len(sold), 1))
    selling = ndimage.grey_closing(sold | (is_due & ~seen), (near, 1))  # Short gaps are no season.
    is_due[year:] = selling[:-year]
    return is_due
