"""A planner's items, history and suppliers, read and matched with each other."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from sjrp_jax.model.problem import INTEREST_RANGE
from sjrp_jax.planner import kits
from sjrp_jax.planner.files.catalogue import Items
from sjrp_jax.planner.files.events.reader import read_events
from sjrp_jax.planner.files.history.availability import review
from sjrp_jax.planner.files.history.reader import read_sales
from sjrp_jax.planner.files.items.buying import read_kits, read_prices
from sjrp_jax.planner.files.items.deliveries import Deliveries, read_deliveries
from sjrp_jax.planner.files.items.reader import items_of
from sjrp_jax.planner.files.items.successors import inherit
from sjrp_jax.planner.files.items.supplier_terms import Terms, read_terms
from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.options import ProblemOptions, check_options
from sjrp_jax.planner.files.rules import KINDS, rules
from sjrp_jax.planner.files.table import read_table
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.forecast.events import Events
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.sheets.grid import File
from sjrp_jax.remarks import Record, Remarks, count, listing


@dataclasses.dataclass(frozen=True, eq=False)
class Inputs:
    """The files as read. The history has the same items, in the same order.

    Attributes:
      terms: what --suppliers says of each supplier of the items.
      events: those of the history's timeline, if it is to be forecast.
    """

    items: Items
    history: History | None
    options: ProblemOptions
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    terms: dict[str, Terms] = dataclasses.field(default_factory=dict)
    events: Events | None = None
    deliveries: Deliveries | None = None
    record: Record = dataclasses.field(default_factory=Record)

    def remarks(self) -> Remarks:
        """A copy of what has been said, to go on with about the items file."""
        return Remarks("", [*self.notes], [*self.warnings], self.record).about(self.items.path)

    @property
    def period(self) -> str:
        return self.history.period if self.history else self.options.period or "week"

    @property
    def shelf_life(self) -> np.ndarray:
        """The periods that each item keeps from its delivery, or infinity, [d]."""
        return self.items.catalogue.periods_kept(self.items.names, self.period)


def read_inputs(
    items_path: File | None, options: ProblemOptions, record: Record | None = None
) -> Inputs:
    """Reads the files without fitting anything. A `record` may gather the refusals."""
    remarks = Remarks(record=(record := record or Record()))
    own = Remarks(record=record)  # Of the items file, which may be read twice.

    def read(kind: str, reader: Callable[..., Any], *arguments: Any) -> Any:
        """What a reader makes of its file; None if that is not given, or is refused."""
        with record.attempt():
            path = getattr(options, kind, items_path)
            table = path and read_table(path, options, own if kind == "items" else remarks, kind)
            return reader(table, *arguments) if table else None

    check_options(options, remarks)
    low, high = INTEREST_RANGE
    if options.interest_rate is not None and not low <= options.interest_rate <= high:
        remarks.refuse(f"--interest-rate must be from {low:g} to {high:g} a year, like 0.05 or 5%.")
        options = dataclasses.replace(options, interest_rate=None)
    lines = read("kits", read_kits) or []
    kit_names = list(dict.fromkeys(kit for kit, _, _ in lines))
    items = read("items", items_of, (), kit_names)
    known = (*items.names, *items.left_out, *kit_names) if items else ()
    history, suppliers = read("history", read_sales, known) or (None, {})
    if items and history and (match_items(known, history.items) < 0).all():
        own = Remarks(record=record)  # The history may name the items by another of its columns.
        items = read("items", items_of, history.items, kit_names)
    remarks.notes[:0], remarks.warnings[:0] = own.notes, own.warnings
    if not (items_path or options.history):
        remarks.refuse("There is nothing to plan from: give an items file or --history.")
    if history and not items:
        items = Items(str(options.history), kits.goods(history.items, lines))
    if not items:  # The flags are yet to be checked.
        return Inputs(Items("", ("",)), None, options, (), (), record=record)
    events = None
    with record.attempt():
        items = kits.with_kits(items, lines, remarks.about(options.kits)) if lines else items
    if history:
        history, items = _align(history, suppliers, items, remarks.about(options.history))
        with record.attempt():
            if options.demand_model == "forecast":
                events = read_events(options, items, Timeline.of(history), history, remarks)
            history = review(history, options, remarks.about(options.history), events)
    period = history.period if history else options.period or "week"
    items, terms = read("suppliers", read_terms, items, period) or (items, {})
    items = read("prices", read_prices, items) or items
    deliveries = read("deliveries", read_deliveries, items)
    # The stock file and the open orders are read later, so their own roles are not missed.
    later = {*KINDS["stock"]["roles"], *KINDS["open-orders"]["roles"], "ignore"}
    for rule in rules(options, "column", "keep", "drop", "fill_down"):
        is_later = rule.field == "column" and rule.name in later
        if not (rule.kind or is_later or str(rule) in remarks.applied):
            fix = f"If it is for the stock file, write {rule._replace(kind='stock')}."
            remarks.warn(f"{rule} names no column of the items file or the history. {fix}")
    notes, warnings = tuple(remarks.notes), tuple(remarks.warnings)
    return Inputs(items, history, options, notes, warnings, terms, events, deliveries, record)


def _align(
    history: History, suppliers: dict[str, str], items: Items, remarks: Remarks
) -> tuple[History, Items]:
    """The history of the listed items, and those with its `suppliers` if they have none."""
    parts, sold = items.catalogue.kits, history.quantities.sum(axis=0)
    owner = items.owners(history.items, remarks, required=not parts, told=False)
    own = match_items(items.names + items.left_out, history.items)[: len(items.names)]
    if unknown := [history.items[at] for at in np.flatnonzero(owner == -2)]:
        share = sold[owner == -2].sum() / sold.sum()
        remarks.warn(
            f"left out {count(len(unknown), 'item')} not in {items.path!r}, {share:.1%} of the "
            f"units sold: {listing(unknown, 20)}. Add a row there for any that should be planned.",
            share=share,
        )
    if suppliers and not items.suppliers:
        names = (suppliers.get(history.items[at], "") if at >= 0 else "" for at in own)
        items = dataclasses.replace(items, suppliers=tuple(names))
    merged = dataclasses.replace(inherit(history, owner, own), items=items.names)
    return kits.with_sales(merged, history, parts) if parts else merged, items
