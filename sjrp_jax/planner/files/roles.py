"""Which column of a sheet plays which role, and which rows the user wants."""

import dataclasses
import difflib
import fnmatch
import re
from collections.abc import Callable, Collection, Sequence
from typing import Self

import numpy as np

from sjrp_jax.planner.files.names import has_role, header_key, hints_at, rank
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.files.rules import ColumnRule, rules, spell
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.numbers import is_missing, parse_number
from sjrp_jax.planner.sheets.table import Sheet
from sjrp_jax.planner.vocabulary import WORDS, truth, words
from sjrp_jax.remarks import count, listing, quote

_PLAIN_DATE = re.compile(r"20[0-4]\d[01]\d[0-3]\d")  # Other digits are dates only by chance.


@dataclasses.dataclass(frozen=True)
class RoleSheet(Sheet):
    """A sheet whose columns have roles.

    Attributes:
      kind: which of the planner's files this is: a key of `rules.ROLES`.
      given: the columns that the user gave each role, "ignore" among them.
    """

    options: ReadOptions
    kind: str = ""
    given: dict[str, list[int]] = dataclasses.field(default_factory=dict)

    def free(self) -> list[int]:
        """The columns to which the user gave no role."""
        taken = {column for columns in self.given.values() for column in columns}
        return [column for column in range(len(self.names)) if column not in taken]

    def ranked(self, role: str) -> list[int]:
        """All columns whose names fit a role, the best first."""
        if role in self.given:
            return self.given[role]
        ranks = {column: rank(self.names[column], role) for column in self.free()}
        return [column for _, column in sorted((r, c) for c, r in ranks.items() if r is not None)]

    def candidates(self, role: str, accept: Callable[[int], bool] = lambda _: True) -> list[int]:
        """The columns whose names best fit a role, among those that `accept` passes."""
        if role in self.given:
            return self.given[role]
        found = list(filter(accept, self.ranked(role)))
        ranks = [rank(self.names[column], role) for column in found]
        return [column for column, own in zip(found, ranks, strict=True) if own == ranks[0]]

    def find(self, role: str, accept: Callable[[int], bool] = lambda _: True) -> int | None:
        """The one column with a role, or None. One with any content wins over empty ones."""
        found = self.candidates(role, lambda column: self.is_filled(column) and accept(column))
        return self.only(found or self.candidates(role, accept)[:1], role, f"--column {role}=NAME")

    def is_filled(self, column: int) -> bool:
        return bool(self.cells[:, column].any())

    def sample_days(self, column: int) -> list[int]:
        """The ordinals of some of a column's dates, or none if it mostly has something else."""
        texts = self.sample(column)
        is_code = has_role(self.names[column], "not_quantity")
        labels = [
            parse_label(text)
            for text in texts
            if not text.isdigit() or (not is_code and _PLAIN_DATE.fullmatch(text))
        ]
        days = [max(label[2:]) for label in labels if label and label.dated]
        return days if 2 * len(days) > len(texts) else []

    def heading(self, column: int) -> str:
        """A column's header with its entry in the row of units."""
        return f"{self.names[column]} {self.units[column]}".strip()

    def item_columns(self) -> list[int]:
        """The columns whose names best fit the item."""
        return self.candidates("item")

    def marks(self, column: int, test: Callable[[str], bool | None] = truth) -> np.ndarray:
        """A column of yes and no as 1 and 0, with NaN for a blank, [rows]."""
        texts, index = self.distinct(column)
        values = [np.nan if is_missing(text) or text == "-" else test(text) for text in texts]
        if None in values:
            odd = values.index(None)
            raise self.error_at(
                int((index == odd).argmax()),
                column,
                f"{quote(texts[odd])} is neither yes nor no. Correct it, or give "
                f"{spell('column', f'ignore={self.names[column]}')}.",
            )
        return np.array(values, float)[index]

    def columns_of(self, rule: ColumnRule) -> list[int]:
        """The columns that a rule names, by header or else by role."""
        role = rule.name.lower()
        if found := self.named(rule.name):
            return found
        return self.candidates(role)[:1] if role in WORDS["columns"] else []

    def is_settled(self, column: int, fields: Sequence[str] = ("keep", "drop")) -> bool:
        """Whether the user chose rows by this column, and so has looked at its values."""
        given = (rule for field in fields for rule in rules(self.options, field, self.kind))
        return any(column in self.columns_of(rule) for rule in given)

    def resolve(self, rule: ColumnRule, columns: list[int], header: str) -> list[int]:
        """Records that a rule found its columns. One for every file may find none in this one."""
        if columns:
            self.remarks.applied.add(str(rule))
        elif rule.kind:
            raise self.missing(quote(header), f"Check {rule}")
        elif close := difflib.get_close_matches(header, self.names, 1, 0.85):
            self.remarks.applied.add(str(rule))
            self.remarks.warn(f"{rule} names no column. Did you mean {quote(close[0])}?")
        elif rule.field in ("keep", "drop") and self.kind in ("stock", "open-orders"):
            self.remarks.note(f"there is no column {quote(header)}, so {rule} leaves all rows in.")
        return columns

    def filtered(self) -> Self:
        """The rows that --keep and --drop leave. Values of one column are alternatives."""
        kept: dict[int, np.ndarray] = {}
        dropped = np.zeros(len(self.rows), bool)
        applied = []
        for rule in rules(self.options, "keep", self.kind) + rules(self.options, "drop", self.kind):
            for column in self.resolve(rule, self.columns_of(rule), rule.name):
                hits = self.where(column, _matcher(rule.value))
                if rule.field == "keep":
                    kept[column] = kept.get(column, False) | hits
                else:
                    dropped |= hits
                applied.append(str(rule))
                values = self.distinct(column)[0]
                if not hits.any() and (
                    close := difflib.get_close_matches(rule.value, values[:999])
                ):
                    self.remarks.warn(f"{rule} matches no row. Did you mean {quote(close[0])}?")
        keep = np.logical_and.reduce([~dropped, *kept.values()])
        if applied and not keep.any() and self.kind != "open-orders":
            has = (
                f" Column {quote(self.names[column])} has {listing(self.distinct(column)[0])}."
                for column in kept
            )
            raise self.remarks.error(
                f"no row is left by {' '.join(applied)}.{''.join(has)} A prefix, as in "
                "history:Status=Paid, limits a flag to one file."
            )
        if applied:
            self.remarks.note(f"{' '.join(applied)} left out {count(int((~keep).sum()), 'row')}.")
        return self.select(keep)

    def account_for(self, used: Collection[int], roles: Sequence[str]) -> None:
        """Names the columns that were not used, and warns of any that may have one of `roles`."""
        used = {*used, *self.given.get("item", ())}
        self.note_left_out(used)
        absent = [role for role in roles if not set(self.ranked(role)) & set(used)]
        for column in self.free():
            name = self.names[column]
            if column in used or not (hinted := _hinted(name, roles, absent)):
                continue
            if self.says_something(column):
                self.warn_unused(column, hinted)

    def says_something(self, column: int) -> bool:
        """Whether a column has any cell but blanks, zeros and no."""
        return any(map(is_telling, self.distinct(column)[0]))

    def warn_unused(self, column: int, role: str, meaning: str = "") -> None:
        """Asks whether a column has a `role`, or in other words that `meaning`."""
        name = self.names[column]
        self.remarks.warn(
            f"column {quote(name)} is not used. If it is {meaning or role}, give "
            f"{spell('column', f'{role}={name}')}; if it does not matter, "
            f"{spell('column', f'ignore={name}')}."
        )


def is_telling(text: str) -> bool:
    """Whether a cell is anything but a blank, a zero or a no."""
    return bool(words(text)) and not (
        is_missing(text) or truth(text) is False or 0 in parse_number(text)
    )


def _matcher(value: str) -> Callable[[str], bool]:
    """Letter case is ignored, and * stands for any text."""
    value = value.casefold()
    wild = value.replace("[", "[[]").replace("?", "[?]")
    if "*" in value:
        return lambda text: fnmatch.fnmatchcase(text.casefold(), wild)
    return lambda text: text.casefold() == value


def _hinted(name: str, roles: Sequence[str], absent: Sequence[str]) -> str | None:
    """The role that a header hints at, or else the absent one that it may be a misspelling of."""
    key = header_key(name)
    if key.replace("re order", "reorder").startswith("reorder"):
        return None
    hinted = [role for role in roles if hints_at(name, role)]
    return next(
        iter(hinted or difflib.get_close_matches(key.replace(" ", "_"), absent, 1, 0.85)), None
    )
