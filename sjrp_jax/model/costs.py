"""Expected costs of one period, tabulated over the inventory position just after ordering."""

from typing import NamedTuple

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model import lattice, tariff
from sjrp_jax.model.lattice import Lattice
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.table import AnyArray, Table

_FEW_ROWS = 256
_PROBES = 512


class PeriodCosts(NamedTuple):
    """What a position y leads to in the period when today's order arrives, discounted to today.

    An item that loses sales has no position below zero. Its tables are exact with no lead time.
    With one they count all demand before the arrival as met, so they only guide searches.
    """

    grid: Table  # g(y) = (1 − γ)c·y + holding + backlog + lost; other fields share its points
    holding: AnyArray  # [d, points]
    backlog: AnyArray  # [d, points]
    short: AnyArray  # [d, points] units of that period's demand not met at once, undiscounted
    lost_price: AnyArray | None = None  # [d] the cost of a unit short that is lost, if any is

    @property
    def shortage(self) -> AnyArray:
        """The cost [d, points] of backlogs or of lost sales, whichever the item has."""
        if self.lost_price is None:
            return self.backlog
        return self.backlog + self.lost_price[:, None] * self.short

    def on_grid(self, values: AnyArray) -> Table:
        return self.grid._replace(values=values)

    @property
    def stock_cost(self) -> Table:
        """Holding and backlog together."""
        return self.on_grid(self.holding + self.backlog)


def is_seasonal(problem: Problem) -> bool:
    """Whether demand differs from one period to another."""
    return bool((problem.factors != problem.factors[0]).any())


def cost_rate(problem: Problem, stock: np.ndarray) -> np.ndarray:
    """Each item's cost a year (f) at net `stock`: [..., d] -> [..., d]."""
    cost = tariff.item_rates(problem, np.asarray(stock))
    is_own = problem.inventory_cost is not None
    if is_own and (cost.shape != stock.shape or not np.isfinite(cost).all()):
        raise InputError(
            "inventory_cost must map stock [..., d] to one finite cost for each item, [..., d]."
        )
    return cost


def economic_cycle(problem: Problem) -> float:
    """Periods between orders if demand were steady; the scale that searches start from."""
    holding = problem.carrying_cost
    backlog = problem.backlog_cost
    carrying = holding * backlog / np.maximum(holding + backlog, 1e-300)
    carrying = np.where(problem.loses_sales, holding, carrying)
    rate = problem.average_mean * problem.periods_per_year
    fixed_cost = problem.fixed_cost + problem.item_fixed_cost @ (rate > 0)
    years = np.sqrt(2 * fixed_cost / (carrying @ rate))
    if problem.min_order_value:
        years = max(years, problem.min_order_value / (problem.unit_cost @ rate))
    return float(max(years * problem.periods_per_year, 1.0))


def stock_reach(problem: Problem) -> np.ndarray:
    """A distance from zero, [d], well past any stock or backlog that a sensible policy holds."""
    cycle = economic_cycle(problem) * problem.factors.max(axis=0)
    swing = 4 * cycle * problem.period_mean + 8 * np.sqrt(cycle * problem.period_variance)
    return np.ceil(swing + 2 * problem.least_order + np.abs(problem.initial_inventory))


def period_costs(problem: Problem, demand: Lattice, own_demand: bool = True) -> PeriodCosts:
    """Tabulates the costs of steady `demand` over the stretch where they bend.

    Without `own_demand` they are charged on the stock before the period's demand, not after.
    """
    return steady_costs(problem, demand, problem.lead_time, own_demand)


def steady_costs(
    problem: Problem, demand: Lattice, delay: np.ndarray, own_demand: bool = True
) -> PeriodCosts:
    """The costs of the period that is `delay` [d] periods away."""
    exposed = lattice.total_demand(demand, delay + own_demand)
    earlier = lattice.total_demand(demand, delay)
    mean, limit = problem.average_mean, lattice.max_points(problem.num_items)
    return _tabulate(problem, earlier, exposed, mean, delay, limit)


