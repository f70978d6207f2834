"""Rollouts of a rule under several corrections at once, on the same demand. Nothing is compiled."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sjrp_jax import devices
from sjrp_jax.model import costs, counts, lattice
from sjrp_jax.model.grid import Timeline
from sjrp_jax.model.outlook import draw_periods
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.supply import Supply
from sjrp_jax.model.table import Table
from sjrp_jax.model.tariff import Tariff
from sjrp_jax.policies.threshold.corrections import Correction, corrected
from sjrp_jax.policies.threshold.rule import ThresholdPolicy
from sjrp_jax.policies.threshold.scales import Scales, grid_for
from sjrp_jax.simulation import step

_CYCLES, _FADE = 6, 1.5  # Order cycles in a rollout, and those over which its weights fade.
_FEWEST_PERIODS, _MOST_PERIODS = 24, 400
_FEWEST_PATHS, _MOST_PATHS = 4, 2048
_UNPRICED = 3  # With no minimum or truck, this many times the paths take as long.
_BUSY = 0.8  # The share of periods with an order.
_POINTS = 256  # In the tables of a period's cost.


class Outcome(NamedTuple):
    costs: np.ndarray  # [m, paths] a period, without the price of the goods
    backlog_growth: np.ndarray  # [m] the share of backlogged items' demand that no order covers
    draws: tuple[float, int]  # The cells and the seed, which give the same demand again.
    stock: np.ndarray  # [T, d, m, paths] what each period was charged for

    def of(self, correction: int) -> Outcome:
        best = [correction]
        return Outcome(
            self.costs[best], self.backlog_growth[best], self.draws, self.stock[:, :, best]
        )


class Trials:
    """Paths through a timeline: round and round its first `season` periods, or with a `season` of
    zero, once through a forecast and on into the steady demand after it."""

    def __init__(
        self, problem: Problem, timeline: Timeline, scales: Scales, season: int, longer: float = 1
    ) -> None:
        self.problem, self._scales, self._cycle = problem, scales, scales.cycle
        self._followed = problem.is_followed & (problem.lead_time > 0)
        supply = Supply.of(problem)
        self._supply = supply if self._followed.any() else supply._replace(arrival=None)
        self._timeline = timeline.independent(scales.cycle + problem.lead_time)
        # Weights fade in and out, so a rule gains nothing from where its last order falls.
        slowest = scales.item_cycle
        if timeline.length and not season:  # The steady rule after a forecast is never used.
            slowest = min(slowest, timeline.length / _CYCLES)
        span = max(scales.cycle, slowest, _FEWEST_PERIODS / _CYCLES)
        body = min(math.ceil(longer * _CYCLES * span), _MOST_PERIODS)
        fade, idle = math.ceil(body * _FADE / _CYCLES), problem.longest_lead_time
        body = season * math.ceil(body / season) if season else max(body, timeline.length)
        time = np.arange(-idle * self._followed.any(), body + fade)
        self._weights = (
            np.clip(np.minimum(time + 0.5, body + fade - time - 0.5) / fade, 0, 1) / body
        )
        # Orders that are followed need the forecast from the day when they are placed.
        since = time + idle if self._followed.any() else time - fade
        self._periods = time % season if season else np.clip(since, 0, timeline.length)
        self._is_from_today = not season and self._followed.any()
        # Stock that is run down must be bought some day, with its rebate and its share of a truck.
        self._replacing = problem.volume * problem.fixed_cost / (problem.capacity or np.inf)
        self._replacing += scales.unit_cost - problem.unit_cost
        self.demand = self._timeline.total(self._periods[:, None], 1.0)

    def run(
        self, rules: Sequence[ThresholdPolicy], tried: Correction | None, cells: float, seed: int
    ) -> Outcome:
        """Each of m corrections to the periods' `rules`, or none, on about `cells` item-periods."""
        tried = tried or Correction.stacked([Correction.none(self.problem.num_items)])
        problem, count, generator = self.problem, len(tried.threshold), np.random.default_rng(seed)
        more = 1 if problem.is_priced else _UNPRICED
        paths = int(np.clip(more * cells / self.demand.mean.size, _FEWEST_PATHS, _MOST_PATHS))
        rows = Correction(*(field.repeat(paths, axis=0) for field in tried))
        state = self._opening(corrected(rules[self._periods[0]], rows, problem), paths, generator)
        # Each period's lead times cover their range evenly, since all items share them.
        ranks = generator.permuted(np.tile(np.arange(paths), (len(self._periods), 1)), axis=1)
        quantile = (ranks + generator.random(ranks.shape)) / paths
        mean, variance = (moment[..., None] for moment in self.demand)
        demands = counts.draw(generator, mean, variance, (*mean.shape[:2], paths))
        if problem.history is not None:
            demands = draw_periods(problem, len(self._periods), paths, generator)
        narrowed = functools.partial(devices.on_host, dtype=np.float32)  # As compiled, and quicker.
        rule_at = functools.lru_cache(1)(lambda at: narrowed(corrected(rules[at], rows, problem)))
        on_its_way = ((problem.lead_time + 1) * self.demand.mean.mean(axis=0))[:, None]
        total, wanted, uncovered = np.zeros((3, count * paths))
        tariff, busy, stocks = Tariff.of(problem), [], []
        for time, (period, demand) in enumerate(zip(self._periods, demands, strict=True)):
            drawn = narrowed((np.tile(demand, count), np.tile(quantile[time], count)))
            state, now = step.follow(self._supply, rule_at(period), narrowed(state), 0, *drawn)
            stock = np.where(self._followed[:, None], now.stock, now.position)
            cost = self._charges[period].by_item(stock).sum(0)
            cost += (1 - problem.discount) * problem.unit_cost @ (now.position - on_its_way)
            cost += tariff.ordering(now.order.T)
            cost += self._replacing @ (drawn[0] - now.lost - now.order)
            waits = self._weights[time] * problem.volume * ~problem.loses_sales
            total += self._weights[time] * cost
            wanted += waits @ drawn[0]
            uncovered += waits @ (drawn[0] - now.order)
            stocks.append(stock)
            busy.append(now.order.any(0))
        growth = uncovered.reshape(count, -1).mean(axis=1) / max(wanted.mean(), 1e-30)
        # Stock also falls when less is needed. A backlog only grows if no more trucks can leave.
        share = np.reshape(busy[len(busy) // 2 :], (-1, count, paths)).mean(axis=(0, 2))
        return Outcome(
            total.reshape(count, paths),
            growth * (share > _BUSY),
            (cells, seed),
            np.reshape(stocks, (len(stocks), -1, count, paths)),
        )

    def costs_if_moved(self, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
        """Moves [k, d] either side of zero, and each item's cost of stock [k, d] in the first of
        the `outcome` if it had always had that much more."""
        problem, variance = self.problem, self.demand.variance.mean(axis=0)
        spread = np.sqrt(variance * (problem.lead_time + self._cycle)) + problem.least_order / 10
        moves = np.linspace(-2, 2, 21)[:, None] * spread
        costs = (1 - problem.discount) * problem.unit_cost * moves
        for period, weight, stock in zip(self._periods, self._weights, outcome.stock, strict=True):
            costs += weight * self._charges[period].by_item(stock[:, 0] + moves[..., None]).mean(-1)
        return moves, costs

    @functools.cached_property
    def _charges(self) -> dict[int, Table]:
        """Each period is charged its expected cost, as in `periodic.Charges`."""
        problem, timeline = self.problem, self._timeline
        delay = problem.lead_time * ~self._followed
        if problem.history is not None:
            tables = costs.steady_costs(problem, lattice.period_demand(problem), delay)
            return dict.fromkeys(self._periods, tables.on_grid(tables.holding + tables.shortage))
        grid = grid_for(problem, timeline, self._scales, _POINTS, delay)
        return {period: grid.charge(timeline, period, delay) for period in set(self._periods)}

    def _opening(self, rule: ThresholdPolicy, paths: int, generator: Any) -> step.State:
        """Paths start at all points of the cycle, with the usual orders on their way."""
        problem, mean = self.problem, self.demand.mean[0]
        sold = self._cycle * mean * generator.random((paths, 1))
        lots = (problem.least_order - 1) * (generator.random((paths, len(mean))) - 0.5)
        level = np.round(rule.order_up_to + np.resize(lots - sold, np.shape(rule.order_up_to)))
        waiting = np.arange(problem.lead_time.max())[:, None] < problem.lead_time
        due = self.demand.mean[: len(waiting)] if self._is_from_today else mean
        arriving = np.round(due) * waiting * self._followed
        on_hand = np.minimum(level, problem.max_stock) - ~problem.loses_sales * arriving.sum(0)
        on_hand = np.maximum(on_hand, costs.least_stock(problem)).T
        return step.begin(self._supply, on_hand, arriving[..., None].repeat(len(level), axis=2))
