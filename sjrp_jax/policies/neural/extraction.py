"""From trained networks to policies: the candidates for z*, each with its ε, and the control."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.model import costs
from sjrp_jax.model.periodic import Model
from sjrp_jax.model.table import Table
from sjrp_jax.policies import constraints, search
from sjrp_jax.policies.neural import approximation
from sjrp_jax.policies.neural.policy import NeuralPolicy
from sjrp_jax.policies.threshold import ThresholdPolicy, steady
from sjrp_jax.simulation import estimates, paths
from sjrp_jax.simulation.paths import Paths

_CHUNK = 256  # States in one evaluation of N(x).
_NEWSVENDOR_STEPS = 2


class Candidate(NamedTuple):
    policy: NeuralPolicy
    tuning_cost: float  # Compares candidates on the tuning demand; never reported.


class _Tuned(NamedTuple):
    candidate: Candidate
    inside: np.ndarray  # [T, n] the periods inside its cycles
    cost: np.ndarray  # [T, n] g along the paths

    @property
    def levels(self) -> np.ndarray:
        return np.asarray(self.candidate.policy.order_up_to)

    @property
    def threshold(self) -> float:
        """Λ, the cost of an average period."""
        return self.candidate.tuning_cost


class Extractor:
    """Tunes ε for any levels on one set of demand paths.

    Args:
      template: the networks, as a policy. A positive tolerance in it is kept, not tuned.
    """

    def __init__(self, model: Model, sample: Paths, template: NeuralPolicy) -> None:
        chex.assert_shape(sample.demand, (len(sample.weights), None, model.problem.num_items))
        self._model, self._sample, self._template = model, sample, template
        self._table = approximation.period_cost(model)
        self._done: dict[bytes, _Tuned] = {}

    def candidate(self, levels: np.ndarray) -> Candidate:
        """The policy that orders up to `levels` [d], rounded, under the networks' test."""
        return self._tune(levels).candidate

    def cycle(self, candidate: Candidate) -> float:
        """Its mean periods between orders."""
        return float(self._tune(np.asarray(candidate.policy.order_up_to)).inside.sum(0).mean())

    def refined(self, start: Candidate) -> Candidate:
        """Better levels nearby in the periodic model, under the networks' own ordering test."""
        best = self._settle(np.asarray(start.policy.order_up_to))
        cycle, problem = self.cycle(best.candidate), self._model.problem
        best = steady.along_ridge(best, lambda levels, _: self._settle(levels), problem, cycle, 0.9)
        return best.candidate

    def control(self, levels: np.ndarray) -> ThresholdPolicy:
        """No network: order up to `levels` when f(x) passes a tuned threshold.

        With lost sales f says nothing of shortages, so a period's cost takes its place.
        """
        model, tuned = self._model, self._tune(levels)
        if model.problem.loses_sales.any():
            return self.without_networks(levels)
        table = approximation.cost_rate(model)
        # With the shape of g's table, the control shares the other rules' compiled programs.
        spare = max(self._table.values.shape[1] - table.values.shape[1], 0)
        table = table._replace(values=np.pad(table.values, ((0, 0), (0, spare))))
        score = paths.along(self._sample, table, levels)
        cutoff, _ = paths.best_cutoff(model, self._sample, score, tuned.cost)
        return ThresholdPolicy(order_up_to=levels, cost=table, threshold=cutoff)

    def without_networks(self, levels: np.ndarray) -> ThresholdPolicy:
        """The threshold rule at `levels`, which decides much like their candidate for less work."""
        tuned = self._tune(levels)
        cutoff = paths.best_cutoff(self._model, self._sample, tuned.cost, tuned.cost)[0]
        return ThresholdPolicy(
            order_up_to=tuned.levels,
            cost=self._table,
            threshold=cutoff,
            projection=self._template.projection,
        )

    def _settle(self, levels: np.ndarray) -> _Tuned:
        """Improves the levels and the order times by turns."""
        best = self._tune(levels)
        for _ in range(_NEWSVENDOR_STEPS):
            atoms = paths.occupancy(self._sample, best.inside)
            new = self._tune(np.array(paths.newsvendor(self._table, atoms)))
            if new.threshold >= best.threshold:
                break
            best = new
        return best

    def _tune(self, levels: np.ndarray) -> _Tuned:
        """N(x) is computed once, and serves every ε."""
        model, sample, problem = self._model, self._sample, self._model.problem
        chex.assert_shape(levels, (problem.num_items,))
        levels = np.round(levels).astype(np.float64) * (problem.demand_rate > 0) + 0.0
        if levels.tobytes() not in self._done:
            policy = self._template.replace(order_up_to=levels)
            inputs = (
                policy,
                self._table,
                costs.least_stock(problem),
                sample.demand,
                problem.periods_per_year,
            )
            score, cost = jax.device_get(_along_paths(*inputs))
            if not policy.tolerance > 0:
                policy = policy.replace(tolerance=paths.best_cutoff(model, sample, score, cost)[0])
            inside = paths.peak_on_host(score) < policy.tolerance
            weights = np.asarray(sample.weights, np.float64)[:, None] * inside
            ratio = (problem.fixed_cost * score.shape[1] + (weights * cost).sum()) / weights.sum()
            self._done[levels.tobytes()] = _Tuned(Candidate(policy, float(ratio)), inside, cost)
        return self._done[levels.tobytes()]


@jax.jit
def _along_paths(
    policy: NeuralPolicy, table: Table, least: Array, demand: Array, year: float
) -> tuple[Array, Array]:
    """−N(x) and g(x), each [T, n], after the `demand` [T, n, d] since an order."""
    policy, rows = policy.prepared(), demand.reshape(-1, demand.shape[-1])
    chunks = jnp.pad(rows, ((0, -len(rows) % _CHUNK), (0, 0))).reshape(-1, _CHUNK, rows.shape[1])

    def score(stock: Array) -> tuple[Array, Array]:
        cost, joint_cost = table.by_item(stock).sum(0), policy.diffusion.joint_cost
        cost += 0 if joint_cost is None else joint_cost(stock.T - policy.lookahead) / year
        return policy.urgency(stock.T), cost

    scores = jax.lax.map(score, jnp.maximum(policy.order_up_to - chunks, least).swapaxes(1, 2))
    return jax.tree.map(lambda part: part.ravel()[: len(rows)].reshape(demand.shape[:2]), scores)


def retune(model: Model, key: Array, policy: NeuralPolicy, periods: int, levels: bool) -> Candidate:
    """Tunes ε, and the `levels` if asked, by rollouts: for packs, a capacity, or sales that
    are lost during a lead time."""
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
