"""Tuned policies with their costs, and what follows from those."""

import copy
import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from jax import Array
from ml_collections import ConfigDict

from sjrp_jax.bound import Bound
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.periodic import Model, build_model
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.features import JOINT
from sjrp_jax.policies.fixed_cycle import periodic_cost
from sjrp_jax.policies.tuner import Tuner
from sjrp_jax.simulation import estimates
from sjrp_jax.simulation.environment import Environment
from sjrp_jax.simulation.estimates import Estimate

_OTHER_DEMAND = 0.2  # By this share, a process's demand is no longer the problem's.
_CALENDAR_STDERR = 1e-3  # Enough for a comparison that was not asked for.


@dataclasses.dataclass(frozen=True, eq=False)
class Solved:
    """A tuned policy, with its cost on demand that no tuning saw.

    Attributes:
      seconds: the time to tune it, with the policies that it starts from.
      details: for `neural`, the candidates for z*, the winner, the control and any stages.
    """

    policy: Policy
    estimate: Estimate
    seconds: float
    details: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def cost(self) -> float:
        return self.estimate.cost

    @property
    def stderr(self) -> float:
        return self.estimate.stderr


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """`solution[name]` is a `Solved`.

    Attributes:
      skipped: the policies of "all" that do not apply, each with the reason.
      config: the settings, with those that the recipe filled in.
      bound: the `lower_bound` as its `cost`, with a `note`, if it was asked for. Where the problem
        has none, the cost is −∞ and the note says why.
      environment: the one that was solved, if it has a demand process of its own.
    """

    problem: Problem
    results: dict[str, Solved]
    skipped: dict[str, str]
    config: ConfigDict
    _tuner: Tuner
    bound: Bound | None = None
    environment: Environment | None = None

    def __getitem__(self, name: str) -> Solved:
        return self.results[name]

    @property
    def model(self) -> Model:
        return self._tuner.whole

    @property
    def _left_out(self) -> list[str]:
        """What the tuning of simple rules does not see."""
        joint = [name for name in JOINT if name in self.problem.features]
        return joint + ["the demand process"] * (self.environment is not None)

    @property
    def notes(self) -> list[str]:
        """What a reader of the costs must know."""
        notes, blind = [], [name for name in self.results if name not in ("neural", "mdp")]
        if blind and (left_out := self._left_out):
            notes.append(
                f"{', '.join(blind)} {'are' if blind[1:] else 'is'} tuned without "
                f"{' and '.join(left_out)}, and costed on the whole problem."
            )
        problem = self.problem
        if problem.covariance is not None and problem.history is None and not self.environment:
            notes.append(
                "covariance shapes only the Brownian model that the networks train on. Costs and "
                "the bound are for the problem's own demand, whose items are independent unless "
                "demand_correlation is given."
            )
        stated, drawn = problem.average_mean, self._mean(self.best)
        if np.abs(drawn - stated).sum() > _OTHER_DEMAND * stated.sum():
            year = problem.periods_per_year
            notes.append(
                f"The demand process gives {drawn.sum() * year:,.0f} units a year, and demand_rate "
                f"says {stated.sum() * year:,.0f}, or shares them out otherwise. The other rules "
                "and the price of the goods go by demand_rate, so give it the process's means."
            )
        return notes

    @property
    def best(self) -> str:
        """The first policy, in the order solved, that is within noise of the cheapest."""
        cheapest = min(self.results.values(), key=lambda solved: solved.cost).estimate
        gaps = {name: solved.estimate.gap(cheapest) for name, solved in self.results.items()}
        return next(name for name, (gap, error) in gaps.items() if gap <= 2 * error)

    @functools.cached_property
    def calendar(self) -> Solved:
        """The best fixed ordering calendar, `rs`; solved now if it was not asked for."""
        if "rs" in self.results:
            return self["rs"]
        problem = self.problem
        is_plain = self.model.restarts and not (problem.is_constrained or self._left_out)
        if not is_plain or problem.initial_inventory.max() > 0 or problem.has_fractions:
            config = copy.deepcopy(self.config)
            if not self._tuner.needs_episodes:
                config.relative_stderr = max(config.relative_stderr, _CALENDAR_STDERR)
            return solve_rule(self._tuner, "rs", config)
        policy = self._tuner.unconstrained("rs")
        exact = periodic_cost(self.model, int(policy.review_period), policy.order_up_to)
        return Solved(policy, exact, self._tuner.seconds("rs"))

    @functools.cached_property
    def minimum_cost(self) -> tuple[float, float] | None:
        """What `min_order_value` costs a year under the best policy, and the standard error.

        That is its cost less that of the same policy tuned without the minimum, on the same demand.
        `threshold` measures it while it is tuned. None if the problem has no minimum.
        """
        problem, name = self.problem, self.best
        if not problem.min_order_value:
            return None
        if name == "threshold":
            rule: Any = self[name].policy
            return float(rule.minimum_cost), float(rule.minimum_stderr)
        without, given = problem.without("min_order_value"), self.environment
        environment = given and Environment(without, given.demand, given.demand_state)
        free = Tuner(build_model(without), keys_for(self.config)[0], environment)
        gap, error = self[name].estimate.gap(solve_rule(free, name, self.config).estimate)
        yearly = (1 - problem.discount) * problem.periods_per_year
        return yearly * gap, yearly * error

    def yearly_operating_cost(self, name: str) -> tuple[float, float]:
        """The cost a year that a policy can change, and its standard error.

        It leaves out the price of the goods, and is the steady cost with the same discounted total.
        """
        solved, problem = self[name], self.problem
        yearly = (1 - problem.discount) * problem.periods_per_year
        return yearly * (solved.cost - estimates.goods_cost(problem)), yearly * solved.stderr

    def fill_rate(self, name: str) -> float:
        """The share of all units demanded that are met from stock at once."""
        return 1 - float(self[name].estimate.short.sum() / self._mean(name).sum())

    def item_fill_rates(self, name: str) -> np.ndarray:
        """The same for each item, [d]; one for an item with no demand."""
        mean = self._mean(name)
        return np.clip(1 - self[name].estimate.short / np.where(mean > 0, mean, np.inf), 0, 1)

    def lost_units(self, name: str) -> np.ndarray:
        """Each item's lost sales, in units a year, [d]."""
        problem = self.problem
        return self[name].estimate.short * problem.loses_sales * problem.periods_per_year

    def _mean(self, name: str) -> np.ndarray:
        demand = self[name].estimate.demand
        return self.problem.average_mean if demand is None else demand


def keys_for(config: ConfigDict) -> tuple[Array, Array]:
    """One key for all tuning and one for all reporting."""
    reporting = config.get("evaluation_seed")
    seeds = config.seed, config.seed if reporting is None else reporting
    tuning_keys, reporting_keys = (jax.random.split(new_key(seed)) for seed in seeds)
    return tuning_keys[0], reporting_keys[1]


def solve_rule(tuning: Tuner, name: str, config: ConfigDict) -> Solved:
    if name == "mdp":
        policy, estimate = tuning.optimum()
    else:
        policy = tuning.policy(name)
        estimate = tuning.evaluate(policy, keys_for(config)[1], config.relative_stderr)
    return Solved(policy, estimate, tuning.seconds(name))
