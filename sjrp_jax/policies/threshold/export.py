"""A stage of the backward pass as a rule, in units of stock."""

import numpy as np

from sjrp_jax.model.grid import Grid
from sjrp_jax.model.table import Table
from sjrp_jax.policies import constraints
from sjrp_jax.policies.threshold.pricing import Pricing
from sjrp_jax.policies.threshold.rule import ALWAYS, CLOSED, NEVER, ThresholdPolicy
from sjrp_jax.policies.threshold.stage import Stage, Stepper

_STRIDE = 0.06  # Between an item's options, as a share of a cycle's demand.
_SLOWEST = 1e-3  # Units a period. Interest limits what a slower item's surplus can cost.


def rule_of(
    stepper: Stepper,
    stage: Stage,
    period: int,
    fixed_cost: float,
    built_up: np.ndarray,
    surplus_share: np.ndarray,
) -> ThresholdPolicy:
    """The rule of `period`, for a pass that took orders to cost `fixed_cost`.

    `built_up` [d] is stock that is kept for a later peak, and that the stage knows nothing of.
    `surplus_share` [d] is the share of the score of high stock that is left out.
    """
    grid, problem, choice = stepper.grid, stepper.problem, stage.choice
    levels = _lowest_point(grid, choice.after, choice.level)
    levels = np.minimum(levels, np.floor(problem.max_stock))

    def pack_saving(positions: np.ndarray) -> np.ndarray:
        before, after = grid.at(choice.after, np.stack([positions, positions + problem.pack_size]))
        return before - after

    round_down = constraints.rounding(problem, levels, pack_saving)
    reorder = grid.start + grid.step * choice.reorder
    reorder = np.where(stepper.has_terms, reorder, levels - round_down - 0.5)
    is_stocked = ~problem.loses_sales | (choice.reorder > 0)
    mean = stepper.timeline.total(period + problem.lead_time, stage.cycle).mean / stage.cycle

    start, step, scores, values = grid.start, grid.step, stage.test.scores, choice.after
    threshold = stage.test.threshold + stage.test.option_value if fixed_cost else ALWAYS
    if fixed_cost and np.any(surplus_share):
        # A full shelf scores about as much as an empty one, and the threshold is not exact. So
        # high stock counts for less, and the threshold falls to match.
        surplus = (scores - np.minimum.accumulate(scores, axis=1)) * surplus_share[:, None]
        scores, threshold = scores - surplus, threshold - (surplus * stage.arrival).sum()
    if (projected := problem.is_projected).any():
        level = grid.at(stage.reading, levels)
        # With one order of a few units on its way, the projection is close to nothing.
        alone = np.where(stepper.has_terms, grid.at(stage.reading, reorder), level - 0.5)
        reorder = np.where(projected, np.maximum(alone, 0.25 * np.minimum(level, 1)), reorder)
        levels, start = np.where(projected, level, levels), start * ~projected
        step = np.where(projected, np.maximum(stage.reading[:, -1], 1) / (grid.points - 1), step)
        scores, values = (
            np.where(projected[:, None], _resample(stage.reading, each, step), each)
            for each in (scores, values)
        )
    scores = np.hstack([scores, scores[:, -1:]])  # Level beyond the grid.
    size, built_up = np.full(problem.num_items, scores.shape[1], np.int32), np.round(built_up)
    # The pass saw a limit as a change in the fixed cost. It is really a price on each unit.
    change = fixed_cost - problem.fixed_cost
    if change > 0 and problem.min_order_value:
        price = change / problem.min_order_value * problem.unit_cost
    else:
        price = min(change, 0) / (problem.capacity or np.inf) * problem.volume
    values = values + (price * step)[:, None] * grid.index
    values = (values - values.min(axis=1, keepdims=True)).astype(np.float32)
    packs = np.maximum(np.ceil(_STRIDE * stage.cycle * mean / problem.pack_size), 1)
    pricing = Pricing(
        Table(start + built_up, step, size - 1, values),
        bend=problem.carrying_cost / problem.periods_per_year / np.maximum(mean, _SLOWEST),
        item_fixed_cost=problem.item_fixed_cost,
        stride=packs * problem.pack_size,
        pace=mean,
        loses_sales=1.0 * problem.loses_sales,
        margin=max(-2 * price @ mean, 0.0),
    )
    return ThresholdPolicy(
        order_up_to=levels + built_up,
        reorder_point=np.where(is_stocked, reorder + built_up, NEVER),
        cost=Table(start + built_up, step, size, scores.astype(np.float32)),
        threshold=CLOSED if stage.is_closed else threshold - price @ mean,
        shipping=constraints.terms(problem, round_down, mean),
        pricing=pricing,
    )


def _lowest_point(grid: Grid, values: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The whole position [d] where `values` [d, k] are least, between points by a parabola."""
    inner = np.clip(point, 1, grid.points - 2)
    left, middle, right = (values[np.arange(len(point)), inner + k] for k in (-1, 0, 1))
    offset = (left - right) / np.maximum(2 * (left - 2 * middle + right), 1e-300)
    offset = np.where((inner == point) & (grid.step > 1), np.clip(offset, -0.5, 1), 0)
    return np.rint(grid.start + grid.step * (point + offset))


def _resample(places: np.ndarray, values: np.ndarray, step: np.ndarray) -> np.ndarray:
    """`values` at the rising `places`, both [d, k], moved to the multiples of `step` [d]."""
    count = places.shape[1]
    # One interpolation serves all items, with their rows laid end to end.
    rows = 4.0 * count * np.arange(len(step))[:, None]
    scaled = np.clip(places / step[:, None], 0, 2 * count) + 1e-6 * np.arange(count)
    wanted = np.minimum(np.arange(count), scaled[:, -1:])
    return np.interp(wanted + rows, (scaled + rows).ravel(), values.ravel())
