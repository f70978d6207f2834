"""Warnings about lines that count as sales, though their sizes or their repeats say otherwise."""

import re

import numpy as np

from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.sorting import warn_of_values
from sjrp_jax.planner.files.table import Table
from sjrp_jax.remarks import count

_ROWS_JUDGED = 20_000
_MOST_CLASSES = 8
_ODD_SIZE = 2.5  # Times the item's other lines.


def warn_of_odd_lines(table: Table, sold: np.ndarray) -> None:
    """Looks through the unused columns. `sold` is [rows]."""
    judged = (sold > 0) & (np.arange(len(sold)) % (len(sold) // _ROWS_JUDGED + 1) == 0)
    for column in table.select(judged).unused():
        is_label = column.has("item", "background", "location", "date", "life")
        may_sort = column.is_filled and (column.has("vague_item") or not is_label)
        if may_sort and not column.has_dates and (large := _large_class(column, sold[judged])):
            why = f", though they are {large[1]:.0f} times the size of the others"
            warn_of_values(column, [large[0]], why)
            break
    # Two exports that overlap, pasted together, repeat whole lines with their order numbers.
    numbers = [column for column in table.ranked("order") if not column.has("vague_item")]
    if numbers and not table.chosen(numbers[0]) and (sold != 1).any():  # A till's lines may repeat.
        weights = np.random.default_rng(0).integers(1, 2**62, len(table.names))
        hashes = sum(cells * weight for cells, weight in zip(table.cells.T, weights, strict=True))
        hashes = np.sort(np.asarray(hashes)[numbers[0].cells > 0])
        if (repeats := int((hashes[1:] == hashes[:-1]).sum())) > max(4, 0.05 * len(hashes)):
            table.remarks.warn(
                f"{count(repeats, 'line')} repeat another in every column, {numbers[0]!r} too, "
                "and all count. Delete any that were exported twice, or give "
                f"{numbers[0].flag('ignore')}.",
                share=repeats / len(hashes),
            )


def _large_class(column: Column, sold: np.ndarray) -> tuple[str, float] | None:
    """A value that marks lines far larger than their items' others, as deliveries are.

    The numbers of documents count for nothing, so "PO-17" and "PO-18" are one value, "PO-*".
    """
    is_numbered = len(column.texts) > _MOST_CLASSES
    classes = column.map(lambda text: re.sub(r"\d.*", "*", text) if is_numbered else text, object)
    if (column.is_numeric and not column.is_binary) or len(set(classes)) > _MOST_CLASSES:
        return None
    size, item = np.log(sold), column.table.item.index
    for text in dict.fromkeys(classes):
        others = np.bincount(item, rest := classes != text)
        usual = np.bincount(item, size * rest) / np.maximum(others, 1)
        excess = (size - usual[item])[~rest & (others[item] >= 3)]
        if len(excess) >= 3 and np.quantile(excess, 0.25) > np.log(_ODD_SIZE):
            return text, float(np.exp(excess.mean()))
    return None
