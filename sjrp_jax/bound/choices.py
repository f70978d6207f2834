"""What an item may cost some periods after an order, at each level that it may have had."""

import functools
from typing import NamedTuple

import numpy as np

from sjrp_jax.bound import knots
from sjrp_jax.bound.items import Item

# These only place the levels. Any levels give a true bound, and good ones give a close one.
_TILTS = np.array([0.5, 2.0, 8.0])  # Tastes for risk that an item may choose by, per `room`.
_LOSS = 2e-4  # What the gaps between levels may lose, of `room`, over all items.
# They may lose more where a level is worse than the best: this share of how much, times the root of
# the number of items, since each of many has less reason to stray.
_LOSS_OF_REGRET = 0.002
_SPARSE_LOSS_OF_REGRET = 0.012
_GUIDE_DENSITY = 8


class Choice(NamedTuple):
    """The laws of X = g(S − D_t) − a·g(S) that each of `copies` items may take, a row each."""

    copies: int
    outcomes: np.ndarray  # [J, K]
    chances: np.ndarray  # [J, K]; zero where the item's backlog alone rules out a saving.
    likely: int  # A row near the best. No proof rests on it, nor on its mean and variance.
    mean: float
    variance: float


class _Guide(NamedTuple):
    """A rough picture of an item's levels, from which each price takes those that it needs."""

    levels: np.ndarray  # [J]
    now: np.ndarray  # [J] g(S)
    later: np.ndarray  # [tilts, J] certainty equivalents of g(S − D_t)
    bends_now: np.ndarray  # [J − 1] how far the slope of g(S) rises between the levels
    bends_later: np.ndarray  # [J − 1] the same of E g(S − D_t)


class Aged:
    """An item `age` periods after an order, where Λ is at most `room` above the least cost of a
    period. The item is one of `total`."""

    def __init__(self, item: Item, age: int, room: float, total: int = 1) -> None:
        self.item, self.demand, self.room, self.total = item, item.demand(age), room, total
        self.lowest, self.highest = item.cost.within(item.least + room)

    def fixed(self, level: float) -> Choice:
        """No choice but `level`, and no price."""
        return self._choice(np.array([level]), 0.0, 0)

    def priced(self, price: float, sparse: bool = False) -> Choice:
        """A choice that is at least as good as that of any level, at the `price` a. If `sparse`,
        it has fewer poor levels."""
        guide = self._guide
        worth = guide.later - price * guide.now
        regret = (worth - worth.min(axis=1, keepdims=True)).min(axis=0)
        share = _SPARSE_LOSS_OF_REGRET if sparse else _LOSS_OF_REGRET
        loss = _LOSS * self.room / self.total + share * self.total**0.5 * regret
        gaps = guide.levels[1:] - guide.levels[:-1]
        # A tangent at the middle of a gap misses its ends by the gap times the bend in it, over 8.
        missed = gaps * (guide.bends_later + max(-price, 0) * guide.bends_now) / 8
        needed = np.minimum(np.sqrt(2 * missed / (loss[1:] + loss[:-1])), gaps)
        running = np.append(0, np.cumsum(needed))
        inner = np.interp(np.arange(1, running[-1]), running, guide.levels).round()
        levels = np.unique(np.concatenate([[self.item.best], inner, [self.highest]]))
        likely = guide.levels[worth[len(_TILTS) // 2].argmin()]
        return self._choice(levels, price, int(np.abs(levels - likely).argmin()))

    def _choice(self, levels: np.ndarray, price: float, likely: int) -> Choice:
        """The costs at the corners of cells of levels and demands are lowered to the tangent at
        each cell's middle, so that a mixture of its corners is below any point in it."""
        item, demand = self.item, self.demand
        (below, above), (less, more) = knots.half_gaps(levels), knots.half_gaps(demand.knots)
        stock = levels[:, None] - demand.knots
        lower, higher = below[:, None] + more, above[:, None] + less
        later = np.full((len(levels), len(demand.weights)), item.least)  # The tails cost the least.
        later[:, :-1] = item.cost.floor(stock, lower, higher)
        chances = np.tile(demand.weights, (len(levels), 1))
        chances[:, :-1] *= stock + 2 * higher >= self.lowest
        paid = price * (item.cost(levels) if price > 0 else item.cost.floor(levels, below, above))
        typical = np.minimum(later[likely], item.least + self.room)
        mean = typical @ demand.weights
        variance = (typical - mean) ** 2 @ demand.weights
        outcomes = later - paid[:, None]
        return Choice(item.count, outcomes, chances, likely, mean - paid[likely], variance)

    @functools.cached_property
    def _guide(self) -> _Guide:
        item, demand, cost = self.item, self.demand, self.item.cost
        centre, unit = item.best + demand.centre, demand.scale / _GUIDE_DENSITY
        levels = knots.around(centre, unit, _GUIDE_DENSITY, item.best, self.highest)
        stock, chances = levels[:, None] - demand.knots, demand.weights[:-1]
        line = cost.line(stock)
        excess = np.maximum(cost.intercepts[line] + cost.slopes[line] * stock - item.least, 0)
        tilts = _TILTS[:, None] / self.room
        later = -np.log(np.exp(-tilts[..., None] * excess) @ chances + 1e-300) / tilts
        bends = np.diff([cost.slopes[cost.line(levels)], cost.slopes[line] @ chances])
        return _Guide(levels, cost(levels), later, *np.maximum(bends, 0))
