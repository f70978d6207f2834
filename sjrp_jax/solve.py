"""From a problem and a config to evaluated policies."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

from ml_collections import ConfigDict

from sjrp_jax.bound import attempt
from sjrp_jax.config import ITEM_COST_POLICIES, check_config, default_config, policy_names
from sjrp_jax.errors import InputError
from sjrp_jax.model.periodic import build_model
from sjrp_jax.model.problem import Problem
from sjrp_jax.monitor import Monitor
from sjrp_jax.policies import tuner
from sjrp_jax.policies.tuner import Tuner
from sjrp_jax.simulation.environment import Environment
from sjrp_jax.solution import Solution, Solved, keys_for, solve_rule
from sjrp_jax.threads import background, one_blas_thread
lazy from sjrp_jax import own_parts
lazy from sjrp_jax.policies.neural import method, stages

__all__ = ["Solution", "Solved", "solve"]

MAX_NEURAL_ITEMS = 1_000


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
    tuning = Tuner(build_model(problem), keys_for(config)[0], environment)
    results = {}
    with background("neural" in names) as begin:
        # The proof goes first, since some rules would wait for the one that `neural` starts from.
        proof = begin(attempt, problem, environment is not None) if bound else None
        rules = {n: begin(solve_rule, tuning, n, config) for n in names if n != "neural"}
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
    return Solution(problem, results, skipped, config, tuning, proved, environment)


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
        return stages.refusal(problem, environment, config)
    return reason


def _solve_neural(tuning: Tuner, config: ConfigDict, monitor: Monitor) -> tuple[Solved, ConfigDict]:
    *solved, config = stages.run(tuning, config, *keys_for(config), monitor)
    return Solved(*solved), config  # type: ignore[arg-type]
