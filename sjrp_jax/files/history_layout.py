"""Which of the three shapes a history has, and which columns hold what."""

import collections
import re
from typing import NamedTuple

from sjrp_jax.files.dates import parse_label
from sjrp_jax.files.names import TOTAL, has_role, header_key
from sjrp_jax.files.numbers import holds_numbers
from sjrp_jax.files.options import ProblemOptions
from sjrp_jax.files.remarks import listing, quote
from sjrp_jax.files.table import Table

_NOT_AN_ITEM = re.compile(r"unnamed \d+|index|hour|quarter|weekday|average|mean|min|max")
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
    if items:
        if len(periods) < 2:
            return "lines"
        if not (dates and quantities):
            return "rows"
    elif dates:
        labels = table.distinct(dates[0])[0]
        has_text = not all(
            holds_numbers(table, column)
            for column in range(len(table.names))
            if column not in dates
        )
        repeats = len(labels) < 0.8 * len(table.rows)
        if (quantities and len(table.names) > 2) or (repeats and (has_text or quantities)):
            return "lines"
        header = parse_label(table.names[periods[0]]) if periods else None
        if not (header and header.unit) or has_role(table.names[dates[0]], "date"):
            return "columns"
        if header.dated:
            return "rows"
    elif len(periods) > 1 and len(periods) < len(table.names):
        first = next(column for column in range(len(table.names)) if column not in periods)
        header = parse_label(table.names[periods[0]])
        if not holds_numbers(table, first) or (header and (header.dated or header.unit)):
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
    if named := table.candidates("date"):
        return [column for column in named if table.sample(column)] or named

    def holds_dates(column: int) -> bool:
        sample = table.sample(column)
        if column and holds_numbers(table, column):  # Large quantities can pass for dates.
            return False
        labels = filter(None, map(parse_label, sample))
        return 2 * sum(label.dated or label.unit != "" for label in labels) > len(sample)

    return [
        column for column in range(len(table.names)) if column not in items and holds_dates(column)
    ]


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
        _is_summary(name)
        or _NOT_AN_ITEM.fullmatch(header_key(name))
        or has_role(name, "year")
        or (has_role(name, "date") and re.match("(?i)day|week|wk|kw|month|period|date", name))
    ) and holds_numbers(table, column)
