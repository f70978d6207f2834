"""The plain rule of a backtest: a moving average plus safety stock, on a calendar."""

import numpy as np
from scipy import special

from sjrp_jax.model import costs
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies import constraints
from sjrp_jax.policies.calendar import CalendarPolicy


def window_of(periods_per_year: float) -> int:
    """The periods that are averaged: 91 days, 13 weeks or 12 months."""
    return max(int(periods_per_year // 4), 12)


def recent_demand(
    problem: Problem, sales: np.ndarray, in_stock: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance [d] of the last `sales`; the problem's for an item not `in_stock`."""
    recent = slice(-window_of(problem.periods_per_year), None)
    sales, seen = sales[recent], in_stock[recent]
    periods = seen.sum(axis=0)
    mean = sales.sum(axis=0, where=seen) / np.maximum(periods, 1)
    variance = ((sales - mean) ** 2).sum(axis=0, where=seen) / np.maximum(periods - 1, 1)
    mean = np.where(periods > 0, mean, problem.period_mean)
    return mean, np.where(periods > 1, variance, problem.period_variance)


def plain_rule(problem: Problem, sales: np.ndarray, in_stock: np.ndarray) -> CalendarPolicy:
    """The textbook rule for the period after `sales` [periods, d].

    It orders once in each economic cycle, up to the mean demand of the lead time and the cycle
    plus z standard deviations. z is the normal quantile at which a unit more would cost as much to
    hold as it saves in shortages. An uncertain lead time widens the deviation.
    """
    mean, variance = recent_demand(problem, sales, in_stock)
    cycle = constraints.feasible_cycle(problem, costs.economic_cycle(problem))
    holding = (problem.holding_cost + problem.interest_rate * problem.unit_cost) * cycle
    # A backlog costs in every period that it lasts, and a lost sale once.
    shortage = problem.shortage_cost * np.where(problem.loses_sales, 1, cycle)
    z = special.ndtri(np.clip(shortage / np.maximum(shortage + holding, 1e-300), 0.01, 0.9999))
    exposed = problem.lead_time + cycle
    deviation = np.sqrt(exposed * variance + (mean * problem.lead_time_sd) ** 2)
    levels = np.maximum(np.round(exposed * mean + z * deviation), 0)
    shipping = constraints.terms(problem, (problem.pack_size - 1) // 2, problem.average_mean)
    return CalendarPolicy(order_up_to=levels, review_period=float(cycle), shipping=shipping)
