"""From files and flags to a Problem, and the demand models."""

import argparse
import pathlib
import statistics
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sjrp_jax.cli import problem_flags
from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.loading import build_problem, load_problem, read_inputs
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.stock.reader import read_stock
from sjrp_jax.planner.forecast.checks import check_history
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.forecast.steady import fit_demand, periods_to_resample
from sjrp_jax.remarks import Remarks

EXAMPLES = pathlib.Path(__file__).parents[1] / "examples"
COSTS = {"holding_cost": 2, "backlog_cost": 50}


@pytest.fixture
def load(tmp_path):
    def write(name, text):
        if text is not None:
            (tmp_path / name).write_text(text.replace("|", "\n"), encoding="utf-8")
            return str(tmp_path / name)

    def load(items, history=None, **options):
        options = ProblemOptions(fixed_cost=100, history=write("sales.csv", history), **options)
        return load_problem(write("items.csv", items), options)

    return load


def weekly(*columns):
    """A history in which NaN means not stocked."""
    sold = np.array(columns, float).T
    names, labels = (tuple(map(str, range(size))) for size in sold.shape[::-1])
    return History(names, labels, "week", np.nan_to_num(sold), ~np.isnan(sold))


def parse(*arguments):
    parser = argparse.ArgumentParser(exit_on_error=False)
    problem_flags.add_arguments(parser)
    problem_flags.add_stock_arguments(parser)
    problem_flags.add_event_arguments(parser)
    assert "95%" in parser.format_help()
    return parser.parse_args(arguments)


def test_every_option_is_a_flag_that_defaults_to_none():
    assert vars(parse()) == vars(ProblemOptions())
    options = problem_flags.options_from(parse("--service-level", "95%", "--lead-time", "0"))
    assert options.given() == {"service_level": 0.95, "lead_time": 0}


@pytest.mark.parametrize("bad", ["--service-level=95", "--fixed-cost=nan", "--lead-time=1.5"])
def test_bad_flags(bad):
    with pytest.raises(argparse.ArgumentError):
        parse(bad)


def test_imports_stay_light():
    code = (
        "import sys, sjrp_jax.cli.problem_flags; assert 'numpy' not in sys.modules;"
        "import sjrp_jax.planner.files.loading, sjrp_jax.planner.files.stock.reader;"
        "assert not {'jax', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_cells_come_before_flags_and_flags_before_defaults(load):
    problem = load(
        "Item,Demand rate,Holding cost,backlog_cost,Lead time (days),shelf_space,overflow_cost|"
        "A,520,$3.00,40,8,30,9|B,52,,,,,",
        holding_cost=2,
        service_level=0.95,
        lead_time=4,
    ).problem
    assert problem.holding_cost.tolist() == [3, 2]
    assert problem.backlog_cost == pytest.approx([40, 38])
    assert problem.lead_time.tolist() == [2, 4]
    assert problem.shelf_space.tolist() == [30, np.inf]
    assert problem.overflow_cost.tolist() == [9, 2]
    assert problem.pack_size.tolist() == [1, 1]


def test_unused_flags_and_misspelt_columns_are_named(load):
    said = " ".join(load("item,demand_rate,holding_cost,lead_tme|A,52,1,2", **COSTS).warnings)
    assert "--holding-cost is not used" in said
    assert "If it is lead_time" in said


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ("item,demand_rate|A,5", "no holding_cost column.*--holding-cost"),
        ("item,demand_rate,holding_cost|A,5,1|B,5,", "holding_cost is blank for 'B'"),
        ("item,holding_cost,backlog_cost|A,1,9", "no demand_rate column.*--history"),
        ("item,demand_rate|A,5|B,5|A,6", "row 4.*'A' is also in row 2"),
        ("item,demand_rate (weekly),demand_cv|A,5,0.2", "per week"),
        ("item,demand_rate,holding_cost|A,5,20%", "percentage of unit_cost"),
        ("item,demand_rate,holding_cost|A,-5,1", "Item 'A': demand_rate is -5"),
    ],
)
def test_bad_items(load, items, message):
    with pytest.raises(InputError, match=rf"items\.csv.*{message}"):
        load(items, backlog_cost=50)


