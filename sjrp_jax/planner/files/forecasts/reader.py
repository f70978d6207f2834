"""The user's own forecast, such as for a promotion or a launch, put on the plan's periods."""

import dataclasses
import os
from collections.abc import Mapping, Sequence

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import MAX_PERIOD_DEMAND
from sjrp_jax.planner.files.catalogue import Catalogue, Items
from sjrp_jax.planner.files.forecasts.layout import Figures, find_figures
from sjrp_jax.planner.files.forecasts.periods import (
    cut_into_periods,
    periods_seen,
    read_stamps,
    span_of_a_row,
)
from sjrp_jax.planner.files.forecasts.weeks import days_into_week
from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.options import ProblemOptions, week_labels
from sjrp_jax.planner.files.table import read_table
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.sheets.dates import Stamps, parse_label
from sjrp_jax.remarks import Remarks, count, listing, quote

MAX_PERIODS_AHEAD = 1_100  # Later figures cannot change today's order.


@dataclasses.dataclass(frozen=True, eq=False)
class OwnForecast:
    """Forecasts for some items and periods. Periods count from the history's first.

    Attributes:
      item, period: what each entry is for, [entries].
      seen: how many periods of history it was made from, rising; None if the file does not say.
      mean, variance: of the period's demand, [entries]. An unknown variance is NaN.
    """

    path: str
    num_items: int
    item: np.ndarray
    period: np.ndarray
    seen: np.ndarray | None
    mean: np.ndarray
    variance: np.ndarray

    def outlook(self, seen: int) -> Outlook:
        """The latest forecasts known after `seen` periods, from the next on; NaN where none."""
        usable = (self.period >= seen) & (self.period < seen + MAX_PERIODS_AHEAD)
        if self.seen is not None:
            usable &= self.seen <= seen
        entries = np.flatnonzero(usable)[::-1]
        cells = (self.period[entries] - seen) * self.num_items + self.item[entries]
        cells, latest = np.unique(cells, return_index=True)
        shape = cells.max(initial=0) // self.num_items + 1, self.num_items
        mean, noise = np.full(shape, np.nan), np.full(shape, np.nan)
        mean.flat[cells] = self.mean[entries[latest]]
        noise.flat[cells] = self.variance[entries[latest]]
        return Outlook(mean, noise, np.zeros(shape))

    def require_cutoffs(self) -> None:
        """Refuses a file that could show a backtest its own future."""
        if self.seen is None:
            raise InputError(
                f"{self.path!r} does not say when each forecast was made, so a backtest might see "
                "the future through it. Add a 'cutoff' column with the last period of sales that "
                "each forecast used, or leave out --forecast."
            )


