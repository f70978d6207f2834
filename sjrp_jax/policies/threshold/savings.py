"""What a cycle saves by lasting: Σ_{u ≥ 1} γᵘ E[Λ_u − Y_u; no order yet]."""

from typing import NamedTuple

import numpy as np

from sjrp_jax.model.grid import Grid
from sjrp_jax.policies.threshold.future import Future
from sjrp_jax.policies.threshold.slack import slack

# In the early part of a cycle the test is lifted above the mean score, by a share of its range.
_EARLY, _LIFT = 0.55, 0.3


class Savings(NamedTuple):
    total: float
    by_position: np.ndarray  # [d, k] the same if one item starts elsewhere, up to a constant
    alive: np.ndarray  # [A] the chance that no order has gone out by each age
    positions: np.ndarray  # [A, d, k] their distribution at each age, if none has


def waiting_saves(grid: Grid, future: Future, masses: np.ndarray, cycle: float) -> Savings:
    """For a cycle that starts from the positions `masses` [d, k], and lasts about `cycle`."""
    weights, (scores, threshold, patience) = future.ages.weights, future.tests
    positions, beyond = grid.lowered(masses, future.law)
    # The first point is read twice: as the mean of all that lies below it, and as it is.
    lowest = scores[..., 0] + beyond * grid.slope(scores)
    values = np.concatenate([lowest[..., None], scores], axis=-1)
    probs = np.concatenate(
        [positions[..., :1], 0 * positions[..., :1], positions[..., 1:]], axis=-1
    )
    # A full shelf scores about as much as an empty one, but the rule does not order for that.
    mean, least = np.einsum("adk,adk->a", values, probs), scores.min(-1).sum(-1)
    lifted = np.maximum(patience, mean - threshold + _LIFT * np.abs(threshold - least))
    patience = np.where(future.held | (future.ages.middle < _EARLY * cycle), lifted, patience)
    saved = slack(values, probs, threshold + patience)
    gained, given = saved.mean - patience * saved.chance, saved.given[..., 1:]
    alive = np.minimum.accumulate(saved.chance)
    weights = weights * alive / np.maximum(saved.chance, 1e-12)
    return Savings(weights @ gained, grid.expect(given, future.law, weights), alive, positions)
