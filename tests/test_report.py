import dataclasses
import html
import math
import re

import numpy as np
import pytest

from sjrp_jax.config import ALL_POLICIES, default_config
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.policies.shipping import Shipping
from sjrp_jax.report import page, stock_picture, wording
from sjrp_jax.simulation.estimates import Estimate
from sjrp_jax.solve import Solution, Solved

# A discounted total of 20,000 is 1,000 a year.
PROBLEM = Problem(
    items=["=1+1", "<script>alert(1)</script>", "007"],
    demand_rate=[520, 260, 0],
    holding_cost=1,
    backlog_cost=20,
    fixed_cost=50,
    interest_rate=-52 * math.log(1 - 0.05 / 52),
    name="<b>shop",
)
LEVELS = np.array([45.0, 24, 0])


def solved(policy, parts, noise):
    """Two lanes, whose holding costs are `noise` either side of the mean."""
    lanes = np.array(parts, float)[:, None] + np.outer([0, 0, 1, 0], [-noise, noise])
    return Solved(policy, Estimate(lanes, "cycles", 13.0, np.array([0.5, 1, 0])), 0.0)


def solution(calendar_holding=8_000, problem=PROBLEM, shipping=None):
    policy = CalendarPolicy(order_up_to=LEVELS, quantity=55.0, shipping=shipping)
    best = solved(policy, [12_000, 0, 6_000, 2_000], 500)
    result = Solution(problem, {"qs": best}, {}, default_config(), None)
    calendar = CalendarPolicy(order_up_to=LEVELS, review_period=4.0)
    vars(result)["calendar"] = solved(calendar, [12_000, 0, calendar_holding, 2_000], 600)
    return result


def text_of(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", "", markup)).split())


def table(markup, name):
    body = re.search(f'<table id="{name}">(.*?)</table>', markup, re.S)[1]
    rows = [re.findall("<td>(.*?)</td>", row, re.S) for row in body.split("</tr>")]
    return [[text_of(cell) for cell in row] for row in rows if row]


@pytest.fixture(scope="module")
def markup():
    return page.render(solution(), ["read <img src=x>"], ["check <iframe>"])


def test_states_the_rule_and_the_saving_with_its_paired_error(markup):
    text = text_of(markup)
    assert "Order when the items together are 55 units or more below their levels" in text
    assert "orders every 4 weeks and costs 1,100 a year" in text
    assert "saves 100 ± 5 a year, or 2,000 in the discounted total. That is 9.09%" in text
    assert "Stock over time (simulated)" in text
    assert "truck" not in text


def test_tables(markup):
    assert [row[:4] for row in table(markup, "breakdown")] == [
        ["Placing orders", "600", "12,000", "60.0%"],
        ["Holding stock", "300", "6,000", "30.0%"],
        ["Shortages", "100", "2,000", "10.0%"],
        ["Buying the goods", "0", "0", "0.0%"],
        ["All", "1,000", "20,000", ""],
    ]
    calendar = table(markup, "comparison")[1]
    assert calendar[1:] == ["1,100", "22,000 ± 600", "+10.00% ± 0.50%", "13.0", "90.0%"]
    assert table(markup, "items") == [
        ["=1+1", "45", "520", "95.0%"],
        ["<script>alert(1)</script>", "24", "260", "80.0%"],
        ["007", "0", "0", "no demand"],
    ]


def test_is_self_contained_and_escapes_all_text(markup):
    assert not re.search(r"<(script|img|iframe|link|b)\b|https?:|url\(", markup)
    assert "read <img src=x>" in text_of(markup)
    assert "check <iframe>" in text_of(markup)


@pytest.mark.parametrize(
    ("holding", "words"),
    [(6_100, "about the same: 5 ± 5 a year less"), (5_000, "calendar is cheaper, by 50 ± 5")],
)
def test_claims_no_saving_that_is_not_there(holding, words):
    text = text_of(page.render(solution(holding)))
    assert words in text
    assert "saves" not in text


def test_shows_how_full_the_trucks_are():
    shipping = Shipping(np.ones(3), np.zeros(3), np.ones(3), 80.0)
    markup = page.render(solution(problem=PROBLEM.replace(capacity=80), shipping=shipping))
    assert "is 75.0% full on average" in text_of(markup)  # 780 units on 13 trucks of 80.


def test_the_picture_draws_demand_from_the_model():
    problem = PROBLEM.replace(demand_cv=[0.2, math.nan, math.nan], lead_time=[3, 0, 0])
    best = solution()["qs"]
    rare = dataclasses.replace(best.estimate, orders_per_year=0.1)  # Gives the longest picture.
    trace = stock_picture.simulate(problem, dataclasses.replace(best, estimate=rare), seed=0)
    assert trace.demand.mean(axis=0) == pytest.approx([10, 5, 0], rel=0.2)
    assert trace.demand.var(axis=0) == pytest.approx([104**2 / 52, 5, 0], rel=0.4)
    for panel in stock_picture.panels(problem, trace):
        x, y = np.array([point.split(",") for point in panel.points.split()], float).T
        assert (x.min(), x.max()) == (panel.left, panel.right)
        assert 0 < y.min() <= y.max() <= panel.bottom


def test_every_policy_has_words():
    assert tuple(wording.TITLES) == ALL_POLICIES
    both = {"review_period": 3, "quantity": 40}
    assert "3 weeks after the last order, or sooner when" in wording.rule("rqs", both, PROBLEM)
    assert "above 2.60, order" in wording.rule("threshold", {"threshold": 2.599}, PROBLEM)


def test_a_planner_sees_first_the_cost_that_a_policy_can_change():
    result = solution(problem=PROBLEM.replace(unit_cost=2))
    goods = 2 * 780 * PROBLEM.discount / 0.05
    for entry in (result["qs"], result.calendar):
        entry.estimate.lanes[1] = goods + 400
    markup = page.render(result)
    assert "Cost a year, without the goods1,020 " in text_of(markup)
    assert "The goods cost another 1,558 a year" in text_of(markup)
    assert [row[:2] for row in table(markup, "breakdown")[-2:]] == [
        ["Interest on goods bought early", "20.0"],
        ["All", "1,020"],
    ]


def test_counts_lost_units_and_follows_a_season():
    problem = PROBLEM.replace(lost_sale_cost=[3, math.nan, 3], demand_profile=[0, 2])
    result = solution(problem=problem)
    markup = page.render(result)
    assert "Units lost a year26.0" in text_of(markup)
    assert [row[3] for row in table(markup, "items")] == ["26", "0", "0"]
    trace = stock_picture.simulate(problem, result["qs"], seed=0)
    assert not trace.demand[::2].any()
    assert trace.demand[1::2].mean(axis=0) == pytest.approx([20, 10, 0], rel=0.2)
