"""Period labels as people write them: dates, months, ISO weeks and period numbers."""

import datetime
import functools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.remarks import Remarks, quote

_TIME = re.compile(r"(?:T|,? )\d\d?:\d\d[\d:.,]* ?(?:[AaPp][Mm])? ?(?:Z|UTC|GMT|[-+][\d:]+)?$")
_LEAD_IN = re.compile(r"^(?:(?:sales|qty|quantity|units|demand)[ _]|w/[ce] |week (?:of|ending) )")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_YEAR_AND_NUMBER = re.compile(r"(?P<year>(?:19|20)\d\d)[-/._ ]?(?P<unit>[a-z]*)[ _]?(?P<n>\d\d?)")
_NUMBER_AND_YEAR = re.compile(r"(?P<unit>[a-z]*) ?(?P<n>\d\d?)[-/., ]+(?P<year>(?:19|20)\d\d)")
_NUMBERED = re.compile(r"([a-z]*)[-_. ]{0,2}(\d{1,9})(?:[.,]0+)?")
_SERIAL_WITH_TIME = re.compile(r"(\d{5})[.,]\d+")
_UNITS = {
    **dict.fromkeys(("w", "wk", "week", "kw", "cw"), "week"),
    **dict.fromkeys(("m", "month"), "month"),
    **dict.fromkeys(("d", "day"), "day"),
    **dict.fromkeys(("", "p", "t", "period"), ""),
}
_SERIAL_DAYS = range(25_569, 73_051)  # 1970 to 2099, as spreadsheets count days
_SERIAL_ORIGIN = datetime.date(1899, 12, 30).toordinal()


class Label(NamedTuple):
    """One parsed label.

    Attributes:
      dated: whether the values are day ordinals and not period numbers.
      unit: "day", "week" or "month" if the label says what it spans, else "".
      day_first, month_first: the value under each order of day and month, or -1 if invalid.
    """

    dated: bool
    unit: str
    day_first: int
    month_first: int


class Stamps(NamedTuple):
    """Labels of one kind, with `values` [labels] and the other fields as in `Label`."""

    dated: bool
    unit: str
    values: np.ndarray


def without_time(text: str) -> str:
    if text[4:14:3] in ("--T:", "-- :"):  # ISO 8601, several times faster than the pattern
        return text[:10]
    return _TIME.sub("", text) if ":" in text and len(text) < 60 else text


def parse_label(text: str, weekly: bool = False) -> Label | None:
    """Reads a label, or returns None. `weekly` makes "2024-05" a week and not a month."""
    text = _LEAD_IN.sub("", without_time(text).lower())
    if len(text) > 40:
        return None
    if found := _YEAR_FIRST.fullmatch(text):
        return _dated("", _ordinal(*(int(part) for part in found.groups() if part)))
    if found := _YEAR_LAST.fullmatch(text):
        first, second, year = int(found[1]), int(found[3]), _full_year(found[4])
        both = _ordinal(year, second, first), _ordinal(year, first, second)
        return Label(True, "", *both) if max(both) > 0 else None
    found = _YEAR_AND_NUMBER.fullmatch(text) or _NUMBER_AND_YEAR.fullmatch(text)
    if found and found["unit"] in _UNITS and not (text.isdigit() and len(text) < 6):
        year, number = int(found["year"]), int(found["n"])
        unit = _UNITS[found["unit"]] or ("week" if weekly or number > 12 else "month")
        if unit == "month":
            return _dated(unit, _ordinal(year, number, 1))
        try:
            return _dated("week", datetime.date.fromisocalendar(year, number, 1).toordinal())
        except ValueError:
            return None
    if found := _SERIAL_WITH_TIME.fullmatch(text):
        text = found[1]
    if (found := _NUMBERED.fullmatch(text)) and found[1] in _UNITS:
        number = int(found[2])
        if not found[1] and number in _SERIAL_DAYS:
            return _dated("", _SERIAL_ORIGIN + number)
        return Label(False, _UNITS[found[1]], number, number)
    return _parse_named_month(text)


def parse_labels(
    texts: Sequence[str],
    place: Callable[[int], str],
    remarks: Remarks,
    *,
    date_order: str | None,
    weekly: bool,
) -> Stamps:
    """Reads labels that belong together. `place` says where the label of an index stands."""

    def refuse(index: int, sentence: str) -> Exception:
        return remarks.error(f"{place(index)}: {quote(texts[index])} {sentence}")

    labels = []
    for index, text in enumerate(texts):
        label = parse_label(text, weekly)
        if label is None:
            raise refuse(index, "is not a date or a period number. Write it like 2024-01-31.")
        labels.append(label)
    if not weekly and {label.unit for label in labels} == {"week", "month"}:
        return parse_labels(texts, place, remarks, date_order=date_order, weekly=True)
    for index, label in enumerate(labels):
        if label[:2] != labels[0][:2]:
            raise refuse(
                index, f"is not the same kind of label as {quote(texts[0])}. Use one kind."
            )
    day_first, month_first = np.array([label[2:] for label in labels]).T
    values = day_first
    if (day_first != month_first).any():
        if date_order is None:
            if day_first.min() < 0 and month_first.min() < 0:
                other = quote(texts[day_first.argmin()])
                raise refuse(
                    int(month_first.argmin()),
                    f"has the day first, but {other} has the month first. Use one order.",
                )
            index = int((day_first != month_first).argmax())
            if min(day_first.min(), month_first.min()) > 0:
                raise refuse(
                    index,
                    "could have the day or the month first. Give --date-order day-first or "
                    "--date-order month-first.",
                )
            date_order = "day-first" if day_first.min() > 0 else "month-first"
        values = day_first if date_order == "day-first" else month_first
        if values.min() < 0:
            raise refuse(int(values.argmin()), f"is not a {date_order} date. Check --date-order.")
        remarks.note(f"dates are {date_order}.")
    return Stamps(labels[0].dated, labels[0].unit, values)


def _dated(unit: str, ordinal: int) -> Label | None:
    return Label(True, unit, ordinal, ordinal) if ordinal > 0 else None


def _ordinal(year: int, month: int, day: int) -> int:
    try:
        return datetime.date(year, month, day).toordinal()
    except ValueError:
        return -1


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < 70 else 1900)


@functools.cache
def _month_numbers() -> dict[str, int]:
    from dateutil import parser

    months = enumerate(parser.parserinfo.MONTHS, 1)
    return {name.lower(): number for number, names in months for name in names}


def _parse_named_month(text: str) -> Label | None:
    """Reads "31 Jan 2024", "Jan-24" or "January"."""
    months = [_month_numbers().get(word) for word in re.findall("[a-z]+", text)]
    month = next(filter(None, months), None)
    if month is None:
        return None
    digits = re.findall(r"\d+", text)
    if len(months) == 1 and not digits:
        return Label(False, "month", month, month)
    if len(months) == len(digits) == 1:
        # "24-Jan" and "Jan 24" may be days with no year; "Jan-24" is how spreadsheets show months.
        is_year = len(digits[0]) == 4 or re.fullmatch(r"[a-z]+\.? ?[-'’/_ ]?\d\d", text)
        return _dated("month", _ordinal(_full_year(digits[0]), month, 1)) if is_year else None
    if len(digits) != 2:
        return None
    from dateutil import parser

    try:
        return _dated("", parser.parse(text, ignoretz=True).toordinal())
    except (ValueError, OverflowError):
        return None
