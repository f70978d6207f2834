"""Which cells of a forecast file hold the means, and which say how sure they are."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.doubts import account
from sjrp_jax.planner.files.forecasts import spread
from sjrp_jax.planner.files.infer import infer
from sjrp_jax.planner.files.keys import named_rows, wanted_rows
from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.numbers import read_numbers
from sjrp_jax.planner.vocabulary import words
from sjrp_jax.remarks import Remarks, quote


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
        if columns := [
            table[at] for at in np.flatnonzero(match_items(table.names, items, Remarks()) >= 0)
        ]:
            return _grid(table.require_filled(date).with_roles(figures=columns))
        table = _with_items(table, items)
    table = wanted_rows(named_rows(table, items))
    if not date:
        if columns := [column for column in table.unused() if parse_label(str(column))]:
            return _grid(table.with_roles(figures=columns))
        raise table.missing("period", "Name one 'period' or 'date'")
    table = table.require_filled(date)
    numeric = [column for column in table.unused() if column.is_filled and column.is_numeric]
    column = _mean_column(table, numeric, chosen)
    mean, others = read_numbers(table, [column])[:, 0], [c for c in numeric if c != column]
    deviation, bounds = spread.read_deviation(column, others, mean)
    actual = next((other.numbers() for other in others if other.has("actual")), None)
    account(table.with_roles(mean=[column], spread=bounds))
    item, date, cutoff = table.item, table[date], table.one("cutoff")
    entries = item.index, date.index, cutoff.index if cutoff else 0 * item.index, mean, deviation
    return Figures(
        item.texts, date.texts, cutoff.texts if cutoff else [], *entries, str(date), actual
    )


def _with_items(table: Table, items: Sequence[str]) -> Table:
    """Adds the item to a table whose headers hold it, as "Tea_q0.100" does, or that needs none."""
    if not all(column.is_numeric for column in table.unused()):
        return table
    quantiles = {own: c.at for c in table.unused() if (own := spread.quantile_of(str(c)))}
    named, names = {words(name): name for name in items}, list(items)
    series, levels = (
        list(dict.fromkeys(of for of, _ in quantiles)),
        {level for _, level in quantiles},
    )
    if set(series) & set(named) and len(quantiles) == len(series) * len(levels):
        # The keys keep their places, and each level takes that of its first column.
        blocks = [[quantiles[spread.Quantile(of, level)] for level in levels] for of in series]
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
    plain = [c for c in numeric if not spread.is_spread(str(c)) and not c.has("no_forecast")]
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
        or [
            c
            for c in numeric
            if (own := spread.quantile_of(str(c))) and own.percent == spread.MEDIAN
        ]
        or columns
    )
    for column in table.only(
        table.named(chosen) if chosen else columns, "forecast", "--forecast-column"
    ):
        return column
    raise table.missing(
        quote(chosen) if chosen else "forecast", "Name one 'mean', or give --forecast-column"
    )
