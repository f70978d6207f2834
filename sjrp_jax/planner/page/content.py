"""What a plan says. The order files, the printed summary and the page all show this."""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import numpy as np

from sjrp_jax.model.outlook import Outlook
from sjrp_jax.planner.files.catalogue import Packing
from sjrp_jax.planner.files.stock.reader import Stock
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.guard import Departure
from sjrp_jax.planner.purchases.offer import Offer
from sjrp_jax.planner.request import Request
from sjrp_jax.planner.settings_file import Settings
from sjrp_jax.report.reasons import Reason

LIKELY = 0.5  # The chance from which an item is said to be likely to run out.
NOT_STOCKED = "not worth stocking"  # The note of an item that is never ordered.


class NextOrder(NamedTuple):
    """Periods from now to the first order after today: 10%, 50% and 90% quantiles.

    One that lies beyond the forecast is infinite.
    """

    soonest: float
    likeliest: float
    latest: float


class SupplierOrder(NamedTuple):
    """Today's decision for one supplier.

    Attributes:
      name: "" if the items have no supplier.
      columns: its items' places among all items, [d_s].
      verdict: the decision in a sentence.
    """

    name: str
    columns: np.ndarray
    verdict: str
    reason: Reason
    next_order: NextOrder
    offer: Offer


class Budget(NamedTuple):
    """A limit on today's goods, and what it is expected to cost.

    Attributes:
      wanted, wanted_value: [d] the order without it, and its lines' prices.
    """

    limit: float
    wanted: np.ndarray
    wanted_value: np.ndarray
    cost: float


class Band(NamedTuple):
    """An expected course, with the range that holds four outcomes in five. All are [H, d]."""

    low: np.ndarray
    mean: np.ndarray
    high: np.ndarray


class PlannedEvent(NamedTuple):
    """An event that the forecast knows of.

    Attributes:
      marked: [now + H, d or 1] the periods that have it, from the history's first.
      added: [H, d] the units that it is expected to add, from the period planned.
    """

    name: str
    marked: np.ndarray
    added: np.ndarray
    is_holiday: bool


class Outcome(NamedTuple):
    """A year of following one rule. `extra` is its cost less the plan's, and the error of that."""

    cost: float
    extra: tuple[float, float]
    orders: float
    fill_rate: float
    stock: float


