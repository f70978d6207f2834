"""`neural` from end to end: the paper's method, then any finish, and what each of them costs."""

import time
from typing import Any

import numpy as np
from jax import Array
from ml_collections import ConfigDict

from sjrp_jax.model.periodic import build_model
from sjrp_jax.model.problem import Problem
from sjrp_jax.monitor import Monitor
from sjrp_jax.policies.base import Policy, whole_numbers
from sjrp_jax.policies.features import JOINT
from sjrp_jax.policies.neural import finish, method, samples
from sjrp_jax.policies.tuner import Tuner, stream
from sjrp_jax.policies.tuner import refusal as rule_refusal
from sjrp_jax.simulation.environment import Environment
from sjrp_jax.simulation.estimates import Estimate, StandIn


def finishes(problem: Problem, environment: Environment | None, config: ConfigDict) -> bool:
    """By default, wherever the problem has more than the paper's model."""
    is_general = environment is not None or any(name in JOINT for name in problem.features)
    return is_general if config.get("finish") is None else config.finish


def refusal(problem: Problem, environment: Environment | None, config: ConfigDict) -> str | None:
    """Why the stages cannot do what the problem needs, if they cannot."""
    needs = "a demand process" if environment else "a joint_cost" if problem.joint_cost else None
    if not finishes(problem, environment, config):
        return needs and f"neural needs its finish for {needs}. Leave the setting finish open."
    if others := [name for name in problem.features if name not in JOINT]:
        return (
            f"neural cannot handle this problem's {' or '.join(others)} in its finish"
            f"{f', which {needs} needs' if needs else ''}. "
            f"Use threshold{'' if needs else ', or set finish to false'}."
        )
    return samples.refusal(environment) if environment else None


def run(
    tuning: Tuner, config: ConfigDict, tuning_key: Array, reporting_key: Array, monitor: Monitor
) -> tuple[Policy, Estimate, float, dict[str, Any], ConfigDict]:
    """The policy, its cost, the seconds to tune it, the details, and the resolved config."""
    problem, start, rivals = tuning.whole.problem, time.perf_counter(), tuning
    if is_finished := finishes(problem, tuning.environment, config):
        environment = tuning.environment or Environment(problem)
        sample = samples.draw(environment, stream(tuning_key, "sample"))
        if tuning.environment:  # The Brownian model has its mean and variance, and not its state.
            rivals = Tuner(
                build_model(samples.fitted(problem, sample)), stream(tuning_key, "fitted")
            )
    extracted = method.run(rivals, config, stream(tuning_key, "neural"), monitor)
    candidates = {name: tuning.for_opening_stock(p) for name, p in extracted.candidates.items()}
    stages = {"paper": candidates[extracted.winner]}
    if is_finished:
        monitor.announce("Finishing on the true demand")
        stages = {
            "threshold": tuning.policy("rs" if rule_refusal(problem, "threshold") else "threshold")
        } | stages
        # Under a joint cost the paper's rule calls the user's function, and could not be stored.
        rules = {n: rule for n, rule in stages.items() if n != "paper" or not problem.joint_cost}
        levels = np.asarray(extracted.candidates["refined"].order_up_to, np.float64)
        settings, key = extracted.config.train, stream(tuning_key, "finish")
        with monitor.part("finish") as part:
            stages["finished"], decides = finish.run(
                environment, sample, rules, levels, extracted.cycle, settings, key, part
            )
    seconds = time.perf_counter() - start

    monitor.announce(f"Evaluating the {'stages' if is_finished else 'candidates and the control'}")
    stand_in = StandIn(extracted.stand_in)
    known: dict[str, Estimate] = {}  # Policies often agree.

    def report(policy: Any) -> Estimate:
        policy = getattr(policy, "rule", None) or policy
        if (name := f"{type(policy)} {policy.parameters()}") not in known:
            ready = policy.prepared() if hasattr(policy, "prepared") else policy
            known[name] = tuning.evaluate(ready, reporting_key, config.relative_stderr, stand_in)
        return known[name]

    def summary(policy: Policy) -> dict[str, Any]:
        estimate, levels = report(policy), whole_numbers(policy.order_up_to)
        return {"cost": estimate.cost, "stderr": estimate.stderr, "order_up_to": levels}

    details: dict[str, Any] = {
        "levels_from": extracted.winner,
        "best_search": extracted.best_search,
        "searches_that_did_not_move": list(extracted.unmoved),
        "value_at_zero": extracted.value_at_zero,
    }
    if not tuning.needs_episodes:  # Those take too long for so many.
        details["candidates"] = {name: summary(each) for name, each in candidates.items()}
        details["control"] = summary(tuning.for_opening_stock(extracted.control))
    if is_finished:
        details |= {"decides": decides, "stages": {}}
        for name, policy in stages.items():
            gap, error = report(policy).gap(report(stages["threshold"]))
            details["stages"][name] = summary(policy) | {"gap": gap, "gap_stderr": error}
    *_, policy = stages.values()
    return policy, report(policy), seconds, details, extracted.config
