"""The method in one piece: `deep_bsde` gives `init` and `step`, and what the networks then say."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from sjrp_jax import devices
from sjrp_jax.bsde import checks, levels, training
from sjrp_jax.bsde.control import Control
from sjrp_jax.bsde.critic import Critic, Frame, Params
from sjrp_jax.bsde.loss import Task
from sjrp_jax.bsde.networks import mlp
from sjrp_jax.bsde.reference import Reference, TimeGrid, sample_paths
from sjrp_jax.bsde.schedules import Schedules
from sjrp_jax.bsde.training import Metrics, Plan, TrainState
from sjrp_jax.errors import InputError, explained

_PILOT_PATHS, _PILOT_JUMPS = 256, 4  # For a first look at what the reference process costs.


class Solver(NamedTuple):
    """All but `jump` are pure, and take `jax.jit`. `x` is [..., d]."""

    task: Task
    plan: Plan

    def init(self, key: Array) -> TrainState:
        return training.init(self.task, self.plan, key, self.task.reference.levels)

    def step(self, key: Array, state: TrainState) -> tuple[TrainState, Metrics]:
        """One pass of Algorithm 2. The schedules end after `plan.num_steps` of them."""
        return _step(self.task, self.plan, state, key, devices.all_devices())

    def value(self, state: TrainState, x: ArrayLike) -> Array:
        """H, [...]."""
        return self.task.critic.value(self.params(state), self.task.diffusion, _floats(x))

    def gradient(self, state: TrainState, x: ArrayLike) -> Array:
        """G, [..., d]."""
        return self.task.critic.gradient(self.params(state), _floats(x))

    def no_action(self, state: TrainState, x: ArrayLike) -> Array:
        """N, [...]. It is zero where waiting is best, and negative where a jump is."""
        rows = _floats(x).reshape(-1, np.shape(x)[-1])
        terms = self.task.critic.no_action(self.params(state), self.task.diffusion, rows)
        return terms.reshape(np.shape(x)[:-1])

    def jump(self, state: TrainState, x: ArrayLike) -> np.ndarray:
        """The best upward jump from one state [d], by Eq. (22). `no_action` says whether to."""
        return levels.best_jump(self.task, self.params(state), np.asarray(x, np.float64))

    def params(self, state: TrainState) -> Params:
        return training.learned(state)


def deep_bsde(
    control: Control,
    reference: Reference,
    network: Callable[[int], Any] | None = None,
    optimizer: Any = "adam",
    penalty: Callable[[Array], Array] = jnp.square,
    *,
    num_steps: int = 4000,
    batch_size: int = 256,
    num_intervals: int = 32,
    learning_rate: float = 1e-2,
    final_penalty: float = 1e3,
) -> Solver:
    """States the method for a problem. Its units are taken from the reference process.

    Args:
      network: from a number of outputs to a flax module. `network(1)` is H and `network(d)` is G.
      optimizer: an optax transformation. Or its name or a function from a learning rate to one,
        and then the rate falls a hundredfold from `learning_rate`.
      penalty: l of Eq. (17), a function of the excess. Its weight β rises to `final_penalty`.
    """
    centre = np.atleast_1d(np.asarray(reference.levels, float))
    width, module = np.broadcast_to(reference.width, centre.shape) + 0.0, network or mlp(32, 2)
    reference = reference._replace(levels=centre, width=width).with_order(reference.order)
    horizon, order_rate, rate = reference.horizon, reference.order_rate, control.interest_rate
    if not (min(horizon, order_rate, rate, *width) > 0 and order_rate * horizon <= num_intervals):
        raise InputError(
            "Give an interest_rate, and a reference's horizon, order_rate and width, above 0, with "
            "order_rate × horizon at most num_intervals."
        )
    checks.check_network(module, len(centre))
    checks.check_penalty(penalty)
    cost = _yearly_cost(control, reference)
    one = np.ones_like(centre)
    frame = Frame(
        centre, width, cost / (order_rate + rate), cost, 0 * one, one[:, None], one / one.size
    )
    units = cost / rate, -cost / rate * math.expm1(-rate * horizon)
    critic = Critic(frame=frame, module=module)
    task = Task(control, reference, critic, *units, penalty=jax.tree_util.Partial(penalty))
    grid = TimeGrid.covering(num_intervals, float(order_rate * horizon), signs=True)
    schedules = Schedules.geometric(num_steps, learning_rate, final_penalty, optimizer)
    return Solver(task, Plan(grid, schedules, 0.0, batch_size, num_steps, 50, 250))


def _yearly_cost(control: Control, reference: Reference) -> float:
    """About what the reference process costs, in size."""
    horizon = min(_PILOT_JUMPS / reference.order_rate, 1 / control.interest_rate)
    intervals = min(math.ceil(8 * horizon / reference.horizon) + 64, 4096)
    starts = jnp.tile(_floats(reference.levels), (_PILOT_PATHS, 1))
    keys = jax.random.split(jax.random.key(0), _PILOT_PATHS)
    advice = "Its functions take one state or jump [d], as docs/method.md describes."
    with explained("control or its reference process", advice):
        longer, grid = (
            reference._replace(horizon=horizon),
            TimeGrid.covering(intervals, _PILOT_JUMPS),
        )
        costs = jax.jit(sample_paths, static_argnums=2)(control, longer, grid, keys, starts).cost
        if not 0 < (cost := float(jnp.abs(costs).mean())) < math.inf:
            raise ValueError(f"a path costs {cost}")
    return -cost * control.interest_rate / math.expm1(-control.interest_rate * horizon)


def _floats(x: ArrayLike) -> Array:
    return jnp.asarray(x, float)


_step = functools.partial(jax.jit, static_argnames=("plan", "mesh"))(training.step)
