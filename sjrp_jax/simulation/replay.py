"""One policy on one given run of demand, order by order, in float64 on the host.

The estimators charge expected costs on the inventory position. This keeps the stock itself.
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from sjrp_jax.model import costs
from sjrp_jax.model.problem import Problem
from sjrp_jax.simulation import devices
from sjrp_jax.simulation.tally import NEVER_ORDERED, Rule


class Trace(NamedTuple):
    """What happened in each period. All fields are [periods, d]."""

    demand: np.ndarray
    ordered: np.ndarray
    position: np.ndarray  # The inventory position just after ordering.
    stock: np.ndarray  # At the end of the period; negative for a backlog.

    @property
    def met(self) -> np.ndarray:
        """Demand met from stock at once. An earlier backlog is served first."""
        return np.clip(self.stock + self.demand, 0, self.demand)


class Score(NamedTuple):
    """Totals over a trace, not discounted.

    With start and end stock valued at unit cost, purchases come to the price of the demand under
    any policy. So they are left out, except for the interest on what is bought early.

    Attributes:
      fixed: the last order counts only for the share of its units that demand has since taken.
      interest: on the unit cost of the inventory position, as in the model.
      average_stock: units on hand at the end of a period, all items together.
    """

    fixed: float
    holding: float
    backlog: float
    interest: float
    orders: int
    fill_rate: float
    average_stock: float

    @property
    def cost(self) -> float:
        return self.fixed + self.holding + self.backlog + self.interest


def opening_stock(problem: Problem) -> np.ndarray:
    """A start [d] that favours no policy: mean lead-time demand plus two standard deviations."""
    spread = np.sqrt(problem.lead_time * problem.period_variance)
    return np.ceil(problem.lead_time * problem.period_mean + 2 * spread)


def replay(
    problem: Problem, rule: Rule, demand: np.ndarray, start: np.ndarray, age: float = NEVER_ORDERED
) -> Trace:
    """Meets `demand` [periods, d] from the stock `start` [d], with nothing on order.

    A period runs: order, receive what was ordered a lead time ago, meet demand. `age` is the
    periods since the last order at the start.
    """
    demand = np.asarray(demand, np.float64)
    ordered, position, stock = (np.zeros_like(demand) for _ in range(3))
    item, lead_time = np.arange(problem.num_items), problem.lead_time.astype(np.int64)
    on_hand, on_order = np.array(start, np.float64), np.zeros(problem.num_items)
    with jax.enable_x64(True), jax.default_device(jax.local_devices(backend="cpu")[0]):
        rule = jax.device_put(devices.widened(rule))
        for period in range(len(demand)):
            due, quantities = _decide(rule, (on_hand + on_order)[None], np.full(1, float(age)))
            ordered[period] = np.rint(np.asarray(quantities)[0])
            # A review that finds nothing to order restarts the calendar too.
            age = 1 if np.asarray(due)[0] else age + 1
            placed = period - lead_time
            arriving = np.where(placed >= 0, ordered[np.maximum(placed, 0), item], 0)
            position[period] = on_hand + on_order + ordered[period]
            on_order = on_order + ordered[period] - arriving
            stock[period] = on_hand = on_hand + arriving - demand[period]
    return Trace(demand, ordered, position, stock)


def score(problem: Problem, trace: Trace) -> Score:
    cost = costs.cost_rate(problem, trace.stock) / problem.periods_per_year
    placed = np.flatnonzero(trace.ordered.any(axis=1))
    unused = 0.0
    if len(placed):
        unused = max(1 - trace.demand[placed[-1] :].sum() / trace.ordered[placed[-1]].sum(), 0)
    demanded = trace.demand.sum()
    return Score(
        fixed=float(problem.fixed_cost * (len(placed) - unused)),
        holding=float(cost[trace.stock >= 0].sum()),
        backlog=float(cost[trace.stock < 0].sum()),
        interest=float((1 - problem.discount) * trace.position.sum(axis=0) @ problem.unit_cost),
        orders=len(placed),
        fill_rate=float(trace.met.sum() / demanded) if demanded else 1.0,
        average_stock=float(np.maximum(trace.stock, 0).sum(axis=1).mean()),
    )


@jax.jit
def _decide(rule: Rule, position: Array, age: Array) -> tuple[Array, Array]:
    return rule.decide(position, age)
