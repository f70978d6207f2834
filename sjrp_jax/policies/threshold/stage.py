"""One step of the backward pass: a period's rule, from the rules of the periods after it.

Each item has a value U(x) of its position when an order is going out. Its score,

    score(x) = g(x) + γ E U′(x − ξ) − U(x),

is the cost of waiting one period, where U′ is the next period's. With Y_u the summed score u
periods after an order, and Λ_u the threshold then,

    Λ = c₀ + E Y_0 − Σ_{u ≥ 1} γᵘ E(Λ_u − Y_u)⁺.

An item's share of this, as a function Q(y) of its position after ordering, gives its level and
reorder point, and U(x) = min(Q(x), item_fixed_cost + the least Q that an order can reach).
In the paper's model U is level below S, so the score is g.
"""

from typing import NamedTuple

import numpy as np

from sjrp_jax.model.grid import Grid, Law, PeriodCost, Timeline, Total
from sjrp_jax.policies.threshold.ages import Ages
from sjrp_jax.policies.threshold.future import Future, Test, waiting_saves
from sjrp_jax.policies.threshold.scales import Scales

_ENDED, _CUT_SHORT = 2e-3, 0.01  # Shares of cycles still running: none to speak of, and too many.


class Choice(NamedTuple):
    """What each item does when an order is going out. Points are indices into the grid."""

    after: np.ndarray  # [d, k] Q
    value: np.ndarray  # [d, k] U, less `origin`
    origin: np.ndarray  # [d] U at the level; at the first point if the item may sit an order out
    level: np.ndarray  # [d] the point of S
    reorder: np.ndarray  # [d] s, between two points; negative if the item is never ordered


class Stage(NamedTuple):
    choice: Choice
    test: Test
    reading: np.ndarray  # [d, k]
    arrival: np.ndarray  # [d, k] where the positions are when the next order goes out
    cycle: float  # The mean periods to the next order.
    reach: int  # The age by which all but a few cycles have ended, if `is_cut_short` is not.
    is_cut_short: bool
    alive: np.ndarray | None = None  # [A] the chance that the cycle reaches each age
    is_closed: bool = False  # No order can go out, so the value U is that of waiting.


