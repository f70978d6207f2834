"""The user's own forecast, such as for a promotion or a launch, put on the plan's periods."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import MAX_PERIOD_DEMAND
from sjrp_jax.planner.files.catalogue import Catalogue, Items
from sjrp_jax.planner.files.forecasts.layout import Figures, find_figures
from sjrp_jax.planner.files.forecasts.periods import (
    cut_into_periods,
    ends_weeks,
    periods_seen,
    read_stamps,
    span_of_a_row,
)
from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.options import ProblemOptions, week_labels
from sjrp_jax.planner.files.table import read_table
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.sheets.dates import Stamps, parse_label
from sjrp_jax.planner.sheets.grid import File
from sjrp_jax.remarks import Remarks, count, quote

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
    path: File,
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
    heirs = Catalogue(successors=successors or {})
    known = Items("", tuple(items), left_out=tuple(left_out), catalogue=heirs)
    matches = known.owners(figures.items, remarks, required=True)
    own = match_items(items, figures.items)[matches.clip(0)]
    is_second = (matches >= 0) & (own >= 0) & (own != np.arange(len(matches)))
    remarks.warn_of(
        known.where(np.isin(np.arange(len(items)), matches[is_second])),
        "<them> have a forecast, so that of the code they replace is not used. Make one cover "
        "both.",
    )
    matches[is_second] = -1
    item = matches[figures.item]
    _check(figures, remarks)
    stamps = read_stamps(figures.labels, figures.heading, options, remarks)
    days, lead_in = stamps.values[figures.label], 0
    if stamps.dated and timeline.dated:
        unit = stamps.unit or span_of_a_row(figures, days, timeline.period)
        label = parse_label(figures.labels[0], weekly=True, foreign=True)
        if unit == "week" and label and not label.unit:
            sales = None if sales is None else sales[:, matches.clip(0)] * (matches >= 0)
            stated = week_labels(options, "forecast")
            ends = stated == "end" if stated else ends_weeks(figures, days, timeline, seen, sales)
            lead_in = 6 * (ends is not False)
            if ends is None:
                remarks.warn(
                    f"it starts a week after {timeline.name(seen)}, so each date is taken to end "
                    "its week, as with pandas' W-MON. Say which with --week-labels forecast:end "
                    "or start."
                )
        stamps = Stamps(True, unit, stamps.values - lead_in)
    entry, period, share, cover = cut_into_periods(figures, stamps, timeline, seen, remarks)
    kept = (item[entry] >= 0) & ~np.isnan(figures.mean[entry])
    entry, period, share, cover = entry[kept], period[kept], share[kept], cover[kept]
    made = figures.cutoff[entry]
    if figures.cutoffs:
        cutoffs = read_stamps(figures.cutoffs, "cutoff", options, remarks)
        made = periods_seen(cutoffs, stamps, lead_in, timeline, remarks)[made]

    keys, group = np.unique([made, item[entry], period], axis=1, return_inverse=True)
    parts = share * figures.mean[entry].clip(min=0), share * figures.deviation[entry] ** 2, cover
    mean, variance, covered = (np.bincount(group.ravel(), own, keys.shape[1]) for own in parts)
    if (covered > 1.001).any():
        _, which, when = keys[:, covered.argmax()]
        raise remarks.error(
            f"{quote(items[which])} has more than one forecast for {timeline.name(when)}. Keep "
            "one row for each item and period."
        )
    whole = covered > 0.999
    made, item, period = keys[:, whole]
    known_by = made if figures.cutoffs else None, mean[whole], variance[whole]
    forecast = OwnForecast(str(path), len(items), item, period, *known_by)
    given = ~np.isnan(forecast.outlook(seen).mean)
    # A run of days that ends in the middle of a period is nothing to check.
    last = np.where(given.any(axis=0), seen + len(given) - 1 - given[::-1].argmax(axis=0), np.inf)
    _, item, period = keys[:, ~whole]
    partial = [items[at] for at in np.unique(item[(period >= seen) & (period < last[item])])]
    fix = f"and use our forecast. Give whole {timeline.period}s."
    remarks.warn_of(partial, f"some {timeline.period}s of <them> are covered only in part, {fix}")
    if len(periods := seen + np.flatnonzero(given.any(axis=1))):
        remarks.note(
            f"it forecasts {given.any(axis=0).sum():,} of {count(len(items), 'item')}, from "
            f"{timeline.label(periods[0])} to {timeline.label(periods[-1])}. The rest is ours."
        )
    elif not partial:
        remarks.warn(f"it has no forecast for {timeline.name(seen)} or later. Bring it up to date.")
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
