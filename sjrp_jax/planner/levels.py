"""Minimum and maximum levels for each item, as an ERP follows them, and what that costs.

An item whose position is at or below its minimum is ordered up to its maximum. Items of one
supplier that are low in the same period share an order.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from sjrp_jax import devices
from sjrp_jax.model import costs, tariff
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.supply import Supply
from sjrp_jax.policies import constraints, threshold
from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.reorder import ReorderPolicy, under_ceiling
from sjrp_jax.simulation import step
from sjrp_jax.threads import one_blas_thread

_SHARES = 2 ** np.arange(-10, 0.1, 0.5)  # Of the fixed cost, that each item's lot is sized for (α).
_HALVINGS = 14
_CELLS = 200_000  # Of the periods that are costed at once.


def min_max(problem: Problem, outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
    """Each item's minimum and maximum [d] for a forecast: a lot that suits shared orders, and the
    safety stock at which a unit more costs as much to hold as it saves in shortages."""
    periods = np.minimum(problem.lead_time + _cycle(problem) + 1, len(outlook.mean)).astype(int)
    last = periods - 1, np.arange(problem.num_items)
    mean, noise = (np.maximum(x.cumsum(axis=0)[last] / periods, 1e-9) for x in outlook[:2])
    noise = np.maximum(noise, mean)
    overshoot = (mean + noise / mean - 1) / 2  # How far below its minimum an item is found.
    lot, least = _lots(problem, mean)
    gap = np.maximum(np.round(lot - overshoot), least)
    at_top = np.minimum(mean / (gap + overshoot), 1)  # The share of periods with a new order.

    exposed, doubt = (problem.lead_time + 1) * mean, outlook.doubt[last]
    spread = (problem.lead_time + 1) * noise + (mean * problem.lead_time_sd) ** 2
    scale = spread / exposed + doubt * exposed  # Of a gamma law.

    def beyond(level: np.ndarray, more: int = 0) -> np.ndarray:
        return special.gammaincc(exposed / scale + more, np.maximum(level, 0) / scale)

    def short(level: np.ndarray) -> np.ndarray:
        return exposed * beyond(level, 1) - level * beyond(level)

    allowed = problem.carrying_cost / (problem.carrying_cost + problem.shortage_cost)
    low, high = -gap, exposed + 10 * np.sqrt(exposed * scale)
    for _ in range(_HALVINGS):
        point = (low + high) / 2
        chance = (short(point) - short(point + gap)) / gap
        is_low = chance + at_top * (beyond(point + gap) - chance) > allowed
        low, high = np.where(is_low, point, low), np.where(is_low, high, point)
    minimum, sells = np.floor(high - 0.5), mean > 1e-9
    minimum, maximum = under_ceiling(problem, minimum * sells, (minimum + gap) * sells)
    minimum = minimum.clip(min=0)  # An ERP takes no less.
    return minimum, np.maximum(maximum, np.minimum(minimum + least, problem.max_stock) * sells)


def min_max_rule(
    problem: Problem,
    reorder_point: np.ndarray,
    order_up_to: np.ndarray,
    outlook: Outlook | None = None,
) -> Policy:
    """The rule that follows these levels [d] under the supplier's terms.

    A level that is NaN is filled in from `min_max`, by default at the problem's own demand.
    """
    low, high = reorder_point, order_up_to
    if np.isnan(low + high).any():
        ours = min_max(problem, outlook or Outlook.of(problem))
        low = np.where(np.isnan(low), np.where(np.isnan(high), ours[0], high - 1), low)
        high = np.where(np.isnan(high), low + ours[1] - ours[0], high)
    terms = constraints.terms(problem, np.zeros(problem.num_items), problem.average_mean)
    return ReorderPolicy(order_up_to=high, reorder_point=low, can_order=low, shipping=terms)


@one_blas_thread()
def follow(
    problem: Problem,
    rules: Sequence[Any],
    outlook: Outlook,
    closed: np.ndarray,
    paths: int,
    generator: np.random.Generator,
) -> np.ndarray:
    """A period's cost, orders, stock, demand and shortage through a forecast: [rules, 5, paths].

    All meet the same demand. Paths start at all points of the cycle, and their weights fade in and
    out, so no rule gains from where its orders fall. The cost is that of orders, stock and
    shortages, and of the discounts that the first rule gets and another does not.
    """
    cycle, supply, first = _cycle(problem), Supply.of(problem), int(closed.argmin())
    time = np.arange(-problem.longest_lead_time - cycle, len(closed))
    periods = np.where(time < 0, first, time)
    weights = np.clip(np.minimum(time + 0.5, len(closed) - time - 0.5) / cycle, 0, 1)
    weights /= weights.sum()
    drawn = Outlook(outlook.mean[periods], outlook.noise[periods], 0 * outlook.doubt[periods])
    seed, mean = generator.integers(2**63), outlook.mean[first][:, None]
    lot_left, sold = generator.random((len(mean), paths)), mean * (np.arange(paths) + 0.5) / paths
    is_ahead = np.arange(problem.lead_time.max())[:, None] < problem.lead_time
    on_its_way = np.round((is_ahead[..., None] * mean).cumsum(axis=0))
    arriving = np.diff(on_its_way, axis=0, prepend=0 * on_its_way[:1]).repeat(paths, axis=2)
    found, batch = np.zeros((len(rules), 6, paths)), _CELLS // lot_left.size
    for sums, rule in zip(found, map(devices.on_host, rules), strict=True):
        high, low = rule.at(first).order_up_to, rule.at(first).reorder_point
        low = high - 1 if low is None else np.maximum(low, np.minimum(high, 0) - 1)
        position = high[:, None] - lot_left * np.maximum(high - low, problem.least_order)[:, None]
        position -= sold * (1 if isinstance(rule, ReorderPolicy) else cycle)
        on_hand = np.maximum(
            np.ceil(position) - arriving.sum(0), costs.least_stock(problem)[:, None]
        )
        state, rows, same = step.begin(supply, on_hand, arriving), [], np.random.default_rng(seed)
        for done, (period, units) in enumerate(
            zip(periods, drawn.draw(same, paths), strict=True), 1
        ):
            seen = state.position.T, state.age, period, state.arriving.transpose(2, 0, 1)
            order = rule.decide(*seen)[1].T * ~closed[period]
            state, now = step.advance(supply, state, order, units, same.random(paths))
            rows.append((order, now.position, now.stock, state.on_hand, now.lost, units))
            if len(rows) > batch or done == len(periods):
                figures = _figures(problem, *np.array(rows).transpose(1, 0, 3, 2))
                sums += weights[done - len(rows) : done] @ figures
                rows.clear()
    found[:, 0] -= found[0, -1]
    return found[:, :-1]


def _figures(problem: Problem, *happened: np.ndarray) -> np.ndarray:
    """Those of `follow` and the rebate, [6, periods, paths], from arrays [periods, paths, d]."""
    order, position, stock, left, lost, units = happened
    held = (1 - problem.discount) * position - order - problem.discount * lost
    cost = sum(tariff.period_cost(problem, order, left, lost).values()) + held @ problem.unit_cost
    totals = (x.sum(-1) for x in (left.clip(min=0), units, units - stock.clip(0, units)))
    rebate = tariff.Tariff.of(problem).surcharges(order).rebate
    return np.array([cost, order.any(-1), *totals, rebate])


def _cycle(problem: Problem) -> int:
    """Periods between orders: a forecast reaches two cycles past the lead time."""
    return (threshold.horizon(problem) - problem.longest_lead_time - 1) // 2


def _lots(problem: Problem, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The economic lots [d] for the share of the fixed cost under which all cost least together,
    and the least [d] that an order must have to get the price of that lot."""
    holding = np.maximum(problem.carrying_cost / problem.periods_per_year, 1e-12)
    holding /= 1 + np.where(problem.loses_sales, 0, problem.carrying_cost / problem.shortage_cost)
    charges, fixed = tariff.Tariff.of(problem), problem.fixed_cost + problem.freight
    own = _SHARES[:, None] * fixed + problem.item_fixed_cost
    lots = np.maximum(np.sqrt(2 * own * mean / holding), np.maximum(problem.least_order, mean))
    least = np.ones_like(lots)

    def cost(lot: np.ndarray, order_cost: np.ndarray) -> np.ndarray:
        return (order_cost / lot + charges.price_change(lot)) * mean + holding * lot / 2

    for start in () if charges.break_quantity is None else charges.break_quantity:
        larger = np.maximum(lots, np.where(start < problem.max_stock, start, 0))
        pays = (cost(larger, own) <= cost(lots, own)) & (start <= larger)
        lots, least = np.where(pays, larger, lots), np.where(pays, start, least)
    orders = 1 - np.prod(1 - mean / lots, axis=1)
    best = np.argmin(fixed * orders + cost(lots, problem.item_fixed_cost).sum(axis=1))
    return lots[best], least[best]
