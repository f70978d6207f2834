"""What each policy would have cost on the last part of a history, knowing only what came before."""

import copy
import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from sjrp_jax.config import default_config
from sjrp_jax.errors import InputError
from sjrp_jax.monitor import Monitor
from sjrp_jax.planner import replays
from sjrp_jax.planner.files import loading
from sjrp_jax.planner.files.forecasts.reader import OwnForecast, read_forecast
from sjrp_jax.planner.files.items.closed_days import closed_periods
from sjrp_jax.planner.files.items.suppliers import split_by_supplier
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.replays import Replayed, Trial
from sjrp_jax.planner.rolling import Supplier
from sjrp_jax.remarks import Remarks, count, listing
from sjrp_jax.simulation.replay import Score
from sjrp_jax.threads import one_blas_thread

_STDERR = 0.01  # A backtest shows no simulated cost, so none needs to be precise.
_USUAL_FIELDS = Score._fields[: Score._fields.index("average_stock") + 1]


@dataclasses.dataclass(frozen=True, eq=False)
class Backtest:
    """`backtest[name]` is a policy's `Replayed`: its score, its promise and its orders.

    Attributes:
      results: by policy, cheapest first. With forecasts, `threshold` is the one that plans anew in
        each period, `moving_average` the plain rule, and `steady_threshold` that of the steady fit.
        `min_max` follows the levels in the items file, if it has any.
      skipped: the policies of "all" that do not apply, each with the reason.
      trial: the history, the problems and what was said about the files.
    """

    results: dict[str, Replayed]
    skipped: dict[str, str]
    trial: Trial

    def __getitem__(self, name: str) -> Replayed:
        return self.results[name]

    def columns(self) -> dict[str, list[Any]]:
        """The table of results. Columns that only some problems need come last."""
        fields = ["cost", *_USUAL_FIELDS]
        if self.trial.has("lost_sale_cost"):
            fields += ["lost", "lost_units"]
        if self.trial.has("item_fixed_cost"):
            fields.append("item_fixed")
        if self.trial.has("price_breaks"):
            fields.append("rebate")
        results = self.results.values()
        columns: dict[str, list[Any]] = {"policy": list(self.results)}
        columns |= {name: [round(getattr(r.score, name), 6) for r in results] for name in fields}
        if self.trial.forecasts:
            promises = (result.promised_fill_rate for result in results)
            columns["promised_fill_rate"] = ["" if p is None else round(p, 6) for p in promises]
        return columns


@one_blas_thread()
def backtest(
    items: str | os.PathLike[str] | None = None,
    *,
    history: str | os.PathLike[str],
    holdout: float = 0.25,
    policies: str | Sequence[str] | None = None,
    seed: int = 0,
    forecast: str | os.PathLike[str] | None = None,
    forecast_column: str | None = None,
    monitor: Monitor | None = None,
    **flags: Any,
) -> Backtest:
    """Does what `sjrp backtest` does. `flags` are its other flags, such as `fixed_cost=100`.

    `holdout` is the last periods to replay: a count, or a share below one.
    """
    if unknown := flags.keys() - {field.name for field in dataclasses.fields(ProblemOptions)}:
        raise InputError(f"backtest has no argument {listing(sorted(unknown))}.")
    options = ProblemOptions(history=os.fspath(history), **flags)
    config = default_config()
    config.update(default_settings(options), seed=seed)
    if policies is not None:
        config.policies = policies if isinstance(policies, str) else ",".join(policies)
    trial = prepare(read_inputs(items, options), holdout, forecast, forecast_column)
    return run(trial, config, monitor, marks_steady=options.demand_model is not None)


def read_inputs(items: str | os.PathLike[str] | None, options: ProblemOptions) -> loading.Inputs:
    """As `plan` reads them: for a forecast, unless another model is asked for."""
    model = options.demand_model or "forecast"
    return loading.read_inputs(items, dataclasses.replace(options, demand_model=model))


def default_settings(options: ProblemOptions) -> dict[str, Any]:
    """Where a backtest's config differs from that of `solve`."""
    policies = "threshold" if options.demand_model == "forecast" else "threshold,rs,qs"
    return {"policies": policies, "relative_stderr": _STDERR}


