"""Demand that changes with time, by its moments: what a season or a forecast gives a planner."""

from typing import NamedTuple

import numpy as np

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
    def of(cls, problem: Problem) -> "Outlook":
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

    def repeated(self, times: int) -> "Outlook":
        """A season, several times over."""
        mean, noise = np.tile(self.mean, (times, 1)), np.tile(self.noise, (times, 1))
        return Outlook(mean, noise, self.doubt)

    def select(self, items: np.ndarray) -> "Outlook":
        """The outlook of some items alone."""
        return Outlook(*(field[:, items] for field in self))
