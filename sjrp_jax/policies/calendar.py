"""The (R,S), (Q,S) and (R,Q,S) rules, tuned by Propositions 3 to 5 of the paper."""

import functools
import math
import warnings
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.model import costs
from sjrp_jax.model.demand import on_device
from sjrp_jax.model.periodic import Dynamics, Model
from sjrp_jax.model.table import AnyArray
from sjrp_jax.policies import constraints, fixed_cycle, search
from sjrp_jax.policies.base import Number, Policy, pytree, whole_numbers
from sjrp_jax.simulation import paths
from sjrp_jax.simulation.arrays import library
from sjrp_jax.simulation.paths import Paths

INTERVALS = ("review_period", "quantity")


@pytree
class CalendarPolicy(Policy):
    """Orders `review_period` (R) periods after the last order, or once the items together are
    `quantity` (Q) units below their levels. Either may be infinite. It orders at time zero.

    Attributes:
      reorder_point: [d] only items at or below it (s) are ordered. None for all.
      level_changes: [T, d] what each period of a demand profile adds to `order_up_to`.
      usual_sales: only for (Q,s,S), the mean units a period. Its items do not all return to their
        levels, so it counts Q by its `age`, which is the units sold since the last review.
    """

    review_period: Number = math.inf
    quantity: Number = math.inf
    reorder_point: AnyArray | None = None
    level_changes: AnyArray | None = None
    usual_sales: Number | None = None

    runs_in_numpy: ClassVar[bool] = True

    @property
    def restarts(self) -> bool:  # type: ignore[override]
        return self.reorder_point is None and self.level_changes is None

    @property
    def counts_units(self) -> bool:
        return self.usual_sales is not None

    def at(self, period: Array | int) -> Self:
        if self.level_changes is None:
            return self
        xp = jnp if isinstance(period, Array) else library(self.level_changes)
        change = xp.asarray(self.level_changes)[period % len(self.level_changes)]
        return self.replace(
            order_up_to=xp.maximum(self.order_up_to + change, 0), level_changes=None
        )

    def triggers(self, position: Array, age: Array) -> Array:
        if self.counts_units:
            return age >= self.quantity
        used = library(position).maximum(self.order_up_to - position, 0).T.sum(0)
        return (age >= self.review_period) | (used >= self.quantity)

    def wanted(self, position: Array) -> Array:
        wanted = super().wanted(position)
        if self.reorder_point is None:
            return wanted
        return library(position).where(position <= self.reorder_point, wanted, 0)

    def order(
        self,
        inventory: Any,
        periods_since_order: Any = None,
        period: int = 0,
        arriving: Any = None,
        units_since_review: Any = None,
    ) -> Any:
        """As `Policy.order`. (Q,s,S) reads `units_since_review`, the sales of all items since it
        was last due; given neither that nor the periods, it takes a review to be due."""
        age = periods_since_order
        if self.usual_sales is None:
            if age is None and math.isinf(self.review_period):
                age = 1  # (Q,S) has no calendar, so the position alone decides.
        elif units_since_review is not None or age is None:
            age = units_since_review
        else:
            message = (
                "qss counts units, not periods: without units_since_review it assumes usual sales."
            )
            warnings.warn(message, stacklevel=2)
            age = np.asarray(age) * self.usual_sales
        return super().order(inventory, age, period, arriving)

    def parameters(self) -> dict[str, Any]:
        limits = {"review_period": self.review_period, "quantity": self.quantity}
        found: dict[str, Any] = {name: int(v) for name, v in limits.items() if math.isfinite(v)}
        if self.reorder_point is not None:
            found["reorder_point"] = whole_numbers(self.reorder_point)
        if self.level_changes is not None:
            found["periods"] = len(self.level_changes)
        return super().parameters() | found


