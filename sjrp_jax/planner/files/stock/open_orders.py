"""Orders that are on their way, and when each is due."""

import datetime
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.model.problem import MAX_LEAD_TIME
from sjrp_jax.planner.files.catalogue import Catalogue, Items, Packing
from sjrp_jax.planner.files.doubts import account
from sjrp_jax.planner.files.infer import infer
from sjrp_jax.planner.files.keys import named_rows, pooled, wanted_rows
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.profile import Column, is_telling
from sjrp_jax.planner.files.quantities import read_quantities
from sjrp_jax.planner.files.sorting import Verdicts, sort_rows
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.files.timeline import months
from sjrp_jax.planner.files.times import BLANK, read_durations, read_spans
from sjrp_jax.planner.files.units import DAYS, duration, pack_in
from sjrp_jax.planner.sheets.dates import is_date
from sjrp_jax.planner.sheets.numbers import is_missing, is_number
from sjrp_jax.planner.vocabulary import classify, says
from sjrp_jax.remarks import Remarks, count, listing

_OVER = "not open"
_OPEN = ("sale", "order", "receipt", "delivery", "invoice")  # Kinds of line.


class Orders(NamedTuple):
    """Order lines, each field [lines]. `due` counts periods from now, and is NaN if unknown."""

    item: np.ndarray
    quantity: np.ndarray
    due: np.ndarray


def read_open_orders(
    path: str | os.PathLike[str],
    items: Items,
    options: ReadOptions,
    remarks: Remarks,
    today: datetime.date,
    period: str = "week",
) -> Orders:
    """Reads what is still to come of `items`. A file with a header alone has no orders."""
    table = read_table(path, options, remarks, kind="open-orders")
    table = infer(wanted_rows(named_rows(table, items.names)))
    table, (over,) = sort_rows(table, table.get("status") + table.unused(), _judge, _OVER)
    table = table.select(~over)
    owner = items.owner_of(table.item)
    table, owner = table.select(owner >= 0), owner[owner >= 0]
    quantity = _outstanding(table, items, owner) if len(owner) else np.zeros(0)
    table, owner, quantity = (
        table.select(quantity != 0),
        owner[quantity != 0],
        quantity[quantity != 0],
    )
    due = due_periods(table, today, period)
    # A negative line corrects those that are due with it, or else the item's latest.
    for keys in (np.nan_to_num([owner, due], nan=np.inf), [owner]):
        quantity = net(np.unique(keys, axis=1, return_inverse=True)[1].ravel(), quantity, -due)
    table.remarks.note(f"{count(int((quantity > 0).sum()), 'open line')}.")
    account(pooled(table), today=today)
    return Orders(*(field[quantity > 0] for field in (owner, quantity, due)))


def units_on_order(
    path: str | os.PathLike[str],
    items: Sequence[str],
    options: ReadOptions,
    catalogue: Catalogue,
    remarks: Remarks,
) -> np.ndarray:
    """All that is still to come, whenever it is due, [d]."""
    known = Items("", tuple(items), catalogue=catalogue)
    orders = read_open_orders(path, known, options, remarks, datetime.date.today())
    return np.bincount(orders.item, orders.quantity, len(items))


