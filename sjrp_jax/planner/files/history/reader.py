"""Reads a sales export of any shape into a History."""

import dataclasses
import os
from collections.abc import Sequence

import numpy as np

from sjrp_jax.planner.files.events.columns import read_marks
from sjrp_jax.planner.files.history import availability
from sjrp_jax.planner.files.history.layout import Layout, lay_out
from sjrp_jax.planner.files.history.odd_lines import warn_of_odd_lines
from sjrp_jax.planner.files.history.pivots import flatten_pivot
from sjrp_jax.planner.files.history.placing import Places, place, year_column
from sjrp_jax.planner.files.history.rows import labelled_rows
from sjrp_jax.planner.files.history.sales import units_sold
from sjrp_jax.planner.files.history.subtotals import without_subtotals
from sjrp_jax.planner.files.keys import warn_of_pooling
from sjrp_jax.planner.files.names import warn_of_lookalikes
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.remarks import Remarks, count, listing, quote


def read_history(
    path: str | os.PathLike[str], options: ProblemOptions, remarks: Remarks
) -> History:
    """Reads the file and adds to `remarks` how it was read."""
    return read_sales(path, options, remarks)[0]


def read_sales(
    path: str | os.PathLike[str],
    options: ProblemOptions,
    remarks: Remarks,
    known: Sequence[str] = (),
) -> tuple[History, tuple[str, ...]]:
    """The history, and each item's supplier if it names them. `known` are the items file's."""
    remarks = remarks.about(path)
    table = read_table(
        path,
        dataclasses.replace(options, sheet=options.history_sheet or options.sheet),
        remarks,
        roles=("item", "date", "quantity"),
        usual_sheets="sales|history|demand|orders",
        sheet_flag="--history-sheet",
        kind="history",
    )
    table, layout = lay_out(flatten_pivot(table), options, known)
    _note_layout(table, layout)
    table, layout = labelled_rows(table, layout)
    used = [c for c in (layout.item, layout.date, year_column(table, layout)) if c is not None]
    table, values = units_sold(table, layout, options, used)
    places = place(table, layout, options)
    history = _assemble(table, layout, places, values, options.events is not None)
    history = availability.from_columns(history, table, layout, places, used)
    suppliers: Sequence[str] = ()
    if layout.item is None:
        if len(places.items) == 1:
            name = quote(places.items[0])
            remarks.warn(f"there is no item column, so all sales are of one item, {name}.")
    else:
        used += (pooled := warn_of_pooling(table, layout.item))
        suppliers = _suppliers(table, places, used)
    marks = read_marks(table, layout, places, used) if options.demand_model == "forecast" else {}
    if layout.shape == "lines":
        warn_of_odd_lines(table, places.item[:, 0], values[:, 0], used)
    is_split = layout.item is not None and (pooled or table.ranked("status"))
    if layout.shape != "lines" and len(places.items) < places.item.size and not is_split:
        repeated = np.flatnonzero(np.bincount(places.item.ravel()) > 1)
        remarks.warn(f"summed the repeats of {listing(places.items[i] for i in repeated)}.")
    table.account_for(used, ("out_of_stock",))
    warn_of_lookalikes(places.items, remarks)

    # A sheet may have room for periods that are yet to come.
    past = int(np.flatnonzero(places.total(~np.isnan(values)).any(axis=1))[-1]) + 1
    if past < history.num_periods:
        remarks.note(
            f"left out the {history.period}s after "
            f"{history.labels[past - 1]}, which have no figures."
        )
        history = history.split(past)[0]
    history = dataclasses.replace(history, marks=marks, weekdays=places.calendar.weekdays)
    kept = without_subtotals(history, table, layout, options, known)
    history = history if len(kept) == len(history.items) else history.select(kept)
    if options.in_stock is not None:
        history = availability.from_file(history, options, remarks.about(options.in_stock))
    if options.launches != "none":
        history = history.with_launches()
    return history, tuple(suppliers[index] for index in kept) if suppliers else ()


def _note_layout(table: Table, layout: Layout) -> None:
    first, last = (quote(table.names[layout.values[end]]) for end in (0, -1))
    parts = {
        "lines": ["order lines", f"quantity from {listing(table.names[c] for c in layout.values)}"],
        "columns": [f"items in columns, {first} to {last}"],
        "rows": ["items in rows", f"periods in columns {first} to {last}"],
    }[layout.shape]
    roles = {"item": layout.item, "date": layout.date, "year": year_column(table, layout)}
    parts += [f"{role} from {quote(table.names[c])}" for role, c in roles.items() if c is not None]
    table.remarks.note(f"read as {'; '.join(parts)}.")


