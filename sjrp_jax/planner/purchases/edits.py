"""The order in a plan's order.csv and orders.xlsx, as the buyer left them."""

import itertools
import math
import pathlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
lazy import python_calamine as calamine

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.sheets.grid import read_grid
from sjrp_jax.planner.sheets.numbers import parse_number
from sjrp_jax.planner.sheets.totals import TOTAL
from sjrp_jax.remarks import Remarks, clean, listing, quote

_MOST = 1e12


class Lines(NamedTuple):
    """The units of each item, and the price of one; both [d]."""

    quantity: np.ndarray
    price: np.ndarray


def read_edits(
    paths: Sequence[pathlib.Path],
    items: Sequence[str],
    suppliers: Sequence[str],
    packs: np.ndarray,
    planned: Lines,
) -> Lines:
    """`planned` with the changes of all files. A row that was deleted orders nothing."""
    merged = np.array(planned)
    for path in paths:
        own = np.array(_read(path, items, suppliers, packs, planned))
        is_changed = own != planned
        if (clash := (is_changed & (merged != planned) & (merged != own)).any(axis=0)).any():
            raise InputError(
                f"{' and '.join(repr(str(path)) for path in paths)} were edited differently for "
                f"{listing(itertools.compress(items, clash))}. Make them agree."
            )
        merged = np.where(is_changed, own, merged)
    return Lines(*merged)


def _read(
    path: pathlib.Path,
    items: Sequence[str],
    suppliers: Sequence[str],
    packs: np.ndarray,
    planned: Lines,
) -> Lines:
    remarks = Remarks().about(path)
    rows = list(_rows(path, remarks))
    names = list(dict.fromkeys(row["item"] for _, row, _ in rows))
    matches = match_items(items, names, remarks).tolist()
    known = {names[match]: at for at, match in enumerate(matches) if match >= 0}
    quantity, price = np.zeros(len(items)), planned.price.copy()
    for place, row, has_commas in rows:
        at = known.get(name := row["item"])
        if at is None and TOTAL.fullmatch(name.lower().rstrip(": ")):
            continue
        units, in_packs, each = (
            _number(row.get(column, ""), has_commas, f"{place}, column {column!r}", remarks)
            for column in ("order_quantity", "packs", "unit_cost")
        )
        if at is None:
            raise remarks.error(
                f"{place}: {quote(name)} is not in the plan. Correct the name, or add the item to "
                "your files and plan again."
            )
        if row.get("supplier", "").lstrip("'") not in ("", clean(suppliers[at]).lstrip("'")):
            raise remarks.error(
                f"{place}: {quote(name)} was planned with {quote(suppliers[at])}. To change its "
                "supplier, change the items file and plan again."
            )
        before, from_packs = planned.quantity[at], round(in_packs * packs[at], 6)
        if from_packs == from_packs and not math.isclose(from_packs, before, rel_tol=1e-6):
            if units == units and units not in (before, from_packs):
                raise remarks.error(f"{place}: its packs and its order_quantity differ. Mend one.")
            units = from_packs
        if units % 1 > 0:
            raise remarks.error(f"{place}: {units:g} units of {quote(name)}. Order whole units.")
        quantity[at] += np.nan_to_num(units)
        price[at] = price[at] if math.isnan(each) or math.isclose(each, price[at]) else each
    return Lines(quantity, price)


def _number(text: str, has_commas: bool, place: str, remarks: Remarks) -> float:
    """NaN for a blank."""
    values = parse_number(text)[:: -1 if has_commas else 1]
    value = values[math.isnan(values[0])]
    if text and not 0 <= value <= _MOST:
        raise remarks.error(f"{place}: {quote(text)} is no amount. Give a number, 0 or more.")
    return value


def _rows(path: pathlib.Path, remarks: Remarks) -> Iterator[tuple[str, dict[str, str], bool]]:
    """Each row with an item: its place, its cells by header, and whether decimals have commas."""
    sheets: Sequence[str | None] = [None]
    if path.suffix == ".xlsx":
        try:
            sheets = calamine.CalamineWorkbook.from_path(path).sheet_names
        except calamine.CalamineError, OSError:
            raise remarks.error("this workbook is damaged. Save it again, or delete it.") from None
    for sheet in sheets:
        grid = read_grid(path, remarks, encoding=None, sheet=sheet, usual_sheets="", sheet_flag="")
        rows, where = list(map(grid.row, range(len(grid.cells)))), ""
        if sheet is not None:
            where = f"sheet {quote(sheet)}, "
        headers = [at for at, row in enumerate(rows) if {"item", "order_quantity"} <= set(row)]
        if not headers:
            raise remarks.error(f"{where}no columns item and order_quantity. Put them back.")
        for number, cells in enumerate(rows[headers[0] + 1 :], headers[0] + 2):
            if (row := dict(zip(rows[headers[0]], cells, strict=True)))["item"]:
                yield f"{where}row {number}", row, grid.separator == ";"
