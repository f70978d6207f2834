"""Holds the rule of `sjrp plan` to that of `solve`, on generated suppliers with ordinary terms.

python -m experiments.suppliers [--count=200] [--seed=1] [--file=SUPPLIERS.jsonl] [--out=FILE]

A result that is in FILE already is not redone.
"""

import json
import math
import pathlib
import time
from typing import Any

import jax
import numpy as np
from absl import flags

from experiments.extensions import plans_rule
from experiments.extensions_page import suppliers_table
from experiments.launch import launch
from sjrp_jax.errors import InputError
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.outlook import draw_periods
from sjrp_jax.model.periodic import build_model
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.tuner import Tuner
from sjrp_jax.report import wording
from sjrp_jax.runs import storage

# The tuner was developed on the suppliers of seed 0, and on those of this seed before this one.
SEED, FIRST = 1, 104
_WEEKS, _SEASON = 52, 26
_SETTLING, _COUNTED, _PATHS = _WEEKS, 5 * _WEEKS, 32


def draw_supplier(index: int, seed: int = 0) -> Problem:
    """3 to 30 items that sell 0.1 to 100,000 a week. Every other supplier has a minimum, a truck
    and large lots together, and every fifth a season."""
    random = np.random.default_rng([seed, index])
    size, has_all = random.choice([3, 6, 12, 30]), index % 2 == 1
    mean = np.clip(10 ** random.uniform(-0.7, 4.7) * random.lognormal(0, 1.1, size), 0.1, 1e5)
    price, volume = random.lognormal(2.4, 0.8, size).round(2), random.lognormal(0, 0.7, size)
    variance = 1.2 * mean + (random.choice([0.01, 0.1, 0.3, 0.5]) * mean) ** 2
    holding = mean @ price / 4 / _WEEKS  # Of a week's demand, for a week.
    fields: dict[str, Any] = {
        "demand_rate": _WEEKS * mean,
        "demand_cv": np.sqrt(variance / _WEEKS) / mean,
        "unit_cost": price,
        "holding_cost": price / 4,
        "lead_time": random.choice([0, 1, 2, 4, 8, 13, 26]),
        "fixed_cost": random.choice([0, 1, 2, 4, 8]) ** 2 * holding / 2,
        "volume": volume,
    }
    if random.random() < 0.4:
        fields["lost_sale_cost"] = random.uniform(0.3, 1) * price
    else:
        fields["backlog_cost"] = random.choice([19, 49]) * price / 4
    weeks = random.uniform(2, 10)  # Of demand, in the minimum value.
    terms = {
        "min_quantity": np.ceil(random.uniform(0, 16, size) * mean),
        "min_order_value": weeks * mean @ price,
        "capacity": weeks * random.uniform(1.1, 2.5) * mean @ volume,
    }
    fields |= {name: term for name, term in terms.items() if random.random() < 0.3 or has_all}
    extras = {"pack_size": random.choice([1, 6, 12, 24], size), "item_fixed_cost": holding / size}
    fields |= {name: extra for name, extra in extras.items() if random.random() < 0.4}
    if index % 5 == 0:
        angle = 2 * np.pi * (np.arange(_SEASON)[:, None] / _SEASON + random.normal(0, 0.08, size))
        fields["demand_profile"] = 1 + random.uniform(0.2, 0.6, size) * np.sin(angle)
    try:
        return Problem(name=f"supplier-{index}", **fields)
    except InputError:  # Its terms cannot be met together.
        return draw_supplier(index, seed + 1_000)


def yearly_costs(problem: Problem, policy: Policy) -> np.ndarray:
    """Each path's cost a year, with interest on the stock but without the goods. The simulator
    uses `policy.order` alone, and its demand is the same for every policy."""
    lead_time, loses = int(problem.lead_time.max()), problem.loses_sales
    demands = draw_periods(problem, _SETTLING + _COUNTED, _PATHS, np.random.default_rng(1))
    stock = np.zeros((_PATHS, problem.num_items))
    arriving = np.tile(problem.period_mean.round(), (_PATHS, lead_time, 1))
    shortage = np.where(loses, problem.lost_sale_cost, problem.backlog_cost / _WEEKS)
    total = np.zeros(_PATHS)
    for week, demand in enumerate(demands):
        position = stock + arriving.sum(axis=1)
        order = policy.order(position, period=week, arriving=arriving if lead_time else None)
        arriving = np.concatenate([arriving, order[:, None]], axis=1)
        stock, arriving = stock + arriving[:, 0] - demand.T, arriving[:, 1:]
        cost = np.maximum(stock, 0) @ problem.holding_cost / _WEEKS
        cost += np.maximum(-stock, 0) @ shortage
        cost += problem.fixed_cost * order.any(axis=1) + (order > 0) @ problem.item_fixed_cost
        held = position + order - lead_time * problem.period_mean
        cost += problem.interest_rate / _WEEKS * held @ problem.unit_cost
        total += cost * (week >= _SETTLING)
        stock = np.where(loses, np.maximum(stock, 0), stock)
    return total * _WEEKS / _COUNTED


def measure(problem: Problem) -> dict[str, Any]:
    """Both rules' costs a year and seconds of tuning, and the paired error of their gap."""
    key = jax.random.split(new_key(0))[0]  # The one that `solve` tunes with.
    makers = {
        "plan": lambda: plans_rule(problem),
        "solve": lambda: Tuner(build_model(problem), key).policy("threshold"),
    }
    record: dict[str, Any] = {"items": problem.num_items, "features": problem.features}
    costs = {}
    for name, make in makers.items():
        start = time.process_time()
        policy = make()
        record[f"{name}_cpu_seconds"] = round(time.process_time() - start, 1)
        record[f"{name}_warns"] = bool(wording.tuning_warnings(problem, policy))
        costs[name] = yearly_costs(problem, policy)
        record[name] = round(costs[name].mean(), 2)
    error = (costs["plan"] - costs["solve"]).std(ddof=1) / math.sqrt(_PATHS)
    return record | {"gap_stderr": round(error, 2)}


def main() -> None:
    given = flags.FLAGS
    out = pathlib.Path(given.out)
    if given.file:
        lines = map(json.loads, pathlib.Path(given.file).read_text(encoding="utf-8").splitlines())
        problems = [Problem(name=line["name"], **line["problem"]) for line in lines]
    else:
        first = FIRST if given.seed == SEED else 0
        problems = [draw_supplier(first + index, given.seed) for index in range(given.count)]
    records = storage.read_document(out)["suppliers"] if out.exists() else {}
    for problem in problems:
        if problem.name not in records:
            records[problem.name] = measure(problem)
            storage.write_document(out, {"suppliers": records})
            print(problem.name, records[problem.name], flush=True)
    print(suppliers_table(records))


if __name__ == "__main__":
    flags.DEFINE_integer("count", 200, "How many suppliers to draw.", lower_bound=1)
    flags.DEFINE_integer("seed", SEED, "Of the suppliers that are drawn.")
    flags.DEFINE_string("file", None, "In their place, lines of JSON with a name and a problem.")
    flags.DEFINE_string("out", "runs/suppliers.json", "Where the records go.")
    launch(main)
