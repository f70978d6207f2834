import csv
import math
import pathlib

import numpy as np
import pytest

from sjrp_jax.cli.main import main
from sjrp_jax.jobs import process
from sjrp_jax.model.problem import Problem
from sjrp_jax.planner.forecast import forecaster
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.simulation import replay


def two_items(**changes):
    """Holding costs 1 and 2 a week, and a backlog 10 and 20."""
    fields = {"demand_rate": [156, 52], "holding_cost": [52, 104], "backlog_cost": [520, 1040]}
    return Problem(**fields, fixed_cost=30, **changes)


def every(periods, levels):
    return CalendarPolicy(order_up_to=np.array(levels, float), review_period=float(periods))


def test_replay_matches_a_hand_worked_one():
    problem = two_items(lead_time=[2, 0], unit_cost=[3, 0])
    demand = np.array([[3, 1], [4, 2.5], [2, 0], [6, 1], [1, 1]])
    trace = replay.replay(problem, every(2, [10, 3]), demand, np.array([5, 0]))
    # Week 2 orders 7 of the first item, not 12: the 5 of week 0 are on their way.
    assert trace.ordered.tolist() == [[5, 3], [0, 0], [7, 3], [0, 0], [8, 1]]
    assert trace.stock.tolist() == [[2, 2], [-2, -0.5], [1, 2.5], [-5, 1.5], [1, 1.5]]
    score = replay.score(problem, trace)
    assert score.orders == 3
    assert score.fixed == pytest.approx(30 * (2 + 2 / 9))  # 2 of the last 9 units were sold.
    assert score.holding == pytest.approx(1 * 4 + 2 * 7.5)
    assert score.backlog == pytest.approx(10 * 7 + 20 * 0.5)
    assert score.interest == pytest.approx((1 - math.exp(-0.05 / 52)) * 3 * (10 + 7 + 10 + 8 + 10))
    assert score.cost == pytest.approx(score.fixed + 19 + 80 + score.interest)
    assert score.fill_rate == pytest.approx(1 - 7.5 / 21.5)
    assert score.average_stock == pytest.approx(11.5 / 5)


def test_a_review_with_nothing_to_order_is_free_and_restarts_the_calendar():
    demand = np.array([[0, 0], [0, 0], [1, 0], [1, 0], [9, 0]])
    trace = replay.replay(two_items(), every(2, [4, 0]), demand, np.zeros(2))
    assert trace.ordered[:, 0].tolist() == [4, 0, 0, 0, 2]
    assert replay.score(two_items(), trace).fixed == 60


def test_the_fixed_cost_does_not_depend_on_where_the_replay_ends():
    for periods in range(8, 13):
        trace = replay.replay(two_items(), every(4, [12, 4]), [[3, 1]] * periods, np.zeros(2))
        assert replay.score(two_items(), trace).fixed == pytest.approx(periods * 30 / 4)


def test_opening_stock_covers_the_lead_time():
    # Poisson with a mean of 9 over three weeks: 9 + 2 · 3.
    assert replay.opening_stock(two_items(lead_time=[3, 0])).tolist() == [15, 0]


@pytest.fixture
def backtest(tmp_path, monkeypatch):
    """Twelve steady weeks, then four in which sales double and a new item appears."""
    monkeypatch.setattr(process, "use_compilation_cache", lambda: None)
    monkeypatch.chdir(tmp_path)
    rows = [f"{week},4,2,0" if week <= 12 else f"{week},8,4,1" for week in range(1, 17)]
    (tmp_path / "sales.csv").write_text("\n".join(["week,Tea,Jam,New", *rows]))
    flags = "backtest --history sales.csv --fixed-cost 0.01 --holding-cost 52 --backlog-cost 468"
    return lambda more="": main(f"{flags} {more}".split())


def test_the_command_fits_on_the_earlier_part_alone(backtest, capsys):
    assert backtest("--demand-model fit --out table.csv") == 0
    out, err = capsys.readouterr()
    assert "Fitted on 12 weeks (week 1 to week 12). Replayed 4 weeks (week 13 to week 16)." in out
    assert "leaves out 1 item with no sale in the fitted part (4 of the 52 later units)" in err
    with open("table.csv") as file:
        rows = {row.pop("policy"): row for row in csv.DictReader(file)}
    assert set(rows) == {"threshold", "rs", "qs"}
    # Orders are all but free, so each week starts at the 90% points of Poisson(4) and
    # Poisson(2), which are 7 and 4. Tea then ends every week one short.
    assert {name: float(value) for name, value in rows["rs"].items()} == pytest.approx(
        {"cost": 36.04, "fixed": 0.04, "holding": 0, "backlog": 36, "interest": 0}
        | {"orders": 4, "fill_rate": 11 / 12, "average_stock": 0},
        abs=1e-5,
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--holdout 15", "smaller --holdout"),
        ("--holdout 99%", "smaller --holdout"),
        ("--out sales.csv --overwrite", "is the history"),
        ("--policies best", "No policy is named 'best'"),
    ],
)
def test_bad_flags_are_refused(backtest, capsys, flags, message):
    assert backtest(flags) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("holdout", ["0", "1.5", "100%", "nan", "half"])
def test_a_holdout_is_a_count_or_a_share(backtest, capsys, holdout):
    with pytest.raises(SystemExit):
        backtest(f"--holdout {holdout}")
    assert "neither a number of periods" in capsys.readouterr().err


def test_a_history_is_required(capsys):
    assert main(["backtest", "items.csv", "--fixed-cost", "1"]) == 2
    assert "--history" in capsys.readouterr().err


def test_by_default_plans_are_replayed_beside_the_shops_own_levels(backtest, monkeypatch):
    monkeypatch.setattr(forecaster, "_STEPS", 20)
    pathlib.Path("items.csv").write_text("item,Min,Max\nTea,5,20\nJam,1,6\nNew,,\n")
    assert backtest("items.csv --out table.csv") == 0
    with open("table.csv") as file:
        rows = {row.pop("policy"): row for row in csv.DictReader(file)}
    assert set(rows) == {"threshold", "steady_threshold", "rs", "qs", "moving_average", "min_max"}
    assert float(rows["threshold"]["cost"]) < float(rows["steady_threshold"]["cost"])
    # Tea ends its weeks with 12, 4, 12 and 4, and jam with 2, -2, 2 and -2.
    figures = [float(rows["min_max"][name]) for name in ("holding", "backlog", "orders")]
    assert figures == pytest.approx([36, 36, 2])
