"""Period labels as people write them: dates, months, ISO weeks and period numbers."""

import collections
import datetime
import functools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
lazy from babel import Locale

from sjrp_jax.planner.vocabulary import WORDS, fold
from sjrp_jax.remarks import Remarks, quote

_TIME = re.compile(
    r"(?:T|,? (?:at |um |à )?)\d\d?:\d\d[\d:.,]*(?: ?[AaPp]\.? ?[Mm]\.?| Uhr)?"
    r"(?: ?(?:[A-Z][a-z]+/[\w/]+|[A-Z]{1,5}\b|[a-z]{1,3}[tc]\b))?"
    r"(?: ?[-+][\d:]+)?(?: [A-Z]{3,5}| ?[(\[].*[)\]])?"
    r"(?=$| \d{4}$)"
)
_LEAD_IN = re.compile(
    r"^(?:(?:sales|qty|quantity|units|demand|actuals?)[ _]|w/[ce] |week (?:of|ending) )"
    r"|[ _](?:sales|qty|quantity|units|actuals?)$"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_YEAR_AND_NUMBER = re.compile(r"(?P<year>(?:19|20)\d\d)[-/._ ]?(?P<unit>[a-z]*)[ _]?(?P<n>\d\d?)")
_NUMBER_AND_YEAR = re.compile(r"(?P<unit>[a-z]*) ?(?P<n>\d\d?)[-/., ]+(?P<year>(?:19|20)\d\d)")
_NUMBERED = re.compile(r"([a-z]*)[-_. ]{0,2}(\d{1,9})(?:[.,]0+)?")
_SERIAL_WITH_TIME = re.compile(r"(\d{5})[.,]\d+")
_UNITS = {
    **dict.fromkeys(("w", "wk", "week", "kw", "cw", "woche", "semaine", "semana", "sem"), "week"),
    **dict.fromkeys(("m", "month"), "month"),
    **dict.fromkeys(("d", "day"), "day"),
    **dict.fromkeys(("", "p", "t", "period"), ""),
}
_FILLERS = frozenset(WORDS["dates"]["fillers"].split())
# Loading other languages takes a moment, which most files can do without.
_ENGLISH = {
    name[:length]: month
    for month, name in enumerate(WORDS["dates"]["months"].split(), 1)
    for length in (3, None)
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
    if len(text) in (10, 13) and text.isdecimal() and text[0] == "1":  # A Unix time.
        return f"{int(text[:10]) // 86_400 * 86_400:010}"
    if text[4:14:3] in ("--T:", "-- :"):  # ISO 8601, several times faster than the pattern
        return text[:10]
    return _TIME.sub("", text) if ":" in text and len(text) < 60 else text


def parse_label(text: str, weekly: bool = False, foreign: bool = False) -> Label | None:
    """Reads a label, or returns None. `weekly` makes "2024-05" a week and not a month.

    A month's name with no year or day is read in English, and in other languages if `foreign`.
    That also admits Unix times, which could otherwise be codes.
    """
    text = _LEAD_IN.sub("", without_time(text).lower())
    if len(text) > 40:
        return None
    text = re.sub(r"^(\d+)\.0$", r"\1", text)  # As pandas writes numbers beside a blank.
    if re.fullmatch(r"1\d{9}(\d{3})?", text) and foreign:  # Seconds or milliseconds since 1970.
        return _dated("", _ordinal(1970, 1, 1) + int(text[:10]) // 86_400)
    text = re.sub(r"^(\d{4})[年년] ?(\d\d?)[月월]$", r"\1-\2", text)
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
    return _parse_named_month(text, foreign)


def is_date(text: str) -> bool:
    return bool((label := parse_label(text)) and label.dated)


def parse_labels(
    texts: Sequence[str],
    place: Callable[[int], str],
    remarks: Remarks,
    date_order: str | None,
    weekly: bool = False,
    mixed: bool = False,
) -> Stamps:
    """Reads labels that belong together. `place` says where the label of an index stands.

    With `mixed`, days may stand among weeks and months.
    """

    def fault(wrong: Sequence[bool] | np.ndarray, sentence: str) -> Exception:
        return remarks.error(f"{place(at := int(np.argmax(wrong)))}: {quote(texts[at])} {sentence}")

    found = [parse_label(text, weekly, foreign=True) for text in texts]
    if len(labels := list(filter(None, found))) < len(found):
        fix = "Write it like 2024-01-31."
        raise fault([not own for own in found], f"is not a date or a period number. {fix}")
    if not weekly and not mixed and {label.unit for label in labels} == {"week", "month"}:
        return parse_labels(texts, place, remarks, date_order, weekly=True)
    dated, unit = labels[0][:2]
    if any(odd := [own.dated != dated or (own.unit != unit and not mixed) for own in labels]):
        raise fault(odd, f"is not the same kind of label as {quote(texts[0])}. Use one kind.")
    day_first, month_first = np.array([label[2:] for label in labels]).T
    if not (unsure := day_first != month_first).any():
        return Stamps(dated, unit, day_first)
    if date_order is None:
        if day_first.min() < 0 and month_first.min() < 0:
            other = f"{quote(texts[day_first.argmin()])} has the month first"
            raise fault(month_first < 0, f"has the day first, but {other}. Use one order.")
        # No country that writes dates with points puts the month first.
        marks = {own[2] for own in map(_YEAR_LAST.search, np.array(texts)[unsure]) if own}
        if min(day_first.min(), month_first.min()) > 0 and marks != {"."}:
            fix = "Give --date-order day-first or --date-order month-first."
            remarks.record.refuse(fault(unsure, f"could have the day or the month first. {fix}"))
        else:
            remarks.guess("date_order", "day-first" if day_first.min() > 0 else "month-first")
        date_order = "day-first" if day_first.min() > 0 else "month-first"
    if (values := day_first if date_order == "day-first" else month_first).min() < 0:
        raise fault(values < 0, f"is not a {date_order} date. Check --date-order.")
    remarks.note(f"dates are {date_order}.")
    return Stamps(dated, unit, values)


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
def _month_numbers(languages: tuple[str, ...]) -> dict[str, int]:
    """Month names and their short forms, but for any that is another month in another language."""
    exact = collections.defaultdict(set, {"sept": {9}, "mrz": {3}})
    short = collections.defaultdict(set)
    for language in languages:
        for widths in Locale.parse(language).months.values():
            for month, name in (*widths["wide"].items(), *widths["abbreviated"].items()):
                word = _words(name)[-1]
                exact[word].add(month)
                short[word[:3]].add(month)
                short[word[:4]].add(month)
    return {word: min(months) for word, months in (short | exact).items() if len(months) == 1}


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", fold(text))


def _parse_named_month(text: str, foreign: bool) -> Label | None:
    """Reads "31 Jan 2024", "7. März 2024", "Jan-24" or "January"."""
    digits = re.findall(r"\d+", text)
    words = [word for word in _words(text) if word not in _FILLERS]
    if not 0 < len(words) <= 2 or len(digits) > 2 or (len(words) == 2 and len(digits) < 2):
        return None
    # The other word, if any, is the weekday, which comes first.
    month = _ENGLISH.get(words[-1])
    if month is None and (foreign or (digits and len(digits[-1]) in (2, 4))):
        month = _month_numbers(tuple(WORDS["dates"]["languages"].split())).get(words[-1])
    if month is None:
        return None
    if not digits:
        return Label(False, "month", month, month)
    if len(digits) == 1:
        # "24-Jan" and "Jan 24" may be days with no year; "Jan-24" is how spreadsheets show months.
        is_year = len(digits[0]) == 4 or re.fullmatch(r"[^\W\d]+\.? ?[-'’/_ ]?\d\d", text)
        return _dated("month", _ordinal(_full_year(digits[0]), month, 1)) if is_year else None
    day, year = digits[::-1] if len(digits[0]) == 4 else digits
    return _dated("", _ordinal(_full_year(year), month, int(day))) if len(year) in (2, 4) else None
