"""Goods that perish, and stock that is only there for a time, in the terms that policies know.

A shelf life becomes a ceiling on the position. A lot that will expire unsold, and an order that is
due after the lead time, leave the position and are taken off the demand that they will meet.
"""

from typing import NamedTuple

import numpy as np

from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import Problem


class Lots(NamedTuple):
    """Stock on hand that expires, by item and then by date. Each field is [lots].

    Attributes:
      periods: from now until it can no longer be sold; fractional.
    """

    item: np.ndarray = np.zeros(0, int)
    units: np.ndarray = np.zeros(0)
    periods: np.ndarray = np.zeros(0)

    def total(self, values: np.ndarray, num_items: int) -> np.ndarray:
        """Sums `values` [lots] for each item, [d]."""
        return np.bincount(self.item, values, num_items).astype(float)


def demand_until(mean: np.ndarray, item: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Of `item` [n] in the next `periods` [n], by `mean` [H, d], and after H at its average."""
    whole = np.minimum(periods, len(mean)).astype(int)
    rates = np.vstack([mean, mean.mean(axis=0)])
    return (rates.cumsum(axis=0) - rates)[whole, item] + (periods - whole) * rates[whole, item]


def unsold(lots: Lots, mean: np.ndarray) -> np.ndarray:
    """What is left of each lot [lots] when it expires, if demand is `mean` [H, d].

    The lot that expires first is sold first.
    """
    wanted = demand_until(mean, lots.item, lots.periods)
    left, sold = np.zeros(len(wanted)), np.zeros(mean.shape[1])
    for lot, (item, units) in enumerate(zip(lots.item.tolist(), lots.units.tolist(), strict=True)):
        taken = min(units, wanted[lot] - sold[item])
        left[lot], sold[item] = units - taken, sold[item] + taken
    return left


def net_of_lots(outlook: Outlook, lots: Lots) -> tuple[Outlook, np.ndarray]:
    """The demand that is left for the rest of the stock, and the units [d] that are not the rest.

    A lot that is left over within the outlook meets all demand until it expires, with the lots
    before it. Other lots are like any stock.
    """
    horizon, num_items = outlook.mean.shape
    spoils = (unsold(lots, outlook.mean) > 0) & (lots.periods < horizon)
    until = np.zeros(num_items)
    np.maximum.at(until, lots.item[spoils], lots.periods[spoils])
    share = (np.arange(1, horizon + 1)[:, None] - until).clip(0, 1)
    apart = lots.total(lots.units * (lots.periods <= until[lots.item]), num_items)
    return _scaled(outlook, share), apart


def net_of_orders(outlook: Outlook, arriving: np.ndarray) -> Outlook:
    """The demand that `arriving` [periods, d] does not meet from the period of its arrival."""
    share, spare = np.ones(outlook.mean.shape), np.zeros(outlook.mean.shape[1])
    for period, mean in enumerate(outlook.mean):
        spare += arriving[period] if period < len(arriving) else 0
        met = np.minimum(spare, mean)
        share[period], spare = 1 - met / np.where(mean > 0, mean, 1), spare - met
    return _scaled(outlook, share)


def capped(problem: Problem, mean: np.ndarray, shelf_life: np.ndarray) -> Problem:
    """The problem in which no order brings more than should sell before it expires.

    Args:
      mean: [H, d] of the coming periods' demand.
      shelf_life: [d] in periods from delivery; infinite for goods that keep.
    """
    if not np.isfinite(shelf_life).any():
        return problem
    early, fresh = demand_around_delivery(problem, mean, shelf_life)
    # Terms that cannot be met with fresh goods are still met; see `too_much`.
    fresh = fresh * max(_excess_of_minimum(problem, fresh), 1)
    first = demand_around_delivery(problem, mean, np.minimum(shelf_life, 1))[1]
    least = problem.least_order
    ceiling = np.where(fresh < least, np.ceil(early + first) + least - 1, np.rint(early + fresh))
    ceiling = np.maximum(ceiling, least)
    if problem.min_order_value:  # The minimum is reached in whole packs.
        ceiling = np.ceil(ceiling / problem.pack_size) * problem.pack_size
    return problem.replace(max_stock=np.minimum(problem.max_stock, ceiling))


def too_much(problem: Problem, shelf_life: np.ndarray) -> tuple[np.ndarray, bool]:
    """The items [d] whose least order outlasts their shelf life, and whether all must."""
    fresh = demand_around_delivery(problem, problem.average_mean[None], shelf_life)[1]
    is_forced = (problem.least_order > np.maximum(fresh, 1)) & (problem.demand_rate > 0)
    return is_forced, _excess_of_minimum(problem, fresh) > 1


def demand_around_delivery(
    problem: Problem, mean: np.ndarray, periods: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The demand before an order arrives, and in the `periods` [d] after that; both [d]."""
    item, finite = np.arange(problem.num_items), np.isfinite(periods)
    early = demand_until(mean, item, problem.lead_time)
    total = demand_until(mean, item, problem.lead_time + np.where(finite, periods, 0))
    return early, np.where(finite, total - early, np.inf)


def _excess_of_minimum(problem: Problem, fresh: np.ndarray) -> float:
    """How many times the value of `fresh` [d] units an order must have."""
    priced = (problem.unit_cost > 0) & (problem.demand_rate > 0)
    value = problem.unit_cost[priced] @ np.maximum(fresh, 1e-9)[priced]
    return problem.min_order_value / value if value else 0.0


def _scaled(outlook: Outlook, share: np.ndarray) -> Outlook:
    return outlook._replace(mean=outlook.mean * share, noise=outlook.noise * share)
