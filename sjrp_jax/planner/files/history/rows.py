"""The rows of a history as a report prints them: headings, subtotals and labels left blank."""

import numpy as np

from sjrp_jax.planner.files.balances import rough_values
from sjrp_jax.planner.files.history.layout import Layout
from sjrp_jax.planner.files.keys import drop_labelled_totals, fall_back, without_totals
from sjrp_jax.planner.files.names import has_role
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.totals import find_sums, sum_their_blocks, totalled
from sjrp_jax.planner.vocabulary import words
from sjrp_jax.remarks import count, quote

_FEW = 0.1  # Exports have a few lines with no item, for postage and the like.


def labelled_rows(table: Table, layout: Layout) -> tuple[Table, Layout]:
    """The rows of data that the user wants, each with its item and its period."""
    if layout.shape == "rows":
        assert layout.item is not None
        table = _item_rows(table, layout.item, layout.values)
    elif (date := layout.date) is not None:
        keys = [date] if layout.item is None else [date, layout.item]
        if not table.cells[:, keys].all() or layout.item is None:
            table = _without_line_totals(table, layout, keys)
        if layout.item is not None:
            table, item = _named_lines(table, layout.item, date, layout.values)
            layout = layout._replace(item=item)
            table = _dated_lines(table, item, date, layout.values)
        table = table.fill_down(table.candidates("year"))
    table = table.filtered()
    if layout.date is not None:
        table = table.require_filled(layout.date)
    if layout.item is None:
        return table, layout
    blank = table.cells[:, layout.item] == 0
    if layout.shape == "lines" and 0 < blank.mean() <= _FEW:
        table.remarks.warn(
            f"left out {count(int(blank.sum()), 'line')} with no item, from row "
            f"{table.rows[blank.argmax()]}. {spell('drop', table.names[layout.item] + '=')} "
            "confirms that."
        )
        return table.select(~blank), layout
    return table.require_filled(layout.item), layout


def _item_rows(table: Table, item: int, values: list[int]) -> Table:
    """A wide table's rows, with the labels of groups repeated for each of their rows."""
    table = drop_labelled_totals(table, item)
    blank = table.cells[:, item] == 0
    if blank.any():
        empty = ~table.cells[:, values].any(axis=1)
        sums = find_sums(rough_values(table, values), blank)
        table = without_totals(table, blank & (empty | sums))
    for column in (*table.ranked("status"), *table.ranked("location")):
        if column < item and _reads_as_above(table, column):
            table = _filled(table, column)
    # The item may be left out only where a later label, used again and again, tells rows apart.
    inner = (table.cells[:, column] for column in range(item + 1, min(values)))
    if _reads_as_above(table, item) and any(c.all() and len(set(c)) < len(c) for c in inner):
        table = _filled(table, item)
    return table


def _without_line_totals(table: Table, layout: Layout, keys: list[int]) -> Table:
    """Subtotals lack a date or an item. They say what they are, or else each adds up a block."""
    partial = np.asarray(~table.cells[:, keys].all(axis=1) | (layout.item is None))
    suspects = table.select(partial)
    totals = np.zeros(len(suspects.rows), bool)
    for column in sorted({*keys, *range(min(3, len(table.names)))} - set(layout.values)):
        texts = suspects.distinct(column)[0]
        groups = {text: group for text in texts if (group := totalled(text)) is not None}
        if groups and column == layout.item:
            # "Colgate Total" is an item, unless there is a "Colgate" and it never has a date.
            labels = {words(text) for c in range(column + 1) for text in table.distinct(c)[0]}
            sold = set(table.select(~partial).distinct(column)[0])
            groups = {t: g for t, g in groups.items() if t not in sold and (not g or g in labels)}
        marked = suspects.where(column, groups.__contains__)
        totals |= marked & (column in keys or ~suspects.cells[:, keys].any(axis=1))
    partial[partial] = totals
    table = without_totals(table, partial)
    if layout.item is None:
        return table
    values = rough_values(table, layout.values[:1])[:, 0]
    dateless, nameless = (table.cells[:, keys] == 0).T & (values != 0)
    for marked in (dateless & nameless, dateless, nameless):
        if sum_their_blocks(values, marked):
            # A total above its block is also the block's heading, so only its figure goes.
            cells = table.cells.copy()
            cells[np.ix_(marked, layout.values)] = 0
            without_totals(table, marked)
            return table.with_cells(cells)
    return table


