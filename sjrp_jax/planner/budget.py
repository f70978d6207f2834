"""Spending a limited sum on today's orders where it saves most, under each supplier's terms.

It is a knapsack, solved twice over: the lines of a supplier make its possible orders, and those
make the day's. Only the best partial choice of about each value is kept. Small cases are exact.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.policies.threshold import Choice

_QUANTITIES = 48  # The most that are tried for a line, beside its breaks.
_WORK, _KEPT = 100_000, (200, 50_000)  # Partial choices kept: over all lines, and after each.
_LOADS = 8  # Under a truck, as many volumes are kept at each value.
_ROUNDING = 1 + 1e-12


class _Menu(NamedTuple):
    """Alternatives, of which one is taken. All are [k]."""

    value: np.ndarray
    volume: np.ndarray
    cost: np.ndarray

    def at(self, index: Any) -> _Menu:
        return _Menu(*(field[index] for field in self))


def spend(budget: float, choices: Sequence[Choice]) -> list[np.ndarray]:
    """Each supplier's order [d], with goods worth at most `budget` in all. Freight is not counted.

    A supplier whose rule waits still does. What the budget costs is the rise in `Choice.cost`.
    """
    if not budget >= 0:
        raise InputError(f"budget is {budget:g}; give zero or more.")
    orders = [choice.order for choice in choices]
    if sum(one.tariff.value(one.order) for one in choices) <= budget * _ROUNDING:
        return orders
    due = {at: choice for at, choice in enumerate(choices) if choice.order.any()}
    quantities = [_quantities(choice, budget) for choice in due.values()]
    lines = [_lines(*pair) for pair in zip(due.values(), quantities, strict=True)]
    ceilings = [choice.waiting - choice.problem.fixed_cost for choice in due.values()]
    price = _price_of_money(budget, lines, ceilings)
    kept = int(np.clip(_WORK / sum(each.shape[1] for each in quantities), *_KEPT))
    offers = [
        _orders(*each, budget, price, kept)
        for each in zip(due.values(), quantities, lines, strict=True)
    ]
    day, picks = _combined([menu for menu, _ in offers], budget, math.inf, price, 8 * kept)
    for at, (_, order_of), pick in zip(due, offers, picks(int(day.cost.argmin())), strict=True):
        orders[at] = order_of(pick).astype(np.int64)
    return orders


def _quantities(choice: Choice, budget: float) -> np.ndarray:
    """Legal quantities [k, d] of each line, with nothing first. Few lines need more than the rule
    ordered, so those are tried more thinly."""
    problem, pack = choice.problem, choice.problem.pack_size
    lots = np.vstack([problem.least_order, *choice.tariff.break_lots(pack)])
    cheapest = (problem.unit_cost + choice.tariff.price_change(lots)).min(axis=0)
    affordable = np.where(cheapest > 0, budget / np.maximum(cheapest, 1e-30), choice.order)
    most = np.minimum(affordable * _ROUNDING, problem.max_stock - choice.position) // pack
    least = problem.least_order / pack
    own = np.maximum(np.minimum(choice.order / pack, most), least)
    spread = [
        *np.linspace(least, own, 2 * _QUANTITIES // 3),
        *np.geomspace(own, np.maximum(most, own), _QUANTITIES // 3),
    ]
    packs = np.where(most - least < _QUANTITIES, least + np.arange(_QUANTITIES)[:, None], spread)
    packs = np.vstack([0 * least, np.round(packs), lots / pack])
    return packs * pack * ((packs >= least) & (packs <= most))


def _lines(choice: Choice, quantities: np.ndarray) -> _Menu:
    """With the fields [k, d], and costs [A, k, d] for each of the choice's advances."""
    price = choice.problem.unit_cost + choice.tariff.price_change(quantities)
    costs = np.array([choice.lines(quantities, advance) for advance in choice.advances])
    return _Menu(quantities * price, quantities * choice.problem.volume, costs)


