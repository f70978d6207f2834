"""Writing an order, or any small table, as CSV or xlsx in which names stay text."""

import csv
import io
import itertools
import os
import pathlib
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
lazy import openpyxl
lazy from openpyxl.cell import WriteOnlyCell
lazy from openpyxl.cell.rich_text import CellRichText

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.catalogue import Packing
from sjrp_jax.planner.files.names import guard_formula
from sjrp_jax.planner.files.stock.reader import Stock
from sjrp_jax.remarks import clean
from sjrp_jax.runs import storage
from sjrp_jax.runs.storage import PathLike

Columns = Mapping[str, Sequence[Any]]
_NOT_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")
_ESCAPE = re.compile("(?<=_)(?=x[0-9A-Fa-f]{4}_)")


def order_columns(stock: Stock, quantities: np.ndarray, levels: ArrayLike) -> dict[str, list[Any]]:
    """The columns of an order file, one row for every item. `quantities` and `levels` are [d]."""
    numbers = {
        "order_quantity": quantities,
        "on_hand": stock.on_hand,
        "on_order": stock.on_order,
        "order_up_to": levels,
    }
    return {"item": list(stock.items)} | {name: _cells(values) for name, values in numbers.items()}


def pack_columns(quantities: np.ndarray, packing: Sequence[Packing]) -> dict[str, list[Any]]:
    """The order `quantities` [d] in packs; no columns if all is bought by the unit."""
    sizes = np.array([own.size for own in packing])
    if (sizes == 1).all():
        return {}
    columns = {"packs": _cells(quantities / sizes), "pack_size": _cells(sizes)}
    if any(own.name for own in packing):
        columns["purchase_unit"] = [own.name for own in packing]
    return columns


def _cells(values: ArrayLike) -> list[Any]:
    numbers = np.asarray(values, np.float64).round(9).tolist()
    return [int(value) if value.is_integer() else value for value in numbers]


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


def write_table(path: PathLike, columns: Columns) -> None:
    """Writes columns of text and numbers atomically, in the format that the suffix names."""
    is_workbook = pathlib.Path(path).suffix.lower() == ".xlsx"
    data = workbook_bytes({"Sheet": columns}) if is_workbook else csv_bytes(columns)
    with storage.replacing(path) as temporary:
        temporary.write_bytes(data)


def csv_bytes(columns: Columns) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(
        [guard_formula(clean(cell)) if isinstance(cell, str) else cell for cell in row]
        for row in rows_of(columns)
    )
    text = buffer.getvalue()
    # Without the mark, Excel reads UTF-8 as the local code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def workbook_bytes(sheets: Mapping[str, Columns | Sequence[Sequence[Any]]]) -> bytes:
    """An xlsx file of columns or rows. The sheets' names are cut to what a spreadsheet allows."""
    book = openpyxl.Workbook(write_only=True)
    for title, table in zip(_sheet_titles(sheets), sheets.values(), strict=True):
        rows, sheet = (
            rows_of(table) if isinstance(table, Mapping) else table,
            book.create_sheet(title),
        )
        sheet.freeze_panes = "A2" if isinstance(table, Mapping) else None
        for at, cells in enumerate(itertools.zip_longest(*rows), 1):
            sheet.column_dimensions[openpyxl.utils.get_column_letter(at)].width = min(
                max(len(str(x)) for x in cells) + 4, 60
            )
        for row in rows:
            sheet.append(
                [set_text(WriteOnlyCell(sheet), x) if isinstance(x, str) else x for x in row]
            )
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def set_text(cell: Any, text: str) -> Any:
    """Fills a cell of openpyxl's with a text that no spreadsheet will run or convert."""
    # A reader decodes "_x0041_" as "A", unless it is split between two runs of text.
    runs = _ESCAPE.split(_NOT_XML.sub("\ufffd", clean(text)))
    cell.value = CellRichText(runs) if len(runs) > 1 else runs[0]
    cell.data_type, cell.number_format = "s", "@"  # openpyxl takes "=…" for a formula.
    return cell


def rows_of(columns: Columns) -> list[Sequence[Any]]:
    return [list(columns), *zip(*columns.values(), strict=True)]


def _sheet_titles(names: Iterable[str]) -> list[str]:
    """At most 31 UTF-16 units each, without the signs of a cell reference, and all different."""
    titles, taken = [], {"history"}  # Excel keeps that name for itself.
    for name in names:
        stem = re.sub(r"[\\/*?:\[\]\ufffe-\U0010ffff]", "_", clean(name)).strip("'") or "_"
        stem = _ESCAPE.sub(" ", stem)
        title, copy = stem[:31].rstrip("'"), 1
        while title.casefold() in taken:
            copy += 1
            title = f"{stem[: 28 - len(str(copy))]} ({copy})"
        titles.append(title)
        taken.add(title.casefold())
    return titles
