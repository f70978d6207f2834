"""The steps of docs/tutorial.md. It prints their figures, and draws two pictures in a folder.

python examples/tutorial.py [FOLDER]
"""

import functools
import pathlib
import sys

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax.training.train_state import TrainState
from matplotlib.figure import Figure

import sjrp_jax
from sjrp_jax.solve import solve

TWO_ITEMS = sjrp_jax.instance("d2-low-c50-p50")
# Zipkin (2008): Poisson demand of 5 a week, a week's holding costs 1, and a lost sale 9.
SHOP = sjrp_jax.Problem(
    demand_rate=5 * 52, holding_cost=52, lost_sale_cost=9, fixed_cost=0, lead_time=4
)


def cost_a_rule(problem):
    def rule(seen):
        is_low = (seen.position <= jnp.array([0, 0])).any()
        return is_low * jnp.maximum(jnp.array([30, 15]) - seen.position, 0)

    ours = sjrp_jax.evaluate(problem, rule, seed=0)
    best = sjrp_jax.evaluate(problem, solve(problem, "mdp")["mdp"].policy, seed=0)
    return ours, ours.gap(best)


def train_by_gradients(env):
    net = nn.Sequential([nn.Dense(32), nn.tanh, nn.Dense(1), nn.softplus])

    def order(params, seen):
        return 5 * net.apply(params, jnp.append(seen.on_hand, seen.arriving) / 5 - 1)

    def cost(params, key):
        def week(carry, key):
            state, seen, cost, _ = env.step(key, carry[0], order(params, carry[1]))
            return (state, seen), cost

        return jax.lax.scan(week, env.reset(key), jax.random.split(key, 2000))[1].mean()

    learn = jax.jit(lambda fit, key: fit.apply_gradients(grads=jax.grad(cost)(fit.params, key)))
    params = net.init(jax.random.key(0), jnp.zeros(5))
    fit = TrainState.create(apply_fn=order, params=params, tx=optax.adam(0.01))
    fit = functools.reduce(learn, jax.random.split(jax.random.key(1), 300), fit)
    return lambda seen: jnp.round(order(fit.params, seen))


def weekly_cost(env, policy, key, paths=256, weeks=4000, settling=100):
    """The long-run average, which is what Zipkin tabulates, and its standard error."""

    def week(carry, key):
        state, seen, cost, _ = env.step(key, carry[0], policy(carry[1]))
        return (state, seen), cost

    def path(key):
        return jax.lax.scan(week, env.reset(key), jax.random.split(key, weeks))[1][settling:].mean()

    costs = np.asarray(jax.jit(jax.vmap(path))(jax.random.split(key, paths)))
    return costs.mean(), costs.std(ddof=1) / np.sqrt(paths)


def swap_the_network(problem):
    def network(outputs):
        return nn.Sequential([nn.Dense(32), nn.gelu, nn.Dense(32), nn.gelu, nn.Dense(outputs)])

    return solve(problem, ["neural", "mdp"], network=network, optimizer=optax.adamw)


def plot_the_value(problem, policy):
    stock = np.array([(first, 10) for first in range(-6, 46, 3)])
    exact = [solve(problem.replace(initial_inventory=x), "mdp")["mdp"].cost for x in stock]
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2, subplot_kw={"xlabel": "Item 1, with 10 of item 2"})
    left.plot(stock[:, 0], exact, "o", label="V, exact")
    left.plot(stock[:, 0], policy.value(stock), label="H")
    right.plot(stock[1:, 0] - 1.5, np.diff(exact) / 3, "o", label="Slope of V, exact")
    right.plot(stock[:, 0], policy.gradient(stock)[:, 0], label="G₁")
    for axes, label in ((left, "Cost to go"), (right, "Cost of a unit more")):
        axes.set_ylabel(label)
        axes.legend()
    return figure


def plot_the_region(solution):
    first, second = np.meshgrid(np.arange(-8, 42), np.arange(-8, 28))
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    for axes, name in zip(figure.subplots(1, 2), ("neural", "mdp"), strict=True):
        policy = solution[name].policy
        orders = policy.order(np.stack([first, second], axis=-1)).any(axis=-1)
        axes.pcolormesh(first, second, orders, cmap="Blues", vmax=2)
        axes.plot(*policy.order_up_to, "k*")
        axes.set(title=f"{name} orders in the shade, up to ★", xlabel="Item 1", ylabel="Item 2")
    return figure


def main(folder):
    ours, (gap, error) = cost_a_rule(TWO_ITEMS)
    print(f"1. The rule: {ours.cost:.1f} ± {ours.stderr:.1f}; its gap is {gap:.1f} ± {error:.1f}")

    env = sjrp_jax.Environment(SHOP)
    cost, error = weekly_cost(env, train_by_gradients(env), jax.random.key(2))
    print(f"2. The trained policy: {cost:.3f} ± {error:.3f} a week; the optimum is 6.84")

    solution = swap_the_network(TWO_ITEMS)
    neural, exact = solution["neural"], solution["mdp"]
    print(f"3. neural: {neural.cost:.1f} ± {neural.stderr:.1f}; the optimum is {exact.cost:.1f}")

    folder.mkdir(parents=True, exist_ok=True)
    plot_the_value(TWO_ITEMS, neural.policy).savefig(folder / "tutorial_value.png", dpi=90)
    plot_the_region(solution).savefig(folder / "tutorial_region.png", dpi=90)
    print(f"4. The pictures are in {folder}")


if __name__ == "__main__":
    main(pathlib.Path(sys.argv[1] if sys.argv[1:] else "runs/tutorial"))
