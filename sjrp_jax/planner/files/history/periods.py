"""From dates or period numbers to a run of whole days, weeks or months."""

import datetime
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.sheets.dates import Stamps
from sjrp_jax.remarks import Remarks, count

MAX_PERIODS = 20_000
MAX_YEARS = 50
_EPOCH = datetime.date(1970, 1, 1).toordinal()


class Calendar(NamedTuple):
    """Consecutive periods, and the `positions` [stamps] of stamps among them (-1 if dropped).

    `weekdays` [7] counts the stamps by their ordinal modulo 7, if each stands for a day.
    """

    period: str
    labels: tuple[str, ...]
    positions: np.ndarray
    weekdays: np.ndarray | None = None


def make_calendar(
    stamps: Stamps,
    period: str | None,
    describe: Callable[[int], str],
    remarks: Remarks,
    ends_weeks: bool = False,
) -> Calendar:
    """Groups stamps into periods. `describe` names the stamp of an index in a message.

    With `ends_weeks`, the date of a weekly figure is its week's last day.
    """
    _check_span(stamps, describe, remarks)
    values = stamps.values
    unit = stamps.unit or (_spacing(np.unique(values)) if stamps.dated else "")
    if period is None:
        period = unit if unit == "month" or (unit and not stamps.dated) else "week"
        if not unit:
            remarks.note("took each period for a week; if it is not, give --period.")
    can_sum = unit == "day" and (stamps.dated or period == "week")
    if unit not in ("", period) and not can_sum:
        raise remarks.error(
            f"the history has one figure a {unit}, which cannot be regrouped by {period}. "
            f"Give --period {unit}, or a history with daily dates."
        )
    if not stamps.dated:
        step = 7 if (unit, period) == ("day", "week") else 1
        index = (values - values.min()) // step
        numbers = np.arange(values.min(), values.max() + 1, step)
        labels = [f"{unit or period} {number}" for number in numbers]
        whole = 0, int(np.ptp(values) + 1) // step
    elif unit == "week":
        index = np.rint((values - values.min()) / 7).astype(int)
        first = values.min() - 6 * (ends_weeks and not stamps.unit)
        labels = [_day(first + 7 * week) for week in range(index.max() + 1)]
        whole = 0, len(labels)
    else:
        numbers = _period_numbers(values, period)
        index = numbers - numbers.min()
        labels = [_label(number, period) for number in range(numbers.min(), numbers.max() + 1)]
        whole = _whole_periods(values, period, len(labels)) if unit == "day" else (0, len(labels))
        if (unit, period) == ("day", "week"):
            remarks.note("days are summed into weeks from Monday to Sunday.")
    start, stop = whole
    if stop <= start:
        raise remarks.error(
            f"the history covers no whole {period}. Give a longer one, or --period day."
        )
    if dropped := labels[:start] + labels[stop:]:
        remarks.note(
            f"dropped {count(len(dropped), f'incomplete {period}')} at the ends: "
            f"{' and '.join(dropped)}."
        )
    index = np.where((index >= start) & (index < stop), index - start, -1)
    weekdays = np.bincount(values % 7, minlength=7) if stamps.dated and unit == "day" else None
    return Calendar(period, tuple(labels[start:stop]), index, weekdays)


def _check_span(stamps: Stamps, describe: Callable[[int], str], remarks: Remarks) -> None:
    """Refuses a stray date, which would add years of zero demand."""
    distinct = np.unique(stamps.values)
    if len(distinct) < 2:
        return
    gaps, span = np.diff(distinct), distinct[-1] - distinct[0]
    split = int(gaps.argmax()) + 1
    limit, long_gap = (MAX_YEARS * 366, 300) if stamps.dated else (MAX_PERIODS, 100)
    fewer = min(split, len(distinct) - split)
    if gaps.max() > max(long_gap, span / 4) and (span >= limit or 10 * fewer <= len(distinct)):
        stray = distinct[0] if split == fewer else distinct[-1]
        raise remarks.error(
            f"{describe(int((stamps.values == stray).argmax()))} is {gaps.max():,} "
            f"{'days' if stamps.dated else 'periods'} away from the rest of the history. "
            "Correct it or delete it."
        )
    if span >= limit:
        most = f"{MAX_YEARS} years" if stamps.dated else f"{MAX_PERIODS:,} periods"
        raise remarks.error(f"the history spans more than {most}. Keep the recent part.")


def _spacing(days: np.ndarray) -> str:
    """Whether the distinct, sorted `days` each stand for a day, a week or a month."""
    gaps = np.diff(days)
    if not len(gaps):
        return "day"
    months = np.diff(_period_numbers(days, "month"))
    if months.min() == 1 and (abs(gaps - 30.4 * months) < 5).all() and (gaps != 28).any():
        return "month"
    # Weekly figures may be dated a day or two off around holidays.
    return "week" if np.mean(gaps % 7 == 0) >= 0.8 and gaps.min() >= 4 else "day"


def _period_numbers(days: np.ndarray, period: str) -> np.ndarray:
    if period == "month":
        return (days - _EPOCH).astype("datetime64[D]").astype("datetime64[M]").astype(int)
    return (days - 1) // 7 if period == "week" else days


def _day(ordinal: int) -> str:
    return str(np.datetime64(int(ordinal) - _EPOCH, "D"))


def _label(number: int, period: str) -> str:
    if period == "month":
        return str(np.datetime64(number, "M"))
    return _day(7 * number + 1 if period == "week" else number)


def _whole_periods(days: np.ndarray, period: str, size: int) -> tuple[int, int]:
    """The range of periods that miss no weekday on which the history ever has a record."""
    # Under two weeks of records do not show which weekdays are closed.
    weekdays = np.unique(days % 7) if np.ptp(days) >= 14 else np.arange(7)

    def is_cut(edge: int, direction: int) -> bool:
        beyond = edge + direction * np.arange(8)
        numbers = _period_numbers(beyond, period)
        return bool(((numbers == numbers[0]) & np.isin(beyond % 7, weekdays))[1:].any())

    return int(is_cut(days.min(), -1)), size - is_cut(days.max(), 1)
