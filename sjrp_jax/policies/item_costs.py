"""The benchmarks for a fixed cost on each item in an order: periodic (s,S), (Q,s,S), can-order.

Each leaves out of an order the items that are not yet worth their own cost. When reviews do not
depend on the stock, the items are separate (s,S) problems, which are solved exactly. Rollouts then
choose among the solutions and polish the winner.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from sjrp_jax.model import lattice
from sjrp_jax.model.lattice import Lattice
from sjrp_jax.model.periodic import Model
from sjrp_jax.policies import calendar, constraints, fixed_cycle, reorder, search
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.policies.reorder import ReorderPolicy
from sjrp_jax.policies.zheng_federgruen import SingleItem
from sjrp_jax.simulation import paths

_FEW_ITEMS = 4  # Up to this many, each item's levels are polished alone.
_NEARBY = (0.6, 0.75, 0.87, 1, 1.15, 1.33)  # Review intervals that race, as multiples of the best.


class Reviews:
    """Each item's best (s,S) when reviews come at times that its own orders do not change.

    Args:
      during: the discounted distribution of demand since a review, over the periods until the next.
      between: that of the demand from one review to the next, discounted to the first.
    """

    def __init__(self, model: Model, during: Lattice, between: Lattice) -> None:
        self._problem = problem = model.problem
        self._periods = float(during.probs[0].sum())
        floor = np.full(problem.num_items, -np.inf)
        cheapest, _ = fixed_cycle.newsvendor(model.costs.grid, during, floor)
        self._items = {
            item: _single_item(model, item, during, between, cheapest[item])
            for item in np.flatnonzero(problem.average_mean).tolist()
        }

    def solve(self, share: float = 0.0) -> tuple[np.ndarray, np.ndarray, float]:
        """The reorder points and levels [d] if each item also bears a `share` of the fixed cost,
        and the cost of an average period if every review pays it."""
        problem = self._problem
        low, high = np.full(problem.num_items, -1.0), np.zeros(problem.num_items)
        total = problem.fixed_cost
        for index, (item, step) in self._items.items():
            found = item.solve(problem.item_fixed_cost[index] + share * problem.fixed_cost)
            low[index], high[index] = step * found.reorder_point, step * found.order_up_to
            total += found.cost
        return *reorder.under_ceiling(problem, low, high), total / self._periods


def _single_item(
    model: Model, item: int, during: Lattice, between: Lattice, cheapest: float
) -> tuple[SingleItem, float]:
    """The item's own problem, and the units in one of its steps."""
    one = slice(item, item + 1)
    table, during, between = model.costs.grid.select(one), during.select(one), between.select(one)
    step = max(reorder.order_step(model, item), math.ceil(cheapest / 512))
    probs, weights = (reorder.in_steps(demand, step) for demand in (between, during))

    def cost(steps: np.ndarray) -> np.ndarray:
        stock = step * np.arange(steps[0] + 1 - len(weights), steps[-1] + 1)
        return np.convolve(table.exact(stock[:, None])[:, 0], weights, "valid")

    near = int(cheapest // step) + np.arange(-2, 3)
    return SingleItem(probs, cost, int(near[np.argmin(cost(near))])), step


class Periodic:
    """Periodic (s,S) for any review period, after Viswanathan (1997)."""

    def __init__(self, model: Model, all_items: CalendarPolicy) -> None:
        self._model = model
        self.reviews = functools.cache(self._reviews)
        cost = functools.cache(lambda periods: self.reviews(periods).solve()[2])
        start = int(all_items.review_period)
        best = search.minimize_whole(cost, start - start // 4, start // 4)
        problem = model.problem
        if problem.min_order_value:  # A cycle's demand should be worth about the minimum.
            best = max(
                best, round(problem.min_order_value / (problem.unit_cost @ problem.average_mean))
            )
        self.best_period = constraints.feasible_cycle(problem, best)

    def _reviews(self, periods: int) -> Reviews:
        model, discount = self._model, self._model.problem.discount
        during = lattice.cycle_demand(model.demand, periods, discount)
        between = lattice.total_demand(model.demand, np.full(len(during.start), float(periods)))
        between = between._replace(probs=between.probs * discount**periods)
        return Reviews(model, during.trimmed(), between.trimmed())

    def nearby(self, factors: Sequence[float] = _NEARBY) -> list[int]:
        return sorted({max(round(factor * self.best_period), 1) for factor in factors})


def tune_periodic_ss(model: Model, key: Array, periodic: Periodic) -> CalendarPolicy:
    """The best rule that, every R periods, orders the items at or below s up to S."""
    few = model.problem.num_items <= _FEW_ITEMS
    candidates = [
        _reviewing(model, periodic.reviews(periods), share, periods, review_period=float(periods))
        for periods in periodic.nearby((0, 0.2, 0.4, *_NEARBY) if few else _NEARBY)
        for share in _shares(model)
    ]
    return _best(model, key, candidates, ("reorder_point",), periodic.best_period)


def tune_qss(model: Model, key: Array, periodic: Periodic) -> CalendarPolicy:
    """The same with a review after every Q units sold in all (Nielsen and Larsen, 2005)."""
    mean, cycle = float(model.problem.average_mean.sum()), periodic.best_period
    length = paths.path_length(model, _NEARBY[-1] * cycle + 1)
    sample = paths.sample_paths(model, key, length, entries=3_000_000)
    sold = np.asarray(sample.demand).sum(axis=-1)
    candidates = []
    factors = (0.2, 0.4, *_NEARBY) if model.problem.num_items <= _FEW_ITEMS else _NEARBY
    for quantity in sorted({max(round(factor * (cycle - 0.5) * mean), 1) for factor in factors}):
        inside = sold < quantity
        inside[-1] = False
        ends = np.roll(inside, 1, axis=0) & ~inside
        reviews = Reviews(model, *(_on_lattice(paths.occupancy(sample, m)) for m in (inside, ends)))
        candidates += [
            _reviewing(model, reviews, share, cycle, quantity=float(quantity), usual_sales=mean)
            for share in _shares(model)
        ]
    return _best(model, key, candidates, ("reorder_point",), cycle)


def tune_can_order(
    model: Model, key: Array, periodic: Periodic, family: reorder.Family
) -> ReorderPolicy:
    """The best (s,c,S), from the paper's `family` of can-order rules and from periodic (s,S).

    Periodic (s,S) says when an item is worth its own cost, which gives c and S. It starts an order
    once a period's wait would cost it some multiple of the fixed cost for each period of a cycle.
    """
    problem, table = model.problem, model.costs.grid
    candidates = [
        family.policy(share, reluctance)
        for share in (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1)
        for reluctance in (0.2, 0.4, 0.6, 0.8)
    ]
    for periods in periodic.nearby((0.3, 0.45, 0.6, 0.8, 1)):
        joins, levels, _ = periodic.reviews(periods).solve()
        depth = np.maximum(joins, 0) + 8 * np.sqrt(periods * problem.period_variance) + 1
        stock = joins - np.round(np.linspace(0, 1, 257)[:, None] * depth)
        waiting = table.exact(stock) - table.exact(levels)
        for multiple in (0, 0.125, 0.25, 0.5, 1, 2, 4):
            urgent = waiting > multiple * problem.fixed_cost / periodic.best_period
            urgent[-1] = True
            starts = np.take_along_axis(stock, np.argmax(urgent, axis=0)[None], axis=0)[0]
            candidates.append(
                candidates[0].replace(order_up_to=levels, can_order=joins, reorder_point=starts)
            )
    best = _best(model, key, candidates, ("can_order", "reorder_point"), periodic.best_period)
    return best.replace(cost_share=None, reluctance=None)


def _shares(model: Model) -> tuple[float, ...]:
    """With few items a review often orders nothing, so an item may cause the fixed cost itself."""
    return (0, 0.15, 0.3, 0.5, 0.75, 1) if model.problem.num_items <= _FEW_ITEMS else (0, 0.03)


def _on_lattice(atoms: paths.Atoms) -> Lattice:
    values, weights = (np.asarray(field, np.float64) for field in atoms)
    step, points = lattice.spacing(values.max(axis=1), 1024)
    return lattice.from_atoms(values, weights, 0 * step, step, points).trimmed()


def _reviewing(
    model: Model, reviews: Reviews, share: float, periods: int, **when: Any
) -> CalendarPolicy:
    low, high, _ = reviews.solve(share)
    shipping = constraints.shipping_for(model, periods)
    return CalendarPolicy(order_up_to=high, reorder_point=low, shipping=shipping, **when)


def _best(
    model: Model, key: Array, candidates: Sequence[Any], points: tuple[str, ...], periods: int
) -> Any:
    """Races the `candidates`, then moves the winner's levels and its `points`, highest first."""
    problem = model.problem
    fields = ("order_up_to", *points)
    mean, spread = periods * problem.average_mean, np.sqrt(periods * problem.period_variance)
    directions = [0.2 * mean, 0.5 * spread]
    if problem.num_items <= _FEW_ITEMS:
        directions = list(np.diag(np.maximum(*directions)))
    if problem.is_constrained:
        directions.append(0.3 * (problem.least_order - 1) * (mean > 0))

    def shift(moved: tuple[str, ...], direction: np.ndarray, policy: Any, amount: float) -> Any:
        changes, ceiling = {}, np.inf
        for field in fields:
            values = getattr(policy, field) + np.round(amount * direction) * (field in moved)
            changes[field] = np.minimum(values, ceiling)
            ceiling = changes[field] - (field == "order_up_to")
        return policy.replace(**changes)

    groups = [fields, *((field,) for field in fields)]
    moves: list[search.Move] = [
        functools.partial(shift, group, each) for group in groups for each in directions
    ]
    if isinstance(candidates[0], CalendarPolicy) and problem.is_constrained:
        # The candidates' intervals were solved without the terms. A longer one needs more stock.
        lengthen = functools.partial(calendar.lengthen, calendar.INTERVALS)
        moves += [lengthen, lambda rule, by: shift(fields, 0.3 * mean, lengthen(rule, by), by)]
    # Items that start together stay in step for a while, so trials must outlast their own cycles.
    horizon = max(2 * constraints.trial_horizon(problem), min(1 / (1 - problem.discount), 10_000))
    winner = candidates[search.race(model, candidates, jax.random.fold_in(key, 1), horizon)]
    return search.climb(
        model, winner, moves, jax.random.fold_in(key, 2), horizon / 2, (1, 1 / 2, 1 / 4)
    )
