"""Real systems' exports are read right, or a warning says what is in doubt and what settles it.

Each kind has a file in data/exports and a second one in other_systems.py.
"""

import datetime
import re
import shlex

import pytest
from conftest import ROOT
from other_systems import FILES

from sjrp_jax.cli.main import build_parser
from sjrp_jax.cli.problem_flags import options_from
from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.items.suppliers import split_by_supplier
from sjrp_jax.planner.files.loading import build_problem, read_inputs
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.stock.reader import read_stock

USUAL = {"Tea": 20, "Mug": 10}
COSTS = "--holding-cost 2 --service-level 95%"
TODAY = datetime.date(2026, 1, 5)


@pytest.fixture
def path(tmp_path):
    def path(name):
        if name not in FILES:
            return str(ROOT / "tests/data/exports" / name)
        (file := tmp_path / name.replace("/", "_")).write_text(FILES[name], encoding="utf-8")
        return str(file)

    return path


def inputs(*words, flags=""):
    args = build_parser().parse_args(["solve", *words, "--fixed-cost=50", *shlex.split(flags)])
    return read_inputs(args.problem, options_from(args))


def load(*words, flags=""):
    """The mean demand of each item in a period, the warnings, and the problem."""
    loaded = build_problem(inputs(*words, flags=flags))
    means = dict(zip(loaded.problem.items, loaded.problem.period_mean.round(2), strict=True))
    return means, [text for text in loaded.warnings if "is short" not in text], loaded.problem


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("stock_ledger/ledger.csv", USUAL),
        ("stock_ledger/in_out.csv", USUAL),
        ("stock_ledger/issues_only.csv", USUAL),
        ("stock_ledger/item_ledger.csv", USUAL),
        ("stock_ledger/lagerbewegungen.csv", USUAL),
        ("stock_ledger/bin_card.csv", USUAL),
        ("cancelled_orders/sales.csv", USUAL),
        ("cancelled_orders/woo.csv", USUAL),
        ("cancelled_orders/till.csv", USUAL),
        ("timezones/amazon_transactions.csv", {"Tea": 18.75, "Mug": 10}),
        ("timezones/marketplace.csv", {"Tea": 18.75, "Mug": 10}),
        ("forecast_column/sales.csv", USUAL),
        ("forecast_column/plan.csv", USUAL),
        ("forecast_column/key_figures.csv", USUAL),
        ("shopify_orders/orders_export.csv", {"TEA-1": 20, "MUG-1": 10}),
        ("shopify_orders/web_shop.csv", USUAL),
        ("square_variants/sales.csv", {"HB-250": 20, "HB-1000": 10}),
        ("square_variants/sizes.csv", {"4006381333931": 20, "4006381333948": 10}),
        ("subtotal_rows/pivot.csv", {"Tea": 19.75, "Coffee": 39.5, "Mug": 19.75}),
        ("subtotal_rows/year_total_lines.csv", USUAL),
        ("subtotal_rows/ergebnis.csv", USUAL),
        ("blank_repeated_labels/odoo_orders.csv", USUAL),
        ("blank_repeated_labels/pivot_tabular.csv", USUAL),
        ("blank_repeated_labels/quickbooks.csv", USUAL),
        ("blank_repeated_labels/by_day.csv", USUAL),
        ("blank_repeated_labels/grouped.csv", USUAL),
        ("foreign_months/de.csv", {"Tee": 100, "Tasse": 50}),
        ("foreign_months/es.csv", {"Tee": 100, "Tasse": 50}),
        ("foreign_months/fr.csv", {"Tea": 100, "Mug": 50}),
        ("foreign_months/pl.csv", {"Tea": 100, "Mug": 50}),
        ("stockout/sales.csv", {"Tea": 20, "Mug": 10}),
        ("stockout/wide_na.csv", {"Tea": 20, "Mug": 10}),
        ("stockout/closing.csv", {"Tea": 20}),
        ("stockout/flag.csv", {"Tea": 20}),
        ("stockout/oos.csv", {"Tea": 20}),
        ("fractional_pack/kg.csv", {"Saffron": 0.2}),
        ("fractional_pack/litres.csv", {"Huile": 0.2}),
    ],
)
def test_histories_that_need_no_help(path, name, expected):
    means, warnings, _ = load("--history", path(name), flags=COSTS)
    assert means == expected
    assert [text for text in warnings if "fewer than 26 stocked" not in text] == []


@pytest.mark.parametrize(
    ("name", "warned", "flags", "expected"),
    [
        ("stock_ledger/signs_only.csv", "ledger", "--sales-sign negative", USUAL),
        ("mixed_uom/sales.csv", "'Tea'.*'Dozen'", "--unit-size Dozen=12", {"Tea": 24, "Mug": 10}),
        ("mixed_uom/cases.csv", "'Tea'.*'EA', 'CS'", "--unit-size CS=12", {"Tea": 24}),
        ("mixed_uom/weights.csv", "'Tea'.*in 'kg'", "--unit-size g=0.001", {"Tea": 0.5}),
        ("warehouses/sales.csv", "'warehouse'", "--keep warehouse=East", USUAL),
        ("warehouses/branches.csv", "'Branch'", "--keep 'Branch=*'", {"Tea": 40, "Mug": 20}),
        (
            "subtotal_rows/outline.csv",
            "'Drinks', 'Ware', 'Everything'",
            "--subtotals drop",
            {"Tea": 19.25, "Coffee": 38.5, "Mug": 10.5, "Jar": 4.5},
        ),
        (
            "outlier/sales.csv",
            "'Tea'.*2025-04-21",
            "--leave-out Tea@2025-04-21",
            {"Tea": 20.03, "Mug": 10},
        ),
        (
            "outlier/barcode_typed.csv",
            "'Mug'.*2025-02-24",
            "--leave-out spikes",
            {"Tea": 20, "Mug": 10.03},
        ),
    ],
)
def test_a_doubt_gets_one_warning_that_names_its_remedy(path, name, warned, flags, expected):
    (warning,) = load("--history", path(name), flags=COSTS)[1]
    assert re.search(warned, warning)
    assert flags.split()[0] in warning
    assert load("--history", path(name), flags=f"{COSTS} {flags}")[:2] == (expected, [])


