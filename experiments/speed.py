"""Measures speed and memory. Run it on a machine that is doing nothing else.

python -m experiments.speed [--only=step,rollouts,commands] [--out=FILE.json]
"""

import os
import pathlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from absl import flags

from experiments.launch import launch
from sjrp_jax.bsde import approximation, loss, recipes, tasks
from sjrp_jax.bsde.reference import sample_path
from sjrp_jax.config import default_config
from sjrp_jax.errors import InputError, UserError
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.instances import instance
from sjrp_jax.model.periodic import build_model
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.tuner import Tuner
from sjrp_jax.runs import storage
from sjrp_jax.simulation import devices, estimates, rollouts


def best_seconds(function: Callable[[], Any], repeats: int = 3) -> float:
    """The best of several timings, after one call that compiles."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - start)
    return min(times[1:])


def training_step() -> dict[str, float]:
    """Paths, loss and gradient at the paper's 12-item width, with 2% of the paths violating."""
    problem, batch = instance("d12-medium-c100-p50"), 512
    config = default_config()
    config.recipe = "paper"
    config = recipes.resolve(config, problem.name)
    grid = recipes.plan(config, problem.name).grid
    benchmark = tasks.Benchmark(problem.demand_rate / 2, 1.0, 0 * problem.demand_rate, 0.0)
    diffusion = approximation.by_moments(build_model(problem))
    task = jax.tree.map(jnp.asarray, tasks.build_task(config, diffusion, benchmark))
    params, keys = task.critic.init(new_key(0)), jax.random.split(new_key(1), batch)

    def draw(shift: Any) -> Any:
        start = task.reference.levels
        paths = jax.vmap(lambda k: sample_path(task.diffusion, task.reference, grid, k, start))(
            keys
        )
        return paths._replace(cost=paths.cost + shift)

    residuals = jax.jit(lambda params: loss.residuals(task, params, draw(0.0)))(params)
    shift = jnp.quantile(residuals, 0.98) * task.residual_unit
    plain = jax.jit(lambda p, s: jax.grad(loss.plain_loss, argnums=2)(task, p, draw(s), 1e3))
    real = jnp.ones(batch, bool)
    tuned = jax.jit(lambda p, s: loss.loss_and_gradient(task, p, draw(s), 1e3, real))
    violating = float(tuned(params, shift).violations) / batch
    plain_seconds = best_seconds(lambda: plain(params, shift), 2)
    tuned_seconds = best_seconds(lambda: tuned(params, shift))

    left, right = jnp.ones((8192, 1000)), jnp.ones((1000, 1000))
    multiply = jax.jit(lambda a, b: jnp.matmul(a, b, precision="highest"))
    matmul_rate = 2 * left.size * len(right) / best_seconds(lambda: multiply(left, right), 10)
    value, gradient = (
        2 * sum(leaf.size for leaf in jax.tree.leaves(params[name]) if leaf.ndim == 2)
        for name in ("value", "gradient")
    )
    # Every path goes forward. Violators go forward again and back, and so does H(x₀) for all.
    operations = batch * (
        (grid.num_intervals * gradient + 2 * value) * (1 + 3 * violating) + 3 * value
    )
    return {
        "share of paths violating": violating,
        "plain step, s": plain_seconds,
        "violators-only step, s": tuned_seconds,
        "speed-up": plain_seconds / tuned_seconds,
        "matmul rate, GFLOP/s": matmul_rate / 1e9,
        "the step's share of that rate": operations / tuned_seconds / matmul_rate,
    }


def numpy_rollout(problem: Problem, levels: Any, quantity: float, lanes: int, periods: int) -> Any:
    """A plain vectorised simulator of (Q,S) under negative binomial demand."""
    random = np.random.default_rng(0)
    success = problem.period_mean / problem.period_variance
    shape = problem.period_mean * success / (1 - success)
    stock, total = np.zeros((lanes, problem.num_items)), np.zeros(lanes)
    for period in range(periods):
        due = ((levels - stock).sum(axis=1) >= quantity) | (period == 0)
        order = due[:, None] * (levels - stock)
        stock += order - random.negative_binomial(shape, success, stock.shape)
        cost = np.maximum(stock, 0) @ problem.holding_cost
        cost += np.maximum(-stock, 0) @ problem.backlog_cost
        cost = (
            cost / problem.periods_per_year + due * problem.fixed_cost + order @ problem.unit_cost
        )
        total += problem.discount**period * cost
    return total


