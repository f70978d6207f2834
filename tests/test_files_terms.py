"""Stock-outs, open orders, suppliers' terms, the general flags and the settings file."""

import csv
import datetime
import pathlib

import numpy as np
import pytest
from conftest import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

from sjrp_jax.cli import settings as settings_file
from sjrp_jax.cli.main import build_parser, main
from sjrp_jax.cli.solve import print_remarks
from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.items.suppliers import split_by_supplier
from sjrp_jax.planner.files.items.values import price_lost_sales
from sjrp_jax.planner.files.loading import build_problem, load_problem, read_inputs
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.stock.reader import read_stock
from sjrp_jax.planner.forecast import life
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.sheets.totals import find_sums

EXPORTS = ROOT / "tests/data/exports"
MONDAY = datetime.date(2026, 1, 5)
quick = settings(derandomize=True, max_examples=40, deadline=None, database=None)


@pytest.fixture(autouse=True)
def in_tmp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text):
    pathlib.Path(name).write_text(text.replace("|", "\n"), encoding="utf-8")
    return name


def read(items=None, history=None, **options):
    options = {"fixed_cost": 50, "holding_cost": 2, "service_level": 0.95} | options
    history = history and write("sales.csv", history)
    return read_inputs(
        items and write("items.csv", items), ProblemOptions(history=history, **options)
    )


def stock(text, orders=None, lead_time=(2, 2), period="week", **options):
    options = ProblemOptions(open_orders=orders and write("orders.csv", orders), **options)
    path = write("stock.csv", text)
    return read_stock(path, "AB", options, today=MONDAY, lead_time=lead_time, period=period)


SALES = "Store,Product,2025-01-06,2025-01-13,2025-01-20|0,7,10,2,12|1,7,5,5,8"


@pytest.mark.parametrize(
    "flags",
    [
        "Store,Product,2025-01-06,2025-01-13,2025-01-20|0,7,True,False,True|1,7,True,True,True",
        "Product,Store,2025-01-13,2025-01-20,2025-01-27|7,0,no,yes,no",
        "date,0_7,1_7|2025-01-06,40,9|2025-01-13,0,9",
        "date,item,in_stock|2025-01-06,0_7,1|2025-01-13,0_7,0",
        "date,item,out of stock|2025-01-06,0_7,N|2025-01-13,0_7,Y",
        "date,item,stock status|2025-01-06,0_7,In stock|2025-01-13,0_7,Out of stock",
    ],
)
def test_periods_out_of_stock_keep_their_sales_and_leave_the_fit(flags):
    inputs = read(None, SALES, item_column=["Store", "Product"], in_stock=write("in.csv", flags))
    history = inputs.history
    assert history.items == ("0_7", "1_7")
    assert history.sold_out.T.tolist() == [[False, True, False], [False] * 3]
    assert history.quantities[1, 0] == 2
    assert build_problem(inputs).problem.period_mean.tolist() == [11, 6]
    assert not inputs.warnings


def test_flags_for_other_periods_are_refused():
    with pytest.raises(InputError, match="no week in common"):
        read(None, SALES, in_stock=write("in.csv", "Product,2020-01-06,2020-01-13|7,True,False"))


def test_open_orders_count_from_their_arrival():
    found = stock(
        "item,on_hand|A,1|B,2",
        "item,quantity,due|A,10,0|A,20,2026-01-14|A,30,2|A,40,2026-01-26|B,5,2025-12-01|B,6,",
    )
    assert found.arriving.T.tolist() == [[10, 20, 30, 40], [5, 0, 0, 0]]
    assert (found.position.tolist(), found.late.tolist()) == ([61, 13], [40, 0])
    assert found.pipeline([2, 2]).T.tolist() == [[10, 50], [8, 3]]
    overdue, late = found.warnings
    assert "5 units of 'B' are overdue" in overdue
    assert "40 units of 'A' are due after the lead time" in late


@pytest.mark.parametrize(
    "orders",
    [
        "PO,SKU,Order date,Qty ordered,Qty received,ETA|1,A,2025-12-01,50,20,2026-01-12",
        "Item,Quantity,Outstanding qty,Expected receipt date|A,50,30,12 Jan 2026",
        "item,qty,due,status|A,30,7 days,Open|A,9,1,Cancelled|B,9,1,Received|B,9,1,Draft",
    ],
)
def test_only_what_is_outstanding_is_on_order(orders):
    found = stock("item,on_hand|A,0|B,0", orders)
    assert (found.arriving.tolist(), found.warnings) == ([[0, 0], [30, 0]], ())


def test_open_orders_replace_the_stock_files_column():
    assert not stock("item,on_hand|A,0|B,0", "item,quantity,due").position.any()
    found = stock("item,on_hand,on_order|A,0,30|B,0,4", "item,quantity,due|A,30,0")
    assert found.position.tolist() == [30, 0]
    assert "differs for 'B'" in found.warnings[0]


def test_due_dates_by_the_month():
    orders = "item,quantity,due|A,1,2026-02-04|A,2,2026-02-05|A,4,2026-03-05"
    assert stock("item,on_hand|A,0|B,0", orders, period="month").arriving[:, 0].tolist() == [
        1,
        2,
        4,
    ]


