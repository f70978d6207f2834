"""The stock file: what is on hand and on order today."""

import dataclasses
import datetime
import os
import re
from collections.abc import Sequence

import numpy as np

from sjrp_jax.planner.files.keys import keyed_by_item, warn_of_pooling
from sjrp_jax.planner.files.names import has_role, hints_at, match_items
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.rules import ITEM_FIELDS, spell
from sjrp_jax.planner.files.stock.columns import read_levels
from sjrp_jax.planner.files.stock.open_orders import (
    Clock,
    Orders,
    due_periods,
    read_open_orders,
    schedule,
)
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.sheets.dates import parse_label, parse_labels
from sjrp_jax.planner.sheets.numbers import holds_numbers
from sjrp_jax.remarks import Remarks, count, listing, quote


@dataclasses.dataclass(frozen=True, eq=False)
class Stock:
    """Today's stock in the order of `items`.

    Attributes:
      on_hand: less what is reserved or owed to customers; negative for a backlog, [d].
      on_order: ordered, not yet delivered, and due within the lead time, [d].
      arriving: the orders with a due date, by the periods until then, [periods, d].
      undated: the part of `on_order` that has no due date, [d].
      late: due after the lead time, and so no part of the position, [d].
    """

    items: tuple[str, ...]
    on_hand: np.ndarray
    on_order: np.ndarray
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    arriving: np.ndarray = None  # type: ignore[assignment]
    undated: np.ndarray = None  # type: ignore[assignment]
    late: np.ndarray = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        none = np.zeros(len(self.items))
        for field, value in (("arriving", none[None]), ("undated", self.on_order), ("late", none)):
            if getattr(self, field) is None:
                object.__setattr__(self, field, value)

    @property
    def position(self) -> np.ndarray:
        """The inventory position, which is what a policy looks at, [d]."""
        return self.on_hand + self.on_order

    def pipeline(self, lead_time: np.ndarray) -> np.ndarray:
        """`on_order` by the periods until it is due, [longest lead time, d], as a policy takes it.

        Undated units are spread evenly over the item's `lead_time` [d]. What is due together with
        a new order counts as due just before it.
        """
        lead_time = np.asarray(lead_time).astype(int)
        within = np.arange(lead_time.max())[:, None] < lead_time
        pipeline = within * self.undated / np.maximum(lead_time, 1)
        due, item = np.nonzero(self.arriving)
        counts = (due <= lead_time[item]) & (lead_time[item] > 0)
        due, item = due[counts], item[counts]
        np.add.at(pipeline, (np.minimum(due, lead_time[item] - 1), item), self.arriving[due, item])
        return pipeline


def read_stock(
    path: str | os.PathLike[str],
    items: Sequence[str],
    options: ReadOptions | None = None,
    *,
    today: datetime.date | None = None,
    period: str = "week",
    lead_time: np.ndarray | Sequence[float] | None = None,
    left_out: Sequence[str] = (),
) -> Stock:
    """Reads the stock of `items`, each of which the file must list, and `options.open_orders`.

    Args:
      today: the first day of the period that is planned; by default the clock's.
      lead_time: in periods, [d]. Without it, every open order counts towards the position.
      left_out: items that are known and not planned, whose rows need no warning.
    """
    options, remarks = options or ReadOptions(), Remarks().about(path)
    clock = Clock(today or datetime.date.today(), period)
    table = read_table(
        path,
        options,
        remarks,
        roles=("item", "on_hand", "on_order", "available", "reserved"),
        usual_sheets="stock|inventory",
        kind="stock",
    )
    table, item = keyed_by_item(table, items)
    table = _latest(table, item)
    table, owner = _planned_rows(table, item, items, left_out)
    levels = read_levels(table, item)
    active = (levels.on_hand != 0) | (levels.on_order != 0)
    places = warn_of_pooling(table, item, active)
    if not places and len(repeated := np.flatnonzero(np.bincount(owner[active]) > 1)):
        remarks.warn(
            "summed the rows of "
            f"{listing(items[index] for index in repeated.tolist())}. Leave out any "
            "that cannot be sold with --drop stock:COLUMN=VALUE."
        )
    due = table.find("due") if levels.on_order.any() else None
    used = [item, *levels.columns, *places, *([] if due is None else [due])]
    table.account_for(used, ("reserved",) if options.open_orders else ("on_order", "reserved"))
    _warn_of_unknown_numbers(table, used)

    if options.open_orders is None:
        ordered = levels.on_order > 0
        when = due_periods(table.select(ordered), due, clock)
        orders = Orders(owner[ordered], levels.on_order[ordered], when)
    else:
        remarks = remarks.about(options.open_orders)
        orders = read_open_orders(options.open_orders, items, left_out, clock, options, remarks)
        stated, listed = (
            np.bincount(index, units, len(items))
            for index, units in ((owner, levels.on_order), (orders.item, orders.quantity))
        )
        if len(differ := np.flatnonzero((stated > 0) & ~np.isclose(stated, listed))):
            remarks.warn(
                f"it takes the place of what the stock file has on order, which differs for "
                f"{listing(items[index] for index in differ.tolist())}. "
                "Check that both are up to date."
            )
    arriving, undated, late = schedule(orders, items, lead_time, period, remarks)
    return Stock(
        tuple(items),
        np.bincount(owner, levels.on_hand, len(items)),
        undated + arriving.sum(axis=0) - late,
        tuple(remarks.notes),
        tuple(remarks.warnings),
        arriving,
        undated,
        late,
    )


