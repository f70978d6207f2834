"""sjrp backtest: fit on the earlier part of a history, and replay the rest under each policy."""

import argparse
import math
import sys
import textwrap
from typing import TYPE_CHECKING, Any

from sjrp_jax.cli import problem_flags
from sjrp_jax.cli.solve import add_solver_arguments, config_from, print_remarks
from sjrp_jax.errors import InputError
from sjrp_jax.jobs import process
from sjrp_jax.monitor import Monitor

if TYPE_CHECKING:
    import numpy as np

    from sjrp_jax.forecast.history import History
    from sjrp_jax.model.problem import Problem
    from sjrp_jax.simulation.replay import Score

SUMMARY = "Fit on the earlier part of a history, and replay the rest under each policy."

_POLICIES = "threshold,rs,qs"
_STDERR = 0.01  # A backtest shows no simulated cost, so none needs to be precise.
_FEW_ORDERS = 5


class _Announcer(Monitor):
    def announce(self, message: str) -> None:
        print(message, file=sys.stderr)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("items", nargs="?", metavar="ITEMS", help="an items file, for costs and lead times")
    add(
        "--holdout",
        type=_holdout,
        default=0.25,
        metavar="N",
        help="the last periods to replay: a count such as 13, or a share (default: 25%%)",
    )
    add_solver_arguments(parser, _POLICIES)
    add("--out", metavar="FILE", help="also write the table to this .csv or .xlsx file")
    add("--overwrite", action="store_true", help="replace the --out file if it exists")
    problem_flags.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.history is None:
        raise InputError("A backtest replays past sales: give --history FILE.")

    from sjrp_jax.files import order_files, planner

    config = config_from(args, policies=_POLICIES, relative_stderr=_STDERR)
    if args.out is not None:
        sources = {"history": args.history, "items file": args.items}
        order_files.check_destination(args.out, args.overwrite, sources)
    inputs = planner.read_inputs(args.items, problem_flags.options_from(args))
    assert inputs.history is not None
    earlier, later = _split(inputs.history, args.holdout, args.history)
    loaded = planner.build_problem(inputs, earlier)
    problem = loaded.problem
    demand, warnings = _demand_to_replay(problem, later, args.history)
    print_remarks(loaded.notes, [*loaded.warnings, *warnings])

    from sjrp_jax.simulation import replay
    from sjrp_jax.solve import solve

    process.use_compilation_cache()
    solution = solve(problem, config=config, monitor=_Announcer())
    start = replay.opening_stock(problem)
    scores = {
        name: replay.score(problem, replay.replay(problem, solved.policy, demand, start))
        for name, solved in solution.results.items()
    }
    scores = dict(sorted(scores.items(), key=lambda pair: pair[1].cost))
    if args.out is not None:
        order_files.write_table(args.out, _columns(scores))

    print(f"Fitted on {_span(earlier)}. Replayed {_span(later)}.\n\n{_table(scores)}\n")
    print(textwrap.fill(_footnote(problem, demand, scores), 100))
    for reason in solution.skipped.values():
        print(f"\nSkipped: {reason}")
    if args.out is not None:
        print(f"\nSaved in {args.out}")


def _holdout(text: str) -> float:
    """A share below one, or a whole number of periods."""
    try:
        value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        value = math.nan
    if 0 < value < 1 or (text.isdigit() and value >= 1 and value.is_integer()):
        return value
    raise argparse.ArgumentTypeError(
        f"{text!r} is neither a number of periods, like 13, nor a share, like 0.25 or 25%"
    )


def _split(history: "History", holdout: float, path: str) -> tuple["History", "History"]:
    from sjrp_jax.remarks import count

    total = history.num_periods
    held = int(holdout) if holdout >= 1 else max(round(holdout * total), 1)
    if total - held < 2:
        raise InputError(
            f"{path!r} has {count(total, history.period)}, and replaying {held:,} leaves fewer "
            "than 2 to fit on. Give a smaller --holdout or a longer history."
        )
    return history.split(total - held)


def _demand_to_replay(
    problem: "Problem", later: "History", path: str
) -> tuple["np.ndarray", list[str]]:
    """Sales [periods, d] without the items that no policy could know of, and warnings."""
    from sjrp_jax.remarks import count, listing

    sold, known = later.quantities.sum(axis=0), problem.demand_rate > 0
    if not sold[known].any():
        raise InputError(
            f"{path!r}: no item that was fitted has a sale in the last {_span(later)}, so there is "
            "nothing to replay. Give another --holdout."
        )
    new = [item for item, is_new in zip(problem.items, (sold > 0) & ~known, strict=True) if is_new]
    warning = (
        f"{path!r}: the replay leaves out {count(len(new), 'item')} with no sale in the fitted "
        f"part ({sold[~known].sum():,.0f} of the {sold.sum():,.0f} later units): {listing(new)}."
    )
    return later.quantities * known, [warning] if new else []


def _span(history: "History") -> str:
    from sjrp_jax.remarks import count

    labels = history.labels
    return f"{count(history.num_periods, history.period)} ({labels[0]} to {labels[-1]})"


def _columns(scores: dict[str, "Score"]) -> dict[str, list[Any]]:
    fields = ("cost", *next(iter(scores.values()))._fields)
    return {"policy": list(scores)} | {
        field: [round(getattr(score, field), 6) for score in scores.values()] for field in fields
    }


def _table(scores: dict[str, "Score"]) -> str:
    from sjrp_jax.report.summary import align

    costs = ("cost", "fixed", "holding", "backlog", "interest")
    rows = [["policy", *costs, "orders", "fill rate", "average stock"]]
    for name, score in scores.items():
        amounts = (f"{getattr(score, field):,.2f}" for field in costs)
        stock = f"{score.average_stock:,.1f}"
        rows.append([name, *amounts, f"{score.orders:,}", f"{score.fill_rate:.1%}", stock])
    return align(rows)


def _footnote(problem: "Problem", demand: "np.ndarray", scores: dict[str, "Score"]) -> str:
    start = "stock to cover the lead times" if problem.lead_time.any() else "no stock"
    goods = float(demand.sum(axis=0) @ problem.unit_cost)
    text = (
        f"Costs are totals, not discounted. Every policy starts with {start} and nothing on "
        "order. Start and end stock are valued at unit cost, so the goods cost the same under "
        f"each{f' ({goods:,.2f})' if goods else ''} and are left out. The last order's fixed cost "
        "counts only for the share of it that was sold. This is one run of demand, so small "
        "differences may be chance."
    )
    if min(score.orders for score in scores.values()) < _FEW_ORDERS:
        text += " With so few orders, so may large ones: try a longer --holdout."
    return text
