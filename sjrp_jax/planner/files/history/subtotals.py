"""Items of a history that are the sums of others, as the groups of a pivot table are."""

from collections.abc import Sequence

import numpy as np

from sjrp_jax.planner.files.balances import rough_values
from sjrp_jax.planner.files.history.layout import Layout
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.sheets.numbers import parse_number
from sjrp_jax.planner.sheets.totals import find_sums, totalled
from sjrp_jax.remarks import listing, quote

_EXCESS = 1.05  # Over the file's own total, which rounding does not explain.
_TELLING_PERIODS = 6  # With sales, in all of which one item is the sum of the rest.


def without_subtotals(
    history: History, table: Table, layout: Layout, options: ProblemOptions, known: Sequence[str]
) -> np.ndarray:
    """The indices of the items that are not the sum of their neighbours in the file."""
    if options.subtotals == "keep":
        return np.arange(len(history.items))
    remarks, sales = table.remarks, history.quantities.T
    labelled = np.array([totalled(name) is not None for name in history.items])
    unknown = ~np.isin(history.items, list(known))
    sums = find_sums(sales, labelled) & unknown
    stated = _stated_total(table, layout)
    if sales[~sums & unknown].sum() > _EXCESS * stated:
        sums |= find_sums(sales, labelled, expected=True) & unknown
    elif layout.shape != "lines" and not sums.any() and np.isinf(stated):
        sums = _sums_all_others(sales) & unknown
        if sums.any() and options.subtotals is None:
            remarks.warn(
                f"{quote(history.items[sums.argmax()])} is the sum of all other items, and is "
                "planned. Leave it out with --subtotals drop, or give --subtotals keep."
            )
            sums[:] = False
    if sums.any():
        is_sure = options.subtotals == "drop" or labelled[sums].all()
        (remarks.note if is_sure else remarks.warn)(
            f"left out {listing(history.items[index] for index in np.flatnonzero(sums))}, each the "
            "sum of the items next to it."
            + " --subtotals drop confirms that, and keep plans them."
            * (not is_sure)
        )
    if (counted := sales[~sums & unknown].sum()) > _EXCESS * stated:
        remarks.warn(
            f"its items add up to {counted:,g} units, and its own total to {stated:,g}. Leave out "
            "any that are groups of others with --drop item=NAME, or give --subtotals keep."
        )
    return np.flatnonzero(~sums)


def _sums_all_others(sales: np.ndarray) -> np.ndarray:
    """Whether each row of [d, periods] is the first or the last, and the sum of the rest, [d]."""
    found = np.zeros(len(sales), bool)
    for end in (0, -1) if len(sales) > 2 else ():
        is_telling = np.count_nonzero(sales[end]) >= _TELLING_PERIODS and not found.any()
        found[end] = is_telling and np.allclose(2 * sales[end], sales.sum(axis=0))
    return found


def _stated_total(table: Table, layout: Layout) -> float:
    """What a wide table says that all its items sold; infinite if it does not."""
    stated = 0.0
    if layout.shape == "rows" and table.total:
        stated = np.nansum(
            [np.fmax(*parse_number(table.total[column])) for column in layout.values]
        )
    elif layout.shape == "columns":
        totals = [column for column, name in enumerate(table.names) if totalled(name) == ""]
        stated = rough_values(table, totals).sum() if len(totals) == 1 else 0.0
    return stated if stated > 0 else np.inf
