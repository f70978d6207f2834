"""The columns of a stock file that make up the inventory position."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.catalogue import Packing
from sjrp_jax.planner.files.names import has_role
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.stock.packs import read_units
from sjrp_jax.planner.files.stock.statuses import is_mark
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.units import holds_quantities
from sjrp_jax.planner.vocabulary import says
from sjrp_jax.remarks import listing, quote

_OWED = ("reserved", "outgoing", "backordered")


class RowQuantities(NamedTuple):
    """The figures of each row, [rows], and the `columns` that were read.

    Attributes:
      on_hand: less what is `owed` to customers, and what is `unsellable`.
    """

    on_hand: np.ndarray
    on_order: np.ndarray
    owed: np.ndarray
    unsellable: np.ndarray
    columns: list[int]


def read_row_quantities(table: Table, item: int, packing: Sequence[Packing]) -> RowQuantities:
    """Takes what is owed off what is on hand, and checks that against the file's own sums."""
    roles = _find_columns(table, item)
    columns = [column for found in roles.values() for column in found]
    quantities, units = read_units(table, columns, item, packing)
    values = dict(zip(columns, quantities.T, strict=True))
    base = "on_hand" if roles["on_hand"] else "available"
    _check(table, item, roles[base], roles["on_order"], values)
    held, available, projected, ordered, unsellable, reserved, outgoing, backordered = (
        sum((np.nan_to_num(values[column]) for column in roles[role]), np.zeros(len(table.rows)))
        for role in (base, "available", "projected", "on_order", "unsellable", *_OWED)
    )

    def names(*wanted: str) -> str:
        return listing(table.names[column] for role in wanted for column in roles[role])

    # What customers have ordered includes what is reserved for them, and what is not there yet.
    owed = np.maximum(abs(outgoing), abs(reserved) + abs(backordered))
    formula = names(base)
    # Some systems give the stock that may be used, with what may not beside it.
    is_apart = base == "available" or says(table.names[roles[base][0]], "unrestricted")
    if not is_apart and roles["unsellable"]:
        is_apart = bool((abs(unsellable) > np.maximum(held, 0)).any()) or (
            bool(roles["available"]) and np.allclose(held - owed, available)
        )
    if not is_apart and roles["unsellable"]:
        held = held - abs(unsellable)
        formula += f" without {names('unsellable')},"
    if base == "available":
        # Reservations are off it already, and so is a backlog where it falls below zero.
        owed = np.maximum(abs(backordered) + np.minimum(available, 0), 0)
        formula += f" less {names('backordered')}" * bool(roles["backordered"])
    elif names(*_OWED):
        formula += f" less {names(*_OWED)}"
    elif roles["available"]:
        includes_orders = (available > held).any() and (available <= held + ordered).all()
        owed = np.maximum(held + includes_orders * ordered - available, 0)
        owed[np.isnan(values[roles["available"][0]])] = 0
        formula += f" less what is not in {names('available')}"
    free = held - owed
    table.remarks.note(
        f"item from {quote(table.names[item])}; stock is {formula.rstrip(',')}"
        + (f", with {names('on_order')} on order." if roles["on_order"] else ".")
    )

    sums = {
        "available": (available, [free, free.clip(min=0), free + ordered, held - abs(reserved)]),
        "projected": (projected, [free + ordered]),
    }
    confirmed = False
    for role, (stated, possible) in sums.items():
        if not roles[role] or role == base or (role == "projected" and not stated.any()):
            continue
        agrees = np.isclose(possible, stated).any(axis=0) | np.isnan(values[roles[role][0]])
        confirmed |= role == "projected" and agrees.all()
        if not agrees.all():
            row = int(agrees.argmin())
            table.remarks.warn(
                f"{quote(table.text(row, item))} has {stated[row]:g} in {names(role)}, but the "
                f"columns read give {possible[0][row]:g}, which is used. Name the right ones with "
                "--column on_hand=NAME, reserved=NAME and on_order=NAME, or give "
                f"{spell('column', f'ignore={table.names[roles[role][0]]}')}."
            )
    filled = [table.names[c] for c in roles["on_order"] if np.nan_to_num(values[c]).any()]
    vague = [name for name in filled if says(name, "vague_order")]
    if (vague or len(filled) > 1) and not confirmed and "on_order" not in table.given:
        table.remarks.warn(
            f"{listing(filled)} {'are added up' if len(filled) > 1 else 'is read'} as units to "
            f"come from the supplier. Confirm that with {spell('column', f'on_order={filled[0]}')}"
            f"{' and so on' * (len(filled) > 1)}; what customers have ordered is outgoing=NAME."
        )
    for column in roles["unsellable"]:
        name, is_one = table.names[column], values[column] == 1
        is_flag = is_one.any() and (is_one | (np.nan_to_num(values[column]) == 0)).all()
        is_settled = "unsellable" in table.given or has_role(name, "quantity") or is_apart
        if is_flag and not is_settled and (held[is_one] > 0).any():
            table.remarks.warn(
                f"a 1 in column {quote(name)} is read as one unit that is not for sale. Confirm "
                f"that with {spell('column', f'unsellable={name}')}, or if it marks the whole row, "
                f"give {spell('drop', f'stock:{name}=1')}."
            )
    parts = [
        c
        for c in table.ranked("unsellable")
        if holds_quantities(table, c) and not is_mark(table, c)
    ]
    return RowQuantities(free, ordered, owed, abs(unsellable), columns + units + parts)


