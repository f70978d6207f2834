"""A planner's table: its cells, the roles of its columns, and the rows that the user wants."""

import dataclasses
import difflib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self, SupportsIndex

import numpy as np

from sjrp_jax.planner.files.names import has_role, rank
from sjrp_jax.planner.files.options import ReadOptions, each
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.rules import KINDS, ColumnRule, rules
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.grid import File, read_grid
from sjrp_jax.planner.sheets.numbers import is_number, parse_number
from sjrp_jax.planner.sheets.table import Sheet, find_sheet
from sjrp_jax.planner.vocabulary import WORDS
from sjrp_jax.remarks import Reading, Remarks, clean, count, listing, quote

_WORKBOOK = {"usual_sheets": "", "sheet_flag": "--sheet", "percentages": False, "stacks": False}


@dataclasses.dataclass(frozen=True)
class Table(Sheet):
    """One of the planner's files.

    Attributes:
      kind: its entry in kinds.toml.
      roles: the places of each role's columns, "ignore" among them.
      given: those of the `roles` that the user gave.
      profiles: what is known so far of each column's cells.
    """

    path: str = ""
    kind: str = ""
    roles: Mapping[str, Sequence[int]] = dataclasses.field(default_factory=dict)
    given: Mapping[str, Sequence[int]] = dataclasses.field(default_factory=dict)
    profiles: dict[Any, Any] = dataclasses.field(default_factory=dict, init=False)

    def __getitem__(self, at: SupportsIndex) -> Column:
        return Column(self, int(at))

    def get(self, *roles: str) -> list[Column]:
        return [self[at] for role in roles for at in self.roles.get(role, ())]

    def one(self, *roles: str) -> Column | None:
        return next(iter(self.get(*roles)), None)

    @property
    def item(self) -> Column:
        return self.get("item")[0]

    def each(self, role: str) -> list[str]:
        """Each row's text for a role, which is blank if the role has no column."""
        return column.each if (column := self.one(role)) else [""] * len(self.rows)

    def numbers(self, role: str, **how: Any) -> np.ndarray:
        """Likewise each row's number, or NaN, [rows]."""
        return column.numbers(**how) if (column := self.one(role)) else self.rows * np.nan

    def with_made(
        self, role: str, name: str, texts: Sequence[str], index: np.ndarray, *parts: Column
    ) -> Self:
        """Gives a role to a new column that has the `texts` at an `index` [rows], from `parts`."""
        key = [*self.get("key"), *parts]
        return self.with_column(name, texts, index).with_roles(**{role: [len(self.names)]}, key=key)

    def with_roles(self, **roles: Iterable[SupportsIndex]) -> Self:
        merged = {**self.roles, **{role: list(map(int, own)) for role, own in roles.items()}}
        table = dataclasses.replace(self, roles={role: own for role, own in merged.items() if own})
        table.profiles.update(self.profiles)
        return table

    def unused(self) -> list[Column]:
        """The columns with no role."""
        taken = {at for own in self.roles.values() for at in own}
        return [self[at] for at in range(len(self.names)) if at not in taken]

    def ranked(self, *roles: str) -> list[Column]:
        """The columns that the user gave these roles, or else whose headers fit, the best first."""
        taken = {at for own in self.given.values() for at in own}
        found: list = []
        for role in roles:
            ranks = ((rank(name, role), at) for at, name in enumerate(self.names))
            fitting = sorted((own, at) for own, at in ranks if own is not None and at not in taken)
            found += self.given.get(role) or [at for _, at in fitting]
        return [self[at] for at in dict.fromkeys(found)]

    def named(self, name: str) -> list[Column]:
        """The columns with this header, in any letter case."""
        key = clean(name).casefold()
        return [self[at] for at, own in enumerate(self.names) if own.casefold() == key]

    def only(self, columns: Sequence[Column], role: str, flag: str = "") -> list[Column]:
        """The one column among `columns`, if there is any."""
        if len(columns) > 1:
            distinct = len(set(map(str, columns))) == len(columns)
            fix = f"Choose one with {flag}" if flag and distinct else "Rename or delete all but one"
            self.remarks.refuse(f"columns {listing(columns)} could each be the {role}. {fix}.")
        return list(columns[:1])

    def missing(self, role: str, fix: str) -> Exception:
        if role != "period" and is_number(self.names[0]) and is_number(self.names[-1]):
            fix = "If that row is data, add a header row that names the columns"
        return self.remarks.error(f"there is no {role} column among {listing(self.names)}. {fix}.")

    def quiet(self) -> Self:
        """The table, for a second look that repeats no remark."""
        return dataclasses.replace(self, remarks=Remarks(self.remarks.source))

    def warn(self, sentence: str, rows: np.ndarray | None = None) -> None:
        """A warning that concerns some `rows` [rows], if there are any; or all."""
        if rows is None or (rows.any() and (self.kind == "history" or "item" not in self.roles)):
            self.remarks.warn(sentence, share=1 if rows is None else rows.mean())
        elif rows.any():
            self.remarks.warn_of(self.select(rows).item.texts, sentence)

    def without(self, rows: np.ndarray, why: str, fix: str = "") -> Self:
        """Leaves out some `rows` [rows] with a note, or with a warning if there is a `fix`."""
        if rows.any():
            first = listing(filter(None, self.grid.row((row := self.rows[rows.argmax()]) - 1)), 2)
            fact = f"left out {count(rows.sum(), 'row')} {why}, from row {row} ({first})."
            self.warn(f"{fact} {fix}", rows) if fix else self.remarks.note(fact)
        return self.select(~rows)

    def columns_of(self, rule: ColumnRule) -> list[Column]:
        """The columns that a rule names, by header or else by role."""
        role = rule.name.lower()
        by_role = self.get(role) or (self.ranked(role) if role in WORDS["columns"] else [])
        return self.named(rule.name) or by_role[:1]

    def chosen(self, column: Column, *fields: str) -> list[str]:
        """The values of a column that --keep or --drop name, so that the user has looked at it."""
        given = rules(self.options, *fields or ("keep", "drop"), kind=self.kind)
        return [rule.value for rule in given if column in self.columns_of(rule)]

    def resolve(self, rule: ColumnRule, columns: list[Column], header: str) -> list[Column]:
        """Records that a rule found its columns. One for every file may find none in this one."""
        close = [] if columns else difflib.get_close_matches(header, self.names, 1, 0.85)
        self.remarks.applied.update([str(rule)] if columns or close else [])
        if rule.kind and not columns:
            fix = f"{rule} expects it. If the export has changed, give that its new header"
            self.remarks.record.refuse(self.missing(quote(header), fix))
        elif close:
            self.warn(f"{rule} names no column. Did you mean {quote(close[0])}?")
        elif not columns and rule.field != "column" and self.kind in ("stock", "open-orders"):
            self.remarks.note(f"there is no column {quote(header)}, so {rule} leaves all rows in.")
        return columns

    def filtered(self, fields: Sequence[str] = ("keep", "drop")) -> Self:
        """The rows that --keep and --drop leave. Values of one column are alternatives."""
        kept: dict[Column, np.ndarray] = {}
        dropped, applied = np.zeros(len(self.rows), bool), ""
        for rule in rules(self.options, *fields, kind=self.kind):
            for column in self.resolve(rule, self.columns_of(rule), rule.name):
                hits, applied = column.where(matcher(rule.value)), f"{applied} {rule}"
                if rule.field == "keep":
                    kept[column] = kept.get(column, False) | hits
                else:
                    dropped |= hits
                others = [] if hits.any() else column.texts[:999]
                for close in difflib.get_close_matches(rule.value, others, 1):
                    self.warn(f"{rule} matches no row. Did you mean {quote(close)}?")
        keep = np.logical_and.reduce([~dropped, *kept.values()])
        if applied and not keep.any() and self.kind != "open-orders":
            has = "".join(f" Column {column!r} has {listing(column.texts)}." for column in kept)
            fix = "A prefix, as in history:Status=Paid, limits a flag to one file."
            raise self.remarks.error(f"no row is left by{applied}.{has} {fix}")
        return self.without(~keep, f"by{applied}")

    def require_filled(self, column: Column) -> Self:
        """Refuses blanks in a key column, except in the last row: totals often have no label."""
        if not len(blank := self[column].cells == 0):
            raise self.remarks.error("it has only headings and totals. Export the lines too.")
        self[column].refuse(
            blank & (blank[:-1].any() or blank.all()),
            f"is blank. Fill it in, give --fill-down {column!r} if a blank means the same as "
            f"above, or --drop {quote(f'{column}=')} to leave such rows out.",
        )
        return self.without(blank, f"with no {column!r}", "If it is no total, fill that in.")

    def reading(self) -> Reading:
        """The roles by their headers. Those of columns that were made here are not `guessed`."""
        roles = {role: list(map(str, self.get(role))) for role in self.roles}
        givable = [role for role in KINDS[self.kind]["roles"] if role in roles.keys() - self.given]
        guessed = [r for r in givable if all(self.header.count(name) == 1 for name in roles[r])]
        entries = WORDS["columns"].keys() & guessed
        others = {role: [str(c) for c in self.unused() if c.has(role)] for role in entries}
        return Reading(self.remarks.source, roles, guessed, others)


