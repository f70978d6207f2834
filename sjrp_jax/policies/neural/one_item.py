"""Appendix D: the method on one item with Brownian demand, where the answer is known."""

import math
from typing import NamedTuple

import chex
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from sjrp_jax.bsde import levels, training
from sjrp_jax.errors import InputError
from sjrp_jax.model.brownian import OneItem
from sjrp_jax.model.demand import new_key
from sjrp_jax.monitor import Monitor
from sjrp_jax.policies.neural import recipes, tasks


class Learned(NamedTuple):
    value: np.ndarray  # [n] H
    gradient: np.ndarray  # [n] G
    order_up_to: dict[str, float]  # z* by each method


def steady_demand_rule(item: OneItem) -> tuple[tasks.Benchmark, float]:
    """The economic order quantity with backlogging, and its orders a year."""
    holding = item.holding_cost + item.interest_rate * item.unit_cost
    stocked = item.backlog_cost / (item.backlog_cost + holding)
    quantity = math.sqrt(2 * item.fixed_cost * item.drift / (holding * stocked))
    annual_cost = item.drift * (2 * item.fixed_cost / quantity + item.unit_cost)
    benchmark = tasks.Benchmark(np.array([stocked * quantity]), annual_cost, np.zeros(1), 0.0)
    return benchmark, item.drift / quantity


def resolve(item: OneItem, config: ConfigDict) -> ConfigDict:
    """The checked settings."""
    for field, value in item._asdict().items():
        if not 0 < value < math.inf and (field, value) != ("unit_cost", 0):
            raise InputError(f"problem.{field} is {value:g}; give a number above 0.")
    resolved = recipes.resolve(config, recipes.ONE_ITEM, steady_demand_rule(item)[1])
    recipes.check(resolved, 1)
    return resolved


def run(item: OneItem, config: ConfigDict, stock: np.ndarray, monitor: Monitor) -> Learned:
    """Trains under a resolved config, and evaluates the networks at `stock` [n]."""
    chex.assert_rank(stock, 1)
    benchmark, _ = steady_demand_rule(item)
    if config.recipe == "paper":
        benchmark = benchmark._replace(levels=np.array([recipes.ONE_ITEM_LEVEL]))
    monitor.settled(config)
    task = tasks.build_task(config, item.diffusion(), benchmark)
    plan = recipes.plan(config, recipes.ONE_ITEM)
    params = training.train(task, plan, new_key(config.seed), monitor)
    read = levels.read_levels(task, params, config.extract.box_low, config.extract.box_high)
    states = jnp.asarray(stock)[:, None]
    return Learned(
        np.asarray(task.critic.value(params, task.diffusion, states)),
        np.asarray(task.critic.gradient(params, states))[:, 0],
        {method: float(level[0]) for method, level in read.items()},
    )
