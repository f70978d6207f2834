"""Why a policy orders, or waits, at today's stock. Only the networks need JAX for this."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.policies.mdp import TablePolicy
from sjrp_jax.policies.reorder import ReorderPolicy
from sjrp_jax.policies.threshold import ThresholdPolicy
from sjrp_jax.remarks import clean, count, listing, quote
from sjrp_jax.report.summary import align
from sjrp_jax.report.wording import amount, every, number

_HEAVIEST = 5


def explain(
    policy: Policy,
    items: Sequence[str],
    position: np.ndarray,
    age: int | None,
    orders: bool,
    period: str,
) -> str:
    """The reason at `position` [d]. `orders` is whether the policy's order has anything in it."""
    detail = ""
    if isinstance(policy, ThresholdPolicy):
        due, reason, detail = _threshold(policy, items, position, period)
    elif isinstance(policy, CalendarPolicy):
        due, reason = _calendar(policy, position, age or 0, period)
    elif isinstance(policy, ReorderPolicy):
        due, reason = _reorder(policy, items, position)
    elif isinstance(policy, TablePolicy):
        best = "this order" if orders else "waiting"
        due, reason = orders, f"in the exact solution, {best} is the cheapest choice at this stock."
    else:
        due, reason = _neural(policy, position)
    if due and not orders:
        reason += " But no item is far enough below its level to be worth a whole unit or pack."
        if age is not None:
            reason += " Count --periods-since-order from today all the same."
    return f"{reason}\n\n{detail}" if detail else reason


def _threshold(
    policy: ThresholdPolicy, items: Sequence[str], position: np.ndarray, period: str
) -> tuple[bool, str, str]:
    levels = np.asarray(policy.order_up_to)
    counted = np.minimum(position, levels)
    terms = policy.cost.exact(counted)
    total, threshold = float(terms.sum()), float(policy.threshold)
    due = total > threshold
    shown, limit = _told_apart(total, threshold)
    reason = (
        f"at this stock the items are expected to cost {shown} for one {period}, which is "
        f"{'above' if due else 'not above'} the threshold of {limit}."
    )
    # A term is large with much stock as well as with little.
    low = (policy.cost.exact(counted - 1) > terms) & (position < levels)
    rows = [["weighs most", "cost", "position", "level", "running low"]]
    for item in np.argsort(-terms, kind="stable")[:_HEAVIEST]:
        figures = amount(terms[item]), number(position[item]), number(levels[item])
        rows.append([clean(items[item]), *figures, "yes" if low[item] else "no"])
    return due, reason, align(rows)


def _calendar(
    policy: CalendarPolicy, position: np.ndarray, age: int, period: str
) -> tuple[bool, str]:
    review, quantity = float(policy.review_period), float(policy.quantity)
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
    with jax.enable_x64(True), jax.default_device(jax.local_devices(backend="cpu")[0]):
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
