"""Each item's response to the terms of events, against its own slowly moving level.

Sales have the mean level × exp(terms · slopes). The logarithm of the level is a random walk
between knots. An item's slopes scatter around those of all items with heavy tails, so a slow item
takes the pooled ones, and the one item that Easter multiplies keeps its own. The fit is by
reweighted least squares, and the variances by MacKay's fixed point between its rounds.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.forecast.events import Term

_ROUNDS = 7
_CELLS = 4_000_000  # Of the design matrices that are held at a time.
_KNOTS_A_YEAR, _MOST_KNOTS = 6, 32
_LEVEL_STEP = 0.05  # Beforehand, the level's relative change from a knot to the next.
# By kind of term, the standard deviation beforehand of the pooled slope, and of an item's from it.
_PRIOR = {
    "event": (1.0, 0.25),
    "worn": (1.0, 0.25),
    "price": (2.0, 0.6),
    "holiday": (0.15, 0.08),
    "slight": (0.06, 0.05),
}
_FIRST_SCALE = 25.0  # On those variances in the first round, so that large effects are found.
_PRIOR_WEIGHT = 2.0  # In observations, of each belief about a variance.
_OUTLIER = 10.0  # Standard deviations, beyond which a period counts as only that far off.
_LARGEST_EFFECT = np.log(100)


class Fit(NamedTuple):
    """The regression of a history of `periods`, for terms that go on to T.

    Attributes:
      slopes: [d, k] of each item on each term.
      error: [T, d] the variance of terms · slopes that comes of not knowing the slopes.
      level: [periods, d] what would have sold with all terms at zero, and an exposure of one.
      leverage: [periods, d] how far each period settled its own fit, from 0 to 1.
    """

    slopes: np.ndarray
    error: np.ndarray
    level: np.ndarray
    leverage: np.ndarray


def factors(terms: Sequence[Term], slopes: np.ndarray) -> dict[str, np.ndarray]:
    """exp(terms · slopes) [T, d], for the terms of each name."""
    effects: dict[str, np.ndarray] = {}
    for term, slope in zip(terms, slopes.T.astype(np.float32), strict=True):
        effects[term.name] = effects.get(term.name, 0) + term.values * slope
    return {name: np.exp(x.clip(-_LARGEST_EFFECT, _LARGEST_EFFECT)) for name, x in effects.items()}


def fit(
    sales: np.ndarray,
    exposure: np.ndarray,
    terms: Sequence[Term],
    length: int,
    periods_per_year: float,
    pooled: np.ndarray,
) -> Fit:
    """Fits `sales` [periods, d]. `exposure` is any known factor on them, and 0 where unseen.
    Only the `pooled` items [d] say what is usual for all."""
    (periods, items), seen = sales.shape, exposure > 0
    knots, prior = _knots(periods, periods_per_year), _Prior(terms, pooled)
    step_variance, excess = np.full(items, _LEVEL_STEP**2), np.full(items, np.inf)
    average = (sales.sum(axis=0) + 0.1) / (exposure.sum(axis=0) + 0.1)
    usual = exposure * average + 1e-9
    # The first round fits logarithms, which needs no guess of the effects.
    cushion = 0.05 * usual + 0.5
    target = np.log((sales + cushion) / (usual + cushion))
    weight = seen / (1 / (usual + sales) + 0.1)
    for _ in range(_ROUNDS):
        heights, step_error, slopes, covariance, leverage = _solve(
            knots, terms, target, weight, step_variance, prior
        )
        slopes = prior.update(slopes, covariance)
        learned = knots.shape[1] - 1 - step_error / step_variance
        step_variance = _variance((np.diff(heights) ** 2).sum(axis=1), learned, _LEVEL_STEP)

        level = average * np.exp((knots @ heights.T).clip(-10, 10))
        mean = level * exposure + 1e-9
        for factor in factors(terms, slopes).values():
            mean = mean * factor[:periods]
        # The variance is mean × (1 + excess × size).
        size, free = mean / average, seen * (1 - leverage)
        limit = _OUTLIER * np.sqrt(1 + mean * (1 + excess * size))
        residual = seen * (sales - mean).clip(-limit, limit)
        excess = (residual**2 / mean - free).sum(axis=0) / ((free * size).sum(axis=0) + 1)
        excess = excess.clip(min=0)
        weight = seen * mean / (1 + excess * size)
        target = np.log(mean / usual) + (residual / mean).clip(max=_OUTLIER)

    error = np.zeros((length, items), np.float32)
    for chunk, design in _designs(terms, items, length):
        error[:, chunk] = ((design @ prior.widened(covariance, chunk)) * design).sum(axis=2).T
    return Fit(slopes, error, level, leverage)


class _Prior:
    """What all items together say of an item's slopes.

    Attributes:
      mean, covariance: [k] and [k, k] of the pooled slopes.
      variance: [k] of a usual item's slope around the pooled one.
      scale: [d, k] an item's own factor on that.
      pooled_variance: [k] of the pooled slopes around zero.
    """

    def __init__(self, terms: Sequence[Term], pooled: np.ndarray) -> None:
        self.items, items = pooled, len(pooled)
        self.pooled_sd, self.own_sd = np.reshape([_PRIOR[term.kind] for term in terms], (-1, 2)).T
        names = np.array([term.name for term in terms])
        self.together = (names[:, None] == names).astype(float)
        self.mean, self.covariance = np.zeros(len(terms)), np.diag(self.pooled_sd**2)
        self.variance, self.scale = self.own_sd**2, np.full((items, len(terms)), _FIRST_SCALE)
        self.pooled_variance, self.used = _FIRST_SCALE * self.pooled_sd**2, self.precision

    @property
    def precision(self) -> np.ndarray:
        return 1 / (self.variance * self.scale)

    def update(self, slopes: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Learns from `slopes` [d, k], and gives them as they are under the new pooled ones."""
        self.used = precision = self.precision
        taken = covariance * precision[:, None]  # How far slopes follow the pooled ones.
        votes = precision * self.items[:, None]
        information = np.diag(votes.sum(axis=0)) - np.einsum("dj,djk->jk", votes, taken)
        self.covariance = np.linalg.inv(information + np.diag(1 / self.pooled_variance))
        pull = (votes * (slopes - self.mean)).sum(axis=0) - self.mean / self.pooled_variance
        change = self.covariance @ pull
        self.mean, slopes = self.mean + change, slopes + taken @ change

        learned = 1 - np.diag(self.covariance) / self.pooled_variance
        self.pooled_variance = self.pooled_sd**2 * self._scale(self.mean / self.pooled_sd, learned)
        deviation = slopes - self.mean
        learned = (1 - np.diagonal(taken, axis1=1, axis2=2)).clip(min=0)
        self.scale = self._scale(deviation / np.sqrt(self.variance), learned)
        squares = self.items @ (deviation**2 / self.scale)
        self.variance = _variance(squares, self.items @ learned, self.own_sd)
        return slopes

    def _scale(self, sizes: np.ndarray, learned: np.ndarray) -> np.ndarray:
        """A factor on variances, from slopes in standard deviations. An event's terms share it."""
        return _variance(sizes**2 @ self.together, learned @ self.together, 1)

    def widened(self, covariance: np.ndarray, items: slice) -> np.ndarray:
        """The `covariance` [d, k, k] of some items' slopes, with that of the pooled ones."""
        taken = covariance[items] * self.used[items, None]
        return covariance[items] + taken @ self.covariance @ taken.swapaxes(1, 2)


