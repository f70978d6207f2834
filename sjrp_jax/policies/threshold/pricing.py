"""The best order under a minimum value, a truck and offers, by each item's value of stock.

It minimises Σ_i [Q_i(x_i + q_i) + the item's fixed cost − its rebate]. With a price ν on value and
μ on volume, each item chooses alone among its legal quantities. The prices are bisected until both
limits are met, and then single items are changed while that mends the order or makes it cheaper.
An order that would pay freight is weighed against the best one that is worth enough not to.

It runs compiled and in NumPy. Quantities are [..., d, n]: items before paths.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sjrp_jax.model.table import AnyArray, Table
from sjrp_jax.policies.shipping import Shipping, whole_times
from sjrp_jax.simulation.arrays import library, repeat, until_still, where_paths

_STRIDES = (-4, -2, -1, 0, 1, 2, 4, 8, 20)  # An item's options, from its usual order.
_OCTAVES, _HALVINGS = 10, 8  # A price is sought this far either side of its scale, to 6%.
_TURNS = 3  # At raising each price, when there are two.
_CHANGES = 2  # Of single items, for each limit.
_ILLEGAL = 1e30


class Pricing(NamedTuple):
    """All are [d] unless marked.

    Attributes:
      values: what the reading after ordering leads to (Q).
      bend: the curvature of Q above its table, where each further unit waits longer to be sold.
      item_fixed_cost: paid for each item in an order.
      stride: units between an item's options, in whole packs.
      pace: the demand of a period. Waiting saves that much of a top-up, and crowds the truck by it.
      loses_sales: such an item's reading falls no lower than zero.
      margin: [] a score this far below the threshold may still order, since the truck is filling.
      surcharge: [n, d] on each unit ordered. Only rollouts have it, to try another on each path.
    """

    values: Table
    bend: AnyArray
    item_fixed_cost: AnyArray
    stride: AnyArray
    pace: AnyArray
    loses_sales: AnyArray
    margin: AnyArray | float
    surcharge: AnyArray | None = None

    def tilted(self, price: np.ndarray) -> Pricing:
        """With each unit of stock dearer by a `price` [d], or by one for each path, [n, d]."""
        if price.ndim > 1:
            return self._replace(surcharge=price)
        table = self.values
        rise = (price * table.step)[:, None] * np.arange(table.values.shape[1])
        return self._replace(values=table._replace(values=table.values + rise))

    def cost(self, height: Any, order: Any) -> Any:
        """Each item's cost of `order`, at a reading that is `height` above its table's start."""
        xp, table = library(order), self.values._replace(start=0 * self.values.step)
        top = (table.step * (table.size - 1)).astype(order.dtype)
        beyond = xp.maximum(height + order - top[:, None], 0)
        fixed = self.item_fixed_cost[:, None] * (order > 0)
        return table.by_item(height + order) + self.bend[:, None] / 2 * beyond**2 + fixed


class _Limit(NamedTuple):
    """An order's weights may add up to `most`. A minimum has both negative."""

    weight: Any  # [d, 1] of a unit
    most: Any
    by_price: Any = 0.0  # How much of a change in a unit's price adds to its weight.
    rebate: Any = None  # A function from quantities to what price breaks add to their value.

    def load(self, order: Any) -> Any:
        plain = order * self.weight
        return plain if self.rebate is None else plain + self.by_price * self.rebate(order)

    def excess(self, order: Any) -> Any:
        """[..., 1, n], with an allowance for rounding."""
        allowed = self.most + abs(self.most) * library(order).finfo(order.dtype).eps
        return self.load(order).sum(-2, keepdims=True) - allowed


