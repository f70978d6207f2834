"""The extra stock that makes up for orders that a full truck cuts short.

The backward pass takes every order to reach its levels. Raising an item's level, reorder point and
score together leaves the order times as they are and lifts its stock by as much, so one short
simulation shows the best lift.
"""

import numpy as np

from sjrp_jax.model import counts
from sjrp_jax.model.costs import least_stock
from sjrp_jax.policies.threshold.grid import Grid, Total
from sjrp_jax.policies.threshold.rule import ThresholdPolicy
from sjrp_jax.policies.threshold.scales import Scales
from sjrp_jax.simulation import devices

_MOST_ITEMS = 300  # The volume of more hardly varies, so the room left for chance is enough.
_CELLS = 2_000  # Paths times items.


def is_needed(grid: Grid, scales: Scales) -> bool:
    """Whether the truck could be full often enough to matter."""
    problem = grid.problem
    if problem.capacity is None or problem.num_items > _MOST_ITEMS:
        return False
    return scales.longest < 2 * scales.cycle or problem.volume @ scales.lot > problem.capacity / 2


def truck_reserve(
    grid: Grid, rule: ThresholdPolicy, cost: np.ndarray, demand: Total, cycle: float
) -> np.ndarray:
    """Units [d] to add to `rule`, for a period's `cost` [d, k] on the grid and its `demand` [d]."""
    assert rule.shipping is not None
    paths = int(np.clip(_CELLS // len(cost), 16, 128))
    shape = int(np.clip(8 * cycle, 40, 160)), paths, len(cost)
    sales = counts.draw(np.random.default_rng(0), demand.mean, demand.variance, shape)
    roomy = rule.replace(shipping=rule.shipping._replace(capacity=None))
    cut, whole = (_best_lift(grid, cost, _positions(grid, each, sales)) for each in (rule, roomy))
    return np.maximum(cut - whole, 0)


def _positions(grid: Grid, rule: ThresholdPolicy, sales: np.ndarray) -> np.ndarray:
    """The positions after ordering [n, d], in the later periods of `sales` [T, paths, d]."""
    rule, least = devices.widened(rule), least_stock(grid.problem)
    position, seen = rule.order_up_to + 0 * sales[0], []
    for units in sales:
        position = np.maximum(position - units, least)
        position = position + rule.decide(position, position[:, 0])[1]
        seen.append(position)
    return np.concatenate(seen[len(sales) // 4 :])


def _best_lift(grid: Grid, cost: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The shift [d] of `positions` [n, d] at which one more step of stock stops paying."""
    low, high = -grid.points * grid.step, grid.points * grid.step
    for _ in range(grid.points.bit_length() + 2):
        middle = (low + high) / 2
        now, higher = (grid.at(cost, positions + middle + k * grid.step).mean(0) for k in (0, 1))
        pays = higher < now
        low, high = np.where(pays, middle, low), np.where(pays, high, middle)
    return high
