"""Today's order from a planner's files: forecast, plan for each supplier, and look ahead."""

import dataclasses
import datetime
import itertools
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.monitor import Monitor
from sjrp_jax.planner import guard, outcomes, practice, rolling, shelf, timed_supply
from sjrp_jax.planner.budget import spend
from sjrp_jax.planner.files.catalogue import Packing
from sjrp_jax.planner.files.items.closed_days import next_closure
from sjrp_jax.planner.files.items.suppliers import Supplier
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.page import events
from sjrp_jax.planner.page.content import NOT_STOCKED, Budget, NextOrder, Plan, SupplierOrder
from sjrp_jax.planner.purchases import placed
from sjrp_jax.planner.purchases.offer import Offer
from sjrp_jax.planner.request import Request, read_request
from sjrp_jax.planner.today import as_day
from sjrp_jax.policies.threshold import Choice, ThresholdPolicy
from sjrp_jax.remarks import Remarks, listing, priced, quote
from sjrp_jax.report import reasons, wording
from sjrp_jax.runs.storage import PathLike
from sjrp_jax.threads import one_blas_thread

_BELOW_ZERO = "level below zero: a backlog costs less than the stock would"


@one_blas_thread()
def plan(
    items: PathLike | None = None,
    *,
    stock: PathLike,
    history: PathLike | None = None,
    forecast: PathLike | None = None,
    forecast_column: str | None = None,
    today: datetime.date | str | None = None,
    seed: int = 0,
    budget: float | None = None,
    out: PathLike | None = None,
    **flags: Any,
) -> Plan:
    """What `sjrp plan` works out, without printing or writing; `save_plan` writes its files.

    Each argument is the flag of the same name. `flags` takes the others, such as `fixed_cost=100`
    or `open_orders="orders.csv"`, with shares as numbers: `service_level=0.95`. `out` only
    says where to look for the orders that earlier plans placed.
    """
    if unknown := flags.keys() - {field.name for field in dataclasses.fields(ProblemOptions)}:
        raise InputError(f"plan has no argument {listing(sorted(unknown))}.")
    given: dict[str, Any] = {
        name: os.fspath(value) if isinstance(value, os.PathLike) else value
        for name, value in (flags | {"history": history}).items()
    }
    options, day = ProblemOptions(**given), as_day(today)
    request = read_request(items, stock, options, forecast, forecast_column, day, seed, budget)
    return make_plan(request, earlier=placed.recent(out, request.day))


