"""Which column plays which role, by its header, its cells and the names in the other files.

kinds.toml states the roles of each kind of file, in terms of the tests here.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sjrp_jax.planner.files import units
from sjrp_jax.planner.files.names import header_key, match_items, rank
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.rules import KINDS
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import is_date, parse_label, without_time
from sjrp_jax.planner.sheets.numbers import holds_numbers, is_missing, is_money, is_number
from sjrp_jax.planner.vocabulary import says, truth, words

Known = Mapping[str, Sequence[str]]  # By role, the names that another file has.
_NONE: Mapping[str, Any] = {}
_MOST_SEARCHED = 30  # Columns in which those are looked for.
_FEWEST_ROWS = 10  # That show which of two dates comes first.


def infer(table: Table, known: Known = _NONE, roles: Sequence[str] = ()) -> Table:
    """Gives out the `roles` that are still open, or all of the table's kind."""
    kind = KINDS[table.kind]
    for name in roles or [name for name, role in kind["roles"].items() if "later" not in role]:
        role = kind["roles"][name]
        is_open = name not in table.roles and role.get("unless") not in table.roles
        if is_open and role.get("beside") in (None, *table.roles):
            table = table.with_roles(**{name: settle(table, name, best(table, name, known))})
    for group in (group for group in kind.get("required", ()) if not roles or group[0] in roles):
        if not table.get(*group):
            table = table.with_roles(**{group[0]: [_last_resort(table, group[0])]})
    return table


def best(table: Table, name: str, known: Known = _NONE) -> list[Column]:
    """The columns that score best for a role; or all that fit, if it takes them all."""
    if name in table.roles:
        return table.get(name)
    role, scores = KINDS[table.kind]["roles"][name], {}
    for place, column in enumerate(table.unused()):
        ranks = (rank(str(column), entry) for entry in role.get("names", [name]))
        fit = next(((at, own) for at, own in enumerate(ranks) if own is not None), None)
        is_searched = fit or (place < _MOST_SEARCHED and name == "item" and not column.is_numeric)
        shared = overlap(column, known.get(name, ())) if is_searched else 0
        fits = fit and passes(column, role.get("needs", ()))
        if fits or shared or ("cells" in role and passes(column, [role["cells"]])):
            ties = [not passes(column, [test]) for test in role.get("prefer", ())]
            scores[column] = -shared, not column.is_filled, fit if fits else (np.inf,), ties
    ordered = sorted(scores, key=lambda column: scores[column])
    return [c for c in ordered if role.get("several") == "all" or scores[c] == scores[ordered[0]]]


def settle(table: Table, name: str, tied: list[Column]) -> list[Column]:
    """Asks the user about a tie, unless the role takes several or the columns say the same."""
    role = KINDS[table.kind]["roles"][name]
    if role.get("several") in ("tied", "all"):
        return tied
    if name == "item":  # Columns that tell the same items apart are as good as each other.
        is_moot = not any(c.has("vague_item") or c.covers(other) for c in tied for other in tied)
    else:
        is_moot = len(tied) > 1 and (not tied[0].is_filled or (name == "date" and _agree(*tied)))
    is_moot |= "several" in role or role.get("checks") in table.roles
    flag = role.get("flag", f"--column {table.kind}:{name}=NAME")
    return table.only(tied[:1] if is_moot else tied, name.replace("on_hand", "stock on hand"), flag)


def overlap(column: Column, names: Sequence[str]) -> int:
    """How many of another file's `names` a column holds."""
    if not len(names) or len(column.texts) > 100_000:
        return 0
    return int((match_items(names, column.texts) >= 0).sum())


def passes(column: Column, tests: Sequence[str], more: Mapping[str, Any] = _NONE) -> bool:
    """Whether a column passes all `tests`, as kinds.toml writes them."""

    def holds(test: str, *terms: str) -> bool:
        if test == "not":
            return not holds(*terms)
        if function := more.get(test) or _TESTS.get(test):
            return bool(function(column))
        return bool(getattr(column, test)(*terms) if terms else getattr(column, test))

    return all(holds(*test.split()) for test in tests)


def _last_resort(table: Table, name: str) -> Column:
    """A column with the right name and the wrong cells is refused with the cell at fault."""
    role = KINDS[table.kind]["roles"][name]
    found = [column for column in table.unused() if column.has(*role.get("names", [name]))]
    flag = role.get("flag") or f"--column {f'{table.kind}:' * (table.kind != 'events')}{name}=NAME"
    if not found and "last_resort" in role:
        columns = (Column(table, at) for at in range(len(table.names)))
        fit = [c for c in columns if c not in table.get("item") and passes(c, role["last_resort"])]
        if len(fit) == 1 and fit[0] in table.unused():
            fit[0].confirm(name, f"{name}, being the only figure", "export the right one")
            return fit[0]
    if not found:
        raise table.missing(name, f"Name one so, or give {flag}")
    if found[0].is_mark:
        raise table.remarks.error(
            f"it has no quantities: column {found[0]!r} says only yes or no. Export the number of "
            f"units too, and if need be name it with {flag}."
        )
    return found[0]


def _agree(first: Column, *others: Column) -> bool:
    """A till may give each line's day twice, with its time and without."""
    return all(
        (first.map(without_time, object) == c.map(without_time, object)).all() for c in others
    )