def best_order(
    pricing: Pricing, shipping: Shipping, height: Any, gap: Any, position: Any
) -> tuple[Any, Any]:
    """The order, which is empty if none was found, and each unit's price, μ·volume − ν·unit_cost.

    All are [n, d]. `gap` is from the reading to the level; for `height` see `Pricing.cost`.
    """
    xp, tariff = library(gap), shipping.tariff
    stock = [
        each.T.copy() for each in (height, shipping.in_packs(gap), shipping.headroom(position))
    ]
    stock += [] if pricing.surcharge is None else [pricing.surcharge.T]
    least = None if shipping.minimum is None else shipping.minimum.value
    found = _best_worth(least, pricing, shipping, *stock)
    if tariff is not None and tariff.free_freight_from is not None:

        def free_if_cheaper(paying: Any, *stock: Any) -> Any:
            free = _best_worth(tariff.free_freight_from, pricing, shipping, *stock)
            is_cheaper = free[2] < paying[2] + tariff.freight
            return tuple(xp.where(is_cheaper, *pair) for pair in zip(free, paying, strict=True))

        pays = (tariff.surcharges(found[0].T).freight > 0) & (tariff.free_freight_from < _ILLEGAL)
        found = where_paths(pays, free_if_cheaper, found, *stock)
    return found[0].T, found[1].T


def _best_worth(
    value: Any,
    pricing: Pricing,
    shipping: Shipping,
    height: Any,
    usual: Any,
    headroom: Any,
    surcharge: Any = None,
) -> tuple[Any, Any, Any]:
    """The best order [d, n] that is worth any `value`, its prices, and its cost [1, n]."""
    xp, pack = library(usual), shipping.pack_size[:, None]
    tariff: Any = shipping.tariff
    least = pack if shipping.least_order is None else shipping.least_order[:, None]

    def legal(order: Any) -> Any:
        order = xp.minimum(order, headroom)
        return order * (order >= least)

    def rebate_of(order: Any) -> Any:
        return order * tariff.price_change(order.swapaxes(-1, -2)).swapaxes(-1, -2)

    def cost_of(order: Any) -> Any:
        cost = pricing.cost(height, order)
        cost = cost if surcharge is None else cost + surcharge * order
        return cost if rebate is None else cost + rebate(order)

    usual, stride = xp.maximum(usual, least), pricing.stride[:, None]
    options = [whole_times(usual / 2, pack) * pack, *(usual + k * stride for k in _STRIDES)]
    rebate = None if tariff is None or tariff.break_quantity is None else rebate_of
    if rebate is not None:
        options += [0 * usual + lot[:, None] for lot in tariff.break_lots(shipping.pack_size)]
    options = xp.concatenate([0 * usual[None], legal(xp.maximum(xp.stack(options), least))])
    costs, limits = cost_of(options), []
    if value is not None:
        unit_cost = (shipping.minimum or tariff).unit_cost
        limits.append(_Limit(-unit_cost[:, None], -value, -1, rebate))
    if shipping.capacity is not None:
        limits.append(_Limit(shipping.volume[:, None], shipping.capacity))
    if not limits:
        return _cheapest(costs, options), 0 * usual, costs.min(0).sum(0, keepdims=True)
    price, orders = _at_prices(costs, options, limits)
    if len(limits) == 2:  # If no such order can be mended, one is built up from nothing.
        orders = xp.concatenate([orders, 0 * orders[:1]])
    alone = _cheapest(costs[1:], options[1:])

    def change(order: Any) -> Any:
        return _change_one(order, legal(_nearest(alone, order, pack, limits)), cost_of, limits)

    orders = until_still(_CHANGES * len(limits), change, orders)
    meets = xp.stack([limit.excess(orders) <= 0 for limit in limits]).all(0)
    totals = xp.where(meets, cost_of(orders).sum(-2, keepdims=True), _ILLEGAL)
    best = xp.take_along_axis(orders * meets, totals.argmin(0)[None], axis=0)[0]
    return best, price, totals.min(0)


def _cheapest(costs: Any, options: Any) -> Any:
    return (options * (costs <= costs.min(0))).max(0)


