"""Puts each figure of a history at its item, in a run of whole days, weeks or months."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sjrp_jax.model.problem import MAX_ITEMS
from sjrp_jax.planner.files.keys import joined
from sjrp_jax.planner.files.names import header_key
from sjrp_jax.planner.files.options import week_labels
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.timeline import Timeline, month_starts, months
from sjrp_jax.planner.files.units import DAYS, days_in
from sjrp_jax.planner.sheets import dates
from sjrp_jax.planner.sheets.dates import Stamps
from sjrp_jax.remarks import Remarks, count, quote

MAX_PERIODS = 20_000
MAX_YEARS = 50
MAX_HISTORY_CELLS = 40_000_000


class Calendar(NamedTuple):
    """Consecutive periods, and the `positions` [stamps] of stamps among them (-1 if dropped).

    `weekdays` [7] counts the stamps by their ordinal modulo 7, if each stands for a day.
    """

    period: str
    labels: tuple[str, ...]
    positions: np.ndarray
    weekdays: np.ndarray | None = None


class Places(NamedTuple):
    """Indices of items and periods (-1 if dropped), which broadcast to [rows, value columns]."""

    items: list[str]
    calendar: Calendar
    item: np.ndarray
    period: np.ndarray

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sums [rows, columns] into [periods, d]. A NaN adds nothing."""
        shape = len(self.calendar.labels), len(self.items)
        cells, values = np.broadcast_arrays(self.period * shape[1] + self.item, values)
        kept = ~np.isnan(values) & (self.period >= 0)
        return np.bincount(cells[kept], values[kept], shape[0] * shape[1]).reshape(shape)


def place(table: Table) -> Places:
    headers, item = list(map(str, table.get("figures"))), table.one("item")
    items = {name: at for at, name in enumerate(item.texts if item else dict.fromkeys(headers))}
    index = item.index[:, None] if item else np.array([[items[name] for name in headers]])
    if item and headers:
        calendar = _calendar(table, headers, lambda _: "the header", "")
        period = calendar.positions[None, :]
    else:
        calendar = _row_calendar(table)
        period = calendar.positions[:, None]
    if len(items) > MAX_ITEMS or len(items) * len(calendar.labels) > MAX_HISTORY_CELLS:
        raise table.remarks.error(
            f"{len(items):,} items over {len(calendar.labels):,} {calendar.period}s is past the "
            f"limit of {MAX_ITEMS:,} items and {MAX_HISTORY_CELLS:,} items × periods. Check "
            "--item-column, or choose some items with --keep."
        )
    return Places(list(items), calendar, index, period)


def _row_calendar(table: Table) -> Calendar:
    """The calendar of a table with a period in each row; its positions are [rows]."""
    if not (date := table.one("date")):
        table.remarks.note("there is no date column, so the rows are consecutive periods.")
        stamps = Stamps(False, "", np.arange(1, len(table.rows) + 1))
        return make_calendar(stamps, table.options.period, str, table.remarks)
    key = header_key(str(date)).replace("wk", "week").replace("kw", "week")
    unit = [own for own in ("week", "month", "day") if own in key or days_in(key) == DAYS[own]]
    texts, index = date.by_day
    if years := table.get("year"):
        texts, index = joined([*years, date], " ")
        texts = [re.sub(r"(?<=\d)\.0\b", "", text) for text in texts]  # As pandas writes them.
    if len(texts) > 5 * MAX_PERIODS:
        raise table.remarks.error(
            f"{date!r} has {len(texts):,} different dates. Check --date-column."
        )
    first = dates.parse_label(texts[0], foreign=True)
    if in_order := "figures" in table.roles and bool(first and not first.dated):
        texts, index = [texts[label] for label in index], np.arange(len(index))

    def place(label: int) -> str:
        return f"row {table.rows[(index == label).argmax()]}, column {date!r}"

    calendar = _calendar(table, texts, place, "".join(unit[:1]), in_order)
    return calendar._replace(positions=calendar.positions[index])


