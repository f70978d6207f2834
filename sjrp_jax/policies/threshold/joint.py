"""Polishing a season's rules for one or two items, with expectations on their joint grid.

The backward pass takes each item's value to be its own. With so few items there is room to follow
both at once, which matters around sharp peaks and periods of no demand. The rule keeps its form.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from sjrp_jax.model.grid import Grid, Timeline
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.threshold.export import rule_of
from sjrp_jax.policies.threshold.future import Test
from sjrp_jax.policies.threshold.rule import ALWAYS, ThresholdPolicy
from sjrp_jax.policies.threshold.scales import scales_of, stock_range
from sjrp_jax.policies.threshold.stage import Stage, Stepper

_POINTS = 160
_ROUNDS = 5
_MOST_PERIODS = 400


class _Outcome(NamedTuple):
    """Of a rule's decisions at some of the grid's states, which are numbered row by row."""

    paid: np.ndarray  # The fixed costs.
    reached: np.ndarray  # The state after ordering.

    def cost(self, after: np.ndarray) -> np.ndarray:
        return self.paid + after.ravel()[self.reached]


def applies(problem: Problem, season: int) -> bool:
    reads_positions = not (problem.is_followed & (problem.lead_time > 0)).any()
    return problem.num_items <= 2 and 1 < season <= _MOST_PERIODS and reads_positions


def polish(problem: Problem, rules: list[ThresholdPolicy]) -> list[ThresholdPolicy]:
    """Policy iteration among threshold rules, from the `rules` of the season's periods."""
    season, rules = _Season(problem, np.max([rule.order_up_to for rule in rules], axis=0)), [*rules]
    outcomes = [season.outcome(rule) for rule in rules]
    value, own_value = np.zeros(season.shape), None
    best = np.inf, rules
    for remaining in range(_ROUNDS, -1, -1):
        visits, average = season.visits(outcomes)
        best = min(best, (average, list(rules)), key=lambda pair: pair[0])
        if not remaining:
            break
        for period in reversed(range(season.lead_in)):
            after = season.after_ordering(period, value)
            value = outcomes[period % len(rules)].cost(after).reshape(season.shape)
        own_value = season.stepper.choose(season.through_lowest(after)).value
        for period in reversed(range(len(rules))):
            after = season.after_ordering(period, value)
            rules[period], own_value = season.fit(period, after, own_value, visits[period])
            outcomes[period] = season.outcome(rules[period])
            value = outcomes[period].cost(after).reshape(season.shape)
    return best[1]


