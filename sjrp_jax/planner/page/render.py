"""A plan in words, and as one self-contained page."""

import base64
import hashlib
import math
from typing import Any

import numpy as np

from sjrp_jax.planner.page import events
from sjrp_jax.planner.page.content import NOT_STOCKED, Band, Plan, SupplierOrder
from sjrp_jax.planner.page.sections import sections
from sjrp_jax.remarks import count, stake
from sjrp_jax.report import templating
from sjrp_jax.report.wording import order_size

_PAST = {"day": 119, "week": 78, "month": 36}  # Periods of history drawn.
_AHEAD = {"day": 42, "week": 26, "month": 12}  # And of forecast, unless a lead time is longer.
_WARNINGS_SHOWN, _LEAST_STAKE = 4, 0.05  # Others fold away, as do those about less of the demand.


def headline(plan: Plan) -> str:
    if len(plan.suppliers) == 1:
        return plan.suppliers[0].verdict
    if not plan.due:
        return f"Do not order now from any of the {len(plan.suppliers):,} suppliers."
    freight = sum(one.offer.freight(one.offer.order) for one in plan.due)
    return (
        f"Order now from {len(plan.due):,} of {count(len(plan.suppliers), 'supplier')}: "
        f"{order_size(plan.order_quantity, plan.value.sum())}."
    ) + f" Freight adds {freight:,.2f}." * bool(freight)


def next_order(plan: Plan, supplier: SupplierOrder) -> str:
    """When the supplier's next order is likely, as a sentence."""
    soonest, likeliest, latest = supplier.next_order
    period = plan.timeline.period
    if math.isinf(likeliest):
        return f"No further order is likely within {count(len(plan.outlook.mean) - 1, period)}."
    spread = f"{soonest:.0f} or more" if math.isinf(latest) else f"{soonest:.0f} to {latest:.0f}"
    return (
        f"The next order is likely in {count(int(likeliest), period)}, "
        f"{'on' if period == 'day' and plan.timeline.dated else 'in'} "
        f"{plan.timeline.name(plan.now + int(likeliest))}"
        + (f" (range: {spread} {period}s)." if soonest < latest else ".")
    )


def supplier_rows(plan: Plan) -> list[list[str]]:
    """A header and a row for each supplier, those that are due first."""
    rows = [["supplier", "today", "items", "units", "value", "next order"]]
    for supplier in due_first(plan):
        ordered, ahead = plan.order_quantity[supplier.columns], supplier.next_order.likeliest
        rows.append(
            [
                supplier.name,
                "order" if ordered.any() else "wait",
                f"{np.count_nonzero(ordered):,}",
                f"{ordered.sum():,}",
                f"{plan.value[supplier.columns].sum():,.2f}",
                "later" if math.isinf(ahead) else plan.timeline.label(plan.now + int(ahead)),
            ]
        )
    return rows if plan.value.any() else [[*row[:4], row[5]] for row in rows]


def render(plan: Plan) -> str:
    """The page. The browser draws only the items on show, so thousands stay quick."""
    script = templating.source(__package__, "plan.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    least = _LEAST_STAKE * sum(plan.asked.worth.values())
    large = [text for text in plan.warnings if stake(text) >= least]
    shown, listed = large[:_WARNINGS_SHOWN], list(sections(plan))
    return templating.render(
        __package__,
        "plan.html",
        plan=plan,
        period=plan.timeline.period,
        headline=headline(plan),
        suppliers=[(one, next_order(plan, one)) for one in due_first(plan)],
        supplier_rows=supplier_rows(plan),
        sections=listed,
        warnings=shown,
        folded=[text for text in plan.warnings if text not in shown],
        data=_data(plan) | {"lists": {one.key: one.items for one in listed}},
        script=script,
        script_digest=digest,
    )


def due_first(plan: Plan) -> list[SupplierOrder]:
    """The suppliers, by when they are next ordered from."""
    return sorted(
        plan.suppliers,
        key=lambda one: (not plan.order_quantity[one.columns].any(), one.next_order.likeliest),
    )


def _data(plan: Plan) -> dict[str, Any]:
    """What plan.js reads: a list over items for each column of the table, and for each curve."""
    period, history, levels = plan.timeline.period, plan.history, plan.levels
    ahead = min(max(_AHEAD[period], int(plan.lead_time.max()) + 4), len(plan.outlook.mean))
    sales = np.zeros((0, len(plan.items)))
    if history is not None:
        sales = np.where(history.stocked, history.quantities, np.nan)
        unknown = np.full((plan.now - len(sales), len(plan.items)), np.nan)
        sales = np.vstack([sales, unknown])[-_PAST[period] :]

    delivering = np.flatnonzero(plan.arrivals[:ahead].any(axis=1)).max(initial=0) + 1

    def curves(band: Band) -> list[Any]:
        return [_compact(values[:ahead].T) for values in band]

    return {
        "period": period,
        "labels": [plan.timeline.label(plan.now + step) for step in range(-len(sales), ahead + 1)],
        "suppliers": [supplier.name for supplier in plan.suppliers],
        "nextOrder": _compact(np.array([one.next_order.likeliest for one in plan.suppliers])),
        "item": plan.labels,
        "supplier": plan.supplier_index.tolist(),
        "note": plan.item_notes,
        "never": [int(note == NOT_STOCKED) for note in plan.item_notes],
        "order": plan.order_quantity.tolist(),
        "value": plan.value.round(2).tolist(),
        "onHand": _compact(plan.stock.on_hand),
        "onOrder": _compact(plan.stock.on_order),
        "expiring": _compact(plan.expiring),
        "unsellable": _compact(plan.stock.unsellable),
        "forecast": _compact(plan.forecast),
        "cover": _compact(plan.periods_of_cover),
        "chance": (np.floor(1000 * plan.run_out_chance) / 1000).tolist(),
        "levels": _compact(np.array([*levels[:2], *levels.own])),
        "leadTime": _compact(plan.lead_time),
        "sales": _compact(sales.T),
        "events": events.chart_data(plan, len(sales), ahead),
        "demand": curves(plan.demand),
        "arrivals": _compact(plan.arrivals[:delivering].T),
        "stock": curves(plan.projected_stock),
    }


def _compact(values: np.ndarray) -> list[Any]:
    """Short numbers for JSON, with None for what is not finite."""
    finite = np.isfinite(values)
    values = np.where(finite, values, 0)
    values = np.where(abs(values) < 1, values.round(2), values.round(1))
    cells = np.where(values % 1 == 0, values.astype(np.int64).astype(object), values)
    cells[~finite] = None
    return cells.tolist()
