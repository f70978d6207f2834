"""sjrp solve: from an instance name or a planner's files to a run folder."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sjrp_jax.cli import problem_flags
from sjrp_jax.errors import InputError
from sjrp_jax.files.options import ProblemOptions, flag

if TYPE_CHECKING:
    from ml_collections import ConfigDict

    from sjrp_jax.files.planner import Loaded
    from sjrp_jax.model.problem import Problem

SUMMARY = "Tune ordering policies, and save them with a report."

_INSTANCE_FLAGS = (
    "fixed_cost",
    "holding_cost",
    "backlog_cost",
    "service_level",
    "unit_cost",
    "lead_time",
    "interest_rate",
    "period",
    "capacity",
)
# The config keys that have a flag of their own. All other keys concern `neural` alone.
_KEY_FLAGS = {"policies": "policies", "seed": "seed", "relative_stderr": "stderr"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "problem",
        nargs="?",
        metavar="PROBLEM",
        help="an items file, or an instance such as d12-medium-c100-p50; optional with --history",
    )
    add_solver_arguments(parser, "threshold")
    add(
        "--stderr",
        type=float,
        metavar="SHARE",
        help="relative standard error of each cost (default: 0.0005)",
    )
    add("--out", metavar="DIR", help="the run folder (default: one under runs/)")
    add("--overwrite", action="store_true", help="replace the run that the folder holds")
    problem_flags.add_arguments(parser)


def add_solver_arguments(parser: argparse.ArgumentParser, default_policies: str) -> None:
    """Adds the flags that `config_from` reads."""
    add = parser.add_argument
    add(
        "--policies",
        metavar="NAMES",
        help="all, or some of threshold, neural, mdp, rs, qs, rqs, can_order, independent_ss, "
        f"joined by commas (default: {default_policies})",
    )
    add("--seed", type=int, metavar="N", help="of all random numbers (default: 0)")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a setting, such as train.num_steps=500; may be repeated",
    )


def run(args: argparse.Namespace) -> None:
    config = config_from(args)
    loaded = _load(args.problem, problem_flags.options_from(args))
    print_remarks(loaded.notes, loaded.warnings)

    from sjrp_jax.jobs import job

    job.run_job(loaded.problem, config, args.out, args.overwrite, loaded.notes, loaded.warnings)


def print_remarks(notes: Sequence[str], warnings: Sequence[str]) -> None:
    """Says how the files were read, and on standard error what to check."""
    if notes:
        print("\n".join(notes), end="\n\n", flush=True)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def config_from(args: argparse.Namespace, **defaults: Any) -> "ConfigDict":
    """The checked settings: `defaults`, then the flags."""
    from sjrp_jax.config import check_config, default_config, override, policy_names

    config = default_config()
    config.update_from_flattened_dict(defaults)
    settings = dict(map(_setting, args.set))
    for key, text in settings.items():
        override(config, key, text)
    for key, name in _KEY_FLAGS.items():
        if (value := getattr(args, name, None)) is not None:
            if key in settings:
                raise InputError(f"--{name} and --set {key} are the same setting: give only one.")
            config[key] = value
    check_config(config)
    for key in settings:
        if key not in _KEY_FLAGS and "neural" not in policy_names(config.policies):
            raise InputError(f"--set {key} concerns only neural. Add neural to --policies.")
    return config


def _setting(text: str) -> tuple[str, str]:
    key, equals, value = map(str.strip, text.partition("="))
    if not equals:
        raise InputError(f"--set {text!r} has no value. Write KEY=VALUE, like train.num_steps=500.")
    return key, value


def _load(name: str | None, options: ProblemOptions) -> "Loaded":
    from sjrp_jax.files.planner import Loaded, load_problem
    from sjrp_jax.model.instances import instance

    if name is None and options.history is None:
        raise InputError(
            "There is nothing to solve: give an items file, --history, or an instance such as "
            "d12-medium-c100-p50."
        )
    if name is None or os.path.isfile(name) or not re.fullmatch(r"d\d+(-[\w-]*)?", name):
        return load_problem(name, options)
    problem, given = instance(name), options.given()
    if not given:
        return Loaded(problem, None, (), ())
    changed = _change_instance(problem, given)
    flags = ", ".join(
        f"{flag(field)} {value if isinstance(value, str) else format(value, 'g')}"
        for field, value in given.items()
    )
    return Loaded(changed, None, (f"This is {name}, changed by {flags}.",), ())


def _change_instance(problem: "Problem", given: dict[str, Any]) -> "Problem":
    from sjrp_jax.model.problem import PERIODS_PER_YEAR

    if refused := [flag(field) for field in given if field not in _INSTANCE_FLAGS]:
        raise InputError(
            f"{', '.join(refused)} cannot apply to the instance {problem.name}, which has its own "
            "demand and reads no file. Leave that out, or give an items file."
        )
    changes = dict(given)
    if "period" in changes:
        changes["periods_per_year"] = PERIODS_PER_YEAR[changes.pop("period")]
    if (level := changes.pop("service_level", None)) is not None:
        if "backlog_cost" in changes:
            raise InputError("--service-level stands in for --backlog-cost: give only one.")
        holding = changes.get("holding_cost", problem.holding_cost)
        changes["backlog_cost"] = holding * level / (1 - level)
    return problem.replace(name=f"{problem.name}-changed", overflow_cost=None, **changes)
