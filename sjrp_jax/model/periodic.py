"""The period-by-period model of a problem: everything that simulators and tuners need."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sjrp_jax.model import costs, lattice
from sjrp_jax.model.demand import HistorySampler, Sampler, alias_sampler
from sjrp_jax.model.problem import Problem


class Dynamics(NamedTuple):
    """The part of a model that compiled code takes."""

    sampler: Sampler
    costs: costs.PeriodCosts
    fixed_cost: Array  # []
    unit_cost: Array  # [d]
    volume: Array  # [d]
    period_rate: Array  # [] −log γ, which float32 holds far better than γ


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """A problem with its tables, in float64 on the host and as `dynamics` on the device."""

    problem: Problem
    demand: lattice.Lattice
    costs: costs.PeriodCosts
    startup: tuple[float, float]  # Holding and backlog before any order can arrive.
    dynamics: Dynamics


def build_model(problem: Problem) -> Model:
    demand = lattice.period_demand(problem)
    tables = costs.period_costs(problem, demand)
    history = problem.history
    dynamics = Dynamics(
        sampler=alias_sampler(demand) if history is None else HistorySampler(jnp.asarray(history)),
        costs=jax.tree.map(jnp.asarray, tables),
        fixed_cost=jnp.float32(problem.fixed_cost),
        unit_cost=jnp.asarray(problem.unit_cost),
        volume=jnp.asarray(problem.volume),
        period_rate=jnp.float32(problem.interest_rate / problem.periods_per_year),
    )
    return Model(problem, demand, tables, costs.startup_costs(problem, demand), dynamics)
