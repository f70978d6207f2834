"""What a plan expects to happen, against scipy and against plain simulation."""

import numpy as np
import pytest
from scipy import stats

from sjrp_jax.model.outlook import Outlook
from sjrp_jax.planner import outcomes


def outlook(means, dispersion=1.0, doubt=0.0):
    mean = np.array(means, float)
    return Outlook(mean, dispersion * mean, np.full_like(mean, doubt))


def test_cover_follows_the_forecast():
    ahead = outlook([[10, 10, 0, 0, 10], [30, 10, 8, 0, 10]])
    cover = outcomes.periods_of_cover(ahead, np.array([25, 45, 4, 7, -3]))
    assert cover.tolist() == [1.5, 4.5, 1.5, np.inf, 0]


def test_the_chance_of_running_out_is_the_tail_of_the_lead_times_demand():
    ahead = outlook(np.tile([10, 10, 10, 0, 10], (4, 1)), np.array([1, 3, 1, 1, 1]))
    supply = np.tile([25.0, 17, 0, 0, -1], (4, 1))
    chance, first = outcomes.run_out(ahead, supply, np.array([2, 3, 0, 2, 1]))
    tails = [stats.poisson.sf(25, 20), stats.nbinom.sf(17, 15, 1 / 3), 0, 0, 1]
    assert chance == pytest.approx(tails, abs=1e-5)
    assert first.tolist() == [np.inf, 1, np.inf, np.inf, 0]


def test_a_late_delivery_does_not_hide_an_early_shortage():
    supply = np.array([[2.0], [2], [500]])
    chance, first = outcomes.run_out(outlook([[10]] * 3), supply, np.array([3]))
    assert (chance[0] > 0.99, first[0]) == (True, 0)


@pytest.mark.parametrize(("mean", "dispersion"), [(0.05, 1), (3, 4), (40, 1), (900, 30)])
def test_the_band_holds_four_outcomes_in_five(mean, dispersion):
    low, _, high = outcomes.demand_band(outlook([[mean]], dispersion))
    law = stats.nbinom(mean / (dispersion - 0.999), 1 / (dispersion + 0.001))
    assert [low.item(), high.item()] == pytest.approx(law.ppf([0.1, 0.9]), abs=1, rel=0.01)


def test_lost_sales_take_nothing_from_a_later_delivery():
    supply = np.tile([[5.0], [5], [45]], 2)
    band = outcomes.stock_band(outlook([[10, 10]] * 3), supply, np.array([False, True]))
    assert band.mean.T.tolist() == [[-5, -15, 15], [0, 0, 30]]
    assert (band.low <= band.mean).all()
    assert (band.mean <= band.high).all()


def test_the_next_order_comes_when_demand_has_taken_the_stock():
    def predict(stock):
        return outcomes.next_order(
            lambda _, on_hand: on_hand[:, 0] <= 0,
            outlook([[4]] * 20),
            np.full((20, 1), stock),
            np.array([False]),
            np.random.default_rng(0),
        )

    by_then = stats.poisson.sf(29, 4 * np.arange(20))
    assert predict(30.0) == pytest.approx(np.searchsorted(by_then, [0.1, 0.5, 0.9]), abs=1)
    assert predict(30.0).likeliest == 8
    assert predict(900.0).soonest == np.inf
