"""Expected discounted costs with standard errors, from cycles or rollouts."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from sjrp_jax import devices, threads
from sjrp_jax.model.demand import on_device
from sjrp_jax.model.periodic import Model
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.tariff import Tariff
from sjrp_jax.simulation import blocks, rollouts, tally
from sjrp_jax.simulation.cycles import run_cycles
from sjrp_jax.simulation.tally import DEFAULT_STDERR, Counts, Discounted, Rule, stderr_for

COMPONENTS = ("fixed", "variable", "holding", "backlog")
# A problem with lost sales or a fixed cost for each item has two more.
ALL_COMPONENTS = (*COMPONENTS, "lost", "item_fixed")
_FIRST_CYCLES = 8
_CYCLES_A_CALL = 128  # Keeps float32 sums short.
_STAND_IN_ERROR = 0.75  # Its share of the error. The difference from it may add the rest.
_MAX_CYCLES = 100_000
_MAX_ROUNDS = 40  # At the default error. A rule that needs more has a cost with wild tails.
_NARROWER = 8  # A costly rule runs this many times fewer paths at once, to overshoot less.
_HOPELESS = 2  # A run ends at once if its error would be this many times too large at the limit.


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """A policy's expected discounted cost.

    Attributes:
      lanes: [4, n] independent estimates of the `COMPONENTS`, or [6, n] of `ALL_COMPONENTS`;
        n is 1 for an exact cost. Estimates by one method and key met the same demand, lane by lane.
      method: "cycles", "rollouts", "episodes" or "exact".
      orders_per_year: in the long run.
      short: [d] mean units a period that are not met at once, whether backlogged or lost.
      demand: [d] mean units a period, if a demand process took the place of the problem's.
    """

    lanes: np.ndarray
    method: str
    orders_per_year: float
    short: np.ndarray
    demand: np.ndarray | None = None

    @property
    def cost(self) -> float:
        return float(self.lanes.sum(axis=0).mean())

    @property
    def stderr(self) -> float:
        return standard_error(self.lanes.sum(axis=0))

    @property
    def breakdown(self) -> dict[str, float]:
        return dict(zip(ALL_COMPONENTS, self.lanes.mean(axis=1).tolist(), strict=False))

    def gap(self, other: Estimate) -> tuple[float, float]:
        """This cost less the other, and its standard error, paired where demand was shared."""
        if self.method == other.method and self.lanes.shape == other.lanes.shape:
            error = standard_error((self.lanes - other.lanes).sum(axis=0))
        else:
            error = math.hypot(self.stderr, other.stderr)
        return self.cost - other.cost, error


def standard_error(samples: np.ndarray) -> float:
    return float(samples.std(ddof=1) / math.sqrt(len(samples))) if len(samples) > 1 else 0.0


def goods_cost(problem: Problem) -> float:
    """The discounted price of all demand, less that of the opening stock. No policy changes it."""
    discount, factors = problem.discount, problem.factors
    weights = discount ** np.arange(1, len(factors) + 1) / (1 - discount ** len(factors))
    demand = problem.period_mean * (weights @ factors)
    return float(problem.unit_cost @ (demand - problem.initial_inventory))


def tolerance_base(problem: Problem, cost: float) -> float:
    """The part of `cost` that relative errors and tolerances are measured against.

    That is all of it, unless the price of the goods is most of it. Then it is the rest, which is
    what a policy can change.
    """
    goods = goods_cost(problem)
    return abs(cost - goods if abs(goods) > abs(cost - goods) else cost)


def components(model: Model, sums: Discounted) -> np.ndarray:
    """Costs [4, n] or [6, n] from sums over all time; see `Estimate.lanes`.

    Purchases follow from the stock: Σγᵗ c·(y_t − x_t) = (1 − γ)Σγᵗ c·y_t − c·x₀ + Σγᵗ⁺¹ c·Eξ_t.
    Lost units are priced like the rest of ξ, so that losing a sale saves no purchase.
    """
    problem = model.problem
    parts: list[Any] = [
        problem.fixed_cost * sums.orders + sums.freight,
        (1 - problem.discount) * sums.stock_value + goods_cost(problem) + sums.rebate,
        sums.holding + model.startup[0],
        sums.backlog + model.startup[1],
    ]
    if problem.loses_sales.any() or problem.item_fixed_cost.any():
        parts += [sums.lost, sums.item_fixed]
    return np.stack(np.broadcast_arrays(*parts))


def by_rollouts(
    model: Model, rule: Rule, key: Array, relative_stderr: float = DEFAULT_STDERR
) -> Estimate:
    """Estimates the cost of any rule."""
    rule = on_device(rule)
    episodes, lanes = rollouts.episode_weights(model.problem.discount), rollout_lanes(model)
    relative_stderr = stderr_for(rule, relative_stderr)
    if getattr(rule, "is_costly", False):
        lanes = max(lanes // _NARROWER, _NARROWER)

    def run(first: int, stop: int) -> tuple[Discounted, Counts]:
        runs = [
            _rollout(model, rule, _fold(key, index, episode), weights, lanes)
            for index in range(first, stop)
            for episode, weights in enumerate(episodes)
        ]
        # Long-run rates come from the longest episode, where the start matters least.
        return tally.total([sums for sums, _ in runs]), tally.total(
            [c for _, c in runs[:: len(episodes)]]
        )

    def estimate(total: tuple[Discounted, Counts], rounds: int) -> Estimate:
        sums, counts = total
        return _estimate(model, Discounted(*np.array(sums) / rounds), counts, "rollouts")

    most = max(math.ceil(_MAX_ROUNDS * (DEFAULT_STDERR / relative_stderr) ** 2), 4)
    return _until(model, _cumulative(run, estimate), relative_stderr, 1, most)


class StandIn:
    """A cheap rule that decides much like some costly ones. They share its one long run, so they
    must share a model, a key and a standard error too."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.long_run: Estimate | None = None


