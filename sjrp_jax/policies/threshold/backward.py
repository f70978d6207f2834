"""A problem's rules by the backward pass, with no sampling. `stage` has the method."""

from typing import NamedTuple

import numpy as np

from sjrp_jax.model.grid import Timeline
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.projection import projection_for
from sjrp_jax.policies.threshold import passes
from sjrp_jax.policies.threshold.export import rule_of
from sjrp_jax.policies.threshold.passes import Effort
from sjrp_jax.policies.threshold.rule import ThresholdPolicy
from sjrp_jax.policies.threshold.scales import Scales, grid_for
from sjrp_jax.policies.threshold.stage import Stage, Stepper

# The share of the score of high stock that the test leaves out; see `rule_of`. It grows with the
# cycle, and is larger for an item that may sit an order out.
_SURPLUS_A_PERIOD, _SURPLUS_RANGE, _SURPLUS_WITH_TERMS = 0.05, (0.05, 0.3), 0.7
_HELD = 0.85  # The share of the cycle for which a pass that `holds` it places no order.
_PEAK_LOAD = 0.9  # Of the truck, in each period of a peak.


class Guess(NamedTuple):
    """Large lots tie the items' cycles together, which a pass does not see. So where it ends
    depends on the cycle that it starts from."""

    cycle_factor: float  # On the cycle of `Scales`.
    holds: bool  # Whether the pass is kept from shortening that cycle.


class Pass:
    """One pass through a timeline, from the steady demand that ends it."""

    def __init__(
        self, problem: Problem, timeline: Timeline, scales: Scales, effort: Effort, guess: Guess
    ) -> None:
        self._problem, self._effort, self._timeline = problem, effort, timeline
        # A minimum or a truck is seen as the fixed cost at which the usual order meets it.
        self.fixed_cost = scales.fixed_cost * min(guess.cycle_factor, 1) ** 2
        scales = self._scales = scales._replace(cycle=max(scales.cycle * guess.cycle_factor, 1))
        smoothed, self._built_up = _spread_peaks(problem, timeline)
        grid = grid_for(problem, smoothed, scales, effort.points, problem.lead_time)
        self._stepper = Stepper(grid, smoothed, scales, guess.holds * _HELD * scales.cycle)
        self._last = passes.settle(self._stepper, self.fixed_cost, scales.cycle, effort)
        self.cycle = self._last.cycle

    def rules(self, periods: int) -> list[ThresholdPolicy]:
        """Those of the first `periods` periods. The last may be the one after the outlook."""
        stages = passes.go_back(
            self._stepper, self._last, self.fixed_cost, self._scales.cycle, self._effort
        )
        rules = [self._rule(period, stage) for period, stage in stages if period < periods]
        return [*rules[::-1], self._rule(self._timeline.length, self._last)][:periods]

    def _rule(self, period: int, stage: Stage) -> ThresholdPolicy:
        stepper, problem = self._stepper, self._problem
        surplus_share = np.clip((stage.cycle - 1) * _SURPLUS_A_PERIOD, *_SURPLUS_RANGE)
        is_exact = not (stepper.has_terms.any() or self._timeline.length)
        surplus_share = np.where(
            stepper.has_terms, _SURPLUS_WITH_TERMS, 0 if is_exact else surplus_share
        )
        rule = rule_of(
            stepper, stage, period, self.fixed_cost, self._built_up[period], surplus_share
        )
        ahead = self._timeline.outlook(period, int(problem.lead_time.max()))
        return rule.replace(projection=projection_for(problem, ahead))


def _spread_peaks(problem: Problem, timeline: Timeline) -> tuple[Timeline, np.ndarray]:
    """Moves the demand that a truck a period cannot carry to the periods before it.

    Also gives the stock [H + 1, d] that is then built up for later, as seen by each period's order.
    """
    built = np.zeros((timeline.length + 1, problem.num_items))
    if problem.capacity is None or not timeline.length:
        return timeline, built
    mean = timeline.outlook(0, timeline.length).mean
    usual = (mean @ problem.volume).mean()
    room = min(max(_PEAK_LOAD * problem.capacity, (problem.capacity + usual) / 2), problem.capacity)
    for period in reversed(range(len(mean))):
        needed = mean[period] + built[period + 1]
        carried = room * ~timeline.closed[period] / max(needed @ problem.volume, 1e-30)
        early = max(1 - carried, 0) * (problem.volume > 0)
        built[period], mean[period] = early * needed, (1 - early) * needed
    return timeline.with_mean(mean), built
