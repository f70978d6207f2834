"""A country's holidays as events, from the `holidays` package."""

import collections
import datetime
import functools
import re

import numpy as np
lazy import holidays

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.forecast.events import Event
from sjrp_jax.remarks import quote

_TOGETHER = 3  # Holidays that are always within so many days of each other are one event.
_RUN_UP = 21  # Days. In a monthly history, a holiday is spread over these.
_MOST_DAYS_A_YEAR = 20  # Some countries count every Sunday.
_CATEGORIES = ("public", "unofficial", "de_facto", "optional", "government")
_MONDAY = 1  # As a day ordinal, modulo 7.


def holiday_events(code: str, timeline: Timeline, length: int) -> list[Event]:
    """The holidays of a `code` such as DE or DE-BY, in the first `length` periods."""
    if not timeline.dated:
        raise InputError("--holidays needs a history with dates. List them in --events instead.")
    first, last = (datetime.date.fromordinal(int(timeline.start(at))).year for at in (0, length))
    events = []
    for name, days in _joined(_days_by_name(code, range(first, last + 1))).items():
        starts = days[np.diff(days, prepend=0) > _TOGETHER]
        weight = 1.0
        if timeline.period == "week":
            # People shop for a Monday's holiday in the week before it.
            days = starts - (starts % 7 == _MONDAY).all()
        elif timeline.period == "month":
            days, weight = (starts[:, None] - np.arange(_RUN_UP)).ravel(), 1 / _RUN_UP
        periods = timeline.index(days)
        share = weight * np.bincount(periods[(periods >= 0) & (periods < length)], minlength=length)
        events.append(Event(name, share.clip(max=1)[:, None], is_holiday=True))
    return events


def _days_by_name(code: str, years: range) -> dict[str, np.ndarray]:
    country, _, region = str(code).strip().replace("_", "-").partition("-")
    regions = holidays.list_supported_countries().get(country.upper())
    if regions is None:
        raise InputError(f"--holidays {quote(str(code))} is no country's code. Give one like DE.")
    spelled = {name.upper(): name for name in regions}
    if region and region.upper() not in spelled:
        known = f"one of {', '.join(regions)}, or none" if regions else "the country alone"
        raise InputError(f"--holidays {quote(code)} names no region that is known. Give {known}.")
    days: dict[str, list[int]] = collections.defaultdict(list)
    own = functools.partial(holidays.country_holidays, country.upper(), spelled.get(region.upper()))
    for category in (name for name in _CATEGORIES if name in own().supported_categories):
        # A day off in lieu is no second holiday, but one that the law moves has only its new date.
        calendar = own(years, language="en_US", categories=category)
        taken = set().union(*days.values())
        if category != "public" and len(calendar) > _MOST_DAYS_A_YEAR * len(years):
            continue
        found = [(name, day.toordinal()) for day in calendar for name in calendar.get_list(day)]
        for name, day in sorted(found, key=lambda pair: "observed" in pair[0]):
            dates = days[re.sub(r" ?\((observed|estimated|, )+\)", "", name)]
            is_in_lieu = "observed" in name and any(abs(day - other) <= 7 for other in dates)
            if day not in taken and "substituted" not in name and not is_in_lieu:
                dates.append(day)
    most = _MOST_DAYS_A_YEAR * len(years)
    dated = {name: np.unique(own) for name, own in days.items() if 0 < len(own) <= most}
    return dict(sorted(dated.items(), key=lambda pair: (pair[1][0], pair[0])))


def _joined(days: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Good Friday and Easter Monday become one event, "Good Friday and Easter Monday"."""
    groups: list[tuple[list[str], np.ndarray]] = []
    for name, own in days.items():
        for place, (names, others) in enumerate(groups):
            apart = abs(own[:, None] - others)
            if min(apart.min(axis=0).max(), apart.min(axis=1).max()) <= _TOGETHER:
                groups[place] = [*names, name], np.union1d(others, own)
                break
        else:
            groups.append(([name], own))
    return {" and ".join(names): own for names, own in groups}
