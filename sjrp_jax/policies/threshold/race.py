"""Backward passes, checked by rollouts. The further a rule is from a plain estimate of the cost,
the more is tried: other passes, and then longer rollouts with more corrections."""

import itertools
from typing import NamedTuple

import numpy as np

from sjrp_jax.model.grid import Timeline, Total
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.threshold import corrections, joint, offers
from sjrp_jax.policies.threshold.backward import Guess, Pass
from sjrp_jax.policies.threshold.corrections import Correction
from sjrp_jax.policies.threshold.passes import QUICK, Effort
from sjrp_jax.policies.threshold.rule import ThresholdPolicy
from sjrp_jax.policies.threshold.scales import calendar_cost, scales_of
from sjrp_jax.policies.threshold.trials import Outcome, Trials

_GUESSES = (Guess(0.7, False), Guess(1, False), Guess(1, True), Guess(1.3, True))
_MOST_ITEMS = 1_000  # For rollouts. The errors of more items average out.
_PEAK = 1.3  # Times the mean load. Then no one cycle suits the truck, and all guesses race.
# Multiples of `calendar_cost`: a quick race ends, more is tried, and the user is warned.
_NEAR, _HARD, FAR = 0.0, 1.1, 1.4
_LONGER = 4  # Times the usual rollout, to see stock that piles up a little in each cycle.


class _Entry(NamedTuple):
    cost: float
    habit: Problem
    guess: Guess
    rules: list[ThresholdPolicy]
    ways: Correction
    start: np.ndarray  # [D] amounts of the ways


class Race:
    """For the rules of a season, or of a forecast and the steady demand after it.

    Attributes:
      latest: the last rollouts of the leading rule, if there were any.
      estimate: what a period would cost if the terms did not conflict.
    """

    def __init__(
        self, problem: Problem, timeline: Timeline, season: int, effort: Effort, seed: int
    ) -> None:
        self._problem, self._timeline, self._season = problem, timeline, season
        self._effort, self._seeds = effort, itertools.count(seed + 1)
        self._periods = season or timeline.length + 1
        self._habits = offers.habits(problem, timeline.typical)
        self._scales = scales_of(self._habits[0], timeline.typical)
        self.trials = Trials(problem, timeline, self._scales, season)
        self._demand = Total(*(moment.mean(axis=0) for moment in self.trials.demand))
        self.latest: Outcome | None = None

    def cost_ratio(self, cost: float) -> float:
        """A period's `cost` in rollouts, over what it would be if the terms did not conflict."""
        habit, mean = self._habits[0], self._demand.mean
        rebate = (self._problem.unit_cost - habit.unit_cost) @ mean
        return float((cost + rebate) / max(calendar_cost(habit, self._demand), 1e-30))

    def run(self) -> list[ThresholdPolicy]:
        problem, effort, scales = self._problem, self._effort, self._scales
        first = self._habits[0], Guess(1, scales.is_limited)
        if effort.rounds_of_trials and first[0] is problem and joint.applies(problem, self._season):
            return joint.polish(problem, self._pass(*first, QUICK)[1])
        # A quick effort checks the pass only where terms bind, and a full one everywhere.
        binds = scales.has_large_lots or scales.is_limited or problem.lead_time_sd.any()
        is_checked = binds or first[0] is not problem or not effort.enough
        if not (is_checked and effort.rounds_of_trials and problem.num_items <= _MOST_ITEMS):
            return self._pass(*first, effort)[1]

        seed = next(self._seeds)
        entries = [self._entry(*first, QUICK, seed)]
        for habit in self._habits[1:]:
            guess = Guess(1, scales_of(habit, self._timeline.typical).is_limited)
            entries.append(self._entry(habit, guess, QUICK, seed))
        leader = min(entries, key=_cost)
        load = self.trials.demand.mean @ problem.volume * bool(problem.capacity)
        if scales.has_large_lots or load.max() > _PEAK * load.mean() or not effort.enough:
            for guess in [guess for guess in _GUESSES if guess != leader.guess]:
                if effort.enough and self.cost_ratio(leader.cost) < _NEAR:
                    break
                leader = min(leader, self._entry(leader.habit, guess, QUICK, seed), key=_cost)
        if not effort.enough:  # A finer pass is usually better, but its errors can also grow more.
            leader = min(self._entry(leader.habit, leader.guess, effort, seed), leader, key=_cost)
        self.leader = leader
        return self._corrected(leader.rules, leader.ways, leader.start)

    def _pass(
        self, habit: Problem, guess: Guess, effort: Effort
    ) -> tuple[Pass, list[ThresholdPolicy]]:
        one = Pass(habit, self._timeline, scales_of(habit, self._timeline.typical), effort, guess)
        rules = one.rules(self._periods)
        return one, [offers.with_offers(rule, habit, self._problem) for rule in rules]

    def _entry(self, habit: Problem, guess: Guess, effort: Effort, seed: int) -> _Entry:
        """A pass races with its first direction a step down, as it is, and a step up."""
        one, rules = self._pass(habit, guess, effort)
        ways = corrections.directions(habit, rules[0], self._demand, one.cycle, one.fixed_cost)
        starts = np.outer([0, -1, 1], np.eye(len(ways.threshold))[0])
        costs = self.trials.run(rules, ways.mixed(starts), self._effort.cells, seed).costs.mean(1)
        return _Entry(costs.min(), habit, guess, rules, ways, starts[costs.argmin()])

    def _corrected(
        self, rules: list[ThresholdPolicy], ways: Correction, start: np.ndarray
    ) -> list[ThresholdPolicy]:
        effort = self._effort

        def costs_at(amounts: np.ndarray) -> np.ndarray:
            outcome = self.trials.run(rules, ways.mixed(amounts), effort.cells, next(self._seeds))
            self.latest = outcome.cheapest()
            return outcome.costs

        scale = calendar_cost(self._habits[0], self._demand)
        best = corrections.search(costs_at, start, effort.rounds_of_trials, effort.enough * scale)
        return [corrections.corrected(rule, ways.mixed(best), self._problem) for rule in rules]


def _cost(entry: _Entry) -> float:
    return entry.cost
