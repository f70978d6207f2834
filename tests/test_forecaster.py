import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest
from scipy import special, stats

from sjrp_jax.errors import InputError
from sjrp_jax.planner.forecast import forecaster, network, seasons

WEEK = np.arange(156 + 13)[:, None]


def forecast(rates, horizon=13, periods_per_year=52, in_stock=None, seed=0):
    """From Poisson sales at all but the last `horizon` of `rates`."""
    sales = np.random.default_rng(0).poisson(rates[:-horizon]).astype(float)
    in_stock = np.ones(sales.shape, bool) if in_stock is None else in_stock
    return forecaster.fit(sales * in_stock, in_stock, periods_per_year, horizon, seed)


@pytest.fixture
def briefly(monkeypatch):
    """For what does not depend on how well the network is trained."""
    monkeypatch.setattr(forecaster, "_STEPS", 20)


def test_every_product_of_the_network_has_full_precision(monkeypatch):
    """An accelerator would otherwise round the factors to fewer bits than float32 has."""
    programs, train = [], network.train

    def lower(*arguments):
        programs.append(train.lower(*arguments).as_text())
        return arguments[0]

    monkeypatch.setattr(network, "train", lower)
    forecast(20 + 0 * WEEK)
    products = [line for line in programs[0].splitlines() if "dot_general" in line]
    assert {"HIGHEST" in line for line in products} == {True}


def test_the_likelihood_is_the_negative_binomials():
    generator = np.random.default_rng(0)
    mean = generator.lognormal(1, 3, 500).clip(0.01, 5e4)
    variance = mean * (1.02 + generator.lognormal(0, 2, 500))
    law = stats.nbinom(mean**2 / (variance - mean), mean / variance)
    units = law.rvs(random_state=generator)
    constant = special.gammaln(units + 1) - special.xlogy(units, units) + units
    ours = network.surprise(*(np.float32(x) for x in (units, mean, variance)))
    assert np.asarray(ours) == pytest.approx(-law.logpmf(units) - constant, abs=0.02, rel=0.01)


def test_new_dying_sparse_and_sold_out_items():
    steady = np.full((len(WEEK), 4), 20)
    rates = np.hstack([40 * (WEEK >= 150), 40 * (WEEK < 140), 0.1 + 0 * WEEK, 0 * WEEK, steady])
    in_stock = np.ones((156, 8), bool)
    in_stock[-10:, 4] = False
    new, dead, sparse, never, sold_out, *_ = forecast(rates, in_stock=in_stock).outlook().mean.T
    assert new == pytest.approx(40, rel=0.15)
    assert (dead < 1).all()
    assert sparse == pytest.approx(0.1, abs=0.06)
    assert not never.any()
    assert sold_out == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize(
    "rates",
    [
        pytest.param(50 + 30 * np.sin(2 * np.pi * WEEK / 52), id="a wave"),
        pytest.param(20.0 + WEEK, id="a trend"),
        pytest.param(np.hstack([60 * (WEEK % 52 // 17 == 0), 20 + 0 * WEEK]), id="a part year"),
    ],
)
def test_one_or_two_items_are_followed(rates):
    fitted = forecast(rates)
    assert fitted.outlook().mean.sum(axis=0) == pytest.approx(rates[-13:].sum(axis=0), rel=0.12)
    assert fitted.check.error < fitted.check.steady_error / 2


def test_a_peak_is_pooled_over_items_too_small_to_show_it():
    mean = forecast(np.tile(0.3 + 1.2 * (WEEK % 52 // 2 == 3), 300)).outlook().mean.mean(axis=1)
    assert mean[6:9].sum() == pytest.approx(3.3, rel=0.25)
    assert mean[:4] == pytest.approx(0.3, rel=0.15)


def test_the_spread_is_that_of_the_demand():
    sales = np.random.default_rng(1).negative_binomial(5, 1 / 3, (104, 200)).astype(float)
    mean, variance = forecaster.fit(sales, sales >= 0, 52, 13).outlook().total(0, 4)
    assert mean.mean() == pytest.approx(40, rel=0.03)
    assert variance.mean() == pytest.approx(120, rel=0.15)


def test_the_seed_decides_the_answer(briefly):
    first, again, other = (forecast(np.full((21, 1), 9), seed=s).outlook() for s in (3, 3, 4))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_histories_of_any_size_share_one_compiled_program(briefly):
    forecast(np.full((21, 1), 9))
    compiled = network.train._cache_size()
    forecast(np.full((90, 7), 9))
    assert network.train._cache_size() == compiled


def test_a_stale_history_is_still_checked(briefly):
    fitted = forecast(np.full((73, 2), 9), in_stock=np.tile(np.arange(60)[:, None] < 40, 2))
    assert fitted.describe().startswith("Checked on the last 10 weeks")


def test_a_seasonal_factor_does_not_follow_its_own_year():
    sales = np.random.default_rng(0).poisson(20, (156, 3)).astype(np.float32)
    changed = sales.copy()
    changed[130] *= 3
    before, after = (seasons.seasonal_factors(s, s >= 0, 52, 52)[3] for s in (sales, changed))
    assert after[130] == pytest.approx(before[130], rel=0.05)
    assert (after[182] > 1.1 * before[182]).all()


@pytest.mark.slow
@hypothesis.settings(max_examples=12)
@hypothesis.given(st.integers(1, 120), st.integers(1, 4), st.integers(0, 1000))
def test_any_history_gives_a_proper_law(periods, items, seed):
    generator = np.random.default_rng(seed)
    sales = generator.gamma(0.3, 10.0 ** generator.uniform(-2, 7, items), (periods, items))
    sales *= generator.random(sales.shape) < generator.random(items)
    in_stock = generator.random(sales.shape) < generator.random(items) + 0.3
    outlook = forecaster.fit(sales, in_stock, 52, 13).outlook()
    assert np.isfinite(outlook).all()
    assert (np.array(outlook) >= 0).all()
    assert (outlook.noise >= outlook.mean).all()
    assert (outlook.mean <= 20 * (sales * in_stock).max(axis=0)).all()


@pytest.mark.parametrize("sales", [[[1.0], [np.nan]], [[1.0], [-1.0]], [1.0, 2.0]])
def test_bad_sales_are_refused(sales):
    with pytest.raises(InputError, match="sales"):
        forecaster.fit(sales, np.ones((2, 1), bool), 52, 4)


@pytest.mark.slow
def test_days_follow_the_weekday():
    week = np.array([1, 1, 1, 1, 1.5, 3, 0])[np.arange(414) % 7, None]
    rates = np.hstack([30 * week, 10 * week, 20 + 0 * week])
    assert forecast(rates, 14, 365).outlook().mean == pytest.approx(rates[-14:], rel=0.2, abs=1.5)


@pytest.mark.slow
def test_months_follow_the_year():
    rates = np.tile(100 + 150 * (np.arange(48)[:, None] % 12 == 11), 3)
    assert forecast(rates, 12, 12).outlook().mean == pytest.approx(rates[-12:], rel=0.2)
