"""Follows rules along stored runs of the true demand, to choose one and to fit its value."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.model import tariff
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.neural.finished import FinishedPolicy
from sjrp_jax.policies.neural.foresight import Seen
from sjrp_jax.simulation.tally import NEVER_ORDERED


class Runs(NamedTuple):
    """A sample as training reads it. All are [n, T, ...]."""

    seen: Seen
    demand: Any
    exposed: Any  # The demand that `Seen.exposed` is the mean of.


def charge(problem: Problem, position: Any, exposed: Any) -> Any:
    """g [...] as it turned out at positions [..., d].

    Where lead times differ, the `joint_cost` takes each item's stock when its own order arrives.
    """
    left, discounts = position - exposed, problem.discount**problem.lead_time
    stocking = (discounts * tariff.item_rates(problem, left)).sum(-1)
    stocking += discounts.mean() * tariff.joint_rate(problem, left)
    interest = (1 - problem.discount) * (position * problem.unit_cost).sum(-1)
    return stocking / problem.periods_per_year + interest


def choose(
    problem: Problem, policy: FinishedPolicy, rules: dict[str, Policy], runs: Runs
) -> tuple[FinishedPolicy, str]:
    """The policy with the best rule, and with the `baseline` that fits that rule's costs."""
    options = {name: policy.replace(rule=rule) for name, rule in rules.items()}
    options["finished"] = policy
    paid = {name: np.asarray(_follow(problem, each, runs), float) for name, each in options.items()}
    name = min(rules, key=lambda name: paid[name].mean())
    gains = (paid[name] - paid["finished"]).mean(1)
    name = "finished" if gains.mean() > gains.std() / math.sqrt(len(gains)) else name
    # Least-squares temporal differences: the baseline is what `paid` adds up to, discounted.
    basis = np.asarray(jax.jit(FinishedPolicy.basis)(policy, runs.seen), float)
    now, later = (
        basis[:, at : at + paid[name].shape[1]].reshape(paid[name].size, -1) for at in (0, 1)
    )
    change = now.T @ (now - problem.discount * later)
    baseline = np.linalg.lstsq(change, now.T @ paid[name].ravel(), rcond=1e-9)[0]
    levels = policy.order_up_to if name == "finished" else rules[name].order_up_to
    return options[name].replace(baseline=baseline, order_up_to=levels), name


@functools.partial(jax.jit, static_argnames="problem")
def _follow(problem: Problem, policy: FinishedPolicy, runs: Runs) -> Array:
    """Each period's cost [n, T′] under the policy, plus the discounted change in min(W, A). The
    changes add up to nothing, and take away most of the noise."""

    def period(carry: tuple[Array, Array], now: Runs) -> tuple[tuple, tuple]:
        position, age = carry
        due, order = policy.decide_seeing(now.seen, position, age)
        value = jnp.minimum(*policy.networks.choices(policy.params, now.seen, position)[:2])
        cost = tariff.Tariff.of(problem).ordering(order) + charge(
            problem, position + order, now.exposed
        )
        cost += problem.discount * (now.demand * problem.unit_cost).sum(-1)
        return (position + order - now.demand, jnp.where(due, 0, age) + 1), (cost, value)

    by_period = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), runs)
    empty = 0 * by_period.demand[0] + problem.initial_inventory % 1
    _, (cost, value) = jax.lax.scan(period, (empty, empty[:, 0] + NEVER_ORDERED), by_period)
    return (cost[:-1] + problem.discount * value[1:] - value[:-1])[
        : -1 - problem.longest_lead_time
    ].T
