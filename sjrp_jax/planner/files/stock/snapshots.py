"""A stock file that has the stock of several days or months, of which only the last is today's."""

import dataclasses

import numpy as np

from sjrp_jax.planner.files.balances import find_balance
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import parse_label, parse_labels
from sjrp_jax.planner.sheets.numbers import holds_numbers
from sjrp_jax.planner.vocabulary import words
from sjrp_jax.remarks import quote


def latest(table: Table, item: int) -> Table:
    """The rows of each item's last date. In a ledger, the stock is the column that keeps count."""
    owner = table.distinct(item)[1]
    if not len(owner) or owner.max() + 1 == len(owner):
        return table
    lots = table.cells[:, [item, *table.ranked("lot")]]
    if not table.ranked("bin") and len(np.unique(lots, axis=0)) == len(lots):
        return table  # Each lot has one row, whatever its date.
    dates = table.ranked("snapshot")[:1]
    dates += table.candidates("year")[: len(dates)]
    keys = [item, *table.ranked("location")]
    numeric = [c for c in table.free() if c not in (*keys, *dates) and holds_numbers(table, c)]
    balance = find_balance(table, numeric, keys)
    if balance and not table.ranked("snapshot"):
        dates = [
            c
            for c in table.free()
            if c != item and c not in numeric and _times(table, [c]) is not None
        ][:1]
    times = _times(table, dates)
    if times is None or len(np.unique([owner, times], axis=1).T) == owner.max() + 1:
        return table
    name = table.names[dates[0]]
    fact = f"column {quote(name)} has several dates for an item, and only its last is read."
    if balance:
        table.remarks.note(
            f"{fact} It is a ledger, which {quote(table.names[balance.stock])} sums."
        )
        flows = [column for column in balance[1:] if column is not None]
        given = {"on_hand": [balance.stock]} | table.given
        given["ignore"] = [*given.get("ignore", ()), *flows, *dates]
        table = dataclasses.replace(table, given=given)
        # A ledger has a running stock for each place.
        owner = np.unique(table.cells[:, keys], axis=0, return_inverse=True)[1].ravel()
    else:
        table.remarks.warn(
            f"{fact} If the rows are lots to be added up, give "
            f"{spell('column', f'stock:ignore={name}')}."
        )
    last = np.zeros(owner.max() + 1, int)
    np.maximum.at(last, owner, times)
    chosen = times == last[owner]
    if balance:  # Of a day's several movements, the one that is the latest.
        rows = np.flatnonzero(chosen)
        is_forward = times[owner == owner[0]][0] <= times[owner == owner[0]][-1]
        rows = rows[::-1] if is_forward else rows
        chosen = np.isin(np.arange(len(owner)), rows[np.unique(owner[rows], return_index=True)[1]])
    return table.select(chosen)


def _times(table: Table, columns: list[int]) -> np.ndarray | None:
    """Numbers [rows] that rise with the date in a column, or the period and year in two."""
    if not columns:
        return None
    name = table.names[columns[0]]
    texts, index = table.distinct(columns[0])
    labels = [parse_label(text, foreign=True) for text in texts]
    if not all(labels) or len({label.dated for label in labels if label}) > 1:
        return None
    stamps = parse_labels(
        texts,
        lambda _: f"column {quote(name)}",
        table.remarks,
        date_order=table.options.date_order,
        weekly="week" in words(name),
        mixed=True,
    )
    times = stamps.values[index]
    if stamps.dated or len(columns) == 1:
        return times
    years = _times(table, columns[1:])
    return None if years is None else years * (times.max() + 1) + times
