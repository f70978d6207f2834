"""Today's decision, with the stock that will expire and the orders that are due late."""

from typing import NamedTuple

import numpy as np

from sjrp_jax.model.outlook import Outlook
from sjrp_jax.planner import outcomes, shelf
from sjrp_jax.planner.request import Request
from sjrp_jax.planner.rolling import Planned
from sjrp_jax.policies import threshold
from sjrp_jax.policies.threshold import ThresholdPolicy


class Today(NamedTuple):
    """The rule for today's order from each supplier, and what it sees.

    Attributes:
      position: [d] without the lots that will be left over.
      expiring: [H + 1, d] the units likely to expire unsold in each period, and last, after H.
    """

    policies: tuple[ThresholdPolicy, ...]
    position: np.ndarray
    expiring: np.ndarray


def for_stock(request: Request, planned: Planned) -> Today:
    """Plans again, for the demand that is left, where some supply is only there for a time."""
    stock, outlook, lots = request.stock, planned.outlook, request.stock.lots
    unsold = shelf.unsold(lots, outlook.mean)
    early, is_capped = _at_ceiling(request, planned)
    # A ceiling is for the whole demand, so under it a lot only loses what will be left over.
    net, apart = shelf.net_of_lots(outlook, shelf.Lots(*(x[~is_capped[lots.item]] for x in lots)))
    net = shelf.net_of_orders(net, _late(request))
    position = stock.position - apart - is_capped * lots.total(unsold, len(apart))
    # Sales that are lost before the delivery must not make room for more.
    is_lost = is_capped & (request.per_item("loses_sales") > 0)
    position = np.where(is_lost, np.maximum(position, early), position)
    policies = list(planned.policies)
    for number, supplier in enumerate(request.suppliers):
        problem, index = supplier.problem, supplier.index
        if (net.mean[:, index] < outlook.mean[:, index]).any():
            closed = planned.closed[number]
            part = Outlook(*(field[: len(closed), index] for field in net))
            problem = shelf.capped(problem, outlook.mean[:, index], request.shelf_life[index])
            policies[number] = threshold.for_outlook(problem, part, closed)
    expiring = np.zeros((len(outlook.mean) + 1, len(position)))
    when = np.minimum(lots.periods, len(outlook.mean)).astype(int)
    np.add.at(expiring, (when, lots.item), unsold)
    return Today(tuple(policies), position, expiring)


def periods_of_cover(request: Request, outlook: Outlook, units: np.ndarray) -> np.ndarray:
    """How long `units` [d] last, with each late order that comes before they run out, [d]."""
    late = _late(request)
    for period in np.flatnonzero(late.any(axis=1)).tolist():
        units = units + late[period] * (outcomes.periods_of_cover(outlook, units) >= period)
    return outcomes.periods_of_cover(outlook, units)


def first_expiry(request: Request, outlook: Outlook) -> np.ndarray:
    """The period [d] that holds the last day of each item's first lot to be left over."""
    lots, first = request.stock.lots, np.full(len(request.items), np.inf)
    spoils = shelf.unsold(lots, outlook.mean) > 0
    np.minimum.at(first, lots.item[spoils], np.ceil(lots.periods[spoils]) - 1)
    return first


def _at_ceiling(request: Request, planned: Planned) -> tuple[np.ndarray, np.ndarray]:
    """The demand in the lead time, and whether the shelf life holds the level down; both [d]."""
    early, is_capped = np.zeros(len(request.items)), np.zeros(len(request.items), bool)
    for supplier, policy in zip(request.suppliers, planned.policies, strict=True):
        problem, index = supplier.problem, supplier.index
        mean, shelf_life = planned.outlook.mean[:, index], request.shelf_life[index]
        early[index], fresh = shelf.demand_around_delivery(problem, mean, shelf_life)
        is_capped[index] = policy.order_up_to + 1 >= fresh + early[index] * ~problem.loses_sales
    return early, is_capped


def _late(request: Request) -> np.ndarray:
    """The open orders that are due after the lead time, by the periods until then, [periods, d]."""
    arriving = request.stock.arriving
    return arriving * (np.arange(len(arriving))[:, None] > request.per_item("lead_time"))
