"""The orders that plans' folders remember, and which of them today's stock does not show."""

import contextlib
import datetime
import pathlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.planner.request import Request
from sjrp_jax.planner.sheets.grid import read_grid
from sjrp_jax.remarks import Remarks, count, listing, quote
from sjrp_jax.runs import storage

RECORD = "placed.json"
_REMEMBERED_DAYS = 62  # After an order was due.


class Placed(NamedTuple):
    """One order to one supplier. The lists have an entry for each line.

    Attributes:
      period: the first day of the period that was planned, or its number if it has no date.
      ordered, due: dates like 2025-10-20.
      open_orders: the file that it was recorded in.
      positions: on hand and on order before it.
    """

    number: str
    supplier: str
    period: int
    ordered: str
    open_orders: str
    items: list[str]
    quantities: list[int]
    prices: list[float]
    positions: list[float]
    due: list[str]

    def __str__(self) -> str:
        return f"order {self.number}{f' to {quote(self.supplier)}' * bool(self.supplier)}"


def read_placed(folder: pathlib.Path) -> dict[str, Placed]:
    """By their numbers."""
    if not (path := folder / RECORD).exists():
        return {}
    try:
        return {own["number"]: Placed(**own) for own in storage.read_document(path)["orders"]}
    except (KeyError, TypeError, InputError) as error:
        raise InputError(f"{str(path)!r} cannot be read. Restore or delete it. {error}") from None


def write_placed(folder: pathlib.Path, orders: Iterable[Placed]) -> None:
    storage.write_document(folder / RECORD, {"orders": [order._asdict() for order in orders]})


def recent(out: storage.PathLike | None, day: datetime.date) -> list[Placed]:
    """The orders around a `day` of all plans that lie beside the folder `out`, the latest first."""
    parts = pathlib.Path("plans/{date}" if out is None else out).absolute().parts
    varies = next((at for at, part in enumerate(parts) if "{date}" in part), len(parts) - 1)
    paths = pathlib.Path(*parts[:varies]).glob("*/" * (len(parts) - varies) + RECORD)
    orders: dict[str, Placed] = {}
    for path in sorted(paths):
        with contextlib.suppress(InputError):  # Not every folder there need be ours.
            orders |= read_placed(path.parent)
    since = str(day - datetime.timedelta(_REMEMBERED_DAYS))
    found = (order for order in orders.values() if max(order.due, default="") >= since)
    return sorted(found, key=lambda order: (order.period, order.ordered), reverse=True)


def traced(request: Request, orders: Sequence[Placed]) -> tuple[tuple[str, ...], list[str]]:
    """The numbers of the orders that are open or have come, and a warning for each other one.

    One that the file of open orders names is as that file says. Of any other, most must be lacking
    both from what is on order, and from the position that it and the sales since then should give.
    """
    stock, history, today = request.stock, request.history, str(request.day)
    column, named = {item: at for at, item in enumerate(request.items)}, set[str]()
    if (path := request.options.open_orders) is not None:
        own = str(pathlib.Path(path).resolve())  # Other files are those of other branches.
        orders = [order for order in orders if order.open_orders == own] or orders
        named = _numbers_in(path, request.options.encoding)
    orders = [order for order in orders if order.period <= request.timeline.start(request.now)]

    def by_item(order: Placed, values: Iterable[float]) -> np.ndarray:
        at = [column.get(item, len(column)) for item in order.items]
        return np.bincount(at, list(values), len(column) + 1)[:-1]

    def awaited(order: Placed) -> np.ndarray:
        is_early = (np.array(order.due) > today) | (order.ordered >= today)
        return by_item(order, is_early * order.quantities)

    on_order = stock.on_order + stock.late
    unlisted, later, warnings = sum(map(awaited, orders)) - on_order, np.zeros(len(column)), []
    for order in orders:
        units, sold = by_item(order, order.quantities), 0
        if history is not None:
            sold = history.quantities[max(request.timeline.index(order.period), 0) :].sum(axis=0)
        # With no sales to go by, an order that was due is taken to have come.
        is_known = history is not None and history.num_periods >= request.now
        expected = by_item(order, order.positions) + units + later - sold
        doubted = units if is_known else awaited(order)
        lacking = doubted, unlisted + units - awaited(order), expected - stock.on_hand - on_order
        if order.number in named or np.min(lacking, axis=0).clip(min=0).sum() <= units.sum() / 2:
            later += units
            named.add(order.number)
            continue
        unlisted -= awaited(order)
        warnings.append(
            f"The {order}, placed on {order.ordered} and due by {max(order.due)}, is not on order, "
            f"and the stock does not show that it came: {count(int(units.sum()), 'unit')} of "
            f"{listing(order.items, 3)}. This plan may order them again. Unless it was cancelled, "
            f"list it in --open-orders; it was recorded in {order.open_orders!r}."
        )
    return tuple(sorted(named)), warnings


def _numbers_in(path: str, encoding: str | None) -> set[str]:
    try:
        grid = read_grid(
            path, Remarks(), encoding=encoding, sheet=None, usual_sheets="order", sheet_flag=""
        )
        return {text for text in grid.texts if text.startswith("PO-")}
    except InputError:  # It has several sheets. Its quantities still count.
        return set()
