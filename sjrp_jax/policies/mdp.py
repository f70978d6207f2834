"""The exact optimum for one or two items, by policy iteration on a truncated grid.

It works in float64 NumPy with W(x) = V(x) + c·x, less a constant, which satisfies

    W(x) = min( Q(x), c₀ + min Q(y) over the y that an order can reach ),
    Q(y) = g(y) + γ E W(y − ξ).

One item is treated as two, the second with a grid of one point.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.errors import InputError
from sjrp_jax.model import costs
from sjrp_jax.model.periodic import Model
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.table import AnyArray
from sjrp_jax.policies.base import Policy, pytree
from sjrp_jax.simulation import estimates
from sjrp_jax.simulation.estimates import Estimate
from sjrp_jax.simulation.tally import Discounted

MAX_SIDE = 4_000
MAX_STATES = 400_000
_TOLERANCE = 1e-7  # Of the value, relative.
_SWEEPS = 60  # Of policy evaluation between improvements.


@pytree
class TablePolicy(Policy):
    """Looks the order up.

    Attributes:
      lowest: [d] the position of the grid's first point.
      orders: [n₁, d] or [n₁, n₂, d] the order at each point.
      stride: [d] a position below the grid is looked up a multiple of this higher.
      make_up: [d] 1 if the units skipped that way are added to the order, else 0.
    """

    lowest: AnyArray
    orders: AnyArray
    stride: AnyArray
    make_up: AnyArray

    restarts: ClassVar[bool] = False

    def decide(self, position: Array, age: Array) -> tuple[Array, Array]:
        offset = jnp.ceil(position - self.lowest - 0.5)
        skipped = -(jnp.minimum(offset, 0) // self.stride) * self.stride
        last = jnp.array(self.orders.shape[:-1]) - 1
        index = jnp.minimum((offset + skipped).astype(jnp.int32), last)
        quantities = jnp.asarray(self.orders)[tuple(index.T)] + self.make_up * skipped
        return (quantities > 0).any(-1), quantities

    def triggers(self, position: Array, age: Array) -> Array:
        return self.decide(position, age)[0]


def refusal(problem: Problem) -> str | None:
    """Why the problem is beyond this solver, if it plainly is."""
    if problem.num_items > 2:
        return (
            f"mdp solves one or two items, and this problem has {problem.num_items}: its grid "
            "grows exponentially with them. Use threshold."
        )
    return _too_large(*_first_bounds(problem))


def _too_large(low: np.ndarray, high: np.ndarray) -> str | None:
    sides = high - low + 1
    if sides.max() <= MAX_SIDE and sides.prod() <= MAX_STATES:
        return None
    return (
        f"mdp would need a grid of {' by '.join(f'{side:,.0f}' for side in sides)} stock levels, "
        f"past its limits of {MAX_SIDE:,} an item and {MAX_STATES:,} in all. Use threshold, or "
        "count stock in larger units."
    )


def _first_bounds(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    periods = costs.economic_cycle(problem) + 1
    mean, lead = periods * problem.period_mean, problem.lead_time * problem.period_mean
    spread = np.sqrt((periods + problem.lead_time) * problem.period_variance)
    low = np.minimum(lead - 0.5 * mean - spread, np.minimum(problem.initial_inventory, 0))
    high = np.maximum(lead + 1.5 * mean + 2 * spread, problem.initial_inventory)
    return np.floor(low) - problem.pack_size - 1, np.ceil(high) + problem.pack_size + 2


class _Grid(NamedTuple):
    positions: np.ndarray  # [n₁, n₂, d]
    expect: Callable[[np.ndarray], np.ndarray]  # W -> E W(· − ξ)
    spread: Callable[[np.ndarray], np.ndarray]  # Its transpose, which moves probability.


def solve(model: Model) -> tuple[TablePolicy, Estimate]:
    """The optimal policy and its exact cost. The grid widens until that changes nothing."""
    problem = model.problem
    if (np.round(problem.initial_inventory) != problem.initial_inventory).any():
        raise InputError("mdp needs whole numbers for initial_inventory; round them.")
    low, high = _first_bounds(problem)
    previous = math.inf
    while True:
        if reason := refusal(problem) or _too_large(low, high):
            raise InputError(reason)
        grid = _grid(model, low, high)
        start = tuple(_two(problem.initial_inventory - low, 0).astype(int))
        value, target = _iterate(model, grid)
        unit_cost, discount = problem.unit_cost, problem.discount
        cost = value[start] + unit_cost @ problem.period_mean * discount / (1 - discount)
        if abs(cost - previous) <= 2e-6 * abs(cost):
            break
        previous = cost
        low, high = low - np.ceil(0.3 * (high - low)), high + np.ceil(0.1 * (high - low))

    flat = grid.positions.reshape(-1, problem.num_items)
    orders = flat[target] - grid.positions
    policy = TablePolicy(
        order_up_to=flat[np.argmin(_after_ordering(model, grid, value))],
        lowest=low,
        orders=orders[:, 0] if problem.num_items == 1 else orders,
        stride=problem.pack_size,
        make_up=np.full(problem.num_items, float(problem.capacity is None)),
    )
    return policy, _exact_estimate(model, grid, target, start)


def _two(values: np.ndarray, padding: float) -> np.ndarray:
    return np.append(values, padding)[:2]


def _grid(model: Model, low: np.ndarray, high: np.ndarray) -> _Grid:
    problem = model.problem
    axes = [np.arange(a, b + 1) for a, b in zip(low, high, strict=True)]
    positions = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(len(axes[0]), -1, len(axes))

    def landing(item: int, demand: np.ndarray) -> np.ndarray:
        """Indices [n, k] after `demand` [k]. Below the grid, whole packs are forgiven."""
        index = np.arange(len(axes[item]))[:, None] - demand.astype(int)
        return np.where(index < 0, index % int(problem.pack_size[item]), index)

    if problem.history is not None and problem.num_items == 2:
        pairs, counts = np.unique(problem.history, axis=0, return_counts=True)
        rows, columns = landing(0, pairs[:, 0]), landing(1, pairs[:, 1])
        joint = _sparse(rows[:, None] * len(columns) + columns, counts / counts.sum())
        return _Grid(
            positions,
            lambda value: (joint @ value.ravel()).reshape(value.shape),
            lambda mass: (joint.T @ mass.ravel()).reshape(mass.shape),
        )
    first, second, *_ = [
        _sparse(landing(item, model.demand.values[item]), model.demand.probs[item]).toarray()
        for item in range(problem.num_items)
    ] + [np.ones((1, 1))]
    return _Grid(
        positions, lambda value: first @ value @ second.T, lambda mass: first.T @ mass @ second
    )


def _sparse(landing: np.ndarray, probs: np.ndarray) -> Any:
    """The transition matrix from each state's `landing` states [..., k] and their `probs` [k]."""
    from scipy import sparse

    size = landing.size // len(probs)
    starts = len(probs) * np.arange(size + 1)
    return sparse.csr_array((np.tile(probs, size), landing.ravel(), starts), shape=(size, size))


