"""The cost of any policy, by episodes of an `Environment`."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from sjrp_jax import devices, threads
from sjrp_jax.errors import InputError
from sjrp_jax.model.demand import new_key, on_device
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.tariff import Tariff
from sjrp_jax.simulation import estimates, rollouts, step, tally
from sjrp_jax.simulation.environment import Draw, Environment, Observation
from sjrp_jax.simulation.estimates import ALL_COMPONENTS, Estimate
from sjrp_jax.simulation.replay import Trace
from sjrp_jax.simulation.tally import NEVER_ORDERED, Rule
from sjrp_jax.threads import one_blas_thread

_ENTRIES = 12_000_000  # About the item-periods in a round of episodes.
_FEWEST_PATHS, _MOST_PATHS = 32, 512
_MOST_ROUNDS = 16
_MOST_KEPT = 50_000_000  # Item-periods.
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
    return Episodes(env, new_key(seed)).estimate(policy, relative_stderr)


class Episodes:
    """Rounds of episodes under one key. With `keeps`, the first round's demand is drawn once for
    all policies, since a user's process may take longer than they do."""

    def __init__(self, env: Environment, key: Array, keeps: bool = False) -> None:
        problem = env.problem
        self._env, self._key, self._weights = env, key, rollouts.episode_weights(problem.discount)
        self._entries = np.count_nonzero(self._weights) * problem.num_items
        paths = int(np.clip(_ENTRIES // self._entries, _FEWEST_PATHS, _MOST_PATHS))
        self._paths = paths = devices.breadth() * paths
        shortest = np.count_nonzero(self._weights[-1])  # The others are whole multiples of it.
        self._length = math.ceil(shortest / math.ceil(shortest / _BLOCK))
        self._kept: dict[tuple[int, int], Draw] = {}
        self._keeps = keeps and paths * self._entries <= _MOST_KEPT

        def draw(key: Array, demand_state: Any, first: Array) -> Draw:
            def period(demand_state: Any, number: Array) -> tuple[Any, Draw]:
                keys = jax.random.split(jax.random.fold_in(key, number), paths)
                drawn = jax.vmap(env.draw, (0, 0, None))(keys, demand_state, number)
                return drawn.demand_state, drawn

            return jax.lax.scan(period, demand_state, first + jnp.arange(self._length))[1]

        def opening(key: Array) -> tuple:
            state, seen = jax.vmap(env.reset)(jax.random.split(key, paths))
            return state, seen, jnp.full_like(seen.age, NEVER_ORDERED)

        self._draw, self._opening = jax.jit(draw), jax.jit(opening)

    def estimate(self, policy: Any, relative_stderr: float, most: int = _MOST_ROUNDS) -> Estimate:
        """Doubles the rounds until the error is small enough, up to `most`."""
        problem = self._env.problem
        follow = _follower(self._env, _decider(problem, policy))
        rounds: list[Any] = []
        while True:
            for index in range(len(rounds), max(2 * len(rounds), 1)):
                runs = [self._episode(follow, index, each) for each in range(len(self._weights))]
                # Long-run rates come from the longest episode, where the start matters least.
                rounds.append(runs[0] | {"costs": sum(run["costs"] for run in runs)})
            estimate = _estimate(self._env, tally.total(rounds), len(rounds))
            wanted = relative_stderr * estimates.tolerance_base(problem, estimate.cost)
            if estimate.stderr <= wanted or len(rounds) >= most:
                return estimate

    def _episode(self, follow: Any, index: int, episode: int) -> dict[str, Any]:
        """The sums of one episode of round `index` on each path."""
        keys = jax.random.split(jax.random.fold_in(self._key, index), len(self._weights))
        first, key = jax.random.split(keys[episode])
        carry, parts, weights = self._opening(first), [], np.trim_zeros(self._weights[episode], "b")
        rows = np.pad(weights, (0, -len(weights) % self._length)).reshape(-1, self._length)
        for block, row in enumerate(rows):
            threads.stop_if_abandoned()
            drawn = None if index else self._kept.get((episode, block))
            drawn = drawn or self._draw(key, carry[0].demand_state, block * self._length)
            if self._keeps and not index:
                self._kept[episode, block] = drawn
            carry, sums = follow(carry, drawn, row)
            if broken := [term for term, weight in sums["broken"].items() if weight > 0]:
                raise InputError(
                    f"The policy places an order that breaks {' and '.join(broken)}. Make every "
                    "order finite, and keep it within the problem's terms."
                )
            parts.append(sums)
        return tally.total(parts)


def trace(env: Environment, policy: Any, periods: int, seed: int) -> Trace:
    """What happens on one path."""
    decide, keys = _decider(env.problem, policy), jax.random.split(new_key(seed), (periods + 1, 1))

    def period(carry: tuple, keys: Array) -> tuple[tuple, tuple]:
        state, seen, age = carry
        due, order = decide(seen, age)
        state, after, _, info = jax.vmap(env.step)(keys, state, order)
        age = step.next_age(decide, age, due, (info["demand"] - info["lost"]).T)
        row = info["demand"], order, seen.position + order, after.on_hand, info["lost"]
        return (state, after, age), row

    opening = *jax.vmap(env.reset)(keys[0]), jnp.full(1, NEVER_ORDERED, float)
    return Trace(*(np.asarray(part[:, 0]) for part in jax.lax.scan(period, opening, keys[1:])[1]))


def _decider(problem: Problem, policy: Any) -> Any:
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


def _follower(env: Environment, decide: Any) -> Callable[[tuple, Draw, np.ndarray], Any]:
    """A function that takes paths through T periods' draws, and sums them under weights [T]."""
    problem = env.problem
    settled = problem.longest_lead_time

    def period(carry: tuple, now: tuple[Draw, Array]) -> tuple[tuple, Any]:
        (state, seen, age), (drawn, weight) = carry, now
        due, order = decide(seen, age)
        after, next_seen, _, info = jax.vmap(env.meet)(drawn, state, order)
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
    def follow(carry: tuple, drawn: Draw, weights: Array) -> tuple[tuple, Any]:
        carry, sums = jax.lax.scan(period, carry, (drawn, weights))
        return carry, jax.tree.map(lambda leaf: leaf.sum(0), sums)

    return follow


def _estimate(env: Environment, sums: dict[str, Any], rounds: int) -> Estimate:
    problem, lanes, periods = env.problem, sums["costs"] / rounds, max(sums["periods"], 1)
    opening = problem.unit_cost @ problem.initial_inventory
    lanes[1] += estimates.goods_cost(problem) if env.demand is None else -opening
    orders = float(sums["orders"] / periods * problem.periods_per_year)
    demand = None if env.demand is None else sums["demand"] / periods
    return Estimate(lanes, "episodes", orders, sums["short"] / periods, demand)
