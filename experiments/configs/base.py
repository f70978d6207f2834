"""What the configs share: the package's settings, and the problem that they are run on."""

import inspect
import math
from typing import Any

import numpy as np
from ml_collections import ConfigDict, config_dict

from experiments import problems
from sjrp_jax.config import default_config, override
from sjrp_jax.errors import InputError
from sjrp_jax.model.instances import paper_problem
from sjrp_jax.model.problem import Problem

_CASE = ("num_items", "variability", "fixed_cost", "backlog_cost")
# The usual changes to the paper's problem, where None keeps the paper's. Any field can be added.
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


def build_problem(config: ConfigDict) -> Any:
    """The `Problem`, or its `Environment` if the config has a `process`.

    That holds `make`, a function from a problem to an environment, and its other arguments.
    """
    if not (settings := dict(config.get("process") or {})):
        return _problem(config)
    make, problem = settings.pop("make", None), _problem(config)
    try:
        inspect.signature(make).bind(problem, **settings)  # type: ignore[arg-type]
    except TypeError as error:
        raise InputError(f"config.process: {error}. See experiments/configs/regimes.py.") from None
    return make(problem, **settings)  # type: ignore[misc]


def _problem(config: ConfigDict) -> Problem:
    """One of the paper's problems with any changes, or a problem given field by field."""
    fields = problems.fields(config)
    if "variability" not in fields:
        return problems.from_fields(fields)
    case = {key: fields.pop(key, None) for key in _CASE}
    if np.ndim(case["backlog_cost"]):  # One for each item is a change.
        fields["backlog_cost"], case["backlog_cost"] = case["backlog_cost"], None
    if case["num_items"] not in (2, 12, 50):
        raise InputError(
            f"problem.num_items is {case['num_items']}, and the paper's problems have 2, 12 or 50. "
            "For another size, give the fields of a Problem, as experiments/configs/own.py does."
        )
    problems.check_fields({key: case[key] for key in ("fixed_cost", "backlog_cost")})
    problem = paper_problem(**case)
    changes = {key: value for key, value in fields.items() if value is not None}
    if not changes:
        return problem
    problems.check_fields(changes)
    if "lost_sale_cost" in changes and not np.ndim(changes["lost_sale_cost"]):
        changes["backlog_cost"] = math.nan
    return problem.replace(**{"overflow_cost": None, "name": f"{problem.name}-changed"} | changes)
