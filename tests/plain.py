"""Slow, plain references that share no code with the package's simulators and solvers."""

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
    """The discounted cost and its error, with every outstanding order in a pipeline."""
    random = np.random.default_rng(seed)
    size, lead = problem.num_items, problem.lead_time.astype(int)
    stock = np.tile(problem.initial_inventory, (paths, 1))
    pipeline = np.zeros((lead.max() + 1, paths, size))
    demands = list(map(distribution, problem.period_mean, problem.period_variance))
    total = np.zeros(paths)
    for period in range(int(np.log(1e-5) / np.log(problem.discount))):
        quantities = order(stock + pipeline.sum(0), period)
        pipeline[lead, :, np.arange(size)] += quantities.T
        stock += pipeline[0]
        pipeline = np.concatenate([pipeline[1:], 0 * pipeline[:1]])
        if problem.history is None:
            stock -= np.stack([each.rvs(paths, random_state=random) for each in demands], 1)
        else:
            stock -= random.choice(problem.history, paths)
        cost = problem.fixed_cost * quantities.any(1) + quantities @ problem.unit_cost
        total += problem.discount**period * (cost + stock_cost(problem, stock).sum(1))
    return total.mean(), total.std() / np.sqrt(paths)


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
    paid = np.where(allowed, paid, np.inf)
    value = np.zeros(len(states))
    for _ in range(int(np.log(1e-9) / np.log(problem.discount))):
        value = (paid + cost + problem.discount * move @ value).min(1)
    return value[(states == 0).all(1)][0]
