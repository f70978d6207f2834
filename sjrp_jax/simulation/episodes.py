"""The cost of any policy, by episodes of an `Environment`."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from sjrp_jax import devices
from sjrp_jax.errors import InputError
from sjrp_jax.model.demand import new_key, on_device
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.tariff import Tariff
from sjrp_jax.simulation import estimates, rollouts, step, tally
from sjrp_jax.simulation.environment import Environment, Observation
from sjrp_jax.simulation.estimates import ALL_COMPONENTS, Estimate
from sjrp_jax.simulation.tally import NEVER_ORDERED, Rule
from sjrp_jax.threads import one_blas_thread

_ENTRIES = 12_000_000  # About the item-periods in a round of episodes.
_FEWEST_PATHS, _MOST_PATHS = 32, 512
_MOST_ROUNDS = 16
_BLOCK = 512  # Periods that are summed in float32, and then checked for broken terms.


@one_blas_thread()
def evaluate(
    problem: Problem | Environment,
    policy: Rule | Callable[[Observation], ArrayLike],
    seed: int = 0,
    relative_stderr: float = estimates.DEFAULT_STDERR,
) -> Estimate:
    """A policy's expected discounted cost, as `.cost` ± `.stderr`, in the units of `solve`.

    All policies meet the same demand under one `seed`, so `.gap(other)` has a paired error. An
    order that breaks a term of the problem is refused, by name.

    Args:
      problem: or an `Environment`, for a demand process of one's own.
      policy: one of ours, or a JAX function from an `Observation` to an order [d].
      relative_stderr: rounds of episodes are doubled until the error is this small, up to 16.
    """
    env = problem if isinstance(problem, Environment) else Environment(problem)
    return by_episodes(env, policy, new_key(seed), relative_stderr)


def by_episodes(
    env: Environment, policy: Any, key: Array, relative_stderr: float, entries: float = math.inf
) -> Estimate:
    """`evaluate`, which ends before it has simulated more than `entries` item-periods in all."""
    problem = env.problem
    weights = rollouts.episode_weights(problem.discount)
    fitting = _ENTRIES // (np.count_nonzero(weights) * problem.num_items)
    paths = devices.breadth() * int(np.clip(fitting, _FEWEST_PATHS, _MOST_PATHS))
    episode = _episodes(env, _decider(problem, policy), paths)
    most = min(entries / (paths * np.count_nonzero(weights) * problem.num_items), _MOST_ROUNDS)
    rounds: list[Any] = []
    while True:
        for index in range(len(rounds), max(2 * len(rounds), 1)):
            keys = jax.random.split(jax.random.fold_in(key, index), len(weights))
            runs = [episode(*each) for each in zip(keys, weights, strict=True)]
            # Long-run rates come from the longest episode, where the start matters least.
            rounds.append(runs[0] | {"costs": sum(run["costs"] for run in runs)})
        estimate = _estimate(env, tally.total(rounds), len(rounds))
        wanted = relative_stderr * estimates.tolerance_base(problem, estimate.cost)
        if estimate.stderr <= wanted or 2 * len(rounds) > most:
            return estimate


def _decider(problem: Problem, policy: Any) -> Callable[[Observation, Array], tuple[Array, Array]]:
    """From n observations and the policy's own ages [n] to whether it reviews [n], and its orders
    [n, d]. It keeps `counts_units`, which says how those ages grow."""
    if hasattr(policy, "decide"):
        if len(policy.order_up_to) != problem.num_items:
            raise InputError(
                f"The policy is for {len(policy.order_up_to)} items, and the problem has "
                f"{problem.num_items}. Solve this problem for a policy that fits."
            )
        is_tree = not jax.tree_util.all_leaves([policy])
        rule = on_device(policy) if is_tree else policy

        def decide(seen: Observation, age: Array) -> tuple[Array, Array]:
            arriving = seen.arriving if seen.arriving.shape[1] else None
            now = seen.position, age, seen.period[0], arriving, seen.demand_state
            return tally.decide(rule, *now)

    elif callable(policy):

        def decide(seen: Observation, age: Array) -> tuple[Array, Array]:
            try:
                return age > 0, jax.vmap(lambda one: jnp.asarray(policy(one)))(seen)
            except jax.errors.JAXTypeError:
                raise InputError(
                    "JAX cannot compile the policy. Write it with jax.numpy in place of numpy, "
                    "and jnp.where in place of if."
                ) from None

    else:
        raise InputError(
            f"policy is a {type(policy).__name__}; give solution[name].policy, or a function "
            "from an observation to an order."
        )
    decide.counts_units = getattr(policy, "counts_units", False)  # type: ignore[attr-defined]
    return decide


def _episodes(env: Environment, decide: Any, paths: int) -> Callable[[Array, np.ndarray], Any]:
    """A function from a key and weights [T] to the sums of one episode on each path."""
    problem = env.problem
    settled = problem.longest_lead_time

    def period(key: Array, carry: tuple, weight: Array) -> tuple[tuple, Any]:
        state, seen, age = carry
        due, order = decide(seen, age)
        keys = jax.random.split(jax.random.fold_in(key, seen.period[0]), paths)
        after, next_seen, _, info = jax.vmap(env.step)(keys, state, order)
        # Purchases follow from the stock, with less noise; see `estimates.components`.
        bought = (1 - problem.discount) * (seen.position + order)
        rebate = Tariff.of(problem).surcharges(order).rebate
        if env.demand is not None:
            bought += problem.discount * info["demand"]
        parts = info["costs"] | {"variable": (bought * problem.unit_cost).sum(-1) + rebate}
        counted = (weight > 0) & (seen.period[0] >= settled)
        sums = {
            "costs": weight * jnp.stack([parts[name] for name in ALL_COMPONENTS]),
            "periods": counted * 1.0,
            "orders": counted * (order > 0).any(-1).mean(),
            "short": counted * (info["demand"] - info["met"]).mean(0),
            "demand": counted * info["demand"].mean(0),
            "broken": jax.tree.map(lambda breaks: breaks.any() * weight, info["broken"]),
        }
        age = step.next_age(decide, age, due, (info["demand"] - info["lost"]).T)
        return (after, next_seen, age), sums

    @jax.jit
    def block(key: Array, carry: tuple, weights: Array) -> tuple[tuple, Any]:
        carry, sums = jax.lax.scan(functools.partial(period, key), carry, weights)
        return carry, jax.tree.map(lambda leaf: leaf.sum(0), sums)

    @jax.jit
    def opening(key: Array) -> tuple:
        state, seen = jax.vmap(env.reset)(jax.random.split(key, paths))
        return state, seen, jnp.full_like(seen.age, NEVER_ORDERED)

    def episode(key: Array, weights: np.ndarray) -> Any:
        first, key = jax.random.split(key)
        carry, parts, weights = opening(first), [], weights[weights > 0]
        length = min(_BLOCK, math.ceil(1 / (1 - problem.discount)))
        for row in np.pad(weights, (0, -len(weights) % length)).reshape(-1, length):
            carry, sums = block(key, carry, row)
            if broken := [term for term, weight in sums["broken"].items() if weight > 0]:
                raise InputError(
                    f"The policy places an order that breaks {' and '.join(broken)}. Make every "
                    "order finite, and keep it within the problem's terms."
                )
            parts.append(sums)
        return tally.total(parts)

    return episode


def _estimate(env: Environment, sums: dict[str, Any], rounds: int) -> Estimate:
    problem, lanes, periods = env.problem, sums["costs"] / rounds, max(sums["periods"], 1)
    opening = problem.unit_cost @ problem.initial_inventory
    lanes[1] += estimates.goods_cost(problem) if env.demand is None else -opening
    orders = float(sums["orders"] / periods * problem.periods_per_year)
    demand = None if env.demand is None else sums["demand"] / periods
    return Estimate(lanes, "episodes", orders, sums["short"] / periods, demand)
