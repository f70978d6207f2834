"""A simulated stretch of time under a policy, laid out for the page's inline SVG."""

import math
from typing import NamedTuple

import numpy as np

from sjrp_jax.model.outlook import draw_periods
from sjrp_jax.model.problem import Problem
from sjrp_jax.report.wording import number
from sjrp_jax.simulation import episodes
from sjrp_jax.simulation.environment import Environment
from sjrp_jax.simulation.replay import Trace, replay
from sjrp_jax.solve import Solved

_CYCLES, _LEAST_PERIODS, _MOST_PERIODS = 6, 26, 730
_ITEM_PANELS = 8
_LEFT, _RIGHT, _TOP, _BOTTOM = 62, 14, 8, 30  # Margins, in the SVG's units.


class Panel(NamedTuple):
    """One chart in SVG coordinates. Ticks are (coordinate, label)."""

    title: str
    width: int
    height: int
    left: float
    right: float
    bottom: float
    zero: float
    points: str
    orders: list[float]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def simulate(
    problem: Problem, solved: Solved, seed: int, process: Environment | None = None
) -> Trace:
    """About six order cycles, or a season, from when a first order has fully arrived."""
    cycle = problem.periods_per_year / max(solved.estimate.orders_per_year, 1e-9)
    least = max(_LEAST_PERIODS, len(problem.factors))
    periods = min(max(math.ceil(_CYCLES * cycle), least), _MOST_PERIODS)
    lead_in = int(problem.lead_time.max())
    if process is not None or problem.correlation is not None:
        trace = episodes.trace(
            process or Environment(problem), solved.policy, lead_in + periods, seed
        )
    else:
        demand = draw_periods(problem, lead_in + periods, 1, np.random.default_rng(seed))[..., 0]
        trace = replay(problem, solved.policy, demand, np.asarray(solved.policy.order_up_to), age=0)
    return Trace(*(field[lead_in:] for field in trace))


def panels(problem: Problem, trace: Trace) -> list[Panel]:
    """All items together, then those whose demand is dearest to hold."""
    # Each period gives two points: after its delivery, and after its demand. [2 · periods, d]
    left = trace.stock - trace.lost  # Lost sales are drawn below zero, like a backlog.
    stock = np.stack([left + trace.demand, left], axis=1)
    stock = stock.reshape(-1, problem.num_items)
    on_hand = np.maximum(stock, 0).sum(axis=1)
    weight = problem.demand_rate * (
        problem.holding_cost + problem.interest_rate * problem.unit_cost
    )
    chosen = np.sort(np.argsort(-weight, kind="stable")[:_ITEM_PANELS])
    chosen = chosen[problem.demand_rate[chosen] > 0]
    return [
        _panel("All items: units on hand", on_hand, trace.ordered.sum(axis=1) > 0, 880, 220),
        *(
            _panel(problem.items[item], stock[:, item], trace.ordered[:, item] > 0, 430, 150)
            for item in chosen
        ),
    ]


def _panel(title: str, stock: np.ndarray, ordered: np.ndarray, width: int, height: int) -> Panel:
    """Lays out `stock` [2 · periods] and the periods with an order, `ordered` [periods]."""
    periods, right, bottom = len(ordered), width - _RIGHT, height - _BOTTOM
    low, high = min(float(stock.min()), 0), max(float(stock.max()), 1)

    def x(time: float) -> float:
        return round(_LEFT + (right - _LEFT) * time / periods, 1)

    def y(units: float) -> float:
        return round(bottom - (bottom - _TOP) * (units - low) / (high - low), 1)

    points = (f"{x((index + 1) // 2)},{y(units)}" for index, units in enumerate(stock.tolist()))
    return Panel(
        title=title,
        width=width,
        height=height,
        left=_LEFT,
        right=right,
        bottom=bottom,
        zero=y(0),
        points=" ".join(points),
        orders=[x(period) for period in np.flatnonzero(ordered).tolist()],
        x_ticks=[(x(tick), number(tick)) for tick in _ticks(0, periods, width // 60)],
        y_ticks=[(y(tick), _short(tick)) for tick in _ticks(low, high, height // 30)],
    )


def _ticks(low: float, high: float, most: int) -> range:
    """About `most` round whole numbers from `low` to `high`, or fewer."""
    rough = max((high - low) / most, 1)
    power = 10 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
    return range(math.ceil(low / step) * step, math.floor(high) + 1, step)


def _short(units: int) -> str:
    return f"{number(units / 1e6)}M" if abs(units) >= 1e6 else number(units)
