"""A file as a rectangle of cells, with each distinct value kept and cleaned once."""

import collections
import dataclasses
import datetime
import itertools
import math
import operator
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sjrp_jax.planner.sheets.delimited import read_delimited
from sjrp_jax.planner.sheets.workbook import is_workbook, read_workbook
from sjrp_jax.remarks import Remarks, clean

MAX_BYTES = 1_000_000_000
MAX_ROWS = 12_000_000
MAX_COLUMNS = 25_000
MAX_CELLS = 100_000_000
_CHUNK_ROWS = 200
File = str | os.PathLike[str]


@dataclasses.dataclass(frozen=True)
class CellGrid:
    """Cells as indices into `texts`, where 0 is the blank cell.

    Attributes:
      cells: [rows, columns].
      lengths: how many cells each row was written with, [rows].
      texts: the distinct texts.
      numbers: the value of each text that a workbook stored as a number, else NaN, [texts].
      separator: of a text file; empty for a workbook.
      hides_percentages: whether 25% would have been read as 0.25 in any case, as in xls.
    """

    cells: np.ndarray
    lengths: np.ndarray
    texts: list[str]
    numbers: np.ndarray
    separator: str
    hides_percentages: bool = False

    def row(self, index: int) -> list[str]:
        return [self.texts[code] for code in self.cells[index].tolist()]


def read_grid(
    path: File, remarks: Remarks, encoding: str | None, sheet: str | None, **how: Any
) -> CellGrid:
    """Reads a text file or a workbook, told apart by content and not by extension.

    `how` has the other arguments of `read_workbook`.
    """
    data = _read_bytes(path, remarks)
    rows: Iterator[Sequence[Any]]
    if is_workbook(data):
        rows, separator = read_workbook(data, sheet, remarks=remarks, **how), ""
    else:
        if sheet is not None:
            remarks.warn("this is not a workbook, so the sheet that was named is not used.")
        longest = max(data.count(b"\n"), data.count(b"\r"))
        _check_size(longest, max(map(data.count, (b",", b";", b"\t"))) // (longest + 1), remarks)
        rows, separator = read_delimited(data, encoding, remarks)
    is_binary = not separator and (not data.startswith(b"PK") or b"xl/workbook.bin" in data)
    values, codes, lengths = _encode(rows, remarks)
    del data, rows  # They are most of the memory.
    texts = list(map(clean if separator else _cell_text, values))
    if not any(texts):
        raise remarks.error("the file is empty. Export or save it again.")
    numbers = np.full(len(texts), math.nan)
    if not separator:
        numbers[:] = [value if isinstance(value, int | float) else math.nan for value in values]
    cells = np.zeros((len(lengths), lengths.max()), np.int32)
    cells[np.arange(cells.shape[1]) < lengths[:, None]] = _merge(values, texts, numbers)[codes]
    return CellGrid(cells, lengths, texts, numbers, separator, is_binary)


def _merge(values: list[Any], texts: list[str], numbers: np.ndarray) -> np.ndarray:
    """The code that stands for each value, [values]: one for all that were cleaned to one text."""
    codes, first = np.arange(len(texts), dtype=np.int32), {("", True): 0}
    cleaned = set(itertools.compress(texts, map(operator.ne, values, texts, strict=True)))
    for code in itertools.compress(itertools.count(), map(cleaned.__contains__, texts)):
        codes[code] = first.setdefault((texts[code], math.isnan(numbers[code])), code)
    return codes


def _read_bytes(path: File, remarks: Remarks) -> bytes:
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            data = b"" if size > MAX_BYTES else file.read(size or MAX_BYTES + 1)
    except OSError as error:
        raise remarks.error(f"cannot be read ({error.strerror}). Check the path.") from None
    if max(size, len(data)) > MAX_BYTES:
        raise remarks.error(
            f"the file is larger than {MAX_BYTES // 10**6:,} MB. Export less of it."
        )
    return data


def _encode(
    rows: Iterator[Sequence[Any]], remarks: Remarks
) -> tuple[list[Any], np.ndarray, np.ndarray]:
    """The distinct values, every cell's index among them [cells], and row lengths [rows]."""
    pool: dict[Any, int] = collections.defaultdict(itertools.count(1).__next__, {"": 0})
    codes = [np.zeros(0, np.int32)]
    lengths: list[int] = []
    width = 0
    while chunk := list(itertools.islice(rows, _CHUNK_ROWS)):
        lengths.extend(map(len, chunk))
        width = max(width, *set(lengths[-len(chunk) :]))
        _check_size(len(lengths), width, remarks)
        cells = itertools.chain.from_iterable(chunk)
        codes.append(np.fromiter(map(pool.__getitem__, cells), np.int32))
    return list(pool), np.concatenate(codes), np.array(lengths, np.int32)


def _check_size(rows: int, columns: int, remarks: Remarks) -> None:
    limits = {"rows": MAX_ROWS, "columns": MAX_COLUMNS, "cells": MAX_CELLS}
    for size, (what, limit) in zip((rows, columns, rows * columns), limits.items(), strict=True):
        if size > limit:
            raise remarks.error(f"the file has more than {limit:,} {what}. Export less of it.")


def _cell_text(value: object) -> str:
    if isinstance(value, int | float) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return clean(str(value))
