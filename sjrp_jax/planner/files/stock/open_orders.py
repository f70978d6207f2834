"""Orders that are on their way, and when each is due."""

import datetime
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.model.problem import MAX_LEAD_TIME
from sjrp_jax.planner.files.catalogue import Catalogue, Packing
from sjrp_jax.planner.files.keys import keyed_by_item, warn_of_pooling
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.stock.order_lines import outstanding, still_open
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.files.units import DAYS, days_in, duration
from sjrp_jax.planner.sheets.dates import parse_label, parse_labels
from sjrp_jax.planner.sheets.numbers import is_missing, parse_number
from sjrp_jax.planner.vocabulary import says
from sjrp_jax.remarks import Remarks, count, listing, quote


class Clock(NamedTuple):
    """The first day of the period that is planned, and the length of a period."""

    today: datetime.date
    period: str

    def periods_until(self, ordinal: int) -> int:
        """The period in which a day falls, from 0 for the one that starts today."""
        day = datetime.date.fromordinal(ordinal)
        if self.period != "month":
            return (day - self.today).days // DAYS[self.period]
        months = 12 * (day.year - self.today.year) + day.month - self.today.month
        return months - (day.day < self.today.day)


class Orders(NamedTuple):
    """Order lines, each field [lines]. `due` counts periods from now, and is NaN if unknown."""

    item: np.ndarray
    quantity: np.ndarray
    due: np.ndarray


def read_open_orders(
    path: str | os.PathLike[str],
    items: Sequence[str],
    left_out: Sequence[str],
    clock: Clock,
    options: ReadOptions,
    remarks: Remarks,
    catalogue: Catalogue,
) -> Orders:
    """Reads what is still to come of `items`. A file with a header alone has no orders."""
    table = read_table(
        path,
        options,
        remarks,
        roles=("item", "quantity", "due", "open_quantity"),
        usual_sheets="orders?|purchas",
        kind="open-orders",
    )
    if len(table.rows):
        table, item = keyed_by_item(table, items)
        table = still_open(table)
    if not len(table.rows):
        remarks.note("nothing is on order.")
        return Orders(np.zeros(0, int), np.zeros(0), np.zeros(0))
    names, index = table.distinct(item)
    owner, unknown = catalogue.owners(names, items, left_out, remarks)
    if unknown:
        remarks.warn(f"left out {count(len(unknown), 'unknown item')}: {listing(unknown, 20)}.")
    packing = [
        catalogue.packing.get(items[at], Packing()) if at >= 0 else None for at in owner[index]
    ]
    quantity, columns = outstanding(table, item, packing)
    counts = (owner[index] >= 0) & (quantity > 0)
    due = _due_columns(table, [item, *columns], clock)
    used = [item, *columns, *due]
    remarks.note(
        f"{count(int(counts.sum()), 'open line')}; read {listing(table.names[c] for c in used)}."
    )
    table.note_left_out([*used, *table.ranked("status"), *warn_of_pooling(table, item, counts)])
    when = np.full(int(counts.sum()), np.nan)
    for column in due:
        when = np.where(np.isnan(when), due_periods(table.select(counts), column, clock), when)
    return Orders(owner[index][counts], quantity[counts], when)


def due_periods(table: Table, column: int | None, clock: Clock) -> np.ndarray:
    """Periods from now [rows], from dates, numbers of periods, or texts such as "10 days"."""
    if column is None or not len(table.rows):
        return np.full(len(table.rows), np.nan)
    texts, index = table.distinct(column)
    periods, dated = np.full(len(texts), np.nan), []
    for position, text in enumerate(texts):
        number, days = duration(text)
        value, label = np.fmin(*parse_number(number)), parse_label(text)
        if label and label.dated:
            dated.append(position)
        elif not np.isnan(value):
            days = days or days_in(table.heading(column)) or DAYS[clock.period]
            periods[position] = np.floor(value * days / DAYS[clock.period] + 1e-9)
        elif not is_missing(text) and not says(text, "unknown") and text != "-":
            raise table.error_at(
                int((index == position).argmax()),
                column,
                f"{quote(text)} is no date and no number of periods. Write it like 2024-01-31, or "
                "leave it blank.",
            )
    if dated:
        stamps = parse_labels(
            [texts[position] for position in dated],
            lambda at: f"row {table.rows[(index == dated[at]).argmax()]}",
            table.remarks,
            date_order=table.options.date_order,
            weekly=False,
            mixed=True,
        )
        periods[dated] = [clock.periods_until(day) for day in stamps.values.tolist()]
    return periods[index]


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

    def describe(lines: np.ndarray) -> str:
        names = listing(dict.fromkeys(items[index] for index in orders.item[lines]))
        return f"{orders.quantity[lines].sum():,g} units of {names}"

    dated = ~np.isnan(orders.due)
    due = orders.due[dated].clip(0, MAX_LEAD_TIME + 1).astype(int)
    arriving = np.zeros((due.max(initial=0) + 1, len(items)))
    np.add.at(arriving, (due, orders.item[dated]), orders.quantity[dated])
    if (overdue := orders.due < 0).any():
        remarks.warn(
            f"{describe(overdue)} are overdue, and count as arriving now. Give them a new due "
            "date, or delete them if they will not come."
        )
    late = orders.due > (1 if lead_time is None else np.asarray(lead_time)[orders.item])
    if late.any():
        ahead = count(int(orders.due[late].max()), period)
        if lead_time is None:
            remarks.warn(f"{describe(late)} are due up to {ahead} from now, and count as in time.")
            late[:] = False
        elif counts_late:
            remarks.note(
                f"{describe(late)} are due after the lead time, up to {ahead} from now. They count "
                "from then on, and an order today only has to last until they come."
            )
        else:
            remarks.warn(
                f"{describe(late)} are due after the lead time, up to {ahead} from now. A new "
                "order would come sooner, so they do not count yet. `sjrp plan` orders only what "
                "lasts until they come."
            )
    return arriving, total(~dated), total(late)


def _due_columns(table: Table, used: list[int], clock: Clock) -> list[int]:
    """The best column of due dates, and then those whose dates fill its blanks."""
    if (due := table.find("due")) is not None:
        return [due, *(c for c in table.ranked("due") if c != due and table.sample_days(c))]
    last = {c: max(table.sample_days(c), default=0) for c in table.free() if c not in used}
    dates = [column for column in table.ranked("date") if column in last]
    dates += [column for column, day in last.items() if day >= clock.today.toordinal()]
    if dates:
        table.remarks.warn(
            f"no column is known to hold due dates. If {quote(table.names[dates[-1]])} does, give "
            f"{spell('column', f'due={table.names[dates[-1]]}')}."
        )
    return []
