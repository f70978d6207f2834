"""Ordering policies for the stochastic joint replenishment problem.

Solve a problem with `sjrp_jax.solve.solve`, or get today's order from files with `plan`. The names
here load on first use, so that importing the package does not import JAX.
"""

from sjrp_jax import moved
lazy from sjrp_jax.bound import lower_bound
lazy from sjrp_jax.errors import InputError
lazy from sjrp_jax.model.instances import instance
lazy from sjrp_jax.model.problem import Problem
lazy from sjrp_jax.planner.backtest import backtest
lazy from sjrp_jax.planner.plan import plan
lazy from sjrp_jax.planner.plan_folder import save_plan
lazy from sjrp_jax.planner.purchases.placing import place
lazy from sjrp_jax.runs.folders import load_policy, save_solution
lazy from sjrp_jax.simulation.environment import Environment, Observation
lazy from sjrp_jax.simulation.episodes import evaluate
lazy from sjrp_jax.simulation.processes import drifting, regimes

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
