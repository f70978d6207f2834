"""Exports that were once misread, each also under other headers; and `sjrp check`."""

import csv
import datetime
import pathlib
import re
import shutil
import tomllib

import numpy as np
import pytest
from conftest import ROOT

from sjrp_jax.cli import settings
from sjrp_jax.cli.main import build_parser, main
from sjrp_jax.cli.problem_flags import options_from
from sjrp_jax.errors import InputError
from sjrp_jax.planner.checks import sell_together
from sjrp_jax.planner.files.events.public_holidays import holiday_events
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.request import read_request

EXPORTS = ROOT / "tests/data/exports"
COSTS = {"fixed_cost": 20, "holding_cost": "25%", "service_level": 0.95}
TODAY = datetime.date(2026, 3, 2)
STOCK = [70, 45, 110]


@pytest.fixture(autouse=True)
def shop(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(EXPORTS / "plain", tmp_path / "shop"))


def text_of(folder, header=None):
    """A sample's one file, by its name, with another header if wanted."""
    (path,) = (EXPORTS / folder).iterdir()
    own, _, rows = path.read_text().partition("\n")
    return {path.stem: f"{header or own}\n{rows}"}


def request(flags=None, **texts):
    for name, text in texts.items():
        pathlib.Path(f"{name}.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
    files = {name: f"{name}.csv" for name in texts.keys() - {"items", "stock", "sales"}}
    options = ProblemOptions(history="sales.csv", **files, **COSTS | (flags or {}))
    return read_request("items.csv", "stock.csv", options, today=TODAY)


@pytest.mark.parametrize(
    ("folder", "header"),
    [
        ("write_off", None),
        ("write_off", "Datum,Artikel,Menge,Betrag,Text"),
        ("ledger_closing", None),
        ("ledger_closing", "Article,Le,Pièce,E,S,Solde"),
        ("repeated_stock_rows", None),
        ("repeated_stock_rows", "Artikel,Rubrik,Bestand"),
        ("retitled_listing", None),
        ("retitled_listing", "Date,Title,Units,ASIN"),
        ("units_in_stock", None),
        ("units_in_stock", "ItemName,QtyOnHand,QtyOnOrder,ReorderPoint"),
        ("flag_beside_stock", None),
        ("flag_beside_stock", "Item,In stock,Inventory"),
        ("sale_date_beside_paid", None),
        ("sale_date_beside_paid", "Order date,Product,Qty,Payment date,Ship date"),
    ],
)
def test_these_say_the_same_as_the_plain_shop(folder, header):
    plain, other = (
        request(steady := {"demand_model": "fit"}),
        request(steady, **text_of(folder, header)),
    )
    assert (other.digest, other.warnings) == (plain.digest, ())


@pytest.mark.parametrize("header", [None, "Day,Product,Sold,Customer returns"])
def test_a_column_of_returns_is_taken_off(header):
    rows = csv.reader(text_of("sale_return_column")["sales"].splitlines()[1:])
    net = sum(int(sold) - int(back) for *_, sold, back in rows)
    assert request(**text_of("sale_return_column", header)).history.quantities.sum() == net


@pytest.mark.parametrize(
    "texts",
    [
        text_of("in_stock_flag"),
        {"stock": "Item,Available,Stock|Alder rinse,,yes|Birch gel,,no|Cedar swabs,,yes"},
    ],
)
def test_yes_and_no_are_no_stock(texts):
    with pytest.raises(InputError, match="has no quantities"):
        request(**texts)


@pytest.mark.parametrize(
    ("stock", "warned"),
    [
        ("1|Birch gel,0|Cedar swabs,1", "stock of 0 or 1.*'Bestand'"),
        ("70000|Birch gel,45000|Cedar swabs,110000", "would last up to 35 years"),
        ("70|Birch gel,4006381|Cedar swabs,110", "1 item would last.*'Birch gel'"),
    ],
)
def test_a_wrong_column_of_stock_shows_beside_the_sales(stock, warned):
    (warning,) = request(stock=f"Artikel,Bestand|Alder rinse,{stock}").warnings
    assert re.search(warned, warning)


def test_returns_that_wipe_out_months_are_named():
    sales = pathlib.Path("sales.csv").read_text() + "2026-02-23,Birch gel,-900\n"
    assert "returns exceed sales for 'Birch gel'" in " ".join(request(sales=sales).warnings)


@pytest.mark.parametrize(
    ("texts", "multiple", "size"),
    [
        (text_of("fractional_packs"), 45, 22.5),
        ({"items": "item,cost,lead_time,UoM,Buying unit|Alder rinse,1,2,kg,Bag 12.5 kg"}, 25, 12.5),
        (
            {"items": "item,cost,lead_time,UoM,Buying unit|Alder rinse,1,2,kg,Sack 50 lb"},
            68,
            68 / 3,
        ),
    ],
)
def test_a_pack_with_a_fraction_is_ordered_whole(texts, multiple, size):
    found = request(**texts)
    assert (found.per_item("pack_size")[0], found.catalogue.packing["Alder rinse"].size) == (
        multiple,
        size,
    )


@pytest.mark.parametrize("header", [None, "Item,On hand"])
def test_an_apostrophe_before_a_backlog(header):
    assert request(**text_of("apostrophe_negative", header)).stock.on_hand.tolist() == [70, -6, 110]


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (text_of("negative_outstanding"), [0, 200, 0]),
        (text_of("negative_outstanding", "Material,Still to be delivered,ETA"), [0, 200, 0]),
        (text_of("negative_order_line"), [0, 200, 0]),
        (
            {"open_orders": "SKU,Qty,ETA|Birch gel,230,1|Birch gel,-30,|Cedar swabs,-5,1"},
            [0, 200, 0],
        ),
        ({"open_orders": "SKU,Qty,Received,ETA|Birch gel,10,40,1|Birch gel,200,0,1"}, [0, 200, 0]),
        (text_of("shipped_not_received"), [400] * 3),
        (text_of("shipped_not_received", "SKU,Qty ordered,Qty shipped,State,ETA"), [400] * 3),
    ],
)
def test_what_is_on_order(texts, expected):
    found = request(**texts)
    assert (found.stock.on_order.tolist(), found.warnings) == (expected, ())


