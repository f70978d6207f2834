"""The days on which a supplier takes no orders, from closed_from and closed_to."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.events.spans import BLANK, Spans, read_spans
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.vocabulary import words
from sjrp_jax.remarks import Remarks, quote

_LONGEST_DAYS = 366
_PERIODS = 1500  # Ahead, which is beyond any plan's horizon.
_MID_MONTH = 14


class Closure(NamedTuple):
    """Day ordinals if `dated`, or else period numbers. Both ends count."""

    dated: bool
    first: int
    last: int


def with_one_spelling(table: Table, key: int, suppliers: Sequence[str]) -> Table:
    """The table in which a supplier's rows all name it alike, unless `suppliers` tell them apart.

    Only a file with closures has several rows for a supplier.
    """
    if table.find("closed_from") is None:
        return table
    cells, known = table.cells.copy(), set(suppliers)
    names = [table.text(row, key) for row in range(len(cells))]
    codes: dict[str, int] = {}
    for row in sorted(range(len(names)), key=lambda row: names[row] not in known):
        code = codes.setdefault(words(names[row]) or names[row], cells[row, key])
        if names[row] not in known:
            cells[row, key] = code
    return dataclasses.replace(table, cells=cells)


def read_closures(table: Table, key: int) -> tuple[dict[str, tuple[Closure, ...]], list[int]]:
    """By the supplier in the column `key`, which may have several rows; and the columns read."""
    first, last = table.find("closed_from"), table.find("closed_to")
    if first is None and last is None:
        return {}, []
    if first is None or last is None:
        role = "closed_from" if first is None else "closed_to"
        raise table.missing(
            role, f"A closure needs both ends: add it, or give --column {role}=NAME"
        )
    spans = read_spans(table, first, last)
    closures: dict[str, tuple[Closure, ...]] = {}
    for row, ends in enumerate(zip(spans.first.tolist(), spans.last.tolist(), strict=True)):
        if ends == (BLANK, BLANK):
            continue
        if BLANK in ends:
            column = first if ends[0] == BLANK else last
            raise table.error_at(row, column, "a closure needs both ends. Fill this one in.")
        if ends[1] - ends[0] > _LONGEST_DAYS:
            raise table.error_at(row, last, "a closure may last a year at most. Check the dates.")
        name = table.text(row, key)
        closures[name] = (*closures.get(name, ()), Closure(spans.dated, *ends))
    return closures, [first, last]


def closed_periods(
    closures: Mapping[str, Sequence[Closure]],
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
    for name, own in closures.items():
        if not own:
            continue
        spans = Spans(own[0].dated, *np.array([closure[1:] for closure in own]).T)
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
    return (
        f"takes no order from {timeline.name(now + start)}, and the next in "
        f"{timeline.name(now + stop)}"
    )
