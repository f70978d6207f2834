"""What a cycle saves by lasting: Σ_{u ≥ 1} γᵘ E[Λ_u − Y_u; no order yet]."""

from typing import NamedTuple

import numpy as np

from sjrp_jax.policies.threshold.future import Future
from sjrp_jax.policies.threshold.grid import Grid, Total
from sjrp_jax.policies.threshold.lulls import Paths
from sjrp_jax.policies.threshold.slack import slack


class Savings(NamedTuple):
    total: float
    by_position: np.ndarray  # [d, k] the same if one item starts elsewhere, up to a constant
    alive: np.ndarray  # [A] the chance that no order has gone out by each age
    positions: np.ndarray  # [A, d, k] their distribution at each age, if none has


def waiting_saves(
    grid: Grid, future: Future, masses: np.ndarray, cycle: float, paths: Paths | None
) -> Savings:
    """For a cycle that starts from the positions `masses` [d, k], and lasts about `cycle`.

    `paths` are for demand with a lull ahead, and otherwise None.
    """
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
    lifted = np.maximum(patience, mean - threshold + 0.3 * np.abs(threshold - least))
    patience = np.where(future.ages.middle < 0.55 * cycle, lifted, patience)
    saved = slack(values, probs, threshold + patience)
    gained, given = saved.mean - patience * saved.chance, saved.given[..., 1:]
    alive = np.minimum.accumulate(saved.chance)
    failed_before = np.cumsum(np.append(0, 1 - saved.chance[:-1]))
    if paths is None or np.minimum(saved.chance, failed_before).max() < 0.01:
        weights = weights * alive / np.maximum(saved.chance, 1e-12)
        return Savings(weights @ gained, grid.expect(given, future.law, weights), alive, positions)

    survivors = paths.survivors(masses, patience)
    alive = np.minimum.accumulate(np.clip(saved.chance - survivors.revived, 0, alive))
    # At an age with revivals, an item must not count on its position to change which cycles last.
    mixed = survivors.revived > 0.1 * saved.chance + 0.002
    share = np.where(mixed, 0, alive / np.maximum(saved.chance, 1e-12))
    by_position = grid.expect(given, future.law, weights * share)
    if mixed.any():
        law = grid.law(Total(*(moment[mixed] for moment in survivors.demand)))
        by_position -= grid.expect(scores[mixed], law, (weights * alive)[mixed])
    return Savings(weights @ (gained - survivors.revived_saving), by_position, alive, positions)
