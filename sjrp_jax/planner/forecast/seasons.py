"""Factors for the time of year and the day of the week, for every period of a history and beyond.

A period's yearly factors come from the other years alone. So a forecast that is made from inside
the history, to train on, knows no more about its own future than today's forecast does.
"""

import math

import numpy as np
from scipy import ndimage

KINDS = ("none", "pooled", "own broad", "own sharp")

# The calendar's year, where periods a year are a round number: dates drift against 52 weeks.
_YEAR = {52.0: 365.25 / 7, 365.0: 365.25}
_BROAD, _SHARP = 2 / 52, 0.6 / 52  # Standard deviations of the smoothing, in years.
_YEARLY_FADE = 0.85  # The weight of a year, against the next nearer one.
_OWN_VARIANCE = 0.3  # The least variance of an item's own factor around the pooled one.
_LEAST = 0.02


def seasonal_factors(
    sales: np.ndarray,
    seen: np.ndarray,
    periods_per_year: float,
    horizon: int,
    voters: np.ndarray | slice = slice(None),
) -> list[np.ndarray]:
    """One array [periods + horizon, d] for each of `KINDS`. All include the weekday pattern.

    `sales` [periods, d] shows the demand of `seen` periods each: mostly one, or none. The pooled
    season is that of the `voters` among the items.
    """
    periods, items = sales.shape
    length, year = periods + horizon, _YEAR.get(periods_per_year, periods_per_year)
    weekday = weekday_pattern(sales, seen, periods_per_year, length)
    plain = np.broadcast_to(weekday, (length, items))
    if periods < periods_per_year or year < 4:
        return [plain] * len(KINDS)

    usual = _usual_sales(sales, seen * weekday[:periods], round(year))
    pooled = _pooled_factor(sales[:, voters], usual[:, voters], year, length)[:, None]
    dispersion = _dispersion(sales, usual)
    variance = np.maximum(_swing(sales, usual, dispersion, _BROAD * year), _OWN_VARIANCE)
    factors = [plain, plain * pooled]
    for width in (_BROAD * year, _SHARP * year):
        sold, expected = (_other_years(_smooth(x, width), year, length) for x in (sales, usual))
        expected *= ndimage.gaussian_filter1d(pooled, width, axis=0, mode="nearest")
        # Smoothing averages about 3.5 widths of periods, and its noise falls by as much.
        prior = dispersion / (variance * max(3.5 * width, 1))
        factors.append(factors[1] * np.maximum((sold + prior) / (expected + prior), _LEAST))
    return factors


def weekday_pattern(
    sales: np.ndarray, seen: np.ndarray, periods_per_year: float, length: int
) -> np.ndarray:
    """The factors of `length` days, [length, d]. For longer periods they are ones, [length, 1]."""
    if periods_per_year > 300:
        return _weekday_factors(sales, seen)[np.arange(length) % 7]
    return np.ones((length, 1), np.float32)


def _usual_sales(sales: np.ndarray, exposure: np.ndarray, window: int) -> np.ndarray:
    """What each period would sell at the rate of the `window` periods around it, [periods, d].

    Near the ends the rate goes on as it was changing, or a trend would pass for a season.
    """
    window = min(window, len(sales))
    centred = np.arange(len(sales)) - window // 2
    first = np.clip(centred, 0, len(sales) - window)

    def totals(values: np.ndarray) -> np.ndarray:
        running = np.zeros((len(values) + 1, values.shape[1]))
        np.cumsum(values, axis=0, dtype=np.float64, out=running[1:])
        return (running[window:] - running[:-window]).astype(np.float32)

    rates = totals(sales) / np.maximum(totals(exposure), 1e-6)
    usual, span = rates[first] * exposure, min(window, len(rates) - 1)
    for end, inner, beyond in ((0, span, first - centred), (-1, -1 - span, centred - first)):
        cushion = 0.1 * (rates[end] + rates[inner]) + 5 / window
        growth = np.log((rates[end] + cushion) / (rates[inner] + cushion)) / max(span, window / 2)
        usual[beyond > 0] *= np.exp(beyond[beyond > 0, None] * growth)
    return usual


