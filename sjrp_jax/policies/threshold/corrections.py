"""The few ways in which a rule of the backward pass may be off, and the search among them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sjrp_jax.model.grid import Total
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.threshold.rule import ALWAYS, NEVER, ThresholdPolicy

_FEW_ITEMS = 3  # Up to this many, each is corrected alone.
# First steps, each of which costs a few percent at the optimum.
_THRESHOLD_STEP = 0.3  # Of the fixed cost, spread over a cycle.
_SAFETY_STEP = 0.4  # Of the standard deviation of a cycle's demand.
_LOT_STEP = 0.2  # Of an order.
_DAMPING_STEP, _PACE_STEP = 0.4, 0.5
_FARTHEST = 1.5  # The longest move of a round, in steps.
_DOUBT = 2  # Shrinks each move, to nothing if its slope is within one standard error.
_NARROWING = 0.75  # Of a step, once the lowest point is within it.


class Correction(NamedTuple):
    """What is added to each period's rule. All may have a leading axis, of trials or of paths."""

    threshold: Any  # []
    level: Any  # [d]
    reorder_point: Any  # [d]
    score: Any  # [d] to the readings in the table of scores
    damping: Any  # [d] to 1 / `share`
    pace: Any  # [] to the factor of one on `Pricing.pace`
    price: Any  # [d] to the slope of `Pricing.values`

    @classmethod
    def none(cls, num_items: int) -> Correction:
        zero = np.zeros(num_items)
        return cls(0.0, zero, zero, zero, zero, 0.0, zero)

    @classmethod
    def stacked(cls, rows: list[Correction]) -> Correction:
        return cls(*map(np.array, zip(*rows, strict=True)))

    def mixed(self, amounts: np.ndarray) -> Correction:
        """Of D corrections, the sums with the weights `amounts` [..., D]."""
        return Correction(*(np.tensordot(amounts, field, 1) for field in self))


def corrected(rule: ThresholdPolicy, by: Correction, problem: Problem) -> ThresholdPolicy:
    """If the correction has an axis of paths, then so have the fields that it changes."""
    projected = problem.is_projected
    level, point, score = (np.where(projected, each, np.round(each)) for each in by[1:4])
    top = np.minimum(rule.order_up_to + level, problem.max_stock)
    pricing, threshold = rule.pricing, rule.threshold + by.threshold
    if pricing is not None:
        if np.any(by.price):  # It is also paid on the demand of the period that is waited.
            pricing, threshold = pricing.tilted(by.price), threshold - by.price @ pricing.pace
        values = pricing.values._replace(start=pricing.values.start + level)
        pace = np.multiply.outer(np.maximum(1 + by.pace, 0), pricing.pace)
        pricing = pricing._replace(values=values, pace=pace)
    return rule.replace(
        order_up_to=top,
        reorder_point=np.where(
            rule.is_stocked(), np.minimum(rule.reorder_point + point, top), NEVER
        ),
        cost=rule.cost._replace(start=rule.cost.start + score),
        threshold=threshold,
        share=1 / np.maximum(1 + by.damping, 0.5) if np.any(by.damping) else None,
        pricing=pricing,
    )