def seasonal_costs(problem: Problem, period: int, delay: np.ndarray, limit: int) -> PeriodCosts:
    """The costs of period `period` + `delay` [d] of the demand profile, on up to `limit` points."""
    earlier, exposed = (profile_total(problem, period, delay + own) for own in (0, 1))
    mean, variance = problem.period_mean, problem.period_variance
    demands = [lattice.from_moments(f * mean, f * variance, limit) for f in (earlier, exposed)]
    return _tabulate(problem, demands[0], demands[1], (exposed - earlier) * mean, delay, limit)


def profile_total(problem: Problem, first: int | np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The sum [..., d] of each item's demand factors over `periods` [..., d] from `first`."""
    profile = problem.factors
    running = np.vstack([np.zeros(problem.num_items), np.cumsum(profile, axis=0)])

    def before(period: np.ndarray) -> np.ndarray:
        seasons, rest = np.divmod(period.astype(np.int64), len(profile))
        return seasons * running[-1] + running[rest, np.arange(problem.num_items)]

    total = before(first + periods) - before(first + 0 * periods)
    return np.where(total > 1e-12 * running[-1], total, 0)


def _tabulate(
    problem: Problem,
    earlier: Lattice,
    exposed: Lattice,
    mean: np.ndarray,
    delay: np.ndarray,
    limit: int,
) -> PeriodCosts:
    """The costs of a period with the `mean` demand [d], from the demand up to its start
    (`earlier`) and up to its end (`exposed`)."""
    start, step, size = _points(problem, earlier, exposed, delay, limit)
    # Few distinct widths, so that compiled code is reused; fewer still where memory is no concern.
    points = -(-int(size.max()) // 64) * 64
    if problem.factors.size <= _FEW_ROWS and problem.inventory_cost is None:
        points = max(1 << (points - 1).bit_length(), 512)
    level = start[:, None] + step[:, None] * np.arange(points)
    unmet = exposed.excess.exact(level.T).T
    if problem.inventory_cost is None:
        holding, backlog = _linear_rates(problem, exposed, level, unmet)
    else:
        holding, backlog = _custom_rates(problem, exposed, start, step, points)
    discount = problem.discount**delay
    holding *= (discount / problem.periods_per_year)[:, None]
    backlog *= (discount / problem.periods_per_year)[:, None]
    # Demand is wholly unmet below the table, and wholly met above it.
    short = np.clip(unmet - earlier.excess.exact(level.T).T, 0, mean[:, None])
    short[:, :2] = mean[:, None]
    short[np.arange(points) >= size[:, None] - 2] = 0
    loses, price = problem.loses_sales, None
    if loses.any():
        price = discount * np.where(loses, problem.lost_sale_cost, 0)
        level[loses] = np.maximum(level[loses], 0)
    tables = PeriodCosts(Table(start, step, size, level), holding, backlog, short, price)
    capital = (1 - problem.discount) * problem.unit_cost[:, None] * level
    return tables._replace(grid=tables.on_grid(capital + holding + tables.shortage))


def _points(
    problem: Problem, earlier: Lattice, exposed: Lattice, delay: np.ndarray, limit: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start, step and size [d] of tables that cover every bend in the costs."""
    low = np.where(delay > 0, np.minimum(exposed.start, earlier.start), exposed.start)
    high, reach = exposed.end, stock_reach(problem)
    if problem.inventory_cost is not None:
        low, high = low - reach, high + reach
    else:
        high = high + np.where(problem.shelf_space <= reach, np.ceil(problem.shelf_space), 0)
    anchor = exposed.start
    if problem.loses_sales.any():
        # Lost sales add a bend at zero. It is left out if it would cost the others their detail.
        fine = high / (limit - 2) <= np.maximum(np.sqrt(exposed.variance) / 8, 1)
        from_zero = problem.loses_sales & (fine | (low <= 0))
        low = np.where(from_zero, 0, low)
        if problem.inventory_cost is None:
            anchor = np.where(from_zero, 0, anchor)
    step, _ = lattice.spacing(high - low, limit)
    step = np.ceil(step / exposed.step) * exposed.step
    start = anchor - step * (np.ceil((anchor - low) / step) + 1)
    return start, step, (np.ceil((high - start) / step) + 2).astype(np.int32)


def _linear_rates(
    problem: Problem, demand: Lattice, level: np.ndarray, unmet: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Expected holding and backlog costs a year at `level` − demand, given E(demand − level)⁺.
    All are [d, points]."""
    mean = demand.mean[:, None]

    def left_over(level: np.ndarray, unmet: np.ndarray) -> np.ndarray:
        return np.where(level > demand.start[:, None], np.maximum(level - mean + unmet, 0), 0)

    holding = problem.holding_cost[:, None] * left_over(level, unmet)
    if np.isfinite(problem.shelf_space).any():
        beyond = np.maximum(level - problem.shelf_space[:, None], -1)
        overflow = left_over(beyond, demand.excess.exact(beyond.T).T)
        holding += (problem.overflow_cost - problem.holding_cost)[:, None] * overflow
    return holding, problem.backlog_cost[:, None] * unmet


def _custom_rates(
    problem: Problem, demand: Lattice, start: np.ndarray, step: np.ndarray, points: int
) -> tuple[np.ndarray, np.ndarray]:
    """The same for `inventory_cost`, by convolution."""
    count = int(np.ceil((demand.end - demand.start) / step).max()) + 2
    mass = lattice.from_atoms(demand.values, demand.probs, demand.start, step, count).probs
    stock = (start - demand.start)[:, None] + step[:, None] * np.arange(1 - count, points)
    stock = np.maximum(stock, least_stock(problem)[:, None])
    rate = cost_rate(problem, stock.T).T
    holding = np.where(stock >= 0, rate, 0)
    return lattice.expect(holding, mass), lattice.expect(rate - holding, mass)


def least_stock(problem: Problem) -> np.ndarray:
    """How low each item's net stock can go, [d]: to zero if it loses sales, else without end."""
    return np.where(problem.loses_sales, 0, -np.inf)


def startup_costs(problem: Problem, demand: Lattice) -> tuple[float, float]:
    """Discounted holding and backlog costs of the periods before any order can arrive.

    An item that `is_followed` has none, since the simulators charge its stock from the start.
    """
    holding = backlog = 0.0
    delay = np.where(problem.is_followed, 0, problem.lead_time)
    for period in range(int(delay.max())):
        waiting = delay > period
        periods = np.where(waiting, period + 1.0, 1.0)
        if not is_seasonal(problem):
            total = lattice.total_demand(demand, periods)
        else:
            factor, limit = profile_total(problem, 0, periods), lattice.max_points(len(delay))
            mean, variance = factor * problem.period_mean, factor * problem.period_variance
            total = lattice.from_moments(mean, variance, limit)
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
        concave = np.diff(cost, 2, axis=0) < -1e-6 * np.abs(cost).max(axis=0)
        bends = (concave & (stock[:-2] >= least_stock(problem))).any(axis=0)
    return problem.items[int(np.argmax(bends))] if bends.any() else None


def coupling(problem: Problem) -> str | None:
    """Why `inventory_cost` is not separable, if it is not. Every table of costs assumes that it is.

    Pairs of states, of all sizes and signs, swap some items. Each item's cost must go with it.
    """
    if problem.inventory_cost is None:
        return None
    generator, shape = np.random.default_rng(0), (2, _PROBES, problem.num_items)
    reach = stock_reach(problem) + problem.lead_time * problem.period_mean
    size, lean = 4 ** generator.uniform(-3, 1, (2, _PROBES, 1)), generator.uniform(-1, 1, shape[:2])
    pairs = np.round(size * reach * (lean[..., None] + generator.uniform(-1, 1, shape)))
    swapped = generator.random(shape[1:]) < 0.5
    apart = np.where(swapped, *cost_rate(problem, pairs))
    mixed = cost_rate(problem, np.where(swapped, *pairs))
    differs = ~np.isclose(mixed, apart, 1e-5, 1e-7 * np.abs(apart).max(axis=0)).all(axis=0)
    if not differs.any():
        return None
    return (
        f"inventory_cost couples items: the cost of item {problem.items[int(differs.argmax())]!r} "
        "depends on the stock of others. Give the part that items share as joint_cost."
    )
