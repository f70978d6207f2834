"""Backward passes, checked by rollouts. The further a rule is from a plain estimate of the cost,
the more is tried: other passes, and then longer rollouts with more corrections."""

import itertools
from operator import attrgetter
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
# A quick effort has few corrections, so it also tries these factors on the leader's cycle.
_AROUND, _SETTLED = (0.75, 0.9, 1.15), QUICK._replace(sweeps=16)
_TIGHT = QUICK._replace(rounds_of_trials=4, cells=50_000, enough=3e-3)  # For a minimum and a truck.
_FEW_ITEMS = 3
_MOST_ITEMS = 1_000  # For rollouts. The errors of more items average out.
_PEAK = 1.3  # Times the mean load. Then no one cycle suits the truck, and all guesses race.
# Times `calendar_cost`: no corrections are sought, no other pass is tried, the user is warned.
_CLOSE, _NEAR, FAR = 1.05, 1.15, 1.35
_STEADY = 100  # The squared mean of the demand in a lead time, over its variance.
_WORTH = 0.004  # Of the cost, for another round of rebalancing.
# What a round tries of the two ways of rebalancing, and of the threshold.
_STEPS = np.array(
    [[0, 0, 0], [0.25, 0, 0], [0.7, 0, 0], [2, 0, 0], [0.7, 0, -0.7], [0.7, 0, 0.7], [0, 0.8, 0]]
)
_SHORTER, _LONGER = 0.67, 3  # Times the usual rollout: to be quick, and to see stock drift.


class _Entry(NamedTuple):
    habit: Problem
    guess: Guess
    rules: list[ThresholdPolicy]
    ways: Correction
    start: np.ndarray  # [D] amounts of the ways
    outcome: Outcome | None = None  # From `start`, once it has raced.

    @property
    def cost(self) -> float:
        return np.inf if self.outcome is None else self.outcome.costs.mean()