def by_cycles(
    model: Model,
    rule: Rule,
    key: Array,
    relative_stderr: float = DEFAULT_STDERR,
    stand_in: Rule | StandIn | None = None,
) -> Estimate:
    """Estimates the cost of a rule that restarts at its levels, from a stock at or below them.

    A `stand_in` is a cheap rule that mostly decides alike. It runs many cycles, and the costly
    `rule` runs only enough to measure their difference on shared demand. The expectation is the
    same with any stand-in.
    """
    if not model.restarts:
        raise ValueError("Cycles need steady demand, and no lost sales with a lead time.")
    own = _cycle_estimator(model, rule, key)
    if stand_in is None:
        return _until(model, own, relative_stderr, _FIRST_CYCLES, _MAX_CYCLES)
    shared = stand_in if isinstance(stand_in, StandIn) else StandIn(stand_in)
    shared.long_run = base = shared.long_run or by_cycles(
        model, shared.rule, key, _STAND_IN_ERROR * relative_stderr
    )
    paired = _cycle_estimator(model, shared.rule, key)

    def corrected(cycles: int) -> Estimate:
        direct = own(cycles)
        lanes = base.lanes + direct.lanes - paired(cycles).lanes
        return min(direct, dataclasses.replace(direct, lanes=lanes), key=lambda e: e.stderr)

    return _until(model, corrected, relative_stderr, _FIRST_CYCLES, _MAX_CYCLES)


def trial_costs(model: Model, rule: Rule, key: Array, horizon: float) -> np.ndarray:
    """Each lane's cost [n] over a short run, for comparing rules while tuning."""
    threads.stop_if_abandoned()
    problem, season = model.problem, model.dynamics.season
    weights, lanes = rollouts.trial_weights(problem.discount, horizon, season), rollout_lanes(model)
    if jax.device_count() > 1:
        return components(model, _rollout(model, rule, key, weights, lanes)[0]).sum(axis=0)
    varying = blocks.varying_costs(model, rule, key, weights, lanes)
    return varying + goods_cost(problem) + sum(model.startup)


def _rollout(
    model: Model, rule: Rule, key: Array, weights: np.ndarray, lanes: int
) -> tuple[Discounted, Counts]:
    mesh = devices.all_devices()
    if mesh.size == 1:
        return blocks.rollout(model, rule, key, weights, lanes)
    start, weights = on_device((model.problem.initial_inventory, weights))
    return tally.total(
        [rollouts.run_rollout(model.dynamics, rule, start, key, weights, lanes, mesh)]
    )


