"""Which cells of a forecast file hold the means, and which say how sure they are."""

import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.keys import keyed_by_item
from sjrp_jax.planner.files.names import header_key, match_items
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.numbers import holds_numbers, read_numbers
from sjrp_jax.remarks import Remarks, listing, quote

_SERIES = re.compile("unique id|series( id)?")
_CUTOFF = re.compile("cutoff|cut off|origin|made on|as of|forecast (origin|made)")
_MEAN = re.compile(r"(.* )?(mean|forecast\w*|fcst|yhat|predict\w*|expected|prognose)( .*)?")
_DEVIATION = re.compile(r"(.* )?(sd|std|stdev|stddev|sigma|se|(standard|st) (dev\w*|error))( .*)?")
_BOUND = re.compile(r"(.*?) ?\b(lo|low|lower|hi|high|upper) ?(\d\d(?: \d+)?)?( bound| limit)?")
_QUANTILE = re.compile(r"(.*?) ?\b(?:p|q|quantile) ?(?:0 (\d\d?)|(\d\d?))")
_NOT_A_FORECAST = re.compile(r"unnamed \d+|index|actuals?")
_ASSUMED_LEVEL = 80.0


class Figures(NamedTuple):
    """A file's forecasts, one entry each.

    Attributes:
      items, labels, cutoffs: the distinct texts. `cutoffs` is empty without such a column.
      item, label, cutoff: indices into those, [entries].
      mean, deviation: NaN where the file has none, [entries].
      heading: the header of the column of periods, if there is one.
    """

    items: list[str]
    labels: list[str]
    cutoffs: list[str]
    item: np.ndarray
    label: np.ndarray
    cutoff: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray
    heading: str


def find_figures(
    table: Table, items: Sequence[str], key: Sequence[str], chosen: str | None
) -> Figures:
    """Reads a row for each item and period, or a grid of means.

    Args:
      key: the headers that name an item in the other files. This one may have its own.
      chosen: the header of the means.
    """
    named = [column for name in key for column in table.named(name)[:1]]
    if own := (named if len(named) == len(key) else []) or _matching(table, _SERIES)[:1]:
        table.given.setdefault("item", own)
    cutoff = table.only(_matching(table, _CUTOFF), "cutoff")
    dates = table.candidates("date", lambda column: column != cutoff)
    date = table.only(dates, "period", "--column forecast:date=NAME")
    if date is not None and not table.item_columns():
        matches = match_items(table.names, items, Remarks())
        if columns := np.flatnonzero(matches >= 0).tolist():
            return _grid(table.require_filled(date), date, columns, items_in_rows=False)
    table, item = keyed_by_item(table, items)
    if date is None:
        if columns := [at for at, name in enumerate(table.names) if parse_label(name)]:
            return _grid(table, item, columns, items_in_rows=True)
        raise table.missing("period", "Name one 'period' or 'date'")
    table = table.require_filled(date)
    keys = [item, date] if cutoff is None else [item, date, cutoff]
    numeric = [
        column
        for column in table.free()
        if column not in keys and table.sample(column) and holds_numbers(table, column)
    ]
    column = _mean_column(table, numeric, chosen)
    mean = read_numbers(table, [column])[:, 0]
    deviation, spread = _deviation(table, [c for c in numeric if c != column], column, mean)
    table.remarks.note(f"the mean is {quote(table.names[column])}, with {spread}.")
    names, item_index = table.distinct(item)
    labels, label_index = table.distinct(date)
    cutoffs, made = ([], 0 * item_index) if cutoff is None else table.distinct(cutoff)
    return Figures(
        names, labels, cutoffs, item_index, label_index, made, mean, deviation, table.names[date]
    )


def _matching(table: Table, pattern: re.Pattern[str]) -> list[int]:
    return [at for at, name in enumerate(table.names) if pattern.fullmatch(header_key(name))]