def _latest(table: Table, item: int) -> Table:
    """Of a file with the stock of several days, each item's last."""
    for column in table.ranked("snapshot")[:1]:
        texts, index = table.distinct(column)
        labels = [parse_label(text) for text in texts]
        if len(texts) < 2 or not all(label and label.dated for label in labels):
            continue
        owner = table.distinct(item)[1]
        if len(np.unique([owner, index], axis=1).T) == owner.max() + 1:
            continue
        place = f"column {quote(table.names[column])}"
        order = table.options.date_order
        days = parse_labels(texts, lambda _: place, table.remarks, date_order=order, weekly=False)  # noqa: B023
        last = np.zeros(owner.max() + 1, int)
        np.maximum.at(last, owner, days.values[index])
        table.remarks.warn(
            f"{place} has several dates for an item, and only its last is read. If the rows are "
            f"lots to be added up, give {spell('column', f'stock:ignore={table.names[column]}')}."
        )
        return table.select(days.values[index] == last[owner])
    return table


def _warn_of_unknown_numbers(table: Table, used: Sequence[int]) -> None:
    """In a stock file, a count of anything may belong in the position."""
    roles = ("harmless", "item", "location", "on_hand", "available", "due", "date", *ITEM_FIELDS)
    unknown = [
        name
        for column, name in ((column, table.names[column]) for column in table.free())
        if column not in used
        and holds_numbers(table, column)
        and any(re.fullmatch(r"-?[1-9]\d{0,6}([.,]0+)?", text) for text in table.sample(column))
        and not any(has_role(name, role) for role in roles)
        and not any(hints_at(name, role) for role in ("on_order", "reserved"))
    ]
    if unknown:
        table.remarks.warn(
            f"the numbers in {listing(unknown)} are not used. If they are owed to customers or on "
            f"order, give {spell('column', f'reserved={unknown[0]}')} or on_order=NAME; if not, "
            "ignore=NAME."
        )


def _planned_rows(
    table: Table, item: int, items: Sequence[str], left_out: Sequence[str]
) -> tuple[Table, np.ndarray]:
    """The rows of the planned items, and each row's index among those, [rows]."""
    names, index = table.distinct(item)
    listed = match_items([*items, *left_out], names, table.remarks)
    matches = listed[: len(items)]
    unknown = [names[position] for position in np.setdiff1d(np.arange(len(names)), listed)]
    missing = [items[position] for position in np.flatnonzero(matches < 0).tolist()]
    if missing and (not table.options.unlisted_is_zero or len(missing) == len(items)):
        raise table.remarks.error(
            f"no row for {count(len(missing), 'item')}: {listing(missing, 20)}. Add a row for "
            "each, or give --unlisted-is-zero if the export omits items with no stock."
            + (f" These names match no item: {listing(unknown)}." if unknown else "")
        )
    if missing:
        table.remarks.note(f"no row, and so no stock, for {listing(missing)}.")
    if unknown:
        table.remarks.warn(
            f"left out {count(len(unknown), 'unknown item')}: {listing(unknown, 20)}."
        )
    owner = np.full(len(names), -1)
    owner[matches[matches >= 0]] = np.flatnonzero(matches >= 0)
    planned = owner[index] >= 0
    return table.select(planned), owner[index][planned]
