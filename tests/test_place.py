"""`sjrp place`, and the weeks that follow it."""

import csv
import datetime
import os
import pathlib
import re
import shutil

import numpy as np
import openpyxl
import pytest
from conftest import ROOT
from test_plan import ordered, plan, write  # noqa: F401

import sjrp_jax
from sjrp_jax.cli.main import main
from sjrp_jax.planner.purchases.offer import due_date

PLAN, OPEN = pathlib.Path("plans/2025-03-03"), pathlib.Path("open.csv")
ITEMS = "item,demand_rate,holding_cost,backlog_cost,unit_cost,lead_time,supplier,pack_size"
ITEMS += "|Tea,1040,2,38,3,2,North,10|Mug,520,2,38,5,2,North,1|007,780,9,90,8,3,South,1"


@pytest.fixture
def place(plan, capsys):  # noqa: F811
    write(items=ITEMS, stock="item,on_hand|Tea,0|Mug,30|007,20")

    def run(flags="", folder=PLAN, file=OPEN, code=0):
        assert main(f"place {folder} --open-orders {file} {flags}".split()) == code
        return "".join(capsys.readouterr())

    run.plan = plan
    return run


def table(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def save(path, rows, **dialect):
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]), **dialect)
        writer.writeheader()
        writer.writerows(rows)


def edit(folder=PLAN, column="order_quantity", **changes):
    rows = table(folder / "order.csv")
    save(folder / "order.csv", [x | {column: changes.get(x["item"], x[column])} for x in rows])


def on_order(file=OPEN):
    flags = {"stock": "stock.csv", "fixed_cost": 50, "today": "2025-03-03", "open_orders": file}
    again = sjrp_jax.plan("items.csv", **flags)
    return dict(zip(again.items, again.stock.on_order, strict=True)), again.warnings


def test_an_order_is_recorded_once_and_written_for_each_supplier(place):
    write(terms="supplier,fixed_cost,freight,free_freight_from|North,50,7,90000|South,50,,")
    place.plan("--suppliers terms.csv")
    assert "Due by 2025-03-24" in place()
    units, lines, first = ordered(), table(OPEN), OPEN.read_bytes()
    assert [(x["item"], int(x["quantity"]), x["due"]) for x in lines] == list(
        zip(units, units.values(), ["2025-03-17", "2025-03-17", "2025-03-24"], strict=True)
    )
    assert on_order() == on_order(PLAN / "orders.xlsx") == (units, ())
    number = lines[0]["order_number"]
    sheet = list(openpyxl.load_workbook(PLAN / f"purchase_orders/{number}.xlsx").active.values)
    cells = {row[0]: [cell for cell in row[1:] if cell is not None] for row in sheet}
    assert (cells["Purchase order"], cells["Due by"]) == ([number], ["2025-03-17"])
    assert cells["Tea"][:2] + cells["Tea"][-2:] == [tea := units["Tea"], tea / 10, 3, 3 * tea]
    assert cells["Total"] == [3 * tea + 5 * units["Mug"] + 7]

    assert "Nothing was added" in place("--today 2025-03-05")
    assert OPEN.read_bytes() == first
    (PLAN / "placed.json").unlink()  # As if the first run had been killed before its last step.
    place()
    assert OPEN.read_bytes() == first
    save(OPEN, lines[2:])  # North's goods have come.
    assert "Already placed" in place()
    assert len(table(OPEN)) == 1


def test_edits_are_costed_and_checked(place):
    place.plan("--min-order-value 500 --capacity 600 --budget 5000")
    edit(Tea=15, Mug=0, **{"007": 900})
    out = place()
    assert "North: Not in whole packs: 'Tea'" in out
    assert "North: A value of 45.00 is below the supplier's minimum of 500" in out
    assert "South: A volume of 900 does not fit the truck of 600" in out
    assert "7,245.00, over the budget of 5,000.00" in out
    assert on_order()[0] == {"Tea": 15, "Mug": 0, "007": 900}


@pytest.mark.parametrize(
    ("factors", "cost"),
    [
        # A lot f times the economic one, of 144 units, costs c₀·(f − 1)² more.
        ([2] * 5, 50),
        ([0.5] * 5, 12.5),
        # One line of five is held for a cycle longer, which costs 2c₀/5, less a later next order.
        ([2, 1, 1, 1, 1], 20),
    ],
)
def test_an_edit_costs_what_the_lot_size_formula_says(place, factors, cost):
    write(items="item,demand_rate" + "".join(f"|{name},1040" for name in "ABCDE"))
    write(stock="item,on_hand" + "".join(f"|{name},0" for name in "ABCDE"))
    place.plan("--interest-rate 0.001 --holding-cost 1 --backlog-cost 900")
    lots = ordered().items()
    edit(
        **{
            name: lot + round(144 * (factor - 1))
            for (name, lot), factor in zip(lots, factors, strict=True)
        }
    )
    (purchase,) = sjrp_jax.place(PLAN, OPEN).purchases
    assert purchase.extra_cost == pytest.approx(cost, rel=0.25)


