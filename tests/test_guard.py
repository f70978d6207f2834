"""The lines of an order that are far from the plain rule's, and the reasons given for them."""

import numpy as np
import pytest

from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import Problem
from sjrp_jax.planner.forecast.events import Event, Events
from sjrp_jax.planner.guard import doubtful_lines
from sjrp_jax.planner.moving_average import plain_rule
from sjrp_jax.planner.rolling import Supplier, plan_ahead

NOW = 156
WEEK = np.arange(NOW + 13)
RATES = {
    "steady": 40 + 0 * WEEK,
    "large": 90 + 0 * WEEK,
    "allows for 'promotion'": 40 + 120 * (WEEK % 26 // 3 == 0),
    "season": 15 + 90 * (WEEK % 52 < 10),
    "nothing has sold for 7 weeks": 120 * (WEEK < NOW - 7),
    "the last 3 weeks sold": 20 + 130 * (WEEK >= NOW - 4),
    "one-off": 30 + 900 * (WEEK == NOW - 5),
    "your own forecast": 40 + 0 * WEEK,
    "cheap": 15 + 90 * (WEEK % 52 < 10),
}
SALES = np.random.default_rng(0).poisson(np.array([*RATES.values()]).T[:NOW]).astype(float)
PROBLEM = Problem(
    demand_rate=52 * SALES.mean(axis=0),
    unit_cost=[10] * 8 + [0.01],
    holding_cost=2.5,
    backlog_cost=47.5,
    fixed_cost=20,
    lead_time=2,
)
SUPPLIERS = [Supplier(PROBLEM, np.arange(9))]
OWN = Outlook(*np.where(np.arange(9) == 7, 150.0, np.full((3, 13, 9), np.nan)))


@pytest.fixture(scope="module")
def planned():
    on = 1.0 * np.outer(WEEK % 26 // 3 == 0, np.arange(9) == 2)
    events = Events((Event("promotion", on),))
    return plan_ahead(SALES, SALES >= 0, SUPPLIERS, own=OWN, events=events)


def lines(planned, order, position):
    return doubtful_lines(planned, SALES, SALES >= 0, SUPPLIERS, order, position, OWN)


def test_each_line_that_differs_by_much_money_has_its_cause(planned):
    position = np.zeros(9)
    order, plain = planned.policies[0].order(position), plain_rule(PROBLEM, SALES, SALES >= 0)
    found = lines(planned, order, position)
    assert sorted(line.item for line in found) == [2, 3, 4, 5, 6, 7]
    assert [line.money for line in found] == sorted((line.money for line in found), reverse=True)
    for line in found:
        assert list(RATES)[line.item] in line.reason
        assert line.money == 10 * abs(order[line.item] - plain.order_up_to[line.item])


def test_a_wrong_order_is_caught_though_the_forecast_is_right(planned):
    order = plain_rule(PROBLEM, SALES, SALES >= 0).order(np.zeros(9)) * [5, *[1] * 8]
    (line,) = lines(planned, order, np.zeros(9))
    assert (line.item, line.units) == (0, 5 * line.plain_units)
    assert "safety stock, timing or the supplier's terms" in line.reason


def test_waiting_is_doubted_only_for_an_item_that_would_run_out(planned):
    position = np.ceil(3 * SALES[-13:].mean(axis=0)) * [1, 0, *[1] * 7]
    assert [line.item for line in lines(planned, np.zeros(9), position)] == [1]


def test_an_order_that_lasts_longer_for_free_freight_is_not_doubted_for_that(planned):
    suppliers = [Supplier(PROBLEM.replace(freight=200, free_freight_from=1e5), np.arange(9))]
    position = np.zeros(9)
    order = planned.policies[0].order(position) + np.round(8 * planned.outlook.mean[0])
    found = doubtful_lines(planned, SALES, SALES >= 0, suppliers, order, position, OWN)
    assert {line.item for line in found} & {0, 1, 3} == {3}