def make_plan(
    request: Request,
    monitor: Monitor | None = None,
    earlier: Sequence[placed.Placed] = (),
    each: Callable[..., Iterable] = map,
) -> Plan:
    """`earlier` are the orders that were placed lately, which the stock should show. `each` maps
    the long work over the suppliers."""
    stock, lead_time = request.stock, request.per_item("lead_time").astype(int)
    past = *_sales(request), [rolling.Supplier(one.problem, one.index) for one in request.suppliers]
    planned = rolling.plan_ahead(
        *past,
        own=request.own,
        shelf_life=request.shelf_life,
        events=request.events,
        closed=[request.closed.get(one.name, np.zeros(0, bool)) for one in request.suppliers],
        seed=request.seed,
        monitor=monitor,
        each=each,
    )
    outlook, pipeline = planned.outlook, stock.pipeline(lead_time)
    rules, position, expiring = timed_supply.for_stock(request, planned)
    offers, budget = _todays_orders(request, planned, rules, position, pipeline)
    order = request.joined([offer.order for offer in offers])
    price = request.joined([offer.prices(offer.order) for offer in offers])
    levels = request.joined([np.round(rule.order_up_to) for rule in rules])
    stocked = request.joined([policy.is_stocked() for policy in planned.policies])
    reopening = request.joined([closed.argmin() for closed in planned.closed])
    arrivals = _arrivals(request, order, lead_time, len(outlook.mean))
    supply = stock.on_hand + (arrivals[: len(outlook.mean)] - expiring[:-1]).cumsum(axis=0)
    generator = np.random.default_rng(request.seed)
    is_cut = request.joined([offer.wanted for offer in offers]) != order
    is_below = stocked & (levels < 0)
    remarks = {
        " Lots that will be left over count only until they expire: {}.": position < stock.position,
        " Orders that are due after the lead time count from their arrival: {}.": stock.late > 0,
        " The shelf life limits the stock of {}.": np.isfinite(request.shelf_life),
        " The level is below zero where a backlog costs less than the stock would: {}.": is_below,
    }
    period, suppliers, doubts = request.timeline.period, [], Remarks()
    for supplier, policy, rule, closed, offer in zip(
        request.suppliers, planned.policies, rules, planned.closed, offers, strict=True
    ):
        index, problem = supplier.index, supplier.problem
        reason = reasons.threshold_reason(
            rule, problem.items, position[index], period, 0, pipeline[:, index]
        )
        more = _closure(request, closed)
        for sentence, which in remarks.items():
            if names := listing((request.items[at] for at in index[which[index]]), 3):
                more += sentence.format(names)
        if is_cut[index].any():
            more += f" The budget then {'changes' if offer.order.any() else 'puts off'} this order."
        suppliers.append(
            SupplierOrder(
                supplier.name or "(no supplier)" * (len(request.suppliers) > 1),
                index,
                wording.order_verdict(offer.order, problem),
                reason._replace(text=reason.text + more),
                _next_order(supplier, policy, outlook, supply, arrivals, expiring, generator),
                offer,
            )
        )
        for text in wording.tuning_warnings(problem, rule):
            doubts.warn(f"{quote(supplier.name)}: " * bool(supplier.name) + text, problem.items)

    unsold = expiring.sum(axis=0)
    unstocked = ~stocked & outlook.mean.any(axis=0)
    item_notes = np.select([unstocked, is_below], [NOT_STOCKED, _BELOW_ZERO], "")
    chance, first_short = outcomes.run_out(outlook, supply, (lead_time + reopening) * stocked)
    if unstocked.any():
        about = itertools.compress(request.items, unstocked)
        doubts.warn(wording.not_stocked(request.items, unstocked), about)
    counted, missing = placed.traced(request, earlier)
    departures = guard.doubtful_lines(planned, *past, order, position, request.own)
    notes = planned.notes + events.notes(
        request.events, planned.effects, request.items, request.timeline
    )
    per_year = request.suppliers[0].problem.periods_per_year
    return Plan(
        timeline=request.timeline,
        now=request.now,
        items=request.items,
        descriptions=request.descriptions,
        suppliers=tuple(suppliers),
        order_quantity=order,
        order_up_to=np.where(stocked, levels, 0),
        value=order * price,
        periods_of_cover=timed_supply.periods_of_cover(
            request, outlook, stock.position + order - unsold
        ),
        lead_time=lead_time,
        run_out_chance=chance,
        run_out_period=first_short,
        item_notes=tuple(item_notes.tolist()),
        stock=stock,
        history=request.history,
        outlook=outlook,
        demand=outcomes.demand_band(outlook),
        projected_stock=outcomes.stock_band(outlook, supply, request.per_item("loses_sales")),
        arrivals=arrivals[: len(outlook.mean)],
        fill_rate=planned.fill_rate,
        request=request.digest,
        notes=(*request.notes, *(notes if request.forecasts else ())),
        warnings=(*missing, *priced([*request.warnings, *doubts.warnings], request.worth)),
        expiring=unsold.round(),
        expiring_value=unsold.round() * request.per_item("unit_cost"),
        expiry_period=timed_supply.first_expiry(request, outlook),
        packing=tuple(request.catalogue.packing.get(name, Packing()) for name in request.items),
        events=events.planned_events(request.events, planned.added, request.now, per_year),
        unit_price=price,
        surplus=practice.surplus(request, planned, order),
        levels=practice.compare(request, planned, each),
        departures=tuple(line for line in departures if not is_cut[line.item]),
        budget=budget,
        asked=request,
        counted=counted,
    )


