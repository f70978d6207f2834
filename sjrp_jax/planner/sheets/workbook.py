"""Rows of one sheet of a workbook: xlsx, xls, xlsb or ods."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree.ElementTree import ParseError

from sjrp_jax.planner.sheets.percentages import with_percent_signs
from sjrp_jax.remarks import Remarks, listing, quote

MAX_UNPACKED_BYTES = 500_000_000
MAX_SHEET_CELLS = 30_000_000
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ParseError
_FAULTY_CELL = re.compile(
    rb"""<(?:\w+:)?c(?=[^<>]* r=["']([A-Z]+\d+))(?:[^<>]* t=["']e["']|(?![^<>]* t=["']str)[^<>]*>"""
    rb"<(?:\w+:)?f>[^<]*</(?:\w+:)?f>(?!\s*<(?:\w+:)?v>[^<]))"
)


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def read_workbook(
    data: bytes,
    sheet: str | None,
    usual_names: str,
    sheet_flag: str,
    remarks: Remarks,
    percentages: bool = False,
    stacks: bool = False,
) -> Iterator[Sequence[Any]]:
    """Rows of `sheet`; by default of the only table, or the one that `usual_names` matches."""
    import python_calamine as calamine

    try:
        if data.startswith(_ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            _check_archive(archive, remarks)
            data = with_percent_signs(archive) or data if percentages else data
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is None:
            names = [
                entry.name
                for entry in book.sheets_metadata
                if entry.visible == calamine.SheetVisibleEnum.Visible
                and entry.typ == calamine.SheetTypeEnum.WorkSheet
            ]
            if (
                stacks
                and len({str(book.get_sheet_by_name(n).to_python(nrows=1)) for n in names}) == 1
            ):
                tables = (book.get_sheet_by_name(name).to_python() for name in names)
                return (row for at, rows in enumerate(tables) for row in rows[bool(at) :])
            usual = [name for name in names if re.search(usual_names, name, re.IGNORECASE)]
            names = usual if len(usual) == 1 else names
        else:
            names = [name for name in book.sheet_names if name.casefold() == sheet.casefold()]
            if not names:
                raise remarks.error(
                    f"there is no sheet {quote(sheet)}. Give {sheet_flag} with one of "
                    f"{listing(book.sheet_names)}."
                )
        sheets = [found for found in map(book.get_sheet_by_name, names) if found.height]
    except (calamine.CalamineError, *_DAMAGE):
        raise remarks.error(
            "this workbook is damaged or has a password. Save it again as xlsx or CSV."
        ) from None
    sheets = [found for found in sheets if min(found.height, found.width) > 1] or sheets
    if not sheets:
        return iter(())
    if len(sheets) > 1:
        raise remarks.error(
            f"several sheets hold a table: {listing(found.name for found in sheets)}. "
            f"Choose one with {sheet_flag}."
        )
    if len(book.sheet_names) > 1:
        remarks.note(f"read sheet {quote(sheets[0].name)} of {listing(book.sheet_names)}.")
    return sheets[0].iter_rows()


def _check_archive(archive: zipfile.ZipFile, remarks: Remarks) -> None:
    """Looks for what the workbook reader would not survive or not report."""
    if not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
        raise remarks.error("this is not a workbook. Unpack it, or save it as xlsx or CSV.")
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise remarks.error(
            f"the workbook unpacks to more than {MAX_UNPACKED_BYTES // 10**6} MB. "
            "Save the sheet as CSV."
        )
    for name in archive.namelist():
        if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            continue
        xml = archive.read(name)
        _check_extent(xml, remarks)
        _check_formulas(xml, remarks)


def _check_extent(xml: bytes, remarks: Remarks) -> None:
    """A sheet is loaded as one dense rectangle, so a far-off cell would exhaust memory."""
    # Columns A to Z fit the limit at any height.
    wide = set(re.findall(rb' r="([A-Z]{2,3})\d+"[^<>]*(?<!/)>', xml))
    if not wide:
        return
    letters = max(wide, key=lambda column: (len(column), column))
    width = sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
    rows = re.finditer(rb' r="[A-Z]+(\d{1,9})"[^<>]*(?<!/)>', xml)
    height = max((int(row[1]) for row in rows), default=0)
    if width * height > MAX_SHEET_CELLS:
        raise remarks.error(
            f"a sheet reaches column {letters.decode()} and row {height:,}, more than "
            f"{MAX_SHEET_CELLS:,} cells. Delete stray cells far from the table."
        )


def _check_formulas(xml: bytes, remarks: Remarks) -> None:
    """Errors such as #DIV/0!, and formulas that were never calculated, arrive as blanks."""
    if not any(mark in xml for mark in (b' t="e"', b" t='e'", b"f>")):
        return
    if cells := _FAULTY_CELL.findall(xml):
        remarks.warn(
            "cells with an error or an uncalculated formula count as blank: "
            f"{listing(cell.decode() for cell in cells)}. Correct any that are in the table."
        )