@pytest.mark.parametrize("model", ["fit", "resample"])
def test_items_in_only_one_file(load, model):
    loaded = load(
        "item,demand_rate,demand_cv|New,260,0.3|A,1,|Idle,,",
        "week,A,Gone|1,1,5|2,5,5",
        demand_model=model,
        **COSTS,
    )
    assert loaded.problem.items == loaded.history.items == ("New", "A", "Idle")
    assert loaded.problem.demand_rate.tolist() == [260, 156, 0]
    assert all(f"'{name}'" in " ".join(loaded.warnings) for name in ("New", "Gone", "Idle"))


def test_the_fit_matches_the_moments_of_stocked_periods(load):
    problem = load(
        None, "item,W1,W2,W3,W4|Lumpy,,2.5,20,9|Steady,5,5,5,6|Once,0,0,7,0|Never,0,0,0,0", **COSTS
    ).problem
    assert problem.period_mean == pytest.approx([10.5, 5.25, 1.75, 0])
    lumpy, once = statistics.variance([2.5, 20, 9]), statistics.variance([0, 0, 7, 0])
    assert problem.period_variance == pytest.approx([lumpy, 5.25, once, 0])
    assert np.isnan(problem.demand_cv).tolist() == [False, True, False, True]


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.lists(st.floats(0, 1000), min_size=1, max_size=20), st.integers(0, 30))
def test_resampled_periods_are_whole_and_keep_the_mean(sold, absent):
    history = weekly([np.nan] * absent + sold)
    periods = periods_to_resample(history, Remarks())[:, 0]
    assert ((periods >= 0) & (periods % 1 == 0)).all()
    assert abs(periods.sum() - statistics.fmean(sold) * len(periods)) <= 0.5 + 1e-6
    assert (abs(periods[absent:] - sold) <= 1).all()
    assert fit_demand(history, Remarks())[0] == pytest.approx(52 * statistics.fmean(sold))


def test_patterns_are_found_and_noise_is_not():
    generator, weeks = np.random.default_rng(0), np.arange(156)
    means = [10 + weeks / 10, 20 + 8 * np.sin(2 * np.pi * weeks / 52), *np.full((800, 156), 5)]
    remarks = Remarks()
    check_history(weekly(*generator.poisson(means)), remarks)
    assert [warning.split(":")[0] for warning in remarks.warnings] == [
        "A trend in 1 item ('0')",
        "A yearly season in 1 item ('1')",
    ]
    check_history(weekly([1, 2, 3]), remarks)
    assert "short" in remarks.warnings[-1]


def test_a_problem_fitted_to_the_earlier_part_ignores_the_rest(tmp_path):
    (tmp_path / "sales.csv").write_text("week,A,B\n1,1,\n2,3,\n3,90,4\n")
    options = ProblemOptions(fixed_cost=1, history=str(tmp_path / "sales.csv"), **COSTS)
    inputs = read_inputs(None, options)
    earlier, later = inputs.history.split(2)
    assert build_problem(inputs, earlier).problem.demand_rate.tolist() == [104, 0]
    assert later.whole_units().tolist() == [[90, 4]]


def test_the_example_history_recovers_the_demand_that_generated_it():
    stated = load_problem(EXAMPLES / "items.csv", ProblemOptions(fixed_cost=100)).problem
    options = ProblemOptions(fixed_cost=100, history=str(EXAMPLES / "sales.csv"))
    fitted = load_problem(EXAMPLES / "items.csv", options)
    errors = (fitted.problem.period_mean - stated.period_mean) / (
        stated.period_variance / 156
    ) ** 0.5
    assert abs(errors).max() < 3
    assert ["season" in warning for warning in fitted.warnings] == [True]
    assert not read_stock(EXAMPLES / "stock.csv", stated.items).warnings
