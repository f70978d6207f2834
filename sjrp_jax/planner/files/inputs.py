"""A planner's items, history and suppliers, read and matched with each other."""

import dataclasses
import os

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.events.reader import read_events
from sjrp_jax.planner.files.history.reader import read_sales
from sjrp_jax.planner.files.history.unusual import review
from sjrp_jax.planner.files.items.buying import read_kits, read_prices, with_kits
from sjrp_jax.planner.files.items.deliveries import Deliveries, read_deliveries
from sjrp_jax.planner.files.items.reader import Items, read_items
from sjrp_jax.planner.files.items.successors import inherit
from sjrp_jax.planner.files.items.supplier_terms import Terms, read_terms
from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.options import ProblemOptions, check_options
from sjrp_jax.planner.files.rules import ROLES, rules
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.forecast.events import Events
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.kits import passed_on
from sjrp_jax.remarks import Remarks, count, listing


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

    @property
    def period(self) -> str:
        return self.history.period if self.history else self.options.period or "week"

    @property
    def shelf_life(self) -> np.ndarray:
        """The periods that each item keeps from its delivery, or infinity, [d]."""
        return self.items.catalogue.periods_kept(self.items.names, self.period)


def read_inputs(items_path: str | os.PathLike[str] | None, options: ProblemOptions) -> Inputs:
    """Reads the files without fitting anything."""
    check_options(options)
    remarks = Remarks()
    items = None if items_path is None else read_items(items_path, options, remarks)
    if items and options.kits:
        items = with_kits(
            items, read_kits(options.kits, options, remarks), remarks.about(options.kits)
        )
    history = events = None
    if options.history is not None:
        known = () if items is None else items.names + items.left_out
        history, suppliers = read_sales(options.history, options, remarks, known)
        if items is None:
            items = Items(str(options.history), history.items, {})
        else:
            if not (match_items(known, history.items, Remarks()) >= 0).any():
                # The history may name the items by another of the file's columns.
                items = read_items(items.path, options, again := Remarks(), history.items)
                remarks = _replace_remarks(remarks, again, items.path)
            history, matches = _align(history, items, remarks.about(options.history))
            suppliers = suppliers and tuple(suppliers[at] if at >= 0 else "" for at in matches)
        items = dataclasses.replace(items, suppliers=items.suppliers or suppliers)
        if options.demand_model == "forecast":
            events = read_events(options, items, Timeline.of(history), history, remarks)
        history = review(history, options, remarks.about(options.history), events)
    if items is None:
        raise InputError("There is nothing to plan from: give an items file or --history.")
    inputs = Inputs(items, history, options, (), ())
    terms: dict[str, Terms] = {}
    if options.suppliers is not None:
        items, terms = read_terms(options.suppliers, items, inputs.period, options, remarks)
    if options.prices is not None:
        items = read_prices(options.prices, items, options, remarks)
    deliveries = None
    if options.deliveries is not None:
        deliveries = read_deliveries(options.deliveries, items, options, remarks)
    _warn_of_unused_rules(options, remarks)
    notes, warnings = tuple(remarks.notes), tuple(remarks.warnings)
    return Inputs(items, history, options, notes, warnings, terms, events, deliveries)


def _replace_remarks(remarks: Remarks, again: Remarks, path: str) -> Remarks:
    """The remarks, with those about one file taken from a second reading of it."""
    source = remarks.about(path).source
    notes, warnings = (
        new + [sentence for sentence in old if not sentence.startswith(source)]
        for new, old in ((again.notes, remarks.notes), (again.warnings, remarks.warnings))
    )
    return Remarks("", notes, warnings, remarks.record)


def _warn_of_unused_rules(options: ProblemOptions, remarks: Remarks) -> None:
    """The stock file and the open orders are read later, so their own roles are not missed."""
    later = {*ROLES["stock"], *ROLES["open-orders"], "ignore"}
    for field in ("column", "keep", "drop", "fill_down"):
        for rule in rules(options, field):
            if (
                rule.kind
                or str(rule) in remarks.applied
                or (field == "column" and rule.name in later)
            ):
                continue
            remarks.warn(
                f"{rule} names no column of the items file or the history. If it is for the stock "
                f"file, write {rule._replace(kind='stock')}."
            )


def _align(history: History, items: Items, remarks: Remarks) -> tuple[History, np.ndarray]:
    """The history of the listed items, and their places [d] in it; one it lacks was not stocked."""
    owner, unknown = items.catalogue.owners(history.items, items.names, items.left_out, remarks)
    matches = match_items(items.names + items.left_out, history.items, Remarks())[
        : len(items.names)
    ]
    if not (owner >= 0).any():
        raise remarks.error(
            f"none of its items ({listing(history.items, 3)}) is in {items.path!r} "
            f"({listing(items.names, 3)}). Use the same names in both, or give --item-column."
        )
    if len(unlisted := np.flatnonzero(np.isin(history.items, unknown))):
        share = history.quantities[:, unlisted].sum() / max(history.quantities.sum(), 1e-12)
        remarks.warn(
            f"left out {count(len(unlisted), 'item')} not in {items.path!r}, {share:.1%} of the "
            f"units sold: {listing((history.items[index] for index in unlisted), 20)}. Add a row "
            "there for any that should be planned."
        )
    merged = inherit(history, owner, matches)
    if parts := items.catalogue.kits:
        merged.quantities[:] += history.quantities @ passed_on(parts, history.items, items.names)
    return dataclasses.replace(merged, items=items.names), matches
