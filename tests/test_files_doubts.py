"""The general rules of the readers, on files whose headers alone would mislead."""

import datetime
import re

import pytest
from other_systems import SALES, TEA, lines, months

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.loading import load_problem
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.stock.reader import read_stock

COSTS = {"fixed_cost": 50, "holding_cost": 2, "service_level": 0.95}


@pytest.fixture
def path(tmp_path):
    def write(text):
        (tmp_path / "a.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return str(tmp_path / "a.csv")

    return write


def sales(header, line, *odd_lines):
    """The usual sales as `line`, and each of `odd_lines` in every eighth week."""
    return lines(
        header,
        (line.format(k=k, d=day, i=item, n=n) for k, (_, day, item, n) in enumerate(SALES)),
        (odd.format(k=week, d=day) for odd in odd_lines for week, day, _ in TEA[::8]),
    )


def weeks(header, *rows):
    return lines(
        header, (row.format(d=d, a=n, b=n - 10, s=2 * n - 10) for _, d, n in TEA for row in rows)
    )


def cases(**texts):
    return pytest.mark.parametrize("text", texts.values(), ids=texts)


def history(path):
    loaded = load_problem(None, ProblemOptions(history=path, **COSTS))
    warnings = [text for text in loaded.warnings if "is short" not in text]
    return loaded.problem.period_mean.tolist(), warnings


@cases(
    reason=sales("Date,SKU,Reason,Change", "{d},{i},Sale,-{n}", "{d},Tea,Stock received,160"),
    unnamed_kind=sales("Date;Article;Sens;Qté", "{d};{i};Sortie;{n}", "{d};Tea;Entrée;160"),
    movement=sales("Date,Material,MvT,Qty", "{d},{i},601,{n}", "{d},Tea,101,160"),
    flag=sales("Date,Item,Qty,Is Forecast", "{d},{i},{n},no", "{d},Tea,60,yes"),
    first_line_only=sales(
        "Order,Status,Date,SKU,Qty",
        "A{k},paid,{d},{i},{n}",
        "B{k},voided,{d},Tea,9|B{k},,{d},Mug,9",
    ),
    indiana=sales("Date,State,Item,Qty", "{d},IN,{i},{n}"),
    brackets=sales("Date,Item,Qty (forecast),Qty (actual)", "{d},{i},35,{n}"),
    line_ids=sales("Date,Item ID,Product,Qty", "{d},90{k},{i},{n}"),
    order_names=sales("Name,Date,Thing,Qty", "#10{k},{d},{i},{n}"),
    zone_inside=sales("Date,Item,Qty", "{d:%a %b %d} 15:04:05 PST {d:%Y},{i},{n}"),
    zone_named=sales("Date,Item,Qty", "{d:%b %d %Y} 15:04 GMT-0500 (Eastern Time),{i},{n}"),
    dated_totals=weeks("Date,Item,Qty", "{d},Tea,{a}|{d},Mug,{b}|{d},Day total,{s}"),
    bare_totals=weeks("Date,Item,Qty", "{d},Tea,{a}|{d},Mug,{b}|,,{s}"),
    compact_pivot=weeks("Row Labels,Sum of Qty", "{d},{s}|Tea,{a}|Mug,{b}"),
    companions=weeks("Date,Tea,Tea forecast,Mug,Mug stock", "{d},{a},35,{b},70"),
    two_headers=",Jan 25,,Feb 25,|Item,Qty,Amount,Qty,Amount|Tea,20,350,20,350|Mug,10,90,10,90",
    future=",Actual,Actual,Forecast|Item,2025-01,2025-02,2025-03|Tea,20,20,35|Mug,10,10,4",
    series="Item,Series,W1,W2|Tea,Sales,20,20|,Forecast,35,35|Mug,Sales,10,10|,Forecast,4,4",
    measures="Item,Measure,W1,W2|Tea,Units,20,20|Tea,Revenue,99,99|Mug,Units,10,10",
    japanese=months("商品", [("Tea", 20), ("Mug", 10)], [f"2025年{m}月" for m in range(1, 13)]),
    no_year="Artikel,Februar,März,April,Mai|Tea,20,20,20,20|Mug,10,10,10,10",
)
def test_read_right_without_a_warning(path, text):
    assert history(path(text)) == ([20, 10], [])


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        (sales("Date,Item,T,Qty", "{d},{i},S,{n}", "{d},Tea,R,160"), "--drop T=R"),
        (sales("Date,Ref,Item,Qty", "{d},SO-{k},{i},{n}", "{d},PO-{k},Tea,160"), r"Ref=PO-\*"),
        (sales("Date,Item,Qty,Status", "{d},{i},{n},C", "{d},Tea,20,X"), "--drop Status=X"),
        (sales("Date,Item,Qty,Comment", "{d},{i},{n},call {k}", "{d},Tea,9,VOID"), "Comment=VOID"),
        (sales("Date,Type,Item,Qty", "{d},Invoice,{i},{n}", "{d},Sales Order,Tea,9"), "twice"),
        (sales("Date,Item,Price,Sales", "{d},{i},10,{n}0"), "multiple of 'Price'"),
        (sales("Date,Item,Qty,How", "{d},{i},{n},Each", "{d},Tea,2,Case"), "--unit-size Case"),
        (sales("Date,Name,Memo,Qty", "{d},Ann,{i},{n}"), "'Memo'.*--item-column"),
        (sales("Order,Date,Item,Qty", "S{k},{d},{i},{n}") * 2, "64 lines repeat"),
        ("Item,Jan 25,Fbr 25,Mar 25|Tea,20,20,20", "'Fbr 25' stand among"),
    ],
    ids=lambda text: text[:25],
)
def test_what_is_not_understood_is_named(path, text, warned):
    assert re.search(warned, history(path(text))[1][0])


