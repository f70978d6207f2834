"""A planner's table: its cells, the roles of its columns, and the rows that the user wants."""

import dataclasses
import difflib
import fnmatch
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self, SupportsIndex

import numpy as np

from sjrp_jax.planner.files.names import has_role, rank
from sjrp_jax.planner.files.options import ReadOptions, each
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.rules import KINDS, ColumnRule, rules
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.grid import read_grid
from sjrp_jax.planner.sheets.numbers import parse_number
from sjrp_jax.planner.sheets.table import Sheet, find_sheet
from sjrp_jax.planner.vocabulary import WORDS
from sjrp_jax.remarks import Reading, Remarks, clean, count, listing, quote


@dataclasses.dataclass(frozen=True)
class Table(Sheet):
    """One of the planner's files.

    Attributes:
      kind: its entry in kinds.toml.
      roles: the places of each role's columns, "ignore" among them.
      given: those of the `roles` that the user gave.
      profiles: what is known so far of each column's cells.
    """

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
        taken, found = {at for own in self.given.values() for at in own}, []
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
        return self.remarks.error(f"there is no {role} column among {listing(self.names)}. {fix}.")

    def quiet(self) -> Self:
        """The table, for a second look that repeats no remark."""
        return dataclasses.replace(self, remarks=Remarks(self.remarks.source))

    def warn(self, sentence: str, rows: np.ndarray | None = None) -> None:
        """A warning that concerns some `rows` [rows], or all."""
        if rows is None or self.kind == "history" or "item" not in self.roles:
            self.remarks.warn(sentence, share=1 if rows is None else rows.mean())
        else:
            self.remarks.warn(sentence, self.select(rows).item.texts)

    def columns_of(self, rule: ColumnRule) -> list[Column]:
        """The columns that a rule names, by header or else by role."""
        role = rule.name.lower()
        by_role = self.get(role) or (self.ranked(role) if role in WORDS["columns"] else [])
        return self.named(rule.name) or by_role[:1]

    def chosen(self, column: Column, *fields: str) -> list[str]:
        """The values of a column that --keep or --drop name, so that the user has looked at it."""
        given = (r for f in fields or ("keep", "drop") for r in rules(self.options, f, self.kind))
        return [rule.value for rule in given if column in self.columns_of(rule)]

    def resolve(self, rule: ColumnRule, columns: list[Column], header: str) -> list[Column]:
        """Records that a rule found its columns. One for every file may find none in this one."""
        close = [] if columns else difflib.get_close_matches(header, self.names, 1, 0.85)
        if columns or close:
            self.remarks.applied.add(str(rule))
        if rule.kind and not columns:
            fix = f"{rule} expects it. If the export has changed, give that its new header"
            self.remarks.record.refuse(self.missing(quote(header), fix))
        elif close:
            self.warn(f"{rule} names no column. Did you mean {quote(close[0])}?")
        elif (
            not columns and rule.field in ("keep", "drop") and self.kind in ("stock", "open-orders")
        ):
            self.remarks.note(f"there is no column {quote(header)}, so {rule} leaves all rows in.")
        return columns

    def filtered(self, fields: Sequence[str] = ("keep", "drop")) -> Self:
        """The rows that --keep and --drop leave. Values of one column are alternatives."""
        kept: dict[Column, np.ndarray] = {}
        dropped, applied = np.zeros(len(self.rows), bool), ""
        for rule in (rule for field in fields for rule in rules(self.options, field, self.kind)):
            for column in self.resolve(rule, self.columns_of(rule), rule.name):
                hits = column.among([text for text in column.texts if matches(text, rule.value)])
                if rule.field == "keep":
                    kept[column] = kept.get(column, False) | hits
                else:
                    dropped |= hits
                applied += f"{rule} "
                close = difflib.get_close_matches(
                    rule.value, column.texts[: 999 * (not hits.any())]
                )
                if close:
                    self.warn(f"{rule} matches no row. Did you mean {quote(close[0])}?")
        keep = np.logical_and.reduce([~dropped, *kept.values()])
        if applied and not keep.any() and self.kind != "open-orders":
            has = "".join(f" Column {column!r} has {listing(column.texts)}." for column in kept)
            raise self.remarks.error(
                f"no row is left by {applied.strip()}.{has} A prefix, as in history:Status=Paid, "
                "limits a flag to one file."
            )
        if applied:
            self.remarks.note(f"{applied}left out {count(int((~keep).sum()), 'row')}.")
        return self.select(keep)

    def require_filled(self, column: Column) -> Self:
        """Refuses blanks in a key column, except in the last row: totals often have no label."""
        if not len(blank := self[column].cells == 0):
            raise self.remarks.error("it has only headings and totals. Export the lines too.")
        self[column].refuse(
            blank & (blank[:-1].any() or blank.all()),
            f"is blank. Fill it in, give --fill-down {column!r} if a blank means the same as "
            f"above, or --drop {quote(f'{column}=')} to leave such rows out.",
        )
        if blank[-1]:
            self.warn(f"left out the last row ({self.rows[-1]}), which has no {column!r}.", blank)
        return self.select(~blank)

    def reading(self) -> Reading:
        """The roles by their headers, without those of columns that were made here."""
        roles = {role: list(map(str, self.get(role))) for role in self.roles}
        own = [name for name in self.header if self.header.count(name) == 1][:1000]
        givable = [role for role in KINDS[self.kind]["roles"] if role in roles.keys() - self.given]
        guessed = [role for role in givable if set(roles[role]) <= set(own)]
        others = {
            r: [str(c) for c in self.unused() if c.has(r)]
            for r in WORDS["columns"].keys() & guessed
        }
        return Reading(self.remarks.source, roles, guessed, others)


