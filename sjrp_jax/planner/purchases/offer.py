"""One supplier's terms today and what each quantity is worth, kept so that edits can be costed."""

import calendar
import datetime
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sjrp_jax.model.tariff import Tariff
from sjrp_jax.planner.files.units import DAYS
from sjrp_jax.policies.threshold import Choice
from sjrp_jax.remarks import listing
from sjrp_jax.report.wording import number

_CHANGES = np.array([0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 5])  # In lots.
_STEPS = np.concatenate([-_CHANGES[::-1], [0], _CHANGES, [10, 20, 50, 200, 1e6]])[:, None]
_DELAYS = np.linspace(-1, 3, 65)  # Of the next order, in the periods that a lot lasts.
_LIMITS = ("pack_size", "min_quantity", "max_stock", "volume", "capacity", "min_order_value")
_ROUNDING = 1 + 1e-9


class Offer(NamedTuple):
    """Arrays are [d], for the supplier's items.

    Attributes:
      order, wanted: what the plan orders, and what it would with no budget.
      position: on hand and on order, before that.
      limits: the problem's fields that forbid some orders.
      lot: the scale of `_STEPS`, which are changes to `order`.
      costs: [steps, d] the expected cost of the stock that each change leads to.
        They take the next order to come when planned. It can come sooner by `advance` periods.
      waiting: the same of ordering nothing, which is not the sum of its lines.
      pace, holding: a period's demand, and the cost of keeping a unit for a period.
    """

    tariff: Tariff
    limits: Mapping[str, Any]
    is_closed: bool
    order: np.ndarray
    wanted: np.ndarray
    position: np.ndarray
    lot: np.ndarray
    costs: np.ndarray
    waiting: float
    pace: np.ndarray
    holding: np.ndarray
    advance: float

    @classmethod
    def of(cls, choice: Choice, order: np.ndarray, mean: np.ndarray, is_closed: bool) -> Self:
        """Samples the costs of a `choice` around `order`. `mean` [H, d] is the forecast."""
        problem, tariff, position = choice.problem, choice.tariff, choice.position
        limits = {name: getattr(problem, name) for name in _LIMITS}
        lot = np.maximum(np.maximum(order, choice.order), np.ceil(mean.sum(axis=0) / 3) + 1)
        tried = _tried(order, lot)
        costs = choice.lines(tried) - tried * tariff.price_change(tried)
        costs -= problem.item_fixed_cost * (tried > 0)
        # No unit costs more than to hold it for ever.
        most = np.diff(tried, axis=0) * problem.carrying_cost / problem.interest_rate
        rises = np.minimum(np.diff(costs, axis=0), most)
        waiting = float(choice.waiting - costs[len(_CHANGES)].sum())
        costs = np.vstack([0 * lot, rises.cumsum(axis=0)])
        costs = (costs - costs[len(_CHANGES)]).round(3)
        holding = (problem.carrying_cost / problem.periods_per_year).round(9)
        today = bool(is_closed), order, choice.order, position
        later = mean.mean(axis=0).round(4), holding, float(choice.advances.max())
        return cls(tariff, limits, *today, lot, costs, waiting, *later)

    def document(self) -> dict[str, Any]:
        return self._asdict() | {"tariff": self.tariff._asdict()}

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        def decoded(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {name: decoded(field) for name, field in value.items()}
            is_list = isinstance(value, list)  # JSON has null for "no limit".
            return np.fmin(np.array(value, float), math.inf) if is_list else value

        fields = decoded({name: document[name] for name in cls._fields})
        return cls(**fields | {"tariff": Tariff(**fields["tariff"])})

    def prices(self, order: np.ndarray) -> np.ndarray:
        """Of a unit in each line."""
        return (self.tariff.unit_cost + self.tariff.price_change(order)).round(9)

    def freight(self, order: np.ndarray) -> float:
        return float(self.tariff.surcharges(order.astype(float)).freight)

    def cost(self, order: np.ndarray) -> float:
        """All that an order is expected to lead to, up to a constant.

        If most lines grow or shrink, the next order moves by the delay that suits them best. Each
        line is then judged against the demand of that delay, which itself costs as in the
        economic lot size: the holding of that demand for half of the delay.
        """
        if not order.any():
            return self.waiting
        tried, lasts = _tried(self.order, self.lot), self.lot.sum() / max(self.pace.sum(), 1e-3)
        delays = np.maximum(_DELAYS * lasts, -self.advance)
        left = np.column_stack([self.wanted, order, order[:, None] - self.pace[:, None] * delays])
        found = np.array(list(map(np.interp, left, tried.T, self.costs.T, strict=True)))
        # A delay can undo the change to a line that was wanted, and no surplus that was there.
        least = np.where(self.wanted > 0, found[:, :2].min(axis=1), found[:, 1])
        lines = np.maximum(found[:, 2:], least[:, None])
        weights = self.pace * self.holding + 1e-30
        others = max(1 - weights @ weights / weights.sum() ** 2, 1e-9)  # As in `Choice`.
        stock = lines.sum(axis=0) + weights.sum() * delays**2 / 2 / np.where(delays < 0, others, 1)
        return float(stock.min() + self.tariff.ordering(order.astype(float)))

    def broken(self, order: np.ndarray, items: Sequence[str]) -> Iterator[str]:
        """A sentence for each term that an order breaks."""
        pack, least, most, volume, capacity, minimum = (self.limits[name] for name in _LIMITS)
        is_over = self.position + order > most * _ROUNDING
        by_line = {
            "Not in whole packs": order % pack > 0,
            "Below the minimum quantity": order < least,
            "Above the most stock allowed, or more than will keep": is_over,
        }
        for text, breaks in by_line.items():
            if names := listing(itertools.compress(items, breaks & (order > 0))):
                yield f"{text}: {names}."
        if (load := order @ volume) > (capacity or math.inf) * _ROUNDING:
            yield f"A volume of {number(load)} does not fit the truck of {number(capacity)}."
        if order.any() and (value := self.tariff.value(order)) * _ROUNDING < minimum:
            yield f"A value of {value:,.2f} is below the supplier's minimum of {number(minimum)}."
        if order.any() and self.is_closed:
            yield "The supplier takes no order now."


def due_date(day: datetime.date, periods: int, period: str) -> datetime.date:
    """When an order of that `day` comes. A day that a month lacks is its last."""
    if period != "month":
        return day + datetime.timedelta(periods * DAYS[period])
    year, month = divmod(12 * day.year + day.month - 1 + periods, 12)
    return datetime.date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def _tried(order: np.ndarray, lot: np.ndarray) -> np.ndarray:
    return np.round(order + _STEPS * lot)