class Race:
    """For the rules of a season, or of a forecast and the steady demand after it.

    Attributes:
      latest: the last rollouts of the leading rule, if there were any.
      scales: those of the likeliest habit.
    """

    def __init__(
        self, problem: Problem, timeline: Timeline, season: int, effort: Effort, seed: int
    ) -> None:
        self._problem, self._timeline, self._season = problem, timeline, season
        self._effort, self._seeds = effort, itertools.count(seed + 1)
        self._periods = season or timeline.length + 1
        self._habits = offers.habits(problem, timeline.typical)
        self.scales = scales_of(self._habits[0], timeline.typical)
        is_brief = effort.is_quick and problem.num_items > _FEW_ITEMS and not problem.capacity
        self.trials = Trials(problem, timeline, self.scales, season, _SHORTER if is_brief else 1)
        self._demand = Total(*(moment.mean(axis=0) for moment in self.trials.demand))
        self.latest: Outcome | None = None

    def cost_ratio(self, cost: float) -> float:
        """A period's `cost` in rollouts, over what it would be if the terms did not conflict."""
        habit, mean = self._habits[0], self._demand.mean
        rebate = (self._problem.unit_cost - habit.unit_cost) @ mean
        return float((cost + rebate) / max(calendar_cost(habit, self._demand), 1e-30))

    def run(self) -> list[ThresholdPolicy]:
        problem, effort, scales, habits = self._problem, self._effort, self.scales, self._habits
        first = self._habits[0], Guess(1, scales.is_limited)
        if effort.rounds_of_trials and first[0] is problem and joint.applies(problem, self._season):
            return joint.polish(problem, self._pass(*first, QUICK)[1])
        if not self._is_checked():
            return self._pass(*first, effort)[1]

        # A minimum and a truck together can do harm too slowly for short rollouts to show it.
        is_tight = bool(problem.capacity and first[0].min_order_value)
        if is_tight and effort.is_quick:
            effort = self._effort = _TIGHT
        load = self.trials.demand.mean @ problem.volume * bool(problem.capacity)
        has_peak = load.max() > _PEAK * load.mean()
        # Nor does the estimate say much of a peak, or of few items, which can beat it by far.
        is_wary = is_tight or has_peak or problem.num_items <= _FEW_ITEMS or not effort.is_quick
        seed = next(self._seeds)

        def leader(*entries: _Entry) -> _Entry:
            return min((self._rated(entry, seed) for entry in entries), key=attrgetter("cost"))

        guesses = [Guess(1, scales_of(one, self._timeline.typical).is_limited) for one in habits]
        best = leader(*map(self._entry, habits, guesses, strict=True))
        is_simple = not (
            is_wary or problem.is_followed.any() or (scales.has_large_lots and scales.is_limited)
        )
        if is_simple and self.cost_ratio(best.cost) <= _CLOSE:
            self.latest, correction = best.outcome, best.ways.mixed(best.start)
            return [corrections.corrected(rule, correction, problem) for rule in best.rules]
        is_tied = scales.has_large_lots or has_peak or not effort.is_quick
        if (is_tied and is_wary) or is_tight or self.cost_ratio(best.cost) > _NEAR:
            guesses = [guess for guess in _GUESSES if guess != best.guess]
            best = leader(best, *(self._entry(best.habit, guess) for guess in guesses))
            if effort.is_quick and (is_tight or self.cost_ratio(best.cost) > _NEAR):
                factor, holds = best.guess
                guesses = [Guess(factor * step, holds) for step in _AROUND]
                best = leader(best, *(self._entry(best.habit, one, _SETTLED) for one in guesses))
        if not effort.is_quick:  # A finer pass is usually better, but its errors can grow more.
            best = leader(best, self._entry(best.habit, best.guess, effort))
        rules = self._corrected(best, effort.enough / (1 + is_wary))
        is_far = self._ratio() > (_NEAR if problem.capacity else FAR)
        is_thorough = best.habit is not problem and not effort.is_quick
        if problem.is_priced and (is_tight or is_far or is_thorough):
            # A forecast is too short to show a drift, so it repeats if trucks could keep up.
            repeats = is_tight and load.max() < problem.capacity and not self._timeline.closed.any()
            season = self._season or self._timeline.length * bool(repeats)
            return self._rebalanced(rules, best.ways, season)
        return rules

    def _is_checked(self) -> bool:
        """A full effort checks every pass, and a quick one those that are known to go wrong."""
        problem, scales, (mean, variance) = self._problem, self.scales, self._demand
        if problem.num_items > _MOST_ITEMS or not self._effort.rounds_of_trials:
            return False
        binds = scales.has_large_lots or scales.is_limited or self._habits[0] is not problem
        # Frequent orders for steady sales that can be lost should be smoother than a pass finds.
        is_steady = problem.is_projected & (problem.lead_time * mean**2 > _STEADY * variance)
        is_smoothed = scales.cycle < 2 and is_steady.any()
        return bool(binds or is_smoothed or problem.lead_time_sd.any() or not self._effort.is_quick)

    def _ratio(self) -> float:
        assert self.latest is not None
        return self.cost_ratio(self.latest.costs.mean())

    def _pass(
        self, habit: Problem, guess: Guess, effort: Effort
    ) -> tuple[Pass, list[ThresholdPolicy]]:
        one = Pass(habit, self._timeline, scales_of(habit, self._timeline.typical), effort, guess)
        rules = one.rules(self._periods)
        return one, [offers.with_offers(rule, habit, self._problem) for rule in rules]

    def _entry(self, habit: Problem, guess: Guess, effort: Effort = QUICK) -> _Entry:
        one, rules = self._pass(habit, guess, effort)
        ways = corrections.directions(habit, rules[0], self._demand, one.cycle, one.fixed_cost)
        return _Entry(habit, guess, rules, ways, np.zeros(len(ways.threshold)))

    def _rated(self, entry: _Entry, seed: int) -> _Entry:
        """An entry races with its first direction a step down, as it is, and a step up."""
        if entry.outcome is not None:
            return entry
        starts = np.outer([0, -1, 1], np.eye(len(entry.start))[0])
        outcome = self.trials.run(entry.rules, entry.ways.mixed(starts), self._effort.cells, seed)
        best = int(outcome.costs.mean(axis=1).argmin())
        return entry._replace(start=starts[best], outcome=outcome.of(best))

    def _corrected(self, entry: _Entry, enough: float) -> list[ThresholdPolicy]:
        effort, (_, _, rules, ways, start, _) = self._effort, entry

        def costs_at(amounts: np.ndarray) -> np.ndarray:
            outcome = self.trials.run(rules, ways.mixed(amounts), effort.cells, next(self._seeds))
            self.latest = outcome.of(int(outcome.costs.mean(axis=1).argmin()))
            return outcome.costs

        scale = calendar_cost(self._habits[0], self._demand)
        best = corrections.search(costs_at, start, effort.rounds_of_trials, enough * scale)
        return [corrections.corrected(rule, ways.mixed(best), self._problem) for rule in rules]

    def _rebalanced(
        self, rules: list[ThresholdPolicy], ways: Correction, season: int
    ) -> list[ThresholdPolicy]:
        """Follows the items' drift in long rollouts, for as long as that saves anything."""
        problem, effort, cycle = self._problem, self._effort, self.scales.cycle
        self.trials = trials = Trials(problem, self._timeline, self.scales, season, _LONGER)
        self.latest, failures = trials.run(rules, None, effort.cells, next(self._seeds)), 0
        for _ in range(2 * effort.rounds_of_trials + 2):
            drift = corrections.rebalancing(problem, *trials.costs_if_moved(self.latest), cycle)
            both = Correction(
                *(np.concatenate([a, b[:1]]) for a, b in zip(drift, ways, strict=True))
            )
            outcome = trials.run(rules, both.mixed(_STEPS), 2 * effort.cells, next(self._seeds))
            gains = outcome.costs[0] - outcome.costs
            best = int(np.argmax(gains.mean(1) - gains.std(1) / np.sqrt(gains.shape[1])))
            rules = [corrections.corrected(one, both.mixed(_STEPS[best]), problem) for one in rules]
            self.latest = outcome.of(best)
            failures += gains[best].mean() < _WORTH * calendar_cost(self._habits[0], self._demand)
            if failures > (not effort.is_quick) + (self._ratio() > FAR):
                break
        return rules
