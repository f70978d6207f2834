"""Two layouts of pivot tables, rewritten so that each column has one header and one role."""

import dataclasses

import numpy as np

from sjrp_jax.planner.files.names import has_role
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.numbers import holds_numbers
from sjrp_jax.planner.sheets.totals import TOTAL


def flatten_pivot(table: Table) -> Table:
    """The table with one row of headers, and a column for each level of its row labels."""
    return _split_labels(_merge_headers(table))


def _is_dated(text: str) -> bool:
    label = parse_label(text)
    return bool(label and (label.dated or label.unit) and not text.isdigit())


def _merge_headers(table: Table) -> Table:
    """Months above "Qty" and "Amount", or "Actual" and "Forecast" above months."""
    groups = [text for text in table.above if text]
    if len(groups) < 2 and not any(has_role(text, "forecast") for text in table.above[1:]):
        return table
    spread = [""]
    for text in table.above:
        spread.append(text or spread[-1])
    pairs = list(zip(spread[1:], table.names, strict=True))
    if sum(map(_is_dated, table.names)) > 1:
        names = [
            f"{name} {group}" if has_role(group, "forecast") or has_role(group, "money") else name
            for group, name in pairs
        ]
    elif sum(map(_is_dated, groups)) > 1 and len(set(table.names)) < len(table.names):
        names = [f"{group} {name}" if group else name for group, name in pairs]
        names = [
            new if _is_dated(g) or TOTAL.fullmatch(g.lower()) else old
            for new, (g, old) in zip(names, pairs, strict=True)
        ]
    else:
        return table
    return dataclasses.replace(table, names=names)


def _split_labels(table: Table) -> Table:
    """One column with each item above its dates, or each date above its items."""
    if table.given or len(table.names) > 4 or table.ranked("date"):
        return table
    if not all(holds_numbers(table, column) for column in range(1, len(table.names))):
        return table
    dated = table.where(0, _is_dated)
    if (
        not 0 < dated.mean() < 1
        or not has_role(table.names[0], "item")
        or not table.cells[:, 0].all()
    ):
        return table
    heading = dated == dated[0]
    if 2 * heading.sum() > len(heading) or heading[-1]:
        return table
    labels = table.cells[:, 0]
    outer = labels[np.maximum.accumulate(np.where(heading, np.arange(len(labels)), 0))]
    keys = [labels, outer] if dated[0] else [outer, labels]
    table.remarks.note("the first column has both items and dates, the one heading the other.")
    return dataclasses.replace(
        table,
        names=["item", "date", *table.names[1:]],
        units=["", *table.units],
        cells=np.column_stack([*keys, table.cells[:, 1:]]),
    ).select(~heading)
