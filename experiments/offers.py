"""Holds `threshold` to the exact optimum, on generated two-item problems with offers.

python -m experiments.offers [--count=20] [--out=FILE]

Gaps are percentages of the least cost, without the goods, of the same problem with no offers. A
rebate can take the problem's own cost without the goods to zero or below.
"""

import pathlib
from typing import Any

import numpy as np
from absl import flags

from experiments.cases import weekly
from experiments.extensions import plans_rule
from experiments.launch import launch
from sjrp_jax.model.fields import OFFERS
from sjrp_jax.model.periodic import build_model
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies import mdp
from sjrp_jax.policies.threshold import tuning
from sjrp_jax.runs import storage
from sjrp_jax.simulation.estimates import goods_cost


def draw_problem(index: int, seed: int = 0) -> Problem:
    """Breaks, free freight or both, in turn. Each takes up to three usual orders to reach."""
    random = np.random.default_rng([seed, index])
    mean, price = random.uniform(1, 7, 2), random.uniform(5, 30, 2).round(2)
    holding, cycle = price / 4 / 52, random.uniform(2, 7)
    fixed_cost = float(0.6 * holding @ mean * cycle**2)
    fields: dict[str, Any] = {"lead_time": random.choice([0, 1, 2]), "backlog": 19 * holding}
    if random.random() < 0.25:
        fields = {"lost": price / 2}
    if index % 3 != 1:
        lots, off = np.ceil(mean * cycle * random.uniform(0.8, 3, 2)), random.uniform(0.01, 0.08, 2)
        fields["price_breaks"] = [
            [(1, c), (n, c * (1 - o)), (2 * n, c * (1 - 1.5 * o))][: random.choice([2, 3])]
            for c, n, o in zip(price, lots, off, strict=True)
        ]
    if index % 3:
        fields["freight"] = fixed_cost * random.uniform(0.5, 3)
        fields["free_freight_from"] = mean @ price * cycle * random.uniform(1, 2.8)
    return weekly(mean, random.uniform(1, 3, 2), holding, fixed_cost, unit_cost=price, **fields)


def measure(problem: Problem) -> dict[str, float]:
    """The exact gaps of the rules of `solve` and `plan`, and of the best that ignores offers."""
    model, plain = build_model(problem), problem.without(*OFFERS)
    least, (ignoring, estimate) = mdp.solve(model)[1].cost, mdp.solve(build_model(plain))
    rules = {"solve": tuning.for_problem(problem), "plan": plans_rule(problem), "blind": ignoring}
    base = (estimate.cost - goods_cost(plain)) / 100
    costs = {name: mdp.evaluate(model, rule).estimate.cost for name, rule in rules.items()}
    return {name: round((cost - least) / base, 3) for name, cost in costs.items()}


def main() -> None:
    out = pathlib.Path(flags.FLAGS.out)
    records = storage.read_document(out)["gaps"] if out.exists() else []
    for index in range(len(records), flags.FLAGS.count):
        records.append(measure(draw_problem(index)))
        storage.write_document(out, {"gaps": records})
        print(index, records[-1], flush=True)
    for name in records[0]:
        gaps = [record[name] for record in records]
        print(f"{name}: {np.mean(gaps):.2f}% on average, {max(gaps):.2f}% at worst.")


if __name__ == "__main__":
    flags.DEFINE_integer("count", 20, "How many problems to draw.", lower_bound=1)
    flags.DEFINE_string("out", "runs/offers.json", "Where the records go.")
    launch(main)
