"""Past demand, by period and item."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model.problem import PERIODS_PER_YEAR
from sjrp_jax.planner.forecast.life import before_launch


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """Sales over consecutive periods.

    Attributes:
      items: names, [d].
      labels: each period's date or number, [periods].
      period: "day", "week" or "month".
      quantities: units sold net of returns; never negative. Where not stocked they are 0, or what
        was sold before the shelf emptied. [periods, d]
      stocked: whether the item was on sale throughout, so that sales show demand, [periods, d].
      sold_out: the periods, among those not stocked, in which it was out of stock, [periods, d].
      prelaunch: those that only its sales show to be before its launch, [periods, d].
      marks: what its own columns say of each event, and of the price; NaN where they say nothing.
        Each is [periods or more, d], since a file may have rows for periods to come.
      weekdays: [7] the days with a record, by their ordinal modulo 7, if it was read by the day.
    """

    items: tuple[str, ...]
    labels: tuple[str, ...]
    period: str
    quantities: np.ndarray
    stocked: np.ndarray
    sold_out: np.ndarray = None  # type: ignore[assignment]
    prelaunch: np.ndarray = None  # type: ignore[assignment]
    marks: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    weekdays: np.ndarray | None = None

    def __post_init__(self) -> None:
        for mask in ("sold_out", "prelaunch"):
            given = getattr(self, mask)
            if given is None or given.shape != self.stocked.shape:
                object.__setattr__(self, mask, np.zeros(self.stocked.shape, bool))

    @property
    def num_periods(self) -> int:
        return len(self.labels)

    @property
    def periods_per_year(self) -> float:
        return PERIODS_PER_YEAR[self.period]

    def split(self, periods: int) -> tuple[History, History]:
        """The first `periods` periods, and the rest. The first part owes nothing to the rest."""
        if not 0 < periods < self.num_periods:
            raise InputError(
                f"A history of {self.num_periods} {self.period}s cannot be split after {periods}: "
                "leave at least one period on each side."
            )
        earlier = self._part(slice(periods))
        if self.prelaunch.any():
            earlier = earlier.with_launches()
        return earlier, self._part(slice(periods, None))

    def with_launches(self) -> History:
        """The history in which an item that starts to sell late was not stocked until then."""
        listed = self.stocked | self.prelaunch
        prelaunch = before_launch(self.quantities, listed, self.periods_per_year)
        return dataclasses.replace(self, stocked=listed & ~prelaunch, prelaunch=prelaunch)

    def select(self, index: np.ndarray) -> History:
        """The items at `index` [k]. An index of -1 gives one that was never stocked."""
        arrays = (array[:, index] * (index >= 0) for array in self._arrays())
        chosen = History(tuple(self.items[at] for at in index), self.labels, self.period, *arrays)
        marks = {name: np.where(index < 0, np.nan, x[:, index]) for name, x in self.marks.items()}
        return dataclasses.replace(chosen, marks=marks, weekdays=self.weekdays)

    def whole_units(self) -> np.ndarray:
        """The quantities in whole units, with each item's total kept, [periods, d]."""
        return round_keeping_totals(self.quantities)

    def _part(self, rows: slice) -> History:
        arrays = (array[rows] for array in self._arrays())
        return History(self.items, self.labels[rows], self.period, *arrays)

    def _arrays(self) -> tuple[Any, ...]:
        return self.quantities, self.stocked, self.sold_out, self.prelaunch


def round_keeping_totals(quantities: np.ndarray) -> np.ndarray:
    """Rounds the running totals of [periods, d], so that rounding errors do not add up."""
    whole = np.floor(quantities)
    carried = np.floor(np.cumsum(quantities - whole, axis=0) + 0.5)
    return whole + np.diff(carried, axis=0, prepend=0.0)
