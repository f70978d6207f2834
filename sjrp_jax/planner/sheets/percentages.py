"""Turns the cells that a workbook shows as percentages into text, which calamine would not."""

import io
import re
import zipfile
from xml.etree import ElementTree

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
