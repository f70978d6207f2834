"""What the configs share: the package's settings, and the problem that they are run on."""

import math
from typing import Any

from ml_collections import ConfigDict, config_dict

from sjrp_jax.config import default_config, override
from sjrp_jax.errors import InputError
from sjrp_jax.model.instances import paper_problem
from sjrp_jax.model.problem import Problem

# Changes to the paper's problem. Each is one number for all items, and None keeps the paper's.
_CHANGES = (
    "holding_cost",
    "unit_cost",
    "demand_cv",
    "interest_rate",
    "lead_time",
    "capacity",
    "pack_size",
    "shelf_space",
    "overflow_cost",
    "lost_sale_cost",  # It takes the place of the backlog cost.
)


def make_config(
    arguments: str | None,
    num_items: int,
    variability: str,
    fixed_cost: float,
    backlog_cost: float | None,
) -> ConfigDict:
    """The settings of sjrp_jax/config.py, with a problem and all policies."""
    config = default_config().unlock()
    config.policies = "all"
    config.problem = ConfigDict({name: config_dict.placeholder(float) for name in _CHANGES})
    config.problem.num_items = num_items
    config.problem.variability = variability  # "low", "medium" or "high".
    config.problem.fixed_cost = float(fixed_cost)
    config.problem.backlog_cost = config_dict.placeholder(float)
    config.problem.backlog_cost = None if backlog_cost is None else float(backlog_cost)
    config.problem.covariance = config_dict.placeholder(tuple)  # Σ a year, as rows.
    return apply_arguments(config, arguments, ("variability", "fixed_cost", "backlog_cost"))


def apply_arguments(config: ConfigDict, arguments: str | None, keys: tuple[str, ...]) -> ConfigDict:
    """Applies "key=value,key=value", for `recipe` and the problem's `keys`, and locks."""
    for argument in filter(None, (arguments or "").split(",")):
        key, _, text = map(str.strip, argument.partition("="))
        if key not in (*keys, "recipe"):
            raise InputError(
                f"The config takes no argument {key!r}; it takes {', '.join((*keys, 'recipe'))}. "
                "Set anything else with --config.KEY=VALUE."
            )
        override(config, key if key == "recipe" else f"problem.{key}", text)
    return config.lock()


def build_problem(config: ConfigDict) -> Problem:
    fields: dict[str, Any] = config.problem.to_dict()
    case = [fields.pop(key) for key in ("num_items", "variability", "fixed_cost", "backlog_cost")]
    problem = paper_problem(*case)
    changes = {key: value for key, value in fields.items() if value is not None}
    if not changes:
        return problem
    if "lost_sale_cost" in changes:
        changes["backlog_cost"] = math.nan
    return problem.replace(**{"overflow_cost": None} | changes, name=f"{problem.name}-changed")
