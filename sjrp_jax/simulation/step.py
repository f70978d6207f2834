"""One period: order, receive what is due, and meet demand. All that follows a path loops over this.

It runs compiled and in NumPy. Items come first, [d, ...], and any later axes are paths.
"""

from typing import Any, NamedTuple

import numpy as np

from sjrp_jax.model.supply import Supply
from sjrp_jax.simulation import tally
from sjrp_jax.simulation.arrays import library
from sjrp_jax.simulation.tally import NEVER_ORDERED, Rule


class State(NamedTuple):
    """The stock at the start of a period, before its order and its delivery.

    Attributes:
      position: [d, ...] on hand + on order − backlog.
      age: [...] periods since the last order.
      arriving: [L, d, ...] what is promised in 0, 1, … periods; an overdue order in 0. None if
        orders on their way are not followed.
      coming: [K, d, ...] when that will really come, which no policy may see. None if on time.
    """

    position: Any
    age: Any
    arriving: Any = None
    coming: Any = None

    @property
    def on_hand(self) -> Any:
        """[d, ...], negative for a backlog."""
        return self.position if self.arriving is None else self.position - self.arriving.sum(0)


class Period(NamedTuple):
    """What happened in a period. All are [d, ...]."""

    order: Any
    position: Any  # Just after ordering.
    stock: Any  # On hand after the delivery and before the demand.
    lost: Any  # Units of demand that did not wait.
    wait: Any = None  # The periods that the order will take, if that is uncertain.


def begin(supply: Supply, on_hand: Any, arriving: Any = None, age: float = NEVER_ORDERED) -> State:
    """The state with `on_hand` [d, ...], and `arriving` [any, d, ...] sure to come as promised."""
    xp = library(on_hand)

    def schedule(periods: int) -> Any:
        given = xp.zeros((0, *on_hand.shape), on_hand.dtype) if arriving is None else arriving
        return _padded(given, max(periods, len(given)))

    state = State(on_hand, xp.full(on_hand.shape[1:], age, on_hand.dtype))
    if supply.arrival is None:
        return state
    promised = schedule(len(supply.arrival) - 1)
    coming = None if supply.lateness is None else schedule(len(supply.lateness))
    return State(on_hand + promised.sum(0), state.age, promised, coming)


def advance(
    supply: Supply, state: State, order: Any, demand: Any, quantile: Any = None
) -> tuple[State, Period]:
    """Places `order` and meets `demand`, both [d, ...].

    `quantile` [...] is uniform from 0 to 1, and sets the order's lead time if that is uncertain.
    """
    xp, paths = library(order), (..., *[None] * (order.ndim - 1))
    stock = position = state.position + order
    arriving, coming, wait = state.arriving, state.coming, None
    if supply.arrival is not None:
        size = len(arriving) + 1
        arriving = _padded(arriving, size) + _padded(supply.arrival, size)[paths] * order
        if supply.lateness is not None:
            wait, coming = _queue(coming, order, (quantile > supply.lateness[paths]).sum(0))
            delivered, coming = coming[0], coming[1:]
            # Deliveries settle the oldest promises first, and the rest of today's is overdue.
            owed = xp.maximum(arriving.cumsum(0) - delivered, 0)[1:]
            arriving = xp.diff(owed, axis=0, prepend=xp.zeros_like(owed[:1]))
        else:
            arriving = arriving[1:]
        stock = position - arriving.sum(0)
    lost = _lost_units(supply, demand, stock)
    age = xp.where((order > 0).any(0), 0, state.age) + 1
    after = State(position - (demand - lost), age, arriving, coming)
    return after, Period(order, position, stock, lost, wait)


def follow(
    supply: Supply, rule: Rule, state: State, period: Any, demand: Any, quantile: Any = None
) -> tuple[State, Period]:
    """One period in which `rule` orders for n paths, [d, n]."""
    arriving = None if state.arriving is None else state.arriving.transpose(2, 0, 1)
    due, quantities = tally.decide(rule, state.position.T, state.age, period, arriving)
    after, happened = advance(supply, state, quantities.T, demand, quantile)
    return after._replace(age=next_age(rule, state.age, due, demand - happened.lost)), happened


def next_age(rule: Rule, age: Any, due: Any, sold: Any) -> Any:
    """The age [...] as `rule` counts it, after a period with the sales `sold` [d, ...].

    A review that finds nothing to order restarts it too. A rule with a true `counts_units` counts
    the units sold in all, and not periods.
    """
    grows = sold.sum(0) if getattr(rule, "counts_units", False) else 1
    return library(sold).where(due, 0, age) + grows


def _lost_units(supply: Supply, demand: Any, stock: Any) -> Any:
    """The `demand` that is lost for want of `stock`; all are [d, ...]."""
    xp = library(stock)
    if supply.loses_sales is None:
        return xp.zeros_like(stock)
    loses = supply.loses_sales.reshape(-1, *[1] * (stock.ndim - 1))
    return xp.where(loses, xp.maximum(demand - stock, 0), 0)


def _queue(coming: Any, order: Any, lead_time: Any) -> tuple[Any, Any]:
    """The order's wait, and what is `coming` with it. No order overtakes an earlier one."""
    coming = _padded(coming, len(coming) + 1)
    ahead = np.arange(len(coming)).reshape(-1, *[1] * order.ndim)
    wait = library(order).maximum(lead_time, (ahead * (coming > 0)).max(0))
    return wait, coming + (ahead == wait) * order


def _padded(rows: Any, size: int) -> Any:
    xp = library(rows)
    return xp.concatenate([rows, xp.zeros((size - len(rows), *rows.shape[1:]), rows.dtype)])
