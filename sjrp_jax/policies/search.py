"""Searches that the tuners share."""

from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax import Array

from sjrp_jax.model.periodic import Model
from sjrp_jax.policies.base import Policy
from sjrp_jax.simulation import estimates

type Move[Rule] = Callable[[Rule, float], Rule]  # Changes a policy by a signed, unit-free amount.

_SECOND_HEAT = 4, 16  # The fewest and the most candidates in it.
_CLOSE_ENOUGH = 2e-4  # Policies this close, relative to their cost, are not told apart.


def minimize_whole(cost: Callable[[int], float], start: int, stride: int) -> int:
    """A local minimum over the whole numbers from 1, with no upper limit. Cache `cost`.

    The stride doubles while it leads downhill, so the range widens as far as it needs to.
    """
    best, stride = max(start, 1), max(stride, 1)
    while True:
        better = min((max(best - stride, 1), best + stride), key=cost)
        if cost(better) < cost(best):
            best, stride = better, stride * (2 if stride > 1 else 1)
        elif stride == 1:
            return best
        else:
            stride = -(-stride // 3)


def race(model: Model, candidates: Sequence[Policy], key: Array, horizon: float) -> int:
    """The index of the cheapest candidate. All meet the same demand, and losers drop out early."""

    def trial(index: int, heat: int, periods: float) -> np.ndarray:
        return estimates.trial_costs(
            model, candidates[index], jax.random.fold_in(key, heat), periods
        )

    # A short first heat drops those that are far behind.
    rough = np.array([trial(index, 0, horizon / 6).mean() for index in range(len(candidates))])
    order = np.argsort(rough)
    running = order[: np.clip((rough < 1.06 * rough.min()).sum(), *_SECOND_HEAT)].tolist()
    costs = np.zeros((len(running), 0))
    for heat in range(1, 25):
        if len(running) == 1:
            break
        costs = np.hstack([costs, [trial(index, heat, horizon) for index in running]])
        leader = int(np.argmin(costs.mean(axis=1)))
        gaps = costs - costs[leader]
        errors = gaps.std(axis=1) / np.sqrt(costs.shape[1])
        close = _CLOSE_ENOUGH * estimates.tolerance_base(model.problem, costs[leader].mean())
        keep = gaps.mean(axis=1) - 2.5 * errors < -close
        keep[leader] = True
        running, costs = np.array(running)[keep].tolist(), costs[keep]
    return running[int(np.argmin(costs.sum(axis=1)))]


def climb[Rule: Policy](
    model: Model,
    policy: Rule,
    moves: Sequence[Move[Rule]],
    key: Array,
    horizon: float,
    sizes: Sequence[float] = (1, 1 / 2, 1 / 4, 1 / 8),
) -> Rule:
    """Compass search by rollouts. A move is kept only if it gains more than the noise."""
    for stage, size in enumerate(sizes):
        stage_key, periods = jax.random.fold_in(key, stage), horizon / np.sqrt(size)
        best = estimates.trial_costs(model, policy, stage_key, periods)
        trials = [(move, sign * size) for move in moves for sign in (1, -1)]
        index = failures = 0
        for _ in range(12 * len(trials)):
            move, amount = trials[index % len(trials)]
            moved = move(policy, amount)
            costs = best
            if not _same(moved, policy):
                costs = estimates.trial_costs(model, moved, stage_key, periods)
            if (best - costs).mean() > estimates.standard_error(best - costs):
                policy, best, failures = moved, costs, 0
            else:
                index, failures = index + 1, failures + 1
            if failures == len(trials):
                break
    return policy


def _same(first: Policy, second: Policy) -> bool:
    return all(map(np.array_equal, jax.tree.leaves(first), jax.tree.leaves(second), strict=False))
