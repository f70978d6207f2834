"""Reads a sales export of any shape into a History."""

import dataclasses
import os
from collections.abc import Sequence

import numpy as np

from sjrp_jax.planner.files.doubts import account
from sjrp_jax.planner.files.events.columns import read_marks
from sjrp_jax.planner.files.history import availability
from sjrp_jax.planner.files.history.layout import lay_out
from sjrp_jax.planner.files.history.odd_lines import warn_of_odd_lines
from sjrp_jax.planner.files.history.periods import Places, place
from sjrp_jax.planner.files.history.pivots import flatten_pivot
from sjrp_jax.planner.files.history.rows import labelled_rows
from sjrp_jax.planner.files.history.sales import units_sold
from sjrp_jax.planner.files.history.subtotals import without_subtotals
from sjrp_jax.planner.files.keys import pooled
from sjrp_jax.planner.files.names import warn_of_lookalikes
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.sorting import without_charges
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.remarks import Remarks, count, listing, quote

_MOST_UNDONE = 3  # Periods whose sales one return may cancel without a warning.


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
) -> tuple[History, dict[str, str]]:
    """The history, and each item's supplier if it names them. `known` are the items file's."""
    own = dataclasses.replace(options, sheet=options.history_sheet or options.sheet)
    table = read_table(path, own, remarks, kind="history", sheet_flag="--history-sheet")
    table = labelled_rows(lay_out(flatten_pivot(table), known))
    table, values = units_sold(
        table if known or "item" not in table.roles else without_charges(table)
    )
    places, remarks = _relisted(table, place(table), known), table.remarks
    history = availability.from_columns(_assemble(table, places, values), table, places)
    if "item" in table.roles:
        table = pooled(table)
    elif len(places.items) == 1:
        remarks.warn(
            f"there is no item column, so all sales are of one item, {quote(places.items[0])}."
        )
    table, marks = read_marks(table, places) if options.demand_model == "forecast" else (table, {})
    if "quantity" in table.roles:
        warn_of_odd_lines(table, values[:, 0])
    elif len(places.items) < places.item.size and not table.get("summed_over", "status"):
        repeated = [places.items[at] for at in np.flatnonzero(np.bincount(places.item.ravel()) > 1)]
        remarks.warn(f"summed the repeats of {listing(repeated)}.", repeated)
    account(table)
    warn_of_lookalikes(places.items, remarks)

    # A sheet may have room for periods that are yet to come.
    past = int(np.flatnonzero(places.total(~np.isnan(values)).any(axis=1))[-1]) + 1
    if past < history.num_periods:
        history = history.split(past)[0]
        remarks.note(
            f"left out the {history.period}s after {history.labels[-1]}, which have no figures."
        )
    history = dataclasses.replace(history, marks=marks, weekdays=places.calendar.weekdays)
    history = without_subtotals(history, table, known)
    if options.in_stock is not None:
        history = availability.from_file(history, options, remarks)
    suppliers = {}
    for column in table.get("supplier"):  # That on each item's last line that names one.
        pairs = zip(places.item[:, 0].tolist(), column.each, strict=True)
        suppliers = {places.items[at]: name for at, name in pairs if name}
    return history if options.launches == "none" else history.with_launches(), suppliers


def _relisted(table: Table, places: Places, known: Sequence[str]) -> Places:
    """Titles that follow each other under one listing number are one item, by its last title."""
    number = table.one("listing")
    if not number or table.item.has("item_code") or number.covers(table.item) is None:
        return places
    sold, target = places.total(np.ones((1, 1))) > 0, np.arange(len(places.items))
    first, last = sold.argmax(axis=0), len(sold) - 1 - sold[::-1].argmax(axis=0)
    codes, titles = np.unique([number.cells, places.item[:, 0]], axis=1)
    for code in np.setdiff1d(codes[1:][codes[1:] == codes[:-1]], 0):
        own = titles[codes == code][np.argsort(first[titles[codes == code]])]
        listed = [at for at in own if places.items[at] in known]
        if (first[own[1:]] >= last[own[:-1]]).all() and np.ptp(last[own]) and len(listed) < 2:
            target[own] = (listed or own)[-1]
    if renamed := [places.items[at] for at in np.flatnonzero(target != np.arange(len(target)))]:
        table.remarks.note(f"by {number!r}, other titles of listed items are {listing(renamed)}.")
    kept, index = np.unique(target, return_inverse=True)
    return places._replace(items=[places.items[at] for at in kept], item=index[places.item])


