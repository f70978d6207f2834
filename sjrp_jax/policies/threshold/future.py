"""What a period of the backward pass knows of the periods after it, and what waiting saves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sjrp_jax.model.grid import Grid, Law
from sjrp_jax.policies.threshold.ages import Ages
from sjrp_jax.policies.threshold.slack import slack

# In the early part of a cycle the test is lifted above the mean score, by a share of its range.
_EARLY, _LIFT = 0.55, 0.3


class Test(NamedTuple):
    """A period's test, or with a first axis, those of several."""

    scores: np.ndarray  # [d, k]
    threshold: Any  # Λ, what an order saves by going out a period later
    option_value: Any = 0.0  # What waiting longer still is worth at the margin. It adds to Λ.


class Future(NamedTuple):
    """The later periods, by blocks of ages."""

    ages: Ages
    law: Law  # [A, d, ·] of the demand since the order
    tests: Test  # [A, ·]
    held: np.ndarray  # [A] whether no order goes out, whatever the test says

    @classmethod
    def of(cls, ages: Ages, law: Law, held: np.ndarray, later: Sequence[Test]) -> Future:
        """`later` has the test of each period from the next. Its last one stays."""
        blocks = [
            [later[min(age, len(later)) - 1] for age in range(first, stop)]
            if first < len(later)
            else [later[-1]]
            for first, stop in zip(ages.edges[:-1], ages.edges[1:], strict=True)
        ]
        means = [
            [sum(field) / len(block) for field in zip(*block, strict=True)] for block in blocks
        ]
        return cls(ages, law, Test(*map(np.array, zip(*means, strict=True))), held)


class Savings(NamedTuple):
    total: float
    by_position: np.ndarray  # [d, k] the same if one item starts elsewhere, up to a constant
    alive: np.ndarray  # [A] the chance that no order has gone out by each age
    positions: np.ndarray  # [A, d, k] their distribution at each age, if none has


def waiting_saves(grid: Grid, future: Future, masses: np.ndarray, cycle: float) -> Savings:
    """Σ_{u ≥ 1} γᵘ E[Λ_u − Y_u; no order yet], over about `cycle` from the `masses` [d, k]."""
    weights, (scores, threshold, option_value) = future.ages.weights, future.tests
    positions, beyond = grid.lowered(masses, future.law)
    # The first point is read twice: as the mean of all that lies below it, and as it is.
    lowest = scores[..., 0] + beyond * grid.slope(scores)
    values = np.concatenate([lowest[..., None], scores], axis=-1)
    probs = np.concatenate(
        [positions[..., :1], 0 * positions[..., :1], positions[..., 1:]], axis=-1
    )
    # A full shelf scores about as much as an empty one, but the rule does not order for that.
    mean, least = np.einsum("adk,adk->a", values, probs), scores.min(-1).sum(-1)
    lifted = np.maximum(option_value, mean - threshold + _LIFT * np.abs(threshold - least))
    option_value = np.where(
        future.held | (future.ages.middle < _EARLY * cycle), lifted, option_value
    )
    saved = slack(values, probs, threshold + option_value)
    gained, given = saved.mean - option_value * saved.chance, saved.given[..., 1:]
    alive = np.minimum.accumulate(saved.chance)
    weights = weights * alive / np.maximum(saved.chance, 1e-12)
    return Savings(weights @ gained, grid.expect(given, future.law, weights), alive, positions)
