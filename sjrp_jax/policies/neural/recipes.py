"""The two recipes: they fill in every setting that a config leaves open."""

import csv
import importlib.resources
import math
from typing import Any

from ml_collections import ConfigDict

from sjrp_jax.bsde.reference import TimeGrid
from sjrp_jax.bsde.schedules import Schedules, Stages
from sjrp_jax.bsde.training import Plan
from sjrp_jax.errors import InputError

ONE_ITEM = "d1"  # The name of Appendix D's problem.
ONE_ITEM_LEVEL = 2.0  # Its printed E Z.
MAX_BATCH_ENTRIES = 2_000_000_000  # K·N·d

_FAST = {
    "diffusion.fit": "between_orders",
    "reference.policy": "qs",
    "reference.level_scale": 1.0,
    "reference.spread": 0.2,
    "reference.shared_spread": 0.2,
    "reference.trait_spread": 0.1,
    "reference.radius_spread": 1.0,
    "reference.follow": 0.5,
    "reference.least_order": 0.0,
    "network.kind": "pooled",
    "network.width": 32,
    "network.depth": 2,
    "train.num_steps": 2500,
    "train.batch_size": 256,
    "train.num_intervals": 3,
    "train.shocks": "signs",
    "train.optimizer": "adam",
    "train.learning_rate": 2e-2,
    "train.final_penalty": 3e3,
    "train.lift": 0.15,
    "train.cost_scale": 0.0,
    "train.log_every": 50,
    "train.checkpoint_every": 250,
    "extract.method": "best",
    "extract.tolerance": 0.0,
    "extract.box_low": 0.0,
    "extract.box_high": 2.0,
}
_FAST_HORIZON = 0.1  # In mean times between the reference policy's orders.

# Table 8 and Appendix D: each stage's first step and value. The last penalty is set for each
# instance.
_POWERS = {0: 1, 2500: 1e1, 5000: 1e2, 7500: 1e3, 10_000: 1e4}
_LONG_RATES = {0: 1e-3, 5000: 2e-4, 10_000: 1e-4, 20_000: 1e-5, 30_000: 1e-6}
_PAPER_STAGES: dict[str, tuple[dict[int, float], dict[int, float]]] = {
    "d1": ({0: 1e-3, 5000: 1e-4, 10_000: 1e-5}, {0: 1e2, 5000: 1e4, 10_000: math.nan}),
    "d2": (
        {0: 1e-3, 10_000: 1e-4, 15_000: 1e-5, 20_000: 1e-6},
        _POWERS | {15_000: 1e5, 20_000: math.nan},
    ),
    "d12": (
        {0: 1e-3, 5000: 5e-4, 10_000: 1e-4, 15_000: 1e-5, 20_000: 1e-6},
        _POWERS | {15_000: 1e5, 20_000: math.nan},
    ),
    "d12-high": (_LONG_RATES, _POWERS | {20_000: math.nan}),
    "d50": (_LONG_RATES, _POWERS | {20_000: math.nan}),
}
_SIZE_KEYS = (
    "network.depth",
    "network.width",
    "train.batch_size",
    "train.num_intervals",
    "train.num_steps",
    "train.cost_scale",
)
_PAPER_SIZES = {
    "d1": (4, 250, 1250, 200, 15_000, 1.0),
    "d2": (5, 100, 2500, 100, 25_000, 0.1),
    "d12": (3, 1000, 5000, 100, 40_000, 0.1),
    "d50": (4, 1000, 5000, 100, 40_000, 0.01),
}
_PAPER = {
    "diffusion.fit": "moments",
    "reference.shared_spread": 0.0,
    "reference.trait_spread": 0.0,
    "reference.radius_spread": 0.0,
    "reference.follow": 0.0,
    "network.kind": "mlp",
    "train.shocks": "normal",
    "train.lift": 0.0,
    "train.learning_rate": 1e-3,
    "train.log_every": 25,
    "train.checkpoint_every": 500,
}
_PAPER_ONE_ITEM = {
    "train.horizon": 0.8,
    "train.final_penalty": 2e5,
    "reference.order_rate": 0.4,
    "reference.spread": 0.5,
}


