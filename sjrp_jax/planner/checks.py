"""Checks across the files, which catch a wrong reading by its result, whatever the headers."""

import numpy as np

from sjrp_jax.planner.files.inputs import Inputs
from sjrp_jax.planner.files.stock.reader import Stock
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.remarks import Remarks, count, listing

_FEWEST_ITEMS = 3
_BRISK = 150  # Units a year, at which a stock of one is no usual state.
_LONG_COVER, _ENDLESS_COVER = 3, 10  # Years.
_WIDER = 1.5  # Times the variance of all sales that independent items would have.


def check_stock(inputs: Inputs, stock: Stock, rate: np.ndarray, remarks: Remarks) -> None:
    """Warns of stock that is unlike any count of goods which sell at a `rate` [d] a year."""
    column = listing(remarks.record.readings["stock"].roles.get("on_hand", ["available"]))
    fix = f"Check that {column} is in the units sold, or give --column stock:on_hand=NAME."
    sells = rate > 0
    is_flag = np.isin(stock.on_hand, (0, 1)).all() and sells.sum() >= _FEWEST_ITEMS
    if (
        is_flag
        and np.median(rate[sells]) > _BRISK
        and (stock.on_hand.any() or column != "'on_hand'")
    ):
        remarks.warn(f"every item has a stock of 0 or 1, as if for no and yes. {fix}")
    years = stock.position / np.where(sells, rate, np.inf)
    is_usual = np.median(years[sells]) > _LONG_COVER and np.median(stock.position[sells]) > 12
    if names := inputs.items.where(
        years > _LONG_COVER if is_usual else (years > _ENDLESS_COVER) & (rate > _BRISK)
    ):
        remarks.warn(
            f"the stock and open orders of {count(len(names), 'item')} would last up to "
            f"{years.max():,.0f} years: {listing(names)}. {fix}",
            None if is_usual else names,
        )


def check_lead_times(inputs: Inputs, remarks: Remarks) -> None:
    stated = (
        "lead_time" in inputs.items.columns,
        inputs.deliveries,
        inputs.options.lead_time is not None,
    )
    if not any(stated) and all(terms.lead_time is None for terms in inputs.terms.values()):
        remarks.warn(
            "no file or flag gives a lead time, so an order is taken to arrive at once. Give one "
            "like --lead-time 14d, or confirm that with --lead-time 0."
        )


def sell_together(history: History) -> list[str]:
    """The warning, if one is due, that a fit to each item alone misses how the items move."""
    periods, varies = history.num_periods, history.quantities.std(axis=0) > 0
    sales, stocked = history.quantities[:, varies], history.stocked[:, varies]
    errors = (sales - (sales * stocked).sum(axis=0) / np.maximum(stocked.sum(axis=0), 1)) * stocked
    ratio = (errors.sum(axis=1) ** 2).sum() / max((errors**2).sum(), 1e-12)
    if not varies.any() or abs(np.log(max(ratio, 1e-12))) <= max(
        np.log(_WIDER), 3 * (2 / periods) ** 0.5
    ):
        return []
    return [
        f"The items' sales move together: their sum has {ratio:.2g} times the variance that "
        "independent items would give. The costs, and any lower bound, hold only for independent "
        "demand. Give --demand-model resample to keep the dependence."
    ]
