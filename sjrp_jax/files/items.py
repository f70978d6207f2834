"""The items file: one row an item, with its costs and perhaps its demand."""

import dataclasses
import difflib
import math
import os
import re

import numpy as np

from sjrp_jax.files.names import header_key, warn_of_lookalikes
from sjrp_jax.files.numbers import read_numbers
from sjrp_jax.files.options import ReadOptions
from sjrp_jax.files.table import Table, read_table
from sjrp_jax.model.problem import MAX_ITEMS
from sjrp_jax.remarks import Remarks, count, listing, quote

FIELDS = (
    "demand_rate",
    "demand_cv",
    "holding_cost",
    "backlog_cost",
    "unit_cost",
    "lead_time",
    "volume",
    "pack_size",
    "shelf_space",
    "overflow_cost",
)
_ANNUAL_FIELDS = ("demand_rate", "holding_cost", "backlog_cost", "overflow_cost")


@dataclasses.dataclass(frozen=True, eq=False)
class Items:
    """An items file as written, before flags and defaults fill its gaps.

    Attributes:
      names: [d].
      columns: the fields that the file has, each [d] with NaN for a blank cell.
      lead_time_unit: "day", "week" or "month" if the header says so; otherwise periods.
    """

    path: str
    names: tuple[str, ...]
    columns: dict[str, np.ndarray]
    lead_time_unit: str | None = None


def read_items(path: str | os.PathLike[str], options: ReadOptions, remarks: Remarks) -> Items:
    """Reads the file and adds to `remarks` how it was read."""
    remarks = remarks.about(path)
    table = read_table(
        path, options, remarks, roles=("item", *FIELDS), usual_sheets="item|product|article"
    )
    table, item = table.keyed_by_item()
    if len(table.rows) > MAX_ITEMS:
        raise remarks.error(
            f"there are {len(table.rows):,} rows, and at most {MAX_ITEMS:,} items can be planned "
            "together. If this is a sales history, give it with --history."
        )
    names, index = table.distinct(item)
    if len(names) < len(index):
        row = int((index != np.arange(len(index))).argmax())
        raise table.error_at(
            row,
            item,
            f"{quote(names[index[row]])} is also in row {table.rows[index[row]]}. Give each item "
            "one row; a sales history goes with --history.",
        )
    warn_of_lookalikes(names, remarks)
    found = {
        field: column
        for field in FIELDS
        if (column := table.only(table.candidates(field), field)) is not None
    }
    used = [item, *found.values()]
    remarks.note(
        f"{count(len(names), 'item')}; read "
        f"{listing((table.names[column] for column in used), len(used))}."
    )
    absent = [field for field in FIELDS if field not in found]
    for name in table.note_left_out(used):
        if close := difflib.get_close_matches(header_key(name), absent, 1, 0.7):
            remarks.warn(f"column {quote(name)} is not used. If it is {close[0]}, name it so.")
    units = {field: _time_unit(table, column) for field, column in found.items()}
    for field in _ANNUAL_FIELDS:
        if units.get(field):
            raise remarks.error(
                f"column {quote(table.names[found[field]])} is given per {units[field]}, but "
                f"{field} is per year. Convert it and rename the column."
            )
    columns = {
        field: read_numbers(table, [column], dash=math.nan, percent=field == "demand_cv")[:, 0]
        for field, column in found.items()
    }
    return Items(str(path), tuple(names), columns, units.get("lead_time"))


def _time_unit(table: Table, column: int) -> str | None:
    found = re.search("day|week|month", f"{table.names[column]} {table.units[column]}".lower())
    return found[0] if found else None
