"""The last look at a table: says how it was read, and asks about the columns that were not."""

import difflib
import itertools
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from sjrp_jax.planner.files import units
from sjrp_jax.planner.files.infer import passes
from sjrp_jax.planner.files.names import header_key
from sjrp_jax.planner.files.profile import Column, is_telling
from sjrp_jax.planner.files.rules import DOUBTS, KINDS
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.numbers import parse_number
from sjrp_jax.planner.vocabulary import known_words, pattern, words
from sjrp_jax.remarks import listing

_MOST_CLASSES = 12  # Values of a column that sorts the items.
_SHORT_LIFE = 45  # Days. A longer one seldom limits an order.
_LABELS = ("item", "description", "background", "related", "remark", "variant", "location", "unit")
_COUNT = re.compile(r"^\d+(?:[.,]\d+)? ?[x×*]? | ?(?:[x×*:] ?\d+|\(\d+\))$", re.IGNORECASE)
_SEPARATOR = re.compile(r"[;|+&]|,(?!\d)| (?:and|und|et) ")
_BREAK = re.compile(r"(?:\d\+|[≥>]=? ?\d+|\b(?:from|over|ab) \d+)\D{0,12}\d+[.,]\d\d|\d ?@ ?\W?\d")
_DISCOUNT = re.compile(r"(?i)\d ?% ?(?:\w+ )?(?:over|above|from|ab|for|on|at|[≥>]=?) ?\d\d")
_WHOLE = re.compile(r"-?[1-9]\d{0,6}([.,]0+)?")
_QUANTITY = re.compile(r"(?<!\d)(?!(?:19|20)\d\d)[1-9]\d+")  # In a header, and no year.


def account(table: Table, known: Collection[str] = (), items: Sequence[str] = ()) -> None:
    """Notes each role's columns, and gives an unused column at most one warning.

    Args:
      known: what the plan has from elsewhere, such as "shelf_life".
      items: the names that a cell may refer to.
    """
    table.remarks.record.readings[table.kind] = reading = table.reading()
    roles = {role: names for role, names in reading.roles.items() if role != "ignore"}
    parts = (f"{role.replace('_', ' ')} from {listing(names, 4)}" for role, names in roles.items())
    table.remarks.note(f"read {'; '.join(parts)}.")
    table.remarks.note_of(table.unused() + table.get("ignore"), "left out the columns <them>.")
    known = {
        *known,
        *table.roles,
        *(f for f, own in vars(table.options).items() if own is not None),
    }
    names = {name.casefold() for name in items if len(name) > 3 or not name.isdigit()}
    tests = _TESTS | {
        "lists_items": lambda column: _link(column, names) == "several",
        "names_items": lambda column: _link(column, names) == "one",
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
    for column in (column for column in unused if not re.match("re ?order", words(str(column)))):
        misspelt = difflib.get_close_matches(
            header_key(str(column)).replace(" ", "_"), absent, 1, 0.85
        )
        for role in [*filter(column.hints, hinted), *misspelt][:1]:
            ask([column], role, role)


def ask(columns: Sequence[Column], role: str | None, meaning: str) -> None:
    """Warns that unused columns may have a `role`; or with none, of what leaving them out means."""
    subject = f"columns {listing(columns)} are" if columns[1:] else f"column {columns[0]!r} is"
    ignore = " ".join(column.flag("ignore") for column in columns)
    rest = f", and {ignore} confirms that. {meaning.replace('<it>', repr(columns[0]))}"
    if role:
        rest = f". If it is {meaning}, give {columns[0].flag(role)}; if not, {ignore}."
    rows = np.logical_or.reduce([column.where(is_telling) for column in columns])
    columns[0].warn(f"{subject} not used{rest}", rows)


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

    def lists(text: str) -> bool:
        parts = list(filter(None, map(str.strip, _SEPARATOR.split(text))))
        return bool(parts) and all(part in items or _COUNT.sub("", part) in items for part in parts)

    is_own_name = (column.table.cells == column.cells[:, None]).sum(axis=1) > 1
    texts = column.table.select(~is_own_name)[column].each[:2000]
    texts = [text.casefold() for text in texts if is_telling(text)]
    linked = [text for text in texts if text in items or lists(text)]
    if column.has("related", "background") or 2 * len(linked) <= len(texts):
        return None
    return "one" if set(linked) <= set(items) else "several"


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

    def is_pair(least: Column, lower: Column) -> object:
        counts = least.rough[filled := least.cells > 0]
        is_count = ((counts % 1 == 0) & (counts > 1)).all() and not least.is_money
        is_price = len(counts) > 2 or pattern("<money>.*").search(words(str(lower)))
        return is_count and is_price and (filled == (lower.cells > 0)).all() and is_cheaper(lower)

    odd = [other for other in table.unused() if not other.has("unit_cost", "known_figure")]
    pairs = (pair for pair in itertools.pairwise(odd) if pair[1].at == pair[0].at + 1)
    is_for_many = _QUANTITY.search(str(column)) or (column.counts_packs and column.has("money"))
    is_alone = is_for_many and (column in odd or column.has("pack_cost")) and is_cheaper(column)
    return bool(is_alone) or any(is_pair(*pair) for pair in pairs if column in pair)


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


def _lies_among(column: Column, role: str) -> bool:
    return len({at < column.at for at in column.table.roles.get(role, ())}) > 1


def _names_packs(column: Column) -> bool:
    """Whether it mostly names packs, and some have a size, as "Box of 24" has."""
    packs = list(filter(units.is_bulk, column.sample))
    is_sized = any(map(units.size_of, packs)) or bool(column.table.ranked("conversion"))
    return 2 * len(packs) > len(column.sample) and is_sized


def _is_part_of_order(column: Column) -> bool:
    """A smaller quantity beside the order's may be what has come, or what has not."""
    whole = column.table.one("received", "cancelled_quantity", "open_quantity", "quantity")
    if whole not in column.table.get("quantity") or not whole or whole.says("base_quantity"):
        return False
    return bool((column.rough <= whole.rough).all() and (column.rough < whole.rough).any())


_TESTS: dict[str, Callable[[Column], object]] = {
    "holds_counts": lambda c: c.is_numeric and any(map(_WHOLE.fullmatch, c.sample)),
    "holds_times": _holds_times,
    "is_ahead": lambda c: max(c.days) > c.table.remarks.record.today.toordinal(),
    "is_among_periods": lambda c: "item" in c.table.roles and _lies_among(c, "figures"),
    "is_of_lots": lambda c: c.table.ranked("lot"),
    "is_part_of_a_break": _is_part_of_a_break,
    "is_part_of_order": _is_part_of_order,
    "names_packs": _names_packs,
    "words_a_break": _words_a_break,
}