def _suppliers(table: Table, places: Places, used: list[int]) -> list[str]:
    """The supplier on each item's last line that names one."""
    found = table.candidates("supplier", table.is_filled)
    if not found or found[0] in used:
        return []
    used.append(found[0])
    table.remarks.note(
        f"suppliers from {quote(table.names[found[0]])}, unless an items file has its own."
    )
    texts, index = table.distinct(found[0])
    named = table.cells[:, found[0]] > 0
    last = np.full(len(places.items), len(texts))
    last[places.item[named, 0]] = index[named]
    texts.append("")
    return [texts[at] for at in last]


def _assemble(
    table: Table, layout: Layout, places: Places, values: np.ndarray, has_events: bool
) -> History:
    """Sums `values` [rows, columns] by period and item. Events may explain periods with none."""
    items, (period, labels, *_), remarks = places.items, places.calendar, table.remarks
    sold = values[~np.isnan(values) & (places.period >= 0)]
    if not (sold > 0).any() or sold.sum() < 0:
        raise remarks.error(
            f"the whole {period}s hold no sales net of returns. Check the quantities, and give "
            "--sales-sign negative if sales are written below zero."
        )
    quantities, recorded = places.total(values), places.total(~np.isnan(values)) > 0
    remarks.note(
        f"{count(len(items), 'item')} over {count(len(labels), period)}, {labels[0]} to "
        f"{labels[-1]}; {sold.sum():,.0f} units in {count(len(sold), 'record')}."
    )
    blank = table.cells[:, layout.values[: values.shape[1]]] == 0
    unknown = (places.total(np.isnan(values) & ~blank) > 0) & ~recorded
    # Lines for periods to come may have a price or a promotion, and no quantity yet.
    past = int(np.flatnonzero(recorded.any(axis=1))[-1]) + 1
    blank = blank & np.isnan(values) & (places.period < past)
    if layout.shape == "lines" and (blank := blank[:, 0]).any():
        remarks.warn(
            f"left out {count(int(blank.sum()), 'line')} with no quantity, from row "
            f"{table.rows[blank.argmax()]}."
        )
    stocked = np.ones(quantities.shape, bool)
    if layout.shape != "lines":
        written = recorded | unknown
        stocked = np.logical_or.accumulate(recorded) & np.logical_or.accumulate(written[::-1])[::-1]
        if (absent := ~stocked & ~unknown).any():
            names = [items[index] for index in np.flatnonzero(absent.any(axis=0))]
            # A table with no zeros at all may well leave them blank.
            (remarks.note if (sold == 0).any() else remarks.warn)(
                f"blank cells before an item's first record or after its last count as not "
                f"stocked, for {listing(names)}. Write 0 where an item sold nothing."
            )
    if unknown.any():
        runs = (unknown[1:] & ~unknown[:-1]).sum(axis=0)
        (remarks.warn if runs.max(initial=0) > 2 and not (sold == 0).any() else remarks.note)(
            f"cells such as n/a count as out of stock, and not as zero, for "
            f"{listing(items[index] for index in np.flatnonzero(unknown.any(axis=0)))}. Write 0 "
            "where an item sold nothing."
        )
    empty = np.flatnonzero(~(recorded | unknown)[:past].any(axis=1) & stocked[:past].any(axis=1))
    if len(empty) and not has_events:
        last = empty[np.append(np.diff(empty) > 1, True).argmax()]
        span = labels[last] if last == empty[0] else f"{labels[empty[0]]}..{labels[last]}"
        remarks.warn(
            f"no item has a record in {count(len(empty), period)}, from {labels[empty[0]]}. If the "
            f"export lacks them, give {spell('leave_out', f'@{span}')}."
        )
    if (sold < 0).any():
        remarks.note(
            f"netted off {count(int((sold < 0).sum()), 'return')} of "
            f"{-sold[sold < 0].sum():,g} units against sales in the same or the latest earlier "
            f"{period}."
        )
        _net_returns(quantities, items, remarks)
    return History(tuple(items), labels, period, quantities, stocked & ~unknown, stocked & unknown)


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
