"""Slow, plain references that share no code with the package's simulators and solvers."""

import collections
import itertools

import numpy as np
from scipy import stats


def distribution(mean, variance):
    if variance <= mean * (1 + 1e-9):
        return stats.poisson(mean)
    return stats.nbinom(mean**2 / (variance - mean), mean / variance)


def stock_cost(problem, stock):
    """Each item's cost of one period."""
    if problem.inventory_cost is not None:
        return np.asarray(problem.inventory_cost(stock)) / problem.periods_per_year
    rate = np.where(stock > 0, problem.holding_cost * stock, -problem.backlog_cost * stock)
    beyond = np.maximum(stock - problem.shelf_space, 0)
    extra = (problem.overflow_cost - problem.holding_cost) * beyond
    return (rate + extra) / problem.periods_per_year


def simulate(problem, order, paths=2000, seed=0):
    """The discounted cost and its error under `order(position, period)`."""
    costs, _ = follow(problem, lambda position, period, _: order(position, period), paths, seed)
    total = sum(costs.values())
    return total.mean(), total.std() / np.sqrt(paths)


def follow(problem, order, paths=2000, seed=0):
    """Each path's discounted costs by name, and each item's fill rate, with every outstanding
    order in a pipeline. `order` takes the position, the period and what is arriving."""
    random = np.random.default_rng(seed)
    size, lead = problem.num_items, problem.lead_time.astype(int)
    profile = np.ones((1, size)) if problem.demand_profile is None else problem.demand_profile
    stock = np.tile(problem.initial_inventory, (paths, 1))
    late = problem.lead_time_sd > 0
    pipeline = np.zeros((lead.max() + 1 + 40 * late.any(), paths, size))
    latest = np.zeros((paths, size), int)
    costs, met, demanded = collections.Counter(), 0, 0
    for period in range(int(np.log(1e-5) / np.log(problem.discount))):
        quantities = order(stock + pipeline.sum(0), period, pipeline[:-1].swapaxes(0, 1))
        arrival = np.maximum(period + lead_times(problem, paths, random), latest)
        latest = np.where(quantities > 0, arrival, latest)
        pipeline[arrival - period, np.arange(paths)[:, None], np.arange(size)] += quantities
        stock += pipeline[0]
        pipeline = np.concatenate([pipeline[1:], 0 * pipeline[:1]])
        demand = draw(problem, profile[period % len(profile)], paths, random)
        if period >= lead.max():
            met, demanded = met + np.clip(stock, 0, demand).sum(0), demanded + demand.sum(0)
        lost = np.maximum(demand - stock, 0) * problem.loses_sales
        stock -= demand - lost
        held = stock_cost(problem, stock)
        now = {
            "fixed": problem.fixed_cost * quantities.any(1),
            # A lost unit is paid for as if it had been bought in the next period.
            "variable": (quantities + problem.discount * lost) @ problem.unit_cost,
            "holding": (held * (stock >= 0)).sum(1),
            "backlog": (held * (stock < 0)).sum(1),
            "lost": lost @ np.nan_to_num(problem.lost_sale_cost),
            "item_fixed": (quantities > 0) @ problem.item_fixed_cost,
        }
        for name, cost in now.items():
            costs[name] += problem.discount**period * cost
    return costs, met / np.maximum(demanded, 1)


def lead_times(problem, paths, random):
    """One order's lead times on each path, [paths, d]."""
    mean, spread = problem.lead_time, problem.lead_time_sd
    drawn = np.tile(mean, (paths, 1))
    if (late := spread > 0).any():
        law = stats.gamma((mean / np.where(late, spread, 1))[late] ** 2)
        drawn[:, late] = law.ppf(random.random((paths, 1))) * spread[late] ** 2 / mean[late]
    return np.rint(drawn).astype(int)


def draw(problem, factors, paths, random):
    if problem.history is not None:
        return random.choice(problem.history, paths)
    demand = np.zeros((paths, problem.num_items))
    for item, factor in enumerate(factors):
        mean, variance = factor * problem.period_mean[item], factor * problem.period_variance[item]
        if variance > mean * (1 + 1e-9):
            demand[:, item] = random.negative_binomial(
                mean**2 / (variance - mean), mean / variance, paths
            )
        else:
            demand[:, item] = random.poisson(mean, paths)
    return demand


def optimal_value(problem, low, high):
    """V(0) by value iteration over every state and order in a box, for small independent demand."""
    states = np.array(list(itertools.product(range(low, high + 1), repeat=problem.num_items)))
    move, cost = np.ones((1, 1)), 0
    for item, pair in enumerate(zip(problem.period_mean, problem.period_variance, strict=True)):
        demand = np.arange(200)
        probs = distribution(*pair).pmf(demand)
        step = np.zeros((high - low + 1,) * 2)
        for row in range(len(step)):
            np.add.at(step[row], np.maximum(row - demand, 0), probs)
        move = np.kron(move, step)
        cost = cost + stock_cost(problem, states[:, None] - demand[:, None])[..., item] @ probs
    orders = states[None] - states[:, None]
    allowed = ((orders >= 0) & (orders % problem.pack_size == 0)).all(-1)
    allowed &= orders @ problem.volume <= (problem.capacity or np.inf)
    paid = problem.fixed_cost * orders.any(-1) + orders @ problem.unit_cost
    paid = paid + (orders > 0) @ problem.item_fixed_cost
    paid = np.where(allowed, paid, np.inf)
    value = np.zeros(len(states))
    for _ in range(int(np.log(1e-9) / np.log(problem.discount))):
        value = (paid + cost + problem.discount * move @ value).min(1)
    return value[(states == 0).all(1)][0]
