"""sjrp order: today's order, from a run folder and a stock file."""

import argparse
import dataclasses
import datetime
import math
from typing import Any

lazy import numpy as np

from sjrp_jax.cli import problem_flags
from sjrp_jax.cli.solve import print_remarks
from sjrp_jax.errors import InputError
from sjrp_jax.jobs import process
lazy from sjrp_jax.model.problem import Problem
lazy from sjrp_jax.planner import order_files, shelf
lazy from sjrp_jax.planner.files.catalogue import Catalogue, Packing
lazy from sjrp_jax.planner.files.stock.reader import Stock, read_stock
lazy from sjrp_jax.policies.base import Policy
lazy from sjrp_jax.remarks import clean, count, listing
lazy from sjrp_jax.report import reasons, wording
lazy from sjrp_jax.report.summary import align
lazy from sjrp_jax.report.wording import number
lazy from sjrp_jax.runs import folders

SUMMARY = "Say whether to order now, why, and how much."

_ROWS_SHOWN = 20  # When a file has them all.
_OF_VERDICT = (
    "fixed_cost",
    "unit_cost",
    "volume",
    "capacity",
    "price_breaks",
    "freight",
    "free_freight_from",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", help="a run folder that `sjrp solve` wrote")
    add_stock_arguments(parser)
    add("--out", metavar="FILE", help="write every item's quantity to this .csv or .xlsx file")
    add("--policy", metavar="NAME", help="default: the one that the run recommends")
    add(
        "--periods-since-order",
        type=int,
        metavar="N",
        help="1 if the last order was in the period before this one; rules with a calendar need it",
    )
    add(
        "--units-since-review",
        type=int,
        metavar="N",
        help="the sales of all items since an order was last due; qss needs it",
    )
    add(
        "--season-period",
        type=int,
        metavar="N",
        help="today's row of the demand_profile, from 0; a seasonal run needs it",
    )
    add("--overwrite", action="store_true", help="replace the --out file if it exists")
    problem_flags.add_reading_arguments(parser)


def add_stock_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the flags that say what is held and on its way, and as of when."""
    add = parser.add_argument
    add("--stock", required=True, metavar="FILE", help="columns: item, on_hand, on_order")
    problem_flags.add_stock_arguments(parser)
    add("--today", type=date, metavar="DATE", help="the day of that stock, such as 2025-10-20")


def run(args: argparse.Namespace) -> None:
    if args.out is not None:
        sources = {"stock file": args.stock, "file of open orders": args.open_orders}
        order_files.check_destination(args.out, args.overwrite, sources)
    result = folders.read_result(args.folder)
    name = result.get("best") if args.policy is None else args.policy
    policy = folders.load_policy(args.folder, name)
    problem = _problem_of(result, args.folder, len(policy.order_up_to))
    period, items = wording.period_name(problem["periods_per_year"]), problem["items"]
    age = _age(args, name, getattr(policy, "rule", None) or policy, period)
    now = _season_period(args.season_period, problem)
    lead_time = np.array(problem["lead_time"])
    packing = [Packing(size) for size in problem.get("pack_size", [1] * len(items))]
    stock = read_stock(
        args.stock,
        items,
        problem_flags.options_from(args),
        today=args.today,
        period="week" if period == "period" else period,
        lead_time=lead_time,
        catalogue=Catalogue(dict(zip(items, packing, strict=True))),
    )
    stock, expiring = _without_expiring(stock, problem, result["policies"].get(name, {}))
    # Only for an item that loses sales does it matter when its open orders arrive.
    lost = [cost is not None for cost in problem.get("lost_sale_cost", [None] * len(items))]
    timed = (lead_time > 0) & lost
    arriving = stock.pipeline(lead_time) if timed.any() else None

    process.use_compilation_cache()
    if args.units_since_review is None:
        quantities = policy.order(stock.position, age, now, arriving)
    else:
        quantities = policy.order(stock.position, None, now, arriving, age)  # type: ignore[call-arg]
    reason = reasons.explain(
        policy, items, stock.position, age, quantities.any(), period, now, arriving
    )
    columns = order_files.order_columns(stock, quantities, np.round(policy.at(now).order_up_to))
    columns |= order_files.pack_columns(quantities, packing)
    if args.out is not None:
        order_files.write_table(args.out, columns)

    warnings = list(stock.warnings)
    if (undated := timed & (stock.undated > 0)).any():
        source = args.open_orders or args.stock
        warnings.append(f"{source!r}: {wording.undated_orders(items, undated)}")
    if expiring.any():
        names = listing(items[index] for index in np.flatnonzero(expiring))
        warnings.append(
            f"{args.stock!r}: {expiring.sum():,.0f} units of {names} are likely to expire unsold "
            "before the next order comes, and do not count."
        )
    selling = np.array(problem["demand_rate"]) > 0
    if hasattr(policy, "is_stocked") and (unstocked := selling & ~policy.is_stocked(now)).any():
        warnings.append(wording.not_stocked(items, unstocked))
    print_remarks(stock.notes, warnings)
    terms = {name: problem[name] for name in _OF_VERDICT if problem.get(name) is not None}
    prices = Problem(demand_rate=[1e-3] * len(items), holding_cost=1, backlog_cost=1, **terms)
    print(wording.order_verdict(quantities, prices))
    print(f"\nWhy ({name}): {reason}")
    if name == result.get("best") != "threshold" and "minimum_cost" in result:  # That one says it.
        print(f"\n{wording.minimum_cost(problem['min_order_value'], *result['minimum_cost'])}")
    if quantities.any():
        print(f"\n{order_table(columns, None if args.out is None else _ROWS_SHOWN)}")
    if args.out is not None:
        print(f"\nSaved in {args.out}")


def order_table(columns: dict[str, list[Any]], limit: int | None = _ROWS_SHOWN) -> str:
    """The items that are ordered, from the columns of an order file."""

    def shown(name: str, value: float | None) -> str:
        return "" if value is None else f"{value:,.2f}" if name == "value" else number(value)

    ordered = [row for row in zip(*columns.values(), strict=True) if row[1]]
    rows = [
        [clean(item), *map(shown, list(columns)[1:], values, strict=True)]
        for item, *values in ordered[:limit]
    ]
    hidden = len(ordered) - len(rows)
    return align([list(columns), *rows]) + (f"\nand {count(hidden, 'other item')}" * (hidden > 0))


def _without_expiring(
    stock: Stock, problem: dict[str, Any], solved: dict[str, Any]
) -> tuple[Stock, np.ndarray]:
    """The stock less the units [d] that will expire within the lead time and an order cycle."""
    lots, per_year = stock.lots, problem["periods_per_year"]
    if not len(lots.item):
        return stock, np.zeros(len(stock.items))
    cycle = per_year / max(solved.get("orders_per_year") or 0, 1)
    is_soon = lots.periods < np.array(problem["lead_time"])[lots.item] + cycle
    unsold = shelf.unsold(lots, np.array([problem["demand_rate"]]) / per_year)
    expiring = lots.total(unsold * is_soon, len(stock.items)).round()
    return dataclasses.replace(stock, on_hand=stock.on_hand - expiring), expiring


def date(text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date like 2025-10-20") from None


def _problem_of(result: dict[str, Any], folder: str, num_items: int) -> dict[str, Any]:
    problem = result["problem"]
    fields = ("items", "demand_rate", "unit_cost", "lead_time", "volume")
    if not {"periods_per_year", "capacity"} <= problem.keys() or not all(
        isinstance(values, list) and len(values) == num_items for values in map(problem.get, fields)
    ):
        raise InputError(f"{folder!r}: result.json does not match the policy. Solve again.")
    return problem


def _age(args: argparse.Namespace, name: str | None, policy: Policy, period: str) -> int | None:
    """What the policy counts since its last order, if it counts anything."""
    counts = {"--periods-since-order": args.periods_since_order}
    counts["--units-since-review"] = args.units_since_review
    flag, rule, meaning = None, "looks only at the stock", ""
    if getattr(policy, "counts_units", False):
        flag, rule, meaning = "--units-since-review", "orders by the units sold", "those"
    elif math.isfinite(getattr(policy, "review_period", math.inf)):
        flag, rule, meaning = "--periods-since-order", "orders by the calendar", f"the {period}s"
    if flag is not None and counts[flag] is None:
        raise InputError(
            f"{name} {rule}, so give {flag}: {meaning} since the last order, or any large number "
            "if there has been none."
        )
    for other, given in counts.items():
        if given is not None and other != flag:
            raise InputError(f"{name} {rule}. Leave out {other}.")
        if given is not None and not 0 <= given <= 10**9:
            raise InputError(f"{other} is {given}; give a number from 0 to 1e9.")
    return None if flag is None else counts[flag]


def _season_period(given: int | None, problem: dict[str, Any]) -> int:
    if problem.get("demand_profile") is None:
        if given is not None:
            raise InputError("This run's demand has no season. Leave out --season-period.")
        return 0
    if given is None or not 0 <= given <= 10**9:
        raise InputError(
            "This run's demand has a season, so give --season-period: today's row of its "
            "demand_profile, counting from 0."
        )
    return given
