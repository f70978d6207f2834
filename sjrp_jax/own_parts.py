"""A network or an optimiser of the user's: the checks on it, and its fingerprint.

Code is never stored. A fingerprint is the code's name and a digest of what it computes from fixed
numbers, so it outlasts a new process, machine or comment, and not a new layer or weight decay.
"""

import contextlib
import difflib
import hashlib
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from ml_collections import ConfigDict

from sjrp_jax import devices
from sjrp_jax.bsde.critic import Critic, Frame
from sjrp_jax.bsde.schedules import Schedules, Stages
from sjrp_jax.errors import InputError

_PROBE_STATES = 5
_PROBE_STEPS = 4
_PROBE_RATE = 0.5
_DIGITS = 7  # Far above float64's rounding, which differs between machines.
_NETWORK = (
    "Give a function from a number of outputs to a flax.linen module that maps [n, items] to "
    "[n, outputs], such as `lambda outputs: nn.Sequential([nn.Dense(64), nn.elu, "
    "nn.Dense(outputs)])`."
)
_OPTIMIZER = (
    "Give a name in optax, or a function from a learning rate to an optax transformation that "
    "needs only gradients and parameters, such as `optax.adamw`."
)


def check(config: ConfigDict, num_items: int) -> None:
    """Raises InputError, with nothing compiled, for a part that training could not use."""
    module, optimizer = config.network.get("module"), config.train.get("optimizer")
    if module is not None:
        _check_network(module, num_items)
    if isinstance(optimizer, str) and optimizer not in (names := _optimizer_names()):
        nearest = difflib.get_close_matches(optimizer.lower(), names, n=3, cutoff=0)
        raise InputError(
            f"train.optimizer is {optimizer!r}, and optax has no such optimiser. The nearest: "
            f"{', '.join(nearest)}."
        )
    if optimizer is not None:
        with _explained("optimizer", _OPTIMIZER):
            jax.eval_shape(lambda: _optimize(config, num_items))


def fingerprints(config: ConfigDict, num_items: int) -> dict[tuple[str, str], str]:
    """Those of the config's functions, by section and key."""
    check(config, num_items)
    module, optimizer = config.network.module, config.train.optimizer
    found = {}
    if module is not None:
        found["network", "module"] = network_fingerprint(module, num_items)
    if callable(optimizer):
        name = getattr(getattr(optimizer, "func", optimizer), "__name__", "optimizer")
        found["train", "optimizer"] = _fingerprint(name, lambda: _optimize(config, num_items))
    return found


def network_fingerprint(module: Callable[[int], Any], num_items: int) -> str:
    _check_network(module, num_items)
    critic = _critic(num_items, module=module)

    def compute() -> Any:
        params = _filled(jax.eval_shape(critic.init, jax.random.key(0)))
        states = 3 * _wave((_PROBE_STATES, num_items))
        return params, critic.relative_value(params, states), critic.gradient(params, states)

    return _fingerprint(type(module(1)).__name__, compute)


def _check_network(module: Any, num_items: int) -> None:
    states = jax.ShapeDtypeStruct((_PROBE_STATES, num_items), jnp.result_type(float))
    for outputs in (1, num_items):
        with _explained("network", _NETWORK):
            if isinstance(module, nn.Module):
                raise TypeError("it is one module, and H and G need one each")
            if not isinstance(network := module(outputs), nn.Module):
                kind = type(network).__name__
                raise TypeError(f"it gave a {kind}; for flax.nnx, see nnx.bridge.to_linen")
            variables = jax.eval_shape(network.init, jax.random.key(0), states)
            if others := sorted(set(variables) - {"params"}):
                raise TypeError(f"it keeps {others[0]} beside its params")
            shape = jax.eval_shape(network.apply, variables, states).shape
            if shape != (_PROBE_STATES, outputs):
                raise TypeError(f"for {outputs} outputs it maps {states.shape} to {shape}")


@contextlib.contextmanager
def _explained(part: str, advice: str) -> Iterator[None]:
    """The user's code can raise anything. Its error stays attached as the cause."""
    try:
        yield
    except Exception as error:
        reason = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
        raise InputError(f"The {part} cannot be used: {reason}. {advice}") from error


def _optimizer_names() -> list[str]:
    return [
        name
        for name, member in inspect.getmembers(optax, inspect.isfunction)
        if next(iter(inspect.signature(member).parameters), "") == "learning_rate"
        and not name.startswith(("scale_by", "_"))
    ]


def _critic(num_items: int, **network: Any) -> Critic:
    one = np.ones(num_items)
    return Critic(frame=Frame(0 * one, one, 1.0, 0.0, 0 * one, one[:, None], one), **network)


def _optimize(config: ConfigDict, num_items: int) -> Any:
    """A few steps from fixed parameters, laid out like the run's so that a mask finds its own."""
    kind = config.network.kind or ("mlp" if config.recipe == "paper" else "pooled")
    depth, module = config.network.depth or 2, config.network.module
    critic = _critic(num_items, kind=kind, width=2, depth=depth, module=module)
    params = _filled(jax.eval_shape(critic.init, jax.random.key(0)))
    stages = Stages((0,), (1.0,)), Stages((0,), (_PROBE_RATE,))
    optimizer = Schedules(*stages, 0.0, np.inf, config.train.optimizer).optimizer()

    def step(_: Any, carry: tuple) -> tuple:
        params, state = carry
        gradient = jax.tree.map(lambda leaf: jnp.cos(3 * leaf), params)
        updates, state = optimizer.update(gradient, state, params)
        return optax.apply_updates(params, updates), state

    return jax.lax.fori_loop(0, _PROBE_STEPS, step, (params, optimizer.init(params)))[0]


def _wave(shape: tuple[int, ...]) -> np.ndarray:
    return np.sin(1.0 + np.arange(np.prod(shape)) ** 1.5).reshape(shape)


def _filled(shapes: Any) -> Any:
    """Weights of the size that initialisers give, which do not depend on JAX's random numbers."""
    return jax.tree.map(
        lambda leaf: jnp.asarray(_wave(leaf.shape) / np.sqrt(np.prod(leaf.shape[:1]))), shapes
    )


def _fingerprint(name: str, compute: Callable[[], Any]) -> str:
    with devices.in_float64():
        leaves = jax.tree.leaves_with_path(jax.device_get(jax.jit(compute)()))
    size = sum(np.abs(leaf + 1).mean() for _, leaf in leaves)
    layout = [(jax.tree_util.keystr(path), leaf.shape) for path, leaf in leaves]
    return f"{name} {hashlib.sha256(f'{layout} {size:.{_DIGITS}g}'.encode()).hexdigest()[:12]}"
