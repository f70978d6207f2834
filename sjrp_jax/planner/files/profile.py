"""A column of a table, and what its cells are like. Nothing here guesses what it is for."""

import dataclasses
import re
from collections.abc import Callable, Collection
from typing import Any, cast

import numpy as np

from sjrp_jax.planner.files import units
from sjrp_jax.planner.files.names import has_role, header_key
from sjrp_jax.planner.files.rules import KINDS, spell
from sjrp_jax.planner.sheets import numbers
from sjrp_jax.planner.sheets.dates import is_date, parse_label, without_time
from sjrp_jax.planner.vocabulary import WORDS, pattern, says, truth, words
from sjrp_jax.remarks import quote
lazy from sjrp_jax.planner.files.table import Table

_PLAIN_DATE = r"20[0-4]\d[01]\d[0-3]\d$"  # Other digits are dates only by chance.


def _profiled[Fact](find: Callable[[Column], Fact]) -> Fact:
    """A property that is worked out once for a table's rows."""

    def get(column: Column) -> Fact:
        profiles, key = column.table.profiles, (column.at, find)
        return profiles[key] if key in profiles else profiles.setdefault(key, find(column))

    return cast(Fact, property(get, doc=find.__doc__))


@dataclasses.dataclass(frozen=True)
class Column:
    """The column `at` a place of a table. It stays equal to itself among other rows."""

    table: Table = dataclasses.field(compare=False)
    at: int

    def __index__(self) -> int:
        return self.at

    def __str__(self) -> str:
        return self.table.names[self.at]

    def __repr__(self) -> str:
        return quote(str(self))

    @property
    def heading(self) -> str:
        """The header, with its entry in the row of units."""
        return f"{self} {self.table.units[self.at]}".strip()

    @property
    def cells(self) -> np.ndarray:
        """Each row's text as a code, which is 0 for a blank, [rows]."""
        return self.table.cells[:, self.at]

    @_profiled
    def _codes(self) -> np.ndarray:
        first = np.full(len(self.table.grid.texts), len(self.cells), np.int32)
        np.minimum.at(first, self.cells, np.arange(len(self.cells), dtype=np.int32))
        return self.cells[np.sort(first[first < len(self.cells)])]

    @_profiled
    def texts(self) -> list[str]:
        """The distinct texts, in order of appearance."""
        return list(dict.fromkeys(map(self.table.grid.texts.__getitem__, self._codes.tolist())))

    @property
    def index(self) -> np.ndarray:
        """Each row's place among the `texts`, [rows]."""
        return self.map({text: at for at, text in enumerate(self.texts)}.get, int)

    @property
    def each(self) -> list[str]:
        """Each row's text."""
        return [self.table.grid.texts[code] for code in self.cells.tolist()]

    def map(self, read: Callable[[str], Any], dtype: type = float) -> np.ndarray:
        """What a function makes of each row's text, [rows]. None is NaN."""
        texts = self.table.grid.texts
        values: np.ndarray = np.empty(len(texts), dtype)
        values[self._codes] = [read(texts[code]) for code in self._codes.tolist()]
        return values[self.cells]

    def where(self, test: Callable[[str], object]) -> np.ndarray:
        return self.map(lambda text: bool(test(text)), bool)

    def among(self, texts: Collection[str]) -> np.ndarray:
        return self.where(set(texts).__contains__)

    def numbers(self, negative: bool = True, **how: Any) -> np.ndarray:
        """The values [rows] as `read_numbers` reads them, with a dash for a blank."""
        values = numbers.read_numbers(self.table, [self], dash=np.nan, **how)[:, 0]
        self.refuse((values < 0) & (not negative), "is below zero. Correct it.")
        return values

    @_profiled
    def by_day(self) -> tuple[list[str], np.ndarray]:
        """Its distinct texts without their times of day, and each row's place among them."""
        days: dict[str, int] = {}
        index = self.map(lambda text: days.setdefault(without_time(text), len(days)), np.int32)
        return list(days), index

    @property
    def rough(self) -> np.ndarray:
        """Numbers good enough to look for sums, with 0 for any other cell, [rows]."""
        values = self.map(lambda text: np.fmax(*numbers.parse_number(text)))
        return np.nan_to_num(values).clip(-1e12, 1e12)

    @_profiled
    def sample(self) -> list[str]:
        return self.table.sample(self.at)

    @_profiled
    def is_filled(self) -> bool:
        return bool(self.cells.any())

    @_profiled
    def is_numeric(self) -> bool:
        return numbers.holds_numbers(self.table, self.at)

    @_profiled
    def counts(self) -> bool:
        """Whether it holds quantities, perhaps with their units."""
        bare = units.bare_flag if self.table.kind == "in-stock" else units.bare_quantity
        return numbers.holds_numbers(self.table, self.at, bare)

    @_profiled
    def days(self) -> list[int]:
        """The ordinals of some of its dates, or none if it mostly has something else."""
        plain = "-" if self.has("not_quantity") else _PLAIN_DATE
        labels = (parse_label(t) for t in self.sample if not t.isdigit() or re.match(plain, t))
        days = [max(label[2:]) for label in labels if label and label.dated]
        return days if 2 * len(days) > len(self.sample) else []

    @property
    def has_dates(self) -> bool:
        return any(map(is_date, self.sample))

    @property
    def is_money(self) -> bool:
        return any(map(numbers.is_money, [self.heading, *self.sample]))

    @property
    def is_percent(self) -> bool:
        return "%" in self.heading or says(self.heading, "percent")

    @property
    def counts_packs(self) -> bool:
        return bool(units.pack_in(str(self))) or "packaging" in words(str(self))

    @property
    def is_binary(self) -> bool:
        """Whether it holds only yes and no, or ones and zeros."""
        return all(truth(text) is not None or numbers.is_missing(text) for text in self.texts)

    @property
    def is_mark(self) -> bool:
        """Whether it holds yes and no, and so no quantities. Ones and zeros could be either."""
        is_question = "?" in str(self) or words(str(self)).startswith(("is ", "has "))
        if not self.is_filled or not self.is_binary:
            return is_question and not self.is_numeric
        if self.has("sellable") and (held := self.table.ranked("on_hand")):
            # One unit free of hundreds is less likely.
            is_question |= bool((held[0].rough[self.where(truth)] > 1).any())
        return is_question or not self.is_numeric

    def covers(self, other: Column, rows: np.ndarray | bool = True) -> str | None:
        """One of its texts that goes with several texts of another column, if there is one."""
        rows = (self.cells > 0) & (other.cells > 0) & rows
        outer, inner = self.cells[rows], other.cells[rows]
        last = np.zeros(len(self.table.grid.texts), np.int32)
        last[outer] = inner
        differs = last[outer] != inner
        return self.table.grid.texts[outer[differs.argmax()]] if differs.any() else None

    @property
    def varies(self) -> bool:
        """Whether an item's rows differ in it."""
        return len(np.unique([self.table.item.cells, self.cells], axis=1).T) > len(
            self.table.item.texts
        )

    def has(self, *roles: str) -> bool:
        """Whether its header fits any of these entries of the vocabulary."""
        return has_role(str(self), *roles)

    def hints(self, *roles: str) -> bool:
        """Whether its header has to do with a role, though not surely enough to be taken."""
        hints = (WORDS["columns"][role].get("hints", "-") for role in roles)
        return any(pattern(entry).fullmatch(header_key(str(self))) for entry in hints)

    def says(self, meaning: str) -> bool:
        return says(self.heading, meaning)

    def flag(self, role: str) -> str:
        """The flag that gives it a role, for this file alone if others may have the like."""
        is_shared = role in ("ignore", *KINDS["history"]["roles"], "received", "min_quantity")
        return spell("column", f"{self.table.kind}:" * is_shared + f"{role}={self}")

    def rule(self, field: str, value: str) -> str:
        """The --keep or --drop of one of its values."""
        scope = f"{self.table.kind}:" * (self.table.kind != "history")
        return spell(field, f"{scope}{self}={value}")

    def warn(self, sentence: str, rows: np.ndarray | None = None) -> None:
        """A doubt about it, which concerns some `rows` [rows] or all."""
        if rows is None or rows.any():
            self.table.remarks.record.doubted.add((self.table.kind, str(self)))
            self.table.warn(sentence, rows)

    def confirm(self, role: str, reading: str, other: str, rows: np.ndarray | None = None) -> None:
        """Asks whether it has a `role` that the user did not give, or if `other` holds instead."""
        if self.at not in self.table.given.get(role, ()) and str(self).lower() != role:
            fact = f"column {self!r} is read as {reading}"
            self.warn(f"{fact}. Confirm that with {self.flag(role)}, or {other}.", rows)

    def refuse(self, wrong: np.ndarray, sentence: str) -> None:
        """Refuses the first of the `wrong` [rows], if there is one. Its text leads the sentence."""
        if wrong.any():
            text = self.table.grid.texts[self.cells[(row := int(wrong.argmax()))]]
            subject = quote(text) if text else "the cell"
            raise self.table.error_at(row, self.at, f"{subject} {sentence}")


def is_telling(text: str) -> bool:
    """Whether a cell is anything but a blank, a zero or a no."""
    is_nothing = numbers.is_missing(text) or truth(text) is False or 0 in numbers.parse_number(text)
    return bool(words(text)) and not is_nothing
