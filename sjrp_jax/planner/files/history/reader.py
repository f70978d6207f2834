"""Reads a sales export of any shape into a History."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from sjrp_jax.planner.files.doubts import account
from sjrp_jax.planner.files.events.columns import read_marks
from sjrp_jax.planner.files.history.availability import from_columns, from_file
from sjrp_jax.planner.files.history.layout import lay_out
from sjrp_jax.planner.files.history.periods import Places, place
from sjrp_jax.planner.files.history.rows import flatten_pivot, labelled_rows
from sjrp_jax.planner.files.history.sales import units_sold, warn_of_odd_lines
from sjrp_jax.planner.files.keys import pooled
from sjrp_jax.planner.files.names import warn_of_lookalikes
from sjrp_jax.planner.files.options import ProblemOptions, each
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.sorting import without_charges
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.sheets.grid import File
from sjrp_jax.planner.sheets.numbers import parse_number
from sjrp_jax.planner.sheets.totals import find_sums, totalled
from sjrp_jax.remarks import Remarks, count, listing

_MOST_UNDONE = 3  # Periods whose sales one return may cancel without a warning.
_EXCESS = 1.05  # Over the file's own total, which rounding does not explain.
_TELLING_PERIODS = 6  # With sales, in all of which one item is the sum of the rest.


def read_history(path: File, options: ProblemOptions, remarks: Remarks) -> History:
    """Reads the file and adds to `remarks` how it was read."""
    return read_sales(read_table(path, options, remarks, "history"))[0]


def read_sales(table: Table, known: Sequence[str] = ()) -> tuple[History, dict[str, str]]:
    """The history, and each item's supplier if it names them. `known` are the items file's."""
    options, remarks = table.options, table.remarks
    table = labelled_rows(lay_out(flatten_pivot(table), known))
    table, values = units_sold(without_charges(table) if table.get("item") and not known else table)
    places = _relisted(table, place(table), known)
    if "item" in table.roles:
        table = pooled(table)
    elif len(places.items) == 1:
        remarks.warn_of(places.items, "with no item column, all sales are of one item, <them>.")
    table, marks = read_marks(table, places) if options.demand_model == "forecast" else (table, {})
    if "quantity" in table.roles:
        warn_of_odd_lines(table, values[:, 0])
    elif not table.get("summed_over", "status"):
        repeated = np.array(places.items, object)[np.bincount(places.item.ravel()) > 1]
        remarks.warn_of(repeated, "summed the repeats of <them>.")
    account(table)
    history = from_columns(_assemble(table, places, values), table, places)
    warn_of_lookalikes(places.items, remarks)
    # A sheet may have room for periods that are yet to come.
    past = int(np.flatnonzero(places.total(~np.isnan(values)).any(axis=1))[-1]) + 1
    remarks.note_of(history.labels[past:], "left out <them>, which have no figures.")
    history = history.split(past)[0] if past < history.num_periods else history
    history = dataclasses.replace(history, marks=marks, weekdays=places.calendar.weekdays)
    history = without_subtotals(history, table, known)
    history = from_file(history, options, remarks) if options.in_stock else history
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
    kept, index = np.unique(target, return_inverse=True)
    old = np.delete(np.array(places.items, object), kept)
    table.remarks.note_of(old, f"by {number!r}, <them> count as the other title of their listing.")
    return places._replace(items=[places.items[at] for at in kept], item=index[places.item])


def _assemble(table: Table, places: Places, values: np.ndarray) -> History:
    """Sums `values` [rows, columns] by period and item."""
    items, remarks = np.array(places.items, object), table.remarks
    period, labels, *_ = places.calendar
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
    blank = table.stack(table.get("quantity", "figures")[: values.shape[1]]) == 0
    unknown = (places.total(np.isnan(values) & ~blank) > 0) & ~recorded
    # Lines for periods to come may have a price or a promotion, and no quantity yet.
    past = int(np.flatnonzero(recorded.any(axis=1))[-1]) + 1
    stocked = np.ones(quantities.shape, bool)
    if "figures" in table.roles:
        begun, unfinished = np.logical_or.accumulate([recorded, (recorded | unknown)[::-1]], axis=1)
        stocked = begun & unfinished[::-1]
    else:
        lines = (blank & np.isnan(values) & (places.period < past))[:, 0]
        table.without(lines, "with no quantity", "Fill in any that sold.")
    # A table with no zeros at all may well mean them.
    runs = (unknown[1:] & ~unknown[:-1]).sum(axis=0).max(initial=0)
    fix = "for <them>. Write 0 where an item sold nothing."
    (remarks.warn_of if sold.all() else remarks.note_of)(
        items[(~stocked & ~unknown).any(axis=0)],
        f"blank cells before an item's first record or after its last count as not stocked, {fix}",
    )
    (remarks.warn_of if sold.all() and runs > 2 else remarks.note_of)(
        items[unknown.any(axis=0)], f"cells such as n/a count as out of stock, {fix}"
    )
    empty = np.flatnonzero(~(recorded | unknown)[:past].any(axis=1) & stocked[:past].any(axis=1))
    is_settled = any(text.startswith("@") for text in each(table.options.leave_out))
    if len(empty) and table.options.events is None and not is_settled:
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
    fix = "Leave out any lines that are write-offs or corrections, with --drop COLUMN=VALUE."
    remarks.warn_of(items[columns[is_wiped]], f"returns exceed sales for <them>. {fix}")


def without_subtotals(history: History, table: Table, known: Sequence[str]) -> History:
    """The items that are not the sum of their neighbours in the file."""
    remarks, sales, asked = table.remarks, history.quantities.T, table.options.subtotals
    if asked == "keep":
        return history
    labelled = np.array([totalled(name) is not None for name in history.items])
    unknown, stated = ~np.isin(history.items, list(known)), _stated_total(table)
    sums = find_sums(sales, labelled) & unknown
    if sales[~sums & unknown].sum() > _EXCESS * stated:
        sums |= find_sums(sales, labelled, expected=True) & unknown
    elif "figures" in table.roles and not sums.any() and np.isinf(stated) and len(sales) > 2:
        ends = np.isin(np.arange(len(sales)), (0, len(sales) - 1)) & unknown
        ends &= np.count_nonzero(sales, axis=1) >= _TELLING_PERIODS
        ends &= np.isclose(2 * sales, sales.sum(axis=0)).all(axis=1)
        sums = ends & bool(asked) & (ends.cumsum() == 1)
        fix = "Leave it out with --subtotals drop, or give --subtotals keep."
        names = np.array(history.items, object)[ends & (not asked)][:1]
        remarks.warn_of(names, f"<them> is the sum of all other items, and is planned. {fix}")
    if sums.any():
        (remarks.note if asked or labelled[sums].all() else remarks.warn)(
            f"left out {listing(history.items[at] for at in np.flatnonzero(sums))}, each the sum "
            "of the items next to it. --subtotals drop confirms that, and keep plans them."
        )
    if (counted := sales[~sums & unknown].sum()) > _EXCESS * stated:
        remarks.warn(
            f"its items add up to {counted:,g} units, and its own total to {stated:,g}. Leave out "
            "any that are groups of others with --drop item=NAME, or give --subtotals keep."
        )
    return history.select(np.flatnonzero(~sums)) if sums.any() else history


def _stated_total(table: Table) -> float:
    """What a wide table says that all its items sold; infinite if it does not."""
    if "item" in table.roles:
        cells = [table.total[column] for column in table.get("figures") if table.total]
        return np.nansum([np.fmax(*parse_number(text)) for text in cells]) or np.inf
    totals = [column for column in table.unused() if totalled(str(column)) == ""]
    return totals[0].rough.sum() or np.inf if len(totals) == 1 else np.inf
