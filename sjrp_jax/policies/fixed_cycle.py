"""Ordering every R periods up to fixed levels: the best levels and their cost, with no sampling.

This is Proposition 3 of the paper, in NumPy. It is exact for a model that `restarts`. For any
other it describes an average period, and is a start for searches.
"""

from collections.abc import Iterator

import numpy as np

from sjrp_jax.model import costs, lattice
from sjrp_jax.model.lattice import Lattice
from sjrp_jax.model.periodic import Model
from sjrp_jax.model.table import Table
from sjrp_jax.simulation import estimates, tally
from sjrp_jax.simulation.estimates import Estimate
from sjrp_jax.simulation.tally import Discounted


def best_levels(model: Model, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """The best levels [d] for a cycle of `periods`, and each item's cost [d] over one cycle (φ)."""
    levels, cost = np.zeros((2, model.problem.num_items))
    floor = costs.least_stock(model.problem)
    for items, demand in _cycle_demands(model, periods):
        levels[items], cost[items] = newsvendor(
            model.costs.grid.select(items), demand, floor[items]
        )
    return levels, cost


def newsvendor(table: Table, demand: Lattice, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whole levels y ≥ 0 that minimise φ(y) = Σ weight · table(y − demand), and φ there.

    Stock does not fall below `floor`. All are [d]. One convolution gives φ on a grid, and where
    that skips whole numbers, finer grids close in.
    """
    values, weights, item = demand.values.T, demand.probs.T, np.arange(len(floor))

    def cheapest(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cost = np.array(
            [(weights * table.exact(np.maximum(y - values, floor))).sum(0) for y in levels]
        )
        best = np.argmin(cost, axis=0)
        return levels[best, item], cost[best, item]

    low = np.maximum(np.floor(table.start), 0)
    span = np.maximum(table.start + table.step * table.size + demand.end - low, 1)
    step = np.maximum(np.ceil(span / 2048), demand.step)
    count = int((demand.end / step).max()) + 2
    mass = lattice.from_atoms(demand.values, demand.probs, 0 * step, step, count).probs
    stock = low + step * np.arange(1 - count, int((span / step).max()) + 2)[:, None]
    cost = lattice.expect(table.exact(np.maximum(stock, floor)).T, mass)
    # Of levels that tie but for the rounding of the transform, take the lowest.
    rounding = 1e-13 * np.abs(cost).max(axis=1, keepdims=True)
    level = low + step * np.argmax(cost <= cost.min(axis=1, keepdims=True) + rounding, axis=1)
    reach = 2 * (step - 1)
    while (reach > 0).any():
        level, _ = cheapest(np.maximum(level + np.round(np.linspace(-reach, reach, 9)), 0))
        reach = np.maximum(np.ceil(reach / 4) - 1, 0)
    return cheapest(np.stack([0 * level, level]) if (low > 0).any() else level[None])


def order_counts(model: Model, periods: int, levels: np.ndarray) -> tuple[float, float, float]:
    """Discounted orders, their items' own fixed costs, and the share of reviews that order."""
    problem = model.problem
    later = 1 / (1 - problem.discount**periods) - 1
    stocked = levels > costs.least_stock(problem)
    quiet = np.where(stocked, model.demand.probs[:, 0] * (model.demand.start == 0), 1)
    if problem.history is None:
        all_quiet = np.prod(quiet)
    else:
        all_quiet = np.mean(problem.history @ stocked == 0)
    first, ordering = problem.initial_inventory < levels, float(1 - all_quiet**periods)
    item_fixed = problem.item_fixed_cost @ (first + later * (1 - quiet**periods))
    return float(first.any() + later * ordering), float(item_fixed), ordering


def periodic_cost(model: Model, review_period: int, levels: np.ndarray) -> Estimate:
    """The cost of (R,S) from a stock at or below `levels` [d]."""
    problem, tables, levels = model.problem, model.costs, np.asarray(levels)
    tally.assert_shape(levels, (problem.num_items,))
    floor = costs.least_stock(problem)
    stock, holding, backlog, short = sums = np.zeros((4, problem.num_items))
    for items, demand in _cycle_demands(model, review_period):
        position = np.maximum(levels[items] - demand.values.T, floor[items])
        columns = (tables.holding, tables.backlog, tables.short)
        each = (tables.on_grid(values).select(items).exact(position) for values in columns)
        sums[:, items] = [(demand.probs.T * values).sum(0) for values in (position, *each)]
    sums /= 1 - problem.discount**review_period
    orders, item_fixed, ordering = order_counts(model, review_period, levels)
    total = Discounted(
        periods=np.array(1 / (1 - problem.discount)),
        orders=np.array(orders),
        stock_value=problem.unit_cost @ stock,
        holding=holding.sum(),
        backlog=backlog.sum(),
        lost=0.0 if tables.lost_price is None else tables.lost_price @ short,
        item_fixed=item_fixed,
    )
    lanes = estimates.components(model, total)[:, None]
    orders_per_year = ordering * problem.periods_per_year / review_period
    return Estimate(lanes, "exact", orders_per_year, short * (1 - problem.discount))


def _cycle_demands(model: Model, periods: int) -> Iterator[tuple[np.ndarray, Lattice]]:
    """Blocks of items, each with its discounted demand since the order over a cycle."""
    for items, demand in model.demand.blocks():
        yield items, lattice.cycle_demand(demand, periods, model.problem.discount).trimmed()
