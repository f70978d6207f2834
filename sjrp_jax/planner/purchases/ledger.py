"""Writing order lines into the user's file of open orders. All else in it stays as it is."""

import csv
import datetime
import io
import pathlib
import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
lazy import openpyxl

from sjrp_jax.errors import InputError
from sjrp_jax.planner import order_files
from sjrp_jax.planner.files.names import guard_formula, header_key
from sjrp_jax.planner.sheets import delimited, workbook
from sjrp_jax.remarks import Remarks, clean, listing
from sjrp_jax.runs import storage

Line = Mapping[str, Any]  # By the keys of `_HEADERS`.
Cells = dict[tuple[int, int], Any]  # By row and column, from 0.
# The columns of a new file, and what else a file may call those that no reader needs.
_HEADERS = {
    "order_number": r"(purchase order|order|po|document)( (no|nr|number|id|ref|reference))?",
    "supplier": r"(supplier|vendor)( name)?",
    "item": "",
    "description": "",
    "quantity": r"(order(ed)? )?(qty|quantity)( ordered)?|ordered",
    "received": "",
    "unit_cost": r"(unit )?(cost|price)|rate",
    "value": r"(line )?(value|amount|total)",
    "order_date": r"order date|ordered on|date ordered",
    "due": "",
}
_NEEDED, _AMENDED = ("order_number", "due"), ("quantity", "open_quantity", "unit_cost", "value")


def record(
    path: pathlib.Path,
    lines: Sequence[Line],
    items: Sequence[str],
    on_order: Callable[[pathlib.Path, Remarks], np.ndarray],
) -> None:
    """Adds the `lines`, or changes those that the file has, and checks that they then count.

    `on_order` reads a file's outstanding units of `items` [d] as a plan would.
    """
    remarks, target = Remarks().about(path), path.resolve()
    is_workbook = path.suffix.lower() == ".xlsx"
    data = path.read_bytes() if path.exists() else b""
    if not data.strip():
        columns = {name: [line[name] for line in lines] for name in _HEADERS}
        return order_files.write_table(target, columns)
    if workbook.is_workbook(data) and not is_workbook:
        raise remarks.error("only xlsx and CSV files can be added to. Save it as one of those.")
    before = on_order(path, remarks)
    roles = {role: own[0] for role, own in remarks.record.readings["open-orders"].roles.items()}
    numbers: set[str] = set()

    def changes(rows: Sequence[Sequence[str]]) -> Cells:
        numbers.update(cell for row in rows for cell in row)
        return _changes(rows, roles, lines)

    with storage.replacing(target) as temporary:
        edit = _edited_workbook if is_workbook else _edited_text
        temporary.write_bytes(edit(data, roles["item"], changes, remarks))
        shutil.copymode(target, temporary)
        try:
            gained = dict(zip(items, on_order(temporary, Remarks()) - before, strict=True))
        except InputError as error:
            reason = str(error).removeprefix(f"{str(temporary)!r}: ")
            raise remarks.error(f"nothing was written, since with the new rows, {reason}") from None
        new = [line for line in lines if line["order_number"] not in numbers]
        if wrong := [x["item"] for x in new if not np.isclose(gained[x["item"]], x["quantity"])]:
            raise remarks.error(
                f"rows for {listing(wrong)} would not be read back as ordered, so nothing was "
                "written. The file may count in packs or use formulas. Give a plain file, or the "
                "name of a new one."
            )


def _changes(
    rows: Sequence[Sequence[str]], roles: Mapping[str, str], lines: Sequence[Line]
) -> Cells:
    top = next(at for at, row in enumerate(rows) if roles["item"] in row)
    header, cells = list(rows[top]), Cells()
    column = {role: header.index(name) for role, name in roles.items() if name in header}
    for role, pattern in _HEADERS.items():
        fits = [
            at for at, x in enumerate(header) if x == role or re.fullmatch(pattern, header_key(x))
        ]
        if free := [at for at in fits if header[at] and at not in column.values()]:
            column.setdefault(role, free[0])
    for at, role in enumerate((x for x in _NEEDED if x not in column), max(map(len, rows[top:]))):
        column[role], cells[top, at] = at, role
    number, item = column["order_number"], column["item"]
    held = {
        (row[number], row[item].lstrip("'")): at
        for at, row in enumerate(rows)
        if len(row) > max(number, item)
    }
    end = max(at for at, row in enumerate(rows) if any(row))
    for line in lines:
        values = {**line, "open_quantity": line["quantity"], "status": "open"}
        if (key := (line["order_number"], clean(line["item"]).lstrip("'"))) in held:
            at, values = held[key], {role: values[role] for role in _AMENDED}
        elif line["quantity"]:
            at = end = end + 1
        else:
            continue
        cells |= {(at, column[role]): value for role, value in values.items() if role in column}
    return cells


def _edited_text(data: bytes, _: str, changes: Callable[[Any], Cells], remarks: Remarks) -> bytes:
    encoding = delimited.choose_encoding(data, None, remarks)
    text, separator = data.decode(encoding), delimited.read_delimited(data, None, remarks)[1]
    newline, source = "\r\n" if "\r\n" in text else "\n", list(io.StringIO(text, newline=""))
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    rows, ends = zip(*((row, reader.line_num) for row in reader), strict=True)
    written = {at: "".join(source[ends[at - 1] if at else 0 : end]) for at, end in enumerate(ends)}
    has_commas = separator == ";" and not re.search(r"(?<![\d.])\d+\.\d\d?(?![\d.])", text)
    changed: dict[int, dict[int, str]] = {}
    for (at, column), value in changes([list(map(clean, row)) for row in rows]).items():
        if isinstance(value, str):
            value = guard_formula(clean(value))
        elif isinstance(value, float) and has_commas:
            value = str(value).replace(".", ",")
        changed.setdefault(at, dict(enumerate(rows[at]) if at < len(rows) else ()))[column] = value
    width = max(max(map(len, rows)), *(max(row) + 1 for row in changed.values()))
    for at, row in changed.items():
        buffer = io.StringIO()
        writer = csv.writer(buffer, delimiter=separator, lineterminator=newline)
        writer.writerow(row.get(column, "") for column in range(width))
        written[at] = buffer.getvalue()
    text = "".join(line + newline * (line[-1] not in "\r\n") for line in written.values())
    try:  # Without the mark, Excel reads UTF-8 as the local code page.
        return text.encode("utf-8-sig" if data.isascii() > text.isascii() else encoding)
    except UnicodeEncodeError:
        raise remarks.error(f"{encoding} cannot spell these items. Save it as CSV UTF-8.") from None


def _edited_workbook(data: bytes, item: str, changes: Callable[[Any], Cells], _: Remarks) -> bytes:
    book, buffer = openpyxl.load_workbook(io.BytesIO(data), rich_text=True), io.BytesIO()
    tables = {
        sheet: [["" if cell is None else clean(str(cell)) for cell in row] for row in sheet.values]
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
    }
    sheets = [sheet for sheet, rows in tables.items() if any(item in row for row in rows)]
    sheet = min(sheets, key=lambda sheet: not re.search("order|purchas", sheet.title, re.I))
    for (row, column), value in changes(tables[sheet]).items():
        cell = sheet.cell(row + 1, column + 1)
        if isinstance(value, str):
            order_files.set_text(cell, value)
        else:
            cell.value = value
            cell.number_format = "yyyy-mm-dd" if isinstance(value, datetime.date) else "General"
    book.save(buffer)
    return buffer.getvalue()
