"""Orders that are on their way, and when each is due."""

import datetime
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
from sjrp_jax.planner.sheets.grid import File
from sjrp_jax.planner.sheets.numbers import is_missing, is_number
from sjrp_jax.planner.vocabulary import classify, says
from sjrp_jax.remarks import Remarks, count

_OVER = "not open"
_OPEN = ("sale", "order", "receipt", "delivery", "invoice")  # Kinds of line.


class Orders(NamedTuple):
    """Order lines, each field [lines]. `due` counts periods from now, and is NaN if unknown."""

    item: np.ndarray
    quantity: np.ndarray
    due: np.ndarray


def read_open_orders(table: Table, items: Items, today: datetime.date, period: str) -> Orders:
    """Reads what is still to come of `items`. A file with a header alone has no orders."""
    table = infer(wanted_rows(named_rows(table, items.names)))
    table, (over,) = sort_rows(table, table.get("status") + table.unused(), _judge, _OVER)
    owner = items.owner_of(table := table.select(~over))
    table, owner = table.select(owner >= 0), owner[owner >= 0]
    units = _outstanding(table, items, owner) if len(owner) else np.zeros(0)
    table, owner, units = table.select(units != 0), owner[units != 0], units[units != 0]
    due = due_periods(table, today, period)
    # A negative line corrects those that are due with it, or else the item's latest.
    for keys in (np.nan_to_num([owner, due], nan=np.inf), [owner]):
        units = net(np.unique(keys, axis=1, return_inverse=True)[1].ravel(), units, -due)
    table.remarks.note(f"{count((units > 0).sum(), 'open line')}.")
    account(pooled(table))
    return Orders(*(field[units > 0] for field in (owner, units, due)))


def units_on_order(
    path: File, items: Sequence[str], options: ReadOptions, catalogue: Catalogue, remarks: Remarks
) -> np.ndarray:
    """All that is still to come, whenever it is due, [d]."""
    table = read_table(path, options, remarks, "open-orders")
    known = Items("", tuple(items), catalogue=catalogue)
    return np.bincount(
        *read_open_orders(table, known, remarks.record.today, "week")[:2], len(items)
    )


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
        odd = [t for t in kinds if is_sorting and kinds[t] not in _OPEN and not says(t, "open")]
        over = [text for text in kinds if says(text, "not_open") or kinds[text] == "void"]
        return dict.fromkeys(odd) | dict.fromkeys(over, _OVER)
    # Beside a quantity that has come, a date of receipt may be that of a part.
    is_dated = column.has("received_on") and not column.table.ranked("received", "open_quantity")
    is_mark = (is_dated or column.has("cancelled", "closed")) and not (column.rough > 1).any()
    return {text: _OVER * is_telling(text) for text in column.texts if is_mark}


def _outstanding(table: Table, items: Items, owner: np.ndarray) -> np.ndarray:
    """The units still to come, [rows]. Only a correction of the quantity ordered is below zero."""
    own = [items.catalogue.packing.get(items.names[at], Packing()) for at in owner]
    column = table.get("open_quantity", "quantity")[0]
    columns = [column, *table.get("received", "cancelled_quantity")]
    values, _ = read_quantities(table, columns, dict(zip(table.item.each, own, strict=True)))
    column.refuse(np.isnan(ordered := values[:, 0]), "has no quantity. Give one.")
    # With no unit, quantities that are mostly no whole packs may count packs.
    sizes = np.array([packing.size for packing in own])
    for stated in table.get("conversion", "pack_size")[:1]:
        sizes = np.where(stated.rough > 0, stated.rough, sizes)
    broken = (packed := (sizes > 1) & (ordered > 0)) & (ordered % sizes > 0)
    is_bare = not (table.get("unit") or pack_in(column.heading) or column.says("base_quantity"))
    if is_bare and "quantity" not in table.given and 2 * broken.sum() > packed.sum():
        fix = (
            f"Confirm that with {column.flag('quantity')}, or if it counts packs, head it 'Packs'."
        )
        few = broken & (ordered < sizes) & (ordered == column.rough)
        column.warn(
            f"{column!r} is read as units, though that is less than a pack of <them>. {fix}", few
        )
    left = ordered - np.nansum(values[:, 1:], axis=1)
    return np.where((ordered < 0) & ("quantity" in table.roles), left.clip(max=0), left.clip(0))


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
        is_none = column.where(lambda t: is_missing(t) or says(t, "unknown") or t == "-")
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
        names = dict.fromkeys(items[index] for index in orders.item[lines])
        sentence = f"{orders.quantity[lines].sum():,g} units of <them> {sentence}"
        (remarks.warn_of if is_doubt else remarks.note_of)(names, sentence)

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
    outcome = "A new order would come sooner, so they do not count yet. `sjrp plan` counts them."
    if counts_late:
        outcome = "They count from then on, and an order today only has to last until they come."
    remark(late, f"are due after the lead time, {ahead}. {outcome}", not counts_late)
    return arriving, total(~dated), total(late)
