"""The periods whose sales are not demand: out of stock, left out by the user, or in doubt."""

import dataclasses

import numpy as np

from sjrp_jax.planner.files.history.layout import lay_out
from sjrp_jax.planner.files.history.periods import Places, place
from sjrp_jax.planner.files.history.rows import labelled_rows
from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.options import ProblemOptions, each
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.files.units import bare_flag
from sjrp_jax.planner.forecast import life
from sjrp_jax.planner.forecast.events import Events
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.numbers import read_numbers
from sjrp_jax.planner.vocabulary import says
from sjrp_jax.remarks import Remarks, clean, count, quote
lazy from sjrp_jax.planner.forecast import surprises

_TOLERATED = 0.25  # The share of a period's records that may say "out of stock".
_FINDERS = {"spikes": life.spikes, "silences": life.silences}


def from_file(history: History, options: ProblemOptions, remarks: Remarks) -> History:
    """Marks what `options.in_stock` says. Items and periods that it lacks were in stock."""
    options = dataclasses.replace(options, shape=None, quantity_column=None, period=history.period)
    table = read_table(str(options.in_stock), options, remarks, kind="in-stock")
    table, remarks = labelled_rows(lay_out(table, history.items)), table.remarks
    places = place(table.quiet())  # The calendar's notes would repeat those of the history.
    empty = _empty(table, table.get("quantity", "figures"))
    out = places.total(empty) > _TOLERATED * places.total(~np.isnan(empty))
    own, ours = Timeline.labelled(places.calendar.labels[0], history.period), Timeline.of(history)
    shift = 3 * (ours.dated and history.period == "week")  # To the nearest week.
    periods = ours.index(own.start(np.arange(len(out))) + shift)
    shared = (periods >= 0) & (periods < history.num_periods) & (own.dated == ours.dated)
    matches = match_items(history.items, places.items, remarks)
    if not shared.any() or (matches < 0).all():
        raise remarks.error(
            f"it has no {'item' if shared.any() else history.period} in common with the history. "
            f"Label both alike: here {quote(places.items[0])} from {places.calendar.labels[0]}, "
            f"there {quote(history.items[0])} from {history.labels[0]}."
        )
    unknown = np.delete(np.array(places.items, object), matches[matches >= 0])
    (remarks.warn_of if (matches < 0).any() else remarks.note_of)(unknown, "no sales: <them>.")
    covered = f"{count((matches >= 0).sum(), 'item')} and {count(shared.sum(), history.period)}"
    remarks.note(f"it covers {covered}; any others were in stock.")
    marked = np.zeros(history.stocked.shape, bool)
    marked[periods[shared]] = out[shared][:, matches] & (matches >= 0)
    return _mark(history, marked, "", remarks)


def from_columns(history: History, table: Table, places: Places) -> History:
    """Marks what order lines say of the stock beside their sales."""
    if not (column := table.one("out_of_stock", "in_stock", "on_hand")):
        return history
    empty = _empty(table, [column])
    out = places.total(empty) > _TOLERATED * places.total(~np.isnan(empty))
    if column in table.get("on_hand") or any(bare_flag(text) not in "01" for text in column.sample):
        out = _cut_short(history, out, places.total(empty) > 0)
    # A column that never changes for an item shows today's stock, not that day's.
    varies = places.total(empty == 0).any(axis=0)
    return _mark(history, out & varies, f" by column {column!r}", table.remarks)


def _empty(table: Table, columns: list[Column]) -> np.ndarray:
    """1 where the shelf was empty, 0 where it was not, and NaN for a blank, [rows, columns]."""
    values = read_numbers(table, columns, bare=bare_flag)
    if "figures" in table.roles or columns[0] not in table.ranked("out_of_stock"):
        return np.where(np.isnan(values), np.nan, values <= 0)
    # Under "Out of stock", both "yes" and "out of stock" mean that it was.
    worded = columns[0].where(lambda text: says(text, "out_of_stock") or says(text, "in_stock"))
    return 1.0 * ((values > 0) ^ worded[:, None])


def _cut_short(history: History, empty: np.ndarray, ran_out: np.ndarray) -> np.ndarray:
    """Of the periods with an `empty` shelf, those that sold less than the item had so far.

    Leaving out the others, in which brisk sales emptied it, would understate demand. A long
    silence after the stock `ran_out` counts too. All are [periods, d].
    """
    sales, usual = history.quantities, history.stocked & ~empty
    mean = np.cumsum(sales * usual, axis=0) / np.maximum(np.cumsum(usual, axis=0), 1)
    out = empty & ((sales == 0) | (sales < mean))
    time = np.arange(len(sales))[:, None]
    last_sale = np.maximum.accumulate(np.where(sales > 0, time, 0))
    silent = life.silences(sales, history.stocked, history.periods_per_year)
    return out | (silent & np.take_along_axis(ran_out, last_sale, axis=0))


def _mark(history: History, out: np.ndarray, why: str, remarks: Remarks) -> History:
    # An item that only ever sold while marked out of stock still has that demand.
    sales = history.quantities > 0
    out = out & history.stocked & ~(sales & ~(sales & ~out).any(axis=0))
    fact = f"{count(out.sum(), f'item-{history.period}')} of {count(out.any(axis=0).sum(), 'item')}"
    remarks.note(f"{fact} were out of stock{why}, and do not count as demand.")
    if out.sum() > 0.5 * history.stocked.sum() or (sales & out).sum() > 0.5 * sales.sum():
        remarks.warn(
            f"most of the history is out of stock{why}. Check that True means in stock, or give "
            "--column out_of_stock=NAME or ignore=NAME."
        )
    return _hidden(history, out)


