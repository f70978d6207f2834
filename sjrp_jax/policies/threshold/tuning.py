"""The one tuner for seasons, forecasts, lost sales and terms: backward passes, checked by rollouts.

`plan` and `solve` differ in its effort alone.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from sjrp_jax.errors import InputError
from sjrp_jax.model.fields import OFFERS
from sjrp_jax.model.grid import Timeline
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.threshold import offers
from sjrp_jax.policies.threshold.passes import QUICK, ROUGH, Effort
from sjrp_jax.policies.threshold.race import FAR, Race
from sjrp_jax.policies.threshold.rule import ThresholdPolicy, by_period
from sjrp_jax.simulation.estimates import standard_error
from sjrp_jax.threads import one_blas_thread

_LONGEST_HORIZON = 200  # Periods past the lead time.
_LEAST_LATER = 0.1  # Of a forecast's mean: leftovers are not held for ever if it ends on nothing.
_BEHIND = 0.03  # The share of demand left uncovered from which a rule does not keep up.


def horizon(problem: Problem) -> int:
    """The periods of forecast that `for_outlook` wants: the lead time and two order cycles."""
    cycle = offers.usual_cycle(problem, problem.average_mean)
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
    rules = _tune(problem, timeline, 0, QUICK, seed=0)
    return by_period([rules[min(period, timeline.length)] for period in range(shape[0])])


def for_problem(problem: Problem, seed: int = 0, effort: Effort | None = None) -> ThresholdPolicy:
    """The rule for the problem's demand, by default with as much effort as its size allows."""
    season, items = Outlook.of(problem), problem.num_items
    periods, cycle = len(season.mean), offers.usual_cycle(problem, problem.average_mean)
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
    return by_period([rule.lean() for rule in _tune(problem, timeline, periods, effort, seed)])


def _tune(
    problem: Problem, timeline: Timeline, season: int, effort: Effort, seed: int
) -> list[ThresholdPolicy]:
    """The rules of a season, or of a forecast and the steady demand after it, with what their
    minimum value costs and what the user must be warned of."""
    race = Race(problem, timeline, season, effort, seed)
    rules = race.run()
    if (plain := problem.without(*OFFERS)) is not problem:
        others = Race(plain, timeline, season, ROUGH, seed).run()
        rules = [rule.replace(without_offers=one) for rule, one in zip(rules, others, strict=True)]
    if not (problem.min_order_value or problem.capacity):
        return rules
    outcome, found = race.latest or race.trials.run(rules, None, effort.cells, seed), {}
    if outcome.backlog_growth[0] > _BEHIND and problem.capacity:
        found["backlog_growth"] = float(outcome.backlog_growth[0])
    elif (ratio := race.cost_ratio(outcome.costs.mean())) > FAR:
        found["cost_ratio"] = ratio
    if problem.min_order_value:
        lighter = ROUGH if effort.is_quick else effort._replace(rounds_of_trials=1)
        if race.scales.is_limited or plain is not problem:
            free = Race(problem.replace(min_order_value=0), timeline, season, lighter, seed).run()
        else:  # The pass did not see the minimum.
            free = [
                rule.replace(shipping=rule.shipping and rule.shipping._replace(minimum=None))
                for rule in rules
            ]
        costs = race.trials.run(free, None, *outcome.draws).costs
        gaps = (outcome.costs - costs)[0] * problem.periods_per_year
        rules = [rule.replace(without_minimum=one) for rule, one in zip(rules, free, strict=True)]
        found |= {"minimum_cost": max(gaps.mean(), 0.0), "minimum_stderr": standard_error(gaps)}
    return [rule.replace(**found) for rule in rules]