def _variance(squares: np.ndarray, count: np.ndarray, usual_sd: np.ndarray | float) -> np.ndarray:
    return (squares + _PRIOR_WEIGHT * usual_sd**2) / (count + _PRIOR_WEIGHT)


def _knots(periods: int, periods_per_year: float) -> np.ndarray:
    """The weight of each knot on each period, [periods, knots]."""
    gap = max(periods_per_year / _KNOTS_A_YEAR, periods / _MOST_KNOTS, 3)
    places = np.linspace(0, max(periods - 1, 1), int(periods / gap) + 2)
    return np.stack([np.interp(np.arange(periods), places, row) for row in np.eye(len(places))], 1)


def _designs(terms: Sequence[Term], items: int, length: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Some items at a time, with their terms [n, length, k]."""
    size = max(_CELLS // (length * (len(terms) + _MOST_KNOTS)), 1)
    columns = [np.broadcast_to(term.values[:length], (length, items)).T for term in terms]
    for start in range(0, items, size):
        chunk = slice(start, start + size)
        design = np.empty((min(size, items - start), length, len(terms)))
        for place, column in enumerate(columns):
            design[..., place] = column[chunk]
        yield chunk, design


def _solve(
    knots: np.ndarray,
    terms: Sequence[Term],
    target: np.ndarray,
    weight: np.ndarray,
    step_variance: np.ndarray,
    prior: _Prior,
) -> tuple[np.ndarray, ...]:
    """Penalised least squares for each item.

    Returns the level's logarithm at the knots [d, j], the summed variance of its steps [d], the
    slopes [d, k], their covariance [d, k, k], and each period's leverage [periods, d].
    """
    (periods, split), precision, parts = knots.shape, prior.precision, []
    steps, own = np.diff(np.eye(split), axis=0), split + np.arange(len(terms))
    walk = steps.T @ steps
    for chunk, design in _designs(terms, target.shape[1], periods):
        design = np.concatenate([np.broadcast_to(knots, (len(design), *knots.shape)), design], 2)
        weighted = design * weight.T[chunk, :, None]
        matrix = weighted.swapaxes(1, 2) @ design
        matrix[:, :split, :split] += walk / step_variance[chunk, None, None] + 1e-3 * np.eye(split)
        matrix[:, own, own] += precision[chunk]
        pull = (target.T[chunk, None] @ weighted)[:, 0]
        pull[:, split:] += precision[chunk] * prior.mean
        inverse = np.linalg.inv(matrix)
        solution = (inverse @ pull[..., None])[..., 0]
        parts.append(
            (
                solution[:, :split],
                (inverse[:, :split, :split] * walk).sum(axis=(1, 2)),
                solution[:, split:],
                inverse[:, split:, split:].copy(),
                np.einsum("ntk,ntk->nt", weighted @ inverse, design),
            )
        )
    *fields, leverage = (np.concatenate(field) for field in zip(*parts, strict=True))
    return *fields, leverage.T.clip(0, 1)
