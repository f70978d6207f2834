"""Why a policy orders, or waits, at today's stock. Only the networks need JAX for this."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from sjrp_jax import devices
from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.policies.mdp import TablePolicy
from sjrp_jax.policies.reorder import ReorderPolicy
from sjrp_jax.policies.threshold import ALWAYS, CLOSED, Account, ThresholdPolicy, offers
from sjrp_jax.remarks import clean, count, listing, quote
from sjrp_jax.report.summary import align
from sjrp_jax.report.wording import amount, every, minimum_cost, number

_HEAVIEST = 5
_NOTHING_TO_ORDER = (
    " But no item is far enough below its level to be worth a whole unit, pack or minimum."
)
_OFFER_WAITS = " But the order waits until more is needed, to reach a price break or free freight."


class Reason(NamedTuple):
    """Sentences that follow "Why:", and a table with a header, which may be empty."""

    text: str
    rows: Sequence[Sequence[str]] = ()

    def __str__(self) -> str:
        return f"{self.text}\n\n{align(self.rows)}" if self.rows else self.text


def explain(
    policy: Policy,
    items: Sequence[str],
    position: np.ndarray,
    age: int | None,
    orders: bool,
    period: str,
    period_index: int = 0,
    arriving: np.ndarray | None = None,
) -> str:
    """The reason at `position` [d]. `orders` is whether the policy's order has anything in it.

    `period` is a word such as "week". `period_index` and `arriving` are as for `Policy.order`.
    """
    if isinstance(policy, ThresholdPolicy):
        return str(threshold_reason(policy, items, position, period, period_index, arriving))
    if decides := getattr(policy, "rule", None):  # For a finished `neural`.
        return explain(decides, items, position, age, orders, period, period_index, arriving)
    rule = policy.at(period_index)
    with devices.in_float64():
        reading = np.asarray(rule.reading(*rule.checked_state(position, 0, arriving)))[0]
    if isinstance(rule, CalendarPolicy):
        due, reason = _calendar(rule, reading, age or 0, period)
    elif isinstance(rule, ReorderPolicy):
        due, reason = _reorder(rule, items, reading)
    elif isinstance(policy, TablePolicy):
        best = "this order" if orders else "waiting"
        due, reason = orders, f"in the exact solution, {best} is the cheapest choice at this stock."
    elif not hasattr(rule, "urgency"):
        due, reason = orders, f"the networks find {'ordering' if orders else 'waiting'} cheaper."
    else:
        due, reason = _neural(rule, reading)
    if due and not orders:
        reason += _NOTHING_TO_ORDER
        if age is not None:
            units = getattr(rule, "counts_units", False)
            flag = "--units-since-review" if units else "--periods-since-order"
            reason += f" Count {flag} from today all the same."
    minimum = None if rule.shipping is None else rule.shipping.minimum
    if minimum is not None and orders and not isinstance(policy, TablePolicy):
        least = number(float(minimum.value))
        reason += f" An order under the supplier's minimum of {least} is topped up."
    return reason


def threshold_reason(
    policy: ThresholdPolicy,
    items: Sequence[str],
    position: np.ndarray,
    period: str,
    period_index: int = 0,
    arriving: np.ndarray | None = None,
) -> Reason:
    """The threshold rule's reason, under any model and terms. The arguments are as above."""
    rule, account = policy.at(period_index), policy.account(position, period_index, arriving)
    reading, levels, total = account.reading, account.levels, float(account.scores.sum())
    due, ordered = total > account.threshold, np.flatnonzero(account.order)
    tariff = rule.shipping and rule.shipping.tariff
    if account.threshold >= CLOSED / 2:
        return Reason(f"the supplier takes no order in this {period}.")
    if account.threshold <= ALWAYS / 2:
        subject = f"{count(len(ordered), 'item')} " if len(ordered) else "no item "
        text = (
            "an order has no fixed cost, so each item is ordered when it is low. "
            f"{subject.capitalize()}{'are' if len(ordered) > 1 else 'is'} ordered today."
        )
    else:
        shown, limit = _told_apart(total, account.threshold)
        cost = f"the items are expected to cost {shown} for one {period}"
        if rule.reorder_point is not None:
            cost = f"waiting one {period} is expected to cost {shown}"
        text = (
            f"at this stock {cost}, which is {'above' if due else 'not above'} the threshold of "
            f"{limit}."
        )
        if min(total, account.threshold) < 0:  # Items' own costs shift both by the same amount.
            text = (
                f"at this stock waiting one {period} is expected to cost "
                f"{amount(abs(total - account.threshold))} {'more' if due else 'less'} than "
                f"ordering now: the items score {shown}, against a threshold of {limit}."
            )
        if due and not len(ordered) and not account.waits_for_minimum:
            text += _NOTHING_TO_ORDER if not (account.wanted.any() and tariff) else _OFFER_WAITS
        if len(ordered) and not due:
            text += " But the truck is full now, and would leave too much behind later."
    if rule.projection is not None:
        text += " An item that loses sales is judged by its stock on the day of delivery."
    text = " ".join([text, *_terms(policy, account, items, position, period_index)])
    if tariff and len(ordered):
        text = " ".join([text, *_offers(rule, account, items, position, arriving)])

    # A score is large with much stock as well as with little.
    low = (rule.scores(reading[None] - 1)[:, 0] > account.scores) & (reading < levels)
    read = "position" if rule.projection is None else "stock at delivery"
    rows = [["weighs most", "cost", read, "level", "running low"]]
    for item in np.argsort(-account.scores, kind="stable")[:_HEAVIEST]:
        stock = position[item] if rule.projection is None else round(reading[item], 1)
        figures = amount(account.scores[item]), number(stock), number(round(levels[item], 1))
        rows.append([clean(items[item]), *figures, "yes" if low[item] else "no"])
    return Reason(text, rows)


