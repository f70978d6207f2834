"""Stretches of time in a table: a first and a last day, or period number, on each row."""

from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.timeline import Timeline, month_starts, months
from sjrp_jax.planner.sheets.dates import parse_label, parse_labels
from sjrp_jax.planner.sheets.numbers import is_missing
from sjrp_jax.remarks import Remarks, quote

BLANK = -1


class Spans(NamedTuple):
    """Day ordinals if `dated`, or else period numbers. Each is [rows], and both ends count."""

    dated: bool
    first: np.ndarray
    last: np.ndarray

    def holds(self, days: np.ndarray) -> np.ndarray:
        """Whether any span holds each of the `days` [n]."""
        return np.any((days >= self.first[:, None]) & (days <= self.last[:, None]), axis=0)

    def check(self, timeline: Timeline, remarks: Remarks) -> None:
        """Refuses dates for a history of numbered periods, and the reverse."""
        if self.dated != timeline.dated and (self.first != BLANK).any():
            kinds = ("period numbers", "dates")
            raise remarks.error(
                f"it has {kinds[self.dated]}, and the plan goes by {kinds[timeline.dated]}. Write "
                f"them like {quote(timeline.label(0))}."
            )


def read_spans(table: Table, first: int, last: int) -> Spans:
    """A week or a month starts on its first day, and ends on its last."""
    cells = table.cells[:, [first, last]]
    codes = [c for c in np.unique(cells).tolist() if not is_missing(table.grid.texts[c])]
    texts = [table.grid.texts[code] for code in codes]
    starts, ends = np.full((2, len(table.grid.texts)), BLANK)
    if not texts:
        return Spans(True, starts[cells[:, 0]], ends[cells[:, 1]])

    def place(at: int) -> str:
        row, side = np.argwhere(cells == codes[at])[0]
        return f"row {table.rows[row]}, column {quote(table.names[(first, last)[side]])}"

    dated, _, values = parse_labels(
        texts, place, table.remarks, date_order=table.options.date_order, weekly=False, mixed=True
    )
    starts[codes] = ends[codes] = values
    for at, text in enumerate(texts):
        label = parse_label(text, foreign=True)
        if label is None or label.dated != dated:
            raise table.remarks.error(
                f"{place(at)}: {quote(text)} is not the same kind of label as {quote(texts[0])}. "
                "Write whole dates, like 2024-01-31."
            )
        if dated and label.unit == "week":
            ends[codes[at]] += 6
        elif dated and label.unit == "month":
            ends[codes[at]] = month_starts(months(values[at]) + 1) - 1
    spans = Spans(dated, starts[cells[:, 0]], ends[cells[:, 1]])
    if (wrong := (spans.last != BLANK) & (spans.last < spans.first)).any():
        fault = f"this is before {quote(table.names[first])}. Correct one of them."
        raise table.error_at(int(wrong.argmax()), last, fault)
    return spans
