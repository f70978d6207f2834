"""The file of --deliveries: how long past orders took, and so how long the next will."""

import os
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.catalogue import Items
from sjrp_jax.planner.files.doubts import account
from sjrp_jax.planner.files.infer import infer
from sjrp_jax.planner.files.items.supplier_terms import as_in_items
from sjrp_jax.planner.files.keys import with_item
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.table import read_table
from sjrp_jax.planner.files.times import BLANK, read_spans
from sjrp_jax.planner.files.units import whole_periods
from sjrp_jax.remarks import Remarks, count, listing, quote

_FEWEST, _FEWEST_OWN = 3, 6  # Deliveries for a supplier's lead time, and for an item's own.
_ODD = 4.0  # A wait of so many times the median and a period more is likelier a slip or a call-off.


class Deliveries(NamedTuple):
    """Orders that arrived, each field but the first [orders].

    Attributes:
      ordered, received: day ordinals.
      supplier: its place among the items' suppliers, in order of appearance.
      item: its place, or -1 if it is not known.
    """

    path: str
    ordered: np.ndarray
    received: np.ndarray
    supplier: np.ndarray
    item: np.ndarray


def read_deliveries(
    path: str | os.PathLike[str], items: Items, options: ReadOptions, remarks: Remarks
) -> Deliveries:
    (suppliers, of_item), remarks = _suppliers(items), remarks.about(path)
    table = read_table(path, options, remarks, kind="deliveries").filtered()
    table = infer(table, {"supplier": suppliers, "item": items.names})
    _, ordered, received = read_spans(*table.get("ordered", "received")[:2])
    item = np.full(len(table.rows), -1)
    supplier = np.full(len(item), -1 if len(suppliers) > 1 else 0)
    if "item" in table.roles:
        column = with_item(table).item
        item = items.owners(column.texts, remarks)[0][column.index]
        supplier = np.where(item >= 0, of_item[item], -1)
    for column in table.get("supplier"):
        if any(suppliers):
            places = {name: at for at, name in enumerate(suppliers)}
            supplier = np.array([places.get(name, -1) for name in as_in_items(column, suppliers)])
        elif len(column.texts) > 1 and "item" not in table.roles:
            raise remarks.error(
                f"it has {len(column.texts)} suppliers, and {items.path!r} does not say which item "
                "comes from which. Add a 'supplier' column there, or choose one with --keep."
            )
    if (supplier < 0).all():
        raise remarks.error(
            f"no row has a supplier or an item of {items.path!r}. Give it a column of either, "
            "spelled as there."
        )
    kept = (supplier >= 0) & (ordered != BLANK) & (received != BLANK)
    remarks.note(
        f"{kept.sum():,} of {count(len(kept), 'row')} have arrived from the items' suppliers."
    )
    account(table)
    item = np.where(supplier == of_item[item], item, -1)  # Else it came from a second source.
    return Deliveries(str(path), *(x[kept] for x in (ordered, received, supplier, item)))


def as_delivered(
    deliveries: Deliveries,
    items: Items,
    stated: np.ndarray,
    stated_sd: np.ndarray,
    period: str,
    before: float,
    remarks: Remarks,
) -> tuple[np.ndarray, np.ndarray]:
    """Each item's lead time and its standard deviation in periods, both [d].

    Only what arrived `before` a day counts. The `stated` figures hold where that is too little.
    """
    remarks, (suppliers, of_item) = remarks.about(deliveries.path), _suppliers(items)
    mean, sd, lacking = stated.copy(), stated_sd.copy(), []
    orders = np.column_stack(deliveries[1:])[deliveries.received < before]
    for place, name in enumerate(suppliers):
        own, members = orders[orders[:, 2] == place], of_item == place
        if len(waits := _waits(own, period, remarks)) < _FEWEST:
            lacking.append(name or "the items")
            continue
        usual, sd[members] = _moments(waits)
        if np.ptp(stated[members]) == 0:  # A supplier's average must not level its items.
            mean[members] = usual
        for item in np.flatnonzero(np.bincount(own[:, 3] + 1)[1:] >= _FEWEST_OWN).tolist():
            if len(its := _waits(own[own[:, 3] == item], period, Remarks())) >= _FEWEST_OWN:
                mean[item], sd[item] = _moments(its)
        remarks.note(
            f"{len(waits):,} deliveries{f' from {quote(name)}' * bool(name)} took "
            f"{waits.mean():.1f} ± {waits.std(ddof=1):.1f} {period}s, each rounded up."
        )
    if lacking:
        remarks.warn(
            f"there are fewer than {_FEWEST} deliveries for {listing(lacking)}"
            f"{' before the replay' * bool(np.isfinite(before))}, so the stated lead times hold."
        )
    if (changed := (mean != stated) & (stated > 0)).any():
        at = int(changed.argmax())
        remarks.note(
            f"that takes the place of the stated lead time of {count(int(changed.sum()), 'item')}: "
            f"{quote(items.names[at])} takes {count(int(mean[at]), period)}, not {stated[at]:g}."
        )
    return mean, np.minimum(sd, mean)


def _waits(orders: np.ndarray, period: str, remarks: Remarks) -> np.ndarray:
    """In periods. Lines with the same two dates are one delivery."""
    ordered, received = np.unique(orders[:, :2], axis=0).T
    waits = whole_periods(received - ordered, period)
    if len(waits) and (odd := waits > _ODD * (np.median(waits) + 1)).any():
        remarks.warn(
            f"left out {count(int(odd.sum()), 'order')} that took up to "
            f"{count(int(waits.max()), period)}, where {np.median(waits):g} is usual. Check the "
            "dates."
        )
        return waits[~odd]
    return waits


def _moments(waits: np.ndarray) -> tuple[float, float]:
    """The mean as a whole number, and the spread around that."""
    usual = max(np.floor(waits.mean() + 0.5), float(waits.any()))
    return usual, float(np.sqrt(((waits - usual) ** 2).sum() / (len(waits) - 1)))


def _suppliers(items: Items) -> tuple[list[str], np.ndarray]:
    """The suppliers in order of appearance, and each item's place among them, [d]."""
    places: dict[str, int] = {}
    names = items.suppliers or [""] * len(items.names)
    of_item = np.array([places.setdefault(name, len(places)) for name in names])
    return list(places), of_item