def test_equal_stock_in_two_places_is_added_up():
    rows = "".join(
        f"|{name},{site},{n}"
        for name, n in zip(request().items, STOCK, strict=True)
        for site in "AB"
    )
    assert request(stock=f"Item,Site,Stock{rows}").stock.on_hand.tolist() == [140, 90, 220]


def test_variants_of_one_listing_stay_apart():
    sales = re.sub(
        r"8810\d", "7", text_of("retitled_listing")["sales"].replace(" 250 ml, gift size", "")
    )
    assert request(sales=sales).history.quantities.all()


@pytest.mark.parametrize(
    "header",
    [
        "ITEMCODE,CURRENTSTOCK,MINSTOCK",
        "itm_cd,crrnt_stck,min_stck",
        "Produto,Estoque atual,Estoque mínimo",
        "Товар,Остаток,Минимальный остаток",
        "商品,库存数量,单价",
        "품목코드,재고,단가",
    ],
)
def test_headers_are_split_spelled_out_and_translated(header):
    found = request(stock=f"{header}|Alder rinse,70,5|Birch gel,45,6|Cedar swabs,110,7")
    assert found.stock.on_hand.tolist() == STOCK
    assert not any("only figure" in warning for warning in found.warnings)


def test_a_reworded_header_gives_way_to_a_plain_one():
    stock = "item,stck,qty|Alder rinse,7,70|Birch gel,4,45|Cedar swabs,11,110"
    assert request(stock=stock).stock.on_hand.tolist() == STOCK


