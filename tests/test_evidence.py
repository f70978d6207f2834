"""Forecasts that rest on evidence: standing drivers, noise, copies, silences and heavy tails."""

import dataclasses

import numpy as np
import pytest
from conftest import ROOT

import sjrp_jax
from sjrp_jax.model.problem import Problem
from sjrp_jax.planner.forecast import dying, evidence, forecaster
from sjrp_jax.planner.forecast.effects import learn
from sjrp_jax.planner.forecast.events import Event, Events
from sjrp_jax.planner.forecast.features import Past
from sjrp_jax.planner.rolling import Supplier, plan_ahead

EXPORTS, EXAMPLE = ROOT / "tests/data/exports", ROOT / "examples"
COSTS = {"fixed_cost": 20, "holding_cost": "25%", "service_level": 0.95, "today": "2026-03-02"}
NOW, AHEAD = 104, 13
WEEK = np.arange(NOW)[:, None]


def plan(name, **flags):
    own = {path.stem: path for folder in ("plain", name) for path in (EXPORTS / folder).iterdir()}
    return sjrp_jax.plan(own["items"], history=own["sales"], stock=own["stock"], **COSTS | flags)


def ahead(sales, events):
    """The demand [H, d] that the last quarter's level and the events ahead come to."""
    effects = learn(events, sales, sales >= 0, 52, AHEAD)
    level = effects.sales[-13:].sum(axis=0) / effects.weight[-13:].sum(axis=0)
    return level * np.prod([np.ones((AHEAD, len(level))), *effects.factors.values()], axis=0)


def lumpy(generator, shape, share=0.7, spread=1.3):
    return np.ceil(generator.lognormal(2.5, spread, shape)) * (generator.random(shape) < share)


def test_a_standing_discount_goes_on():
    assert plan("standing_discount").forecast == pytest.approx([40, 25, 60], rel=0.2)


@pytest.mark.slow
def test_a_promotion_that_is_listed_does_not_end_a_standing_discount(tmp_path):
    (tmp_path / "events.csv").write_text("event,item,first\ndiscount,Birch gel,2026-03-30\n")
    made = plan("standing_discount", events=tmp_path / "events.csv")
    assert made.forecast == pytest.approx([40, 25, 60], rel=0.2)


@pytest.mark.parametrize(
    "is_on",
    [WEEK >= 0, WEEK % 30 != 7, WEEK >= 70],
    ids=["always", "all but a few weeks", "since last summer"],
)
def test_a_driver_that_matters_keeps_its_usual_value(is_on):
    generator = np.random.default_rng(0)
    discount = is_on * generator.uniform(15, 25, (NOW, 4))
    sales = generator.poisson(100 * np.exp(0.05 * discount))
    assert ahead(sales, Events((Event("discount", discount),))) == pytest.approx(272, rel=0.12)


@pytest.mark.parametrize(("first", "is_listed"), [(102, False), (70, True)])
def test_a_promotion_ends_if_it_is_rare_or_its_dates_were_listed(first, is_listed):
    on = ((WEEK % 20 == 5) | (first <= WEEK)) * np.ones(4)
    sales = np.random.default_rng(0).poisson(100 * 2**on)
    event = Event("promotion", on, is_listed=is_listed)
    assert ahead(sales, Events((event,)))[1:] == pytest.approx(100, rel=0.12)


def test_a_driver_ahead_stays_within_what_the_history_has_seen():
    discount = np.vstack([10.0 * (WEEK % 8 == 0), [[0], [60]]]) * np.ones(4)
    sales = np.random.default_rng(0).poisson(100 * np.exp(0.07 * discount[:NOW]))
    assert ahead(sales, Events((Event("discount", discount),)))[1] == pytest.approx(201, rel=0.1)


def test_noise_is_seldom_taken_for_an_effect():
    found = []
    for seed in range(12):
        generator = np.random.default_rng(seed)
        shape, columns = (NOW, 30), 30 if seed % 2 else 1
        sales = np.round(lumpy(generator, shape) * generator.lognormal(0, 0.3, (NOW, 1)))
        weeks = generator.choice(52, 10, replace=False)
        holidays = (Event(str(week), 1.0 * (week == WEEK % 52), is_holiday=True) for week in weeks)
        for events in (
            Events(price=generator.lognormal(1, 0.1, (NOW, columns)) * np.ones(30)),
            Events((Event("promotion", 1.0 * (generator.random((NOW, columns)) < 0.15)),)),
            Events(tuple(holidays)),
        ):
            effects = learn(events, sales, sales >= 0, 52, AHEAD)
            if effects.factors:
                found.append(seed)
            else:
                plain = learn(Events(), sales, sales >= 0, 52, AHEAD)
                assert np.array_equal(effects.sales, plain.sales)
    assert len(found) <= 1


def example(folder=EXAMPLE, **flags):
    files = {"history": folder / "sales.csv", "stock": folder / "stock.csv"}
    return sjrp_jax.plan(folder / "items.csv", **files, fixed_cost=100, today="2025-10-20", **flags)


