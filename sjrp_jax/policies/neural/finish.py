"""Finishing on the true demand: trains the networks of `finished` on stored runs.

A step follows many single cycles side by side. Each begins with an order, and no second is placed.
W is fitted to their λ-returns, Λ moves until a cycle breaks even, and S follows the pathwise
gradient of a cycle's cost with its end held fixed, which is right when that end is the best one.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from sjrp_jax.bsde.networks import Params
from sjrp_jax.errors import TrainingDiverged
from sjrp_jax.model import costs, lattice
from sjrp_jax.model.problem import Problem
from sjrp_jax.monitor import Monitor
from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.neural import foresight, samples
from sjrp_jax.policies.neural.choice import Runs, charge, choose
from sjrp_jax.policies.neural.finished import FinishedPolicy, Networks
from sjrp_jax.simulation.environment import Environment

_STEPS = 1500
_STEP_STATES, _STEP_ENTRIES = 4096, 100_000  # About the most of either in a step.
_LONGEST = 512  # Periods for which a cycle is followed. W stands for the rest.
_FAR_WEIGHT = 0.05
_EXPLORING = 8  # One cycle in this many begins with far too much stock.
_RATES = {"waiting": 6e-3, "rate": 3e-3, "levels": 3e-3}
_SETTLING = 0.1  # The share of the steps before the levels move at their full rate.


class Plan(NamedTuple):
    """The static choices."""

    problem: Problem
    cycle: int  # Periods between orders, roughly.
    length: int  # Periods for which a cycle is followed.
    batch_size: int
    num_steps: int
    log_every: int
    checkpoint_every: int

    def optimizer(self) -> optax.GradientTransformation:
        def adam(part: str) -> optax.GradientTransformation:
            rise = round(_SETTLING * self.num_steps * (1 if part == "levels" else 0.1))
            rates = optax.warmup_cosine_decay_schedule(0, _RATES[part], rise, self.num_steps + 1)
            return optax.adam(rates, b2=0.99)

        return optax.partition({part: adam(part) for part in _RATES}, {p: p for p in _RATES})


class State(NamedTuple):
    step: Array
    params: Params
    optimizer_state: optax.OptState


class Metrics(NamedTuple):
    """Means over a call's steps."""

    loss: Array  # Of W, in squared `value_unit`s.
    rate: Array  # Λ
    cycle: Array  # Periods.