def tune_rs(model: Model) -> CalendarPolicy:
    """The best (R,S), with no simulation and nothing compiled."""
    problem = model.problem
    # With lost sales, ever longer cycles may cost ever less. Past this one no cost remains.
    longest = math.ceil(-14 / math.log(problem.discount))
    solve = functools.cache(functools.partial(fixed_cycle.best_levels, model))

    def total(periods: int, levels: np.ndarray, cycle_cost: float) -> float:
        orders, item_fixed, _ = fixed_cycle.order_counts(model, periods, levels)
        return (
            cycle_cost / (1 - problem.discount**periods) + problem.fixed_cost * orders + item_fixed
        )

    def cost(periods: int) -> float:
        if periods > longest:
            return math.inf
        levels, each = solve(periods)
        return total(periods, levels, each.sum())

    start = min(round(costs.economic_cycle(problem)), longest)
    best = search.minimize_whole(cost, start, start // 4)
    if problem.loses_sales[problem.average_mean > 0].all():
        nothing = np.zeros(problem.num_items)
        if total(1, nothing, model.costs.grid.exact(nothing).sum()) <= cost(best):
            return CalendarPolicy(order_up_to=nothing, review_period=1.0)
    return CalendarPolicy(order_up_to=solve(best)[0], review_period=float(best))


class _Cycles:
    """Evaluates (R, Q) pairs, each with its best levels, on one set of demand paths."""

    def __init__(self, model: Model, key: Array, cycle: float) -> None:
        problem = model.problem
        joins = -np.expm1(-cycle * problem.average_mean)  # About the chance of being in an order.
        fixed_cost = on_device(np.float32(problem.fixed_cost + problem.item_fixed_cost @ joins))
        tariff = model.dynamics.tariff._replace(fixed_cost=fixed_cost)
        self._dynamics = model.dynamics._replace(tariff=tariff)
        self._mean = float(problem.average_mean.sum())
        self._paths = paths.sample_paths(model, key, paths.path_length(model, cycle + 1))
        self.evaluate = functools.cache(self._evaluate)

    def _evaluate(self, review_period: float, quantity: float) -> tuple[float, np.ndarray]:
        ratio, levels = _best_levels(self._dynamics, self._paths, review_period, quantity)
        return float(ratio), np.asarray(levels, np.float64)

    @property
    def length(self) -> int:
        return len(self._paths.weights)

    def unfinished(self, quantity: float) -> float:
        """The share of cycles that the paths cut short."""
        return float((np.asarray(self._paths.demand)[-1].sum(-1) < quantity).mean())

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


def _best_levels(
    dynamics: Dynamics, sample: Paths, review_period: float, quantity: float
) -> tuple[Array, Array]:
    """`newsvendor` is a program of its own, which other tuners then need not compile."""
    atoms = _occupancy(sample, review_period, quantity)
    levels = paths.newsvendor(dynamics.costs.grid, atoms)
    return _ratio(dynamics, atoms, levels), levels


@jax.jit
def _occupancy(sample: Paths, review_period: float, quantity: float) -> paths.Atoms:
    age = jnp.arange(len(sample.weights), dtype=sample.weights.dtype)[:, None]
    return paths.occupancy(sample, (age < review_period) & (sample.demand.sum(-1) < quantity))


@jax.jit
def _ratio(dynamics: Dynamics, atoms: paths.Atoms, levels: Array) -> Array:
    held = paths.cycle_costs(dynamics.costs.grid, atoms, levels[None]).sum()
    return (dynamics.tariff.fixed_cost + held) / atoms.weights[0].sum()


def tune_qs(model: Model, key: Array, periodic: CalendarPolicy) -> CalendarPolicy:
    """The best (Q,S), searched for around the demand of the best review period."""
    cycle = float(periodic.review_period)
    mean = float(model.problem.average_mean.sum())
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
    mean = float(model.problem.average_mean.sum())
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


def lengthen(fields: tuple[str, ...], policy: CalendarPolicy, amount: float) -> CalendarPolicy:
    """A move for `search.climb`: changes those of R and Q in `fields` that are finite."""
    for field in fields:
        value = getattr(policy, field)
        if math.isfinite(value):
            step = math.copysign(max(round(0.3 * abs(amount) * value), 1), amount)
            policy = policy.replace(**{field: max(value + step, 1.0)})
    return policy


def retune(model: Model, key: Array, policy: CalendarPolicy) -> CalendarPolicy:
    """Tunes a rule again, by rollouts, for what the propositions leave out: the supplier's terms,
    item costs, and sales that are lost and so never lower the position."""
    problem = model.problem
    mean = float(problem.average_mean.sum())
    cycle = min(float(policy.review_period), float(policy.quantity) / mean)
    periods = constraints.feasible_cycle(problem, cycle)
    if math.isfinite(policy.quantity):
        # Q must be within reach of the stock that there is to sell.
        ceiling = np.minimum(policy.order_up_to, problem.max_stock)
        most = np.minimum(cycle * problem.average_mean, ceiling - costs.least_stock(problem)).sum()
        unfilled = (policy.order_up_to - ceiling).sum()
        quantity = np.ceil(policy.quantity * min(most / (cycle * mean), 1) + unfilled - 1e-9)
        policy = policy.replace(quantity=float(max(quantity, 1)))

    moves = constraints.level_moves(problem, periods)

    def lengthen_all(policy: CalendarPolicy, amount: float) -> CalendarPolicy:
        return moves[0](lengthen(INTERVALS, policy, amount), amount)

    policy = policy.replace(shipping=constraints.shipping_for(model, periods))
    if periods < round(cycle) and policy.level_changes is None:
        policy = policy.replace(
            order_up_to=fixed_cycle.best_levels(model, periods)[0],
            review_period=float(np.ceil(policy.review_period * periods / cycle - 1e-9)),
            quantity=float(np.ceil(policy.quantity * periods / cycle)),
        )
    lengthenings = [functools.partial(lengthen, (field,)) for field in INTERVALS]
    horizon = constraints.trial_horizon(problem)
    return search.climb(model, policy, [*moves, *lengthenings, lengthen_all], key, horizon)
