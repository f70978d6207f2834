"""`sjrp plan`, from files to a folder. Most tests need no history, and so no network."""

import contextlib
import csv
import datetime
import itertools
import json
import os
import pathlib
import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pytest
from conftest import ROOT

import sjrp_jax
from sjrp_jax.cli.main import main
from sjrp_jax.planner import order_files, plan_folder, request
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.page import render

ITEMS = "item,demand_rate,holding_cost,backlog_cost,unit_cost,lead_time"
ITEMS += "|Tea,1040,2,38,3,1|Mug,520,2,38,5,1"
LOST = "item,demand_rate,holding_cost,lost_sale_cost,lead_time|Tea,1040,10,1,3|Mug,52,90,0.01,3"
COMMAND = "items.csv --stock stock.csv --fixed-cost 50 --today 2025-03-03"


def write(**files):
    for name, text in files.items():
        pathlib.Path(f"{name}.csv").write_text(text.replace("|", "\n"), encoding="utf-8")


def rows(folder="plans/2025-03-03"):
    with open(f"{folder}/order.csv", newline="", encoding="utf-8-sig") as file:
        return {row["item"]: row for row in csv.DictReader(file)}


def ordered(folder="plans/2025-03-03"):
    return {item: int(row["order_quantity"]) for item, row in rows(folder).items()}


@pytest.fixture
def plan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write(items=ITEMS, stock="item,on_hand|Tea,0|Mug,30")

    def run(flags="", command=COMMAND, code=0):
        assert main(f"plan {command} {flags}".split()) == code
        return "".join(capsys.readouterr())

    return run


def test_the_example_orders_for_the_season(plan):
    shutil.copytree(ROOT / "examples", "examples")
    out = plan(command="--settings examples/plan.toml")
    assert "Plan for the week of 2025-10-20.\n\nOrder now" in out
    assert "warning" not in out
    assert "arrive: 'Cocoa powder 1kg'" in out
    beans = rows("plans/2025-10-20")["Espresso beans 1kg"]
    assert float(beans["forecast"]) == pytest.approx(39, rel=0.15)  # Against 30 over the year.


def test_the_order_file(plan):
    out = plan()
    tea, mug = rows().values()
    assert list(tea)[:5] == ["item", "order_quantity", "forecast", "periods_of_cover", "value"]
    units = int(tea["order_quantity"])
    # The joint economic cycle is √(2 · 50 / Σ demand · carrying cost) = 9.2 weeks.
    assert units == pytest.approx(20 * (9.2 + 1), rel=0.15)
    assert [float(tea[name]) for name in ("forecast", "value")] == [20, 3 * units]
    assert float(mug["periods_of_cover"]) == (30 + int(mug["order_quantity"])) / 10
    assert re.search("next order is likely in (8|9|10) weeks, in the week of 2025-0[45]", out)
    assert "before an order can arrive: 'Tea'." in out


def test_python_gives_the_commands_plan(plan):
    plan()
    result = sjrp_jax.plan(
        pathlib.Path("items.csv"), stock="stock.csv", fixed_cost=50, today="2025-03-03"
    )
    assert dict(zip(result.items, result.order_quantity, strict=True)) == ordered()
    assert sjrp_jax.save_plan(result) == pathlib.Path("plans/2025-03-03")
    with pytest.raises(sjrp_jax.InputError, match="no argument 'fixed_costs'"):
        sjrp_jax.plan("items.csv", stock="stock.csv", fixed_costs=50)


def test_the_users_forecast_changes_only_its_own_items(plan):
    write(promotion="item,period,mean,sd|Tea,2025-03-10,300,20")
    plan("--out plain")
    plan("--out promoted --forecast promotion.csv")
    plain, promoted = ordered("plain"), ordered("promoted")
    assert promoted["Tea"] - plain["Tea"] == pytest.approx(280, rel=0.15)
    assert rows("promoted")["Mug"]["forecast"] == "10.0"


