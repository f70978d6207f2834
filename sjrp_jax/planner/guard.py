"""A last look at an order: the lines that are far from what a plain rule would buy, and why."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import PERIODS_PER_YEAR
from sjrp_jax.planner.moving_average import plain_rule, recent_demand, window_of
from sjrp_jax.planner.rolling import Planned, Supplier
from sjrp_jax.remarks import count, quote

# A line is listed if the two orders differ by these shares: of the larger one, of the plain rule's
# level, and of the money in all lines.
_OF_LINE, _OF_LEVEL, _OF_ORDER = 0.4, 0.3, 0.01
_FEWEST_UNITS = 3
_MOST_LINES = 5  # In a long order, the money of so many average lines is enough.
_ALIKE = 1.2  # Forecasts within this factor of each other do not explain a difference.
# Shares of the forecasts' difference, in logarithms: that make a cause, and that need no other.
_CAUSE, _ENOUGH = 0.2, 0.6


class Departure(NamedTuple):
    """A line of `units`, where the plain rule orders `plain_units`.

    Attributes:
      money: the difference at unit cost, or at a year's holding cost if the item has none.
    """

    item: int
    units: int
    plain_units: int
    money: float
    reason: str


def doubtful_lines(
    planned: Planned,
    sales: np.ndarray,
    in_stock: np.ndarray,
    suppliers: Sequence[Supplier],
    order: np.ndarray,
    position: np.ndarray,
    own: Outlook | None = None,
) -> tuple[Departure, ...]:
    """The lines of `order` [d] that differ by much money from the plain rule's, the most first.

    The plain rule orders from a supplier when the plan does, and otherwise only the items whose
    `position` [d] would not outlast the next delivery. The other arguments are `plan_ahead`'s.
    """
    plain, level, price, recent = np.zeros((4, len(order)))
    covered = np.zeros(len(order), int)
    for (problem, at), closed in zip(suppliers, planned.closed, strict=True):
        rule = plain_rule(problem, sales[:, at], in_stock[:, at])
        recent[at] = recent_demand(problem, sales[:, at], in_stock[:, at])[0]
        level[at], covered[at] = rule.order_up_to, problem.lead_time + rule.review_period
        if order[at].any() and {"price_breaks", "freight"} & {*problem.features}:
            # An offer makes the whole order last longer, and so it would a buyer's.
            ours = planned.outlook.mean[: covered[at].max(), at].mean(axis=0)
            beyond = position[at] + order[at] - level[at] - covered[at] * (ours - recent[at])
            longer = np.median((beyond / (ours + 1e-9))[order[at] > 0]).clip(min=0)
            level[at] += np.round(np.minimum(longer, len(planned.outlook.mean)) * recent[at])
        is_due = order[at].any() | (position[at] < recent[at] * (problem.lead_time + 1))
        plain[at] = rule.replace(order_up_to=level[at]).order(position[at]) * is_due * ~closed[0]
        price[at] = np.where(problem.unit_cost > 0, problem.unit_cost, problem.holding_cost)
    gap, larger = abs(order - plain), np.maximum(order, plain)
    is_far = gap >= np.maximum(np.maximum(_OF_LINE * larger, _OF_LEVEL * level), _FEWEST_UNITS)
    least = min(_OF_ORDER, _MOST_LINES / max(int((larger > 0).sum()), 1)) * (larger @ price)
    is_far &= (gap * price >= least) & in_stock.any(axis=0)
    periods_per_year, lines = suppliers[0].problem.periods_per_year, []
    for item in np.flatnonzero(is_far).tolist():
        ahead = slice(covered[item]), item
        is_own = own is not None and not np.isnan(own.mean[ahead]).all()
        past = np.where(in_stock[:, item], sales[:, item], np.nan)
        reason = _reason(planned, past, ahead, recent[item], periods_per_year, is_own)
        money = float(gap[item] * price[item])
        lines.append(Departure(item, int(order[item]), int(plain[item]), money, reason))
    return tuple(sorted(lines, key=lambda line: -line.money))


def _reason(
    planned: Planned,
    past: np.ndarray,
    ahead: tuple[slice, int],
    recent: float,
    periods_per_year: float,
    is_own: bool,
) -> str:
    """Why the forecast of the periods and the item `ahead` is not the `recent` mean of its `past`
    sales, which are NaN where unknown. Causes are given until they explain enough of it."""
    effects, item, means = planned.effects, ahead[1], planned.outlook.mean[ahead]
    period = {n: word for word, n in PERIODS_PER_YEAR.items()}.get(periods_per_year, "period")
    forecast, window, year = means.mean(), window_of(periods_per_year), round(periods_per_year)
    cushion = 0.05 * max(forecast, recent) + 1e-9
    figures = f"The forecast is {forecast:,.1f} a {period}, and recent sales were {recent:,.1f}"

    def change(new: float, old: float) -> float:
        return np.log((np.maximum(new, 0) + cushion) / (old + cushion))

    def mean(start: int | None, stop: int | None = None) -> float:
        known = past[start:stop][~np.isnan(past[start:stop])]
        return known.mean() if len(known) else np.nan

    if abs(difference := change(forecast, recent)) < np.log(_ALIKE):
        return f"{figures}, so the difference is in safety stock, timing or the supplier's terms."
    if is_own:
        return f"{figures}: it is your own forecast."
    ordinary = effects.sales[-window:, item].sum() / (effects.weight[-window:, item].sum() + 1e-9)
    unusual = "events" if effects.factors else "a closure"
    unusual = "a one-off" if effects.odd[-window:, item].any() else unusual
    idle, few = int((np.nan_to_num(past)[::-1] > 0).argmax()), min(window // 4, 7)
    after, before = mean(-year, min(len(means) - year, -1)), mean(-year - window, -year)
    steps = np.nan_to_num(np.diff(past))
    is_turn = (after - before) ** 2 > (steps**2).sum() / len(past) * (1 / len(means) + 1 / window)
    # Each cause, with the demand under it and without it.
    causes = [
        (f"it allows for {quote(name)}", forecast, forecast - units[ahead].mean())
        for name, units in sorted(planned.added.items(), key=lambda x: -abs(x[1][ahead].sum()))
    ] + [
        (f"those had {unusual} in them", ordinary, recent),
        ("the season turned the same way a year ago", after if is_turn else before, before),
        (f"nothing has sold for {count(idle, period)}", recent * (idle < few), recent),
        (f"the last {count(few, period)} sold {mean(-few):,.1f} each", mean(-few), recent),
        (f"over its whole history it sold {mean(None):,.1f}", mean(None), recent),
    ]
    named: list[str] = []
    explained = 0.0
    for cause, new, old in causes:
        if explained < _ENOUGH and (share := change(new, old) / difference) >= _CAUSE:
            named, explained = [*named, cause], explained + share
    return f"{figures}: {', and '.join(named) or 'its own sales do not show why, so check it'}."
