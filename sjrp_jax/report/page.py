"""report.html: one self-contained page about a solution."""

import pathlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sjrp_jax.model.instances import INSTANCES
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.threshold.rule import NEVER, ThresholdPolicy
from sjrp_jax.report import stock_picture, templating, wording
from sjrp_jax.report.wording import number
from sjrp_jax.runs import storage
from sjrp_jax.simulation.estimates import Estimate, goods_cost
from sjrp_jax.simulation.replay import Trace
from sjrp_jax.solve import Solution

_NEGLIGIBLE = 1e-3  # A saving, as a share of the cost beyond the price of the goods.
_TERMS = {
    "pack_size": "Pack",
    "min_quantity": "Minimum",
    "max_stock": "Most stock",
    "item_fixed_cost": "Cost to order",
}
_PARTS = {
    "fixed": "Placing orders",
    "item_fixed": "Each item's cost of being ordered",
    "holding": "Holding stock",
    "backlog": "Shortages",
    "lost": "Lost sales",
    "variable": "Buying the goods",
}


def write_report(
    path: pathlib.Path, solution: Solution, notes: Sequence[str] = (), warnings: Sequence[str] = ()
) -> None:
    storage.write_text(path, render(solution, notes, warnings))


def render(solution: Solution, notes: Sequence[str] = (), warnings: Sequence[str] = ()) -> str:
    """The page. `notes` say how the files were read, and `warnings` what to check."""
    problem, name = solution.problem, solution.best
    best, bound = solution[name], solution.bound
    parameters = best.policy.parameters()
    trace = stock_picture.simulate(problem, best, solution.config.seed, solution.environment)
    # The paper's instances are read beside its discounted totals, which include the goods.
    is_instance = problem.name.removesuffix("-changed") in INSTANCES
    goods = 0.0 if is_instance else goods_cost(problem)
    return templating.render(
        __package__,
        "report.html",
        problem=problem,
        period=wording.period_name(problem.periods_per_year),
        seed=solution.config.seed,
        name=name,
        titles=wording.TITLES,
        rule=wording.rule(name, parameters, problem),
        terms=_terms(solution),
        best=best,
        fill_rate=solution.fill_rate(name),
        lost_units=solution.lost_units(name).sum() if problem.loses_sales.any() else None,
        yearly=_yearly(problem),
        goods=goods,
        saving=_saving(solution, goods),
        parts=_parts(best.estimate.breakdown, goods, "price_breaks" in problem.features),
        comparison=_comparison(solution, goods),
        bound=bound.cost if bound and np.isfinite(bound.cost) else None,
        bound_note=bound and bound.note,
        skipped=list(solution.skipped.values()),
        truck=_truck(problem, best.estimate, trace),
        periods=len(trace.stock),
        panels=stock_picture.panels(problem, trace),
        columns=_item_columns(solution, parameters),
        notes=[*notes, *solution.notes],
        warnings=warnings,
    )


def _yearly(problem: Problem) -> float:
    """Turns a discounted total into the steady cost a year that has the same total."""
    return (1 - problem.discount) * problem.periods_per_year


def _terms(solution: Solution) -> list[str]:
    """What the minimum order costs, and which items are not stocked."""
    problem, policy, sentences = solution.problem, solution[solution.best].policy, []
    if solution.minimum_cost is not None:
        sentences.append(wording.minimum_cost(problem.min_order_value, *solution.minimum_cost))
    if isinstance(policy, ThresholdPolicy):
        stocked = np.any([policy.is_stocked(period) for period in range(policy.num_periods)], 0)
        if (unstocked := ~stocked & (problem.average_mean > 0)).any():
            sentences.append(wording.not_stocked(problem.items, unstocked))
    return sentences


def _parts(
    breakdown: Mapping[str, float], goods: float, has_breaks: bool
) -> list[tuple[str, float]]:
    """Discounted totals. Without the `goods`, what is left of purchases is their interest."""
    unused = {part for part in ("item_fixed", "lost") if not breakdown.get(part)}
    parts = {label: breakdown[part] for part, label in _PARTS.items() if part not in unused}
    if goods:
        label = "Interest on goods bought early" + ", less price breaks" * has_breaks
        parts[label] = parts.pop(_PARTS["variable"]) - goods
    return list(parts.items())