class Stepper:
    """Makes stages on one grid. No order follows another within `hold` periods of usual demand."""

    def __init__(self, grid: Grid, timeline: Timeline, scales: Scales, hold: float = 0) -> None:
        self.grid, self.timeline, self._frequency = grid, timeline, scales.frequency
        self.item_cycle, self._hold = scales.item_cycle, hold
        problem = self.problem = grid.problem
        self._items = np.arange(problem.num_items)
        self._lot = np.rint(problem.least_order / grid.step).astype(np.intp)
        load = (problem.capacity or 0) / np.maximum(problem.volume * grid.step, 1e-9)
        self._load = np.clip(load, self._lot, grid.points).astype(np.intp)
        self._too_high = grid.positions > problem.max_stock[:, None]
        # Such an item may sit an order out, so orders do not bring it to one level.
        self.has_terms = (problem.item_fixed_cost > 0) | (self._lot > 1)

    def period_cost(self, period: int) -> PeriodCost:
        return self.grid.period_cost(self.timeline, period, self._frequency)

    def one_period(self, period: int) -> Law:
        return self.grid.law(self.timeline.used(period, 1.0, self.problem.lead_time))

    def law(self, period: int, ages: Ages) -> Law:
        """Of the demand since an order in `period`, at an age drawn from each block."""
        middle, width = ages.middle[:, None], np.diff(ages.edges)[:, None]
        mean, variance = self.timeline.used(period, middle, self.problem.lead_time)
        pace = self.timeline.total(period + ages.edges[:-1, None], width).mean / width
        return self.grid.law(Total(mean, variance + pace**2 * (width**2 - 1) / 12))

    def held(self, period: int, ages: Ages) -> np.ndarray:
        """Whether no order goes out at each age, [A]. In a downturn the hold grows as the economic
        cycle does, and at a peak it shrinks as fast as lots and trucks fill."""
        problem, timeline, weight = self.problem, self.timeline, self.problem.carrying_cost
        sold = timeline.total(period + problem.lead_time, ages.middle[:, None]).mean @ weight
        usual = sold / max(timeline.typical @ weight, 1e-30)
        return (usual < self._hold) & (usual * ages.middle < self._hold**2)

    def choose(self, after: np.ndarray) -> Choice:
        """The best order from each position, given Q [d, k]."""
        joined = self._joined(after)
        allowed = np.where(self._too_high, np.inf, after)
        least = allowed.min(axis=1, keepdims=True)
        noise = 1e-10 * np.abs(after).max(axis=1, keepdims=True)  # Of the Fourier transforms.
        level = np.argmax(allowed <= least + noise, axis=1)
        gain = np.where(self.grid.index < level[:, None], after - joined - noise, -np.inf)
        last = self.grid.points - 1 - np.argmax(gain[:, ::-1] > 0, axis=1)
        above = np.minimum(last + 1, self.grid.points - 1)
        more, less = gain[self._items, last], (after - joined)[self._items, above]
        with np.errstate(invalid="ignore"):
            crossing = np.nan_to_num(more / (more - np.minimum(less, 0)), nan=0.5)
        crossing = np.where(self.grid.step > 1, np.minimum(crossing, 0.99), 0.5)
        reorder = np.where((gain > 0).any(axis=1), last + crossing, -0.5)
        value = np.minimum(after, joined)
        origin = value[self._items, np.where(self.has_terms, 0, level)]
        return Choice(after, value - origin[:, None], origin, level, reorder)

    def first_guess(self, cost: PeriodCost) -> Stage:
        """Each item alone, as if it could be ordered at any moment and sold unit by unit."""
        grid, problem = self.grid, self.problem
        pace = self.timeline.later_mean / grid.step + 1 - problem.discount
        ranked = np.sort(np.where(self._too_high, np.inf, cost.cost), axis=1)
        spread = (problem.item_fixed_cost * pace)[:, None] + ranked.cumsum(axis=1)
        spread = np.where(grid.index + 1 >= self._lot[:, None], spread / (grid.index + 1), np.inf)
        average = spread.min(axis=1)
        average = np.where(np.isfinite(average), average, ranked[:, 0])
        average = np.where(problem.loses_sales, np.minimum(average, cost.cost[:, 0]), average)
        excess = cost.cost - average[:, None]
        past = np.logical_or.accumulate(excess <= 0, axis=1)
        choice = self.choose(np.cumsum(excess, axis=1) / pace[:, None])
        choice = choice._replace(value=np.cumsum(excess * past, axis=1) / pace[:, None])
        arrival = self.just_ordered(choice, self.one_period(self.timeline.length))
        return Stage(choice, Test(cost.cost, average.sum()), cost.reading, arrival, 1.0, 2, False)

    def waiting(self, cost: PeriodCost, one_period: Law, following: Stage) -> np.ndarray:
        """g + γ E U′, [d, k]."""
        # Below the grid U is level, unless one order cannot bring an item back from there.
        is_level = not following.is_closed and self.problem.capacity is None
        later = self.grid.expect(following.choice.value, one_period, flat=is_level)
        return cost.cost + self.problem.discount * later

    def without_fixed_cost(self, cost: PeriodCost, waiting: np.ndarray) -> Stage:
        """An order goes out in every period, so each item is on its own."""
        choice = self.choose(waiting)
        scores = waiting - choice.value
        threshold = float(scores[self._items, choice.level].sum())
        return Stage(choice, Test(scores, threshold), cost.reading, scores, 1.0, 2, False)

    def by_calendar(
        self, waiting: np.ndarray, future: Future, arrival: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Q [A + 1, d, k] and the items' cost [A + 1] if the next order is due at each edge.

        The cost is infinite where it cannot be.
        """
        steps = (
            self.grid.expect(future.tests.scores, future.law) * future.ages.weights[:, None, None]
        )
        after = np.cumsum(np.concatenate([waiting[None], steps]), axis=0)
        each = np.where(self._too_high, np.inf, after).min(axis=-1)
        if self.has_terms.any():
            expected = (np.minimum(after, self._joined(after)) * arrival).sum(-1)
            each = np.where(self.has_terms, expected, each)
        return after, np.where(np.append(future.held, False), np.inf, each.sum(-1))

    def improve(
        self,
        cost: PeriodCost,
        waiting: np.ndarray,
        future: Future,
        choice: Choice,
        cycle: float,
        fixed_cost: float,
        rounds: int,
    ) -> Stage:
        """From a first `choice`, lets each item answer the others, for up to `rounds` rounds."""
        ages = future.ages
        for _ in range(rounds):
            block = min(int(np.searchsorted(ages.middle, cycle - 0.5)), len(ages.weights) - 1)
            masses = self.just_ordered(choice, future.law.at(block))
            wait = waiting_saves(self.grid, future, masses, cycle)
            cycle = 1 + float(wait.alive @ np.diff(ages.edges))
            before, choice = choice, self.choose(waiting - wait.by_position)
            if np.array_equal(choice.level, before.level):
                break
        # An item that has moved since then is credited with what it gained.
        first = (masses * wait.by_position).sum() + choice.origin.sum()
        test = Test(waiting - choice.value, float(fixed_cost + first - wait.total))
        reach = int(ages.edges[np.count_nonzero(wait.alive > _ENDED)])
        arrival, is_cut_short = wait.positions[block], bool(wait.alive[-1] > _CUT_SHORT)
        return Stage(choice, test, cost.reading, arrival, cycle, reach, is_cut_short, wait.alive)

    def _joined(self, after: np.ndarray) -> np.ndarray:
        """The cost of joining an order from each position, [..., d, k]."""
        allowed = np.where(self._too_high, np.inf, after)
        best = np.minimum.accumulate(allowed[..., ::-1], axis=-1)[..., ::-1]
        target = self.grid.index + self._lot[:, None]
        best = best[..., self._items[:, None], np.minimum(target, self.grid.points - 1)]
        best = np.where(target < self.grid.points, best, np.inf)
        if self.problem.capacity is not None:  # No item can have more than the whole truck.
            farthest = np.minimum(self.grid.index + self._load[:, None], self.grid.points - 1)
            reached = np.minimum.accumulate(allowed, axis=-1)[..., self._items[:, None], farthest]
            best = np.maximum(best, reached)
        return best + self.problem.item_fixed_cost[:, None]

    def just_ordered(self, choice: Choice, cycle: Law) -> np.ndarray:
        """Where the positions are just after a typical order, [d, k].

        An item starts from its level, and is seen again at each order that it sits out. Renewal
        theory gives how often, from the demand of one `cycle`.
        """
        index = self.grid.index
        reached = np.rint(choice.reorder + self._lot - np.minimum(cycle.mean, self._lot) / 2)
        reached = np.minimum(reached, (~self._too_high).sum(axis=1) - 1).astype(np.intp)
        lifted = self.has_terms & (choice.reorder > 0)
        top = np.where(lifted, np.maximum(choice.level, reached), choice.level)[:, None]
        masses = (index == top).astype(np.float64)
        if self.has_terms.any():
            below = np.take_along_axis(cycle.probs.cumsum(-1), np.maximum(top - index, 0), axis=1)
            sits_out = lifted[:, None] & (index <= top) & (index > choice.reorder[:, None])
            masses += sits_out * below / np.maximum(cycle.mean, 1e-9)[:, None]
        return masses / masses.sum(axis=1, keepdims=True)