def _terms(
    policy: ThresholdPolicy,
    account: Account,
    items: Sequence[str],
    position: np.ndarray,
    period_index: int,
) -> Iterator[str]:
    """What the supplier's terms did to the order that the rule wanted, a sentence each."""

    def named(which: np.ndarray) -> str:
        return listing(itertools.compress(items, which), 3)

    shipping: Any = policy.at(period_index).shipping  # It takes NumPy arrays too.
    if shipping is None:
        return
    bounded = shipping.within_bounds(account.wanted[None].astype(float), position[None])[0]
    if (raised := (bounded > account.wanted) & (account.order > 0)).any():
        yield f"Raised to the minimum quantity: {named(raised)}."
    if (cut := bounded < account.wanted).any():
        yield f"Held back by the most stock allowed: {named(cut)}."
    is_cut = shipping.capacity is not None and shipping.room(bounded[None])[0] < 0
    if is_cut and account.order.any():
        yield "The order is cut to fit the truck."
    if policy.is_priced and account.order.any() and (account.order != bounded).any():
        yield "The quantities are chosen together, as the cheapest order that meets the terms."
    if (minimum := shipping.minimum) is None:
        return
    least = f"the supplier's minimum of {number(float(minimum.value))}"
    too_little = f"What {'fits on the truck' if is_cut else 'is needed now'} is worth less than"
    if account.waits_for_minimum:
        yield f"{too_little} {least}, so the order waits."
    elif account.top_up.any() and is_cut:
        dearer = named(account.top_up > 0)
        yield f"{too_little} {least}, so more of {dearer} replaces cheaper goods."
    elif account.top_up.any():
        yield (
            f"{too_little} {least}, so the order is topped up with "
            f"{count(int(account.top_up.sum()), 'unit')} of {named(account.top_up > 0)}."
        )
    elif account.order.any():
        yield f"The order meets {least} without being topped up."
    if policy.minimum_cost is not None:
        error = float(policy.minimum_stderr or 0)
        yield minimum_cost(float(minimum.value), float(policy.minimum_cost), error)


