"""Repeating the step of `stage`: until it settles for steady demand, and back through time."""

import collections
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sjrp_jax.policies.threshold.ages import Ages
from sjrp_jax.policies.threshold.grid import Law
from sjrp_jax.policies.threshold.scales import LONGEST_CYCLE
from sjrp_jax.policies.threshold.stage import Future, Stage, Stepper, Test

_DAMPING = 0.3  # An item that orders like clockwork would otherwise never settle.


class Effort(NamedTuple):
    points: int  # The most on an item's grid.
    blocks: int  # The most blocks of ages.
    rounds: int  # Of the items answering each other, in one period.
    sweeps: int  # Of the step, for steady demand.


def settle(stepper: Stepper, fixed_cost: float, cycle: float, effort: Effort) -> Stage:
    """The stage of the steady periods that end the timeline. `cycle` is a guess at their length."""
    period, discount = stepper.timeline.length, stepper.problem.discount
    cost, one_period = stepper.period_cost(period), stepper.law(period, 1.0)
    stage, has_terms = stepper.first_guess(cost), stepper.has_terms.any()

    def damped(new: Stage) -> Stage:
        lag = _DAMPING * stepper.has_terms[:, None] * (stage.choice.value - new.choice.value)
        return new._replace(choice=new.choice._replace(value=new.choice.value + lag))

    if not fixed_cost:
        for _ in range(effort.sweeps * (6 if has_terms else 1)):
            waiting = stepper.waiting(cost, one_period, stage)
            stage = damped(stepper.without_fixed_cost(cost, waiting))
        return stage

    threshold = stage.test.threshold
    laws: dict[int, tuple[Ages, Law]] = {}

    def future_until(stop: int, waiting: np.ndarray) -> Future:
        if stop not in laws:
            ages = Ages.between(1, stop, effort.blocks, discount)
            laws.clear()
            laws[stop] = ages, stepper.law(period, ages.middle[:, None])
        return Future.of(*laws[stop], [Test(waiting - stage.choice.value, threshold)])

    # First the best fixed calendar, since small steps cannot cross from one length to another.
    stop = math.ceil(1.4 * cycle) + 2
    for _ in range(effort.sweeps // 2 + 2 if has_terms else 2):
        waiting = stepper.waiting(cost, one_period, stage)
        future = future_until(stop, waiting)
        after, total = stepper.by_calendar(waiting, future, stage.arrival)
        total -= (stage.arrival * stage.choice.value).sum(-1) @ stepper.has_terms
        averages = (fixed_cost + total) / np.cumsum(np.append(1, future.ages.weights))
        best = int(np.argmin(averages))
        choice = stepper.choose(after[best])
        law = Law(*(field[min(best, len(after) - 2)] for field in future.law))
        arrival, _ = stepper.grid.lowered(stepper.just_ordered(choice, law), law)
        length, threshold = float(future.ages.edges[best]), float(averages[best])
        stage = damped(stage._replace(choice=choice, arrival=arrival, cycle=length))
        stop = _longer(stop, cycle) if length == stop else stop

    calm = 0
    for _ in range(effort.sweeps):
        waiting = stepper.waiting(cost, one_period, stage)
        future = future_until(stop, waiting)
        new = stepper.improve(cost, waiting, future, stage.choice.after, stage.cycle, fixed_cost, 1)
        change = (new.test.threshold - threshold) / new.cycle  # Newton's step.
        is_still = np.array_equal(new.choice.level, stage.choice.level)
        stage, threshold = damped(new), threshold + change
        longer = _longer(stop, cycle) if stage.is_cut_short else stop
        calm = (calm + 1) * (is_still and longer == stop and abs(change) < 2e-4 * threshold)
        stop = longer
        if calm > (3 if has_terms else 0):
            break
    scores = stepper.waiting(cost, one_period, stage) - stage.choice.value
    return stage._replace(test=Test(scores, threshold))


def go_back(
    stepper: Stepper, last: Stage, fixed_cost: float, cycle: float, effort: Effort
) -> Iterator[tuple[int, Stage]]:
    """Each period of the timeline with its stage, latest first. `last` is what follows them."""
    later = collections.deque([last.test])
    stage = last
    for period in reversed(range(stepper.timeline.length)):
        cost = stepper.period_cost(period)
        waiting = stepper.waiting(cost, stepper.law(period, 1.0), stage)
        if not fixed_cost:
            stage = stepper.without_fixed_cost(cost, waiting)
            yield period, stage
            continue
        stop = max(stage.reach + 2, math.ceil(1.2 * max(stage.cycle, cycle)) + 1)
        stop, arrival = min(stop, _most_ages(cycle)), stage.arrival
        while True:
            ages = Ages.between(1, stop, effort.blocks, stepper.problem.discount)
            future = Future.of(ages, stepper.law(period, ages.middle[:, None]), list(later))
            after, total = stepper.by_calendar(waiting, future, arrival)
            best = int(
                np.argmin(total - np.cumsum(np.append(0, ages.weights * future.tests.threshold)))
            )
            length = float(ages.edges[best])
            stage = stepper.improve(
                cost, waiting, future, after[best], length, fixed_cost, effort.rounds
            )
            if not stage.is_cut_short or _longer(stop, cycle) == stop:
                break
            stop = _longer(stop, cycle)
        patience = stepper.patience(stage, after, future)
        stage = stage._replace(test=stage.test._replace(patience=patience))
        later.appendleft(stage.test)
        if len(later) > _most_ages(cycle):
            later.pop()
        yield period, stage


def _most_ages(cycle: float) -> int:
    """Past this a cycle is cut off, as it must be where ordering never pays."""
    return min(math.ceil(8 * cycle) + 60, 3 * LONGEST_CYCLE)


def _longer(stop: int, cycle: float) -> int:
    return min(math.ceil(1.4 * stop), _most_ages(cycle))
