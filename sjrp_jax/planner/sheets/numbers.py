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
        if not _DIGITS[mark].fullmatch(text) or not re.match(r"\+?[.,]?\d", text):
            return math.nan
        return sign * float(re.sub(rf"[^-+e\d{mark}]", "", text).replace(",", "."))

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
    sample = [t for t in map(bare, table.sample(column)) if not is_missing(t) and t not in _DASHES]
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
    cells, texts = table.stack(columns), table.grid.texts
    codes = np.flatnonzero(np.bincount(cells.ravel(), minlength=1))
    values, wrong = np.full((len(texts), 2), math.nan), []

    def refuse(code: int, sentence: str) -> None:
        row, at = np.argwhere(cells == code)[0]
        fault = f"{quote(texts[code])} {sentence}"
        table.remarks.record.refuse(table.error_at(row, int(columns[at]), fault))

    for code in codes.tolist():
        text, stored = bare(texts[code]), table.grid.numbers[code]
        if _DECORATION.sub("", text) in _DASHES:
            values[code] = dash
        elif not is_missing(text):
            scale = 100 if percent and text.endswith("%") else 1
            written = parse_number(text[:-1].strip() if scale > 1 else text)
            values[code] = np.divide(written if math.isnan(stored) else stored, scale)
            wrong += [] if np.fmax(*abs(values[code])) <= _LARGEST else [code]
    for code in wrong[:_MOST_NAMED]:
        fault = "not a number" if np.isnan(values[code]).all() else "larger than 1e12"
        refuse(code, f"is {fault}. Correct it.")
    values[wrong] = 1
    valid = ~np.isnan(values[codes])
    point_only, comma_only = (codes[valid[:, mark] & ~valid[:, 1 - mark]] for mark in (0, 1))
    unclear = codes[valid.all(axis=1) & (values[codes, 0] != values[codes, 1])]
    mark: str | None = "comma" if len(comma_only) else "point"
    rare, usual = sorted((comma_only, point_only), key=len)
    if len(rare):
        refuse(rare[0], f"has another decimal mark than {quote(texts[usual[0]])}. Use one mark.")
    elif len(unclear) and not len(usual):
        point, comma = values[unclear[0]]
        if not (mark := table.options.decimal or _usual_mark(table, bare(texts[unclear[0]]))):
            fix = "Give --decimal point for the first or --decimal comma for the second."
            refuse(unclear[0], f"could be {point:g} or {comma:g}. {fix}")
    return values[:, int(mark == "comma")][cells]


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
    fact = f"read {quote(example)} as {parse_number(example)[mark == 'comma']:g}"
    table.remarks.warn(f"{fact}. If that is wrong, give --decimal {other}.")
    return mark