def _leads(column: Column) -> bool:
    """Whether it dates the orders, and the other dates follow it, as those of shipping do."""
    table = column.table.select(np.arange(len(column.cells)) < 200)
    if len(table.rows) < _FEWEST_ROWS or not column.has("ordered"):
        return False
    labels = ([parse_label(text) for text in other.each] for other in table.ranked("date"))
    days = np.array([[own[2:] if own else (np.nan, np.nan) for own in row] for row in labels])
    own = days[table.ranked("date").index(column)]
    return bool(((own > days).mean(axis=1).min(axis=1) < 0.1).all())


def _may_be_dates(column: Column) -> bool:
    """Tells "order date" from an item called "Date syrup", and "week" from a "day" of "Mon"."""
    key = header_key(str(column))
    labels = list(filter(None, (parse_label(text, foreign=True) for text in column.sample)))
    return key == "date" or any(label.dated or "date" not in key for label in labels)


def _holds_periods(column: Column) -> bool:
    if column.has("item") or (column.at and column.is_numeric):  # Quantities can pass for dates.
        return False
    labels = filter(None, map(parse_label, column.sample))
    return 2 * sum(label.dated or label.unit != "" for label in labels) > len(column.sample)


def _follows_numbers(column: Column) -> bool:
    """Whether the dates only number the periods within a year."""
    dates = (text for date in column.table.get("date") for text in date.sample[:1])
    return any((label := parse_label(text, foreign=True)) and not label.dated for text in dates)


def _holds_units(column: Column) -> bool:
    """Whether it says "Each" or "Case", under whatever header. "M" and "L" are sizes."""
    if column.has("item", "purchase_unit") or not all(map(units.is_unit, column.sample)):
        return False
    texts = list(filter(None, column.texts))
    is_bought = column.table.kind == "open-orders" and any(map(units.is_bulk, texts))
    return all(map(units.is_unit, texts)) and (is_bought or any(says(t, "single") for t in texts))


def _holds_flags(column: Column) -> bool:
    """Tells "Cancelled: 1", or its date, from "Cancelled: 40"."""
    numbers = (text for text in column.texts[:200] if is_number(text) and not is_date(text))
    return all(truth(text) is not None for text in numbers)


def _holds_lives(column: Column) -> bool:
    """Under "Expiry" there may as well be dates, or yes and no."""
    is_time = holds_numbers(column.table, column.at, lambda text: units.duration(text, True)[0])
    return column.is_filled and is_time and not column.has_dates


def _says_when(column: Column) -> bool:
    """Tells a lot's date or days left from a mark, and from the shelf life of a fresh unit."""
    is_life = column.has("shelf_life") and str(column).lower() != "expires" and _holds_lives(column)
    is_life &= not any(re.fullmatch(r"(0\d|1[0-2])\.\d\d", text) for text in column.sample)
    return column.is_filled and not column.is_mark and not is_life


def is_code(text: str) -> bool:
    """Whether a cell may name an item, and does not just say that there is none."""
    is_word = truth(text) is not None or says(text, "unknown") or says(text, "no_successor")
    return bool(words(text)) and not is_missing(text) and not is_word


def _is_level(column: Column) -> bool:
    """ "Min quantity" beside "Max quantity" is today's practice, and no term of the supplier's."""
    is_paired = all(map(column.table.ranked, ("paired_minimum", "paired_maximum")))
    is_ours = str(column) in ("min_quantity", "max_stock")
    return column.has("reorder_point", "order_up_to") or (is_paired and not is_ours)


def _suits(column: Column, *roles: str) -> bool:
    """ "Base quantity" goes with "Base unit", and "Quantity" with "Unit"."""
    others = [other.says("base_quantity") for other in column.table.get(*roles)]
    return column.says("base_quantity") == (any(others) or not others)


_TESTS: dict[str, Callable[[Column], object]] = {
    "dates_orders": lambda c: any(other.rough.any() for other in c.table.get("on_order")),
    "follows_numbers": _follows_numbers,
    "has_cents": lambda c: c.is_money or any(re.search(r"[.,]\d\d$", text) for text in c.sample),
    "has_lines": lambda c: len(c.table.ranked("component_quantity")) > 1,
    "has_packs": lambda c: c.table.get("pack_size", "purchase_unit", "conversion"),
    "holds_codes": lambda c: any(is_code(text) or text in c.table.item.texts for text in c.sample),
    "holds_flags": _holds_flags,
    "holds_lives": _holds_lives,
    "holds_periods": _holds_periods,
    "holds_stock": lambda c: holds_numbers(c.table, c.at, units.bare_flag),
    "holds_units": _holds_units,
    "is_level": _is_level,
    # With no purchase unit, "Quantity per unit" may be the tablets in a jar.
    "is_of_purchase": lambda c: c.table.get("purchase_unit") or c.says("suppliers_figure"),
    "is_plainly_item": lambda c: not c.has("vague_item", "order"),
    "is_priced": lambda c: is_money(c.heading),
    "leads": _leads,
    "may_be_dates": _may_be_dates,
    "may_be_days": lambda c: c.has_dates or not c.is_numeric,
    "may_be_waived": lambda c: "free_freight_from" in {*c.table.roles, *c.table.options.given()},
    "says_when": _says_when,
    "sizes_packs": lambda c: not c.has("pack") or holds_numbers(c.table, c.at, units.bare_pack),
    "suits_quantity": lambda c: _suits(c, "quantity", "open_quantity", "on_hand", "available"),
    "suits_received": lambda c: _suits(c, "received"),
}
