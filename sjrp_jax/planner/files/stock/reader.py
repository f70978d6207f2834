"""The stock file: what is on hand and on order today."""

import dataclasses
import datetime
from collections.abc import Sequence

import numpy as np

from sjrp_jax.planner.files.catalogue import Catalogue, Items, Packing
from sjrp_jax.planner.files.doubts import account
from sjrp_jax.planner.files.infer import infer
from sjrp_jax.planner.files.keys import named_rows, pooled, wanted_rows
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.stock.columns import read_row_quantities
from sjrp_jax.planner.files.stock.open_orders import (
    Orders,
    due_periods,
    net,
    read_open_orders,
    schedule,
)
from sjrp_jax.planner.files.stock.rows import counted_once
from sjrp_jax.planner.files.stock.statuses import days_left, read_statuses, warn_of_sums
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.files.units import DAYS
from sjrp_jax.planner.kits import taken_apart
from sjrp_jax.planner.sheets.grid import File
from sjrp_jax.planner.shelf import Lots
from sjrp_jax.remarks import Record, Remarks, count, listing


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
        defaults = {"arriving": none[None], "undated": self.on_order}
        defaults |= {"late": none, "unsellable": none}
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
    path: File,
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
    record: Record | None = None,
) -> Stock:
    """Reads the stock of `items`, each of which the file must list, and `options.open_orders`.

    Args:
      today: the first day of the period that is planned; by default the clock's.
      lead_time: in periods, [d]. Without it, every open order counts towards the position.
      left_out: items that are known and not planned, whose rows need no warning.
      counted_on: the day of the stock, by which lots expire, if it is not `today`.
      counts_late: whether the caller plans with the orders that are due after the lead time.
    """
    options, catalogue, d = options or ReadOptions(), catalogue or Catalogue(), len(items)
    today = today or datetime.date.today()
    remarks = Remarks(record=record or Record()).about(path)
    remarks.record.today = counted_on or today
    # Kits are read as items after the others, and then taken apart.
    known = Items("", (*items, *catalogue.kits), left_out=tuple(left_out), catalogue=catalogue)
    table, owner = _planned_rows(read_table(path, options, remarks, kind="stock"), known, d)
    packing = {name: catalogue.packing.get(name, Packing()) for name in known.names}
    owners = dict(zip(table.item.each, (known.names[at] for at in owner), strict=True))
    figures = read_row_quantities(table, {name: packing[own] for name, own in owners.items()})
    days = days_left(table, catalogue.periods_kept(known.names, "day")[owner])
    held = np.maximum(figures.on_hand, 0)
    table, (unfit, promised, coming) = read_statuses(table, held > 0)
    names = table.select(expired := (days <= 0) & (held > 0)).item.texts
    remarks.note_of(
        names, f"{held[expired].sum():,g} units of <them> have expired, and do not count."
    )
    unfit |= expired
    # A status of "Reserved" adds nothing to a figure of how much is.
    on_hand = figures.on_hand - held * (unfit | coming | (promised & (figures.owed == 0)))
    on_order = figures.on_order + held * (coming & ~unfit)
    table = pooled(table, active := (on_hand != 0) | (figures.on_order != 0))
    _account(table, catalogue)
    warn_of_sums(table.select(active))

    if options.open_orders is None:
        due = due_periods(table.select(ordered := on_order > 0), today, period)
        orders = Orders(owner[ordered], on_order[ordered], due)
    else:
        for name, unit in figures.units.items():
            packing[owners[name]] = packing[owners[name]]._replace(unit=unit)
        known = dataclasses.replace(
            known, catalogue=dataclasses.replace(catalogue, packing=packing)
        )
        lines = read_table(options.open_orders, options, remarks, "open-orders")
        orders, remarks = read_open_orders(lines, known, today, period), lines.remarks
        stated = np.bincount(owner, on_order, len(known.names))
        remarks.warn_of(
            known.where((stated > 0) & ~np.isclose(stated, np.bincount(*orders[:2], len(stated)))),
            "it takes the place of what the stock file has on order, which differs for <them>. "
            "Check that both are up to date.",
        )
    rows, item, each = taken_apart(catalogue.kits, items, orders.item)
    orders = Orders(item, each * orders.quantity[rows], orders.due[rows])
    arriving, undated, late = schedule(orders, items, lead_time, period, remarks, counts_late)
    rows, item, each = taken_apart(catalogue.kits, items, owner)
    on_hand, periods = each * on_hand[rows], days[rows] / DAYS[period]
    # What customers are owed is taken from the earliest lots.
    lots = np.flatnonzero(np.isfinite(periods) & (on_hand > 0))
    lots = lots[np.lexsort((periods[lots], item[lots]))]
    said = tuple(remarks.notes), tuple(remarks.warnings)
    position = np.bincount(item, on_hand, d), undated + arriving.sum(axis=0) - late
    unsellable = np.bincount(item, each * (figures.unsellable + held * unfit)[rows], d)
    expiring = Lots(item[lots], net(item, on_hand, periods)[lots], periods[lots])
    return Stock(tuple(items), *position, *said, arriving, undated, late, unsellable, expiring)


def _planned_rows(table: Table, items: Items, required: int) -> tuple[Table, np.ndarray]:
    """Today's rows of the `items`, the first so many of which need one, and each row's item."""
    whole = named_rows(table, items.names)
    owner = items.owner_of(table := counted_once(wanted_rows(whole)), required=True)
    # An item whose every row is dropped has no stock.
    listed = items.owner_of(whole.quiet().filtered(["keep"]))
    if missing := items.where(~np.isin(np.arange(required), listed)):
        unknown = listing(table.select(owner == -2).item.texts)
        (table.remarks.note if table.options.unlisted_is_zero else table.remarks.refuse)(
            f"no row for {count(len(missing), 'item')}: {listing(missing, 20)}. With "
            "--unlisted-is-zero they have no "
            f"stock.{f' These names match no item: {unknown}.' * bool(unknown)}"
        )
    return infer(table.select(owner >= 0)), owner[owner >= 0]


def _account(table: Table, catalogue: Catalogue) -> None:
    if catalogue.expiry_column and not table.get("expires", "made"):
        fix = f"Move it here, or give {spell('column', f'items:ignore={catalogue.expiry_column}')}."
        table.warn(f"it has no expiry dates, and the column of the items file is not used. {fix}")
    known: dict = {"shelf_life": catalogue.shelf_life, "replaced_by": catalogue.successors}
    known |= {"expires": table.get("made"), "no on_order": table.options.open_orders}
    account(table, [name for name, own in known.items() if own])
