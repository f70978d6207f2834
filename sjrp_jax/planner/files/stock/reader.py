"""The stock file: what is on hand and on order today."""

import dataclasses
import datetime
import os
from collections.abc import Sequence

import numpy as np

from sjrp_jax.planner.files.catalogue import Catalogue, Items, Packing
from sjrp_jax.planner.files.doubts import account
from sjrp_jax.planner.files.infer import infer
from sjrp_jax.planner.files.keys import named_rows, pooled, wanted_rows
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.stock.columns import read_row_quantities
from sjrp_jax.planner.files.stock.expiry import days_left
from sjrp_jax.planner.files.stock.open_orders import (
    Orders,
    due_periods,
    net,
    read_open_orders,
    schedule,
)
from sjrp_jax.planner.files.stock.rows import counted_once
from sjrp_jax.planner.files.stock.statuses import read_statuses, warn_of_sums
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.files.units import DAYS
from sjrp_jax.planner.kits import taken_apart
from sjrp_jax.planner.shelf import Lots
from sjrp_jax.remarks import Record, Remarks, count, listing, quote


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
    remarks, today = Remarks(record=record or Record()).about(path), today or datetime.date.today()
    # Kits are read as items after the others, and then taken apart.
    known = Items("", (*items, *catalogue.kits), left_out=tuple(left_out), catalogue=catalogue)
    table, owner = _planned_rows(read_table(path, options, remarks, kind="stock"), known, d)
    packing = {name: catalogue.packing.get(name, Packing()) for name in known.names}
    owners = dict(zip(table.item.each, (known.names[at] for at in owner), strict=True))
    figures = read_row_quantities(table, {name: packing[own] for name, own in owners.items()})
    days = days_left(table, counted_on or today, catalogue.periods_kept(known.names, "day")[owner])
    held = np.maximum(figures.on_hand, 0)
    table, (unfit, promised, coming) = read_statuses(table, held > 0)
    if (expired := (days <= 0) & (held > 0)).any():
        names = listing(table.select(expired).item.texts)
        remarks.note(f"{held[expired].sum():,g} units of {names} have expired, and do not count.")
    unfit |= expired
    # A status of "Reserved" adds nothing to a figure of how much is.
    on_hand = figures.on_hand - held * (unfit | coming | (promised & (figures.owed == 0)))
    on_order = figures.on_order + held * (coming & ~unfit)
    table = pooled(table, active := (on_hand != 0) | (figures.on_order != 0))
    _account(table, catalogue, counted_on or today)
    warn_of_sums(table.select(active))

    ordered = on_order > 0
    if options.open_orders is None:
        orders = Orders(
            owner[ordered], on_order[ordered], due_periods(table.select(ordered), today, period)
        )
    else:
        packing |= {
            owners[n]: packing[owners[n]]._replace(unit=unit) for n, unit in figures.units.items()
        }
        known = dataclasses.replace(
            known, catalogue=dataclasses.replace(catalogue, packing=packing)
        )
        remarks = remarks.about(options.open_orders)
        orders = read_open_orders(options.open_orders, known, options, remarks, today, period)
        stated, listed = (
            np.bincount(*own, len(known.names)) for own in ((owner, on_order), orders[:2])
        )
        if differ := known.where((stated > 0) & ~np.isclose(stated, listed)):
            remarks.warn(
                "it takes the place of what the stock file has on order, which differs for "
                f"{listing(differ)}. Check that both are up to date.",
                differ,
            )
    lines, item, each = taken_apart(catalogue.kits, items, orders.item)
    orders = Orders(item, each * orders.quantity[lines], orders.due[lines])
    arriving, undated, late = schedule(orders, items, lead_time, period, remarks, counts_late)
    rows, item, each = taken_apart(catalogue.kits, items, owner)
    on_hand, periods = each * on_hand[rows], days[rows] / DAYS[period]
    # What customers are owed is taken from the earliest lots.
    lots = np.flatnonzero(np.isfinite(periods) & (on_hand > 0))
    lots = lots[np.lexsort((periods[lots], item[lots]))]
    return Stock(
        tuple(items),
        np.bincount(item, on_hand, d),
        undated + arriving.sum(axis=0) - late,
        tuple(remarks.notes),
        tuple(remarks.warnings),
        arriving,
        undated,
        late,
        np.bincount(item, each * (figures.unsellable + held * unfit)[rows], d),
        Lots(item[lots], net(item, on_hand, periods)[lots], periods[lots]),
    )


def _planned_rows(table: Table, items: Items, required: int) -> tuple[Table, np.ndarray]:
    """Today's rows of the `items`, the first so many of which need one, and each row's item."""
    whole = named_rows(table, items.names)
    table = counted_once(wanted_rows(whole))
    owner = items.owner_of(table.item, required=True)
    # An item whose every row is dropped has no stock.
    listed, unknown = items.owners(whole.quiet().filtered(["keep"]).item.texts, Remarks())
    if missing := items.where(~np.isin(np.arange(required), listed)):
        (table.remarks.note if table.options.unlisted_is_zero else table.remarks.refuse)(
            f"no row for {count(len(missing), 'item')}: {listing(missing, 20)}. With "
            "--unlisted-is-zero they have no stock, as when an export omits such items."
            + f" These names match no item: {listing(unknown)}."
            * bool(unknown)
        )
    return infer(table.select(owner >= 0)), owner[owner >= 0]


def _account(table: Table, catalogue: Catalogue, today: datetime.date) -> None:
    if catalogue.expiry_column and not table.get("expires", "made"):
        table.warn(
            f"it has no expiry dates, and {quote(catalogue.expiry_column)} in the items file is "
            "not used. Put that column here, or give "
            f"{spell('column', f'items:ignore={catalogue.expiry_column}')}."
        )
    known = {"shelf_life": catalogue.shelf_life, "replaced_by": catalogue.successors}
    known |= {"expires": table.get("made"), "no on_order": table.options.open_orders}
    account(table, [name for name, own in known.items() if own], today=today)
