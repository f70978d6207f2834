"""The correction for a downturn in demand, where the cost of waiting falls instead of rising.

While it only rises, next period's order is the one to beat. Before a downturn, waiting longer still
may be better. That is a small part of the whole, so a few paths of demand measure it well enough.
"""

import numpy as np

from sjrp_jax.model import counts
from sjrp_jax.model.costs import least_stock
from sjrp_jax.model.grid import Grid, Timeline
from sjrp_jax.policies.threshold.future import Future, Test

_DRAWS, _FEWEST_PATHS, _MOST_PATHS = 8_000, 4, 1024  # They are the same at every call.
_FALL = 0.45  # A fall in demand, as a share of its height.
_STEPS, _HALVINGS = 48, 7  # Along the path of mean demand.


def has_downturn(grid: Grid, timeline: Timeline, first: int, periods: int) -> bool:
    """Whether demand falls far in `periods` from `first`, or in the lead time after them."""
    ahead = np.arange(periods + grid.problem.lead_time.max())[:, None]
    pace = timeline.total(first + ahead, 1).mean
    highest, weight = np.maximum.accumulate(pace), grid.problem.carrying_cost
    return bool(((highest - pace) @ weight > _FALL * (highest @ weight)).any())


def option_value(
    grid: Grid, future: Future, test: Test, start: np.ndarray, pace: np.ndarray
) -> float:
    """How far above Λ today's score must be for an order to beat waiting, for however long.

    It is found on the line that falls from the positions `start` at `pace` a period, both [d].
    """
    tests, total, floor = future.tests, future.law.total, least_stock(grid.problem)
    mean, variance = (np.maximum(np.diff(m, axis=0, prepend=0), 1e-12)[:, None] for m in total)
    shape = len(mean), int(np.clip(_DRAWS // mean.size, _FEWEST_PATHS, _MOST_PATHS)), len(pace)
    used = counts.draw(np.random.default_rng(0), mean, variance, shape).cumsum(axis=0)

    def at(periods: np.ndarray | float) -> np.ndarray:
        return np.maximum(start - np.multiply.outer(periods, pace), floor)

    def excess(periods: np.ndarray | float) -> np.ndarray:
        return grid.at(test.scores, at(periods)).sum(-1) - test.threshold

    def worth(periods: float) -> float:
        positions = np.maximum(at(periods) - used, floor)
        scores = [grid.at(*age).sum(-1) for age in zip(tests.scores, positions, strict=True)]
        savings = tests.threshold[:, None] - np.array(scores)
        alive = np.logical_and.accumulate(savings >= -tests.option_value[:, None])
        return float(future.ages.weights @ (savings * alive).mean(axis=1))

    periods = np.linspace(0, 2 * future.ages.edges[-1], _STEPS)
    over = excess(periods)
    if over[-1] <= 0:
        return 0.0
    last = np.flatnonzero(over <= 0).max(initial=0)
    low = float(np.interp(0, over[last : last + 2], periods[last : last + 2]))
    if (later := worth(low)) <= 0:
        return 0.0
    # Waiting is worth less the lower the stock is, so that bounds the answer.
    high = float(periods[np.flatnonzero(over <= later).max(initial=0) + 1 :].min(initial=np.inf))
    if high == np.inf and (later := worth(high := periods[-1])) >= over[-1]:
        return later
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if excess(middle) < worth(middle) else (low, middle)
    return max(float(excess((low + high) / 2)), 0.0)