def _named_lines(table: Table, item: int, date: int, values: list[int]) -> tuple[Table, int]:
    """Fills in the item from a heading, from the line above, or from a column of names."""
    blank = table.cells[:, item] == 0
    if not blank.any():
        return table, item
    headings = ~blank & ~table.cells[:, [date, *values]].any(axis=1)
    under_headings = headings.any() and (blank | headings).all()
    names = [c for c in table.ranked("item") if c != item and not has_role(table.names[c], "order")]
    names = [column for column in names if table.cells[blank, column].any()]
    if under_headings or (not names and blank.mean() > _FEW and _reads_as_above(table, item, True)):
        return _filled(table, item), item
    if names and blank.mean() > _FEW and not table.is_settled(item):
        return fall_back(table, item, names[0])
    return table, item


def _dated_lines(table: Table, item: int, date: int, values: list[int]) -> Table:
    """Gives an order's further lines what only its first line says: the date, the status."""
    if not table.cells[:, [date, item]].all():
        undated = table.cells[:, date] == 0
        headings = ~undated & ~table.cells[:, [item, *values]].any(axis=1)
        rest = table.select(~(undated & ~table.cells[:, values].any(axis=1)))
        undated = rest.cells[:, date] == 0
        # A date that is simply missing leaves the line's other cells as they were.
        along = [
            c for c in range(len(table.names)) if np.array_equal(rest.cells[:, c] == 0, undated)
        ]
        is_layout = len(along) > 1 or (undated.mean() > _FEW and _reads_as_above(rest, date))
        table = rest
        if (
            undated.any()
            and not undated[0]
            and (headings.any() or is_layout)
            and not table.is_settled(date)
        ):
            table = _filled(_continued(table, undated, [date, *values]), date)
        table = table.select(table.cells[:, [item, *values]].max(axis=1) > 0)
    for column in table.candidates("order"):
        order = table.cells[:, column]
        same = np.append(False, (order[1:] == order[:-1]) & (order[1:] > 0))
        same[1:] &= table.cells[1:, date] == table.cells[:-1, date]
        if column != item and same.any():
            table = _continued(table, same, [item, *values])
    return table


def _continued(table: Table, further: np.ndarray, own: list[int]) -> Table:
    """Fills the labels that are blank on all `further` lines [rows] from the order's first."""
    roles = ("status", "cancelled", "location", "order", "supplier")
    labels = {c for role in roles for c in table.ranked(role)}
    labels |= {column for column in table.free() if table.is_settled(column)}
    columns = [c for c in labels - set(own) if not table.cells[further, c].any()]
    # On one line of one order only, "Cancelled" may be meant for that line.
    complete = any(table.cells[~further, column].all() for column in columns)
    return table.fill_down(columns, further) if complete else table


def _reads_as_above(table: Table, column: int, is_item: bool = False) -> bool:
    """Whether blanks stand for repeats: then no label follows itself."""
    cells = table.cells[:, column]
    labels = cells[cells > 0]
    if not len(cells) or not cells[0] or len(labels) == len(cells):
        return False
    if is_item and 2 * len(labels) > len(cells):
        return len(np.unique(labels)) == len(labels)
    return not (labels[1:] == labels[:-1]).any()


def _filled(table: Table, column: int) -> Table:
    table.remarks.note(f"a blank {quote(table.names[column])} is the same as the one above.")
    return table.fill_down([column])
