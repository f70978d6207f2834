"""Columns of dates and of durations."""

import collections
from collections.abc import Callable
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

    `bare` gives a cell's date, or "" if it has none.
    """
    last, table = last or first, first.table
    labels = {t: bare(t) for c in (last, first) for t in c.texts if not is_missing(bare(t))}
    if not (texts := list(labels)):
        return Spans(True, *np.full((2, len(table.rows)), BLANK))

    def place(at: int) -> str:
        column = first if texts[at] in first.texts else last
        return f"row {table.rows[column.among([texts[at]]).argmax()]}, column {column!r}"

    how = table.remarks, table.options.date_order
    dated, _, days = parse_labels(list(labels.values()), place, *how, mixed=True)
    unit = np.array([getattr(parse_label(label), "unit", "") * dated for label in labels.values()])
    ends = np.where(
        unit == "month", month_starts(months(days) + 1) - 1, days + 6 * (unit == "week")
    )
    index = collections.defaultdict(lambda: -1, {text: at for at, text in enumerate(texts)})
    begins = np.append(days, BLANK)[first.map(index.__getitem__, int)]
    stops = np.append(ends, BLANK)[last.map(index.__getitem__, int)]
    last.refuse((stops != BLANK) & (stops < begins), f"is before {first!r}. Correct one of them.")
    return Spans(dated, begins, stops)


def read_durations(
    column: Column, *units: Column, is_life: bool = False, bare: Callable[[str], str] = str
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's number, and the days in its unit: the cell's, a column's or the header's.

    Both are [rows], with NaN for none. With `bare`, which gives "" for a cell that is no duration,
    they count from today, and may be below zero.
    """
    numbers = column.numbers(bare is not str, bare=lambda text: duration(bare(text), is_life)[0])
    days = column.map(lambda text: duration(text, is_life)[1])
    for other in units:
        days = np.where(np.isnan(days), other.map(lambda text: days_in(text, is_life)), days)
    return numbers, np.where(np.isnan(days), days_in(column.heading, is_life) or np.nan, days)
