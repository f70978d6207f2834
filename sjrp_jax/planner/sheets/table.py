"""The table within a file: its header and its data rows."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Sequence
from typing import Any, Self, SupportsIndex

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.planner.sheets.grid import CellGrid
from sjrp_jax.planner.sheets.totals import TOTAL, totalled
from sjrp_jax.remarks import Remarks, count, listing, quote

HEADER_SEARCH_ROWS = 50
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*(\w\w/\w\w|[$€£¥%]|\bper\b).*|units?|pcs|pieces|each|kg|g|l|m|usd|eur|gbp"
    r"|(day|week|month|period)s?",
    re.IGNORECASE,
)
_AMOUNT = re.compile(r"(\W{0,4}|[a-z]{3} )\d[\d.,' ]*(e[-+]?\d+)?\D{0,6}|-", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Sheet:
    """Named columns over data rows.

    Attributes:
      names, units: each column's header, and its entry in a row of units if there is one.
      cells: indices into `grid.texts`, [rows, columns].
      rows: each row's number as a spreadsheet shows it, [rows].
      options: has `decimal`, the decimal mark if the user gave one.
      header: the names as the file has them.
      above: the cells just above the header, which may group the columns.
      total: the cells of the table's one row of totals, which is not among the rows; or empty.
    """

    grid: CellGrid
    names: list[str]
    units: list[str]
    cells: np.ndarray
    rows: np.ndarray
    options: Any
    remarks: Remarks
    header: list[str]
    above: list[str]
    total: list[str]

    def sample(self, column: int) -> list[str]:
        """Some filled cells from all over a column."""
        codes = self.cells[:, column]
        codes = codes[codes > 0]
        return [self.grid.texts[code] for code in codes[:: len(codes) // 20 + 1]]

    def stack(self, columns: Sequence[SupportsIndex]) -> np.ndarray:
        return self.cells[:, list(map(int, columns))]

    def any(self, columns: Sequence[SupportsIndex]) -> np.ndarray:
        """Whether each row has a cell in these columns, [rows]."""
        return np.asarray(self.stack(columns).any(axis=1))

    def select(self, keep: np.ndarray) -> Self:
        """Only the rows where `keep` [rows] is true."""
        if keep.all():
            return self
        return dataclasses.replace(self, cells=self.cells[keep], rows=self.rows[keep])

    def fill_down(self, columns: Sequence[SupportsIndex], rows: np.ndarray | bool = True) -> Self:
        """Gives blank cells, in some `rows` [rows] or in all, the text above them."""
        if not columns:
            return self
        cells = self.cells.copy()
        for column in map(int, columns):
            source = np.where((cells[:, column] == 0) & rows, 0, np.arange(len(cells)))
            cells[:, column] = cells[np.maximum.accumulate(source), column]
        return dataclasses.replace(self, cells=cells)

    def blanked(self, rows: np.ndarray, columns: Sequence[SupportsIndex]) -> Self:
        """Without the cells of some `rows` [rows] in some columns."""
        cells = self.cells.copy()
        cells[np.ix_(rows, np.fromiter(map(int, columns), int))] = 0
        return dataclasses.replace(self, cells=cells)

    def with_column(self, name: str, texts: Sequence[str], index: np.ndarray) -> Self:
        """One more column at the end, in which each row has the text of its `index` [rows]."""
        codes = (len(self.grid.texts) + np.arange(len(texts))) * np.array(list(map(bool, texts)))
        numbers = np.append(self.grid.numbers, np.full(len(texts), np.nan))
        grid = dataclasses.replace(self.grid, texts=[*self.grid.texts, *texts], numbers=numbers)
        cells = np.column_stack([self.cells, codes[index].astype(np.int32)])
        names, units = [*self.names, name], [*self.units, ""]
        return dataclasses.replace(self, grid=grid, names=names, units=units, cells=cells)

    def error_at(self, row: int, column: int, sentence: str) -> InputError:
        place = f"row {self.rows[row]}, column {quote(self.names[column])}"
        return self.remarks.error(f"{place}: {sentence}")


def find_sheet(
    grid: CellGrid,
    options: Any,
    remarks: Remarks,
    count_known: Callable[[list[str]], int],
    may_be_empty: bool = False,
) -> Sheet:
    """Finds the header, by how many of its names are known, and drops rows that are not data."""
    rows = np.flatnonzero(grid.cells.any(axis=1))
    header = _find_header(grid, rows[:HEADER_SEARCH_ROWS].tolist(), count_known)
    if header > rows[0]:
        remarks.note(f"the header is row {header + 1}; the rows above it are left out.")
    names, rows = grid.row(header), rows[rows > header]
    units = [""] * len(names)
    if len(rows) > 1 and _is_units_row(grid.row(rows[0]), grid.row(rows[1])):
        remarks.note(f"row {rows[0] + 1} holds units, not data.")
        units, rows = grid.row(rows[0]), rows[1:]
    below, rows = rows, _data_rows(grid, header, rows, remarks)
    left_out = map(grid.row, np.delete(below, np.searchsorted(below, rows)).tolist())
    totals = [row for row in left_out if "" in map(totalled, row)]
    if not len(rows) and not may_be_empty:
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
    names = [names[column] or f"(unnamed {column + 1})" for column in columns]
    above = [grid.texts[code] for code in grid.cells[header - 1, columns]] if header else []
    total = [totals[0][at] for at in columns if len(totals) == 1]
    units, cells = [units[at] for at in columns], cells[:, columns]
    return Sheet(grid, names, units, cells, rows + 1, options, remarks, names, above, total)


def _find_header(grid: CellGrid, rows: list[int], count_known: Callable[[list[str]], int]) -> int:
    """The row with the most known names, or else the first that spans the table."""
    filled = grid.cells[rows] > 0
    counts = filled.sum(axis=1)
    usual = np.median(counts[len(counts) // 2 :])
    first_column = filled[len(rows) // 2 :].any(axis=0).argmax()

    def score(position: int) -> tuple[int, bool, bool, int]:
        texts = [text for text in grid.row(rows[position]) if text]
        words = [text for text in texts[:40] + texts[40:][-10:] if not _AMOUNT.fullmatch(text)]
        known = count_known(words)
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
    numeric = (under[:1] and not under[0].isalpha() and _AMOUNT.fullmatch(under) for under in below)
    has_unit = any(map(_UNIT.fullmatch, itertools.compress(row, numeric)))
    is_short = all(_UNIT.fullmatch(text) or len(text) < 12 for text in row)
    return has_unit and is_short and not any(re.search(r"(?<!m)\d", text) for text in row)


def _data_rows(grid: CellGrid, header: int, rows: np.ndarray, remarks: Remarks) -> np.ndarray:
    """`rows` without repeats of the header, totals and a footer."""
    cells = grid.cells[rows]
    keep = np.logical_or.reduce([*map(np.not_equal, cells.T, grid.cells[header], strict=True)])
    # The first two tests are there for speed.
    texts = (t[:1] in "tTsSgGaAzZeErR" and t[-1:] > "9" and t.lower() for t in grid.texts)
    is_total = np.array([bool(text and TOTAL.fullmatch(text.rstrip(": "))) for text in texts])
    for position in np.unique(np.flatnonzero(is_total[cells]) // cells.shape[1]).tolist():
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
