"""Demand that changes with time, by its moments: what a season or a forecast gives a planner."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sjrp_jax.model import counts
from sjrp_jax.model.problem import Problem


class Outlook(NamedTuple):
    """The demand of the coming periods, from period 0.

    The total of u periods from period t is negative binomial, with the mean M = Σ mean[t : t+u]
    and the variance Σ noise[t : t+u] + doubt[u − 1]·M², or Poisson if that is below M.

    Attributes:
      mean: [H, d] of each period's demand.
      noise: [H, d] the part of each period's variance that is independent of other periods.
      doubt: [H, d] the squared relative error of the level, which does not average out.
    """

    mean: np.ndarray
    noise: np.ndarray
    doubt: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> Outlook:
        """One round of the problem's season, which is one period if its demand is steady."""
        factors = problem.factors
        if (factors == factors[0]).all():
            factors = factors[:1]
        mean = factors * problem.period_mean
        return cls(mean, factors * problem.period_variance, np.zeros_like(mean))

    def total(self, first: int, periods: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance, both [d], of `periods` periods from `first`, within H."""
        window = slice(first, first + periods)
        mean = self.mean[window].sum(axis=0)
        variance = self.noise[window].sum(axis=0) + self.doubt[max(periods - 1, 0)] * mean**2
        return mean, np.maximum(variance, mean)

    def draw(self, generator: np.random.Generator, paths: int) -> Iterator[np.ndarray]:
        """The demand [d, paths] of each period in turn.

        A path's level is off by one gamma factor, whose spread follows `doubt` over the horizon.
        """
        widest = np.maximum(self.doubt.max(axis=0), 1e-12)[:, None]
        shape = len(widest), paths
        error = generator.gamma(1 / widest, widest, shape) - 1 if self.doubt.any() else 0.0
        total, reached = 0.0, np.zeros(shape)
        for mean, noise, doubt in zip(*(field[..., None] for field in self), strict=True):
            total += mean
            rate = np.maximum(total * (1 + error * np.sqrt(doubt / widest)) - reached, 0)
            reached += rate
            yield counts.draw(generator, rate, rate * noise / np.maximum(mean, 1e-12), shape)

    def repeated(self, times: int) -> Outlook:
        """A season, several times over."""
        mean, noise = np.tile(self.mean, (times, 1)), np.tile(self.noise, (times, 1))
        return Outlook(mean, noise, self.doubt)

    def select(self, items: np.ndarray) -> Outlook:
        """The outlook of some items alone."""
        return Outlook(*(field[:, items] for field in self))


def draw_periods(
    problem: Problem, periods: int, paths: int, generator: np.random.Generator
) -> np.ndarray:
    """The problem's own demand from period 0, [periods, d, paths]. `demand.Sampler` draws the same
    law in compiled code."""
    if problem.history is not None:
        return generator.choice(problem.history, (periods, paths)).transpose(0, 2, 1)
    season = Outlook.of(problem)
    rows = np.arange(periods) % len(season.mean)
    return np.array([*Outlook(*(field[rows] for field in season)).draw(generator, paths)], float)
