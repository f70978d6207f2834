"""Placing a plan's order: its edits and their cost, the open orders and the purchase orders."""

import dataclasses
import datetime
import pathlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.planner import order_files, plan_folder
from sjrp_jax.planner.files.catalogue import Catalogue, Packing
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.stock.open_orders import units_on_order
from sjrp_jax.planner.purchases import edits, ledger, placed
from sjrp_jax.planner.purchases.offer import Offer, due_date
from sjrp_jax.planner.purchases.placed import Placed
from sjrp_jax.planner.today import as_day
from sjrp_jax.remarks import Remarks, listing
from sjrp_jax.runs import locks, storage
from sjrp_jax.runs.storage import PathLike

PURCHASE_ORDERS = "purchase_orders"


class Purchase(NamedTuple):
    """What became of the order to one supplier.

    Attributes:
      is_new: whether this call recorded anything of it.
      edits: each changed line's item, planned units and units now.
      extra_cost: what those changes are expected to cost, at the prices that were planned with.
      warnings: the terms that it breaks, and orders that its plan did not count.
      path: of its purchase order; None if it has no lines.
    """

    order: Placed
    is_new: bool
    freight: float
    edits: tuple[tuple[str, int, int], ...]
    extra_cost: float
    warnings: tuple[str, ...]
    path: pathlib.Path | None

    @property
    def value(self) -> float:
        """Of the goods."""
        return float(np.multiply(self.order.quantities, self.order.prices).round(2).sum())


@dataclasses.dataclass(frozen=True)
class Placement:
    """A purchase for each supplier that was planned or is ordered from, and what to check."""

    purchases: tuple[Purchase, ...]
    warnings: tuple[str, ...]


def place(
    plan: PathLike,
    open_orders: PathLike,
    *,
    supplier: str | Collection[str] | None = None,
    today: datetime.date | str | None = None,
    overwrite: bool = False,
) -> Placement:
    """What `sjrp place` does, without printing. Each argument is the flag of the same name."""
    folder, path = storage.local_path(plan), storage.local_path(open_orders)
    plan_folder.read_basis(folder)  # No lock is left in a folder that is no plan's.
    is_own = path.resolve() in [(folder / name).resolve() for name in plan_folder.FILES]
    if is_own or path.is_dir() or not (path.exists() or path.suffix.lower() in (".csv", ".xlsx")):
        raise InputError(f"--open-orders {str(path)!r} must be a .csv or .xlsx file of your own.")
    path.resolve().parent.mkdir(parents=True, exist_ok=True)
    lock = path.resolve().with_name(f".{path.name}.lock")
    with plan_folder.opened(folder), locks.held(lock, timeout=30):
        basis, edited = plan_folder.read_basis(folder)
        day = as_day(today) or as_day(basis["day"]) or datetime.date.today()
        names = [own["name"] for own in basis["suppliers"]]
        chosen = [supplier] if isinstance(supplier, str) else supplier or names
        if unknown := [name for name in chosen if name not in names]:
            raise InputError(f"The plan has no supplier {listing(unknown)}, but {listing(names)}.")
        before, others = placed.read_placed(folder), placed.recent(folder, day)
        purchases, lines, warnings = [], [], []
        for purchase in _purchases(folder, basis, edited, path, day):
            if purchase.order.supplier not in chosen:
                continue
            old = before.get(purchase.order.number)
            purchase = _beside_earlier(purchase, old, others, basis["counted"], overwrite)
            if purchase.edits or purchase.order.items or old:
                purchases.append(purchase)
                lines += _lines(purchase.order, old, basis) * purchase.is_new
        if lines and basis["on_order"] and not path.exists():
            warnings.append(
                f"The stock file had {listing(basis['on_order'])} on order already. Add those "
                f"rows to {str(path)!r}, which will take the place of that column."
            )
        if lines:
            _record(path, lines, basis)
        for purchase in (one for one in purchases if one.is_new or one.path):
            before[purchase.order.number] = purchase.order
            _write_purchase_order(folder, purchase, basis)
        placed.write_placed(folder, before.values())
    value, budget = sum(one.value for one in purchases), basis["budget"]
    if budget is not None and value > budget + 0.005:
        warnings.append(f"The orders are worth {value:,.2f}, over the budget of {budget:,.2f}.")
    return Placement(tuple(purchases), tuple(warnings))


def _purchases(
    folder: pathlib.Path,
    basis: Mapping[str, Any],
    edited: Sequence[pathlib.Path],
    path: pathlib.Path,
    day: datetime.date,
) -> Iterator[Purchase]:
    """Each supplier's order as edited."""
    items, offers = basis["items"], [Offer.from_document(own) for own in basis["suppliers"]]
    planned, suppliers = np.zeros((2, len(items))), np.empty(len(items), object)
    for own, offer in zip(basis["suppliers"], offers, strict=True):
        planned[:, own["columns"]] = offer.order, offer.prices(offer.order)
        suppliers[own["columns"]] = own["name"]
    packs = np.array([size for size, *_ in basis["packing"]])
    final = edits.read_edits(edited, items, list(suppliers), packs, edits.Lines(*planned))
    for own, offer in zip(basis["suppliers"], offers, strict=True):
        index = np.array(own["columns"])
        order, names = final.quantity[index].astype(np.int64), [items[at] for at in index]
        is_priced, rows = final.price[index] != planned[1, index], np.flatnonzero(order)
        lines = (
            [names[row] for row in rows],
            order[rows].tolist(),
            np.where(is_priced, final.price[index], offer.prices(order))[rows].tolist(),
            np.take(basis["positions"], index[rows]).tolist(),
            [str(due_date(day, basis["lead_time"][at], basis["period"])) for at in index[rows]],
        )
        head = own["number"], own["name"], basis["start"], str(day), str(path.resolve())
        changes = zip(names, offer.order.astype(int).tolist(), order.tolist(), strict=True)
        # Under the same limits no order beats the plan's, but for the error of the estimate.
        extra, broken = offer.cost(order) - offer.cost(offer.order), (*offer.broken(order, names),)
        yield Purchase(
            Placed(*head, *lines),
            bool(len(rows)),
            offer.freight(order),
            tuple(change for change in changes if change[1] != change[2]),
            extra if broken or (offer.order != offer.wanted).any() else max(extra, 0.0),
            broken,
            folder / PURCHASE_ORDERS / f"{own['number']}.xlsx" if len(rows) else None,
        )