def test_the_only_figure_is_the_stock_with_a_warning():
    found = request(stock="item,varasto,price|Alder rinse,70,5|Birch gel,45,6|Cedar swabs,110,7")
    assert found.stock.on_hand.tolist() == STOCK
    assert any("on_hand=varasto" in warning for warning in found.warnings)
    with pytest.raises(InputError, match="no on_hand column"):
        request(stock="item,varasto,hinta|Alder rinse,70,5|Birch gel,45,6|Cedar swabs,110,7")


def test_a_cost_may_name_any_currency():
    plain = request()
    items = pathlib.Path("items.csv").read_text().replace("unit_cost", "cost_gtq")
    assert request(items=items).digest == plain.digest


def test_an_order_that_awaits_approval_is_not_on_its_way():
    orders = "item,qty,status|Alder rinse,30,Pending Approval|Birch gel,20,Open"
    assert request(open_orders=orders).stock.on_order.tolist() == [0, 20, 0]


def test_a_number_is_dropped_however_it_is_written():
    sales = text_of("write_off")["sales"].replace("-260", "260")
    assert request({"drop": "history:UnitPrice=0"}, sales=sales).history.quantities.max() < 260


@pytest.mark.parametrize(
    ("writes_off", "lines", "counts"),
    [(True, 1, False), (True, 20, True), (False, 1, True)],
)
def test_a_free_line_is_stock_found_only_beside_write_offs(writes_off, lines, counts):
    sales = text_of("write_off")["sales"]
    if not writes_off:
        sales = "".join(line for line in sales.splitlines(True) if ",-260," not in line)
    plain = request(sales=sales).history.quantities.sum()
    found = request(sales=sales + "2025-06-02,Birch gel,30,0,\n" * lines)
    assert found.history.quantities.sum() == plain + 30 * lines * counts
    assert any("stock that was found" in warning for warning in found.warnings) != counts


def test_postage_is_no_item():
    items = "item,description,unit_cost,lead_time|Alder rinse,,9,2|POST,,1,2|M,Manual,1,2"
    found = request(items=items)
    assert found.items == ("Alder rinse",)
    assert any("'POST', 'M', as charges" in warning for warning in found.warnings)
    assert len(request({"keep": "items:item=*", "unlisted_is_zero": True}, items=items).items) == 3


@pytest.mark.parametrize(
    "header",
    [
        "Min,Max",
        "reorder_point,order_up_to",
        "Min Quantity,Max Quantity",
        "Reorder level,Max stock",
    ],
)
def test_todays_levels_are_no_terms(header):
    found = request(items=f"item,unit_cost,lead_time,{header}|Alder rinse,9,2,30,90")
    assert found.catalogue.levels == {"Alder rinse": (30, 90)}
    assert (found.per_item("min_quantity"), found.per_item("max_stock")) == (0, np.inf)


def test_a_plan_with_no_lead_time_says_so():
    items = "item,unit_cost|Alder rinse,9|Birch gel,9|Cedar swabs,9"
    assert ["--lead-time 0" in text for text in request(items=items).warnings] == [True]
    assert request({"lead_time": 0}, items=items).warnings == ()


def test_a_selling_price_gives_the_cost_of_a_lost_sale():
    items = "item,unit_cost,lead_time,selling_price|Alder rinse,9,2,15|Birch gel,9,2,10"
    assert request({"lost_sales": True, "service_level": None}, items=items).per_item(
        "lost_sale_cost"
    ).tolist() == [6, 1]
    assert "selling price is not used" in " ".join(
        request({"lost_sales": True}, items=items).warnings
    )


def test_an_item_is_discontinued_by_the_day_of_the_plan():
    rows = "Alder rinse,9,2,2026-03-01|Birch gel,9,2,2026-03-03"
    assert request(items=f"item,unit_cost,lead_time,Discontinued on|{rows}").items == ("Birch gel",)


def test_a_bad_interest_rate_is_the_flags_fault():
    with pytest.raises(InputError, match=r"^--interest-rate"):
        request({"interest_rate": 500})


