"""The impulse control problem that stands in for a periodic one."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.model import brownian, costs
from sjrp_jax.model.brownian import Diffusion
from sjrp_jax.model.periodic import Model
from sjrp_jax.model.table import Table
from sjrp_jax.simulation.paths import Paths

_ENOUGH_PERIODS = 0.25  # Periods without an order in a cycle, on average, to fit a diffusion to.


def cost_rate(model: Model) -> Table:
    """f a year; with lead times, its discounted expectation over the lead-time demand."""
    problem = model.problem
    table = costs.period_costs(problem, model.demand, own_demand=False).stock_cost
    return table._replace(values=table.values * problem.periods_per_year)


def by_moments(model: Model) -> Diffusion:
    """The paper's approximation: the mean and covariance of demand."""
    problem = model.problem
    return Diffusion(
        drift=problem.demand_rate,
        volatility=brownian.volatility(problem),
        cost_rate=cost_rate(model),
        unit_cost=problem.unit_cost,
        fixed_cost=problem.fixed_cost,
        interest_rate=problem.interest_rate,
    )


def between_orders(model: Model, sample: Paths, quantity: float) -> Diffusion:
    """An approximation that holds for lumpy demand too.

    A lump costs one period of backlog and then ends the cycle, while a Brownian motion of equal
    variance wanders all the time, and upward as well. So the cost rate is the expected cost of a
    period under the true demand, and μ and σ are fitted to the periods after which a (Q,S) rule
    with Q = `quantity` places no order. For smooth demand both changes fade away.
    """
    problem = model.problem
    year, table = problem.periods_per_year, model.costs.stock_cost
    # The table is of the position at the start of a period; a diffusion's is half a period on.
    table = table._replace(start=table.start - problem.period_mean / 2, values=table.values * year)
    diffusion = by_moments(model)._replace(cost_rate=table)
    correlated = problem.history is not None
    count, mean, spread = jax.device_get(_quiet_moments(sample, quantity, correlated))
    if problem.covariance is not None or count < _ENOUGH_PERIODS * sample.demand.shape[1]:
        return diffusion
    volatility = brownian.square_root(spread * year) if correlated else np.sqrt(spread * year)
    return diffusion._replace(drift=mean * year, volatility=volatility)


@jax.jit(static_argnames="correlated")
def _quiet_moments(sample: Paths, quantity: float, correlated: bool) -> tuple[Array, Array, Array]:
    """The count, mean [d] and variance [d] or covariance [d, d] of those periods' demand."""
    quiet = (sample.demand[1:].sum(-1, keepdims=True) < quantity).astype(sample.demand.dtype)
    demand, count = jnp.diff(sample.demand, axis=0), jnp.maximum(quiet.sum(), 1)
    mean = (quiet * demand).sum((0, 1)) / count
    centred = quiet * (demand - mean)
    if correlated:
        return count, mean, jnp.einsum("tni,tnj->ij", centred, centred, precision="highest") / count
    return count, mean, (centred**2).sum((0, 1)) / count
