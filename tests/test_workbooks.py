"""What workbooks hide in their XML: percentages when read, and odd names when written."""

import io
import re
import zipfile

import openpyxl
import pytest
import python_calamine
from sjrp_jax.planner.files.stock.order_files import workbook_bytes

from sjrp_jax.planner.files.loading import load_problem
from sjrp_jax.planner.files.options import ProblemOptions


def as_written(xml):
    return xml


def reordered(xml):
    def reverse(tag):
        return b"<%b %b%b" % (tag[1], b" ".join(re.findall(rb'\S+="[^"]*"', tag[2])[::-1]), tag[3])

    return re.sub(rb"<(c|xf|numFmt) ([^<>]*?)( ?/?>)", reverse, xml)


def prefixed(xml):
    return re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")


def indented(xml):
    return xml.replace(b"><v>", b">\n  <v>").replace(b"</v></c>", b"</v>\n</c>")


@pytest.mark.parametrize(
    ("value", "number_format", "rewrite", "expected"),
    [
        (0.25, r"0.00\ %", as_written, [10, 20]),
        (0.25, "0%", reordered, [10, 20]),
        (0.25, "0.0%", prefixed, [10, 20]),
        (0.25, '0.0" "%;[Red]-0.0%', indented, [10, 20]),
        (25, '0" %"', as_written, [10, 20]),
        (25, r"0\%", reordered, [10, 20]),
        (0.25, "0.00_%", as_written, [0.25, 0.25]),
    ],
)
def test_percentages_however_they_are_stored(tmp_path, value, number_format, rewrite, expected):
    book = openpyxl.Workbook()
    book.active.append(["item", "demand_rate", "unit_cost", "holding_cost", "backlog_cost"])
    for row, (name, price) in enumerate([("Tea", 40), ("Mug", 80)], 2):
        book.active.append([name, 520, price, value, 200])
        book.active.cell(row, 4).number_format = number_format
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(tmp_path / "items.xlsx", "w") as new:
        for name in old.namelist():
            is_changed = name in ("xl/styles.xml", "xl/worksheets/sheet1.xml")
            new.writestr(name, rewrite(old.read(name)) if is_changed else old.read(name))
    loaded = load_problem(tmp_path / "items.xlsx", ProblemOptions(fixed_cost=20))
    assert (loaded.problem.holding_cost.tolist(), loaded.warnings) == (expected, ())


def test_odd_names_read_back_from_a_workbook():
    names = ["A_x0041_B", "_x005F_x0041_x0042_", "=1_x000D_", "a _x0041_ b", "B\uffff\ud800C"]
    data = workbook_bytes({"S_x0041_\uffff": {"item": names}})
    expected = [["item"], *([name] for name in names[:-1]), ["B\ufffd\ufffdC"]]
    book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    assert book.get_sheet_by_index(0, load_merged_cells=False).to_python() == expected
    assert list(map(list, openpyxl.load_workbook(io.BytesIO(data)).active.values)) == expected
