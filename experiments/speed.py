"""Measures speed and memory. Run it on a machine that is doing nothing else.

python -m experiments.speed [--only=step,rollouts,commands] [--beside=CHECKOUT] [--out=FILE.json]
"""

import os
import pathlib
import platform
import re
import time
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from absl import flags

from experiments import speed_commands
from experiments.launch import launch
from experiments.speed_commands import write_items as write_items
from sjrp_jax import devices
from sjrp_jax.bsde import loss
from sjrp_jax.bsde.reference import sample_path
from sjrp_jax.config import default_config
from sjrp_jax.errors import InputError
from sjrp_jax.model.demand import new_key
from sjrp_jax.model.instances import instance
from sjrp_jax.model.periodic import build_model
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.neural import approximation, recipes, tasks
from sjrp_jax.policies.tuner import Tuner
from sjrp_jax.runs import storage
from sjrp_jax.simulation import estimates, rollouts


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


def whole_commands() -> dict[str, float]:
    """Wall time, processor time and peak memory of every command."""
    return dict(speed_commands.figures(list(speed_commands.COMMANDS)))


def machine() -> dict[str, Any]:
    """What the figures were measured on."""
    info = pathlib.Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.processor()
    return {"cores": os.process_cpu_count(), "processor": processor, "jax": jax.__version__}


def main() -> None:
    given = flags.FLAGS
    # Commands go first: a child's peak memory starts from that of its parent.
    parts: dict[str, Callable[[], Iterable[tuple[str, float]]]] = {
        "commands": lambda: speed_commands.figures(
            given.commands, given.checkout, given.beside, given.repeats
        ),
        "rollouts": lambda: rollout_rate().items(),
        "step": lambda: training_step().items(),
    }
    chosen = given.only or (["commands"] if given.checkout else list(parts))
    if unknown := set(chosen) - set(parts):
        raise InputError(f"--only has {unknown.pop()!r}; give some of {', '.join(parts)}.")
    if given.checkout and set(chosen) != {"commands"}:
        raise InputError("--checkout times whole commands only. Give --only=commands.")
    out = storage.local_path(given.out) if given.out else None
    results = machine()
    for name in filter(chosen.__contains__, parts):
        print(name, flush=True)
        for label, value in parts[name]():
            results.setdefault(name, {})[label] = float(f"{value:.3g}")
            print(f"  {label}: {results[name][label]:g}", flush=True)
            if out:
                storage.write_document(out, results)


if __name__ == "__main__":
    flags.DEFINE_list("only", None, "Some of commands, rollouts and step; by default all.")
    flags.DEFINE_list("commands", list(speed_commands.COMMANDS), "The whole commands to time.")
    flags.DEFINE_string("checkout", None, "Time the commands of this checkout instead.")
    flags.DEFINE_string("beside", None, "Time the commands of this checkout too, in turns.")
    flags.DEFINE_integer("repeats", 1, "Runs of each command; the median counts.", lower_bound=1)
    flags.DEFINE_string("out", None, "A JSON file for the figures.")
    launch(main)
