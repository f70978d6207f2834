"""The file of --events: a row for each time that something happens."""

import os
import re
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.catalogue import Items
from sjrp_jax.planner.files.doubts import account
from sjrp_jax.planner.files.infer import infer
from sjrp_jax.planner.files.keys import with_item
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.table import read_table
from sjrp_jax.planner.files.times import BLANK, Spans, read_spans
from sjrp_jax.planner.vocabulary import says
from sjrp_jax.remarks import Remarks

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
    table = read_table(path, options, remarks, kind="events")
    if not len(table.rows):
        remarks.note("it lists no event.")
        return None
    table = with_item(infer(table.filtered(), {"item": items.names}), items.names)
    event, first = table.get("event", "first")[:2]
    dated, starts, ends = read_spans(first, table.one("last"))
    event.refuse(event.cells == 0, "is blank. Fill it in.")
    first.refuse(starts == BLANK, "is blank. Fill it in.")
    ends = np.where(ends == BLANK, read_spans(first).last, ends)
    owner, is_all = np.full(len(starts), ALL_ITEMS), np.ones(len(starts), bool)
    if item := table.one("item"):
        is_all = item.where(
            lambda name: not name or (says(name, "all_items") and name not in items.names)
        )
        owner[~is_all] = items.owner_of(table.select(~is_all).item)
    kept, owner = is_all | (owner >= 0), np.where(is_all & (len(items.names) == 1), 0, owner)
    price, factor = np.full((2, len(starts)), np.nan)
    for column in table.get("price"):
        column.refuse(
            (price := column.numbers()) <= 0, "is no price. Give one above zero, or none."
        )
        column.refuse(
            (price > 0) & (owner < 0) & kept, "is a price, which needs an item. Name one."
        )
    for column in table.get("factor"):
        factor = column.numbers(bare=lambda text: re.sub(r"^[x×] ?| ?[x×]$", "", text))
        column.refuse(
            (factor < 0) | (factor > _LARGEST_FACTOR),
            f"is no factor from 0 to {_LARGEST_FACTOR:,}. Give 1.5 for half as much again.",
        )
    account(table)
    name, starts, ends, *rest = (
        x[kept] for x in (event.map(str, object), starts, ends, owner, price, factor)
    )
    return Listed(name, Spans(dated, starts, ends), *rest) if kept.any() else None
