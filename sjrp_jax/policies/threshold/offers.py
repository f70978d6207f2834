"""Price breaks and free freight, as terms that the backward pass knows.

An item that usually takes a break has that price, and the break as its minimum quantity. Freight is
usually avoided, by a minimum value, or usually paid, as a fixed cost. A pass finds the value of
stock under such a habit. `pricing` then weighs each single order by the real tariff.
"""

import contextlib
from typing import Any

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model.fields import OFFERS
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.tariff import Tariff
from sjrp_jax.policies import constraints
from sjrp_jax.policies.threshold.rule import ALWAYS, Account, ThresholdPolicy
from sjrp_jax.policies.threshold.scales import LONGEST_CYCLE, carrying_rate, scales_of

_CLOSE = 0.15  # A habit that is dearer by this share, if demand were certain, is not tried.
_MOST = 3
_CYCLES = np.geomspace(1, LONGEST_CYCLE, 200)


def habits(problem: Problem, mean: np.ndarray) -> list[Problem]:
    """Problems with no offers that may stand for this one at a `mean` [d], the likeliest first."""
    if not set(OFFERS) & set(problem.features):
        return [problem]
    tariff, mean, carrying = Tariff.of(problem), np.maximum(mean, 1e-9), carrying_rate(problem)
    lots = np.vstack([problem.least_order, *tariff.break_lots(problem.pack_size)])
    lots = np.maximum(lots, problem.least_order)  # [B + 1, d]
    room = np.minimum(problem.max_stock, (problem.capacity or np.inf) / (problem.volume + 1e-30))
    lots = np.where(lots <= room, lots, problem.least_order)
    prices = problem.unit_cost + tariff.price_change(lots)

    own = np.maximum(_CYCLES[:, None, None], lots / mean)  # [T, B + 1, d] periods between orders
    stocking = problem.item_fixed_cost / own + carrying * mean * own / 2
    paid = stocking + mean * prices
    tier, items = paid.argmin(axis=1), np.arange(problem.num_items)
    value = _CYCLES * (prices[tier, items] @ mean)
    freight, free_from = tariff.freight or 0.0, tariff.free_freight_from or np.inf
    pays = value < free_from
    fixed = (problem.fixed_cost + freight * pays) / _CYCLES
    trucks = _CYCLES * (problem.volume @ mean) / (problem.capacity or np.inf)
    breach = np.maximum(problem.min_order_value / (value + 1e-30), 1) * np.maximum(trucks, 1) - 1
    scale = (fixed + stocking[:, 0].sum(-1)).min()
    costs = fixed + paid.min(axis=1).sum(-1) + 10 * scale * breach
    around = np.pad(costs, 1, constant_values=np.inf)
    is_tried = (costs <= np.minimum(around[:-2], around[2:])) & (
        costs <= costs.min() + _CLOSE * scale
    )

    plain, found = problem.without(*OFFERS), []
    for best in sorted(np.flatnonzero(is_tried), key=costs.item)[:_MOST]:
        price = prices[tier[best], items]
        least = max(problem.min_order_value, 0 if pays[best] else free_from)
        with contextlib.suppress(InputError):  # No order could meet such terms.
            habit = plain.replace(
                unit_cost=price,
                # A lost sale is charged the list price, of which it saves only the usual one.
                lost_sale_cost=np.maximum(problem.lost_sale_cost + problem.unit_cost - price, 1e-9),
                min_quantity=lots[tier[best], items],
                fixed_cost=fixed[best] * _CYCLES[best],
                min_order_value=least,
            )
            found.append(habit)
    return found or [plain.replace(fixed_cost=problem.fixed_cost + freight)]


def usual_cycle(problem: Problem, mean: np.ndarray) -> float:
    """About the periods between orders, under the likeliest habit."""
    return scales_of(habits(problem, mean)[0], mean).cycle


def with_offers(rule: ThresholdPolicy, habit: Problem, problem: Problem) -> ThresholdPolicy:
    """The `rule` of a `habit`, for the real `problem`."""
    if habit is problem:
        return rule
    assert rule.pricing is not None
    # Each order takes off its own rebate, so the usual one is put back on the value of stock.
    rebate = problem.unit_cost - habit.unit_cost
    round_down = 0 * rebate if rule.shipping is None else np.asarray(rule.shipping.round_down)
    return rule.replace(
        pricing=rule.pricing.tilted(rebate),
        shipping=constraints.terms(problem, round_down, np.asarray(rule.pricing.pace)),
    )


def bought_early(
    rule: Any, position: np.ndarray, arriving: np.ndarray | None, account: Account
) -> tuple[np.ndarray, float, float]:
    """The units [d] that today's order has for the offers' sake, what the offers take off it, and
    the expected saving once those units have been held."""
    pricing, shipping = rule.pricing, rule.shipping
    height = account.reading - pricing.values.start
    plain = rule.without_offers.replace(threshold=ALWAYS).order(position, arriving=arriving) * 1.0
    both = np.stack([plain, account.order])
    extra, stocking = shipping.tariff.surcharges(both), pricing.cost(height[:, None], both.T).sum(0)
    paid = extra.rebate + extra.freight + (shipping.tariff.freight or 0) * ~both.any(axis=1)
    saved = paid[0] - paid[1]
    return np.maximum(both[1] - plain, 0), float(saved), float(saved + stocking[0] - stocking[1])
