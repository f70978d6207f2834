"""The lower bound: against the exact optimum, and each step against a plain sum."""

import itertools
import math
import re

import jax.numpy as jnp
import numpy as np
import pytest
from bound_cases import optimum, random_problem
from plain import distribution

from experiments import study
from sjrp_jax import InputError, Problem, instance, lower_bound
from sjrp_jax.bound import horizon, items, knots, proof, search
from sjrp_jax.bound.choices import Aged, Choice
from sjrp_jax.bound.savings import saving
from sjrp_jax.cli.main import main
from sjrp_jax.jobs import job, process
from sjrp_jax.runs import folders
from sjrp_jax.simulation.estimates import goods_cost
from sjrp_jax.solve import solve

SMALL = Problem(
    demand_rate=[40, 20],
    demand_cv=[0.3, math.nan],
    holding_cost=2,
    backlog_cost=30,
    fixed_cost=5,
    unit_cost=0.5,
    periods_per_year=12,
    lead_time=[0, 2],
)
ONE = Problem(demand_rate=60, holding_cost=2, backlog_cost=30, fixed_cost=9, periods_per_year=12)
QUICK_SEEDS = 12


def gap(problem):
    """Below the optimum, as a share of the cost that a policy can change."""
    best = optimum(problem)
    return (best - lower_bound(problem)) / abs(best - goods_cost(problem))


@pytest.mark.parametrize(
    "seeds",
    [range(QUICK_SEEDS), pytest.param(range(QUICK_SEEDS, 300), marks=pytest.mark.slow)],
    ids=["some", "the rest"],
)
def test_it_is_never_above_the_optimum_and_mostly_close(seeds):
    gaps = {seed: gap(random_problem(seed)) for seed in seeds}
    assert {seed: each for seed, each in gaps.items() if each < 0} == {}
    assert np.median(list(gaps.values())) < 2e-3


@pytest.mark.parametrize(
    ("problem", "within"),
    [
        (SMALL.replace(fixed_cost=0), 1e-5),
        (SMALL.replace(fixed_cost=0.01), 1e-3),
        (SMALL.replace(initial_inventory=[-30, 4]), 0.01),
        (ONE.replace(initial_inventory=400), 0.01),
        (ONE.replace(initial_inventory=15, interest_rate=3), 0.01),
        (ONE.replace(inventory_cost=lambda stock: 0.2 * stock**2), 1e-3),
        (ONE.replace(demand_rate=3000, demand_cv=0.1, fixed_cost=100, lead_time=1), 3e-3),
        (SMALL.replace(demand_rate=[40, 0], initial_inventory=[0, 7]), 1e-3),
        (random_problem(281), 1e-3),  # It orders nearly every period, which takes extreme prices.
        (random_problem(254), 0.02),
    ],
)
def test_it_is_close_at_the_edges(problem, within):
    assert 0 <= gap(problem) < within


def test_a_fraction_of_a_unit_stays_in_stock():
    problem = ONE.replace(fixed_cost=0, initial_inventory=-2.5)
    demand = np.arange(60)
    stock = np.arange(20)[:, None] + 0.5 - demand
    period = np.maximum(2 * stock, -30 * stock) / 12 @ distribution(5, 5).pmf(demand)
    assert lower_bound(problem) == pytest.approx(period.min() / (1 - problem.discount), rel=2e-6)


def test_an_item_with_no_demand_costs_what_it_must():
    """Stock that is there stays, a dear backlog is filled, and a free one is left."""
    idle = ONE.replace(
        items=list("abcd"),
        **{
            field: [getattr(ONE, field)[0], *others]
            for field, others in {
                "demand_rate": [0, 0, 0],
                "holding_cost": [3, 3, 0],
                "backlog_cost": [9, 9, 0],
                "unit_cost": [0, 1, 1],
                "initial_inventory": [4, -2, -5],
            }.items()
        },
        lead_time=0,
        volume=1,
        pack_size=1,
        shelf_space=math.inf,
        overflow_cost=None,
        demand_cv=None,
    )
    kept, filled = 4 * 3 / 12 / (1 - ONE.discount), 2
    assert lower_bound(idle) == pytest.approx(lower_bound(ONE) + kept + filled, abs=0.01)


def plain_costs(item, age, levels):
    """g at `levels` [J] less every demand [K], and the demands' chances."""
    law = distribution(age * item.mean, age * item.variance)
    demand = np.arange(law.isf(1e-13))
    return item.cost(levels[:, None] - demand), law.pmf(demand)


