"""A convex function from below: the highest of some of its tangents."""

import math
from typing import Self

import numpy as np

_ROUNDING = 1e-13  # Of a value, relative.


class Tangents:
    """Line n takes `values[n]` at `points[n]`. The points and the slopes rise with n."""

    def __init__(self, points: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> None:
        self.slopes, self.intercepts = slopes, values - slopes * points
        gaps = np.diff(points)
        lead = slopes[1:] * gaps - np.diff(values)
        self.breaks = points[:-1] + np.clip(lead / np.maximum(np.diff(slopes), 1e-200), 0, gaps)

    @classmethod
    def through(cls, points: np.ndarray, values: np.ndarray, following: np.ndarray) -> Self:
        """The lines through a function's `values` at `points` and those `following` a unit later.
        If it is convex, it is above them at every whole number."""
        slopes = following - values
        bends = np.diff(slopes) > _ROUNDING * np.abs(values[1:])
        needed = np.append(bends, False) | np.append(False, bends)
        needed[np.argmin(np.abs(points))] = True
        return cls(points[needed], values[needed], slopes[needed])

    def line(self, stock: np.ndarray | float) -> np.ndarray:
        """Which line is the highest at `stock`."""
        return np.searchsorted(self.breaks, stock)

    def __call__(self, stock: np.ndarray | float, touching: np.ndarray | None = None) -> np.ndarray:
        """The function at `stock`, or there its tangent that touches it at `touching`."""
        line = self.line(stock if touching is None else touching)
        return self.intercepts[line] + self.slopes[line] * stock

    def floor(self, stock: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        """The least at `stock` of the tangents that touch from so far `below` to so far `above`."""
        return np.minimum(self(stock, stock - below), self(stock, stock + above))

    def lowest(self, first: float = -math.inf) -> float:
        """The whole number, from `first` on, where the function is lowest. Infinite if none is."""
        turn = np.concatenate([[-math.inf], self.breaks, [math.inf]])[(self.slopes < 0).sum()]
        pair = np.floor(max(turn, first)) + np.arange(2)
        return float(pair[np.argmin(self(pair))] if np.isfinite(pair[0]) else pair[0])

    def within(self, value: float) -> tuple[float, float]:
        """Whole numbers beyond which the function is above `value`."""
        falling, rising = (
            (value - self.intercepts[side]) / self.slopes[side]
            for side in (self.slopes < 0, self.slopes > 0)
        )
        return float(np.floor(falling.max())), float(np.ceil(rising.min()))
