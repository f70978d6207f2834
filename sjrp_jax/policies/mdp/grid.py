"""The joint states of two items, with what each period of a season costs and does to them."""

from typing import Any, NamedTuple

import numpy as np

from sjrp_jax.model import copula, costs, lattice, tariff
from sjrp_jax.model.periodic import Model
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.mdp import stock
from sjrp_jax.policies.mdp.bounds import Bounds, season
from sjrp_jax.policies.mdp.stock import Stock

# The share of each step that an iteration takes. Below 1, it also settles when demand is so
# regular that the stock goes round in a cycle.
PACE = 0.9


class Charges(NamedTuple):
    """What each of an item's choices [m] leads to in one period."""

    cost: np.ndarray  # g: the interest on the stock's value, holding and shortage
    stock_value: np.ndarray
    holding: np.ndarray
    shortage: np.ndarray  # The cost of backlogs or of lost sales.
    short: np.ndarray  # Units not met at once.


class Period(NamedTuple):
    """One period, from pairs of choices [m₁, m₂] to the next states [n₁, n₂].

    Attributes:
      moves: pairs of matrices, [m₁, n₁] and [m₂, n₂], whose Kronecker products add up to the
        transition. Independent demand has one pair.
      charges: of each item.
      joint: [m₁, m₂] the expected `joint_cost` of the period when today's order arrives, if any.
    """

    moves: list[tuple[Any, Any]]
    charges: tuple[Charges, ...]
    joint: np.ndarray | None = None

    def expect(self, value: np.ndarray) -> np.ndarray:
        """The mean [m₁, m₂] of `value` [n₁, n₂] after the period's demand."""
        return sum(first @ (value @ second.T) for first, second in self.moves)  # type: ignore

    def cost_to_go(self, value: np.ndarray, discount: float) -> np.ndarray:
        """Q [m₁, m₂], from the next period's W [n₁, n₂]."""
        total = self.charges[0].cost[:, None] + self.charges[1].cost + self.expect(discount * value)
        return total if self.joint is None else total + self.joint

    def spread(self, mass: np.ndarray) -> np.ndarray:
        """Where demand takes the probability `mass` [m₁, m₂], [n₁, n₂]."""
        return np.sum([first.T @ mass @ second for first, second in self.moves], axis=0)


class Step(NamedTuple):
    """One period under given orders. `period` keeps only the choices that are made."""

    period: Period
    target: np.ndarray  # [n₁, n₂] each state's pair of choices, as a flat index

    def choose(self, mass: np.ndarray) -> np.ndarray:
        """Where the orders take the probability `mass` [n₁, n₂], [m₁, m₂]."""
        rows, columns = (len(charges.cost) for charges in self.period.charges)
        return np.bincount(self.target.ravel(), mass.ravel(), rows * columns).reshape(rows, -1)


class States(NamedTuple):
    """A problem as a Markov decision process. One item counts as two, the second with one state."""

    stocks: tuple[Stock, ...]
    periods: list[Period]
    start: tuple[int, ...]
    joint_startup: float = 0.0  # The `joint_cost` before any order can arrive.

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(each.totals) for each in self.stocks)

    def orders(self, options: np.ndarray, num_items: int) -> np.ndarray:
        """The quantities [T, n₁, n₂, d] of `options` [T, 2, n₁, n₂]."""
        each = [self.stocks[item].options.quantity[options[:, item]] for item in range(num_items)]
        return np.stack(each, axis=-1).astype(np.float64)

    def steps(self, options: np.ndarray) -> list[Step]:
        """The periods under the `options` [T, 2, n₁, n₂] of each item."""
        states, steps = np.indices(self.shape), []
        for period, chosen in zip(self.periods, options, strict=True):
            (rows, row), (columns, column) = (
                _renumbered(each.options.first[option] + state)
                for each, option, state in zip(self.stocks, chosen, states, strict=True)
            )
            moves = [(first[rows], second[columns]) for first, second in period.moves]
            charges = tuple(
                Charges(*(field[kept] for field in whole))
                for whole, kept in zip(period.charges, (rows, columns), strict=True)
            )
            joint = None if period.joint is None else period.joint[np.ix_(rows, columns)]
            steps.append(Step(Period(moves, charges, joint), row * len(columns) + column))
        return steps


