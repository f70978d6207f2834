"""The rows of a stock file that are not for sale, by a status, a place, a mark or a date."""

import datetime
import re

import numpy as np

from sjrp_jax.planner.files.profile import Column, is_telling
from sjrp_jax.planner.files.sorting import Verdicts, sort_rows
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.times import BLANK, read_durations, read_spans
from sjrp_jax.planner.files.units import days_in, duration
from sjrp_jax.planner.sheets.dates import is_date, without_time
from sjrp_jax.planner.sheets.numbers import is_missing, parse_number
from sjrp_jax.planner.vocabulary import classify, says, truth, words

_OUTCOMES = _UNFIT, _PROMISED, _COMING = "not for sale", "promised to customers", "on order"
_KINDS: dict[str | None, str | None] = dict.fromkeys(("failed", "spoilt", "unfit"), _UNFIT)
_KINDS |= {"promised": _PROMISED, "coming": _COMING, None: None}
_MOST_STATUSES, _MOST_CLASSES = 40, 12  # A column with more values than this says something else.
_LABELS = ("item", "description", "variant", "unit", "purchase_unit", "lot")
_EXPLAINED = ("bin", "location", "background", "remark", "descriptive", "past_date", *_LABELS)
# Systems write "no date" as the first day that they can store, or as the last.
_NO_DATE = re.compile(
    r"[-–0./: ]*|.*\b(0001|1753|1899|190[01]|1970|2[1-9]\d\d|[3-9]\d{3})\b.*|31\D12\D99|2958465"
)
_MONTH_AND_YEAR = re.compile(r"^(0?[1-9]|1[0-2])(?:[-/]|(?<=\d\d)\.)(\d\d)$")
_MOST_BARE_DAYS = 1_000  # A larger number with no unit may be a year, or a year and a month.
_FOR_EVER = 50 * 365


def read_statuses(table: Table, stocked: np.ndarray) -> tuple[Table, list[np.ndarray]]:
    """The rows that cannot be sold, are promised to a customer, and are still to come; each [rows].

    Only what the `stocked` rows [rows] say is judged.
    """
    columns = table.get("status", "location") + [c for c in table.get("unsellable") if c.is_mark]
    own = table.select(stocked)
    table, marks = sort_rows(table, columns + table.unused(), lambda c: _judge(own[c]), *_OUTCOMES)
    return table, [rows & stocked for rows in marks]


def _judge(column: Column) -> Verdicts:
    table = column.table
    texts = [text for text in column.texts if not is_missing(text) and text != "-"]
    is_status = column in table.get("status") or column.has("stock_status")
    if words(str(column)) == "state" and all(len(text) == 2 and text != "OK" for text in texts):
        return {}  # Of a federation.
    if column.is_mark and (column in table.ranked("unsellable") or column.has("sellable")):
        return {text: _UNFIT * (truth(text) != column.has("sellable")) for text in texts}
    if column.has("hold_reason"):
        reasons = [text for text in texts if is_telling(text) and not says(text, "no_event")]
        return {text: _UNFIT * (text in reasons and _status(text) != "") for text in texts}
    if column.has("owner"):
        return dict.fromkeys(texts if len(column.texts) > 1 else ())
    if not is_status and (column in table.ranked("location") or column.has("bin")):
        return {text: kind for text in texts if (kind := _place(text))}
    # "Obsolete" describes the item, unless its other rows say something else; so does a class.
    is_of_rows = column.varies
    is_class = column.has("background", "related", "life") and not column.has("stock_class")
    is_plain = not column.is_numeric and not column.has(*_LABELS) and (is_of_rows or not is_class)
    if not is_status and not (is_plain and (len(texts) <= _MOST_STATUSES or column.has("remark"))):
        held = [text for text in texts if column.has("life") and not says(text, "ended")]
        return {text: None for text in held if _status(text) == _UNFIT}
    verdicts = {text: _status(text, is_of_rows) for text in texts}
    is_understood = any(verdicts.values()) and 2 * [*verdicts.values()].count(None) <= len(texts)
    if is_status or (is_understood and not column.has("remark")):
        return verdicts
    # A few words that differ between an item's rows, under a header that does not explain them.
    is_unexplained = is_of_rows and not column.has(*_EXPLAINED) and not table.ranked("stock_status")
    if is_unexplained and len(texts) <= _MOST_CLASSES and not re.search(r"\d", "".join(texts)):
        return dict.fromkeys(texts)
    return {text: None for text, verdict in verdicts.items() if verdict == _UNFIT}


def _status(text: str, is_of_rows: bool = False) -> str | None:
    kind = classify(text, "stock")
    if kind is None and ((says(text, "ended") and not is_of_rows) or says(text, "out_of_stock")):
        return ""
    return _KINDS.get(kind, "")


def _place(text: str) -> str | None:
    if (kind := classify(text, "stock")) == "coming":
        return _COMING
    is_unfit = says(text, "unfit_place") and not says(text, "aisle")
    return _UNFIT * (is_unfit and kind not in ("negated", "passed"))


def warn_of_sums(table: Table) -> None:
    """Of an item's rows that are added up for no reason that is known."""
    repeated = np.bincount(table.item.index)[table.item.index] > 1
    if not repeated.any() or table.get("summed_over", "expires", "made", "marks", "status"):
        return
    labels = [c for c in table.unused() + table.get("ignore") if c.days or not c.is_numeric]
    labels = [*(column for column in labels if column.varies), table.item]
    seen = {name for _, name in table.remarks.record.doubted} | {*map(str, table.get("ignore"))}
    if not any(table.chosen(column) or str(column) in seen for column in labels):
        fix = "Leave out any that cannot be sold with --drop stock:COLUMN=VALUE, or confirm the sum"
        keep = labels[0].rule("keep", "*")
        table.warn(f"summed the rows of <them>. {fix} with {keep}.", repeated)


def days_left(table: Table, shelf_life: np.ndarray) -> np.ndarray:
    """The days from today on which each row can still be sold, its last too, or infinity, [rows].

    The `shelf_life` [rows] is in days, and counts from the day that a lot was made.
    """
    left, today = np.full(len(table.rows), np.nan), table.remarks.record.today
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
    left = 1 + np.where(last != BLANK, last - today.toordinal(), numbers * np.fmax(days, 1))
    left[column.where(lambda text: classify(text, "stock") in ("spoilt", "unfit"))] = 0
    fix = f"is no date. Write it like 2024-01-31, leave it blank, or give {column.flag('ignore')}."
    column.refuse(np.isnan(left) & ~column.where(is_none), fix)
    return left
