"""A history's calendar carried into the future, to say which period a date falls in."""

import dataclasses
import datetime

import numpy as np

from sjrp_jax.planner.forecast.history import History

_EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclasses.dataclass(frozen=True)
class Timeline:
    """Periods counted from 0, the first of a history.

    Attributes:
      period: "day", "week" or "month".
      origin: the first day of period 0 as an ordinal, or its number if it has no date.
      word: what stands before the number of a period with no date; "" if periods have dates.
    """

    period: str
    origin: int
    word: str = ""

    @classmethod
    def of(cls, history: History) -> Timeline:
        return cls.labelled(history.labels[0], history.period)

    @classmethod
    def labelled(cls, label: str, period: str) -> Timeline:
        """The one whose period 0 has this label."""
        word, _, first = label.rpartition(" ")
        return cls(
            period, int(first) if word else np.datetime64(first, "D").item().toordinal(), word
        )

    @classmethod
    def starting(cls, day: datetime.date, period: str) -> Timeline:
        """For a plan with no history, in which period 0 holds `day`."""
        return cls(period, (day.replace(day=1) if period == "month" else day).toordinal())

    @property
    def dated(self) -> bool:
        return not self.word

    def index(self, values: np.ndarray | int) -> np.ndarray:
        """The periods that hold these day ordinals, or these numbers if there are no dates."""
        if self.dated and self.period == "month":
            return months(values) - months(self.origin)
        return (np.asarray(values) - self.origin) // self._step

    def start(self, index: np.ndarray | int) -> np.ndarray:
        """The first day ordinals of these periods, or their numbers if there are no dates."""
        if self.dated and self.period == "month":
            return month_starts(months(self.origin) + index)
        return self.origin + np.asarray(index) * self._step

    def label(self, index: int) -> str:
        """As a history would label the period: "2025-10-20", "2025-10" or "week 53"."""
        start = int(self.start(index))
        if not self.dated:
            return f"{self.word} {start}"
        return datetime.date.fromordinal(start).isoformat()[: 7 if self.period == "month" else 10]

    def name(self, index: int) -> str:
        """The period within a sentence: "the week of 2025-10-20"."""
        lead_in = "the week of " if self.period == "week" and self.word in ("", "day") else ""
        return lead_in + self.label(index)

    @property
    def _step(self) -> int:
        return 7 if self.period == "week" and self.word in ("", "day") else 1


def months(days: np.ndarray | int) -> np.ndarray:
    """Day ordinals as months since 1970."""
    return (np.asarray(days) - _EPOCH).astype("datetime64[D]").astype("datetime64[M]").astype(int)


def month_starts(numbers: np.ndarray) -> np.ndarray:
    """Months since 1970 as the ordinals of their first days."""
    return np.asarray(numbers).astype("datetime64[M]").astype("datetime64[D]").astype(int) + _EPOCH
