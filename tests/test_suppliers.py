"""Late deliveries and closed days, from a planner's files to the plan and the backtest."""

import datetime
import os
import pathlib
import re

import numpy as np
import pytest

import sjrp_jax
from sjrp_jax.errors import InputError
from sjrp_jax.jobs import workers
from sjrp_jax.planner import backtest, replays
from sjrp_jax.planner.files.items.suppliers import split_by_supplier
from sjrp_jax.planner.files.loading import read_inputs
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.forecast import forecaster
from sjrp_jax.planner.moving_average import plain_rule

COSTS = {"fixed_cost": 5, "holding_cost": 52, "backlog_cost": 988}
ITEMS = "item,demand_rate,supplier|Tea,1040,North|Mug,520,North"
CLOSED = "supplier,lead_time,closed_from,closed_to|North,1,2026-03-07,2026-03-29"


def day(weeks):
    return str(datetime.date(2026, 3, 2) + datetime.timedelta(7 * weeks))


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def files(**texts):
        for name, text in texts.items():
            pathlib.Path(f"{name}.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return {name: f"{name}.csv" for name in texts}

    return files


def lead_times(items, **flags):
    """Each item's mean and standard deviation in weeks, and the warnings."""
    split = split_by_supplier(read_inputs(items, ProblemOptions(**COSTS, **flags)))
    problems = [supplier.problem for supplier in split.suppliers]
    pairs = np.hstack([[problem.lead_time, problem.lead_time_sd] for problem in problems])
    return pairs.T.round(2).tolist(), " ".join(split.warnings)


def delivered(waits, name="North", first=-60):
    """Rows of orders that were placed a week apart, and took `waits` weeks."""
    return "".join(f"|{name},{day(at)},{day(at + wait)}" for at, wait in enumerate(waits, first))


@pytest.mark.parametrize(
    ("columns", "flags"),
    [
        ("lead_time,lead_time_sd|Tea,9,6,1", {}),
        ("Lead time (days),Lead time std dev|Tea,9,42,7", {}),
        ("lead_time,lead_time_sd|Tea,9,6 weeks,7 days", {}),
        ("lead_time,lead_time_sd|Tea,9,6,", {"lead_time_sd": "7d"}),
        ("lead_time|Tea,9,42 days", {"lead_time_sd": 7}),
        ("unit_cost|Tea,9,1", {"lead_time": 6, "lead_time_sd": 1}),
    ],
)
def test_a_spread_is_in_the_unit_of_its_lead_time(files, columns, flags):
    assert lead_times(**files(items=f"item,demand_rate,{columns}"), **flags)[0] == [[6, 1]]


def test_an_items_spread_wins_over_its_suppliers(files):
    given = files(
        items="item,demand_rate,supplier,lead_time_sd|Tea,9,North,|Mug,9,North,2",
        suppliers="supplier,lead_time,lead_time_sd|North,6,1",
    )
    assert lead_times(**given, lead_time_sd=3)[0] == [[6, 1], [6, 2]]


def test_deliveries_give_the_mean_and_the_spread(files):
    rows = delivered([4, 6, 6, 6]) + delivered([8], "NORTH", -50)
    rows += delivered([4]) + delivered([1, 1], "South")
    rows += f"|North,{day(-1)},|North,{day(-200)},{day(-1)}"
    given = files(items=f"{ITEMS}|Jar,9,South", deliveries=f"Vendor,PO date,Receipt date{rows}")
    found, warnings = lead_times(**given, lead_time=3)
    assert found == [[6, 1.41], [6, 1.41], [3, 0]]
    assert "left out 1 order that took up to 199 weeks" in warnings
    assert "fewer than 3 deliveries for 'South'" in warnings


def test_an_item_with_many_deliveries_has_its_own_lead_time(files):
    rows = delivered([2] * 6, "Tea") + delivered([5, 7] * 3, "Mug")
    given = files(items=ITEMS, deliveries=f"item,ordered,received{rows}")
    assert lead_times(**given)[0] == [[2, 0], [6, 1.1]]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"deliveries": "supplier,ordered|North,2026-01-05"}, "deliveries:received=NAME"),
        ({"deliveries": f"supplier,ordered,received{delivered([-1])}"}, "row 2.*before 'ordered'"),
        ({"deliveries": f"supplier,ordered,received{delivered([1], 'West')}"}, "no row has a sup"),
        ({"suppliers": "supplier,lead_time,lead_time_sd|North,2,5"}, "with its unit"),
        ({"suppliers": "supplier,lead_time,lead_time_sd|North,2,-1"}, "row 2.*below zero"),
        ({"suppliers": "supplier,closed_from|North,2026-03-07"}, "needs both ends"),
        ({"suppliers": CLOSED.replace("2026-03-29", "")}, "row 2.*needs both ends"),
        ({"suppliers": CLOSED.replace("2026-03-29", "2062-03-29")}, "a year at most"),
    ],
)
def test_bad_files_are_refused(files, texts, message):
    with pytest.raises(InputError, match=message):
        lead_times(**files(items=ITEMS, **texts))


def plan(files, today=0, stock="Tea,0|Mug,0", suppliers=CLOSED):
    given = files(items=ITEMS, stock=f"item,on_hand|{stock}", suppliers=suppliers)
    return sjrp_jax.plan(**given, **COSTS, today=day(today))


def test_a_plan_holds_more_for_a_late_supplier(files):
    on_time, late = (
        plan(files, suppliers=f"supplier,lead_time,lead_time_sd|North,6,{sd}") for sd in (0, 2)
    )
    # One delivery in twenty is more than three weeks late, and Tea sells 20 a week.
    assert late.order_quantity[0] - on_time.order_quantity[0] == pytest.approx(60, abs=15)
    assert 0.9 < late.fill_rate < on_time.fill_rate