@pytest.mark.parametrize("sums", [1, 5])
@pytest.mark.parametrize("scale", [1, 40], ids=["whole units", "knots far apart"])
def test_no_levels_save_more_than_the_bound_on_a_period(scale, sums):
    problem = SMALL.replace(demand_rate=[40 * scale, 20], fixed_cost=5 * scale)
    pair, age, room = items.tabulate(problem), 2, 2.0 * scale
    rate = sum(item.least for item in pair) + room
    random, starts, plain = np.random.default_rng(0), [], []
    for _ in range(150):
        levels = [item.best + random.integers(0, 10 * item.mean, 1) // 2 for item in pair]
        start = sum(item.cost(level[0]) for item, level in zip(pair, levels, strict=True))
        if start <= rate:
            (first, p), (second, q) = map(plain_costs, pair, [age] * 2, levels, strict=True)
            starts.append([start])
            plain.append([p @ np.maximum(rate - first.T - second, 0) @ q])
    assert len(starts) > 30
    slack = []
    for price in (1, 0.6, 0, -4):
        choices = [Aged(item, age, room, 2).priced(price, sparse=sums > 1) for item in pair]
        bound = saving(choices, rate - price * (rate - room / 2), room, sums)
        slack.append(bound(rate - price * np.array(starts)) - plain)
    assert -1e-9 < np.min(slack) < 0.01 * room


@pytest.mark.parametrize("seed", range(3))
def test_a_fixed_sum_lies_between_choosing_blind_and_choosing_in_turn(seed):
    """Four items choose among five bets, from a sure 1 to an even chance of 0 or 2."""
    risks = np.linspace(0, 1, 5)[:, None]
    noise = np.random.default_rng(seed).uniform(-0.02, 0.02, (4, 5, 2))
    bets = 1 + risks * [-1, 1] + 0.6 * (risks - 0.5) ** 2 + 0.15 * risks + noise
    choices = [Choice(1, bet, np.full((5, 2), 0.5), 2, 1.0, 0.3) for bet in bets]
    asked = np.linspace(3, 5, 9)[:, None]
    totals = [list(map(sum, itertools.product(*rows))) for rows in itertools.product(*bets)]
    blind = np.maximum(asked[..., None] - totals, 0).mean(axis=2).max(axis=1, keepdims=True)
    in_turn, near, every = (saving(choices, 4.5, 4.0, sums)(asked) for sums in (1, 3, 17))
    assert np.diff([blind, every, near, in_turn], axis=0).min() > -1e-12
    assert (every - blind).sum() < 0.5 * (in_turn - blind).sum()


def test_the_tail_bounds_the_chance_of_any_later_saving():
    pair, room = items.tabulate(SMALL), 2.0
    rate = sum(item.least for item in pair) + room
    age, tail = horizon.find(pair, 1.0, room, latest=1000)
    chances = []
    for levels in itertools.product(*(item.best + np.arange(20)[:, None] for item in pair)):
        if sum(item.cost(level[0]) for item, level in zip(pair, levels, strict=True)) <= rate:
            (first, p), (second, q) = map(plain_costs, pair, [age] * 2, levels, strict=True)
            chances.append(p @ (first.T + second < rate) @ q)
    assert 0 < max(chances) <= tail <= horizon.NEGLIGIBLE


@pytest.mark.parametrize(("mean", "variance"), [(0.01, 0.01), (3, 200), (5e4, 5e4), (1e8, 1e15)])
def test_cells_of_demand_keep_all_its_mass_and_its_mean(mean, variance):
    demand = knots.tabulate(mean, variance)
    assert demand.chances.sum() == pytest.approx(1, abs=1e-12)
    assert demand.chances @ demand.means == pytest.approx(mean, rel=1e-9)
    assert demand.chances @ (demand.means - mean) ** 2 <= variance * (1 + 1e-9)
    assert demand.weights[:-1] @ demand.knots == pytest.approx(mean, rel=1e-5)
    assert (demand.weights >= 0).all()


def test_the_main_jobs_bound_is_the_recorded_one():
    committed, name = study.load_study(study.RESULTS), "d50-medium-c150"
    recorded = committed.bounds[name]["by_default"]["cost"]
    assert lower_bound(instance(name)) == pytest.approx(recorded, rel=1e-4)
    gaps = [committed.above_bound(name) for name in committed.bounded()]
    assert len(gaps) == 43
    assert min(row["mdp"] for row in gaps if "mdp" in row) > 0
    for name in committed.bounded():
        for entry in committed.ours[name].values():
            assert entry["cost"] + 3 * entry["stderr"] > committed.bounds[name]["cost"]
    threshold = [row["threshold"] for row in gaps]
    assert np.mean(threshold) <= 0.2
    assert max(threshold) <= 0.35


def test_thorough_is_closer_and_is_the_default_for_few_items(monkeypatch):
    problem = SMALL.replace(demand_cv=[0.6, 0.6], backlog_cost=8)
    default = lower_bound(problem)
    monkeypatch.setattr(proof, "FEW_ITEMS", 1)
    assert lower_bound(problem, thorough=True) == default
    best = optimum(problem)
    assert 0 < best - default < 0.7 * (best - lower_bound(problem))


def test_terms_are_left_out_and_named():
    terms = {"pack_size": 4, "capacity": 30, "min_order_value": 6, "item_fixed_cost": 1}
    terms |= {"min_quantity": 8, "max_stock": 40}
    with pytest.warns(UserWarning, match="without its") as caught:
        assert lower_bound(SMALL.replace(**terms)) == lower_bound(SMALL)
    assert all(term in str(caught[0].message) for term in terms)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"demand_profile": [1, 2]}, "demand_profile"),
        ({"lost_sale_cost": 3}, "lost_sale_cost"),
        ({"lead_time_sd": 1}, "lead_time_sd"),
        ({"history": [[1, 2], [3, 0]]}, "history"),
        ({"shelf_space": 5, "overflow_cost": 1}, "convex"),
        ({"inventory_cost": lambda stock: jnp.sqrt(jnp.abs(stock))}, "convex"),
        ({"inventory_cost": lambda stock: jnp.maximum(stock, 0)}, "rises with"),
        ({"fixed_cost": 1e9}, "40,000 periods"),
    ],
)
def test_what_it_cannot_bound_is_refused_by_name(changes, named):
    with pytest.raises(InputError, match=named):
        lower_bound(SMALL.replace(**changes))


