"""Past demand, by period and item."""

import dataclasses

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model.problem import PERIODS_PER_YEAR


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """Sales over consecutive periods.

    Attributes:
      items: names, [d].
      labels: each period's date or number, [periods].
      period: "day", "week" or "month".
      quantities: units sold net of returns; never negative, and 0 where not stocked, [periods, d].
      stocked: whether the item was on sale, [periods, d].
    """

    items: tuple[str, ...]
    labels: tuple[str, ...]
    period: str
    quantities: np.ndarray
    stocked: np.ndarray

    @property
    def num_periods(self) -> int:
        return len(self.labels)

    @property
    def periods_per_year(self) -> float:
        return PERIODS_PER_YEAR[self.period]

    def split(self, periods: int) -> tuple["History", "History"]:
        """The first `periods` periods, and the rest."""
        if not 0 < periods < self.num_periods:
            raise InputError(
                f"A history of {self.num_periods} {self.period}s cannot be split after {periods}: "
                "leave at least one period on each side."
            )
        return self._part(slice(periods)), self._part(slice(periods, None))

    def whole_units(self) -> np.ndarray:
        """The quantities in whole units, with each item's total kept, [periods, d]."""
        return round_keeping_totals(self.quantities)

    def _part(self, rows: slice) -> "History":
        return History(
            self.items, self.labels[rows], self.period, self.quantities[rows], self.stocked[rows]
        )


def round_keeping_totals(quantities: np.ndarray) -> np.ndarray:
    """Rounds the running totals of [periods, d], so that rounding errors do not add up."""
    whole = np.floor(quantities)
    carried = np.floor(np.cumsum(quantities - whole, axis=0) + 0.5)
    return whole + np.diff(carried, axis=0, prepend=0.0)
