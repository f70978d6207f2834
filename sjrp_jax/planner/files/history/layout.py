"""Which of the three shapes a history has, and which columns hold what."""

import collections
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.history.line_columns import (
    check_item,
    items_of_lines,
    named_quantities,
    numbers_orders,
    unnamed_quantities,
)
from sjrp_jax.planner.files.history.measures import (
    NO_QUANTITY,
    ledger_outflow,
    lists_single_units,
    with_single_units,
    without_measures,
)
from sjrp_jax.planner.files.keys import choose_item
from sjrp_jax.planner.files.names import has_role, header_key, rank
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.units import holds_quantities
from sjrp_jax.planner.sheets.dates import parse_label, without_time
from sjrp_jax.planner.sheets.numbers import holds_numbers
from sjrp_jax.planner.sheets.totals import TOTAL
from sjrp_jax.planner.vocabulary import words
from sjrp_jax.remarks import listing, quote

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d.{0,12}")


class Layout(NamedTuple):
    """A shape and its columns. `values` are the columns that hold quantities."""

    shape: str
    item: int | None
    date: int | None
    values: list[int]


def find_layout(table: Table, options: ProblemOptions) -> Layout:
    """The layout alone, of a table in which one column names the items."""
    return lay_out(table, options)[1]


def lay_out(
    table: Table, options: ProblemOptions, known: Sequence[str] = ()
) -> tuple[Table, Layout]:
    """Goes by the flags, then the column names, then the cells; never guesses between two.

    The table gains a column if the item is made of several. `known` are another file's items.
    """
    periods = _period_columns(table)
    chosen = options.quantity_column
    by_line = chosen == NO_QUANTITY and not table.named(chosen)
    quantities = (
        [] if by_line else _given(table, chosen, "--quantity-column") or named_quantities(table)
    )
    items = table.ranked("item")
    if not quantities and len(periods) < 2 and "item" not in table.given:
        # Numbers under "Cleaning product" are the sales of an item.
        items = [
            c
            for c in items
            if rank(table.names[c], "item") in (0, 1, 3, 5) or not holds_numbers(table, c)
        ]
    dates = _given(table, options.date_column, "--date-column") or _date_columns(table, items)
    shape = (
        options.shape or "lines" * by_line or _guess_shape(table, items, dates, quantities, periods)
    )
    if shape == "rows":
        if not periods:
            raise table.missing("period", "Head them with dates or with W1, W2 and so on")
        others = sorted(set(table.free()) - set(periods))
        _check_periods(table, periods, others)
        table, item = _item_column(table, items, others, known)
        return table, Layout(shape, item, None, periods)
    date = table.only(dates, "date", "--date-column")
    if date is not None and (label := parse_label(table.names[date])) and label.dated:
        raise table.remarks.error("the first row is data. Add a header row that names the columns.")
    others = [column for column in table.free() if column != date]
    if shape == "columns":
        values = [column for column in others if _is_item_column(table, column)]
        values = _without_companions(table, values)
        if options.shape is None and table.kind == "history":
            values = without_measures(table, values)
        if texts := [column for column in others if not holds_quantities(table, column)]:
            names = listing(table.names[column] for column in texts)
            table.remarks.warn(f"not read as items, because they do not hold numbers: {names}.")
        if not values:
            raise table.missing("item", "Give each item a column of numbers under its name")
        return table, Layout(shape, None, date, values)
    if date is None:
        raise table.missing("date", "Name one 'date', or give --date-column")
    items = items_of_lines(table, items, date)
    others = [column for column in others if column not in quantities]
    table, item = _item_column(
        table,
        items,
        [c for c in others if (items and not known) or not numbers_orders(table, c, date)],
        known,
    )
    if not known:
        check_item(table, item, date)
    others = [column for column in others if column not in (item, *items)]
    if chosen is None and "quantity" not in table.given and table.kind == "history":
        quantities = ledger_outflow(table, item, others, quantities)
        numeric = [
            c
            for c in others
            if not quantities and table.is_filled(c) and holds_quantities(table, c)
        ]
        if by_line := not quantities and lists_single_units(table, item, date, numeric):
            table.remarks.warn(
                "there is no column of quantities, so each line counts as one unit. Confirm that "
                f"with --quantity-column {NO_QUANTITY}, or name the column."
            )
    if by_line:
        table, ones = with_single_units(table, item, date)
        return table, Layout(shape, item, date, [ones])
    quantities = quantities or unnamed_quantities(table, others)
    if "quantity" in table.given:
        return table, Layout(shape, item, date, quantities)
    quantity = table.only(quantities, "quantity", "--quantity-column")
    assert quantity is not None
    return table, Layout(shape, item, date, [quantity])


def _without_companions(table: Table, values: list[int]) -> list[int]:
    """Beside "Tea" or "Tea sales", "Tea forecast" and "Tea stock" are no items."""
    keys = {column: words(table.names[column]).rpartition(" ") for column in values}
    roles = ("forecast", "money", "on_hand")
    marked = {
        column
        for column, (stem, _, last) in keys.items()
        if stem and not has_role(last, "quantity") and any(has_role(last, role) for role in roles)
    }
    stems = {text for c, key in keys.items() if c not in marked for text in (key[0], "".join(key))}
    return [column for column in values if column not in marked or keys[column][0] not in stems]