def _price_of_money(budget: float, lines: list[_Menu], ceilings: list[float]) -> float:
    """About what one more unit of the budget would save, if no terms tied the lines together.
    A supplier whose lines would cost more than its ceiling waits."""

    def spent(price: float, menu: _Menu, ceiling: float) -> float:
        costs = min(menu.cost + price * menu.value, key=lambda each: each.min(axis=0).sum())
        value = np.take_along_axis(menu.value, costs.argmin(axis=0)[None], axis=0).sum()
        return value * (costs.min(axis=0).sum() < ceiling)

    low, high = -20.0, 20.0
    for _ in range(12):
        middle = (low + high) / 2
        total = sum(spent(2**middle, *pair) for pair in zip(lines, ceilings, strict=True))
        low, high = (middle, high) if total > budget else (low, middle)
    return 2**high


def _orders(
    choice: Choice, quantities: np.ndarray, lines: _Menu, budget: float, price: float, kept: int
) -> tuple[_Menu, Callable[[int], np.ndarray]]:
    """A supplier's legal orders that no smaller one beats, and a function that gives each [d]."""
    problem, own = choice.problem, choice.tariff.value(choice.order)
    rows = [np.unique(column, return_index=True)[1] for column in quantities.T]
    ways, limits = [], (min(budget, 2 * own), problem.capacity or math.inf)
    for costs in lines.cost:
        alone = [lines._replace(cost=costs[None])], [math.inf]
        own_price = max(price, _price_of_money(budget, *alone)) if own > budget else price
        each = lines._replace(cost=costs)
        menus = [each.at((row, item)) for item, row in enumerate(rows)]
        ways.append(_combined(menus, *limits, own_price, kept))
        ways[-1][0].cost[0] = np.inf  # That one is empty.
    menu = _Menu(*np.concatenate([found for found, _ in ways], axis=1))
    sources = [(picks, way) for found, picks in ways for way in range(len(found.cost))]
    freight = problem.freight * (menu.value * _ROUNDING < problem.free_freight_from)
    is_legal = menu.value * _ROUNDING >= problem.min_order_value
    cost = np.where(is_legal, menu.cost + problem.fixed_cost + freight, np.inf)
    plain = [0 * choice.order, choice.order]
    value, cost = np.append([0, own], menu.value), np.append(choice.cost(np.array(plain)), cost)
    rising = np.lexsort((cost, value))
    best = rising[cost[rising] < np.append(np.inf, np.minimum.accumulate(cost[rising])[:-1])]

    def order_of(index: int) -> np.ndarray:
        if best[index] < len(plain):
            return plain[best[index]]
        picks, way = sources[best[index] - len(plain)]
        taken = [row[pick] for row, pick in zip(rows, picks(way), strict=True)]
        return quantities[taken, np.arange(len(rows))]

    return _Menu(value, 0 * value, cost).at(best), order_of


def _combined(
    menus: list[_Menu], budget: float, capacity: float, price: float, kept: int
) -> tuple[_Menu, Callable[[int], list[int]]]:
    """About `kept` ways to take one from each menu within the limits, and what each one takes.
    Of those with about the same value, the one stays that is best at the `price` of money."""
    total, trail = _Menu(*np.zeros((3, 1))), []
    loads = 1 if capacity == math.inf else _LOADS
    for menu in menus:
        every = _Menu(*(np.add.outer(*pair).ravel() for pair in zip(total, menu, strict=True)))
        fits = (every.value <= budget * _ROUNDING) & (every.volume <= capacity * _ROUNDING)
        index = np.flatnonzero(fits)
        if len(index) > kept:
            value, volume, cost = every.at(index)
            cell = (value * (kept / loads / max(value.max(), 1e-300))).astype(np.intp) * loads
            cell += (volume * ((loads - 0.5) / capacity)).astype(np.intp)
            least, cost = np.full(cell.max() + 1, np.inf), cost + price * value
            np.minimum.at(least, cell, cost)
            winner = np.zeros(len(least), np.intp)  # The first way takes nothing, and always stays.
            is_best = cost == least[cell]
            winner[cell[is_best]] = index[is_best]
            index = np.unique(np.append(winner, 0))
        total = every.at(index)
        trail.append((index.astype(np.int32), len(menu.cost)))

    def picks(way: int) -> list[int]:
        taken = []
        for index, size in reversed(trail):
            way, pick = divmod(int(index[way]), size)
            taken.append(pick)
        return taken[::-1]

    return total, picks
