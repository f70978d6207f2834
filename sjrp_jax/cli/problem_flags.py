"""The flags that state a problem and say how to read its files. Each defaults to None."""

import argparse
import dataclasses
import functools
import math

from sjrp_jax.planner.files.options import (
    CHOICES,
    DATE_ORDERS,
    DECIMAL_MARKS,
    SHAPES,
    ProblemOptions,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds a flag for every field of ProblemOptions, but those on stock and events."""
    add = parser.add_argument_group("the problem").add_argument
    add("--fixed-cost", type=_amount, metavar="COST", help="cost of one order, whatever is in it")
    add("--interest-rate", type=_share, metavar="RATE", help="a year (default: 0.05, or 5%%)")
    add(
        "--period",
        choices=CHOICES["period"],
        help="how often an order can be placed (default: week, or month for a monthly history)",
    )
    add("--capacity", type=_amount, metavar="VOLUME", help="the most volume in one order")
    add("--min-order-value", type=_amount, metavar="VALUE", help="the least worth of an order")
    add("--freight", type=_amount, metavar="COST", help="paid for an order that is not free of it")
    add("--free-freight-from", type=_amount, metavar="VALUE", help="the worth at which it is")
    add("--prices", metavar="FILE", help="columns: item, min_quantity, unit_cost or discount")
    add("--kits", metavar="FILE", help="columns: kit, component, quantity")
    add(
        "--suppliers",
        metavar="FILE",
        help="columns: supplier, fixed_cost, capacity, min_order_value, freight, "
        "free_freight_from, lead_time, lead_time_sd, closed_from, closed_to",
    )
    add(
        "--deliveries",
        metavar="FILE",
        help="past orders, for lead times; columns: ordered, received, and supplier or item",
    )
    add("--in-stock", metavar="FILE", help="True or False, laid out like the history")
    add("--history", metavar="FILE", help="past sales, from which demand is estimated")
    add(
        "--demand-model",
        choices=CHOICES["demand_model"],
        help="forecast (default, but not in solve), fit a steady distribution to each item "
        "(default of solve), or resample whole periods of the history",
    )

    add = parser.add_argument_group(
        "item values", "Each fills a column that the items file lacks, and its blank cells."
    ).add_argument
    add(
        "--holding-cost",
        type=_holding_cost,
        metavar="COST",
        help="of a unit in stock for a year, or 25%% for a share of its unit cost",
    )
    add("--backlog-cost", type=_amount, metavar="COST", help="of a unit backlogged for a year")
    add(
        "--lost-sale-cost",
        type=_amount,
        metavar="COST",
        help="margin and goodwill lost with one unit, if customers do not wait",
    )
    add(
        "--service-level",
        type=_service_level,
        metavar="LEVEL",
        help="0.95 or 95%%; periods without a shortage; stands in for either cost above",
    )
    add(
        "--lost-sales",
        action="store_const",
        const=True,
        help="customers do not wait, so --service-level sets the cost of a lost sale",
    )
    add("--unit-cost", type=_amount, metavar="COST", help="price of a unit (default: 0)")
    add(
        "--lead-time",
        type=_lead_time,
        metavar="TIME",
        help="order to delivery, in periods or like 10d",
    )
    add(
        "--lead-time-sd",
        metavar="TIME",
        help="its standard deviation, in the unit of the lead time or like 3d (default: 0)",
    )
    add("--item-fixed-cost", type=_amount, metavar="COST", help="paid for each item in an order")
    add("--min-quantity", type=_amount, metavar="UNITS", help="the least of an item, if any")
    add("--max-stock", type=_amount, metavar="UNITS", help="the highest position after ordering")
    add("--lead-time-unit", choices=CHOICES["lead_time_unit"], help="of lead times that name none")

    add = parser.add_argument_group(
        "reading the history", "Needed only when a message asks for one."
    ).add_argument
    add("--shape", choices=SHAPES, help="order lines, items in columns or items in rows")
    add("--date-column", metavar="NAME", help="the column of dates or period numbers")
    add("--quantity-column", metavar="NAME", help="the column of units sold")
    add("--history-sheet", metavar="NAME", help="the history's sheet (default: as --sheet)")
    add(
        "--week-labels",
        choices=CHOICES["week_labels"],
        metavar="SIDE",
        help="end, if a week's date is its last day, or start; forecast:end is for that file only",
    )
    add("--sales-sign", choices=CHOICES["sales_sign"], help="negative for a stock ledger")
    add(
        "--subtotals",
        choices=CHOICES["subtotals"],
        help="items that are the sum of their neighbours (default: drop, with a warning)",
    )
    add(
        "--launches",
        choices=CHOICES["launches"],
        help="none counts the time before an item's first sale as no demand (default: find)",
    )
    add(
        "--leave-out",
        action="append",
        metavar="WHAT",
        help="ITEM@DATE, ITEM@FIRST..LAST, spikes, silences, or nothing; may be repeated",
    )
    add_reading_arguments(parser)


def add_event_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the flags for what a forecast can know in advance."""
    add = parser.add_argument
    add(
        "--events",
        metavar="FILE",
        help="promotions and closures, past and planned; columns: event, first, last, and if "
        "wanted item, price, factor",
    )
    add("--holidays", metavar="CODE", help="a country's holidays as events, such as DE or DE-BY")


def add_stock_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the flags that go with a stock file."""
    add = parser.add_argument
    add(
        "--open-orders",
        metavar="FILE",
        help="columns: item, quantity, due (a date, or periods from now)",
    )
    add(
        "--unlisted-is-zero",
        action="store_const",
        const=True,
        help="an item with no figure in the stock file has no stock",
    )


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds only the flags that apply to any table, such as a stock file."""
    add = parser.add_argument_group(
        "reading any file",
        "Needed only when a message asks for one. The first six may be repeated. A prefix, as in "
        "stock:Site=East, limits --column, --keep, --drop or --fill-down to one file.",
    ).add_argument
    several = functools.partial(add, action="append")
    several(
        "--item-column", metavar="NAME", help="the column of item names; twice for a key of two"
    )
    several(
        "--column", metavar="ROLE=NAME", help="a column's role, such as on_hand=Qty or ignore=Notes"
    )
    several("--keep", metavar="COLUMN=VALUE", help="only rows with this value; * is any text")
    several("--drop", metavar="COLUMN=VALUE", help="no rows with this value")
    several("--fill-down", metavar="COLUMN", help="a blank there means the same as above")
    several("--unit-size", metavar="UNIT=N", help="such as Case=12, or Tea@Case=12 for one item")
    add("--date-order", choices=DATE_ORDERS, help="how to read 01/02/2024")
    add("--decimal", choices=DECIMAL_MARKS, help="the decimal mark, where 1,234 could be either")
    add("--encoding", metavar="NAME", help="of text that is not Unicode, such as cp1251")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")


def options_from(args: argparse.Namespace) -> ProblemOptions:
    """The options that either function above parsed."""
    fields = dataclasses.fields(ProblemOptions)
    return ProblemOptions(**{field.name: getattr(args, field.name, None) for field in fields})


def _amount(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of zero or more, like 12.5")
    return value


def _share(text: str) -> float:
    return _amount(text[:-1]) / 100 if text.endswith("%") else _amount(text)


def _service_level(text: str) -> float:
    if not 0 < (level := _share(text)) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not between 0 and 1; write 0.95 or 95%")
    return level


def _holding_cost(text: str) -> float | str:
    value = _share(text)
    return text if text.endswith("%") else value


def _lead_time(text: str) -> int | str:
    if text[:1].isdigit() and text[-1].isalpha():
        return text  # Its unit is checked once the period is known.
    if not (value := _amount(text)).is_integer():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of periods, or like 10d")
    return int(value)
