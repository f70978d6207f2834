"""A stage of the backward pass as a rule, in units of stock."""

import numpy as np

from sjrp_jax.model.table import Table
from sjrp_jax.policies import constraints
from sjrp_jax.policies.threshold.grid import Grid
from sjrp_jax.policies.threshold.rule import ALWAYS, NEVER, ThresholdPolicy
from sjrp_jax.policies.threshold.stage import Stage, Stepper

_RUNGS = 31


def rule_of(
    stepper: Stepper,
    stage: Stage,
    period: int,
    fixed_cost: float,
    built_up: np.ndarray,
    calm: np.ndarray,
) -> ThresholdPolicy:
    """The rule of `period`, for a pass that took orders to cost `fixed_cost`.

    `built_up` [d] is stock that is kept for a later peak, and that the stage knows nothing of.
    `calm` [d] is the share of the score of high stock that is left out.
    """
    grid, problem, choice = stepper.grid, stepper.problem, stage.choice
    levels = np.minimum(
        _lowest_point(grid, choice.after, choice.level), np.floor(problem.max_stock)
    )

    def pack_saving(positions: np.ndarray) -> np.ndarray:
        return grid.at(choice.after, positions) - grid.at(
            choice.after, positions + problem.pack_size
        )

    round_down = constraints.rounding(problem, levels, pack_saving)
    reorder = grid.start + grid.step * choice.reorder
    reorder = np.where(stepper.has_terms, reorder, levels - round_down - 0.5)
    is_stocked = ~problem.loses_sales | (reorder > 0)
    mean = stepper.timeline.total(period + problem.lead_time, stage.cycle).mean / stage.cycle
    ladder = None
    if problem.capacity is not None:
        top = levels - round_down
        ladder = constraints.ladder(problem, top, top - grid.start, pack_saving, _RUNGS)

    start, step, scores = grid.start, grid.step, stage.test.scores
    threshold = stage.test.threshold + stage.test.patience if fixed_cost else ALWAYS
    if fixed_cost and np.any(calm):
        # A full shelf scores about as much as an empty one, and the threshold is not exact. So
        # high stock counts for less, and the threshold falls to match.
        surplus = (scores - np.minimum.accumulate(scores, axis=1)) * calm[:, None]
        scores, threshold = scores - surplus, threshold - (surplus * stage.arrival).sum()
    if (projected := problem.loses_sales & (problem.lead_time > 0)).any():
        level = grid.at(stage.reading, levels)
        # With one order of a few units on its way, the projection is close to nothing.
        alone = np.where(stepper.has_terms, grid.at(stage.reading, reorder), level - 0.5)
        reorder = np.where(projected, np.maximum(alone, 0.25 * np.minimum(level, 1)), reorder)
        levels = np.where(projected, level, levels)
        step = np.where(projected, np.maximum(stage.reading[:, -1], 1) / (grid.points - 1), step)
        scores = np.where(projected[:, None], _resample(stage.reading, scores, step), scores)
    scores = np.hstack([scores, scores[:, -1:]])  # Level beyond the grid.
    shipping, top_up_price = constraints.terms(problem, round_down, mean), None
    if shipping is not None and (minimum := shipping.minimum) is not None:
        # A period later, a top-up needs a period's demand less, and that much is not held.
        holding = (problem.holding_cost + problem.interest_rate * problem.unit_cost) @ mean
        value = max(float(problem.unit_cost @ mean), 1e-30)
        top_up_price = holding / problem.periods_per_year
        if (problem.loses_sales | (mean == 0)).all():
            # Nothing gets worse once the shelves are empty. So if ordering pays at its real cost,
            # neither a raised fixed cost nor the top-up may put it off then.
            real = threshold - (fixed_cost - problem.fixed_cost) / stage.cycle
            highest = max((real + scores[:, 0].sum()) / 2, real)
            threshold = min(threshold, highest)
            cover = max((minimum.value - problem.unit_cost @ levels) / value, 0) + 1
            top_up_price = min(top_up_price, (highest - threshold) / cover)
    size = np.full(problem.num_items, scores.shape[1], np.int32)
    built_up = np.round(built_up)
    return ThresholdPolicy(
        order_up_to=levels + built_up,
        reorder_point=np.where(is_stocked, reorder + built_up, NEVER),
        cost=Table(start + built_up, step, size, scores.astype(np.float32)),
        threshold=threshold,
        shipping=shipping,
        top_up_price=top_up_price,
        ladder=ladder,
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
