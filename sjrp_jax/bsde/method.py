"""The whole method for a periodic problem: approximate, train, and extract the policies."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jax import Array
from ml_collections import ConfigDict

from sjrp_jax.bsde import approximation, extraction, levels, recipes, tasks, training
from sjrp_jax.bsde.extraction import Candidate
from sjrp_jax.bsde.policy import NeuralPolicy
from sjrp_jax.errors import InputError
from sjrp_jax.model import costs
from sjrp_jax.model.problem import Problem
from sjrp_jax.monitor import Monitor
from sjrp_jax.policies import constraints, evaluation, threshold, tuner
from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.tuner import Tuner, stream
from sjrp_jax.simulation import paths

_TUNING_STATES = 400_000  # About how many states N(x) is computed at, for each candidate.
_TRUCK_LOAD = 0.6  # The most of its trucks' room that the reference process needs.


class Extracted(NamedTuple):
    """All is tuned, and the winner chosen, before any reporting demand is drawn."""

    candidates: dict[str, NeuralPolicy]
    winner: str
    stand_ins: dict[str, Policy]  # For `estimates.by_cycles`.
    control: Policy
    config: ConfigDict  # Resolved.


def check(problem: Problem, config: ConfigDict) -> None:
    """Names a bad setting before anything is compiled."""
    order_rate = problem.periods_per_year / costs.economic_cycle(problem)
    resolved = recipes.resolve(config, problem.name, order_rate)
    recipes.check(resolved, problem.num_items)
    if reason := tuner.refusal(problem, resolved.reference.policy):
        raise InputError(f"reference.policy: {reason}")


def run(rivals: Tuner, config: ConfigDict, key: Array, monitor: Monitor) -> Extracted:
    model, problem = rivals.model, rivals.model.problem
    monitor.announce("Tuning the reference policy")
    start = rivals.policy(recipes.resolve(config, problem.name).reference.policy)
    hindered = start.shipping is not None and not evaluation.is_unhindered(model, start)
    benchmark, order_rate = _benchmark(rivals, start, stream(key, "benchmark"), hindered)
    config = recipes.resolve(config, problem.name, order_rate)
    recipes.check(config, problem.num_items)

    quantity = float(rivals.policy("qs").parameters()["quantity"])
    cycle = max(quantity / problem.period_mean.sum(), rivals.unconstrained("rs").review_period)
    entries = min(_TUNING_STATES * problem.num_items, 8_000_000)
    length = paths.path_length(model, cycle + 1)
    sample = paths.sample_paths(model, stream(key, "extraction"), length, entries)
    if config.diffusion.fit == "moments":
        diffusion = approximation.by_moments(model)
    else:
        diffusion = approximation.between_orders(model, sample, quantity)
    task = tasks.build_task(config, diffusion, benchmark)
    monitor.announce("Training")
    plan = recipes.plan(config, problem.name)
    params = training.train(task, plan, stream(key, "training"), monitor)

    monitor.announce("Reading the levels and tuning the tolerance")
    read = levels.read_levels(task, params, config.extract.box_low, config.extract.box_high)
    read["reference"] = np.asarray(task.reference.levels)
    tolerance = config.extract.tolerance / (config.train.cost_scale or 1)
    template = NeuralPolicy(
        order_up_to=read["reference"],
        critic=task.critic,
        params=params,
        diffusion=diffusion,
        tolerance=tolerance,
        lookahead=problem.period_mean * (0.0 if config.diffusion.fit == "moments" else 0.5),
    )
    extractor = extraction.Extractor(model, sample, template)
    found = {name: extractor.candidate(z) for name, z in read.items()}
    control = extractor.control(np.asarray(found["reference"].policy.order_up_to))
    periods = constraints.feasible_cycle(problem, problem.periods_per_year / order_rate)
    if hindered:
        found = _under_constraints(rivals, stream(key, "constraints"), found, periods)
        control = threshold.retune_cutoff(model, stream(key, "control"), control, periods)
    else:
        found["refined"] = extractor.refined(_network_answer(found))
    shipping = constraints.shipping_for(model, periods)
    winner = config.extract.method
    return Extracted(
        candidates={name: c.policy.replace(shipping=shipping) for name, c in found.items()},
        winner=min(found, key=lambda name: found[name].tuning_cost) if winner == "best" else winner,
        stand_ins={
            name: threshold.with_levels(model, sample, np.asarray(c.policy.order_up_to))
            for name, c in found.items()
        },
        control=control.replace(shipping=shipping),
        config=config,
    )


def _benchmark(
    rivals: Tuner, policy: Policy, key: Array, hindered: bool
) -> tuple[tasks.Benchmark, float]:
    """What training needs of the reference policy, and its orders a year."""
    problem = rivals.model.problem
    from_empty = dataclasses.replace(
        rivals.model, problem=problem.replace(initial_inventory=0), startup=(0.0, 0.0)
    )
    estimate = evaluation.evaluate(from_empty, policy, key, relative_stderr=0.01)
    order_rate, truck_share = estimate.orders_per_year, None
    if hindered and problem.capacity is not None:
        # Orders at random times need spare room, or the reference process drifts into backlog.
        truck_share = problem.volume / problem.capacity
        order_rate = max(order_rate, truck_share @ problem.demand_rate / _TRUCK_LOAD)
    benchmark = tasks.Benchmark(
        levels=np.asarray(policy.order_up_to, np.float64),
        annual_cost=float(f"{estimate.cost * problem.interest_rate:.3g}"),
        pipeline=problem.lead_time * problem.period_mean,
        least_scale=0.5,
        truck_share=truck_share,
    )
    # Rounded, so that a run resumed on other devices rebuilds the same task.
    return benchmark, float(f"{order_rate:.3g}")


def _network_answer(found: dict[str, Candidate]) -> Candidate:
    return min((found[name] for name in levels.METHODS), key=lambda c: c.tuning_cost)


def _under_constraints(
    rivals: Tuner, key: Array, found: dict[str, Candidate], periods: int
) -> dict[str, Candidate]:
    model = rivals.model
    shipping = constraints.shipping_for(model, periods)
    distinct = {id(c): c.policy.replace(shipping=shipping) for c in found.values()}
    tuned = {i: extraction.retune(model, key, p, periods, False) for i, p in distinct.items()}
    found = {name: tuned[id(candidate)] for name, candidate in found.items()}
    found["refined"] = extraction.retune(model, key, _network_answer(found).policy, periods, True)
    return found