def resolve(config: ConfigDict, name: str, order_rate: float | None = None) -> ConfigDict:
    """A copy of `config` with the recipe's value for each open setting.

    Only the paper recipe reads the instance's `name`. The fast one takes λ and T from the
    reference policy's `order_rate`, and leaves them open until that is known.
    """
    defaults: dict[str, Any] = _FAST | (_printed(name) if config.recipe == "paper" else {})
    if config.network.get("module"):
        defaults = {key: value for key, value in defaults.items() if not key.startswith("network")}
    order_rate = config.reference.order_rate or defaults.get("reference.order_rate", order_rate)
    if order_rate is not None:
        defaults.setdefault("reference.order_rate", order_rate)
        defaults.setdefault("train.horizon", _FAST_HORIZON / order_rate)
    filled = ConfigDict(config.to_dict())
    for key, value in defaults.items():
        section, name = key.split(".")
        if filled[section].get(name) is None:
            filled[section][name] = value
    return filled.lock()


def check(config: ConfigDict, num_items: int) -> None:
    """Raises InputError for resolved settings that contradict each other."""
    train, extract = config.train, config.extract
    chance = config.reference.order_rate * train.horizon / train.num_intervals
    if chance > 1:
        raise InputError(
            f"λΔt is {chance:.3g}, but it is the chance of an order in one time step and cannot "
            f"exceed 1 (reference.order_rate {config.reference.order_rate:.3g} × train.horizon "
            f"{train.horizon:g} / train.num_intervals {train.num_intervals}). Shorten "
            "train.horizon or raise train.num_intervals."
        )
    if extract.box_low >= extract.box_high:
        raise InputError("extract.box_low must be below extract.box_high.")
    if train.batch_size * train.num_intervals * num_items > MAX_BATCH_ENTRIES:
        raise InputError(
            f"train.batch_size × train.num_intervals × items exceeds {MAX_BATCH_ENTRIES:,}. "
            "Lower train.batch_size."
        )


def plan(config: ConfigDict, name: str) -> Plan:
    """The schedules and sizes of a resolved config."""
    train = config.train
    rates = train.learning_rate, train.final_penalty
    schedules = Schedules.geometric(train.num_steps, *rates, train.optimizer)
    if config.recipe == "paper":
        schedules = _printed_stages(schedules, name, train.num_steps, *rates)
    if train.cost_scale:
        schedules = schedules._replace(penalty_exponent=0.0, max_gradient_norm=math.inf)
    mean_orders = config.reference.order_rate * train.horizon
    return Plan(
        TimeGrid.covering(train.num_intervals, mean_orders, train.shocks == "signs"),
        schedules,
        config.reference.follow,
        train.batch_size,
        train.num_steps,
        train.log_every,
        train.checkpoint_every,
    )


def _printed_stages(
    schedules: Schedules, name: str, num_steps: int, learning_rate: float, final_penalty: float
) -> Schedules:
    size = name.split("-")[0]
    rates, penalties = _PAPER_STAGES["d12-high" if name.startswith("d12-high") else size]

    def stages(steps: dict[int, float], values: list[float]) -> Stages:
        stretch = num_steps / _PAPER_SIZES[size][4]
        return Stages(tuple(round(step * stretch) for step in steps), tuple(values))

    return schedules._replace(
        penalty=stages(penalties, [*list(penalties.values())[:-1], final_penalty]),
        learning_rate=stages(rates, [r * (learning_rate / rates[0]) for r in rates.values()]),
    )


def _printed(name: str) -> dict[str, Any]:
    """Tables 8 to 13, or Appendix D."""
    text = importlib.resources.files(__package__).joinpath("paper_tables.csv").read_text()
    rows = {row.pop("instance"): row for row in csv.DictReader(text.splitlines())}
    if name == ONE_ITEM:
        own: dict[str, Any] = _PAPER_ONE_ITEM
    elif name in rows:
        own = {key: cell if cell[0].isalpha() else float(cell) for key, cell in rows[name].items()}
    else:
        raise InputError(
            f"The paper recipe has settings for the paper's instances only, and {name!r} is not "
            "one of them. Use recipe=fast."
        )
    return _PAPER | dict(zip(_SIZE_KEYS, _PAPER_SIZES[name.split("-")[0]], strict=True)) | own
