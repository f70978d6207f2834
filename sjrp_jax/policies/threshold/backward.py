"""Tuning for seasons, forecasts, lost sales and suppliers' terms, with no sampling.

`stage` has the method. Here a problem becomes a timeline, and stages become rules.
"""

import math
from typing import NamedTuple

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.projection import projection_for
from sjrp_jax.policies.threshold import passes, reserve
from sjrp_jax.policies.threshold.export import rule_of
from sjrp_jax.policies.threshold.grid import Grid, Timeline, Total
from sjrp_jax.policies.threshold.passes import Effort
from sjrp_jax.policies.threshold.rule import ALWAYS, ThresholdPolicy, by_period
from sjrp_jax.policies.threshold.scales import Scales, scales_of, stock_range
from sjrp_jax.policies.threshold.stage import Stage, Stepper

_LONGEST_HORIZON = 200  # Periods past the lead time.
_CALM = 0.7  # For an item that may sit an order out; see `rule_of`.
_QUICK = Effort(points=64, blocks=12, rounds=2, sweeps=6, draws=20_000)


class Tuned(NamedTuple):
    policy: ThresholdPolicy
    cycle: float  # Periods between orders, at the average demand.
    fixed_cost: float  # As the pass saw it; see `_price_orders`.


def horizon(problem: Problem) -> int:
    """The periods of forecast that `for_outlook` wants: the lead time and two order cycles."""
    cycle = scales_of(problem, problem.average_mean).cycle
    return problem.longest_lead_time + min(max(round(2 * cycle) + 2, 7), _LONGEST_HORIZON)


