"""Stored demand paths, on which any order-up-to rule can be tuned without simulating again.

A rule is a score of the position and a cut-off: it orders in the first period whose score
exceeds the cut-off, or at the end of the path. Its cost a period is the ratio
Λ = (c₀ + E Σ_{t<τ} γᵗ g(S − D_t)) / E Σ_{t<τ} γᵗ.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.errors import InputError
from sjrp_jax.model.periodic import Dynamics, Model
from sjrp_jax.model.table import AnyArray, Table
from sjrp_jax.simulation.tally import assert_shape, draw_demand, lane_keys

_ENTRIES = 12_000_000  # The usual size of a set of paths.
_MAX_ENTRIES = 400_000_000
_FEWEST_PATHS = 32
_BINS = 256


class Paths(NamedTuple):
    demand: Array  # [T, n, d] demand since the last order (D_t); zero at t = 0
    weights: Array  # [T] γᵗ


class Atoms(NamedTuple):
    """Each item's discounted distribution of D_t over a cycle."""

    values: AnyArray  # [d, points]
    weights: AnyArray  # [d, points]


def path_length(model: Model, cycle: float) -> int:
    """Periods within which nearly every cycle ends, when cycles last about `cycle`."""
    problem = model.problem
    weight = problem.holding_cost + problem.interest_rate * problem.unit_cost
    variance = weight**2 @ problem.period_variance
    if problem.history is not None:
        variance = max(variance, (problem.history @ weight).var())
    noise = 2.5 * math.sqrt(variance) / (weight @ problem.period_mean)
    root = (noise + math.sqrt(noise**2 + 4.8 * cycle)) / 2
    longest = -10 / math.log(problem.discount)
    # Few distinct lengths, so that compiled code is reused from one problem to the next.
    return math.ceil(2 ** (math.ceil(2 * math.log2(min(root**2, longest) + 2)) / 2))


