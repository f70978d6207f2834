import csv

import numpy as np
import pytest
from scipy import stats

import sjrp_jax
from sjrp_jax.cli.main import main
from sjrp_jax.errors import InputError
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import Problem
from sjrp_jax.monitor import Monitor
from sjrp_jax.planner import promise, replays
from sjrp_jax.planner.forecast import forecaster
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.moving_average import plain_rule
from sjrp_jax.planner.rolling import Supplier, overlaid, plan_ahead
from sjrp_jax.policies import threshold
from sjrp_jax.simulation import replay

SALES = np.random.default_rng(0).poisson([12, 5, 8], (24, 3)).astype(float)


@pytest.fixture(autouse=True)
def _train_briefly(monkeypatch):
    monkeypatch.setattr(forecaster, "_STEPS", 20)


def problem(rates=(12, 5, 8), **changes):
    fields = {"holding_cost": 52, "backlog_cost": 468, "fixed_cost": 40, "lead_time": 1}
    return Problem(demand_rate=52 * np.array(rates), **fields).replace(**changes)


def flat(problem):
    return Outlook(*(np.tile(x, (threshold.horizon(problem), 1)) for x in Outlook.of(problem)))


def promised(problem, policy):
    demand, short = promise.shortages(
        problem, policy, flat(problem), 3000, np.random.default_rng(0)
    )
    return 1 - short.sum() / demand.sum()


def test_the_promise_of_a_base_stock_is_the_closed_form():
    one = problem([12], fixed_cost=0, lead_time=2)
    policy = threshold.for_outlook(one, flat(one))
    over = np.arange(200)
    short = [over @ stats.poisson.pmf(policy.order_up_to[0] + over, mean) for mean in (36, 24)]
    assert promised(one, policy) == pytest.approx(1 - (short[0] - short[1]) / 12, abs=0.003)


@pytest.mark.parametrize(
    "changes", [{"fixed_cost": 150}, {"lost_sale_cost": 6, "lead_time": [0, 2, 1]}]
)
def test_the_promise_is_met_in_a_long_replay(changes):
    stated = problem(**changes)
    policy = threshold.for_outlook(stated, flat(stated))
    demand = np.random.default_rng(1).poisson([12, 5, 8], (1500, 3))
    trace = replay.replay(stated, policy.replace(periods=None), demand, np.zeros(3))
    met = replay.score(stated, trace).fill_rate
    assert promised(stated, policy) == pytest.approx(met, abs=0.01)


def test_the_users_forecast_replaces_ours_only_where_it_is_given():
    ours = Outlook(*(np.tile([value, value, 0.0], (2, 1)) for value in (10, 20, 0.04)))
    gap = np.nan
    mean = np.array([[30, gap, 6], [gap, 40, gap], [1, 1, 1]])
    noise = np.array([[50, gap, gap], [gap, gap, gap], [1, 1, 1]])
    both = overlaid(ours, Outlook(mean, noise, np.zeros((3, 3))))
    assert both.mean.tolist() == [[30, 10, 6], [10, 40, 0]]
    assert both.total(0, 1)[1][:2] == pytest.approx([50, 24])
    assert both.total(0, 2)[1][0] == pytest.approx(50 + 20 + 0.04 * 10**2)
    assert 80 < both.noise[1, 1] < 320  # Between scaling with the mean and with its square.
    assert both.total(0, 1)[1][2] > 6


def test_suppliers_share_a_forecast_and_an_unseen_item_keeps_its_rate():
    in_stock = np.ones(SALES.shape, bool) & [True, False, True]
    split = [Supplier(problem([8, 12]), np.array([2, 0])), Supplier(problem([70]), np.array([1]))]
    planned = plan_ahead(SALES, in_stock, split)
    assert planned.outlook.mean[0] == pytest.approx([12, 70, 8], rel=0.2)
    assert planned.policies[0].order_up_to[0] < planned.policies[0].order_up_to[1] < 70
    assert planned.policies[1].order_up_to[0] > 140
    assert planned.item_fill_rates.min() <= planned.fill_rate <= planned.item_fill_rates.max()
    with pytest.raises(InputError, match="exactly one supplier"):
        plan_ahead(SALES, in_stock, split[:1])


def test_the_plain_rule_is_the_textbooks():
    sales = np.vstack([np.full((5, 1), 99), np.tile([[8], [12]], (6, 1)), [[10]]])
    rule = plain_rule(problem([10], fixed_cost=40.5), sales, sales > 0)
    # √(2 · 40.5 / (0.9 · 10)) = 3 weeks; four weeks' mean is 40, and their deviation 4.
    assert rule.review_period == 3
    assert rule.order_up_to.tolist() == [round(40 + 1.2816 * 4)]


