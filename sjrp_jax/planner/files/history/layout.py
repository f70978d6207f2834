"""Which of the three shapes a history has, and which columns hold its items and its periods."""

import collections
import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.history import measures
from sjrp_jax.planner.files.infer import best, infer, settle
from sjrp_jax.planner.files.keys import with_item
from sjrp_jax.planner.files.names import rank
from sjrp_jax.planner.files.options import ProblemOptions, flag
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import is_date, parse_label, without_time
from sjrp_jax.remarks import listing, quote

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d.{0,12}")
_VALUES_JUDGED = 100


class Layout(NamedTuple):
    """A shape and its columns. `values` are the columns that hold quantities."""

    shape: str
    item: int | None
    date: int | None
    values: list[int]


def find_layout(table: Table, options: ProblemOptions) -> Layout:
    table = lay_out(dataclasses.replace(table, kind="history", options=options))
    item, date = (next(iter(table.roles.get(role, ())), None) for role in ("item", "date"))
    shape = "lines" if "quantity" in table.roles else "columns" if item is None else "rows"
    return Layout(shape, item, date, list(map(int, table.get("quantity", "figures"))))


def lay_out(table: Table, known: Sequence[str] = ()) -> Table:
    """Goes by the flags, then the column names, then the cells; never guesses between two.

    Order lines get a "quantity", and the two wide shapes "figures". `known` are the items file's.
    """
    table, options = _with_flags(table), table.options
    by_line = options.quantity_column == measures.NO_QUANTITY and "quantity" not in table.given
    periods, dates = _period_columns(table), best(table, "date")
    quantities, items = [] if by_line else measures.named(table), table.ranked("item")
    if not quantities and len(periods) < 2 and "item" not in table.given:
        # Numbers under "Cleaning product" are the sales of an item.
        items = [c for c in items if rank(str(c), "item") in (0, 1, 3, 5) or not c.is_numeric]
    shape = options.shape or "lines" * by_line or _shape(table, items, dates, quantities, periods)
    table.remarks.guess("shape", shape if shape != "columns" and table.kind == "history" else "")
    if shape == "rows":
        if not periods:
            raise table.missing("period", "Head them with dates or with W1, W2 and so on")
        table = table.with_roles(figures=periods, date=[], quantity=[])
        return infer(_with_any_item(table, known, []))
    table = table.with_roles(date=settle(table, "date", dates))
    if (date := table.one("date")) and is_date(str(date)):
        raise table.remarks.error("the first row is data. Add a header row that names the columns.")
    if shape == "columns":
        return infer(table.with_roles(figures=_item_columns(table), item=[], quantity=[]))
    if not date:
        raise table.missing("date", "Name one 'date', or give --date-column")
    numbered = [column for column in items if numbers_orders(column)]
    if numbered == items:
        numbered = [column for column in items if column.has("vague_item")]
    if all(column.has("vague_item") for column in items) and "item" not in table.given:
        over = (c for c in table.unused()[:3] if c.is_filled and not c.cells[date.cells > 0].any())
        table = table.with_roles(item=[c for c in over if not c.is_numeric][:1])  # Headings.
    others = [column for column in table.ranked("item") if column not in items]
    table = _with_any_item(table, known, [*numbered, *others, *quantities])
    if not known and "item" not in table.given:
        _check_item(table)
    return infer(measures.with_quantity(table, quantities, by_line))


def _with_flags(table: Table) -> Table:
    given = dict(table.given)
    for role, field in (("date", "date_column"), ("quantity", "quantity_column")):
        if found := table.named(name := getattr(table.options, field) or ""):
            given[role] = [column.at for column in table.only(found, role)]
        elif name not in ("", measures.NO_QUANTITY) and table.kind == "history":
            raise table.missing(quote(name), f"Check {flag(field)}")
    return dataclasses.replace(table, given=given, roles=given)


def _period_columns(table: Table) -> list[Column]:
    """The largest family of headers that read as periods."""
    families = collections.defaultdict(list)
    # With no date column, bare words such as "Mai" may be months.
    foreign = len(table.names) > 3 and not table.ranked("date")
    for column in table.unused():
        if label := parse_label(str(column), foreign=foreign):
            families[label.dated, "" if label.dated else label.unit].append(column)
    return max(families.values(), key=len, default=[])


