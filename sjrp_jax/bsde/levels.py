"""Step 2 of Algorithm 3: reading the order-up-to vector z* from the networks."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sjrp_jax.bsde.critic import Critic, Params
from sjrp_jax.bsde.loss import Task
from sjrp_jax.model.brownian import Diffusion

METHODS = ("minimize", "stationary")
_TOLERANCE = 1e-3
_MAX_ITERATIONS = 200


def read_levels(task: Task, params: Params, low: float, high: float) -> dict[str, np.ndarray]:
    """z* [d] by each method, from ψS and within `low` to `high` times ψS.

    Where the reference process explores wider than its levels, the box is as much wider.
    """
    levels, width = np.asarray(task.reference.levels), np.asarray(task.reference.width)
    box = np.maximum(levels + (low - 1) * width, 0), levels + (high - 1) * width
    start = np.clip(levels, *box)
    return {
        method: np.asarray(
            _search(task.critic, params, task.diffusion, start, box, method == "stationary"),
            np.float64,
        )
        for method in METHODS
    }


@jax.jit
def _search(
    critic: Critic,
    params: Params,
    diffusion: Diffusion,
    start: Array,
    box: tuple[Array, Array],
    stationary: bool,
) -> Array:
    """Both searches share one compiled program. They run in the networks' own units."""
    frame = critic.frame
    size = len(start)

    def value(scaled: Array) -> Array:
        return size * critic.after_purchase(params, diffusion, scaled * frame.scale)

    def gradient_norm(scaled: Array) -> Array:
        return 0.5 * (critic.relative_slopes(params, diffusion, scaled * frame.scale) ** 2).sum()

    def objective(scaled: Array) -> Array:
        return jax.lax.cond(stationary, gradient_norm, value, scaled)

    bounds = box[0] / frame.scale, box[1] / frame.scale
    return _minimize_in_box(objective, start / frame.scale, bounds) * frame.scale


def _minimize_in_box(objective: Callable[[Array], Array], start: Array, bounds: Any) -> Array:
    """L-BFGS-B. jaxopt is unmaintained, but optax's L-BFGS has no bounds."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        import jaxopt

    solver = jaxopt.LBFGSB(objective, implicit_diff=False, verbose=False)

    # Once float32 shows no more progress, the solver's next point can be NaN. So keep the last
    # point that was finite and no worse, where `solver.run` would return the NaN.
    def step(carry: tuple) -> tuple:
        point, state, _ = carry
        moved, new = solver.update(point, state, bounds=bounds)
        usable = jnp.isfinite(moved).all() & (new.value <= state.value)
        going = usable & (new.error > _TOLERANCE) & (new.iter_num < _MAX_ITERATIONS)
        return jnp.where(usable, moved, point), new, going

    initial = start, solver.init_state(start, bounds=bounds), jnp.array(True)
    return jax.lax.while_loop(lambda carry: carry[2], step, initial)[0]
