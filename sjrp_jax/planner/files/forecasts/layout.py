"""Which cells of a forecast file hold the means, and which say how sure they are."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.forecasts.spread import (
    MEDIAN,
    Quantile,
    is_spread,
    quantile_of,
    read_deviation,
)
from sjrp_jax.planner.files.keys import keyed_by_item
from sjrp_jax.planner.files.names import header_key, match_items
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.numbers import holds_numbers, read_numbers
from sjrp_jax.planner.vocabulary import words
from sjrp_jax.remarks import Remarks, quote

_SERIES = re.compile("unique id|series( id)?")
_CUTOFF = re.compile("cutoff|cut off|origin|made on|as of|forecast (origin|made)")
_MEAN = re.compile(r"(.* )?(mean|forecast\w*|fcst|yhat|predict\w*|expected|prognose)( .*)?")
_ACTUAL = re.compile("y|actuals?")
_NOT_A_FORECAST = re.compile(r"unnamed \d+|index|actuals?")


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
        table = _with_items(table, items, [date, cutoff])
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
    deviation, spread = read_deviation(table, [c for c in numeric if c != column], column, mean)
    table.remarks.note(f"the mean is {quote(table.names[column])}, with {spread}.")
    names, item_index = table.distinct(item)
    labels, label_index = table.distinct(date)
    cutoffs, made = ([], 0 * item_index) if cutoff is None else table.distinct(cutoff)
    actuals = [at for at in _matching(table, _ACTUAL) if at in numeric and at != column]
    actual = read_numbers(table, actuals)[:, 0] if actuals else None
    entries = item_index, label_index, made, mean, deviation
    return Figures(names, labels, cutoffs, *entries, table.names[date], actual)


def _with_items(table: Table, items: Sequence[str], keys: list[int | None]) -> Table:
    """Adds the item to a table whose headers hold it, as "Tea_q0.100" does, or that needs none."""
    shared = [column for column in keys if column is not None]
    others = [column for column in table.free() if column not in shared]
    if not all(holds_numbers(table, column) for column in others):
        return table
    quantiles = {own: at for at in others if (own := quantile_of(table.names[at]))}
    named = {words(name): name for name in items}
    series = list(dict.fromkeys(own.of for own in quantiles))
    levels = sorted({own.percent for own in quantiles})
    if set(series) & set(named) and len(quantiles) == len(series) * len(levels):
        blocks = [shared + [quantiles[Quantile(of, level)] for level in levels] for of in series]
        # The keys keep their places, and each level takes that of its first column.
        cells = np.tile(table.cells, (len(series), 1))
        cells[:, others] = 0
        cells[:, blocks[0]] = np.vstack([table.cells[:, block] for block in blocks])
        index = np.repeat(np.arange(len(series)), len(table.rows))
        table = dataclasses.replace(table, cells=cells, rows=np.tile(table.rows, len(series)))
        return table.with_column("item", [named.get(of, of) for of in series], index)
    if len(items) == 1:
        return table.with_column("item", items, np.zeros(len(table.rows), int))
    return table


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
        columns = [
            at
            for at in numeric
            if not is_spread(table.names[at]) and not _NOT_A_FORECAST.fullmatch(keys[at])
        ]
        quantiles = {at: quantile_of(table.names[at]) for at in numeric}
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
            or [at for at, own in quantiles.items() if own and own.percent == MEDIAN]
            or columns
        )
    column = table.only(columns, "forecast", "--forecast-column")
    if column is None:
        raise table.missing(
            quote(chosen) if chosen else "forecast", "Name one 'mean', or give --forecast-column"
        )
    return column
