"""Whether a forecast's dates begin their weeks or end them, as pandas' weekly dates do."""

import numpy as np

from sjrp_jax.planner.files.forecasts.layout import Figures
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.vocabulary import words
from sjrp_jax.remarks import Remarks

_SUNDAY = 0  # As the remainder of a day's ordinal.
_TOOLS_HEADERS = ("ds", "timestamp", "time")


def days_into_week(
    figures: Figures,
    days: np.ndarray,
    timeline: Timeline,
    seen: int,
    sales: np.ndarray | None,
    stated: str | None,
    remarks: Remarks,
) -> int:
    """How many of its week's days come before each of the dates `days` [entries]: 0 or 6.

    Args:
      sales: the history of each of the file's items, [periods, items].
      stated: the value of --week-labels.
    """
    if stated:
        return 6 * (stated == "end")
    if timeline.period == "week" and not ((days - timeline.origin) % 7).any():
        return 6 * _is_a_week_late(figures, days, timeline, seen, sales, remarks)
    if {"ending", "end", "ended"} & set(words(figures.heading).split()):
        return 6
    if timeline.period == "week":  # The week is the history's that holds the date.
        return 6 * (np.median((days - timeline.origin) % 7) > 3)
    if (ends := _ends_by_actuals(figures, days, timeline, sales)) is not None:
        return 6 * ends
    return 6 * bool((days % 7 == _SUNDAY).all())


def _is_a_week_late(
    figures: Figures,
    days: np.ndarray,
    timeline: Timeline,
    seen: int,
    sales: np.ndarray | None,
    remarks: Remarks,
) -> bool:
    """For dates that begin the history's weeks, which "W-MON" gives to the weeks before."""
    if (ends := _ends_by_actuals(figures, days, timeline, sales)) is not None:
        if ends:
            remarks.note("its actual sales show that each date ends its week.")
        return ends
    is_from_tool = words(figures.heading) in _TOOLS_HEADERS
    if is_from_tool and not figures.cutoffs and timeline.index(days.min()) == seen + 1:
        remarks.warn(
            f"it starts a week after {timeline.name(seen)}, so each date is taken to end its week, "
            "as with pandas' W-MON. Say which it does with --week-labels forecast:end or "
            "forecast:start."
        )
        return True
    return False


def _ends_by_actuals(
    figures: Figures, days: np.ndarray, timeline: Timeline, sales: np.ndarray | None
) -> bool | None:
    """Whether the file's actual sales are closer to the history's before each date than after."""
    if sales is None or figures.actual is None:
        return None
    edges = timeline.start(np.arange(len(sales) + 1))
    inside = (days - 6 >= edges[0]) & (days + 1 <= edges[-1]) & ~np.isnan(figures.actual)
    # Each item's running total of sales is laid after the one before, for one interpolation.
    offsets = np.arange(sales.shape[1]) * (edges[-1] - edges[0] + 7)
    totals = np.vstack([np.zeros(sales.shape[1]), sales]).T.cumsum()
    times, dates = np.add.outer(offsets, edges).ravel(), (days + offsets[figures.item])[inside]
    before, after = (
        abs(np.diff(np.interp([first, first + 7], times, totals), axis=0) - figures.actual[inside])
        for first in (dates - 6, dates)
    )
    return None if np.isclose(before.sum(), after.sum()) else bool(before.sum() < after.sum())
