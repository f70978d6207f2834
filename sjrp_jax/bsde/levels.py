"""Where to jump to: z* of Eqs. (24) and (25), which is step 2 of Algorithm 3, and Eq. (22)."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import chex
import jax
import numpy as np
from jax import Array
lazy import jaxopt

from sjrp_jax import devices
from sjrp_jax.bsde.control import Control
from sjrp_jax.bsde.critic import Critic, Params
from sjrp_jax.bsde.loss import Task

METHODS = ("minimize", "stationary")
_TOLERANCE = 1e-5  # Of the gradient at the start.
_MAX_ITERATIONS = 200


class Reading(NamedTuple):
    levels: dict[str, np.ndarray]  # z* [d] by each method
    unmoved: tuple[str, ...]  # The methods that ended where they began.
    value_at_zero: float  # H(0)


def read(task: Task, params: Params, low: float, high: float) -> Reading:
    """Searches from ψS, within `low` to `high` times ψS. The units of H do not matter.

    Where the reference process explores wider than its levels, the box is as much wider.
    """
    levels, width = devices.on_host((task.reference.levels, task.reference.width))
    chex.assert_equal_shape([levels, width])
    width = width * np.asarray(task.diffusion.controlled)
    lowest, highest = np.maximum(levels + (low - 1) * width, 0), levels + (high - 1) * width
    start, box = np.clip(levels, lowest, highest), (lowest, np.maximum(highest, lowest))
    scale = np.asarray(task.critic.frame.scale, np.float64)
    prepared = task.critic, task.critic.prepare(params), task.diffusion
    with devices.in_float64():
        networks = jax.device_put(devices.on_host(prepared))

        def search(method: str) -> np.ndarray:
            return _minimize(lambda z: _objectives(*networks, z)[0][method], start, box, scale)

        found = {method: search(method) for method in METHODS}
        value_at_zero = float(_objectives(*networks, 0 * start)[1])
    unmoved = tuple(name for name in METHODS if (np.abs(found[name] - start) < 1e-6 * scale).all())
    return Reading(found, unmoved, value_at_zero)


def read_levels(task: Task, params: Params, low: float, high: float) -> dict[str, np.ndarray]:
    """z* [d] by each method; see `read`."""
    return read(task, params, low, high).levels


def best_jump(task: Task, params: Params, state: np.ndarray) -> np.ndarray:
    """The jump y ≥ 0 from `state` [d] with the least H(x + y) + c(y), for any c. It stays within
    two widths above the reference process's levels."""
    control, reference = task.diffusion, devices.on_host(task.reference)
    free = np.asarray(control.controlled, float)
    start, most = (
        free * np.maximum(reference.levels + far * reference.width - state, 0) for far in (0, 2)
    )

    def cost(jump: Array) -> Array:
        return (
            task.critic.relative_value(params, state + jump) + control.jump_cost(jump[:, None])[0]
        )

    with devices.in_float64():
        return _minimize(
            jax.jit(jax.value_and_grad(cost)), start, (0 * most, most), reference.width
        )


@jax.jit
def _objectives(
    critic: Critic, params: Params, diffusion: Control, levels: Array
) -> tuple[dict[str, tuple[Array, Array]], Array]:
    """Each method's objective with its gradient, and H, all from one compiled program."""

    def value(levels: Array) -> Array:
        return critic.after_purchase(params, diffusion, levels)

    def gradient_norm(levels: Array) -> Array:
        return 0.5 * (critic.relative_slopes(params, diffusion, levels) ** 2).sum()

    objectives = {
        "minimize": jax.value_and_grad(value)(levels),
        "stationary": jax.value_and_grad(gradient_norm)(levels),
    }
    return objectives, critic.value(params, diffusion, levels)


def _minimize(
    objective: Callable[[np.ndarray], tuple[Array, Array]],
    start: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
    scale: np.ndarray,
) -> np.ndarray:
    """L-BFGS-B, in steps of `scale` [d] and in units of the gradient at the start.

    optax's L-BFGS has no bounds. jaxopt's own takes seconds to compile and multiplies at the
    default precision, so this is its wrapper of SciPy's, which works in float64 on the host.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
    first, gradient = jax.device_get(objective(start))
    # The first trial step is as long as the gradient. A longer one could leap over the minimum
    # onto the plateau where jumping at once is best, and where G + c is zero too.
    unit = 10 * np.abs(gradient * scale).max()
    if not 0 < unit < np.inf:
        return start

    def scaled(point: Array) -> tuple[float, np.ndarray]:
        value, gradient = jax.device_get(objective(start + scale * np.asarray(point)))
        return (value - first) / unit, gradient * scale / unit

    solver = jaxopt.ScipyBoundedMinimize(
        fun=scaled,
        value_and_grad=True,
        jit=False,
        method="L-BFGS-B",
        maxiter=_MAX_ITERATIONS,
        options={"gtol": _TOLERANCE / 10, "ftol": 0},
    )
    found = solver.run(np.zeros_like(start), tuple((side - start) / scale for side in box)).params
    return np.clip(start + scale * np.asarray(found), *box)
