"""A slow, plain optimum that tracks every order and pays for purchases as they are made."""

import itertools

import numpy as np
from plain import distribution, stock_cost


def optimal_value(problem, low, high):
    """The least cost from the initial stock, over every state and order in a box, for two items."""
    items = [_item(problem, item, low, high) for item in range(2)]
    first, second = np.meshgrid(*[np.arange(high - low + 1)] * 2, indexing="ij")
    order = np.stack([first, second], -1)
    fits = order @ problem.volume <= (problem.capacity or np.inf)
    placed = order.any(-1)
    allowed = fits & (~placed | (order @ problem.unit_cost >= problem.min_order_value))
    joint = np.where(allowed, problem.fixed_cost * placed, np.inf)[None, :, None, :]
    value = np.zeros([len(states) for states, _, _ in items])
    season = len(problem.factors)
    for period in reversed(range(int(np.log(1e-8) / np.log(problem.discount)))):
        (cost1, move1), (cost2, move2) = [
            (cost[period % season], move[period % season]) for _, cost, move in items
        ]
        later = np.tensordot(move1 @ value, move2, (2, 2))
        value = (cost1[:, :, None, None] + cost2 + joint + problem.discount * later).min((1, 3))
    starts = [
        states.index((stock, *[0] * (len(states[0]) - 1)))
        for (states, _, _), stock in zip(items, problem.initial_inventory, strict=True)
    ]
    return value[tuple(starts)]


def _item(problem, item, low, high):
    """An item's states (stock, then what is due in 1, 2, … periods), and by period, state and
    order, its cost and the chances of the next state."""
    lead, loses = int(problem.lead_time[item]), problem.loses_sales[item]
    stocks, quantities = range(0 if loses else low, high + 1), range(high - low + 1)
    every = itertools.product(stocks, *[quantities] * max(lead - 1, 0))
    states = [state for state in every if sum(state) <= high]
    number = {state: index for index, state in enumerate(states)}
    demand = np.arange(60)
    probs = np.array(
        [
            distribution(f * problem.period_mean[item], f * problem.period_variance[item]).pmf(
                demand
            )
            for f in problem.factors[:, item]
        ]
    )
    cost = np.full((len(probs), len(states), len(quantities)), np.inf)
    move = np.zeros((*cost.shape, len(states)))
    for state, quantity in itertools.product(states, quantities):
        if quantity and (
            quantity % problem.pack_size[item]
            or quantity < problem.min_quantity[item]
            or sum(state) + quantity > min(high, problem.max_stock[item])
        ):
            continue
        stock, *due = (*state, quantity) if lead else (state[0] + quantity, 0)
        lost = np.maximum(demand - stock, 0) * loses
        left = stock - demand + lost
        price = problem.unit_cost[item]
        paid = price * quantity + problem.item_fixed_cost[item] * (quantity > 0)
        # A lost unit is paid for as if it had been bought in the next period.
        missed = lost * (np.nan_to_num(problem.lost_sale_cost[item]) + problem.discount * price)
        held = stock_cost(problem, np.stack([left, left], -1))[:, item]
        cost[:, number[state], quantity] = paid + probs @ (held + missed)
        for chance, rest in zip(probs.T, left, strict=True):
            following = (max(rest + due[0], low), *due[1:])
            if following in number:
                move[:, number[state], quantity, number[following]] += chance
    return states, cost, move
