"""The rows of a stock file that are not for sale, by a status, a place or a mark."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.balances import rough_values
from sjrp_jax.planner.files.keys import covers_several
from sjrp_jax.planner.files.names import has_role
from sjrp_jax.planner.files.roles import is_telling
from sjrp_jax.planner.files.rules import rules, spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.numbers import holds_numbers, is_missing
from sjrp_jax.planner.vocabulary import classify, says, truth, words
from sjrp_jax.remarks import listing, quote

_KINDS = {"failed": "unfit", "spoilt": "unfit", "negated": "fit", "passed": "fit"}
_MOST_STATUSES = 40  # A column with more values than this says something else.
_LABELS = ("item", "description", "variant", "unit", "purchase_unit", "lot")


class Statuses(NamedTuple):
    """Rows that cannot be sold, are promised to a customer, or are still to come; each [rows]."""

    unfit: np.ndarray
    promised: np.ndarray
    coming: np.ndarray
    columns: list[int]


def read_statuses(table: Table, item: int, used: Collection[int], held: np.ndarray) -> Statuses:
    """Looks through the columns that were not `used`, at the rows that have units `held` [rows]."""
    marks = {kind: np.zeros(len(held), bool) for kind in ("unfit", "promised", "coming")}
    columns = []
    given = [
        column
        for role in ("status", "location", "unsellable")
        for column in table.given.get(role, ())
    ]
    for column in (*given, *table.free()):
        if column in used or not (kinds := _kinds(table, item, column, held > 0)):
            continue
        columns.append(column)
        for kind, rows in marks.items():
            texts = [text for text, own in kinds.items() if own == kind]
            if texts:
                rows |= (own := table.where(column, texts.__contains__) & (held > 0))
                table.remarks.note(
                    f"{held[own].sum():,g} units with {listing(texts)} in "
                    f"{quote(table.names[column])} "
                    f"{'count as on order' if kind == 'coming' else 'are not for sale'}."
                )
    return Statuses(marks["unfit"], marks["promised"], marks["coming"], columns)


def is_mark(table: Table, column: int) -> bool:
    """Whether a column holds yes and no, and so no quantities. Ones and zeros could be either."""
    texts = [text for text in table.distinct(column)[0] if not is_missing(text)]
    is_flag = table.names[column].lower().startswith(("is ", "is_")) or "?" in table.names[column]
    if not all(truth(text) is not None for text in texts):
        return False
    if has_role(table.names[column], "sellable"):  # One unit free of hundreds is less likely.
        held = rough_values(table, table.ranked("on_hand")[:1])
        is_flag |= bool((held[table.where(column, truth)] > 1).any())
    return is_flag or not all(text.isdigit() for text in texts)


def _kinds(table: Table, item: int, column: int, stocked: np.ndarray) -> dict[str, str | None]:
    """What each text of a column says of the `stocked` rows, if it is that kind of column."""
    name, texts = table.names[column], table.select(stocked).distinct(column)[0]
    texts = [text for text in texts if not is_missing(text) and text != "-"]
    is_status = column in table.given.get("status", ()) or any(
        has_role(name, role) for role in ("stock_status", "hold_reason")
    )
    is_place = column in table.ranked("location") or has_role(name, "bin")
    if words(name) == "state" and all(len(text) == 2 and text != "OK" for text in texts):
        return {}  # Of a federation.
    kinds: dict[str, str | None]
    if is_mark(table, column) and (
        column in table.ranked("unsellable") or has_role(name, "sellable")
    ):
        kinds = {
            text: "fit" if truth(text) == has_role(name, "sellable") else "unfit" for text in texts
        }
    elif has_role(name, "hold_reason"):
        is_held = {text: is_telling(text) and not says(text, "no_event") for text in texts}
        kinds = {
            text: "unfit" if is_held[text] and _status(text) != "fit" else "fit" for text in texts
        }
    elif is_place and not is_status:
        kinds = {text: kind for text in texts if (kind := _place(text))}
    elif is_status or _may_hold_statuses(table, item, column, texts):
        # "Obsolete" describes the item, unless its other rows say something else.
        is_of_rows = covers_several(table, item, column) is not None
        kinds = {text: _status(text, is_of_rows) for text in texts}
    else:
        if has_role(name, "life"):  # It is the item's, and may or may not hold for its stock.
            warn_of_counted_stock(
                table, column, [t for t in texts if _status(t) == "unfit" and not says(t, "ended")]
            )
        return {}
    # A value that --keep names is wanted, whatever it says.
    kept = (
        rule
        for rule in rules(table.options, "keep", table.kind)
        if column in table.columns_of(rule)
    )
    wanted = {rule.value.casefold() for rule in kept}
    kinds |= {text: "fit" for text in kinds if text.casefold() in wanted}
    unknown = [text for text, kind in kinds.items() if kind is None]
    unfit = [text for text, kind in kinds.items() if kind == "unfit"]
    if not is_status and (2 * len(unknown) > len(kinds) or has_role(name, "remark")):
        warn_of_counted_stock(table, column, unfit)
        return dict.fromkeys(unfit, "fit")
    if not is_status and set(kinds.values()) <= {"fit", None}:
        return {}
    if len(table.distinct(column)[0]) > 1:
        warn_of_counted_stock(table, column, unknown)
    return kinds


def _may_hold_statuses(table: Table, item: int, column: int, texts: list[str]) -> bool:
    name = table.names[column]
    if holds_numbers(table, column) or any(has_role(name, role) for role in _LABELS):
        return False
    is_class = any(has_role(name, role) for role in ("background", "related", "life"))
    # A class of items is the same on all of an item's rows.
    if is_class and not has_role(name, "stock_class") and not covers_several(table, item, column):
        return False
    return len(texts) <= _MOST_STATUSES or has_role(name, "remark")


def _status(text: str, is_of_rows: bool = False) -> str | None:
    kind = classify(text, "stock")
    if kind is None and ((says(text, "ended") and not is_of_rows) or says(text, "out_of_stock")):
        return "fit"
    return _KINDS.get(kind or "", kind)


def _place(text: str) -> str | None:
    if classify(text, "stock") == "coming":
        return "coming"
    is_unfit = says(text, "unfit_place") and not says(text, "aisle")
    return "unfit" if is_unfit and classify(text, "stock") not in ("negated", "passed") else None


def warn_of_counted_stock(table: Table, column: int, texts: list[str]) -> None:
    if texts and not table.is_settled(column):
        name = table.names[column]
        table.remarks.warn(
            f"stock with {listing(texts, 5)} in column {quote(name)} counts as for sale. Leave out "
            f"any that is not, like {spell('drop', f'stock:{name}={texts[-1]}')}, or confirm "
            f"it with {spell('keep', f'stock:{name}=*')}."
        )
