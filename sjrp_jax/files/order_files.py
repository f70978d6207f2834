"""Writing an order, or any small table, as CSV or xlsx in which names stay text."""

import csv
import io
import os
import pathlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sjrp_jax.errors import InputError
from sjrp_jax.files.names import guard_formula
from sjrp_jax.files.stock import Stock
from sjrp_jax.remarks import clean
from sjrp_jax.runs import storage
from sjrp_jax.runs.storage import PathLike


def order_columns(stock: Stock, quantities: np.ndarray, levels: ArrayLike) -> dict[str, list[Any]]:
    """The columns of an order file, one row for every item. `quantities` and `levels` are [d]."""
    numbers = {
        "order_quantity": quantities,
        "on_hand": stock.on_hand,
        "on_order": stock.on_order,
        "order_up_to": levels,
    }
    return {"item": list(stock.items)} | {
        name: [
            int(value) if value.is_integer() else value
            for value in np.asarray(values, np.float64).round(9).tolist()
        ]
        for name, values in numbers.items()
    }


def check_destination(
    path: PathLike, overwrite: bool, sources: Mapping[str, PathLike | None]
) -> None:
    """Refuses a path of an unknown kind, one of the named `sources`, or a file that exists."""
    name = repr(str(path))
    for role, source in sources.items():
        exists = source is not None and os.path.exists(source) and os.path.exists(path)
        if exists and os.path.samefile(path, str(source)):
            raise InputError(f"--out {name} is the {role}, which is never replaced. Give another.")
    if pathlib.Path(path).suffix.lower() not in (".csv", ".xlsx") or os.path.isdir(path):
        raise InputError(f"--out {name} must be a file whose name ends in .csv or .xlsx.")
    if os.path.exists(path) and not overwrite:
        raise InputError(f"{name} exists. Give another --out, or --overwrite to replace it.")


def write_table(path: PathLike, columns: Mapping[str, Sequence[Any]]) -> None:
    """Writes columns of text and numbers atomically, in the format that the suffix names."""
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    is_workbook = pathlib.Path(path).suffix.lower() == ".xlsx"
    data = _workbook(rows) if is_workbook else _csv(rows)
    with storage.replacing(path) as temporary:
        temporary.write_bytes(data)


def _csv(rows: Iterable[Sequence[Any]]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(
        [guard_formula(clean(cell)) if isinstance(cell, str) else cell for cell in row]
        for row in rows
    )
    text = buffer.getvalue()
    # Without the mark, Excel reads UTF-8 as the local code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _workbook(rows: Sequence[Sequence[Any]]) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.freeze_panes = "A2"
    sheet.sheet_format.defaultColWidth = 15
    sheet.column_dimensions["A"].width = min(max(len(row[0]) for row in rows) + 4, 60)

    def as_text(text: str) -> Any:
        cell = WriteOnlyCell(sheet, clean(text))
        cell.data_type, cell.number_format = "s", "@"  # openpyxl takes "=…" for a formula.
        return cell

    for row in rows:
        sheet.append([as_text(cell) if isinstance(cell, str) else cell for cell in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
