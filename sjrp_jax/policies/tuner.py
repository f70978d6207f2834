"""Tunes each policy that needs no network, once, along with those it starts from."""

import functools
import threading
import time
import zlib
from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from sjrp_jax.config import is_default
from sjrp_jax.model.periodic import Model, build_model
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies import (
    calendar,
    constraints,
    evaluation,
    features,
    item_costs,
    mdp,
    reorder,
    seasonal_calendar,
    threshold,
)
from sjrp_jax.policies.base import Policy
from sjrp_jax.simulation.environment import Environment
from sjrp_jax.simulation.episodes import Episodes
from sjrp_jax.simulation.estimates import Estimate, StandIn
from sjrp_jax.threads import one_blas_thread

_STARTS_FROM = {
    "qs": ("rs",),
    "rqs": ("rs", "qs"),
    "threshold": ("rs",),
    "periodic_ss": ("rs",),
    "qss": ("rs",),
}


def refusal(problem: Problem, name: str) -> str | None:
    """Why a policy cannot be tuned for the problem, if it cannot."""
    return features.refusal(problem, name) or (mdp.refusal(problem) if name == "mdp" else None)


def stream(key: Array, purpose: str) -> Array:
    """A key that depends on its purpose alone, so one policy's result never depends on another."""
    return jax.random.fold_in(key, zlib.crc32(purpose.encode()))


class Tuner:
    """Tunes on `model`, which has no joint features. `evaluate` and `mdp` have them all.

    Attributes:
      environment: the user's, if it has a demand process of its own.
    """

    def __init__(self, model: Model, key: Array, environment: Environment | None = None) -> None:
        separate = model.problem.without(*features.JOINT)
        if separate.has_fractions:
            separate = separate.replace(initial_inventory=separate.initial_inventory // 1)
        self.model = model if separate is model.problem else build_model(separate)
        self.whole, self.environment, self._key = model, environment, key
        self._done: dict[str, Any] = {}
        self._seconds: dict[str, float] = {}
        self._locks: dict[str, threading.Lock] = {}  # A second thread waits for the first's result.

    def policy(self, name: str) -> Policy:
        """The tuned policy, under all of the problem's features."""
        if name == "mdp":
            return self.optimum()[0]
        policy = self.unconstrained(name)
        if not self._is_final(name):
            policy = self._once(f"{name} retuned", functools.partial(self._retune, policy=policy))
        return self.for_opening_stock(policy)

    def for_opening_stock(self, policy: Policy) -> Policy:
        """A rule that was tuned on whole units, for an `initial_inventory` that has fractions."""
        if not self.whole.problem.has_fractions:
            return policy
        opening, cycle = (
            self.whole.problem.initial_inventory,
            self.unconstrained("rs").review_period,
        )
        return policy.shifted(constraints.fraction_offset(self.model, opening, int(cycle)))

    def optimum(self) -> tuple[Policy, Estimate]:
        return self._once("mdp", lambda _: mdp.solve(self.whole))

    @property
    def needs_episodes(self) -> bool:
        """Whether costs are beyond the tables that the quick simulators read."""
        return self.environment is not None or self.whole.problem.joint_cost is not None

    def evaluate(
        self, policy: Policy, key: Array, relative_stderr: float, stand_in: StandIn | None = None
    ) -> Estimate:
        """A policy's cost with nothing left out."""
        if not self.needs_episodes:
            return evaluation.evaluate(self.whole, policy, key, relative_stderr, stand_in)
        environment = self.environment or Environment(self.whole.problem)
        name = f"episodes {jax.random.key_data(key)}"
        episodes = self._once(name, lambda _: Episodes(environment, key, keeps=True))
        # A round takes seconds, so more are run only for an error that was asked for.
        limit = [1] if is_default(relative_stderr) else []
        return episodes.estimate(policy, relative_stderr, *limit)

    def unconstrained(self, name: str) -> Any:
        """Tuned as if the supplier set no terms; reorder rules race under them already.

        `rs`, `qs` and `rqs` are tuned for an average period, by the model's tables.
        """
        model = self.model
        starts = [self.unconstrained(other) for other in _STARTS_FROM.get(name, ())]
        tuners: dict[str, Callable[[Array], Policy]] = {
            "rs": lambda _: calendar.tune_rs(model),
            "qs": lambda key: calendar.tune_qs(model, key, *starts),
            "rqs": lambda key: calendar.tune_rqs(model, key, *starts),
            "threshold": lambda key: threshold.tune(model, key, *starts),
            "can_order": self._can_order,
            "independent_ss": lambda key: reorder.tune(model, key, self._family, can_order=False),
            "periodic_ss": lambda key: item_costs.tune_periodic_ss(model, key, self._periodic),
            "qss": lambda key: item_costs.tune_qss(model, key, self._periodic),
        }
        return self._once(name, tuners[name])

    def seconds(self, name: str) -> float:
        """The time spent on a policy and on those it started from."""
        parts = (name, f"{name} retuned", *_STARTS_FROM.get(name, ()))
        return sum(self._seconds.get(part, 0.0) for part in parts)

    @functools.cached_property
    def _family(self) -> reorder.Family:
        return reorder.Family(self.model)

    @functools.cached_property
    def _periodic(self) -> item_costs.Periodic:
        return item_costs.Periodic(self.model, self.unconstrained("rs"))

    def _can_order(self, key: Array) -> Policy:
        if self.model.problem.item_fixed_cost.any():
            return item_costs.tune_can_order(self.model, key, self._periodic, self._family)
        return reorder.tune(self.model, key, self._family, can_order=True)

    def _is_final(self, name: str) -> bool:
        """Whether a policy's first tuning allows for every feature of the problem."""
        problem = self.model.problem
        has_item_costs = problem.item_fixed_cost.any()
        if name in ("periodic_ss", "qss") or (name == "can_order" and has_item_costs):
            return True
        if name == "threshold" and not threshold.is_papers_model(problem):
            return True
        if name == "rs" and not self.model.restarts:
            return False
        if name in ("qs", "rqs") and (has_item_costs or problem.loses_sales.any()):
            return False
        return not problem.is_constrained

    def _retune(self, key: Array, policy: Policy) -> Policy:
        model = self.model
        if isinstance(policy, calendar.CalendarPolicy):
            if model.dynamics.season > 1:
                return seasonal_calendar.tune(model, key, policy)
            if not set(model.problem.features) <= {"capacity"}:
                return calendar.retune(model, key, policy)
        cycle = float(self.unconstrained("rs").review_period)
        periods = constraints.feasible_cycle(model.problem, cycle)
        shipped = policy.replace(shipping=constraints.shipping_for(model, periods))
        if periods >= 0.9 * cycle - 1 and evaluation.always_fits(model, shipped):
            return shipped
        if isinstance(policy, threshold.ThresholdPolicy):
            return threshold.retune(model, key, policy, cycle)
        if isinstance(policy, calendar.CalendarPolicy):
            return calendar.retune(model, key, policy)
        assert isinstance(policy, reorder.ReorderPolicy)
        return reorder.retune(model, key, policy)

    @one_blas_thread()
    def _once(self, label: str, compute: Callable[[Array], Any]) -> Any:
        with self._locks.setdefault(label, threading.Lock()):
            if label not in self._done:
                start = time.perf_counter()
                self._done[label] = compute(stream(self._key, label))
                self._seconds[label] = time.perf_counter() - start
        return self._done[label]
