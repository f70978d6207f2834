"""Which of the plan's periods a forecast is for, and how many it was made from."""

import numpy as np

from sjrp_jax.planner.files.forecasts.layout import Figures
from sjrp_jax.planner.files.names import header_key
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.timeline import Timeline, month_starts, months
from sjrp_jax.planner.sheets.dates import Stamps, parse_label, parse_labels
from sjrp_jax.planner.vocabulary import words
from sjrp_jax.remarks import Remarks, quote

_MID_WEEK = 3
_SUNDAY = 0  # As the remainder of a day's ordinal.
_TOOLS_HEADERS = ("ds", "timestamp", "time")


def read_stamps(texts: list[str], heading: str, options: ReadOptions, remarks: Remarks) -> Stamps:
    place = f"column {quote(heading)}" if heading else "the header"
    unit = next((unit for unit in ("week", "month") if unit in header_key(heading)), "")
    stamps = parse_labels(texts, lambda _: place, remarks, options.date_order, unit == "week")
    return stamps._replace(unit=stamps.unit or unit)


def cut_into_periods(
    figures: Figures, stamps: Stamps, timeline: Timeline, seen: int, remarks: Remarks
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Cuts the entries at the ends of periods.

    Gives for each piece its entry, its period, its share of the entry and its share of the period.
    """
    entry, whole = np.arange(len(figures.label)), np.ones(len(figures.label))
    if not stamps.dated:
        return entry, _numbered(stamps, timeline, seen, remarks)[figures.label], whole, whole
    if not timeline.dated:
        raise remarks.error(
            f"it has dates, and the history has only numbers, up to {timeline.label(seen - 1)}. "
            "Number the forecast's periods on from there, or give the history dates."
        )
    days, unit = stamps.values[figures.label], stamps.unit
    if unit == timeline.period:
        return entry, timeline.index(days + _MID_WEEK * (unit == "week")), whole, whole
    remarks.note(f"its figures are for {unit}s, and are regrouped by {timeline.period}.")
    first, length = days, np.full(len(days), 7 if unit == "week" else 1)
    if unit == "month":
        first = month_starts(months(days))
        length = month_starts(months(days) + 1) - first
    pieces = timeline.index(first + length - 1) - timeline.index(first) + 1
    entry = np.repeat(entry, pieces)
    period = timeline.index(first)[entry] + np.arange(len(entry)) - np.searchsorted(entry, entry)
    start, stop = timeline.start(period), timeline.start(period + 1)
    overlap = np.minimum(stop, (first + length)[entry]) - np.maximum(start, first[entry])
    # Two weeks of days show which weekdays are closed.
    open_days = np.ones(7, bool)
    if unit == "day" and len(np.unique(days)) >= 10:
        open_days = np.isin((np.arange(7) + 1) % 7, days % 7)
    dates = np.datetime64("0000-12-31") + np.array([start, stop], "timedelta64[D]")  # Of ordinals.
    days_in_period = np.busday_count(dates[0], dates[1], open_days)
    return entry, period, overlap / length[entry], overlap / days_in_period


def span_of_a_row(figures: Figures, days: np.ndarray, period: str) -> str:
    """Whether each date stands for a day, a week or a month; `period` unless the gaps say no."""
    order = np.lexsort((days, figures.item))
    gaps = np.diff(days[order])[np.diff(figures.item[order]) == 0]
    gaps = gaps[gaps > 0]
    if not len(gaps):
        # One step ahead of a cutoff, both on the first or the last of a month.
        made = [label.day_first for label in map(parse_label, figures.cutoffs) if label]
        ends = np.append(days, made).astype(int)
        is_monthly = made and (months(ends - 1) != months(ends + 1)).all()
        return "month" if is_monthly and days.min() - min(made) >= 28 else period
    if gaps.min() < 4:
        return "day"
    on_month_edges = (months(days - 1) != months(days + 1)).all()
    if gaps.min() >= 28 and (on_month_edges or period == "month"):
        return "month"
    return "week" if gaps.min() == 7 and (period != "day" or (gaps == 7).all()) else period


def _numbered(stamps: Stamps, timeline: Timeline, seen: int, remarks: Remarks) -> np.ndarray:
    """The periods [labels] of numbers that go on from the history's, or that count ahead."""
    numbers = stamps.values
    if stamps.unit not in ("", timeline.period):
        raise remarks.error(f"it numbers {stamps.unit}s, and the plan does not. Give dates.")
    if timeline.word == timeline.period and timeline.index(numbers.max()) >= seen:
        return timeline.index(numbers)
    first = int(numbers.min())
    if first > 1 and first != seen + 1:
        raise remarks.error(
            f"its periods start at {first}, which could count from now or from some earlier day. "
            f"Give dates, or number them from 1 for {timeline.name(seen)}."
        )
    remarks.note(f"its period {first} is taken as {timeline.name(seen)}.")
    return numbers - first + seen


def periods_seen(
    cutoffs: Stamps, stamps: Stamps, lead_in: int, timeline: Timeline, remarks: Remarks
) -> np.ndarray:
    """The periods of history that the forecasts of each cutoff were made from, [cutoffs].

    A cutoff that is labelled like the rows stands for a whole week or month, as they do. Their
    labels were `lead_in` days after the `stamps`.
    """
    dated, unit, last = cutoffs
    if not dated == stamps.dated == timeline.dated:
        fix = "Give dates in both files, or the same numbers."
        raise remarks.error(f"its periods and cutoffs are not labelled like the history. {fix}")
    starts_months = stamps.unit == "month" and (month_starts(months(last)) == last).all()
    starts_weeks = stamps.unit == "week" and not ((last - lead_in - stamps.values[0]) % 7).any()
    if dated and (unit == "month" or starts_months):
        last = month_starts(months(last) + 1) - 1
    elif dated and (unit == "week" or starts_weeks):
        last = last + 6 - lead_in
    return timeline.index(last) + 1


def ends_weeks(
    figures: Figures, days: np.ndarray, timeline: Timeline, seen: int, sales: np.ndarray | None
) -> bool | None:
    """Whether the dates `days` [entries] end their weeks. None means that they seem to, by a tool.

    `sales` are the history of each of the file's items, [periods, items].
    """
    by_actuals, offsets = _ends_by_actuals(figures, days, timeline, sales), days - timeline.origin
    if timeline.period == "week" and not (offsets % 7).any():
        # These begin the history's weeks, but pandas' "W-MON" gives them to the weeks before.
        is_from_tool = words(figures.heading) in _TOOLS_HEADERS and not figures.cutoffs
        is_late = is_from_tool and timeline.index(days.min()) == seen + 1
        return by_actuals if is_late else bool(by_actuals)
    if {"ending", "end", "ended"} & set(words(figures.heading).split()):
        return True
    if timeline.period == "week":  # The week is the history's that holds the date.
        return bool(np.median(offsets % 7) > 3)
    return bool((days % 7 == _SUNDAY).all()) if by_actuals is None else by_actuals


def _ends_by_actuals(
    figures: Figures, days: np.ndarray, timeline: Timeline, sales: np.ndarray | None
) -> bool | None:
    """Whether the file's actual sales are closer to the history's before each date than after."""
    if sales is None or figures.actual is None:
        return None
    edges = timeline.start(np.arange(len(sales) + 1))
    inside = (days - 6 >= edges[0]) & (days + 1 <= edges[-1]) & ~np.isnan(figures.actual)
    # Each item's running total of sales is laid after the one before, for one interpolation.
    offsets = np.arange(sales.shape[1]) * (edges[-1] - edges[0] + 7)
    totals = np.vstack([np.zeros(sales.shape[1]), sales]).T.cumsum()
    times, dates = np.add.outer(offsets, edges).ravel(), (days + offsets[figures.item])[inside]
    before, after = (
        abs(np.diff(np.interp([first, first + 7], times, totals), axis=0) - figures.actual[inside])
        for first in (dates - 6, dates)
    )
    return None if np.isclose(before.sum(), after.sum()) else bool(before.sum() < after.sum())