def test_a_launch_is_planned_from_the_users_forecast(plan):
    write(
        items=f"{ITEMS}|Jar,0,2,38,1,1",
        stock="item,on_hand|Tea,0|Mug,0|Jar,0",
        launch="item,period,mean,sd|Jar,2025-03-10,50,1|Jar,2025-03-17,50,1",
    )
    assert "it alone gives the demand of 'Jar'" in plan("--forecast launch.csv")
    assert ordered()["Jar"] == pytest.approx(100, abs=15)


def test_no_plan_is_lost(plan):
    plan("--out week")
    first = ordered("week")
    plan("--out week")  # The same plan again.
    write(stock="item,on_hand|Tea,900|Mug,900")
    assert "holds another plan, for 2025-03-03. Give --overwrite" in plan("--out week", code=2)
    assert ordered("week") == first
    assert "Do not order now." in plan("--out week --overwrite")
    assert ordered("week") == {"Tea": 0, "Mug": 0}
    pathlib.Path("week/order.csv").write_text("item,order_quantity\nTea,5\n")
    assert "order.csv was edited" in plan("--out week", code=2)
    pathlib.Path("week/plan.json").unlink()
    assert "not a plan's folder" in plan("--out week --overwrite", code=2)
    assert ordered("week") == {"Tea": 5}


@pytest.mark.parametrize("is_killed", [False, True])
def test_saving_that_is_cut_short_leaves_one_whole_plan(plan, monkeypatch, is_killed):
    def held():
        return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}

    write(items=ITEMS.replace("lead_time", "supplier"))
    terms = {"stock": "stock.csv", "fixed_cost": 50, "today": "2025-03-03"}
    folder = sjrp_jax.save_plan(sjrp_jax.plan("items.csv", **terms))
    write(stock="item,on_hand|Tea,900|Mug,900")
    old, new, replace = held(), sjrp_jax.plan("items.csv", **terms), os.replace
    page = render.render(new)
    monkeypatch.setattr(render, "render", lambda _: page)
    for last in itertools.count():
        calls = itertools.count()

        def cut(*paths, last=last, calls=calls):
            if (call := next(calls)) == last or (is_killed and call > last):
                raise KeyboardInterrupt
            replace(*paths)

        with monkeypatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
            patch.setattr(os, "replace", cut)
            sjrp_jax.save_plan(new, folder, overwrite=True)
            break
        assert {"order.csv", "report.html", "plan.json"} <= held().keys()
        if is_killed:  # The next command puts the old plan back.
            plan_folder.choose_folder(folder, new.date, new.request, overwrite=True)
        assert held() == old
    assert last > len(old)
    assert (ordered(), "orders.xlsx" in held()) == ({"Tea": 0, "Mug": 0}, False)


def test_a_stored_plan_of_format_1_is_known(plan):
    shutil.copytree(ROOT / "tests/data/format1_plan", "old")
    assert "holds another plan, for 2025-03-03" in plan("--fixed-cost 7 --out old", code=2)


@pytest.mark.slow
def test_the_manuals_python_example(plan):
    shutil.copytree(ROOT / "examples", "examples")
    manual = (ROOT / "docs/planning.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], {})
    assert ordered("plans/2025-10-20")["Cocoa powder 1kg"] > 0


def test_each_plan_gets_a_folder_of_its_own(plan):
    plan()
    write(stock="item,on_hand|Tea,900|Mug,900")
    assert "plans/2025-03-03-v2/order.csv" in plan()
    assert ordered()["Tea"] > 0
    assert "shop-2025-03-10/order.csv" in plan("--today 2025-03-10 --out shop-{date}")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out order.csv", "names a file"),
        ("--out stock.csv/plan", "Cannot write"),
        ("--out gs://bucket/plan", "is a URL"),
        ("--seed -1", "--seed is -1"),
        ("--forecast-column A", "needs --forecast"),
        ("--forecast nothing.csv", "'nothing.csv'"),
    ],
)
def test_bad_flags_are_refused(plan, flags, message):
    assert message in plan(flags, code=2)
    assert sorted(path.name for path in pathlib.Path().iterdir()) == ["items.csv", "stock.csv"]


