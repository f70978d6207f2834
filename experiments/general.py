"""`neural` with regimes, drift, shared space and correlation, for docs/results/general.md.

python -m experiments.general [--cases='two-*'] [--out=experiments/results/general]

It runs what has no record yet, and then prints the tables and draws the picture.
"""

import fnmatch
import pathlib
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from absl import flags

from experiments import regime_optimum
from experiments.launch import launch
from sjrp_jax.config import default_config
from sjrp_jax.jobs import process
from sjrp_jax.model.instances import instance
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies import mdp
from sjrp_jax.runs import storage
from sjrp_jax.simulation import processes
from sjrp_jax.simulation.environment import Environment
from sjrp_jax.solve import Solution, solve

_SEEDS = 3
_WINDOW = slice(regime_optimum.ZERO - 10, regime_optimum.ZERO + 31)  # Of the picture.


class Case(NamedTuple):
    problem: Problem
    regimes: tuple[Any, float] | None = None  # Their factors, and the chance of a switch.
    drifts: bool = False
    seed: int = 0

    def environment(self) -> Environment:
        if self.regimes:
            return processes.regimes(self.problem, *self.regimes)
        return processes.drifting(self.problem) if self.drifts else Environment(self.problem)


def rent(price: float, room: float) -> Callable[[Any], Any]:
    """A `joint_cost`: `price` a year for each unit in stock beyond the `room`."""
    return lambda stock: price * (stock.clip(0).sum(-1) - room).clip(0)


def two(rates: Any, holding: Any, backlog: Any, fixed_cost: float, **more: Any) -> Problem:
    costs = {"holding_cost": holding, "backlog_cost": backlog, "fixed_cost": fixed_cost}
    return Problem(demand_rate=rates, **costs, **more)


_PLAIN, _FLIPS = two([104, 52], [2, 4], [50, 100], 20), ([0.25, 1.75], 1 / 26)
TWO_ITEMS = {
    "plain": Case(_PLAIN),
    "regimes": Case(_PLAIN, _FLIPS),
    "swap": Case(two([104, 104], 3, 60, 15), ([[1.8, 0.2], [0.2, 1.8]], 1 / 20)),
    "space": Case(two([60, 10], 2, 50, 50, joint_cost=rent(10, 30))),
    "regimes-space": Case(_PLAIN.replace(joint_cost=rent(12, 35)), _FLIPS),
    "together": Case(two([208, 156], 8, 200, 5, demand_correlation=0.9)),
    "opposed": Case(two([208, 156], 8, 200, 5, demand_correlation=-0.9)),
}


def generated(seed: int) -> Case:
    """A problem with lead times, lumpy demand, and some of the features."""
    random = np.random.default_rng([7, seed])
    size = int(random.choice([3, 5, 8, 12, 20]))
    rate, holding = (
        np.exp(random.uniform(np.log(a), np.log(b), size)) for a, b in ((10, 400), (1, 8))
    )
    cycle = random.uniform(2, 14) / 52
    kind = ("regimes", "drift", "correlation")[seed % 3]
    problem = Problem(
        demand_rate=rate,
        demand_cv=np.sqrt(random.choice([1.5, 3, 8]) / rate),
        holding_cost=holding,
        backlog_cost=holding * random.uniform(8, 40),
        unit_cost=holding * random.uniform(0, 0.2),
        fixed_cost=cycle**2 * (holding @ rate) / 2,
        lead_time=random.integers(0, 5, size if seed % 2 else None),
        demand_correlation=None if kind == "drift" else random.uniform(0, 0.8),
        joint_cost=rent(3 * holding.mean(), cycle * rate.sum()) if random.random() < 0.5 else None,
    )
    regimes = np.exp(random.normal(-0.18, 0.6, (3, size))), random.uniform(0.02, 0.15)
    return Case(problem, regimes if kind == "regimes" else None, kind == "drift")


def cases() -> Iterator[tuple[str, Case]]:
    for name, case in TWO_ITEMS.items():
        yield from ((f"two-{name}_{seed}", case._replace(seed=seed)) for seed in range(_SEEDS))
    for name in ("d12-low-c20-p50", "d50-low-c50"):
        yield f"many-drift-{name}", Case(instance(name), drifts=True)
    for name, room in (("d12-low-c100-p50", 110), ("d50-low-c150", 300)):
        yield f"many-rent-{name}", Case(instance(name).replace(joint_cost=rent(8, room)))
    for name in ("d2-medium-c50-p50", "d12-high-c100-p50", "d50-medium-c150"):
        yield f"paper-{name}", Case(instance(name))
    yield from ((f"generated-{seed}", generated(seed)) for seed in range(10))


def record(case: Case) -> dict[str, Any]:
    config, environment, start = default_config(), case.environment(), time.process_time()
    config.update(finish=True, seed=case.seed)
    solution = solve(environment, "neural", config=config)
    solved: Any = solution["neural"]
    value = solved.policy.value(np.zeros(case.problem.num_items), environment.demand_state)
    used = [*case.problem.features, *["regimes"] * bool(case.regimes), *["drift"] * case.drifts]
    stages = solved.details["stages"]
    return {
        "items": case.problem.num_items,
        "features": used,
        "stages": {name: stage | {"order_up_to": None} for name, stage in stages.items()},
        "decides": solved.details["decides"],
        "value": float(value),
        "cpu_seconds": round(time.process_time() - start),
    } | (_exactly(case, solution) if case.problem.num_items == 2 else {})


