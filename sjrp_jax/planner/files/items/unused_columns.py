"""Warns of unused columns of an items file that may be a lead time, a shelf life or a pack."""

from collections.abc import Collection

import numpy as np

from sjrp_jax.planner.files.catalogue import Catalogue
from sjrp_jax.planner.files.items.shelf_life import holds_lives
from sjrp_jax.planner.files.names import has_role, hints_at
from sjrp_jax.planner.files.rules import ITEM_FIELDS, spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.units import days_in, duration, is_bulk, size_of
from sjrp_jax.planner.sheets.numbers import holds_numbers, parse_number
from sjrp_jax.planner.vocabulary import known_words, words
from sjrp_jax.remarks import listing, quote

_LABELS = ("item", "description", "variant", "unit", "remark", "related")
_SHORT_LIFE = 45  # Days. A longer one seldom limits an order.


def warn_of_unused(
    table: Table, used: list[int], catalogue: Catalogue, has_lead_time: bool
) -> None:
    """Names all columns that were not `used`, and gives each at most one warning."""
    unused = [c for c in table.free() if c not in used and table.says_something(c)]
    doubted = [column for column in table.ranked("min_order_value") if column not in used]
    for name in (table.names[column] for column in doubted):
        table.remarks.warn(
            f"column {quote(name)} is not used. Give it with --min-order-value, or for each "
            f"supplier with --suppliers, and {spell('column', f'items:ignore={name}')}."
        )
    for column in table.ranked("perishable") if not catalogue.shelf_life else ():
        if column in unused:
            name = table.names[column]
            table.remarks.warn(
                f"column {quote(name)} is not used, and no item has a shelf life. Add a column "
                f"shelf_life, in days, or give {spell('column', f'items:ignore={name}')}."
            )
    may_be_life = _may_be_shelf_life if has_lead_time else _is_named_for_life
    tests = {
        "shelf_life": (not catalogue.shelf_life, may_be_life, "how long an item keeps"),
        "lead_time": (not has_lead_time, _may_be_lead_time, "the lead time"),
        "purchase_unit": (
            all(own.size == 1 for own in catalogue.packing.values()),
            _names_packs,
            "the pack that is bought",
        ),
    }
    for role, (is_missing, test, meaning) in tests.items():
        for column in (c for c in unused if is_missing and c not in doubted and test(table, c)):
            table.warn_unused(column, role, meaning)
            doubted.append(column)
            break
    table.account_for(used + doubted, (*ITEM_FIELDS, "discontinued", "shelf_life"))


def warn_of_substitutes(table: Table, item: int, planned: Collection[str], used: list[int]) -> None:
    """An item that only the discontinued ones name is likely their successor."""
    is_planned = table.where(item, planned.__contains__)
    for column in table.free() if not is_planned.all() else ():
        name = table.names[column]
        is_substitute = has_role(name, "substitute")
        if column in used or (has_role(name, "related") and not is_substitute):
            continue
        # Short numbers are the names of items only by chance.
        rows = table.where(column, planned.__contains__)
        rows &= is_substitute | table.where(column, lambda t: len(t) > 3 or not t.isdigit())
        if rows.any() and not (rows & is_planned).any():
            names = listing(table.text(row, item) for row in np.flatnonzero(rows).tolist())
            table.warn_unused(column, "replaced_by", f"what takes over the sales of {names}")


def _is_named_for_life(table: Table, column: int) -> bool:
    return has_role(table.names[column], "life_span") and holds_lives(table, column)


def _may_be_shelf_life(table: Table, column: int) -> bool:
    """Beside a lead time, so may be a short time under a header with no known word."""
    name = table.names[column]
    if _is_named_for_life(table, column):
        return True
    is_known = any(word in known_words() and not days_in(word) for word in words(name).split())
    if is_known or has_role(name, "other_time"):
        return False
    times = [duration(text) for text in table.sample(column)]
    days = [np.fmin(*parse_number(n)) * (unit or days_in(name) or np.nan) for n, unit in times]
    return not np.isnan(days).any() and any(0 < own <= _SHORT_LIFE for own in days)


def _may_be_lead_time(table: Table, column: int) -> bool:
    """With no lead time known, any column of days or weeks may be it."""
    name = table.names[column]
    in_header = days_in(name) and holds_numbers(table, column) and not has_role(name, "other_time")
    in_cells = all(duration(text)[1] for text in table.sample(column))
    return bool(in_header or in_cells) and not hints_at(name, "lead_time")


def _names_packs(table: Table, column: int) -> bool:
    """Whether a column mostly names packs, and some have a size, as "Box of 24" has."""
    packs = [text for text in table.sample(column) if is_bulk(text)]
    is_sized = any(map(size_of, packs)) or bool(table.ranked("conversion"))
    is_label = any(has_role(table.names[column], role) for role in _LABELS)
    return 2 * len(packs) > len(table.sample(column)) and is_sized and not is_label
