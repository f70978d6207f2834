"""sjrp order: today's order, from a run folder and a stock file."""

import argparse
import math
from typing import TYPE_CHECKING, Any

from sjrp_jax.cli import problem_flags
from sjrp_jax.cli.solve import print_remarks
from sjrp_jax.errors import InputError
from sjrp_jax.jobs import process

if TYPE_CHECKING:
    import numpy as np

SUMMARY = "Say whether to order now, why, and how much."

_ROWS_SHOWN = 20  # When a file has them all.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", help="a run folder that `sjrp solve` wrote")
    add("--stock", required=True, metavar="FILE", help="columns: item, on_hand, on_order")
    add("--out", metavar="FILE", help="write every item's quantity to this .csv or .xlsx file")
    add("--policy", metavar="NAME", help="default: the one that the run recommends")
    add(
        "--periods-since-order",
        type=int,
        metavar="N",
        help="1 if the last order was in the period before this one; rs and rqs need it",
    )
    add("--overwrite", action="store_true", help="replace the --out file if it exists")
    problem_flags.add_reading_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from sjrp_jax.files import order_files
    from sjrp_jax.files.stock import read_stock
    from sjrp_jax.report import reasons, wording
    from sjrp_jax.runs import folders

    if args.out is not None:
        order_files.check_destination(args.out, args.overwrite, {"stock file": args.stock})
    result = folders.read_result(args.folder)
    name = result.get("best") if args.policy is None else args.policy
    policy = folders.load_policy(args.folder, name)
    problem = _problem_of(result, args.folder, len(policy.order_up_to))
    period = wording.period_name(problem["periods_per_year"])
    has_calendar = math.isfinite(getattr(policy, "review_period", math.inf))
    age = _age(args.periods_since_order, name, has_calendar, period)
    stock = read_stock(args.stock, problem["items"], problem_flags.options_from(args))

    process.use_compilation_cache()
    quantities = policy.order(stock.position, age)
    reason = reasons.explain(policy, stock.items, stock.position, age, quantities.any(), period)
    columns = order_files.order_columns(stock, quantities, policy.order_up_to)
    if args.out is not None:
        order_files.write_table(args.out, columns)

    print_remarks(stock.notes, stock.warnings)
    print(_verdict(quantities, problem), f"Why ({name}): {reason}", sep="\n\n")
    if quantities.any():
        print(f"\n{_order_table(columns, None if args.out is None else _ROWS_SHOWN)}")
    if args.out is not None:
        print(f"\nSaved in {args.out}")


def _problem_of(result: dict[str, Any], folder: str, num_items: int) -> dict[str, Any]:
    problem = result["problem"]
    lists = [problem.get(field) for field in ("items", "volume")]
    if not {"periods_per_year", "capacity"} <= problem.keys() or not all(
        isinstance(values, list) and len(values) == num_items for values in lists
    ):
        raise InputError(f"{folder!r}: result.json does not match the policy. Solve again.")
    return problem


def _age(given: int | None, name: str | None, has_calendar: bool, period: str) -> int | None:
    if has_calendar and given is None:
        raise InputError(
            f"{name} orders by the calendar, so give --periods-since-order: the {period}s since "
            "the last order, or any large number if there has been none."
        )
    if given is not None and not has_calendar:
        raise InputError(f"{name} looks only at the stock. Leave out --periods-since-order.")
    if given is not None and not 0 <= given <= 10**9:
        raise InputError(f"--periods-since-order is {given}; give a number from 0 to 1e9.")
    return given


def _verdict(quantities: "np.ndarray", problem: dict[str, Any]) -> str:
    from sjrp_jax.remarks import count
    from sjrp_jax.report.wording import number

    if not quantities.any():
        return "Do not order now."
    verdict = (
        f"Order now: {count(int(quantities.sum()), 'unit')} of "
        f"{count(int((quantities > 0).sum()), 'item')}."
    )
    if (capacity := problem["capacity"]) is None:
        return verdict
    volume = float(quantities @ problem["volume"])
    return (
        f"{verdict} The truck is {volume / capacity:.1%} full: a volume of {number(volume)} out "
        f"of {number(capacity)}."
    )


def _order_table(columns: dict[str, list[Any]], limit: int | None) -> str:
    """The items that are ordered."""
    from sjrp_jax.remarks import clean, count
    from sjrp_jax.report.summary import align
    from sjrp_jax.report.wording import number

    ordered = [row for row in zip(*columns.values(), strict=True) if row[1]]
    rows = [[clean(item), *map(number, values)] for item, *values in ordered[:limit]]
    hidden = len(ordered) - len(rows)
    return align([list(columns), *rows]) + (f"\nand {count(hidden, 'other item')}" * (hidden > 0))