def _find_columns(table: Table, item: int) -> dict[str, list[int]]:
    """The columns of each role. Several are summed, but for stock only if the user names them."""
    taken = {item}

    def is_open(column: int) -> bool:
        return column not in taken and table.is_filled(column) and holds_quantities(table, column)

    taken.update(c for c in table.ranked("sellable") if is_mark(table, c))
    found = table.candidates("unsellable", lambda c: is_open(c) and "%" not in table.heading(c))
    roles = {"unsellable": [column for column in found if not is_mark(table, column)]}
    taken.update(table.ranked("unsellable"))
    for role in (
        "outgoing",
        "backordered",
        "reserved",
        "on_order",
        "available",
        "on_hand",
        "projected",
    ):
        roles[role] = table.candidates(role, is_open)
        if role in ("on_hand", "available") and role not in table.given:
            if role == "available" and len(roles[role]) > 1 and table.ranked("on_hand"):
                roles[role] = roles[role][:1]
            table.only(roles[role], f"stock {role.replace('_', ' ')}", f"--column {role}=NAME")
        taken.update(roles[role])
    roles["projected"] = roles["projected"][:1]
    if not roles["on_hand"] and not roles["available"]:
        # A column with the right name and the wrong cells is refused with the cell at fault.
        roles["on_hand"] = [column for column in table.ranked("on_hand") if column not in taken][:1]
        if not roles["on_hand"]:
            raise table.missing(
                "on_hand", "Name the column of current stock with --column on_hand=NAME"
            )
    if not roles["on_order"]:
        roles["on_order"] = [c for c in table.named("on_order") if c in table.free()]
    return roles


def _check(
    table: Table, item: int, held: list[int], ordered: list[int], values: dict[int, np.ndarray]
) -> None:
    blank = np.isnan([values[column] for column in held]).all(axis=0)
    blank &= ~table.where(held[0], lambda text: says(text, "out_of_stock"))
    # A row may be there only for an order, or for a place that does not stock the item.
    index = table.distinct(item)[1]
    blank &= np.bincount(index, ~blank)[index] == 0
    faults = [
        (
            held[0],
            blank & (not table.options.unlisted_is_zero),
            "has no figure. Give one, or --unlisted-is-zero if a blank means no stock.",
        )
    ]
    faults += [
        (column, values[column] < 0, "is below zero. Write a backlog as a negative on_hand.")
        for column in ordered
    ]
    for column, wrong, fix in faults:
        if wrong.any():
            row = int(wrong.argmax())
            raise table.error_at(row, column, f"{quote(table.text(row, item))} {fix}")
