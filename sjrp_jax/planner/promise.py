"""The fill rate that a plan promises: its policy, simulated on demand drawn from its forecast."""

from typing import Any

import numpy as np

from sjrp_jax.model import costs
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.threshold import ThresholdPolicy
from sjrp_jax.simulation import devices

_CELLS, _FEWEST_PATHS, _MOST_PATHS = 40_000, 16, 1_000


def paths_for(num_items: int) -> int:
    """How many runs of demand to draw. Many items average out, and need fewer."""
    return int(np.clip(_CELLS // num_items, _FEWEST_PATHS, _MOST_PATHS))


def shortages(
    problem: Problem,
    policy: ThresholdPolicy,
    outlook: Outlook,
    paths: int,
    generator: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Mean demand a period, and the part of it not met at once, both [d].

    Each run starts with an order, and counts from its arrival to that of the last order in the
    outlook. Shortages come at the end of a cycle, so a part of one would flatter the policy.
    """
    lead_time, item = problem.lead_time.astype(np.int64), np.arange(problem.num_items)
    longest, horizon = int(lead_time.max()), len(outlook.mean)
    periods, policy = horizon - longest, devices.widened(policy)
    # The level is wrong by one factor throughout: each order makes up for the error so far.
    exposed = np.minimum(lead_time + max(periods // 2 - 2, 0), horizon - 1)
    doubt = np.maximum(outlook.doubt[exposed, item], 1e-9)
    level = generator.gamma(1 / doubt, doubt, (paths, len(item)))

    due = np.zeros((longest + 1, paths, len(item)))  # In 0, 1, … periods.
    due[:longest] = (outlook.mean[:longest] * (np.arange(longest)[:, None] < lead_time))[:, None]
    stock, least = np.zeros_like(level), costs.least_stock(problem)
    wanted, short, placed = [], [], []
    for period in range(horizon):
        position, arriving = stock + due.sum(axis=0), due[:longest].swapaxes(0, 1)
        if period == 0:
            order = _opening_order(policy.at(0), position[:1], arriving[:1]).repeat(paths, axis=0)
        elif period <= periods:
            order = policy.decide(position, np.ones(paths), min(period, horizon - 1), arriving)[1]
        else:
            order = np.zeros_like(stock)
        placed.append(order.any(axis=1))
        due[lead_time, :, item] += order.T
        mean = outlook.mean[period]
        scale = np.maximum(outlook.noise[period] / np.maximum(mean, 1e-12) - 1, 1e-9)
        demand = generator.poisson(generator.gamma(mean * level / scale, scale))
        stock += due[0]
        wanted.append(demand)
        short.append(demand - np.clip(stock, 0, demand))
        stock = np.maximum(stock - demand, least)
        due = np.concatenate([due[1:], np.zeros_like(due[:1])])

    last = (np.array(placed) * np.arange(horizon)[:, None]).max(axis=0)
    length = np.where(last > 0, last, periods)
    since = np.arange(horizon)[:, None, None] - lead_time
    counted = (since >= 0) & (since < length[:, None])
    demanded, missed = np.sum([wanted, short], axis=(1, 2), where=counted) / length.sum()
    return demanded, missed


def _opening_order(rule: ThresholdPolicy, position: Any, arriving: Any) -> Any:
    """Up to the levels, past any truck: in the long run, stock is not built up from nothing."""
    order = rule.wanted(rule.reading(position, arriving))
    return order if rule.shipping is None else rule.shipping.within_bounds(order, position)
