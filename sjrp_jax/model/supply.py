"""When an order arrives, and whether demand waits for it."""

from typing import NamedTuple

import numpy as np
lazy from scipy import special

from sjrp_jax.model.problem import Problem
from sjrp_jax.model.table import AnyArray

_TAIL = 1e-4  # Rarer delays than this are cut short.


class Supply(NamedTuple):
    """What `simulation.step` needs of a problem. A feature not in use is None.

    Attributes:
      arrival: [L + 1, d] one at each item's promised lead time. None if orders on their way are
        not followed, which serves where the position alone says what lies ahead.
      loses_sales: [d].
      lateness: [K, d] the chance that an order comes within 0, 1, … periods. All come within K.
    """

    arrival: AnyArray | None
    loses_sales: AnyArray | None
    lateness: AnyArray | None = None

    @classmethod
    def of(cls, problem: Problem) -> Supply:
        """Follows every order on its way."""
        promised = np.arange(problem.lead_time.max() + 1)[:, None] == problem.lead_time
        return cls(
            promised.astype(np.float64),
            problem.loses_sales if problem.loses_sales.any() else None,
            lead_time_within(problem) if problem.lead_time_sd.any() else None,
        )


def lead_time_within(problem: Problem) -> np.ndarray:
    """The chance [K, d] that an order's own lead time is at most 0, 1, …, K − 1 periods.

    An uncertain one is a gamma, rounded to whole periods.
    """
    mean, uncertain = problem.lead_time, problem.lead_time_sd > 0
    scale = np.where(
        uncertain, np.maximum(problem.lead_time_sd, 1e-3) ** 2 / np.maximum(mean, 1), 1
    )
    shape = np.maximum(mean, 1) / scale
    longest = np.where(uncertain, np.rint(scale * special.gammainccinv(shape, _TAIL)), mean)
    periods = np.arange(longest.max())[:, None]
    within = uncertain * special.gammainc(shape, (periods + 0.5) / scale)
    return np.where(periods >= longest, 1, within)


def lead_time_chances(problem: Problem, frequency: np.ndarray) -> np.ndarray:
    """The chance [K + 1, d] of each wait for an order, which may queue behind those before it.

    Item i is ordered about frequency[i] times a period.
    """
    own = np.vstack([lead_time_within(problem), np.ones(problem.num_items)])
    within, periods = np.ones_like(own), np.arange(len(own))[:, None]
    for earlier in range(len(own)):
        later = periods + np.rint(earlier / frequency).astype(np.intp)
        within *= np.take_along_axis(own, np.minimum(later, len(own) - 1), axis=0)
    return np.diff(within, axis=0, prepend=0)
