"""Each special case of the tuner earns its place: switched off, it makes some rule dearer."""

import numpy as np
import pytest

from experiments.cases import CASES, weekly
from experiments.extensions import plans_rule
from experiments.suppliers import draw_supplier, yearly_costs
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies import mdp
from sjrp_jax.policies.calendar import tune_rs
from sjrp_jax.policies.threshold import (
    backward,
    downturns,
    export,
    future,
    passes,
    race,
    slack,
    steady,
    tuning,
)
from sjrp_jax.simulation import paths

SIX, TWELVE = np.array([20, 9, 6, 4, 3, 2.0]), np.linspace(2, 24, 12)
WORTH = 0.003


def wave(periods, items, height):
    turns = np.arange(periods)[:, None] / periods - np.linspace(0, 0.2, items)
    return 1 + height * np.sin(2 * np.pi * turns)


def on_and_off(cost, monkeypatch, switch):
    with_it = cost()
    monkeypatch.setattr(*switch)
    return with_it, cost()


@pytest.mark.parametrize("switch", [(downturns, "_FALL", 2), (slack, "_CONVOLVE_UP_TO", 0)])
def test_a_special_case_lowers_the_exact_cost_of_a_peak(switch, monkeypatch):
    problem = CASES["peak"]

    def cost():
        return mdp.evaluate(build_model(problem), plans_rule(problem)).estimate.cost

    with_it, without = on_and_off(cost, monkeypatch, switch)
    assert without > (1 + WORTH) * with_it


CHEAP_BACKLOG = weekly(TWELVE, 2, 0.05, 400, 0.15, demand_profile=wave(26, 12, 0.7))
LONG_CYCLE = weekly(SIX, 2, 0.02, 600, 0.5, demand_profile=wave(52, 6, 0.3))
PRICES = np.array([12.6, 15.5, 11.5, 4.2, 5.1, 13.5])
LARGE_LOTS = weekly(
    [28, 0.155, 2.8, 11.2, 16.8, 7.3],
    [1.9, 1.2, 1.3, 1.55, 1.67, 1.44],
    PRICES / 208,
    0,
    lost=0.895 * PRICES,
    lead_time=2,
    unit_cost=PRICES,
    pack_size=[1, 1, 12, 24, 24, 1],
    min_quantity=[223, 2, 25, 20, 234, 17],
    min_order_value=3400,
)
SIMULATED = {
    "early lift": (LONG_CYCLE, (future, "_EARLY", 0)),
    "surplus left out": (CHEAP_BACKLOG, (backward, "_SURPLUS_RANGE", (0, 0))),
    "surplus with terms": (
        weekly(TWELVE, 2, 0.05, 60, 1, item_fixed_cost=10),
        (backward, "_SURPLUS_WITH_TERMS", 0),
    ),
    "held cycle": (LARGE_LOTS, (backward, "_HELD", 0)),
    "steadied": (LONG_CYCLE, (passes, "_steadied", lambda stepper, stage, *_: stage)),
    "levels between points": (
        weekly([900, 400, 600, 200], 2, 0.1, 0, 2, lead_time=2, max_stock=1e6),
        (export, "_lowest_point", lambda grid, _, point: np.rint(grid.start + grid.step * point)),
    ),
}


@pytest.mark.parametrize("name", SIMULATED)
def test_a_special_case_lowers_the_simulated_cost(name, monkeypatch):
    problem, switch = SIMULATED[name]
    with_it, without = on_and_off(
        lambda: yearly_costs(problem, plans_rule(problem)).mean(), monkeypatch, switch
    )
    assert without > (1 + WORTH) * with_it


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "switch"), [(30, (race, "_AROUND", ())), (2, (race, "_TIGHT", race.QUICK))]
)
def test_trying_harder_pays_under_a_minimum_and_a_truck(index, switch, monkeypatch):
    problem = draw_supplier(index)
    with_it, without = on_and_off(
        lambda: yearly_costs(problem, plans_rule(problem)).mean(), monkeypatch, switch
    )
    assert without > (1 + WORTH) * with_it


def test_rollouts_do_not_reward_running_the_opening_stock_down():
    """A full truck is barely worth its fixed cost, so waiting looks cheap in a short trial."""
    price = np.array([27, 10, 15])
    terms = {"pack_size": [6, 1, 1], "volume": [1.22, 0.28, 0.68], "capacity": 17, "lead_time": 8}
    problem = weekly(
        [1, 0.5, 0.1], 1.4, price / 208, 200, lost=0.82 * price, unit_cost=price, **terms
    )
    unchecked = tuning.for_problem(problem, effort=tuning.QUICK._replace(rounds_of_trials=0))
    checked, alone = (
        yearly_costs(problem, rule).mean() for rule in (plans_rule(problem), unchecked)
    )
    assert checked < (1 + WORTH) * alone


def test_a_truck_that_cannot_fill_an_empty_shelf_costs_little_if_it_carries_a_cycle():
    terms = {"lead_time": 4, "demand_profile": wave(26, 6, 0.6)}
    free = weekly(SIX, 2, 0.03, 15, 1.5, **terms)
    limited = free.replace(capacity=4 * SIX.sum())
    with_truck, without = (yearly_costs(each, plans_rule(each)).mean() for each in (limited, free))
    assert with_truck < 1.1 * without


@pytest.mark.slow
def test_more_effort_is_no_dearer_where_a_fine_pass_goes_astray():
    problem = draw_supplier(0)  # A season, large lots and a small fixed cost.
    rules = tuning.for_problem(problem), plans_rule(problem)
    solved, planned = (yearly_costs(problem, rule).mean() for rule in rules)
    assert solved < 1.01 * planned


def test_few_blocks_of_ages_still_find_the_cycle_of_many_items(monkeypatch):
    """No threshold rule should be dearer than the best calendar, whose cost is exact."""
    random = np.random.default_rng(0)
    mean, holding = (random.lognormal(4, 1.2, 1500) + 1) / 52, random.uniform(0.5, 5, 1500) / 52
    model = build_model(weekly(mean, 3, holding, 1500, random.uniform(20, 90, 1500) / 52))
    calendar = tune_rs(model)
    start, cycle = calendar.order_up_to, calendar.review_period
    length = paths.path_length(model, cycle + 1)
    exact = steady.Cycle(model, length)
    monkeypatch.setattr(steady, "_ENTRIES", 300_000)
    near, even = (steady.best_levels(model, start, length, each).levels for each in (cycle, None))
    assert exact.rate(near).threshold <= exact.rate(start).threshold * 1.0002
    assert exact.rate(even).threshold > exact.rate(near).threshold * 1.001