def test_either_file_may_be_edited(place):
    place.plan()
    book = openpyxl.load_workbook(PLAN / "orders.xlsx")
    header = [cell.value for cell in book["North"][1]]
    book["North"].cell(2, header.index("packs") + 1, 4)
    del book["South"]
    book.save(PLAN / "orders.xlsx")
    edit(Tea=50)
    assert "edited differently for 'Tea'" in place(code=2)
    # A spreadsheet saves with semicolons and decimal commas, and makes 7 of 007.
    changes = [{"order_quantity": 40}, {"unit_cost": "4,5"}, {"item": 7}]
    rows = [x | change for x, change in zip(table(PLAN / "order.csv"), changes, strict=True)]
    save(PLAN / "order.csv", rows, delimiter=";")
    assert "No order to South" in place()
    assert [(x["quantity"], x["unit_cost"]) for x in table(OPEN)] == [
        ("40", "3.0"),
        (rows[1]["order_quantity"], "4.5"),
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Mug": -1}, "row 3, column 'order_quantity': '-1' is no amount"),
        ({"Mug": "lots"}, "'lots' is no amount"),
        ({"Mug": 2.5}, "Order whole units"),
        ({"column": "item", "Mug": "Jug"}, "row 3: 'Jug' is not in the plan"),
        ({"column": "supplier", "Mug": "South"}, "'Mug' was planned with 'North'"),
    ],
)
def test_a_bad_edit_is_refused(place, change, message):
    shutil.copytree(ROOT / "tests/data/placed_plan", PLAN)
    edit(**change)
    assert message in place(code=2)
    assert not OPEN.exists()


def test_what_is_no_plan_or_no_file_of_orders_is_refused(place):
    assert "holds no plan" in place(code=2)
    assert not PLAN.exists()
    assert "Plan again" in place(folder=ROOT / "tests/data/format1_plan", code=2)
    shutil.copytree(ROOT / "tests/data/placed_plan", PLAN)
    assert "file of your own" in place(file=PLAN / "order.csv", code=2)
    assert "no supplier 'West'" in place("--supplier West", code=2)
    assert "Already placed on 2025-03-03" in place()


def test_a_placed_order_changes_only_when_asked(place):
    place.plan()
    place("--supplier North")
    assert on_order()[0]["007"] == 0
    save(OPEN, [row | {"remark": "by phone"} for row in table(OPEN)])
    edit(Tea=0, Mug=11)
    assert "has been edited since" in place(code=2)
    place("--overwrite")
    assert on_order()[0] == ordered()
    assert [row["remark"] for row in table(OPEN)] == ["by phone", "by phone", ""]


@pytest.mark.parametrize(
    "text",
    [
        b'Open orders\r\n\r\nSKU;Qty;Price;Note;Due\r\nMug;5;4,50;"caf\xe9; r\xe9";10.03.2025',
        b'item,quantity,received,status,mine\nMug,9,4,open,"two\nlines"\nTea,70,0,cancelled,\n\n',
        "item\toutstanding\nMug\t5\nTotal\t5\n".encode("utf-16"),
    ],
)
def test_the_users_rows_and_columns_survive(place, text):
    OPEN.write_bytes(text)
    OPEN.chmod(0o640)
    place.plan("--open-orders open.csv")
    place()
    assert on_order()[0] == ordered() | {"Mug": ordered()["Mug"] + 5}
    assert re.search(b"M.?u.?g.*[^\n]", text, re.DOTALL)[0] in OPEN.read_bytes()
    assert os.name == "nt" or OPEN.stat().st_mode & 0o777 == 0o640


def test_a_workbook_keeps_its_sheets_and_is_not_spoiled(place):
    book = openpyxl.Workbook()
    book.active.append(["Call North on Mondays"])
    orders = book.create_sheet("Orders")
    for row in (["item", "quantity", "due", "double"], ["Mug", 5, "2025-03-10", "=B2*2"]):
        orders.append(row)
    book.save("open.xlsx")
    place.plan()
    place(file="open.xlsx")
    assert on_order("open.xlsx")[0] == ordered() | {"Mug": ordered()["Mug"] + 5}
    notes, orders = openpyxl.load_workbook("open.xlsx")
    assert (notes["A1"].value, orders["D2"].value) == ("Call North on Mondays", "=B2*2")
    assert orders["A5"].value == "007"


def test_rows_that_would_not_count_are_not_written(place):
    write(open="item,quantity,site|Mug,5,Main")
    place.plan("--open-orders open.csv --keep open-orders:site=Main")
    assert "would not be read back" in place(code=2)
    assert len(table(OPEN)) == 1
    assert not (PLAN / "placed.json").exists()


