"""The columns of a stock file that make up the inventory position."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.catalogue import Packing
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.quantities import read_quantities
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.vocabulary import says
from sjrp_jax.remarks import listing, quote

_OWED = ("reserved", "outgoing", "backordered")
_ROLES = ("on_hand", "available", "projected", "on_order", "unsellable", *_OWED)


class RowQuantities(NamedTuple):
    """Each [rows], with `on_hand` less what is `owed` or `unsellable`; and each item's unit."""

    on_hand: np.ndarray
    on_order: np.ndarray
    owed: np.ndarray
    unsellable: np.ndarray
    units: dict[str, str]


def read_row_quantities(table: Table, packing: Mapping[str, Packing]) -> RowQuantities:
    """Takes what is owed off what is on hand, and checks that against the file's own sums."""
    table = table.with_roles(unsellable=[c for c in table.get("unsellable") if not c.is_mark])
    quantities, units = read_quantities(table, columns := table.get(*_ROLES), packing)
    values = dict(zip(columns, quantities.T, strict=True))
    held, available, projected, ordered, unsellable, reserved, outgoing, backordered = (
        np.nansum([np.zeros(len(table.rows)), *(values[c] for c in table.get(role))], axis=0)
        for role in _ROLES
    )
    _check(table, values)
    # What customers have ordered includes what is reserved for them, and what is not there yet.
    owed = np.maximum(abs(outgoing), abs(reserved) + abs(backordered))
    base, stated = table.one("on_hand"), table.one("available")
    # Some systems give the stock that may be used, with what may not beside it.
    is_apart = not base or base.says("unrestricted") or (abs(unsellable) > held.clip(0)).any()
    is_apart = is_apart or bool(stated and np.allclose(held - owed, available))
    held = held - abs(unsellable) * (not is_apart)
    if not base:  # Reservations are off it already, and so is a backlog where it falls below zero.
        held, owed = available, np.maximum(abs(backordered) + np.minimum(available, 0), 0)
    elif stated and not table.get(*_OWED):
        includes_orders = (available > held).any() and (available <= held + ordered).all()
        owed = np.fmax(held + includes_orders * ordered - values[stated], 0)
    free = held - owed
    if base and stated:
        _agrees(stated, values[stated], [free, free.clip(0), free + ordered, held - abs(reserved)])
    sums = [c for c in table.get("projected") if projected.any()]
    is_borne_out = any(_agrees(column, values[column], [free + ordered]) for column in sums)
    filled = [column for column in table.get("on_order") if np.nan_to_num(values[column]).any()]
    for column in (c for c in filled if not is_borne_out and (filled[1:] or c.says("vague_order"))):
        other = f"if customers ordered them, give {column.flag('outgoing')}"
        column.confirm("on_order", "units to come from the supplier", other, values[column] > 0)
    for column in (c for c in table.get("unsellable") if c.is_binary and not c.has("quantity")):
        other = f"if a 1 marks the whole row, give {column.rule('drop', '1')}"
        rows = (values[column] == 1) & (held > 0) & (not is_apart)
        column.confirm("unsellable", "the units that are not for sale", other, rows)
    return RowQuantities(free, ordered, owed, abs(unsellable), units)


def _agrees(column: Column, stated: np.ndarray, possible: list[np.ndarray]) -> bool:
    """Whether the file's own sum [rows] is one of the `possible` ones; warns if it is not."""
    differs = ~np.isclose(possible, stated).any(axis=0) & ~np.isnan(stated)
    for row in np.flatnonzero(differs)[:1]:
        column.warn(
            f"{quote(column.table.item.each[row])} has {stated[row]:g} in {column!r}, but the "
            f"columns read give {possible[0][row]:g}, which is used. Name the right ones with "
            "--column on_hand=NAME, reserved=NAME and on_order=NAME, or give "
            f"{column.flag('ignore')}.",
            differs,
        )
    return not differs.any()


def _check(table: Table, values: Mapping[Column, np.ndarray]) -> None:
    held, index = table.get("on_hand") or table.get("available"), table.item.index
    blank = np.isnan([values[column] for column in held]).all(axis=0)
    blank &= ~held[0].where(lambda text: says(text, "out_of_stock"))
    # A row may be there only for an order, or for a place that does not stock the item.
    blank &= (np.bincount(index, ~blank)[index] == 0) & (not table.options.unlisted_is_zero)
    fix = "Give one, or --unlisted-is-zero if a blank means no stock."
    held[0].refuse(blank, f"has no figure for {listing(table.select(blank).item.texts)}. {fix}")
    for column in table.get("on_order"):
        column.refuse(values[column] < 0, "is below zero. Write a backlog as a negative on_hand.")
