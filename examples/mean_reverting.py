"""Impulse control that is not about inventories, checked against finite differences.

A reserve is pulled toward −1, costs its square, and can be raised for 0.5 plus 0.2 a unit.
"""

import jax
import numpy as np

from sjrp_jax import bsde

CONTROL = bsde.ImpulseControl(
    drift=lambda x: -1 - x,
    volatility=lambda x: 0.5,
    running_cost=lambda x: (x**2).sum(),
    intervention_cost=lambda jump: 0.5 + 0.2 * jump.sum(),
    interest_rate=0.5,
)


def train(control, key):
    reference = bsde.Reference(horizon=0.2, order_rate=2.0, levels=[0.6], width=1.5)
    solver = bsde.deep_bsde(control, reference)
    state = solver.init(key)
    for _ in range(solver.plan.num_steps):
        state, _ = solver.step(key, state)  # Each step folds its number into the key.
    return solver, state


def finite_differences(x):
    """V on the even grid x, by value iteration on a Markov chain that moves one point at a time."""
    step, drift = x[1] - x[0], -1 - x
    up, down = (0.5**2 / (2 * step**2) + sign * drift / (2 * step) for sign in (1, -1))
    value, change = np.zeros_like(x), np.inf
    while change > 1e-8:
        ends = np.pad(value, 1, "edge")
        waiting = (x**2 + up * ends[2:] + down * ends[:-2]) / (0.5 + up + down)
        jumping = 0.5 - 0.2 * x + np.minimum.accumulate((value + 0.2 * x)[::-1])[::-1]
        new = np.minimum(waiting, jumping)
        value, change = new, np.abs(new - value).max()
    return value


if __name__ == "__main__":
    solver, state = train(CONTROL, jax.random.key(0))
    x = np.linspace(-3, 3, 241)
    ratio = (solver.value(state, x[:, None]) / finite_differences(x))[np.abs(x - 0.2) <= 1.4]
    print(f"From −1.2 to 1.6, H is within {np.abs(ratio - 1).max():.1%} of finite differences.")
    print(f"From −1.5 it is best to jump to {solver.jump(state, [-1.5])[0] - 1.5:.2f}.")
