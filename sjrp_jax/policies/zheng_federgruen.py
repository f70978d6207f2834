"""The optimal average-cost (s,S) rule for one item, by Zheng and Federgruen (1991)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Levels(NamedTuple):
    reorder_point: int  # s: order at or below it
    order_up_to: int  # S
    cost: float  # a period, in the long run


class _TooNarrow(Exception):
    """The search left the tabulated positions."""


class SingleItem:
    """One item, ready to be solved for any number of fixed costs.

    Args:
      probs: probs[k] = P(ξ = k), with probs[0] < 1.
      cost: the expected holding and backlog cost of a period at whole positions. Convex.
      cheapest: a position that minimises `cost`.
    """

    def __init__(
        self, probs: np.ndarray, cost: Callable[[np.ndarray], np.ndarray], cheapest: int
    ) -> None:
        self._probs, self._cost, self._cheapest = probs, cost, cheapest
        self._tabulate(64)

    def solve(self, fixed_cost: float) -> Levels:
        while True:
            try:
                return self._search(fixed_cost)
            except _TooNarrow:
                self._tabulate(2 * self._reach)

    def _tabulate(self, reach: int) -> None:
        self._reach = reach
        self._costs = self._cost(self._cheapest + np.arange(-reach, reach + 1))
        probs = np.zeros(2 * reach + 1)
        probs[: len(self._probs)] = self._probs[: len(probs)]
        # visits[j]: the expected periods of a cycle spent j units below S.
        visits = np.full(len(probs), 1 / (1 - probs[0]))
        for below in range(1, len(probs)):
            visits[below] *= probs[below:0:-1] @ visits[:below]
        self._visits, self._length = visits, np.cumsum(visits)

    def _search(self, fixed_cost: float) -> Levels:
        costs = self._costs

        def average(low: int, high: int) -> float:
            if low < 1 or high >= len(costs) - 1:
                raise _TooNarrow
            cycle = self._visits[: high - low] @ costs[high:low:-1]
            return (fixed_cost + cycle) / self._length[high - low - 1]

        high = self._reach
        low = high - 1
        while average(low, high) > costs[low]:
            low -= 1
        best = average(low, high)
        trial = high + 1
        while costs[trial] <= best:
            if average(low, trial) < best:
                high = trial
                while low + 1 < high and average(low, high) <= costs[low + 1]:
                    low += 1
                best = average(low, high)
            trial += 1
        shift = self._cheapest - self._reach
        return Levels(low + shift, high + shift, float(best))