def _after_ordering(model: Model, grid: _Grid, value: np.ndarray) -> np.ndarray:
    """Q."""
    cost = model.costs.grid.exact(grid.positions).sum(-1)
    return cost + model.problem.discount * grid.expect(value)


def _iterate(model: Model, grid: _Grid) -> tuple[np.ndarray, np.ndarray]:
    """W, and the flat index of the position that each state orders up to; both [n₁, n₂]."""
    problem = model.problem
    discount, horizon = problem.discount, problem.discount / (1 - problem.discount)
    cost = model.costs.grid.exact(grid.positions).sum(-1)
    stay = np.arange(cost.size).reshape(cost.shape)
    value = np.zeros_like(cost)
    while True:
        after = cost + discount * grid.expect(value)
        reached, target = _best_reachable(problem, after)
        target = np.where(problem.fixed_cost + reached < after, target, stay)
        paid = problem.fixed_cost * (target != stay)
        change = paid + after.ravel()[target] - value
        # MacQueen's bounds: W lies between these extrapolations of the least and greatest change.
        value = value + change + horizon * (change.min() + change.max()) / 2
        if horizon * np.ptp(change) <= _TOLERANCE * np.abs(value).max():
            return value, target
        for _ in range(_SWEEPS):
            value = paid + (cost + discount * grid.expect(value)).ravel()[target]


def _best_reachable(problem: Problem, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least Q that one order reaches from each state, and its flat index.

    A running minimum over the second item's packs grows as the first item's packs leave room.
    """
    packs = _two(problem.pack_size, 1).astype(int)
    volumes = _two(problem.volume, 0) * packs
    capacity = math.inf if problem.capacity is None else problem.capacity * (1 + 4e-16)
    counts = (np.array(after.shape) - 1) // packs * _two(problem.demand_rate > 0, False)
    own = after, np.arange(after.size).reshape(after.shape)

    def lower(best: tuple, other: tuple, axis: int, shift: int) -> None:
        here = (slice(None),) * axis + (slice(after.shape[axis] - shift),)
        there = (slice(None),) * axis + (slice(shift, None),)
        better = other[0][there] < best[0][here]
        for kept, offered in zip(best, other, strict=True):
            np.copyto(kept[here], offered[there], where=better)

    row, best = (own[0].copy(), own[1].copy()), (own[0].copy(), own[1].copy())
    second = 0
    for first in range(counts[0], -1, -1):
        if first * volumes[0] > capacity:
            continue
        while second < counts[1] and first * volumes[0] + (second + 1) * volumes[1] <= capacity:
            second += 1
            lower(row, own, 1, second * packs[1])
        lower(best, row, 0, first * packs[0])
    return best


def _exact_estimate(model: Model, grid: _Grid, target: np.ndarray, start: tuple) -> Estimate:
    """Follows the distribution of the stock until it settles, and adds up the costs."""
    problem, tables = model.problem, model.costs
    mass, visits = np.zeros(target.shape), np.zeros(target.shape)
    mass[start] = weight = 1.0

    def order(mass: np.ndarray) -> np.ndarray:
        return np.bincount(target.ravel(), mass.ravel(), mass.size).reshape(mass.shape)

    while True:
        visits += weight * mass
        weight *= problem.discount
        mass, last = grid.spread(order(mass)), mass
        if weight * np.abs(mass - last).sum() < 1e-10:
            break
    visits += weight / (1 - problem.discount) * mass
    ordering = target != np.arange(target.size).reshape(target.shape)

    def total(values: np.ndarray, mass: np.ndarray) -> np.ndarray:
        return (order(mass)[..., None] * values).sum((0, 1))

    holding, backlog, short = (
        tables.on_grid(values).exact(grid.positions)
        for values in (tables.holding, tables.backlog, tables.short)
    )
    sums = Discounted(
        periods=visits.sum(),
        orders=visits[ordering].sum(),
        stock_value=total(grid.positions * problem.unit_cost, visits).sum(),
        holding=total(holding, visits).sum(),
        backlog=total(backlog, visits).sum(),
    )
    orders_per_year = float(mass[ordering].sum()) * problem.periods_per_year
    lanes = estimates.components(model, sums)[:, None]
    return Estimate(lanes, "exact", orders_per_year, total(short, mass))
