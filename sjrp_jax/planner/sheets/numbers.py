"""Numbers as people write them: either decimal mark, thousands separators, currency signs."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import SupportsIndex

import numpy as np

from sjrp_jax.planner.sheets.table import Sheet
from sjrp_jax.remarks import quote

_LARGEST = 1e12
_MOST_NAMED = 3  # Of a column's faulty cells.
_NO_VALUE = frozenset(["", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none"])
_DASHES = frozenset("-–—")
_CURRENCY = r"(?:us|[acr]|nz|hk)?\$|[€£¥₹₩₽₺₪]|usd|eur|gbp|chf|jpy|cad|aud|inr|sek|kr\.?|zł|kč"
_DECORATION = re.compile(rf" ?(?:{_CURRENCY}|(?<=[\d ])(?:units?|pcs?\.?|pieces?|ea|each)$) ?")
_SIGNED = re.compile(r"\((.+)\)|-(.+)|(.+)-")
_DIGITS = {
    mark: re.compile(
        rf"\+?(?:[0-9]*|[1-9]\d{{0,2}}([{group} '’])(?:\d{{3}}\1|\d\d,)*\d{{3}})"
        rf"(?:[{mark}]\d*)?(?:e[-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def parse_number(text: str) -> tuple[float, float]:
    """The value with a decimal point and with a decimal comma; NaN where there is none."""
    if len(text) > 60:
        return math.nan, math.nan
    if text.isdecimal():
        return float(text), float(text)
    text = _DECORATION.sub("", unicodedata.normalize("NFKC", text).lower()).replace("−", "-")
    text = text.removeprefix("'")  # It keeps a spreadsheet from taking "-6" for a formula.
    sign = 1
    if negative := _SIGNED.fullmatch(text):
        sign, text = -1, "".join(negative.groups("")).strip()

    def value(mark: str) -> float:
        if not _DIGITS[mark].fullmatch(text):
            return math.nan
        try:
            return sign * float(re.sub(rf"[^-+e\d{mark}]", "", text).replace(",", "."))
        except ValueError:
            return math.nan

    return value("."), value(",")


def is_number(text: str) -> bool:
    return not all(map(math.isnan, parse_number(text)))


def is_missing(text: str) -> bool:
    """Whether a cell is blank, or says so in words such as "n/a"."""
    return text.lower() in _NO_VALUE


def is_money(text: str) -> bool:
    """Whether a text has a currency's sign or code."""
    return bool(re.search(rf"(?<![a-z])(?:{_CURRENCY})(?![a-z])", text.lower()))


def holds_numbers(table: Sheet, column: int, bare: Callable[[str], str] = str) -> bool:
    """Whether a good part of a column's filled cells are numbers, once made `bare`."""
    sample = [
        text for text in map(bare, table.sample(column)) if text.lower() not in _NO_VALUE | _DASHES
    ]
    return 3 * sum(map(is_number, sample)) >= len(sample)


def read_numbers(
    table: Sheet,
    columns: Sequence[SupportsIndex],
    *,
    dash: float = 0.0,
    percent: bool = False,
    bare: Callable[[str], str] = str,
) -> np.ndarray:
    """The values in some columns, [rows, len(columns)], with NaN for blank cells and "n/a".

    Args:
      dash: the value of a lone dash, which accountants write for zero.
      percent: whether "20%" is allowed, as 0.2.
      bare: takes from a cell what is no part of its number, such as a unit.
    """
    cells = table.stack(columns)
    present = np.zeros(len(table.grid.texts), bool)
    present[cells] = True
    codes = np.flatnonzero(present)
    values = np.full((len(present), 2), math.nan)
    wrong: dict[int, bool] = {}

    def refuse(code: int, sentence: str) -> None:
        row, position = np.argwhere(cells == code)[0]
        fault = f"{quote(table.grid.texts[code])} {sentence}"
        table.remarks.record.refuse(table.error_at(row, int(columns[position]), fault))

    for code in codes.tolist():
        text, stored = bare(table.grid.texts[code]), table.grid.numbers[code]
        if text.lower() in _NO_VALUE:
            continue
        if _DECORATION.sub("", text) in _DASHES:
            values[code] = dash
            continue
        scale = 100 if percent and text.endswith("%") else 1
        point, comma = (
            parse_number(text[:-1].strip() if scale > 1 else text)
            if math.isnan(stored)
            else (stored, stored)
        )
        if not np.fmax(abs(point), abs(comma)) <= _LARGEST:
            wrong[code], point, comma = math.isnan(point) and math.isnan(comma), 1, 1
        values[code] = point / scale, comma / scale
    for code, is_text in list(wrong.items())[:_MOST_NAMED]:
        fault = "not a number, or has a unit that is not known" if is_text else "larger than 1e+12"
        refuse(code, f"is {fault}. Correct it.")

    valid = ~np.isnan(values[codes])
    point_only, comma_only = (codes[valid[:, mark] & ~valid[:, 1 - mark]] for mark in (0, 1))
    unclear = codes[valid.all(axis=1) & (values[codes, 0] != values[codes, 1])]
    if len(point_only) and len(comma_only):
        rare, usual = sorted((comma_only, point_only), key=len)
        example = quote(table.grid.texts[usual[0]])
        refuse(rare[0], f"has another decimal mark than {example}. Use one mark throughout.")
    uses_comma = bool(len(comma_only))
    if len(unclear) and not len(point_only) and not uses_comma:
        mark = table.options.decimal or _usual_mark(table, bare(table.grid.texts[unclear[0]]))
        if mark is None:
            point, comma = values[unclear[0]]
            refuse(
                unclear[0],
                f"could be {point:g} or {comma:g}. Give --decimal point for the first or "
                "--decimal comma for the second.",
            )
        uses_comma = mark == "comma"
    return values[:, int(uses_comma)][cells]


def _usual_mark(table: Sheet, example: str) -> str | None:
    """The decimal mark that the rest of the file shows, if it shows one."""
    texts = (table.grid.texts[code] for code in np.unique(table.cells[:1000]))
    decimals = (re.fullmatch(r"[-$€£ ]*[\d.,]*\d([.,])\d\d ?[$€£]?", text) for text in texts)
    marks = {found[1] for found in decimals if found and is_number(found[0])}
    if not marks and table.grid.separator == ",":
        if "," not in example:
            return "point"
        marks = {"."}
    if len(marks) != 1:
        return None
    mark, other = ("comma", "point") if "," in marks else ("point", "comma")
    table.remarks.warn(
        f"read {quote(example)} as {parse_number(example)[mark == 'comma']:g}. If that is wrong, "
        f"give --decimal {other}."
    )
    return mark
