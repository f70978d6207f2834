"""Warnings about what a model of steady demand misses in a history."""

import numpy as np
lazy from scipy import special

from sjrp_jax.planner.forecast.history import History
from sjrp_jax.remarks import Remarks, count, listing

_ENOUGH_PERIODS = {"day": 91, "week": 26, "month": 12}
# A pattern must be both unlikely by chance, even among many items, and large enough to matter.
_SIGNIFICANCE = 0.005
_SMALLEST_SWING = 0.3


def check_history(history: History, remarks: Remarks, patterns: bool = True) -> None:
    """Adds at most one warning of each kind. `patterns` are those that a forecast would follow."""

    def warn(items: np.ndarray, finding: str, consequence: str) -> None:
        if items.any():
            names = listing((history.items[index] for index in np.flatnonzero(items)), 5)
            remarks.warn(f"{finding} {count(int(items.sum()), 'item')} ({names}): {consequence}.")

    periods, period = history.num_periods, history.period
    enough = _ENOUGH_PERIODS[period]
    stocked, sales = history.stocked.sum(axis=0), (history.quantities > 0).sum(axis=0)
    if periods < enough:
        remarks.warn(
            f"the history is short: {count(periods, period)}. With fewer than {enough}, the "
            "estimates of demand are rough."
        )
    else:
        short = (stocked < enough) & (sales > 0)
        warn(short, f"fewer than {enough} stocked {period}s for", "the estimates are rough")
    warn((sales == 0) & (stocked > 0), "no sales of", "demand is taken as zero")
    warn(sales == 1, f"only one {period} with sales of", "the estimates are very rough")
    ended = (sales > 0) & ~history.stocked[-1] & ~history.sold_out[-1]
    warn(ended, "records stop early for", "still planned for, so mark any that are discontinued")
    if not patterns:
        return

    mean = history.quantities.sum(axis=0, where=history.stocked) / np.maximum(stocked, 1)
    rest = np.where(history.stocked, history.quantities - mean, 0.0)
    time = np.arange(periods)
    tests = [("a trend in", time[:, None].astype(float))]
    if periods >= 1.5 * history.periods_per_year:
        angles = 2 * np.pi * np.outer(time, (1, 2)) / history.periods_per_year
        tests.append(("a yearly season in", np.hstack([np.sin(angles), np.cos(angles)])))
    if period == "day" and periods >= 28:
        tests.append(("a weekday pattern in", np.eye(7)[time % 7, 1:]))
    for finding, regressors in tests if periods >= 8 else ():
        found, rest = _find_pattern(rest, regressors, mean, stocked)
        warn(found & (sales >= 5), finding, "steady demand ignores it, and `sjrp plan` follows it")


def _find_pattern(
    deviations: np.ndarray, regressors: np.ndarray, mean: np.ndarray, stocked: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """F-tests `deviations` [periods, d] on `regressors` [periods, k]: findings [d], residuals."""
    basis = np.linalg.qr(regressors - regressors.mean(axis=0)).Q
    fitted = basis @ (basis.T @ deviations)
    residuals = deviations - fitted
    terms = basis.shape[1]
    freedom = np.maximum(stocked - terms - 1, 1)
    noise = np.maximum((residuals**2).sum(axis=0) / freedom, 1e-12)
    chance = special.fdtrc(terms, freedom, (fitted**2).sum(axis=0) / terms / noise)
    unlikely = chance < _SIGNIFICANCE / len(mean)
    return unlikely & (np.ptp(fitted, axis=0) > _SMALLEST_SWING * mean), residuals
