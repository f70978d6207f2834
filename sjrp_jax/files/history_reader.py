"""Reads a sales export of any shape into a History."""

import dataclasses
import os
from collections.abc import Callable

import numpy as np

from sjrp_jax.files.history_layout import Layout, find_layout
from sjrp_jax.files.names import header_key, warn_of_lookalikes
from sjrp_jax.files.numbers import read_numbers
from sjrp_jax.files.options import ProblemOptions
from sjrp_jax.files.periods import MAX_PERIODS, Calendar, make_calendar
from sjrp_jax.files.table import Table, read_table
from sjrp_jax.forecast.history import History
from sjrp_jax.model.problem import MAX_ITEMS
from sjrp_jax.remarks import Remarks, count, listing, quote
from sjrp_jax.sheets.dates import Stamps, parse_label, parse_labels, without_time

MAX_HISTORY_CELLS = 40_000_000


def read_history(
    path: str | os.PathLike[str], options: ProblemOptions, remarks: Remarks
) -> History:
    """Reads the file and adds to `remarks` how it was read."""
    remarks = remarks.about(path)
    table = read_table(
        path,
        dataclasses.replace(options, sheet=options.history_sheet or options.sheet),
        remarks,
        roles=("item", "date", "quantity"),
        usual_sheets="sales|history|demand|orders",
        sheet_flag="--history-sheet",
    )
    layout = find_layout(table, options)
    _note_layout(table, layout)
    table = _drop_unlabelled(table, layout)
    values = read_numbers(table, layout.values)
    headers = [table.names[column] for column in layout.values]
    if layout.item is None:
        items = list(dict.fromkeys(headers))
        positions = {name: index for index, name in enumerate(items)}
        item_index = np.array([[positions[name] for name in headers]])
    else:
        items, item_index = table.distinct(layout.item)
        item_index = item_index[:, None]
    if layout.shape == "rows":
        calendar = _calendar(headers, lambda _: "the header", "", True, options, remarks)
        period_index = calendar.positions[None, :]
    else:
        calendar = _row_calendar(table, layout, options)
        period_index = calendar.positions[:, None]
    if len(items) > MAX_ITEMS or len(items) * len(calendar.labels) > MAX_HISTORY_CELLS:
        raise remarks.error(
            f"{len(items):,} items over {len(calendar.labels):,} {calendar.period}s is past the "
            f"limit of {MAX_ITEMS:,} items and {MAX_HISTORY_CELLS:,} items × periods. Check "
            "--item-column, or keep one supplier's items."
        )
    if layout.shape == "lines" and np.isnan(values).any():
        blank = np.isnan(values[:, 0])
        remarks.warn(
            f"left out {count(int(blank.sum()), 'line')} with no quantity, from row "
            f"{table.rows[blank.argmax()]}."
        )
    if layout.shape == "columns" and len(items) == 1:
        remarks.warn(f"there is no item column, so all sales are of one item, {quote(items[0])}.")
    if layout.shape != "lines" and len(items) < item_index.size:
        repeated = np.flatnonzero(np.bincount(item_index.ravel()) > 1)
        remarks.warn(f"summed the repeats of {listing(items[index] for index in repeated)}.")
    warn_of_lookalikes(items, remarks)
    return _assemble(items, calendar, period_index, item_index, values, layout.shape, remarks)


def _note_layout(table: Table, layout: Layout) -> None:
    first, last = (quote(table.names[layout.values[end]]) for end in (0, -1))
    parts = {
        "lines": ["order lines", f"quantity from {first}"],
        "columns": [f"items in columns, {first} to {last}"],
        "rows": ["items in rows", f"periods in columns {first} to {last}"],
    }[layout.shape]
    used = set(layout.values)
    for role, column in (
        ("item", layout.item),
        ("date", layout.date),
        ("year", _year(table, layout)),
    ):
        if column is not None:
            parts.append(f"{role} from {quote(table.names[column])}")
            used.add(column)
    table.remarks.note(f"read as {'; '.join(parts)}.")
    table.note_left_out(used)


def _drop_unlabelled(table: Table, layout: Layout) -> Table:
    if layout.date is not None:
        table = table.require_filled(layout.date)
    if layout.item is None:
        return table
    blank = table.cells[:, layout.item] == 0
    # Exports have a few lines for postage and the like. Many blanks may mean "as above".
    if layout.shape == "lines" and 0 < blank.mean() <= 0.1:
        table.remarks.warn(
            f"left out {count(int(blank.sum()), 'line')} with no item, from row "
            f"{table.rows[blank.argmax()]}."
        )
        return table.select(~blank)
    return table.require_filled(layout.item)


