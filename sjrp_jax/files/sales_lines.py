"""Which lines of an export are sales, which are returns, and which are neither."""

import re

import numpy as np

from sjrp_jax.files.rules import spell
from sjrp_jax.files.table import Table
from sjrp_jax.remarks import count, listing, quote
from sjrp_jax.sheets.dates import parse_label
from sjrp_jax.sheets.numbers import holds_numbers, is_missing, is_number
from sjrp_jax.vocabulary import classify, says, truth, words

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
            if column not in (*taken, *self.columns):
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
        if len(texts) > _MOST_KINDS * (1 + 4 * is_named):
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
                void = [text for text in telling if kinds[text] == "void"]
                if void and not table.is_settled(column) and not self._describes_items(index):
                    self._warn(column, void)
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
            self._warn(column, unknown)
        if partly := having("partly_refunded")[0]:
            table.remarks.note(f"lines with {listing(partly)} in {quote(name)} count in full.")
        orders, later = having("order")[0], having("invoice", "delivery")[0]
        later = later or [text for text in kinds if re.search("deliver|fulfil|ship", words(text))]
        if orders and later and not says(name, "state"):
            table.remarks.warn(
                f"column {quote(name)} has both {quote(orders[0])} and {quote(later[0])}, so a "
                f"sale may count twice. Leave one out, like {spell('drop', f'{name}={orders[0]}')}."
            )

    def _warn(self, column: int, texts: list[str]) -> None:
        name = self.table.names[column]
        self.table.remarks.warn(
            f"lines with {listing(texts)} in column {quote(name)} count as sales. Leave out any "
            f"that are not, like {spell('drop', f'{name}={texts[0]}')}, or give "
            f"{spell('column', f'ignore={name}')}."
        )

    def _describes_items(self, index: np.ndarray) -> bool:
        """Whether each item keeps to one value, as with a category."""
        if self.item is None:
            return False
        items = self.table.cells[:, self.item]
        last = np.zeros(items.max() + 1, int)
        last[items] = index
        return bool((last[items] == index).all())


def signed_sales(lines: Lines, values: np.ndarray, sign: str | None) -> np.ndarray:
    """Units sold [rows, columns] of the lines not left out, with returns below zero.

    A ledger writes what leaves the shelf as negative, and what comes in as positive.
    """
    table, kept = lines.table, ~lines.left_out
    returned, refunded = lines.returned[kept, None], lines.refunded[kept, None]
    plain = np.where(returned | refunded, 0, np.nan_to_num(values))
    down, up = int((plain < 0).sum()), int((plain > 0).sum())
    is_ledger = down > up if sign is None else sign == "negative"
    if is_ledger:
        values = -values
        if up and not lines.typed:
            values = np.where(plain > 0, 0, values)
            (table.remarks.note if sign else table.remarks.warn)(
                f"read as a ledger: negative quantities are sales, and {count(up, 'positive one')} "
                "are left out as deliveries. --sales-sign negative confirms that; with positive, "
                "the negative ones are returns."
            )
        else:
            table.remarks.note("sales are the negative quantities.")
    elif sign is None and down > 2 and -plain[plain < 0].sum() > 0.4 * plain[plain > 0].sum():
        table.remarks.warn(
            f"{count(down, 'negative figure')} are netted off as returns, and undo much of the "
            "sales. If this is a stock ledger, give --sales-sign negative; if not, positive."
        )
    # A refunded line is the sale itself, unless all of them are the negative entries for one.
    if (refunded & (values > 0)).any():
        values = np.where(refunded, 0, values)
    return np.where(returned, -abs(values), values)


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
