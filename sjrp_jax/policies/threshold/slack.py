"""How far a sum of independent scores stays below the threshold, without sampling it.

Waiting at an age with the summed score Y saves (Λ − Y)⁺, the slack. Tuning needs its mean, the
chance that it is positive, and the same given one item's own score.

Scores and their probabilities are [A, d, k]: ages since the order, items, and points.
"""

import functools
from typing import NamedTuple

import numpy as np
lazy from scipy import special

_CONVOLVE_UP_TO = 8  # Items. The sum of more is close enough to a gamma.
_BINS = 128
_LOW, _HIGH, _PER_UNIT = -7, 12, 24  # Standard scores in the gamma's table.
_SKEWS = np.sinh(np.arange(41) / 12)


class Slack(NamedTuple):
    mean: np.ndarray  # [A] E(Λ − Y)⁺
    chance: np.ndarray  # [A] P(Y ≤ Λ)
    given: np.ndarray  # [A, d, k] E(Λ − Y)⁺ if the item has the score of that point


class Moments(NamedTuple):
    """Those that add up over independent terms."""

    mean: np.ndarray
    variance: np.ndarray
    third: np.ndarray  # Central.
    least: np.ndarray  # The lowest value possible.

    @classmethod
    def of(cls, scores: np.ndarray, probs: np.ndarray) -> Moments:
        """Each item's own, [A, d]."""
        mean = np.einsum("...k,...k", scores, probs)
        centred = scores - mean[..., None]
        squares = probs * centred * centred
        third = np.einsum("...k,...k", squares, centred)
        return cls(mean, squares.sum(-1), third, scores.min(-1))

    def total(self) -> Moments:
        """Those of the sum of all items, [A]."""
        return Moments(*(moment.sum(-1) for moment in self))

    def others(self) -> Moments:
        """Those of the sum of all items but one, [A, d, 1]."""
        return Moments(*((own.sum(-1, keepdims=True) - own)[..., None] for own in self))

    def slack(self, limit: np.ndarray | float) -> np.ndarray:
        """E(`limit` − Y)⁺, for the shifted gamma Y that has these moments."""
        spread, score, inside = self._look_up(_gamma_tables()[0], limit)
        return spread * (inside + np.maximum(score - _HIGH, 0))

    def chance(self, limit: np.ndarray | float) -> np.ndarray:
        """P(Y ≤ `limit`), likewise."""
        return self._look_up(_gamma_tables()[1], limit)[2]

    def _look_up(
        self, table: np.ndarray, limit: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        spread = np.sqrt(np.maximum(self.variance, 1e-20 * self.mean**2 + 1e-60))
        # With less skew than this, the gamma would reach below the lowest value possible.
        skew = np.maximum(
            self.third / spread**3, 2 * spread / (self.mean - self.least + 1e-3 * spread)
        )
        row = np.clip(np.rint(12 * np.arcsinh(skew)), 0, len(_SKEWS) - 1)
        score = (limit - self.mean) / spread
        place = (np.clip(score, _LOW, _HIGH) - _LOW) * _PER_UNIT + row * table.shape[1]
        index = place.astype(np.intp)
        left = table.take(index)
        return spread, score, left + (place - index) * (table.take(index + 1) - left)


def slack(scores: np.ndarray, probs: np.ndarray, threshold: np.ndarray) -> Slack:
    """The slack under `threshold` [A]."""
    if scores.shape[1] <= _CONVOLVE_UP_TO:
        return _by_convolution(scores, probs, threshold)
    moments = Moments.of(scores, probs)
    total = moments.total()
    given = moments.others().slack(threshold[:, None, None] - scores)
    return Slack(total.slack(threshold), total.chance(threshold), given)


def _by_convolution(scores: np.ndarray, probs: np.ndarray, threshold: np.ndarray) -> Slack:
    """Exact but for binning: a few skewed scores are far from a gamma where it matters."""
    ages, items, _ = scores.shape
    least = scores.min(-1)
    room = threshold - least.sum(-1)
    width = np.maximum(room, 1e-9 * np.abs(threshold) + 1e-30)[:, None, None] / _BINS
    place = np.minimum((scores - least[..., None]) / width, _BINS + 1)
    index = place.astype(np.intp)
    share = place - index
    index += (_BINS + 3) * np.arange(ages * items).reshape(ages, items, 1)
    size = ages * items * (_BINS + 3)
    masses = np.bincount(index.ravel(), (probs * (1 - share)).ravel(), size)
    masses[1:] += np.bincount(index.ravel(), (probs * share).ravel(), size)[:-1]
    # Tilting keeps the sums that pass the threshold from wrapping round to the start.
    tilt = np.exp(-5 * np.arange(_BINS + 1) / _BINS)
    spectra = np.fft.rfft(masses.reshape(ages, items, -1)[..., : _BINS + 1] * tilt, 3 * _BINS)
    before, after = np.ones_like(spectra), np.ones_like(spectra)
    before[:, 1:] = np.cumprod(spectra[:, :-1], axis=1)
    after[:, :-1] = np.cumprod(spectra[:, :0:-1], axis=1)[:, ::-1]
    others = np.fft.irfft(before * after, 3 * _BINS)[..., :_BINS] / tilt[:-1]
    knots = np.zeros((ages, items, _BINS + 3))
    knots[..., :_BINS] = others.cumsum(-1).cumsum(-1)[..., ::-1] * (room > 0)[:, None, None]
    left = knots.take(index)
    fall = left - knots.take(index + 1)
    given = width * (left - share * fall)
    return Slack((given * probs).sum(-1).mean(-1), (fall * probs).sum(-1).mean(-1), given)


@functools.cache
def _gamma_tables() -> tuple[np.ndarray, np.ndarray]:
    """E(z − Z)⁺ and P(Z ≤ z) for a standardised gamma Z, both [skews, scores]."""
    score = _LOW + np.arange((_HIGH - _LOW) * _PER_UNIT + 2) / _PER_UNIT
    root = 2 / np.maximum(_SKEWS, 0.02)[:, None]
    value = np.maximum(root**2 + root * score, 0)
    below = special.gammainc(root**2, value)
    loss = (value * below - root**2 * special.gammainc(root**2 + 1, value)) / root
    return loss, below