def matches(text: str, value: str) -> bool:
    """Letter case is ignored, * stands for any text, and 0 is also 0.00."""
    text, value = text.casefold(), value.casefold()
    if "*" in value:
        return fnmatch.fnmatchcase(text, value.replace("[", "[[]").replace("?", "[?]"))
    is_amount = not (text + value).isdigit() and (number := np.fmin(*parse_number(value))) == number
    return text == value or (is_amount and number in parse_number(text))


def read_table(
    path: str | os.PathLike[str],
    options: ReadOptions,
    remarks: Remarks,
    *,
    kind: str = "",
    roles: Sequence[str] = (),
    usual_sheets: str = "",
    sheet_flag: str = "--sheet",
) -> Table:
    """Loads a file, with the roles that the user gave. Its `kind` stands for the last arguments."""
    entry, remarks = KINDS.get(kind, {"roles": roles}), remarks.about(path)
    grid = read_grid(
        path,
        remarks,
        encoding=options.encoding,
        sheet=options.sheet,
        usual_sheets=entry.get("sheets", usual_sheets),
        sheet_flag=sheet_flag,
        percentages=kind in ("items", "prices"),
        stacks=kind == "open-orders",
    )
    assigned = [r for r in rules(options, "column", kind) if r.name in ("ignore", *entry["roles"])]
    keys, roles = each(options.item_column), entry.get("header", roles)
    headers = {text.casefold() for text in (*keys, *(rule.value for rule in assigned))}

    def count_known(names: list[str]) -> int:
        # One cell cannot stand for two roles, or a line of a title would pass for the header.
        known = [name for name in names if any(has_role(name, role) for role in roles)]
        found = sum(any(has_role(name, role) for name in known) for role in roles)
        if found == 1 and kind in ("history", "in-stock") and has_role(known[0], "item"):
            return 1 + (sum(bool(label and label.unit) for label in map(parse_label, names)) > 1)
        return min(found, len(known)) + len(headers & {name.casefold() for name in names})

    sheet = find_sheet(grid, options, remarks, count_known, kind in ("open-orders", "events"))
    table, given = Table(**vars(sheet), kind=kind), dict[str, list[int]]()
    for rule in assigned:
        for column in table.resolve(rule, table.named(rule.value), rule.value):
            given.setdefault(rule.name, []).append(column.at)
    if keys and "item" in entry["roles"] and "item" not in given:
        given |= _item_columns(table, keys)
    table = dataclasses.replace(table, given=given, roles=given)
    for rule in rules(options, "fill_down", kind):
        table = table.fill_down(table.resolve(rule, table.columns_of(rule), rule.name))
    return table


def _item_columns(table: Table, keys: Sequence[str]) -> dict[str, list[int]]:
    """One --item-column serves several files, so a file may lack it."""
    found = [column.at for name in keys for column in table.only(table.named(name), "item")]
    is_optional = table.kind not in ("items", "history", "stock", "open-orders", "prices")
    if (missing := [name for name in keys if not table.named(name)]) and table.kind == "forecast":
        return {}
    if missing and (found or not (table.named("item") or is_optional)):
        table.warn(f"there is no column {listing(missing)}, so --item-column is not used.")
    return {"item": found} if found else {}
