"""Repeating the step of `stage`: until it settles for steady demand, and back through time."""

import collections
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sjrp_jax.model.grid import Law, PeriodCost
from sjrp_jax.policies.threshold import downturns
from sjrp_jax.policies.threshold.ages import Ages
from sjrp_jax.policies.threshold.future import Future, Test
from sjrp_jax.policies.threshold.scales import LONGEST_CYCLE
from sjrp_jax.policies.threshold.stage import Stage, Stepper

_DAMPING = 0.3  # An item that orders like clockwork would otherwise never settle.
_TRUSTED_CYCLE = 5  # Periods; one if items sit orders out. See `_steadied`.
_SETTLED = 2e-4  # A change in the threshold, as a share of it.
_LONGER = 1.4  # How much further ahead to look, when cycles are cut short.
_TRICKLE = 0.05  # Of the usual demand, so that stock falls even after a time with none.


class Effort(NamedTuple):
    points: int  # The most on an item's grid.
    blocks: int  # The most blocks of ages.
    rounds: int  # Of the items answering each other, in one period.
    sweeps: int  # Of the step, for steady demand.
    rounds_of_trials: int  # The most in `corrections.search`.
    cells: int  # Item-periods of demand in each.
    enough: float  # A round that saves less than this share of the cost is the last.

    @property
    def is_quick(self) -> bool:
        return self.enough > 0


QUICK = Effort(64, 12, 2, 6, rounds_of_trials=3, cells=20_000, enough=7e-3)
ROUGH = QUICK._replace(blocks=6, rounds=1, sweeps=4, rounds_of_trials=0)  # To compare with.


