"""Which of the three shapes a history has, and which columns hold what."""

import collections
import re
from typing import NamedTuple

from sjrp_jax.files.names import TOTAL, has_role, header_key
from sjrp_jax.files.numbers import holds_numbers
from sjrp_jax.files.options import ProblemOptions
from sjrp_jax.files.table import Table
from sjrp_jax.remarks import listing, quote
from sjrp_jax.sheets.dates import parse_label

_NOT_AN_ITEM = re.compile(
    r"unnamed \d+|index|mean|min|max|total (units|sales|qty|quantity)"
    r"|(iso )?(date|hour|day|weekday|week|wk|kw|month|quarter|period)( no| number)?"
)
_NOT_A_QUANTITY = re.compile(r"\b(price|cost|revenue|amount|total|id|no|number|year|unnamed)\b")


class Layout(NamedTuple):
    """A shape and its columns. `values` are the columns that hold quantities."""

    shape: str
    item: int | None
    date: int | None
    values: list[int]


def find_layout(table: Table, options: ProblemOptions) -> Layout:
    """Goes by the flags, then the column names, then the cells; never picks one of two readings."""
    items = table.item_columns()
    periods = _period_columns(table)
    dates = _given(table, options.date_column, "--date-column") or _date_columns(table, items)
    quantities = _given(table, options.quantity_column, "--quantity-column") or [
        column for column in table.candidates("quantity") if holds_numbers(table, column)
    ]
    shape = options.shape or _guess_shape(table, items, dates, quantities, periods)
    if shape == "rows":
        if not periods:
            raise table.missing("period", "Head them with dates or with W1, W2 and so on")
        others = [column for column in range(len(table.names)) if column not in periods]
        return Layout(shape, _item_column(table, items, others), None, periods)
    date = table.only(dates, "date", "--date-column")
    if date is not None and (label := parse_label(table.names[date])) and label.dated:
        raise table.remarks.error("the first row is data. Add a header row that names the columns.")
    others = [column for column in range(len(table.names)) if column != date]
    if shape == "columns":
        values = [column for column in others if _is_item_column(table, column)]
        if texts := [column for column in others if not holds_numbers(table, column)]:
            names = listing(table.names[column] for column in texts)
            table.remarks.warn(f"not read as items, because they do not hold numbers: {names}.")
        if not values:
            raise table.missing("item", "Give each item a column of numbers under its name")
        return Layout(shape, None, date, values)
    if date is None:
        raise table.missing("date", "Name one 'date', or give --date-column")
    item = _item_column(table, items, [column for column in others if column not in quantities])
    quantities = quantities or [
        column
        for column in others
        if column != item
        and table.sample(column)
        and holds_numbers(table, column)
        and not has_role(table.names[column], "date")
        and not _NOT_A_QUANTITY.search(header_key(table.names[column]))
    ]
    quantity = table.only(quantities, "quantity", "--quantity-column")
    if quantity is None:
        raise table.missing("quantity", "Name one 'quantity', or give --quantity-column")
    return Layout(shape, item, date, [quantity])


def _guess_shape(
    table: Table, items: list[int], dates: list[int], quantities: list[int], periods: list[int]
) -> str:
    header = parse_label(table.names[periods[0]]) if len(periods) > 1 else None
    if items:
        if header is None:
            return "lines"
        if not (dates and quantities):
            return "rows"
    elif dates:
        others = [column for column in range(len(table.names)) if column not in dates]
        numeric = sum(holds_numbers(table, column) for column in others)
        has_text = numeric < len(others)
        first_rows = table.cells[:10_000, dates + table.candidates("year")].tolist()
        repeats = len(set(map(tuple, first_rows))) < len(first_rows)
        # Week numbers and month names come round again each year.
        label = parse_label(table.text(0, dates[0]))
        if label and not label.dated:
            repeats = repeats and len(set(map(tuple, first_rows[:12]))) < len(first_rows[:12])
        # "Gloves 50 pcs" is an item, and so is each of "Tea units" and "Coffee units".
        has_quantity = len(quantities) == 1 and not re.search(r"\d", table.names[quantities[0]])
        if (has_quantity and len(others) > 1) or (repeats and has_text and numeric == 1):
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
    for column, name in enumerate(table.names):
        if label := parse_label(name):
            families[label.dated, "" if label.dated else label.unit].append(column)
    return max(families.values(), key=len, default=[])


def _date_columns(table: Table, items: list[int]) -> list[int]:
    if named := table.candidates("date", lambda column: _may_be_dates(table, column)):
        return named

    def holds_dates(column: int) -> bool:
        sample = table.sample(column)
        if column and holds_numbers(table, column):  # Large quantities can pass for dates.
            return False
        labels = filter(None, map(parse_label, sample))
        return 2 * sum(label.dated or label.unit != "" for label in labels) > len(sample)

    return [
        column for column in range(len(table.names)) if column not in items and holds_dates(column)
    ]


def _may_be_dates(table: Table, column: int) -> bool:
    """Tells "order date" from an item called "Date syrup", and "week" from a "day" of "Mon"."""
    labels = list(filter(None, map(parse_label, table.sample(column))))
    key = header_key(table.names[column])
    if key == "date" or any(label.dated for label in labels):
        return True
    return bool(labels) and "date" not in key


def _item_column(table: Table, named: list[int], others: list[int]) -> int:
    texts = named or [column for column in others if not holds_numbers(table, column)]
    if not texts and len(others) == 1 and not _is_summary(table.names[others[0]]):
        texts = others
    column = table.only(texts, "item", "--item-column")
    if column is None:
        raise table.missing("item", "Name one 'item', or give --item-column")
    return column


def _is_summary(name: str) -> bool:
    return bool(TOTAL.fullmatch(header_key(name)))


def _is_item_column(table: Table, column: int) -> bool:
    name = table.names[column]
    return not (
        _is_summary(name) or _NOT_AN_ITEM.fullmatch(header_key(name)) or has_role(name, "year")
    ) and holds_numbers(table, column)
