"""How a backtest orders: by a steady fit, by forecasts, by a plain rule, and by the shop's levels.

All start from the same stock and meet the same demand. None sees the period that it orders for.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from ml_collections import ConfigDict

from sjrp_jax.monitor import Monitor
from sjrp_jax.planner import shelf
from sjrp_jax.planner.files.forecasts.reader import OwnForecast
from sjrp_jax.planner.forecast.events import Events
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.levels import min_max_rule
from sjrp_jax.planner.moving_average import plain_rule
from sjrp_jax.planner.rolling import Supplier, plan_ahead
from sjrp_jax.policies.base import Policy
from sjrp_jax.remarks import count, quote
from sjrp_jax.simulation import replay
from sjrp_jax.simulation.replay import Score, Trace
from sjrp_jax.solve import applicable, solve


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """A history, to be replayed from the period `start`.

    Attributes:
      known: [d] the items with demand before then. The others are left out.
      suppliers: by name, with problems that were fitted to the periods before `start`.
      forecasts: whether to forecast and plan anew in each period.
      own: the user's forecasts, each with the time that it was made.
      shelf_life: [d] the periods that each item keeps.
      events: over the whole history, and beyond.
      closed: by supplier, the periods from `start` in which it takes no order, if there are any.
      levels: [d, 2] the shop's own minimum and maximum, NaN where it has none; or None.
    """

    history: History
    start: int
    known: np.ndarray
    suppliers: dict[str, Supplier]
    forecasts: bool = True
    own: OwnForecast | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    shelf_life: np.ndarray | None = None
    events: Events | None = None
    closed: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    levels: np.ndarray | None = None

    @functools.cached_property
    def steady_suppliers(self) -> dict[str, Supplier]:
        """The suppliers, with each shelf life as a ceiling at the fitted demand."""
        if self.shelf_life is None:
            return self.suppliers
        return {
            name: Supplier(shelf.capped(p, p.average_mean[None], self.shelf_life[at]), at)
            for name, (p, at) in self.suppliers.items()
        }

    @property
    def demand(self) -> np.ndarray:
        """What is replayed, [periods, d]."""
        return self.history.quantities[self.start :] * self.known

    def before(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        """Sales and whether they show demand, both [period, d]. Launches are found with hindsight,
        so they are not marked."""
        history = self.history
        in_stock = history.stocked[:period] | history.prelaunch[:period]
        return history.quantities[:period] * self.known, in_stock

    def closed_from(self, period: int) -> list[np.ndarray]:
        """For each supplier, the periods from one of the history in which it takes no order."""
        never = np.zeros(0, bool)
        return [self.closed.get(name, never)[period - self.start :] for name in self.suppliers]

    def has(self, feature: str) -> bool:
        return any(feature in supplier.problem.features for supplier in self.suppliers.values())


class Replayed(NamedTuple):
    """One policy's run, over all suppliers.

    Attributes:
      promised_fill_rate: what the policy expected `score.fill_rate` to be, if it says.
      trace: [periods, d] demand, orders and stock.
    """

    score: Score
    promised_fill_rate: float | None
    trace: Trace


def steady(
    trial: Trial, config: ConfigDict, monitor: Monitor
) -> tuple[dict[str, Replayed], dict[str, str]]:
    """The policies of `config`, tuned once. Also those that some supplier's problem rules out."""
    busy = {name: s for name, s in trial.steady_suppliers.items() if trial.known[s.columns].any()}
    for supplier in busy.values():
        applicable(supplier.problem, config)  # Refuses before any long work.
    solutions = {}
    skipped: dict[str, str] = {}
    for number, (name, supplier) in enumerate(busy.items(), 1):
        if len(busy) > 1:
            monitor.announce(f"Supplier {quote(name)}, {number} of {len(busy)}")
        solutions[name] = solve(supplier.problem, config=config, monitor=monitor)
        skipped |= solutions[name].skipped
    sizes = [supplier.problem.period_mean.sum() for supplier in busy.values()]
    results = {}
    for policy in next(iter(solutions.values())).results:
        if policy not in skipped:
            rules = [solutions[s][policy].policy if s in busy else None for s in trial.suppliers]
            rates = [solution.fill_rate(policy) for solution in solutions.values()]
            score, trace = _follow(trial, lambda _, fixed=rules: fixed, config.seed)  # type: ignore[misc]
            results[policy] = Replayed(score, float(np.average(rates, weights=sizes)), trace)
    return results, skipped


