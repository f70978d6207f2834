"""The table within a file: its header, its data rows, and which column is which."""

import dataclasses
import os
import re
from collections.abc import Callable, Collection, Sequence

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.files.names import COLUMN_PATTERNS, TOTAL, has_role, header_key
from sjrp_jax.files.options import ReadOptions
from sjrp_jax.remarks import Remarks, clean, count, listing, quote
from sjrp_jax.sheets.grid import Grid, read_grid

HEADER_SEARCH_ROWS = 50
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*(\w\w/\w\w|[$€£¥%]|\bper\b).*|units?|pcs|pieces|each|kg|g|l|m|usd|eur|gbp"
    r"|(day|week|month|period)s?",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"(\W{0,4}|[a-z]{3} )\d[\d.,' ]*(e[-+]?\d+)?\D{0,6}|-", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Table:
    """Named columns over data rows.

    Attributes:
      names, units: each column's header, and its entry in a row of units if there is one.
      cells: indices into `grid.texts`, [rows, columns].
      rows: each row's number as a spreadsheet shows it, [rows].
    """

    grid: Grid
    names: list[str]
    units: list[str]
    cells: np.ndarray
    rows: np.ndarray
    options: ReadOptions
    remarks: Remarks

    def text(self, row: int, column: int) -> str:
        return self.grid.texts[self.cells[row, column]]

    def distinct(self, column: int) -> tuple[list[str], np.ndarray]:
        """A column's texts in order of appearance, and each row's index among them [rows]."""
        codes, first, inverse = np.unique(
            self.cells[:, column], return_index=True, return_inverse=True
        )
        index: dict[str, int] = {}
        ranks = np.empty(len(codes), np.int64)
        order = np.argsort(first)
        texts = self.grid.texts
        ranks[order] = [index.setdefault(texts[code], len(index)) for code in codes[order].tolist()]
        return list(index), ranks[inverse]

    def sample(self, column: int) -> list[str]:
        """Some filled cells from all over a column."""
        codes = self.cells[:, column]
        codes = codes[codes > 0]
        return [self.grid.texts[code] for code in codes[:: len(codes) // 20 + 1]]

    def select(self, keep: np.ndarray) -> "Table":
        """Only the rows where `keep` [rows] is true."""
        return dataclasses.replace(self, cells=self.cells[keep], rows=self.rows[keep])

    def error_at(self, row: int, column: int, sentence: str) -> InputError:
        place = f"row {self.rows[row]}, column {quote(self.names[column])}"
        return self.remarks.error(f"{place}: {sentence}")

    def candidates(self, role: str, accept: Callable[[int], bool] = lambda _: True) -> list[int]:
        """The columns whose names best fit a role, among those that `accept` passes."""
        keys = [header_key(name) for name in self.names]
        for pattern in map(re.compile, COLUMN_PATTERNS[role]):
            named = (column for column, key in enumerate(keys) if pattern.fullmatch(key))
            if found := list(filter(accept, named)):
                return found
        return []

    def only(self, columns: Sequence[int], role: str, flag: str | None = None) -> int | None:
        """The one column among `columns`, or None if there is none."""
        if len(columns) > 1:
            names = [self.names[column] for column in columns]
            distinct = len(set(names)) == len(names)
            fix = f"Choose one with {flag}" if flag and distinct else "Rename or delete all but one"
            raise self.remarks.error(f"columns {listing(names)} could each be the {role}. {fix}.")
        return columns[0] if columns else None

    def named(self, name: str) -> list[int]:
        """The columns with this header, in any letter case."""
        key = clean(name).casefold()
        return [column for column, own in enumerate(self.names) if own.casefold() == key]

    def item_columns(self) -> list[int]:
        """One --item-column serves several files, so a file may lack it."""
        given = self.options.item_column
        if given is not None:
            if found := self.named(given):
                return found
            self.remarks.warn(f"there is no column {quote(given)}, so --item-column is not used.")
        return self.candidates("item")

    def missing(self, role: str, fix: str) -> InputError:
        return self.remarks.error(f"there is no {role} column among {listing(self.names)}. {fix}.")

    def keyed_by_item(self) -> tuple["Table", int]:
        """The table with an item name in every row, and the column that holds it."""
        column = self.only(self.item_columns(), "item", "--item-column")
        if column is None:
            raise self.missing("item", "Name one 'item', or give --item-column")
        return self.require_filled(column), column

    def require_filled(self, column: int) -> "Table":
        """Refuses blanks in a key column, except in the last row: totals often have no label."""
        blank = self.cells[:, column] == 0
        if blank[:-1].any() or blank.all():
            raise self.error_at(
                int(blank.argmax()), column, "the cell is blank. Fill it in or delete the row."
            )
        if blank[-1]:
            self.remarks.warn(
                f"left out the last row ({self.rows[-1]}), which has no "
                f"{quote(self.names[column])}."
            )
        return self.select(~blank)

    def note_left_out(self, used: Collection[int]) -> list[str]:
        """Says which columns were not used, and returns their names."""
        names = [name for column, name in enumerate(self.names) if column not in used]
        if names:
            self.remarks.note(f"left out {count(len(names), 'column')}: {listing(names)}.")
        return names


def read_table(
    path: str | os.PathLike[str],
    options: ReadOptions,
    remarks: Remarks,
    *,
    roles: Sequence[str],
    usual_sheets: str,
    sheet_flag: str = "--sheet",
) -> Table:
    """Finds the header by the column `roles` expected, and drops rows that are not data."""
    grid = read_grid(
        path,
        remarks,
        encoding=options.encoding,
        sheet=options.sheet,
        usual_sheets=usual_sheets,
        sheet_flag=sheet_flag,
    )
    rows = np.flatnonzero(grid.cells.any(axis=1))
    header = _find_header(grid, rows[:HEADER_SEARCH_ROWS].tolist(), roles)
    if header > rows[0]:
        remarks.note(f"the header is row {header + 1}; the rows above it are left out.")
    names, rows = grid.row(header), rows[rows > header]
    units = [""] * len(names)
    if len(rows) > 1 and _is_units_row(grid.row(rows[0]), grid.row(rows[1])):
        remarks.note(f"row {rows[0] + 1} holds units, not data.")
        units, rows = grid.row(rows[0]), rows[1:]
    rows = _data_rows(grid, header, rows, remarks)
    if not len(rows):
        raise remarks.error(f"there are no rows below the header {listing(filter(None, names))}.")
    cells = grid.cells[rows]
    width = np.flatnonzero(grid.cells[header])[-1] + 1
    spilled = (grid.lengths[rows] > grid.lengths[header]) & cells[:, width:].any(axis=1)
    if spilled.any():
        raise remarks.error(
            f"row {rows[spilled.argmax()] + 1} has more cells than the header in row {header + 1}. "
            f"Put quotation marks around any value that contains {grid.separator!r}."
        )
    columns = np.flatnonzero(cells.any(axis=0) | (grid.cells[header] > 0))
    return Table(
        grid,
        [names[column] or f"(unnamed {column + 1})" for column in columns],
        [units[column] for column in columns],
        cells[:, columns],
        rows + 1,
        options,
        remarks,
    )


def _find_header(grid: Grid, rows: list[int], roles: Sequence[str]) -> int:
    """The row that names the most roles, or else the first that spans the table."""
    filled = grid.cells[rows] > 0
    counts = filled.sum(axis=1)
    usual = np.median(counts[len(counts) // 2 :])
    first_column = filled[len(rows) // 2 :].any(axis=0).argmax()

    def score(position: int) -> tuple[int, bool, bool, int]:
        texts = [text for text in grid.row(rows[position]) if text]
        words = [text for text in texts[:40] + texts[40:][-10:] if not _AMOUNT.fullmatch(text)]
        known = sum(any(has_role(word, role) for word in words) for role in roles)
        # The corner above the row labels is often blank.
        spans = len(texts) + (not filled[position, first_column]) >= usual and len(texts) > 1
        if known > 1 and 2 * len(texts) >= usual:
            return known, spans, True, len(texts)
        spans = spans and 2 * len(set(texts)) > len(texts)
        return 0, spans, spans and known > 0, 0

    return rows[max(range(len(rows)), key=score)]


def _is_units_row(row: list[str], below: list[str]) -> bool:
    if not "".join(row).strip("-–"):
        return True
    above_numbers = [
        text
        for text, under in zip(row, below, strict=True)
        if text and under[:1] and not under[0].isalpha() and _AMOUNT.fullmatch(under)
    ]
    return (
        not any(re.search(r"(?<!m)\d", text) for text in row)
        and any(map(_UNIT.fullmatch, above_numbers))
        and all(_UNIT.fullmatch(text) or text == "-" or len(text) < 12 for text in row)
    )


def _data_rows(grid: Grid, header: int, rows: np.ndarray, remarks: Remarks) -> np.ndarray:
    """`rows` without repeats of the header, totals and a footer."""
    cells = grid.cells[rows]
    keep = (cells != grid.cells[header]).any(axis=1)
    is_total = np.array(
        [
            text[:1] in "tTsSgGaA" and bool(TOTAL.fullmatch(text.lower().rstrip(": ")))
            for text in grid.texts
        ]
    )
    for position in np.flatnonzero(is_total[cells].any(axis=1)).tolist():
        codes = cells[position][cells[position] > 0]
        # Further right, "Total" is more likely a brand than a label.
        if is_total[codes[0]] or position == len(rows) - 1:
            others = (grid.texts[code] for code in codes[~is_total[codes]])
            keep[position] &= not all(map(_AMOUNT.fullmatch, others))
    if np.count_nonzero(grid.cells[header]) > 1:
        # A footer is a run of lone cells at the end, after an empty row or reading as a sentence.
        start = len(rows)
        while start > max(1, len(rows) - 10) and np.count_nonzero(cells[start - 1]) == 1:
            start -= 1
        for position in range(start, len(rows)):
            text = "".join(grid.row(rows[position]))
            short = grid.lengths[rows[position]] == 1 and text.count(" ") > 1
            if rows[position] > rows[position - 1] + 1 or text == "```" or short:
                keep[position:] = False
                break
    if not keep.all():
        first = rows[~keep][0]
        remarks.note(
            f"left out {count(int((~keep).sum()), 'row')} of totals, headers or footers, from row "
            f"{first + 1} ({listing(filter(None, grid.row(first)), 2)})."
        )
    return rows[keep]