@pytest.mark.parametrize(
    ("code", "name", "days"),
    [
        ("CO", "Epiphany", ["2026-01-12"]),
        ("de-augsburg", "Peace", ["2026-08-08"]),
        ("US", "Easter", ["2026-04-03", "2026-04-05"]),
        ("US", "Independence Day", ["2026-07-04"]),
    ],
)
def test_holidays_are_on_the_days_that_people_keep(code, name, days):
    timeline = Timeline.starting(datetime.date(2026, 1, 1), "day")
    events = [
        e
        for e in holiday_events(code, timeline, 364)
        if name in e.name and "Juneteenth" not in e.name
    ]
    assert [timeline.label(at) for event in events for at in np.flatnonzero(event.share)] == days


@pytest.mark.parametrize(
    ("prices", "expected"),
    [
        ("item,min_quantity,unit_cost|Alder rinse,250,9|Alder rinse,1,10", [(1, 10), (250, 9)]),
        ("SKU,From qty,Discount %|Alder rinse,250+,10", [(0, 10), (250, 9)]),
        ("item,min_quantity,discount|Alder rinse,250,0.1", [(0, 10), (250, 9)]),
        (
            "Vendor,Product Template,Quantity,Price,Start Date,End Date|N,Alder rinse,0,10,,"
            "|N,Alder rinse,250,9,2026-01-01,|N,Alder rinse,250,8,,2025-12-31|S,Alder rinse,5,1,,",
            [(0, 10), (250, 9)],
        ),
    ],
)
def test_price_breaks(prices, expected):
    found = request(items="item,unit_cost,lead_time,supplier|Alder rinse,10,2,N", prices=prices)
    (breaks,) = found.suppliers[0].problem.price_breaks
    assert [price for _, price in breaks] == [price for _, price in expected]
    assert breaks[1][0] == 250


@pytest.mark.parametrize(
    "kits",
    [
        "kit,component,quantity|Box,Alder rinse,2|,Birch gel,1",
        "Product,Quantity,BoM Lines/Component,BoM Lines/Quantity|Box,10,Alder rinse,20|,,Birch "
        "gel,10",
        "Parent item,Item code,Qty|Box,Duo,1|Duo,Alder rinse,2|Box,Birch gel,1",
    ],
)
def test_a_kits_sales_stock_and_orders_count_for_its_components(kits):
    sales, stock = (pathlib.Path(f"{name}.csv").read_text() for name in ("sales", "stock"))
    plain = request()
    found = request(
        sales=f"{sales}2026-02-23,Box,7",
        stock=f"{stock}Box,5",
        open_orders="item,qty,due|Box,3,1",
        kits=kits,
    )
    assert (found.history.quantities - plain.history.quantities).sum(axis=0).tolist() == [14, 7, 0]
    assert (found.stock.on_hand.tolist(), found.stock.on_order.tolist()) == (
        [80, 50, 110],
        [6, 3, 0],
    )
    assert found.warnings == ()


def test_freight_is_always_paid_unless_a_value_waives_it():
    for terms, expected in (("|N,150", (150, 0)), (",Free shipping over|N,150,900", (20, 150))):
        problem = request(suppliers=f"Vendor,Freight{terms}").suppliers[0].problem
        assert (problem.fixed_cost, problem.freight) == expected


def test_items_that_sell_together_are_named():
    sales = np.random.default_rng(0).poisson(9, (52, 6)).astype(float)
    apart, alike = (
        History(tuple("ABCDEF"), ("1",) * 52, "week", x, x >= 0) for x in (sales, sales[:, [0] * 6])
    )
    assert sell_together(apart) == []
    assert "6 times the variance" in sell_together(alike)[0]


FILES = ["items.csv", "--history=sales.csv", "--stock=stock.csv", "--today=2026-03-02"]
FLAGS = ["--fixed-cost=20", "--holding-cost=25%", "--service-level=95%"]