def build_grid(model: Model, bounds: Bounds) -> States:
    problem = model.problem
    stocks = [
        stock.item_stock(problem, item, int(low), int(high))
        for item, (low, high) in enumerate(zip(*bounds, strict=True))
    ]
    start = [
        each.start(level) for each, level in zip(stocks, problem.initial_inventory, strict=True)
    ]
    periods = [_period(model, stocks, index) for index in range(len(season(problem)))]
    grid = States((*stocks, stock.absent_stock())[:2], periods, (*start, 0)[:2])
    return grid if problem.joint_cost is None else _with_joint_cost(problem, grid)


def _with_joint_cost(problem: Problem, grid: States) -> States:
    """For items with one lead time, whose choices are positions."""
    levels = np.meshgrid(*(each.position.astype(float) for each in grid.stocks), indexing="ij")
    rate = tariff.joint_rate(problem, np.stack(levels[: problem.num_items], axis=-1))
    # ahead[t] is the cost of a later period, from the position in period t. Each pass is one later.
    ahead, startup = (
        [period.expect(rate / problem.periods_per_year) for period in grid.periods],
        0.0,
    )
    for _ in range(int(problem.lead_time[0])):
        startup += ahead[0][grid.start]
        pairs = zip(grid.periods, ahead[1:] + ahead[:1], strict=True)
        ahead = [period.expect(problem.discount * later) for period, later in pairs]
    periods = [p._replace(joint=cost) for p, cost in zip(grid.periods, ahead, strict=True)]
    return grid._replace(periods=periods, joint_startup=startup)


def _period(model: Model, stocks: list[Stock], index: int) -> Period:
    problem = model.problem
    demand, tables = _tables(model, index)
    charges = []
    for item, each in enumerate(stocks):
        levels = each.lowest + np.arange(each.totals[-1, -1] + 1.0)[:, None]
        totals = each.chosen(np.arange(each.num_choices))
        holding, shortage, short = (
            tables.on_grid(values).select(slice(item, item + 1)).exact(levels)[totals[:, 0], 0]
            for values in (tables.holding, tables.shortage, tables.short)
        )
        value = problem.unit_cost[item] * levels[totals[:, -1], 0]
        cost = (1 - problem.discount) * value + holding + shortage
        charges.append(Charges(cost, value, holding, shortage, short))
    charges.append(Charges(*np.zeros((5, 1))))

    if problem.history is not None and len(stocks) == 2:
        return Period(_resampled(problem.history, *stocks), tuple(charges[:2]))
    if problem.correlation is not None:
        return Period(_correlated(demand, problem.correlation[0, 1], *stocks), tuple(charges[:2]))
    first, second, *_ = [
        each.transition(values, probs)
        for each, values, probs in zip(stocks, demand.values, demand.probs, strict=True)
    ] + [np.ones((1, 1))]
    return Period([(first, second)], tuple(charges[:2]))


def _tables(model: Model, index: int) -> tuple[lattice.Lattice, costs.PeriodCosts]:
    """A period's demand and costs: with backlogs those of the arrival, with lost sales today's."""
    problem, limit = model.problem, lattice.max_points(2)
    delay = np.where(problem.loses_sales, 0, problem.lead_time)
    if not costs.is_seasonal(problem):
        return model.demand, costs.steady_costs(problem, model.demand, delay)
    mean, variance = problem.factors[index] * [problem.period_mean, problem.period_variance]
    demand = lattice.from_moments(mean, variance, limit)
    return demand, costs.seasonal_costs(problem, index, delay, limit)


def _resampled(history: np.ndarray, first: Stock, second: Stock) -> list[tuple[Any, Any]]:
    """A pair of moves for each demand of the first item, with the second's demands beside it."""
    moves = []
    for demand in np.unique(history[:, 0]):
        beside, counts = np.unique(history[history[:, 0] == demand, 1], return_counts=True)
        certain = first.transition(np.array([demand]), np.ones(1))
        moves.append((certain, second.transition(beside, counts / len(history))))
    return moves


def _correlated(
    demand: lattice.Lattice, correlation: float, first: Stock, second: Stock
) -> list[tuple[Any, Any]]:
    """A pair of moves for each singular value of the demands' joint law that is not rounding."""
    demand = demand.trimmed()
    left, sizes, right = np.linalg.svd(copula.joint_chances(demand.probs, correlation))
    return [
        (first.transition(demand.values[0], size * one), second.transition(demand.values[1], other))
        for size, one, other in zip(sizes, left.T, right, strict=True)
        if size > 1e-12
    ]


def _renumbered(choices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct `choices`, and each one's place among them."""
    made = np.bincount(choices.ravel()) > 0
    return np.flatnonzero(made), (np.cumsum(made) - 1)[choices]
