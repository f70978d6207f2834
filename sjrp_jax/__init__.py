"""Ordering policies for the stochastic joint replenishment problem.

Solve a problem with `sjrp_jax.solve.solve`, or get today's order from files with `plan`. The names
here load on first use, so that importing the package does not import JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sjrp_jax import moved

if TYPE_CHECKING:
    from sjrp_jax.bound import lower_bound
    from sjrp_jax.errors import InputError
    from sjrp_jax.model.instances import instance
    from sjrp_jax.model.problem import Problem
    from sjrp_jax.planner.backtest import backtest
    from sjrp_jax.planner.plan import plan
    from sjrp_jax.planner.plan_folder import save_plan
    from sjrp_jax.planner.purchases.placing import place
    from sjrp_jax.runs.folders import load_policy, save_solution
    from sjrp_jax.simulation.environment import Environment, Observation
    from sjrp_jax.simulation.episodes import evaluate
    from sjrp_jax.simulation.processes import drifting, regimes

__all__ = [
    "Environment",
    "InputError",
    "Observation",
    "Problem",
    "backtest",
    "drifting",
    "evaluate",
    "instance",
    "load_policy",
    "lower_bound",
    "place",
    "plan",
    "regimes",
    "save_plan",
    "save_solution",
]

moved.install()

_HOMES = {
    "Environment": "simulation.environment",
    "InputError": "errors",
    "Observation": "simulation.environment",
    "Problem": "model.problem",
    "backtest": "planner.backtest",
    "drifting": "simulation.processes",
    "evaluate": "simulation.episodes",
    "instance": "model.instances",
    "load_policy": "runs.folders",
    "lower_bound": "bound",
    "place": "planner.purchases.placing",
    "plan": "planner.plan",
    "regimes": "simulation.processes",
    "save_plan": "planner.plan_folder",
    "save_solution": "runs.folders",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
