"""The settings of a run, and the checks on them."""

import ast
import difflib
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

from ml_collections import ConfigDict, config_dict

from sjrp_jax.errors import InputError

POLICIES = ("threshold", "neural", "mdp", "rs", "qs", "rqs", "can_order", "independent_ss")
# "all" means `POLICIES`, and these too where an item has a fixed cost of its own.
ITEM_COST_POLICIES = ("periodic_ss", "qss")
ALL_POLICIES = (*POLICIES, *ITEM_COST_POLICIES)
CANDIDATES = ("minimize", "stationary", "reference", "refined")
DEFAULT_STDERR = 5e-4  # As a share of the cost.


def is_default(relative_stderr: float) -> bool:
    """Whether nobody asked for this error. An equal number that was asked for is another object."""
    return relative_stderr is DEFAULT_STDERR


def default_config() -> ConfigDict:
    """Every setting. The recipe fills in each one that is None, from the problem's data."""

    def unset(**types: type) -> ConfigDict:
        return ConfigDict({name: config_dict.placeholder(kind) for name, kind in types.items()})

    config = ConfigDict()
    config.seed = 0
    config.evaluation_seed = config_dict.placeholder(int)  # Of the reported costs; else `seed`.
    config.policies = "threshold"  # Names joined by commas, or "all".
    config.relative_stderr = DEFAULT_STDERR  # Of every reported cost.
    config.recipe = "fast"  # Or "paper". All that follows concerns `neural` alone.
    # Whether to finish on the true demand. By default only where the Brownian model is not enough.
    config.finish = config_dict.placeholder(bool)
    config.diffusion = unset(fit=str)  # "moments" as in the paper, or "between_orders".
    config.reference = unset(
        policy=str,  # The benchmark that gives S.
        level_scale=float,  # ψ
        order_rate=float,  # λ, a year
        spread=float,  # ν
        shared_spread=float,  # Log standard deviation of a factor that all items share.
        trait_spread=float,  # The same of factors that like items share, among more than 16.
        radius_spread=float,  # Each order scales ν by a uniform factor, 1 ± this.
        follow=float,  # How fast E Z follows the minimum of H, in learning rates. Zero: not at all.
        least_order=float,  # α
        order=object,  # In place of its random levels: order(key, stock, levels) -> units, all [d].
    )
    config.network = unset(
        kind=str,  # "pooled" or "mlp".
        width=int,
        depth=int,
        module=object,  # In place of those three: a function from a number of outputs to a module.
    )
    config.train = unset(
        num_steps=int,  # M. The schedules stretch to fit.
        batch_size=int,  # K
        horizon=float,  # T, in years
        num_intervals=int,  # N
        shocks=str,  # ΔB: "normal" as in the paper, or "signs" for ±√Δt.
        optimizer=object,  # A name in optax, or a function from a learning rate to an optimiser.
        learning_rate=float,  # The first η. The whole schedule scales with it.
        penalty=object,  # l, a function of the excess. By default its square.
        final_penalty=float,  # The last β.
        lift=float,  # Extra weight on raising H − ρ/r, in units of λ/r. Zero in the paper.
        cost_scale=float,  # κ. Zero: condition inputs, outputs and loss from the data instead.
        log_every=int,  # Steps in one compiled call.
        checkpoint_every=int,
        finish_steps=int,
    )
    config.extract = unset(
        method=str,  # The candidate for z* to use, or "best".
        tolerance=float,  # ε, in κ-scaled cost a year. Zero: tune it by simulation.
        box_low=float,  # The search box for z*, in multiples of ψS.
        box_high=float,
    )
    return config.lock()


_CHOICES = {
    "recipe": ("fast", "paper"),
    "diffusion.fit": ("moments", "between_orders"),
    "reference.policy": tuple(name for name in POLICIES if name != "neural"),
    "network.kind": ("pooled", "mlp"),
    "train.shocks": ("normal", "signs"),
    "extract.method": ("best", *CANDIDATES),
}
_RANGES = {
    "seed": (0, 2**31 - 1),
    "evaluation_seed": (0, 2**31 - 1),
    "relative_stderr": (1e-5, 0.5),
    "reference.level_scale": (0.01, 100),
    "reference.order_rate": (1e-4, 1e4),
    "reference.spread": (0, 10),
    "reference.shared_spread": (0, 3),
    "reference.trait_spread": (0, 3),
    "reference.radius_spread": (0, 1),
    "reference.follow": (0, 10),
    "reference.least_order": (0, 0.99),
    "network.width": (1, 8192),
    "network.depth": (1, 32),
    "train.num_steps": (1, 10**8),
    "train.finish_steps": (1, 10**8),
    "train.batch_size": (1, 10**6),
    "train.horizon": (1e-6, 100),
    "train.num_intervals": (1, 10**4),
    "train.learning_rate": (1e-12, math.inf),
    "train.final_penalty": (1e-3, math.inf),
    "train.lift": (0, 10),
    "train.cost_scale": (0, 1e6),
    "train.log_every": (1, 10**8),
    "train.checkpoint_every": (1, 10**8),
    "extract.tolerance": (0, 1e15),
    "extract.box_low": (0, 100),
    "extract.box_high": (0, 100),
}


def check_config(config: ConfigDict) -> None:
    """Raises InputError for the first value that cannot be right."""
    for key, value in flatten(config.to_dict()):
        if value is None:
            continue
        if key in _CHOICES and value not in _CHOICES[key]:
            raise InputError(f"{key} is {value!r}; give one of {', '.join(_CHOICES[key])}.")
        if key in _RANGES and not _RANGES[key][0] <= value <= _RANGES[key][1]:
            low, high = _RANGES[key]
            raise InputError(f"{key} is {value:g}; give a number from {low:g} to {high:g}.")
    policy_names(config.policies)


def override(config: ConfigDict, key: str, text: str) -> None:
    """Sets a key such as "train.num_steps" from its text."""
    keys = [name for name, _ in flatten(config.to_dict())]
    if key not in keys:
        nearest = [name for name in keys if key and key in name]
        nearest = nearest or difflib.get_close_matches(key, keys, n=3, cutoff=0)
        raise InputError(f"No setting is named {key!r}. The nearest: {', '.join(nearest)}.")
    *sections, name = key.split(".")
    section = functools.reduce(getattr, sections, config)
    kind = section.get_type(name)
    parsers: dict[type, Any] = {tuple: ast.literal_eval, object: str, bool: _truth}
    try:
        section[name] = parsers.get(kind, kind)(text)
    except SyntaxError, TypeError, ValueError:
        wanted = {int: "a whole number", tuple: "rows, like ((4,1),(1,9))", bool: "true or false"}
        raise InputError(f"{key} is {text!r}; give {wanted.get(kind, 'a number')}.") from None


def _truth(text: str) -> bool:
    return bool(("false", "true").index(text.lower()))


def policy_names(policies: str) -> tuple[str, ...]:
    """The names in a comma-separated list, each once."""
    names = tuple(dict.fromkeys(name.strip() for name in policies.split(",")))
    for name in names:
        if name not in (*ALL_POLICIES, "all"):
            raise InputError(
                f"No policy is named {name!r}; give all, or {', '.join(ALL_POLICIES)}."
            )
    return POLICIES if "all" in names else names


def flatten(nested: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Pairs such as ("train.num_steps", 500)."""
    for key, value in nested.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
