"""The periods in which an item was out of stock, from --in-stock or from a column of stock."""

import dataclasses

import numpy as np

from sjrp_jax.planner.files.history.layout import lay_out
from sjrp_jax.planner.files.history.periods import Places, place
from sjrp_jax.planner.files.history.rows import labelled_rows
from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.files.units import bare_flag
from sjrp_jax.planner.forecast import life
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.sheets.numbers import read_numbers
from sjrp_jax.planner.vocabulary import says
from sjrp_jax.remarks import Remarks, count, listing, quote

_TOLERATED = 0.25  # The share of a period's records that may say "out of stock".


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
    if unknown := sorted(set(range(len(places.items))) - set(matches.tolist())):
        say = remarks.warn if (matches < 0).any() else remarks.note
        say(f"the history has no {listing(places.items[index] for index in unknown)}.")
    if (matches < 0).any() or shared.sum() < history.num_periods:
        remarks.note(
            f"it covers {count(int((matches >= 0).sum()), 'item')} and "
            f"{count(int(shared.sum()), history.period)}; the rest were in stock."
        )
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
    remarks.note(
        f"{count(int(out.sum()), f'item-{history.period}')} of "
        f"{count(int(out.any(axis=0).sum()), 'item')} were out of stock{why}, and do not count as "
        "demand."
    )
    if out.sum() > 0.5 * history.stocked.sum() or (sales & out).sum() > 0.5 * sales.sum():
        remarks.warn(
            f"most of the history is out of stock{why}. Check that True means in stock, or give "
            "--column out_of_stock=NAME or ignore=NAME."
        )
    return dataclasses.replace(
        history, stocked=history.stocked & ~out, sold_out=history.sold_out | out
    )
