"""The most that a period can be expected to cost less than Λ, whatever the levels were."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from sjrp_jax.bound.choices import Choice

_POINTS = 48  # Of the lattice, times the root of the number of items, since each adds noise.
_LEAST_POINTS = 256
_DEVIATIONS = 5.0  # From the mean of the sum to the lattice's end, at most.


class Saving(NamedTuple):
    """Upper bounds on c ↦ E(c − Σ X_i)⁺ (φ) at the points `start` + k·`step`, a row each."""

    start: np.ndarray  # [n]
    step: np.ndarray  # [n]
    values: np.ndarray  # [n, points]

    def __call__(self, c: np.ndarray | float) -> np.ndarray:
        """Bounds at `c` [..., n]. They hold between the points because φ is convex, and beyond
        them because its slope is from 0 to 1."""
        count, points = self.values.shape
        position = (c - self.start) / self.step
        inside = np.clip(position, 0, points - 1)
        below = np.minimum(inside.astype(np.int64), points - 2)
        low, high = (self.values.take(below + (points * np.arange(count) + k)) for k in (0, 1))
        return low + (inside - below) * (high - low) + self.step * np.maximum(position - inside, 0)

    @classmethod
    def stack(cls, savings: Sequence[Saving]) -> Saving:
        return cls(*map(np.concatenate, zip(*savings, strict=True)))


def saving(choices: Sequence[Choice], asked: float, room: float, sums: int = 1) -> Saving:
    """φ when each item chooses after seeing the outcomes of those before it. The lattice is laid
    for c near `asked`, and for a saving of up to `room`.

    With several `sums`, the sum of the rows' numbers is chosen before any outcome is seen. Each sum
    near the likely one has a φ of its own, and the outermost also stand for those beyond them.
    """
    count = sum(choice.copies for choice in choices)
    mean = sum(choice.copies * choice.mean for choice in choices)
    deviation = math.sqrt(sum(choice.copies * choice.variance for choice in choices))
    points = max(int(_POINTS * math.sqrt(count)), _LEAST_POINTS)
    margin = min(_DEVIATIONS * deviation, room) + room / points
    step = (abs(asked - mean) + 2 * margin) / (points - 1)
    start = step * math.floor((min(asked - mean, 0) - margin) / step)
    # The steps by which one item's X may be below its mean, and above it.
    lowest = max(choice.mean - choice.outcomes.min() for choice in choices)
    down, up = (min(math.ceil(reach / step) + 1, points) for reach in (lowest, room))
    width = fft.next_fast_len(up + points + down, real=True)
    beyond = step * np.arange(1, width - points - up + 1)
    kept = slice(down + up, down + up + points)
    values, likely = np.maximum(start + step * np.arange(points), 0)[None], 0
    # The last to choose see the most, so they are the items that vary least.
    for choice in sorted(choices, key=lambda choice: choice.variance):
        masses, raised = _on_lattice(choice, step, down, up, width)
        spectra = fft.rfft(masses)
        for _ in range(choice.copies):
            ends = values[:, :1].repeat(up, axis=1), values[:, -1:] + beyond
            extended = np.concatenate([ends[0], values, ends[1]], axis=1)
            expected = (
                fft.irfft(spectra * each, width, overwrite_x=True)[:, kept] + raised
                for each in fft.rfft(extended)
            )
            values, likely = _best_by_sum(expected, likely + choice.likely, sums)
    return Saving(np.array([mean + start]), np.array([step]), values.max(axis=0, keepdims=True))


def _best_by_sum(expected: Iterator[np.ndarray], likely: int, sums: int) -> tuple[np.ndarray, int]:
    """The largest values [up to `sums`, points] for each sum of an index in `expected` and a row
    [J, points] there, and where the `likely` sum is among them."""
    rows, earlier = next(expected), 0
    if sums == 1:
        return rows.max(axis=0, keepdims=True), 0
    best = np.vstack([rows, np.zeros((sums, rows.shape[1]))])
    for earlier, rows in enumerate(expected, 1):
        reached = best[earlier : earlier + len(rows)]
        np.maximum(reached, rows, out=reached)
    first, last = max(likely - sums // 2, 0), min(likely + sums // 2, earlier + len(rows) - 1)
    best[first], best[last] = best[: first + 1].max(axis=0), best[last:].max(axis=0)
    return best[first : last + 1], likely - first


def _on_lattice(
    choice: Choice, step: float, down: int, up: int, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """The masses [J, width] of X less its mean, from `down` steps below; and by how much [J, 1]
    X was raised to get there, on average. Lowering X or splitting a mass can only raise φ."""
    position = (choice.outcomes - choice.mean) / step + down
    raised = -step * np.vecdot(np.minimum(position, 0), choice.chances)
    position = np.clip(position, 0, down + up - 1, out=position)
    below, rows = position.astype(np.int64), len(position)
    upper = (position - below) * choice.chances
    index = (below + width * np.arange(rows)[:, None]).ravel()
    masses = np.bincount(index, (choice.chances - upper).ravel(), rows * width)
    masses[1:] += np.bincount(index, upper.ravel(), rows * width)[:-1]
    return masses.reshape(rows, width), raised[:, None]
