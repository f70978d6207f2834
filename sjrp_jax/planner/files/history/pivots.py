"""Two layouts of pivot tables, rewritten so that each column has one header and one role."""

import dataclasses
import itertools

import numpy as np

from sjrp_jax.planner.files.names import has_role
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.totals import TOTAL


def flatten_pivot(table: Table) -> Table:
    """The table with one row of headers, and a column for each level of its row labels."""
    return _split_labels(_merge_headers(table))


def _is_dated(text: str) -> bool:
    label = parse_label(text)
    return bool(label and (label.dated or label.unit) and not text.isdigit())


def _merge_headers(table: Table) -> Table:
    """Months above "Qty" and "Amount", or "Actual" and "Forecast" above months."""
    groups, names = list(filter(None, table.above)), table.names
    if len(groups) < 2 and not any(has_role(text, "forecast") for text in table.above[1:]):
        return table
    pairs = zip(
        itertools.accumulate(table.above, lambda last, own: own or last), names, strict=True
    )
    if sum(map(_is_dated, names)) > 1:
        names = [
            name + f" {g}" * (has_role(g, "forecast") or has_role(g, "money")) for g, name in pairs
        ]
    elif sum(map(_is_dated, groups)) > 1 and len(set(names)) < len(names):
        names = [
            f"{g} {name}" if _is_dated(g) or TOTAL.fullmatch(g.lower()) else name
            for g, name in pairs
        ]
    return dataclasses.replace(table, names=names)


def _split_labels(table: Table) -> Table:
    """One column with each item above its dates, or each date above its items."""
    labels, *figures = map(table.__getitem__, range(len(table.names)))
    if table.given or len(figures) > 3 or table.ranked("date") or not labels.has("item"):
        return table
    if not labels.cells.all() or not all(column.is_numeric for column in figures):
        return table
    heading = (dated := labels.where(_is_dated)) == dated[0]
    if 2 * heading.sum() > len(heading) or heading[-1]:
        return table
    outer = table.blanked(~heading, [labels]).fill_down([labels])[labels].cells
    keys = [labels.cells, outer] if dated[0] else [outer, labels.cells]
    table.remarks.note("the first column has both items and dates, the one heading the other.")
    names, cells = ["item", "date", *table.names[1:]], np.column_stack([*keys, table.cells[:, 1:]])
    return dataclasses.replace(
        table, names=names, units=["", *table.units], cells=cells, header=[]
    ).select(~heading)
