"""A planner's table, read from a file with the roles that the user gave its columns."""

import os
from collections.abc import Sequence

from sjrp_jax.planner.files import keys
from sjrp_jax.planner.files.names import has_role
from sjrp_jax.planner.files.options import ReadOptions, each
from sjrp_jax.planner.files.roles import RoleSheet
from sjrp_jax.planner.files.rules import ROLES, rules
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.grid import read_grid
from sjrp_jax.planner.sheets.table import find_sheet
from sjrp_jax.remarks import Remarks, listing

_WITHOUT_ITEMS = ("in-stock", "events", "deliveries")  # These need no column of items.


class Table(RoleSheet):
    """One of the planner's files."""

    def keyed_by_item(self, known: Sequence[str] = ()) -> tuple["Table", int]:
        """The rows that the user wants, each with an item's name, and the column that holds it."""
        return keys.keyed_by_item(self, known)


def read_table(
    path: str | os.PathLike[str],
    options: ReadOptions,
    remarks: Remarks,
    *,
    roles: Sequence[str],
    usual_sheets: str,
    sheet_flag: str = "--sheet",
    kind: str = "",
) -> Table:
    """Finds the header by the column `roles` expected, and drops rows that are not data."""
    grid = read_grid(
        path,
        remarks,
        encoding=options.encoding,
        sheet=options.sheet,
        usual_sheets=usual_sheets,
        sheet_flag=sheet_flag,
        percentages=kind == "items",
    )
    assigned = [
        rule
        for rule in rules(options, "column", kind)
        if rule.name in ("ignore", *ROLES.get(kind, roles))
    ]
    headers = {
        text.casefold() for text in (*each(options.item_column), *(r.value for r in assigned))
    }

    def count_known(names: list[str]) -> int:
        # One cell cannot stand for two roles, or a line of a title would pass for the header.
        known = [name for name in names if any(has_role(name, role) for role in roles)]
        found = sum(any(has_role(name, role) for name in known) for role in roles)
        if found == 1 and kind in ("history", "in-stock") and has_role(known[0], "item"):
            periods = (label for label in map(parse_label, names) if label and label.unit)
            if len(list(periods)) > 1:
                return 2
        return min(found, len(known)) + len(headers & {name.casefold() for name in names})

    may_be_empty = kind in ("open-orders", "events")
    sheet = find_sheet(grid, options, remarks, count_known, may_be_empty=may_be_empty)
    table = Table(**vars(sheet), kind=kind)
    for rule in assigned:
        for column in table.resolve(rule, table.named(rule.value), rule.value):
            table.given.setdefault(rule.name, []).append(column)
    if "item" in roles and "item" not in table.given:
        _give_item_columns(table)
    for rule in rules(options, "fill_down", kind):
        table = table.fill_down(table.resolve(rule, table.columns_of(rule), rule.name))
    return table


def _give_item_columns(table: Table) -> None:
    """One --item-column serves several files, so a file may lack it."""
    names = each(table.options.item_column)
    found = [table.only(table.named(name), "item") for name in names]
    if columns := [column for column in found if column is not None]:
        table.given["item"] = columns
    missing = [name for name, column in zip(names, found, strict=True) if column is None]
    if missing and (columns or not (table.named("item") or table.kind in _WITHOUT_ITEMS)):
        table.remarks.warn(f"there is no column {listing(missing)}, so --item-column is not used.")
