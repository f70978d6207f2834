"""When the rows of a stock file expire."""

import datetime
import re
from collections.abc import Collection

import numpy as np

from sjrp_jax.planner.files.names import has_role
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.timeline import month_starts, months
from sjrp_jax.planner.files.units import days_in, duration
from sjrp_jax.planner.sheets.dates import parse_label, parse_labels, without_time
from sjrp_jax.planner.sheets.numbers import holds_numbers, is_missing, parse_number
from sjrp_jax.planner.vocabulary import classify, says, truth
from sjrp_jax.remarks import quote

# Systems write "no date" as the first day that they can store, or as the last.
_NO_DATE = re.compile(
    r"[-–0./: ]*|.*\b(0001|1753|1899|190[01]|1970|2[1-9]\d\d|[3-9]\d{3})\b.*|31\D12\D99|2958465"
)
_MONTH_AND_YEAR = re.compile(r"(0?[1-9]|1[0-2])(?:[-/]|(?<=\d\d)\.)(\d\d)")
_MOST_BARE_DAYS = 1_000  # A larger number with no unit may be a year, or a year and a month.
_FOR_EVER = 50 * 365


def days_left(
    table: Table, used: Collection[int], today: datetime.date, shelf_life: np.ndarray
) -> tuple[np.ndarray, list[int]]:
    """The days from `today` on which each row can still be sold, [rows], and the columns read.

    A lot sells on its last day too. One with no date has infinitely many days.

    Args:
      shelf_life: of each row's item, in days. It counts from the day that a lot was made.
    """
    left, columns = np.full(len(table.rows), np.nan), []
    for column in table.ranked("expires"):
        name = table.names[column]
        if column in used or not _says_when(table, column):
            continue
        columns.append(column)
        if says(name, "first_lot") and "expires" not in table.given:
            table.remarks.warn(
                f"column {quote(name)} is not used, since it does not say how much expires then. "
                f"Export a row for each lot. If all does, give "
                f"{spell('column', f'expires={name}')}; if none, "
                f"{spell('column', f'ignore={name}')}."
            )
            continue
        left = np.fmin(left, _days_until(table, column, today))
        table.remarks.note(f"lots expire by {quote(name)}, and are sold earliest first.")
    for column in table.ranked("made")[:1]:
        if np.isfinite(shelf_life).any():
            left = np.where(np.isnan(left), _days_until(table, column, today) + shelf_life, left)
            table.remarks.note(f"a shelf life counts from {quote(table.names[column])}.")
        columns.append(column)
    if not columns:
        columns = _warn_of_dates(table, used, today)
    return np.where(left < _FOR_EVER, left, np.inf), columns


def _is_date(text: str) -> bool:
    label = parse_label(text)
    return bool(label and label.dated) or bool(_MONTH_AND_YEAR.fullmatch(text))


def _says_when(table: Table, column: int) -> bool:
    """Tells a lot's date or days left from a mark, and from the shelf life of a fresh unit."""
    name, texts = table.names[column], table.sample(column)
    if "expires" in table.given or any(map(_is_date, texts)):
        return True
    is_mark = all(truth(text) is not None for text in texts) and not holds_numbers(table, column)
    is_life = has_role(name, "shelf_life") and name.lower() != "expires"
    is_duration = holds_numbers(table, column, lambda text: duration(text)[0])
    return bool(texts) and not is_mark and not (is_life and is_duration)


def _days_until(table: Table, column: int, today: datetime.date) -> np.ndarray:
    """From today to the end of each cell's day or month, [rows], with NaN for none."""
    texts, index = table.distinct(column)
    days, dated = np.full(len(texts), np.nan), {}
    for position, text in enumerate(map(without_time, texts)):
        number, unit = duration(text)
        value, unit = np.fmin(*parse_number(number)), unit or days_in(table.heading(column))
        if _is_date(text) and not _NO_DATE.fullmatch(text):
            short = _MONTH_AND_YEAR.fullmatch(text)
            dated[position] = f"20{short[2]}-{short[1]}" if short else text
        elif not np.isnan(value) and (unit or 0 < abs(value) < _MOST_BARE_DAYS):
            days[position] = value * (unit or 1) + 1
        elif classify(text, "stock") in ("spoilt", "unfit"):
            days[position] = 0
        elif not (
            _NO_DATE.fullmatch(text)
            or is_missing(text)
            or says(text, "never")
            or truth(text) is False
        ):
            raise table.error_at(
                int((index == position).argmax()),
                column,
                f"{quote(text)} is no date. Write it like 2024-01-31, leave it blank, or give "
                f"{spell('column', f'ignore={table.names[column]}')}.",
            )
    if dated:
        places, labels, name = list(dated), list(dated.values()), quote(table.names[column])
        last = parse_labels(
            labels,
            lambda at: f"row {table.rows[(index == places[at]).argmax()]}, column {name}",
            table.remarks,
            date_order=table.options.date_order,
            weekly=False,
            mixed=True,
        ).values
        is_month = [getattr(parse_label(text), "unit", "") == "month" for text in labels]
        days[places] = (
            np.where(is_month, month_starts(months(last) + 1), last + 1) - today.toordinal()
        )
    return days[index]


def _warn_of_dates(table: Table, used: Collection[int], today: datetime.date) -> list[int]:
    """The columns that may be expiry dates under an unknown header: dates to come, or of lots."""
    has_lots, found = bool(table.ranked("lot")), []
    for column in table.free():
        name = table.names[column]
        if column in used or not (days := table.sample_days(column)):
            continue
        signs = has_lots + (max(days) > today.toordinal())
        roles = ("past_date", "due", "snapshot", "discontinued", "lot", "item", "hold_reason")
        if signs > any(has_role(name, role) for role in roles):
            found.append(column)
            table.remarks.warn(
                f"the dates in column {quote(name)} are not used. If the stock expires then, give "
                f"{spell('column', f'expires={name}')}; if not, "
                f"{spell('column', f'ignore={name}')}."
            )
    return found
