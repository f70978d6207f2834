"""Which lines of a file of orders are still open, and how many units each has to come."""

from collections.abc import Sequence

import numpy as np

from sjrp_jax.planner.files.balances import rough_values
from sjrp_jax.planner.files.catalogue import Packing
from sjrp_jax.planner.files.names import has_role
from sjrp_jax.planner.files.roles import is_telling
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.stock.packs import counts_packs, read_units
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.units import holds_quantities, pack_in
from sjrp_jax.planner.vocabulary import classify, says
from sjrp_jax.remarks import count, listing, quote

_OPEN = ("sale", "order", "receipt", "delivery", "invoice")  # Kinds of line.


def still_open(table: Table) -> Table:
    """Leaves out the lines that a status or a mark says are received, cancelled or never sent."""

    def is_over(text: str) -> bool:
        return says(text, "not_open") or classify(text, "lines") == "void"

    statuses = [*table.ranked("status"), *table.ranked("life")]
    marks = [*table.ranked("cancelled"), *table.ranked("closed")]
    if not table.ranked("received") and not table.ranked("open_quantity"):
        marks += table.ranked("received_on")  # Beside such a quantity, it may be a part's date.
    tests = dict.fromkeys(statuses, is_over) | {
        column: is_telling for column in marks if not _counts_units(table, column)
    }
    over = np.zeros(len(table.rows), bool)
    for column, test in tests.items():
        if not table.is_settled(column, ["keep"]) and (rows := table.where(column, test)).any():
            table.remarks.note(
                f"left out {count(int(rows.sum()), 'line')} with "
                f"{listing(table.select(rows).distinct(column)[0], 4)} in "
                f"{quote(table.names[column])}."
            )
            over |= rows
    for column in dict.fromkeys(statuses):
        _warn_of_statuses(table, column, ~over)
    return table.select(~over)


def _counts_units(table: Table, column: int) -> bool:
    """Tells "Cancelled: 40" from "Cancelled: 1", and from a date."""
    return bool((rough_values(table, [column]) > 1).any())


def _warn_of_statuses(table: Table, column: int, counted: np.ndarray) -> None:
    name, texts = table.names[column], table.select(counted).distinct(column)[0]
    unknown = [
        text
        for text in texts
        if is_telling(text) and classify(text, "lines") not in _OPEN and not says(text, "open")
    ]
    is_sorting = len(table.distinct(column)[0]) > 1 and says(name, "state")
    if unknown and is_sorting and not table.is_settled(column):
        table.remarks.warn(
            f"lines with {listing(unknown, 5)} in column {quote(name)} count as on order. Leave "
            f"out any that will not come, like {spell('drop', f'open-orders:{name}={unknown[-1]}')}"
            f", or confirm it with {spell('keep', f'open-orders:{name}=*')}."
        )


def outstanding(
    table: Table, item: int, packing: Sequence[Packing | None]
) -> tuple[np.ndarray, list[int]]:
    """The units still to come [rows], and the columns that say so."""
    column = None if "quantity" in table.given else _find(table, "open_quantity")
    is_net, parts = column is not None, []
    if column is None:
        received = _find(table, "received")
        cancelled = [*table.ranked("cancelled_quantity"), *table.ranked("cancelled")]
        parts = [] if received is None else [received]
        parts += [c for c in cancelled if table.is_filled(c) and holds_quantities(table, c)][:1]
        column = _ordered(table, received)
    columns = [column, *parts]
    values, units = read_units(table, columns, item, packing)
    if (wrong := ~(values[:, 0] >= 0)).any():
        raise table.error_at(int(wrong.argmax()), column, "give a quantity of zero or more.")
    if not (is_net or parts or _in_base(table, column)):
        _warn_of_rests(table, column, columns + units)
    return values[:, 0] - np.nansum(values[:, 1:], axis=1), columns + units


def _candidates(table: Table, role: str, other: int | None = None) -> list[int]:
    """Of a quantity in the supplier's units and one in the stock's, the second."""
    sizes = (other, *table.ranked("conversion"), *table.ranked("pack"))
    found = table.candidates(role, lambda c: c not in sizes and holds_quantities(table, c))
    found = [column for column in found if table.is_filled(column)] or found[:1]
    found = [column for column in found if not counts_packs(table.names[column])] or found
    return [column for column in found if _in_base(table, column)][:1] or found


def _find(table: Table, role: str) -> int | None:
    return table.only(_candidates(table, role), role, f"--column {role}=NAME")


def _in_base(table: Table, column: int) -> bool:
    return says(table.names[column], "base_quantity")


def _ordered(table: Table, received: int | None) -> int:
    """The column of what was ordered, in the same unit as that of what was `received`."""
    found = _candidates(table, "quantity", received) or table.candidates("on_order")
    if received is not None and "quantity" not in table.given and found:
        alike = [
            column
            for column in table.ranked("quantity")
            if _in_base(table, column) == _in_base(table, received)
            and column != received
            and holds_quantities(table, column)
        ]
        if _in_base(table, found[0]) != _in_base(table, received):
            found = alike[:1] or found
        found = [column for column in found if has_role(table.names[column], "on_order")] or found
    others = (received, *table.ranked("pack_size"), *table.ranked("conversion"))
    found = found or [
        column
        for column in table.free()
        if pack_in(table.names[column]) and holds_quantities(table, column) and column not in others
    ]
    # A column with the right name and the wrong cells is refused with the cell at fault.
    found = found or table.ranked("quantity")[:1]
    column = table.only(found, "quantity", "--column open-orders:quantity=NAME")
    if column is None:
        raise table.missing("quantity", "Name one so, or give --column open-orders:quantity=NAME")
    return column


def _warn_of_rests(table: Table, ordered: int, used: list[int]) -> None:
    """A smaller quantity beside the order's may be what has come, or what has not."""
    for column in table.ranked("part_of_order"):
        whole, part = rough_values(table, [ordered, column]).T
        is_part = part.any() and (part <= whole).all() and (part < whole).any()
        if is_part and column not in used and not counts_packs(name := table.names[column]):
            table.remarks.warn(
                f"column {quote(name)} is not used. If it is still to come, give "
                f"{spell('column', f'open-orders:quantity={name}')}; if it has come, "
                f"{spell('column', f'open-orders:received={name}')}; if neither, "
                f"{spell('column', f'open-orders:ignore={name}')}."
            )
            return