@pytest.mark.parametrize("command", ["check", "plan"])
def test_all_problems_are_told_at_once(capsys, command):
    pathlib.Path("sales.csv").write_text(
        "date,item,qty\n05/01/2026,Birch gel,x\n12/01/2026,Birch gel,3"
    )
    pathlib.Path("stock.csv").write_text("item,on_hand\nAlder rinse,many\nBirch gel,4\n")
    assert main([command, *FILES, "--prices=none.csv"])
    said = capsys.readouterr().err
    fixes = (
        "--fixed-cost",
        "'x'",
        "--date-order",
        "none.csv",
        "--holding-cost",
        "--service-level",
        "--unlisted-is-zero",
        "'many'",
    )
    assert [fix for fix in fixes if fix not in said] == []
    assert f"There are {len(fixes)} problems" in said


def from_settings(path):
    args = settings.parse(build_parser(), ["plan", f"--settings={path}"])
    return read_request(args.items, args.stock, options_from(args), today=args.today)


@pytest.mark.parametrize(
    "folder", ["plain", "write_off", "ledger_closing", "retitled_listing", "shipped_not_received"]
)
def test_the_settings_that_check_writes_repeat_the_reading(folder):
    shutil.copytree(EXPORTS / folder, ".", dirs_exist_ok=True)
    orders = {path.stem: path.read_text() for path in pathlib.Path().glob("open_orders.csv")}
    assert main(["check", *FILES, *FLAGS, *["--open-orders=open_orders.csv"] * len(orders)]) == 0
    assert (
        "items:unit_cost=unit_cost"
        in tomllib.loads(pathlib.Path("sjrp.toml").read_text())["column"]
    )
    again = from_settings("sjrp.toml")
    assert (again.digest, again.warnings) == (request(**orders).digest, ())


def test_check_keeps_a_settings_file_and_a_doubt(capsys):
    pathlib.Path("stock.csv").write_text(
        "item,Qty,Ordered\nAlder rinse,1,5\nBirch gel,4,0\nCedar swabs,2,0"
    )
    assert main(["check", *FILES, *FLAGS]) == 0
    assert '# "stock:on_order=Ordered",' in (text := pathlib.Path("sjrp.toml").read_text())
    assert main(["check", *FILES]) != 0
    assert main(["check", *FILES, *FLAGS, "--save=sjrp.toml"]) != 0
    assert pathlib.Path("sjrp.toml").read_text() == text


def test_a_plans_settings_say_what_changed_in_next_weeks_file():
    first = request({"demand_model": "fit"})
    pathlib.Path("plans").mkdir()
    pathlib.Path("plans/settings.toml").write_text(first.settings.text("plans"))
    assert from_settings("plans/settings.toml").digest == first.digest
    stock = pathlib.Path("stock.csv")
    stock.write_text(stock.read_text().replace("on_hand", "Stock"))
    with pytest.raises(InputError, match=r"no 'on_hand' column among 'item', 'Stock'.*has changed"):
        from_settings("plans/settings.toml")


@pytest.mark.parametrize("header", ["unit_cost_usd", "Cost price in EUR", "COGS"])
def test_a_cost_is_found_and_a_repeated_row_counts_once(header):
    plain, text = request(), pathlib.Path("items.csv").read_text().replace("unit_cost", header)
    assert request(items=text + text.splitlines()[-1]).digest == plain.digest


@pytest.mark.parametrize(
    ("texts", "warned"),
    [
        ({"open_orders": "SKU,Qty,Dock|Birch gel,20,2026-03-02"}, "--column due=Dock"),
        ({"open_orders": "SKU,Qty,Wait days|Birch gel,20,30"}, "due=Wait days"),
        ({"items": "SKU,Our cost now|Birch gel,20"}, "unit_cost=Our cost now"),
    ],
)
def test_a_column_that_may_be_a_missing_one_is_named(texts, warned):
    assert warned in " ".join(request({"holding_cost": 3}, **texts).warnings)
