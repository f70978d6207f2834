"""An item's several rows in a stock file: earlier days, totals of lots, and repeated figures."""

import numpy as np

from sjrp_jax.planner.files.balances import find_balance, is_newest_first
from sjrp_jax.planner.files.keys import PARTS
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import parse_label, parse_labels


def counted_once(table: Table) -> Table:
    """The table in which each of today's figures is on one row, so that rows can be added up."""
    if len(table.item.texts) == len(table.rows):
        return table
    table = _latest(table)
    lots, group = table.ranked("lot", "expires"), _groups(table, table.ranked("location"))
    numeric = [column for column in _figures(table) if column not in lots]
    stock = [
        c for c in table.get("on_hand") or table.ranked("on_hand", "available") if c in numeric
    ]
    if not stock or group.max() + 1 == len(group):
        return table
    if lots:
        table = _without_sums_of_lots(table, group, lots, stock[0], numeric)
    return _without_repeats(table, group, stock[0], [table[column] for column in numeric])


def _groups(table: Table, keys: list[Column]) -> np.ndarray:
    return np.unique(table.stack([table.item, *keys]), axis=0, return_inverse=True)[1].ravel()


def _figures(table: Table) -> list[Column]:
    columns = table.unused() + table.get(*table.roles.keys() - {"item", "key", "ignore"})
    return sorted({c for c in columns if c.is_numeric} - {*table.ranked("location")}, key=int)


def _latest(table: Table) -> Table:
    """The rows of each item's last date. In a ledger, the stock is the column that keeps count."""
    if not table.ranked("bin") and _groups(table, table.ranked("lot")).max() + 1 == len(table.rows):
        return table  # Each lot has one row, whatever its date.
    dates, places = table.ranked("snapshot")[:1], table.ranked("location")
    dates += table.ranked("year")[: len(dates)]
    figures = [column for column in _figures(table) if column not in dates]
    balance = find_balance(table, figures, [table.item, *places])
    is_ledger = balance or any(column.says("running") for column in table.ranked("on_hand")[:1])
    if is_ledger and not dates:
        dates = [c for c in table.unused() if c.days and not c.has("expires", "made", "due")][:1]
    # A ledger has a running stock for each place.
    group = _groups(table, places + table.ranked("lot", "bin") * (not balance) if is_ledger else [])
    times = _times(dates)
    if times is None or len(np.unique([group, times], axis=1).T) == group.max() + 1:
        return table
    fact = f"column {dates[0]!r} has several dates for an item, and only its last is read."
    if balance:
        table.remarks.note(f"{fact} It is a ledger, which {balance.stock!r} sums.")
        ignored = [*table.get("ignore"), *filter(None, balance[1:]), *dates]
        table = table.with_roles(on_hand=table.get("on_hand") or [balance.stock], ignore=ignored)
    else:
        dates[0].warn(f"{fact} If the rows are lots to add up, give {dates[0].flag('ignore')}.")
    if is_ledger:  # Of a day's several movements, the one that is the latest.
        step = -1 if is_newest_first(table.with_roles(date=dates), [table.item]) else 1
        times = times * len(times) + np.arange(len(times))[::step]
    last = np.zeros(group.max() + 1, int)
    np.maximum.at(last, group, times)
    return table.select(times == last[group])


def _times(columns: list[Column]) -> np.ndarray | None:
    """Numbers [rows] that rise with the date in a column, or the period and year in two."""
    texts = [text for column in columns[:1] for text in column.texts if text]
    labels = [parse_label(text, foreign=True) for text in texts]
    if not all(labels) or len({label.dated for label in labels if label}) != 1:
        return None
    date, table = columns[0], columns[0].table
    how = table.remarks, table.options.date_order, "week" in str(date).lower()
    dated, _, values = parse_labels(texts, lambda _: f"column {date!r}", *how, mixed=True)
    times = date.map((dict(zip(texts, values, strict=True)) | {"": 0}).get, int)
    years = None if dated else _times(columns[1:])
    return times if years is None else years * (times.max() + 1) + times


def _without_sums_of_lots(
    table: Table, group: np.ndarray, lots: list[Column], stock: Column, numeric: list[Column]
) -> Table:
    """Rows with no lot are totals if each has the sum of its `group`'s [rows] lots."""
    is_lot = table.any(lots)
    beside = ~is_lot & (np.bincount(group, is_lot)[group] > 0)
    sums = {column: np.bincount(group, column.rough * is_lot)[group] for column in numeric}
    again = {column: beside & np.isclose(column.rough, sums[column]) for column in numeric}
    # One lot may equal the loose stock by chance.
    if again[stock][beside].all() and np.isin(group[is_lot], group[beside]).sum() > 1:
        table.remarks.note(f"rows with no {lots[0]!r} are the totals of their lots.")
        for column, rows in again.items():
            table = table.blanked(rows, [column])
    return table


def _without_repeats(
    table: Table, group: np.ndarray, stock: Column, numeric: list[Column]
) -> Table:
    """Keeps a figure of the whole item, which each of a `group`'s [rows] rows has, on the last."""
    last = len(group) - 1 - np.unique(group[::-1], return_index=True)[1][group]
    is_earlier = last != np.arange(len(group))
    repeated = [c for c in numeric if c.rough[is_earlier].any() and all(c.cells == c.cells[last])]
    whole = table.ranked("on_order", "outgoing", "backordered")
    sums = {c: np.bincount(group, c.rough)[group] for c in numeric if c not in repeated}
    totals = [c for c in [*table.ranked("on_hand"), stock] if c in repeated]
    labels = [c for c in table.unused() if (c.cells != c.cells[last]).any()]
    if parts := [c for c in sums if totals and np.allclose(sums[c], totals[0].rough)][:1]:
        table.remarks.note(f"{totals[0]!r} sums {parts[0]!r}.")
        checks = [column for column in table.ranked("available", "projected") if column in repeated]
        table = table.with_roles(on_hand=parts, ignore=table.get("ignore") + checks)
        whole += table.ranked("reserved")
    elif not table.ranked("lot", "expires"):
        # Rows that differ only in a category or the like, or not at all, say the same thing again.
        is_plain = not any(column.has(*PARTS, "bin", "past_date", "variant") for column in labels)
        is_sure = len(set(stock.cells[is_earlier])) > 1 or any(c.has("background") for c in labels)
        whole = repeated if stock in repeated and is_plain and is_sure else []
    once = [column for column in repeated if column in whole]
    table.remarks.note_of(once, "<them> is the same on all of an item's rows, and counts once.")
    return table.blanked(is_earlier, once)
