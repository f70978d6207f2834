"""Puts each figure of a history at its item and its period."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sjrp_jax.model.problem import MAX_ITEMS
from sjrp_jax.planner.files.history.layout import Layout
from sjrp_jax.planner.files.history.periods import MAX_PERIODS, Calendar, make_calendar
from sjrp_jax.planner.files.names import header_key
from sjrp_jax.planner.files.options import ProblemOptions, week_labels
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.units import DAYS, days_in
from sjrp_jax.planner.sheets.dates import (
    Stamps,
    parse_label,
    parse_labels,
    without_point_zero,
    without_time,
)
from sjrp_jax.remarks import Remarks, quote

MAX_HISTORY_CELLS = 40_000_000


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


def place(table: Table, layout: Layout, options: ProblemOptions) -> Places:
    headers = [table.names[column] for column in layout.values]
    if layout.item is None:
        items = list(dict.fromkeys(headers))
        positions = {name: index for index, name in enumerate(items)}
        item = np.array([[positions[name] for name in headers]])
    else:
        items, item = table.distinct(layout.item)
        item = item[:, None]
    if layout.shape == "rows":
        calendar = _calendar(headers, lambda _: "the header", "", True, options, table.remarks)
        period = calendar.positions[None, :]
    else:
        calendar = _row_calendar(table, layout, options)
        period = calendar.positions[:, None]
    if len(items) > MAX_ITEMS or len(items) * len(calendar.labels) > MAX_HISTORY_CELLS:
        raise table.remarks.error(
            f"{len(items):,} items over {len(calendar.labels):,} {calendar.period}s is past the "
            f"limit of {MAX_ITEMS:,} items and {MAX_HISTORY_CELLS:,} items × periods. Check "
            "--item-column, or choose some items with --keep."
        )
    return Places(items, calendar, item, period)


def year_column(table: Table, layout: Layout) -> int | None:
    """A column of years, if the date column only numbers the periods within a year."""
    if layout.date is None or not (sample := table.sample(layout.date)):
        return None
    label = parse_label(sample[0], foreign=True)
    return table.only(table.candidates("year"), "year") if label and not label.dated else None


def _row_calendar(table: Table, layout: Layout, options: ProblemOptions) -> Calendar:
    """The calendar of a table with a period in each row; its positions are [rows]."""
    if layout.date is None:
        table.remarks.note("there is no date column, so the rows are consecutive periods.")
        stamps = Stamps(False, "", np.arange(1, len(table.rows) + 1))
        return make_calendar(stamps, options.period, str, table.remarks)
    name = table.names[layout.date]
    words = header_key(name).replace("wk", "week").replace("kw", "week")
    named = (
        unit for unit in ("week", "month", "day") if unit in words or days_in(words) == DAYS[unit]
    )
    unit = next(named, "")
    texts, index = table.distinct(layout.date)
    if (year := year_column(table, layout)) is not None:
        years, year_index = table.distinct(year)
        pairs, index = np.unique(year_index * len(texts) + index, return_inverse=True)
        years, texts = (list(map(without_point_zero, own)) for own in (years, texts))
        texts = [f"{years[pair // len(texts)]} {texts[pair % len(texts)]}" for pair in pairs]
    days: dict[str, int] = {}
    index = np.array([days.setdefault(without_time(text), len(days)) for text in texts])[index]
    texts = list(days)
    first = parse_label(texts[0], foreign=True)
    in_order = layout.shape == "columns" and first is not None and not first.dated
    if in_order:
        texts, index = [texts[label] for label in index], np.arange(len(index))

    def place(label: int) -> str:
        return f"row {table.rows[(index == label).argmax()]}, column {quote(name)}"

    if len(days) > 5 * MAX_PERIODS:
        raise table.remarks.error(
            f"column {quote(name)} has {len(days):,} different dates. Check --date-column."
        )
    calendar = _calendar(texts, place, unit, in_order, options, table.remarks)
    return calendar._replace(positions=calendar.positions[index])


def _calendar(
    texts: list[str],
    place: Callable[[int], str],
    unit: str,
    in_order: bool,
    options: ProblemOptions,
    remarks: Remarks,
) -> Calendar:
    """`unit` is what the column's name says; `in_order` lets numbers restart each year."""
    stamps = parse_labels(
        texts, place, remarks, date_order=options.date_order, weekly=unit == "week"
    )
    if not stamps.dated:
        values = stamps.values
        if not (stamps.unit or unit or options.period) and (abs(values - 2025) < 50).all():
            raise remarks.error(
                f"{place(0)}: {quote(texts[0])} looks like a year. Give sales by day, week or "
                "month; if these are period numbers, give --period."
            )
        steps = np.diff(values)
        restarts = (values[1:] == 1) & np.isin(values[:-1], (12, 13, 52, 53))
        if in_order and restarts.any() and ((steps == 1) | restarts).all():
            values = values[0] + np.arange(len(values))
        stamps = Stamps(False, stamps.unit or unit, values)
    if in_order and len(np.unique(stamps.values)) < len(texts):
        repeat = min(set(range(len(texts))) - set(np.unique(stamps.values, return_index=True)[1]))
        raise remarks.error(
            f"{place(repeat)}: the period {quote(texts[repeat])} appears twice. Label each period "
            "once, or give --shape lines if each row is an order line."
        )
    return make_calendar(
        stamps,
        options.period,
        lambda label: f"{place(label)}: {quote(texts[label])}",
        remarks,
        ends_weeks=week_labels(options, "history") == "end",
    )
