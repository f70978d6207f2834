"""The user's network, optimiser, penalty or reference process: its checks and its fingerprint.

Code is never stored. A fingerprint is the code's name and a digest of what it computes from fixed
numbers, so it outlasts a new process, machine or comment, and not a new layer or weight decay.
"""

import difflib
import hashlib
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from ml_collections import ConfigDict

from sjrp_jax import devices
from sjrp_jax.bsde.checks import (
    EXCESSES,
    PROBE_STATES,
    check_network,
    check_penalty,
    filled,
    wave,
)
from sjrp_jax.bsde.critic import Critic, Frame
from sjrp_jax.bsde.schedules import Schedules, Stages
from sjrp_jax.errors import InputError, explained

_PROBE_ORDERS = 16
_PROBE_STEPS = 4
_PROBE_RATE = 0.5
_DIGITS = 7  # Far above float64's rounding, which differs between machines.
_REFERENCE = (
    "Give a JAX function order(key, stock, levels) -> units of zero or more, all [d], such as "
    "`lambda key, stock, levels: (2 * jax.random.uniform(key) * levels - stock).clip(0)`."
)
_OPTIMIZER = (
    "Give a name in optax, or a function from a learning rate to an optax transformation that "
    "needs only gradients and parameters, such as `optax.adamw`."
)


def check(config: ConfigDict, num_items: int) -> None:
    """Raises InputError, before any work, for a part that training could not use."""
    module, optimizer = config.network.get("module"), config.train.get("optimizer")
    if module is not None:
        check_network(module, num_items)
    if isinstance(optimizer, str) and optimizer not in (names := _optimizer_names()):
        nearest = difflib.get_close_matches(optimizer.lower(), names, n=3, cutoff=0)
        raise InputError(
            f"train.optimizer is {optimizer!r}, and optax has no such optimiser. The nearest: "
            f"{', '.join(nearest)}."
        )
    if optimizer is not None:
        with explained("optimizer", _OPTIMIZER):
            if isinstance(optimizer, optax.GradientTransformation):
                raise TypeError("it has its rate already, and the recipe sets one for each step")
            jax.eval_shape(lambda: _optimize(config, num_items))
    if (penalty := config.train.get("penalty")) is not None:
        check_penalty(penalty)
    if (order := config.reference.get("order")) is not None:
        with explained("reference process", _REFERENCE):
            units = np.asarray(jax.jit(lambda: _orders(order, num_items))())
            if (
                units.shape != (_PROBE_ORDERS, num_items)
                or not 0 <= units.min() < units.max() < np.inf
            ):
                raise ValueError("its orders have another shape, or are negative, infinite or none")


def fingerprints(config: ConfigDict, num_items: int) -> dict[tuple[str, str], str]:
    """Those of the config's functions, by section and key."""
    check(config, num_items)
    found = {}
    if (module := config.network.module) is not None:
        found["network", "module"] = network_fingerprint(module, num_items)
    probes = {
        ("train", "optimizer"): lambda: _optimize(config, num_items),
        ("train", "penalty"): lambda: config.train.penalty(jnp.asarray(EXCESSES, float)),
        ("reference", "order"): lambda: _orders(config.reference.order, num_items),
    }
    for (section, key), compute in probes.items():
        if callable(part := config[section].get(key)):
            name = getattr(getattr(part, "func", part), "__name__", key)
            found[section, key] = _fingerprint(name, compute)
    return found


def network_fingerprint(module: Callable[[int], Any], num_items: int) -> str:
    check_network(module, num_items)
    critic = _critic(num_items, module=module)

    def compute() -> Any:
        params = filled(jax.eval_shape(critic.init, jax.random.key(0)))
        states = 3 * wave((PROBE_STATES, num_items))
        return params, critic.relative_value(params, states), critic.gradient(params, states)

    return _fingerprint(type(module(1)).__name__, compute)


def _orders(order: Any, num_items: int) -> Any:
    """What a reference process of the user's orders at some states around levels of 10."""
    keys = jax.random.split(jax.random.key(0), _PROBE_ORDERS)
    states = jnp.asarray(10 + 15 * wave((_PROBE_ORDERS, num_items)), float)
    return jax.vmap(order, (0, 0, None))(keys, states, jnp.full(num_items, 10.0))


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
    params = filled(jax.eval_shape(critic.init, jax.random.key(0)))
    stages = Stages((0,), (1.0,)), Stages((0,), (_PROBE_RATE,))
    optimizer = Schedules(*stages, 0.0, np.inf, config.train.optimizer).optimizer()

    def step(_: Any, carry: tuple) -> tuple:
        params, state = carry
        gradient = jax.tree.map(lambda leaf: jnp.cos(3 * leaf), params)
        updates, state = optimizer.update(gradient, state, params)
        return optax.apply_updates(params, updates), state

    return jax.lax.fori_loop(0, _PROBE_STEPS, step, (params, optimizer.init(params)))[0]


def _fingerprint(name: str, compute: Callable[[], Any]) -> str:
    with devices.in_float64():
        leaves = jax.tree.leaves_with_path(jax.device_get(jax.jit(compute)()))
    size = sum(np.abs(leaf + 1).mean() for _, leaf in leaves)
    layout = [(jax.tree_util.keystr(path), leaf.shape) for path, leaf in leaves]
    return f"{name} {hashlib.sha256(f'{layout} {size:.{_DIGITS}g}'.encode()).hexdigest()[:12]}"
