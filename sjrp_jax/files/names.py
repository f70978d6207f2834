"""The names that people give columns, and matching item names between files."""

import collections
import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from sjrp_jax.remarks import Remarks, clean, count, quote

_THING = "(item|product|article|part|material|sku)"
_CODE = "(code|id|no|nr|number|num|ref)"

# For each role, patterns over `header_key`, the most telling first.
COLUMN_PATTERNS = {
    "item": (
        "item",
        f"sku|artikel ?(nr|nummer)|({_THING}|stock) ?{_CODE}",
        f"{_THING}s?( ?name)?|artikel|produkt|code|ean|upc|gtin",
        f"name|({_THING} )?description|row labels",
    ),
    "date": (
        r"(.* )?(\w*date|\w*datum|fecha|datetime|timestamp)( .*)?|(created|ordered|sold) (at|on)"
        "|week (ending|starting|start|end|commencing|beginning|of)|ds",
        f"day( {_CODE})?",
        f"((year|iso) ?)?(week|wk|kw|period)( ?{_CODE})?",
        f"(year ?)?month( {_CODE})?|time",
    ),
    "quantity": (
        r"(.* )?(qty\w*|quantity\w*|quantit[eé]|units|demand|menge|cantidad|pieces|pcs)( .*)?"
        "|sold|shipped|ordered|usage|unit sales|orderqty",
    ),
    "year": ("year|yr|jahr",),
    "demand_rate": ("demand ?rate", "(annual|yearly) demand"),
    "demand_cv": ("demand ?cv", "cv"),
    "holding_cost": ("holding ?costs?", "(annual )?(holding|carrying)( cost)?"),
    "backlog_cost": ("backlog ?costs?", "(annual )?(backlog|back ?order|shortage) cost"),
    "unit_cost": ("unit ?costs?", "purchase (price|cost)|cost price|cost per unit"),
    "lead_time": ("lead ?time( in)?( (day|week|month|period)s?)?",),
    "volume": ("volume", "unit volume"),
    "pack_size": ("pack ?size", "case (pack|size)|pack"),
    "shelf_space": ("shelf ?space",),
    "overflow_cost": ("overflow ?costs?",),
    "on_hand": (
        "on ?hand",
        "(qty|quantity|stock|units) on ?hand|on ?hand (qty|quantity|stock|units)|qoh|soh",
        "(in |current )?stock( level)?|inventory",
        "qty|quantity",
    ),
    "on_order": (
        "on ?order",
        "(qty|quantity|stock|units) on ?order|on ?order (qty|quantity|stock|units)",
        "incoming|inbound|in transit|open orders?",
    ),
}
TOTAL = re.compile(r"((grand|sub)[ -]?)?totals?|sum|summe|gesamt(summe|ergebnis)?|average")
_FORMULA = re.compile(r"'*[=+\-@]")


def guard_formula(text: str) -> str:
    """A CSV cell that a spreadsheet will not run: an apostrophe goes before "=1+1"."""
    return f"'{text}" if _FORMULA.match(text) else text


def _unguarded(text: str) -> str:
    text = clean(text)
    return text.removeprefix("'") if _FORMULA.match(text) else text


def header_key(name: str) -> str:
    """Lower-case words, without any unit in brackets: "UnitCost ($)" gives "unit cost"."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID)", " ", name[:200])
    name = re.sub(r"(?<=.)[(\[].*[)\]]", " ", name)
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def has_role(name: str, role: str) -> bool:
    key = header_key(name)
    return any(re.fullmatch(pattern, key) for pattern in COLUMN_PATTERNS[role])


def warn_of_lookalikes(names: Sequence[str], remarks: Remarks) -> None:
    """Some systems tell "a1" from "A1", so such distinct `names` stay apart, with a warning."""
    first: dict[str, str] = {}
    pairs = []
    for name in names:
        key = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if first.setdefault(key, name) != name:
            pairs.append((first[key], name))
    if pairs:
        remarks.warn(
            f"{quote(pairs[0][0])} and {quote(pairs[0][1])} look alike but count as two items "
            f"({count(len(pairs), 'such pair')}). If they are one item, spell it one way."
        )


def match_items(wanted: Sequence[str], found: Sequence[str], remarks: Remarks) -> np.ndarray:
    """For each of the distinct names `wanted`, its index in `found` or -1, [len(wanted)].

    Names left over after exact matching may differ in letter case, or in the leading zeros that
    spreadsheets strip, as long as the pairing is one to one. The apostrophe that
    `guard_formula` adds is ignored.
    """
    guarded = [guard_formula(name) for name in wanted]
    if set(guarded) <= set(found):  # A file of ours, in which "'=a" is never the item "'=a".
        wanted = guarded
    matches = np.full(len(wanted), -1)

    def loose(name: str) -> str:
        name = _unguarded(name).casefold()
        return name.lstrip("0") if name.isdigit() else name

    def grouped(names: Sequence[str], free: np.ndarray, key: Callable[[str], str]) -> dict:
        groups = collections.defaultdict(list)
        for index in np.flatnonzero(free).tolist():
            groups[key(names[index])].append(index)
        return groups

    pairs = []
    for key in (clean, _unguarded, loose):
        candidates = grouped(found, ~np.isin(np.arange(len(found)), matches), key)
        for name, indices in grouped(wanted, matches < 0, key).items():
            if len(indices) == len(candidates[name]) == 1:
                matches[indices[0]] = candidates[name][0]
                if key is loose:
                    pairs.append((found[candidates[name][0]], wanted[indices[0]]))
    if pairs:
        remarks.warn(
            f"matched {count(len(pairs), 'name')} by ignoring letter case or leading zeros, such "
            f"as {quote(pairs[0][0])} to {quote(pairs[0][1])}."
        )
    return matches