class Levels(NamedTuple):
    """Levels [d] that an ERP can follow, beside the shop's own.

    Attributes:
      outcomes: of planning each period, of these levels, and of the shop's own if it has any.
      own: [2, d] its minimum and maximum, NaN where it has none.
      own_order: what they would order today, which is worth `own_value`.
    """

    reorder_point: np.ndarray
    order_up_to: np.ndarray
    outcomes: tuple[Outcome, ...]
    own: np.ndarray
    own_order: np.ndarray | None
    own_value: float


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """Today's order, and what it rests on. Arrays are [d] unless said otherwise.

    Attributes:
      now: the period planned, on the `timeline`.
      descriptions: what the items file calls each item, beside its code; or empty.
      order_quantity: whole units to order today.
      value: the price of those units.
      periods_of_cover: how long the position and today's order last at the forecast demand;
        infinite if there is none.
      run_out_chance: of a shortage before an order placed today can arrive.
      run_out_period: the first period from now in which one is likely; infinite if in none.
      item_notes: why an item is never ordered, or why its level is below zero; or "".
      outlook: the forecast, from the period planned on.
      demand: the same for each period alone.
      projected_stock: at the end of each period, with today's order and no later one.
      arrivals: [H, d] the units due at the start of each period, today's order among them.
      fill_rate: the share of demand that planning this way is expected to meet from stock.
      request: a digest of the files and settings, which tells this plan from others.
      expiring: the units on hand that are likely to expire unsold.
      expiring_value: their price.
      expiry_period: the period from now in which the first of them do; infinite if none does.
      packing: each item's pack, by its size and the supplier's name for it.
      events: the promotions, prices, holidays and closures in the forecast.
      unit_price: of each line, after price breaks.
      surplus: the units on hand or on order far beyond what an order would bring.
      departures: the lines that are far from what a plain rule on recent sales would order.
      asked: the files and flags, as read.
      counted: the numbers of the orders that earlier plans placed, and that this one allows for.
    """

    timeline: Timeline
    now: int
    items: tuple[str, ...]
    descriptions: tuple[str, ...]
    suppliers: tuple[SupplierOrder, ...]
    order_quantity: np.ndarray
    order_up_to: np.ndarray
    value: np.ndarray
    periods_of_cover: np.ndarray
    lead_time: np.ndarray
    run_out_chance: np.ndarray
    run_out_period: np.ndarray
    item_notes: tuple[str, ...]
    stock: Stock
    history: History | None
    outlook: Outlook
    demand: Band
    projected_stock: Band
    arrivals: np.ndarray
    fill_rate: float
    request: str
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    expiring: np.ndarray
    expiring_value: np.ndarray
    expiry_period: np.ndarray
    packing: tuple[Packing, ...]
    events: tuple[PlannedEvent, ...]
    unit_price: np.ndarray
    surplus: np.ndarray
    levels: Levels
    departures: tuple[Departure, ...]
    budget: Budget | None
    asked: Request
    counted: tuple[str, ...]

    @property
    def settings(self) -> Settings | None:
        """The flags that repeat it."""
        return self.asked.settings

    @property
    def date(self) -> str:
        """The period planned, labelled like the history: "2025-10-20", "2025-10" or "week 53"."""
        return self.timeline.label(self.now)

    @functools.cached_property
    def labels(self) -> list[str]:
        """Each item's name, with its description if it has one."""
        pairs = itertools.zip_longest(self.items, self.descriptions, fillvalue="")
        return [f"{item} {description}".strip() for item, description in pairs]

    @property
    def forecast(self) -> np.ndarray:
        """Mean demand in the period planned."""
        return self.outlook.mean[0]

    @property
    def has_suppliers(self) -> bool:
        return any(supplier.name for supplier in self.suppliers)

    @property
    def due(self) -> list[SupplierOrder]:
        """The suppliers to order from today."""
        return [one for one in self.suppliers if self.order_quantity[one.columns].any()]

    @property
    def running_out(self) -> np.ndarray:
        """The items likely to run out before an order can arrive, the surest first."""
        order = np.argsort(-self.run_out_chance, kind="stable")
        return order[self.run_out_chance[order] >= LIKELY]

    @property
    def expiring_unsold(self) -> np.ndarray:
        """The items of which a unit or more is likely to expire, the greatest loss first."""
        order = np.lexsort((-self.expiring, -self.expiring_value))
        return order[self.expiring[order] > 0]

    @property
    def surplus_value(self) -> np.ndarray:
        return self.surplus * self.unit_price

    @property
    def overstocked(self) -> np.ndarray:
        """The items with a surplus, the most money first."""
        order = np.lexsort((-self.surplus, -self.surplus_value))
        return order[self.surplus[order] > 0]

    def order_number(self, place: int) -> str:
        """Of the order to the supplier at that place. No other plan has it."""
        return f"PO-{self.asked.day:%y%m%d}-{self.request[:4].upper()}-{place + 1}"

    def in_packs(self, item: int) -> str:
        """An item's order as "5 × Box of 24", or "" if it is bought by the unit."""
        size, name, _ = self.packing[item]
        return f"{self.order_quantity[item] / size:,g} × {name or f'{size:g}'}" * (size != 1)

    @property
    def supplier_index(self) -> np.ndarray:
        """Each item's place in `suppliers`."""
        index = np.zeros(len(self.items), int)
        for place, supplier in enumerate(self.suppliers):
            index[supplier.columns] = place
        return index
