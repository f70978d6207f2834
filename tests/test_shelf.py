"""Plans with expiry, shelf lives, purchase units, late orders and successors."""

import csv
import re

import numpy as np
import openpyxl
import pytest
from conftest import ROOT
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sjrp_jax
from sjrp_jax.cli.main import main
from sjrp_jax.planner import shelf

EXPORTS = ROOT / "tests/data/exports"
COSTS = {"fixed_cost": 20, "holding_cost": "25%", "service_level": 0.95}
MEANS = np.array([40, 25, 60])


def plan(name, items="items.csv", **flags):
    folder = EXPORTS / name
    sales = folder / "sales.csv"
    files = {"history": sales if sales.exists() else EXPORTS / "expired_lots/sales.csv"}
    if (folder / "open_orders.csv").exists():
        files["open_orders"] = folder / "open_orders.csv"
    files |= {"stock": folder / "stock.csv", "today": "2026-03-02"}
    return sjrp_jax.plan(folder / items, **files | COSTS | flags)


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text.replace("|", "\n"), encoding="utf-8")
        return tmp_path / name

    return write


def test_only_what_sells_before_it_expires_counts(tmp_path):
    made = plan("expired_lots")
    assert made.order_quantity == pytest.approx([176, 91, 0], rel=0.1)
    assert made.expiring == pytest.approx([0, 275, 0], abs=3)
    assert (made.stock.unsellable.tolist(), made.warnings) == ([400, 0, 0], ())
    assert made.running_out.tolist() == [0, 1]
    folder = sjrp_jax.save_plan(made, tmp_path)
    page = (folder / "report.html").read_text()
    assert "Birch gel" in page.partition('id="expiring"')[2].partition("</table>")[0]
    assert "400 units of &#39;Alder rinse&#39;" in page
    rows = csv.DictReader((folder / "order.csv").read_text().splitlines())
    assert [int(row["expiring"]) for row in rows] == made.expiring.tolist()


def test_stock_that_is_not_for_sale_does_not_count():
    assert plan("stock_status", demand_model="fit").order_quantity == pytest.approx(
        [176, 116, 0], rel=0.1
    )


def test_boxes_on_order_are_units():
    made = plan("purchase_units", demand_model="fit")
    assert (made.stock.on_order.tolist(), made.order_quantity.any()) == ([360] * 3, False)


def test_an_order_only_bridges_the_time_until_a_late_one():
    made = plan("due_just_late")
    assert made.order_quantity.sum() == pytest.approx(150, rel=0.2)
    assert (made.periods_of_cover > 10).all()
    # It is a newsvendor's order for three weeks, at about the service level.
    covered = stats.poisson.cdf(made.stock.on_hand + made.order_quantity, 3 * MEANS)
    assert ((covered > 0.75) & (covered < 0.99)).all()


def test_successors_are_ordered_in_place_of_old_codes():
    made = plan("superseded")
    assert (made.items, made.warnings) == (("Valve K2", "Valve M2", "Birch gel"), ())
    assert 150 <= made.order_quantity[0] <= 220


@pytest.mark.parametrize("items", ["items.csv", "items_other_header.csv"])
def test_no_more_is_ordered_than_sells_within_its_shelf_life(items):
    made = plan("shelf_life", items, demand_model="fit")
    assert made.order_quantity == pytest.approx(MEANS * 10 / 7, rel=0.05)
    assert made.warnings == ()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("kit", "'components'.* Kits are not planned"),
        ("price_break", "'break_price'.* Price breaks are not planned"),
    ],
)
def test_what_is_not_planned_is_named(name, words):
    (warning,) = plan(name, demand_model="fit").warnings
    assert re.search(words, warning)


def test_other_systems_files_give_the_same_orders(write):
    """The six samples at once, as a German system would export them."""
    items = write(
        "artikel.csv",
        "Artikelnummer;Jahresbedarf;EK-Preis;Lieferzeit (Tage);Haltbarkeit (Tage);Nachfolgeartikel"
        "|Charge;1300;10;14;;|Sperre;1300;10;14;;|Karton;1300;10;14;;|Spät;1300;10;14;;"
        "|Alt;1300;10;14;;Neu|Neu;;10;14;;|Frisch;1300;2;7;10;|Leer;1300;10;14;;",
    )
    stock = write(
        "bestand.csv",
        "Artikelnummer;Bestandsart;Verfallsdatum;Menge|Charge;Frei;28.02.2026;400"
        "|Charge;Frei;08.03.2026;300|Sperre;Gesperrt;;300|Karton;Frei;;0|Spät;Frei;;0|Alt;Frei;;30"
        "|Frisch;Frei;;25|Leer;Frei;;0",
    )
    orders = write(
        "bestellungen.csv",
        "Artikelnummer;Offene Menge;Bestelleinheit;Liefertermin"
        "|Karton;2;Dutzend;16.03.2026|Spät;500;Stk;23.03.2026",
    )
    terms = COSTS | {"fixed_cost": 60}
    made = sjrp_jax.plan(items, stock=stock, open_orders=orders, today="2026-03-02", **terms)
    order = dict(zip(made.items, made.order_quantity.tolist(), strict=True))
    usual = order["Leer"]
    assert (order["Sperre"], order["Karton"], order["Neu"]) == (usual, usual - 24, usual - 30)
    assert order["Charge"] == pytest.approx(usual - 25, abs=5)
    assert 75 < order["Spät"] < 95
    assert order["Frisch"] == 36


