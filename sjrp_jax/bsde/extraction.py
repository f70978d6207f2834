"""From trained networks to policies: the candidates for z*, each with its ε, and the control."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.bsde import approximation
from sjrp_jax.bsde.policy import NeuralPolicy
from sjrp_jax.model.periodic import Model
from sjrp_jax.policies import constraints, search
from sjrp_jax.policies.threshold import ThresholdPolicy
from sjrp_jax.simulation import estimates, paths
from sjrp_jax.simulation.paths import Paths

_CHUNK = 512  # States in one evaluation of N(x).
_REFINEMENTS = 3


class Candidate(NamedTuple):
    policy: NeuralPolicy
    tuning_cost: float  # Compares candidates on the tuning demand; never reported.


class Extractor:
    """Tunes ε for any levels on one set of demand paths.

    Args:
      template: the networks, as a policy. A positive tolerance in it is kept, not tuned.
    """

    def __init__(self, model: Model, sample: Paths, template: NeuralPolicy) -> None:
        self._model, self._sample, self._template = model, sample, template
        self._done: dict[bytes, tuple[Candidate, Array]] = {}

    def candidate(self, levels: np.ndarray) -> Candidate:
        return self._tune(levels)[0]

    def refined(self, start: Candidate) -> Candidate:
        """Newsvendor steps in the periodic model, under the networks' own ordering test."""
        best, inside = self._tune(np.asarray(start.policy.order_up_to))
        for _ in range(_REFINEMENTS):
            atoms = paths.occupancy(self._sample, inside)
            new, inside = self._tune(
                np.array(paths.newsvendor(self._model.dynamics.costs.grid, atoms))
            )
            if new.tuning_cost >= best.tuning_cost:
                break
            best = new
        return best

    def control(self, levels: np.ndarray) -> ThresholdPolicy:
        """No network: order up to `levels` when f(x) passes a tuned threshold."""
        model, table = self._model, approximation.cost_rate(self._model)
        cost = paths.along(self._sample, model.dynamics.costs.grid, levels)
        score = paths.along(self._sample, table, levels)
        cutoff, _ = paths.best_cutoff(model, self._sample, score, cost)
        return ThresholdPolicy(order_up_to=levels, cost=table, threshold=cutoff)

    def _tune(self, levels: np.ndarray) -> tuple[Candidate, Array]:
        """The candidate, and the periods inside its cycles. N(x) is computed once for every ε."""
        model, sample = self._model, self._sample
        levels = np.round(levels).astype(np.float64) * (model.problem.demand_rate > 0) + 0.0
        if levels.tobytes() not in self._done:
            policy = self._template.replace(order_up_to=levels)
            cost = paths.along(sample, model.dynamics.costs.grid, levels)
            score = _urgency(policy, sample)
            if not policy.tolerance > 0:
                policy = policy.replace(tolerance=paths.best_cutoff(model, sample, score, cost)[0])
            inside = paths.running_peak(score) < policy.tolerance
            ratio = float(paths.cycle_ratio(model.dynamics, sample, cost, inside))
            self._done[levels.tobytes()] = Candidate(policy, ratio), inside
        return self._done[levels.tobytes()]


@jax.jit
def _urgency(policy: NeuralPolicy, sample: Paths) -> Array:
    """−N(x) along the paths, [T, n]."""
    positions = policy.order_up_to - sample.demand.reshape(-1, sample.demand.shape[-1])
    count = len(positions)
    chunks = jnp.pad(positions, ((0, -count % _CHUNK), (0, 0))).reshape(
        -1, _CHUNK, positions.shape[1]
    )
    return jax.lax.map(policy.urgency, chunks).ravel()[:count].reshape(sample.demand.shape[:2])


def retune(model: Model, key: Array, policy: NeuralPolicy, periods: int, levels: bool) -> Candidate:
    """Tunes ε, and the `levels` if asked, by rollouts under packs and a capacity."""
    problem = model.problem
    # ε is a cost a year, and so is the fixed cost of a year's orders.
    unit = 0.5 * float(policy.critic.frame.value_unit) * problem.periods_per_year / periods

    def raise_tolerance(policy: NeuralPolicy, amount: float) -> NeuralPolicy:
        return policy.replace(tolerance=policy.tolerance + amount * unit)

    moves = [raise_tolerance, *(constraints.level_moves(problem, periods) if levels else [])]
    horizon = constraints.trial_horizon(problem) / 2
    policy = search.climb(model, policy, moves, key, horizon, (1, 1 / 2, 1 / 4))
    cost = estimates.trial_costs(model, policy, jax.random.fold_in(key, 99), 6 * horizon).mean()
    return Candidate(policy, float(cost))
