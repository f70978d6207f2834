"""Sales histories in their three shapes."""

import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.history.reader import read_history
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.remarks import Remarks

quick = settings(derandomize=True, max_examples=60, deadline=None, database=None)
MONDAY = datetime.date(2024, 1, 1)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("history") / "sales.csv"

    def read(text, **options):
        path.write_text(text.replace("|", "\n"), encoding="utf-8")
        remarks = Remarks()
        history = read_history(path, ProblemOptions(**options), remarks)
        return history, " ".join(remarks.notes + remarks.warnings)

    return read


def daily(days, start=MONDAY):
    lines = (f"{start + datetime.timedelta(day)},A,1" for day in days)
    return "date,item,quantity|" + "|".join(lines)


@pytest.mark.parametrize(
    ("text", "period"),
    [
        ("week,item,qty|1,A,1|1,B,2|3,A,2|3,A,3|2,B,4|3,B,6", "week"),
        ("Year,Month,SKU,Units|2023,12,A,1|2023,12,B,2|2024,1,B,4|2024,2,A,5|2024,2,B,6", "month"),
        ("year,week,A,B|2023,52,1,2|2024,1,0,4|2024,2,5,6", "week"),
        ("date,A,B,Total|1/7/2024,1,2,3|1/14/2024,0,4,4|1/21/2024,5,6,11|Total,6,12,18", "week"),
        ("Sales||,A,B|21 Jan 2024,5,6|14 Jan 2024,0,4|7 Jan 2024,1,2", "week"),
        ("date,Date syrup,Gloves 50 pcs|2024-01-31,1,2|2024-02-29,-,4|2024-03-31,5,6", "month"),
        ("Date syrup,week,Tea|1,1,2|0,2,4|5,3,6", "week"),
        ("date,1001,1002|45292,1,2|45299,0,4|45306,5,6", "week"),
        ("week,P1,P2|202411,1,2|202412,0,4|202413,5,6", "week"),
        ("month,A,B|Dec,1,2|Jan,0,4|Feb,5,6", "month"),
        ("Code,W0,W1,W2,MAX,Normalized 0,Normalized 1|A,1,0,5,5,.2,0|B,2,4,6,6,0,.5", "week"),
        ("item,name,Nov-23,Dec-23,Jan-24,Total|A,x,1,0,5,6|B,y,2,4,6,12|,,3,4,11,18", "month"),
        (",2020-W52,2020-W53,2021-W01|A,1,0,5|B,2,4,6", "week"),
        ("Report,sales|item,W51,W52,W1|A,1,,5|B,2,4,6", "week"),
        ("item,1,2,3|10,1,0,5|11,2,4,6", "week"),
    ],
)
def test_shapes_and_labels(read, text, period):
    history, _ = read(text)
    assert history.quantities.tolist() == [[1, 2], [0, 4], [5, 6]]
    assert history.period == period
    assert history.stocked.all()