def test_a_total_in_a_name_is_no_subtotal(path):
    text = sales("Date,Item,Qty", "{d},{i},{n}", "{d},Colgate Total,8", "{d},Colgate,16")
    assert history(path(text)) == ([20, 10, 1, 2], [])


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        ("Item,On Hand,Committed,Back Ordered,On Order,Available|Tea,50,50,10,40,0", ""),
        ("Artikel;Bestand;Reserviert;Bestellt;Verfügbar|Tea;50;30;10;30", ""),
        ("Item,On hand,Reserved,Outgoing|Tea,50,15,20", ""),
        ("Item,On hand,Available|Tea,50,30", ""),
        ("Item,On hand,Stock value,Reorder qty,Sold last 30 days|Tea,30,300,100,80", ""),
        ("Item,On hand,Reserved,Available|Tea,50,20,5", "5 in 'Available'"),
        ("Item,Stock,Xyz|Tea,30,7", "reserved=Xyz"),
        ("Item,Date,Stock|Tea,2026-01-01,50|Tea,2026-01-02,30", "only its last"),
        ("Item,Site,On hand|Tea,A,20|Tea,B,10|Tea,All,30", "--keep Site=A"),
        ("Item,Qty,Unit|Tea,30,Case", "--unit-size Case=1"),
    ],
)
def test_a_position_of_thirty(path, text, warned):
    stock = read_stock(path(text), ["Tea"], today=datetime.date(2026, 1, 5))
    assert stock.position.tolist() == [30]
    assert [warned in warning for warning in stock.warnings] == [True] * bool(warned)


@pytest.mark.parametrize(
    ("header", "cell", "field", "value", "warned"),
    [
        ("lead_time", "2-3 weeks", "lead_time", 3, ""),
        ("lead_time", "next day", "lead_time", 1, ""),
        ("lead_time", "28", "lead_time", 28, "--lead-time-unit"),
        ("Lead Time", "2", "lead_time", 2, "read as periods"),
        ("Turnaround", "28 days", "lead_time", 0, "lead_time=Turnaround"),
        ("Case qty,MOQ (cases)", "12,5", "min_quantity", 60, ""),
        ("Min Qty", "500", "min_quantity", 0, "min_quantity=Min Qty"),
        ("Min order (£)", "500", "min_quantity", 0, "--min-order-value"),
        ("Discontinued date", "2099-01-01", "demand_rate", 52, ""),
    ],
)
def test_item_columns(path, header, cell, field, value, warned):
    loaded = load_problem(path(f"item,demand_rate,{header}|Tea,52,{cell}"), ProblemOptions(**COSTS))
    assert getattr(loaded.problem, field).tolist() == [value]
    assert [warned in warning for warning in loaded.warnings] == [True] * bool(warned)


def test_a_few_missing_dates_are_not_filled_in(path):
    with pytest.raises(InputError, match=r"--fill-down 'Date'.*--drop 'Date='"):
        history(path(sales("Date,Item,Qty", "{d},{i},{n}", ",Tea,8")))