def settle(stepper: Stepper, fixed_cost: float, cycle: float, effort: Effort) -> Stage:
    """The stage of the steady periods that end the timeline. `cycle` is a guess at their length."""
    period, discount = stepper.timeline.length, stepper.problem.discount
    cost, one_period = stepper.period_cost(period), stepper.one_period(period)
    stage, has_terms = stepper.first_guess(cost), stepper.has_terms.any()

    def damped(new: Stage, damping: float = _DAMPING) -> Stage:
        value = new.choice.value + damping * (stage.choice.value - new.choice.value)
        if fixed_cost:
            # The others hold what is above their level until it has sold down to it.
            pace = stepper.timeline.later_mean / stepper.grid.step + 1 - discount
            alone = _above_level(cost.cost, new.choice.level).cumsum(axis=1) / pace[:, None]
            value = np.where(stepper.has_terms[:, None], value, alone)
        return new._replace(choice=new.choice._replace(value=value))

    if not fixed_cost:
        for _ in range(effort.sweeps * (6 if has_terms else 1)):
            waiting = stepper.waiting(cost, one_period, stage)
            stage = damped(stepper.without_fixed_cost(cost, waiting))
        return stage

    threshold = stage.test.threshold
    laws: dict[int, tuple[Ages, Law, np.ndarray]] = {}

    def test(waiting: np.ndarray) -> Test:
        level = waiting - _above_level(waiting, stage.choice.level)
        scores = np.where(stepper.has_terms[:, None], waiting - stage.choice.value, level)
        return Test(scores, threshold)

    def future_until(stop: int, waiting: np.ndarray) -> Future:
        if stop not in laws:
            ages = Ages.between(1, stop, effort.blocks, discount)
            laws.clear()
            laws[stop] = ages, stepper.law(period, ages), stepper.held(period, ages)
        return Future.of(*laws[stop], [test(waiting)])

    # First the best fixed calendar, since small steps cannot cross from one length to another.
    stop = math.ceil(_LONGER * cycle) + 2
    for _ in range(min(effort.sweeps // 2 + 2, 12) if has_terms else 2):
        waiting = stepper.waiting(cost, one_period, stage)
        future = future_until(stop, waiting)
        after, total = stepper.by_calendar(waiting, future, stage.arrival)
        total -= (stage.arrival * stage.choice.value).sum(-1) @ stepper.has_terms
        averages = (fixed_cost + total) / np.cumsum(np.append(1, future.ages.weights))
        best = int(np.argmin(averages))
        choice = stepper.choose(after[best])
        law = future.law.at(min(best, len(after) - 2))
        arrival, _ = stepper.grid.lowered(stepper.just_ordered(choice, law), law)
        length, threshold = float(future.ages.edges[best]), float(averages[best])
        stage = damped(stage._replace(choice=choice, arrival=arrival, cycle=length))
        stop = _longer(stop, cycle) if length == stop else stop

    settled = 0
    for sweep in range(effort.sweeps):
        damping = max(_DAMPING, 0.9 * sweep / effort.sweeps)  # To end near a mean.
        waiting = stepper.waiting(cost, one_period, stage)
        future = future_until(stop, waiting)
        new = stepper.improve(cost, waiting, future, stage.choice, stage.cycle, fixed_cost, 1)
        drift = ((new.choice.value - stage.choice.value) * new.arrival).sum(-1) @ stepper.has_terms
        change = (new.test.threshold + drift - threshold) / new.cycle  # Newton's step.
        is_still = np.array_equal(new.choice.level, stage.choice.level)
        stage, threshold = damped(new, damping), threshold + change
        longer = _longer(stop, cycle) if stage.is_cut_short else stop
        settled = (settled + 1) * (
            is_still and longer == stop and abs(change) < _SETTLED * threshold
        )
        stop = longer
        if settled > (3 if has_terms else 0):
            break
    return stage._replace(test=test(stepper.waiting(cost, one_period, stage)))


def go_back(
    stepper: Stepper, last: Stage, fixed_cost: float, cycle: float, effort: Effort
) -> Iterator[tuple[int, Stage]]:
    """Each period of the timeline with its stage, latest first. `last` is what follows them."""
    later, stage = collections.deque([last.test]), last
    for period in reversed(range(stepper.timeline.length)):
        cost = stepper.period_cost(period)
        waiting = stepper.waiting(cost, stepper.one_period(period), stage)
        if stepper.timeline.closed[period]:
            # The period before decides for this one too, so its score has the costs of both.
            choice = stage.choice._replace(value=waiting - waiting[:, :1])
            stage = stage._replace(choice=choice, test=Test(0 * waiting, 0.0, 1.0), is_closed=True)
        elif not fixed_cost:
            stage = stepper.without_fixed_cost(cost, waiting)
        else:
            stage = _step_back(
                stepper, period, cost, waiting, stage, later, fixed_cost, cycle, effort
            )
        later.appendleft(stage.test)
        if len(later) > _most_ages(cycle):
            later.pop()
        yield period, stage


def _step_back(
    stepper: Stepper,
    period: int,
    cost: PeriodCost,
    waiting: np.ndarray,
    following: Stage,
    later: Iterable[Test],
    fixed_cost: float,
    cycle: float,
    effort: Effort,
) -> Stage:
    grid, timeline = stepper.grid, stepper.timeline
    stop = max(following.reach + 2, math.ceil(1.2 * max(following.cycle, cycle)) + 1)
    stop = min(stop, _most_ages(cycle))
    while True:
        ages = Ages.between(1, stop, effort.blocks, stepper.problem.discount)
        future = Future.of(ages, stepper.law(period, ages), stepper.held(period, ages), list(later))
        after, total = stepper.by_calendar(waiting, future, following.arrival)
        total -= np.cumsum(np.append(0, ages.weights * future.tests.threshold))
        best = int(np.argmin(total))
        choice, length = stepper.choose(after[best]), float(ages.edges[best])
        stage = stepper.improve(cost, waiting, future, choice, length, fixed_cost, effort.rounds)
        if not stage.is_cut_short or _longer(stop, cycle) == stop:
            break
        stop = _longer(stop, cycle)
    if not stepper.timeline.closed[period : period + stop].any():
        stage = _steadied(stepper, stage, waiting, following, future)
    if not downturns.has_downturn(grid, timeline, period, stop):
        return stage
    levels = grid.start + grid.step * stage.choice.level
    recent = timeline.total((period - cycle) % timeline.length, cycle).mean / cycle
    option_value = downturns.option_value(
        grid, future, stage.test, levels, recent + _TRICKLE * timeline.later_mean
    )
    return stage._replace(test=stage.test._replace(option_value=option_value))


def _steadied(
    stepper: Stepper, stage: Stage, waiting: np.ndarray, following: Stage, future: Future
) -> Stage:
    """Keeps the errors of one period from echoing through the earlier ones.

    Scores and thresholds are differences of neighbouring values, whose errors grow with the cycle.
    So in a long cycle the values lean on the next period's, and the threshold on the cost of the
    cycle's average period. An item that joins every order needs no value from Q at all: its score
    is taken to be level above its level.
    """
    assert stage.alive is not None
    cycle = max(stage.cycle, stepper.item_cycle)
    new, has_terms = stage.choice.value, stepper.has_terms[:, None]
    leaning = new + (1 - 1 / cycle) * (following.choice.value - new)
    value = np.where(has_terms, leaning, _above_level(waiting, stage.choice.level))
    scores = waiting - value
    threshold = stage.test.threshold + ((new - value) * stage.arrival * has_terms).sum()
    weights = np.append(1, future.ages.weights * stage.alive)
    unavoidable = np.append(scores.min(-1).sum(), future.tests.scores.min(-1).sum(-1))
    excess = np.append(threshold, future.tests.threshold) - unavoidable
    trust = min((1 if has_terms.any() else _TRUSTED_CYCLE) / cycle, 1)
    threshold = unavoidable[0] + trust * excess[0] + (1 - trust) * weights @ excess / weights.sum()
    return stage._replace(
        choice=stage.choice._replace(value=value), test=Test(scores, float(threshold))
    )


def _above_level(values: np.ndarray, level: np.ndarray) -> np.ndarray:
    """How much `values` [d, k] rise past each item's point `level` [d]; zero up to it."""
    rise = values - values[np.arange(len(level)), level][:, None]
    return np.where(np.arange(values.shape[1]) > level[:, None], np.maximum(rise, 0), 0)


def _most_ages(cycle: float) -> int:
    """Past this a cycle is cut off, as it must be where ordering never pays."""
    return min(math.ceil(8 * cycle) + 60, 3 * LONGEST_CYCLE)


def _longer(stop: int, cycle: float) -> int:
    return min(math.ceil(_LONGER * stop), _most_ages(cycle))
