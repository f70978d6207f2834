"""The problem of Eqs. (9) to (11): to choose the times and sizes of jumps of a diffusion.

dX = b(X) dt − σ(X) dB + dU        the paper has b = −μ
V(x) = inf E[ ∫ e^(−rt) f(X) dt + Σ e^(−rτ) c(ΔU) ]
"""

import dataclasses
from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from sjrp_jax.pytrees import STATIC, AnyArray

Function = Callable[[Array], ArrayLike]


class Control(Protocol):
    """What the method asks of a problem, which is a pytree.

    States and jumps are [d, n], coordinates first, which a CPU vectorises far better. What is the
    same in all states may have 1 for n.
    """

    @property
    def interest_rate(self) -> Any:
        """r, []."""

    @property
    def controlled(self) -> Any:
        """One for a coordinate that can jump and zero for one that cannot, [d] or []."""

    def velocity(self, states: Array) -> Array:
        """b, [d, n]."""

    def dispersion(self, states: Array) -> Array:
        """σ: its diagonal [d, n], or the matrix [d, d, n]."""

    def cost(self, states: Array) -> Array:
        """f, [n]."""

    def jump_cost(self, jumps: Array) -> Array:
        """c, [n], of jumps that are not zero."""

    def confine(self, states: Array) -> tuple[Array, Any]:
        """The states after a boundary has pushed them back, and what that costs, [n]."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class ImpulseControl:
    """A `Control` from JAX functions of one state, or of one jump, [d].

    Attributes:
      drift: b, [d].
      volatility: σ, as [d] for independent coordinates or as [d, d].
      running_cost: f, a number.
      intervention_cost: c, a number, with its fixed part. It is not charged for no jump.
      controlled: [d] whether each coordinate can jump. By default all can.
    """

    drift: Function = dataclasses.field(metadata=STATIC)
    volatility: Function = dataclasses.field(metadata=STATIC)
    running_cost: Function = dataclasses.field(metadata=STATIC)
    intervention_cost: Function = dataclasses.field(metadata=STATIC)
    interest_rate: float
    controlled: Any = True

    def velocity(self, states: Array) -> Array:
        return _on_each(self.drift, states)

    def dispersion(self, states: Array) -> Array:
        return _on_each(self.volatility, states)

    def cost(self, states: Array) -> Array:
        return _on_each(self.running_cost, states).reshape(states.shape[1])

    def jump_cost(self, jumps: Array) -> Array:
        return _on_each(self.intervention_cost, jumps).reshape(jumps.shape[1])

    def confine(self, states: Array) -> tuple[Array, float]:
        return states, 0.0


def _on_each(function: Function, states: Array) -> Array:
    def at(state: Array) -> Array:
        return jnp.atleast_1d(jnp.asarray(function(state), state.dtype))

    return jax.vmap(at, in_axes=1, out_axes=-1)(states)


def movable(control: Control) -> Array:
    """`controlled` as a column."""
    return jnp.asarray(control.controlled).reshape(-1, 1)


def shock(control: Control, states: Array, noise: Array) -> Array:
    """σ(X)·noise; all are [d, n]."""
    sigma = control.dispersion(states)
    if sigma.ndim == 2:
        return sigma * noise
    return jnp.einsum("ijn,jn->in", sigma, noise, precision="highest")


def unit_cost(control: Control, like: AnyArray) -> Array:
    """The slope of c, shaped `like` a state [d]. Eqs. (23) to (25) take it to be constant."""
    return jax.grad(lambda jump: control.jump_cost(jump[:, None])[0])(jnp.ones(len(like)))
