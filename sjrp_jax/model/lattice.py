"""Each item's demand distribution on evenly spaced points, in float64 NumPy.

A distribution that spans no more points than allowed is exact. A wider one is moved to a
coarser step by splitting each mass between its two neighbours, which keeps the mean.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
lazy from scipy import special

from sjrp_jax.model.problem import Problem
from sjrp_jax.model.table import Table

TAIL = 1e-10  # Probability beyond either end of a lattice.
_BLOCK = 256


class Lattice(NamedTuple):
    """Item i takes the value start[i] + k·step[i] with weight probs[i, k]."""

    start: np.ndarray  # [d]
    step: np.ndarray  # [d]
    probs: np.ndarray  # [d, points]

    @property
    def values(self) -> np.ndarray:
        """[d, points]."""
        return self.start[:, None] + self.step[:, None] * np.arange(self.probs.shape[1])

    @property
    def end(self) -> np.ndarray:
        """The largest value that has weight, [d]."""
        last = self.probs.shape[1] - 1 - np.argmax(self.probs[:, ::-1] > 0, axis=1)
        return self.start + self.step * last

    @property
    def mean(self) -> np.ndarray:
        return (self.probs * self.values).sum(axis=1)

    @property
    def variance(self) -> np.ndarray:
        return (self.probs * (self.values - self.mean[:, None]) ** 2).sum(axis=1)

    @property
    def excess(self) -> Table:
        """E(ξ − y)⁺ as a function of y."""
        count = self.probs.shape[1]
        at_least = np.cumsum(self.probs[:, ::-1], axis=1)
        values = np.zeros((len(self.start), count + 2))
        values[:, :count] = self.step[:, None] * np.cumsum(at_least, axis=1)[:, ::-1]
        return Table(self.start - self.step, self.step, np.full(len(values), count + 2), values)

    def select(self, items: slice | np.ndarray) -> Lattice:
        """The distributions of some items alone."""
        return Lattice(*(field[items] for field in self)).trimmed()

    def trimmed(self) -> Lattice:
        """The same without the last points, where no item has weight."""
        used = np.flatnonzero(self.probs.any(axis=0)).max(initial=1)
        return self._replace(probs=self.probs[:, : used + 1])

    def blocks(self) -> Iterator[tuple[np.ndarray, Lattice]]:
        """Groups of items of like size, so that a few large ones do not set the work for all."""
        order = np.argsort(self.end, kind="stable")
        for items in np.array_split(order, -(-len(order) // _BLOCK)):
            yield items, self.select(items)


def max_points(num_items: int) -> int:
    """How many points a lattice may have."""
    return 4096 if num_items <= 64 else 1024


def spacing(span: np.ndarray, limit: int) -> tuple[np.ndarray, int]:
    """The whole steps [d], and a power of two of points up to `limit`, that cover `span` [d]."""
    step = np.maximum(np.ceil(span / (limit - 2)), 1.0)
    return step, 1 << int(np.ceil(span / step).max() + 1).bit_length()


def from_atoms(
    values: np.ndarray, weights: np.ndarray, start: np.ndarray, step: np.ndarray, points: int
) -> Lattice:
    """Splits the `weights` at `values`, both [d, n], onto a lattice."""
    position = np.clip((values - start[:, None]) / step[:, None], 0, points - 1)
    below = np.minimum(position.astype(np.int64), points - 2)
    share = position - below
    flat = (below + points * np.arange(len(start))[:, None]).ravel()
    size = len(start) * points
    probs = np.bincount(flat, (weights * (1 - share)).ravel(), size)
    probs += np.bincount(flat + 1, (weights * share).ravel(), size)
    return Lattice(start, step, probs.reshape(-1, points))


def period_demand(problem: Problem) -> Lattice:
    """The marginal distribution of each item's demand in one period (ξ): an average one, if
    demand has a profile."""
    limit = max_points(problem.num_items)
    if problem.history is not None:
        sales = problem.history.T
        start = sales.min(axis=1)
        step, points = spacing(sales.max(axis=1) - start, limit)
        return from_atoms(sales, np.full(sales.shape, 1 / sales.shape[1]), start, step, points)
    factor = problem.factors.mean(axis=0)
    return from_moments(factor * problem.period_mean, factor * problem.period_variance, limit)


def from_moments(mean: np.ndarray, variance: np.ndarray, limit: int) -> Lattice:
    """Poisson or negative binomial distributions, of `mean` and `variance` [d], on up to `limit`
    points."""
    start = _quantile(mean, variance, 1 - TAIL)
    span = _quantile(mean, variance, TAIL) - start
    step, points = spacing(span, limit)
    probs = np.zeros((len(mean), points))
    exact = step == 1
    probs[exact] = _unit_masses(mean[exact], variance[exact], start[exact], span[exact], points)
    wide = ~exact
    probs[wide] = _split_masses(
        mean[wide], variance[wide], start[wide], span[wide], step[wide], points
    )
    return Lattice(start, step, probs / probs.sum(axis=1, keepdims=True))


def _unit_masses(
    mean: np.ndarray, variance: np.ndarray, start: np.ndarray, span: np.ndarray, points: int
) -> np.ndarray:
    """P(ξ = start + k), [d, points], from the ratios of neighbours. Each end takes its tail."""
    lumpy = variance > mean * (1 + 1e-7)
    success = np.where(lumpy, mean / np.where(lumpy, variance, 1), 1)[:, None]
    offset = np.arange(points)
    value = start[:, None] + offset
    ratio = (mean[:, None] * success + (1 - success) * (value - 1)) / np.maximum(value, 1)
    ratio[:, :2] = 1
    probs = np.cumprod(np.where(offset <= span[:, None], ratio, 0), axis=1)
    above, last = survival(mean, variance, start), survival(mean, variance, start + span - 1)
    probs *= (offset > 0) & (offset < span[:, None])
    probs *= ((above - last) / np.maximum(probs.sum(axis=1), 1e-300))[:, None]
    probs[np.arange(len(mean)), span.astype(np.int64)] = last
    probs[:, 0] = np.where(span > 0, 1 - above, 1)
    return np.maximum(probs, 0)


def _split_masses(
    mean: np.ndarray,
    variance: np.ndarray,
    start: np.ndarray,
    span: np.ndarray,
    step: np.ndarray,
    points: int,
) -> np.ndarray:
    """The masses [d, points] on a coarse step: the second differences of E(ξ − y)⁺."""
    item, point = np.nonzero(np.arange(points) < (span / step)[:, None] + 1)
    level = start[item] + step[item] * point
    excess = np.zeros((len(mean), points + 1))
    excess[item, point] = mean[item] * survival(
        mean[item], variance[item], level - 1, size_biased=True
    ) - level * survival(mean[item], variance[item], level)
    above = -np.diff(excess, axis=1) / step[:, None]
    above[np.arange(points) >= (span / step)[:, None]] = 0
    return np.maximum(-np.diff(above, axis=1, prepend=1.0), 0)


def total_demand(demand: Lattice, periods: np.ndarray) -> Lattice:
    """The distribution of item i's demand over periods[i] periods."""
    if (periods == 1).all():
        return demand
    if not periods.any():
        return Lattice(0 * demand.start, demand.step, np.tile([1.0, 0.0], (len(periods), 1)))
    mean, spread = periods * demand.mean, _spread(demand, periods)
    start = np.maximum(periods * demand.start, np.floor(mean - spread))
    end = np.minimum(periods * demand.end, np.ceil(mean + spread))
    span = np.maximum(end - start, demand.end - demand.start)
    step, points = spacing(span, max_points(len(mean)) // 2)
    points *= 2  # Room for the variance that a coarse step adds.
    single = from_atoms(demand.values, demand.probs, demand.start, step, points)
    wrapped = np.fft.irfft(np.fft.rfft(single.probs) ** periods[:, None], points)
    skipped = np.maximum((start - periods * demand.start) // step - points // 4, 0)
    index = (np.arange(points) + skipped.astype(np.int64)[:, None]) % points
    probs = _denoise(np.take_along_axis(wrapped, index, axis=1))
    return Lattice(periods * demand.start + skipped * step, step, probs)


def cycle_demand(demand: Lattice, periods: int, discount: float) -> Lattice:
    """Σ γᵗ P(D_t = ·) over t < `periods`, where D_t is the demand of t periods."""
    last = np.full(len(demand.start), periods - 1.0)
    span = np.minimum(last * demand.end, last * demand.mean + _spread(demand, last))
    step, points = spacing(span, max_points(len(span)) // 2)
    points *= 2
    single = from_atoms(demand.values, demand.probs, np.zeros_like(step), step, points)
    ratio = discount * np.fft.rfft(single.probs)
    return single._replace(probs=_denoise(np.fft.irfft((1 - ratio**periods) / (1 - ratio), points)))


def expect(values: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Σ_k mass[..., k] · values[..., j − k], for each j that has all its terms."""
    length = 1 << values.shape[-1].bit_length()
    product = np.fft.irfft(np.fft.rfft(values, length) * np.fft.rfft(mass, length), length)
    return product[..., mass.shape[-1] - 1 : values.shape[-1]]


def _spread(demand: Lattice, periods: np.ndarray) -> np.ndarray:
    """A distance from the mean that the demand of `periods` periods all but never exceeds."""
    return 7 * np.sqrt(periods * demand.variance) + demand.end - demand.start


def _denoise(probs: np.ndarray) -> np.ndarray:
    """Zeroes the rounding noise that a Fourier transform leaves."""
    return np.where(probs > 1e-14 * probs.sum(axis=1, keepdims=True), probs, 0.0)


def survival(
    mean: np.ndarray, variance: np.ndarray, level: np.ndarray, size_biased: bool = False
) -> np.ndarray:
    """P(ξ > level) for Poisson or negative binomial ξ, or that of size-biased ξ less one."""
    result = np.ones_like(level)
    lumpy = variance > mean * (1 + 1e-7)
    poisson, lumpy = ~lumpy & (level >= 0), lumpy & (level >= 0)
    result[poisson] = special.gammainc(level[poisson] + 1, mean[poisson])
    mean, variance = mean[lumpy], variance[lumpy]
    shape = mean**2 / (variance - mean) + size_biased
    result[lumpy] = special.betainc(level[lumpy] + 1, shape, 1 - mean / variance)
    return result


def _quantile(mean: np.ndarray, variance: np.ndarray, tail: float) -> np.ndarray:
    """The least whole y with P(ξ > y) ≤ tail, by bisection."""
    low = np.full_like(mean, -1.0)
    high = np.ceil(mean + 10 * np.sqrt(variance) + 50 * variance / np.maximum(mean, 1e-300))
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        beyond = survival(mean, variance, middle) <= tail
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return high