def _at_prices(costs: Any, options: Any, limits: list[_Limit]) -> tuple[Any, Any]:
    """Raises the price of each limit that is broken, in turn. Gives what `_meet` gives."""
    xp, turns = library(costs), 1
    if len(limits) == 2:  # To meet both, a load must also be dear enough for its volume.
        weight, by_price = (sum(one[k] / abs(one.most) for one in limits) for k in (0, 2))
        limits, turns = [*limits, _Limit(weight, 0.0, by_price)], _TURNS
    columns = [xp.asarray([limit[k] for limit in limits], costs.dtype) for k in range(3)]

    def raise_price(turn: Any, found: Any) -> Any:
        weight, most, by_price = (each[turn % len(limits)] for each in columns)
        limit = _Limit(weight, most, by_price, limits[0].rebate)
        broken = limit.excess(found[1][0])[0] > 0
        return where_paths(broken, functools.partial(_meet, limit), found, costs, options)

    free = 0 * costs[0], xp.stack([_cheapest(costs, options)] * 2)
    return repeat(turns * len(limits), raise_price, free)


def _meet(limit: _Limit, found: Any, costs: Any, options: Any) -> tuple[Any, Any]:
    """Adds to the units' prices the least at which the items' choices meet a limit. Also gives
    two orders: one that just meets it, and one that is an item short of it."""
    xp, loads, costs = library(costs), limit.load(options), costs + found[0] * options
    scale = (costs.max(0) - costs.min(0)).sum(0) / (abs(loads).max(0).sum(0) + 1e-30)

    def halve(_: Any, state: tuple) -> tuple:
        low, high, failing, meeting = state
        middle = (low + high) / 2
        order = _cheapest(costs + scale * 2**middle * loads, options)
        meets = limit.excess(order)[0] <= 0
        failing, meeting = xp.where(meets, failing, order), xp.where(meets, order, meeting)
        return xp.where(meets, low, middle), xp.where(meets, middle, high), failing, meeting

    free, utmost = found[1][0], _cheapest(loads, options)
    ends = 0 * scale - _OCTAVES, 0 * scale + _OCTAVES
    _, high, failing, meeting = repeat(_HALVINGS, halve, (*ends, free, utmost))
    # Like items change at the same price. Only as many change as must.
    steps = limit.load(meeting) - limit.load(failing)
    excess = limit.excess(failing) + steps.cumsum(0)
    orders = xp.where(xp.stack([excess - steps, excess]) > 0, meeting, failing)
    return found[0] + scale * 2**high * limit.weight, orders


def _nearest(wanted: Any, order: Any, pack: Any, limits: list[_Limit]) -> Any:
    """The packs nearest to `wanted` that meet the limits if an item alone changes in `order`."""
    xp = library(order)
    for limit in limits:
        room = order * limit.weight - limit.excess(order)
        fitting = whole_times(room, xp.maximum(abs(limit.weight) * pack, 1e-30)) * pack
        wanted = xp.where(limit.weight < 0, xp.maximum(wanted, -fitting), wanted)
        wanted = xp.where(limit.weight > 0, xp.minimum(wanted, fitting), wanted)
    return wanted


def _change_one(order: Any, new: Any, cost_of: Callable[[Any], Any], limits: list[_Limit]) -> Any:
    """The best change of one item, to its `new` quantity or to nothing. The least breach of the
    limits comes first, and then the least cost."""
    xp = library(order)
    moves = xp.stack([order, 0 * order, new])
    breach: Any = 0
    for limit in limits:
        loads = limit.load(moves)
        breach += xp.maximum(limit.excess(order) + (loads - loads[0]), 0) / abs(limit.most)
    costs = cost_of(moves)
    costs = xp.where(breach <= breach.min((0, -2), keepdims=True), costs - costs[0], _ILLEGAL)
    item = costs.min(0).argmin(-2, keepdims=True)
    return xp.where(xp.arange(order.shape[-2])[:, None] == item, _cheapest(costs, moves), order)
