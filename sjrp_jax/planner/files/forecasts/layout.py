"""Which cells of a forecast file hold the means, and which say how sure they are."""

import dataclasses
import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.doubts import account
from sjrp_jax.planner.files.infer import infer
from sjrp_jax.planner.files.keys import named_rows, wanted_rows
from sjrp_jax.planner.files.names import header_key, match_items
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.numbers import read_numbers
from sjrp_jax.planner.vocabulary import words
from sjrp_jax.remarks import listing, quote

MEDIAN = 50.0
_DEVIATION = re.compile(r"(.* )?(sd|std|stdev|stddev|sigma|se|(standard|st) (dev\w*|error))( .*)?")
_BOUND = re.compile(r"(.*?) ?\b(lo|low|lower|hi|high|upper) ?(\d\d(?: \d+)?)?( bound| limit)?")
_QUANTILE = re.compile(
    r"(?P<of>.*?)[\W_]*?(?:(?<![a-z])(?P<mark>p|q|quantile|percentile|pctl?)[-_ =(\[]*)?"
    r"(?<![\d.,])(?P<level>\d{1,2}(?:[.,_]\d+)?|\.\d+|\d\d5)"
    r"(?P<percent> ?%|(?:st|nd|rd|th)?[ _]percentile)?[)\]]?(?:[ _]quantile)?"
)
_ASSUMED_LEVEL = 80.0
_PREFERRED_LEVEL = 90.0


class Figures(NamedTuple):
    """A file's forecasts, one entry each.

    Attributes:
      items, labels, cutoffs: the distinct texts. `cutoffs` is empty without such a column.
      item, label, cutoff: indices into those, [entries].
      mean, deviation: NaN where the file has none, [entries].
      heading: the header of the column of periods, if there is one.
      actual: what was then sold, if the file says, [entries].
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
    actual: np.ndarray | None = None


def find_figures(table: Table, items: Sequence[str], chosen: str | None) -> Figures:
    """Reads a row for each item and period, or a grid of means. `chosen` heads the means."""
    table = infer(table, roles=["cutoff", "date"])
    if (date := table.one("date")) and not table.ranked("item", "series"):
        if columns := np.flatnonzero(match_items(table.names, items) >= 0).tolist():
            return _grid(table.require_filled(date).with_roles(figures=columns))
        table = _with_items(table, items)
    table = wanted_rows(named_rows(table, items))
    if not date:
        if columns := [column.at for column in table.unused() if parse_label(str(column))]:
            return _grid(table.with_roles(figures=columns))
        raise table.missing("period", "Name one 'period' or 'date'")
    table = table.require_filled(date)
    numeric = [column for column in table.unused() if column.is_filled and column.is_numeric]
    column = _mean_column(table, numeric, chosen)
    mean, others = read_numbers(table, [column])[:, 0], [c for c in numeric if c != column]
    deviation, bounds = read_deviation(column, others, mean)
    actual = next((other.numbers() for other in others if other.has("actual")), None)
    account(table.with_roles(mean=[column], spread=bounds))
    item, date, cutoff = table.item, table[date], table.one("cutoff")
    entries = item.index, date.index, cutoff.index if cutoff else 0 * item.index, mean, deviation
    cutoffs = cutoff.texts if cutoff else []
    return Figures(item.texts, date.texts, cutoffs, *entries, str(date), actual)


def _with_items(table: Table, items: Sequence[str]) -> Table:
    """Adds the item to a table whose headers hold it, as "Tea_q0.100" does, or that needs none."""
    if not all(column.is_numeric for column in table.unused()):
        return table
    quantiles = {own: c.at for c in table.unused() if (own := quantile_of(str(c)))}
    named, names = {words(name): name for name in items}, list(items)
    series, levels = sorted({of for of, _ in quantiles}), {level for _, level in quantiles}
    if set(series) & set(named) and len(quantiles) == len(series) * len(levels):
        # The keys keep their places, and each level takes that of its first column.
        blocks = [[quantiles[Quantile(of, level)] for level in levels] for of in series]
        cells = np.tile(table.blanked(table.rows > 0, table.unused()).cells, (len(series), 1))
        cells[:, blocks[0]] = np.vstack([table.stack(block) for block in blocks])
        table = dataclasses.replace(table, cells=cells, rows=np.tile(table.rows, len(series)))
        names = [named.get(of, of) for of in series]
    elif len(items) > 1:
        return table
    index = np.repeat(np.arange(len(names)), len(table.rows) // len(names))
    return table.with_column("item", names, index)


def _grid(table: Table) -> Figures:
    account(table)
    columns, key = table.get("figures"), table.get("item", "date")[0]
    mean = read_numbers(table, columns).ravel()
    down = key.texts, np.repeat(key.index, len(columns))
    across = list(map(str, columns)), np.tile(np.arange(len(columns)), len(table.rows))
    (items, item), (labels, label) = (down, across) if "item" in table.roles else (across, down)
    heading = str(key) * ("date" in table.roles)
    return Figures(items, labels, [], item, label, 0 * item, mean, np.nan * mean, heading)


def _mean_column(table: Table, numeric: list[Column], chosen: str | None) -> Column:
    plain = [c for c in numeric if not is_spread(str(c)) and not c.has("no_forecast")]
    columns = [column for column in plain if not column.is_percent and not column.has("change")]
    if plain and not columns and chosen is None:
        raise table.remarks.error(
            f"column {plain[0]!r} looks like a change, and a forecast is in units. Give the units, "
            "or if these are, name it with --forecast-column."
        )
    # A forecasting library heads a column with its model's name, and the actual sales "y".
    columns = (
        [column for column in columns if column.has("mean")]
        or [column for column in columns if not column.has("actual")]
        or [c for c in numeric if (own := quantile_of(str(c))) and own.percent == MEDIAN]
        or columns
    )
    if not (columns := table.named(chosen) if chosen else columns):
        raise table.missing(quote(chosen or "mean"), "Name one so, or give --forecast-column")
    return table.only(columns, "forecast", "--forecast-column")[0]


class Quantile(NamedTuple):
    """A column's level in percent, and what its header has before that: a model or an item."""

    of: str
    percent: float


