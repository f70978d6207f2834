"""Rows of one sheet of a workbook: xlsx, xls, xlsb or ods."""

import functools
import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import ParseError

lazy import python_calamine as calamine

from sjrp_jax.remarks import Remarks, listing, quote

MAX_UNPACKED_BYTES = 500_000_000
MAX_SHEET_CELLS = 30_000_000
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ParseError
_FAULTY_CELL = re.compile(
    rb"""<(?:\w+:)?c(?=[^<>]* r=["']([A-Z]+\d+))(?:[^<>]* t=["']e["']|(?![^<>]* t=["']str)[^<>]*>"""
    rb"<(?:\w+:)?f>[^<]*</(?:\w+:)?f>(?!\s*<(?:\w+:)?v>[^<]))"
)
_BUILT_IN = {"9": "0%", "10": "0.00%"}
# In a number format: quoted text, an escaped sign, and the signs that only pad or colour.
_LITERAL = re.compile(r'"[^"]*"|\\.')
_UNSEEN = re.compile(r"[_*].|\[[^\]]*\]")
_NUMBER_CELL = (
    rb"<(?P<prefix>(?:\w+:)?)c(?=[^<>]*\ss=[\"'](?P<style>%b)[\"'])(?P<attributes>\s[^<>]*)(?<!/)>"
    rb"\s*(?:<(?P=prefix)f\b[^<]*(?:</(?P=prefix)f>)?\s*)?"
    rb"<(?P=prefix)v>\s*(?P<value>-?\d*\.?\d+(?:[eE][-+]?\d+)?)\s*</(?P=prefix)v>"
)
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def read_workbook(
    data: bytes,
    sheet: str | None,
    usual_sheets: str,
    sheet_flag: str,
    remarks: Remarks,
    percentages: bool = False,
    stacks: bool = False,
) -> Iterator[Sequence[Any]]:
    """Rows of `sheet`; by default of the only table, or the one that `usual_sheets` matches.

    With `percentages`, a cell that is shown as 25% is that text, and not 0.25. With `stacks`,
    sheets that all have one header are one table.
    """
    try:
        if data.startswith(_ZIP):
            _check_archive(archive := zipfile.ZipFile(io.BytesIO(data)), remarks)
            data = with_percent_signs(archive) or data if percentages else data
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        shown = calamine.SheetVisibleEnum.Visible, calamine.SheetTypeEnum.WorkSheet
        names = [own.name for own in book.sheets_metadata if (own.visible, own.typ) == shown]
        usual = [name for name in names if re.search(usual_sheets, name, re.IGNORECASE)]
        load = functools.partial(book.get_sheet_by_name, load_merged_cells=False)
        stack = [load(name).to_python() for name in names if stacks and not sheet]
        if sheet is not None:
            names = [name for name in book.sheet_names if name.casefold() == sheet.casefold()]
        elif len({str(rows[:1]) for rows in stack}) == 1:
            return (row for at, rows in enumerate(stack) for row in rows[bool(at) :])
        elif len(usual) == 1:
            names = usual
        sheets = [found for found in map(load, names) if found.height]
    except (calamine.CalamineError, *_DAMAGE):
        fix = "Save it again as xlsx or CSV."
        raise remarks.error(f"this workbook is damaged or has a password. {fix}") from None
    sheets = [found for found in sheets if min(found.height, found.width) > 1] or sheets
    if len(sheets) > 1 or (sheet and not names):
        fault = "several sheets hold a table" if names else f"there is no sheet {sheet!r}"
        raise remarks.error(f"{fault}. Give {sheet_flag} with one of {listing(book.sheet_names)}.")
    if sheets and len(book.sheet_names) > 1:
        remarks.note(f"read sheet {quote(sheets[0].name)} of {listing(book.sheet_names)}.")
    return sheets[0].iter_rows() if sheets else iter(())


def _check_archive(archive: zipfile.ZipFile, remarks: Remarks) -> None:
    """Looks for what the workbook reader would not survive or not report."""
    if not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
        raise remarks.error("this is not a workbook. Unpack it, or save it as xlsx or CSV.")
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        most = MAX_UNPACKED_BYTES // 10**6
        raise remarks.error(f"the workbook unpacks to more than {most} MB. Save the sheet as CSV.")
    for name in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
        _check_extent(xml := archive.read(name), remarks)
        # Errors such as #DIV/0!, and formulas that were never calculated, arrive as blanks.
        may_have = any(mark in xml for mark in (b' t="e"', b" t='e'", b"f>"))
        if may_have and (cells := listing(map(bytes.decode, _FAULTY_CELL.findall(xml)))):
            fix = "Correct any that are in the table."
            remarks.warn(f"errors and uncalculated formulas count as blank: {cells}. {fix}")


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


def with_percent_signs(archive: zipfile.ZipFile) -> bytes | None:
    """An xlsx or ods workbook with its percentages as text, or None if it has none."""
    names = archive.namelist()
    scales = _percent_styles(archive.read("xl/styles.xml")) if "xl/styles.xml" in names else {}
    if not scales and "content.xml" not in names:
        return None

    def excel(cell: re.Match[bytes]) -> bytes:
        if _TYPE.findall(cell["attributes"]) not in ([], [b"n"]):
            return cell[0]
        prefix, shown = cell["prefix"], scales[cell["style"]] * float(cell["value"])
        attributes = _TYPE.sub(b"", cell["attributes"])
        return b'<%bc%b t="str"><%bv>%.8f%%</%bv>' % (prefix, attributes, prefix, shown, prefix)

    def open_document(tag: re.Match[bytes]) -> bytes:
        return re.sub(rb' office:value="[^"]*"', b"", tag[0]).replace(b'"percentage"', b'"string"')

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as copy:
        for name in names:
            xml = archive.read(name)
            if name == "content.xml":
                xml = re.sub(rb'<[^<>]*value-type="percentage"[^<>]*>', open_document, xml)
            elif name.startswith("xl/worksheets/"):
                xml = re.sub(_NUMBER_CELL % b"|".join(scales), excel, xml)
            copy.writestr(name, xml)
    return packed.getvalue()


def _percent_styles(xml: bytes) -> dict[bytes, int]:
    """The styles that show a % sign, by number, with the factor from a cell to what is shown."""
    styles = ElementTree.fromstring(xml)
    formats = _BUILT_IN | {
        custom.get("numFmtId", ""): custom.get("formatCode", "")
        for custom in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    scales = {}
    for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
        code = _UNSEEN.sub("", formats.get(style.get("numFmtId", ""), ""))
        if "%" in code:
            scales[b"%d" % number] = 100 if "%" in _LITERAL.sub("", code) else 1
    return scales
