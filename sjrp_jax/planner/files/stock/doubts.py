"""Warnings about the columns of a stock file that were not used."""

import re
from collections.abc import Sequence

from sjrp_jax.planner.files.catalogue import Catalogue
from sjrp_jax.planner.files.names import has_role, hints_at
from sjrp_jax.planner.files.rules import ITEM_FIELDS, spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.numbers import holds_numbers, is_missing
from sjrp_jax.planner.vocabulary import truth, words
from sjrp_jax.remarks import listing, quote


def warn_of_unused(table: Table, used: Sequence[int], catalogue: Catalogue) -> None:
    roles = ("reserved",) if table.options.open_orders else ("on_order", "reserved")
    table.account_for(used, roles)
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
        and not any(hints_at(name, role) for role in ("on_order", "reserved"))
    ]
    if unknown:
        table.remarks.warn(
            f"the numbers in {listing(unknown)} are not used. If they are owed to customers or on "
            f"order, give {spell('column', f'reserved={unknown[0]}')} or on_order=NAME; if not, "
            "ignore=NAME."
        )
