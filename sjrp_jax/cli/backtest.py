"""sjrp backtest: fit on the earlier part of a history, and replay the rest under each policy."""

import argparse
import math
import sys
import textwrap

from sjrp_jax.cli import problem_flags
from sjrp_jax.cli.solve import add_solver_arguments, config_from, print_remarks
from sjrp_jax.errors import InputError
from sjrp_jax.jobs import process
from sjrp_jax.monitor import Monitor
lazy from sjrp_jax.planner import backtest, order_files
lazy from sjrp_jax.planner.backtest import Backtest
lazy from sjrp_jax.planner.moving_average import window_of
lazy from sjrp_jax.report.summary import align

SUMMARY = "Replay the end of a history: what `plan` would have cost, beside simpler rules."

_FEW_ORDERS = 5
# The printed columns that are not costs, with their headings and formats.
_FORMATS = {
    "orders": ("orders", ","),
    "fill_rate": ("fill rate", ".1%"),
    "promised_fill_rate": ("promised", ".1%"),
    "lost_units": ("units lost", ",.0f"),
    "average_stock": ("average stock", ",.1f"),
}
_COSTS = ("cost", "fixed", "item_fixed", "holding", "backlog", "lost", "interest", "rebate")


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
    add_solver_arguments(parser, "threshold,rs,qs; with --demand-model forecast, threshold")
    add("--forecast", metavar="FILE", help="your own past forecasts, with a cutoff column")
    add("--forecast-column", metavar="NAME", help="its column of means, if it has several")
    problem_flags.add_event_arguments(parser)
    add("--out", metavar="FILE", help="also write the table to this .csv or .xlsx file")
    add("--overwrite", action="store_true", help="replace the --out file if it exists")
    problem_flags.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.history is None:
        raise InputError("A backtest replays past sales: give --history FILE.")

    options = problem_flags.options_from(args)
    config = config_from(args, **backtest.default_settings(options))
    if args.out is not None:
        sources = {
            "history": args.history,
            "items file": args.items,
            "forecast": args.forecast,
            "in-stock file": options.in_stock,
            "suppliers file": options.suppliers,
            "events file": options.events,
            "deliveries file": options.deliveries,
        }
        order_files.check_destination(args.out, args.overwrite, sources)
    inputs = backtest.read_inputs(args.items, options)
    trial = backtest.prepare(inputs, args.holdout, args.forecast, args.forecast_column)
    print_remarks(trial.notes, trial.warnings)

    process.use_compilation_cache()
    done = backtest.run(trial, config, _Announcer(), options.demand_model is not None)
    if args.out is not None:
        order_files.write_table(args.out, done.columns())

    earlier, later = map(backtest.span, trial.history.split(trial.start))
    print(f"Fitted on {earlier}. Replayed {later}.\n\n{_table(done)}\n")
    if trial.forecasts:
        print(textwrap.fill(_legend(done), 100), end="\n\n")
    print(textwrap.fill(_footnote(done), 100))
    for reason in done.skipped.values():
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


def _table(done: Backtest) -> str:
    columns = done.columns()
    formats = {name: (name.replace("_", " "), ",.2f") for name in _COSTS} | _FORMATS
    cells = [["policy", *columns["policy"]]] + [
        [heading, *("" if value == "" else format(value, style) for value in columns[name])]
        for name, (heading, style) in formats.items()
        if name in columns
    ]
    return align([list(row) for row in zip(*cells, strict=True)])


def _legend(done: Backtest) -> str:
    history = done.trial.history
    return (
        f"threshold forecasts and plans anew each {history.period} from the sales before it, as "
        "`sjrp plan` does. moving_average orders on a "
        f"calendar, by the mean of the last {window_of(history.periods_per_year)} "
        f"{history.period}s plus safety stock. The others keep their levels throughout. "
        "Forecasts learn from the sales as recorded, and not from the replay's own shortages."
    )


def _footnote(done: Backtest) -> str:
    trial = done.trial
    suppliers, sold = trial.suppliers.values(), trial.demand.sum(axis=0)
    waits = any(problem.lead_time.any() for problem, _ in suppliers)
    goods = sum(float(sold[columns] @ problem.unit_cost) for problem, columns in suppliers)
    text = (
        f"Costs are totals{f' over {len(suppliers):,} suppliers' if len(suppliers) > 1 else ''}, "
        "not discounted. Every policy starts with "
        f"{'stock to cover the lead times' if waits else 'no stock'} and nothing on "
        "order. Start and end stock are valued at unit cost, so the goods cost the same under "
        f"each{f' ({goods:,.2f})' if goods else ''} and are left out. The last order's fixed cost "
        "counts only for the share of it that was sold. "
    )
    if trial.levels is not None:
        text += "min_max follows today's levels in the items file, which may reflect these sales. "
    if trial.has("lost_sale_cost"):
        text += "Recorded sales are taken as the whole demand, and a lost sale saves no purchase. "
    text += "This is one run of demand, so small differences may be chance."
    if min(result.score.orders for result in done.results.values()) < _FEW_ORDERS:
        text += " With so few orders, so may large ones: try a longer --holdout."
    return text
