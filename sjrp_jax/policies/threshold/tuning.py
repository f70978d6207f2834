"""The one tuner for seasons, forecasts, lost sales and terms: backward passes, checked by rollouts.

`plan` and `solve` differ in its effort alone.
"""

import itertools
import math
from operator import itemgetter

import numpy as np
from numpy.typing import ArrayLike

from sjrp_jax.errors import InputError
from sjrp_jax.model.grid import Timeline, Total
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.threshold import corrections, joint
from sjrp_jax.policies.threshold.backward import Guess, Pass
from sjrp_jax.policies.threshold.corrections import Correction
from sjrp_jax.policies.threshold.passes import Effort
from sjrp_jax.policies.threshold.rule import ThresholdPolicy, by_period
from sjrp_jax.policies.threshold.scales import Scales, scales_of
from sjrp_jax.policies.threshold.trials import Trials
from sjrp_jax.simulation.estimates import standard_error
from sjrp_jax.threads import one_blas_thread

_LONGEST_HORIZON = 200  # Periods past the lead time.
_LEAST_LATER = 0.1  # Of a forecast's mean: leftovers are not held for ever if it ends on nothing.
_QUICK = Effort(64, 12, 2, 6, rounds_of_trials=3, cells=20_000, enough=4e-3)
_GUESSES = (Guess(1, False), Guess(1, True), Guess(1.3, True), Guess(0.7, False))
_MOST_ITEMS = 1_000  # For rollouts. The errors of more items average out.
_PEAK = 1.3  # Times the mean load. Then no one cycle suits the truck, and all guesses race.
_BEHIND = 0.03  # The share of demand left uncovered from which a rule does not keep up.


def horizon(problem: Problem) -> int:
    """The periods of forecast that `for_outlook` wants: the lead time and two order cycles."""
    cycle = scales_of(problem, problem.average_mean).cycle
    return problem.longest_lead_time + min(max(round(2 * cycle) + 2, 7), _LONGEST_HORIZON)


