"""The impulse control problem that approximates a periodic one.

Its state is what a policy reads: the position, or the projected stock of an item that loses sales.
"""

from typing import Any

import chex
import jax
import numpy as np
from scipy import special

from sjrp_jax.model import brownian, costs
from sjrp_jax.model.brownian import Diffusion
from sjrp_jax.model.periodic import Model
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.table import AnyArray, Table
from sjrp_jax.simulation.paths import Paths

_ENOUGH_PERIODS = 0.25  # Periods without an order in a cycle, on average, to fit a diffusion to.


def projected_away(problem: Problem) -> np.ndarray:
    """About how far a policy's reading lies below the position, [d]."""
    return problem.loses_sales * problem.lead_time * problem.period_mean


def period_cost(model: Model) -> Table:
    """A period's cost (g) at a reading."""
    return _shifted(model.costs.grid, projected_away(model.problem))


def cost_rate(model: Model) -> Table:
    """f a year; with lead times, its discounted expectation over the lead-time demand."""
    problem = model.problem
    table = costs.period_costs(problem, model.demand, own_demand=False).stock_cost
    table = _shifted(table, projected_away(problem))
    return table._replace(values=table.values * problem.periods_per_year)


def by_moments(model: Model) -> Diffusion:
    """The paper's approximation: the mean and covariance of demand."""
    problem = model.problem
    diffusion = Diffusion(
        drift=problem.demand_rate,
        volatility=brownian.volatility(problem),
        cost_rate=cost_rate(model),
        unit_cost=problem.unit_cost,
        fixed_cost=problem.fixed_cost,
        interest_rate=problem.interest_rate,
    )
    diffusion = diffusion._replace(joint_cost=_joint_cost(problem, 0.0))
    if model.costs.lost_price is None:
        return diffusion
    # The purchase that a lost sale avoids is no saving, so its price is charged too.
    loss_cost = problem.loses_sales * (model.costs.lost_price + problem.unit_cost)
    return diffusion._replace(loses_sales=1.0 * problem.loses_sales, loss_cost=loss_cost)


def between_orders(model: Model, sample: Paths, quantity: float) -> Diffusion:
    """An approximation that holds for lumpy demand too.

    A lump costs one period of backlog and then ends the cycle, while a Brownian motion of equal
    variance wanders all the time, and upward as well. So the cost rate is the expected cost of a
    period under the true demand, and μ and σ are fitted to the periods after which a (Q,S) rule
    with Q = `quantity` places no order. For smooth demand both changes fade away.
    """
    problem, tables = model.problem, model.costs
    chex.assert_shape(sample.demand, (None, None, problem.num_items))
    diffusion, year = by_moments(model), problem.periods_per_year
    if problem.covariance is None:
        diffusion = _fitted(diffusion, problem, np.asarray(sample.demand), quantity)
    cost = year * tables.stock_cost.values
    if diffusion.loss_cost is not None:
        # The reflection pays for what the diffusion loses. True demand may lose more.
        unpaid = year * tables.short - _lost_by_reflection(model, diffusion)
        cost = cost + diffusion.loss_cost[:, None] * unpaid
    return diffusion._replace(
        cost_rate=_mid_period(model, cost), joint_cost=_joint_cost(problem, 0.5)
    )


def _joint_cost(problem: Problem, periods: float) -> Any:
    """The `joint_cost` at a state, after the mean demand of the lead time and `periods` more."""
    if (function := problem.joint_cost) is None:
        return None
    used = (problem.lead_time + periods) * problem.period_mean
    discount = np.mean(problem.discount**problem.lead_time)
    return jax.tree_util.Partial(lambda stock: discount * function(stock - used))


def boundary_loss(model: Model, diffusion: Diffusion, fit: str) -> Table | None:
    """The units a year that waiting a period would lose, and that the cost rate leaves out."""
    if diffusion.loss_cost is None:
        return None
    problem, tables = model.problem, model.costs
    if fit != "moments":
        return _mid_period(model, _lost_by_reflection(model, diffusion))
    lost = problem.loses_sales[:, None] * tables.short * problem.periods_per_year
    return _shifted(tables.on_grid(lost), projected_away(problem))


def _shifted(table: Table, distance: np.ndarray) -> Table:
    return table._replace(start=table.start - distance)


def _mid_period(model: Model, values: AnyArray) -> Table:
    """The model's tables are of the start of a period; a diffusion's are half a period on."""
    problem = model.problem
    return _shifted(model.costs.on_grid(values), projected_away(problem) + problem.period_mean / 2)


def _fitted(
    diffusion: Diffusion, problem: Problem, total: np.ndarray, quantity: float
) -> Diffusion:
    """With μ and σ from the periods after which the `total` [T, n, d] is still below `quantity`."""
    quiet = total[1:].sum(-1) < quantity
    if quiet.sum() < _ENOUGH_PERIODS * total.shape[1]:
        return diffusion
    demand, year = (total[1:][quiet] - total[:-1][quiet]).astype(float), problem.periods_per_year
    if problem.history is None and problem.correlation is None:
        volatility = np.sqrt(year * demand.var(0))
    else:
        volatility = brownian.square_root(year * np.atleast_2d(np.cov(demand.T, bias=True)))
    return diffusion._replace(drift=year * demand.mean(0), volatility=volatility)


def _lost_by_reflection(model: Model, diffusion: Diffusion) -> np.ndarray:
    """The diffusion's loss in a period, in units a year, from each point of the model's tables.

    That is E(M − x)⁺ for the running maximum M of its demand, but no more than true demand loses.
    """
    problem, grid = model.problem, period_cost(model)
    year = problem.periods_per_year
    stock = np.maximum(
        grid.start[:, None] + grid.step[:, None] * np.arange(grid.values.shape[1]), 0
    )
    spread = np.maximum(np.sqrt(diffusion.variance / year), 1e-6)[:, None]
    level, mean = stock / spread, np.maximum(diffusion.drift[:, None] / year / spread, 1e-4)
    beyond = special.ndtr(mean - level)
    at_end = np.exp(-((level - mean) ** 2) / 2) / np.sqrt(2 * np.pi) - (level - mean) * beyond
    mirrored = np.exp(np.minimum(2 * mean * level + special.log_ndtr(-level - mean), 0))
    lost = spread * (at_end + (beyond - mirrored) / (2 * mean))
    return problem.loses_sales[:, None] * year * np.clip(lost, 0, model.costs.short)