def test_too_many_items_and_unknown_features_are_refused(monkeypatch):
    with pytest.raises(InputError, match="up to 500 items"):
        lower_bound(Problem(demand_rate=[9] * 501, holding_cost=1, backlog_cost=9, fixed_cost=9))
    monkeypatch.setattr(Problem, "features", ("shelf_life",))
    with pytest.raises(InputError, match="shelf_life"):
        lower_bound(SMALL)


def test_solve_shows_it_on_request_in_the_same_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(process, "use_compilation_cache", lambda: None)
    monkeypatch.chdir(tmp_path)
    command = ["solve", "d2-low-c50-p50", "--fixed-cost", "1", "--policies", "mdp"]
    assert main(command) == 0
    assert "bound" not in capsys.readouterr().out
    assert main([*command, "--bound"]) == 0
    (folder,) = (tmp_path / "runs").iterdir()
    result, out = folders.read_result(folder), capsys.readouterr().out
    bound, exact = result["lower_bound"], result["policies"]["mdp"]
    assert bound == lower_bound(instance("d2-low-c50-p50").replace(fixed_cost=1))
    assert exact["gap_to_bound"] == pytest.approx(exact["cost"] - bound)
    share = f"{exact['cost'] / bound - 1:+.2%}"
    assert re.search(rf"gap to bound.*\nmdp .*best +\{share}", out)
    assert f"less than {bound:,.2f}" in out
    assert share in (folder / folders.REPORT).read_text()
    assert main([*command, "--bound", "--lost-sale-cost", "3"]) != 0
    assert "lost_sale_cost" in capsys.readouterr().err


def test_a_job_says_why_it_has_no_bound(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(process, "use_compilation_cache", lambda: None)
    problem = ONE.replace(history=[[3], [7]])
    job.run_job(problem, solve(problem, "mdp").config, tmp_path, bound=True)
    result = folders.read_result(tmp_path)
    assert result["lower_bound"] is None
    assert "history" in result["lower_bound_note"]
    assert result["lower_bound_note"] in capsys.readouterr().out
    assert "bound-note" in (tmp_path / folders.REPORT).read_text()


@pytest.mark.parametrize("opening", [0, [40, 3]])
def test_ages_in_blocks_lose_little_and_never_gain(opening, monkeypatch):
    terms = {"holding_cost": 2, "backlog_cost": 50, "fixed_cost": 60, "periods_per_year": 104}
    problem = Problem(demand_rate=[30, 9], initial_inventory=opening, **terms)
    every_age = lower_bound(problem)
    monkeypatch.setattr(horizon, "_MANY_AGES", 0)
    monkeypatch.setattr(horizon, "_FIRST_BLOCKS", 8)
    monkeypatch.setattr(horizon, "_LOSS", 1e-3)
    assert 0.96 * every_age < lower_bound(problem) < every_age


def test_a_block_covers_each_of_its_ages():
    problem = Problem(demand_rate=[300, 9], holding_cost=2, backlog_cost=50, fixed_cost=60)
    stocked = items.tabulate(problem)
    least, room = sum(item.least for item in stocked), 6.0
    first = search._Age(stocked, 2, room)
    first.add(0, least + room, least + 4)
    levels = [stocked[0].best + 100, stocked[1].best + 3]
    start = sum(float(item.cost(level)) for item, level in zip(stocked, levels, strict=True))
    draws = np.random.default_rng(0)
    for first.delay in (0, 3, 9):
        sold = draws.poisson((2 + first.delay) * problem.period_mean, (20_000, 2))
        cost = sum(item.cost(levels[at] - sold[:, at]) for at, item in enumerate(stocked))
        saved = np.maximum(least + room - cost, 0).mean()
        assert 0.999 * saved < first.bounds(least + room, start)[0] < 1.1 * saved