@pytest.mark.parametrize(
    ("clock", "today", "planned", "warning"),
    [
        ("2025-03-01", None, "2025-03-03", None),
        ("2025-03-09", None, "2025-03-03", None),
        (
            "2025-03-18",
            None,
            "2025-03-17",
            "stale: it ends with the week of 2025-02-24, and 2 weeks",
        ),
        ("2026-03-18", None, "2025-03-03", "The plan is for the week of 2025-03-03"),
        ("2026-03-18", "2025-03-05", "2025-03-03", None),
        ("2026-03-18", "2025-09-02", "2025-09-01", "stale"),
        ("2025-01-01", None, "2025-03-03", "after today"),
    ],
)
def test_the_date_planned(plan, monkeypatch, clock, today, planned, warning):
    weeks = np.datetime64("2025-02-24") - np.timedelta64(7, "D") * np.arange(30)[::-1]
    write(
        sales="date,Tea,Mug|"
        + "|".join(f"{day},{20 + n % 3},{9 + n % 2}" for n, day in enumerate(weeks))
    )
    monkeypatch.setattr(request, "_clock", lambda: datetime.date.fromisoformat(clock))
    options = ProblemOptions(fixed_cost=50, history="sales.csv")
    day = today and datetime.date.fromisoformat(today)
    read = request.read_request("items.csv", "stock.csv", options, today=day)
    assert read.date == planned
    assert [warning in each for each in read.warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("last", "today", "planned", "is_warned"),
    [
        (11, "2025-12-01", "2025-12", False),
        (11, "2025-12-21", "2026-01", False),
        (12, "2025-12-21", "2026-01", True),
        (12, "2025-12-31", "2026-01", False),
    ],
)
def test_the_month_planned(plan, last, today, planned, is_warned):
    months = "".join(f"|2025-{month:02},80,40" for month in range(1, last + 1))
    write(sales=f"month,Tea,Mug{months}", orders=f"item,quantity,due|Tea,5,{today}")
    options = ProblemOptions(fixed_cost=50, history="sales.csv", open_orders="orders.csv")
    day = datetime.date.fromisoformat(today)
    asked = request.read_request("items.csv", "stock.csv", options, today=day)
    warnings = " ".join(asked.warnings)
    assert (asked.date, "is not over" in warnings) == (planned, is_warned)
    assert "overdue" not in warnings
    assert "stale" not in warnings


def test_descriptions_stand_beside_codes(plan):
    write(
        items="sku,Product name,demand_rate,holding_cost,backlog_cost|007,Green tea,1040,2,38",
        stock="sku,on_hand|007,0",
    )
    assert "007 Green tea" in plan()
    assert rows()["007"]["description"] == "Green tea"


def test_says_when_a_truck_cannot_carry_the_minimum_of_what_sells(plan):
    write(items=ITEMS.replace("Mug,520,2,38,5", "Mug,52,2,38,50"), stock="item,on_hand|Tea,0|Mug,4")
    out = plan("--capacity 60 --min-order-value 700")
    assert "a full truck of the items as they sell is worth 314" in out
    assert "more of 'Mug' replaces cheaper goods" in out
    assert "next to nothing" not in out


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (
            "supplier,freight|Muller,9",
            "no row for 'Müller & Sohn', and no item comes from 'Muller'",
        ),
        ("supplier,Postage,MOV|Müller & Sohn,9,1", "'Postage'.*--column fixed_cost=NAME"),
        ("supplier,freight,capacity|Müller & Sohn,9,5", "terms.csv.*capacity is 5"),
    ],
)
def test_faults_in_the_suppliers_file_are_laid_at_its_door(plan, terms, message):
    items = "item,demand_rate,holding_cost,backlog_cost,supplier|Tea,1040,2,38,Müller & Sohn"
    write(items=items, terms=terms)
    out = plan(command="items.csv --stock stock.csv --suppliers terms.csv", code=2)
    assert re.search(message, out)


