"""Shelf lives, packs and successors in an items file, and the columns that no plan can use."""

import re
import shlex

import numpy as np
import pytest
from conftest import ROOT

from sjrp_jax.cli.main import build_parser
from sjrp_jax.cli.problem_flags import options_from
from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.loading import build_problem, read_inputs

COSTS = "--fixed-cost 20 --holding-cost 2 --service-level 95%"


@pytest.fixture
def read(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text.replace("|", "\n"), encoding="utf-8")
        return str(tmp_path / name)

    def read(items, flags="", history=None):
        words = ["solve", write("items.csv", items), *shlex.split(f"{COSTS} {flags}")]
        words += [] if history is None else ["--history", write("sales.csv", history)]
        args = build_parser().parse_args(words)
        return read_inputs(args.problem, options_from(args))

    return read


def advised(warning):
    """The first run of flags in a warning."""
    return re.search(r"(?:--[\w-]+ (?:'[^']*'|[^\s,;]*[^\s,;.]) ?)+", warning)[0]


@pytest.mark.parametrize(
    ("header", "cells", "days"),
    [
        ("shelf_life", "10", 10),
        ("Shelf Life In Days,Has Expiry Date", "10,1", 10),
        ("Expiration Calculation", "6M", 180),
        ("Use Expiration Date,Expiration Time", "True,90", 90),
        ("Min. Rem. Shelf Life,Total shelf life,Period Ind. for SLED", "1,3,M", 90),
        ("Haltbarkeit (Wochen)", "2", 14),
        ("Durée de vie", "2 ans", 730),
        ("Best before", "6-9 months", 180),
        ("Use within", "10 days", 10),
        ("Shelf life on delivery (days)", "10", 10),
        ("Battery life (hours),Lifetime sales,Expiry alert days", "12,300,30", None),
        ("SHELFLIFE", "2 weeks", 14),
        ("Lead time (days),Time bucket,Guarantee,Zahlungsziel", "7,1W,30 days,30 Tage", None),
        ("Shelf life", "0", None),
        ("Shelf life", "n/a", None),
        ("Warranty (months)", "12", None),
    ],
)
def test_shelf_lives(read, header, cells, days):
    inputs = read(f"item,{header}|Tea,{cells}")
    assert (inputs.items.catalogue.shelf_life.get("Tea"), inputs.warnings) == (days, ())


@pytest.mark.parametrize(
    ("header", "cells", "pack", "cost"),
    [
        ("Cost,Unit of Measure,Purchase UoM", "2,Units,Box of 24", 24, 2),
        (
            "Valuation Rate,Stock UOM,Default Purchase Unit of Measure,Conversion Factor",
            "2,Nos,Box,24",
            24,
            2,
        ),
        ("unit_cost,Base Unit of Measure,Purch. Unit of Measure", "2,kg,Sack 25 kg", 25, 2),
        ("unit_cost,Purchase unit,pack_size", "2,Case,12", 12, 2),
        ("unit_cost,Purchase unit,Order multiple", "2,Dozen,48", 48, 2),
        ("unit_cost,UoM,Purchase UoM", "2,Case,Case", 1, 2),
        ("unit_cost,Quantity per unit", "2,60", 1, 2),
        ("unit_cost,Pack", "2,Box of 24", 24, 2),
        ("unit_cost,Supplier pack", "2,24", 24, 2),
        ("unit_cost,Gebinde", "2,Karton", 1, 2),
        ("unit_cost,BuyUnitMsr,NumInBuy", "2,Box,24", 24, 2),
        ("Case cost,Case size", "48,24", 24, 2),
        ("Cost (per case),Case size", "48,24", 24, 2),
        ("Standard price,Price unit", "200,100", 1, 2),
    ],
)
def test_packs_and_what_a_price_is_for(read, header, cells, pack, cost):
    loaded = build_problem(read(f"item,demand_rate,{header}|Tea,520,{cells}"))
    assert (loaded.problem.pack_size[0], loaded.problem.unit_cost[0]) == (pack, cost)
    assert loaded.warnings == ()


@pytest.mark.parametrize(
    ("header", "first", "second", "words"),
    [
        ("Type", "Kit/Package", "Inventory Item", "Kits"),
        ("Assembly BOM", "Yes", "No", "Kits"),
        ("Inhalt", "2 x Mug", "", "Kits"),
        ("Siehe", "Mug", "", "replaced_by=Siehe"),
        ("Staffelmenge 1,Staffelpreis 1", "100,8", "100,9", "Price breaks"),
        ("Price 100+", "8", "9", "Price breaks"),
        ("Qty 2,Price 2", "100,8", "50,9", "Price breaks"),
        ("Terms", "100+ 8.50", "", "Price breaks"),
        ("Drop Ship Item", "T", "F", "planned for stock"),
        ("Service level", "99%", "90%", "backlog_cost"),
        ("Purchase unit", "Case", "Each", "no known size"),
        ("Shelf life", "12", "24", "read as days"),
        ("Max age (days)", "10", "", "how long an item keeps"),
        ("Conditionnement", "Carton de 24", "", "the pack that is bought"),
        ("1-99,100-499", "10,9", "10,8", "Price breaks"),
        ("Notes", "10% off above 250 units", "", "Price breaks"),
        ("Contents", "Mug (2) and Tea", "", "Kits"),
        ("Parent item,Qty per", ",", "Tea,2", "Kits"),
        ("Lead time (days),Trwałość (dni)", "7,14", "7,", "how long an item keeps"),
        ("Perishable", "Yes", "No", "no item has a shelf life"),
        ("Status,See", "Superseded,Mug", "Active,", "takes over the sales of 'Tea'"),
        ("Current part number", "Mug", "Mug", "replaced_by=Current part number"),
        ("Ambalaj,Conversion", "Box,24", "Case,6", "the pack that is bought"),
        ("Qty1,Cost1", "100,8", ",", "Price breaks"),
        ("Status,Substitute", "Obsolete,Mug", "Active,", "takes over the sales of 'Tea'"),
    ],
)
def test_a_deciding_column_gets_one_warning_that_its_flag_ends(read, header, first, second, words):
    text = f"item,unit_cost,{header}|Tea,10,{first}|Mug,10,{second}"
    (warning,) = read(text).warnings
    assert words in warning
    assert read(text, advised(warning)).warnings == ()