ITEMS = "item,demand_rate,unit_cost,lead_time,supplier|A,520,5,,N|B,260,5,1,N|C,520,5,,S|D,0,5,,W"
TERMS = "Vendor,Freight,Min order value,Lead time (days),Capacity|N,80,300,21,|S,,,,900"


def test_a_cell_wins_over_its_supplier_and_a_supplier_over_a_flag():
    split = split_by_supplier(read(ITEMS, suppliers=write("terms.csv", TERMS), lead_time=2))
    north, south, west = (supplier.problem for supplier in split.suppliers)
    assert (north.fixed_cost, north.min_order_value, north.capacity) == (80, 300, None)
    assert (south.fixed_cost, south.min_order_value, south.capacity) == (50, 0, 900)
    assert [*north.lead_time, *south.lead_time, *west.lead_time] == [3, 1, 2, 2]
    assert [(s.index.tolist(), s.idle) for s in split.suppliers] == [
        ([0, 1], False),
        ([2], False),
        ([3], True),
    ]
    assert "no row for 'W'" in split.warnings[0]


def test_one_supplier_can_be_solved_on_its_own_terms():
    terms = {"suppliers": write("terms.csv", TERMS), "fixed_cost": None}
    assert build_problem(read(ITEMS, keep="supplier=N", **terms)).problem.fixed_cost == 80
    with pytest.raises(InputError, match="--keep supplier=N"):
        build_problem(read(ITEMS, **terms))
    with pytest.raises(InputError, match=r"supplier 'S'.*no fixed_cost"):
        split_by_supplier(read(ITEMS, **terms))


def test_items_with_lost_sales_and_with_backlogs_share_a_file():
    items = "item,demand_rate,backlog_cost,lost_sale_cost|A,52,30,|B,52,,4|C,52,,"
    problem = build_problem(read(items)).problem
    assert problem.loses_sales.tolist() == [False, True, False]
    assert problem.backlog_cost == pytest.approx([30, 0, 38])
    loaded = build_problem(read(items, service_level=None, lost_sale_cost=7))
    np.testing.assert_array_equal(loaded.problem.lost_sale_cost, [np.nan, 4, 7])
    assert "still wait for 'A'" in loaded.warnings[0]


def test_a_service_level_with_lost_sales_is_the_newsvendors_when_orders_are_free():
    problem = build_problem(read("item,demand_rate|A,520", lost_sales=True, fixed_cost=0)).problem
    lost = problem.lost_sale_cost[0]
    assert lost / (lost + 2 / 52) == pytest.approx(0.95)


@quick
@given(st.floats(0, 1e4), st.floats(20, 1e5), st.floats(0.7, 0.999))
def test_an_item_with_a_service_level_is_worth_stocking(fixed_cost, rate, level):
    fields = {"holding_cost": 2, "unit_cost": 0, "demand_rate": rate, "item_fixed_cost": 0}
    fields = {name: np.array([value], float) for name, value in fields.items()}
    lost = price_lost_sales(fields, level, fixed_cost, 0.05, 52)[0]
    assert lost * rate > (2 * fixed_cost * 2 * rate) ** 0.5 or fixed_cost / rate > 100


def test_flags_take_units_too():
    inputs = read("item,demand_rate,unit_cost|A,52,8", holding_cost="25%", lead_time="10d")
    problem = build_problem(inputs).problem
    assert (problem.holding_cost[0], problem.lead_time[0]) == (2, 2)


def test_any_column_can_be_given_any_role():
    inputs = read(
        "x,y,z|A,14,12",
        "p,q,r,s|1,A,5,a|2,A,7,a|2,A,90,b",
        column=["items:item=x", "lead_time=y", "pack_size=z", "date=p", "item=q", "quantity=r"],
        lead_time_unit="days",
        drop="s=b",
    )
    problem = build_problem(inputs).problem
    assert (problem.period_mean[0], problem.lead_time[0], problem.pack_size[0]) == (6, 2, 12)
    assert not inputs.warnings
    roles = ["on_hand=North", "on_hand=South", "reserved=Owed"]
    found = stock("item,North,South,Owed|A,5,6,1", column=roles, unlisted_is_zero=True)
    assert (found.position.tolist(), found.warnings) == ([10, 0], ())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "leadtime=x"}, "Did you mean lead_time"),
        ({"keep": "East"}, "COLUMN=VALUE"),
        ({"keep": "site=North"}, "no row is left.*'East', 'West'"),
        ({"drop": "history:shop=East"}, "no 'shop' column"),
        ({"leave_out": "A"}, "A@week 1"),
        ({"lead_time": "3 moons"}, "like 2, 10d"),
        ({"lost_sales": True, "service_level": None}, "no lost_sale_cost"),
    ],
)
def test_bad_flags_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        build_problem(read(None, "week,item,qty,site|1,A,5,East|2,A,7,West", **options))


