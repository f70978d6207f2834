"""When the rows of a stock file expire."""

import datetime
import re

import numpy as np

from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.times import BLANK, read_durations, read_spans
from sjrp_jax.planner.files.units import days_in, duration
from sjrp_jax.planner.sheets.dates import is_date, without_time
from sjrp_jax.planner.sheets.numbers import is_missing, parse_number
from sjrp_jax.planner.vocabulary import classify, says, truth

# Systems write "no date" as the first day that they can store, or as the last.
_NO_DATE = re.compile(
    r"[-–0./: ]*|.*\b(0001|1753|1899|190[01]|1970|2[1-9]\d\d|[3-9]\d{3})\b.*|31\D12\D99|2958465"
)
_MONTH_AND_YEAR = re.compile(r"^(0?[1-9]|1[0-2])(?:[-/]|(?<=\d\d)\.)(\d\d)$")
_MOST_BARE_DAYS = 1_000  # A larger number with no unit may be a year, or a year and a month.
_FOR_EVER = 50 * 365


def days_left(table: Table, today: datetime.date, shelf_life: np.ndarray) -> np.ndarray:
    """The days from `today` on which each row can still be sold, [rows].

    A lot sells on its last day too. One with no date has infinitely many days.

    Args:
      shelf_life: of each row's item, in days. It counts from the day that a lot was made.
    """
    left = np.full(len(table.rows), np.nan)
    for column in table.get("expires"):
        left = np.fmin(left, _days_until(column, today))
    for column in table.get("made") if np.isfinite(shelf_life).any() else ():
        left = np.where(np.isnan(left), _days_until(column, today) + shelf_life, left)
    return np.where(left < _FOR_EVER, left, np.inf)


def _days_until(column: Column, today: datetime.date) -> np.ndarray:
    """From today to the end of each cell's day or month, [rows], with NaN for none."""

    def date(text: str) -> str:
        text = _MONTH_AND_YEAR.sub(r"20\2-\1", without_time(text))
        return text * (is_date(text) and not _NO_DATE.fullmatch(text))

    def wait(text: str) -> str:
        number, unit = duration(text)
        value, unit = abs(np.fmin(*parse_number(number))), unit or days_in(column.heading)
        return text * bool(not date(text) and (value >= 0 if unit else 0 < value < _MOST_BARE_DAYS))

    def is_none(text: str) -> bool:
        is_never = is_missing(text) or says(text, "never") or truth(text) is False
        return is_never or bool(_NO_DATE.fullmatch(without_time(text)))

    last, (numbers, days) = read_spans(column, bare=date).last, read_durations(column, bare=wait)
    left = (
        np.where(last != BLANK, last - today.toordinal(), numbers * np.nan_to_num(days, nan=1)) + 1
    )
    left[column.where(lambda text: classify(text, "stock") in ("spoilt", "unfit"))] = 0
    fix = f"is no date. Write it like 2024-01-31, leave it blank, or give {column.flag('ignore')}."
    column.refuse(np.isnan(left) & ~column.where(is_none), fix)
    return left
