"""Adapting a policy to the supplier's terms."""

import functools
import math
from collections.abc import Callable

import numpy as np

from sjrp_jax.model import costs, lattice
from sjrp_jax.model.fields import OFFERS
from sjrp_jax.model.periodic import Model
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.tariff import Tariff
from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.fixed_cycle import best_levels
from sjrp_jax.policies.search import Move
from sjrp_jax.policies.shipping import OrderMinimum, Shipping
from sjrp_jax.simulation.paths import Atoms

Saving = Callable[[np.ndarray], np.ndarray]  # Positions [..., d] -> what one more pack saves.

_FEW_ITEMS = 4  # Up to this many, each level is tuned alone.


def fixed_cycle(model: Model, periods: int) -> tuple[Atoms, np.ndarray]:
    """The demand over a cycle of fixed length, and the best levels [d] for it."""
    demand = lattice.cycle_demand(model.demand, periods, model.problem.discount).trimmed()
    return Atoms(demand.values, demand.probs), best_levels(model, periods)[0]


def feasible_cycle(problem: Problem, cycle: float) -> int:
    """`cycle` in whole periods, shortened until its mean demand fits on the truck."""
    volume = problem.volume @ problem.average_mean
    if problem.capacity is not None and volume > 0:
        cycle = min(cycle, math.floor(0.9 * problem.capacity / volume))
    return max(round(cycle), 1)


def trial_horizon(problem: Problem) -> float:
    """Periods in a tuning rollout: many cycles, and a few packs of most items."""
    selling = problem.average_mean > 0
    pack_life = np.median(problem.least_order[selling] / problem.average_mean[selling])
    seasons = 4 * len(problem.factors)
    longest = max(25 * costs.economic_cycle(problem), 25 * pack_life / 4, seasons)
    return float(np.clip(longest, 300, 10_000))


def shipping_for(model: Model, periods: int) -> Shipping | None:
    """The problem's limits, with packs rounded by their cost over a cycle of `periods`."""
    problem = model.problem
    if not problem.is_constrained:
        return None
    if (problem.pack_size == 1).all():
        return terms(problem, np.zeros(problem.num_items), problem.average_mean)
    atoms, levels = fixed_cycle(model, periods)
    round_down = rounding(problem, levels, lambda y: pack_savings(model, atoms, y[None])[0])
    return terms(problem, round_down, problem.average_mean)


def rounding(problem: Problem, levels: np.ndarray, pack_saving: Saving) -> np.ndarray:
    """The most [d] that an item may stay below its level: there, one more pack saves nothing."""
    low, high = np.zeros_like(levels), problem.pack_size - 1
    while (low < high).any():
        middle = np.ceil((low + high) / 2)
        stays = pack_saving(levels - middle) <= 0
        low, high = np.where(stays, middle, low), np.where(stays, high, np.maximum(middle - 1, low))
    return low


def fraction_offset(model: Model, opening: np.ndarray, periods: int) -> np.ndarray:
    """For `Policy.offset`: whether the fraction in each item's `opening` stock is better kept above
    its level or below it, over a cycle of `periods`. A lost sale soon takes a fraction away."""
    fraction = opening % 1 * ~model.problem.loses_sales
    atoms, levels = fixed_cycle(model, periods)
    saving = pack_savings(model, atoms, (levels + fraction - 1)[None], 1)[0]
    return fraction - ((saving <= 0) & (fraction > 0))


def terms(problem: Problem, round_down: np.ndarray, mean: np.ndarray) -> Shipping | None:
    """The problem's limits, given how packs are rounded and a period's `mean` demand, both [d]."""
    if not problem.is_constrained:
        return None
    features, minimum = problem.features, None
    tariff = Tariff.of(problem) if set(OFFERS) & set(features) else None
    if "min_order_value" in features:
        # A unit beyond the level is held until it sells, so a top-up of e units costs h·e/μ for
        # its last one. This makes that the same for each item's value.
        holding = problem.carrying_cost
        stretch = mean * problem.unit_cost / np.maximum(holding, 1e-30)
        stretch *= (mean @ problem.unit_cost) / max(stretch @ problem.unit_cost, 1e-30)
        minimum = OrderMinimum(problem.min_order_value, problem.unit_cost, stretch, tariff)
    return Shipping(
        problem.pack_size,
        round_down,
        problem.volume,
        problem.capacity,
        problem.least_order if "min_quantity" in features else None,
        problem.max_stock if "max_stock" in features else None,
        minimum,
        tariff,
    )


def level_moves(problem: Problem, periods: int) -> list[Move]:
    """Moves of the levels: all with the mean demand, all with its spread, and each alone."""
    mean, spread = periods * problem.period_mean, np.sqrt(periods * problem.period_variance)
    directions = [0.3 * mean, 0.6 * spread]
    if problem.num_items <= _FEW_ITEMS:
        directions = [directions[0], *np.diag(np.maximum(0.2 * mean, 0.6 * spread))]
    if (problem.pack_size > 1).any():
        directions.append(0.3 * (problem.pack_size - 1) * (problem.demand_rate > 0))
    return [functools.partial(_shift, direction) for direction in directions]


def _shift(direction: np.ndarray, policy: Policy, amount: float) -> Policy:
    """The points of a reorder rule move with its levels."""
    change = np.maximum(np.round(amount * direction), -np.asarray(policy.order_up_to))
    fields = ["order_up_to", *["reorder_point", "can_order"] * hasattr(policy, "can_order")]
    return policy.replace(**{field: getattr(policy, field) + change for field in fields})


def pack_savings(
    model: Model, atoms: Atoms, levels: np.ndarray, pack: int | None = None
) -> np.ndarray:
    """φ(y) − φ(y + pack) at `levels` [k, d]."""
    table, floor = model.costs.grid, costs.least_stock(model.problem)
    values, weights = np.asarray(atoms.values).T, np.asarray(atoms.weights).T

    def cost(level: np.ndarray) -> np.ndarray:
        return (weights * table.exact(np.maximum(level - values, floor))).sum(axis=0)

    return np.array(
        [cost(level) - cost(level + (pack or model.problem.pack_size)) for level in levels]
    )