def net(group: np.ndarray, units: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """Takes the negative `units` of each `group` from its others, in `turn`. All are [rows]."""
    units = units.copy()
    for own in np.unique(group[units < 0]):
        rows = np.flatnonzero(group == own)
        rows = rows[np.lexsort((turn[rows], units[rows] > 0))]
        left = np.cumsum(units[rows])
        units[rows] = np.diff(left.clip(0), prepend=0)
        units[rows[0]] += min(left[-1], 0)
    return units


def _judge(column: Column) -> Verdicts:
    """Which lines a status or a mark says are received, cancelled or never sent."""
    if column in column.table.get("status"):
        is_sorting = len(column.texts) > 1 and column.says("state")
        kinds = {text: classify(text, "lines") for text in filter(is_telling, column.texts)}
        odd = [
            text
            for text in kinds
            if is_sorting and kinds[text] not in _OPEN and not says(text, "open")
        ]
        return dict.fromkeys(odd) | {
            t: _OVER for t in kinds if says(t, "not_open") or kinds[t] == "void"
        }
    # Beside a quantity that has come, a date of receipt may be that of a part.
    is_dated = column.has("received_on") and not column.table.ranked("received", "open_quantity")
    is_mark = (is_dated or column.has("cancelled", "closed")) and not (column.rough > 1).any()
    return {text: _OVER * is_telling(text) for text in column.texts if is_mark}


def _outstanding(table: Table, items: Items, owner: np.ndarray) -> np.ndarray:
    """The units still to come, [rows]. Only a correction of the quantity ordered is below zero."""
    own = [items.catalogue.packing.get(items.names[at], Packing()) for at in owner]
    column, *parts = table.get("open_quantity", "quantity")[:1] + table.get(
        "received", "cancelled_quantity"
    )
    values = read_quantities(table, [column, *parts], dict(zip(table.item.each, own, strict=True)))[
        0
    ]
    column.refuse(np.isnan(ordered := values[:, 0]), "has no quantity. Give one.")
    # With no unit, quantities that are mostly no whole packs may count packs.
    sizes = np.array([packing.size for packing in own])
    sizes = (
        np.where(stated.rough > 0, stated.rough, sizes)
        if (stated := table.one("conversion", "pack_size"))
        else sizes
    )
    broken = (packed := (sizes > 1) & (ordered > 0)) & (ordered % sizes > 0)
    is_bare = not (table.get("unit") or pack_in(column.heading) or column.says("base_quantity"))
    if is_bare and "quantity" not in table.given and 2 * broken.sum() > packed.sum():
        for row in np.flatnonzero(broken & (ordered < sizes) & (ordered == column.rough))[:1]:
            column.warn(
                f"{column!r} is read as units, though {ordered[row]:g} in row {table.rows[row]} "
                f"is less than a pack of {sizes[row]:g}. Confirm that with "
                f"{column.flag('quantity')}, or if it counts packs, head it 'Packs'.",
                broken,
            )
    left = ordered - np.nansum(values[:, 1:], axis=1)
    return np.where(
        (ordered < 0) & ("open_quantity" not in table.roles), left.clip(max=0), left.clip(0)
    )


def due_periods(table: Table, today: datetime.date, period: str) -> np.ndarray:
    """Periods from `today` [rows], from dates, numbers of periods, or texts such as "10 days"."""

    def wait(text: str) -> str:
        return text * (is_number(duration(text)[0]) and not is_date(text))

    due = np.full(len(table.rows), np.nan)
    for column in table.get("due", "earlier_due"):
        day = read_spans(column, bare=lambda text: text * is_date(text)).first
        until = (day - today.toordinal()) // DAYS[period]
        if period == "month":
            until = months(day - today.day + 1) - months(today.toordinal())
        numbers, days = read_durations(column, bare=wait)
        ahead = np.floor(numbers * np.nan_to_num(days / DAYS[period], nan=1) + 1e-9)
        ahead = np.where(day == BLANK, ahead, until)
        is_none = column.where(
            lambda text: is_missing(text) or says(text, "unknown") or text == "-"
        )
        fix = "is no date and no number of periods. Write it like 2024-01-31, or leave it blank."
        column.refuse(np.isnan(ahead) & ~is_none & np.isnan(due), fix)
        due = np.where(np.isnan(due), ahead, due)
    return due


def schedule(
    orders: Orders,
    items: Sequence[str],
    lead_time: np.ndarray | Sequence[float] | None,
    period: str,
    remarks: Remarks,
    counts_late: bool = False,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The units due in each period [periods, d], with no date [d], and after the lead time [d]."""

    def total(lines: np.ndarray) -> np.ndarray:
        return np.bincount(orders.item[lines], orders.quantity[lines], len(items)).astype(float)

    def remark(lines: np.ndarray, sentence: str, is_doubt: bool = True) -> None:
        if names := list(dict.fromkeys(items[index] for index in orders.item[lines])):
            sentence = f"{orders.quantity[lines].sum():,g} units of {listing(names)} {sentence}"
            remarks.warn(sentence, names) if is_doubt else remarks.note(sentence)

    dated = ~np.isnan(orders.due)
    due = orders.due[dated].clip(0, MAX_LEAD_TIME + 1).astype(int)
    arriving = np.zeros((due.max(initial=0) + 1, len(items)))
    np.add.at(arriving, (due, orders.item[dated]), orders.quantity[dated])
    fix = "Give them a new due date, or delete them if they will not come."
    remark(orders.due < 0, f"are overdue, and count as arriving now. {fix}")
    late = orders.due > (1 if lead_time is None else np.asarray(lead_time)[orders.item])
    ahead = f"up to {count(int(orders.due[late].max(initial=0)), period)} from now"
    if lead_time is None:
        remark(late, f"are due {ahead}, and count as in time.")
        return arriving, total(~dated), np.zeros(len(items))
    outcome = (
        "They count from then on, and an order today only has to last until they come."
        if counts_late
        else "A new order would come sooner, so they do not count yet. `sjrp plan` counts them."
    )
    remark(late, f"are due after the lead time, {ahead}. {outcome}", not counts_late)
    return arriving, total(~dated), total(late)
