"""Levels for an ERP, the shop's own levels, and too much stock."""

import csv
import pathlib
import re

import numpy as np
import pytest
from test_plan import ITEMS, plan, write  # noqa: F401

import sjrp_jax
from sjrp_jax.model.outlook import Outlook, draw_periods
from sjrp_jax.planner import levels
from sjrp_jax.planner.page import render
from sjrp_jax.policies.zheng_federgruen import SingleItem
from sjrp_jax.remarks import Remarks, priced
from sjrp_jax.simulation import replay

TERMS = {"stock": "stock.csv", "fixed_cost": 50, "today": "2025-03-03"}


def steady(problem, periods):
    return Outlook(*(np.tile(field, (periods, 1)) for field in Outlook.of(problem)))


def test_one_items_levels_cost_as_little_as_the_exact_ones():
    from scipy import stats

    problem = sjrp_jax.Problem(demand_rate=520, holding_cost=52, backlog_cost=988, fixed_cost=64)
    units = np.arange(80)
    chances = stats.poisson.pmf(units, 10)

    def cost(level):
        left = np.asarray(level)[:, None] - units
        return np.maximum(left, -19 * left) @ chances

    exact = SingleItem(chances, cost, 15).solve(64)
    pairs = levels.min_max(problem, steady(problem, 12)), np.array(exact[:2], float)[:, None]
    rules = [levels.min_max_rule(problem, *pair) for pair in pairs]
    closed, generator = np.zeros(60, bool), np.random.default_rng(0)
    ours, best = levels.follow(problem, rules, steady(problem, 60), closed, 400, generator)[:, 0]
    assert best.mean() == pytest.approx(exact.cost, rel=0.015)
    assert ours.mean() < 1.02 * best.mean()


@pytest.mark.parametrize("terms", [{"backlog_cost": 40, "pack_size": 12}, {"lost_sale_cost": 4}])
def test_a_short_forecast_gives_the_cost_of_a_long_run(terms):
    problem = sjrp_jax.Problem(
        demand_rate=[900, 200, 30], holding_cost=2, unit_cost=8, fixed_cost=30, lead_time=2, **terms
    )
    outlook, generator = steady(problem, 18), np.random.default_rng(0)
    rule = levels.min_max_rule(problem, *levels.min_max(problem, outlook))
    short = levels.follow(problem, [rule], outlook, np.zeros(18, bool), 1000, generator)[0, 0]
    demand = draw_periods(problem, 1500, 1, generator)[..., 0]
    long = replay.score(problem, replay.replay(problem, rule, demand, rule.order_up_to))
    assert short.mean() == pytest.approx(long.cost / 1500, rel=0.04)


def test_levels_reach_a_break_that_pays_and_no_other():
    breaks = [[(1, 10), (400, 9)], [(1, 10), (5000, 9.9)]]
    problem = sjrp_jax.Problem(
        demand_rate=[2000, 2000],
        holding_cost=2,
        backlog_cost=40,
        fixed_cost=20,
        price_breaks=breaks,
    )
    low, high = levels.min_max(problem, steady(problem, 12))
    assert (high - low)[0] == 400 > (high - low)[1]


def test_the_shops_own_levels_are_compared(plan):  # noqa: F811
    plan("--out ours")
    with open("ours/levels.csv") as file:
        tea, mug = ([row["reorder_point"], row["order_up_to"]] for row in csv.DictReader(file))
    header, *rows = ITEMS.split("|")

    def with_levels(*cells):
        lines = [",".join([row, *own]) for row, own in zip(rows, cells, strict=True)]
        write(items="|".join([f"{header},Min,Max", *lines]))
        return sjrp_jax.plan("items.csv", **TERMS).levels

    joint, ours, own = with_levels(tea, mug).outcomes
    assert own == ours
    assert joint.cost < ours.cost == pytest.approx(joint.cost + ours.extra[0])
    # Tea comes in a lot of 1,000 every 50 weeks, so about 500 more than its minimum are held.
    found = with_levels(["100", "1100"], ["", ""])
    assert found.outcomes[2].stock - ours.stock == pytest.approx(500 + 60 - 110, rel=0.2)
    assert (found.own_order.tolist(), found.own_value) == ([1100, 0], 3300)
    assert re.search("your own levels is expected to cost about [0-9,]+ a year more", plan())


def test_too_much_stock_is_listed_by_money(plan):  # noqa: F811
    write(
        items=f"{ITEMS}|Jar,0,2,38,1,1|Pot,520,2,38,5,1",
        stock="item,on_hand,on_order|Tea,1000,0|Mug,300,500|Jar,7,0|Pot,110,0",
    )
    found = sjrp_jax.plan("items.csv", **TERMS)
    assert [found.items[item] for item in found.overstocked] == ["Mug", "Tea", "Jar"]
    assert found.surplus[:3].tolist() == (np.array([1000, 800, 7]) - found.order_up_to[:3]).tolist()
    assert f"Too much stock: {found.surplus_value.sum():,.2f} is tied up in 'Mug'" in plan()
    assert "no demand" in pathlib.Path("plans/2025-03-03/report.html").read_text(encoding="utf-8")


def test_the_order_comes_first_and_small_warnings_fold_away(plan):  # noqa: F811
    found, remarks = sjrp_jax.plan("items.csv", **TERMS), Remarks()
    remarks.warn("A trifle.", ["Mug"], 0.01)
    remarks.warn("A grave doubt.", ["Tea"])
    vars(found).update(warnings=priced(remarks.warnings, {"Tea": 260, "Mug": 217}))
    marks = "Order now", "A grave doubt", "<details><summary>1 more warning", "A trifle"
    places = list(map(render.render(found).index, marks))
    assert places == sorted(places)