def directions(
    problem: Problem, rule: ThresholdPolicy, demand: Total, cycle: float, fixed_cost: float
) -> Correction:
    """D corrections of one step each, for a period's `demand` [d]. The threshold's is the first."""
    mean, items = cycle * demand.mean, problem.num_items
    spread = np.sqrt(cycle * demand.variance + (problem.lead_time_sd * demand.mean) ** 2)
    projected = problem.is_projected
    sits_out = (problem.item_fixed_cost > 0) | (problem.least_order > 1)
    gap = np.where(rule.is_stocked(), rule.order_up_to - np.asarray(rule.reorder_point), 0)
    has_test, is_priced = rule.threshold > ALWAYS, rule.is_priced
    ways: list[dict[str, Any]] = [{"threshold": _THRESHOLD_STEP * fixed_cost / cycle}]
    if has_test and is_priced:  # The usual order goes out when it did.
        usual = (fixed_cost - problem.fixed_cost) / cycle
        ways.append({"pace": _PACE_STEP, "threshold": -_PACE_STEP * usual})
    for group in np.diag(mean > 0) if items <= _FEW_ITEMS else [mean > 0]:
        least = (items <= _FEW_ITEMS) * ~projected  # A lone item must move by a whole unit.
        safety = np.maximum(_SAFETY_STEP * spread, least) * group
        lot = np.maximum(_LOT_STEP * np.maximum(mean, gap), least) * group
        # The score of an item that loses sales ends at an empty shelf, and cannot be shifted.
        ways.append(
            {"level": safety, "reorder_point": safety, "score": safety * ~problem.loses_sales}
        )
        if has_test or (sits_out & group).any():
            ways.append({"level": lot, "reorder_point": lot * ~sits_out})
        if (sits_out & group).any() and not is_priced:
            ways.append({"reorder_point": lot * sits_out})
        if (projected & group).any() and not is_priced:  # The usual order stays as it is.
            damping = _DAMPING_STEP * (projected & group)
            point = damping * np.maximum(mean - gap, 0)
            ways.append({"damping": damping, "level": damping * mean, "reorder_point": point})
    rows = [Correction.none(items)._replace(**way) for way in ways[not has_test :]]
    return Correction.stacked(rows)


def rebalancing(problem: Problem, moves: np.ndarray, costs: np.ndarray, cycle: float) -> Correction:
    """Two corrections, from each item's `costs` [k, d] if all its stock were higher by `moves`.

    A pass takes it that an item can always come back to its level. When terms conflict, it cannot:
    the item that makes up the minimum piles up, and the one that crowds the truck runs short. The
    first correction charges each item for that, and the second moves it to where it costs least.
    """
    middle, holding = len(moves) // 2, problem.carrying_cost / problem.periods_per_year
    slope = (costs[middle + 1] - costs[middle - 1]) / (moves[middle + 1] - moves[middle - 1])
    move = np.take_along_axis(moves, costs.argmin(axis=0)[None], axis=0)[0] * ~problem.loses_sales
    none = Correction.none(problem.num_items)
    price = none._replace(price=np.clip(slope, -holding, holding) * cycle)
    return Correction.stacked([price, none._replace(level=move, reorder_point=move, score=move)])


def search(
    costs_at: Callable[[np.ndarray], np.ndarray], start: np.ndarray, rounds: int, enough: float
) -> np.ndarray:
    """The best amounts [D] of the directions, from `start`, after up to `rounds` rounds.

    `costs_at(amounts [m, D])` gives costs [m, paths] on fresh demand that the m share. A round
    tries each direction up and down, and moves to the lowest points of the parabolas. The search
    ends early when that would save less than `enough`.
    """
    count, centre, best, steps = len(start), start, start, np.ones(len(start))
    visited = [start]
    for _ in range(rounds):
        points = np.vstack([centre + np.diag(steps), centre - np.diag(steps), centre, best])
        costs = costs_at(points)
        up, down, middle = costs[:count], costs[count:-2], costs[-2]
        slope, noise = (up - down).mean(1) / 2, (up - down).var(1) / (4 * len(middle)) + 1e-60
        bend = np.maximum((up + down - 2 * middle).mean(1), np.abs(slope) / _FARTHEST + 1e-60)
        move = -slope / bend * np.maximum(1 - _DOUBT * noise / (slope**2 + noise), 0)
        loss, best = middle - costs[-1], points[np.argmin(costs.mean(1))]
        overshot = loss.mean() > 2 * loss.std() / np.sqrt(len(loss))
        # The directions overlap, so a move along several at once is shortened.
        shortened = steps * move / max(np.abs(move).sum() / _FARTHEST, 1) ** 0.5
        centre = (centre + points[-1]) / 2 if overshot else centre + shortened
        steps = steps * np.where(np.abs(move) > _NARROWING, 1, _NARROWING)
        visited += [best, centre]
        if not overshot and -slope @ move / 2 < enough:
            return centre
    finalists = np.array([start, *visited[-3:], np.mean(visited[len(visited) // 2 :], axis=0)])
    heats = [costs_at(finalists) for _ in range(1 + rounds // 3)]
    return finalists[np.argmin(np.hstack(heats).mean(1))]
