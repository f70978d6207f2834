"""The page of results on seasons, lost sales and suppliers' terms."""

import math
import statistics
from typing import Any

import numpy as np

from experiments.cases import GROUPS, PUBLISHED_AVERAGES
from experiments.tables import markdown
from sjrp_jax.model.problem import Problem

Records = dict[str, dict[str, dict[str, Any]]]  # policy -> case -> record

_OPENING = """# Seasons, lost sales and suppliers' terms

This page shows how close the policies come to the optimum on the features that the paper leaves
out. This command generates it from the committed records, and first measures any that are missing:

    python -m experiments.extensions --out=experiments/results/extensions \\
        --page=docs/results/extensions.md

`--only` picks groups or cases of `experiments/cases.py`, and `--redo` measures them again.

Costs are expected discounted totals without the price of the goods, which no policy changes. A
figure with no ± is exact: `mdp.evaluate` follows the distribution of the stock under the policy,
with no sampling. The others are simulated, ± a standard error. Dispersion is the variance of a
period's demand over its mean. `plan` is the threshold rule with the smaller effort of `sjrp plan`,
given the true demand as its forecast. Seconds are the processor time of `threshold`, with any
compiling and simulation, on a shared 2-core x86 machine."""

_SECTIONS = {
    "seasons": ("Demand that changes with time", "Two items, with a `demand_profile`."),
    "lost-one": (
        "Lost sales: one item",
        "These costs are long-run averages a period. Mean demand is 5 and holding costs 1; a name "
        "gives the cost of a lost sale (p), the lead time (l) and any fixed cost (c). The "
        "published optima are from Tables 3 and 4 of Zipkin (2008), and the last is from Bijvank, "
        "Bhulai and Huh (2015), at second hand. The mean and the worst leave out that last row.",
    ),
    "lost-two": ("Lost sales: two items", "Each has a fixed cost."),
    "lost-many": (
        "Lost sales: 12 and 50 items",
        "The paper's instances, with a lost sale at the cost of eight weeks of backlog.",
    ),
    "terms": ("Suppliers' terms: two items", "Each term alone, and then together."),
    "item-costs-many": (
        "A fixed cost for each item: 12 items",
        "The `d12-*-c100-p50` instances, with item costs of 25 and 100 times `unit_cost`.",
    ),
}


def page(records: Records) -> str:
    parts = [_OPENING]
    for group, (title, description) in _SECTIONS.items():
        names = [name for name in records if GROUPS[group].keys() & records[name].keys()]
        base = "mdp" if "mdp" in names else "threshold"
        if base in names:
            others = [name for name in names if name != base]
            legend = f"A column marked % is that policy's cost above that of `{base}`."
            parts += [
                f"## {title}",
                f"{description} {legend}",
                _table(group, records, base, others),
            ]
    return "\n\n".join(parts) + "\n"


def _table(group: str, records: Records, base: str, others: list[str]) -> str:
    is_published = GROUPS[group].keys() <= PUBLISHED_AVERAGES.keys()
    measure, digits = ("average", 4) if is_published else ("cost_without_goods", 1)
    gaps: dict[str, list[float]] = {name: [] for name in others}
    rows = []
    for case, problem in GROUPS[group].items():
        if (best := records[base].get(case)) is None:
            continue
        about = [f"{PUBLISHED_AVERAGES[case]:.2f}"] if is_published else _about(problem)
        row = [case, *about, _with_error(best[measure], best["stderr"], digits)]
        for name in others:
            if (own := records[name].get(case)) is None:
                row.append("")
                continue
            gap = 100 * (own[measure] / best[measure] - 1)
            if not (is_published and problem.fixed_cost):
                gaps[name].append(gap)
            error = 100 * math.hypot(own["stderr"], best["stderr"]) / best[measure]
            row.append(_with_error(gap, error, 2))
        rows.append([*row, str(records.get("threshold", {}).get(case, {}).get("cpu_seconds", ""))])
    about = ["Published"] if is_published else ["Dispersion", "Lead time", "Features"]
    if base == "mdp":
        for label, summary in (("Mean", statistics.mean), ("Worst", max)):
            figures = [f"**{summary(gaps[name]):.2f}**" if gaps[name] else "" for name in others]
            rows.append([f"**{label}**", *[""] * len(about), "", *figures, ""])
    header = ["Case", *about, f"`{base}`", *(f"`{name}` %" for name in others), "Seconds"]
    return markdown(header, rows)


def _about(problem: Problem) -> list[str]:
    def span(values: np.ndarray) -> str:
        return "–".join(
            f"{value:.2g}" for value in np.unique(np.round([min(values), max(values)], 1))
        )

    features = ", ".join(f"`{name}`" for name in problem.features)
    return [span(problem.period_variance / problem.period_mean), span(problem.lead_time), features]


def _with_error(value: float, error: float, digits: int) -> str:
    return f"{value:,.{digits}f}" + f" ± {error:,.{digits}f}" * (error > 0)
