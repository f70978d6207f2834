"""Lead times and how much they vary, as a file or a flag states them.

A spread is three numbers, with NaN for "not said": the standard deviation, the days in the unit
that it names, and those in the unit of the lead time beside it, which are 0 for periods.
"""

from collections.abc import Sequence

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.names import header_key
from sjrp_jax.planner.files.options import ProblemOptions, flag
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.times import read_durations
from sjrp_jax.planner.files.units import DAYS, days_in, duration
from sjrp_jax.planner.sheets.numbers import parse_number
from sjrp_jax.planner.vocabulary import words
from sjrp_jax.remarks import quote

# An export's unnamed lead times are days, but a plain "Lead time" counts periods below this.
_TOO_MANY_PERIODS = 14


def read_lead_times(table: Table) -> tuple[np.ndarray, str | None, np.ndarray]:
    """Lead times [rows], their unit, which is "day" or None for periods, and spreads [rows, 3].

    A cell's own unit comes first, then a column of units, the header, and --lead-time-unit.
    """
    values, days, sd, sd_days = np.full((4, len(table.rows)), np.nan)
    unit, period = (getattr(table.options, field, None) for field in ("lead_time_unit", "period"))
    for column in table.get("lead_time_sd"):
        sd, sd_days = read_durations(column)
    for column in table.get("lead_time"):
        values, days = read_durations(column, *table.get("lead_time_unit"))
        days[np.isnan(days)] = days_in(unit or "") or np.nan
        if (unknown := np.isnan(days) & (values > 0)).any():
            fix = "has no unit, though others have. Write it, or give --lead-time-unit."
            column.refuse(unknown & ~np.isnan(days).all(), fix)
            is_long = np.nanmax(values) >= _TOO_MANY_PERIODS
            is_ours = str(column).lower() == "lead_time" or "period" in words(column.heading)
            is_plain = header_key(str(column)) in ("lead time", "leadtime")
            days[:] = not is_ours and (is_long or not is_plain)
            unit = "days" if days[0] else f"{period}s" if period else "periods (weeks by default)"
            fact = f"column {column!r} has no unit, and is read as {unit}"
            fix = "Say which with --lead-time-unit days, working-days, weeks or months."
            column.warn(f"{fact}. {fix}", unknown & (period != "day" and (is_long or not is_ours)))
    spreads = np.column_stack([sd, sd_days, days + 0 * values])
    return values * np.where(days > 0, days, 1), "day" if (days > 0).any() else None, spreads


def of_flag(field: str, given: float | str) -> tuple[float, float]:
    """The number in a flag such as --lead-time, and the days in its unit, or NaN."""
    number, days = duration(str(given).strip())
    if not (value := parse_number(number)[0]) >= 0:
        raise InputError(f"{flag(field)} {quote(str(given))} should be like 2, 10d or '3 weeks'.")
    return value, days or np.nan


def spread_in_periods(
    files: Sequence[np.ndarray], options: ProblemOptions, lead_time: np.ndarray, period: str
) -> np.ndarray:
    """Each item's standard deviation [d], from the first of the spreads [d, 3] or the flags."""
    sd, unit = options.lead_time_sd, of_flag("lead_time", options.lead_time or 0)[1]
    unit = unit if unit > 0 else days_in(options.lead_time_unit or "") or 0
    flags = [*((np.nan, np.nan) if sd is None else of_flag("lead_time_sd", sd)), unit]
    stated, own_days, lead_days = np.transpose([*files, np.tile(flags, (len(lead_time), 1))])
    rows, first = np.arange(len(lead_time)), np.isnan(stated).argmin(axis=1)
    days = own_days[rows, first]
    days = np.where(np.isnan(days), lead_days[rows, np.isnan(lead_days).argmin(axis=1)], days)
    spread = np.nan_to_num(stated[rows, first]) * np.where(days > 0, days / DAYS[period], 1)
    # What is said of all does not hold up one with no wait.
    return spread * ((lead_time > 0) | (first == 0))