def _saving(solution: Solution, goods: float) -> dict[str, Any]:
    """The recommended policy against the best fixed calendar, in discounted totals less `goods`."""
    problem, calendar = solution.problem, solution.calendar
    gap, error = calendar.estimate.gap(solution[solution.best].estimate)
    changeable = calendar.cost - goods_cost(problem)
    period = wording.period_name(problem.periods_per_year)
    return {
        "calendar": wording.every(calendar.policy.parameters()["review_period"], period),
        "calendar_cost": calendar.cost - goods,
        "total": gap,
        "error": error,
        "matters": abs(gap) > max(2 * error, _NEGLIGIBLE * abs(changeable)),
        "share": gap / (calendar.cost - goods or 1),
        "share_without_goods": gap / changeable if 0 < changeable < calendar.cost - goods else None,
    }


def _comparison(solution: Solution, goods: float) -> list[dict[str, Any]]:
    """One row a policy, cheapest first. The calendar is always among them."""
    best = solution[solution.best].estimate
    demand = (solution.problem.average_mean if best.demand is None else best.demand).sum()
    rows = [
        {
            "name": name,
            "estimate": solved.estimate,
            "gap": np.array(solved.estimate.gap(best)) / (abs(best.cost - goods) or 1),
            "fill_rate": 1 - solved.estimate.short.sum() / demand,
        }
        for name, solved in (solution.results | {"rs": solution.calendar}).items()
    ]
    return sorted(rows, key=lambda row: row["estimate"].cost)


def _truck(problem: Problem, estimate: Estimate, trace: Trace) -> dict[str, Any] | None:
    """Shares of the capacity: the long-run mean, and each simulated order's."""
    if problem.capacity is None or not estimate.orders_per_year:
        return None
    loads = trace.ordered[trace.ordered.any(axis=1)] @ problem.volume / problem.capacity
    # In the long run, all that is sold rides on some truck.
    sold = (problem.average_mean - estimate.short * problem.loses_sales) * problem.periods_per_year
    mean = problem.volume @ sold / estimate.orders_per_year / problem.capacity
    return {"mean": min(float(mean), 1.0), "loads": loads.tolist()}


def _item_columns(solution: Solution, parameters: dict[str, Any]) -> dict[str, Any]:
    """The header and the rows of the table of items, without columns that would say nothing."""
    problem, name = solution.problem, solution.best
    period = wording.period_name(problem.periods_per_year)
    rates = problem.average_mean * problem.periods_per_year
    numbers = {"Level": parameters["order_up_to"]}
    if "demand_profile" in problem.features:
        rules = map(solution[name].policy.at, range(len(problem.factors)))
        levels = np.round([rule.order_up_to for rule in rules])
        if np.ptp(levels, axis=0).any():
            numbers = {f"Level, first {period}": levels[0], "Lowest": levels.min(axis=0)}
            numbers["Highest"] = levels.max(axis=0)
    if "reorder_point" in parameters:
        numbers["Reorder point"] = parameters["reorder_point"]
    if name == "can_order":
        numbers["Can-order point"] = parameters["can_order"]
    numbers["Demand a year"] = rates.round(1)
    if problem.lead_time.any():
        numbers[f"Lead time ({period}s)"] = problem.lead_time
    for field, title in _TERMS.items():
        if field in problem.features:
            numbers[title] = getattr(problem, field)
    if problem.loses_sales.any():
        numbers["Lost a year"] = solution.lost_units(name).round(1)
    filled = [
        f"{share:.1%}" if rate else "no demand"
        for share, rate in zip(solution.item_fill_rates(name).tolist(), rates, strict=True)
    ]
    texts = [
        [
            number(value) if NEVER < value < np.inf else "none"
            for value in np.asarray(values).tolist()
        ]
        for values in numbers.values()
    ]
    return {
        "header": ["Item", *numbers, "Fill rate"],
        "rows": zip(problem.items, *texts, filled, strict=True),
    }
