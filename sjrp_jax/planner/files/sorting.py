"""Sorts the rows of any file by what its columns of statuses and marks say."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.rules import KINDS
from sjrp_jax.planner.files.table import Table, matcher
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
    marks = {outcome: np.zeros(len(table.rows), bool) for outcome in outcomes}
    judged = {column: own for column in dict.fromkeys(columns) if (own := dict(judge(column)))}
    for column, verdicts in judged.items():
        for value in set(table.chosen(column, "keep")) - {"*" * (table.kind != "history")}:
            verdicts |= {
                t: "" for t in filter(matcher(value), verdicts) if verdicts[t] != "returns"
            }
        for outcome, rows in marks.items():
            if texts := [text for text, own in verdicts.items() if own == outcome]:
                rows |= (marked := column.among(texts))
                fact = f"{count(marked.sum(), 'row')} with {listing(texts, 5)} in {column!r}"
                table.remarks.note(f"{outcome}: {fact}.")
        warn_of_values(column, [text for text, own in verdicts.items() if own is None])
    return table.with_roles(marks=[c for c in judged if c in table.unused()]), list(marks.values())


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
    item, labels = table.item, [table.item, *table.ranked("description")[:1]]
    rows = np.any(
        [c.where(lambda text: len(text) < 30 and says(text, "charge")) for c in labels], 0
    )
    if not rows.any() or rows.all() or table.chosen(item, "keep"):
        return table
    # A note on a few of an item's lines does not make it a charge.
    rows = (2 * np.bincount(item.index, rows) > np.bincount(item.index))[item.index]
    drops = " ".join(item.rule("drop", name) for name in table.select(rows).item.texts[:12])
    fix = f"Confirm that with {drops}, or give {item.rule('keep', '*')}."
    table.remarks.warn_of(table.select(rows).item.texts, f"left out <them>, as charges. {fix}")
    return table.select(~rows)