def quantile_of(header: str) -> Quantile | None:
    """Reads "0.1", "q0.025", "y_q0.100", "p97.5", "Model-q-10", "90%" and "median"."""
    stem, _, last = words(header).rpartition(" ")
    if last == "median":
        return Quantile(stem, MEDIAN)
    found = _QUANTILE.fullmatch(header.lower()[:200])
    if not found or _BOUND.fullmatch(words(header)):
        return None
    text = re.sub(r"[,_]", ".", found["level"])
    level = float(f".{text}" if re.fullmatch(r"\d{3}", text) else text)  # "q025" is 2.5%.
    is_share = level < 1 and not found["percent"]
    if not level or not (found["mark"] or is_share or (found["percent"] and not found["of"])):
        return None
    return Quantile(words(header[: found.end("of")]), round(level * (100 if is_share else 1), 6))


def is_spread(header: str) -> bool:
    key = header_key(header)
    return bool(_DEVIATION.fullmatch(key) or _BOUND.fullmatch(key) or quantile_of(header))


def read_deviation(
    means: Column, numeric: list[Column], mean: np.ndarray
) -> tuple[np.ndarray, list[Column]]:
    """Standard deviations [rows], and those of the `numeric` columns that they come from."""
    table, (stated, bounds) = means.table, _spread_columns(numeric, str(means))
    for column in table.only(stated, "standard deviation"):
        return column.numbers(negative=False), [column]
    if not (levels := [level for level, is_upper in bounds if is_upper]):
        for column in list(bounds.values())[:1]:
            column.warn(f"{column!r} has no upper bound beside it, so the spread is ours. Add one.")
        return np.nan * mean, []
    level = min(levels, key=lambda level: abs(level - _PREFERRED_LEVEL))
    columns = [bounds[level, side] for side in (False, True) if (level, side) in bounds]
    low, high = read_numbers(table, columns).T[[0, -1]]
    # A skewed law's mean may lie above an upper quantile.
    is_skewed = len(columns) > 1 and quantile_of(str(columns[-1]))
    fault = "is below the mean or the lower bound. Correct it."
    columns[-1].refuse(high < (low if is_skewed else np.fmax(low, mean)), fault)
    if not level:
        table.warn(
            f"took {listing(columns)} for an {_ASSUMED_LEVEL:g}% interval. If it is not, put the "
            "level in the headers, as in 'lower 95' and 'upper 95'."
        )
    # A lower bound of zero may have been cut off there.
    half = np.where((low > 0) & (len(columns) > 1), (high - low) / 2, high - mean)
    deviations = statistics.NormalDist().inv_cdf(0.5 + (level or _ASSUMED_LEVEL) / 200)
    return np.where(half < 0, np.nan, half) / deviations, columns


def _spread_columns(
    numeric: list[Column], mean_header: str
) -> tuple[list[Column], dict[tuple[float, bool], Column]]:
    """The mean's standard deviations, and its bounds by their level and whether they are upper."""
    median = quantile_of(mean_header)
    model = median.of if median else header_key(mean_header)
    own = {"", model, model.removesuffix(" mean"), "demand", "forecast", "y"}
    stated, bounds = [], {}
    for column in numeric:
        key = header_key(str(column).replace("(", " "))
        if (found := _DEVIATION.fullmatch(key)) and (found[1] or "").strip() in own:
            stated.append(column)
        elif (found := _BOUND.fullmatch(key)) and found[1].strip() in own:
            bounds[float((found[3] or "0").replace(" ", ".")), found[2][0] != "l"] = column
        elif (quantile := quantile_of(str(column))) and quantile.of in own:
            above = round(quantile.percent - MEDIAN, 4)
            bounds |= {(2 * abs(above), above > 0): column} if above else {}
    return stated, bounds
