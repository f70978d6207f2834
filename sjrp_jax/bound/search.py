"""The largest Λ below which no cycle can save more than the fixed cost of its order."""

import itertools
from collections.abc import Sequence

import numpy as np
lazy from scipy import optimize

from sjrp_jax.bound import horizon
from sjrp_jax.bound.choices import Aged
from sjrp_jax.bound.guess import Guess
from sjrp_jax.bound.items import Item
from sjrp_jax.bound.savings import Saving, saving
from sjrp_jax.threads import stop_if_abandoned

_INTERVALS = 128  # Of B.
_TOLERANCE = 5e-4  # What better prices may still gain in a cycle, of the fixed cost.
_PRECISION = 1e-5  # Of Λ, per `room`.
_SWEEPS = 60
_FIRST_START = 0.1  # The least B to start from, of the way to Λ. Nearer its least, a is extreme.
# Prices a lie on a ladder from 1 downward, on which 1 − a soon grows by 5% a rung.
_PRICES = 1 - 0.03 * np.sinh(0.05 * np.arange(400))
_STRIDE = 8  # Rungs by which the search for a price widens.
# Fixing the sum of the levels beforehand takes ten times the work or more, so it is kept for the
# prices that matter most.
_SUMS = 25, 101  # The fewest and the most that are told apart. Between those, two for each item.
_FIXING_TOLERANCE = 1.5  # In place of `_TOLERANCE`, as a multiple of it.
_FIXING_GAIN = 0.15  # The share of a late age's bound that it may remove.


class _Age:
    """The prices that were tried at one age t, each with its φ. They also bound the later ages of
    its block, each of which may save `fall` more than the one before, times a positive price."""

    def __init__(self, items: Sequence[Item], age: int, room: float) -> None:
        total = sum(item.count for item in items)
        self.items, self.room = [Aged(item, age, room, total) for item in items], room
        self.sums = int(np.clip(2 * total + 1, *_SUMS))
        self.fall = sum(item.count * item.fall(room) for item in items)
        self.delay = 0.0  # From t to the block's ages, on average.
        self.tried: dict[int, Saving] = {}
        self.fixed: dict[int, Saving] = {}  # Some of them again, with the sum of the levels fixed.

    def add(self, rung: int, rate: float, start: float) -> None:
        """Tries a price, for Λ near `rate` and B near `start`."""
        stop_if_abandoned()
        choices = [item.priced(_PRICES[rung]) for item in self.items]
        self.tried[rung] = saving(choices, rate - _PRICES[rung] * start, self.room)
        self.rungs = np.array(sorted(self.tried))
        self.savings = Saving.stack([self.tried[rung] for rung in self.rungs])

    def fix_sum(self, rate: float, start: float, tolerance: float) -> bool:
        """Tries the best price again with a fixed sum, unless one that is as good has been."""
        bounds = self.bounds(rate, start)
        good = self.rungs[bounds <= bounds.min() + tolerance]
        if _FIXING_GAIN * bounds.min() < tolerance or self.fixed.keys() & set(good):
            return False
        stop_if_abandoned()
        rung = int(self.rungs[bounds.argmin()])
        choices = [item.priced(_PRICES[rung], sparse=True) for item in self.items]
        self.fixed[rung] = saving(choices, rate - _PRICES[rung] * start, self.room, self.sums)
        return True

    def bounds(self, rate: float, start: float) -> np.ndarray:
        """Each price's bound on E(Λ − Y_t)⁺."""
        prices = _PRICES[self.rungs]
        return self.savings(rate - prices * start) + prices.clip(min=0) * self.fall * self.delay

    def best(self, rate: float, start: float) -> tuple[int, float]:
        """The rung with the least bound, and that bound."""
        bounds = self.bounds(rate, start)
        return int(self.rungs[bounds.argmin()]), bounds.min()

    def improve(self, rate: float, start: float, tolerance: float) -> bool:
        """Tries one more price, if that may lower the bound by `tolerance`. The bound is convex in
        the price, so a parabola through three of them shows where."""
        bounds, rungs = self.bounds(rate, start), self.rungs
        best = int(bounds.argmin())
        if bounds[best] < tolerance:
            return False
        if best == len(rungs) - 1:
            rung = min(rungs[-1] + _STRIDE, len(_PRICES) - 1)
        elif best == 0 and rungs[0] > 0:
            rung = max(rungs[0] - _STRIDE, 0)
        elif best == 0:
            rung = rungs[1] // 2 * (bounds[1] - bounds[0] > _STRIDE * tolerance)
        else:
            (left, right), (fall, rise) = np.diff([rungs, bounds])[:, best - 1 : best + 1]
            bend = (rise / right - fall / left) / (left + right)
            move = -(fall / left + bend * left) / (2 * bend)
            rung = rungs[best] + round(move) * (bend * move**2 > tolerance)
        if rung in self.tried:
            return False
        self.add(int(rung), rate, start)
        return True


