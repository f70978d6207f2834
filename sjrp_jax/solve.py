"""From a problem and a config to evaluated policies."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from ml_collections import ConfigDict

from sjrp_jax.bound import Bound, attempt
from sjrp_jax.config import ITEM_COST_POLICIES, check_config, default_config, policy_names
from sjrp_jax.errors import InputError
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.periodic import Model, build_model
from sjrp_jax.model.problem import Problem
from sjrp_jax.monitor import Monitor
from sjrp_jax.policies import tuner
from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.fixed_cycle import periodic_cost
from sjrp_jax.policies.tuner import Tuner
from sjrp_jax.simulation import estimates
from sjrp_jax.simulation.environment import Environment
from sjrp_jax.simulation.estimates import Estimate
from sjrp_jax.threads import background, one_blas_thread

__all__ = ["Solution", "Solved", "solve"]

MAX_NEURAL_ITEMS = 1_000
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
    """

    problem: Problem
    results: dict[str, Solved]
    skipped: dict[str, str]
    config: ConfigDict
    _tuner: Tuner
    bound: Bound | None = None

    def __getitem__(self, name: str) -> Solved:
        return self.results[name]

    @property
    def model(self) -> Model:
        return self._tuner.whole

    @property
    def environment(self) -> Environment | None:
        """The one that was solved, if it has a demand process of its own."""
        return self._tuner.environment

    @property
    def notes(self) -> list[str]:
        """What a reader of the costs must know."""
        notes, blind = [], [name for name in self.results if name not in ("neural", "mdp")]
        if blind and (left_out := self._tuner.left_out):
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
        is_plain = self.model.restarts and not (problem.is_constrained or self._tuner.left_out)
        if not is_plain or problem.initial_inventory.max() > 0 or problem.has_fractions:
            config = copy.deepcopy(self.config)
            if not self._tuner.needs_episodes:
                config.relative_stderr = max(config.relative_stderr, _CALENDAR_STDERR)
            return _solve_rule(self._tuner, "rs", config)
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
        free = _tuner(problem.without("min_order_value"), self.environment, self.config)
        gap, error = self[name].estimate.gap(_solve_rule(free, name, self.config).estimate)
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


@one_blas_thread()
def solve(
    problem: Problem | Environment,
    policies: str | Sequence[str] | None = None,
    *,
    seed: int | None = None,
    config: ConfigDict | None = None,
    monitor: Monitor | None = None,
    network: Callable[[int], Any] | None = None,
    optimizer: Callable[[Any], Any] | str | None = None,
    bound: bool = False,
    penalty: Callable[[Any], Any] | None = None,
    reference: Callable[[Any, Any, Any], Any] | None = None,
) -> Solution:
    """Tunes and evaluates policies: "threshold" by default, any list of names, or "all".

    The other arguments override what `config` holds, which is like `config.default_config()`.

    Args:
      problem: or an `Environment`, for a demand process of one's own.
      network: for `neural`. `network(outputs)` gives a flax module from [n, d] to [n, outputs].
      optimizer: for `neural`. `optimizer(learning_rate)` gives an optax transformation.
      bound: whether to prove a lower bound too. It is no part of the config.
      penalty: for `neural`. `penalty(excess)` is l of Eq. (17), by default the square.
      reference: for `neural`. `reference(key, stock, levels)` gives an order of the reference
        process; all are [d].
    """
    config = default_config() if config is None else copy.deepcopy(config)
    if policies is not None:
        config.policies = policies if isinstance(policies, str) else ",".join(policies)
    if seed is not None:
        config.seed = seed
    parts = {"network.module": network, "train.optimizer": optimizer}
    parts |= {"train.penalty": penalty, "reference.order": reference}  # type: ignore[dict-item]
    parts = {key: part for key, part in parts.items() if part is not None}
    config.update_from_flattened_dict(parts)
    names, skipped = applicable(problem, config)
    if "neural" not in names and parts:
        need = 'network, optimizer, penalty and reference need the policy "neural".'
        raise InputError(skipped.get("neural", need))
    monitor = monitor or Monitor()
    problem, environment = unpack(problem)
    tuning = _tuner(problem, environment, config)
    results = {}
    with background("neural" in names) as begin:
        # The proof goes first, since some rules would wait for the one that `neural` starts from.
        proof = begin(attempt, problem, environment is not None) if bound else None
        rules = {n: begin(_solve_rule, tuning, n, config) for n in names if n != "neural"}
        if "neural" in names:
            results["neural"], config = _solve_neural(tuning, config, monitor)
        for name, result in rules.items():
            monitor.announce(f"Solving {name}")
            try:
                results[name] = result()
            except InputError as error:  # The exact solver's grid can outgrow its first estimate.
                if not _wants_all(config):
                    raise
                skipped[name] = str(error)
        if proof:
            monitor.announce("Proving the lower bound")
        proved = proof() if proof else None
    results = {name: results[name] for name in names if name in results}
    return Solution(problem, results, skipped, config, tuning, proved)


