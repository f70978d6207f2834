"""Tunes each policy that needs no network, once, along with those it starts from."""

import functools
import time
import zlib
from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from sjrp_jax.model import costs
from sjrp_jax.model.periodic import Model
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies import calendar, constraints, evaluation, mdp, reorder, threshold
from sjrp_jax.policies.base import Policy
from sjrp_jax.simulation.estimates import Estimate

_STARTS_FROM = {"qs": ("rs",), "rqs": ("rs", "qs"), "threshold": ("rs",)}


def refusal(problem: Problem, name: str) -> str | None:
    """Why a policy cannot be tuned for the problem, if it cannot."""
    if name == "mdp":
        return mdp.refusal(problem)
    if name in ("threshold", "can_order", "independent_ss"):
        item = costs.nonconvex_item(problem)
        if item is not None:
            return (
                f"{name} needs a convex inventory cost, and that of item {item!r} is not. "
                "Use neural, mdp, rs, qs or rqs."
            )
    return None


def stream(key: Array, purpose: str) -> Array:
    """A key that depends on its purpose alone, so one policy's result never depends on another."""
    return jax.random.fold_in(key, zlib.crc32(purpose.encode()))


class Tuner:
    def __init__(self, model: Model, key: Array) -> None:
        self.model, self._key = model, key
        self._done: dict[str, Any] = {}
        self._seconds: dict[str, float] = {}

    def policy(self, name: str) -> Policy:
        """The tuned policy, under the problem's packs and capacity."""
        if name == "mdp":
            return self.optimum()[0]
        policy = self.unconstrained(name)
        problem = self.model.problem
        if not problem.is_constrained:
            return policy
        if name == "threshold" and not threshold.is_papers_model(problem):
            return policy  # It was tuned under every term.
        return self._once(f"{name} retuned", lambda key: self._retune(key, policy))

    def optimum(self) -> tuple[Policy, Estimate]:
        return self._once("mdp", lambda _: mdp.solve(self.model))

    def unconstrained(self, name: str) -> Any:
        """Tuned as if there were no packs or capacity; reorder rules race under them already."""
        model = self.model
        starts = [self.unconstrained(other) for other in _STARTS_FROM.get(name, ())]
        tuners: dict[str, Callable[[Array], Policy]] = {
            "rs": lambda _: calendar.tune_rs(model),
            "qs": lambda key: calendar.tune_qs(model, key, *starts),
            "rqs": lambda key: calendar.tune_rqs(model, key, *starts),
            "threshold": lambda key: threshold.tune(model, key, *starts),
            "can_order": lambda key: reorder.tune(model, key, self._family, can_order=True),
            "independent_ss": lambda key: reorder.tune(model, key, self._family, can_order=False),
        }
        return self._once(name, tuners[name])

    def seconds(self, name: str) -> float:
        """The time spent on a policy and on those it started from."""
        parts = (name, f"{name} retuned", *_STARTS_FROM.get(name, ()))
        return sum(self._seconds.get(part, 0.0) for part in parts)

    @functools.cached_property
    def _family(self) -> reorder.Family:
        return reorder.Family(self.model)

    def _retune(self, key: Array, policy: Policy) -> Policy:
        model = self.model
        cycle = float(self.unconstrained("rs").review_period)
        periods = constraints.feasible_cycle(model.problem, cycle)
        shipped = policy.replace(shipping=constraints.shipping_for(model, periods))
        if evaluation.is_unhindered(model, shipped):
            return shipped
        if isinstance(policy, threshold.ThresholdPolicy):
            return threshold.retune(model, key, policy, cycle)
        if isinstance(policy, calendar.CalendarPolicy):
            return calendar.retune(model, key, policy)
        assert isinstance(policy, reorder.ReorderPolicy)
        return reorder.retune(model, key, policy)

    def _once(self, label: str, compute: Callable[[Array], Any]) -> Any:
        if label not in self._done:
            start = time.perf_counter()
            self._done[label] = compute(stream(self._key, label))
            self._seconds[label] = time.perf_counter() - start
        return self._done[label]
