"""The exact cost of a table of orders, by following the distribution of the stock."""

from typing import NamedTuple

import numpy as np

from sjrp_jax.model.periodic import Model
from sjrp_jax.model.tariff import Tariff
from sjrp_jax.policies.mdp.grid import PACE, States, Step
from sjrp_jax.simulation import estimates
from sjrp_jax.simulation.estimates import Estimate
from sjrp_jax.simulation.tally import Discounted

_TOLERANCE = 1e-10  # Of the change in the distribution.


class Outcome(NamedTuple):
    """What a policy comes to, with no sampling.

    Attributes:
      estimate: its discounted cost.
      average: its cost a period in the long run, without the goods at `unit_cost`.
      visits: [T, n₁, n₂] the discounted time that it spends in each period and state.
    """

    estimate: Estimate
    average: float
    visits: np.ndarray


def follow(model: Model, grid: States, options: np.ndarray) -> Outcome:
    """The outcome of taking `options` [T, 2, n₁, n₂] from the problem's initial stock."""
    problem, steps = model.problem, grid.steps(options)
    discounted, settled = _seasons(grid, steps, problem.discount ** len(steps))
    visits = _through_season(steps, discounted, problem.discount)
    shares = _through_season(steps, settled / len(steps), 1.0)
    sums, _ = _totals(model, grid, steps, options, visits)
    rates, short = _totals(model, grid, steps, options, shares)
    sums = sums._replace(holding=sums.holding + grid.joint_startup)
    lanes = estimates.components(model, sums)[:, None]
    ordering = problem.fixed_cost * rates.orders + rates.item_fixed + rates.freight + rates.rebate
    stocking = (1 - problem.discount) * rates.stock_value + rates.holding
    return Outcome(
        Estimate(lanes, "exact", float(rates.orders) * problem.periods_per_year, short),
        float(ordering + stocking + rates.backlog + rates.lost),
        visits,
    )


def _seasons(grid: States, steps: list[Step], discount: float) -> tuple[np.ndarray, np.ndarray]:
    """The distribution [n₁, n₂] as seasons start: summed with `discount`, and in the long run."""
    # A chain that moves with the chance PACE has the same sum, under this discount and scale.
    scale = PACE / (PACE + discount * (1 - PACE))
    discount *= scale / PACE
    mass, total = np.zeros(grid.shape), np.zeros(grid.shape)
    mass[grid.start] = weight = 1.0
    while True:
        total += weight * mass
        weight *= discount
        moved = mass
        for step in steps:
            moved = step.period.spread(step.choose(moved))
        change = moved - mass
        mass = mass + PACE * change
        if weight * np.abs(change).sum() < _TOLERANCE:
            return scale * (total + weight / (1 - discount) * mass), mass


def _through_season(steps: list[Step], mass: np.ndarray, discount: float) -> np.ndarray:
    """The `mass` [n₁, n₂] of period 0 as it is in each period, [T, n₁, n₂]."""
    masses = [mass]
    for step in steps[:-1]:
        masses.append(discount * step.period.spread(step.choose(masses[-1])))
    return np.stack(masses)


def _totals(
    model: Model, grid: States, steps: list[Step], options: np.ndarray, visits: np.ndarray
) -> tuple[Discounted, np.ndarray]:
    """The sums under the weights `visits` [T, n₁, n₂], and the units short [d]."""
    by_item, joint = np.zeros((2, 4)), 0.0
    for step, mass in zip(steps, visits, strict=True):
        chosen = step.choose(mass)
        joint += 0.0 if step.period.joint is None else (chosen * step.period.joint).sum()
        for item, charges in enumerate(step.period.charges):
            by_item[item] += np.array(charges[1:]) @ chosen.sum(axis=1 - item)
    stock_value, holding, shortage, short = by_item[: model.problem.num_items].T
    loses = model.problem.loses_sales
    extra = Tariff.of(model.problem).surcharges(grid.orders(options, model.problem.num_items))
    sums = Discounted(
        periods=visits.sum(),
        orders=visits[options.any(axis=1)].sum(),
        stock_value=stock_value.sum(),
        holding=holding.sum() + joint,
        backlog=shortage[~loses].sum(),
        lost=shortage[loses].sum(),
        **{name: (visits * cost).sum() for name, cost in extra._asdict().items()},
    )
    return sums, short