def _offers(
    rule: Any, account: Account, items: Sequence[str], position: np.ndarray, arriving: Any
) -> Iterator[str]:
    """What price breaks and free freight did to an order that is not empty."""
    tariff, order = rule.shipping.tariff, account.order.astype(np.float64)
    early, saved, net = offers.bought_early(rule, position, arriving, account)
    prices, aims = tariff.unit_cost + tariff.price_change(order), []
    lines = [
        f"{quote(items[item])} costs {amount(prices[item])}, not {amount(tariff.unit_cost[item])}"
        for item in np.flatnonzero(prices < tariff.unit_cost).tolist()
    ]
    if lines:
        more = f"; and {len(lines) - 3:,} more" * (len(lines) > 3)
        yield f"At these quantities {'; '.join(lines[:3])}{more}."
        aims += ["a price break"] * bool(early[prices < tariff.unit_cost].any())
    if tariff.surcharges(order).freight:
        can_be_free = tariff.free_freight_from not in (None, math.inf)
        yield f"The order pays freight of {number(float(tariff.freight))}" + (
            f", which costs less than raising it to {number(float(tariff.free_freight_from))}."
            if can_be_free
            else "."
        )
    elif tariff.freight and tariff.surcharges(order - early).freight + (order == early).all():
        aims.append(f"free freight from {number(float(tariff.free_freight_from))}")
    if aims and saved > 0:
        early = early * ((prices < tariff.unit_cost) | (aims != ["a price break"]))
        names = listing(itertools.compress(items, early > 0), 3)
        yield (
            f"Bought early for {' and '.join(aims)}: {count(int(early.sum()), 'unit')} of {names}. "
            f"That takes {amount(saved)} off the bill, and saves about {amount(max(net, 0))} in "
            "the end."
        )


def _calendar(
    policy: CalendarPolicy, position: np.ndarray, age: int, period: str
) -> tuple[bool, str]:
    review, quantity = float(policy.review_period), float(policy.quantity)
    if policy.counts_units:
        return age >= quantity, (
            f"{count(age, 'unit')} sold since the last review "
            f"{'reaches' if age >= quantity else 'is short of'} the {number(quantity)} that call "
            "for one."
        )
    used = float(np.maximum(np.asarray(policy.order_up_to) - position, 0).sum())
    clauses = []
    if math.isfinite(review):
        left = int(review) - age
        clauses.append(
            f"the last order was {count(age, period)} ago and one is due "
            f"{every(int(review), period)}, so the calendar's next is "
            f"{f'in {count(left, period)}' if left > 0 else 'now'}"
        )
    if math.isfinite(quantity):
        clauses.append(
            f"the items together are {number(used)} units below their levels, which "
            f"{'reaches' if used >= quantity else 'is short of'} the {number(quantity)} that "
            "call for an order"
        )
    return age >= review or used >= quantity, "; ".join(clauses) + "."


def _reorder(policy: ReorderPolicy, items: Sequence[str], position: np.ndarray) -> tuple[bool, str]:
    points = np.asarray(policy.reorder_point)
    margin = position - points
    nearest = int(margin.argmin())
    example = (
        f"{quote(items[nearest])}, at {number(position[nearest])} against {number(points[nearest])}"
    )
    if margin[nearest] > 0:
        return False, f"every item is above its reorder point. The nearest is {example}."
    low = [items[item] for item in np.flatnonzero(margin <= 0).tolist()]
    if len(low) == 1:
        reason = f"one item is at or below its reorder point: {example}."
    else:
        reason = f"{len(low):,} items are at or below their reorder points: {listing(low)}."
    if joining := int(((margin > 0) & (position <= np.asarray(policy.can_order))).sum()):
        reason += f" The can-order point lets {count(joining, 'other item')} join."
    return True, reason


def _neural(policy: Any, position: np.ndarray) -> tuple[bool, str]:
    with devices.in_float64():
        urgency = float(np.asarray(jax.jit(type(policy).urgency)(policy, position[None]))[0])
    due = urgency >= float(policy.tolerance)
    shown, limit = _told_apart(urgency, float(policy.tolerance))
    return due, (
        f"the networks put the extra cost of waiting at {shown} a year, which "
        f"{'reaches' if due else 'is below'} the tolerance of {limit}."
    )


def _told_apart(first: float, second: float) -> tuple[str, str]:
    """Both numbers, with enough digits to show which is larger."""
    texts = amount(first), amount(second)
    for decimals in range(len(texts[0].partition(".")[2]) + 1, 12):
        if texts[0] != texts[1] or first == second:
            break
        texts = f"{first:,.{decimals}f}", f"{second:,.{decimals}f}"
    return texts
