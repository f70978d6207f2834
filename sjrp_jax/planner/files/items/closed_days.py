"""The days on which a supplier takes no orders, from closed_from and closed_to."""

import datetime
from collections.abc import Mapping

import numpy as np

from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.files.times import BLANK, Spans, read_spans
from sjrp_jax.remarks import Remarks, quote

_LONGEST_DAYS = 366
_PERIODS = 1500  # Ahead, which is beyond any plan's horizon.
_MID_MONTH = 14


def read_closures(table: Table) -> Spans:
    """That of each row, which is blank if it has none."""
    first, last = table.one("closed_from"), table.one("closed_to")
    if not first or not last:
        if role := "closed_to" if first else "closed_from" * bool(last):
            raise table.missing(role, f"A closure needs both ends: give --column {role}=NAME")
        return Spans(True, *np.full((2, len(table.rows)), BLANK))
    _, start, end = spans = read_spans(first, last)
    for column, own, other in ((first, start, end), (last, end, start)):
        column.refuse((own == BLANK) & (other != BLANK), "is blank, and a closure needs both ends.")
    last.refuse(end - start > _LONGEST_DAYS, "is too late: a closure may last a year at most.")
    return spans


def closed_periods(
    closures: Mapping[str, Spans | None],
    timeline: Timeline,
    now: int,
    remarks: Remarks,
    today: datetime.date | None = None,
) -> dict[str, np.ndarray]:
    """For each supplier that closes, whether it takes no order in each period from `now`.

    That is so if it is closed on the period's first day, or on the day that `today` is of its own.
    A month is closed if its middle is too.
    """
    starts = timeline.start(now + np.arange(_PERIODS))
    days = [starts]
    if timeline.dated and today is not None and timeline.index(today.toordinal()) == now:
        days = [np.append(today.toordinal(), starts[1:]), starts + today.toordinal() - starts[0]]
    closed = {}
    for name, spans in ((name, spans) for name, spans in closures.items() if spans):
        spans.check(timeline, remarks)
        periods = np.logical_or.reduce([spans.holds(day) for day in days])
        if timeline.dated and timeline.period == "month":
            periods &= spans.holds(starts + _MID_MONTH)
        if periods.any():
            closed[name] = periods
            remarks.note(f"{quote(name)} {next_closure(periods, timeline, now)}.")
    return closed


def next_closure(closed: np.ndarray, timeline: Timeline, now: int) -> str:
    """What a supplier does that is `closed` in some periods from `now`, as a sentence's end."""
    start = int(closed.argmax())
    stop = start + int(np.append(closed[start:], False).argmin())
    first, after = timeline.name(now + start), timeline.name(now + stop)
    return f"takes no order from {first}, and the next in {after}"