def rolling(trial: Trial, seed: int, monitor: Monitor) -> Replayed:
    """Does in each period what `plan` does. The promises are averaged by the demand forecast."""
    history, promises, sizes = trial.history, [], []
    total = count(history.num_periods - trial.start, history.period)

    def policies(period: int) -> Sequence[Policy]:
        monitor.announce(
            f"Planning {history.labels[period]}, {period - trial.start + 1} of {total}"
        )
        own = None if trial.own is None else trial.own.outlook(period)
        if own is not None:
            own = own._replace(mean=np.where(trial.known, own.mean, np.nan))
        suppliers = list(trial.suppliers.values())
        planned = plan_ahead(
            *trial.before(period),
            suppliers,
            own=own,
            shelf_life=trial.shelf_life,
            events=trial.events,
            closed=trial.closed_from(period),
            seed=seed,
        )
        promises.append(planned.fill_rate)
        sizes.append(planned.outlook.mean[0].sum() + 1e-9)
        return planned.policies

    score, trace = _follow(trial, policies, seed)
    return Replayed(score, float(np.average(promises, weights=sizes)), trace)


def plain(trial: Trial, seed: int = 0) -> Replayed:
    """A moving average plus safety stock, on a calendar."""

    def policies(period: int) -> Sequence[Policy]:
        sales, in_stock = trial.before(period)
        return [
            plain_rule(p, sales[:, at], in_stock[:, at])
            for p, at in trial.steady_suppliers.values()
        ]

    score, trace = _follow(trial, policies, seed)
    return Replayed(score, None, trace)


def practice(trial: Trial, levels: np.ndarray, seed: int = 0) -> Replayed:
    """Each item is ordered up to its maximum when it is down to its minimum, in `levels` [d, 2]."""
    rules = [min_max_rule(p, *levels[at].T) for p, at in trial.steady_suppliers.values()]
    score, trace = _follow(trial, lambda _: rules, seed)
    return Replayed(score, None, trace)


def _follow(
    trial: Trial, policies: Callable[[int], Sequence[Policy | None]], seed: int
) -> tuple[Score, Trace]:
    """Replays the suppliers side by side, under the `policies` of each period of the history."""
    demand, suppliers = trial.demand, dict(enumerate(trial.suppliers.values()))
    suppliers = {key: s for key, s in suppliers.items() if trial.known[s.columns].any()}
    states = {k: replay.begin(p, replay.opening_stock(p)) for k, (p, _) in suppliers.items()}
    whole = Trace._make(np.zeros_like(demand) for _ in Trace._fields)
    # Uncertain lead times are drawn, and are the same for each policy.
    quantile = np.random.default_rng(seed).random((len(demand), len(trial.suppliers)))
    for period, units in enumerate(demand):
        rules, closed = policies(trial.start + period), trial.closed_from(trial.start + period)
        for key, (problem, columns) in suppliers.items():
            rule = rules[key]
            assert rule is not None
            states[key], row = replay.step(
                problem,
                states[key],
                rule,
                units[columns],
                quantile=quantile[period, key],
                is_open=not closed[key][:1].any(),
            )
            for field, values in zip(whole, row, strict=True):
                field[period, columns] = values
    scores = [
        replay.score(problem, Trace._make(field[:, columns] for field in whole))
        for problem, columns in suppliers.values()
    ]
    total = Score._make(map(sum, zip(*scores, strict=True)))
    return total._replace(fill_rate=float(whole.met.sum() / demand.sum())), whole