def _assemble(table: Table, places: Places, values: np.ndarray) -> History:
    """Sums `values` [rows, columns] by period and item."""
    items, (period, labels, *_), remarks = (
        np.array(places.items, object),
        places.calendar,
        table.remarks,
    )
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
    blank = (table.stack(table.get("quantity", "figures")[: values.shape[1]]) == 0) & np.isnan(
        values
    )
    unknown = (places.total(np.isnan(values) & ~blank) > 0) & ~recorded
    # Lines for periods to come may have a price or a promotion, and no quantity yet.
    past = int(np.flatnonzero(recorded.any(axis=1))[-1]) + 1
    stocked = np.ones(quantities.shape, bool)
    if "figures" in table.roles:
        begun, unfinished = np.logical_or.accumulate([recorded, (recorded | unknown)[::-1]], axis=1)
        stocked = begun & unfinished[::-1]
    elif (lines := (blank & (places.period < past))[:, 0]).any():
        first = table.rows[lines.argmax()]
        table.warn(
            f"left out {count(int(lines.sum()), 'line')} with no quantity, from row {first}.", lines
        )
    runs = (unknown[1:] & ~unknown[:-1]).sum(axis=0).max(initial=0)
    for cells, what, is_odd in (
        (
            ~stocked & ~unknown,
            "blank cells before an item's first record or after its last count as not stocked",
            True,
        ),
        (unknown, "cells such as n/a count as out of stock", runs > 2),
    ):
        if len(names := items[cells.any(axis=0)]):
            sentence = f"{what}, for {listing(names)}. Write 0 where an item sold nothing."
            # A table with no zeros at all may well mean them.
            remarks.warn(sentence, names) if is_odd and sold.all() else remarks.note(sentence)
    empty = np.flatnonzero(~(recorded | unknown)[:past].any(axis=1) & stocked[:past].any(axis=1))
    if len(empty) and table.options.events is None:
        last = empty[np.append(np.diff(empty) > 1, True).argmax()]
        span = "..".join(dict.fromkeys([labels[empty[0]], labels[last]]))
        remarks.warn(
            f"no item has a record in {count(len(empty), period)}, from {labels[empty[0]]}. If the "
            f"export lacks them, give {spell('leave_out', f'@{span}')}.",
            share=len(empty) / past,
        )
    if (sold < 0).any():
        remarks.note(
            f"netted off {count(int((sold < 0).sum()), 'return')} of {-sold[sold < 0].sum():,g} "
            f"units against sales in the same or the latest earlier {period}."
        )
        _net_returns(quantities, items, remarks)
    return History(tuple(items), labels, period, quantities, stocked & ~unknown, stocked & unknown)


def _net_returns(quantities: np.ndarray, items: np.ndarray, remarks: Remarks) -> None:
    """Cancels negative periods of [periods, d] against the sales before them, in place."""
    columns = np.flatnonzero((quantities < 0).any(axis=0))
    gross, totals = quantities[:, columns], np.cumsum(quantities[:, columns], axis=0)
    never_undone = np.minimum.accumulate(totals[::-1])[::-1].clip(min=0)
    quantities[:, columns] = net = np.diff(never_undone, axis=0, prepend=0.0).round(9)
    undone = ((gross > 0) & (net == 0)).sum(axis=0)
    is_wiped = (undone > _MOST_UNDONE * (gross < 0).sum(axis=0)) | (totals[-1] < -1e-9)
    if len(names := items[columns[is_wiped]]):
        remarks.warn(
            f"returns exceed sales for {listing(names)}, over several periods or over all. If they "
            "are write-offs or corrections, leave those lines out with --drop COLUMN=VALUE.",
            names,
        )
