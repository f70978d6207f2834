"""Minimum and maximum levels for each item, as an ERP follows them, and what that costs.

An item whose position is at or below its minimum is ordered up to its maximum. Items of one
supplier that are low in the same period share an order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from sjrp_jax.model import costs
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.supply import Supply
from sjrp_jax.policies import constraints
from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.reorder import ReorderPolicy, under_ceiling
from sjrp_jax.simulation import replay, step

_SHARES = 2 ** np.arange(-10, 0.1, 0.5)  # Of the fixed cost, that each item's lot is sized for (α).
_HALVINGS = 12
_CELLS, _BATCHES, _MOST_PATHS_A_BATCH = 2_000, 4, 64
_LONGEST_CYCLE = 40  # Periods, for the length of a simulation.


class Demand(NamedTuple):
    """The mean and variance of steady demand in a period, both [d]."""

    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def ahead(cls, problem: Problem, outlook: Outlook) -> "Demand":
        """The steady demand that has the forecast's total over a lead time and an order cycle."""
        periods = np.minimum(problem.lead_time + _cycle(problem), len(outlook.mean)).astype(int)
        last = periods - 1, np.arange(problem.num_items)
        mean = outlook.mean.cumsum(axis=0)[last]
        variance = outlook.noise.cumsum(axis=0)[last] + outlook.doubt[last] * mean**2
        return cls(mean / periods, np.maximum(variance, mean) / periods)


def min_max(problem: Problem, demand: Demand) -> tuple[np.ndarray, np.ndarray]:
    """Each item's minimum and maximum [d]: a lot that suits shared orders, and the safety stock at
    which a unit more costs as much to hold as it saves in shortages."""
    mean, variance = (np.maximum(moment, 1e-9) for moment in demand)
    overshoot = (mean + variance / mean - 1) / 2  # How far below its minimum an item is found.
    gap = np.maximum(np.round(_lots(problem, mean) - overshoot), 1)
    at_top = np.minimum(mean / (gap + overshoot), 1)  # The share of periods with a new order.

    exposed = (problem.lead_time + 1) * mean
    spread = (problem.lead_time + 1) * variance + (mean * problem.lead_time_sd) ** 2
    shape, scale = exposed**2 / spread, spread / exposed

    def beyond(level: np.ndarray, more: int = 0) -> np.ndarray:
        return special.gammaincc(shape + more, np.maximum(level, 0) / scale)

    def short(level: np.ndarray) -> np.ndarray:
        return exposed * beyond(level, 1) - level * beyond(level)

    allowed = problem.carrying_cost / (problem.carrying_cost + problem.shortage_cost)
    low, high = -gap, exposed + 10 * np.sqrt(spread)
    for _ in range(_HALVINGS):
        point = (low + high) / 2
        chance = (short(point) - short(point + gap)) / gap
        is_low = chance + at_top * (beyond(point + gap) - chance) > allowed
        low, high = np.where(is_low, point, low), np.where(is_low, high, point)
    minimum = np.maximum(np.floor(high - 0.5), np.where(problem.loses_sales, 0, -gap))
    sells = demand.mean > 0
    return under_ceiling(problem, np.where(sells, minimum, -1), (minimum + gap) * sells)


def min_max_rule(problem: Problem, reorder_point: np.ndarray, order_up_to: np.ndarray) -> Policy:
    """The rule that follows these levels [d] under the supplier's terms.

    A level that is NaN is filled in from `min_max`, at the problem's own demand.
    """
    low, high = reorder_point, order_up_to
    if np.isnan(low + high).any():
        ours = min_max(problem, Demand(problem.average_mean, problem.period_variance))
        low = np.where(np.isnan(low), np.where(np.isnan(high), ours[0], high - 1), low)
        high = np.where(np.isnan(high), low + ours[1] - ours[0], high)
    terms = constraints.terms(problem, np.zeros(problem.num_items), problem.average_mean)
    return ReorderPolicy(order_up_to=high, reorder_point=low, can_order=low, shipping=terms)


def yearly_costs(
    problem: Problem, rules: Sequence[Policy], demand: Demand, generator: np.random.Generator
) -> np.ndarray:
    """What steady `rules` cost a year on the same demand, in independent batches: [rules, batches].

    Each run is counted from a random period, so that no phase of the order cycle weighs more.
    """
    cycle, items = _cycle(problem), problem.num_items
    paths = _BATCHES * int(np.clip(_CELLS // (_BATCHES * items), 1, _MOST_PATHS_A_BATCH))
    first, window = problem.longest_lead_time + cycle + 2, 2 * cycle + 6
    counted = first + generator.integers(cycle + 1, size=paths) + np.arange(window)[:, None]
    steady = Outlook(*(np.tile(x, (counted.max() + 1, 1)) for x in (*demand, np.zeros(items))))
    drawn = [(units, generator.random(paths)) for units in steady.draw(generator, paths)]
    supply, phase, found = Supply.of(problem), generator.random((items, paths)), []
    ahead = np.arange(problem.lead_time.max())[:, None] < problem.lead_time
    on_its_way = (ahead * demand.mean)[..., None].repeat(paths, axis=2)
    for rule in rules:
        high = np.asarray(rule.order_up_to, np.float64)
        low = np.maximum(getattr(rule, "reorder_point"), np.minimum(high, 0))  # noqa: B009
        position = low[:, None] + phase * np.maximum(high - low, problem.least_order)[:, None]
        on_hand = position - on_its_way.sum(axis=0)
        on_hand = np.maximum(np.round(on_hand), costs.least_stock(problem)[:, None])
        state, rows = step.begin(supply, on_hand, on_its_way), []
        for units, quantile in drawn:
            state, period = step.follow(supply, rule, state, 0, units, quantile)
            rows.append((units, period.order, period.position, state.on_hand, period.lost))
        runs = np.array(rows)[counted, :, :, np.arange(paths)]  # [window, paths, fields, d]
        batches = runs.transpose(1, 0, 2, 3).reshape(_BATCHES, -1, *runs.shape[2:])
        found.append([replay.score(problem, replay.Trace(*x.swapaxes(0, 1))).cost for x in batches])
    return np.array(found) * problem.periods_per_year * _BATCHES / counted.size


def _cycle(problem: Problem) -> int:
    return min(constraints.feasible_cycle(problem, costs.economic_cycle(problem)), _LONGEST_CYCLE)


def _lots(problem: Problem, mean: np.ndarray) -> np.ndarray:
    """The economic lots [d] for the share of the fixed cost under which all cost least together."""
    holding = np.maximum(problem.carrying_cost / problem.periods_per_year, 1e-12)
    holding /= 1 + np.where(problem.loses_sales, 0, problem.carrying_cost / problem.shortage_cost)
    own = _SHARES[:, None] * problem.fixed_cost + problem.item_fixed_cost
    lots = np.maximum(np.sqrt(2 * own * mean / holding), np.maximum(problem.least_order, mean))
    orders = 1 - np.prod(1 - mean / lots, axis=1)
    cost = problem.fixed_cost * orders + (problem.item_fixed_cost * mean / lots).sum(axis=1)
    return lots[np.argmin(cost + lots @ holding / 2)]
