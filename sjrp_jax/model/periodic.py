"""The period-by-period model of a problem: everything that simulators and tuners need."""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jax import Array

from sjrp_jax.errors import InputError
from sjrp_jax.model import costs, lattice
from sjrp_jax.model.demand import Sampler, on_device, sampler_for
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.supply import Supply
from sjrp_jax.model.table import Table
from sjrp_jax.model.tariff import Tariff

MAX_PROFILE_ROWS = 100_000  # Items times the periods of a demand profile.


class Charges(NamedTuple):
    """What the simulators charge for a period, in expectation over its demand.

    An item with backlogs is charged by its position, for the period in which today's order
    arrives. One that `is_followed` is charged for today, by its stock before today's demand.
    With a demand profile of T periods the tables have T·d rows; see `Table.by_item`.
    """

    holding: Table
    shortage: Array  # The cost of backlogs or lost sales, on the same points.
    short: Array  # Units not met at once, likewise.


class Dynamics(NamedTuple):
    """The part of a model that compiled code takes. A feature not in use is None."""

    sampler: Sampler
    costs: costs.PeriodCosts
    tariff: Tariff
    volume: Array  # [d]
    period_rate: Array  # [] −log γ, which float32 holds far better than γ
    supply: Supply
    charges: Charges | None = None  # None where `costs` serves.
    is_followed: Array | None = None  # [d] None unless orders on their way are followed.

    @property
    def unit_cost(self) -> Array:
        return self.tariff.unit_cost  # type: ignore[return-value]

    @property
    def season(self) -> int:
        """The periods after which demand repeats (T)."""
        rows = self.costs.holding if self.charges is None else self.charges.short
        return len(rows) // len(self.unit_cost)


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """A problem with its tables, in float64 on the host and as `dynamics` on the device.

    With a demand profile, `demand` and `costs` are those of an average period.
    """

    problem: Problem
    demand: lattice.Lattice
    costs: costs.PeriodCosts
    startup: tuple[float, float]  # Holding and backlog before any order can arrive.
    dynamics: Dynamics

    @property
    def restarts(self) -> bool:
        """Whether the position alone says what lies ahead, so that an order up to fixed levels
        starts afresh. Otherwise the period matters too, or what is on its way."""
        return self.dynamics.season == 1 and self.dynamics.supply.arrival is None


def build_model(problem: Problem) -> Model:
    """Tabulates a problem's demand and costs. Nothing is compiled."""
    profile, followed = problem.factors, problem.is_followed
    if costs.is_seasonal(problem) and profile.size > MAX_PROFILE_ROWS:
        raise InputError(
            f"demand_profile has {len(profile):,} periods for {problem.num_items:,} items, past "
            f"the limit of {MAX_PROFILE_ROWS:,} for their product. Use a longer period."
        )
    demand = lattice.period_demand(problem)
    tables = costs.period_costs(problem, demand)
    delay = np.where(followed, 0, problem.lead_time)
    tracked = (delay != problem.lead_time).any()
    charges, demands = None, [demand]
    if costs.is_seasonal(problem):
        demands, charges = _seasons(problem, profile, delay)
    elif followed.any():
        charges = _stacked([costs.steady_costs(problem, demand, delay) if tracked else tables])
    supply = Supply.of(problem)
    fields = {
        "sampler": sampler_for(problem, demands),
        "costs": tables,
        "tariff": Tariff.of(problem),
        "volume": problem.volume,
        "period_rate": np.float32(problem.interest_rate / problem.periods_per_year),
        "charges": charges,
        "supply": supply if tracked else supply._replace(arrival=None),
        "is_followed": followed if tracked else None,
    }
    startup = costs.startup_costs(problem, demand)
    return Model(problem, demand, tables, startup, Dynamics(**on_device(fields)))


def _seasons(
    problem: Problem, profile: np.ndarray, delay: np.ndarray
) -> tuple[list[lattice.Lattice], Charges]:
    """The demand and the charges of each period of the profile."""
    affordable = 1 << max(8_000_000 // profile.size, 256).bit_length() - 1
    limit = min(lattice.max_points(problem.num_items), affordable)
    mean, variance = problem.period_mean, problem.period_variance
    demands = [lattice.from_moments(factor * mean, factor * variance, limit) for factor in profile]
    periods = range(len(profile))
    return demands, _stacked(costs.seasonal_costs(problem, t, delay, limit) for t in periods)


def _stacked(periods: Iterable[costs.PeriodCosts]) -> Charges:
    """The charges of successive periods, one below another."""
    grids, blocks = [], []
    for tables in periods:
        grids.append(tables.grid[:3])
        blocks.append(np.array([tables.holding, tables.shortage, tables.short], np.float32))
    points = max(block.shape[-1] for block in blocks)
    holding, shortage, short = np.hstack(
        [np.pad(block, ((0, 0), (0, 0), (0, points - block.shape[-1]))) for block in blocks]
    )
    start, step, size = map(np.concatenate, zip(*grids, strict=True))
    return Charges(Table(start, step, size, holding), shortage, short)