def _calendar(
    table: Table, texts: list[str], place: Callable[[int], str], unit: str, in_order: bool = True
) -> Calendar:
    """`unit` is what the column's name says; `in_order` lets numbers restart each year."""
    options, remarks = table.options, table.remarks
    stamps = dates.parse_labels(texts, place, remarks, options.date_order, unit == "week")

    def describe(label: int) -> str:
        return f"{place(label)}: {quote(texts[label])}"

    if not stamps.dated:
        values, unit = stamps.values, stamps.unit or unit
        if not (unit or options.period) and (abs(values - 2025) < 50).all():
            raise remarks.error(
                f"{describe(0)} looks like a year. Give sales by day, week or month; if these are "
                "period numbers, give --period."
            )
        restarts = (values[1:] == 1) & np.isin(values[:-1], (12, 13, 52, 53))
        if in_order and restarts.any() and ((np.diff(values) == 1) | restarts).all():
            values = values[0] + np.arange(len(values))
        stamps = Stamps(False, unit, values)
    repeats = np.setdiff1d(np.arange(len(texts)), np.unique(stamps.values, return_index=True)[1])
    if in_order and len(repeats):
        raise remarks.error(
            f"{describe(repeats[0])} appears twice. Label each period once, or give --shape lines "
            "if each row is an order line."
        )
    ends_weeks = week_labels(options, "history") == "end"
    return make_calendar(stamps, options.period, describe, remarks, ends_weeks)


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
    dated, values, first = stamps.dated, stamps.values, int(stamps.values.min())
    unit = stamps.unit or (_spacing(np.unique(values)) if dated else "")
    if period is None:
        period = unit if unit == "month" or (unit and not dated) else "week"
        remarks.guess("period", period if unit else "")
        if not unit:
            remarks.note("took each period for a week; if it is not, give --period.")
    if unit not in ("", period) and not (unit == "day" and (dated or period == "week")):
        raise remarks.error(
            f"the history has one figure a {unit}, which cannot be regrouped by {period}. "
            f"Give --period {unit}, or a history with daily dates."
        )
    if dated and (unit, period) == ("day", "week"):
        remarks.note("days are summed into weeks from Monday to Sunday.")
        first -= (first - 1) % 7
    elif dated and period == "month":
        first = int(month_starts(months(first)))
    timeline = Timeline(period, first, "" if dated else unit or period)
    index = timeline.index(values + 3 * (dated and unit == "week"))  # To the nearest week.
    if ends_weeks and dated and unit == "week" and not stamps.unit:
        timeline = Timeline(period, first - 6)
    start, stop = 0, int(index.max()) + 1
    labels = list(map(timeline.label, range(stop)))
    if unit == "day":
        # A period is whole if it misses no weekday on which the history ever has a record.
        weekdays = np.unique(values % 7) if dated and np.ptp(values) >= 14 else np.arange(7)
        start += int(np.isin(np.arange(first, values.min()) % 7, weekdays).any())
        rest = np.arange(values.max() + 1, int(timeline.start(stop)))
        stop -= int(np.isin(rest % 7, weekdays).any())
    if stop <= start:
        raise remarks.error(f"it covers no whole {period}. Give a longer history, or --period day.")
    if dropped := labels[:start] + labels[stop:]:
        incomplete = count(len(dropped), f"incomplete {period}")
        remarks.note(f"dropped {incomplete} at the ends: {' and '.join(dropped)}.")
    index = np.where((index >= start) & (index < stop), index - start, -1)
    records = np.bincount(values % 7, minlength=7) if dated and unit == "day" else None
    return Calendar(period, tuple(labels[start:stop]), index, records)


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
    gaps, steps = np.diff(days), np.diff(months(days))
    if not len(gaps):
        return "day"
    if steps.min() == 1 and (abs(gaps - 30.4 * steps) < 5).all() and (gaps != 28).any():
        return "month"
    # Weekly figures may be dated a day or two off around holidays.
    return "week" if np.mean(gaps % 7 == 0) >= 0.8 and gaps.min() >= 4 else "day"