def sample_paths(model: Model, key: Array, length: int, entries: int = _ENTRIES) -> Paths:
    """About `entries` numbers of demand, but enough paths to place each item's level."""
    row = length * model.problem.num_items
    if row > _MAX_ENTRIES // _FEWEST_PATHS:
        raise InputError(
            f"Tuning would follow {model.problem.num_items:,} items over cycles of up to "
            f"{length:,} periods, past the limit of {_MAX_ENTRIES // _FEWEST_PATHS:,} for their "
            "product. Use a longer period, or check that the fixed cost is right."
        )
    count = min(max(entries // row, 2048 * entries // _ENTRIES), 32768, _MAX_ENTRIES // row)
    return _sample(model.dynamics, key, length, max(count // 64 * 64, _FEWEST_PATHS))


@functools.partial(jax.jit, static_argnames=("length", "count"))
def _sample(dynamics: Dynamics, key: Array, length: int, count: int) -> Paths:
    keys = lane_keys(key, jnp.arange(count))
    _, demand = jax.lax.scan(
        lambda total, period: (total + draw_demand(dynamics, keys, period), total.T),
        jnp.zeros((len(dynamics.unit_cost), count)),
        jnp.arange(length),
    )
    return Paths(demand, jnp.exp(-dynamics.period_rate * jnp.arange(length, dtype=demand.dtype)))


@jax.jit
def along(paths: Paths, table: Table, levels: AnyArray) -> Array:
    """Σ_i table_i(S_i − D_t), [T, n]."""
    assert_shape([levels, table.start], paths.demand.shape[2:])
    return jax.lax.map(lambda demand: table.by_item((levels - demand).T).sum(0), paths.demand)


@jax.jit
def running_peak(score: Array) -> Array:
    """The highest score since the order, [T, n]. A period is in the cycle iff this ≤ cut-off."""
    assert_shape(score, (None, None))
    _, peak = jax.lax.scan(
        lambda peak, now: (jnp.maximum(peak, now),) * 2,
        jnp.full_like(score[0], -jnp.inf),
        score.at[0].set(-jnp.inf),
    )
    return peak


def peak_on_host(score: AnyArray) -> np.ndarray:
    """`running_peak` with nothing to compile."""
    assert_shape(score, (None, None))
    peak = np.array(score)
    peak[0] = -np.inf
    return np.maximum.accumulate(peak)


@jax.jit
def cycle_ratio(dynamics: Dynamics, paths: Paths, cost: Array, inside: Array) -> Array:
    """Λ for the periods `inside` [T, n] a cycle, given their `cost` g [T, n]."""
    assert_shape([cost, inside], paths.demand.shape[:2])
    count = inside.shape[1]
    total = (paths.weights * jnp.where(inside, cost, 0).sum(1)).sum()
    periods = (paths.weights * inside.sum(1, cost.dtype)).sum()
    return (dynamics.tariff.fixed_cost * count + total) / periods


def best_cutoff(model: Model, paths: Paths, score: AnyArray, cost: AnyArray) -> tuple[float, float]:
    """The cut-off for `score` [T, n] with the least Λ, and that Λ. One sort tries them all."""
    assert_shape([score, cost], paths.demand.shape[:2])
    peak = peak_on_host(score).ravel()
    order = np.argsort(peak)
    weights = np.asarray(paths.weights, np.float64)[order // score.shape[1]]
    total = model.problem.fixed_cost * score.shape[1]
    ratio = (total + np.cumsum(weights * np.asarray(cost).ravel()[order])) / np.cumsum(weights)
    peak = peak[order].astype(np.float64)
    (steps,) = np.nonzero(peak[1:] > peak[:-1])
    if not steps.size:
        return 0.0, float(ratio[-1])
    best = steps[np.argmin(ratio[steps])]
    low, high = peak[best : best + 2]
    cutoff = (low + high) / 2 if np.isfinite(low) else high - 1e-3 * abs(high) - 1e-6
    return float(cutoff), float(ratio[best])


@jax.jit
def occupancy(paths: Paths, inside: AnyArray) -> Atoms:
    """The distribution of D_t over the periods `inside` [T, n] a cycle.

    Small demands keep a point each. Larger ones share a point, at their mean.
    """
    assert_shape(inside, paths.demand.shape[:2])
    _, count, num_items = paths.demand.shape
    largest = jnp.maximum(paths.demand[-1].max(0), 1)
    first_bin = _BINS * jnp.arange(num_items)

    def add(total: Array, period: tuple[Array, Array]) -> tuple[Array, None]:
        demand, weight = period
        bins = jnp.minimum(demand, (_BINS - 1) * jnp.sqrt(demand / largest)).astype(jnp.int32)
        weight = jnp.broadcast_to(weight[:, None], demand.shape)
        sums = jax.lax.platform_dependent(
            first_bin + bins, weight, weight * demand, cpu=_add_as_complex, default=_add_in_copies
        )
        return total + sums, None

    weights = jnp.where(inside, paths.weights[:, None] / count, 0)
    total = jax.lax.scan(add, jnp.zeros((2, num_items * _BINS)), (paths.demand, weights))[0]
    mass, moment = total.reshape(2, num_items, _BINS)
    return Atoms(moment / jnp.maximum(mass, 1e-30), mass)


def _add_as_complex(bins: Array, first: Array, second: Array) -> Array:
    """Two sums by bin, [2, d·bins], from arrays [n, d]. On a CPU one scatter beats two."""
    both = jax.lax.complex(first, second)
    total = jnp.zeros(bins.shape[1] * _BINS, both.dtype).at[bins].add(both)
    return jnp.stack([total.real, total.imag])


def _add_in_copies(bins: Array, first: Array, second: Array) -> Array:
    """The same for a GPU, where adds to one place queue up, and complex ones retry in a loop."""
    size = bins.shape[1] * _BINS
    copies = min(max(2**20 // size, 1), 64)
    copy = jnp.arange(len(bins))[:, None] % copies
    empty = jnp.zeros((copies, size), first.dtype)
    return jnp.stack([empty.at[copy, bins].add(part).sum(0) for part in (first, second)])


@jax.jit
def cycle_costs(table: Table, atoms: Atoms, levels: AnyArray) -> Array:
    """φ_i(y) = Σ weight · g_i(y − D) for each row of `levels`: [k, d] -> [k, d]."""
    assert_shape([levels], (None, len(table.start)))
    values, weights = atoms.values.T, atoms.weights.T
    return jax.lax.map(lambda level: (weights * table(level - values)).sum(0), levels)


@jax.jit
def newsvendor(table: Table, atoms: Atoms) -> Array:
    """The whole levels [d], zero or more, that minimise each φ_i, by ever finer grids."""
    assert_shape(list(atoms), (len(table.start), None))
    fractions = jnp.linspace(0, 1, 9)[:, None]
    item = jnp.arange(len(table.start))

    def zoom(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, _ = state
        levels = jnp.round(low + fractions * (high - low))
        best = jnp.argmin(cycle_costs(table, atoms, levels), axis=0)
        level, gap = levels[best, item], jnp.ceil((high - low) / 8) - 1
        # Past 2²⁴ float32 cannot tell whole numbers apart.
        gap = jnp.where(gap < 1e-6 * level, 0, gap)
        return jnp.maximum(level - gap, low), jnp.minimum(level + gap, high), level

    reach = jnp.where(atoms.weights > 0, atoms.values, 0).max(1)
    high = jnp.ceil(table.start + table.step * table.size.astype(reach.dtype) + reach)
    zero = jnp.zeros_like(high)
    return jax.lax.while_loop(lambda s: (s[1] > s[0]).any(), zoom, (zero, high, zero))[2]
