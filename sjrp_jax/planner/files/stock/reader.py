"""The stock file: what is on hand and on order today."""

import dataclasses
import datetime
import os
from collections.abc import Sequence

import numpy as np

from sjrp_jax.planner.files.catalogue import Catalogue, Packing
from sjrp_jax.planner.files.keys import keyed_by_item, warn_of_pooling
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.stock.columns import read_row_quantities
from sjrp_jax.planner.files.stock.expiry import days_left
from sjrp_jax.planner.files.stock.lot_rows import without_item_totals
from sjrp_jax.planner.files.stock.open_orders import (
    Clock,
    Orders,
    due_periods,
    read_open_orders,
    schedule,
)
from sjrp_jax.planner.files.stock.snapshots import latest
from sjrp_jax.planner.files.stock.statuses import read_statuses
from sjrp_jax.planner.files.stock.unused_columns import account_for_columns, warn_of_sums
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.files.units import DAYS, is_bulk, unit_column
from sjrp_jax.planner.shelf import Lots
from sjrp_jax.remarks import Remarks, count, listing, quote


@dataclasses.dataclass(frozen=True, eq=False)
class Stock:
    """Today's stock in the order of `items`.

    Attributes:
      on_hand: what can be sold, less what is reserved or owed; negative for a backlog, [d].
      on_order: ordered, not yet delivered, and due within the lead time, [d].
      arriving: the orders with a due date, by the periods until then, [periods, d].
      undated: the part of `on_order` that has no due date, [d].
      late: due after the lead time, and so no part of the position, [d].
      unsellable: expired, or held back by its status, and so no part of `on_hand`, [d].
      lots: the part of `on_hand` that expires.
    """

    items: tuple[str, ...]
    on_hand: np.ndarray
    on_order: np.ndarray
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    arriving: np.ndarray = None  # type: ignore[assignment]
    undated: np.ndarray = None  # type: ignore[assignment]
    late: np.ndarray = None  # type: ignore[assignment]
    unsellable: np.ndarray = None  # type: ignore[assignment]
    lots: Lots = dataclasses.field(default_factory=Lots)

    def __post_init__(self) -> None:
        none = np.zeros(len(self.items))
        defaults = {
            "arriving": none[None],
            "undated": self.on_order,
            "late": none,
            "unsellable": none,
        }
        for field, value in defaults.items():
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
    catalogue: Catalogue | None = None,
    counted_on: datetime.date | None = None,
    counts_late: bool = False,
) -> Stock:
    """Reads the stock of `items`, each of which the file must list, and `options.open_orders`.

    Args:
      today: the first day of the period that is planned; by default the clock's.
      lead_time: in periods, [d]. Without it, every open order counts towards the position.
      left_out: items that are known and not planned, whose rows need no warning.
      counted_on: the day of the stock, by which lots expire, if it is not `today`.
      counts_late: whether the caller plans with the orders that are due after the lead time.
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
    catalogue = catalogue or Catalogue()
    table, item, owner = _planned_rows(table, items, left_out, catalogue)
    packing = [catalogue.packing.get(items[at], Packing()) for at in owner]
    figures = read_row_quantities(table, item, packing)
    due = table.find("due") if figures.on_order.any() else None
    used = [item, *figures.columns, *([] if due is None else [due])]
    days, dates = days_left(
        table, used, counted_on or clock.today, catalogue.periods_kept(items, "day")[owner]
    )
    if catalogue.expiry_column and not dates:
        remarks.warn(
            f"it has no expiry dates, and {quote(catalogue.expiry_column)} in the items file is "
            "not used. Put that column here, or give "
            f"{spell('column', f'items:ignore={catalogue.expiry_column}')}."
        )
    held = np.maximum(figures.on_hand, 0)
    statuses = read_statuses(table, item, used + dates, held)
    if (expired := (days <= 0) & (held > 0)).any():
        names = listing(items[index] for index in np.unique(owner[expired]))
        remarks.note(f"{held[expired].sum():,g} units of {names} have expired, and do not count.")
    unfit = expired | statuses.unfit
    # A status of "Reserved" adds nothing to a figure of how much is.
    apart = unfit | statuses.coming | (statuses.promised & (figures.owed == 0))
    on_hand = figures.on_hand - held * apart
    coming = held * (statuses.coming & ~unfit)

    active = (on_hand != 0) | (figures.on_order != 0)
    parts = [*warn_of_pooling(table, item, active), *dates, *statuses.columns]
    used += parts + warn_of_sums(table.select(active), item, used + parts, bool(parts))
    account_for_columns(table, used, catalogue)

    on_order = figures.on_order + coming
    if options.open_orders is None:
        ordered = on_order > 0
        when = due_periods(table.select(ordered), due, clock)
        orders = Orders(owner[ordered], on_order[ordered], when)
    else:
        remarks = remarks.about(options.open_orders)
        units = _with_units(table, owner, items, catalogue)
        orders = read_open_orders(
            options.open_orders, items, left_out, clock, options, remarks, units
        )
        stated, listed = (
            np.bincount(index, units, len(items))
            for index, units in ((owner, on_order), (orders.item, orders.quantity))
        )
        if len(differ := np.flatnonzero((stated > 0) & ~np.isclose(stated, listed))):
            remarks.warn(
                f"it takes the place of what the stock file has on order, which differs for "
                f"{listing(items[index] for index in differ.tolist())}. "
                "Check that both are up to date."
            )
    arriving, undated, late = schedule(orders, items, lead_time, period, remarks, counts_late)
    return Stock(
        tuple(items),
        np.bincount(owner, on_hand, len(items)),
        undated + arriving.sum(axis=0) - late,
        tuple(remarks.notes),
        tuple(remarks.warnings),
        arriving,
        undated,
        late,
        np.bincount(owner, figures.unsellable + held * unfit, len(items)),
        _lots(owner, on_hand, days / DAYS[period], len(items)),
    )


def _lots(owner: np.ndarray, free: np.ndarray, periods: np.ndarray, num_items: int) -> Lots:
    """The rows that expire, less what customers are owed, which is taken from the earliest."""
    rows = np.flatnonzero(np.isfinite(periods) & (free > 0))
    rows = rows[np.lexsort((periods[rows], owner[rows]))]
    item, units = owner[rows], free[rows]
    owed = np.bincount(owner, np.maximum(-free, 0), num_items)[item]
    before = np.cumsum(units) - units
    earlier = before - before[np.searchsorted(item, item)]
    return Lots(item, (earlier + units - owed).clip(0, units), periods[rows])


def _with_units(
    table: Table, owner: np.ndarray, items: Sequence[str], catalogue: Catalogue
) -> Catalogue:
    """The catalogue, with the units in which the stock file counts the items."""
    packing = dict(catalogue.packing)
    if (column := unit_column(table, [])) is not None:
        pairs = np.unique([owner, table.cells[:, column]], axis=1)
        for item, code in pairs[:, np.bincount(pairs[0])[pairs[0]] == 1].T.tolist():
            own, text = packing.get(items[item], Packing()), table.grid.texts[code]
            packing[items[item]] = own._replace(
                unit=(own.unit if is_bulk(text) else "") or text or own.unit
            )
    return dataclasses.replace(catalogue, packing=packing)


def _planned_rows(
    whole: Table, items: Sequence[str], left_out: Sequence[str], catalogue: Catalogue
) -> tuple[Table, int, np.ndarray]:
    """Today's rows of the planned items, their column of names, and each row's item, [rows]."""
    table, item = keyed_by_item(whole, items)
    table = without_item_totals(latest(table, item), item)
    names, index = table.distinct(item)
    owner, unknown = catalogue.owners(names, items, left_out, table.remarks)
    listed = owner
    if table.options.drop:  # An item whose every row is dropped has no stock.
        options = dataclasses.replace(table.options, drop=None)
        whole = dataclasses.replace(whole, options=options, remarks=Remarks())
        listed = catalogue.owners(
            Table.distinct(*keyed_by_item(whole, items))[0], items, (), Remarks()
        )[0]
    missing = [items[position] for position in np.setdiff1d(np.arange(len(items)), listed)]
    if (owner < 0).all():
        raise table.remarks.error(
            f"none of its items ({listing(names, 3)}) is among those planned "
            f"({listing(items, 3)}). Use the same names in all files, or give --item-column."
        )
    if missing and not table.options.unlisted_is_zero:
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
    planned = owner[index] >= 0
    return table.select(planned), item, owner[index][planned]