def _check_periods(table: Table, periods: list[int], others: list[int]) -> None:
    """Numbers between two periods may be a period whose header could not be read."""
    odd = [
        table.names[column]
        for column in others
        if periods[0] < column < periods[-1]
        and table.is_filled(column)
        and holds_quantities(table, column)
        and not any(has_role(table.names[column], role) for role in ("money", "forecast"))
        and not re.search(r"\b(q[1-4]|h[12]|fy|ytd)|^\d{4}$", header_key(table.names[column]))
    ]
    if odd:
        table.remarks.warn(
            f"{listing(odd)} stand among the periods, but are not read as any. Head a period like "
            f"2024-01, or give {spell('column', f'ignore={odd[0]}')}."
        )


def _guess_shape(
    table: Table, items: list[int], dates: list[int], quantities: list[int], periods: list[int]
) -> str:
    header = parse_label(table.names[periods[0]], foreign=True) if len(periods) > 1 else None
    if items:
        if header is None:
            return "lines"
        if not (dates and quantities):
            return "rows"
    elif dates:
        others = [column for column in table.free() if column not in dates]
        numeric = sum(holds_quantities(table, column) for column in others)
        has_text = numeric < len(others)
        first_rows = table.cells[:10_000, dates + table.candidates("year")].tolist()
        repeats = len(set(map(tuple, first_rows))) < len(first_rows)
        # Week numbers and month names come round again each year.
        label = parse_label(table.text(0, dates[0]), foreign=True)
        if label and not label.dated:
            repeats = repeats and len(set(map(tuple, first_rows[:12]))) < len(first_rows[:12])
        # "Gloves 50 pcs" is an item, and so is each of "Tea units" and "Coffee units".
        has_quantity = len(quantities) == 1 and not re.search(r"\d", table.names[quantities[0]])
        if (
            not repeats
            and not has_text
            and any(has_role(table.names[c], "measure") for c in others)
        ):
            has_quantity = False  # They are one item's units, stock and price.
        if (has_quantity and len(others) > 1) or (
            repeats and has_text and (numeric == 1 or quantities)
        ):
            return "lines"
        # Order lines under unknown column names look the same as items in columns.
        could_be_lines = (repeats and len(others) > 1) or (has_text and numeric == 1)
        if header and header.unit and not has_role(table.names[dates[0]], "date"):
            if header.dated:
                return "rows"
        elif not could_be_lines:
            return "columns"
    elif header and len(periods) < len(table.names):
        first = min(set(range(len(table.names))) - set(periods))
        if header.dated or header.unit or not holds_numbers(table, first):
            return "rows"
    raise table.remarks.error(
        f"cannot tell the history's shape from the columns {listing(table.names)}. Give --shape "
        "lines (date, item, quantity), --shape columns (a column for each item) or --shape rows "
        "(a row for each item)."
    )


def _given(table: Table, name: str | None, flag: str) -> list[int]:
    if name is None:
        return []
    if found := table.named(name):
        return found
    raise table.missing(quote(name), f"Check {flag}")


def _period_columns(table: Table) -> list[int]:
    """The largest family of headers that read as periods."""
    families = collections.defaultdict(list)
    # With no date column, bare words such as "Mai" may be months.
    foreign = len(table.names) > 3 and not table.ranked("date")
    for column in table.free():
        if label := parse_label(table.names[column], foreign=foreign):
            families[label.dated, "" if label.dated else label.unit].append(column)
    return max(families.values(), key=len, default=[])


def _date_columns(table: Table, items: list[int]) -> list[int]:
    if named := table.candidates("date", lambda column: _may_be_dates(table, column)):
        return named[:1] if _have_the_same_days(table, named) else named

    def holds_dates(column: int) -> bool:
        sample = table.sample(column)
        if column and holds_numbers(table, column):  # Large quantities can pass for dates.
            return False
        labels = filter(None, map(parse_label, sample))
        return 2 * sum(label.dated or label.unit != "" for label in labels) > len(sample)

    return [column for column in table.free() if column not in items and holds_dates(column)]


def _have_the_same_days(table: Table, columns: list[int]) -> bool:
    """A till may give each line's day twice, with its time and without."""
    if len(columns) < 2:
        return True
    texts, cells = table.grid.texts, table.cells[:, columns]
    rows = np.unique(cells, axis=0).tolist()
    return all(len({without_time(texts[code]) for code in row}) == 1 for row in rows)


def _may_be_dates(table: Table, column: int) -> bool:
    """Tells "order date" from an item called "Date syrup", and "week" from a "day" of "Mon"."""
    key = header_key(table.names[column])
    labels = list(filter(None, (parse_label(text, foreign=True) for text in table.sample(column))))
    if key == "date" or any(label.dated for label in labels):
        return True
    return bool(labels) and "date" not in key


def _item_column(
    table: Table, named: list[int], others: list[int], known: Sequence[str]
) -> tuple[Table, int]:
    table, column = choose_item(table, named, others, known)
    if column is None:
        texts = [
            column
            for column in others
            if not holds_quantities(table, column)
            and not any(has_role(table.names[column], role) for role in ("status", "unit"))
            and not all(_TIME_OF_DAY.fullmatch(text) for text in table.sample(column))
        ]
        if not texts and len(others) == 1 and not _is_summary(name := table.names[others[0]]):
            texts = [] if has_role(name, "status") else others
        column = table.only(texts, "item", "--item-column")
    if column is None:
        raise table.missing("item", "Name one 'item', or give --item-column")
    return table, column


def _is_summary(name: str) -> bool:
    return bool(TOTAL.fullmatch(header_key(name)))


def _is_item_column(table: Table, column: int) -> bool:
    name = table.names[column]
    return not (
        _is_summary(name) or has_role(name, "calendar") or has_role(name, "year")
    ) and holds_quantities(table, column)