@pytest.mark.parametrize(
    ("text", "flag", "options", "expected"),
    [
        (
            "week,item,qty ordered,qty shipped|1,A,5,4|2,A,3,2",
            "--quantity-column",
            {"quantity_column": "Qty Shipped"},
            [4, 2],
        ),
        (
            "date,A|01/02/2024,1|01/03/2024,2",
            "--date-order",
            {"date_order": "day-first"},
            [1, 2],
        ),
        (
            "order date,ship date,item,qty|2024-01-01,2024-01-15,A,1|2024-01-08,2024-01-08,A,2",
            "--date-column",
            {"date_column": "ship date"},
            [2, 1],
        ),
        ("week,shop,thing,qty|1,N,A,1|2,S,A,2", "--item-column", {"item_column": "thing"}, [1, 2]),
        ("week,what,used|1,A,1|2,B,2", "--shape", {"shape": "lines"}, [1, 0]),
        ("A,B|1,5|2,6", "--shape", {"shape": "columns"}, [1, 2]),
    ],
)
def test_two_readings_stop_until_a_flag_settles_them(read, text, flag, options, expected):
    with pytest.raises(InputError, match=flag):
        read(text)
    assert read(text, **options)[0].quantities[:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (daily(range(30)) + "|2924-01-05,A,1", {}, "row 32, column 'date': '2924-01-05'"),
        (daily(range(30)) + "|2014-01-05,A,1", {}, "away from the rest"),
        (daily(range(30)) + "|2024-02-30,A,1", {}, "'2024-02-30' is not a date"),
        (daily(range(1, 5)), {}, "no whole week"),
        (daily(range(0, 70, 7)), {"period": "day"}, "one figure a week"),
        ("date,A|13/01/2024,1|01/20/2024,1", {}, "Use one order"),
        ("week,item,qty|1,A,-5|2,A,-3", {"sales_sign": "positive"}, "no sales"),
        ("week,item,qty|1,A,1|999999999,A,3", {}, "away from the rest"),
        ("date,art,sales|2024-01-01,101,1|2024-01-01,102,1|2024-01-08,101,2", {}, "--shape"),
        ("item,W1,W1,W2|A,1,2,3", {}, "appears twice"),
        ("item,2022,2023|A,1,2", {}, "looks like a year"),
        ("2024-01-01,1,2|2024-01-08,3,4|2024-01-15,5,6", {}, "header"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_incomplete_end_periods_are_dropped(read):
    history, said = read(daily(range(2, 24)))
    assert history.labels == ("2024-01-08", "2024-01-15")
    assert history.quantities.tolist() == [[7], [7]]
    assert "dropped 2 incomplete weeks" in said
    assert read(daily(range(70)), period="month")[0].quantities.tolist() == [[31], [29]]


def test_a_closed_weekend_does_not_make_a_week_incomplete(read):
    history, _ = read(daily(day for day in range(21) if day % 7 < 5))
    assert history.quantities.tolist() == [[5], [5], [5]]


def test_blank_ends_are_not_stocked_and_blank_middles_are_zero(read):
    history, said = read("item,W1,W2,W3,W4,W5|A,,3,,4,|B,0,1,1,1,1")
    assert history.stocked[:, 0].tolist() == [False, True, True, True, False]
    assert "not stocked, for 'A'" in said


def test_returns_cancel_the_latest_sales(read):
    history, said = read("week,item,qty|1,A,5|2,A,2|3,A,-3|4,A,6|4,A,-1|1,B,-2")
    assert history.quantities.T.tolist() == [[4, 0, 0, 5], [0, 0, 0, 0]]
    assert "3 returns of 6 units" in said
    assert "returns exceed sales for 'B'" in said


def test_workbook_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["item", *(datetime.datetime(2024, month, 1) for month in (1, 2, 3))])
    book.active.append([1001, 1, 2.5, 3])
    book.save(tmp_path / "sales.xlsx")
    history = read_history(tmp_path / "sales.xlsx", ProblemOptions(), Remarks())
    assert (history.items, history.labels) == (("1001",), ("2024-01", "2024-02", "2024-03"))
    assert history.quantities[:, 0].tolist() == [1, 2.5, 3]


@quick
@given(
    st.lists(st.tuples(st.integers(0, 69), st.sampled_from(["007", "7", "NA"]), st.integers(1, 99)))
)
def test_order_lines_sum_to_a_plain_tally(read, lines):
    lines = [(0, "7", 1), *lines, (69, "7", 1)]
    text = "|".join(f"{MONDAY + datetime.timedelta(day)},{item},{n}" for day, item, n in lines)
    history, _ = read("date,item,quantity|" + text)
    expected = np.zeros((10, len(history.items)))
    for day, item, units in lines:
        expected[day // 7, history.items.index(item)] += units
    np.testing.assert_array_equal(history.quantities, expected)


@quick
@given(st.lists(st.integers(-20, 20), min_size=2, max_size=12).filter(lambda sold: sum(sold) > 0))
def test_netting_keeps_the_total(read, sold):
    history, _ = read(
        "week,A|" + "|".join(f"{week},{n}" for week, n in enumerate(sold)), sales_sign="positive"
    )
    assert history.quantities.sum() == sum(sold)
    assert (history.quantities[:, 0] >= 0).all()
    assert (history.quantities[:, 0] <= np.maximum(sold, 0)).all()


CELLS = ["", "date", "item", "qty", "year", "W1", "W2", "2024-01-01", "2024-01-15", "A", "3", "-1"]


@pytest.mark.parametrize("other", ["TEA", "Tea.", "\uff34ea", "Teas"])
def test_names_that_look_alike_stay_apart_with_a_warning(read, other):
    history, remarks = read(f"week,item,qty|1,Tea,1|2,{other},2|3,Tea,3")
    assert history.items == ("Tea", other)
    assert ("look alike" in remarks) == (other != "Teas")


@settings(quick, max_examples=200)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), min_size=3, max_size=3), min_size=1, max_size=5),
    st.sampled_from([None, "lines", "columns", "rows"]),
)
def test_any_table_is_read_or_refused(read, rows, shape):
    try:
        history, _ = read("|".join(map(",".join, rows)), shape=shape)
    except InputError:
        return
    assert history.quantities.shape == (history.num_periods, len(history.items))
