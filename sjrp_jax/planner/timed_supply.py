"""Today's decision, with the stock that will expire and the orders that are due late."""

from typing import NamedTuple

import numpy as np

from sjrp_jax.model.outlook import Outlook
from sjrp_jax.planner import outcomes, shelf
from sjrp_jax.planner.request import Request
from sjrp_jax.planner.rolling import Planned
from sjrp_jax.policies import threshold
from sjrp_jax.policies.threshold import ThresholdPolicy
from sjrp_jax.remarks import listing


class Today(NamedTuple):
    """The rule for today's order from each supplier, and what it sees.

    Attributes:
      position: [d] without the lots that are taken off the demand.
      expiring: [H + 1, d] the units likely to expire unsold in each period, and last, after H.
    """

    policies: tuple[ThresholdPolicy, ...]
    position: np.ndarray
    expiring: np.ndarray


def for_stock(request: Request, planned: Planned) -> Today:
    """Plans again, for the demand that is left, where some supply is only there for a time."""
    stock, outlook = request.stock, planned.outlook
    net, apart = shelf.net_of_lots(outlook, stock.lots)
    net = shelf.net_of_orders(net, _late(request))
    position, policies = stock.position - apart, list(planned.policies)
    for number, supplier in enumerate(request.suppliers):
        problem, index = supplier.problem, supplier.index
        shelf_life = request.shelf_life[index]
        part = Outlook(*(field[: threshold.horizon(problem), index] for field in net))
        is_netted = (part.mean < outlook.mean[: len(part.mean), index]).any()
        if is_netted or apart[index].any() or (np.isfinite(shelf_life) & problem.loses_sales).any():
            problem = shelf.capped(problem, net.mean[:, index], shelf_life, position[index])
            policies[number] = threshold.for_outlook(problem, part)
    expiring = np.zeros((len(outlook.mean) + 1, len(position)))
    when = np.minimum(stock.lots.periods, len(outlook.mean)).astype(int)
    np.add.at(expiring, (when, stock.lots.item), shelf.unsold(stock.lots, outlook.mean))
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


def explain(request: Request, index: np.ndarray, position: np.ndarray) -> str:
    """What to add to the reason for the order of the items `index`, at today's `position` [d]."""
    sentences = {
        " Lots that will be left over meet demand until they expire, and are not in the "
        "position: {}.": position < request.stock.position,
        " Orders that are due after the lead time count from their arrival: {}.": request.stock.late
        > 0,
        " The most stock allowed is what sells within the shelf life: {}.": np.isfinite(
            request.shelf_life
        ),
    }
    return "".join(
        sentence.format(listing((request.items[at] for at in index[which[index]]), 3))
        for sentence, which in sentences.items()
        if which[index].any()
    )


def _late(request: Request) -> np.ndarray:
    """The open orders that are due after the lead time, by the periods until then, [periods, d]."""
    arriving = request.stock.arriving
    return arriving * (np.arange(len(arriving))[:, None] > request.per_item("lead_time"))