def test_lost_sales_go_by_due_dates(plan):
    write(items=LOST, stock="item,on_hand,on_order|Tea,0,60|Mug,0,0")
    out = plan("--fixed-cost 0 --out even")
    assert re.search("warning: .*'Tea' has no due date, and is assumed to arrive evenly", out)
    assert "Not worth stocking, and so not ordered: 'Mug'" in out
    assert (rows("even")["Mug"]["note"], ordered("even")["Mug"]) == ("not worth stocking", 0)
    for name, due in (("now", "2025-03-04"), ("late", "2025-03-18")):
        write(orders=f"item,quantity,due|Tea,60,{due}")
        out = plan(f"--fixed-cost 0 --open-orders orders.csv --out {name}")
        assert "no due date" not in out
        assert ("before an order can arrive: 'Tea'" in out) == (name == "late")
    # Sales that are lost before a late delivery leave it whole.
    assert ordered("late")["Tea"] == 0 < ordered("now")["Tea"]


def test_a_discontinued_item_is_never_ordered(plan):
    write(
        items="item,demand_rate,discontinued|Tea,1040,no|Mug,520,yes",
        stock="item,on_hand|Tea,0|Mug,-4",
    )
    write(own="item,period,mean|Tea,1,20|Mug,1,500")
    out = plan("--holding-cost 2 --backlog-cost 38 --forecast own.csv --lead-time 0")
    assert "never ordered: 'Mug'" in out
    assert "warning" not in out
    assert list(ordered()) == ["Tea"]


def test_says_what_the_suppliers_minimum_does(plan):
    write(stock="item,on_hand|Tea,-60|Mug,-60")
    out = plan("--min-order-value 4000")
    assert sum(float(row["value"]) for row in rows().values()) >= 4000
    assert re.search("minimum of 4,000, so the order .* topped up", out)
    # Cycles of 38 weeks in place of 9.2 cost 50/T + 1,600 T a year: 1,240 against 565.
    yearly = re.search("The minimum of 4,000 costs about ([0-9,]+) a year", out)[1]
    assert int(yearly.replace(",", "")) == pytest.approx(675, rel=0.25)
    write(stock="item,on_hand|Tea,10|Mug,10")
    assert "minimum of 4,000, so the order waits" in plan("--min-order-value 4000")


def test_each_supplier_has_its_own_plan(plan):
    shutil.copytree(ROOT / "tests/data/exports/suppliers", ".", dirs_exist_ok=True)
    assert "Order now from 1 of 2 suppliers" in plan()
    assert [row["supplier"] for row in rows().values()] == ["North Ltd", "South Ltd"]
    together = ordered()
    assert together["Mug"] == 0 < together["Tea"]
    (sheet,) = openpyxl.load_workbook("plans/2025-03-03/orders.xlsx")
    assert (sheet.title, list(sheet.values)[1][:2]) == ("North Ltd", ("Tea", together["Tea"]))
    assert sheet.max_row == 2
    plan("--keep item=Tea --out alone")
    assert ordered("alone") == {"Tea": together["Tea"]}
    write(stock="item,on_hand|Tea,900|Mug,900")
    assert "Do not order now from any" in plan("--overwrite")
    assert not pathlib.Path("plans/2025-03-03/orders.xlsx").exists()


