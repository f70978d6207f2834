"""`sjrp order` on policies small enough to work by hand."""

import csv
import os
import pathlib
import subprocess
import sys

import numpy as np
import openpyxl
import pytest

from sjrp_jax.cli.main import main
from sjrp_jax.jobs import process
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.table import Table
from sjrp_jax.planner import order_files
from sjrp_jax.planner.files.stock.reader import read_stock
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.policies.projection import Projection
from sjrp_jax.policies.reorder import ReorderPolicy
from sjrp_jax.policies.shipping import OrderMinimum, Shipping
from sjrp_jax.policies.threshold.rule import NEVER, ThresholdPolicy, by_period
from sjrp_jax.runs import folders, policy_files, storage

ITEMS = ("=1+1", "<script>", "007")
LEVELS = np.array([10.0, 20.0, 5.0])
# Each item costs 1 a unit above a position of 2, and 4 a unit below it.
COST = Table(np.ones(3), np.ones(3), np.full(3, 3), np.tile([4.0, 0, 1], (3, 1)))
POLICIES = {
    "threshold": ThresholdPolicy(order_up_to=LEVELS, cost=COST, threshold=30.0),
    "rs": CalendarPolicy(order_up_to=LEVELS, review_period=4.0),
    "qs": CalendarPolicy(order_up_to=LEVELS, quantity=12.0),
    "rqs": CalendarPolicy(order_up_to=LEVELS, review_period=4.0, quantity=12.0),
    "can_order": ReorderPolicy(
        order_up_to=LEVELS,
        reorder_point=np.array([2.0, 3, 0]),
        can_order=np.array([6.0, 10, 2]),
        cost_share=0.5,
        reluctance=0.5,
    ),
}


def save_run(policies, **fields):
    problem = Problem(items=ITEMS, demand_rate=52, holding_cost=1, backlog_cost=9, fixed_cost=5)
    problem = problem.replace(**fields)
    for name, policy in policies.items():
        policy_files.write_policy(pathlib.Path(f"run/policies/{name}.json"), policy, ITEMS)
    result = {"problem": folders.describe(problem), "policies": dict.fromkeys(policies)}
    storage.write_document("run/result.json", result | {"best": next(iter(policies))})


def save_stock(on_hand, on_order=(0, 0, 0)):
    rows = [",".join(map(str, row)) for row in zip(ITEMS, on_hand, on_order, strict=True)]
    pathlib.Path("stock.csv").write_text("\n".join(["item,on_hand,on_order", *rows[::-1]]))


def written(path="order.csv"):
    with open(path, newline="") as file:
        return list(csv.reader(file))


