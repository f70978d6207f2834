"""Each item's cost of a period (g), from below. Items that are alike are tabulated once."""

import collections
import dataclasses
import functools
import math

import numpy as np

from sjrp_jax.bound import knots
from sjrp_jax.bound.tangents import Tangents
from sjrp_jax.devices import in_float64
from sjrp_jax.errors import InputError
from sjrp_jax.model import costs
from sjrp_jax.model.problem import Problem

_DENSITY = 64  # Tangents to a standard deviation of demand, and to the distance from its mean.
_ROUNDING = 1e-11  # By how much, relative, a convex cost may seem not to be.


@dataclasses.dataclass(frozen=True, eq=False)
class Item:
    """`count` items that are alike. Their stock is counted without the fraction of a unit that
    they open with, which whole orders and whole demand never change."""

    count: int
    mean: float  # Of a period's demand.
    variance: float
    lot: float  # The demand of a typical cycle.
    opening: float
    cost: Tangents  # g
    best: float  # The position with the least cost, of those that the item can reach (m).
    startup: float  # The discounted cost of the periods before an order can arrive.
    _demands: dict[int, knots.Demand] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def least(self) -> float:
        return float(self.cost(self.best))

    def fall(self, room: float) -> float:
        """The most that a period's demand lowers g on average, within `room` of its least."""
        highest = self.cost.within(self.least + room)[1]
        return self.mean * float(self.cost.slopes[self.cost.line(highest)])

    def demand(self, periods: int) -> knots.Demand:
        if periods not in self._demands:
            moments = periods * self.mean, periods * self.variance
            self._demands[periods] = knots.tabulate(*moments, focus=self.lot)
        return self._demands[periods]


def tabulate(problem: Problem) -> list[Item]:
    """The problem's items. Raises InputError if one's cost is not convex, or has no minimum."""
    reach = np.ceil(costs.stock_reach(problem) + problem.lead_time * problem.period_mean)
    stock = knots.around(0, 1, _DENSITY, -reach.max(), reach.max())
    stock = np.clip(stock[:, None], -reach, reach)
    fraction = problem.initial_inventory % 1
    with in_float64():
        rates = [costs.cost_rate(problem, stock + fraction + step) for step in (0, 1)]
    demand = problem.period_mean, problem.period_variance
    facts = problem.lead_time, problem.unit_cost, problem.initial_inventory, *demand
    groups = collections.defaultdict(list)
    for index, column in enumerate(np.vstack([*facts, stock, *rates]).T):
        groups[column.tobytes()].append(index)
    items = []
    for index, *alike in groups.values():
        points, rows = np.unique(stock[:, index], return_index=True)
        values, following = (rate[rows, index] for rate in rates)
        if not _is_convex(points, values, following):
            raise InputError(not_convex(problem.items[index]))
        rate = Tangents.through(points, values, following)
        items.append(_item(problem, index, 1 + len(alike), rate, reach[index]))
    return items


def not_convex(name: str) -> str:
    return f"The lower bound needs a convex inventory cost, and that of item {name!r} is not."


def _is_convex(points: np.ndarray, values: np.ndarray, following: np.ndarray) -> bool:
    slopes, chords = following - values, np.diff(values) / np.diff(points)
    slack = _ROUNDING * (np.abs(values[1:]) + np.abs(values[:-1]) + np.abs(following[1:]))
    return bool(((slopes[:-1] <= chords + slack) & (chords <= slopes[1:] + slack)).all())


def _item(problem: Problem, index: int, count: int, rate: Tangents, reach: float) -> Item:
    """Item `index`, whose cost a year (f) is at least `rate`."""
    mean, variance = problem.period_mean[index], problem.period_variance[index]
    lead_time, discount = int(problem.lead_time[index]), problem.discount
    opening, fraction = divmod(problem.initial_inventory[index], 1)

    def demand(delay: int) -> knots.Demand:
        if mean:
            return knots.tabulate((delay + 1) * mean, (delay + 1) * variance)
        return knots.Demand(np.zeros(1), np.ones(1), np.zeros(1), np.ones(1), 0, 0)

    def stock_cost(stock: np.ndarray, delay: int) -> np.ndarray:
        """Of the period `delay` ahead. By Jensen's inequality, a cell's mean errs downward."""
        ahead = demand(delay)
        expected = rate(stock[..., None] - ahead.means) @ ahead.chances
        return discount**delay * expected / problem.periods_per_year

    exposed = demand(lead_time)
    last = reach + math.ceil(exposed.means[-1] if exposed.chances[-1] else exposed.knots[-1])
    points = knots.around(exposed.centre, exposed.scale / _DENSITY, _DENSITY, -reach, last)
    pairs = np.stack([points, points + 1])
    interest = (1 - discount) * problem.unit_cost[index] * (pairs + fraction)
    cost = Tangents.through(points, *(stock_cost(pairs, lead_time) + interest))
    best = cost.lowest(-math.inf if mean else opening)
    if not math.isfinite(best) or (mean and cost.slopes[-1] <= 0):
        raise InputError(
            "The lower bound needs an inventory_cost that rises with stock and with backlog, "
            f"net of the interest on the goods. That of item {problem.items[index]!r} does not."
        )
    startup = sum(float(stock_cost(np.array(opening), delay)) for delay in range(lead_time))
    lot = costs.economic_cycle(problem) * mean
    return Item(count, mean, variance, lot, opening, cost, best, startup)