def _dispersion(sales: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Each item's variance over its mean, [d], from steps, which a slow season hardly moves."""
    steps = (np.diff(sales - usual, axis=0) ** 2).sum(axis=0)
    return np.maximum(steps / (2 * sales.sum(axis=0) + 1e-6), 1)


def _swing(
    sales: np.ndarray, usual: np.ndarray, dispersion: np.ndarray, width: float
) -> np.ndarray:
    """The variance [d] of smoothed sales over usual ones that is well clear of chance."""
    sold, expected = _smooth(sales, width), _smooth(usual, width)
    scatter = ((sold - expected) ** 2 / (expected + 1e-6)).sum(axis=0)
    chance = dispersion * (expected > 0).sum(axis=0) / max(3.5 * width, 1)
    return (scatter - 3 * chance) / (expected.sum(axis=0) + 1e-6)


def _votes(usual: np.ndarray) -> np.ndarray:
    """Weights on units, [d], by which an item counts as the root of its size."""
    return 1 / np.sqrt(1 + usual.max(axis=0))


def _pooled_factor(sales: np.ndarray, usual: np.ndarray, year: float, length: int) -> np.ndarray:
    """The factor of all items, [length]. Its broad and its sharp part each count as far as they
    have come back from year to year."""
    votes = _votes(usual)
    sold, expected = sales @ votes, usual @ votes
    least = 0.05 * expected.mean() + 1e-6

    def log_ratio(sold: np.ndarray, expected: np.ndarray) -> np.ndarray:
        return np.log((sold + least) / (expected + least))

    broad, sharp = (
        log_ratio(*(_other_years(x, year, length) for x in pair))
        for pair in ([_smooth(x, _BROAD * year) for x in (sold, expected)], (sold, expected))
    )
    actual = log_ratio(sold, expected)
    actual_broad = log_ratio(*(_smooth(x, _BROAD * year) for x in (sold, expected)))
    noise = float((_dispersion(sales, usual) * votes**2) @ usual.mean(axis=0))
    noise /= (expected.mean() + least) ** 2
    factor = np.zeros(length)
    for part, target, chance in (
        (broad, actual_broad, noise / max(3.5 * _BROAD * year, 1)),
        (sharp - broad, actual - actual_broad, noise),
    ):
        # Until years can be compared, most of what is not chance is taken to come back.
        size = float(np.mean(target**2)) + 1e-12
        guess, weight = 0.7 * max(1 - chance / size, 0), size * year / 4
        known = part[: len(target)]
        share = (known @ target + weight * guess) / (known @ known + weight)
        factor += np.clip(share, 0, 1) * part
    return np.exp(factor).astype(np.float32)


def _weekday_factors(sales: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Factors [7, d] for the days from the first: an item's own, as far as they beat chance."""
    usual = _usual_sales(sales, seen.astype(np.float32), 7)
    sold, expected = (np.stack([x[day::7].sum(0) for day in range(7)]) for x in (sales, usual))
    votes = _votes(usual)

    def shrunk(sold: np.ndarray, expected: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        total = expected.sum(axis=0) + 1e-6
        scatter = ((sold - expected) ** 2 / (expected + 1e-6)).sum(axis=0)
        prior = dispersion * total / np.maximum(scatter - 9 * dispersion, 1e-3) + 1e-6
        return (sold + prior) / (expected + prior)

    rough = (sold @ votes + 1e-6) / (expected @ votes + 1e-6)
    dispersion = _dispersion(sales, usual * rough[np.arange(len(sales)) % 7, None])
    together = (dispersion * votes**2) @ sold.sum(0) / (votes @ sold.sum(0) + 1e-6)
    pooled = shrunk(sold @ votes, expected @ votes, together)[:, None]
    return np.maximum(pooled * shrunk(sold, expected * pooled, dispersion), 1e-3)


def _smooth(values: np.ndarray, width: float) -> np.ndarray:
    return ndimage.gaussian_filter1d(values, width, axis=0, mode="constant", truncate=2.5)


def _other_years(values: np.ndarray, year: float, length: int) -> np.ndarray:
    """For each of `length` periods, the sum of `values` at the same time of the other years."""
    total = np.zeros((length, *values.shape[1:]), np.float32)
    for years in range(-math.ceil(len(values) / year), math.ceil(length / year) + 1):
        whole, part = divmod(years * year, 1)
        for lag, share in ((int(whole), 1 - part), (int(whole) + 1, part)):
            start, stop = max(lag, 0), min(len(values) + lag, length)
            if years and share and start < stop:
                weight = share * _YEARLY_FADE ** (abs(years) - 1)
                total[start:stop] += weight * values[start - lag : stop - lag]
    return total
