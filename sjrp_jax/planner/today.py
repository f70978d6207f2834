"""Which period a plan is for, and from which day its dates count.

`today` is the day that the user gave, if any, and `clock` the computer's.
"""

import datetime

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.remarks import Remarks, count

# A history that ends longer ago than this is taken to come with the stock of its own time.
_RECENT_DAYS = 92
_MOST_DAYS_SKIPPED = 731
_MID_MONTH = 15
_CLOSED_DAYS = 3  # A daily history may end before a long weekend.


def as_day(day: datetime.date | str | None) -> datetime.date | None:
    try:
        return None if day is None else datetime.date.fromisoformat(str(day)[:10])
    except ValueError:
        raise InputError(f"today is {day!r}; give a date like '2025-10-20'.") from None


def period_to_plan(
    timeline: Timeline,
    seen: int,
    today: datetime.date | None,
    clock: datetime.date,
    remarks: Remarks,
) -> int:
    """Today's period, or else the one after the `seen` periods of history. Late in a month, the
    stock must last through the next one."""
    if not timeline.dated:
        remarks.note(f"it has no dates, and is taken to end just before {timeline.name(seen)}.")
        return seen
    day = today or clock
    current, days = int(timeline.index(day.toordinal())), day.toordinal() - timeline.start(seen)
    ends = f"it ends with {timeline.name(seen - 1)}"
    if current < seen - 1:
        if today is not None:
            remarks.refuse(f"{ends}, after --today {today}. Leave out the later sales.")
        else:
            remarks.warn(f"{ends}, which is after today ({day}). Check its dates.")
    is_monthly = timeline.period == "month"
    if is_monthly and current == seen - 1 and days < -_CLOSED_DAYS:
        remarks.warn(f"{ends}, which is not over, and counts as a whole month. Delete that month.")
    if timeline.period == "week" and current == seen - 1 and days < -_CLOSED_DAYS:
        # Any other weekday is most likely the end of its week, and the order is then the same.
        is_monday = datetime.date.fromordinal(timeline.origin).weekday() == 0
        (remarks.warn if is_monday else remarks.note)(
            f"{ends}, which has only begun, and counts as a whole week. If each date ends its "
            "week, as with pandas, give --week-labels end; if not, delete that week."
        )
    planned = max(current + (is_monthly and day.day > _MID_MONTH), seen)
    if current <= seen:
        return planned
    if today is not None and days > _MOST_DAYS_SKIPPED:
        remarks.refuse(f"{ends}, over two years before --today {today}. Give later sales.")
    stale = f"the history is stale: {ends}, and {count(current - seen, timeline.period)} "
    stale += f"between that and today ({day}) {'is' if current == seen + 1 else 'are'} missing."
    if today is None and days > _RECENT_DAYS:
        remarks.warn(
            f"{stale} The plan is for {timeline.name(seen)}. Bring the history up to date, or "
            "give the day of the stock as --today."
        )
        return seen
    if timeline.period != "day" or days > _CLOSED_DAYS:
        remarks.warn(f"{stale} Bring it up to date for a better forecast.")
    return planned


def day_of_stock(
    timeline: Timeline, now: int, today: datetime.date | None, clock: datetime.date
) -> datetime.date | None:
    """The day from which due dates count: today, or in a week that has begun, its first day."""
    if not timeline.dated:
        return today
    day, start = today or clock, datetime.date.fromordinal(int(timeline.start(now)))
    periods_early = now - timeline.index(day.toordinal())
    is_near = periods_early == 1 or (periods_early == 0 and timeline.period == "month")
    return day if is_near else start


def day_of_count(
    timeline: Timeline, now: int, today: datetime.date | None, clock: datetime.date
) -> datetime.date | None:
    """The day by which lots expire, unless the stock is taken to be of the history's own time."""
    is_current = not timeline.dated or abs(now - timeline.index(clock.toordinal())) <= 1
    return today or (clock if is_current else None)
