"""The (R,S), (Q,S) and (R,Q,S) rules, tuned by Propositions 3 to 5 of the paper."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.model import costs, lattice
from sjrp_jax.model.periodic import Dynamics, Model
from sjrp_jax.policies import constraints, search
from sjrp_jax.policies.base import Number, Policy, pytree
from sjrp_jax.simulation import estimates, paths
from sjrp_jax.simulation.estimates import Estimate
from sjrp_jax.simulation.paths import Paths
from sjrp_jax.simulation.tally import Discounted


@pytree
class CalendarPolicy(Policy):
    """Orders `review_period` (R) periods after the last order, or once the items together are
    `quantity` (Q) units below their levels. Either may be infinite. It orders at time zero.
    """

    review_period: Number = math.inf
    quantity: Number = math.inf

    def triggers(self, position: Array, age: Array) -> Array:
        used = jnp.maximum(self.order_up_to - position, 0).T.sum(0)
        return (age >= self.review_period) | (used >= self.quantity)

    def order(
        self, inventory: Any, periods_since_order: Any = None, period: int = 0, arriving: Any = None
    ) -> Any:
        if periods_since_order is None and math.isinf(self.review_period):
            periods_since_order = 1  # (Q,S) has no calendar, so the position alone decides.
        return super().order(inventory, periods_since_order, period, arriving)

    def parameters(self) -> dict[str, Any]:
        limits = {"review_period": self.review_period, "quantity": self.quantity}
        finite = {name: int(value) for name, value in limits.items() if math.isfinite(value)}
        return super().parameters() | finite


def periodic_cost(model: Model, review_period: int, levels: np.ndarray) -> Estimate:
    """The exact cost of (R,S) from a stock at or below `levels` [d]: Proposition 3."""
    problem = model.problem
    demand = lattice.cycle_demand(model.demand, review_period, problem.discount)
    position, weights = levels - demand.values.T, demand.probs.T
    cycles = 1 / (1 - problem.discount**review_period)
    if problem.history is None:
        idle = np.prod(model.demand.probs[:, 0] * (model.demand.start == 0))
    else:
        idle = np.mean(problem.history.sum(axis=1) == 0)
    later_orders = (cycles - 1) * (1 - idle**review_period)
    tables = model.costs
    sums = Discounted(
        periods=np.array(1 / (1 - problem.discount)),
        orders=later_orders + (problem.initial_inventory < levels).any(),
        stock_value=cycles * (weights * position * problem.unit_cost).sum(),
        holding=cycles * (weights * tables.on_grid(tables.holding).exact(position)).sum(),
        backlog=cycles * (weights * tables.on_grid(tables.backlog).exact(position)).sum(),
    )
    orders = (1 - idle**review_period) * problem.periods_per_year / review_period
    short = (weights * tables.on_grid(tables.short).exact(position)).sum(0) / weights.sum(0)
    return Estimate(estimates.components(model, sums)[:, None], "exact", float(orders), short)


def tune_rs(model: Model) -> CalendarPolicy:
    """The best (R,S), with no simulation."""

    @functools.cache
    def levels(review_period: int) -> np.ndarray:
        return constraints.fixed_cycle(model, review_period)[1]

    @functools.cache
    def cost(review_period: int) -> float:
        return periodic_cost(model, review_period, levels(review_period)).cost

    start = round(costs.economic_cycle(model.problem))
    best = search.minimize_whole(cost, start, start // 4)
    return CalendarPolicy(order_up_to=levels(best), review_period=float(best))


class _Cycles:
    """Evaluates (R, Q) pairs, each with its best levels, on one set of demand paths."""

    def __init__(self, model: Model, key: Array, cycle: float) -> None:
        self._model, self._key = model, key
        self._mean = float(model.problem.period_mean.sum())
        self._paths = paths.sample_paths(model, key, paths.path_length(model, cycle + 1))
        self.evaluate = functools.cache(self._evaluate)

    def _evaluate(self, review_period: float, quantity: float) -> tuple[float, np.ndarray]:
        dynamics = self._model.dynamics
        ratio, levels = _best_levels(dynamics, self._paths, review_period, quantity)
        return float(ratio), np.asarray(levels, np.float64)

    @property
    def length(self) -> int:
        return len(self._paths.weights)

    def unfinished(self, quantity: float) -> float:
        """The share of cycles that the paths cut short."""
        return float((self._paths.demand[-1].sum(-1) < quantity).mean())

    def best_quantity(self, review_period: float, start: float, reach: float) -> int:
        """Scans `reach` periods of demand either side of `start`, then descends with no limit.

        The cost dips once for each whole cycle length, so descent alone could stop short.
        """

        def cost(quantity: int) -> float:
            return self.evaluate(review_period, float(quantity))[0]

        grid = np.unique(
            np.maximum(np.round(start + np.linspace(-1, 1, 9) * reach * self._mean), 1)
        )
        grain = max(int(self._mean / 64), 1)  # Finer steps in Q change nothing that matters.
        first = min(grid.astype(int).tolist(), key=cost)
        offset = (first - 1) % grain + 1 - grain
        stride = int(reach * self._mean / 8 / grain)
        steps = search.minimize_whole(
            lambda steps: cost(offset + steps * grain), (first - offset) // grain, stride
        )
        return offset + steps * grain


@jax.jit
def _best_levels(
    dynamics: Dynamics, sample: Paths, review_period: float, quantity: float
) -> tuple[Array, Array]:
    age = jnp.arange(len(sample.weights), dtype=sample.weights.dtype)[:, None]
    atoms = paths.occupancy(sample, (age < review_period) & (sample.demand.sum(-1) < quantity))
    table = dynamics.costs.grid
    levels = paths.newsvendor(table, atoms)
    cycle = dynamics.fixed_cost + paths.cycle_costs(table, atoms, levels[None]).sum()
    return cycle / atoms.weights[0].sum(), levels


def tune_qs(model: Model, key: Array, periodic: CalendarPolicy) -> CalendarPolicy:
    """The best (Q,S), searched for around the demand of the best review period."""
    cycle = float(periodic.review_period)
    mean = float(model.problem.period_mean.sum())
    for _ in range(4):
        cycles = _Cycles(model, key, cycle)
        quantity = cycles.best_quantity(math.inf, (cycle - 0.5) * mean, max(0.2 * cycle, 1.5))
        if cycles.unfinished(quantity) < 0.02:
            break
        cycle = max(quantity / mean, 1.5 * cycle)
    levels = cycles.evaluate(math.inf, float(quantity))[1]
    return CalendarPolicy(order_up_to=levels, quantity=float(quantity))


def tune_rqs(
    model: Model, key: Array, periodic: CalendarPolicy, aggregate: CalendarPolicy
) -> CalendarPolicy:
    """The best (R,Q,S), by turns in R and Q from both the best (Q,S) and the best (R,S)."""
    mean = float(model.problem.period_mean.sum())
    cycle = float(periodic.review_period)
    cycles = _Cycles(model, key, max(cycle, float(aggregate.quantity) / mean))

    def best_period(quantity: float) -> float:
        def cost(review_period: int) -> float:
            return cycles.evaluate(float(min(review_period, cycles.length)), quantity)[0]

        return float(search.minimize_whole(cost, cycles.length - 1, cycles.length // 4))

    quantity = float(aggregate.quantity)
    review_period = best_period(quantity)
    pairs = [
        (review_period, float(cycles.best_quantity(review_period, quantity, 1))),
        (cycle, float(math.ceil(2 * cycle * mean))),
    ]
    review_period, quantity = min(pairs, key=lambda pair: cycles.evaluate(*pair)[0])
    levels = cycles.evaluate(review_period, quantity)[1]
    return CalendarPolicy(order_up_to=levels, review_period=review_period, quantity=quantity)


def retune(model: Model, key: Array, policy: CalendarPolicy) -> CalendarPolicy:
    """Tunes a rule again, by rollouts, under the problem's packs and capacity."""
    problem = model.problem
    mean = float(problem.period_mean.sum())
    cycle = min(float(policy.review_period), float(policy.quantity) / mean)
    periods = constraints.feasible_cycle(problem, cycle)

    def stretch(field: str, policy: CalendarPolicy, amount: float) -> CalendarPolicy:
        value = getattr(policy, field)
        if math.isinf(value):
            return policy
        step = math.copysign(max(round(0.3 * abs(amount) * value), 1), amount)
        return policy.replace(**{field: max(value + step, 1.0)})

    moves = constraints.level_moves(problem, periods)

    def stretch_all(policy: CalendarPolicy, amount: float) -> CalendarPolicy:
        return moves[0](
            stretch("quantity", stretch("review_period", policy, amount), amount), amount
        )

    policy = policy.replace(shipping=constraints.shipping_for(model, periods))
    if periods < round(cycle):
        policy = policy.replace(
            order_up_to=constraints.fixed_cycle(model, periods)[1],
            review_period=float(np.ceil(policy.review_period * periods / cycle - 1e-9)),
            quantity=float(np.ceil(policy.quantity * periods / cycle)),
        )
    stretches = [functools.partial(stretch, field) for field in ("review_period", "quantity")]
    horizon = constraints.trial_horizon(problem)
    return search.climb(model, policy, [*moves, *stretches, stretch_all], key, horizon)
