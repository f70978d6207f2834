"""What is likely to follow from today's order: demand, stock, shortages and the next order.

`supply` [H, d] below is the stock on hand plus all that arrives up to and in each period, with
today's order and no later one.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.supply import Supply
from sjrp_jax.planner.page.content import LIKELY, Band, NextOrder
from sjrp_jax.simulation import step

_BAND = 1.2816  # Standard deviations either side of the mean that hold 80% of a normal law.
_PATHS, _FEWEST_PATHS, _CELLS = 200, 20, 40_000  # Many items average out, and need fewer paths.


def demand_band(outlook: Outlook) -> Band:
    """Each period's demand."""
    return _band(outlook.mean, outlook.noise + outlook.doubt * outlook.mean**2)


def stock_band(outlook: Outlook, supply: np.ndarray, loses_sales: np.ndarray) -> Band:
    """The stock at the end of each period, if total demand runs high, as expected or low."""

    def left(total: np.ndarray) -> np.ndarray:
        stock = supply - np.maximum.accumulate(total)
        return stock - loses_sales * np.minimum.accumulate(stock.clip(max=0))

    low, mean, high = _band(*_totals(outlook))
    return Band(left(high), left(mean), left(low))


def periods_of_cover(outlook: Outlook, units: np.ndarray) -> np.ndarray:
    """How long `units` [d] last at the mean demand, which stays at its average beyond H, [d]."""
    total = outlook.mean.cumsum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        left = units - (total - outlook.mean)
        within = np.where(outlook.mean > 0, (left / outlook.mean).clip(0, 1), left >= 0)
        beyond = (units - total[-1]).clip(min=0) / outlook.mean.mean(axis=0)
    return np.where(total[-1] > 0, np.where(units > 0, within.sum(axis=0) + beyond, 0), np.inf)


def run_out(
    outlook: Outlook, supply: np.ndarray, lead_time: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The chance [d] of a shortage within the lead time, and when one is first likely [d].

    The chance is that of the worst period. With deliveries in between, it is a lower bound.
    """
    periods = int(np.clip(lead_time.max(), 1, len(supply)))
    mean, variance = (moment[:periods] for moment in _totals(outlook))
    enough = np.floor(supply[:periods] + 1e-9)
    # As it nears Poisson, the negative binomial's size grows without bound.
    excess = np.maximum(variance / np.maximum(mean, 1e-12) - 1, 1e-7)
    short = special.betainc(enough.clip(min=0) + 1, mean / excess + 1e-300, excess / (1 + excess))
    short = np.where(enough < 0, 1, short * (mean > 0)) * (np.arange(periods)[:, None] < lead_time)
    chance = short.max(axis=0)
    return chance, np.where(chance >= LIKELY, (short >= LIKELY).argmax(axis=0), np.inf)


def next_order(
    orders: Callable[[int, np.ndarray], np.ndarray],
    outlook: Outlook,
    supply: np.ndarray,
    loses_sales: np.ndarray,
    generator: np.random.Generator,
) -> NextOrder:
    """Follows sampled demand until the policy orders again.

    `orders(period, on_hand [n, d])` says whether it does [n] at the start of a period, before
    that period's deliveries.
    """
    paths = int(np.clip(_CELLS // len(loses_sales), _FEWEST_PATHS, _PATHS))
    when, waiting = np.full(paths, np.inf), np.arange(paths)
    # What is on its way is sure to come, so each delivery is an order with no lead time.
    at_once, state = Supply(None, loses_sales), step.State(np.zeros((len(loses_sales), paths)), 0)
    deliveries = np.diff(supply, axis=0, prepend=0)[:-1, :, None]
    for period, demand in zip(range(1, len(supply)), outlook.draw(generator, paths), strict=False):
        state, _ = step.advance(at_once, state, deliveries[period - 1], demand)
        due = orders(period, state.position.T[waiting])
        when[waiting[due]] = period
        if len(waiting := waiting[~due]) < paths / 10:
            break
    return NextOrder(*np.quantile(when, [0.1, 0.5, 0.9], method="inverted_cdf").tolist())


def _totals(outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the demand up to and in each period, both [H, d]."""
    mean = outlook.mean.cumsum(axis=0)
    return mean, outlook.noise.cumsum(axis=0) + outlook.doubt * mean**2


def _band(mean: np.ndarray, variance: np.ndarray) -> Band:
    """The quantiles of a gamma law with these moments, by Wilson and Hilferty's cube root."""
    ninth = np.maximum(variance, mean) / (9 * np.maximum(mean, 1e-9) ** 2)
    low, high = (
        np.round(mean * (1 - ninth + side * _BAND * np.sqrt(ninth)).clip(min=0) ** 3)
        for side in (-1, 1)
    )
    return Band(np.minimum(low, mean), mean, np.maximum(high, mean))
