"""Writes the paper's tables and figures from the result files alone.

python -m experiments.tables [--results=experiments/results] [--out=docs/results]

Given the records or the run folders of a sweep, it writes that sweep's table beside them.
"""

import csv
import io
import math
import pathlib
import statistics
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from absl import flags

from experiments import figures, summary
from experiments.launch import launch
from experiments.study import HEURISTICS, RESULTS, Study, load_study, read_from_networks
from sjrp_jax.config import CANDIDATES
from sjrp_jax.runs import storage

_GENERATED = "Written by `python -m experiments.tables` from the result files."
_GAP_TABLES = {3: "d12-low", 4: "d12-medium", 5: "d12-high", 6: "d2-", 7: "d50"}
_BENCHMARK_TABLES = {14: "d12-low", 16: "d12-medium", 18: "d12-high", 20: "d50"}
_PARAMETERS = (
    ("rs", "review_period"),
    ("qs", "quantity"),
    ("rqs", "review_period"),
    ("rqs", "quantity"),
    ("independent_ss", "alpha"),
    ("can_order", "alpha"),
    ("can_order", "omega"),
)
_ABSENT = "not run"


class Figure(NamedTuple):
    instance: str
    policy: str
    figure: str  # "cost", or a parameter's name.
    ours: float
    stderr: float | None
    published: float


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def gap_table(study: Study, prefix: str) -> str:
    others = ["mdp"] * (prefix == "d2-") + list(HEURISTICS)
    rows = []
    for name in study.instances(prefix, "neural"):
        ours, theirs = study.ours[name], study.published[name]["costs"]
        neural = ours["neural"]["cost"]
        row = [name, f"{neural:,.1f} ({theirs['neural']:,.1f})"]
        for other in others:
            cell = f"{100 * (ours[other]['cost'] / neural - 1):.2f}" if other in ours else _ABSENT
            row.append(f"{cell} ({100 * (theirs[other] / theirs['neural'] - 1):.2f})")
        rows.append(row)
    return markdown(["instance", "neural", *others], rows)


def figures_beside(study: Study, prefix: str = "") -> Iterator[Figure]:
    """Every published cost and parameter that we have a record of."""
    for name in study.instances(prefix):
        ours, theirs = study.ours[name], study.published[name]
        for rule, cost in (theirs["costs"] | theirs.get("appendix_costs", {})).items():
            if rule in ours:
                yield Figure(name, rule, "cost", ours[rule]["cost"], ours[rule]["stderr"], cost)
        for (rule, key), value in zip(_PARAMETERS, theirs.get("parameters", ()), strict=False):
            if rule in ours:
                yield Figure(name, rule, key, ours[rule]["parameters"][key], None, value)


def _appendix(study: Study, number: int, prefix: str) -> list[str]:
    found = [row for row in figures_beside(study, prefix) if row.policy in HEURISTICS]
    gaps = [100 * (row.ours / row.published - 1) for row in found if row.figure == "cost"]
    same = [math.isclose(row.ours, row.published) for row in found if row.figure != "cost"]
    costs = f"Ours differ by {min(gaps):+.2f}% to {max(gaps):+.2f}%." if gaps else _ABSENT
    return [
        f"## Table {number}: benchmark costs, {prefix}\n\n{costs}",
        f"## Table {number + 1}: parameters, {prefix}\n\n{sum(same)} of {len(same)} are the same.",
    ]


def paper_page(study: Study) -> str:
    errors = [row.stderr / row.ours for row in figures_beside(study) if row.stderr]
    parts = [
        "# The paper's tables and figures",
        f"{_GENERATED} Each cell is our value, then the published one in brackets (Ata, van "
        "Eekelen and Zhong, arXiv:2511.11830v2). `neural` is an expected discounted cost, and the "
        "other columns are percent above it. Our costs have standard errors of at most "
        f"{max(errors, default=0):.2%}. [paper.csv](paper.csv) has each figure and error.",
    ]
    for number, prefix in _GAP_TABLES.items():
        parts += [f"## Table {number}: {prefix.rstrip('-')}", gap_table(study, prefix)]
    for number, prefix in _BENCHMARK_TABLES.items():
        parts += _appendix(study, number, prefix)
    parts += [
        "## Figures 1 and 2: where the exact and the neural policy order",
        "![The base case](figure1.png)\n\n![The other six](figure2.png)",
        "## Figure 4: one item against the closed form",
        "![The value function and its gradient](figure4.png)",
    ]
    return "\n\n".join(parts) + "\n"


