"""The periods since an order, in few enough blocks that long cycles cost no more to tune."""

from typing import NamedTuple

import numpy as np


class Ages(NamedTuple):
    """Block a holds the ages from edges[a] to just before edges[a + 1]."""

    edges: np.ndarray  # [A + 1] whole numbers
    weights: np.ndarray  # [A] Σ γᵘ over the block

    @classmethod
    def between(
        cls, first: int, stop: int, most: int, discount: float, near: float | None = None
    ) -> Ages:
        """Up to `most` blocks for the ages from `first` to `stop` − 1.

        They are even, or single `near` an age and ever wider away from it.
        """
        edges = np.linspace(first, stop, min(stop - first, most) + 1)
        if near is not None and stop - first > most:
            low, high = np.arcsinh(np.array([first, stop]) - near)
            edges = near + np.sinh(np.linspace(low, high, most + 1))
        edges = np.unique(np.rint(edges)).astype(np.intp)
        return cls(edges, -np.diff(discount**edges) / (1 - discount))

    @property
    def middle(self) -> np.ndarray:
        """The mean age in each block, [A]."""
        return (self.edges[:-1] + self.edges[1:] - 1) / 2
