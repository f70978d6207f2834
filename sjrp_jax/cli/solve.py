"""sjrp solve: from an instance name or a planner's files to a run folder."""

import argparse
import dataclasses
import os
import re
import sys
from collections.abc import Sequence
from typing import Any

lazy from ml_collections import ConfigDict

from sjrp_jax.cli import problem_flags
from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.options import ProblemOptions, check_shortage_flags, flag
from sjrp_jax.remarks import by_source
lazy from sjrp_jax import bound
lazy from sjrp_jax.config import check_config, default_config, override, policy_names
lazy from sjrp_jax.jobs import job
lazy from sjrp_jax.model.instances import instance
lazy from sjrp_jax.model.problem import PERIODS_PER_YEAR, Problem
lazy from sjrp_jax.planner.checks import sell_together
lazy from sjrp_jax.planner.files.items import values as item_values
lazy from sjrp_jax.planner.files.loading import Loaded, load_problem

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
    "lost_sale_cost",
    "lost_sales",
    "item_fixed_cost",
    "min_quantity",
    "max_stock",
    "min_order_value",
    "freight",
    "free_freight_from",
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
    add("--bound", action="store_true", help="also prove a cost that no policy can beat")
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
        f"periodic_ss, qss, joined by commas (default: {default_policies})",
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
    if loaded.history and args.demand_model != "resample":
        warnings = (*sell_together(loaded.history), *loaded.warnings)
        loaded = dataclasses.replace(loaded, warnings=warnings)
    print_remarks(loaded.notes, loaded.warnings)

    if args.bound:
        bound.check(loaded.problem)
    remarks = loaded.notes, loaded.warnings
    job.run_job(loaded.problem, config, args.out, args.overwrite, *remarks, args.bound)


def print_remarks(notes: Sequence[str], warnings: Sequence[str]) -> None:
    """Says how the files were read, and on standard error what to check."""
    lines = []
    for source, sentences in by_source(notes).items():
        lines += [source, *(f"  {text}" for text in sentences)] if source else sentences
    if lines:
        print("\n".join(lines), end="\n\n", flush=True)
    for source, sentences in by_source(warnings).items():
        for text in sentences:
            print(f"warning: {f'{source}: ' * bool(source)}{text}", file=sys.stderr)


def config_from(args: argparse.Namespace, **defaults: Any) -> ConfigDict:
    """The checked settings: `defaults`, then the flags."""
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


def _load(name: str | None, options: ProblemOptions) -> Loaded:
    if options.demand_model == "forecast":
        raise InputError(
            "solve tunes a policy for steady demand. To order from a forecast, use `sjrp plan`."
        )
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
        flag(field)
        if value is True
        else f"{flag(field)} {value:{'' if isinstance(value, str) else 'g'}}"
        for field, value in given.items()
    )
    return Loaded(changed, None, (f"This is {name}, changed by {flags}.",), ())


def _change_instance(problem: Problem, given: dict[str, Any]) -> Problem:
    if refused := [flag(field) for field in given if field not in _INSTANCE_FLAGS]:
        raise InputError(
            f"{', '.join(refused)} cannot apply to the instance {problem.name}, which has its own "
            "demand and reads no file. Leave that out, or give an items file."
        )
    check_shortage_flags(ProblemOptions(**given))
    changes = dict(given)
    period, level = changes.pop("period", "week"), changes.pop("service_level", None)
    if "period" in given:
        changes["periods_per_year"] = PERIODS_PER_YEAR[period]
    if "lead_time" in given:
        changes["lead_time"] = item_values.lead_time_in_periods(given["lead_time"], period)
    if (share := item_values.share_of(given.get("holding_cost", 0))) is not None:
        changes["holding_cost"] = share * changes.get("unit_cost", problem.unit_cost)
    if changes.pop("lost_sales", False) and "lost_sale_cost" not in given:
        if level is None:
            raise InputError("--lost-sales needs --service-level or --lost-sale-cost. Give one.")
        plain = problem.replace(overflow_cost=None, **changes)
        changes["lost_sale_cost"] = item_values.price_lost_sales(
            vars(plain), level, plain.fixed_cost, plain.interest_rate, plain.periods_per_year
        )
    if "lost_sale_cost" in changes:
        changes["backlog_cost"] = None
    elif level is not None:
        holding = changes.get("holding_cost", problem.holding_cost)
        changes["backlog_cost"] = holding * level / (1 - level)
    return problem.replace(name=f"{problem.name}-changed", overflow_cost=None, **changes)