@pytest.mark.slow
def test_the_examples_sales_follow_no_holiday():
    assert [event.name for event in example(holidays="US").events] == ["promotion"]


@pytest.mark.parametrize("periods_per_year", [52, 365])
def test_copies_are_told_from_items_that_share_their_swings(periods_per_year):
    generator = np.random.default_rng(0)
    shared = np.where(WEEK % 7 == 6, 0, 1) if periods_per_year == 365 else 1 + 3 * (WEEK % 50 == 9)
    sales = generator.poisson(shared * [20, 10_000, 10_000, 0.02, 0.02])
    sales = np.hstack([sales, sales[:, :1], np.round(2.5 * sales[:, :2])])
    assert evidence.originals(sales, periods_per_year).tolist() == [True] * 5 + [False] * 3


def test_copies_do_not_change_the_forecast(monkeypatch):
    monkeypatch.setattr(forecaster, "_STEPS", 20)
    generator = np.random.default_rng(0)
    on = 1.0 * (generator.random((NOW + AHEAD, 4)) < 0.15)
    sales = generator.poisson((20 + 10 * np.sin(WEEK / 8.3)) * 2 ** on[:NOW])

    def forecast(times):
        events, repeated = Events((Event("promotion", np.tile(on, times)),)), np.tile(sales, times)
        effects = learn(events, repeated, repeated >= 0, 52, AHEAD)
        return effects.applied(forecaster.fit(effects.sales, effects.weight, 52, AHEAD).outlook())

    assert np.array(forecast(3)) == pytest.approx(np.tile(forecast(1), 3), rel=1e-3, abs=1e-5)


def test_parts_that_stopped_selling_are_hardly_forecast():
    made = plan("dead_stock")
    assert (made.outlook.mean[:, :4] < 10).all()
    assert (made.forecast[4:] > 15).all()


def surviving(sales):
    return dying.surviving(
        sales, np.logical_or.accumulate(sales > 0), 52, np.ones(sales.shape[1]) > 0
    )


def test_an_item_fades_as_its_silence_grows_and_a_rare_seller_does_not():
    sales = lumpy(np.random.default_rng(0), (NOW + 26, 20))
    sales[NOW - 1, 0], sales[NOW:, 0], sales[:, 1] = 30, 0, 50 * (np.arange(NOW + 26) % 17 == 1)
    sales[NOW:, 1] = 0
    shares = np.array([surviving(sales[: NOW + idle]) for idle in range(27)])
    assert (np.diff(shares[:, 0]) <= 1e-3).all()
    assert shares[2, 0] == 1
    assert shares[13, 0] < 0.2
    assert (shares[:, 1:] == 1).all()


@pytest.mark.parametrize(("weeks", "selling"), [(104, 17), (104, 35), (78, 17), (52, 17), (50, 9)])
def test_an_item_that_is_only_out_of_season_is_alive(weeks, selling):
    sales = lumpy(np.random.default_rng(0), (weeks, 20), share=0.9)
    sales[:, 0] *= np.arange(weeks) % 52 < selling
    assert surviving(sales)[0] == 1


def test_an_item_that_misses_its_season_is_dead():
    sales = lumpy(np.random.default_rng(0), (130, 20), share=0.9)
    sales[:, 0] *= (np.arange(130) % 52 < 22) & (np.arange(130) < 104)
    assert surviving(sales)[0] < 0.2


@pytest.mark.parametrize("share", [0, 0.01], ids=["no bulk orders", "bulk orders"])
def test_the_promise_allows_for_what_the_law_leaves_out(monkeypatch, share):
    """Bulk orders are cut back as one-offs, so no stock is held for them. Yet some will come."""
    monkeypatch.setattr(forecaster, "_STEPS", 20)
    generator = np.random.default_rng(0)
    sales = generator.poisson(20, (1060, 150)) + 250 * (generator.random((1060, 150)) < share)
    rates = np.full(150, 1040)
    problem = Problem(demand_rate=rates, holding_cost=52, lost_sale_cost=19, fixed_cost=0)
    planned = plan_ahead(sales[:60], sales[:60] >= 0, [Supplier(problem, np.arange(150))])
    met = np.minimum(sales[60:], planned.policies[0].order_up_to).sum() / sales[60:].sum()
    assert planned.fill_rate == pytest.approx(met, abs=0.03 if share else 0.005)


def test_no_silence_raises_a_forecast(monkeypatch):
    monkeypatch.setattr(forecaster, "_STEPS", 20)
    sales = lumpy(np.random.default_rng(0), (43, 200), share=0.5, spread=1.8)
    sales[39], sales[40:] = 1, 0
    fitted = forecaster.fit(sales[:40], sales[:40] >= 0, 52, AHEAD)
    later = dataclasses.replace(fitted, past=Past(sales, sales >= 0, 52, AHEAD))
    assert (later.outlook().mean.sum(axis=0) <= 1.001 * fitted.outlook().mean.sum(axis=0)).all()
