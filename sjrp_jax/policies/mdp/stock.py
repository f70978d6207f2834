"""The states that one item's stock can be in, and where orders and demand take them.

An item's state is its position alone, unless it loses sales and has a lead time of L ≥ 2. Then
it matters when each order arrives, and the state is L running totals: the stock for this period's
demand, that plus what is due next period, and so on up to the position.

A *choice* is a state with its order. It is just the new position, unless the item loses sales
and has a lead time, when the order cannot yet be added to the stock.
"""

import math
from typing import Any, NamedTuple

import numpy as np
lazy from scipy import sparse

from sjrp_jax.model.problem import Problem
from sjrp_jax.model.tariff import Tariff

_SMALL_MATRIX = 500_000  # Up to this many entries, a dense product is the quicker.


class Options(NamedTuple):
    """The orders that an item's own terms allow, the empty one first. All are [options].

    Option k takes each state s < states[k] to the choice first[k] + s. Later states have no room.
    """

    quantity: np.ndarray
    first: np.ndarray
    states: np.ndarray
    fee: np.ndarray  # The item's fixed cost, less what a price break takes off.


class Stock(NamedTuple):
    """One item on a grid of whole units. States are in order of position."""

    lowest: int
    totals: np.ndarray  # [states, max(delay, 1)] running totals, less `lowest`
    options: Options
    delay: int  # The periods for which an order is kept apart from the stock.
    stride: int  # Below the grid, multiples of this are forgiven.

    @property
    def position(self) -> np.ndarray:
        """[states]."""
        return self.lowest + self.totals[:, -1]

    @property
    def num_choices(self) -> int:
        return int((self.options.first + self.options.states).max())

    def start(self, on_hand: float) -> int:
        """The state with `on_hand` in stock and nothing on order."""
        return int(state_number([int(on_hand) - self.lowest] * self.totals.shape[1]))

    def chosen(self, choices: np.ndarray) -> np.ndarray:
        """The running totals [n, delay + 1] of `choices` [n], the new position last."""
        if not self.delay:
            return choices[:, None]
        option = np.searchsorted(self.options.first, choices, "right") - 1
        totals = self.totals[choices - self.options.first[option]]
        return np.column_stack([totals, totals[:, -1] + self.options.quantity[option]])

    def transition(self, demand: np.ndarray, probs: np.ndarray) -> Any:
        """The matrix [choices, states] of moves under a `demand` [k] that has `probs` [k]."""
        totals = self.chosen(np.arange(self.num_choices))
        stock, levels = totals[:, 0], np.arange(self.totals[-1, -1] + 1)
        left = levels[:, None] - demand.astype(np.int64)
        left = np.where(left < 0, left % self.stride, left) + len(levels) * levels[:, None]
        weights = np.broadcast_to(probs, left.shape).ravel()
        moves = np.bincount(left.ravel(), weights, len(levels) ** 2).reshape(len(levels), -1)
        if not self.delay:
            return moves if 20 * np.count_nonzero(moves) > moves.size else sparse.csr_array(moves)

        ends = np.append(0, np.cumsum(np.count_nonzero(moves, axis=1)[stock])).astype(np.int32)
        landing, chance = np.empty(ends[-1], np.int32), np.empty(ends[-1])
        for level in levels:
            rows, kept = np.flatnonzero(stock == level), np.flatnonzero(moves[level])
            entries = ends[rows, None] + np.arange(len(kept))
            later = [total[:, None] - level + kept for total in totals[rows, 1:].T]
            landing[entries], chance[entries] = state_number(later), moves[level, kept]
        matrix = sparse.csr_array((chance, landing, ends), shape=(len(stock), len(self.totals)))
        return matrix.toarray() if math.prod(matrix.shape) <= _SMALL_MATRIX else matrix


def delays(problem: Problem) -> np.ndarray:
    """Each item's `Stock.delay`, [d]."""
    waits = problem.loses_sales & (problem.average_mean > 0)
    return np.where(waits, problem.lead_time, 0).astype(int)


def state_number(totals: list[Any]) -> Any:
    """Where rising running totals come in the list of all such, sorted by the last one first.

    This is the combinatorial number system. It takes NumPy or JAX integers.
    """
    return sum(lists_below(total, length) for length, total in enumerate(totals, 1))


def lists_below(bound: Any, length: int) -> Any:
    """How many rising lists of `length` whole numbers have all of them below `bound`."""
    count = bound
    for done in range(1, length):
        count = count * (bound + done) // (done + 1)
    return count


def item_stock(problem: Problem, item: int, lowest: int, highest: int) -> Stock:
    """The states of one item with a position from `lowest` to `highest`."""
    delay, pack = int(delays(problem)[item]), int(problem.pack_size[item])
    levels, length = highest - lowest + 1, max(delay, 1)
    totals = np.arange(levels)[:, None]
    for shorter in range(1, length):
        counts = lists_below(np.arange(1, levels + 1), shorter)
        earlier = np.concatenate([totals[:count] for count in counts])
        totals = np.column_stack([earlier, np.repeat(np.arange(levels), counts)])

    room = math.floor(min(highest, problem.max_stock[item])) - lowest
    quantity = np.append(0, np.arange(int(problem.least_order[item]), room + 1, pack))
    count = lists_below(np.where(quantity > 0, room + 1 - quantity, levels), length)
    first = np.cumsum(count) - count if delay else quantity
    alone = quantity[:, None] * (np.arange(problem.num_items) == item) * 1.0
    extra = Tariff.of(problem).surcharges(alone)
    options = Options(quantity, first, count, extra.item_fixed + extra.rebate)
    return Stock(lowest, totals, options, delay, 1 if problem.loses_sales[item] else pack)


def absent_stock() -> Stock:
    """The second item of a problem that has one: a single state, and no order."""
    zero = np.zeros(1, np.int64)
    return Stock(0, zero[:, None], Options(zero, zero, zero + 1, np.zeros(1)), 0, 1)
