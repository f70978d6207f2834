"""Expected costs of one period, tabulated over the inventory position just after ordering."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model import lattice
from sjrp_jax.model.lattice import Lattice
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.table import AnyArray, Table


class PeriodCosts(NamedTuple):
    """What a position y leads to in the period when today's order arrives, discounted to today."""

    grid: Table  # g(y) = (1 − γ)c·y + holding + backlog; the other fields share its points
    holding: AnyArray  # [d, points]
    backlog: AnyArray  # [d, points]
    short: AnyArray  # [d, points] units of that period's demand not met at once, undiscounted

    def on_grid(self, values: AnyArray) -> Table:
        return self.grid._replace(values=values)

    @property
    def stock_cost(self) -> Table:
        """Holding and backlog together."""
        return self.on_grid(self.holding + self.backlog)


def cost_rate(problem: Problem, stock: np.ndarray) -> np.ndarray:
    """Each item's cost a year (f) at net `stock`: [..., d] -> [..., d]."""
    if problem.inventory_cost is None:
        overflow = np.maximum(stock - problem.shelf_space, 0)
        shelved = np.maximum(stock, 0) - overflow
        backlog = problem.backlog_cost * np.maximum(-stock, 0)
        return problem.holding_cost * shelved + problem.overflow_cost * overflow + backlog
    cost = np.asarray(problem.inventory_cost(jnp.asarray(stock)), np.float64)
    if cost.shape != stock.shape or not np.isfinite(cost).all():
        raise InputError(
            "inventory_cost must map stock [..., d] to one finite cost for each item, [..., d]."
        )
    return cost


def economic_cycle(problem: Problem) -> float:
    """Periods between orders if demand were steady; the scale that searches start from."""
    holding = problem.holding_cost + problem.interest_rate * problem.unit_cost
    backlog = problem.backlog_cost
    carrying = holding * backlog / np.maximum(holding + backlog, 1e-300)
    years = np.sqrt(2 * problem.fixed_cost / (carrying @ problem.demand_rate))
    return float(max(years * problem.periods_per_year, 1.0))


def stock_reach(problem: Problem) -> np.ndarray:
    """A distance from zero, [d], well past any stock or backlog that a sensible policy holds."""
    cycle = economic_cycle(problem)
    swing = 4 * cycle * problem.period_mean + 8 * np.sqrt(cycle * problem.period_variance)
    return np.ceil(swing + 2 * problem.pack_size + np.abs(problem.initial_inventory))


def period_costs(problem: Problem, demand: Lattice, own_demand: bool = True) -> PeriodCosts:
    """Tabulates the costs over the stretch where they bend.

    Without `own_demand` they are charged on the stock before the period's demand, not after.
    """
    exposed = lattice.total_demand(demand, problem.lead_time + own_demand)
    earlier = lattice.total_demand(demand, problem.lead_time)
    low = np.where(problem.lead_time > 0, np.minimum(exposed.start, earlier.start), exposed.start)
    high, reach = exposed.end, stock_reach(problem)
    if problem.inventory_cost is not None:
        low, high = low - reach, high + reach
    else:
        high = high + np.where(problem.shelf_space <= reach, np.ceil(problem.shelf_space), 0)
    step, _ = lattice.spacing(high - low, lattice.max_points(problem.num_items))
    step = np.ceil(step / exposed.step) * exposed.step
    start = exposed.start - step * (np.ceil((exposed.start - low) / step) + 1)
    size = (np.ceil((high - start) / step) + 2).astype(np.int32)
    points = -(-int(size.max()) // 64) * 64  # Few distinct shapes, so compiled code is reused.
    level = start[:, None] + step[:, None] * np.arange(points)

    stock, mass = _stock_after(exposed, start, step, points)
    rate = cost_rate(problem, stock.T).T
    scale = (problem.discount**problem.lead_time / problem.periods_per_year)[:, None]
    holding = scale * _expect(np.where(stock >= 0, rate, 0), mass)
    backlog = scale * _expect(np.where(stock < 0, rate, 0), mass)
    short = _expect(np.maximum(-stock, 0), mass)
    stock, mass = _stock_after(earlier, start, step, points)
    short -= _expect(np.maximum(-stock, 0), mass)
    # Demand is wholly unmet below the table, and wholly met above it.
    short = np.clip(short, 0, problem.period_mean[:, None])
    short[:, :2] = problem.period_mean[:, None]
    short[np.arange(points) >= size[:, None] - 2] = 0
    capital = (1 - problem.discount) * problem.unit_cost[:, None] * level
    return PeriodCosts(
        Table(start, step, size, capital + holding + backlog), holding, backlog, short
    )


def startup_costs(problem: Problem, demand: Lattice) -> tuple[float, float]:
    """Discounted holding and backlog costs of the periods before any order can arrive."""
    holding = backlog = 0.0
    for period in range(int(problem.lead_time.max())):
        waiting = problem.lead_time > period
        total = lattice.total_demand(demand, np.where(waiting, period + 1.0, 1.0))
        stock = problem.initial_inventory[:, None] - total.values
        cost = cost_rate(problem, stock.T).T * total.probs * waiting[:, None]
        cost *= problem.discount**period / problem.periods_per_year
        holding += cost[stock >= 0].sum()
        backlog += cost[stock < 0].sum()
    return holding, backlog


def nonconvex_item(problem: Problem) -> str | None:
    """The name of an item whose inventory cost is not convex, if there is one."""
    if problem.inventory_cost is None:
        bends = (problem.overflow_cost < problem.holding_cost) & np.isfinite(problem.shelf_space)
    else:
        reach = stock_reach(problem) + problem.lead_time * problem.period_mean
        stock = np.arange(-512, 513)[:, None] * np.ceil(reach / 512)
        cost = cost_rate(problem, stock)
        bends = (np.diff(cost, 2, axis=0) < -1e-6 * np.abs(cost).max(axis=0)).any(axis=0)
    return problem.items[int(np.argmax(bends))] if bends.any() else None


def _stock_after(
    demand: Lattice, start: np.ndarray, step: np.ndarray, points: int
) -> tuple[np.ndarray, np.ndarray]:
    """All values of (table point − demand), [d, points + n − 1], and the demand's masses [d, n]."""
    count = int(np.ceil((demand.end - demand.start) / step).max()) + 2
    mass = lattice.from_atoms(demand.values, demand.probs, demand.start, step, count).probs
    offsets = np.arange(1 - count, points)
    return (start - demand.start)[:, None] + step[:, None] * offsets, mass


def _expect(values: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """The part of the row-wise convolution that needs no padding."""
    length = 1 << values.shape[1].bit_length()
    product = np.fft.irfft(np.fft.rfft(values, length) * np.fft.rfft(mass, length), length)
    return product[:, mass.shape[1] - 1 : values.shape[1]]
