"""Distributions on 0, 1, 2, … from a mean and a variance, for many items at once."""

import numpy as np


def probabilities(mean: np.ndarray, variance: np.ndarray, points: int) -> np.ndarray:
    """P(0), …, P(`points` − 1): [...] -> [..., points]. The rest of the mass lies beyond them.

    They follow Panjer's recursion P(k) = (a + b/k)·P(k − 1), which gives the negative binomial
    and the Poisson exactly. A smaller variance, as of demand counted in steps of many units,
    gives a binomial, which starts high enough above zero not to lean to the left.
    """
    if (shift := np.floor(np.maximum(mean - 2 * variance, 0)).astype(np.intp)).any():
        place = np.arange(points) - shift[..., None]
        probs = probabilities(mean - shift, variance, points)
        return np.take_along_axis(probs, np.maximum(place, 0), axis=-1) * (place >= 0)
    mean = np.maximum(mean, 1e-12)
    variance = np.maximum(variance, np.maximum(mean * (1 - 0.999 * mean), 0.25 * (mean > 0.75)))
    inverse = mean / variance  # 1 − a
    inverse = np.where(np.abs(inverse - 1) < 1e-7, 1 - 1e-7, inverse)
    growth, first = (1 - inverse)[..., None], (mean * inverse)[..., None]  # a, and a + b
    logs = np.empty((*mean.shape, points))
    logs[..., :1] = first / growth * np.log(inverse)[..., None]
    ratios = (first - growth) / np.arange(1, points) + growth
    np.log(np.maximum(ratios, 1e-30, out=ratios), out=logs[..., 1:])
    np.cumsum(logs, axis=-1, out=logs)
    probs = np.exp(np.clip(logs, -100, 100, out=logs), out=logs)
    probs /= np.maximum(probs.sum(axis=-1, keepdims=True), 1)
    # A binomial of a fractional number of trials misses its mean, so some mass moves by one.
    if (rough := (inverse > 1) & (probs[..., -1] < 1e-9) & (mean < points)).any():
        own = probs[rough]
        miss = np.clip(mean[rough] - own @ np.arange(points), -1, 1)[:, None]
        moved = np.maximum(miss, 0) * own[:, :-1] - np.maximum(-miss, 0) * own[:, 1:]
        probs[rough] = own - np.diff(moved, prepend=0, append=0)
    return probs


def draw(
    generator: np.random.Generator, mean: np.ndarray, variance: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Negative binomial counts, which are all but Poisson if the variance is not the larger."""
    scale = np.maximum(variance / np.maximum(mean, 1e-12) - 1, 1e-6)
    return generator.poisson(generator.gamma(mean / scale, scale, shape))
