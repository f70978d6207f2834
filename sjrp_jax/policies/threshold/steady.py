"""Tuning for the paper's model, with no sampling and nothing to compile.

With Y_u = Σ_i g_i(S_i − D_i,u), the score u periods after an order, the threshold solves

    Λ = c₀ + Y_0 − Σ_{u ≥ 1} γᵘ E(Λ − Y_u)⁺.

For given order times each level is a newsvendor's, so the two are improved by turns.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sjrp_jax.model import counts
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.periodic import Model
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.table import Table
from sjrp_jax.policies.threshold.ages import Ages
from sjrp_jax.policies.threshold.slack import Moments
from sjrp_jax.simulation.tally import assert_shape

_ENTRIES = 2_000_000  # About the most ages × items × points.
_BLOCKS = 8, 64  # The fewest and the most blocks of ages.
_GAIN = 1e-5  # A smaller relative fall in Λ ends a search.


class Rated(NamedTuple):
    levels: np.ndarray  # [d]
    threshold: float  # Λ, at its fixed point
    inside: np.ndarray  # [A] the chance that a cycle reaches each age
    moments: Moments  # [A, d] of the items' scores

    @property
    def skew(self) -> float:
        """Of the summed score, at the age by which half of the cycles have ended."""
        total, age = self.moments.total(), np.argmax(self.inside < 0.5)
        return float(total.third[age] / max(total.variance[age] ** 1.5, 1e-300))


def best_levels(model: Model, start: np.ndarray, length: int, cycle: float | None = None) -> Rated:
    """Tunes from the levels `start` [d], over cycles of `length` periods, or more if needed.

    `cycle` is about their usual length.
    """
    assert_shape(start, (model.problem.num_items,))
    for _ in range(4):
        rated = Cycle(model, length, cycle).improve(start)
        if rated.inside[-1] < 1e-3 or model.problem.discount**length < 1e-4:
            break
        start, length = rated.levels, math.ceil(1.7 * length)
    return rated


def along_ridge[Trial: Any](
    best: Trial,
    settle: Callable[[np.ndarray, Trial], Trial],
    problem: Problem,
    cycle: float,
    finest: float,
) -> Trial:
    """Tries levels with whole periods of demand more and less, down to strides of `finest`.

    Improving by turns only creeps along the ridge where levels and cycles grow together, and
    stalls on whole numbers. `settle(levels, best)` does that from each new start. A trial has
    `levels` and a `threshold`, like `Rated`.
    """
    stride = max(cycle / 8, 1.0)
    while stride > finest:
        for sign in (1, -1):
            for _ in range(20):
                levels = np.maximum(best.levels + np.round(sign * stride * problem.average_mean), 0)
                if np.array_equal(levels, best.levels):
                    break
                new = settle(levels, best)
                if new.threshold >= best.threshold * (1 - _GAIN):
                    break
                best = new
        stride /= 2.5
    return best


class Cycle:
    """The demand since an order, at ages from 1 to `length` − 1, for rating any levels."""

    def __init__(self, model: Model, length: int, cycle: float | None = None) -> None:
        problem = self._problem = model.problem
        self._table, self._fixed_cost = model.costs.grid, problem.fixed_cost
        self._mean, self._variance = (moment[0] for moment in Outlook.of(problem)[:2])
        most = int(np.clip(_ENTRIES // (48 * problem.num_items), *_BLOCKS))
        # Many items leave room for few blocks. But their cycles hardly vary, and end at one age.
        near = cycle if most < _BLOCKS[1] else None
        self._ages = Ages.between(1, length, most, problem.discount, near)
        mean, variance = (self._ages.middle[:, None] * m for m in (self._mean, self._variance))
        reach = 5 * np.sqrt(variance) + 6 * variance / np.maximum(mean, 1e-300) - 3
        start = np.floor(np.maximum(mean - 5 * np.sqrt(variance), 0))
        span = np.maximum(mean + reach - start, 2)
        points = int(min(np.clip(_ENTRIES // mean.size, 32, 256), span.max() + 2))
        start = np.where(start + span < points, 0, start)  # From zero, the law is exact.
        step = np.ceil(span / (points - 1))
        probs = counts.probabilities((mean - start) / step, variance / step**2, points)
        self._probs = probs / probs.sum(-1, keepdims=True)
        # Items last, as a table wants them.
        self._demand = start[:, None] + step[:, None] * np.arange(points)[:, None]

    def rate(self, levels: np.ndarray) -> Rated:
        moments = Moments.of(self._scores(levels), self._probs)
        total, weights = moments.total(), self._ages.weights
        first = self._fixed_cost + self._table.exact(levels).sum()
        early = _while_falling(total)
        # Newton's method, from the best fixed calendar, which no stopping rule is worse than.
        calendars = (first + np.cumsum(weights * total.mean)) / (1 + np.cumsum(weights))
        threshold = float(min(first, calendars.min()))
        for _ in range(30):
            inside = np.where(early, 1, total.chance(threshold))
            slack = np.where(early, threshold - total.mean, total.slack(threshold))
            fall = (threshold - first + weights @ slack) / (1 + weights @ inside)
            threshold -= float(fall)
            if abs(fall) <= 1e-9 * abs(threshold):
                break
        return Rated(levels, threshold, inside, moments)

    def improve(self, levels: np.ndarray) -> Rated:
        """The best levels found from `levels`."""
        best = self._alternate(self.rate(levels))
        cycle = 1 + float(best.inside @ np.diff(self._ages.edges))
        # Where the cycle is all but certain, part of a period's demand changes nothing.
        finest = 0.3 if (np.abs(best.inside - 0.5) < 0.45).any() else 0.7

        def settle(levels: np.ndarray, leader: Rated) -> Rated:
            return self._alternate(self.rate(levels), leader.threshold)

        return along_ridge(best, settle, self._problem, cycle, finest)

    def _scores(self, levels: np.ndarray, ages: slice = slice(None)) -> np.ndarray:
        return self._table.exact(levels - self._demand[ages]).transpose(0, 2, 1)

    def _alternate(self, best: Rated, to_beat: float = np.inf) -> Rated:
        for _ in range(20):
            levels = self._newsvendor(best)
            if np.array_equal(levels, best.levels):
                break
            new = self.rate(levels)
            gain = best.threshold - new.threshold
            best = new if gain > 0 else best
            if gain < max(_GAIN * best.threshold, (best.threshold - to_beat) / 4):
                break
        return best

    def _newsvendor(self, rated: Rated) -> np.ndarray:
        """The best whole levels if orders come after the same demands as under `rated`."""
        ages = slice(np.flatnonzero(rated.inside > 1e-5).max(initial=-1) + 1)
        others = Moments(*(moment[ages] for moment in rated.moments)).others()
        inside = others.chance(rated.threshold - self._scores(rated.levels, ages))
        inside[_while_falling(rated.moments.total())[ages]] = 1
        weights = self._ages.weights[ages, None, None] * self._probs[ages] * inside
        weights, demand = weights.transpose(0, 2, 1), self._demand[ages]

        def rises(items: np.ndarray, level: np.ndarray) -> np.ndarray:
            """Whether one more unit than `level` costs more than it saves."""
            table = Table(*(np.asarray(field)[items] for field in self._table))
            left = level - demand[..., items]
            later = ((table.exact(left + 1) - table.exact(left)) * weights[..., items]).sum((0, 1))
            return table.exact(level + 1) - table.exact(level) + later >= 0

        # The answer is the least level that rises. Bracket it outward from the last, then halve.
        low, high = np.full_like(rated.levels, -1), np.full_like(rated.levels, np.inf)
        trial, stride = rated.levels.copy(), np.ceil(0.1 * np.sqrt(self._variance) + 1e-9)
        items = np.flatnonzero(self._mean > 0)
        for _ in range(100):
            up = rises(items, trial[items])
            high[items[up]], low[items[~up]] = trial[items[up]], trial[items[~up]]
            items = items[high[items] - low[items] > 1]
            if not len(items):
                break
            middle = np.floor((low + high) / 2)
            trial = np.where(high < np.inf, np.maximum(high - stride, middle), low + stride)
            stride *= 2
        return np.where(high < np.inf, high, rated.levels)


def _while_falling(total: Moments) -> np.ndarray:
    """The ages [A] before the mean score is lowest. A cycle cannot skip them, however dear."""
    return np.arange(len(total.mean)) < np.argmin(total.mean)