def run(
    environment: Environment,
    sample: samples.Sample,
    rules: dict[str, Policy],
    levels: np.ndarray,
    cycle: float,
    settings: Any,
    key: Array,
    monitor: Monitor,
) -> tuple[FinishedPolicy, str]:
    """Finishes a policy with `levels` [d] and about `cycle` periods between orders.

    One of the simpler `rules` decides in its place unless it is clearly cheaper than they are.
    Also gives the name of that rule, or "finished". `settings` is the config's `train`.
    """
    problem, keys = environment.problem, jax.random.split(key)
    cycle = int(np.clip(round(cycle), 1, sample.demand.shape[1] // 6))
    size, length = problem.num_items, min(2 * cycle + 4, _LONGEST)
    batch = max(min(_STEP_STATES, _STEP_ENTRIES // size) // length // _EXPLORING, 4) * _EXPLORING
    logs = settings.log_every, settings.checkpoint_every
    plan = Plan(problem, cycle, length, batch, settings.finish_steps or _STEPS, *logs)
    known = foresight.learn(problem, sample, cycle, keys[0])
    seen = jax.jit(foresight.Foresight.see)(known, sample.states)
    runs = jax.device_put(Runs(seen, sample.demand, sample.total(problem.lead_time + 1)))
    networks = jax.device_put(_units(plan, known, sample, levels))
    params = _train(plan, networks, runs, keys[1], monitor)

    first = jax.tree.map(lambda leaf: leaf[0, 0], seen)
    policy = FinishedPolicy(
        order_up_to=np.round(np.asarray(jax.jit(Networks.levels)(networks, params, first), float)),
        networks=jax.device_get(networks),
        params=params,
        baseline=np.zeros(0),
        stock_rate=costs.steady_costs(
            problem, lattice.period_demand(problem), 0 * problem.lead_time, False
        ).stock_cost,
        lead_time=problem.lead_time,
        offset=next(iter(rules.values())).offset,
        state_shapes=samples.state_shapes(environment),
    )
    return choose(problem, policy, rules, runs)


def _units(plan: Plan, known: Any, sample: samples.Sample, levels: np.ndarray) -> Networks:
    problem, mean = plan.problem, sample.demand.mean((0, 1), dtype=np.float64)
    variance = sample.demand.var((0, 1), dtype=np.float64) * (plan.cycle + problem.lead_time)
    scale = np.maximum(np.sqrt((plan.cycle * mean) ** 2 + variance), 1)
    far = levels + 3 * scale
    carrying = (charge(problem, far + np.diag(scale), 0) - charge(problem, far, 0)) / scale
    weights = np.maximum(carrying, problem.carrying_cost / problem.periods_per_year) * scale + 1e-30
    # What ordering up to the levels costs a period, on a calendar.
    used = sample.demand[:, : plan.cycle].cumsum(1) - sample.demand[:, : plan.cycle]
    exposed = sample.total(problem.lead_time + 1)[:, : plan.cycle]
    rate = abs(np.mean(charge(problem, levels - used, exposed))) + problem.fixed_cost / plan.cycle
    return Networks(
        foresight=known,
        start=levels - known.usual[0],
        scale=scale,
        shares=weights / weights.sum(),
        carrying=np.maximum(carrying, 0),
        mean=mean,
        unit_cost=problem.unit_cost,
        rate_unit=rate + 1e-12,
        value_unit=max(problem.fixed_cost, rate),
        period_rate=-math.log(problem.discount),
    )


def _train(plan: Plan, networks: Networks, runs: Runs, key: Array, monitor: Monitor) -> Params:
    params = jax.jit(Networks.init)(networks, key, jax.tree.map(lambda a: a[0, :1], runs.seen))
    state = monitor.restore(plan, State(jnp.int32(0), params, plan.optimizer().init(params)))
    while (step := int(state.step)) < plan.num_steps:
        count = min(plan.log_every - step % plan.log_every, plan.num_steps - step)
        state, metrics = _advance(plan, networks, runs, state, key, count)
        if not np.isfinite(metrics := jax.device_get(metrics)).all():
            raise TrainingDiverged(
                f"The finish stopped being finite after step {step}. Check that the costs and "
                "their slopes are finite at any stock."
            )
        monitor.record(plan, state, Metrics(*metrics))
    return jax.device_get(state.params)


@functools.partial(jax.jit, static_argnames="plan")
def _advance(
    plan: Plan, networks: Networks, runs: Runs, state: State, key: Array, count: int
) -> tuple[State, Array]:
    def step(_: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        (number, params, moments), totals = carry
        gradient, metrics = _gradient(plan, networks, runs, params, jax.random.fold_in(key, number))
        updates, moments = plan.optimizer().update(gradient, moments)
        params: Any = optax.apply_updates(params, updates)  # type: ignore[no-redef]
        return State(number + 1, params, moments), totals + jnp.stack(metrics) / count

    return jax.lax.fori_loop(0, count, step, (state, jnp.zeros(3)))


def _gradient(
    plan: Plan, networks: Networks, runs: Runs, params: Params, key: Array
) -> tuple[Params, Metrics]:
    problem, discount = plan.problem, plan.problem.discount
    (seen, demand, exposed), stock, is_usual, dither = _cycles(plan, networks, runs, params, key)
    first = jax.tree.map(lambda leaf: leaf[0], seen)
    levels = networks.levels(params, first)
    # Spread over a unit, the slopes add up to the difference between two whole levels.
    between = jnp.maximum(stock, levels + dither)
    used = demand.cumsum(0) - demand
    position = between - used
    waiting, pull_back = jax.vjp(lambda params: networks.waiting(params, seen, position), params)
    rounded = jnp.round(networks.levels(params, seen))
    targets = jnp.stack([jnp.maximum(position, rounded), rounded])
    ordered, at_levels = networks.waiting(params, seen, targets)
    ordering, rate = jnp.maximum(ordered - at_levels, 0), networks.rate(params, seen)
    stops = (ordering < waiting).at[0].set(False)

    memory = plan.cycle / (plan.cycle + 4)  # λ of the returns

    def back(later: Array, now: tuple) -> tuple[Array, Array]:
        cost, stop, wait, order = now
        returned = cost + discount * later
        return jnp.where(stop, order, (1 - memory) * wait + memory * returned), returned

    charged = charge(problem, position, exposed) - rate
    columns = jax.tree.map(lambda leaf: leaf[:-1], (charged, stops, waiting, ordering))
    returns = jax.lax.scan(back, jnp.minimum(waiting, ordering)[-1], columns, reverse=True)[1]
    # Errors matter least far past the time to order, and under far too much stock.
    short = networks.foresight.stock_cost(seen, position) * (position < seen.exposed)
    weight = 1 / (1 + (short.sum(-1) / (4 * networks.rate_unit)) ** 2)
    weight *= _FAR_WEIGHT + 1 / (1 + ((waiting - ordering) / networks.rate_unit) ** 2)
    weight *= jnp.where(is_usual, 1, 0.25)
    error = jnp.pad(waiting[:-1] - returns, ((0, 1), (0, 0))) / networks.value_unit
    (fitting,) = pull_back(weight * error / (networks.value_unit * error.size))

    end = stops.at[-1].set(True).argmax(0)
    time, lane = jnp.arange(plan.length)[:, None], jnp.arange(plan.batch_size)
    inside, at_end = (time < end) * discount**time, functools.partial(_pick, end, lane)

    def cycle_cost(start: Array) -> Array:
        left = start - at_end(used)
        last = jnp.where(at_end(stops)[:, None], jnp.maximum(left, at_end(rounded)), left)
        later = discount**end * networks.waiting(params, jax.tree.map(at_end, seen), last)
        return ((inside * charge(problem, start - used, exposed)).sum(0) + later).sum()

    slope = jax.grad(cycle_cost)(between) * (between > stock) * is_usual[:, None]
    whole = (inside * charged).sum(0) + discount**end * at_end(jnp.minimum(waiting, ordering))
    surplus = is_usual * (whole + problem.fixed_cost - waiting[0] + at_levels[0])

    def moves(params: Params) -> Array:
        lifted = (slope * networks.levels(params, first)).sum(-1)
        lifted -= surplus * networks.rate(params, first) / networks.rate_unit
        return lifted.mean() / networks.value_unit

    gradient = jax.tree.map(jnp.add, fitting, jax.grad(moves)(params))
    return gradient, Metrics((weight * error**2).mean(), rate[0].mean(), end.mean(where=is_usual))


def _pick(time: Array, lane: Array, rows: Array) -> Array:
    return rows[time, lane]


def _cycles(
    plan: Plan, networks: Networks, runs: Runs, params: Params, key: Array
) -> tuple[Runs, Array, Array, Array]:
    """Pieces [length, m, ...] of the runs; the stock [m, d] that earlier levels leave for each;
    whether that was all [m]; and a uniform part of a unit [m, d]."""
    (count, periods, size), batch = runs.demand.shape, plan.batch_size
    draws = jax.random.uniform(key, (batch, 4 + 2 * size))
    latest = periods - plan.length - plan.problem.longest_lead_time
    run, time, lag = (draws[:, :3] * np.array([count, latest, plan.cycle])).astype(jnp.int32).T
    lag = jnp.minimum(lag + plan.cycle // 2 + 1, time)
    pieces = jax.tree.map(lambda leaf: leaf[run, time + np.arange(plan.length)[:, None]], runs)
    earlier = networks.levels(params, jax.tree.map(lambda leaf: leaf[run, time - lag], runs.seen))
    before = np.arange(1, plan.cycle + plan.cycle // 2 + 2)[:, None]
    sold = (runs.demand[run, time - before] * (before <= lag)[..., None]).sum(0)
    is_usual = np.arange(batch) % _EXPLORING > 0
    extra = 4 * networks.scale * draws[:, 3:4] * draws[:, 4 : 4 + size]
    stock = jnp.round(earlier + jnp.where(is_usual[:, None], -sold, extra))
    return pieces, stock, jnp.asarray(is_usual), draws[:, 4 + size :] - 0.5