def one_item(write, columns, cells, stock, **flags):
    items = write("items.csv", f"item,unit_cost,lead_time,demand_rate{columns}|Tea,2,1,{cells}")
    return sjrp_jax.plan(
        items, stock=write("stock.csv", stock), today="2026-03-02", **COSTS | flags
    )


def test_a_slow_item_is_not_ordered_long_before_its_lot_expires(write):
    made = one_item(write, "", "6", "item,qty,expires|Tea,9,2026-09-01")
    assert (made.order_quantity.tolist(), made.expiring.tolist()) == ([0], [6])


def test_a_lot_expires_by_the_day_and_not_by_the_week(write):
    flags = {"history": EXPORTS / "expired_lots/sales.csv", "demand_model": "fit"}
    stock = write("stock.csv", "item,qty,expires|Alder rinse,400,2026-03-03")
    made = sjrp_jax.plan(
        stock=stock, today="2026-03-05", unlisted_is_zero=True, unit_cost=1, **flags | COSTS
    )
    assert made.stock.unsellable[0] == 400


def test_lost_sales_before_a_delivery_do_not_add_to_a_fresh_order(write):
    made = one_item(
        write, ",shelf_life", "2080,10", "item,qty|Tea,0", service_level=None, lost_sale_cost=3
    )
    assert 50 <= made.order_quantity[0] <= 57


@pytest.mark.parametrize(
    ("cells", "flags", "least", "words"),
    [
        ("2080,10,200", {}, 200, "smallest order"),
        ("2080,10,1", {"min_order_value": 400}, 200, "min_order_value"),
    ],
)
def test_terms_are_met_even_if_some_must_expire(write, cells, flags, least, words):
    made = one_item(write, ",shelf_life,pack_size", cells, "item,qty|Tea,10", **flags)
    assert least <= made.order_quantity[0] < 1.25 * least
    assert any(words in text and "expire" in text for text in made.warnings)


def test_the_supplier_gets_packs_beside_units(write, tmp_path):
    made = one_item(write, ",supplier,Purchase UoM", "2080,Acme,Box of 24", "item,qty|Tea,0")
    folder = sjrp_jax.save_plan(made, tmp_path / "plan")
    line = dict(zip(*openpyxl.load_workbook(folder / "orders.xlsx").active.values, strict=True))
    assert line["order_quantity"] == 24 * line["packs"] > 0
    assert (line["pack_size"], line["purchase_unit"]) == (24, "Box of 24")
    assert f"{line['packs']} × Box of 24" in (folder / "report.html").read_text()
    again = one_item(
        write,
        ",Purchase UoM",
        "2080,Box of 24",
        "item,qty|Tea,0",
        open_orders=folder / "orders.xlsx",
    )
    assert again.stock.on_order.tolist() == made.order_quantity.tolist()


@pytest.mark.slow
def test_a_backtest_caps_every_policy_by_the_shelf_life():
    history, items = EXPORTS / "expired_lots/sales.csv", EXPORTS / "shelf_life/items.csv"
    flags = {"holdout": 3, "demand_model": "forecast", "policies": "rs"}
    result = sjrp_jax.backtest(items, history=history, **flags | COSTS)
    assert "nothing expires in the replay" in result.trial.warnings[0]
    for replayed in result.results.values():
        assert (replayed.trace.ordered <= 2.5 * MEANS).all()
        assert replayed.trace.ordered.any()


@pytest.mark.slow
def test_sjrp_order_counts_what_can_be_sold(write, tmp_path, capsys):
    items = write("items.csv", "item,demand_rate,unit_cost,lead_time,pack_size|Tea,1300,10,2,12")
    flags = ["--fixed-cost=20", "--holding-cost=25%", "--service-level=95%", "--stderr=0.02"]
    main(["solve", str(items), "--policies=rs", "--out", str(tmp_path / "run"), *flags])

    def ordered(stock):
        words = ["--stock", str(write("stock.csv", stock)), "--today=2026-03-02", "--overwrite"]
        main(
            [
                "order",
                str(tmp_path / "run"),
                *words,
                "--periods-since-order=99",
                "--out",
                str(tmp_path / "o.csv"),
            ]
        )
        return next(csv.DictReader((tmp_path / "o.csv").read_text().splitlines()))

    line = ordered("item,qty,expires|Tea,400,2026-01-01|Tea,300,2026-03-08")
    assert line == ordered("item,qty|Tea,25")
    assert int(line["order_quantity"]) == 12 * int(line["packs"]) > 0
    assert "275 units of 'Tea' are likely to expire unsold" in capsys.readouterr().err


@given(
    st.lists(st.tuples(st.integers(1, 12), st.integers(0, 30)), max_size=5),
    st.lists(st.integers(0, 9), min_size=12, max_size=12),
)
def test_what_is_left_over_is_as_when_units_are_sold_one_by_one(lots, demand):
    lots.sort()
    left = [units for _, units in lots]
    for day, wanted in enumerate(demand):
        for _ in range(wanted):
            for lot in [at for at, (life, _) in enumerate(lots) if life > day and left[at]][:1]:
                left[lot] -= 1
    periods, units = np.array(lots, float).reshape(-1, 2).T
    given = shelf.Lots(np.zeros(len(lots), int), units, periods)
    assert shelf.unsold(given, np.array(demand, float)[:, None]).tolist() == left
