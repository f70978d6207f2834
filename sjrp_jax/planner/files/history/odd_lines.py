"""Warnings about lines that count as sales, though a column that was not understood marks them."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from sjrp_jax.planner.files.names import has_role
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.numbers import holds_numbers
from sjrp_jax.planner.vocabulary import classify, says, truth
from sjrp_jax.remarks import count, listing, quote

_ROWS_JUDGED = 20_000
_MOST_CLASSES = 8
_ODD_SIZE = 2.5  # Times the item's other lines.


def warn_of_values(table: Table, column: int, texts: Sequence[str], why: str = "") -> None:
    name = table.names[column]
    table.remarks.warn(
        f"lines with {listing(texts, 5)} in column {quote(name)} count as sales{why}. Leave out "
        f"any that are not, like {spell('drop', f'{name}={texts[-1]}')}, or give "
        f"{spell('column', f'ignore={name}')}."
    )


def warn_of_odd_lines(
    table: Table, item: np.ndarray, sold: np.ndarray, used: Collection[int]
) -> None:
    """Looks through the columns that were not `used`. `item` and `sold` are [rows]."""
    judged = (sold > 0) & (np.arange(len(sold)) % (len(sold) // _ROWS_JUDGED + 1) == 0)
    sample = table.select(judged)
    for column in table.free():
        name = table.names[column]
        if column in used or table.is_settled(column) or not sample.is_filled(column):
            continue
        if has_role(name, "remark") or has_role(name, "confirmed"):
            texts = table.distinct(column)[0][:_ROWS_JUDGED]
            if has_role(name, "confirmed"):
                odd = [text for text in texts if truth(text) is False]
            else:
                odd = [text for text in texts if classify(text, "lines") in ("void", "refunded")]
            if odd:
                warn_of_values(table, column, odd)
                continue
        if has_role(name, "life") or has_role(name, "discontinued"):
            ended = table.where(column, lambda text: says(text, "ended") or truth(text))
            if ended.any():
                mark = table.text(int(ended.argmax()), column)
                table.remarks.warn(
                    f"items with {quote(mark)} in column {quote(name)} are planned, unless the "
                    f"items file marks them too. {spell('drop', f'{name}={mark}')} leaves those "
                    "lines out."
                )
        elif _may_mark_kinds(name) and (
            large := _large_class(sample, column, item[judged], sold[judged])
        ):
            why = f", though they are {large[1]:.0f} times the size of the others"
            warn_of_values(table, column, [large[0]], why)
            break
    if (sold != 1).any():  # A till rings up two units as two equal lines.
        _warn_of_repeats(table)


def _may_mark_kinds(name: str) -> bool:
    if has_role(name, "item"):
        return has_role(name, "vague_item")
    return not any(has_role(name, role) for role in ("background", "location", "date"))


def _large_class(
    table: Table, column: int, item: np.ndarray, sold: np.ndarray
) -> tuple[str, float] | None:
    """A value that marks lines far larger than their items' others, as deliveries are.

    The numbers of documents count for nothing, so "PO-17" and "PO-18" are one value, "PO-*".
    """
    sample = table.sample(column)
    if any((label := parse_label(text)) and label.dated for text in sample[:3]):
        return None
    texts, index = table.distinct(column)
    if holds_numbers(table, column):
        if not {"0", "1", ""} >= set(texts):
            return None
    elif len(texts) > _MOST_CLASSES:
        texts, merged = np.unique([re.sub(r"\d.*", "*", t) for t in texts], return_inverse=True)  # type: ignore[assignment]
        index = merged[index]
    if not 1 < len(texts) <= _MOST_CLASSES:
        return None
    size = np.log(sold)
    for position, text in enumerate(texts):
        own = index == position
        others = np.bincount(item, ~own)
        usual = np.bincount(item, size * ~own) / np.maximum(others, 1)
        excess = (size - usual[item])[own & (others[item] >= 3)]
        if len(excess) >= 3 and np.quantile(excess, 0.25) > np.log(_ODD_SIZE):
            return str(text), float(np.exp(excess.mean()))
    return None


def _warn_of_repeats(table: Table) -> None:
    """Two exports that overlap, pasted together, repeat whole lines with their order numbers."""
    numbers = [c for c in table.ranked("order") if not has_role(table.names[c], "vague_item")]
    if not numbers or table.is_settled(numbers[0]):
        return
    weights = np.random.default_rng(0).integers(1, 2**62, len(table.names))
    hashes = sum(cells * weight for cells, weight in zip(table.cells.T, weights, strict=True))
    hashes = np.sort(np.asarray(hashes)[table.cells[:, numbers[0]] > 0])
    if (repeats := int((hashes[1:] == hashes[:-1]).sum())) > max(4, 0.05 * len(hashes)):
        name = table.names[numbers[0]]
        table.remarks.warn(
            f"{count(repeats, 'line')} repeat another in every column, {quote(name)} too, and all "
            "count. Delete any that were exported twice, or give "
            f"{spell('column', f'ignore={name}')}."
        )
