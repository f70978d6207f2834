"""Columns of dates and of durations."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.timeline import Timeline, month_starts, months
from sjrp_jax.planner.files.units import days_in, duration
from sjrp_jax.planner.sheets.dates import parse_label, parse_labels
from sjrp_jax.planner.sheets.numbers import is_missing
from sjrp_jax.remarks import Remarks, quote

BLANK = -1


class Spans(NamedTuple):
    """Day ordinals if `dated`, or else period numbers. Each is [rows], and both ends count."""

    dated: bool
    first: np.ndarray
    last: np.ndarray

    def holds(self, days: np.ndarray) -> np.ndarray:
        """Whether any span holds each of the `days` [n]."""
        return np.any((days >= self.first[:, None]) & (days <= self.last[:, None]), axis=0)

    def check(self, timeline: Timeline, remarks: Remarks) -> None:
        """Refuses dates for a history of numbered periods, and the reverse."""
        if self.dated != timeline.dated and (self.first != BLANK).any():
            kinds = ("period numbers", "dates")
            raise remarks.error(
                f"it has {kinds[self.dated]}, and the plan goes by {kinds[timeline.dated]}. Write "
                f"them like {quote(timeline.label(0))}."
            )


def read_spans(
    first: Column, last: Column | None = None, bare: Callable[[str], str] = str
) -> Spans:
    """From the first day of each row's date, week or month to the last day of its own or another.

    Args:
      bare: gives a cell's date, or "" if it has none.
    """
    last, table = last or first, first.table
    labels = {t: bare(t) for c in (last, first) for t in c.texts if not is_missing(bare(t))}
    texts, starts, ends, dated = list(labels), {}, {}, True

    def place(at: int) -> str:
        column = first if texts[at] in first.texts else last
        return f"row {table.rows[column.among([texts[at]]).argmax()]}, column {column!r}"

    if labels:
        how = {"date_order": table.options.date_order, "weekly": False, "mixed": True}
        dated, _, values = parse_labels(list(labels.values()), place, table.remarks, **how)
        units = [getattr(parse_label(label), "unit", "") * dated for label in labels.values()]
        month_ends, is_month = month_starts(months(values) + 1) - 1, np.equal(units, "month")
        starts = dict(zip(texts, values, strict=True))
        days = np.where(is_month, month_ends, values + 6 * np.equal(units, "week"))
        ends = dict(zip(texts, days, strict=True))
    begins = first.map(lambda text: starts.get(text, BLANK), int)
    stops = last.map(lambda text: ends.get(text, BLANK), int)
    last.refuse((stops != BLANK) & (stops < begins), f"is before {first!r}. Correct one of them.")
    return Spans(dated, begins, stops)


def read_durations(
    column: Column,
    units: Sequence[Column] = (),
    is_life: bool = False,
    bare: Callable[[str], str] = str,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number, and the days in its unit: the cell's, a column's or the header's.

    Both are [rows], with NaN for none. `bare` gives "" for a cell that is no duration.
    """
    numbers = column.numbers(bare=lambda text: duration(bare(text), is_life)[0])
    days = column.map(lambda text: duration(text, is_life)[1])
    for other in units:
        days = np.where(np.isnan(days), other.map(lambda text: days_in(text, is_life)), days)
    return numbers, np.where(np.isnan(days), days_in(column.heading, is_life) or np.nan, days)
