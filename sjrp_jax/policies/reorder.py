"""Rules with a reorder point for each item: independent (s,S) and can-order (Appendix C.2)."""

import functools
from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array

from sjrp_jax.model import costs, lattice
from sjrp_jax.model.periodic import Model
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.table import AnyArray
from sjrp_jax.policies import constraints, search
from sjrp_jax.policies.base import Number, Policy, pytree, whole_numbers
from sjrp_jax.policies.zheng_federgruen import SingleItem
from sjrp_jax.simulation.arrays import library

_SHARE_STEP = 0.05
_MAX_WIDENINGS = 8
_ORDER_POINTS = 512  # An item with larger orders is solved in steps of several units.


@pytree
class ReorderPolicy(Policy):
    """When any item is at or below its reorder point, those at or below `can_order` are ordered.

    Attributes:
      reorder_point: [d] s.
      can_order: [d] o = ωs + (1 − ω)S. Independent (s,S) has ω = 1.
      cost_share: the share of the fixed cost (α) that each item's levels were solved with.
      reluctance: ω. Both are None for levels that were tuned in another way.
    """

    reorder_point: AnyArray
    can_order: AnyArray
    cost_share: Number | None = None
    reluctance: Number | None = None

    runs_in_numpy: ClassVar[bool] = True

    def triggers(self, position: Array, age: Array) -> Array:
        return (position <= self.reorder_point).any(-1)

    def wanted(self, position: Array) -> Array:
        return library(position).where(position <= self.can_order, super().wanted(position), 0)

    def parameters(self) -> dict[str, Any]:
        shares = {"alpha": self.cost_share, "omega": self.reluctance}
        points = {"reorder_point": self.reorder_point, "can_order": self.can_order}
        return (
            super().parameters()
            | {name: whole_numbers(values) for name, values in points.items()}
            | {name: float(value) for name, value in shares.items() if value is not None}
        )


class Family:
    """The rule for any (α, ω)."""

    def __init__(self, model: Model) -> None:
        self._problem = problem = model.problem
        cycle = constraints.feasible_cycle(problem, costs.economic_cycle(problem))
        self._shipping = constraints.shipping_for(model, cycle)
        self._items = {
            int(item): _single_item(model, int(item))
            for item in np.flatnonzero(problem.average_mean)
        }
        self._levels = functools.cache(self._solve)

    def _solve(self, share: float) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.full(self._problem.num_items, -1.0), np.zeros(self._problem.num_items)
        for index, (item, step) in self._items.items():
            levels = item.solve(
                share * self._problem.fixed_cost + self._problem.item_fixed_cost[index]
            )
            low[index], high[index] = step * levels.reorder_point, step * levels.order_up_to
        return under_ceiling(self._problem, low, high)

    def policy(self, share: float, reluctance: float) -> ReorderPolicy:
        low, high = self._levels(share)
        return ReorderPolicy(
            order_up_to=high,
            reorder_point=low,
            can_order=np.floor(reluctance * low + (1 - reluctance) * high + 1e-9),
            cost_share=share,
            reluctance=reluctance,
            shipping=self._shipping,
        )


def under_ceiling(
    problem: Problem, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Reorder points and levels [d] that leave room for an order under `max_stock`."""
    ceiling = np.floor(problem.max_stock)
    return np.minimum(low, ceiling - problem.least_order), np.minimum(high, ceiling)


def order_step(model: Model, item: int) -> float:
    """The units that count as one when an item is solved alone."""
    problem = model.problem
    holding = max(problem.holding_cost[item], problem.interest_rate * problem.unit_cost[item])
    carrying = 1 / (1 / holding + 1 / problem.backlog_cost[item])
    fixed_cost = problem.fixed_cost + problem.item_fixed_cost[item]
    order = np.sqrt(2 * fixed_cost * problem.demand_rate[item] / carrying)
    return float(max(np.ceil(order / _ORDER_POINTS), model.demand.step[item]))


def in_steps(demand: lattice.Lattice, step: float) -> np.ndarray:
    """One item's weights on 0, 1, 2, … steps of demand."""
    points = int(min(demand.end[0] / step + 2, 64 * _ORDER_POINTS))
    start, steps = np.zeros(1), np.full(1, step)
    return lattice.from_atoms(demand.values, demand.probs, start, steps, points).probs[0]


def _single_item(model: Model, item: int) -> tuple[SingleItem, float]:
    """The item's own problem, and the units in one of its steps."""
    problem, one, step = model.problem, slice(item, item + 1), order_step(model, item)
    probs = in_steps(model.demand.select(one), step)
    # Average costs have no interest in them. With no holding cost, though, only interest
    # keeps the levels finite.
    whole = model.costs.grid
    table = whole.select(one)
    if problem.holding_cost[item] > 0:
        table = table._replace(values=model.costs.holding[one] + model.costs.backlog[one])
    undiscount = problem.discount ** -problem.lead_time[item]

    def cost(steps: np.ndarray) -> np.ndarray:
        return undiscount * table.exact(step * steps[:, None])[:, 0]

    lowest = table.start[0] + table.step[0] * np.argmin(table.values[0, : table.size[0]])
    near = np.floor(lowest / step).astype(int) + np.arange(2)
    return SingleItem(probs, cost, int(near[np.argmin(cost(near))])), step


def tune(model: Model, key: Array, family: Family, can_order: bool) -> ReorderPolicy:
    """Races the paper's grid of α, and of ω for can-order. A winner at the top of α widens it."""
    reluctances = np.linspace(0, 1, 11).round(1).tolist() if can_order else [1.0]
    # Items that all start together can order in step for years, above all without can-orders.
    # That decides which α wins, so trials must last about as long as the discount does.
    lasting = min((1 if can_order else 4) / (1 - model.problem.discount), 10_000)
    horizon = max(2 * constraints.trial_horizon(model.problem), lasting)

    def winner(shares: np.ndarray, heat: int) -> ReorderPolicy:
        policies = [family.policy(s, r) for s in shares.round(4).tolist() for r in reluctances]
        distinct = {
            np.stack([p.order_up_to, p.reorder_point, p.can_order]).tobytes(): p
            for p in reversed(policies)
        }
        policies = list(distinct.values())
        return policies[search.race(model, policies, jax.random.fold_in(key, heat), horizon)]

    shares = _SHARE_STEP * np.arange(21)
    best = winner(shares, 0)
    for widening in range(1, _MAX_WIDENINGS + 1):
        if best.parameters()["alpha"] < shares[-1] - 1e-6:
            break
        shares = shares[-1] * (1 + 2 * _SHARE_STEP * np.arange(6))
        best = winner(shares, widening)
    return best


def retune(model: Model, key: Array, policy: ReorderPolicy) -> ReorderPolicy:
    """Shifts all three levels together: a full truck or a large pack changes the safety stock."""
    problem = model.problem
    periods = constraints.feasible_cycle(problem, costs.economic_cycle(problem))
    moves = constraints.level_moves(problem, periods)
    return search.climb(model, policy, moves, key, constraints.trial_horizon(problem))
