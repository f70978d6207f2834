"""The file of --deliveries: how long past orders took, and so how long the next will."""

from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.catalogue import Items
from sjrp_jax.planner.files.doubts import account
from sjrp_jax.planner.files.infer import infer
from sjrp_jax.planner.files.items.supplier_terms import as_in_items
from sjrp_jax.planner.files.keys import with_item
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.times import BLANK, read_spans
from sjrp_jax.planner.files.units import whole_periods
from sjrp_jax.remarks import Remarks, count, listing, quote

_FEWEST, _FEWEST_OWN = 3, 6  # Deliveries for a supplier's lead time, and for an item's own.
_ODD = 4.0  # A wait of so many times the median and a period more is likelier a slip or a call-off.


class Deliveries(NamedTuple):
    """The `orders` [n, 3] that arrived: the two days' ordinals, and the item or -1."""

    path: str
    orders: np.ndarray
    suppliers: np.ndarray


def read_deliveries(table: Table, items: Items) -> Deliveries:
    of_item, remarks = np.array(items.suppliers or [""] * len(items.names), object), table.remarks
    table = infer(table.filtered(), {"supplier": list({*of_item}), "item": items.names})
    _, ordered, received = read_spans(table.get("ordered")[0], table.one("received"))
    item = np.full(len(table.rows), -1)
    supplier = np.full(len(item), None if len({*of_item}) > 1 else of_item[0], object)
    if "item" in table.roles:
        item = items.owner_of(with_item(table), told=False).clip(-1)
        supplier = np.where(item >= 0, of_item[item], np.array(None))
    for column in table.get("supplier"):
        if any(of_item):
            supplier = as_in_items(column, items.suppliers)
        elif len(column.texts) > 1 and "item" not in table.roles:
            raise remarks.error(
                f"it has {len(column.texts)} suppliers, and {items.path!r} does not say which item "
                "comes from which. Add a 'supplier' column there, or choose one with --keep."
            )
    if not (kept := np.array(list(map({*of_item}.__contains__, supplier)))).any():
        fix = "Give it a column of either, spelled as there."
        raise remarks.error(f"no row has a supplier or an item of {items.path!r}. {fix}")
    kept &= (ordered != BLANK) & (received != BLANK)
    remarks.note(f"{kept.sum():,} of {count(len(kept), 'row')} have arrived from the suppliers.")
    account(table)
    item = np.where(supplier == of_item[item], item, -1)  # Else it came from a second source.
    return Deliveries(table.path, np.column_stack([ordered, received, item])[kept], supplier[kept])


def as_delivered(
    deliveries: Deliveries,
    items: Items,
    stated: np.ndarray,
    period: str,
    before: float,
    remarks: Remarks,
) -> np.ndarray:
    """Each item's lead time and its standard deviation in periods, [2, d].

    Only what arrived `before` a day counts. The `stated` [2, d] hold where that is too little.
    """
    remarks, lacking = remarks.about(deliveries.path), []
    of_item, (mean, sd) = (
        np.array(items.suppliers or [""] * len(items.names), object),
        stated.copy(),
    )
    for name in dict.fromkeys(of_item):
        own = deliveries.orders[(deliveries.suppliers == name) & (deliveries.orders[:, 1] < before)]
        if len(waits := _waits(own, period, remarks)) < _FEWEST:
            lacking.append(name or "the items")
            continue
        usual, sd[members := of_item == name] = _moments(waits)
        if np.ptp(stated[0, members]) == 0:  # A supplier's average must not level its items.
            mean[members] = usual
        for item in np.flatnonzero(np.bincount(own[:, 2] + 1)[1:] >= _FEWEST_OWN).tolist():
            if len(its := _waits(own[own[:, 2] == item], period, Remarks())) >= _FEWEST_OWN:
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
    changed = items.where((mean != stated[0]) & (stated[0] > 0))
    remarks.note_of(changed, "that takes the place of the stated lead time of <them>.")
    return np.array([mean, np.minimum(sd, mean)])


def _waits(orders: np.ndarray, period: str, remarks: Remarks) -> np.ndarray:
    """In periods. Lines with the same two dates are one delivery."""
    ordered, received = np.unique(orders[:, :2], axis=0).T
    waits = whole_periods(received - ordered, period)
    if len(waits) and (odd := waits > _ODD * (np.median(waits) + 1)).any():
        fact = f"left out {count(odd.sum(), 'order')} that took up to {count(waits.max(), period)}"
        remarks.warn(f"{fact}, where {np.median(waits):g} is usual. Check the dates.")
        return waits[~odd]
    return waits


def _moments(waits: np.ndarray) -> tuple[float, float]:
    """The mean as a whole number, and the spread around that."""
    usual = max(np.floor(waits.mean() + 0.5), float(waits.any()))
    return usual, float(np.sqrt(((waits - usual) ** 2).sum() / (len(waits) - 1)))
