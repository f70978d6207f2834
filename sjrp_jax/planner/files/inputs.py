"""A planner's items, history and suppliers, read and matched with each other."""

import dataclasses
import datetime
import os

import numpy as np

from sjrp_jax.model.problem import INTEREST_RANGE
from sjrp_jax.planner import kits
from sjrp_jax.planner.files.catalogue import Items
from sjrp_jax.planner.files.events.reader import read_events
from sjrp_jax.planner.files.history.reader import read_sales
from sjrp_jax.planner.files.history.unusual import review
from sjrp_jax.planner.files.items.buying import read_kits, read_prices
from sjrp_jax.planner.files.items.deliveries import Deliveries, read_deliveries
from sjrp_jax.planner.files.items.reader import read_items
from sjrp_jax.planner.files.items.successors import inherit
from sjrp_jax.planner.files.items.supplier_terms import Terms, read_terms
from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.options import ProblemOptions, check_options
from sjrp_jax.planner.files.rules import KINDS, rules
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.forecast.events import Events
from sjrp_jax.planner.forecast.history import History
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
    items_path: str | os.PathLike[str] | None,
    options: ProblemOptions,
    today: datetime.date | None = None,
    record: Record | None = None,
) -> Inputs:
    """Reads the files without fitting anything. A `record` may gather the refusals."""
    remarks = Remarks(record=(record := record or Record()))
    check_options(options, remarks)
    low, high = INTEREST_RANGE
    if options.interest_rate is not None and not low <= options.interest_rate <= high:
        remarks.refuse(
            f"--interest-rate must be from {low:g} to {high:g} a year, such as 0.05 or 5%."
        )
        options = dataclasses.replace(options, interest_rate=None)
    lines, items, history, suppliers, own = [], None, None, {}, Remarks(record=record)
    with record.attempt():
        lines = read_kits(options.kits, options, remarks) if options.kits else []
    kit_names = list(dict.fromkeys(kit for kit, _, _ in lines))
    with record.attempt():
        items = read_items(items_path, options, own, (), kit_names, today) if items_path else None
    known = () if items is None else (*items.names, *items.left_out, *kit_names)
    with record.attempt():
        if options.history is not None:
            history, suppliers = read_sales(options.history, options, remarks, known)
    if items and history and not (match_items(known, history.items, Remarks()) >= 0).any():
        # The history may name the items by another of the file's columns.
        items = read_items(
            items.path, options, own := Remarks(record=record), history.items, kit_names, today
        )
    remarks.notes[:0], remarks.warnings[:0] = own.notes, own.warnings
    if history and not items:
        items = Items(str(options.history), kits.goods(history.items, lines))
    if items is None:
        if not (items_path or options.history):
            remarks.refuse("There is nothing to plan from: give an items file or --history.")
        return Inputs(
            Items("", ("",)), None, options, (), (), record=record
        )  # The flags are yet to check.
    with record.attempt():
        items = kits.with_kits(items, lines, remarks.about(options.kits)) if lines else items
    events, terms, deliveries = None, dict[str, Terms](), None
    if history:
        if items_path or lines:
            history, suppliers = _align(history, suppliers, items, remarks.about(options.history))
        if suppliers and not items.suppliers:
            items = dataclasses.replace(
                items, suppliers=tuple(suppliers.get(name, "") for name in items.names)
            )
        with record.attempt():
            if options.demand_model == "forecast":
                events = read_events(options, items, Timeline.of(history), history, remarks)
        with record.attempt():
            history = review(history, options, remarks.about(options.history), events)
    with record.attempt():
        if options.suppliers is not None:
            period = history.period if history else options.period or "week"
            items, terms = read_terms(options.suppliers, items, period, options, remarks)
    with record.attempt():
        items = (
            read_prices(options.prices, items, options, remarks, today) if options.prices else items
        )
    with record.attempt():
        deliveries = (
            read_deliveries(options.deliveries, items, options, remarks)
            if options.deliveries
            else None
        )
    _warn_of_unused_rules(options, remarks)
    notes, warnings = tuple(remarks.notes), tuple(remarks.warnings)
    return Inputs(items, history, options, notes, warnings, terms, events, deliveries, record)


def _warn_of_unused_rules(options: ProblemOptions, remarks: Remarks) -> None:
    """The stock file and the open orders are read later, so their own roles are not missed."""
    later = {*KINDS["stock"]["roles"], *KINDS["open-orders"]["roles"], "ignore"}
    for rule in (
        rule for field in ("column", "keep", "drop", "fill_down") for rule in rules(options, field)
    ):
        if not (
            rule.kind
            or str(rule) in remarks.applied
            or (rule.field == "column" and rule.name in later)
        ):
            remarks.warn(
                f"{rule} names no column of the items file or the history. If it is for the stock "
                f"file, write {rule._replace(kind='stock')}."
            )


def _align(
    history: History, suppliers: dict[str, str], items: Items, remarks: Remarks
) -> tuple[History, dict[str, str]]:
    """The history and its `suppliers`, by the listed items. One that it lacks was not stocked."""
    parts = items.catalogue.kits
    owner, unknown = items.owners(history.items, remarks, required=not parts)
    matches = match_items(items.names + items.left_out, history.items, Remarks())[
        : len(items.names)
    ]
    if unknown:
        share = (
            history.quantities[:, np.isin(history.items, unknown)].sum() / history.quantities.sum()
        )
        remarks.warn(
            f"left out {count(len(unknown), 'item')} not in {items.path!r}, {share:.1%} of the "
            f"units sold: {listing(unknown, 20)}. Add a row there for any that should be planned.",
            share=share,
        )
    merged = dataclasses.replace(inherit(history, owner, matches), items=items.names)
    own = {
        name: suppliers.get(history.items[at], "")
        for name, at in zip(items.names, matches, strict=True)
        if at >= 0
    }
    return kits.with_sales(merged, history, parts) if parts else merged, own if suppliers else {}
