"""Lets one statement of a rule run compiled, in a simulator, and in NumPy, for today's order.

NumPy needs no compiling and no particular device, and keeps large orders whole in float64.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sjrp_jax import devices

_FEWEST_ROWS = 16  # At once. Fewer take nearly as long on a CPU.


def library(array: Any) -> Any:
    """`numpy` for a NumPy array, and `jax.numpy` otherwise."""
    return np if isinstance(array, np.ndarray) else jnp


def repeat[State](count: int, step: Callable[[Any, State], State], state: State) -> State:
    """`jax.lax.fori_loop` from zero, or a plain loop if `state` is in NumPy."""
    if library(jax.tree.leaves(state)[0]) is jnp:
        return jax.lax.fori_loop(0, count, step, state)
    for index in range(count):
        state = step(index, state)
    return state


def until_still(most: int, change: Callable[[Any], Any], values: Any) -> Any:
    """`change` up to `most` times. NumPy stops at the first that changes nothing."""
    if library(values) is jnp:
        return jax.lax.fori_loop(0, most, lambda _, values: change(values), values)
    for _ in range(most):
        if np.array_equal(values, values := change(values)):
            break
    return values


def where_paths[State](
    selected: Any, change: Callable[..., State], state: State, *inputs: Any
) -> State:
    """`change(state, *inputs)` on the `selected` [n] paths, and `state` on the rest. All arrays
    have paths last. NumPy works on those paths alone, and compiled code on all or none."""
    if library(selected) is jnp:
        changed = jax.lax.cond(selected.any(), change, lambda same, *_: same, state, *inputs)
        return jax.tree.map(lambda new, old: jnp.where(selected, new, old), changed, state)
    if not selected.any():
        return state
    changed = change(*jax.tree.map(lambda each: each.compress(selected, -1), (state, *inputs)))
    state = jax.tree.map(np.copy, state)
    for old, new in zip(jax.tree.leaves(state), jax.tree.leaves(changed), strict=True):
        old[..., selected] = new
    return state


def redo_rows(redo: Callable[[Any], Any], values: Any, selected: Any) -> Any:
    """`values` [n, d], with `redo(rows)` in the `selected` [n] rows. Only those cost time."""
    if library(values) is np:
        values, rows = values.copy(), np.flatnonzero(selected)
        if len(rows):
            values[rows] = redo(rows)
        return values

    def update(values: Any, rows: Any, _: Any) -> Any:
        return values.at[rows].set(redo(rows), mode="drop")

    chunk = max(len(values) // 8, min(len(values), _FEWEST_ROWS))
    return devices.fold_selected(update, values, selected, chunk)
