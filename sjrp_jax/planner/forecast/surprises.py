"""What nobody flagged, and must not become an item's level: closures, and single odd periods."""

import math

import numpy as np
from scipy import ndimage

from sjrp_jax.planner.forecast import seasons
from sjrp_jax.planner.forecast.events import carried_forward

_LONGEST_YEARS = 1 / 6  # Of a closure. A longer silence is a lasting change, or a season.
_SHORTEST_DAYS = 5
_CHANCE = 1e-4  # Of selling nothing for so long, at the rate of the periods before.
_FEWEST_PERIODS = 8  # To judge by.
_NEAR = np.array([1, 1, 1, 0, 1, 1, 1])[:, None]  # The periods whose median is the usual sale.
_ODD, _KEPT = 5.0, 2.0  # Standard deviations: from which a period is odd, and what is left of it.
_APART = 2.0  # And how many times as far off as the item's third furthest period it must be.
_ECHO = 1 / 3  # A period that is this much as odd as another shows that the other was no accident.
_COMING_ROUND = 0.7  # Years after which a peak may be the season that is to be planned for.
_FORGOTTEN = 1.5  # And those after which it has come round, and hardly weighs on the level.


def closures(
    sales: np.ndarray, seen: np.ndarray, named: np.ndarray, periods_per_year: float
) -> np.ndarray:
    """The periods [periods] in which nothing at all sold, though much should have.

    Those that an event has `named` for all items are left to it. Those that came in two years
    are left to the season, until it is their turn again.
    """
    total, is_open = (sales * seen).sum(axis=1), seen.any(axis=1)
    silent = is_open & (total == 0)
    longest = max(round(_LONGEST_YEARS * periods_per_year), 1)
    shortest = _SHORTEST_DAYS if periods_per_year > 300 else 1
    closed = np.zeros(len(sales), bool)
    for (run,) in ndimage.find_objects(ndimage.label(silent)[0]):
        length = run.stop - run.start
        if shortest <= length <= longest:
            before = total[: run.start][(is_open & ~closed)[: run.start]]
            before = before[-max(longest, _FEWEST_PERIODS) :]
            if len(before) >= _FEWEST_PERIODS / 2:
                closed[run] = length * _log_chance_of_none(before) < math.log(_CHANCE)
    closed &= ~(named | ~seen).all(axis=1)
    earlier = closed & (np.arange(len(closed)) < len(closed) - longest)
    return closed & ~(earlier & (_other_years(earlier, periods_per_year) > 0))


def without_odd_periods(sales: np.ndarray, seen: np.ndarray, periods_per_year: float) -> np.ndarray:
    """`sales` [periods, d], with an item's one or two lone extremes cut back to the usual range.

    A period is not odd if the one next to it, or the same time of another year, went the same way.
    Nor is it if the item has more such periods: its demand is then lumpy.
    """
    periods = len(sales)
    if periods < _FEWEST_PERIODS:
        return sales
    seen = seen & np.logical_or.accumulate(sales * seen > 0)
    weekday = seasons.weekday_pattern(sales * seen, seen, periods_per_year, periods)
    filled = carried_forward(sales / weekday, seen)
    usual = ndimage.median_filter(filled, footprint=_NEAR, mode="mirror") * weekday
    # In square roots, a Poisson count has a standard deviation of a half at any level.
    gap = seen * (np.sqrt(sales * seen) - np.sqrt(usual))
    count = seen.sum(axis=0)
    others = np.partition(abs(gap), -3, axis=0)[:-2]
    spread = np.maximum(np.sqrt((others**2).sum(axis=0) / np.maximum(count - 2, 1)), 0.5)
    odd = abs(gap) > np.maximum(_ODD * spread, _APART * others[-1])
    odd &= (usual >= 1) & (count >= _FEWEST_PERIODS)
    padded = np.pad(filled, ((1, 1), (0, 0)), mode="reflect")
    for side, beside in ((1, np.maximum), (-1, np.minimum)):
        same_way = (side * gap).clip(min=0)
        next_to = side * (np.sqrt(beside(padded[:-2], padded[2:]) * weekday) - np.sqrt(usual))
        echo = np.maximum(next_to, _other_years(same_way, periods_per_year))
        odd &= echo * (same_way > 0) <= _ECHO * same_way
    age, is_untested = np.arange(periods, 0, -1)[:, None], ~_other_years(seen, periods_per_year)
    odd &= age <= np.where(is_untested, _COMING_ROUND, _FORGOTTEN) * periods_per_year
    return np.where(odd, (np.sqrt(usual) + np.sign(gap) * _KEPT * spread) ** 2, sales)


def _log_chance_of_none(totals: np.ndarray) -> float:
    """In one period, by a negative binomial with the moments of `totals`."""
    mean = totals.mean()
    excess = max(totals.var(ddof=1) / max(mean, 1e-9) - 1, 1e-6)
    return -mean * math.log1p(excess) / excess


def _other_years(values: np.ndarray, periods_per_year: float) -> np.ndarray:
    """The largest of `values` at about the same time a year earlier or later."""
    year = round(periods_per_year)
    near = ndimage.maximum_filter1d(values, 2 * round(periods_per_year / 52) + 1, axis=0)
    other = np.zeros_like(near)
    other[year:] = near[:-year]
    other[:-year] = np.maximum(other[:-year], near[year:])
    return other
