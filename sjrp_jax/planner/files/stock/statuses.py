"""The rows of a stock file that are not for sale, by a status, a place or a mark."""

import re

import numpy as np

from sjrp_jax.planner.files.profile import Column, is_telling
from sjrp_jax.planner.files.sorting import Verdicts, sort_rows
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.numbers import is_missing
from sjrp_jax.planner.vocabulary import classify, says, truth, words
from sjrp_jax.remarks import listing

_OUTCOMES = _UNFIT, _PROMISED, _COMING = "not for sale", "promised to customers", "on order"
_KINDS: dict[str | None, str | None] = dict.fromkeys(("failed", "spoilt", "unfit"), _UNFIT)
_KINDS |= {"promised": _PROMISED, "coming": _COMING, None: None}
_MOST_STATUSES, _MOST_CLASSES = 40, 12  # A column with more values than this says something else.
_LABELS = ("item", "description", "variant", "unit", "purchase_unit", "lot")
_EXPLAINED = ("bin", "location", "background", "remark", "descriptive", "past_date", *_LABELS)


def read_statuses(table: Table, stocked: np.ndarray) -> tuple[Table, list[np.ndarray]]:
    """The rows that cannot be sold, are promised to a customer, and are still to come; each [rows].

    Only what the `stocked` rows [rows] say is judged.
    """
    columns = table.get("status", "location") + [c for c in table.get("unsellable") if c.is_mark]
    own = table.select(stocked)
    table, marks = sort_rows(table, columns + table.unused(), lambda c: _judge(own[c]), *_OUTCOMES)
    return table, [rows & stocked for rows in marks]


def _judge(column: Column) -> Verdicts:
    table = column.table
    texts = [text for text in column.texts if not is_missing(text) and text != "-"]
    is_status = column in table.get("status") or column.has("stock_status")
    if words(str(column)) == "state" and all(len(text) == 2 and text != "OK" for text in texts):
        return {}  # Of a federation.
    if column.is_mark and (column in table.ranked("unsellable") or column.has("sellable")):
        return {text: _UNFIT * (truth(text) != column.has("sellable")) for text in texts}
    if column.has("hold_reason"):
        return {
            t: _UNFIT * (is_telling(t) and not says(t, "no_event") and _status(t) != "")
            for t in texts
        }
    if column.has("owner"):
        return dict.fromkeys(texts if len(column.texts) > 1 else ())
    if not is_status and (column in table.ranked("location") or column.has("bin")):
        return {text: kind for text in texts if (kind := _place(text))}
    # "Obsolete" describes the item, unless its other rows say something else; so does a class.
    is_of_rows = _varies(column)
    is_class = column.has("background", "related", "life") and not column.has("stock_class")
    is_plain = not column.is_numeric and not column.has(*_LABELS) and (is_of_rows or not is_class)
    if not is_status and not (is_plain and (len(texts) <= _MOST_STATUSES or column.has("remark"))):
        return {
            t: None
            for t in texts
            if column.has("life") and _status(t) == _UNFIT and not says(t, "ended")
        }
    verdicts = {text: _status(text, is_of_rows) for text in texts}
    unknown = [text for text, verdict in verdicts.items() if verdict is None]
    if is_status or (
        any(verdicts.values()) and 2 * len(unknown) <= len(texts) and not column.has("remark")
    ):
        return verdicts
    # A few words that differ between an item's rows, under a header that does not explain them.
    is_unexplained = is_of_rows and not column.has(*_EXPLAINED) and not table.ranked("stock_status")
    if is_unexplained and len(texts) <= _MOST_CLASSES and not re.search(r"\d", "".join(texts)):
        return dict.fromkeys(texts)
    return {text: None for text, verdict in verdicts.items() if verdict == _UNFIT}


def _varies(column: Column) -> bool:
    """Whether an item's rows differ in a column."""
    index = column.table.item.index
    return bool((column.cells != column.cells[np.unique(index, return_index=True)[1][index]]).any())


def _status(text: str, is_of_rows: bool = False) -> str | None:
    kind = classify(text, "stock")
    if kind is None and ((says(text, "ended") and not is_of_rows) or says(text, "out_of_stock")):
        return ""
    return _KINDS.get(kind, "")


def _place(text: str) -> str | None:
    if (kind := classify(text, "stock")) == "coming":
        return _COMING
    return _UNFIT * (
        says(text, "unfit_place") and not says(text, "aisle") and kind not in ("negated", "passed")
    )


def warn_of_sums(table: Table) -> None:
    """Of an item's rows that are added up for no reason that is known."""
    repeated = np.bincount(table.item.index)[table.item.index] > 1
    if not repeated.any() or table.get("summed_over", "expires", "made", "marks", "status"):
        return
    labels = [
        c
        for c in table.unused() + table.get("ignore")
        if (c.days or not c.is_numeric) and _varies(c)
    ]
    doubted = [c for c in labels if (table.kind, str(c)) in table.remarks.record.doubted]
    if not doubted and not any(
        table.chosen(c) or c in table.get("ignore") for c in [*labels, table.item]
    ):
        confirm = [*labels, table.item][0].rule("keep", "*")
        table.warn(
            f"summed the rows of {listing(table.select(repeated).item.texts)}. Leave out any that "
            f"cannot be sold with --drop stock:COLUMN=VALUE, or confirm the sum with {confirm}.",
            repeated,
        )
