"""Whole numbers that stand for a range of them, and an item's demand on such knots."""

import functools
import math
from typing import NamedTuple

import numpy as np

from sjrp_jax.model.lattice import survival

_FARTHEST = 1e16
_DENSITY = 40  # Knots to a standard deviation, and to the distance from the mean.
_TAIL = 1e-8  # About the chance of demand beyond either end of its knots.
_DEVIATIONS = 6  # From the mean to there, for demand that is nearly normal.


def around(centre: float, unit: float, density: int, low: float, high: float) -> np.ndarray:
    """Knots from `low` to `high`, which are `unit` apart near `centre`. Farther out, a gap is
    1/`density` of its distance from there."""
    offsets = max(math.floor(unit), 1) * _offsets(density) + round(centre)
    first, last = np.searchsorted(offsets, [low + 0.5, high - 0.5])
    return np.concatenate([[low], offsets[first:last], [high] * int(high > low)])


@functools.cache
def _offsets(density: int) -> np.ndarray:
    offsets = [0.0]
    while offsets[-1] < _FARTHEST:
        offsets.append(offsets[-1] + max(offsets[-1] // density, 1))
    return np.concatenate([-np.array(offsets[:0:-1]), offsets])


def half_gaps(knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Half the gap below and above each knot, or zero if that gap holds no whole number."""
    half = np.zeros(len(knots) + 1)
    half[1:-1] = (knots[1:] - knots[:-1]) / 2
    half[half < 1] = 0
    return half[:-1], half[1:]


class Demand(NamedTuple):
    """An item's demand of some periods (D_t), in cells. Cell k ends at knot k and includes it.
    The first and the last cell are the two tails, so nothing is cut off."""

    knots: np.ndarray  # [K]
    chances: np.ndarray  # [K + 1] of each cell
    means: np.ndarray  # [K + 1] of the demand within each cell
    # [K + 1]: the inner cells split between their ends, which keeps their means; then both tails.
    weights: np.ndarray
    centre: float  # Where the knots are closest.
    scale: float  # The distance over which the law changes there.


def tabulate(mean: float, variance: float, focus: float = math.inf) -> Demand:
    """Poisson or negative binomial demand, from its exact distribution function.

    The knots are closest at the mean, or at `focus` if that is less.
    """

    def above(knots: np.ndarray, size_biased: bool = False) -> np.ndarray:
        moments = np.full_like(knots, mean), np.full_like(knots, variance)
        return survival(*moments, knots, size_biased)

    reach = _DEVIATIONS * math.sqrt(variance) - math.log(_TAIL) * variance / mean
    low, high = max(math.floor(mean - reach), 0), math.ceil(mean + reach)
    centre = min(mean, focus)
    scale = min(math.sqrt(variance), centre)
    knots = np.append(low - 1.0, around(centre, scale / _DENSITY, _DENSITY, low, high))
    beyond = above(knots)
    kept = slice(max((beyond > 1 - _TAIL).sum() - 1, 0), (beyond > _TAIL).sum() + 1)
    knots = knots[kept]
    chances = np.maximum(-np.diff(beyond[kept], prepend=1, append=0), 0)
    sums = -mean * np.diff(above(knots - 1, size_biased=True), prepend=1, append=0)
    ends = np.append(0, knots + 1), np.append(np.maximum(knots, 0), _FARTHEST)
    means = np.clip(sums / np.maximum(chances, 1e-300), *ends)
    upper = chances[1:-1] * (means[1:-1] - knots[:-1]) / np.diff(knots)
    weights = np.append(chances[1:-1] - upper, [0, chances[0] + chances[-1]])
    weights[1:-1] += upper
    return Demand(knots, chances, means, weights, centre, scale)