def _exactly(case: Case, solution: Solution) -> dict[str, Any]:
    """The optimum, the policy's exact cost, and under regimes where each of them orders."""
    policy, zero = solution["neural"].policy, regime_optimum.ZERO
    if not case.regimes:
        exact = mdp.evaluate(solution.model, policy).estimate.cost
        return {"optimum": mdp.solve(solution.model)[1].cost, "exact": exact}
    best, ours = (regime_optimum.solve(case.problem, *case.regimes, p) for p in (None, policy))
    regions = [
        [["".join(map(str, row)) for row in 1 * orders[_WINDOW, _WINDOW]] for orders in each.orders]
        for each in (ours, best)
    ]
    found = {"optimum": best.value[0, zero, zero], "exact": ours.value[0, zero, zero]}
    return found | ({"regions": regions} if case.seed == 0 else {})


def tables(records: dict[str, dict[str, Any]]) -> list[str]:
    """The page's tables, in Markdown."""

    def table(header: str, rows: list[list[str]]) -> str:
        rule = "|---|" + "--:|" * header.count("|")
        return "\n".join([f"| {header} |", rule, *(f"| {' | '.join(row)} |" for row in rows)])

    def above(cost: float, base: float) -> str:
        return f"{100 * (cost / base - 1):+.2f}".replace("-", "−")

    def cost(stage: dict[str, float]) -> str:
        return f"{stage['cost']:,.0f} ± {stage['stderr']:,.0f}"

    two_items = []
    for name in TWO_ITEMS:
        seeds = [each for key, each in records.items() if key.startswith(f"two-{name}_")]
        if not seeds:
            continue
        best, stages = seeds[0]["optimum"], seeds[0]["stages"]
        worst = max(seeds, key=lambda each: abs(each["value"] / each["exact"] - 1))
        earlier = [above(stages[stage]["cost"], best) for stage in ("threshold", "paper")]
        gaps = ", ".join(above(each["exact"], best) for each in seeds)
        value = above(worst["value"], worst["exact"])
        two_items.append([name, f"{best:,.2f}", *earlier, gaps, value])
    found = [table("Case | Optimum | Blind | Paper | Finished, by seed | `value`", two_items)]
    for group in ("many-", "paper-", "generated-"):
        rows = []
        for name, each in records.items():
            if not name.startswith(group):
                continue
            blind, paper, ours = (each["stages"][s] for s in ("threshold", "paper", "finished"))
            label = name.removeprefix(group)
            if group == "generated-":
                label = f"{each['items']} items, {', '.join(each['features'])}"
            gain = (
                f"{above(ours['cost'], blind['cost'])} ± {ours['gap_stderr'] / blind['cost']:.2%}"
            )
            value = above(each["value"], ours["cost"])
            rows.append([label, cost(blind), cost(paper), cost(ours), gain.rstrip("%"), value])
        found.append(table("Case | Blind | Paper | Finished | Against blind | `value`", rows))
    return found


def draw(regions: list[Any], path: pathlib.Path) -> None:
    from matplotlib.figure import Figure

    figure, levels = Figure(figsize=(8, 3.8), layout="constrained"), regime_optimum.LEVELS[_WINDOW]
    titles = "neural", "The exact optimum"
    for axes, rows, title in zip(figure.subplots(1, 2, sharey=True), regions, titles, strict=True):
        for orders, colour, busy in zip(rows, ("tab:blue", "tab:orange"), (1, 2), strict=True):
            grid = np.array([list(map(int, row)) for row in orders]).T
            axes.contourf(levels, levels, grid, [0.5, 1], colors=colour, alpha=0.35)
            axes.contour(levels, levels, grid, [0.5], colors=colour)
            axes.fill([], [], colour, alpha=0.5, label=f"Orders while item {busy} is the busy one")
        axes.set(title=title, xlabel="Stock of item 1", ylabel="Stock of item 2")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.savefig(path, dpi=90)


def read(folder: pathlib.Path) -> dict[str, dict[str, Any]]:
    paths = {name: folder / f"{name}.json" for name, _ in cases()}
    return {name: storage.read_document(path) for name, path in paths.items() if path.exists()}


def main() -> None:
    process.use_compilation_cache()
    folder = pathlib.Path(flags.FLAGS.out)
    for pattern in flags.FLAGS.cases:
        for name, case in cases():
            if fnmatch.fnmatch(name, pattern) and not (folder / f"{name}.json").exists():
                storage.write_document(folder / f"{name}.json", record(case))
                print(f"{name}: done", flush=True)
    records = read(folder)
    print(*tables(records), sep="\n\n")
    if "two-swap_0" in records:
        draw(records["two-swap_0"]["regions"], pathlib.Path(flags.FLAGS.picture))


if __name__ == "__main__":
    flags.DEFINE_list("cases", ["*"], "Patterns of names, such as two-swap_0 or many-*.")
    flags.DEFINE_string("out", "experiments/results/general", "Where the records go.")
    flags.DEFINE_string("picture", "docs/results/regimes.png", "Where the picture goes.")
    launch(main)