def prepare(
    inputs: loading.Inputs,
    holdout: float,
    forecast: str | os.PathLike[str] | None = None,
    forecast_column: str | None = None,
) -> Trial:
    """Splits the history, and states each supplier's problem from the earlier part alone."""
    history, options = inputs.history, inputs.options
    if history is None:
        raise InputError("A backtest replays past sales: give --history FILE.")
    forecasts = options.demand_model == "forecast"
    if forecast is not None and not forecasts:
        raise InputError("--forecast needs --demand-model forecast. Give that, or drop the flag.")
    start = _first_replayed(history, holdout, Remarks().about(options.history))
    earlier, later = history.split(start)
    split = split_by_supplier(inputs, earlier, steady=not forecasts)
    remarks = Remarks("", list(split.notes), list(split.warnings))
    known = np.zeros(len(history.items), bool)
    for supplier in split.suppliers:
        known[supplier.index] = (supplier.problem.demand_rate > 0) & (not supplier.idle)
    _check_demand(later, known, remarks.about(options.history))
    if np.isfinite(inputs.shelf_life).any():
        remarks.warn(
            "shelf lives cap every policy's stock, but nothing expires in the replay, so the costs "
            "have no waste in them."
        )
    closures = {name: terms.closures for name, terms in inputs.terms.items()}
    closed = closed_periods(closures, Timeline.of(history), start, remarks.about(options.suppliers))
    _note_foresight(inputs, remarks, closes=bool(closed))
    if any(supplier.problem.lead_time_sd.any() for supplier in split.suppliers):
        remarks.note(
            "each order's lead time is drawn at random, with the same luck for all policies."
        )
    own: OwnForecast | None = None
    if forecast is not None:
        timeline, left_out = Timeline.of(history), inputs.items.left_out
        own = read_forecast(
            forecast,
            history.items,
            timeline,
            start,
            options,
            remarks,
            forecast_column,
            left_out,
            history.quantities,
            inputs.items.catalogue.successors,
        )
        own.require_cutoffs()
    given = inputs.items.catalogue.levels
    levels = np.array([given.get(name, (np.nan, np.nan)) for name in history.items])
    if given and (lacking := int(np.isnan(levels[known]).any(axis=1).sum())):
        remarks.note(f"min_max has our levels for {count(lacking, 'item')} lacking one of its own.")
    return Trial(
        history,
        start,
        known,
        {part.name: Supplier(part.problem, part.index) for part in split.suppliers},
        forecasts,
        own,
        tuple(remarks.notes),
        tuple(remarks.warnings),
        inputs.shelf_life,
        inputs.events,
        closed,
        levels if given else None,
    )


def run(
    trial: Trial, config: ConfigDict, monitor: Monitor | None = None, marks_steady: bool = True
) -> Backtest:
    """Replays the policies of `config`, and with forecasts the rolling and the plain rule too.

    The former are then named `steady_…`; if not `marks_steady`, only `threshold` is.
    """
    monitor = monitor or Monitor()
    results, skipped = replays.steady(trial, copy.deepcopy(config), monitor)
    if trial.forecasts:
        results = {
            "steady_" * (marks_steady or name == "threshold") + name: result
            for name, result in results.items()
        }
        results["threshold"] = replays.rolling(trial, config.seed, monitor)
        results["moving_average"] = replays.plain(trial, config.seed)
    if trial.levels is not None:
        results["min_max"] = replays.practice(trial, trial.levels, config.seed)
    ranked = sorted(results.items(), key=lambda pair: pair[1].score.cost)
    return Backtest(dict(ranked), skipped, trial)


def span(history: History) -> str:
    """For example "13 weeks (2024-01-01 to 2024-03-25)"."""
    labels = history.labels
    return f"{count(history.num_periods, history.period)} ({labels[0]} to {labels[-1]})"


def _first_replayed(history: History, holdout: float, remarks: Remarks) -> int:
    if not (0 < holdout < 1 or (holdout >= 1 and float(holdout).is_integer())):
        raise InputError(f"holdout is {holdout:g}; give a number of periods, or a share below 1.")
    total = history.num_periods
    held = int(holdout) if holdout >= 1 else max(round(holdout * total), 1)
    if total - held < 2:
        raise InputError(
            f"{remarks.source} has {count(total, history.period)}, and replaying {held:,} leaves "
            "fewer than 2 to fit on. Give a smaller --holdout or a longer history."
        )
    return total - held


def _note_foresight(inputs: loading.Inputs, remarks: Remarks, closes: bool) -> None:
    """Says what the replay takes as known in advance."""
    if inputs.events is None:
        loading.warn_of_unused_events(inputs.options, remarks)
    elif inputs.events.events or inputs.events.price is not None:
        remarks.note(
            "the events and prices of the replayed periods are taken as known in advance. Their "
            "effects are learned from earlier sales alone."
        )
    if closes:
        remarks.note(
            "no policy orders from a supplier that is closed, and only one that forecasts sees "
            "that coming."
        )


def _check_demand(later: History, known: np.ndarray, remarks: Remarks) -> None:
    """Names the items that no policy could know of, and the periods whose demand nobody knows."""
    sold = later.quantities.sum(axis=0)
    if not sold[known].any():
        raise remarks.error(
            f"no item that was fitted has a sale in the last {span(later)}, so there is nothing "
            "to replay. Give another --holdout."
        )
    if len(new := np.flatnonzero((sold > 0) & ~known)):
        remarks.warn(
            f"the replay leaves out {count(len(new), 'item')} with no sale in the fitted part "
            f"({sold[~known].sum():,.0f} of the {sold.sum():,.0f} later units): "
            f"{listing(later.items[index] for index in new)}."
        )
    unknown = ~(later.stocked | later.prelaunch)[:, known]
    if unknown.any():
        cause = "out of stock" if later.sold_out[:, known].any() else "not stocked"
        remarks.note(
            f"{count(int(unknown.any(axis=0).sum()), 'item')} had {later.period}s {cause} in the "
            f"replay, {unknown.mean():.1%} of all. True demand is unknown there, and is taken to "
            "be what was sold, which may flatter a policy that holds little."
        )