def test_a_suppliers_price_beside_a_purchase_unit_is_in_doubt(read):
    text = "item,Purchase price,Purchase UoM|Tea,48,Box of 24"
    (warning,) = read(text).warnings
    flag = "--column 'pack_cost=Purchase price'"
    assert flag in warning
    settled = read(text, flag)
    assert (settled.items.columns["unit_cost"].tolist(), settled.warnings) == ([2], ())


@pytest.mark.parametrize("name", ["items.csv", "catalogue.csv"])
def test_seventy_harmless_columns_get_no_warning(read, name):
    text = (ROOT / "tests/data/exports/harmless" / name).read_text()
    assert text.partition("\n")[0].count(",") >= 70
    assert read(text).warnings == ()


@pytest.mark.parametrize(
    "text",
    [
        "item,demand_rate,Superseded By|A,100,B|B,20,C|C,3,",
        "Material;Jahresbedarf;Nachfolgematerial;Status|A;100;C;Auslauf|B;20;C;Auslauf|C;3;-;Aktiv",
        "item,demand_rate,Supersedes|A,100,|B,20,A|C,3,b",
        "item,demand_rate,replaced_by|A,100,C - Box|B,20,C (new)|C,3,TBD",
        "item,demand_rate,Status|A,100,Superseded by B|B,20,Replaced by C.|C,3,Active",
        "item,demand_rate,Notes|A,100,Old: no stock; replaced by C|B,20,Replaced by C"
        "|C,3,Can be replaced by A",
        "item,demand_rate,Notes|A,100,Use C instead|B,20,Order C instead|C,3,",
        'item,demand_rate,replaces|A,100,|B,20,|C,3,"A, B"',
        "SKU,Name,demand_rate,Replacement|A,Tin,100,Box|B,Jar,20,Box|C,Box,3,Box",
    ],
)
def test_successors_take_over_the_demand(read, text):
    inputs = read(text)
    assert inputs.items.catalogue.successors == {"A": "C", "B": "C"}
    assert (inputs.items.names, inputs.items.columns["demand_rate"].tolist()) == (("C",), [123])
    assert inputs.warnings == ()
    assert "`sjrp order` will not know" in build_problem(inputs).warnings[0]


@pytest.mark.parametrize(
    ("rows", "successors"),
    [
        ("A,|B,A", {"A": "B"}),
        ("B,A|C,X", {}),
        ("A,B|B,C|C,X", {}),  # Two numberings that overlap.
        ("A,|B,A|C,A", {}),
    ],
)
def test_a_former_code_is_a_predecessor_if_it_is_an_item_with_none(read, rows, successors):
    assert read(f"item,Old SKU|{rows}").items.catalogue.successors == successors


def test_an_old_code_that_is_dropped_still_has_its_successor(read):
    inputs = read("item,Stage,replaced_by|A,Old,B|B,,", "--drop Stage=Old")
    assert inputs.items.catalogue.successors == {"A": "B"}


def test_a_successor_with_no_row_gets_the_old_terms(read):
    inputs = read("item,unit_cost,replaced_by|A,7,B|C,9,")
    assert (inputs.items.names, inputs.items.columns["unit_cost"].tolist()) == (("B", "C"), [7, 9])
    assert "no row for 'B'" in inputs.warnings[0]


def test_a_note_that_mentions_a_replacement_ends_no_item(read):
    assert read("item,Notes|A,Lid replaced in 2024|B,").items.names == ("A", "B")


def test_two_successors_are_refused(read):
    with pytest.raises(InputError, match="'A' is replaced by both 'B' and 'C'"):
        read('item,replaced_by|A,"B, C"|B,|C,')


def test_a_circle_of_successors_is_refused(read):
    with pytest.raises(InputError, match="'A', 'B' replace each other"):
        read("item,replaced_by|A,B|B,A|C,")


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("9,8,9,8,0,0,0,0", "0,0,0,1,0,0,9,8", "9,8,9,9,0,0,9,8"),
        ("9,8,9,8,0,0,0,0", "0,0,0,0,0,0,9,8", "9,8,9,8,nan,nan,9,8"),
        ("9,8,9,8,,,,", ",,,,9,n/a,9,8", "9,8,9,8,9,nan,9,8"),
        ("1,0,0,1,0,0,0,0", "0,0,0,0,0,0,0,1", "1,0,0,1,0,0,0,1"),
    ],
)
def test_a_pause_between_two_codes_is_no_demand_only_for_a_slow_seller(read, old, new, expected):
    weeks = ",".join(f"W{week}" for week in range(1, 9))
    history = read("item,replaced_by|A,B|B,", history=f"item,{weeks}|A,{old}|B,{new}").history
    demand = np.where(history.stocked, history.quantities, np.nan)[:, 0]
    np.testing.assert_array_equal(demand, np.array(expected.split(","), float))
