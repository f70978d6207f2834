"""report.html: one self-contained page about a solution."""

import pathlib
from collections.abc import Sequence
from typing import Any

import jinja2
import numpy as np

from sjrp_jax.model.problem import Problem
from sjrp_jax.remarks import count
from sjrp_jax.report import stock_picture, wording
from sjrp_jax.report.wording import amount, number, with_error
from sjrp_jax.runs import storage
from sjrp_jax.simulation.replay import Trace
from sjrp_jax.solve import Solution

_NEGLIGIBLE = 1e-3  # A saving, as a share of the cost beyond the price of the goods.
_PARTS = {
    "fixed": "Placing orders",
    "holding": "Holding stock",
    "backlog": "Shortages",
    "variable": "Buying the goods",
}


def write_report(
    path: pathlib.Path, solution: Solution, notes: Sequence[str] = (), warnings: Sequence[str] = ()
) -> None:
    storage.write_text(path, render(solution, notes, warnings))


def render(solution: Solution, notes: Sequence[str] = (), warnings: Sequence[str] = ()) -> str:
    """The page. `notes` say how the files were read, and `warnings` what to check."""
    problem, name = solution.problem, solution.best
    best = solution[name]
    parameters = best.policy.parameters()
    trace = stock_picture.simulate(problem, best, solution.config.seed)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sjrp_jax.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        amount=amount, with_error=with_error, number=number, counted=count, percent="{:.1%}".format
    )
    return environment.get_template("report.html").render(
        problem=problem,
        period=wording.period_name(problem.periods_per_year),
        seed=solution.config.seed,
        name=name,
        titles=wording.TITLES,
        rule=wording.rule(name, parameters, problem),
        best=best,
        fill_rate=solution.fill_rate(name),
        yearly=_yearly(problem),
        saving=_saving(solution),
        parts=[(label, best.estimate.breakdown[part]) for part, label in _PARTS.items()],
        comparison=_comparison(solution),
        skipped=list(solution.skipped.values()),
        truck=_truck(problem, best.estimate.orders_per_year, trace),
        periods=len(trace.stock),
        panels=stock_picture.panels(problem, trace),
        columns=_item_columns(problem, parameters, name, solution.item_fill_rates(name)),
        notes=notes,
        warnings=warnings,
    )


def _yearly(problem: Problem) -> float:
    """Turns a discounted total into the steady cost a year that has the same total."""
    return (1 - problem.discount) * problem.periods_per_year


def _saving(solution: Solution) -> dict[str, Any]:
    """The recommended policy against the best fixed calendar, in discounted totals."""
    problem, calendar = solution.problem, solution.calendar
    gap, error = calendar.estimate.gap(solution[solution.best].estimate)
    # The goods are bought under any policy. Here they are bought at the last moment.
    goods = problem.discount * float(problem.unit_cost @ problem.demand_rate) / _yearly(problem)
    period = wording.period_name(problem.periods_per_year)
    return {
        "calendar": wording.every(calendar.policy.parameters()["review_period"], period),
        "calendar_cost": calendar.cost,
        "total": gap,
        "error": error,
        "matters": abs(gap) > max(2 * error, _NEGLIGIBLE * abs(calendar.cost - goods)),
        "share": gap / (calendar.cost or 1),
        "share_without_goods": gap / (calendar.cost - goods) if 0 < goods < calendar.cost else None,
    }


def _comparison(solution: Solution) -> list[dict[str, Any]]:
    """One row a policy, cheapest first. The calendar is always among them."""
    best, demand = solution[solution.best].estimate, solution.problem.period_mean.sum()
    rows = [
        {
            "name": name,
            "estimate": solved.estimate,
            "gap": np.array(solved.estimate.gap(best)) / (abs(best.cost) or 1),
            "fill_rate": 1 - solved.estimate.short.sum() / demand,
        }
        for name, solved in (solution.results | {"rs": solution.calendar}).items()
    ]
    return sorted(rows, key=lambda row: row["estimate"].cost)


def _truck(problem: Problem, orders_per_year: float, trace: Trace) -> dict[str, Any] | None:
    """Shares of the capacity: the long-run mean, and each simulated order's."""
    if problem.capacity is None or not orders_per_year:
        return None
    loads = trace.ordered[trace.ordered.any(axis=1)] @ problem.volume / problem.capacity
    # In the long run, all that is demanded rides on some truck.
    mean = problem.volume @ problem.demand_rate / orders_per_year / problem.capacity
    return {"mean": min(float(mean), 1.0), "loads": loads.tolist()}


def _item_columns(
    problem: Problem, parameters: dict[str, Any], name: str, fill_rates: np.ndarray
) -> dict[str, Any]:
    """The header and the rows of the table of items, without columns that would say nothing."""
    numbers = {"Level": parameters["order_up_to"]}
    if "reorder_point" in parameters:
        numbers["Reorder point"] = parameters["reorder_point"]
    if name == "can_order":
        numbers["Can-order point"] = parameters["can_order"]
    numbers["Demand a year"] = problem.demand_rate.round(1).tolist()
    if problem.lead_time.any():
        period = wording.period_name(problem.periods_per_year)
        numbers[f"Lead time ({period}s)"] = problem.lead_time.tolist()
    if (problem.pack_size > 1).any():
        numbers["Pack"] = problem.pack_size.tolist()
    filled = [
        f"{share:.1%}" if rate else "no demand"
        for share, rate in zip(fill_rates.tolist(), problem.demand_rate.tolist(), strict=True)
    ]
    texts = [map(number, values) for values in numbers.values()]
    return {
        "header": ["Item", *numbers, "Fill rate"],
        "rows": zip(problem.items, *texts, filled, strict=True),
    }
