"""The flags that state a problem and say how to read its files. Each defaults to None."""

import argparse
import dataclasses
import math

from sjrp_jax.files.options import (
    DATE_ORDERS,
    DECIMAL_MARKS,
    DEMAND_MODELS,
    PERIODS,
    SHAPES,
    ProblemOptions,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds a flag for every field of ProblemOptions."""
    add = parser.add_argument_group("the problem").add_argument
    add("--fixed-cost", type=_amount, metavar="COST", help="cost of one order, whatever is in it")
    add("--interest-rate", type=_share, metavar="RATE", help="a year (default: 0.05, or 5%%)")
    add(
        "--period",
        choices=PERIODS,
        help="how often an order can be placed (default: week, or month for a monthly history)",
    )
    add("--capacity", type=_amount, metavar="VOLUME", help="the most volume in one order")
    add("--history", metavar="FILE", help="past sales, from which demand is estimated")
    add(
        "--demand-model",
        choices=DEMAND_MODELS,
        help="fit a distribution to each item (default), or resample whole periods of the history",
    )

    add = parser.add_argument_group(
        "item values", "Each fills a column that the items file lacks, and its blank cells."
    ).add_argument
    add("--holding-cost", type=_amount, metavar="COST", help="of a unit in stock for a year")
    add("--backlog-cost", type=_amount, metavar="COST", help="of a unit backlogged for a year")
    add(
        "--service-level",
        type=_service_level,
        metavar="LEVEL",
        help="0.95 or 95%%; sets the backlog cost to holding cost * LEVEL / (1 - LEVEL)",
    )
    add("--unit-cost", type=_amount, metavar="COST", help="price of a unit (default: 0)")
    add("--lead-time", type=_periods, metavar="PERIODS", help="order to delivery (default: 0)")

    add = parser.add_argument_group(
        "reading the history", "Needed only when a message asks for one."
    ).add_argument
    add("--shape", choices=SHAPES, help="order lines, items in columns or items in rows")
    add("--date-column", metavar="NAME", help="the column of dates or period numbers")
    add("--quantity-column", metavar="NAME", help="the column of units sold")
    add("--date-order", choices=DATE_ORDERS, help="how to read 01/02/2024")
    add("--history-sheet", metavar="NAME", help="the history's sheet (default: as --sheet)")
    add_reading_arguments(parser)


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds only the flags that apply to any table, such as a stock file."""
    add = parser.add_argument_group(
        "reading any file", "Needed only when a message asks for one."
    ).add_argument
    add("--item-column", metavar="NAME", help="the column of item names")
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


def _periods(text: str) -> int:
    if not (value := _amount(text)).is_integer():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of periods")
    return int(value)