def _grid(table: Table, key: int, columns: list[int], items_in_rows: bool) -> Figures:
    table.note_left_out([key, *columns])
    mean = read_numbers(table, columns).ravel()
    texts, index = table.distinct(key)
    down = texts, np.repeat(index, len(columns))
    across = [table.names[at] for at in columns], np.tile(np.arange(len(columns)), len(index))
    (items, item), (labels, label) = (down, across) if items_in_rows else (across, down)
    heading = "" if items_in_rows else table.names[key]
    return Figures(items, labels, [], item, label, 0 * item, mean, np.nan * mean, heading)


def _mean_column(table: Table, numeric: list[int], chosen: str | None) -> int:
    keys = {column: header_key(table.names[column]) for column in numeric}
    if chosen is not None:
        columns = table.named(chosen)
    else:
        others = (_DEVIATION, _BOUND, _QUANTILE, _NOT_A_FORECAST)
        columns = [at for at in numeric if not any(other.fullmatch(keys[at]) for other in others)]
        changes = [at for at in columns if "%" in table.heading(at) or at in table.ranked("change")]
        if changes and changes == columns:
            raise table.remarks.error(
                f"column {quote(table.names[changes[0]])} looks like a change, and a forecast is "
                "in units. Give the units, or if these are, name it with --forecast-column."
            )
        columns = [at for at in columns if at not in changes]
        # A forecasting library heads a column with its model's name, and the actual sales "y".
        columns = (
            [at for at in columns if _MEAN.fullmatch(keys[at])]
            or [at for at in columns if keys[at] != "y"]
            or columns
            or [at for at in numeric if keys[at] in ("p50", "q50", "q0 5")]
        )
    column = table.only(columns, "forecast", "--forecast-column")
    if column is None:
        raise table.missing(
            quote(chosen) if chosen else "forecast", "Name one 'mean', or give --forecast-column"
        )
    return column


def _deviation(
    table: Table, numeric: list[int], mean_column: int, mean: np.ndarray
) -> tuple[np.ndarray, str]:
    """Standard deviations [rows], and where they come from in words."""
    model = header_key(table.names[mean_column])

    def belongs(prefix: str | None) -> bool:
        return (prefix or "").strip() in ("", model, "demand", "forecast")

    stated, bounds = [], {}
    for column in numeric:
        key = header_key(table.names[column].replace("(", " "))
        if (found := _DEVIATION.fullmatch(key)) and belongs(found[1]):
            stated.append(column)
        elif (found := _BOUND.fullmatch(key)) and belongs(found[1]):
            level = float(found[3].replace(" ", ".")) if found[3] else 0.0
            bounds[level, found[2][0] != "l"] = column
        elif (found := _QUANTILE.fullmatch(key)) and belongs(found[1]):
            percent = float(found[3] or found[2].ljust(2, "0"))
            if percent != 50:
                bounds[abs(2 * percent - 100), percent > 50] = column
    if (single := table.only(stated, "standard deviation")) is not None:
        deviation = read_numbers(table, [single])[:, 0]
        if (deviation < 0).any():
            raise table.error_at(int((deviation < 0).argmax()), single, "is below 0. Correct it.")
        return deviation, f"the standard deviation {quote(table.names[single])}"
    if not (levels := [level for level, is_upper in bounds if is_upper]):
        return np.nan * mean, "no standard deviation or interval, so the spread is ours"
    level = min(levels, key=lambda level: abs(level - 90))
    columns = [bounds[level, side] for side in (False, True) if (level, side) in bounds]
    names = listing(table.names[column] for column in columns)
    values = read_numbers(table, columns)
    low, high = values[:, 0], values[:, -1]
    if (wrong := high < np.fmax(low, mean)).any():
        raise table.error_at(
            int(wrong.argmax()), columns[-1], "is below the mean or the lower bound. Correct it."
        )
    if not level:
        level = _ASSUMED_LEVEL
        table.remarks.warn(
            f"took {names} for an {level:g}% interval. If it is not, put the level in the "
            "headers, as in 'lower 95' and 'upper 95'."
        )
    # A lower bound of zero may have been cut off there.
    half = np.where((low > 0) & (len(columns) > 1), (high - low) / 2, high - mean)
    deviations = statistics.NormalDist().inv_cdf(0.5 + level / 200)
    return half / deviations, f"the {level:g}% interval {names}"
