"""An `Environment` for Gymnasium. It needs the extra: `pip install ".[gym]"`."""

import math
from typing import Any, ClassVar

import gymnasium
import jax
import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model import costs
from sjrp_jax.model.problem import MAX_AMOUNT, Problem
from sjrp_jax.policies import constraints
from sjrp_jax.policies.calendar import CalendarPolicy
from sjrp_jax.simulation.environment import Environment, Observation, State


class GymEnvironment(gymnasium.Env):
    """Observations are the fields of `Observation`, an action is the units of each item, and the
    reward is minus the cost.

    An action is rounded and fitted to the supplier's terms, as the benchmarks' orders are, and
    `info["order"]` is what was placed. An episode is truncated after `max_periods`: by default
    when the discount has fallen to 1/e. With the `render_mode` "ansi", `render` gives the stock as
    text, and "human" prints that at every step.
    """

    metadata: ClassVar = {"render_modes": ["ansi", "human"], "render_fps": 4}  # type: ignore[misc]

    _key: jax.Array
    _state: State
    _seen: dict[str, np.ndarray]

    def __init__(
        self,
        problem: Problem | Environment,
        max_periods: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(f"render_mode is {render_mode!r}; give 'ansi', 'human' or None.")
        self.render_mode = render_mode
        self.environment = problem if isinstance(problem, Environment) else Environment(problem)
        problem = self.environment.problem
        self.max_periods = max_periods or math.ceil(1 / (1 - problem.discount))
        self._terms = constraints.terms(problem, (problem.pack_size - 1) // 2, problem.average_mean)
        self._step = jax.jit(self.environment.step)
        self._seen = _as_arrays(self._begin(0))
        largest = costs.stock_reach(problem) + problem.lead_time * problem.average_mean
        self.action_space = gymnasium.spaces.Box(0, largest.astype(np.float32))
        limit = float(np.finfo(np.float32).max)
        self.observation_space = gymnasium.spaces.Dict(
            {name: gymnasium.spaces.Box(-limit, limit, v.shape) for name, v in self._seen.items()}
        )

    def __getstate__(self) -> dict[str, Any]:
        """A copy goes on with the same episode, and compiles its own step."""
        return vars(self) | {"_step": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _step=jax.jit(state["environment"].step))

    def render(self) -> Any:
        position = np.asarray(self._state.stock.position).tolist()
        pairs = zip(self.environment.problem.items, position, strict=True)
        text = f"period {self._seen['period'][0]:.0f}: " + ", ".join(
            f"{i} at {x:g}" for i, x in pairs
        )
        if self.render_mode == "human":
            print(text)
        return text if self.render_mode == "ansi" else None

    def _show(self, seen: Observation) -> None:
        self._seen = _as_arrays(seen)
        if self.render_mode == "human":
            self.render()

    def _begin(self, seed: int) -> Observation:
        self._key, key = jax.random.split(jax.random.key(seed))
        self._state, seen = self.environment.reset(key)
        return seen

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        super().reset(seed=seed)
        self._show(self._begin(int(self.np_random.integers(2**31))))
        return self._seen, {}

    def step(self, action: Any) -> tuple[dict[str, np.ndarray], float, bool, bool, dict[str, Any]]:
        position = np.asarray(self._state.stock.position, np.float64)
        action = np.asarray(action, np.float64)
        if action.shape not in ((), position.shape) or not (abs(action) <= MAX_AMOUNT).all():
            raise InputError(
                f"The action is {action}. Give {len(position)} finite quantities, each at most "
                f"{MAX_AMOUNT:g}."
            )
        up_to = CalendarPolicy(order_up_to=position + action, review_period=1, shipping=self._terms)
        order = up_to.order(position)
        self._key, key = jax.random.split(self._key)
        self._state, seen, cost, info = self._step(key, self._state, order)
        self._show(seen)
        is_over = int(seen.period) >= self.max_periods
        return self._seen, -float(cost), False, is_over, jax.device_get(info) | {"order": order}


def _as_arrays(seen: Observation) -> dict[str, np.ndarray]:
    """Each field that holds anything, flattened."""
    fields = {name: jax.tree.leaves(field) for name, field in seen._asdict().items()}
    return {
        name: np.concatenate([np.ravel(leaf) for leaf in leaves]).astype(np.float32)
        for name, leaves in fields.items()
        if any(leaf.size for leaf in leaves)
    }
