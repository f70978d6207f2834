"""Which lines of an export are sales, which are returns, and which are neither."""

import re

import numpy as np

from sjrp_jax.planner.files.history.odd_lines import warn_of_values
from sjrp_jax.planner.files.names import has_role
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.numbers import holds_numbers, is_missing, is_number
from sjrp_jax.planner.vocabulary import classify, says, truth, words
from sjrp_jax.remarks import count, listing, quote

_SALES = {"invoice", "order", "delivery", "outflow", "sale", "blank", "partly_refunded"}
_NO_DEMAND = {"void", "plan", "receipt", "other"}
_MOST_KINDS = 40  # A column with more values than this says something else.


class Lines:
    """What the other columns say of each line.

    Attributes:
      left_out, returned, refunded: lines that are no demand, goods that came back, and sales that
        were undone, each [rows].
      typed: whether a column tells receipts from sales.
      columns: those that were read.
    """

    def __init__(self, table: Table, item: int | None, taken: list[int]) -> None:
        self.table, self.item = table, item
        self.left_out, self.returned, self.refunded = np.zeros((3, len(table.rows)), bool)
        self.typed = False
        self.columns: list[int] = []
        for role, marks in (("cancelled", self.left_out), ("refunded", self.refunded)):
            for column in set(table.ranked(role)) - set(taken):
                self._read_flag(column, marks, role)
        named = table.ranked("status")
        for column in dict.fromkeys(named + table.free()):
            if column not in (*taken, *self.columns) and (
                column in named or not _is_label(table, column)
            ):
                self._read_kinds(column, column in named)

    def _read_flag(self, column: int, marks: np.ndarray, role: str) -> None:
        def is_set(text: str) -> bool:
            if (said := truth(text)) is not None or is_missing(text):
                return bool(said)
            label = parse_label(text)
            if label and label.dated:
                return label.day_first > 719_163 or label.month_first > 719_163  # After 1970-01-01.
            return classify(text, "lines") in ("void", "return", "refunded")

        table = self.table
        texts = table.distinct(column)[0]
        is_quantity = any(is_number(t) and truth(t) is None and not is_set(t) for t in texts[:200])
        if role not in table.given and (
            is_quantity
            or (
                role == "refunded"
                and holds_numbers(table, column)
                and column in table.ranked("returned")
            )
        ):
            return
        self.columns.append(column)
        if not table.is_settled(column, ["keep"]) and (rows := table.where(column, is_set)).any():
            marks |= rows
            table.remarks.note(
                f"left out {count(int(rows.sum()), 'line')} marked in {quote(table.names[column])}."
            )

    def _read_kinds(self, column: int, is_named: bool) -> None:
        table, name = self.table, self.table.names[column]
        is_coded = says(name, "movement")
        if not is_named and (holds_numbers(table, column) or _has_many(table, column)):
            return
        texts, index = table.distinct(column)
        is_worded = is_named and (is_coded or not holds_numbers(table, column))
        if len(texts) > _MOST_KINDS * (1 + 4 * is_worded):
            return
        kinds = {text: _kind(text, is_coded) for text in texts}
        unknown = [text for text, kind in kinds.items() if kind is None]
        if not is_named:
            telling = [
                text for text, kind in kinds.items() if kind in (*_NO_DEMAND, "return", "refunded")
            ]
            filled = len(texts) - ("" in kinds)
            if (
                not telling
                or len(texts) < 2
                or 2 * len(unknown) >= filled
                or self._describes_items(index)
            ):
                odd = [
                    text for text in telling if kinds[text] in ("void", "receipt") and len(text) > 2
                ]
                if odd and not table.is_settled(column) and not self._describes_items(index):
                    warn_of_values(table, column, odd)
                    self.columns.append(column)
                return
        self.columns.append(column)
        if table.is_settled(column, ["keep"]):
            # The user chose these lines, so they count; a return among them is still a return.
            kinds = {text: kind if kind == "return" else "sale" for text, kind in kinds.items()}
        self._apply(column, _in_context(kinds, says(name, "state")), index)

    def _apply(self, column: int, kinds: dict[str, str | None], index: np.ndarray) -> None:
        table, name = self.table, self.table.names[column]

        def having(*wanted: str | None) -> tuple[list[str], np.ndarray]:
            flags = [kind in wanted for kind in kinds.values()]
            return [text for text, kind in kinds.items() if kind in wanted], np.array(flags)[index]

        for wanted, marks in ((_NO_DEMAND, self.left_out), (["refunded"], self.refunded)):
            texts, rows = having(*wanted)
            marks |= rows
            if texts:
                table.remarks.note(
                    f"left out {count(int(rows.sum()), 'line')} with "
                    f"{listing(texts)} in {quote(name)}."
                )
        self.returned |= having("return")[1]
        self.typed |= bool(having("receipt", "other")[0])
        if table.is_settled(column):
            return
        if (unknown := having(None)[0]) and len(kinds) > 1 and not self._describes_items(index):
            warn_of_values(table, column, unknown)
        if partly := having("partly_refunded")[0]:
            table.remarks.note(f"lines with {listing(partly)} in {quote(name)} count in full.")
        orders, later = having("order")[0], having("invoice", "delivery")[0]
        later = later or [text for text in kinds if re.search("deliver|fulfil|ship", words(text))]
        if orders and later and not says(name, "state"):
            table.remarks.warn(
                f"column {quote(name)} has both {quote(orders[0])} and {quote(later[0])}, so a "
                f"sale may count twice. Leave one out, like {spell('drop', f'{name}={orders[0]}')}."
            )

    def _describes_items(self, index: np.ndarray) -> bool:
        """Whether each item keeps to one value, as with a category."""
        if self.item is None:
            return False
        items = self.table.cells[:, self.item]
        last = np.zeros(items.max() + 1, int)
        last[items] = index
        return bool((last[items] == index).all())


def _is_label(table: Table, column: int) -> bool:
    """A customer may be called Bill, and a shop Returns."""
    return any(has_role(table.names[column], role) for role in ("background", "item", "location"))


def _has_many(table: Table, column: int) -> bool:
    return len(np.unique(table.cells[:2000, column])) > _MOST_KINDS


def _kind(text: str, is_coded: bool) -> str | None:
    if is_missing(text):
        return "blank"
    if is_coded and (code := classify(text[:3], "movements")):
        return code
    return classify(text, "lines") if len(text) < 60 else None


def _in_context(kinds: dict[str, str | None], is_state: bool) -> dict[str, str | None]:
    """Settles the words whose meaning depends on the others in their column."""
    present = set(kinds.values())
    changes: dict[str | None, str | None] = {}
    if is_state or not present & _SALES:
        # With no sales beside it, a "Receipt" may be the till's and a "Transfer" the bank's.
        changes |= {"receipt": None, "other": None}
    if not is_state:
        changes["refunded"] = "return" if present & {"outflow", "invoice"} else "refunded"
        if "outflow" in present:
            changes["delivery"] = "receipt"
    return {text: changes.get(kind, kind) for text, kind in kinds.items()}
