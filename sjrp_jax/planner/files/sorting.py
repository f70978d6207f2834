"""Sorts the rows of any file by what its columns of statuses and marks say."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.rules import KINDS
from sjrp_jax.planner.files.table import Table, matches
from sjrp_jax.planner.vocabulary import says
from sjrp_jax.remarks import count, listing

# What each text of a column makes of its rows: an outcome, "" for nothing, or None for a doubt.
Verdicts = Mapping[str, str | None]


def sort_rows(
    table: Table, columns: Sequence[Column], judge: Callable[[Column], Verdicts], *outcomes: str
) -> tuple[Table, list[np.ndarray]]:
    """The table with the `columns` that say something, and the rows [rows] of each outcome.

    A value that --keep names is wanted, whatever it says; a return is still a return.
    """
    marks, read = {outcome: np.zeros(len(table.rows), bool) for outcome in outcomes}, []
    for column in dict.fromkeys(columns):
        if not (verdicts := dict(judge(column))):
            continue
        read.append(column)
        kept = [
            value
            for value in table.chosen(column, "keep")
            if value != "*" or table.kind == "history"
        ]
        for text in (text for text in verdicts if any(matches(text, value) for value in kept)):
            verdicts[text] = "returns" * (verdicts[text] == "returns")
        for outcome, rows in marks.items():
            if texts := [text for text, own in verdicts.items() if own == outcome]:
                rows |= (own := column.among(texts))
                table.remarks.note(
                    f"{outcome}: {count(int(own.sum()), 'row')} with {listing(texts, 5)} in "
                    f"{column!r}."
                )
        warn_of_values(column, [text for text, own in verdicts.items() if own is None])
    return table.with_roles(marks=[c for c in read if c in table.unused()]), list(marks.values())


def warn_of_values(column: Column, texts: Sequence[str], why: str = "") -> None:
    """Of the `texts` in a column that are not understood, unless the user has chosen among them."""
    if texts and not column.table.chosen(column):
        is_history = column.table.kind == "history"
        column.warn(
            f"rows with {listing(texts, 5)} in column {column!r} count as "
            f"{KINDS[column.table.kind]['counts_as']}{why}. Leave out any that should not, like "
            f"{column.rule('drop', texts[-1])}, or confirm it with "
            f"{column.flag('ignore') if is_history else column.rule('keep', '*')}.",
            None if why else column.among(texts),
        )


def without_charges(table: Table) -> Table:
    """Leaves out the codes for postage, fees and manual entries, which are no goods."""
    item = table.item
    labels = [item, *table.ranked("description")[:1]]
    rows = np.logical_or.reduce(
        [c.where(lambda t: len(t) < 30 and says(t, "charge")) for c in labels]
    )
    # A note on a few of an item's lines does not make it a charge.
    rows = rows.any() and (2 * np.bincount(item.index, rows) > np.bincount(item.index))[item.index]
    if not np.any(rows) or np.all(rows) or table.chosen(item, "keep"):
        return table
    names = table.select(rows).item.texts
    table.remarks.warn(
        f"left out {listing(names)}, as charges and no goods. Confirm that with "
        f"{' '.join(item.rule('drop', name) for name in names[:12])}, or give "
        f"{item.rule('keep', '*')}.",
        names,
    )
    return table.select(~rows)
