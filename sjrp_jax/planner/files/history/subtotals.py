"""Items of a history that are the sums of others, as the groups of a pivot table are."""

from collections.abc import Sequence

import numpy as np

from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.sheets.numbers import parse_number
from sjrp_jax.planner.sheets.totals import find_sums, totalled
from sjrp_jax.remarks import listing, quote

_EXCESS = 1.05  # Over the file's own total, which rounding does not explain.
_TELLING_PERIODS = 6  # With sales, in all of which one item is the sum of the rest.


def without_subtotals(history: History, table: Table, known: Sequence[str]) -> History:
    """The items that are not the sum of their neighbours in the file."""
    remarks, sales, asked = table.remarks, history.quantities.T, table.options.subtotals
    if asked == "keep":
        return history
    labelled = np.array([totalled(name) is not None for name in history.items])
    unknown, stated = ~np.isin(history.items, list(known)), _stated_total(table)
    sums = find_sums(sales, labelled) & unknown
    if sales[~sums & unknown].sum() > _EXCESS * stated:
        sums |= find_sums(sales, labelled, expected=True) & unknown
    elif "figures" in table.roles and not sums.any() and np.isinf(stated) and len(sales) > 2:
        ends = (
            end
            for end in (0, -1)
            if unknown[end] and np.count_nonzero(sales[end]) >= _TELLING_PERIODS
        )
        for end in [end for end in ends if np.allclose(2 * sales[end], sales.sum(axis=0))][:1]:
            sums[end] = asked == "drop"
            if not asked:
                remarks.warn(
                    f"{quote(history.items[end])} is the sum of all other items, and is planned. "
                    "Leave it out with --subtotals drop, or give --subtotals keep."
                )
    if sums.any():
        (remarks.note if asked or labelled[sums].all() else remarks.warn)(
            f"left out {listing(history.items[at] for at in np.flatnonzero(sums))}, each the sum "
            "of the items next to it. --subtotals drop confirms that, and keep plans them."
        )
    if (counted := sales[~sums & unknown].sum()) > _EXCESS * stated:
        remarks.warn(
            f"its items add up to {counted:,g} units, and its own total to {stated:,g}. Leave out "
            "any that are groups of others with --drop item=NAME, or give --subtotals keep."
        )
    return history.select(np.flatnonzero(~sums)) if sums.any() else history


def _stated_total(table: Table) -> float:
    """What a wide table says that all its items sold; infinite if it does not."""
    if "item" in table.roles:
        cells = [table.total[column] for column in table.get("figures") if table.total]
        return np.nansum([np.fmax(*parse_number(text)) for text in cells]) or np.inf
    totals = [column for column in table.unused() if totalled(str(column)) == ""]
    return totals[0].rough.sum() or np.inf if len(totals) == 1 else np.inf