def write(path, rows):
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows(rows)
    return path


def history(path, sales):
    return write(path, [["week", "A", "B", "C"], *([t + 1, *row] for t, row in enumerate(sales))])


def test_changing_the_future_changes_no_earlier_order():
    def orders(sales):
        labels = tuple(map(str, range(24)))
        past = History(("A", "B", "C"), labels, "week", sales, sales >= 0)
        suppliers = {"": Supplier(problem(fixed_cost=0), np.arange(3))}
        trial = replays.Trial(past, 20, np.ones(3, bool), suppliers)
        return [
            run.trace.ordered
            for run in (replays.rolling(trial, 0, Monitor()), replays.plain(trial))
        ]

    changed = SALES.copy()
    changed[22:] *= 5
    for before, after in zip(orders(SALES), orders(changed), strict=True):
        assert np.array_equal(before[:3], after[:3])
        assert (after[3] > before[3]).all()


@pytest.mark.slow
def test_a_backtest_from_files_sees_no_future_and_orders_as_plan_does(tmp_path):
    flags = {"fixed_cost": 5, "holding_cost": 52, "backlog_cost": 468, "lead_time": 1}
    changed = SALES.copy()
    changed[21:] *= [4, 0, 2]
    first, second = (
        sjrp_jax.backtest(
            history=history(tmp_path / "all.csv", s), holdout=4, demand_model="forecast", **flags
        )
        for s in (SALES, changed)
    )
    for name, result in first.results.items():
        assert np.array_equal(result.trace.ordered[:2], second[name].trace.ordered[:2])
    trace = first["threshold"].trace
    position = trace.position[2] - trace.ordered[2]
    stock = write(tmp_path / "stock.csv", [("item", "on_hand"), *zip("ABC", position, strict=True)])
    plan = sjrp_jax.plan(history=history(tmp_path / "past.csv", SALES[:22]), stock=stock, **flags)
    assert plan.order_quantity.tolist() == trace.ordered[2].tolist()
    assert plan.order_quantity.any()


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    history("sales.csv", SALES)
    flags = "--history sales.csv --holdout 3 --fixed-cost 5 --holding-cost 52 --lead-time 1"
    return lambda more: main(f"backtest {flags} {more}".split())


@pytest.mark.slow
def test_the_command_with_suppliers_lost_sales_and_stock_outs(command, capsys):
    write("items.csv", [("item", "supplier"), ("A", "North"), ("B", "South"), ("C", "North")])
    history("flags.csv", np.arange(72).reshape(24, 3) != 70)
    more = "--demand-model forecast --lost-sale-cost 4 --in-stock flags.csv --out table.csv"
    assert command(f"items.csv {more}") == 0
    out, err = capsys.readouterr()
    assert "True demand is unknown there" in out
    assert "over 2 suppliers" in out
    assert "3 of 3 weeks" in err
    with open("table.csv") as file:
        rows = {row.pop("policy"): row for row in csv.DictReader(file)}
    assert set(rows) == {"threshold", "steady_threshold", "moving_average"}
    assert rows["moving_average"].pop("promised_fill_rate") == ""
    for row in ({name: float(value) for name, value in row.items()} for row in rows.values()):
        assert row["fill_rate"] == pytest.approx(1 - row["lost_units"] / SALES[-3:].sum(), abs=1e-5)
        assert row["cost"] == pytest.approx(row["fixed"] + row["holding"] + 4 * row["lost_units"])
        assert row["orders"] > 3


@pytest.mark.slow
def test_a_forecast_of_the_users_counts_only_from_its_cutoff(tmp_path):
    rows = [("item", "week", "mean", "cutoff"), ("A", 24, 200, 22)]
    done = sjrp_jax.backtest(
        history=history(tmp_path / "sales.csv", SALES),
        forecast=write(tmp_path / "own.csv", rows),
        holdout=3,
        demand_model="forecast",
        **{"fixed_cost": 0, "holding_cost": 52, "backlog_cost": 468, "lead_time": 1},
    )
    assert (done["threshold"].trace.ordered[:2, 0] > 150).tolist() == [False, True]


@pytest.mark.parametrize(
    ("flags", "message"), [("--demand-model fit", "needs --demand-model"), ("", "cutoff")]
)
def test_a_forecast_that_could_know_the_future_is_refused(command, capsys, flags, message):
    write("own.csv", [("item", "week", "mean"), ("A", 24, 200)])
    assert command(f"--backlog-cost 468 --forecast own.csv {flags}") == 2
    assert message in capsys.readouterr().err