class _Season:
    def __init__(self, problem: Problem, highest: np.ndarray) -> None:
        self._problem, season = problem, Outlook.of(problem)
        periods, scales = len(season.mean), scales_of(problem, problem.average_mean)
        self._cycle = scales.cycle
        self.lead_in = periods * int(np.ceil((12 / scales.frequency.min() + 20) / periods))
        self.lead_in = min(self.lead_in, periods * (1 + 1000 // periods))
        repeated = season.repeated(2 + int(problem.lead_time.max() + 2 * scales.cycle) // periods)
        timeline = Timeline(repeated, season.mean.mean(axis=0), season.noise.mean(axis=0))
        depth, top, origin, _ = stock_range(problem, timeline, scales, periods, problem.lead_time)
        top = np.maximum(top, 1.2 * highest - 0.2 * origin)
        depth = depth + (problem.capacity is not None) * (top - origin) / 3
        grid = Grid(problem, depth, top, _POINTS, origin)
        self.stepper = Stepper(grid, timeline, scales)
        self.shape = (grid.points,) * problem.num_items
        mesh = np.meshgrid(*grid.positions, indexing="ij")
        self._states = np.stack(mesh, axis=-1).reshape(-1, problem.num_items)
        self._costs = [self.stepper.period_cost(period) for period in range(periods)]
        self._laws = [self.stepper.one_period(period) for period in range(periods)]
        unit = np.eye(grid.points)[:, None].repeat(problem.num_items, axis=1)
        # [d, from, to]. Values go on in straight lines below the grid, and probability stops at it.
        self._expect, self._move = (
            [grid.expect(unit, law, flat=flat).transpose(1, 2, 0) for law in self._laws]
            for flat in (False, True)
        )

    def outcome(self, rule: ThresholdPolicy, states: np.ndarray | slice = slice(None)) -> _Outcome:
        grid, problem, positions = self.stepper.grid, self._problem, self._states[states]
        order = rule.order(positions)
        points = np.rint((positions + order - grid.start) / grid.step).astype(np.intp)
        paid = problem.fixed_cost * order.any(axis=1) + (order > 0) @ problem.item_fixed_cost
        return _Outcome(paid, np.ravel_multi_index(tuple(points.T), self.shape, mode="clip"))

    def after_ordering(self, period: int, value: np.ndarray) -> np.ndarray:
        """Q, less a constant, from the next period's `value`."""
        period %= len(self._costs)
        later = _along_each_axis(self._expect[period], value - value.min())
        return self._period_cost(period) + self._problem.discount * later

    def visits(self, outcomes: list[_Outcome]) -> tuple[list[np.ndarray], float]:
        """The settled distribution over the states in each period, and the cost of a season."""
        grid, periods = self.stepper.grid, len(outcomes)
        mass = (
            functools.reduce(np.multiply.outer, grid.positions == grid.origin[:, None]).ravel()
            * 1.0
        )
        visits, costs = [0 * mass for _ in outcomes], 0.0
        for time in range(2 * self.lead_in):
            period, weight = time % periods, (time >= self.lead_in) * periods / self.lead_in
            visits[period] += weight * mass
            costs += weight * mass @ outcomes[period].cost(self._period_cost(period))
            mass = np.bincount(outcomes[period].reached, mass, len(mass)).reshape(self.shape)
            mass = _along_each_axis(self._move[period].transpose(0, 2, 1), mass).ravel()
        return visits, costs

    def through_lowest(self, after: np.ndarray) -> np.ndarray:
        """Each item's own Q, with the other at its level, [d, k]."""
        allowed = (self._states <= self._problem.max_stock).all(axis=1)
        lowest = np.unravel_index(np.argmin(np.where(allowed, after.ravel(), np.inf)), self.shape)
        lines: list[Any] = [
            (*lowest[:item], slice(None), *lowest[item + 1 :]) for item in range(len(lowest))
        ]
        return np.array([after[line] for line in lines])

    def fit(
        self,
        period: int,
        after: np.ndarray,
        later_value: np.ndarray,
        visits: np.ndarray,
    ) -> tuple[ThresholdPolicy, np.ndarray]:
        """The rule that does best on the `visits`, and the items' own values U [d, k]."""
        problem, stepper, cost = self._problem, self.stepper, self._costs[period]
        choice = stepper.choose(self.through_lowest(after))
        later = stepper.grid.expect(later_value, self._laws[period], flat=True)
        test = Test(cost.cost + problem.discount * later - choice.value, ALWAYS)
        stage = Stage(choice, test, cost.reading, cost.reading, self._cycle, 0, False)
        new = rule_of(stepper, stage, period, problem.fixed_cost, *np.zeros((2, problem.num_items)))
        rule = new.replace(threshold=ALWAYS)
        if rule.pricing is not None:  # The score alone decides when to order.
            rule = rule.replace(pricing=rule.pricing._replace(pace=0 * rule.pricing.pace))
        # Rare states count a little too, so that the rule is sound wherever it starts.
        (states,) = np.nonzero((visits > 1e-7) | (np.arange(len(visits)) % 7 == 0))
        weights = np.maximum(visits[states], 0) + 1e-5 / len(states)
        scores = rule.scores(self._states[states]).sum(0)
        order = np.argsort(-scores)
        edges = np.concatenate([[scores.max() + 1], scores[order], [scores.min() - 1]])
        gains = weights * (after.ravel()[states] - self.outcome(rule, states).cost(after))
        totals = np.where(np.diff(edges) < 0, np.append(0, gains[order].cumsum()), -np.inf)
        best = int(np.argmax(totals))
        return rule.replace(threshold=(edges[best] + edges[best + 1]) / 2), choice.value

    def _period_cost(self, period: int) -> np.ndarray:
        return functools.reduce(np.add.outer, self._costs[period].cost)


def _along_each_axis(matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
    values = matrices[0] @ values
    return values if len(matrices) == 1 else values @ matrices[1].T