def for_outlook(problem: Problem, outlook: Outlook) -> ThresholdPolicy:
    """The rule for each period of a forecast. `problem` gives all but the demand.

    After the outlook, demand is taken to go on as in its last periods.
    """
    shape = (len(outlook.mean), problem.num_items)
    if not shape[0] or any(np.shape(field) != shape for field in outlook):
        raise InputError(f"The outlook must have one row a period and {shape[1]} columns.")
    if not all(np.isfinite(field).all() for field in outlook) or np.min(outlook.mean) < 0:
        raise InputError("The outlook must hold finite numbers, with means of zero or more.")
    outlook = Outlook(*(np.asarray(field, np.float64) for field in outlook))
    last = max(shape[0] // 3, 1)
    # A forecast that ends on nothing must not mean that leftovers are held for ever.
    later = [np.maximum(m[-last:].mean(axis=0), 0.1 * m.mean(axis=0)) for m in outlook[:2]]
    return _tune(problem, outlook, Outlook(later[0], later[1], outlook.doubt), shape[0], _QUICK)[0]


def for_problem(
    problem: Problem, price: float = 1.0, roughly: bool = False, calming: bool = True
) -> Tuned:
    """The rule for the problem's own demand.

    Args:
      price: a factor on the cost of an order.
      roughly: spend only the effort of `for_outlook`.
      calming: count high stock for less in the test; see `rule_of`.
    """
    season, items = Outlook.of(problem), problem.num_items
    periods, cycle = len(season.mean), scales_of(problem, problem.average_mean).cycle
    # Enough rounds of the season come after the first for the pass to forget where it began.
    rounds = (
        1 + math.ceil((4 * cycle + problem.lead_time.max() + 8) / periods) if periods > 1 else 0
    )
    repeated = season.repeated(rounds)
    sweeps = 150 if items <= 3 else 30 if items <= 64 else 16
    budget = 3e7 / (items * (rounds * periods + 30))  # For points × blocks.
    blocks = int(np.clip(budget / 512, 12, 64))
    points = 2 ** int(np.clip(math.log2(budget / min(blocks, 2 * cycle + 2)), 6, 9))
    effort = Effort(points, blocks, 6 if items <= 64 else 2, sweeps, draws=40_000)
    average = Outlook(season.mean.mean(axis=0), season.noise.mean(axis=0), season.doubt)
    return _tune(problem, repeated, average, periods, _QUICK if roughly else effort, price, calming)


def _tune(
    problem: Problem,
    outlook: Outlook,
    later: Outlook,
    periods: int,
    effort: Effort,
    price: float = 1.0,
    calming: bool = True,
) -> Tuned:
    """The rules of the first `periods` periods. `later` has the [d] rates after the `outlook`."""
    typical = later
    if len(outlook.mean):
        typical = Outlook(outlook.mean.mean(axis=0), outlook.noise.mean(axis=0), outlook.doubt)
    scales = scales_of(problem, typical.mean)
    fixed_cost, saving, minimum_cost = _price_orders(problem, typical, scales, effort)
    fixed_cost *= price
    # Near a full truck the minimum changes what is loaded, which the pass does not see.
    is_known = scales.shortest < 0.75 * scales.longest
    smoothed, built_up = _spread_peaks(problem, outlook)
    stepper = _stepper(problem, Timeline(smoothed, later.mean, later.noise), scales, effort)
    last = passes.settle(stepper, fixed_cost, scales.cycle, effort)
    stages = passes.go_back(stepper, last, fixed_cost, scales.cycle, effort)
    rest = int(problem.lead_time.max()), 1
    mean, noise = (np.vstack([outlook[k], np.tile(later[k], rest)]) for k in (0, 1))
    ahead = Outlook(mean, noise, outlook.doubt)

    def rule_for(period: int, stage: Stage, extra: np.ndarray) -> ThresholdPolicy:
        calm = np.where(stepper.has_terms, _CALM, np.clip((stage.cycle - 1) / 20, 0.05, 0.3))
        rule = rule_of(stepper, stage, period, fixed_cost, extra, calming * calm)
        rule = rule.replace(projection=projection_for(problem, ahead, period))
        if not problem.min_order_value:
            return rule
        without = rule.threshold - saving if problem.fixed_cost else ALWAYS
        yearly = minimum_cost if is_known else None
        return rule.replace(threshold_without_minimum=without, minimum_cost=yearly)

    if reserve.is_needed(stepper.grid, scales):
        end, demand = len(outlook.mean), Total(later.mean, later.noise)
        rule, cost = rule_for(end, last, built_up[end]), stepper.period_cost(end).cost
        built_up += reserve.truck_reserve(stepper.grid, rule, cost, demand, stepper.item_cycle)
    rules = [
        rule_for(period, stage, built_up[period])
        for period, stage in (stages if len(outlook.mean) else [(0, last)])
        if period < periods
    ]
    return Tuned(by_period(rules[::-1]), last.cycle, fixed_cost)


def _stepper(problem: Problem, timeline: Timeline, scales: Scales, effort: Effort) -> Stepper:
    grid = Grid(problem, *stock_range(problem, timeline, scales, timeline.length), effort.points)
    return Stepper(grid, timeline, scales.frequency)


def _price_orders(
    problem: Problem, typical: Outlook, scales: Scales, effort: Effort
) -> tuple[float, float, float]:
    """The fixed cost at which the typical order meets the minimum value and fits the truck.

    Either limit acts as a change in the cost of an order, which the pass can handle. Also gives
    how much a minimum raises the threshold, and what it costs a year.
    """
    if scales.shortest < scales.cycle / 2 and scales.longest > 1.5 * scales.cycle:
        return scales.fixed_cost, 0.0, 0.0
    steady = Outlook(typical.doubt[:0], typical.doubt[:0], typical.doubt)
    effort = effort._replace(sweeps=min(effort.sweeps, 12))
    stepper = _stepper(problem, Timeline(steady, typical.mean, typical.noise), scales, effort)
    unlimited = scales_of(problem.replace(min_order_value=0, capacity=None), typical.mean)
    free = passes.settle(stepper, problem.fixed_cost, min(unlimited.cycle, scales.longest), effort)
    target = min(max(free.cycle, scales.shortest), scales.longest)
    if target == free.cycle:
        return problem.fixed_cost or scales.fixed_cost, 0.0, 0.0
    is_raised, cost = target > free.cycle, scales.fixed_cost
    low, high = (problem.fixed_cost, math.inf) if is_raised else (0.0, problem.fixed_cost)
    for attempt in range(5):
        if not low < cost < high or (attempt > 2 and 0 < low < high < math.inf):
            cost = math.sqrt(low * high) if 0 < low < high < math.inf else max(1.5 * low, 0)
            cost = cost if low else high / 1.5
        stage = passes.settle(stepper, cost, target, effort)
        miss = stage.cycle - target + (0 if is_raised else -0.25)
        if abs(miss) <= max(0.05 * target, 0.5) or attempt == 4:
            break
        low, high = (cost, high) if miss < 0 else (low, cost)
        cost *= min((target / stage.cycle) ** 2, 4)
    if not is_raised:
        return cost, 0.0, 0.0
    real = stage.test.threshold - (cost - problem.fixed_cost) / stage.cycle
    yearly = max(real - free.test.threshold, 0) * problem.periods_per_year
    return cost, stage.test.threshold - free.test.threshold, yearly


def _spread_peaks(problem: Problem, outlook: Outlook) -> tuple[Outlook, np.ndarray]:
    """Moves the demand that a truck a period cannot carry to the periods before it.

    Also gives the stock [H + 1, d] that is then built up for later, as seen by each period's order.
    """
    built = np.zeros((len(outlook.mean) + 1, problem.num_items))
    if problem.capacity is None or not len(outlook.mean):
        return outlook, built
    volumes = outlook.mean @ problem.volume
    room = max(0.9 * problem.capacity, (problem.capacity + volumes.mean()) / 2)
    room = min(room, problem.capacity)
    mean = outlook.mean.copy()
    for period in reversed(range(len(mean))):
        needed = mean[period] + built[period + 1]
        early = max(1 - room / max(needed @ problem.volume, 1e-30), 0) * (problem.volume > 0)
        built[period], mean[period] = early * needed, (1 - early) * needed
    return outlook._replace(mean=mean), built
