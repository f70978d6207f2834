"""The joint states of two items, with what each period of a season costs and does to them."""

from typing import Any, NamedTuple

import numpy as np

from sjrp_jax.model import costs, lattice
from sjrp_jax.model.periodic import Model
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
    """

    moves: list[tuple[Any, Any]]
    charges: tuple[Charges, ...]

    def cost_to_go(self, value: np.ndarray, discount: float) -> np.ndarray:
        """Q [m₁, m₂], from the next period's W [n₁, n₂]."""
        total = self.charges[0].cost[:, None] + self.charges[1].cost
        for first, second in self.moves:
            total += first @ (discount * value @ second.T)
        return total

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

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(each.totals) for each in self.stocks)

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
            steps.append(Step(Period(moves, charges), row * len(columns) + column))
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
    return States((*stocks, stock.absent_stock())[:2], periods, (*start, 0)[:2])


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


def _renumbered(choices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct `choices`, and each one's place among them."""
    made = np.bincount(choices.ravel()) > 0
    return np.flatnonzero(made), (np.cumsum(made) - 1)[choices]
