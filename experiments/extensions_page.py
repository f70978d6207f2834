"""The page of results on seasons, lost sales and suppliers' terms."""

import math
import pathlib
from typing import Any

import numpy as np

from experiments.cases import GROUPS, PUBLISHED_AVERAGES
from experiments.tables import markdown
from sjrp_jax.runs import storage

Records = dict[str, dict[str, dict[str, Any]]]  # policy -> case -> record

_PAGE = """# Seasons, lost sales and suppliers' terms

How close the policies come to the optimum on features that the paper leaves out. `plan` is the
threshold rule with the smaller effort of `sjrp plan`, given the true demand as its forecast. Each
case's figures are in `experiments/results/`. This makes the page, after measuring any case of the
first two tables that is missing:

    python -m experiments.extensions --out=experiments/results/extensions \\
        --page=docs/results/extensions.md

## One or two items

Percent above `mdp`, as the mean and, in brackets, the worst of the cases in `experiments/cases.py`.
Costs are discounted totals without the goods. Those of `threshold`, `plan` and `neural` are exact,
by `mdp.evaluate`.

{exact}

The one-item cases compare long-run averages, at lead times of 1 to 4. On all of them `mdp` gives
the published optimum to two decimals: 32 from Tables 3 and 4 of Zipkin (2008), and one from
Bijvank, Bhulai and Huh (2015), at second hand.

## 12 and 50 items

The paper's instances, with a lost sale at eight weeks of backlog, or with item costs of 25 and 100
times `unit_cost`. Percent above `threshold`, likewise; each has a standard error under 0.1.

{many}

## Price breaks and free freight

`python -m experiments.offers` draws {count} two-item problems. A break takes 1 to 12% off, and free
freight takes up to three usual orders. Gaps to `mdp` are exact, in percent of the cost without
goods of the same problem with no offers.

{offers}

## Generated suppliers

`python -m experiments.suppliers` draws 200 suppliers of 3 to 30 items that sell 0.1 to
100,000 a week, with lead times to 26 weeks. Half have a minimum, a truck and large lots together,
and a fifth a season. A plain simulator costs `plan`'s rule and `solve`'s on the same 32 paths of
five years. The table has `plan` in percent above the cheaper, and counts the suppliers whose terms
it [warns of](../policies.md#warnings). A gap has a standard error of about 0.3. The tuner was
developed on other suppliers, except that three of these (115, 145 and 185) led to one change.

{suppliers}

Three suppliers are over 5% with no warning. The worst, 156, loses sales of slow items whose packs
last two years, and two have a season with a minimum and a truck. `solve` is no optimum either:
`plan` beats it by over 20% on two.

## Trucks, packs and stock costs

`python -m experiments.constraints` changes `d2-medium-c50-p50`, and in the last row
`d12-medium-c100-p50`. A capacity is in percent of the unconstrained mean order. Costs are
simulated, with the goods, in percent above the second column, ± 0.1.

{limits}
"""
_TITLES = {
    "seasons": "Two items with a season",
    "lost-one": "One item, lost sales",
    "lost-two": "Two items, lost sales",
    "terms": "Two items with terms",
    "lost-many": "Lost sales",
    "item-costs-many": "Item costs",
}


def page(records: Records, results: pathlib.Path) -> str:
    """`results` is the folder of the other experiments' records."""
    offers = storage.read_document(results / "offers.json")["gaps"]
    labels = {"solve": "`threshold`", "plan": "`plan`", "blind": "The optimum without the offers"}
    gaps = {label: [case[name] for case in offers] for name, label in labels.items()}
    rows = [[label, f"{np.mean(each):.2f}", f"{max(each):.2f}"] for label, each in gaps.items()]
    return _PAGE.format(
        exact=_gaps(records, "mdp", list(_TITLES)[:4]),
        many=_gaps(records, "threshold", list(_TITLES)[4:]),
        count=len(offers),
        offers=markdown(["Rule", "Mean", "Worst"], rows),
        suppliers=suppliers_table(storage.read_document(results / "suppliers.json")["suppliers"]),
        limits=_limits(results / "constraints"),
    )


def suppliers_table(records: dict[str, dict[str, Any]]) -> str:
    cases = records.values()
    gaps = np.array([100 * max(case["plan"] / case["solve"] - 1, 0) for case in cases])
    warned = np.array([case["plan_warns"] for case in cases])
    is_tight = np.array([{"capacity", "min_order_value"} <= {*case["features"]} for case in cases])
    groups = {"With a minimum and a truck": is_tight, "Others": ~is_tight, "All": gaps >= 0}
    rows = [
        [label, str(among.sum()), f"{gaps[among].mean():.2f}", str(warned[among].sum())]
        + [f"{(gaps * which)[among].max():.2f}" for which in (warned, ~warned)]
        for label, among in groups.items()
        if among.any()
    ]
    return markdown(["Suppliers", "Count", "Mean", "Warned", "Worst of those", "Of the rest"], rows)


def _gaps(records: Records, base: str, groups: list[str]) -> str:
    def cell(group: str, name: str) -> str:
        cases = GROUPS[group].keys() & records[name].keys() & records[base].keys()
        cost = "average" if cases <= PUBLISHED_AVERAGES.keys() else "cost_without_goods"
        gaps = [100 * (records[name][case][cost] / records[base][case][cost] - 1) for case in cases]
        return f"{math.fsum(gaps) / len(gaps):.2f} ({max(gaps):.2f})" if gaps else ""

    names = [name for name in records if name != base and any(cell(g, name) for g in groups)]
    rows = [[_TITLES[g], str(len(GROUPS[g])), *(cell(g, name) for name in names)] for g in groups]
    return markdown(["Cases", "Count", *(f"`{name}`" for name in names)], rows)


def _limits(folder: pathlib.Path) -> str:
    names, rows = ("threshold", "neural", "can_order", "qs", "rs"), []
    for path in sorted(folder.glob("*.json")):
        costs = {name: one["cost"] for name, one in storage.read_document(path)["policies"].items()}
        base = costs.get("mdp", costs["threshold"])
        gaps = [f"{100 * (costs[name] / base - 1):.1f}" if name in costs else "" for name in names]
        rows.append([path.stem, f"{base:,.0f}", *gaps])
    return markdown(["Case", "`mdp`, or else `threshold`", *(f"`{name}`" for name in names)], rows)
