"""Periods whose sales may not show an item's usual demand: before a launch, spikes, silences.

All arrays are [periods, d]. `stocked` marks the periods that count.
"""

import math

import numpy as np

_CHANCE = 1e-3  # Of a false finding anywhere in a history.
_SPIKE_RATIO = 8
_REGULAR = 75  # Units a year. Slower items start late, pause and fade as a matter of course.


def before_launch(quantities: np.ndarray, stocked: np.ndarray, per_year: float) -> np.ndarray:
    """The periods before the first sale, where chance cannot explain so late a start."""
    sold = (quantities > 0) & stocked
    waiting = stocked & ~np.logical_or.accumulate(sold)
    before, selling = waiting.sum(axis=0), sold.sum(axis=0)
    after = stocked.sum(axis=0) - before
    # An item that also pauses for long later on has a season, and no launch.
    pause = _run_lengths(stocked & ~sold & ~waiting).max(axis=0)
    launched = (before >= max(3, per_year / 13)) & (selling >= 2) & (2 * pause < before)
    launched &= quantities.sum(axis=0) * per_year >= _REGULAR * after
    for item in np.flatnonzero(launched).tolist():
        late, hits = int(after[item]), int(selling[item])
        chance = _log_choose(late, hits) - _log_choose(late + int(before[item]), hits)
        # A false launch matters less than a missed one if sales have been large and unbroken.
        brisk = hits >= 0.8 * late and quantities[:, item].sum() >= 5 * 52 / per_year * late
        launched[item] = chance < math.log(10 * _CHANCE if brisk else _CHANCE / len(launched))
    return waiting & launched


def spikes(quantities: np.ndarray, stocked: np.ndarray, per_year: float) -> np.ndarray:
    """The one or two periods in which a regular seller sold many times its next best."""
    sales = np.where(stocked, quantities, 0)
    if len(sales) < 6:
        return np.zeros(sales.shape, bool)
    third = np.partition(sales, -3, axis=0)[-3]
    # Half the ratio will do for an item whose other periods are all much alike.
    ratio = np.where(third < 1.5 * np.median(sales, axis=0), _SPIKE_RATIO / 2, _SPIKE_RATIO)
    found = (sales > ratio * third) & (sales >= 50) & ((sales > 0).sum(axis=0) >= 6)
    year, near = round(per_year), max(1, round(per_year / 26))
    for item in np.flatnonzero(found.sum(axis=0) == 2):
        # A peak that returns after a year is a season.
        found[:, item] &= abs(np.ptp(np.flatnonzero(found[:, item])) - year) > near
    return found


def silences(quantities: np.ndarray, stocked: np.ndarray, per_year: float) -> np.ndarray:
    """Runs of five weeks or more with no sale, of an item that otherwise hardly misses a period."""
    sold = (quantities > 0) & stocked
    quiet = stocked & ~sold & np.logical_or.accumulate(sold)
    length = _run_lengths(quiet)
    long = length >= max(3, per_year / 11)
    rest = (quiet & ~long).sum(axis=0)
    missed = (rest + 1) / (rest + sold.sum(axis=0) + 2)
    chance = length * np.log(missed) + math.log(quantities.size)
    level = quantities.sum(axis=0, where=sold) / np.maximum(sold.sum(axis=0) + rest, 1)
    found = long & (chance < math.log(10 * _CHANCE))
    found &= (missed < 0.35) & (sold.sum(axis=0) >= 6) & (level * per_year >= 2 * _REGULAR)
    # Sales that peter out are no silence: at least four of the six periods before it had some.
    sales = np.cumsum(sold, axis=0, dtype=np.int32)
    recent = sales - np.pad(sales, ((6, 0), (0, 0)))[:-6]
    last_sale = np.maximum.accumulate(np.where(sold, np.arange(len(sold))[:, None], 0))
    found &= np.take_along_axis(recent, last_sale, axis=0) >= 4
    # A pause that comes every year is a season.
    year = round(per_year)
    if len(found) > year:
        repeats = np.zeros(found.shape, bool)
        repeats[year:] = found[year:] & ~sold[:-year] & stocked[:-year]
        repeats[:-year] |= found[:-year] & ~sold[year:] & stocked[year:]
        found &= 2 * repeats.sum(axis=0) <= found.sum(axis=0)
    return found


def _run_lengths(marked: np.ndarray) -> np.ndarray:
    """For each marked period, the length of the run that it is in; 0 elsewhere."""
    time = np.arange(len(marked), dtype=np.int32)[:, None]
    start = np.maximum.accumulate(np.where(marked, -1, time))
    stop = np.minimum.accumulate(np.where(marked, len(marked), time)[::-1])[::-1]
    return np.where(marked, stop - start - 1, 0)


def _log_choose(size: int, chosen: int) -> float:
    return math.lgamma(size + 1) - math.lgamma(chosen + 1) - math.lgamma(size - chosen + 1)
