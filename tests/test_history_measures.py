"""Sales are told from stock, prices, averages and subtotals by their figures."""

import datetime
import re

import numpy as np
import pytest
from conftest import ROOT

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.balances import find_balance
from sjrp_jax.planner.files.history.reader import read_history
from sjrp_jax.planner.files.loading import load_problem
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.stock.reader import read_stock
from sjrp_jax.planner.files.table import read_table
from sjrp_jax.remarks import Remarks

EXPORTS = ROOT / "tests/data/exports"
SOLD = np.random.default_rng(1).poisson(20, 30)
CAME = np.arange(30) % 3 // 2 * 60
LEFT = 90 + np.cumsum(CAME - SOLD)
DAYS = [datetime.date(2025, 1, 6) + datetime.timedelta(7 * week) for week in range(30)]


@pytest.fixture
def read(tmp_path):
    def read(source, **flags):
        if isinstance(source, list):
            (tmp_path / "a.csv").write_text("\n".join(source), encoding="utf-8")
            source = tmp_path / "a.csv"
        remarks = Remarks()
        history = read_history(source, ProblemOptions(**flags), remarks)
        means = history.quantities.mean(axis=0).tolist()
        return dict(zip(history.items, means, strict=True)), remarks.warnings

    return read


def weeks(header, row):
    figures = zip(DAYS, SOLD, CAME, LEFT, np.cumsum(SOLD) // np.arange(1, 31) + 9, strict=True)
    return [header, *(row.format(d=d, s=s, c=c, left=x, mean=m) for d, s, c, x, m in figures)]


@pytest.mark.parametrize(
    ("name", "expected", "warned"),
    [
        ("monthly_ledger/ledger.csv", {"TEA": 20, "MUG": 10}, ""),
        ("till_lines/sales.csv", {"Tea": 20, "Mug": 10}, "each line counts as one unit"),
        ("one_item_measures/sales.csv", {"Sales": 20}, "all sales are of one item"),
        ("one_group_pivot/sales.csv", {"Tea": 20, "Mug": 10}, "'Kitchen'"),
    ],
)
def test_the_sample_histories(read, name, expected, warned):
    means, warnings = read(EXPORTS / name)
    assert means == pytest.approx(expected, rel=0.06)
    assert [warned in text for text in warnings] == [True] * bool(warned)


def test_the_sample_ledger_as_a_stock_file():
    stock = read_stock(EXPORTS / "monthly_ledger/ledger.csv", ["TEA", "MUG"])
    assert (stock.position.tolist(), stock.warnings) == ([42, 18], ())


def test_years_and_months_with_a_decimal_point(read, tmp_path):
    text = (EXPORTS / "monthly_ledger/ledger.csv").read_text()
    assert read(re.sub(r"\d+", r"\g<0>.0", text).splitlines()) == read(text.splitlines())
    (tmp_path / "a.csv").write_text(re.sub(r"\d+", r"\g<0>.0", text))
    assert read_stock(tmp_path / "a.csv", ["TEA", "MUG"]).position.tolist() == [42, 18]


def test_a_pivots_total_is_found_with_its_label_last(read):
    lines = (EXPORTS / "one_group_pivot/sales.csv").read_text().splitlines()
    assert read([",".join(line.split(",")[::-1]) for line in lines])[0] == {"Tea": 20, "Mug": 10}


def test_the_sample_percent_format():
    loaded = load_problem(EXPORTS / "percent_format/items.xlsx", ProblemOptions(fixed_cost=20))
    assert loaded.problem.holding_cost.tolist() == [10, 20]


@pytest.mark.parametrize(
    ("header", "row", "warned"),
    [
        ("Date,Item,A,B,C,D", "{d},Tea,{mean},{c},{s},{left}", ""),
        ("Date,Item,Consumption,Entrées,Sorties,Solde", "{d},Tea,{mean},{c},{s},{left}", "Sorties"),
        ("Date,Item,Moving average qty,Sales", "{d},Tea,{mean},{s}", ""),
        ("Date,Item,3M demand,Used", "{d},Tea,{mean},{s}", ""),
        ("Date,Item,Run rate qty,YTD qty,Dispensed", "{d},Tea,{mean},{left},{s}", ""),
        ("Date,Tea,Tea cups in stock,Avg selling price", "{d},{s},{mean},4", "one item"),
        ("Date,Item,Demand,Shipped,In,Balance", "{d},Tea,{s},{s},{c},{left}", ""),
        ("Tarih,Tea,Giris,Stok,Fiyat", "{d},{s},{c},{left},1.49", "one item"),
        ("Datum,Tea,Lagerbestand,Preis", "{d},{s},70,2", "one item"),
    ],
)
def test_sales_among_other_figures(read, header, row, warned):
    means, warnings = read(weeks(header, row))
    assert means == {"Tea": SOLD.mean()}
    assert [warned in text for text in warnings] == [True] * bool(warned)


def test_a_ledger_under_unknown_names_is_read_as_lines(read):
    header = "Period,Commodity,Quantity received,Quantity dispensed,Balance,Quantity requested"
    rows = weeks(header, "{d},Tea,{c},{s},{left},{mean}\n{d},Mug,{c},{s},{left},{mean}")
    assert read(rows) == ({"Tea": SOLD.mean(), "Mug": SOLD.mean()}, [])


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("lost", [0, 1])
def test_a_ledger_is_not_read_against_time(read, tmp_path, step, lost):
    """Backward, its opening stock falls by the receipts, and that adds up as well."""
    losses = lost * (np.arange(30) % 6 == 3)
    closing = LEFT - np.cumsum(losses)
    figures = zip(DAYS, closing + SOLD + losses - CAME, CAME, SOLD, closing, strict=True)
    rows = ["{},Tea,{},{},{},{}".format(*row) for row in figures][::step]
    assert read(["Date,Item,A,B,C,D", *rows]) == ({"Tea": SOLD.mean()}, [])
    assert read_stock(tmp_path / "a.csv", ["Tea"]).position == [closing[-1]]


def test_a_figure_that_never_changes_is_doubted_as_the_sales(read):
    assert "every line has '19'" in read(weeks("Date,Item,KDV", "{d},Tea,19"))[1][0]


def test_units_beside_a_price_are_one_item(read):
    assert read(weeks("Date,Units,Price", "{d},{s},2"))[0] == {"Units": SOLD.mean()}


def test_items_named_like_measures_stay_items(read):
    rows = weeks("Date,Chicken stock,Price tags,Sales", "{d},{s},{c},{mean}")
    assert list(read(rows)[0]) == ["Chicken stock", "Price tags", "Sales"]
    rows = weeks("Date,Tea,Mug,Stock", "{d},{s},{c},{mean}")
    assert "--shape columns" in read(rows)[1][0]
    assert list(read(rows, shape="columns")[0]) == ["Tea", "Mug", "Stock"]


@pytest.mark.parametrize("mean", [0.3, 1, 3, 10])
def test_items_do_not_balance_by_chance(tmp_path, mean):
    generator = np.random.default_rng(0)
    for periods in (8, 12, 26, 52):
        sales = generator.poisson(mean, (periods, 10))
        np.savetxt(tmp_path / "a.csv", sales, "%d", ",", header=",".join("ABCDEFGHIJ"), comments="")
        table = read_table(
            tmp_path / "a.csv", ProblemOptions(), Remarks(), roles=(), usual_sheets=""
        )
        assert find_balance(table, list(range(10)), []) is None


def till(header, line):
    sales = [(day, item) for day in DAYS for item in ("Tea", "Tea", "Mug")]
    prices = {"Tea": "2.50", "Mug": "7.00"}
    return [
        header,
        *(line.format(k=k // 2, d=d, i=i, p=prices[i]) for k, (d, i) in enumerate(sales)),
    ]


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("Member_number,Date,itemDescription", "17,{d},{i}"),
        ("date,datetime,money,coffee_name", "{d},{d} 08:15,{p},{i}"),
        ("Datum,Uhrzeit,Beleg,Ware", "{d},08:15,10{k},{i}"),
        ("Bon,Datum,Artikel,Betrag,MwSt", "10{k},{d},{i},{p},19"),
        ("Transaction,Item,Date", "10{k},{i},{d}"),
        ("Date,Till,Product,Price", "{d} 10:00,2,{i},{p}"),
    ],
)
def test_a_tills_lines_count_one_each(read, header, line):
    means, warnings = read(till(header, line))
    assert means == {"Tea": 2, "Mug": 1}
    assert ["--quantity-column none" in text for text in warnings] == [True]
    assert read(till(header, line), quantity_column="none") == (means, [])


def test_amounts_that_vary_are_no_single_units(read):
    rows = weeks("Date,Item,Amount", "{d},Tea,{s}.50\n{d},Tea,{left}.50")
    with pytest.raises(InputError, match=r"money.*--quantity-column none"):
        read(rows)


MONTHS = ",".join(f"2025-0{month}" for month in range(1, 9))


def pivot(*rows):
    return [f"Zeile,{MONTHS}", *(name + f",{units}" * 8 for name, units in rows)]


def test_a_group_is_found_by_the_tables_own_total(read):
    rows = pivot(("Tea", 2), ("Mug", 1), ("Küche", 3), ("Jar", 5), ("Gesamtergebnis", 8))
    assert read(rows)[0] == {"Tea": 2, "Mug": 1, "Jar": 5}
    rows = pivot(("Tea", 2), ("Mug", 1), ("Jar", 3), ("Total", 6))
    assert read(rows) == ({"Tea": 2, "Mug": 1, "Jar": 3}, [])
    assert "its own total to 16" in read(pivot(("Kitchen", 2), ("Tea", 2), ("Total", 2)))[1][0]


def test_a_sum_of_all_others_is_named_where_there_is_no_total(read):
    rows = pivot(("Kitchen", 30), ("Tea", 20), ("Mug", 10))
    assert "'Kitchen' is the sum of all other items" in read(rows)[1][0]
    assert read(rows, subtotals="drop") == ({"Tea": 20, "Mug": 10}, [])
