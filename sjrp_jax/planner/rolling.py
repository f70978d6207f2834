"""One period's planning: from the sales so far to a forecast, policies and a promised fill rate.

`plan` does this once, and a backtest once for each period that it replays.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import Problem
from sjrp_jax.monitor import Monitor
from sjrp_jax.planner import promise, shelf
from sjrp_jax.planner.forecast.effects import Effects, learn
from sjrp_jax.planner.forecast.events import Events, to_length
from sjrp_jax.policies import threshold
from sjrp_jax.policies.threshold import ThresholdPolicy
from sjrp_jax.remarks import count
lazy from sjrp_jax.planner.forecast import forecaster

# For a forecast of the user's with no spread, of an item with no sales to take one from.
_NEW_EXCESS, _NEW_NOISE, _NEW_DOUBT = 0.5, 0.05, 0.1


class Supplier(NamedTuple):
    """The items that share an order, and their `columns` [k] among all items."""

    problem: Problem
    columns: np.ndarray


class Planned(NamedTuple):
    """What is planned for the period after a history, which is period 0.

    Attributes:
      outlook: [H, d] of all items.
      policies: one for each supplier, with a rule for each period of its own horizon.
      fill_rate: the share of demand that the coming order cycles should meet from stock at once.
        Today's stock is not read, so shortages before an order can arrive are not in it.
      item_fill_rates: the same for each item, [d].
      notes: for the user, on how the forecast was checked.
      effects: what was made of events and surprises.
      added: [H, d] the units that each event adds to the outlook, by its name.
      closed: for each supplier, the periods of its horizon in which it takes no order.
    """

    outlook: Outlook
    policies: tuple[ThresholdPolicy, ...]
    fill_rate: float
    item_fill_rates: np.ndarray
    notes: tuple[str, ...]
    effects: Effects
    added: dict[str, np.ndarray]
    closed: tuple[np.ndarray, ...]


def plan_ahead(
    sales: np.ndarray,
    in_stock: np.ndarray,
    suppliers: Sequence[Supplier],
    *,
    own: Outlook | None = None,
    shelf_life: np.ndarray | None = None,
    events: Events | None = None,
    closed: Sequence[np.ndarray] = (),
    seed: int = 0,
    monitor: Monitor | None = None,
    each: Callable[..., Iterable] = map,
) -> Planned:
    """Forecasts all items together from `sales` [periods, d], and plans for each supplier.

    Args:
      in_stock: [periods, d] whether sales show the demand. An item that was never in stock keeps
        the demand of its problem.
      own: the user's forecast, [any, d], which takes the place of ours where its mean is not NaN.
        Where its noise is NaN it gets our spread. Its doubt is not read.
      shelf_life: [d] the periods that each item keeps, which cap its position by the forecast.
      events: from the first period of the sales. The user's forecast is taken to have them in it.
      closed: for each supplier, the periods ahead in which it takes no order.
      each: maps the tuning over the suppliers, perhaps in other processes.
    """
    monitor, in_stock = monitor or Monitor(), np.asarray(in_stock, bool)
    columns = np.sort(np.concatenate([supplier.columns for supplier in suppliers]))
    if in_stock.ndim != 2 or not np.array_equal(columns, np.arange(in_stock.shape[1])):
        raise InputError("Each column of sales and in_stock must belong to exactly one supplier.")
    closed = closed or [np.zeros(0, bool)] * len(suppliers)
    closed = [_over_horizon(one.problem, days) for one, days in zip(suppliers, closed, strict=True)]
    horizon = max(map(len, closed))
    outlook = Outlook._make(np.zeros((3, horizon, len(columns))))
    notes: tuple[str, ...] = ()
    replay = None
    periods_per_year = suppliers[0].problem.periods_per_year
    effects = learn(events or Events(), sales, in_stock, periods_per_year, horizon)
    if in_stock.any():
        monitor.announce(f"Forecasting {count(len(columns), 'item')}")
        fitted = forecaster.fit(effects.sales, effects.weight, periods_per_year, horizon, seed)
        outlook, notes, replay = fitted.outlook(), (fitted.describe(),), fitted.replay
    for problem, index in suppliers:
        unseen = ~in_stock[:, index].any(axis=0)
        outlook.mean[:, index[unseen]] = problem.period_mean[unseen]
        outlook.noise[:, index[unseen]] = problem.period_variance[unseen]
    added, outlook = effects.added(outlook.mean), effects.applied(outlook)
    if own is not None:
        outlook = overlaid(outlook, own)
        is_ours = np.isnan(to_length(own.mean, len(outlook.mean), np.nan))
        added = {name: units * is_ours for name, units in added.items()}

    monitor.announce("Planning")
    generator, problems, parts = np.random.default_rng(seed), [], []
    demand, short = np.zeros((2, len(columns)))
    for (problem, index), is_closed in zip(suppliers, closed, strict=True):
        parts.append(Outlook(*(field[: len(is_closed), index] for field in outlook)))
        if shelf_life is not None:
            problem = shelf.capped(problem, outlook.mean[:, index], shelf_life[index])
        problems.append(problem)
    policies, paths = [], promise.paths_for(len(columns))
    for at, policy in enumerate(each(threshold.for_outlook, problems, parts, closed)):
        policies.append(policy)
        index = suppliers[at].columns
        demand[index], short[index] = promise.shortages(
            problems[at], policy, parts[at], paths, generator, int(closed[at].argmin())
        )
    if replay is not None and short.any():
        share = short.sum() / demand.sum()
        more = promise.beyond_the_law(share, replay, effects, np.asarray(sales), horizon // 2 - 1)
        short = np.minimum(short * (1 + more / share), demand)
    return Planned(
        outlook,
        tuple(policies),
        float(1 - short.sum() / max(demand.sum(), 1e-300)),
        1 - short / np.maximum(demand, 1e-300),
        notes,
        effects,
        added,
        tuple(closed),
    )


def _over_horizon(problem: Problem, closed: np.ndarray) -> np.ndarray:
    """`closed` for each period that a supplier is planned for. A closure that starts within the
    usual horizon is followed by another whole one."""
    usual, reopening = threshold.horizon(problem), 0
    if closed[:usual].any():
        last = np.flatnonzero(closed[:usual])[-1]
        reopening = int(last + np.append(closed[last:], False).argmin())
    return to_length(closed[:, None], reopening + usual, False)[:, 0]


def overlaid(ours: Outlook, own: Outlook) -> Outlook:
    """`ours`, with the user's `own` means and variances wherever they are not NaN."""
    horizon, items = ours.mean.shape
    if np.ndim(own.mean) != 2 or not np.shape(own.noise) == (len(own.mean), items):
        raise InputError(f"The forecast must have one row a period and {items} columns.")
    mean, noise = np.full((2, horizon, items), np.nan)
    mean[: len(own.mean)], noise[: len(own.mean)] = own.mean[:horizon], own.noise[:horizon]
    given = ~np.isnan(mean)
    stated, known = given & ~np.isnan(noise), ours.mean > 0
    mean = np.where(given, mean, ours.mean)
    # As a level rises, its variance rises faster than it does, and slower than its square.
    level = np.where(known, ours.mean, 1)
    excess = (ours.noise / level - 1) * np.sqrt(np.minimum(mean / level, 100))
    excess = np.where(known, excess, _NEW_EXCESS + _NEW_NOISE * mean)
    doubt = np.where(given.any(axis=0) & ~known.any(axis=0), _NEW_DOUBT, ours.doubt)
    # A stated variance is the whole of it, so doubt is left on the rest of each total alone.
    rest = (mean * ~stated).cumsum(axis=0) / np.maximum(mean.cumsum(axis=0), 1e-300)
    return Outlook(mean, np.where(stated, noise, mean * (1 + excess)), doubt * rest**2)
