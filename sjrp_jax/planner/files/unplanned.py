"""Warns of columns that look as if they would change the order, and that no plan can use."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from sjrp_jax.planner.files.balances import rough_values
from sjrp_jax.planner.files.names import has_role, header_key
from sjrp_jax.planner.files.roles import is_telling
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.units import pack_in
from sjrp_jax.planner.sheets.numbers import holds_numbers, is_money
from sjrp_jax.planner.vocabulary import WORDS, pattern, words
from sjrp_jax.remarks import listing, quote

_MOST_CLASSES = 12  # Values of a column that sorts the items.
_MOST_JUDGED = 200
_LABELS = ("item", "description", "background", "related", "remark", "variant", "location", "unit")
_COUNT = re.compile(r"^\d+(?:[.,]\d+)? ?[x×*]? | ?(?:[x×*:] ?\d+|\(\d+\))$", re.IGNORECASE)
_SEPARATOR = re.compile(r"[;|+&]|,(?!\d)| (?:and|und|et) ")
_BREAK = re.compile(r"(?:\d\+|[≥>]=? ?\d+|\b(?:from|over|ab) \d+)\D{0,12}\d+[.,]\d\d|\d ?@ ?\W?\d")
_DISCOUNT = re.compile(
    r"\d ?% ?(?:\w+ )?(?:over|above|from|ab|for|on|at|[≥>]=?) ?\d\d", re.IGNORECASE
)
_QUANTITY = re.compile(r"(?<!\d)(?!(?:19|20)\d\d)[1-9]\d+")  # In a header, and no year.
_DEEPEST_DISCOUNT = 0.5


def warn_of_unplanned(
    table: Table, used: Collection[int], items: Sequence[str] = (), price: int | None = None
) -> list[int]:
    """Gives one warning for each kind, and returns their columns.

    Args:
      items: the names that a cell may refer to.
      price: the column of unit costs.
    """
    unused = [c for c in table.free() if c not in used and table.says_something(c)]
    links = {column: link for column in unused if (link := _link(table, column, items))}
    by_values = {
        "kits": [column for column, link in links.items() if link == "several"],
        "price_breaks": _price_breaks(table, unused, price),
    }
    named: list[int] = []
    for kind, entry in WORDS["unplanned"].items():
        if table.kind not in entry["files"]:
            continue
        fitting = {c for c in unused if _fits(table, c, entry)} | set(by_values.get(kind, ()))
        if columns := sorted(fitting - set(named)):
            _warn(table, columns, entry["means"])
            named += columns
    for column in (column for column in links if column not in named):
        name = table.names[column]
        _warn(
            table,
            [column],
            "It names other items. Kits are not planned; if those replace these, give "
            f"{spell('column', f'replaced_by={name}')}, or if these replace those, replaces=NAME.",
        )
        named.append(column)
    return named


def _warn(table: Table, columns: list[int], means: str) -> None:
    names = [table.names[column] for column in columns]
    flags = " ".join(spell("column", f"{table.kind}:ignore={name}") for name in names)
    subject = f"columns {listing(names)} are" if names[1:] else f"column {quote(names[0])} is"
    table.remarks.warn(f"{subject} not used. {means} End this warning with {flags}.")


def _fits(table: Table, column: int, entry: dict[str, str]) -> bool:
    name, texts = table.names[column], table.distinct(column)[0]
    if "never" in entry and pattern(entry["never"]).fullmatch(words(name)):
        return False
    if any(pattern(entry["headers"]).fullmatch(key) for key in (header_key(name), words(name))):
        return "figures" not in entry or any(re.search(r"\d", text) for text in texts)
    if "cells" not in entry or len(texts) > _MOST_CLASSES or _is_label(table, column):
        return False
    fitting = table.where(column, lambda text: pattern(entry["cells"]).fullmatch(words(text)))
    return bool(fitting.any())


def _is_label(table: Table, column: int) -> bool:
    return any(has_role(table.names[column], role) for role in _LABELS)


def _link(table: Table, column: int, items: Sequence[str]) -> str | None:
    """Whether most of a column's cells name "one" other item, or "several" or a number of them."""
    name = table.names[column]
    if has_role(name, "related") or has_role(name, "background") or not len(items):
        return None
    # Short numbers are the names of items only by chance.
    known = {item.casefold() for item in items if len(item) > 3 or not item.isdigit()}
    rows = np.flatnonzero(table.cells[:, column])[:_MOST_JUDGED]
    found: list[str | None] = []
    for row in rows.tolist():
        text = table.text(row, column).casefold()
        if not is_telling(text):
            continue
        if text in known:
            is_own_name = (table.cells[row] == table.cells[row, column]).sum() > 1
            found += [] if is_own_name else ["one"]
        else:
            parts = [part.strip() for part in _SEPARATOR.split(text)]
            names = [part in known or _COUNT.sub("", part) in known for part in parts if part]
            found.append("several" if names and all(names) else None)
    if 2 * found.count(None) >= len(found):
        return None
    return "several" if "several" in found else "one"


def _price_breaks(table: Table, unused: list[int], price: int | None) -> list[int]:
    """Cells such as "100+ 8.50", and lower prices under or beside a quantity."""
    found = [
        column
        for column in unused
        if (not _is_label(table, column) and all(map(_BREAK.search, table.sample(column))))
        or any(map(_DISCOUNT.search, table.sample(column)))
    ]
    if price is None:
        return found
    numeric = [column for column in unused if holds_numbers(table, column)]
    for column in numeric:
        name = table.names[column]
        is_for_many = _QUANTITY.search(name) or (pack_in(name) and has_role(name, "money"))
        is_known = _is_known_figure(name) and not has_role(name, "pack_cost")
        if is_for_many and not is_known and _is_cheaper(table, column, price):
            found.append(column)
    for first in (column for column in numeric if column + 1 in numeric):
        pair = [first, first + 1]
        filled = table.cells[:, pair] > 0
        names = [table.names[column] for column in pair]
        if (filled[:, 0] != filled[:, 1]).any() or any(map(_is_known_figure, names)):
            continue
        least = rough_values(table, [first])[filled[:, 0], 0]
        is_count = (least % 1 == 0) & (least > 1) & (not is_money(names[0]))
        is_price = len(least) > 2 or has_role(names[1].rstrip("0123456789"), "money")
        if is_count.all() and is_price and _is_cheaper(table, first + 1, price):
            found += pair
    return found


def _is_cheaper(table: Table, column: int, price: int) -> bool:
    """Whether each figure of a column could be a discount on the `price`."""
    usual, lower = rough_values(table, [price, column])[table.cells[:, column] > 0].T
    return bool(((lower < usual) & (lower >= _DEEPEST_DISCOUNT * usual)).all())


def _is_known_figure(name: str) -> bool:
    return any(has_role(name, role) for role in ("unit_cost", "known_figure"))
