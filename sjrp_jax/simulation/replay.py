"""Policies on one given run of demand, order by order, in float64 on the host.

The estimators charge expected costs. This keeps the stock itself, and every open order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from sjrp_jax import devices
from sjrp_jax.model import costs, tariff
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.supply import Supply
from sjrp_jax.simulation import step as dynamics
from sjrp_jax.simulation import tally
from sjrp_jax.simulation.step import State
from sjrp_jax.simulation.tally import NEVER_ORDERED, Rule


class Trace(NamedTuple):
    """What happened in each period. All fields are [periods, d], or [d] for one period."""

    demand: np.ndarray
    ordered: np.ndarray
    position: np.ndarray  # The inventory position just after ordering.
    stock: np.ndarray  # At the end of the period; negative for a backlog.
    lost: np.ndarray = np.zeros(())  # Units of demand that did not wait.

    @property
    def met(self) -> np.ndarray:
        """Demand met from stock at once. An earlier backlog is served first."""
        return np.clip(self.stock + self.demand - self.lost, 0, self.demand)


class Score(NamedTuple):
    """Totals over a trace, not discounted.

    With start and end stock valued at unit cost, purchases come to the price of the demand under
    any policy; a lost sale saves none. So they are left out, except for the interest on what is
    bought early.

    Attributes:
      fixed: with freight. The last order counts for the share of its units that have since sold.
      interest: on the unit cost of the inventory position, as in the model.
      average_stock: units on hand at the end of a period, all items together.
      lost: the cost of the `lost_units`.
      item_fixed: the items' own fixed costs. Each item's last order counts as in `fixed`.
      rebate: what price breaks took off, as a negative cost.
    """

    fixed: float
    holding: float
    backlog: float
    interest: float
    orders: int
    fill_rate: float
    average_stock: float
    lost: float = 0.0
    item_fixed: float = 0.0
    lost_units: float = 0.0
    rebate: float = 0.0

    @property
    def cost(self) -> float:
        stock = self.holding + self.backlog + self.lost + self.interest
        return self.fixed + self.item_fixed + self.rebate + stock


def opening_stock(problem: Problem) -> np.ndarray:
    """A start [d] that favours no policy: mean lead-time demand plus two standard deviations."""
    periods = costs.profile_total(problem, 0, problem.lead_time)
    return np.ceil(periods * problem.period_mean + 2 * np.sqrt(periods * problem.period_variance))


def begin(
    problem: Problem,
    stock: np.ndarray,
    arriving: np.ndarray | None = None,
    age: float = NEVER_ORDERED,
) -> State:
    """The state with `stock` [d] on hand, and `arriving` [any, d] due in 0, 1, … periods."""
    stock = np.maximum(np.array(stock, np.float64), costs.least_stock(problem))
    arriving = np.zeros((0, problem.num_items)) if arriving is None else np.asarray(arriving)
    tally.assert_shape(stock, (problem.num_items,))
    tally.assert_shape(arriving, (None, problem.num_items))
    return dynamics.begin(Supply.of(problem), stock, arriving.astype(np.float64), age)


def step(
    problem: Problem,
    state: State,
    rule: Rule,
    demand: np.ndarray,
    period: int = 0,
    quantile: float = 0.5,
    is_open: bool = True,
) -> tuple[State, Trace]:
    """One period in which `rule` orders, as at its own `period`. It may be another rule each time.

    An open order that is due after the longest lead time is shown to the rule as due within it.
    `quantile` sets the order's lead time, if that is uncertain. A supplier that is not
    open takes no order, and one that is due stays due.
    """
    demand, arriving, longest = np.asarray(demand, np.float64), None, int(problem.lead_time.max())
    tally.assert_shape(demand, (problem.num_items,))
    if problem.lead_time[problem.loses_sales].any():
        arriving = state.arriving[None, :longest].copy()
        arriving[0, -1] += state.arriving[longest:].sum(axis=0)
    now: tuple = state.position[None], np.full(1, float(state.age)), np.int32(period), arriving
    if getattr(rule, "runs_in_numpy", False):
        due, quantities = tally.decide(devices.on_host(rule), *now)
    else:
        with devices.in_float64():
            due, quantities = jax.device_get(_decide(devices.on_host(rule), *now))
    order = np.rint(np.asarray(quantities[0], np.float64)) * is_open
    after, happened = dynamics.advance(Supply.of(problem), state, order, demand, quantile)
    age = dynamics.next_age(rule, state.age, due[0] & is_open, demand - happened.lost)
    trace = Trace(demand, order, happened.position, after.on_hand, happened.lost)
    return after._replace(age=age), trace


def joined(periods: Sequence[Trace]) -> Trace:
    """The trace of single `periods`, in order."""
    return Trace(*map(np.stack, zip(*periods, strict=True)))


def replay(
    problem: Problem,
    rule: Rule,
    demand: np.ndarray,
    start: np.ndarray,
    age: float = NEVER_ORDERED,
    period: int = 0,
    arriving: np.ndarray | None = None,
    seed: int = 0,
) -> Trace:
    """Meets `demand` [periods, d] under one rule, from the stock `start` [d] on hand.

    Args:
      age: the periods since the last order, at the start.
      period: the rule's period at the start.
      arriving: [any, d] open orders that are due in 0, 1, … periods, on top of `start`.
      seed: of the lead times, if they are uncertain.
    """
    demand = np.asarray(demand, np.float64)
    tally.assert_shape(demand, (None, problem.num_items))
    state, rule = begin(problem, start, arriving, age), devices.on_host(rule)
    periods, quantile = [], np.random.default_rng(seed).random(len(demand))
    for index, units in enumerate(demand):
        state, happened = step(problem, state, rule, units, period + index, quantile[index])
        periods.append(happened)
    return joined(periods) if periods else Trace(*[demand] * 5)


def score(problem: Problem, trace: Trace) -> Score:
    """What a trace cost, and how well it served."""
    parts = tariff.period_cost(problem, trace.ordered, trace.stock, trace.lost + 0 * trace.stock)
    sold = trace.demand - trace.lost
    lost = (trace.demand - sold).sum(axis=0)
    orders = _orders_used(trace.ordered.sum(1, keepdims=True), sold.sum(1, keepdims=True))
    demanded = trace.demand.sum()
    extra = tariff.Tariff.of(problem).surcharges(trace.ordered)
    placed = trace.ordered.any(axis=1)
    counted = np.clip(orders[0] - (placed.cumsum() - 1), 0, 1)  # As in `fixed`.
    return Score(
        fixed=float(parts["fixed"] @ counted),
        holding=float(parts["holding"].sum()),
        backlog=float(parts["backlog"].sum()),
        interest=float((1 - problem.discount) * trace.position.sum(axis=0) @ problem.unit_cost),
        orders=int(placed.sum()),
        fill_rate=float(trace.met.sum() / demanded) if demanded else 1.0,
        average_stock=float(np.maximum(trace.stock, 0).sum(axis=1).mean()),
        lost=float(parts["lost"].sum()),
        item_fixed=float(problem.item_fixed_cost @ _orders_used(trace.ordered, sold)),
        lost_units=float(lost.sum()),
        rebate=float(extra.rebate @ counted),
    )


def _orders_used(ordered: np.ndarray, sold: np.ndarray) -> np.ndarray:
    """The orders [k] in each column of `ordered` [periods, k], less the last one's unsold share."""
    last = len(ordered) - 1 - np.argmax(ordered[::-1] > 0, axis=0)
    size = ordered[last, np.arange(len(last))]
    since = (sold * (np.arange(len(sold))[:, None] >= last)).sum(axis=0)
    return (ordered > 0).sum(axis=0) - np.maximum(size - since, 0) / np.maximum(size, 1e-300)


_decide = jax.jit(tally.decide)
