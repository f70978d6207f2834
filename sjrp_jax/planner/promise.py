"""The fill rate that a plan promises: its policy, simulated on demand drawn from its forecast,
less what such forecasts have lately fallen short by."""

from typing import Any

import numpy as np
from scipy import special

from sjrp_jax import devices
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.supply import Supply
from sjrp_jax.planner.forecast.effects import Effects
from sjrp_jax.planner.forecast.evidence import Replay
from sjrp_jax.policies.threshold import ThresholdPolicy
from sjrp_jax.simulation import step

_CELLS, _FEWEST_PATHS, _MOST_PATHS = 40_000, 16, 1_000
_SAFETY = np.linspace(6, -1, 15)[:, None]  # Standard deviations of stock beyond the mean demand.
_DOUBTED_SPANS = 15  # A replay of so many spans of one item counts by half.


def paths_for(num_items: int) -> int:
    """How many runs of demand to draw. Many items average out, and need fewer."""
    return int(np.clip(_CELLS // num_items, _FEWEST_PATHS, _MOST_PATHS))


def shortages(
    problem: Problem,
    policy: ThresholdPolicy,
    outlook: Outlook,
    paths: int,
    generator: np.random.Generator,
    start: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Mean demand a period, and the part of it not met at once, both [d].

    Each run starts with an order, and counts from its arrival to that of the last order in the
    outlook. Shortages come at the end of a cycle, so a part of one would flatter the policy.
    `start` is the period of that first order.
    """
    outlook = Outlook(outlook.mean[start:], outlook.noise[start:], outlook.doubt)
    lead_time, item = problem.lead_time.astype(np.int64), np.arange(problem.num_items)
    longest, horizon = problem.longest_lead_time, len(outlook.mean)
    periods, policy, supply = horizon - longest, devices.on_host(policy), Supply.of(problem)
    # The level is wrong by one factor throughout: each order makes up for the error so far.
    exposed = np.minimum(lead_time + max(periods // 2 - 2, 0), horizon - 1)
    outlook = outlook._replace(doubt=np.tile(outlook.doubt[exposed, item], (horizon, 1)))

    before = np.arange(lead_time.max())
    on_its_way = outlook.mean[before] * (before[:, None] < lead_time)
    state = step.begin(supply, np.zeros((len(item), paths)), on_its_way[..., None].repeat(paths, 2))
    wanted, short = [], []
    for period, demand in enumerate(outlook.draw(generator, paths)):
        position, arriving = state.position.T, state.arriving.transpose(2, 0, 1)
        if period == 0:
            opening = _opening_order(policy.at(start), position[:1], arriving[:1])
            order = opening.repeat(paths, axis=0)
        elif period <= periods:
            now = start + min(period, horizon - 1)
            _, order = policy.decide(position, state.age, now, arriving)
        else:
            order = np.zeros_like(position)
        state, happened = step.advance(supply, state, order.T, demand, generator.random(paths))
        wanted.append(demand)
        short.append(demand - np.clip(happened.stock, 0, demand))
        arrival = period + (lead_time[:, None] if happened.wait is None else happened.wait)
        if period == 0:
            first = last = np.broadcast_to(arrival, demand.shape)
        last = np.where(order.any(axis=1), arrival, last)

    time = np.arange(horizon)[:, None, None]
    counted = (time >= first) & (time < np.where(last > first, last, first + periods))
    demanded, missed = np.sum([wanted, short], axis=(1, 3), where=counted)
    return demanded / counted.sum((0, 2)), missed / counted.sum((0, 2))


def beyond_the_law(
    share: float, replay: Replay, effects: Effects, sales: np.ndarray, span: int
) -> float:
    """How much more of the demand was short lately, with stock that should have left `share` short.

    Real demand has a heavier tail than the law that is fitted to it, and one-offs come again. A
    calm spell is little evidence of the opposite, so the result is never below zero.

    Args:
      sales: [periods, d] as they were, with their events and one-offs.
      span: the periods that an order must last.
    """
    periods, items, ordinary, weights, observations = replay
    forecasts, span = effects.applied_at(ordinary, periods, items), min(span, len(periods))
    mean, variance = forecasts.total(0, span)
    sold = np.where(forecasts.mean > 0, sales[periods, items], 0)[:span].sum(axis=0)
    stock = np.round(mean + _SAFETY * np.sqrt(variance)).clip(min=0)
    excess = np.maximum(variance / (mean + 1e-12) - 1, 1e-6)
    size, odds = mean / excess + 1e-300, excess / (1 + excess)
    # A negative binomial's mean excess over the stock, from two of its tails.
    loss = mean * special.betainc(stock + 1e-300, size + 1, odds)
    loss -= stock * special.betainc(stock + 1, size, odds)
    expected, short = (
        units @ weights / (total @ weights + 1e-9)
        for units, total in ((loss, mean), ((sold - stock).clip(min=0), sold))
    )
    trust = observations / (observations + _DOUBTED_SPANS * span)
    return trust * max(float(np.interp(share, expected, short - expected)), 0.0)


def _opening_order(rule: ThresholdPolicy, position: Any, arriving: Any) -> Any:
    """Up to the levels, past any truck: in the long run, stock is not built up from nothing."""
    order = rule.wanted(rule.reading(position, arriving))
    return order if rule.shipping is None else rule.shipping.within_bounds(order, position)
