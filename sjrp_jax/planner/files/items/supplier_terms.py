"""The suppliers file: one row a supplier, with the terms of its orders."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.catalogue import Items
from sjrp_jax.planner.files.doubts import account
from sjrp_jax.planner.files.infer import infer
from sjrp_jax.planner.files.items.closed_days import read_closures
from sjrp_jax.planner.files.items.lead_times import read_lead_times
from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.times import BLANK, Spans
from sjrp_jax.planner.files.units import whole_periods
from sjrp_jax.planner.vocabulary import words
from sjrp_jax.remarks import listing

SHARED = ("fixed_cost", "capacity", "min_order_value", "freight", "free_freight_from")


class Terms(NamedTuple):
    """A supplier's terms, with None where the flags hold. The lead time is in periods."""

    fixed_cost: float | None = None
    capacity: float | None = None
    min_order_value: float | None = None
    lead_time: float | None = None
    spread: Sequence[float] = (np.nan,) * 3
    closures: Spans | None = None
    freight: float | None = None
    free_freight_from: float | None = None


def as_in_items(column: Column, suppliers: Sequence[str]) -> np.ndarray:
    """Each row's supplier [rows], spelled as among the items' `suppliers` if it is one of them."""
    known = [name for name in dict.fromkeys(suppliers) if name]
    matches = match_items(column.texts, known, column.table.remarks)
    matched = {text: known[at] for text, at in zip(column.texts, matches, strict=True) if at >= 0}
    by_words = {words(name): name for name in known if words(name)}
    return column.map(lambda text: matched.get(text) or by_words.get(words(text), text), object)


def read_terms(table: Table, items: Items, period: str) -> tuple[Items, dict[str, Terms]]:
    """The terms of the items' suppliers, and the items, which all get a lone supplier."""
    options, remarks = dataclasses.replace(table.options, period=period), table.remarks
    table = infer(
        dataclasses.replace(table, options=options), {"supplier": list({*items.suppliers})}
    )
    table = table.require_filled(table.get("supplier")[0]).filtered()
    names = as_in_items(key := table.get("supplier")[0], items.suppliers)
    if not any(items.suppliers):
        if len(set(names)) > 1:
            raise remarks.error(
                f"{items.path!r} does not say which item comes from which supplier. Add a "
                "'supplier' column, or name it with --column supplier=NAME."
            )
        items = dataclasses.replace(items, suppliers=(names[0],) * len(items.names))
    if len(table.roles) == 1 or ("fixed_cost" not in table.roles and options.fixed_cost is None):
        fix = "Give --column fixed_cost=NAME, or --fixed-cost"
        remarks.record.refuse(table.missing("fixed_cost", fix))
    # A supplier's further rows may only add a closure.
    (dated, starts, ends), (_, first, index) = read_closures(table), np.unique(names, True, True)
    cells = table.blanked(table.rows > 0, table.get("supplier", "closed_from", "closed_to")).cells
    differs = ((cells != cells[first[index]]) & (cells > 0)).any(axis=1)
    is_wrong = (first[index] != np.arange(len(index))) & (differs | (not table.get("closed_from")))
    key.refuse(is_wrong, "is there twice. Keep one row.")
    lead_time, unit, spreads = read_lead_times(table)
    values = {field: table.numbers(field, negative=False) for field in SHARED}
    values["lead_time"] = whole_periods(lead_time, period) if unit else lead_time
    account(table)
    spare = [name for name in names[first] if name not in items.suppliers]
    if missing := [name for name in dict.fromkeys(items.suppliers) if name not in ("", *names)]:
        others = f", and no item comes from {listing(spare)}" if spare else ""
        fault = f"there is no row for {listing(missing)}{others}"
        if spare and options.fixed_cost is None:
            raise remarks.error(f"{fault}. Spell suppliers as the items file does, or add rows.")
        theirs = items.where(np.isin(items.suppliers, missing))
        remarks.warn(f"{fault}. The terms of the flags are used in its place.", theirs)
    if closed := listing(name for name in spare if name in names[starts != BLANK]):
        fix = "If that is a slip, spell the supplier as the items file does."
        remarks.warn(f"no item comes from {closed}, so those closed days are not used. {fix}")
    terms = {}
    for row in (row for row in first if names[row] not in spare):
        stated = {field: float(own[row]) for field, own in values.items() if not np.isnan(own[row])}
        rows = (starts != BLANK) & (names == names[row])
        spans = Spans(dated, starts[rows], ends[rows]) if rows.any() else None
        terms[names[row]] = Terms(**stated, spread=spreads[row].tolist(), closures=spans)
    return items, terms
