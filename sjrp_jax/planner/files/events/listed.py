"""The file of --events: a row for each time that something happens."""

import dataclasses
import math
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.events.spans import BLANK, Spans, read_spans
from sjrp_jax.planner.files.items.reader import Items
from sjrp_jax.planner.files.keys import choose_item
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.sheets.numbers import read_numbers
from sjrp_jax.planner.vocabulary import says
from sjrp_jax.remarks import Remarks, count, listing

ALL_ITEMS = -1
_LARGEST_FACTOR = 1000


class Listed(NamedTuple):
    """The rows, each field [rows]. A price or a factor that is not given is NaN."""

    name: np.ndarray
    spans: Spans
    item: np.ndarray
    price: np.ndarray
    factor: np.ndarray


def read_listed(
    path: str | os.PathLike[str], items: Items, options: ReadOptions, remarks: Remarks
) -> Listed | None:
    """The rows that concern `items`, or None if there are none."""
    table = read_table(
        path,
        options,
        remarks,
        roles=("event", "first", "last", "item", "price", "factor"),
        usual_sheets="events?|promo|calendar",
        kind="events",
    )
    if not len(table.rows) or not len((table := table.filtered()).rows):
        remarks.note("it lists no event.")
        return None
    event, first, last, price, factor = map(
        table.find, ("event", "first", "last", "price", "factor")
    )
    if event is None:
        raise table.missing("event", "Name one so, or give --column event=NAME")
    if first is None:
        raise table.missing("first", "Name the first day's so, or give --column first=NAME")
    used = [column for column in (event, first, last, price, factor) if column is not None]
    spans = read_spans(table, first, first if last is None else last)
    for column, blank in ((event, table.cells[:, event] == 0), (first, spans.first == BLANK)):
        if blank.any():
            raise table.error_at(int(blank.argmax()), column, "the cell is blank. Fill it in.")
    if (single := spans.last == BLANK).any():
        spans.last[single] = read_spans(table.select(single), first, first).last
    table, owner, kept = _owners(table, items, used)
    prices, factors = _numbers(table, price), _numbers(table, factor)
    for source, wrong, fix in (
        (price, prices <= 0, "give a price above zero, or none."),
        (price, (prices > 0) & (owner == ALL_ITEMS) & kept, "a price needs an item. Name one."),
        (
            factor,
            (factors < 0) | (factors > _LARGEST_FACTOR),
            f"give a factor from 0 to {_LARGEST_FACTOR:,}, such as 1.5 for half as much again.",
        ),
    ):
        if source is not None and wrong.any():
            raise table.error_at(int(wrong.argmax()), source, fix)
    remarks.note(f"{count(int(kept.sum()), 'row')}; read {listing(table.names[c] for c in used)}.")
    table.account_for(used, ("factor", "last"))
    names, index = table.distinct(event)
    spans = Spans(spans.dated, spans.first[kept], spans.last[kept])
    fields = (x[kept] for x in (owner, prices, factors))
    return Listed(np.array(names, object)[index[kept]], spans, *fields) if kept.any() else None


def _owners(table: Table, items: Items, used: list[int]) -> tuple[Table, np.ndarray, np.ndarray]:
    """Each row's item, and whether it is one that is planned; both [rows]. Adds to `used`."""
    everything = 0 if len(items.names) == 1 else ALL_ITEMS
    named = [column for column in table.ranked("item") if column not in used]
    others = [column for column in table.free() if column not in used]
    quiet = dataclasses.replace(table, remarks=Remarks(table.remarks.source))
    keyed, column = choose_item(quiet, named, others, items.names)
    if column is None or _is_description(keyed, column, items.names):
        return table, np.full(len(table.rows), everything), np.ones(len(table.rows), bool)
    used.append(column)
    names, index = keyed.distinct(column)
    owner, unknown = items.catalogue.owners(names, items.names, items.left_out, table.remarks)
    is_all = np.array([not name or says(name, "all_items") for name in names]) & (owner < 0)
    if unknown := [name for name in unknown if name and not says(name, "all_items")]:
        table.remarks.warn(
            f"left out the rows of {count(len(unknown), 'unknown item')}: {listing(unknown, 20)}. "
            "Name items as the other files do, one on a row, or leave the cell blank for all."
        )
    keyed = dataclasses.replace(keyed, remarks=table.remarks)
    return keyed, np.where(is_all, everything, owner)[index], (is_all | (owner >= 0))[index]


def _is_description(table: Table, column: int, items: Sequence[str]) -> bool:
    """Whether a column that might name items rather says more of the event."""
    is_vague = column in table.ranked("vague_item") and "item" not in table.given
    return is_vague and set(items).isdisjoint(table.distinct(column)[0])


def _numbers(table: Table, column: int | None) -> np.ndarray:
    if column is None:
        return np.full(len(table.rows), math.nan)
    return read_numbers(
        table, [column], dash=math.nan, bare=lambda text: re.sub(r"^[x×] ?| ?[x×]$", "", text)
    )[:, 0]
