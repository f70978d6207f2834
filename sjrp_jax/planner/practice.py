"""A plan beside how the shop works today: its stock, and its minimum and maximum levels."""

from collections.abc import Callable, Iterable

import numpy as np

from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.tariff import Tariff
from sjrp_jax.planner import levels, shelf
from sjrp_jax.planner.page.content import Levels, Outcome
from sjrp_jax.planner.request import Request
from sjrp_jax.planner.rolling import Planned
from sjrp_jax.simulation.estimates import standard_error

_CELLS, _FEWEST_PATHS, _MOST_PATHS = 4_000, 8, 256  # Many items average out, and need fewer paths.


def surplus(request: Request, planned: Planned, order: np.ndarray) -> np.ndarray:
    """The units [d] beyond the most that an order would bring in any period of the forecast, where
    they would outlast half of it."""
    stock, found = request.stock, np.zeros(len(order))
    for supplier, policy in zip(request.suppliers, planned.policies, strict=True):
        index, problem = supplier.index, supplier.problem
        highest = np.atleast_2d((policy.periods or policy).order_up_to).max(axis=0)
        demand = planned.outlook.mean[: policy.num_periods, index]
        # An item that loses sales has its level at the day of delivery.
        most = highest + problem.is_projected * problem.lead_time * demand.mean(axis=0)
        most = (most.clip(min=0) + problem.least_order - 1) * policy.is_stocked()
        beyond = np.floor((stock.position + stock.late)[index] - most * demand.any(axis=0))
        found[index] = beyond * (beyond > demand.sum(axis=0) / 2)
    return found * (order == 0) + 0.0


def compare(request: Request, planned: Planned, each: Callable[..., Iterable] = map) -> Levels:
    """Levels for the forecast, and what they and the shop's own cost against the plan's rule."""
    given, items = request.catalogue.levels, request.items
    own = np.array([given.get(name, (np.nan, np.nan)) for name in items], float).T
    has_own = not np.isnan(own).all()
    ours, own_order, own_value = np.zeros_like(own), np.zeros(len(items)), 0.0
    paths = int(np.clip(_CELLS // len(items), _FEWEST_PATHS, _MOST_PATHS))
    runs, generator = [], np.random.default_rng(request.seed)
    for supplier, policy, closed in zip(
        request.suppliers, planned.policies, planned.closed, strict=True
    ):
        index, problem = supplier.index, supplier.problem
        outlook = Outlook(*(field[: len(closed), index] for field in planned.outlook))
        fresh = shelf.capped(problem, planned.outlook.mean[:, index], request.shelf_life[index])
        low, high = np.array(levels.min_max(fresh, outlook)) * policy.is_stocked()
        ours[:, index], rules = (low, high), [policy, levels.min_max_rule(fresh, low, high)]
        if has_own:
            rules.append(levels.min_max_rule(fresh, own[0, index], own[1, index], outlook))
            position = (request.stock.position + request.stock.late)[index]
            own_order[index] = rules[-1].order(position) * ~closed[0]
            own_value += Tariff.of(problem).value(own_order[index])
        runs.append((problem, rules, outlook, closed, paths, *generator.spawn(1)))
    totals = np.sum([*each(levels.follow, *zip(*runs, strict=True))], axis=0)
    totals[:, :2] *= problem.periods_per_year
    outcomes = []
    for figures in totals:
        (cost, orders, stock, demand, short), extra = figures.mean(1), figures[0] - totals[0, 0]
        gap = float(extra.mean()), standard_error(extra)
        outcomes.append(Outcome(cost, gap, orders, 1 - short / max(demand, 1e-300), stock))
    return Levels(ours[0], ours[1], tuple(outcomes), own, own_order if has_own else None, own_value)
