"""The (R,S) rule under a demand profile: one review period, and levels for each period."""

import math

import numpy as np
from jax import Array

from sjrp_jax.model import costs
from sjrp_jax.model.grid import Grid, Timeline
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.periodic import Model
from sjrp_jax.policies import calendar, constraints, search
from sjrp_jax.policies.calendar import CalendarPolicy

_FINALISTS = 4
_ENTRIES = 2_000_000  # The usual size of a table over periods, items and positions.


def tune(model: Model, key: Array, steady: CalendarPolicy) -> CalendarPolicy:
    """The best (R,S) for a profile, given the best for its average period.

    Each R up to about twice the steady one is ranked by its cycles, taken one at a time. The
    best few get levels that allow for what is left over for later cycles, and then race.
    """
    problem = model.problem
    longest = constraints.feasible_cycle(problem, 2 * float(steady.review_period) + 2)
    values = _Values(model, longest)
    cost, totals = np.zeros_like(values.cost), []
    for periods in range(1, longest + 1):
        cost = values.one_period_earlier(cost)
        totals.append(_total(model, periods, cost.min(axis=-1)))
    finalists = []
    for periods in (1 + np.argsort(totals)[:_FINALISTS]).tolist():
        levels = values.levels(periods)
        finalists.append(
            CalendarPolicy(
                order_up_to=levels[0],
                level_changes=levels - levels[0],
                review_period=float(periods),
                shipping=constraints.shipping_for(model, periods),
            )
        )
    best = finalists[search.race(model, finalists, key, constraints.trial_horizon(problem))]
    if (
        problem.is_constrained
        or model.dynamics.is_followed is not None
        or values.grid.step.max() > 1
    ):
        return calendar.retune(model, key, best)
    return best


def _total(model: Model, periods: int, cycle_costs: np.ndarray) -> float:
    """The cost of reviews every `periods`, if a cycle from period t costs `cycle_costs` [T, d]."""
    problem, season = model.problem, len(cycle_costs)
    reviews = periods * np.arange(season // math.gcd(season, periods))
    factors = costs.profile_total(problem, reviews[:, None], np.full((1, 1), periods))
    ordered = 1 - (model.demand.probs[:, 0] * (model.demand.start == 0)) ** (
        factors / np.maximum(problem.factors.mean(axis=0), 1e-300)
    )
    fixed = (
        problem.fixed_cost * (1 - (1 - ordered).prod(axis=1)) + ordered @ problem.item_fixed_cost
    )
    each = fixed + cycle_costs[reviews % season].sum(axis=1)
    repeats = 1 / (1 - problem.discount ** (periods * len(reviews)))
    return float(repeats * problem.discount**reviews @ each)


class _Values:
    """Functions of the period and of each item's position, as arrays [T, d, points]."""

    def __init__(self, model: Model, longest: int) -> None:
        problem, season = model.problem, Outlook.of(model.problem)
        periods, self._discount = np.arange(len(season.mean))[:, None], problem.discount
        reach = problem.longest_lead_time + longest
        timeline = Timeline(season.repeated(2 + reach // len(periods)), *(m[0] for m in season[:2]))
        mean, variance = (moment.max(axis=0) for moment in timeline.total(periods, reach))
        top = mean + 5 * np.sqrt(variance) + 3 * variance / np.maximum(mean, 1e-300)
        # Linear costs are straight below zero, so the grid goes just far enough to say how.
        depth = 0 * top + 1 if problem.inventory_cost is None else costs.stock_reach(problem)
        grid = Grid(problem, depth, top, int(np.clip(_ENTRIES // season.mean.size, 128, 1024)))
        frequency = np.full(problem.num_items, 2 / longest)
        self.cost = np.stack([grid.period_cost(timeline, t, frequency).cost for t in periods[:, 0]])
        self.grid, self._law = grid, grid.law(timeline.total(periods, 1))

    def one_period_earlier(self, later: np.ndarray) -> np.ndarray:
        """g_t(y) + γ E later_(t+1)(y − ξ_t)."""
        return self.cost + self._discount * self.grid.expect(np.roll(later, -1, axis=0), self._law)

    def levels(self, periods: int) -> np.ndarray:
        """The best levels [T, d] for reviews every `periods`, by looking some cycles ahead."""
        value = np.zeros_like(self.cost)
        for _ in range(int(np.clip(len(value) / periods, 2, 6))):
            for _ in range(periods):
                value = self.one_period_earlier(value)
            value = np.where(self.grid.positions < 0, np.inf, value)
            best = np.argmin(value.round(9), axis=-1)
            value = np.minimum.accumulate(value[..., ::-1], axis=-1)[..., ::-1]
        return self.grid.start + self.grid.step * best