def test_the_last_order_before_a_closure_covers_it(files):
    before = plan(files, stock="Tea,60|Mug,30")
    (supplier,) = before.suppliers
    # The next order is placed in four weeks, and arrives in five.
    assert 100 < 60 + before.order_quantity[0] < 120
    assert supplier.next_order.soonest == 4
    assert re.search("no order from the week of 2026-03-09, .* 2026-03-30", supplier.reason.text)
    assert before.fill_rate > 0.95
    assert not plan(files, -1, "Tea,60|Mug,30").order_quantity.any()


def test_a_closed_supplier_gets_no_order(files):
    during = plan(files, 1, "Tea,50|Mug,200")
    assert not during.order_quantity.any()
    assert during.suppliers[0].next_order.likeliest == 3
    assert during.running_out.tolist() == [0]  # Not within the lead time, but before it reopens.
    assert plan(files, 4).order_quantity.all()


@pytest.mark.parametrize(("name", "soonest"), [("North", 6), ("NORTH.", 6), ("Nroth", 4)])
def test_a_supplier_may_close_twice(files, name, soonest):
    twice = plan(files, suppliers=f"{CLOSED}|{name},,2026-03-30,2026-04-12")
    assert twice.suppliers[0].next_order.soonest == soonest
    assert ("no item comes from 'Nroth'" in " ".join(twice.warnings)) == (name == "Nroth")


@pytest.mark.skipif(os.process_cpu_count() < 2, reason="One core gets no further processes.")
@pytest.mark.system
@pytest.mark.slow
@pytest.mark.parametrize("start", ["spawn", workers._START])
def test_processes_that_share_the_suppliers_give_the_plan_of_one(files, python, tmp_path, start):
    rows = (f"item {n},{200 + 90 * n},firm {n // 4},3,12" for n in range(16))
    paths = files(
        items="|".join(["item,demand_rate,supplier,unit_cost,pack_size", *rows]),
        stock="|".join(["item,on_hand", *(f"item {n},{n}" for n in range(16))]),
    )
    flags = COSTS | {"min_order_value": 90, "today": day(0)}
    words = [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]
    script = (
        "import sys; from sjrp_jax.cli.main import main; from sjrp_jax.jobs import workers; "
        f"workers._START = {start!r}; import resource; code = main(); "
        "sys.exit(code or resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime < 0.05)"
    )
    arguments = "plan", paths["items"], "--stock", paths["stock"], "--out=shared", *words
    assert "fork" not in python("-c", script, *arguments, cwd=tmp_path).stderr  # As JAX warns.
    alone = sjrp_jax.save_plan(sjrp_jax.plan(paths["items"], stock=paths["stock"], **flags), "one")
    for name in ("order.csv", "levels.csv"):
        assert (tmp_path / "shared" / name).read_text() == (alone / name).read_text()


def history(weeks):
    sales = np.random.default_rng(0).poisson([20, 10], (weeks, 2))
    rows = (f"|{day(at)},{tea},{mug}" for at, (tea, mug) in enumerate(sales, 5 - weeks))
    return f"date,Tea,Mug{''.join(rows)}"


def test_no_policy_of_a_backtest_orders_from_a_closed_supplier(files, monkeypatch):
    monkeypatch.setattr(forecaster, "_STEPS", 20)
    given = files(items=ITEMS, history=history(30), suppliers=CLOSED)
    done = sjrp_jax.backtest(**given, **COSTS, holdout=5, demand_model="forecast", policies="rs")
    assert len(done.results) == 3
    for result in done.results.values():
        assert result.trace.ordered.any(axis=1).tolist() == [True, False, False, False, True]
    assert done["threshold"].score.fill_rate > 0.95
    assert done["steady_rs"].score.fill_rate < 0.7


def trial(files, **texts):
    given = files(items=ITEMS, history=history(300), **texts)
    options = ProblemOptions(**COSTS, **{name: given[name] for name in ("history", *texts)})
    return backtest.prepare(read_inputs(given["items"], options), 250)


def test_a_backtest_learns_lead_times_from_earlier_deliveries_alone(files):
    rows = delivered([2, 3, 4], first=-280) + delivered([9] * 20, first=-250)
    problem = trial(files, deliveries=f"supplier,ordered,received{rows}").suppliers["North"].problem
    assert (problem.lead_time.tolist(), problem.lead_time_sd.tolist()) == ([3, 3], [1, 1])


def test_a_backtests_orders_arrive_late_and_early(files):
    late = trial(files, suppliers="supplier,lead_time,lead_time_sd|North,6,1")
    traces = [replays.plain(late, seed).trace for seed in (0, 0, 1)]
    on_its_way = (traces[0].position - traces[0].demand - traces[0].stock)[10:, 0] / 20
    assert on_its_way.mean() == pytest.approx(6, abs=0.5)
    assert on_its_way.std() > 0.9  # Demand alone gives about 0.7.
    assert [np.array_equal(traces[0].stock, trace.stock) for trace in traces[1:]] == [True, False]


def test_the_plain_rule_widens_its_safety_stock():
    problem = sjrp_jax.Problem(demand_rate=[520], lead_time=3, lead_time_sd=2, **COSTS)
    sales = np.full((13, 1), 10.0)
    assert plain_rule(problem, sales, sales > 0).order_up_to == [round(40 + 1.645 * 20)]