def _beside_earlier(
    purchase: Purchase,
    old: Placed | None,
    others: Sequence[Placed],
    counted: Collection[str],
    overwrite: bool,
) -> Purchase:
    """Keeps an order from being placed twice: as itself (`old`), or by another plan."""
    order = purchase.order
    if old is not None:
        lines = [(own.items, own.quantities, own.prices) for own in (old, order)]
        if lines[0] != lines[1] and not overwrite:
            raise InputError(
                f"The {old} was placed on {old.ordered}, and has been edited since. Give "
                "--overwrite to change it, and tell the supplier."
            )
        if not overwrite:
            return purchase._replace(order=old, is_new=False)
        due = dict(zip(old.items, old.due, strict=True))
        dates = list(map(due.get, order.items, order.due, strict=True))
        return purchase._replace(order=order._replace(ordered=old.ordered, due=dates), is_new=True)
    for other in others:
        is_uncounted = other.number not in counted and other.open_orders == order.open_orders
        is_awaited = other.period == order.period or max(other.due) > order.ordered
        if (
            is_uncounted
            and is_awaited
            and (shared := [item for item in order.items if item in other.items])
        ):
            text = f"This plan did not count the {other}, which also has {listing(shared, 3)}."
            if other.period == order.period and not overwrite:
                raise InputError(
                    f"{text} Plan again with --open-orders, or give --overwrite to place both."
                )
            purchase = purchase._replace(warnings=(*purchase.warnings, text))
    return purchase


def _lines(order: Placed, old: Placed | None, basis: Mapping[str, Any]) -> list[ledger.Line]:
    """The rows of the file of open orders. A line that only the `old` order has gets no units."""
    described = dict(zip(basis["items"], basis["descriptions"], strict=False))
    lines = {}
    for own, kept in ((old, 0), (order, 1)):
        for at, item in enumerate(own.items if own else ()):
            assert own is not None
            lines[item] = {
                "order_number": order.number,
                "supplier": order.supplier,
                "item": item,
                "description": described.get(item, ""),
                "quantity": kept * own.quantities[at],
                "received": 0,
                "unit_cost": own.prices[at],
                "value": round(kept * own.quantities[at] * own.prices[at], 2),
                "order_date": as_day(order.ordered),
                "due": as_day(own.due[at]),
            }
    return list(lines.values())


def _record(path: pathlib.Path, lines: Sequence[ledger.Line], basis: Mapping[str, Any]) -> None:
    """Reads the file with the flags and the packs that the plan had."""
    items, options = basis["items"], ReadOptions(**basis["reading"])
    catalogue = Catalogue(dict(zip(items, map(Packing._make, basis["packing"]), strict=True)))

    def on_order(file: pathlib.Path, remarks: Remarks) -> np.ndarray:
        return units_on_order(file, items, options, catalogue, remarks)

    ledger.record(path, lines, items, on_order)


def _write_purchase_order(
    folder: pathlib.Path, purchase: Purchase, basis: Mapping[str, Any]
) -> None:
    """One that is there is only replaced by a changed order."""
    order, path = purchase.order, folder / PURCHASE_ORDERS / f"{purchase.order.number}.xlsx"
    if purchase.path is None:
        return path.unlink(missing_ok=True)
    if path.exists() and not purchase.is_new:
        return None
    lines, packing = (
        _lines(order, None, basis),
        dict(zip(basis["items"], basis["packing"], strict=True)),
    )
    packs = [Packing(*packing[item]) for item in order.items]

    def columns(*names: str) -> dict[str, list[Any]]:
        found = {name: [line[name] for line in lines] for name in names}
        return {name: cells for name, cells in found.items() if any(cells)}

    table = columns("item", "description", "quantity")
    table |= order_files.pack_columns(np.array(order.quantities), packs)
    table |= columns("due", "unit_cost", "value")
    head = {"Purchase order": order.number, "Supplier": order.supplier}
    head |= {"Date": order.ordered, "Due by": max(order.due)}
    sums = {"Goods": purchase.value, "Freight": purchase.freight} if purchase.freight else {}
    sums |= {"Total": purchase.value + purchase.freight} if purchase.value else {}
    rows = [*(pair for pair in head.items() if pair[1]), (), *order_files.rows_of(table), ()]
    rows += [(name, *[None] * (len(table) - 2), round(value, 2)) for name, value in sums.items()]
    with storage.replacing(path) as temporary:
        temporary.write_bytes(order_files.workbook_bytes({order.number: rows}))