def test_a_suppliers_terms_are_its_own(plan):
    write(
        items="item,demand_rate,supplier|Tea,1040,North|Mug,1040,South|Jar,0,West",
        stock="item,on_hand|Tea,-20|Mug,0|Jar,0",
        terms="supplier,fixed_cost,capacity,lead_time|North,50,90,0|South,200,,2|West,9,,0",
    )
    plan("--suppliers terms.csv --holding-cost 2 --backlog-cost 38")
    assert ordered() == {"Tea": 90, "Mug": pytest.approx(456 + 40, rel=0.05), "Jar": 0}


def test_sheets_get_names_that_a_spreadsheet_takes(tmp_path):
    names = ["A/B: [x]?", "History", "x" * 40, "X" * 40, "", "'q'"]
    path = tmp_path / "book.xlsx"
    path.write_bytes(order_files.workbook_bytes({name: {"item": ["=1"]} for name in names}))
    assert openpyxl.load_workbook(path).sheetnames == [
        *("A_B_ _x__", "History (2)", "x" * 31, "X" * 27 + " (2)", "_", "q")
    ]


def test_the_page_is_self_contained_and_keeps_text_as_text(plan):
    evil = "</script><img src=x>"
    write(
        items=f"item,demand_rate,supplier|{evil},1040,<b>N|=1+1,520,<iframe>",
        stock=f"item,on_hand|{evil},0|=1+1,0",
    )
    plan("--holding-cost 2 --backlog-cost 38 --lead-time 1")
    markup = pathlib.Path("plans/2025-03-03/report.html").read_text(encoding="utf-8")
    assert not re.search(r"<(img|iframe|link|b)[ >]|https?:|url\(|innerHTML", markup)
    data = json.loads(re.search('id="data">(.*?)</script>', markup)[1])
    assert data["item"] == [evil, "=1+1"]
    assert data["order"] == list(ordered().values())
    assert list(ordered())[1] == "'=1+1"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_draws_a_page_of_items(plan, tmp_path):
    names = ["<img src=x>", *(f"Item {number}" for number in range(59))]
    write(
        items="item,demand_rate|" + "|".join(f"{name},520" for name in names),
        stock="item,on_hand|" + "|".join(f"{name},0" for name in names),
    )
    plan("--holding-cost 2 --backlog-cost 38 --lead-time 1")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--dump-dom"]
    flags += ["--user-data-dir=profile"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    page = (tmp_path / "plans/2025-03-03/report.html").as_uri()
    done = subprocess.run(["chromium", *flags, page], capture_output=True, text=True, timeout=120)
    drawn = done.stdout.partition('id="data"')[0]
    assert "1–25 of 60" in drawn
    assert drawn.count('class="band"') == 50
    assert "<img" not in drawn
    assert "NaN" not in drawn


def test_a_level_below_zero_is_explained(plan):
    header = "item,demand_rate,holding_cost,backlog_cost,pack_size"
    write(items=f"{header}|Tea,1040,2,38,1|Mug,520,400,4,50", stock="item,on_hand|Tea,0|Mug,-120")
    assert "below zero where a backlog costs less than the stock would: 'Mug'." in plan()
    tea, mug = rows().values()
    assert float(mug["order_up_to"]) < 0 < int(mug["order_quantity"])
    assert (tea["note"], mug["note"][:16]) == ("", "level below zero")
    markup = pathlib.Path("plans/2025-03-03/report.html").read_text(encoding="utf-8")
    assert json.loads(re.search('id="data">(.*?)</script>', markup)[1])["never"] == [0, 0]


def test_a_plan_that_cannot_keep_up_names_the_terms(plan):
    header = "item,demand_rate,holding_cost,backlog_cost,pack_size"
    write(items=f"{header}|Tea,1040,2,38,12|Mug,520,2,38,12")
    # Two packs fit, which is 24 of the 30 units sold in a week.
    warning = r"cannot keep up with demand: a capacity of 35, with this pack_size, leaves (\d+)%"
    assert int(re.search(warning, plan("--capacity 35"))[1]) == pytest.approx(20, abs=2)