@pytest.fixture
def order(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(process, "use_compilation_cache", lambda: None)
    monkeypatch.chdir(tmp_path)
    save_run(POLICIES)

    def run(on_hand, flags="--out order.csv", on_order=(0, 0, 0), code=0):
        save_stock(on_hand, on_order)
        assert main(f"order run --stock stock.csv {flags}".split()) == code
        return "".join(capsys.readouterr())

    return run


def test_threshold_orders_and_says_why(order):
    out = order([-5, 4, 900])  # 28 + 2 + 3: stock above a level does not count.
    assert "Order now: 31 units of 2 items." in out
    assert "cost 33.0 for one week, which is above the threshold of 30.0" in out
    heaviest = [line.split() for line in out.split("running low\n")[1].splitlines()[:2]]
    assert heaviest == [["=1+1", "28.0", "-5", "10", "yes"], ["007", "3.00", "900", "5", "no"]]
    assert written() == [
        ["item", "order_quantity", "on_hand", "on_order", "order_up_to"],
        ["'=1+1", "15", "-5", "0", "10"],
        ["<script>", "16", "4", "0", "20"],
        ["007", "0", "900", "0", "5"],
    ]


def test_stock_on_order_prevents_a_second_order(order):
    out = order([-5, 4, 900], on_order=[15, 16, 0])
    assert "Do not order now." in out
    assert "29.0 for one week, which is not above" in out
    assert [row[1] for row in written()[1:]] == ["0", "0", "0"]


def test_a_close_call_shows_enough_digits(order):
    assert "30.004 for one week, which is above the threshold of 30.000" in order([-5.501, 2, 2])


@pytest.mark.parametrize(
    ("flags", "on_hand", "quantities", "reason"),
    [
        ("rs --periods-since-order 3", [0, 0, 0], [0, 0, 0], "next is in 1 week"),
        ("rs --periods-since-order 4", [9, 20, 5], [1, 0, 0], "next is now"),
        ("rs --periods-since-order 4", [10, 20, 5], [0, 0, 0], "no item is far enough below"),
        ("qs", [4, 15, 50], [0, 0, 0], "11 units below their levels, which is short of the 12"),
        ("qs", [4, 14, 50], [6, 6, 0], "12 units below their levels, which reaches the 12"),
        ("rqs --periods-since-order 1", [4, 14, 5], [6, 6, 0], "in 3 weeks; the items together"),
        ("can_order", [3, 9, 5], [0, 0, 0], "The nearest is '=1+1', at 3 against 2"),
        ("can_order", [2, 9, 3], [8, 11, 0], "at 2 against 2. The can-order point lets 1 other"),
    ],
)
def test_other_policies(order, flags, on_hand, quantities, reason):
    assert reason in order(on_hand, f"--out order.csv --policy {flags}")
    assert [int(row[1]) for row in written()[1:]] == quantities


def test_says_how_full_the_truck_is(order):
    volume = np.array([1.0, 2, 3])
    shipping = Shipping(np.ones(3), np.zeros(3), volume, 40.0)
    save_run({"qs": POLICIES["qs"].replace(shipping=shipping)}, volume=volume, capacity=40)
    assert "The truck is 52.5% full: a volume of 21 out of 40." in order([4, 14, 4], "")


def test_says_what_the_terms_did(order):
    ones = np.ones(3)
    minimum = OrderMinimum(50.0, ones, np.array([0, 1.0, 0]))
    shipping = Shipping(ones, 0 * ones, ones, None, np.array([20.0, 1, 1]), minimum=minimum)
    policy = POLICIES["threshold"].replace(
        shipping=shipping, threshold_without_minimum=20.0, minimum_cost=123.0
    )
    save_run({"threshold": policy}, unit_cost=1, min_order_value=50, min_quantity=[20, 0, 0])
    out = order([-5, 4, 900])
    assert [row[1] for row in written()[1:]] == ["20", "30", "0"]
    assert "Order now: 50 units of 2 items, worth 50.00." in out
    assert "Raised to the minimum quantity: '=1+1'." in out
    assert "minimum of 50, so the order is topped up with 14 units of '<script>'." in out
    assert "The minimum of 50 costs about 123 a year." in out
    out = order([-3, 4, 900], "")
    assert "Do not order now." in out
    assert "worth less than the supplier's minimum of 50, so the order waits." in out


def test_a_seasonal_run_needs_its_period(order):
    low = POLICIES["threshold"].replace(reorder_point=LEVELS - 1)
    seasonal = by_period([low, low.replace(order_up_to=2 * LEVELS)])
    save_run({"threshold": seasonal}, demand_profile=[0.5, 1.5])
    assert "give --season-period" in order([-5, 4, 900], code=2)
    order([-5, 4, 900], "--season-period 3 --out order.csv")
    assert written()[1] == ["'=1+1", "25", "-5", "0", "20"]


def test_lost_sales_go_by_due_dates(order):
    policy = POLICIES["threshold"].replace(
        threshold=0.0,
        reorder_point=np.array([9.0, 19, NEVER]),
        projection=Projection(np.full(3, 2), np.full((2, 3), 4.0), np.zeros((2, 3))),
    )
    save_run({"threshold": policy}, lost_sale_cost=1, lead_time=2)
    out = order([0, 0, 0], on_order=[0, 6, 0])
    assert "'<script>' has no due date, and is assumed to arrive evenly" in out
    assert "Not worth stocking, and so not ordered: '007'" in out
    assert [row[1] for row in written()[1:]] == ["10", "20", "0"]
    pathlib.Path("open.csv").write_text("item,quantity,due\n<script>,6,2025-03-12")
    flags = "--open-orders open.csv --today 2025-03-03 --out order.csv --overwrite"
    assert "no due date" not in order([0, 0, 0], flags)
    assert written()[2][1] == "18"  # Next week's demand of 4 leaves 2 of them.


def test_qss_counts_units(order):
    points = np.array([5.0, 5, 0])
    policy = POLICIES["qs"].replace(reorder_point=points, usual_sales=3.0)
    save_run({"qss": policy})
    assert "give --units-since-review" in order([4, 14, 5], code=2)
    assert "is short of the 12" in order([4, 14, 5], "--units-since-review 11")
    assert "Order now: 6 units of 1 item." in order([4, 14, 5], "--units-since-review 12")


def test_names_stay_text_in_a_workbook(order):
    order([-5, 4, 900], "--out order.xlsx")
    names, quantities, *_ = openpyxl.load_workbook("order.xlsx").active.iter_cols(min_row=2)
    assert [(cell.value, cell.data_type) for cell in names] == [(item, "s") for item in ITEMS]
    assert [cell.value for cell in quantities] == [15, 16, 0]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_our_files_match_by_name_again(tmp_path, suffix):
    items = [*ITEMS, "7", "'=1+1", "-5", "@home", 'Tea, "loose"', "Café", "1E5"]
    path = tmp_path / f"order.{suffix}"
    order_files.write_table(path, {"item": items, "on_hand": list(range(10))})
    stock = read_stock(path, items)
    assert stock.on_hand.tolist() == list(range(10))
    assert not stock.warnings


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--policy rs", "give --periods-since-order"),
        ("--policy rqs", "give --periods-since-order"),
        ("--policy rs --periods-since-order -1", "is -1"),
        ("--periods-since-order 2", "looks only at the stock"),
        ("--season-period 2", "has no season"),
        ("--policy neural", "has no policy 'neural'"),
        ("--out order.txt", "ends in .csv or .xlsx"),
        ("--out run/../stock.csv --overwrite", "is the stock file"),
        ("--out stock.csv/order.csv", "Cannot write"),
    ],
)
def test_bad_flags_are_refused(order, flags, message):
    assert message in order([1, 2, 3], flags, code=2)
    assert sorted(os.listdir()) == ["run", "stock.csv"]
    assert written("stock.csv")[1] == ["007", "3", "0"]


def test_an_absurd_stock_is_refused(order):
    assert "row 4, column 'on_hand'" in order([-1e30, 2, 3], code=2)


def test_an_order_file_is_replaced_only_on_request(order):
    order([-5, 4, 900])
    assert "--overwrite" in order([10, 20, 5], code=2)
    assert written()[1][1] == "15"
    order([10, 20, 5], "--out order.csv --overwrite")
    assert written()[1][1] == "0"


def test_imports_no_solver_and_survives_a_closed_pipe(order, tmp_path):
    save_stock([-5, 4, 900])
    reader, writer = os.pipe()
    os.close(reader)
    command = "-X importtime -m sjrp_jax order run --stock stock.csv --out order.csv"
    done = subprocess.run(
        [sys.executable, *command.split()],
        stdout=writer,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)},
    )
    os.close(writer)
    assert done.returncode == 141
    assert "BrokenPipe" not in done.stderr
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert not imported & {"flax", "optax", "matplotlib", "jinja2", "openpyxl", "sjrp_jax.solve"}
    assert written()[1][1] == "15"
