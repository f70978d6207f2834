"""A history as a report or a pivot table prints it: headings, subtotals and blank labels."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from sjrp_jax.planner.files import keys
from sjrp_jax.planner.files.names import has_role
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.totals import find_sums, sum_their_blocks

_FEW = 0.1  # Exports have a few lines with no item, for postage and the like.


def labelled_rows(table: Table) -> Table:
    """The rows of data that the user wants, each with its item and its period."""
    is_lines = "quantity" in table.roles
    if table.get("item", "date"):
        table = keys.without_labelled_totals(table).fill_down(table.get("year"))
    if is_lines:
        table = _dated_lines(_named_lines(_without_block_totals(table)))
    elif "item" in table.roles:
        table = _item_rows(table)
    table = keys.wanted_rows(table, _FEW * is_lines) if "item" in table.roles else table.filtered()
    return table.require_filled(date) if (date := table.one("date")) else table


def _item_rows(table: Table) -> Table:
    """A wide table's rows, with the labels of groups repeated for each of their rows."""
    item, values = table.item, table.get("figures")
    if (blank := item.cells == 0).any():
        sums = find_sums(np.column_stack([column.rough for column in values]), blank)
        table = table.without(blank & (sums | ~table.any(values)), "of subtotals")
    for column in table.ranked("status", "location"):
        if column.at < item.at and _reads_as_above(column):
            table = _filled(table, column)
    # The item may be left out only where a later label, used again and again, tells rows apart.
    inner = table.cells[:, item.at + 1 : values[0].at].T
    if _reads_as_above(table.item) and any(c.all() and len(set(c)) < len(c) for c in inner):
        table = _filled(table, item)
    return table


def _without_block_totals(table: Table) -> Table:
    """Subtotals that do not say so lack a date or an item, and each adds up a block."""
    if not (blank := table.stack(table.get("date", "item")) == 0).any():
        return table
    values = table.get("quantity")[0].rough
    dateless, nameless = blank.T & (values != 0)
    for marked in (dateless & nameless, dateless, nameless):
        if sum_their_blocks(values, marked):
            # A total above its block is also the block's heading, so only its figure goes.
            table.without(marked, "of subtotals")
            return table.blanked(marked, table.get("quantity"))
    return table


def _named_lines(table: Table) -> Table:
    """Fills in the item from a heading, from the line above, or from a column of names."""
    item = table.item
    if not (blank := item.cells == 0).any():
        return table
    headings = ~blank & ~table.any(table.get("date", "quantity"))
    names = [c for c in table.ranked("item") if c.cells[blank].any() and not c.has("order")]
    is_layout = not names and blank.mean() > _FEW and _reads_as_above(item, True)
    if is_layout or (headings.any() and (blank | headings).all()):
        return _filled(table, item)
    if names and blank.mean() > _FEW and not table.chosen(item):
        return keys.fall_back(table, names[0])
    return table


def _dated_lines(table: Table) -> Table:
    """Gives an order's further lines what only its first line says: the date, the status."""
    date, own = table.get("date")[0], table.get("item", "quantity")
    if not table.stack([date, table.item]).all():
        has_headings = ((date.cells > 0) & ~table.any(own)).any()
        table = table.select(table.any(table.get("date", "quantity")))
        undated = table[date].cells == 0
        # A date that is simply missing leaves the line's other cells as they were.
        along = ((table.cells == 0) == undated[:, None]).all(axis=0).sum()
        is_layout = along > 1 or (undated.mean() > _FEW and _reads_as_above(table[date]))
        may_fill = undated.any() and not undated[0] and not table.chosen(date)
        if may_fill and (has_headings or is_layout):
            table = _filled(_continued(table, undated), date)
        table = table.select(table.any(own))
    for order in (column for column in table.ranked("order") if column != table.item):
        same = np.append(False, ~np.diff(table.stack([order, date]), axis=0).any(axis=1))
        if (further := same & (table[order].cells > 0)).any():
            table = _continued(table, further)
    return table


def _continued(table: Table, further: np.ndarray) -> Table:
    """Fills the labels that are blank on all `further` lines [rows] from the order's first."""
    labels = table.ranked("status", "cancelled", "location", "order", "supplier")
    labels += filter(table.chosen, table.unused())
    columns = [c for c in labels if c != table.item and not c.cells[further].any()]
    # On one line of one order only, "Cancelled" may be meant for that line.
    complete = any(column.cells[~further].all() for column in columns)
    return table.fill_down(columns, further) if complete else table


def _reads_as_above(column: Column, is_item: bool = False) -> bool:
    """Whether blanks stand for repeats: then no label follows itself."""
    cells, labels = column.cells, column.cells[column.cells > 0]
    if not cells[:1].any() or len(labels) == len(cells):
        return False
    if is_item and 2 * len(labels) > len(cells):
        return len(np.unique(labels)) == len(labels)
    return not (labels[1:] == labels[:-1]).any()


def _filled(table: Table, column: Column) -> Table:
    table.remarks.note(f"a blank {column!r} is the same as the one above.")
    return table.fill_down([column])


def flatten_pivot(table: Table) -> Table:
    """The table with one row of headers, and a column for each level of its row labels."""
    return _split_labels(_merge_headers(table))


def _is_dated(text: str) -> bool:
    label = parse_label(text)
    return bool(label and (label.dated or label.unit) and not text.isdigit())


def _merge_headers(table: Table) -> Table:
    """Months above "Qty" and "Amount", or "Actual" and "Forecast" above months."""
    groups, names = list(filter(None, table.above)), list(table.names)
    if len(groups) < 2 and not any(has_role(text, "forecast") for text in table.above[1:]):
        return table
    is_below = sum(map(_is_dated, names)) > 1
    is_above = sum(map(_is_dated, groups)) > 1 and len(set(names)) < len(names) and not is_below
    filled: Iterator[str] = itertools.accumulate(table.above, lambda last, own: own or last)
    for at, group in enumerate(filled):
        if is_below and has_role(group, "forecast", "money"):
            names[at] += f" {group}"
        elif is_above and (_is_dated(group) or has_role(group, "summary")):
            names[at] = f"{group} {names[at]}"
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
    table.remarks.note("the first column has both items and dates, the one heading the other.")
    table = table.with_column("date", labels.texts, labels.index)
    table = table.blanked(dated, [labels]).blanked(~dated, [-1])
    return table.fill_down([-1 if dated[0] else labels]).select(~heading)
