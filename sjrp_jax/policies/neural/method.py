"""The whole method for a periodic problem: approximate, train, and extract the policies."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from ml_collections import ConfigDict

from sjrp_jax.bsde import levels, training
from sjrp_jax.errors import InputError
from sjrp_jax.model import costs
from sjrp_jax.model.periodic import Model
from sjrp_jax.model.problem import Problem
from sjrp_jax.monitor import Monitor
from sjrp_jax.policies import constraints, evaluation, threshold, tuner
from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.neural import approximation, extraction, recipes, tasks
from sjrp_jax.policies.neural.extraction import Candidate
from sjrp_jax.policies.neural.policy import NeuralPolicy
from sjrp_jax.policies.projection import projection_for
from sjrp_jax.policies.tuner import Tuner, stream
from sjrp_jax.simulation import paths
from sjrp_jax.threads import background

# N(x) is computed for each candidate at about this many states, or states times items if less.
_TUNING_STATES = 400_000
_TUNING_ENTRIES = 3_000_000
_FEWEST_PATHS = 1024
_TRUCK_LOAD = 0.6  # The most of its trucks' room that the reference process needs.


class Extracted(NamedTuple):
    """All is tuned, and the winner chosen, before any reporting demand is drawn."""

    candidates: dict[str, NeuralPolicy]
    winner: str
    stand_in: Policy  # A cheap rule that decides much like them, for `estimates.by_cycles`.
    control: Policy
    config: ConfigDict  # Resolved.
    best_search: str = levels.METHODS[0]  # The cheaper of the two on the tuning demand.
    unmoved: tuple[str, ...] = ()  # The searches that ended where they began.
    value_at_zero: float = float("nan")  # H(0)
    cycle: float = 1.0  # The periods between orders of `refined`.


def check(problem: Problem, config: ConfigDict) -> None:
    """Names a bad setting before anything is compiled."""
    order_rate = problem.periods_per_year / costs.economic_cycle(problem)
    resolved = recipes.resolve(config, problem.name, order_rate)
    recipes.check(resolved, problem.num_items)
    if reason := tuner.refusal(problem, resolved.reference.policy):
        raise InputError(f"reference.policy: {reason}")


def run(rivals: Tuner, config: ConfigDict, key: Array, monitor: Monitor) -> Extracted:
    """Trains the networks and extracts their policies. `rivals` tunes the benchmarks."""
    model, problem = rivals.whole, rivals.whole.problem
    monitor.announce("Tuning the reference policy")
    start = rivals.policy(recipes.resolve(config, problem.name).reference.policy)
    terms_bind = start.shipping is not None and not evaluation.always_fits(model, start)
    benchmark, order_rate = _benchmark(model, start, stream(key, "benchmark"), terms_bind)
    config = recipes.resolve(config, problem.name, order_rate)
    recipes.check(config, problem.num_items)
    monitor.settled(config)

    quantity = float(rivals.policy("qs").parameters()["quantity"])
    cycle = max(quantity / problem.period_mean.sum(), rivals.unconstrained("rs").review_period)
    sample = _tuning_demand(model, stream(key, "extraction"), cycle)
    if config.diffusion.fit == "moments":
        diffusion = approximation.by_moments(model)
    else:
        diffusion = approximation.between_orders(model, sample, quantity)
    task = tasks.build_task(config, diffusion, benchmark)
    monitor.announce("Training")
    plan = recipes.plan(config, problem.name)
    params = training.train(task, plan, stream(key, "training"), monitor)

    monitor.announce("Reading the levels and tuning the tolerance")
    template = NeuralPolicy(
        order_up_to=np.asarray(task.reference.levels),
        projection=projection_for(problem),
        critic=task.critic,
        params=params,
        diffusion=diffusion,
        tolerance=config.extract.tolerance / (config.train.cost_scale or 1),
        lookahead=problem.period_mean * (0.0 if config.diffusion.fit == "moments" else 0.5),
        boundary_loss=approximation.boundary_loss(model, diffusion, config.diffusion.fit),
    )
    extractor = extraction.Extractor(model, sample, template.prepared())
    with background() as begin:  # Both threads mostly compile.
        read = begin(levels.read, task, params, config.extract.box_low, config.extract.box_high)
        benchmarked = extractor.candidate(np.asarray(template.order_up_to)).policy
        control = extractor.control(np.asarray(benchmarked.order_up_to))
        reading = read()
    for name in reading.unmoved:
        monitor.announce(f"The search `{name}` did not move from the benchmark's levels")
    options = reading.levels | {"reference": np.asarray(template.order_up_to)}
    found = {name: extractor.candidate(option) for name, option in options.items()}
    found["refined"] = extractor.refined(found[_best_search(found)])
    cycle = extractor.cycle(found["refined"])
    stand_in = extractor.without_networks(np.asarray(found["refined"].policy.order_up_to))
    periods = constraints.feasible_cycle(problem, problem.periods_per_year / order_rate)
    if terms_bind or not model.restarts:
        found = _by_rollouts(model, stream(key, "constraints"), found, periods)
        control = threshold.retune_cutoff(model, stream(key, "control"), control, periods)
    shipping, winner = constraints.shipping_for(model, periods), config.extract.method
    return Extracted(
        candidates={
            n: c.policy.replace(params=params, shipping=shipping) for n, c in found.items()
        },
        winner=min(found, key=lambda name: found[name].tuning_cost) if winner == "best" else winner,
        stand_in=stand_in,
        control=control.replace(shipping=shipping),
        config=config,
        best_search=_best_search(found),
        unmoved=reading.unmoved,
        value_at_zero=reading.value_at_zero,
        cycle=cycle,
    )


def _benchmark(
    model: Model, policy: Policy, key: Array, terms_bind: bool
) -> tuple[tasks.Benchmark, float]:
    """What training needs of the reference policy, and its orders a year."""
    problem = model.problem
    from_empty = dataclasses.replace(
        model, problem=problem.replace(initial_inventory=0), startup=(0.0, 0.0)
    )
    estimate = evaluation.evaluate(from_empty, policy, key, relative_stderr=0.01)
    # A benchmark never orders if no sale is worth keeping, but the reference process has to.
    economic_rate = problem.periods_per_year / costs.economic_cycle(problem)
    order_rate = estimate.orders_per_year or economic_rate
    truck_share = None
    if terms_bind and problem.capacity is not None:
        # Orders at random times need spare room, or the reference process drifts into backlog.
        truck_share = problem.volume / problem.capacity
        order_rate = max(order_rate, truck_share @ problem.demand_rate / _TRUCK_LOAD)
    above = approximation.projected_away(problem) * (policy.projection is None)
    benchmark = tasks.Benchmark(
        levels=np.maximum(np.asarray(policy.order_up_to, np.float64) - above, 0),
        annual_cost=float(f"{estimate.cost * problem.interest_rate:.3g}"),
        pipeline=~problem.loses_sales * problem.lead_time * problem.period_mean,
        least_scale=0.5,
        truck_share=truck_share,
    )
    # Rounded, so that a run resumed on other devices rebuilds the same task.
    return benchmark, float(f"{order_rate:.3g}")


def _tuning_demand(model: Model, key: Array, cycle: float) -> paths.Paths:
    """Paths for cycles of about `cycle` periods. They are cut from a set of the usual size, for
    which the benchmark's tuning has compiled the sampler."""
    length = paths.path_length(model, cycle + 1)
    sample = paths.sample_paths(model, key, length)
    states = min(_TUNING_STATES, _TUNING_ENTRIES // model.problem.num_items)
    count = max(states // length // 64 * 64, _FEWEST_PATHS)
    return sample._replace(demand=jax.device_put(np.asarray(sample.demand)[:, :count]))


def _best_search(found: dict[str, Candidate]) -> str:
    return min(levels.METHODS, key=lambda name: found[name].tuning_cost)


def _by_rollouts(
    model: Model, key: Array, found: dict[str, Candidate], periods: int
) -> dict[str, Candidate]:
    """The candidates tuned again, where stored paths do not show what an order leads to."""
    shipping = constraints.shipping_for(model, periods)
    distinct = {id(c): c.policy.replace(shipping=shipping) for c in found.values()}
    tuned = {i: extraction.retune(model, key, p, periods, False) for i, p in distinct.items()}
    found = {name: tuned[id(candidate)] for name, candidate in found.items()}
    start = min(found[_best_search(found)], found["refined"], key=lambda c: c.tuning_cost)
    found["refined"] = extraction.retune(model, key, start.policy, periods, True)
    return found
