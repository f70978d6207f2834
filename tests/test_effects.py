"""What is learned of events and surprises, on generated histories whose truth is known."""

import numpy as np
import pytest

from sjrp_jax.model.outlook import Outlook
from sjrp_jax.planner import outcomes
from sjrp_jax.planner.forecast import forecaster
from sjrp_jax.planner.forecast.effects import learn
from sjrp_jax.planner.forecast.events import PRICE, Event, Events

NOW, AHEAD = 156, 13
WEEK = np.arange(NOW + AHEAD)[:, None]


def learned(sales, *events, price=None, in_stock=None, **settings):
    sales = np.asarray(sales[:NOW], float)
    in_stock = np.ones(sales.shape, bool) if in_stock is None else in_stock
    return learn(Events(events, price, **settings), sales, in_stock, 52, AHEAD)


def poisson(rates):
    return np.random.default_rng(0).poisson(rates)


def shop(kind, seed, items=200):
    """Sales, and the events behind them. Each item has its own level, lumps and response, and no
    two of its events do quite the same."""
    generator = np.random.default_rng(seed)
    shape = len(WEEK), items
    level, response = generator.lognormal(3.5, 0.7, items), generator.lognormal(0, 0.25, items)
    during = generator.random(shape) < 0.12
    if kind == "promotions":
        effect, events = np.log(3) * during, Events((Event("promotion", 1.0 * during),))
    elif kind == "prices":
        price = 4 * (1 - during * generator.uniform(0.1, 0.4, shape))
        effect, events = -2.5 * np.log(price / 4), Events(price=price)
    else:
        during = np.isin(WEEK, [14, 64, 119, 161]) & np.ones(shape, bool)
        effect = np.log(2.5) * during
        events = Events((Event("Easter", 1.0 * during[:, :1], is_holiday=True),))
    luck = np.where(during, generator.gamma(25, 1 / 25, shape), 1)
    mean, ratio = level * np.exp(response * effect) * luck, generator.uniform(1.2, 3, items)
    return generator.negative_binomial(mean / (ratio - 1), 1 / ratio), events, during


def held_by_bands(kind, seed, items=200):
    """Whether the 80% band holds each outcome ahead, and whether an event is on; both [H, d]."""
    sales, events, during = shop(kind, seed, items)
    effects = learned(sales, *events.events, price=events.price)
    ordinary = forecaster.fit(effects.sales, effects.weight, 52, AHEAD).outlook()
    band = outcomes.demand_band(effects.applied(ordinary))
    return (band.low <= sales[NOW:]) & (sales[NOW:] <= band.high), during[NOW:]


@pytest.mark.parametrize("kind", ["promotions", "prices", "a holiday"])
def test_bands_hold_four_outcomes_in_five(kind):
    held, during = held_by_bands(kind, seed=0, items=800)
    assert 0.75 < held[during].mean() < 0.85
    assert 0.75 < held[~during].mean() < 0.85


def test_a_slow_item_takes_the_effect_of_all_and_a_fast_one_keeps_its_own():
    on = 1.0 * (WEEK % 20 == 0)
    level, factor = np.array([0.3, 200, *[30] * 10]), np.array([2, 6, *[2] * 10])
    effects = learned(poisson(level * factor**on), Event("promotion", on))
    assert effects.factors["promotion"][160 - NOW] == pytest.approx(factor, rel=0.15)
    assert effects.sales.sum(axis=0)[1:] / effects.weight.sum(axis=0)[1:] == pytest.approx(
        level[1:], rel=0.05
    )


def test_an_effect_seen_once_is_less_sure_than_one_seen_often():
    def error(weeks):
        on = 1.0 * np.isin(WEEK, [*weeks, NOW])
        return learned(poisson(20 * 2**on), Event("promotion", on)).error[0, 0]

    assert error([100]) > 3 * error(range(10, 150, 10))


def test_the_weeks_around_a_holiday_have_their_own_effects():
    easter = np.array([14, 64, 119, 161])
    factor = np.ones((len(WEEK), 1))
    factor[easter - 1], factor[easter], factor[easter + 1] = 2, 4, 0.5
    event = Event("Easter", 1.0 * np.isin(WEEK, easter), is_holiday=True)
    found = learned(poisson(100 * factor ** np.array([1, 0, 0])), event).factors["Easter"]
    assert found[:, 0] == pytest.approx(factor[NOW:, 0], rel=0.15)
    assert found[:, 1:] == pytest.approx(1, abs=0.1)


def test_with_no_price_ahead_the_regular_one_holds():
    price = np.where(WEEK % 11 == 0, 3.0, 4.0) * np.ones(4)
    sales = poisson(500 * (price / 4) ** -3)  # The history starts with a cut.
    price[NOW:], price[NOW + 5] = np.nan, 3
    found = learned(sales, price=price).factors[PRICE]
    assert found[5] == pytest.approx(0.75**-3, rel=0.04)
    assert np.delete(found, 5, axis=0) == pytest.approx(1, abs=0.08)


def test_prices_that_move_nothing_are_not_used():
    price = np.where(WEEK % 11 == 0, 3.0, 4.0) * np.ones(4)
    assert not learned(poisson(50 + 0 * price), price=price).factors


def test_a_stated_factor_is_not_learned():
    on = 1.0 * np.isin(WEEK, [50, 100, NOW + 1])
    effects = learned(poisson(40 * 5**on), Event("Fair", on, factor=1 + on))
    ordinary = Outlook(*np.array([40.0, 40, 0])[:, None, None] * np.ones((AHEAD, 1)))
    assert effects.applied(ordinary).mean[:3, 0].tolist() == [40, 80, 40]
    assert effects.added(ordinary.mean)["Fair"][:3, 0] == pytest.approx([0, 40, 0], abs=1e-6)


@pytest.mark.parametrize(("weeks", "level"), [(1, 40), (3, 160)])
def test_one_odd_week_is_cut_back_and_a_lasting_change_is_not(weeks, level):
    sales = poisson(np.where(NOW - weeks <= WEEK, [160, 40], 40))
    assert learned(sales).sales[-1, 0] == pytest.approx(level, abs=25)
    assert learned(sales, finds_surprises=False).sales[-1, 0] == sales[NOW - 1, 0]


@pytest.mark.parametrize(
    ("weeks", "odd"), [([110], [110]), ([58, 110], []), ([20], [])], ids=["once", "yearly", "old"]
)
def test_a_peak_is_left_alone_if_it_is_yearly_or_long_past(weeks, odd):
    sales = poisson(np.where(np.isin(WEEK, weeks), 200, 40))
    assert np.flatnonzero(learned(sales).odd).tolist() == odd


@pytest.mark.parametrize(
    ("level", "weeks", "is_closure"), [(40, 3, True), (40, 12, False), (0.2, 3, False)]
)
def test_a_closure_is_a_short_silence_that_is_no_accident(level, weeks, is_closure):
    sales = poisson(np.where(NOW - weeks <= WEEK, 0, [level, level]))
    assert learned(sales).weight[-weeks:].any() != is_closure