def bounds_page(study: Study) -> str:
    names = study.bounded()
    gaps = {name: study.above_bound(name) for name in names}
    rules = list(dict.fromkeys(rule for row in gaps.values() for rule in row))
    overall = []
    for rule in rules:
        found = [row[rule] for row in gaps.values() if rule in row]
        spread = statistics.mean(found), min(found), max(found)
        overall.append([rule, str(len(found)), *(f"{gap:.2f}" for gap in spread)])
    rows = [
        [
            name,
            f"{study.bounds[name]['cost']:,.2f}",
            *(f"{gaps[name][rule]:.2f}" if rule in gaps[name] else "" for rule in rules),
        ]
        for name in names
    ]
    parts = [
        "# How close to optimal",
        "This page sets our policies and the paper's beside a cost that no policy can beat. "
        "[The lower bound](../bound.md) has the proof, and `python -m experiments.bounds` records "
        f"the bounds. {_GENERATED}",
        "Costs are in percent above the bound, so each is the most by which that policy can be "
        "above the optimum, apart from its own standard error. That is 0.05% or less for ours, and "
        "0.05% to 0.33% for the published neural policy. `mdp` is the exact optimum, so its gap is "
        "the bound's own slack. A simulated cost can fall below the bound by its error.",
        markdown(["policy", "instances", "mean, %", "least, %", "most, %"], overall),
        "![Each policy's cost above the lower bound](bounds.png)",
        "## Every instance",
        "These bounds are `thorough`.",
        markdown(["instance", "lower bound", *(f"{rule}, %" for rule in rules)], rows),
    ]
    if rows := [_quick_bound(study, name) for name in names if "by_default" in study.bounds[name]]:
        parts += [
            "## The default for many items",
            "With many items, jobs and `lower_bound` prove this quicker bound by default.",
            markdown(["instance", "lower bound", "threshold, %"], rows),
        ]
    return "\n\n".join(parts) + "\n"


def _quick_bound(study: Study, name: str) -> list[str]:
    bound, ours = study.bounds[name]["by_default"], study.ours[name].get("threshold")
    gap = f"{100 * (ours['cost'] / bound['cost'] - 1):.2f}" if ours else ""
    return [name, f"{bound['cost']:,.2f}", gap]


def networks_page(study: Study) -> str:
    names = [name for name in study.instances(needs="neural") if "threshold" in study.ours[name]]
    columns = [*CANDIDATES, "neural", "control", "threshold"]
    gaps: dict[str, list[float]] = {column: [] for column in columns}
    rows = []
    for name in names:
        neural = study.ours[name]["neural"]
        entries = neural["candidates"] | study.ours[name] | {"control": neural["control"]}
        for column in columns:
            gaps[column].append(100 * study.gap(name, entries[column]))
        cells = [f"{gaps[column][-1]:+.2f}" for column in columns]
        published = f"{study.published[name]['costs']['neural']:,.2f}"
        rows.append([name, published, *cells, neural["levels_from"], _value_gap(neural)])
    purpose = "This page sets each candidate of `neural` beside a control that has no network."
    parts = ["# What the networks add", f"{purpose} {_GENERATED}"]
    if names:
        means = {column: statistics.mean(values) for column, values in gaps.items()}
        rows.append(["**mean**", "", *(f"**{means[column]:+.2f}**" for column in columns), "", ""])
        parts += _findings(study, names, gaps)
    parts += [
        "![Gaps to the published neural cost](gaps.png)",
        *_value_section(study),
        "## Every instance",
        "Costs are in percent above the published neural cost. Ours have standard errors of 0.05% "
        "or less, and the published ones 0.05% to 0.33%. `neural` is the candidate that won on the "
        "tuning demand, and the last column is H(0) against its cost. "
        "[Training](../training.md) defines the candidates and the control.",
        markdown(["instance", "published", *columns, "chosen", "H(0), %"], rows),
        "## Spread over seeds",
        seed_table(study),
    ]
    return "\n\n".join(parts) + "\n"


def _value_gap(neural: dict[str, Any]) -> str:
    if "value_at_zero" not in neural:
        return _ABSENT
    return f"{100 * (neural['value_at_zero'] / neural['cost'] - 1):+.1f}"


