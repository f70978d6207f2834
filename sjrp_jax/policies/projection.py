"""What a rule reads of an item that loses sales: the stock expected when today's order arrives.

The position is no guide there, because demand that finds the shelf empty takes nothing from it.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
lazy from scipy import special

from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.table import AnyArray
from sjrp_jax.simulation.arrays import library, repeat


class Projection(NamedTuple):
    """Demand over the lead time. L is the longest lead time of an item that loses sales."""

    lead_time: AnyArray  # [d] zero for an item with backlogs, whose position is read as it is
    mean: AnyArray  # [L, d] of each coming period's demand; zero past the item's lead time
    variance: AnyArray  # [L, d]

    def stock(self, position: Array, arriving: Array | None) -> Array:
        """The projected stock [n, d], given the part of `position` due in each period [n, ·, d].

        A mean and a variance are carried through (stock + arrivals − demand)⁺ by the normal
        formulas. With no `arriving`, the whole position is taken to be on hand.
        """
        xp, periods = library(position), len(self.mean)
        due = xp.zeros((len(position), 0, position.shape[1])) if arriving is None else arriving
        due = xp.pad(due[:, :periods], ((0, 0), (0, max(periods - due.shape[1], 0)), (0, 0)))
        waiting = xp.arange(periods)[:, None] < self.lead_time
        # Items first, which a CPU vectorises far better.
        due = xp.transpose(xp.where(waiting, due, 0), (1, 2, 0)).astype(position.dtype)
        demand, noise = (xp.asarray(a, position.dtype)[..., None] for a in self[1:])

        def advance(period: Any, state: tuple[Any, Any]) -> tuple[Any, Any]:
            mean, variance = state
            left = _positive_part(mean + due[period] - demand[period], variance + noise[period])
            return tuple(
                xp.where(waiting[period][:, None], new, old)
                for new, old in zip(left, state, strict=True)
            )

        on_hand = position.T - due.sum(0)
        return repeat(periods, advance, (on_hand, xp.zeros_like(on_hand)))[0].T


def projection_for(
    problem: Problem, outlook: Outlook | None = None, first: int = 0
) -> Projection | None:
    """The projection from period `first`, or None if every position can be read as it is.

    The `outlook`, by default the problem's own, repeats.
    """
    lead_time = np.where(problem.loses_sales, problem.lead_time, 0)
    if not lead_time.any():
        return None
    outlook = Outlook.of(problem) if outlook is None else outlook
    ahead = np.arange(int(lead_time.max()))
    rows = (first + ahead) % len(outlook.mean)
    mean = outlook.mean[rows]
    doubt = outlook.doubt[np.minimum(ahead, len(outlook.doubt) - 1)] * mean.cumsum(axis=0) ** 2
    variance = np.maximum(outlook.noise[rows] + np.diff(doubt, axis=0, prepend=0), mean)
    waiting = ahead[:, None] < lead_time
    return Projection(lead_time, mean * waiting, variance * waiting)


def _positive_part(mean: Any, variance: Any) -> tuple[Any, Any]:
    """The mean and variance of X⁺, for a normal X."""
    xp = library(mean)
    spread = xp.sqrt(variance)
    score = xp.clip(mean / xp.maximum(spread, 1e-9), -8, 8)
    density = xp.exp(-0.5 * score**2) / math.sqrt(2 * math.pi)
    above = _normal_cdf(score)
    scaled = score * above + density
    kept = xp.maximum(above * (1 + score**2) + score * density - scaled**2, 0)
    return xp.maximum(mean * above + spread * density, 0), variance * kept


def _normal_cdf(score: Any) -> Any:
    if library(score) is jnp:
        return 0.5 + 0.5 * jax.lax.erf(score / math.sqrt(2))
    return special.ndtr(score)
