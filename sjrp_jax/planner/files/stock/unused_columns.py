"""Warnings about the columns of a stock file that were not used."""

import re
from collections.abc import Sequence

import numpy as np

from sjrp_jax.planner.files.catalogue import Catalogue
from sjrp_jax.planner.files.names import has_role, hints_at
from sjrp_jax.planner.files.rules import ITEM_FIELDS, spell
from sjrp_jax.planner.files.stock.statuses import warn_of_counted_stock
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.unplanned import warn_of_unplanned
from sjrp_jax.planner.sheets.numbers import holds_numbers, is_missing
from sjrp_jax.planner.vocabulary import says, truth, words
from sjrp_jax.remarks import listing, quote

_HINTED = ("on_order", "reserved", "unsellable")
_MOST_CLASSES = 12
_NO_STATUS = ("lot", "bin", "location", "background", "description", "item", "unit", "remark")


def warn_of_sums(table: Table, item: int, used: Sequence[int], is_explained: bool) -> list[int]:
    """Warns of an item's rows that are added up though they differ, and returns the columns named.

    Args:
      is_explained: whether places, statuses or expiry dates were found, which make such rows usual.
    """
    names, index = table.distinct(item)
    if len(names) == len(index):
        return []
    first = np.unique(index, return_index=True)[1][index]
    varying = np.flatnonzero((table.cells != table.cells[first]).any(axis=0)).tolist()
    labels = [c for c in varying if c not in used and not holds_numbers(table, c)]
    has_status = bool(set(table.ranked("stock_status")) & set(used))
    classes = [
        c for c in labels if not has_status and c in table.free() and _may_be_a_status(table, c)
    ]
    for column in classes:
        warn_of_counted_stock(table, column, [text for text in table.distinct(column)[0] if text])
    is_settled = any(table.is_settled(c) or c not in table.free() for c in labels)
    if not (is_explained or classes or is_settled or table.is_settled(item)):
        name = table.names[[*labels, item][0]]
        repeated = listing(names[at] for at in np.flatnonzero(np.bincount(index) > 1))
        table.remarks.warn(
            f"summed the rows of {repeated}. Leave out any that cannot be sold with --drop "
            "stock:COLUMN=VALUE, or confirm the sum "
            f"with {spell('keep', f'stock:{name}=*')}."
        )
    return classes


def _may_be_a_status(table: Table, column: int) -> bool:
    """A few words, under a header that does not explain them."""
    name, texts = table.names[column], table.distinct(column)[0]
    is_known = any(
        has_role(name, role) for role in (*_NO_STATUS, "descriptive", "past_date", "owner")
    )
    return not is_known and len(texts) <= _MOST_CLASSES and not re.search(r"\d", "".join(texts))


def account_for_columns(table: Table, used: Sequence[int], catalogue: Catalogue) -> None:
    used = [*used, *warn_of_unplanned(table, used)]
    table.account_for(used, _HINTED[bool(table.options.open_orders) :])
    _warn_of_unknown_numbers(table, used)
    _warn_of_item_columns(table, used, catalogue)


def _warn_of_item_columns(table: Table, used: Sequence[int], catalogue: Catalogue) -> None:
    """Some things that change the order are read from the items file alone."""
    for role, known in (
        ("shelf_life", catalogue.shelf_life),
        ("replaced_by", catalogue.successors),
    ):
        for column in table.ranked(role)[:1]:
            texts = (
                text
                for text in table.sample(column)
                if truth(text) is None and not is_missing(text)
            )
            is_of_lots = role == "shelf_life" and bool(table.ranked("lot"))
            if (is_of_lots or not known) and column not in used and any(map(words, texts)):
                name = table.names[column]
                table.remarks.warn(
                    f"column {quote(name)} is not used here. Give it to `sjrp plan` in the items "
                    f"file as {role}, or give {spell('column', f'stock:ignore={name}')}."
                    + f" If it is the days left, give {spell('column', f'expires={name}')}."
                    * is_of_lots
                )
    for column in table.ranked("owner"):
        if len(owners := table.distinct(column)[0]) > 1 and not table.is_settled(column):
            name = table.names[column]
            table.remarks.warn(
                f"stock counts whatever it has in column {quote(name)} ({listing(owners, 4)}). "
                "Leave out any that is not yours to sell, like "
                f"{spell('drop', f'stock:{name}={owners[-1]}')}, or give "
                f"{spell('column', f'stock:ignore={name}')}."
            )


def _warn_of_unknown_numbers(table: Table, used: Sequence[int]) -> None:
    """In a stock file, a count of anything may belong in the position."""
    roles = (
        "harmless",
        "item",
        "location",
        "on_hand",
        "available",
        "due",
        "date",
        "average",
        "shelf_life",
        "conversion",
        "lot",
        *ITEM_FIELDS,
    )
    unknown = [
        name
        for column, name in ((column, table.names[column]) for column in table.free())
        if column not in used
        and holds_numbers(table, column)
        and any(re.fullmatch(r"-?[1-9]\d{0,6}([.,]0+)?", text) for text in table.sample(column))
        and not any(has_role(name, role) for role in roles)
        and not any(hints_at(name, role) for role in _HINTED)
        and not says(name, "of_quality")
    ]
    if unknown:
        table.remarks.warn(
            f"the numbers in {listing(unknown)} are not used. If they are owed to customers, on "
            f"order or not for sale, give {spell('column', f'reserved={unknown[0]}')}, "
            "on_order=NAME or unsellable=NAME; if not, ignore=NAME."
        )
