"""The (R,S) rule under a demand profile: one review period, and levels for each period."""

import math

import numpy as np
from jax import Array

from sjrp_jax.model import costs, lattice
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
    grid = _Grid(model, longest)
    cost, totals = np.zeros_like(grid.cost), []
    for periods in range(1, longest + 1):
        cost = grid.one_period_earlier(cost)
        totals.append(_total(model, periods, cost.min(axis=-1)))
    finalists = []
    for periods in (1 + np.argsort(totals)[:_FINALISTS]).tolist():
        levels = grid.levels(periods)
        finalists.append(
            CalendarPolicy(
                order_up_to=levels[0],
                level_changes=levels - levels[0],
                review_period=float(periods),
                shipping=constraints.shipping_for(model, periods),
            )
        )
    best = finalists[search.race(model, finalists, key, constraints.trial_horizon(problem))]
    if problem.is_constrained or model.dynamics.supply.arrival is not None or (grid.step > 1).any():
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


class _Grid:
    """Functions of the period and of each item's position, as arrays [T, d, points]."""

    def __init__(self, model: Model, longest: int) -> None:
        problem = model.problem
        factors, self._discount = problem.factors, problem.discount
        season = np.arange(len(factors))
        limit = int(np.clip(_ENTRIES // factors.size, 128, 1024))
        mean, variance = problem.period_mean, problem.period_variance
        peak = costs.profile_total(problem, season[:, None], problem.lead_time + longest).max(0)
        top = peak * mean + 5 * np.sqrt(peak * variance) + 3 * variance / np.maximum(mean, 1e-300)
        self.step = np.maximum(np.ceil(top / limit), 1)
        # Every cost is straight below zero, so the grid goes no further than it takes to say how.
        self._positions = self.step[:, None] * np.arange(-1, int((top / self.step).max()) + 2)
        stock = np.maximum(self._positions.T, costs.least_stock(problem))
        tables = (
            costs.seasonal_costs(problem, t, problem.lead_time, 2 * limit) for t in season.tolist()
        )
        self.cost = np.stack([each.grid.exact(stock).T for each in tables])
        demands = [lattice.from_moments(f * mean, f * variance, 2 * limit) for f in factors]
        count = max(int((demand.end / self.step).max()) for demand in demands) + 2
        count, zero = min(count, 2 * stock.shape[0]), 0 * self.step
        self._mass = np.stack(
            [lattice.from_atoms(d.values, d.probs, zero, self.step, count).probs for d in demands]
        )

    def one_period_earlier(self, later: np.ndarray) -> np.ndarray:
        """g_t(y) + γ E later_(t+1)(y − ξ_t)."""
        later = np.roll(later, -1, axis=0)
        steps = np.arange(self._mass.shape[-1] - 1, 0, -1)
        below = later[..., :1] + steps * (later[..., :1] - later[..., 1:2])
        expected = lattice.expect(np.concatenate([below, later], axis=-1), self._mass)
        return self.cost + self._discount * expected

    def levels(self, periods: int) -> np.ndarray:
        """The best levels [T, d] for reviews every `periods`, by looking some cycles ahead."""
        value = np.zeros_like(self.cost)
        for _ in range(int(np.clip(len(value) / periods, 2, 6))):
            for _ in range(periods):
                value = self.one_period_earlier(value)
            best = 1 + np.argmin(value[..., 1:].round(9), axis=-1)
            value = np.minimum.accumulate(value[..., ::-1], axis=-1)[..., ::-1]
            value[..., 0] = value[..., 1]
        return self._positions[np.arange(len(self.step)), best]