def test_an_order_that_is_forgotten_is_named(place):
    def warned(flags):
        return re.findall("warning: The order PO-\\S+ to '(\\w+)'", place.plan(flags))

    place.plan()
    place()
    assert sorted(warned("--seed 1")) == ["North", "South"]
    assert "did not count the order" in place(folder=f"{PLAN}-v2", code=2)
    assert warned("--today 2025-03-10 --open-orders open.csv") == []
    assert warned("--today 2025-03-17") == ["South"]  # North's was due.
    write(stock=f"item,on_hand|Tea,0|Mug,20|007,{ordered()['007']}")  # South's came early.
    assert warned("--today 2025-03-10") == ["North"]


def test_an_order_that_was_due_and_never_came_is_named(place):
    def warned(tea, mug):
        write(stock=f"item,on_hand|Tea,{tea}|Mug,{mug}|007,900")
        out = place.plan("--today 2025-03-24 --history sales.csv --demand-model fit")
        return "is not on order" in out

    weeks = np.datetime64("2025-03-17") - np.timedelta64(7, "D") * np.arange(20)[::-1]
    write(sales="date,Tea,Mug,007|" + "|".join(f"{day},20,10,15" for day in weeks))
    place.plan()
    place("--supplier North")
    assert warned(-60, 0)
    assert not warned(ordered()["Tea"] - 60, ordered()["Mug"])


def test_due_dates_in_months():
    assert due_date(datetime.date(2024, 12, 31), 2, "month") == datetime.date(2025, 2, 28)


def test_eight_weeks_order_nothing_twice_and_lose_nothing(place):
    random, names = np.random.default_rng(0), ["Tea", "Mug", "007"]
    on_hand, bought, came = np.array([0, 30, 20]), np.zeros(3, int), np.zeros(3, int)
    write(open="item,quantity,received,due,remark")
    for week in range(8):
        today = datetime.date(2025, 3, 3) + datetime.timedelta(weeks=week)
        lines, folder = table(OPEN), pathlib.Path(f"plans/{today}")
        for line in lines:  # What is due comes, but at first only half of the mugs.
            if line["due"] <= str(today):
                left = int(line["quantity"]) - int(line["received"])
                units = left // 2 if line["item"] == "Mug" and line["received"] == "0" else left
                on_hand[at := names.index(line["item"])] += units
                came[at] += units
                line |= {"received": int(line["received"]) + units, "remark": "checked"}
        if kept := [x for x in lines if week % 3 or int(x["received"]) < int(x["quantity"])]:
            save(OPEN, kept)
        elif lines:
            write(open=",".join(lines[0]))
        write(stock="item,on_hand|" + "|".join(map("{},{}".format, names, on_hand, strict=True)))

        assert "warning" not in place.plan(f"--fixed-cost 5 --today {today} --open-orders open.csv")
        lines = table(folder / "order.csv")
        assert [int(line["on_order"]) for line in lines] == (bought - came).tolist()
        units = np.array([int(line["order_quantity"]) for line in lines])
        units += np.array([10, -1, 2]) * (units > 0) * (week % 2)
        edit(folder, **dict(zip(names, units.tolist(), strict=True)))
        for _ in range(2):
            assert "warning" not in place(folder=folder)
        assert table(OPEN)[: len(kept)] == [{k: str(v) for k, v in x.items()} for x in kept]
        bought += units
        on_hand -= random.poisson([20, 10, 15])
    assert len(list(pathlib.Path("plans").glob("*/purchase_orders/*.xlsx"))) >= 5
    assert (came > 0).all()
    assert (bought < 14 * np.array([20, 10, 15])).all()  # The weeks, a lead time and a cycle.


def test_stock_that_never_sells_costs_no_more_than_holding_it_for_ever(place):
    write(
        items="item,demand_rate|Tea,1040|Mug,520|Jar,0", stock="item,on_hand|Tea,0|Mug,9000|Jar,0"
    )
    place.plan("--holding-cost 2 --backlog-cost 38")
    edit(Jar=10)
    (purchase,) = sjrp_jax.place(PLAN, OPEN).purchases
    assert purchase.extra_cost == pytest.approx(10 * 2 / 0.05, rel=0.05)


def test_an_edit_beyond_the_shelf_life_is_named(place):
    write(items="item,demand_rate,shelf_life_days|Tea,1040,21", stock="item,on_hand|Tea,0")
    place.plan("--holding-cost 2 --backlog-cost 38")
    edit(Tea=100)
    assert "more than will keep: 'Tea'" in place()


def test_what_the_stock_file_had_on_order_is_not_lost_in_silence(place):
    write(stock="item,on_hand,on_order|Tea,0,0|Mug,0,5|007,0,0")
    place.plan()
    assert "The stock file had 'Mug' on order already" in place()