@pytest.mark.parametrize("rule", ["shop=East", "sitee=East", "site=Eest"])
def test_a_flag_that_does_nothing_is_named(rule):
    inputs = read(None, "week,item,qty,site|1,A,5,East|2,A,7,East", drop=rule)
    assert [rule in warning for warning in inputs.warnings] == [True]


def test_old_and_open_workbooks():
    for name, holding in (("book.xls", 0.25), ("book.ods", 1)):
        options = ProblemOptions(fixed_cost=1, backlog_cost=9, history=str(EXPORTS / name))
        loaded = load_problem(EXPORTS / name, options)
        assert (loaded.problem.period_mean[0], loaded.problem.holding_cost[0]) == (20, holding)
        assert any("25%" in text for text in loaded.warnings) == (name == "book.xls")


def parse(text, *words):
    pathlib.Path("shop").mkdir(exist_ok=True)
    return settings_file.parse(build_parser(), [*words, "--settings", write("shop/s.toml", text)])


def test_settings_stand_in_for_flags():
    text = (
        "items = 'items.csv'|fixed_cost = 50|service-level = '95%'|lost-sales = true|"
        "stock = 'stock.csv'|item-column = ['a', 'b']|[keep]|site = ['E', 'W']|[solve]|seed = 3"
    )
    args = parse(text, "solve", "--fixed-cost=70", "--item-column", "c")
    assert (args.problem, args.fixed_cost, args.service_level) == ("shop/items.csv", 70, 0.95)
    assert (args.item_column, args.keep) == (["c"], ["site=E", "site=W"])
    assert (args.lost_sales, args.seed) == (True, 3)
    assert parse(text, "solve", "other.csv").problem == "other.csv"
    assert parse(text, "order", "run").stock == "shop/stock.csv"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fixed_cots = 5", "Did you mean fixed-cost"),
        ("[order]|fixed-cost = 5", "no flag of sjrp order"),
        ("fixed-cost = -5", "fixed-cost is wrong"),
        ("period = 'year'", "one of day"),
        ("fixed-cost = [1, 2]", "one value"),
        ("lost-sales = 'yes'", "true or false"),
        ("history = sales.csv", "not TOML"),
    ],
)
def test_bad_settings(text, message):
    with pytest.raises(InputError, match=rf"s\.toml.*{message}"):
        parse(text, "solve")


def test_notes_are_grouped_by_file(capsys):
    print_remarks(["'a.csv': one.", "'b: c.csv': two.", "'a.csv': three."], [])
    assert capsys.readouterr().out == "'a.csv'\n  one.\n  three.\n'b: c.csv'\n  two.\n\n"


def test_a_launch_is_found_from_the_past_alone():
    sales = np.array([[0] * 30 + [20] * 10], float).T
    history = History(("A",), tuple(map(str, range(40))), "week", sales, sales >= 0).with_launches()
    assert history.stocked.sum() == 10
    assert [history.split(n)[0].stocked.sum() for n in (20, 31, 35)] == [20, 31, 5]


@pytest.mark.parametrize("per_year", [12, 52, 365])
def test_steady_demand_shows_no_launch_spike_silence_or_subtotal(per_year):
    generator = np.random.default_rng(per_year)
    means = np.geomspace(2, 20_000, 1500) / per_year
    sales = generator.negative_binomial(2, 2 / (2 + means), (3 * per_year, len(means))).astype(
        float
    )
    for find in (life.before_launch, life.spikes, life.silences):
        assert not find(sales, sales >= 0, per_year).any()
    assert not find_sums(sales.T, np.zeros(len(means), bool)).any()


@quick
@given(st.lists(st.integers(2, 4), min_size=1, max_size=5), st.booleans(), st.integers(0, 99))
def test_subtotals_are_found_above_or_below_their_groups(sizes, above, seed):
    generator, rows, expected = np.random.default_rng(seed), [], []
    for size in sizes:
        group = generator.integers(10, 99, (size, 8))
        rows += [group.sum(axis=0), *group][:: 1 if above else -1]
        expected += [True, *[False] * size][:: 1 if above else -1]
    assert find_sums(np.array(rows), np.zeros(len(rows), bool)).tolist() == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "history", "least"),
    [("moq", False, {"Tea": 500, "Mug": 250}), ("discontinued", True, {"Tea": 1, "Mug": 1})],
)
def test_from_an_export_to_an_order(folder, history, least):
    items, sales, empty = (str(EXPORTS / folder / f"{n}.csv") for n in ("items", "sales", "stock"))
    flags = ["--history", sales] * history
    assert main(["solve", items, *flags, "--fixed-cost=50", "--stderr=0.02", "--out=run"]) == 0
    for path in (empty, write("owed.csv", "item,on_hand|Tea,-60|Mug,-40|Old,-9")):
        assert main(["order", "run", "--stock", path, "--out=order.csv", "--overwrite"]) == 0
        with open("order.csv", encoding="utf-8-sig") as file:
            order = {row["item"]: int(row["order_quantity"]) for row in csv.DictReader(file)}
        assert order.keys() == least.keys()
        assert all(
            order[item] >= least[item] or (path, order[item]) == (empty, 0) for item in least
        )