def _hidden(history: History, out: np.ndarray) -> History:
    """The history in which the periods `out` [periods, d] hide the demand of an item on sale."""
    sold_out = history.sold_out | (out & history.stocked)
    return dataclasses.replace(history, stocked=history.stocked & ~out, sold_out=sold_out)


def review(
    history: History, options: ProblemOptions, remarks: Remarks, events: Events | None = None
) -> History:
    """The history without the periods of --leave-out. `events` are those of a forecast."""
    given = each(options.leave_out)
    if named := [text for text in given if text not in (*_FINDERS, "nothing")]:
        periods = np.logical_or.reduce([_periods(text, history, remarks) for text in named])
        history = _without(history, periods, "as asked", remarks)
    ordinary, per_year = history.stocked, history.periods_per_year
    if events is not None:
        explained = events.named(history.num_periods, per_year)
        closed = surprises.closures(history.quantities, ordinary, explained, per_year)
        if closed.any() and events.finds_surprises:
            _warn_of_closures(history, closed, remarks)
        ordinary = ordinary & ~explained & ~closed[:, None]
    for kind, find in _FINDERS.items():
        found = find(history.quantities, history.stocked, per_year) & ordinary
        if kind in given:
            history = _without(history, found, f"as {kind}", remarks)
        elif found.any() and "nothing" not in given:
            (_warn_of_spikes if kind == "spikes" else _warn_of_silences)(history, found, remarks)
    fix = f"--launches none counts the {history.period}s before as zero."
    remarks.note_of(_having(history, history.prelaunch), f"<them> count from the first sale. {fix}")
    return history


def _without(history: History, periods: np.ndarray, why: str, remarks: Remarks) -> History:
    fact = f"left out {count(periods.sum(), history.period)} {why}, of <them>."
    remarks.note_of(_having(history, periods), fact)
    return _hidden(dataclasses.replace(history, quantities=history.quantities * ~periods), periods)


def _having(history: History, periods: np.ndarray) -> list[str]:
    return [history.items[at] for at in np.flatnonzero(periods.any(axis=0))]


def _periods(text: str, history: History, remarks: Remarks) -> np.ndarray:
    """The mask [periods, d] of ITEM@PERIOD or ITEM@FIRST..LAST. No ITEM means all."""
    name, at, span = map(clean, text.rpartition("@"))
    timeline, ends = Timeline.of(history), []
    for end in span.split(".."):
        label = parse_label(end.strip())
        if not at or not label or label.dated != timeline.dated or label[2] != label[3]:
            raise remarks.error(
                f"--leave-out {quote(text)} should be spikes, silences, nothing, or like "
                f"{quote(f'{history.items[0]}@{history.labels[0]}..{history.labels[-1]}')}."
            )
        ends.append(int(timeline.index(label.day_first)))
    mask = np.zeros(history.stocked.shape, bool)
    item = match_items([name], history.items, Remarks())[0] if name else slice(None)
    if item != -1:
        mask[max(ends[0], 0) : max(ends[-1] + 1, 0), item] = True
    if not mask.any():
        remarks.warn(f"--leave-out {quote(text)} names no item or no period that is planned from.")
    return mask


def _warn_of_closures(history: History, closed: np.ndarray, remarks: Remarks) -> None:
    first = int(np.flatnonzero(np.diff(closed.astype(int), prepend=0) > 0)[-1])
    length = int(closed[first:].sum())
    earlier = int(closed.sum()) - length
    remarks.warn(
        f"nothing at all sold for {count(length, history.period)} from {history.labels[first]}"
        f"{f' (and in {earlier:,} before)' * bool(earlier)}. The forecast takes that for a "
        "closure, and not for the level of demand. List closures, past and planned, in --events "
        "with a factor of 0; if there was no demand, give --leave-out nothing."
    )


def _warn_of_spikes(history: History, found: np.ndarray, remarks: Remarks) -> None:
    period, item = divmod(int((history.quantities * found).argmax()), len(history.items))
    name, sales = history.items[item], history.quantities[:, item]
    remarks.warn_of(
        _having(history, found),
        f"{quote(name)} sold {sales[period]:,g} in {Timeline.of(history).name(period)}, against a "
        f"usual {np.median(sales[sales > 0]):,g}. If that will not recur, give "
        f"{spell('leave_out', f'{name}@{history.labels[period]}')}, or --leave-out spikes for "
        "those of <them>.",
    )


def _warn_of_silences(history: History, found: np.ndarray, remarks: Remarks) -> None:
    item = int((found.sum(axis=0) * history.quantities.sum(axis=0)).argmax())
    name, first = history.items[item], int(found[:, item].argmax())
    length = int(np.append(found[first:, item], False).argmin())
    span = f"{name}@{history.labels[first]}..{history.labels[first + length - 1]}"
    ended = " If it is no longer sold, mark it discontinued in the items file."
    remarks.warn_of(
        _having(history, found),
        f"{quote(name)} sold nothing for {count(length, history.period)} from "
        f"{history.labels[first]}, which counts as no demand. If it was out of stock, give "
        f"--in-stock, {spell('leave_out', span)}, or --leave-out silences for those of "
        f"<them>.{ended * bool(found[-1, item])}",
    )
