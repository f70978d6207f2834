"""The last look at a table: says how it was read, and asks about the columns that were not."""

import datetime
import difflib
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from sjrp_jax.planner.files import units
from sjrp_jax.planner.files.infer import passes
from sjrp_jax.planner.files.names import header_key, hints_at
from sjrp_jax.planner.files.profile import Column, is_telling
from sjrp_jax.planner.files.rules import DOUBTS, KINDS
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.numbers import parse_number
from sjrp_jax.planner.vocabulary import known_words, pattern, words
from sjrp_jax.remarks import count, listing

_MOST_CLASSES = 12  # Values of a column that sorts the items.
_SHORT_LIFE = 45  # Days. A longer one seldom limits an order.
_LABELS = ("item", "description", "background", "related", "remark", "variant", "location", "unit")
_COUNT = re.compile(r"^\d+(?:[.,]\d+)? ?[x×*]? | ?(?:[x×*:] ?\d+|\(\d+\))$", re.IGNORECASE)
_SEPARATOR = re.compile(r"[;|+&]|,(?!\d)| (?:and|und|et) ")
_BREAK = re.compile(r"(?:\d\+|[≥>]=? ?\d+|\b(?:from|over|ab) \d+)\D{0,12}\d+[.,]\d\d|\d ?@ ?\W?\d")
_DISCOUNT = re.compile(r"(?i)\d ?% ?(?:\w+ )?(?:over|above|from|ab|for|on|at|[≥>]=?) ?\d\d")
_QUANTITY = re.compile(r"(?<!\d)(?!(?:19|20)\d\d)[1-9]\d+")  # In a header, and no year.


def account(
    table: Table,
    known: Collection[str] = (),
    items: Sequence[str] = (),
    today: datetime.date | None = None,
) -> None:
    """Notes each role's columns, and gives an unused column at most one warning.

    Args:
      known: what the plan has from elsewhere, such as "shelf_life".
      items: the names that a cell may refer to.
    """
    table.remarks.record.readings[table.kind] = reading = table.reading()
    roles = {role: names for role, names in reading.roles.items() if role != "ignore"}
    parts = (f"{role.replace('_', ' ')} from {listing(names, 4)}" for role, names in roles.items())
    table.remarks.note(f"read {'; '.join(parts)}.")
    if left_out := table.unused() + table.get("ignore"):
        table.remarks.note(f"left out {count(len(left_out), 'column')}: {listing(left_out)}.")
    known = {
        *known,
        *table.roles,
        *(name for name, own in vars(table.options).items() if own is not None),
    }
    names = {name.casefold() for name in items if len(name) > 3 or not name.isdigit()}
    tests = _TESTS | {
        "lists_items": lambda column: _link(column, names) == "several",
        "names_items": lambda column: _link(column, names) == "one",
        "is_ahead": lambda column: today and max(column.days) > today.toordinal(),
        "is_a_further_time": lambda column: "lead_time" in known and _is_short_time(column),
    }
    unused = [column for column in table.unused() if any(map(is_telling, column.texts))]
    for doubt in (doubt for doubt in DOUBTS.values() if table.kind in doubt["files"]):
        found = [column for column in unused if _fits(column, doubt, tests)]
        if found and doubt.get("unless") not in known:
            ask(found, doubt.get("role"), doubt.get("what") or doubt["means"])
        if doubt.get("unless") not in known or "means" in doubt:
            unused = [column for column in unused if column not in found]
    hinted = [role for role in KINDS[table.kind].get("hinted", ()) if f"no {role}" not in known]
    absent = [role for role in hinted if role not in table.roles]
    for column in unused:
        key = header_key(str(column)).replace(" ", "_")
        fitting = [role for role in hinted if hints_at(str(column), role)]
        fitting += difflib.get_close_matches(key, absent, 1, 0.85)
        if fitting and not re.match("re_?order", key):
            ask([column], fitting[0], fitting[0])


def ask(columns: Sequence[Column], role: str | None, meaning: str) -> None:
    """Warns that unused columns may have a `role`; or with none, of what leaving them out means."""
    subject = f"columns {listing(columns)} are" if columns[1:] else f"column {columns[0]!r} is"
    ignore = " ".join(column.flag("ignore") for column in columns)
    columns[0].warn(
        f"{subject} not used. If {'one' if columns[1:] else 'it'} is {meaning}, give "
        f"{columns[0].flag(role)}; if not, {ignore}."
        if role
        else f"{subject} not used, and {ignore} confirms that. {meaning}",
        np.logical_or.reduce([column.where(is_telling) for column in columns]),
    )


