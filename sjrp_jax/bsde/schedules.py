"""The joint schedules of the penalty rate (β) and the learning rate (η), as optax transforms."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

_FIRST_PENALTY, _DECAY = 10.0, 100.0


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
    method: Any = "adam"  # A name in optax, a function like `optax.adam`, or what that gives.

    @classmethod
    def geometric(
        cls, num_steps: int, learning_rate: float, final_penalty: float, method: Any
    ) -> Schedules:
        """β rises in four stages, and η falls in twenty. For a loss whose terms are near one."""
        starts = tuple(round(stage * (num_steps / 20)) for stage in range(20))
        penalties = np.geomspace(_FIRST_PENALTY, final_penalty, 4).tolist()
        rates = (learning_rate * np.geomspace(1, 1 / _DECAY, 20)).tolist()
        return cls(
            Stages(starts[:16:4], tuple(penalties)), Stages(starts, tuple(rates)), 0.5, 1.0, method
        )

    def optimizer(self) -> optax.GradientTransformation:
        given: Any = getattr(optax, self.method) if isinstance(self.method, str) else self.method
        if given is optax.adam:  # It takes a schedule, and checkpoints hold its state that way.
            given = given(self.learning_rate)
        elif not isinstance(given, optax.GradientTransformation):
            at_rate = functools.partial(_at_rate, given, self.learning_rate.values[0])
            given = optax.inject_hyperparams(lambda lr: at_rate(lr))(self.learning_rate)
        return optax.chain(
            scale_by_penalty(self.penalty, self.penalty_exponent),
            optax.clip_by_global_norm(self.max_gradient_norm),
            given,
        )


def _at_rate(method: Any, first: float, rate: Array) -> optax.GradientTransformation:
    """`method(rate)`, also if it reads its rate only at the start, as rprop does, or takes no
    scalars, as sm3 does not."""
    lift = functools.partial(jax.tree.map, jnp.atleast_1d if _needs_axes(method) else lambda x: x)

    def update(gradient: Any, state: Any, params: Any = None) -> tuple[Any, Any]:
        def at(rate: Array) -> Any:
            return method(rate).update(lift(gradient), state, lift(params))

        program = jax.make_jaxpr(at)(rate).jaxpr
        is_read = any(v is program.invars[0] for equation in program.eqns for v in equation.invars)
        updates, after = at(rate)
        factor = 1 if is_read else rate / first
        return jax.tree.map(lambda u, g: factor * u.reshape(g.shape), updates, gradient), after

    return optax.GradientTransformation(lambda params: method(rate).init(lift(params)), update)


def _needs_axes(method: Any) -> bool:
    try:
        jax.eval_shape(lambda x: method(1.0).update(x, method(1.0).init(x), x), 0.0)
    except Exception as error:  # Any other fault may come from a mask, which wants real parameters.
        return isinstance(error, IndexError)
    return False


def current_penalty(optimizer_state: optax.OptState) -> Array:
    return optax.tree_utils.tree_get(optimizer_state, "penalty")
