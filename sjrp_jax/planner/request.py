"""What a plan is asked for: its files as read, and the period that it is for."""

import dataclasses
import datetime
import functools
import hashlib
import itertools
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sjrp_jax.errors import InputError
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import MAX_AMOUNT
from sjrp_jax.planner import checks
from sjrp_jax.planner.files.catalogue import Catalogue
from sjrp_jax.planner.files.events.reader import read_events
from sjrp_jax.planner.files.forecasts.reader import read_forecast
from sjrp_jax.planner.files.items.closed_days import closed_periods
from sjrp_jax.planner.files.items.suppliers import Supplier, split_by_supplier
from sjrp_jax.planner.files.loading import read_inputs, warn_of_unused_events
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.stock.reader import Stock, read_stock
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.forecast.events import Events
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.settings_file import Settings
from sjrp_jax.planner.today import day_of_count, day_of_stock, period_to_plan
from sjrp_jax.remarks import Record, Remarks, listing, priced
from sjrp_jax.report import wording
from sjrp_jax.runs import requests
from sjrp_jax.runs.storage import PathLike


@dataclasses.dataclass(frozen=True, eq=False)
class Request:
    """All that a plan depends on.

    Attributes:
      now: the period to plan, on the `timeline`.
      forecasts: whether to forecast from the history, and not to use the steady fit.
      own: the user's forecast from that period on, with NaN where it has none.
      events: on the `timeline`.
      closed: by supplier, the periods from `now` in which it takes no order, if there are any.
      day: of the stock.
      budget: the most that today's goods may cost.
    """

    items: tuple[str, ...]
    suppliers: tuple[Supplier, ...]
    history: History | None
    timeline: Timeline
    now: int
    stock: Stock
    forecasts: bool
    own: Outlook | None
    seed: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    descriptions: tuple[str, ...] = ()
    catalogue: Catalogue = dataclasses.field(default_factory=Catalogue)
    events: Events = dataclasses.field(default_factory=Events)
    closed: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    options: ProblemOptions = dataclasses.field(default_factory=ProblemOptions)
    day: datetime.date = dataclasses.field(default_factory=lambda: _clock())
    budget: float | None = None
    settings: Settings | None = None

    @functools.cached_property
    def shelf_life(self) -> np.ndarray:
        """The periods that each item keeps from its delivery, or infinity, [d]."""
        return self.catalogue.periods_kept(self.items, self.timeline.period)

    @property
    def date(self) -> str:
        return self.timeline.label(self.now)

    @property
    def worth(self) -> dict[str, float]:
        """What is at stake with each item, to rank warnings by."""
        return dict(zip(self.items, _worth(self.suppliers).tolist(), strict=True))

    def joined(self, parts: Sequence[ArrayLike]) -> np.ndarray:
        """The suppliers' arrays, or a number of each, as one for all items, [d]."""
        values = np.zeros(len(self.items), np.asarray(parts[0]).dtype)
        for supplier, part in zip(self.suppliers, parts, strict=True):
            values[supplier.index] = part
        return values

    def per_item(self, field: str) -> np.ndarray:
        """A field of the suppliers' problems, for all items, [d]."""
        return _gather(self.suppliers, field)

    @functools.cached_property
    def digest(self) -> str:
        """The same for the same figures, wherever their files are."""
        stock, history = self.stock, self.history
        problems = [(one.name, requests.describe(one.problem)) for one in self.suppliers]
        digest = hashlib.sha256(repr((problems, self.date, self.forecasts, self.seed)).encode())
        sales = () if history is None else (history.quantities, history.stocked)
        for array in (stock.on_hand, stock.undated, stock.arriving, *sales, *(self.own or ())):
            digest.update(array.tobytes())
        for array in (*stock.lots, self.shelf_life[np.isfinite(self.shelf_life)]):
            digest.update(array.tobytes())
        for part in (
            *itertools.chain(*self.events.events),
            self.events.price,
            *self.closed.values(),
        ):
            if isinstance(part, np.ndarray):
                digest.update(part.tobytes())
        digest.update(bytes(not self.events.finds_surprises))
        digest.update(b"" if self.budget is None else repr(float(self.budget)).encode())
        return digest.hexdigest()[:16]


