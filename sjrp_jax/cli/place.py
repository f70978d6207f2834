"""sjrp place: record a plan's order as it was edited, and write the purchase orders."""

import argparse
from collections.abc import Iterator

lazy import numpy as np

from sjrp_jax.cli.order import date
from sjrp_jax.cli.solve import print_remarks
from sjrp_jax.remarks import clean, count
lazy from sjrp_jax.planner.purchases.placing import Purchase, place
lazy from sjrp_jax.report.wording import amount, order_size

SUMMARY = "Record a plan's order, as you edited it, and write the purchase orders."

_EDITS_SHOWN = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("plan", metavar="PLAN", help="a folder that `sjrp plan` wrote")
    add("--open-orders", required=True, metavar="FILE", help="the .csv or .xlsx to add to, or make")
    add("--supplier", action="append", metavar="NAME", help="only this one; may be repeated")
    add("--today", type=date, metavar="DATE", help="the day of the order, for its due dates")
    add("--overwrite", action="store_true", help="change or repeat an order that was placed")


def run(args: argparse.Namespace) -> None:
    flags = {name: getattr(args, name) for name in ("supplier", "today", "overwrite")}
    done = place(args.plan, args.open_orders, **flags)
    warnings = [
        f"{clean(one.order.supplier)}: " * bool(one.order.supplier) + text
        for one in done.purchases
        for text in one.warnings
    ]
    print_remarks((), [*warnings, *done.warnings])
    for purchase in done.purchases:
        print("\n  ".join(_account(purchase)), end="\n\n")
    if any(one.is_new for one in done.purchases):
        print(f"Recorded in {args.open_orders}. Give it to the next plan as --open-orders.")
    else:
        print(f"Nothing was added to {args.open_orders}.")


def _account(purchase: Purchase) -> Iterator[str]:
    order = purchase.order
    to = f" to {clean(order.supplier)}" * bool(order.supplier)
    if purchase.path is None:
        yield f"No order{to}."
    else:
        freight = f", and freight of {purchase.freight:,.2f}" * bool(purchase.freight)
        size = order_size(np.array(order.quantities), purchase.value)
        yield f"{order.number}{to}: {size}{freight}. Due by {max(order.due)}."
        if not purchase.is_new:
            yield f"Already placed on {order.ordered}, and recorded in {order.open_orders}."
        yield f"Purchase order: {purchase.path}"
    for item, planned, units in purchase.edits[:_EDITS_SHOWN]:
        yield f"Edited: {clean(item)} from {planned:,} to {units:,}"
    if (hidden := len(purchase.edits) - _EDITS_SHOWN) > 0:
        yield f"and {count(hidden, 'other line')}"
    if purchase.edits:
        cost = round(purchase.extra_cost, 2)
        more = (
            f"{amount(abs(cost))} {'more' if cost > 0 else 'less'} than"
            if cost
            else "about the same as"
        )
        yield f"The edits are expected to cost {more} the plan."