def unpack(given: Problem | Environment) -> tuple[Problem, Environment | None]:
    """The problem, and the environment if it has a demand process of its own."""
    if not isinstance(given, Environment):
        return given, None
    return given.problem, None if given.demand is None else given


def applicable(
    given: Problem | Environment, config: ConfigDict
) -> tuple[list[str], dict[str, str]]:
    """The policies to solve and those to skip. Raises InputError, before any compiling, for a bad
    setting or for a policy that was asked for by name and does not apply."""
    check_config(config)
    problem, environment = unpack(given)
    names = policy_names(config.policies)
    if _wants_all(config):
        asked = config.policies.replace(" ", "").split(",")
        names += tuple(n for n in ITEM_COST_POLICIES if n in asked or problem.item_fixed_cost.any())
    skipped = {name: why for name in names if (why := _refusal(problem, environment, name, config))}
    if skipped and (not _wants_all(config) or len(skipped) == len(names)):
        raise InputError(next(iter(skipped.values())))
    if "neural" in names and "neural" not in skipped:
        from sjrp_jax import own_parts  # Importing flax and optax takes a second.
        from sjrp_jax.policies.neural import method

        method.check(problem, config)
        own_parts.check(config, problem.num_items)
    return [name for name in names if name not in skipped], skipped


def _wants_all(config: ConfigDict) -> bool:
    return "all" in map(str.strip, config.policies.split(","))


def _refusal(
    problem: Problem, environment: Environment | None, name: str, config: ConfigDict
) -> str | None:
    if name == "mdp" and environment is not None:
        return "mdp cannot handle a demand process of one's own. Use neural."
    if name == "neural" and problem.num_items > MAX_NEURAL_ITEMS:
        return (
            f"neural trains on up to {MAX_NEURAL_ITEMS:,} items, and this problem has "
            f"{problem.num_items:,}. Use threshold."
        )
    reason = tuner.refusal(problem, name)
    if name == "neural" and not reason:
        from sjrp_jax.policies.neural import stages

        return stages.refusal(problem, environment, config)
    return reason


def _keys(config: ConfigDict) -> tuple[Array, Array]:
    """One key for all tuning and one for all reporting."""
    reporting = config.get("evaluation_seed")
    seeds = config.seed, config.seed if reporting is None else reporting
    tuning_keys, reporting_keys = (jax.random.split(new_key(seed)) for seed in seeds)
    return tuning_keys[0], reporting_keys[1]


def _tuner(problem: Problem, environment: Environment | None, config: ConfigDict) -> Tuner:
    if environment is not None and environment.problem is not problem:
        environment = Environment(problem, environment.demand, environment.demand_state)
    return Tuner(build_model(problem), _keys(config)[0], environment)


def _solve_rule(tuning: Tuner, name: str, config: ConfigDict) -> Solved:
    if name == "mdp":
        policy, estimate = tuning.optimum()
    else:
        policy = tuning.policy(name)
        estimate = tuning.evaluate(policy, _keys(config)[1], config.relative_stderr)
    return Solved(policy, estimate, tuning.seconds(name))


def _solve_neural(tuning: Tuner, config: ConfigDict, monitor: Monitor) -> tuple[Solved, ConfigDict]:
    from sjrp_jax.policies.neural import stages

    *solved, config = stages.run(tuning, config, *_keys(config), monitor)
    return Solved(*solved), config  # type: ignore[arg-type]
