"""Two corrections for lulls in demand, where the cost of waiting falls instead of rising.

While it only rises, next period's order is the one to beat, and a cycle has ended exactly when
the score is above the threshold. The errors in that are small parts of the whole, so a few paths
of demand measure them well enough. The paths are the same at every call.
"""

import functools
from typing import NamedTuple

import numpy as np

from sjrp_jax.model import counts
from sjrp_jax.model.costs import least_stock
from sjrp_jax.policies.threshold.future import Future, Test
from sjrp_jax.policies.threshold.grid import Grid, Timeline, Total

_FEWEST_PATHS, _MOST_PATHS = 16, 4096
_LULL = 0.45  # A fall in demand, as a share of its height.
_STEPS = 48  # Along the path of mean demand.


def has_lull(grid: Grid, timeline: Timeline, first: int, periods: int) -> bool:
    """Whether demand falls far in `periods` from `first`, or in the lead time after them."""
    ahead = np.arange(periods + grid.problem.lead_time.max())[:, None]
    pace = timeline.total(first + ahead, 1).mean
    weight = grid.problem.holding_cost + grid.problem.interest_rate * grid.problem.unit_cost
    highest = np.maximum.accumulate(pace)
    return bool(((highest - pace) @ weight > _LULL * (highest @ weight)).any())


class Survivors(NamedTuple):
    """A cycle is revived at an age if it passes the test there, but failed an earlier one."""

    revived: np.ndarray  # [A] the chance of that
    revived_saving: np.ndarray  # [A] E[Λ − Y; revived]
    demand: Total  # [A, d] since the order, in the cycles that really last to each age


class Paths:
    """About `draws` demands, over the ages of a `future`."""

    def __init__(self, grid: Grid, future: Future, draws: int) -> None:
        self._grid, self._future = grid, future
        self._count = int(np.clip(draws // future.law.mean.size, _FEWEST_PATHS, _MOST_PATHS))
        self._floor = least_stock(grid.problem)

    def survivors(self, masses: np.ndarray, patience: np.ndarray) -> Survivors:
        """Follows the cycles from the positions `masses` [d, k], under `patience` [A]."""
        grid, item = self._grid, np.arange(len(masses))
        ranks = np.random.default_rng(1).random((self._count, len(item))) + item
        first = np.searchsorted(masses.ravel().cumsum(), ranks) - grid.points * item
        savings = self._savings(grid.start + grid.step * first)
        passes = savings >= -patience[:, None]
        alive = np.logical_and.accumulate(passes)
        revived = passes & ~alive
        count = np.maximum(alive.sum(axis=1), 1)[:, None]
        centred = self._used - self._used.mean(axis=1, keepdims=True)
        variance = np.maximum((centred**2).mean(axis=1), 1e-9)
        shift = np.einsum("an,and->ad", alive, centred) / count
        ratio = (np.einsum("an,and->ad", alive, centred**2) / count - shift**2) / variance
        # Among many items, one's demand has little to do with it, and a shift is mostly noise.
        noise = variance * (1 / count - 1 / self._count)
        trust = np.maximum(1 - 4 * noise / np.maximum(shift**2, 1e-30), 0)
        total = self._future.law.total
        demand = Total(
            np.maximum(total.mean + trust * shift, 0), total.variance * (1 + trust * (ratio - 1))
        )
        return Survivors(revived.mean(axis=1), (savings * revived).mean(axis=1), demand)

    def patience(self, test: Test, start: np.ndarray, pace: np.ndarray) -> float:
        """How far above Λ today's score must be for an order to beat waiting, for however long.

        It is found on the line that falls from the positions `start` at `pace` a period, both [d].
        """
        periods = np.linspace(0, 2 * self._future.ages.edges[-1], _STEPS)

        def at(periods: np.ndarray | float) -> np.ndarray:
            return np.maximum(start - np.multiply.outer(periods, pace), self._floor)

        def excess(periods: np.ndarray | float) -> np.ndarray:
            return self._grid.at(test.scores, at(periods)).sum(-1) - test.threshold

        def worth(periods: float) -> float:
            savings = self._savings(at(periods), self._count // 4)
            alive = np.logical_and.accumulate(savings >= -self._future.tests.patience[:, None])
            return float(self._future.ages.weights @ (savings * alive).mean(axis=1))

        over = excess(periods)
        if over[-1] <= 0:
            return 0.0
        last = np.flatnonzero(over <= 0).max(initial=0)
        low = float(np.interp(0, over[last : last + 2], periods[last : last + 2]))
        later = worth(low)
        if later < 0.01 * abs(test.threshold):
            return max(later, 0.0)
        # Waiting is worth less the lower the stock is, so that bounds the answer.
        high = float(
            periods[np.flatnonzero(over <= later).max(initial=0) + 1 :].min(initial=np.inf)
        )
        if high == np.inf and (later := worth(high := periods[-1])) >= over[-1]:
            return later
        for _ in range(7):
            middle = (low + high) / 2
            low, high = (middle, high) if excess(middle) < worth(middle) else (low, middle)
        return max(float(excess((low + high) / 2)), 0.0)

    @functools.cached_property
    def _used(self) -> np.ndarray:
        """The demand since the order, [A, n, d]."""
        generator, total = np.random.default_rng(0), self._future.law.total
        mean, variance = (np.maximum(np.diff(m, axis=0, prepend=0), 1e-12)[:, None] for m in total)
        shape = len(mean), self._count, mean.shape[-1]
        return counts.draw(generator, mean, variance, shape).cumsum(axis=0)

    def _savings(self, start: np.ndarray, count: int | None = None) -> np.ndarray:
        """Λ − Y on the paths from `start` [n, d] or [d], [A, n]."""
        tests = self._future.tests
        positions = np.maximum(start - self._used[:, :count], self._floor)
        scores = [self._grid.at(*age).sum(-1) for age in zip(tests.scores, positions, strict=True)]
        return tests.threshold[:, None] - np.array(scores)
