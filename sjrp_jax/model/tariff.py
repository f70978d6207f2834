"""What a period costs. Every simulator, table and report charges by these functions.

They take NumPy or JAX arrays, with the items last.
"""

from typing import Any, NamedTuple

import numpy as np
lazy import jax.numpy as jnp

from sjrp_jax.model.fields import Fields
from sjrp_jax.model.table import AnyArray


class Surcharges(NamedTuple):
    """What orders cost beyond `fixed_cost` and their units at `unit_cost`. All are [...]."""

    item_fixed: Any
    freight: Any
    rebate: Any  # What price breaks take off, as a negative cost.


class Tariff(NamedTuple):
    """The supplier's charges for an order [..., d]. A charge that is not in use is None."""

    fixed_cost: AnyArray | float  # [] c₀
    unit_cost: AnyArray  # [d] c
    item_fixed_cost: AnyArray | None = None  # [d]
    break_quantity: AnyArray | None = None  # [B, d] rising; infinite past an item's last
    break_change: AnyArray | None = None  # [B, d] by how much each break changes the price
    freight: AnyArray | float | None = None  # []
    free_freight_from: AnyArray | float | None = None  # []

    @classmethod
    def of(cls, problem: Fields) -> Tariff:
        tariff = cls(np.float64(problem.fixed_cost), problem.unit_cost)
        if problem.item_fixed_cost.any():
            tariff = tariff._replace(item_fixed_cost=problem.item_fixed_cost)
        if "price_breaks" in problem.features:
            shape = max(map(len, problem.price_breaks)) - 1, problem.num_items
            quantity, change = np.full(shape, np.inf), np.zeros(shape)
            for item, breaks in enumerate(problem.price_breaks):
                starts, prices = np.reshape(breaks, (-1, 2)).T
                later = slice(len(starts[1:]))
                quantity[later, item], change[later, item] = starts[1:], np.diff(prices)
            tariff = tariff._replace(break_quantity=quantity, break_change=change)
        if "freight" in problem.features:
            freight, free_from = np.array([problem.freight, problem.free_freight_from])
            tariff = tariff._replace(freight=freight, free_freight_from=free_from)
        return tariff

    def price_change(self, order: Any) -> Any:
        """Each line's price of a unit, less `unit_cost`, [..., d]."""
        if self.break_quantity is None:
            return 0 * order
        return ((order[..., None, :] >= self.break_quantity) * self.break_change).sum(-2)

    def break_lots(self, pack_size: Any) -> Any:
        """The fewest units in whole packs that reach each break, [B, d]; a pack past the last."""
        if self.break_quantity is None:
            return pack_size[None][:0]
        packs = -(-self.break_quantity.clip(max=1e18) // pack_size)
        return (packs * (self.break_quantity < 1e18)).clip(min=1) * pack_size

    def value(self, order: Any) -> Any:
        """What the goods cost, [...]. A minimum value and free freight go by this."""
        return (order * (self.unit_cost + self.price_change(order))).sum(-1)

    def surcharges(self, order: Any) -> Surcharges:
        ordered = order > 0
        item_fixed = freight = rebate = 0.0 * order[..., 0]
        if self.item_fixed_cost is not None:
            item_fixed = (ordered * self.item_fixed_cost).sum(-1)
        if self.free_freight_from is not None:
            value = self.value(order)
            pays = value < self.free_freight_from * (1 - 2 * np.finfo(value.dtype).eps)
            freight = (ordered.any(-1) & pays) * self.freight
        if self.break_quantity is not None:
            rebate = (order * self.price_change(order)).sum(-1)
        return Surcharges(item_fixed, freight, rebate)

    def ordering(self, order: Any) -> Any:
        """All that an order costs but its units at `unit_cost`, [...]."""
        return self.fixed_cost * (order > 0).any(-1) + sum(self.surcharges(order))


def item_rates(problem: Fields, stock: Any) -> Any:
    """Each item's own cost a year at net `stock`: f of Eq. (1), [..., d] -> [..., d]."""
    if problem.inventory_cost is not None:
        return _called(problem.inventory_cost, stock)
    overflow = (stock - problem.shelf_space).clip(min=0)
    shelved, backlog = stock.clip(min=0) - overflow, (-stock).clip(min=0)
    held = shelved * problem.holding_cost + overflow * problem.overflow_cost
    return held + backlog * problem.backlog_cost


def joint_rate(problem: Fields, stock: Any) -> Any:
    """The cost a year that the items share, [..., d] -> [...]."""
    return 0.0 * stock[..., 0] if problem.joint_cost is None else _called(problem.joint_cost, stock)


def period_cost(problem: Fields, order: Any, left: Any, lost: Any) -> dict[str, Any]:
    """The parts [...] of a period's cost, by the names of `Estimate.breakdown`.

    The period ends with the net stock `left`, and `lost` units did not wait. Those are paid for as
    if they were bought in the next period, so that losing a sale saves no purchase.
    """
    extra, year = Tariff.of(problem).surcharges(order), problem.periods_per_year
    own = item_rates(problem, left) / year
    return {
        "fixed": problem.fixed_cost * (order > 0).any(-1) + extra.freight,
        "variable": ((order + problem.discount * lost) * problem.unit_cost).sum(-1) + extra.rebate,
        "holding": (own * (left >= 0)).sum(-1) + joint_rate(problem, left) / year,
        "backlog": (own * (left < 0)).sum(-1),
        "lost": (lost * np.nan_to_num(problem.lost_sale_cost)).sum(-1),
        "item_fixed": extra.item_fixed,
    }


def _called(function: Any, stock: Any) -> Any:
    """A user's function is written for JAX arrays. NumPy stock gets a NumPy answer."""
    if not isinstance(stock, np.ndarray):
        return function(stock)
    return np.asarray(function(jnp.asarray(stock)), np.float64)