def _shape(table: Table, *found: list[Column]) -> str:
    items, dates, quantities, periods = found
    header = parse_label(str(periods[0]), foreign=True) if len(periods) > 1 else None
    others = [column for column in table.unused() if column not in dates]
    if items and not (header and dates and quantities):
        return "rows" if header else "lines"
    if dates and not items:
        numeric = sum(column.counts for column in others)
        has_text = numeric < len(others)
        # Week numbers and month names come round again each year.
        label = parse_label("".join(dates[0].texts[:1]), foreign=True)
        keys = table.stack(dates + table.ranked("year"))[: 12 if label and not label[0] else 9999]
        repeats = len(np.unique(keys, axis=0)) < len(keys)
        # "Gloves 50 pcs" is an item, and so is each of "Tea units" and "Coffee units".
        has_quantity = len(quantities) == 1 and not re.search(r"\d", str(quantities[0]))
        is_one_item = not repeats and not has_text and any(c.has("measure") for c in others)
        if has_quantity and not is_one_item and len(others) + ("quantity" in table.given) > 1:
            return "lines"
        if repeats and has_text and (numeric == 1 or quantities):
            return "lines"
        if header and header.unit and not dates[0].has("date"):
            if header.dated:
                return "rows"
        # Order lines under unknown column names look the same as items in columns.
        elif not (repeats and len(others) > 1) and not (has_text and numeric == 1):
            return "columns"
    elif header and not items:
        labels = [column for column in others if column not in periods]
        if labels and (header.dated or header.unit or not labels[0].is_numeric):
            return "rows"
    raise table.remarks.error(
        f"cannot tell the history's shape from the columns {listing(table.names)}. Give --shape "
        "lines (date, item, quantity), --shape columns (a column for each item) or --shape rows "
        "(a row for each item)."
    )


def _item_columns(table: Table) -> list[Column]:
    if texts := listing(column for column in table.unused() if not column.counts):
        table.warn(f"not read as items, because they do not hold numbers: {texts}.")
    values = [c for c in table.unused() if c.counts and not c.has("calendar", "year", "summary")]
    if not (values := measures.without_measures(table, values)):
        raise table.missing("item", "Give each item a column of numbers under its name")
    return values


def _with_any_item(table: Table, known: Sequence[str], passed_over: list[Column]) -> Table:
    """With no fitting header, the item is the one column of text."""
    if "item" in (table := with_item(table, known, passed_over)).roles:
        return table
    others = [c for c in table.unused() if c not in passed_over and not c.has("status", "unit")]
    texts = [c for c in others if not c.counts and not all(map(_TIME_OF_DAY.fullmatch, c.sample))]
    texts = [column for column in texts if not numbers_orders(column)]
    if not (texts := texts or [c for c in others if len(others) == 1 and not c.has("summary")]):
        raise table.missing("item", "Name one 'item', or give --item-column")
    return table.with_roles(item=table.only(texts, "item", "--item-column"))


def _check_item(table: Table) -> None:
    """Warns if another column may be the real item, or if this one reads like order numbers."""
    item, roles = table.item, ("background", "status", "unit", "location", "date", "variant")
    texts = [c for c in table.unused() if item.has("vague_item") and not c.is_numeric]
    rivals = table.ranked("item") + [column for column in texts if not column.has(*roles)]
    rivals = [c for c in rivals if not c.has("order") and not numbers_orders(c)]
    rivals = [column for column in rivals if len(column.texts) >= 2 * len(item.texts)]
    if numbers_orders(item) or rivals:
        fact = "each of its values has a single date, like an order number"
        fact = f"{rivals[0]!r} has {len(rivals[0].texts):,} values" if rivals else fact
        item.warn(f"the item is {item!r}, though {fact}. Choose the items with --item-column.")


def numbers_orders(column: Column) -> bool:
    """Whether each of a column's many values keeps to a single day, as order numbers do."""
    table, dates = column.table, column.table.get("date") or best(column.table, "date")[:1]
    if "figures" in table.roles or not all(re.search(r"\d", text) for text in column.sample):
        return False
    judged = np.isin(column.cells, column.cells[:: len(table.rows) // _VALUES_JUDGED + 1])
    pairs = table.select(judged).stack([column, *dates])[: 50 * _VALUES_JUDGED]
    days = collections.defaultdict(set)
    for value, day in pairs[pairs.all(axis=1)].tolist():
        days[value].add(without_time(table.grid.texts[day]))
    once = sum(len(own) == 1 for own in days.values())
    return len(days) >= 6 and once >= 0.98 * len(days) and len(set().union(*days.values())) >= 3