class _Cycle:
    """A bound on what any cycle saves (F), from the prices tried so far at each of `ages`."""

    def __init__(self, ages: Sequence[_Age], weights: np.ndarray, least: float) -> None:
        found = [[*age.tried.items(), *age.fixed.items()] for age in ages]
        rungs, savings = zip(*itertools.chain(*found), strict=True)
        self.savings, self.prices = Saving.stack(savings), _PRICES[list(rungs)]
        self.firsts = np.cumsum([0, *map(len, found[:-1])])
        delays = np.repeat([age.fall * age.delay for age in ages], list(map(len, found)))
        self.weights, self.least, self.later = weights, least, self.prices.clip(min=0) * delays

    def most(self, rate: float) -> tuple[float, float]:
        """The bound at Λ = `rate`, and the B where it is reached.

        With one price for each age it is convex in B, so an interval's two ends bound it.
        """
        starts = np.linspace(self.least, rate, _INTERVALS + 1)
        bounds = self.savings(rate - self.prices * starts[:, None]) + self.later
        # Complex numbers sort by their real parts: each age takes the price with the least sum.
        chosen = np.minimum.reduceat(bounds[:-1] * (1 + 1j) + bounds[1:], self.firsts, axis=1)
        both, left = chosen.real @ self.weights, chosen.imag @ self.weights
        saved = rate - np.minimum(starts[:-1] - left, starts[1:] - (both - left))
        worst = int(saved.argmax())
        return saved[worst], starts[worst : worst + 2].mean()

    def largest_rate(self, allowed: float, room: float) -> float:
        """A Λ, within `room` of the least, at which the bound is checked to be within `allowed`.
        The least cost of a period needs no check."""

        def surplus(rate: float) -> float:
            return self.most(rate)[0] - allowed

        rate, step = self.least + room, _PRECISION * room
        if surplus(self.least) >= 0:
            return self.least
        if surplus(rate) > 0:
            rate = optimize.brentq(surplus, self.least, rate, xtol=step) - step
        while rate > self.least and surplus(rate) > 0:
            rate, step = rate - step, 2 * step
        return max(rate, self.least)


def largest_rate(
    items: Sequence[Item],
    discount: float,
    periods: int,
    allowed: float,
    room: float,
    guess: Guess,
    fixes_sums: bool,
    every_age: bool,
) -> float:
    """A Λ at which F ≤ `allowed` for all levels, where F sums the ages before `periods`.

    Few prices matter, so it adds them only at the B where the bound is worst.
    """
    least = sum(item.count * item.least for item in items)
    rate, start = least + guess.rate, least + max(guess.start, _FIRST_START * guess.rate)
    found: dict[int, _Age] = {}
    allowance = _TOLERANCE * allowed / guess.periods

    def saved_at(age: int, near: int) -> tuple[float, float]:
        found[age] = own = _Age(items, age, room)
        own.add(found[near].best(rate, start)[0] if near else 0, rate, start)
        while own.improve(rate, start, allowance / discount**age):
            pass
        rung, bound = own.best(rate, start)
        return bound, max(_PRICES[rung], 0) * own.fall

    blocks = horizon.in_blocks(saved_at, periods, discount, allowed, every_age)
    ages, weights = [found[block.age] for block in blocks], np.array([b.weight for b in blocks])
    for age, block in zip(ages, blocks, strict=True):
        age.delay = block.delay
    tolerances = allowance / discount ** np.array([block.age for block in blocks])
    is_proved = False
    for _ in range(_SWEEPS):
        cycle = _Cycle(ages, weights, least)
        start = cycle.most(rate)[1]
        if _sweep(ages, tolerances, rate, start):
            is_proved = False
        elif not is_proved:
            rate, is_proved = cycle.largest_rate(allowed, room), True
        elif fixes_sums and _fix_sums(ages, _FIXING_TOLERANCE * tolerances, rate, start):
            is_proved = False
        else:
            return rate
    return _Cycle(ages, weights, least).largest_rate(allowed, room)


def _fix_sums(ages: Sequence[_Age], tolerances: np.ndarray, rate: float, start: float) -> int:
    """Fixes the sum at each age that gains by it, and counts them."""
    pairs = zip(ages, tolerances, strict=True)
    return sum(age.fix_sum(rate, start, tolerance) for age, tolerance in pairs)


def _sweep(ages: Sequence[_Age], tolerances: np.ndarray, rate: float, start: float) -> bool:
    """Tries a better price at each age that needs one, and says whether any did."""
    tried, (rung, earlier) = False, ages[0].best(rate, start)
    for age, tolerance in zip(ages, tolerances, strict=True):
        # Lattices that were laid for a distant B can hide the way to a good price.
        if rung not in age.tried and age.best(rate, start)[1] > earlier + tolerance:
            age.add(rung, rate, start)
            tried = True
        tried |= age.improve(rate, start, tolerance)
        rung, earlier = age.best(rate, start)
    return tried