@pytest.mark.parametrize(
    ("name", "item", "mean"),
    [
        ("stock_ledger/signs_only.csv", "Tea", 20),
        ("mixed_uom/sales.csv", "Tea", 24),
        ("mixed_uom/weights.csv", "Tea", 0.5),
        ("new_item/three_weeks.csv", "Jar", 20),
        ("new_item/zeros.csv", "Jar", 20),
    ],
)
def test_the_likely_reading_is_the_default(path, name, item, mean):
    assert load("--history", path(name), flags=COSTS)[0][item] == mean


@pytest.mark.parametrize("name", ["sales", "umsatz", "net"])
def test_money_is_refused_as_units(path, name):
    with pytest.raises(InputError, match=r"money.*--quantity-column"):
        load("--history", path(f"revenue_as_units/{name}.csv"), flags=COSTS)


def test_a_sku_meets_the_items_file(path):
    history = "--history", path("shopify_orders/orders_export.csv")
    assert load(path("shopify_orders/items.csv"), *history)[:2] == ({"TEA-1": 20, "MUG-1": 10}, [])


@pytest.mark.parametrize("name", ["items", "lifecycle", "active"])
def test_a_discontinued_item_is_not_planned(path, name):
    history = ["--history", path("discontinued/sales.csv")] * (name == "items")
    read = inputs(path(f"discontinued/{name}.csv"), *history)
    assert "Old" not in read.items.names
    assert read.items.left_out == ("Old",)
    assert not read.warnings


def test_an_item_that_stopped_selling_is_named(path):
    warnings = load("--history", path("discontinued/sales.csv"), flags=COSTS)[1]
    assert re.search("'Old' sold nothing for 52 weeks.*discontinued", warnings[0])


@pytest.mark.parametrize(("period", "expected"), [("week", 4), ("day", 28), ("month", 1)])
@pytest.mark.parametrize(
    "name",
    [
        *("d_abbrev", "delivery_lead_time", "supplier_lead_time", "working_days"),
        *("planned", "lt_wks", "lieferzeit", "unit_column"),
    ],
)
def test_lead_times_in_any_unit(path, name, period, expected):
    _, warnings, problem = load(path(f"lead_time_header/{name}.csv"), "--period", period)
    assert set(problem.lead_time) == {expected}
    doubted = name == "delivery_lead_time" and period != "day"
    assert ["read as days" in text for text in warnings] == [True] * doubted


@pytest.mark.parametrize("name", ["items", "formula"])
def test_lead_times_with_a_unit_in_the_cell(path, name):
    _, warnings, problem = load(path(f"lead_time_text/{name}.csv"))
    assert (set(problem.lead_time), warnings) == ({2}, [])


@pytest.mark.parametrize("name", ["cells.csv", "cells.xlsx", "header.csv", "rate.csv"])
def test_holding_cost_as_a_percentage(path, name):
    _, warnings, problem = load(path(f"percent_holding/{name}"), "--service-level=95%")
    assert (problem.holding_cost.tolist(), warnings) == ([1, 10 if "xlsx" in name else 100], [])


@pytest.mark.parametrize("name", ["items", "multiple"])
def test_a_fractional_pack_gets_advice(path, name):
    with pytest.raises(InputError, match=r"'Flour'.*smaller unit"):
        load(path(f"fractional_pack/{name}.csv"))


@pytest.mark.parametrize(
    ("name", "positions", "warned"),
    [
        ("erp_stock/odoo_products.csv", [10, 5], 0),
        ("erp_stock/reserved.csv", [10, 5], 0),
        ("erp_stock/erpnext_projected.csv", [31, 15], 0),
        ("erp_stock/sage.csv", [30, 15], 0),
        ("erp_stock/quickbooks.csv", [30, 15], 0),
        ("shopify_stock/inventory_export.csv", [30, 15], 0),
        ("shopify_stock/marketplace.csv", [30, 15], 1),
        ("late_po/stock.csv", [0, 0], 1),
        ("late_po/eta.csv", [0, 0], 1),
        ("warehouses/stock.csv", [400, 200], 0),
    ],
)
def test_stock_positions(path, name, positions, warned):
    stock = read_stock(path(name), ["Tea", "Mug"], today=TODAY, lead_time=[1, 1])
    assert (stock.position.tolist(), len(stock.warnings)) == (positions, warned)


def test_one_warehouses_stock(path):
    options = ReadOptions(keep="warehouse=West")
    assert not read_stock(path("warehouses/stock.csv"), ["Tea", "Mug"], options).position.any()


@pytest.mark.parametrize("name", ["items", "minimum"])
def test_a_minimum_quantity_is_kept(path, name):
    _, warnings, problem = load(path(f"moq/{name}.csv"))
    assert (problem.min_quantity[0], warnings) == (500, [])


@pytest.mark.parametrize("name", ["items", "vendors"])
def test_suppliers_are_told_apart(path, name):
    file = path(f"suppliers/{name}.csv")
    split = split_by_supplier(inputs(file))
    assert [supplier.problem.items for supplier in split.suppliers] == [("Tea",), ("Mug",)]
    assert not split.warnings
    assert "2 suppliers" in load(file)[1][0]
    assert load(file, flags="--keep 'supplier=South*'")[:2] == ({"Mug": 10}, [])
