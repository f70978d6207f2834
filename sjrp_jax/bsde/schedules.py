"""The joint schedules of the penalty rate (β) and the learning rate (η), as optax transforms."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array


class Stages(NamedTuple):
    """A piecewise-constant schedule: values[i] holds from step starts[i]. Static under jit."""

    starts: tuple[int, ...]
    values: tuple[float, ...]

    def __call__(self, step: Any) -> Array:
        stage = (jnp.asarray(step) >= jnp.array(self.starts)).sum() - 1
        return jnp.array(self.values, jnp.float32)[stage]


class PenaltyState(NamedTuple):
    step: Array  # [] updates so far
    penalty: Array  # [] β for the next loss


def scale_by_penalty(schedule: Stages, exponent: float) -> optax.GradientTransformation:
    """Keeps β in its state for the loss to read, and divides gradients by β**exponent.

    An exponent of ½ keeps the gradient's size, and so Adam's moments, steady as β steps up.
    """

    def init(_: optax.Params) -> PenaltyState:
        return PenaltyState(jnp.zeros((), jnp.int32), schedule(0))

    def update(updates: optax.Updates, state: Any, params: Any = None) -> tuple[Any, PenaltyState]:
        updates = jax.tree.map(lambda leaf: leaf / state.penalty**exponent, updates)
        return updates, PenaltyState(state.step + 1, schedule(state.step + 1))

    return optax.GradientTransformation(init, update)


class Schedules(NamedTuple):
    """Everything that the optimiser needs. Static under jit."""

    penalty: Stages
    learning_rate: Stages
    penalty_exponent: float
    max_gradient_norm: float
    method: Any = "adam"  # A name in optax, or a function like `optax.adam`.

    def optimizer(self) -> optax.GradientTransformation:
        given: Any = getattr(optax, self.method) if isinstance(self.method, str) else self.method
        # Not every optimiser takes a schedule. Adam does, and checkpoints hold its state that way.
        method = given if given is optax.adam else optax.inject_hyperparams(lambda lr: given(lr))
        return optax.chain(
            scale_by_penalty(self.penalty, self.penalty_exponent),
            optax.clip_by_global_norm(self.max_gradient_norm),
            method(self.learning_rate),
        )


def current_penalty(optimizer_state: optax.OptState) -> Array:
    return optax.tree_utils.tree_get(optimizer_state, "penalty")
