"""Items and stock files, as people save them."""

import datetime
import math
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.stock.reader import read_stock
from sjrp_jax.planner.sheets import grid, workbook
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.numbers import parse_number

quick = settings(derandomize=True, max_examples=100, deadline=None, database=None)
ITEMS = ["Café", "007", "NA"]
DATE_PATTERNS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%y", "%d %b %Y", "%d-%b-%y"]
DATE_PATTERNS += ["%B %d, %Y", "%a, %d %b %Y", "%Y-%m-%dT23:30:00-05:00", "%d/%m/%Y 1:05 PM"]
PLAIN = "item,on_hand,on_order\nCafé,1234.5,0\n007,-2,10\nNA,0,\n"


@pytest.fixture
def stock(tmp_path):
    def read(content, items=ITEMS, **options):
        path = tmp_path / "stock.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_stock(path, items, ReadOptions(**options))

    return read


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("é", "e\u0301"),
        PLAIN.replace("Café", "\x1b[31mCafé\x1b[0m\0"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", ";").replace("1234.5", "1.234,5"),
        PLAIN.replace("1234.5", ' "1,234.5 pcs" ').replace("-2", "(2)"),
        PLAIN.replace("item,on_hand,on_order", "SKU, On Hand ,OnOrder (units)"),
        PLAIN.replace("on_order\n", "on_order\n,units,units\n"),
        PLAIN.replace("on_order\n", "on_order\n,-,-\n"),
        "sep=,\n" + PLAIN,
        "Stock report\nItem:,all\n\n" + PLAIN + ",,\nTotal,1232.5,10\n\nPrinted today\n",
        "on_order,note,on_hand,item\n,x,0,NA\n10,,-2,007\n0,,1234.5,Café\n",
    ],
)
def test_every_spelling_gives_the_same_stock(stock, content):
    found = stock(content)
    assert found.on_hand.tolist() == [1234.5, -2, 0]
    assert found.position.tolist() == [1234.5, 8, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("item,on_hand\n", "no rows"),
        (PLAIN.replace("NA,0,\n", ""), "no row for 1 item: 'NA'"),
        (PLAIN.replace("1234.5", ""), "row 2, column 'on_hand'"),
        (PLAIN.replace("1234.5", "inf"), "'inf' is not a number"),
        (PLAIN.replace("1234.5", "1e400"), "larger than"),
        (PLAIN.replace("1234.5", "1,234.5"), "row 2 has more cells"),
        (PLAIN.replace("007", '"007'), "row 3 has a quotation mark"),
        (PLAIN.replace("-2", '"2,5"'), "another decimal mark"),
        (PLAIN.replace(",10", ",-10"), "below zero"),
        (PLAIN.replace("on_order", "On hand"), "could each be"),
        (PLAIN.replace("on_hand", "x"), "no on_hand column"),
        (PLAIN.encode() + b"Th\xe9,1,1\n", "row 5 is not UTF-8"),
        (b"PK\x03\x04 cut short", "damaged"),
        (bytes(range(256)) * 8, "not a table"),
    ],
)
def test_refusals_name_the_file_and_the_cause(stock, content, message):
    with pytest.raises(InputError, match=rf"stock\.csv.*{message}"):
        stock(content)


def test_an_unclear_decimal_mark_needs_the_flag(stock):
    content = "item;on_hand\nA;1.234\n"
    with pytest.raises(InputError, match="--decimal"):
        stock(content, ["A"])
    assert stock(content, ["A"], decimal="comma").on_hand == [1234]
    assert stock(content, ["A"], decimal="point").on_hand == [1.234]


def test_a_code_page_is_guessed_only_from_enough_text(stock):
    short = "item,on_hand\nМолоко,3\n".encode("cp1251")
    with pytest.raises(InputError, match="--encoding"):
        stock(short, ["Молоко"])
    assert stock(short, ["Молоко"], encoding="cp1251").on_hand == [3]
    with pytest.raises(InputError, match="unknown"):
        stock(short, encoding="hex")
    names = ["Молоко пастеризованное", "Хлеб пшеничный нарезной", "Масло сливочное", "Чай черный"]
    names += ["Кофе растворимый", "Вода минеральная", "Печенье овсяное", "Сметана домашняя"]
    text = "item,on_hand\n" + "".join(f"{name},3\n" for name in names)
    assert "cp1251" in stock(text.encode("cp1251"), names).warnings[0]


def test_names_are_matched_and_strangers_are_named(stock):
    found = stock("item,on_hand\n7,1\ntea,2\n=1+1,3\n1E5,4\n1E5,5\nOld,\n", ["1E5", "Tea", "007"])
    assert found.on_hand.tolist() == [9, 2, 1]
    assert "'=1+1', 'Old'" in " ".join(found.warnings)
    assert stock("item,on_hand\n7,1\n007,2\n", ["007", "7"]).on_hand.tolist() == [2, 1]


def test_workbook_numbers_are_exact_and_rows_keep_their_numbers(tmp_path):
    rows = [[], [None, "item", "on_hand"], [None, "007", 1.234], [None, 12, "2,5"]]
    path = save_workbook(tmp_path / "a.xlsx", Notes=[["a", "b"], ["c", "d"]], Stock=rows)
    assert read_stock(path, ["007", "12"]).on_hand.tolist() == [1.234, 2.5]
    save_workbook(path, North=rows, South=[*rows[:3], [None, 12, "#DIV/0!"]])
    with pytest.raises(InputError, match="--sheet"):
        read_stock(path, ["007", "12"])
    with pytest.raises(InputError, match="row 4, column 'on_hand'"):
        read_stock(path, ["007", "12"], ReadOptions(sheet="south"))


def test_failed_formulas_are_named(tmp_path):
    rows = [["item", "on_hand", "on_order"], ["A", 1, "#REF!"], ["B", 1, "=1+1"]]
    found = read_stock(save_workbook(tmp_path / "a.xlsx", Stock=rows), ["A", "B"])
    assert "'C2', 'C3'" in found.warnings[0]


def test_size_limits(tmp_path, stock, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="column XFD and row 1,048,576"):
        read_stock(tmp_path / "far.xlsx", ITEMS)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 2_000_000)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="unpacks to more than 1 MB"):
        read_stock(tmp_path / "big.xlsx", ITEMS)
    with pytest.raises(InputError, match="25,000 columns"):
        stock(PLAIN + "," * 30_000)
    monkeypatch.setattr(grid, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="more than 3 rows"):
        stock(PLAIN)


@quick
@given(st.integers(-(10**11), 10**11), st.sampled_from(["", ",", " ", "'"]), st.booleans())
def test_formatted_numbers_read_back(cents, group, comma):
    text = f"{cents / 100:,.2f}".replace(",", group)
    text = text.translate(str.maketrans(".,", ",.")) + " €" if comma else "$" + text
    assert parse_number(text)[comma] == cents / 100
    assert math.isnan(parse_number(text)[not comma])


@quick
@given(
    st.dates(datetime.date(1990, 1, 1), datetime.date(2060, 1, 1)),
    st.sampled_from(DATE_PATTERNS),
)
def test_formatted_dates_read_back(day, pattern):
    assert parse_label(day.strftime(pattern)).day_first == day.toordinal()


@quick
@given(st.lists(st.sampled_from([*PLAIN.split(","), *',;\t\n"\0-.e', "Total"]), max_size=30))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("item,on_hand\n007," + "".join(pieces), encoding="utf-8")
    try:
        message = " ".join((found := read_stock(path, ["007"])).warnings)
        assert np.isfinite(found.position).all()
    except InputError as error:
        message = str(error)
    assert message.isprintable()
