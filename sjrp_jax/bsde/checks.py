"""Checks that a user's functions are what the method takes them to be."""

import re
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from sjrp_jax.errors import explained

PROBE_STATES = 5
EXCESSES = np.geomspace(1e-3, 10, 9, dtype=np.float32)
_NETWORK = (
    "Give a function from a number of outputs to a flax.linen module that maps [n, d] to "
    "[n, outputs], such as `lambda outputs: nn.Sequential([nn.Dense(64), nn.elu, "
    "nn.Dense(outputs)])`."
)


def wave(shape: tuple[int, ...]) -> np.ndarray:
    """Fixed numbers from −1 to 1, which do not depend on JAX's generators."""
    return np.sin(1.0 + np.arange(np.prod(shape)) ** 1.5).reshape(shape)


def filled(shapes: Any) -> Any:
    """Fixed weights, of the size that initialisers give."""
    return jax.tree.map(
        lambda leaf: jnp.asarray(wave(leaf.shape) / np.sqrt(np.prod(leaf.shape[:1]))), shapes
    )


def check_network(module: Any, size: int) -> None:
    """For states of `size` coordinates."""
    states = jnp.asarray(wave((PROBE_STATES, size)), float)
    for outputs in (1, size):
        with explained("network", _NETWORK):
            if isinstance(module, nn.Module):
                raise TypeError("it is one module, and H and G need one each")
            if not isinstance(network := module(outputs), nn.Module):
                kind = type(network).__name__
                raise TypeError(f"it gave a {kind}; for flax.nnx, see nnx.bridge.to_linen")
            variables = jax.eval_shape(network.init, jax.random.key(0), states)
            if others := sorted(set(variables) - {"params"}):
                raise TypeError(f"it keeps {others[0]} beside its params")
            program, result = jax.make_jaxpr(network.apply, return_shape=True)(variables, states)
            if result.shape != (PROBE_STATES, outputs):
                raise TypeError(f"for {outputs} outputs it maps {states.shape} to {result.shape}")
            if re.search(r"\b(b?f16|f8\w*|float8\w*)\[", str(program)):
                raise TypeError("it computes in less than float32, which loses H's differences")
            apply = jax.jit(lambda *inputs, network=network: network.apply(*inputs))
            # Every other row changes, so the rest must not.
            first, second = (
                np.asarray(apply(filled(variables), rows))[::2]
                for rows in (states, states.at[1::2].add(2.0))
            )
            if not np.allclose(first, second, 1e-6, 1e-7):
                raise TypeError("its output for one row depends on other rows")


def check_penalty(penalty: Callable[[Any], Any]) -> None:
    advice = "Give a rising JAX function of each path's excess, such as `lambda e: e**2`."
    with explained("penalty", advice):
        values = np.asarray(jax.jit(penalty)(EXCESSES))
        if values.shape != EXCESSES.shape or not np.allclose(penalty(jnp.ones(1) / 10), values[4]):
            raise TypeError("it does not give a number for each excess, from that alone")
        if not (np.isfinite(values).all() and np.diff(values).min() >= 0 < np.ptp(values)):
            raise ValueError("it is not finite and rising")
