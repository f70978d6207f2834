"""How much lead times vary: as stated in a file or a flag, or as past deliveries show."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.units import DAYS, days_in, duration
from sjrp_jax.planner.sheets.numbers import parse_number, read_numbers
from sjrp_jax.remarks import Remarks, quote


class Spread(NamedTuple):
    """What one source says of a lead time's standard deviation. NaN is "not said".

    Attributes:
      own_days: the days in the unit that `sd` itself names.
      lead_days: those in the unit of the source's lead time; 0 if that counts periods.
    """

    sd: float = math.nan
    own_days: float = math.nan
    lead_days: float = math.nan


def read_spreads(
    table: Table, lead: int | None, lead_times: np.ndarray | None, unit: str | None
) -> tuple[list[Spread], list[int]]:
    """One for each row, and the column that was read. The arguments after `table` are the column
    of lead times, and what `read_lead_times` made of it."""
    sd, own_days, lead_days = np.full((3, len(table.rows)), math.nan)
    if lead is not None and lead_times is not None:
        written = _numbers(table, lead)
        lead_days = lead_times / np.where(written == 0, 1, written) * (unit is not None)
    if (column := table.find("lead_time_sd")) is not None:
        sd, (texts, index) = _numbers(table, column), table.distinct(column)
        if (sd < 0).any():
            raise table.error_at(int((sd < 0).argmax()), column, "this is below zero. Correct it.")
        in_header = days_in(table.heading(column))
        own_days = np.array([duration(text)[1] or in_header for text in texts], float)[index]
    spreads = list(map(Spread, sd.tolist(), own_days.tolist(), lead_days.tolist()))
    return spreads, [] if column is None else [column]


def spread_of_flags(options: ProblemOptions) -> Spread:
    unit = days_in(options.lead_time_unit or "") or 0
    if isinstance(options.lead_time, str):
        unit = duration(options.lead_time.strip())[1] or unit
    if options.lead_time_sd is None:
        return Spread(lead_days=unit)
    number, days = duration(str(options.lead_time_sd).strip())
    if not (sd := parse_number(number)[0]) >= 0:
        raise InputError(
            f"--lead-time-sd {quote(str(options.lead_time_sd))} should be like 0.5, 3d or '1 week'."
        )
    return Spread(sd, days or math.nan, unit)


def in_periods(
    sources: Sequence[Sequence[Spread]],
    lead_time: np.ndarray,
    items: Sequence[str],
    period: str,
    remarks: Remarks,
) -> np.ndarray:
    """Each item's standard deviation [d], from the first of its `sources` that has one."""
    stated, own_days, lead_days = np.moveaxis(np.array(sources), -1, 0)
    rows, first = np.arange(len(items)), np.isnan(stated).argmin(axis=1)
    days = own_days[rows, first]
    days = np.where(np.isnan(days), lead_days[rows, np.isnan(lead_days).argmin(axis=1)], days)
    sd = np.nan_to_num(stated[rows, first]) * np.where(days > 0, days / DAYS[period], 1)
    sd *= (lead_time > 0) | (first == 0)  # What is said of all does not hold up one with no wait.
    if (wrong := sd > lead_time).any():
        at = int(wrong.argmax())
        raise remarks.error(
            f"the lead_time_sd of {quote(items[at])} is {sd[at]:.3g} {period}s, and its lead_time "
            f"only {lead_time[at]:g}. Write it with its unit, like '3 days'."
        )
    return sd


def _numbers(table: Table, column: int) -> np.ndarray:
    return read_numbers(table, [column], dash=math.nan, bare=lambda text: duration(text)[0])[:, 0]