def rollout_lanes(model: Model) -> int:
    return _lanes(model, entries=4096, least=32, most=512)


def _lanes(model: Model, entries: int, least: int, most: int) -> int:
    """A power of two that keeps a period's [lanes, d] arrays in a CPU's cache, or fills a GPU."""
    fitting = 1 << max(entries // model.problem.num_items, 1).bit_length() - 1
    return devices.breadth() * min(max(fitting, least), most)


def _cycle_estimator(model: Model, rule: Rule, key: Array) -> Callable[[int], Estimate]:
    """A function from a growing number of cycles a lane to the estimate."""
    problem, mesh = model.problem, devices.all_devices()
    first_order = np.maximum(np.asarray(rule.order_up_to) - problem.initial_inventory, 0)
    rule, initial = on_device((rule, problem.initial_inventory))
    lanes = _lanes(model, entries=16384, least=128, most=1024)

    def cycles_from(start: Array, stream: int, first: int, stop: int, soonest: int = 1) -> Any:
        edges = [*range(first, stop, _CYCLES_A_CALL), stop]
        inputs = model.dynamics, rule, start, _fold(key, stream)
        spans = itertools.pairwise(edges)
        return tally.total([run_cycles(*inputs, *span, lanes, mesh, soonest) for span in spans])

    waits = cycles_from(initial, 1, 0, 1, soonest=0)[1].periods > 0

    # The wait for the first order happens once, so fewer samples of it are enough.
    def run(first: int, stop: int) -> tuple:
        cycles = cycles_from(on_device(rule.order_up_to), 0, first, stop)
        return cycles, cycles_from(initial, 1, _few(first), _few(stop))[0] if waits else None

    def estimate(total: tuple, count: int) -> Estimate:
        (cycles, counts), waiting = total
        cycle = np.array(cycles)
        per_period = cycle.sum(axis=1, keepdims=True) / cycle[0].sum()
        lead_in = np.zeros_like(cycle)
        if waits:
            lead_in += np.array(waiting) / _few(count)
        else:
            lead_in[1], lead_in[-3:].T[:] = (
                first_order.any(),
                Tariff.of(problem).surcharges(first_order),
            )
        rest = 1 / (1 - problem.discount) - lead_in[0]
        # The delta method: each lane moves the ratio by its own residual.
        residual = (cycle - per_period * cycle[0]) / cycle[0].mean()
        sums = lead_in + rest * per_period + rest.mean() * residual
        return _estimate(model, Discounted(*sums), counts, "cycles")

    return _cumulative(run, estimate)


def _few(cycles: int) -> int:
    return -(-cycles // _FIRST_CYCLES)


def _estimate(model: Model, sums: Discounted, counts: Counts, method: str) -> Estimate:
    orders = float(counts.orders / counts.periods) * model.problem.periods_per_year
    short = np.asarray(counts.short / counts.periods)
    return Estimate(components(model, sums), method, orders, short)


def _cumulative(
    run: Callable[[int, int], Any], estimate: Callable[[Any, int], Estimate]
) -> Callable[[int], Estimate]:
    """Turns `run(first, stop)` into a function of a growing total that repeats no work."""
    parts: list[Any] = []
    done = 0

    def extend(count: int) -> Estimate:
        nonlocal done
        parts.append(run(done, count))
        done = count
        return estimate(tally.total(parts), count)

    return extend


def _until(
    model: Model, estimator: Callable[[int], Estimate], relative_stderr: float, unit: int, most: int
) -> Estimate:
    """Grows the sample, in multiples of `unit`, until its error is small enough."""
    count = unit
    while True:
        threads.stop_if_abandoned()
        estimate = estimator(count)
        wanted = relative_stderr * tolerance_base(model.problem, estimate.cost)
        is_hopeless = estimate.stderr > _HOPELESS * wanted * math.sqrt(most / count)
        if estimate.stderr <= wanted or count >= most or is_hopeless:
            return estimate
        growth = min(1.1 * (estimate.stderr / max(wanted, 1e-300)) ** 2, 16)
        count = min(math.ceil(count * growth / unit) * unit, most)


def _fold(key: Array, *indices: int) -> Array:
    for index in indices:
        key = jax.random.fold_in(key, index)
    return key