@one_blas_thread()
def for_outlook(
    problem: Problem, outlook: Outlook, closed: ArrayLike | None = None
) -> ThresholdPolicy:
    """The rule for each period of a forecast. `problem` gives all but the demand.

    After the outlook, demand is taken to go on as in its last periods. No order is placed in the
    periods that are `closed` [H].
    """
    shape = (len(outlook.mean), problem.num_items)
    if not shape[0] or any(np.shape(field) != shape for field in outlook):
        raise InputError(f"The outlook must have one row a period and {shape[1]} columns.")
    if not all(np.isfinite(field).all() for field in outlook) or np.min(outlook.mean) < 0:
        raise InputError("The outlook must hold finite numbers, with means of zero or more.")
    closed = np.zeros(shape[0], bool) if closed is None else np.asarray(closed, bool)
    if closed.shape != shape[:1]:
        raise InputError(f"closed must have one entry for each of the {shape[0]} periods.")
    outlook = Outlook(*(np.asarray(field, np.float64) for field in outlook))
    last = max(shape[0] // 3, 1)
    later = [np.maximum(m[-last:].mean(axis=0), _LEAST_LATER * m.mean(axis=0)) for m in outlook[:2]]
    timeline = Timeline(outlook, later[0], later[1], closed)
    if all((field == field[0]).all() for field in outlook[:2]) and not closed.any():
        timeline = timeline.steady()
    # The forecast takes the place of any history, and of its correlations.
    problem = problem if problem.history is None else problem.replace(history=None)
    rules = _tune(problem, timeline, 0, _QUICK, seed=0)
    return by_period([rules[min(period, timeline.length)] for period in range(shape[0])])


def for_problem(problem: Problem, seed: int = 0, effort: Effort | None = None) -> ThresholdPolicy:
    """The rule for the problem's demand, by default with as much effort as its size allows."""
    season, items = Outlook.of(problem), problem.num_items
    periods, cycle = len(season.mean), scales_of(problem, problem.average_mean).cycle
    # Enough rounds of the season come after the first for the pass to forget where it began.
    rounds = 1 + math.ceil((4 * cycle + problem.longest_lead_time + 8) / periods)
    repeated = season.repeated(rounds * (periods > 1))
    timeline = Timeline(repeated, season.mean.mean(axis=0), season.noise.mean(axis=0))
    if effort is None:
        sweeps = 150 if items <= 3 else 30 if items <= 64 else 16
        budget = 3e7 / (items * (timeline.length + 30))  # For points × blocks.
        blocks = int(np.clip(budget / 512, 12, 64))
        points = 2 ** int(np.clip(math.log2(budget / min(blocks, 2 * cycle + 2)), 6, 9))
        cells = 210_000 if problem.min_order_value and items <= 2 else 70_000
        cells //= 2 if problem.min_order_value and problem.capacity else 1  # Each takes longer.
        effort = Effort(points, blocks, 6 if items <= 64 else 2, sweeps, 7, cells, 0.0)
    return by_period(_tune(problem, timeline, periods, effort, seed))


def _tune(
    problem: Problem, timeline: Timeline, season: int, effort: Effort, seed: int
) -> list[ThresholdPolicy]:
    """The rules of a season, or of a forecast and the steady demand after it, with what their
    minimum value costs and whether they keep up."""
    rules = _rules(problem, timeline, season, effort, seed)
    if not (problem.min_order_value or problem.capacity):
        return rules
    trials = Trials(problem, timeline, scales_of(problem, timeline.typical), season)
    as_they_are = Correction(*(np.array([field]) for field in Correction.none(problem.num_items)))
    outcome, found = trials.run(rules, as_they_are, 2 * effort.cells, seed), {}
    if outcome.backlog_growth[0] > _BEHIND and problem.capacity:
        found["backlog_growth"] = float(outcome.backlog_growth[0])
    if problem.min_order_value:
        lighter = effort._replace(rounds_of_trials=effort.rounds_of_trials // 4)
        free = _rules(problem.replace(min_order_value=0), timeline, season, lighter, seed)
        costs = trials.run(free, as_they_are, 2 * effort.cells, seed).costs
        gaps = (outcome.costs - costs)[0] * problem.periods_per_year
        rules = [rule.replace(without_minimum=one) for rule, one in zip(rules, free, strict=True)]
        found |= {"minimum_cost": max(gaps.mean(), 0.0), "minimum_stderr": standard_error(gaps)}
    return [rule.replace(**found) for rule in rules]


def _rules(
    problem: Problem, timeline: Timeline, season: int, effort: Effort, seed: int
) -> list[ThresholdPolicy]:
    scales, periods = scales_of(problem, timeline.typical), season or timeline.length + 1
    guesses = [Guess(1, scales.is_limited)]
    if effort.rounds_of_trials and joint.applies(problem, season):
        first = Pass(problem, timeline, scales, _QUICK, guesses[0])
        return joint.polish(problem, first.rules(periods))
    if not _needs_trials(problem, scales, effort):
        return Pass(problem, timeline, scales, effort, guesses[0]).rules(periods)
    seeds = itertools.count(seed + 2)
    trials = Trials(problem, timeline, scales, season)
    demand = Total(*(moment.mean(axis=0) for moment in trials.demand))
    load = trials.demand.mean @ problem.volume * bool(problem.capacity)
    if scales.has_large_lots or load.max() > _PEAK * load.mean() or not effort.enough:
        guesses += [guess for guess in _GUESSES if guess != guesses[0]]

    def entry(guess: Guess, own_effort: Effort) -> tuple:
        """A pass races with its first direction a step down, as it is, and a step up."""
        one = Pass(problem, timeline, scales, own_effort, guess)
        rules = one.rules(periods)
        ways = corrections.directions(problem, rules[0], demand, one.cycle, one.fixed_cost)
        starts = np.outer([0, -1, 1], np.eye(len(ways.threshold))[0])
        costs = trials.run(rules, ways.mixed(starts), effort.cells, seed + 1).costs.mean(axis=1)
        return costs.min(), guess, rules, ways, starts[costs.argmin()]

    winner = min((entry(guess, _QUICK) for guess in guesses), key=itemgetter(0))
    if not effort.enough:  # A finer pass is usually better, but its errors can also grow more.
        winner = min(entry(winner[1], effort), winner, key=itemgetter(0))
    *_, rules, ways, start = winner

    def costs_at(amounts: np.ndarray) -> np.ndarray:
        return trials.run(rules, ways.mixed(amounts), effort.cells, next(seeds)).costs

    best = corrections.search(costs_at, start, effort.rounds_of_trials, effort.enough)
    return [corrections.corrected(rule, ways.mixed(best), problem) for rule in rules]


def _needs_trials(problem: Problem, scales: Scales, effort: Effort) -> bool:
    """A quick effort checks the pass only where terms bind, and a full one everywhere."""
    if problem.num_items > _MOST_ITEMS or not effort.rounds_of_trials:
        return False
    binds = scales.has_large_lots or scales.is_limited or problem.lead_time_sd.any()
    return bool(binds or not effort.enough)
