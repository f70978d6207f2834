"""Measures the policies on seasons, lost sales and suppliers' terms, against the exact optimum.

python -m experiments.extensions [--only=GROUP,CASE,...] [--policies=NAME,...] [--redo] [--out=DIR]

DIR/NAME.json holds a policy's result on each case, and a result that is there is not redone.
"""

import pathlib
import time
from typing import Any

import jax
import numpy as np
from absl import flags

from experiments import extensions_page
from experiments.cases import CASES, GROUPS
from experiments.launch import launch
from sjrp_jax.config import ALL_POLICIES
from sjrp_jax.errors import InputError
from sjrp_jax.jobs import process
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.periodic import build_model
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies import mdp, threshold
from sjrp_jax.policies.threshold.rule import ThresholdPolicy, by_period
from sjrp_jax.policies.tuner import Tuner
from sjrp_jax.runs import storage
from sjrp_jax.simulation.estimates import Estimate, goods_cost
from sjrp_jax.solve import solve

_NAMES = (*ALL_POLICIES, "plan")  # The last is the threshold rule with the effort of `sjrp plan`.
_COMPARED = {
    "seasons": ("mdp", "threshold", "plan", "rs"),
    "lost-one": ("mdp", "threshold", "plan"),
    "lost-two": ("mdp", "threshold", "plan", "neural"),
    "lost-many": ("threshold", "neural", "rs", "qs"),
    "terms": ("mdp", "threshold", "plan"),
    "item-costs-many": ("threshold", "periodic_ss", "qss", "can_order"),
}


def measure(problem: Problem, name: str) -> dict[str, Any]:
    """A policy's record. Its cost is exact where `mdp` applies and the policy has no calendar."""
    start = time.process_time()
    if name not in ("mdp", "threshold", "plan", "neural") or mdp.refusal(problem):
        estimate = solve(problem, name)[name].estimate
        return _record(problem, estimate, time.process_time() - start)
    model = build_model(problem)
    if name == "mdp":
        outcome = mdp.optimum(model)[1]
        seconds = time.process_time() - start
    else:
        # With the key that `solve` would use, but without its simulation where that is separate.
        tuner = Tuner(model, jax.random.split(new_key(0))[0])
        makers = {
            "neural": lambda: solve(problem, name)[name].policy,
            "plan": lambda: plans_rule(problem),
        }
        policy = makers.get(name, lambda: tuner.policy(name))()
        seconds = time.process_time() - start
        outcome = mdp.evaluate(model, policy)
    return _record(problem, outcome.estimate, seconds) | {"average": round(outcome.average, 6)}


def plans_rule(problem: Problem) -> ThresholdPolicy:
    """The rule that `plan` finds if its forecast is right: one season, and its horizon after."""
    season = Outlook.of(problem)
    periods = len(season.mean)
    rows = np.arange(periods - 1 + threshold.horizon(problem)) % periods
    policy = threshold.for_outlook(problem, Outlook(*(field[rows] for field in season)))
    return by_period([policy.at(period) for period in range(periods)])


def _record(problem: Problem, estimate: Estimate, seconds: float) -> dict[str, Any]:
    return {
        "cost_without_goods": round(estimate.cost - goods_cost(problem), 4),
        "stderr": round(estimate.stderr, 4),
        "orders_per_year": round(estimate.orders_per_year, 3),
        "cpu_seconds": round(seconds, 1),
    }


def run(only: list[str], policies: list[str] | None, out: pathlib.Path, redo: bool) -> None:
    """Adds the missing results to the records in `out`, one at a time."""
    for flag, given, known in (
        ("only", only, [*GROUPS, *CASES]),
        ("policies", policies, _NAMES),
    ):
        if unknown := set(given or ()) - set(known):
            raise InputError(f"--{flag} has {unknown.pop()!r}; give some of {', '.join(known)}.")
    records = read_records(out)
    for group, problems in GROUPS.items():
        for case in (case for case in problems if {group, case} & set(only)):
            for name in policies or _COMPARED[group]:
                if case in records.setdefault(name, {}) and not redo:
                    continue
                records[name][case] = measure(problems[case], name)
                ordered = {each: records[name][each] for each in CASES if each in records[name]}
                storage.write_document(out / f"{name}.json", {"cases": ordered})
                print(f"{case}, {name}: {records[name][case]}", flush=True)


def read_records(folder: pathlib.Path) -> extensions_page.Records:
    paths = (folder / f"{name}.json" for name in _NAMES)
    return {path.stem: storage.read_document(path)["cases"] for path in paths if path.exists()}


def main() -> None:
    given = flags.FLAGS
    process.use_compilation_cache()
    out = pathlib.Path(given.out)
    run(given.only, given.policies, out, given.redo)
    if given.page:
        storage.write_text(given.page, extensions_page.page(read_records(out), out.parent))


if __name__ == "__main__":
    flags.DEFINE_list("only", list(GROUPS), "The groups and cases to run.")
    flags.DEFINE_list("policies", None, "The policies to run; by default each group has its own.")
    flags.DEFINE_bool("redo", False, "Replaces results that are there already.")
    flags.DEFINE_string("out", "runs/extensions", "Where the records go.")
    flags.DEFINE_string("page", None, "Where to write the Markdown page of all records in --out.")
    launch(main)