def read_request(
    items: PathLike | None,
    stock: PathLike | None,
    options: ProblemOptions,
    forecast: PathLike | None = None,
    forecast_column: str | None = None,
    today: datetime.date | None = None,
    seed: int = 0,
    budget: float | None = None,
    record: Record | None = None,
) -> Request:
    """Reads and checks every file, so that all faults show at once, and before any long work."""
    record = record or Record([])
    record.today = today or _clock()
    flags: dict[str, Any] = {
        "items": items,
        "stock": stock,
        "forecast": forecast,
        "forecast_column": forecast_column,
    }
    flags |= options.given() | {"today": today, "seed": seed or None, "budget": budget}
    if options.demand_model == "resample":
        raise InputError("A plan cannot resample a history. Give --demand-model forecast or fit.")
    if forecast_column is not None and forecast is None:
        raise InputError("--forecast-column needs --forecast. Give one, or drop the flag.")
    if not isinstance(seed, int) or not 0 <= seed < 2**32:
        raise InputError(f"--seed is {seed!r}; give a whole number from 0 to {2**32 - 1}.")
    if budget is not None and not (isinstance(budget, numbers.Real) and 0 <= budget <= MAX_AMOUNT):
        raise InputError(f"--budget is {budget!r}; give an amount from 0 to {MAX_AMOUNT:g}.")
    if options.history is not None and options.demand_model is None:
        options = dataclasses.replace(options, demand_model="forecast")
    if stock is None:
        Remarks(record=record).refuse(
            "Give --stock: a file with the columns item and on_hand. If it omits the items that "
            "have no stock, give --unlisted-is-zero too."
        )
    inputs = read_inputs(items, options, record)
    history, names, remarks = inputs.history, inputs.items.names, inputs.remarks().about(None)
    suppliers: tuple[Supplier, ...] = ()
    with record.attempt():
        if items is None or inputs.items.path == str(items):  # Else that file was refused.
            suppliers, notes, warnings = split_by_supplier(
                inputs, steady=options.demand_model == "fit"
            )
            remarks = Remarks("", list(notes), list(warnings), record)
    if not names[0]:
        record.raise_problems()
    timeline, now = Timeline.starting(today or _clock(), options.period or "week"), 0
    if history:
        timeline = Timeline.of(history)
        now = period_to_plan(
            timeline, history.num_periods, today, _clock(), remarks.about(options.history)
        )

    events, closed, own = inputs.events or Events(), {}, None
    with record.attempt():
        if options.history is None:  # With no sales to learn from, stated factors still hold.
            events = read_events(options, inputs.items, timeline, None, remarks)
        elif options.demand_model == "fit":
            warn_of_unused_events(options, remarks)
        closures = {name: terms.closures for name, terms in inputs.terms.items()}
        about = remarks.about(options.suppliers)
        closed = closed_periods(closures, timeline, now, about, today or _clock())
    lead_time, left_out = _gather(suppliers, "lead_time"), inputs.items.left_out
    with record.attempt():
        held = stock and read_stock(
            stock,
            names,
            options,
            today=day_of_stock(timeline, now, today, _clock()),
            period=timeline.period,
            lead_time=lead_time if suppliers else None,
            left_out=left_out,
            catalogue=inputs.items.catalogue,
            counted_on=day_of_count(timeline, now, today, _clock()),
            counts_late=True,
            record=record,
        )
    with record.attempt():
        if forecast is not None:
            about_items = (
                left_out,
                None if history is None else history.quantities,
                inputs.items.catalogue.successors,
            )
            how = timeline, now, options, remarks, forecast_column
            own = read_forecast(forecast, names, *how, *about_items).outlook(now)
    checks.check_lead_times(inputs, remarks)
    record.raise_problems()
    assert held
    remarks.notes += held.notes
    remarks.warnings += held.warnings
    checks.check_stock(inputs, held, _gather(suppliers, "demand_rate"), remarks.about(stock))
    undated = (held.undated > 0) & (lead_time > 0)
    if undated.any():
        matters = (undated & (_gather(suppliers, "loses_sales") > 0)).any()
        about = remarks.about(options.open_orders or stock)
        (about.warn if matters else about.note)(wording.undated_orders(names, undated))
    if own and (new := (own.mean > 0).any(axis=0) & (_gather(suppliers, "demand_rate") == 0)).any():
        remarks.about(forecast).warn(
            f"it alone gives the demand of {listing(itertools.compress(names, new))}, which is "
            "zero in any period that it lacks. Check that it reaches far enough."
        )
    if budget is not None and (free := _gather(suppliers, "unit_cost") == 0).any():
        if free.all():
            raise InputError("--budget needs prices. Give the items a unit_cost, or --unit-cost.")
        unpriced = list(itertools.compress(names, free))
        remarks.warn(f"--budget does not count {listing(unpriced)}: give a unit_cost.", unpriced)
    return Request(
        names,
        suppliers,
        history,
        timeline,
        now,
        held,
        history is not None and options.demand_model != "fit",
        own,
        seed,
        tuple(remarks.notes),
        priced(remarks.warnings, dict(zip(names, _worth(suppliers).tolist(), strict=True))),
        inputs.items.descriptions,
        inputs.items.catalogue,
        events,
        closed,
        options,
        day_of_count(timeline, now, today, _clock())
        or datetime.date.fromordinal(int(timeline.start(now))),
        budget,
        Settings(flags, record),
    )


def _worth(suppliers: tuple[Supplier, ...]) -> np.ndarray:
    """A month of each item's demand at cost, or in units if no item has a cost, [d]."""
    cost = _gather(suppliers, "unit_cost")
    return _gather(suppliers, "demand_rate") / 12 * (cost if cost.any() else 1)


def _clock() -> datetime.date:
    return datetime.date.today()


def _gather(suppliers: tuple[Supplier, ...], field: str) -> np.ndarray:
    values = np.zeros(sum(len(supplier.index) for supplier in suppliers))
    for supplier in suppliers:
        values[supplier.index] = getattr(supplier.problem, field)
    return values
