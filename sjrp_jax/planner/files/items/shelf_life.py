"""How long an item keeps."""

import math
import re

import numpy as np

from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.units import days_in, duration
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.numbers import holds_numbers, read_numbers
from sjrp_jax.planner.vocabulary import says
from sjrp_jax.remarks import quote

_YEAR = 365
_SURELY_DAYS = 60  # With no unit, a longest life below this may as well be in months.


def read_shelf_life(table: Table) -> tuple[np.ndarray, list[int]]:
    """Days [rows], with NaN for goods that keep, and the columns read."""
    column = next((c for c in table.ranked("shelf_life") if holds_lives(table, c)), None)
    if column is None:
        return np.full(len(table.rows), math.nan), []
    name, used = table.names[column], [column]
    values = read_numbers(table, [column], dash=math.nan, bare=lambda text: _life(text)[0])[:, 0]
    if (values < 0).any():
        raise table.error_at(int((values < 0).argmax()), column, "is below zero. Correct it.")
    texts, index = table.distinct(column)
    days = np.array([_life(text)[1] for text in texts], float)[index]
    for units in table.ranked("shelf_life_unit")[:1]:
        texts, index = table.distinct(units)
        days = np.where(np.isnan(days), np.array(list(map(_days, texts)), float)[index], days)
        used.append(units)
    days = np.where(np.isnan(days), _days(table.heading(column)) or math.nan, days)
    bare = values[np.isnan(days) & (values > 0)]
    is_ours = name.lower() == "shelf_life" or "shelf_life" in table.given
    if len(bare) and bare.max() <= _SURELY_DAYS and not is_ours:
        table.remarks.warn(
            f"column {quote(name)} has no unit, and is read as days, up to {bare.max():g}. Confirm "
            f"that with {spell('column', f'shelf_life={name}')}, or head it 'Shelf life (months)'."
        )
    # Other systems write 0 for "not set".
    return np.where(values > 0, values * np.nan_to_num(days, nan=1), math.nan), used


def holds_lives(table: Table, column: int) -> bool:
    """Under "Expiry" there may as well be dates, or yes and no."""
    if "shelf_life" in table.given:
        return True
    if not table.is_filled(column) or holds_dates(table, column):
        return False
    return holds_numbers(table, column, lambda text: _life(text)[0])


def holds_dates(table: Table, column: int) -> bool:
    return any(label and label.dated for label in map(parse_label, table.sample(column)))


def _days(unit: str) -> float | None:
    return days_in(unit) or (_YEAR if says(unit, "years") else None)


def _life(text: str) -> tuple[str, float | None]:
    """A cell's number and the days in its unit. Of "6-9 months", it takes the shorter end."""
    if says(text, "never"):
        return "", None
    found = re.fullmatch(r"[<+]?([\d.,]+)(?: ?(?:[-–]|to|bis) ?[\d.,]+)? ?([^\W\d]\D*?)>?", text)
    return (found[1], days) if found and (days := _days(found[2])) else duration(text)