def read_table(
    path: File, options: ReadOptions, remarks: Remarks, kind: str = "", **entry: Any
) -> Table:
    """Loads a file, with the roles that the user gave. `entry` may stand in for a `kind`'s."""
    entry, remarks = KINDS.get(kind, entry), remarks.about(path)
    sheet = getattr(options, f"{kind}_sheet", None) or options.sheet
    how = {key: entry.get(key, default) for key, default in _WORKBOOK.items()}
    grid = read_grid(path, remarks, options.encoding, sheet, **how)
    assigned = rules(options, "column", kind=kind)
    assigned = [rule for rule in assigned if rule.name in ("ignore", *entry["roles"])]
    keys, roles = each(options.item_column), entry.get("header", entry["roles"])
    headers = {text.casefold() for text in (*keys, *(rule.value for rule in assigned))}

    def count_known(names: list[str]) -> int:
        # One cell cannot stand for two roles, or a line of a title would pass for the header.
        known = [name for name in names if has_role(name, *roles)]
        found = sum(any(has_role(name, role) for name in known) for role in roles)
        if found == 1 and kind in ("history", "in-stock") and has_role(known[0], "item"):
            found += sum(bool(label and label.unit) for label in map(parse_label, names)) > 1
            known *= 2
        return min(found, len(known)) + len(headers & {name.casefold() for name in names})

    found = find_sheet(grid, options, remarks, count_known, kind in ("open-orders", "events"))
    table, given = Table(**vars(found), path=str(path), kind=kind), dict[str, list[int]]()
    for rule in assigned:
        for column in table.resolve(rule, table.named(rule.value), rule.value):
            given.setdefault(rule.name, []).append(column.at)
    if keys and "item" in entry["roles"] and "item" not in given:
        # One --item-column serves several files, so a file may lack it.
        own = [column.at for name in keys for column in table.only(table.named(name), "item")]
        missing = [name for name in keys if not table.named(name)]
        given |= {"item": own} if own and not (missing and kind == "forecast") else {}
        is_needed = kind in ("items", "history", "stock", "open-orders") and not table.named("item")
        if missing and ("item" in given or is_needed):
            table.warn(f"there is no column {listing(missing)}, so --item-column is not used.")
    table = dataclasses.replace(table, given=given, roles=given)
    for rule in rules(options, "fill_down", kind=kind):
        table = table.fill_down(table.resolve(rule, table.columns_of(rule), rule.name))
    return table


def matcher(value: str) -> Callable[[str], bool]:
    """Letter case is ignored, * stands for any text, and 0 is also 0.00."""
    wild = re.compile(".*".join(map(re.escape, value.casefold().split("*"))))
    number = np.fmin(*parse_number(value))
    return lambda text: (
        bool(wild.fullmatch(text.casefold()))
        or (number == number and not (text + value).isdigit() and number in parse_number(text))
    )