def _value_section(study: Study) -> list[str]:
    if not study.diffusions:
        return []
    rows = []
    for name, laws in study.diffusions.items():
        neural = study.ours[name]["neural"]
        entries = laws["brownian"], laws["skewed"], neural
        cells = [f"{entry['cost']:,.0f} ± {entry['stderr']:,.0f}" for entry in entries]
        rows.append([name, f"{neural['value_at_zero']:,.0f}", *cells])
    return [
        "## H(0) is not the policy's cost",
        "H is the value of the Brownian approximation, and most of its gap to the simulated cost "
        "is that approximation's: true demand comes in lumps, and its long upper tail causes "
        "backlogs that a Brownian motion of equal variance does not. "
        "`python -m experiments.value_gap` costs the threshold rule in the approximation, with "
        "Brownian demand and with gamma demand of the same mean and variance:",
        markdown(["instance", "H(0)", "Brownian", "gamma", "`neural`, true demand"], rows),
        "H(0) changes by less than 1% of the cost with more pools in the network, sharper "
        "hinges or two-point shocks. Closing the gap needs jumps in the reference process, which "
        "Eq. (17) does not allow. Lumps that end a cycle at a fixed rate are no substitute: they "
        "make the levels worse where backlogs are dear. On lumpy demand with cheap backlogs the "
        "approximation also sets the levels too high.",
    ]


def _findings(study: Study, names: list[str], gaps: dict[str, list[float]]) -> list[str]:
    own = [100 * study.gap(name, study.network_answer(name)) for name in names]

    def against(first: list[float], second: list[float]) -> str:
        differences = [a - b for a, b in zip(first, second, strict=True)]
        mean = statistics.mean(differences)
        return (
            f"{abs(mean):.2f}% {'more' if mean > 0 else 'less'} on average (more than 0.1% "
            f"cheaper on {sum(d < -0.1 for d in differences)} instances, more than 0.1% dearer on "
            f"{sum(d > 0.1 for d in differences)})"
        )

    return [
        f"- **The levels.** Of `minimize` and `stationary`, the one that is cheaper on the tuning "
        f"demand is within 2% of the published cost on {sum(gap <= 2 for gap in own)} of "
        f"{len(names)} instances, and {max(own):+.2f}% at worst. Against the benchmark's levels "
        f"that training starts from, it costs {against(own, gaps['reference'])}.\n"
        f"- **The ordering test.** Against the control's test at the same levels, the networks' "
        f"test costs {against(gaps['reference'], gaps['control'])}. Under the `fast` recipe it "
        "includes a period's expected cost, which is computed and not learned.\n"
        f"- **In all.** Against the control, `neural` costs "
        f"{against(gaps['neural'], gaps['control'])}. Against `threshold`, which has no network "
        f"and solves in seconds, it costs {against(gaps['neural'], gaps['threshold'])}."
    ]


def seed_table(study: Study) -> str:
    rows = []
    for name in study.instances(needs="neural"):
        entries = study.seeds[name]
        if len(entries) > 1:
            chosen = [100 * study.gap(name, entry) for entry in entries.values()]
            own = [100 * study.gap(name, read_from_networks(entry)) for entry in entries.values()]
            cells = [", ".join(f"{gap:+.2f}" for gap in gaps) for gaps in (chosen, own)]
            rows.append([name, ", ".join(map(str, entries)), *cells])
    return markdown(["instance", "seeds", "neural, %", "levels read from the networks, %"], rows)


def write_all(results: pathlib.Path, out: pathlib.Path) -> None:
    study = load_study(results)
    storage.write_text(out / "paper.md", paper_page(study))
    table = io.StringIO()
    csv.writer(table, lineterminator="\n").writerows([Figure._fields, *figures_beside(study)])
    storage.write_text(out / "paper.csv", table.getvalue())
    storage.write_text(out / "networks.md", networks_page(study))
    if study.bounded():
        storage.write_text(out / "bounds.md", bounds_page(study))
    figures.draw_all(study, out)
    print(f"Wrote the tables and figures of {len(study.instances())} instances to {out}")


def main() -> None:
    results, out = pathlib.Path(flags.FLAGS.results), flags.FLAGS.out
    if rows := summary.summarise(summary.read_results(results)):
        print(summary.write_table(rows, pathlib.Path(out or results)))
    else:
        write_all(results, pathlib.Path(out or "docs/results"))


if __name__ == "__main__":
    flags.DEFINE_string("results", str(RESULTS), "Holds benchmarks/ and neural/, or a sweep.")
    flags.DEFINE_string("out", None, "Where the pages and pictures go; by default docs/results.")
    launch(main)
