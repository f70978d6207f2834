"""sjrp plan: from a planner's files to today's order, its reason and a report."""

import argparse

from sjrp_jax.cli import problem_flags
from sjrp_jax.cli.order import add_stock_arguments, order_table
from sjrp_jax.cli.solve import print_remarks
from sjrp_jax.jobs import process
lazy from sjrp_jax.jobs import workers
lazy from sjrp_jax.jobs.progress import FolderMonitor
lazy from sjrp_jax.planner import order_files, plan_folder
lazy from sjrp_jax.planner.page import render, sections
lazy from sjrp_jax.planner.page.content import Plan
lazy from sjrp_jax.planner.plan import make_plan
lazy from sjrp_jax.planner.plan_folder import order_columns
lazy from sjrp_jax.planner.purchases import placed
lazy from sjrp_jax.planner.request import read_request
lazy from sjrp_jax.report.summary import align

SUMMARY = "Forecast demand from past sales, and say what to order today."

_REASONS_SHOWN = 5
# A process pays for its start with this many plain suppliers. One with terms counts as several.
_WORK, _PRICED = 10, 5
_TABLE = ("item", "order_quantity", "forecast", "periods_of_cover", "value")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("items", nargs="?", metavar="ITEMS", help="an items file, for costs, lead times and terms")
    add_stock_arguments(parser)
    add("--budget", type=float, metavar="VALUE", help="the most that today's goods may cost in all")
    add("--forecast", metavar="FILE", help="your own, for some items and periods")
    add("--forecast-column", metavar="NAME", help="its column of means, if it has several")
    problem_flags.add_event_arguments(parser)
    add(
        "--out",
        metavar="DIR",
        help="the folder to write; {date} stands for the date planned (default: plans/{date})",
    )
    add("--overwrite", action="store_true", help="replace the plan that the folder holds")
    add("--seed", type=int, default=0, metavar="N", help="of all random numbers (default: 0)")
    problem_flags.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    options = problem_flags.options_from(args)
    request = read_request(
        args.items,
        args.stock,
        options,
        args.forecast,
        args.forecast_column,
        args.today,
        args.seed,
        args.budget,
    )
    folder = plan_folder.choose_folder(args.out, request.date, request.digest, args.overwrite)
    sources = {"stock file": args.stock, "file of open orders": options.open_orders}
    for name in (plan_folder.ORDER, plan_folder.WORKBOOK, plan_folder.LEVELS):
        order_files.check_destination(folder / name, True, sources)
    print_remarks(request.notes, request.warnings)

    process.use_compilation_cache()
    work = sum(_PRICED if one.problem.is_priced else 1 for one in request.suppliers)
    with workers.shared_map(work // _WORK * args.is_command, "sjrp_jax.planner.levels") as each:
        plan = make_plan(request, FolderMonitor(folder), placed.recent(args.out, request.day), each)
    plan_folder.save_plan(plan, folder, args.overwrite)

    warnings = [text for text in plan.warnings if text not in request.warnings]
    print_remarks(plan.notes[len(request.notes) :], warnings)
    print("\n\n".join(_summary(plan)))
    print(f"\nOrder: {folder / plan_folder.ORDER}")
    if plan.has_suppliers and plan.due:
        print(f"A sheet for each supplier: {folder / plan_folder.WORKBOOK}")
    print(f"Levels for an ERP: {folder / plan_folder.LEVELS}")
    print(f"Report: {folder / plan_folder.REPORT}")
    if plan.due:
        file = options.open_orders or "FILE"
        print(f"When you order, record it: sjrp place {folder} --open-orders {file}")


def _summary(plan: Plan) -> list[str]:
    parts = [f"Plan for {plan.timeline.name(plan.now)}.", render.headline(plan)]
    if len(plan.suppliers) > 1:
        parts.append(align(render.supplier_rows(plan)))
        if len(plan.suppliers) <= _REASONS_SHOWN:
            parts += [f"Why ({one.name}): {one.reason.text}" for one in render.due_first(plan)]
        else:
            parts.append("The report says why, for each supplier.")
    else:
        if plan.due:
            columns = order_columns(plan) | {"item": plan.labels}
            shown: tuple[str, ...] = _TABLE if plan.value.any() else _TABLE[:-1]
            shown += ("packs",) * ("packs" in columns)
            parts.append(order_table({name: columns[name] for name in shown}))
        (supplier,) = plan.suppliers
        parts += [f"Why: {supplier.reason}", render.next_order(plan, supplier)]
    return [*parts, *filter(None, (section.summary for section in sections.sections(plan)))]