def _fits(column: Column, doubt: dict[str, Any], tests: dict[str, Any]) -> bool:
    def matches(entry: str, text: str) -> bool:
        return entry in doubt and bool(pattern(doubt[entry]).fullmatch(text))

    name, texts = str(column), column.texts
    if any(passes(column, group, tests) for group in doubt.get("any", ())):
        return True
    if matches("never", words(name)):
        return False
    if matches("headers", header_key(name)) or matches("headers", words(name)):
        return "figures" not in doubt or any(re.search(r"\d", text) for text in texts)
    sorts = len(texts) <= _MOST_CLASSES and not column.has(*_LABELS)
    return sorts and any(matches("cells", words(text)) for text in texts)


def _link(column: Column, items: Collection[str]) -> str | None:
    """Whether most of a column's cells name "one" other item, or "several" or a number of them."""
    if column.has("related", "background"):
        return None
    found: list[str | None] = []
    is_own_name = (column.table.cells == column.cells[:, None]).sum(axis=1) > 1
    for text in filter(is_telling, column.table.select(~is_own_name)[column].each[:2000]):
        parts = filter(None, map(str.strip, _SEPARATOR.split(text.casefold())))
        names = [part in items or _COUNT.sub("", part) in items for part in parts]
        found.append(
            "one" if text.casefold() in items else "several" if all(names or [0]) else None
        )
    if 2 * found.count(None) >= len(found):
        return None
    return "several" if "several" in found else "one"


def _words_a_break(column: Column) -> bool:
    """Cells such as "100+ 8.50" or "5% over 100"."""
    is_break = not column.has(*_LABELS) and all(map(_BREAK.search, column.sample))
    return is_break or any(map(_DISCOUNT.search, column.sample))


def _is_part_of_a_break(column: Column) -> bool:
    """A lower price under a quantity, or either of a quantity and the lower price beside it."""
    table, price = column.table, column.table.one("unit_cost")

    def is_cheaper(own: Column) -> bool:
        usual, lower = (c.rough[own.cells > 0] for c in (price or own, own))
        return bool(((lower < usual) & (2 * lower >= usual)).all())

    def is_pair(least: Column, lower: Column) -> bool:
        if any(
            c not in table.unused() or c.has("unit_cost", "known_figure") for c in (least, lower)
        ):
            return False
        counts = least.rough[least.cells > 0]
        is_count = ((counts % 1 == 0) & (counts > 1)).all() and not least.is_money
        is_price = len(counts) > 2 or pattern("<money>.*").search(words(str(lower)))
        return (
            is_count
            and is_price
            and ((least.cells > 0) == (lower.cells > 0)).all()
            and is_cheaper(lower)
        )

    is_for_many = _QUANTITY.search(str(column)) or (column.counts_packs and column.has("money"))
    is_known = column.has("unit_cost", "known_figure") and not column.has("pack_cost")
    pairs = (at for at in (column.at - 1, column.at) if 0 <= at < len(table.names) - 1)
    return (is_for_many and not is_known and is_cheaper(column)) or any(
        is_pair(table[at], table[at + 1]) for at in pairs
    )


def _is_short_time(column: Column) -> bool:
    """A few days or weeks, under a header with no known word."""
    terms = words(str(column)).split()
    if column.has("other_time") or any(w in known_words() and not units.days_in(w) for w in terms):
        return False
    times, unit = map(units.duration, column.sample), units.days_in(str(column)) or np.nan
    days = [np.fmin(*parse_number(number)) * (own or unit) for number, own in times]
    return not np.isnan(days).any() and any(0 < own <= _SHORT_LIFE for own in days)


def _holds_times(column: Column) -> bool:
    in_header = units.days_in(str(column)) and column.is_numeric and not column.has("other_time")
    return bool(in_header) or all(units.duration(text)[1] for text in column.sample)


def _names_packs(column: Column) -> bool:
    """Whether it mostly names packs, and some have a size, as "Box of 24" has."""
    packs = list(filter(units.is_bulk, column.sample))
    is_sized = any(map(units.size_of, packs)) or bool(column.table.ranked("conversion"))
    return 2 * len(packs) > len(column.sample) and is_sized


def _is_part_of_order(column: Column) -> bool:
    """A smaller quantity beside the order's may be what has come, or what has not."""
    whole = column.table.one("quantity")
    if (
        not whole
        or whole.says("base_quantity")
        or column.table.get("received", "cancelled_quantity")
    ):
        return False
    return bool((column.rough <= whole.rough).all() and (column.rough < whole.rough).any())


_TESTS: dict[str, Callable[[Column], object]] = {
    "holds_counts": lambda c: (
        c.is_numeric and any(re.fullmatch(r"-?[1-9]\d{0,6}([.,]0+)?", text) for text in c.sample)
    ),
    "holds_times": _holds_times,
    "is_of_lots": lambda c: c.table.ranked("lot"),
    "is_part_of_a_break": _is_part_of_a_break,
    "is_part_of_order": _is_part_of_order,
    "names_packs": _names_packs,
    "words_a_break": _words_a_break,
}