def read_forecast(
    path: str | os.PathLike[str],
    items: Sequence[str],
    timeline: Timeline,
    seen: int,
    options: ProblemOptions,
    remarks: Remarks,
    column: str | None = None,
    left_out: Sequence[str] = (),
    sales: np.ndarray | None = None,
    successors: Mapping[str, str] | None = None,
) -> OwnForecast:
    """Reads forecasts of `items`, for a plan made after `seen` periods.

    Args:
      column: the header of the means.
      left_out: items that are known and not planned, whose rows need no warning.
      sales: the history, [periods, d]. It only serves to tell which week a date stands for.
      successors: for each replaced code among those `left_out`, the item that gets its forecast.
    """
    remarks = remarks.about(path)
    figures = find_figures(read_table(path, options, remarks, kind="forecast"), items, column)
    known = Items(
        "", tuple(items), left_out=tuple(left_out), catalogue=Catalogue(successors=successors or {})
    )
    matches, unknown = known.owners(figures.items, remarks, required=True)
    if unknown:
        fix = "A new item needs a row in the items file."
        remarks.warn(f"left out {count(len(unknown), 'unknown item')}: {listing(unknown)}. {fix}")
    own = match_items(items, figures.items, Remarks())
    for at in np.flatnonzero(
        (matches >= 0) & (own[matches] >= 0) & (own[matches] != np.arange(len(matches)))
    ):
        remarks.warn(
            f"the forecast of {quote(figures.items[at])} is not used, since "
            f"{quote(items[matches[at]])} replaces it and has its own. Make that one cover both, "
            "and delete the other."
        )
        matches[at] = -1
    item = matches[figures.item]
    _check(figures, remarks)
    stamps = read_stamps(figures.labels, figures.heading, options, remarks)
    days, lead_in = stamps.values[figures.label], 0
    if stamps.dated and timeline.dated:
        unit = stamps.unit or span_of_a_row(figures, days, timeline.period)
        label = parse_label(figures.labels[0], weekly=True, foreign=True)
        if unit == "week" and label and not label.unit:
            if sales is not None:
                sales = sales[:, matches] * (matches >= 0)
            stated = week_labels(options, "forecast")
            lead_in = days_into_week(figures, days, timeline, seen, sales, stated, remarks)
        stamps = Stamps(True, unit, stamps.values - lead_in)
    entry, period, share, cover = cut_into_periods(figures, stamps, timeline, seen, remarks)
    kept = (item[entry] >= 0) & ~np.isnan(figures.mean[entry])
    entry, period, share, cover = entry[kept], period[kept], share[kept], cover[kept]
    made = periods_seen(figures, stamps, lead_in, timeline, options, remarks)[entry]

    keys, group = np.unique([made, item[entry], period], axis=1, return_inverse=True)
    mean, variance, covered = (
        np.bincount(group.ravel(), values, keys.shape[1])
        for values in (
            share * figures.mean[entry].clip(min=0),
            share * figures.deviation[entry] ** 2,
            cover,
        )
    )
    if (covered > 1.001).any():
        _, which, when = keys[:, covered.argmax()]
        raise remarks.error(
            f"{quote(items[which])} has more than one forecast for {timeline.name(when)}. Keep "
            "one row for each item and period."
        )
    whole = covered > 0.999
    made, item, period = keys[:, whole]
    cutoffs = made if figures.cutoffs else None
    forecast = OwnForecast(
        str(path), len(items), item, period, cutoffs, mean[whole], variance[whole]
    )
    _describe(forecast, keys[1:, ~whole], items, timeline, seen, remarks)
    return forecast


def _check(figures: Figures, remarks: Remarks) -> None:
    if (large := np.fmax(figures.mean, figures.deviation) > MAX_PERIOD_DEMAND).any():
        entry = large.argmax()
        raise remarks.error(
            f"the forecast of {quote(figures.items[figures.item[entry]])} for "
            f"{quote(figures.labels[figures.label[entry]])} is past the limit of "
            f"{MAX_PERIOD_DEMAND:g} units. Correct it, or count in a larger unit."
        )
    if negative := int((figures.mean < 0).sum()):
        remarks.note(f"took {count(negative, 'forecast')} below zero as zero.")


def _describe(
    forecast: OwnForecast,
    partial: np.ndarray,
    items: Sequence[str],
    timeline: Timeline,
    seen: int,
    remarks: Remarks,
) -> None:
    """Says what is used. `partial` [2, n] has the items and periods that are covered in part."""
    given = ~np.isnan(forecast.outlook(seen).mean)
    last = seen + len(given) - 1 - given[::-1].argmax(axis=0)
    item, period = partial[:, partial[1] >= seen]
    # A run of days that ends in the middle of a period is nothing to check.
    if len(item := item[~given.any(axis=0)[item] | (period < last[item])]):
        remarks.warn(
            f"some {timeline.period}s of {listing(items[index] for index in np.unique(item))} are "
            f"covered only in part, and use our forecast. Give whole {timeline.period}s."
        )
    if given.any():
        periods = seen + np.flatnonzero(given.any(axis=1))
        remarks.note(
            f"it forecasts {given.any(axis=0).sum():,} of {count(len(items), 'item')}, from "
            f"{timeline.label(periods[0])} to {timeline.label(periods[-1])}. Other items and "
            f"{timeline.period}s use our forecast."
        )
    elif not len(item):
        remarks.warn(
            f"it has no forecast for {timeline.name(seen)} or later, and is not used. Bring it up "
            "to date."
        )
