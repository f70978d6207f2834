"""Finds why H(0) lies below the simulated cost, by costing the diffusion that H is trained on.

python -m experiments.value_gap [--results=experiments/results]

It follows the threshold rule under nearly continuous review, once with Brownian demand and once
with gamma demand of the same mean and variance, which is skewed like the true demand.
"""

import pathlib
from collections.abc import Callable

import numpy as np
from absl import flags

from experiments.launch import launch
from experiments.study import RESULTS, load_study
from sjrp_jax.model.brownian import Diffusion
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.instances import instance
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies.neural import approximation
from sjrp_jax.runs import storage
from sjrp_jax.simulation import paths

_INSTANCES = ("d50-low-c150", "d50-medium-c150", "d50-high-c150")
_REVIEWS = 4  # In a period.
_PATHS = 1500
_LEVEL_SCALES = (0.8, 0.9, 1.0, 1.1)


def cycle_cost(
    diffusion: Diffusion, levels: np.ndarray, demand: np.ndarray, step: float, cutoff: float
) -> tuple[float, float]:
    """The cost a year, less the goods, of ordering once f passes `cutoff`; and its standard error.

    `demand` [T, n, d] is that since the order, every `step` years.
    """
    rates = np.array([diffusion.cost_rate.exact(levels - total).sum(-1) for total in demand])
    rates += diffusion.interest_rate * (levels - demand) @ diffusion.unit_cost
    discounts = np.exp(-diffusion.interest_rate * step * np.arange(len(demand)))[:, None]
    years = step * discounts * (np.maximum.accumulate(rates) <= cutoff)
    costs, length = diffusion.fixed_cost + (years * rates).sum(0), years.sum(0)
    ratio = costs.sum() / length.sum()
    return ratio, (costs - ratio * length).std() / length.mean() / np.sqrt(len(costs))


def best_cost(
    diffusion: Diffusion,
    levels: np.ndarray,
    draw: Callable[[], np.ndarray],
    step: float,
    guess: float,
) -> dict[str, float]:
    """The discounted cost, with the levels' scale and the cut-off tuned on other demand."""
    tuning = draw()[:, : _PATHS // 5]
    cutoff, scale = min(
        (cycle_cost(diffusion, scale * levels, tuning, step, guess)[0], scale)
        for scale in _LEVEL_SCALES
    )
    cost, error = cycle_cost(diffusion, scale * levels, draw(), step, cutoff)
    goods, rate = diffusion.unit_cost @ diffusion.drift, diffusion.interest_rate
    return {"cost": round(float((cost + goods) / rate)), "stderr": round(float(error / rate))}


def measure(name: str, quantity: float, levels: np.ndarray, cost: float) -> dict[str, object]:
    """`quantity` is the Q of `qs`; `levels` [d] and `cost` are the neural policy's."""
    model = build_model(instance(name))
    problem, random = model.problem, np.random.default_rng(0)
    length = paths.path_length(model, quantity / problem.period_mean.sum() + 1)
    sample = paths.sample_paths(model, new_key(0), length)
    diffusion = approximation.between_orders(model, sample, quantity)
    step = 1 / problem.periods_per_year / _REVIEWS
    mean, variance = diffusion.drift * step, diffusion.variance * step
    size = (length * _REVIEWS, _PATHS, problem.num_items)
    steps = {
        "brownian": lambda: random.normal(mean, np.sqrt(variance), size),
        "skewed": lambda: random.gamma(mean**2 / variance, variance / mean, size),
    }

    def since_order(law: str) -> np.ndarray:
        each = steps[law]()
        return each.cumsum(0) - each

    guess = cost * problem.interest_rate
    return {
        law: best_cost(diffusion, levels, lambda law=law: since_order(law), step, guess)  # type: ignore[misc]
        for law in steps
    }


def main() -> None:
    results = pathlib.Path(flags.FLAGS.results)
    ours, found = load_study(results).ours, {}
    for name in _INSTANCES:
        neural, quantity = ours[name]["neural"], ours[name]["qs"]["parameters"]["quantity"]
        levels = np.array(neural["parameters"]["order_up_to"], float)
        found[name] = measure(name, quantity, levels, neural["cost"])
        print(name, found[name])
    storage.write_document(results / "value_gap.json", {"instances": found})


if __name__ == "__main__":
    flags.DEFINE_string("results", str(RESULTS), "Holds benchmarks/ and neural/.")
    launch(main)