def rollout_rate() -> dict[str, float]:
    """(Q,S) on d50-medium-c150, in millions of item-periods a second."""
    model = build_model(instance("d50-medium-c150"))
    problem, policy = model.problem, Tuner(model, new_key(0)).unconstrained("qs")
    lanes, periods = estimates.rollout_lanes(model), 5000
    weights = jnp.asarray(problem.discount ** np.arange(periods))
    arguments = model.dynamics, policy, jnp.zeros(50), new_key(1), weights, lanes
    ours = best_seconds(lambda: rollouts.run_rollout(*arguments, devices.all_devices()))
    plain = best_seconds(
        lambda: numpy_rollout(problem, policy.order_up_to, policy.quantity, 1000, 200)
    )
    rates = lanes * periods * 50 / ours / 1e6, 1000 * 200 * 50 / plain / 1e6
    return {
        "rollouts, million item-periods/s": rates[0],
        "plain NumPy, million item-periods/s": rates[1],
        "speed-up": rates[0] / rates[1],
    }


def write_items(path: pathlib.Path, count: int) -> None:
    """Unlike items with lumpy demand."""
    random = np.random.default_rng(count)
    rate, holding = random.lognormal(4, 1, count) + 10, random.lognormal(0.5, 0.5, count)
    cv = np.sqrt(random.uniform(1.1, 10, count) / rate)
    rows = [
        f"item {i},{rate[i]:.2f},{cv[i]:.4f},{holding[i]:.2f},{20 * holding[i]:.2f}"
        for i in range(count)
    ]
    path.write_text("\n".join(["item,demand_rate,demand_cv,holding_cost,backlog_cost", *rows]))


def whole_commands() -> dict[str, float]:
    """Wall time and peak memory of `sjrp solve`, each with an empty compilation cache."""
    measured = {}
    with tempfile.TemporaryDirectory() as name:
        scratch = pathlib.Path(name)
        commands = {
            "threshold, 50 items": ["d50-medium-c150"],
            "five heuristics, 50 items": [
                "d50-medium-c150",
                "--policies=rs,qs,rqs,can_order,independent_ss",
            ],
            "threshold, 12 items, a tight truck": ["d12-medium-c100-p50", "--capacity=81"],
        }
        for count in (1_000, 10_000):
            path = scratch / f"{count}.csv"
            write_items(path, count)
            # The fixed cost grows with the items, which keeps orders about six weeks apart.
            commands[f"threshold, {count:,} items"] = [str(path), f"--fixed-cost={count}"]
        for index, (label, arguments) in enumerate(commands.items()):
            command = [sys.executable, "-m", "sjrp_jax", "solve", *arguments]
            cache = {"JAX_COMPILATION_CACHE_DIR": str(scratch / f"cache{index}")}
            start = time.perf_counter()
            child = subprocess.Popen(
                [*command, f"--out={scratch / str(index)}"],
                env=os.environ | cache,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            _, status, usage = os.wait4(child.pid, 0)
            if status:
                raise UserError(f"This command failed: {' '.join(command)}")
            measured[f"{label}, s"] = time.perf_counter() - start
            measured[f"{label}, GB"] = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return measured


# Commands go first: a child's peak memory starts from that of its parent.
_PARTS = {"commands": whole_commands, "rollouts": rollout_rate, "step": training_step}


def main() -> None:
    if unknown := set(flags.FLAGS.only) - set(_PARTS):
        raise InputError(f"--only has {unknown.pop()!r}; give some of {', '.join(_PARTS)}.")
    results = {}
    for name, measure in _PARTS.items():
        if name in flags.FLAGS.only:
            results[name] = {label: float(f"{value:.3g}") for label, value in measure().items()}
            print(name, *(f"  {label}: {v:g}" for label, v in results[name].items()), sep="\n")
    if flags.FLAGS.out:
        storage.write_document(flags.FLAGS.out, {"cores": os.cpu_count()} | results)


if __name__ == "__main__":
    flags.DEFINE_list("only", list(_PARTS), "The parts to measure.")
    flags.DEFINE_string("out", None, "A JSON file for the figures.")
    launch(main)
