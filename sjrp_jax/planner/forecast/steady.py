"""Demand models from a history: fitted moments, or whole periods to resample."""

import numpy as np

from sjrp_jax.planner.forecast.history import History, round_keeping_totals
from sjrp_jax.remarks import Remarks, count, listing


def fit_demand(history: History, remarks: Remarks) -> tuple[np.ndarray, np.ndarray]:
    """Each item's annual rate and the CV of its annual demand (NaN for Poisson), both [d].

    The moments are those of the periods in which the item was stocked.
    """
    periods = history.stocked.sum(axis=0)
    mean = history.quantities.sum(axis=0, where=history.stocked) / np.maximum(periods, 1)
    squares = ((history.quantities - mean) ** 2).sum(axis=0, where=history.stocked)
    variance = squares / np.maximum(periods - 1, 1)
    rate = mean * history.periods_per_year
    lumpy = variance > mean * (1 + 1e-6)
    cv = np.full(len(rate), np.nan)
    cv[lumpy] = np.sqrt(history.periods_per_year * variance[lumpy]) / rate[lumpy]
    steady = [history.items[index] for index in np.flatnonzero(~lumpy & (mean > 0))]
    remarks.note(
        f"fitted a negative binomial to {count(int(lumpy.sum()), 'item')}"
        + (f", and a Poisson to {listing(steady, 4)}." if steady else ".")
    )
    return rate, cv


def periods_to_resample(history: History, remarks: Remarks) -> np.ndarray:
    """Whole units with no gaps, [periods, d].

    Where an item was not stocked, it takes evenly spaced ranks of its own stocked periods, in an
    order that follows theirs, scaled to keep its mean.
    """
    quantities = history.quantities * history.stocked
    partial = np.flatnonzero(history.stocked.any(axis=0) & ~history.stocked.all(axis=0))
    for item in partial:
        stocked = history.stocked[:, item]
        own, needed = quantities[stocked, item], int((~stocked).sum())
        ranks = ((np.arange(needed) + 0.5) * len(own) / needed).astype(int)
        fill = own[np.sort(np.argsort(own, kind="stable")[ranks])]
        quantities[~stocked, item] = fill * own.mean() / fill.mean() if fill.any() else own.mean()
    remarks.note(f"demand resamples these {count(history.num_periods, history.period)} whole.")
    if len(partial):
        remarks.note(
            f"filled the not-stocked {history.period}s of {count(len(partial), 'item')} from the "
            "item's own sales."
        )
    if (quantities % 1).any():
        remarks.note("rounded fractional quantities so that each item's total is kept.")
    return round_keeping_totals(quantities)


def spread_demand(mean: float, variance: float, periods: int, seed: int) -> np.ndarray:
    """Poisson or negative binomial draws with the total that the mean implies, [periods]."""
    generator = np.random.default_rng(seed)
    shares = np.full(periods, 1 / periods)
    if variance > mean:
        shares = generator.dirichlet(np.full(periods, mean**2 / (variance - mean)))
    return generator.multinomial(round(mean * periods), shares)