def _todays_orders(
    request: Request,
    planned: rolling.Planned,
    rules: Sequence[ThresholdPolicy],
    position: np.ndarray,
    pipeline: np.ndarray,
) -> tuple[list[Offer], Budget | None]:
    """Each supplier's order with what others would cost, and what a budget did to it."""
    choices, mean = [], planned.outlook.mean
    for supplier, rule in zip(request.suppliers, rules, strict=True):
        at = supplier.index
        problem = shelf.capped(supplier.problem, mean[:, at], request.shelf_life[at])
        choices.append(Choice(problem, rule, position[at], pipeline[:, at]))
    wanted = [choice.order for choice in choices]
    orders = wanted if request.budget is None else spend(request.budget, choices)
    offers = [
        Offer.of(choice, order, mean[: len(closed), one.index], closed[0])
        for one, choice, order, closed in zip(
            request.suppliers, choices, orders, planned.closed, strict=True
        )
    ]
    if request.budget is None:
        return offers, None
    values = request.joined([offer.prices(offer.wanted) * offer.wanted for offer in offers])
    extra = sum(x.cost(own) - x.cost(x.order) for x, own in zip(choices, orders, strict=True))
    return offers, Budget(request.budget, request.joined(wanted), values, max(float(extra), 0.0))


def _sales(request: Request) -> tuple[np.ndarray, np.ndarray]:
    """The sales before the period planned, and whether they show the demand; both [periods, d]."""
    history = request.history
    if history is None or not request.forecasts:
        shape = request.now, len(request.items)
        return np.zeros(shape), np.zeros(shape, bool)
    missing = (0, request.now - history.num_periods), (0, 0)
    # The forecaster finds launches itself.
    return np.pad(history.quantities, missing), np.pad(history.stocked | history.prelaunch, missing)


def _closure(request: Request, closed: np.ndarray) -> str:
    """What to add to the reason for the order from a supplier that is `closed` [H] at times."""
    if not closed.any():
        return ""
    sentence = f" The supplier {next_closure(closed, request.timeline, request.now)}."
    return sentence + " The last order before that covers the time between." * (not closed[0])


def _arrivals(
    request: Request, order: np.ndarray, lead_time: np.ndarray, horizon: int
) -> np.ndarray:
    """The open orders and today's by the periods until they arrive, to a lead time past H."""
    stock = request.stock
    ahead = np.arange(horizon + lead_time.max() + 1)[:, None]
    spread = np.maximum(lead_time, 1)
    arrivals = (ahead < spread) * stock.undated / spread + (ahead == lead_time) * order
    arrivals[: len(stock.arriving)] += stock.arriving[: len(arrivals)]
    return arrivals


def _next_order(
    supplier: Supplier,
    policy: ThresholdPolicy,
    outlook: Outlook,
    supply: np.ndarray,
    arrivals: np.ndarray,
    expiring: np.ndarray,
    generator: np.random.Generator,
) -> NextOrder:
    """The arrays have the columns of all items."""
    index, problem = supplier.index, supplier.problem
    ahead = np.arange(int(problem.lead_time.max()) + 1)[:, None]
    within = ahead <= problem.lead_time

    def orders(period: int, on_hand: np.ndarray) -> np.ndarray:
        due = arrivals[period : period + len(ahead), index] * within
        rule = min(period, policy.num_periods - 1)
        gone = (
            expiring[:-1][period : period + len(ahead), index] * within[: len(supply) - period]
        ).sum(axis=0)
        return policy.order(on_hand + due.sum(axis=0) - gone, period=rule, arriving=due).any(axis=1)

    return outcomes.next_order(
        orders, outlook.select(index), supply[:, index], problem.loses_sales, generator
    )