def _year(table: Table, layout: Layout) -> int | None:
    """A column of years, if the date column only numbers the periods within a year."""
    if layout.date is None or not (sample := table.sample(layout.date)):
        return None
    label = parse_label(sample[0])
    return table.only(table.candidates("year"), "year") if label and not label.dated else None


def _row_calendar(table: Table, layout: Layout, options: ProblemOptions) -> Calendar:
    """The calendar of a table with a period in each row; its positions are [rows]."""
    if layout.date is None:
        table.remarks.note("there is no date column, so the rows are consecutive periods.")
        stamps = Stamps(False, "", np.arange(1, len(table.rows) + 1))
        return make_calendar(stamps, options.period, str, table.remarks)
    name = table.names[layout.date]
    words = header_key(name).replace("wk", "week").replace("kw", "week")
    unit = next((unit for unit in ("week", "month", "day") if unit in words), "")
    texts, index = table.distinct(layout.date)
    if (year := _year(table, layout)) is not None:
        years, year_index = table.distinct(year)
        pairs, index = np.unique(year_index * len(texts) + index, return_inverse=True)
        texts = [f"{years[pair // len(texts)]} {texts[pair % len(texts)]}" for pair in pairs]
    days: dict[str, int] = {}
    index = np.array([days.setdefault(without_time(text), len(days)) for text in texts])[index]
    texts = list(days)
    first = parse_label(texts[0])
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
        stamps, options.period, lambda label: f"{place(label)}: {quote(texts[label])}", remarks
    )


def _assemble(
    items: list[str],
    calendar: Calendar,
    period_index: np.ndarray,
    item_index: np.ndarray,
    values: np.ndarray,
    shape: str,
    remarks: Remarks,
) -> History:
    """Sums `values` [rows, columns] by the period and item indices, which broadcast to it."""
    size, period = (len(calendar.labels), len(items)), calendar.period
    kept = ~np.isnan(values) & (period_index >= 0)
    cells, sold = (period_index * len(items) + item_index)[kept], values[kept]
    if not (sold > 0).any() or sold.sum() < 0:
        raise remarks.error(
            f"the whole {period}s hold no sales net of returns. Check the quantities: sales "
            "are positive and returns negative."
        )
    quantities = np.bincount(cells, sold, size[0] * size[1]).reshape(size)
    recorded = np.zeros(size, bool)
    recorded.flat[cells] = True
    remarks.note(
        f"{count(len(items), 'item')} over {count(size[0], period)}, {calendar.labels[0]} to "
        f"{calendar.labels[-1]}; {sold.sum():,.0f} units in {count(len(sold), 'record')}."
    )
    if merged := len(sold) - int(recorded.sum()):
        remarks.note(
            f"summed {count(merged, 'record')} into another of the same item and {period}."
        )
    stocked = np.ones(size, bool)
    if shape != "lines":
        stocked = (
            np.logical_or.accumulate(recorded) & np.logical_or.accumulate(recorded[::-1])[::-1]
        )
        if not stocked.all():
            names = [items[index] for index in np.flatnonzero(~stocked.all(axis=0))]
            # A table with no zeros at all may well leave them blank.
            (remarks.note if (sold == 0).any() else remarks.warn)(
                f"blank cells before an item's first record or after its last count as not "
                f"stocked, for {listing(names)}. Write 0 where an item sold nothing."
            )
    if gaps := int((stocked & ~recorded).sum()):
        remarks.note(f"counted zero for {count(gaps, f'item-{period}')} with no record.")
    empty = np.flatnonzero(~recorded.any(axis=1))
    if len(empty):
        remarks.warn(
            f"no item has a record in {count(len(empty), period)}, from "
            f"{calendar.labels[empty[0]]}. Check that nothing is missing from the export."
        )
    if (sold < 0).any():
        remarks.note(
            f"netted off {count(int((sold < 0).sum()), 'return')} of "
            f"{-sold[sold < 0].sum():,g} units against sales in the same or the latest earlier "
            f"{period}."
        )
        _net_returns(quantities, items, remarks)
    return History(tuple(items), calendar.labels, period, quantities, stocked)


def _net_returns(quantities: np.ndarray, items: list[str], remarks: Remarks) -> None:
    """Cancels negative periods of [periods, d] against the sales before them, in place."""
    columns = np.flatnonzero((quantities < 0).any(axis=0))
    totals = np.cumsum(quantities[:, columns], axis=0)
    if len(excess := columns[totals[-1] < -1e-9]):
        remarks.warn(
            f"returns exceed sales for {listing(items[index] for index in excess)}, which counts "
            "as no demand."
        )
    never_undone = np.minimum.accumulate(totals[::-1])[::-1].clip(min=0)
    quantities[:, columns] = np.diff(never_undone, axis=0, prepend=0.0).round(9)
