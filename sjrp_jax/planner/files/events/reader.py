"""One calendar of events, from a history's columns, --events and --holidays."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.catalogue import Items
from sjrp_jax.planner.files.doubts import account
from sjrp_jax.planner.files.events.public_holidays import holiday_events
from sjrp_jax.planner.files.infer import infer
from sjrp_jax.planner.files.keys import with_item
from sjrp_jax.planner.files.names import has_role
from sjrp_jax.planner.files.options import ProblemOptions, each
from sjrp_jax.planner.files.table import Table, read_table
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.files.times import BLANK, Spans, read_spans
from sjrp_jax.planner.forecast.events import PRICE, Event, Events, regular_price, to_length
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.vocabulary import says, words
from sjrp_jax.remarks import Remarks, listing

_AHEAD = {"day": 1500, "week": 400, "month": 120}  # Periods past the history that are kept.
_MOST_NAMES, _OTHERS = 24, "other events"
_HOLIDAY_GAP_YEARS = 0.8
ALL_ITEMS = -1
_LARGEST_FACTOR = 1000


class Listed(NamedTuple):
    """The rows of --events, each field [rows]. A price or a factor that is not given is NaN."""

    name: np.ndarray
    spans: Spans
    item: np.ndarray
    price: np.ndarray
    factor: np.ndarray


def read_events(
    options: ProblemOptions,
    items: Items,
    timeline: Timeline,
    history: History | None,
    remarks: Remarks,
) -> Events:
    """From the first period of the `timeline`. `history` has the same items, if there is one."""
    now = 0 if history is None else history.num_periods
    marks = {} if history is None else dict(history.marks)
    price = marks.pop(PRICE, None)
    events = [Event(name, share) for name, share in marks.items()]
    if options.events is not None:
        about = remarks.about(options.events)
        if listed := _read_listed(read_table(options.events, options, about, "events"), items):
            listed.spans.check(timeline, about)
            grid = _Grid(listed, timeline, history, len(items.names), about)
            events = _with_listed(events, listed, grid)
            price = _with_prices(price, listed, grid, about)
            _warn_of_new(events, listed, grid, price is not None, about)
    if options.holidays is not None:
        holidays = holiday_events(options.holidays, timeline, now + _AHEAD[timeline.period])
        new = (event.name for event in holidays if not event.share[:now].any())
        remarks.note_of(new, "the history has not seen <them>, so they have no effect yet.")
        events += holidays
    return Events(tuple(events), price, "nothing" not in each(options.leave_out))


def _read_listed(table: Table, items: Items) -> Listed | None:
    """The rows that concern `items`, or None if there are none."""
    if not len(table.rows):
        return None
    table = with_item(infer(table.filtered(), {"item": items.names}), items.names)
    owner = np.full(len(table.rows), ALL_ITEMS if len(items.names) > 1 else 0)
    for item in table.get("item"):
        own = item.among(items.names) | item.where(lambda t: t and not says(t, "all_items"))
        owner[own] = np.where((found := items.owner_of(table.select(own))) < 0, -2, found)
    table, owner = table.select(owner != -2), owner[owner != -2]
    event, first = table.get("event", "first")[:2]
    dated, starts, ends = read_spans(first, table.one("last"))
    event.refuse(event.cells == 0, "is blank. Fill it in.")
    first.refuse(starts == BLANK, "is blank. Fill it in.")
    spans = Spans(dated, starts, np.where(ends == BLANK, read_spans(first).last, ends))
    price, factor = table.numbers("price"), table.numbers("factor", bare=lambda t: t.strip("x× "))
    for column in table.get("price"):
        column.refuse(price <= 0, "is no price. Give one above zero, or none.")
        column.refuse((price > 0) & (owner < 0), "is a price, which needs an item. Name one.")
    for column in table.get("factor"):
        fault = f"is no factor from 0 to {_LARGEST_FACTOR:,}. Give 1.5 for half as much again."
        column.refuse((factor < 0) | (factor > _LARGEST_FACTOR), fault)
    account(table)
    return Listed(event.map(str, object), spans, owner, price, factor) if len(owner) else None


class _Grid:
    """Lays rows out over the days, and sums those into periods.

    Attributes:
      now, length: the periods of the history, and those to the last row's.
      first, stop: [rows] each row's days, counted from the timeline's first.
    """

    def __init__(
        self,
        listed: Listed,
        timeline: Timeline,
        history: History | None,
        items: int,
        remarks: Remarks,
    ) -> None:
        self.timeline, self.items, self._item = timeline, items, listed.item
        self.now = 0 if history is None else history.num_periods
        self.per_year = 0 if history is None else history.periods_per_year
        _, first, last = listed.spans
        weekdays = None if history is None else history.weekdays
        ends = np.concatenate([first, last])
        if weekdays is None and (timeline.start(timeline.index(ends)) == ends).all():
            last = timeline.start(timeline.index(last) + 1) - 1
            if timeline.dated and timeline.period != "day":
                remarks.note(f"each date starts a {timeline.period}, and stands for all of it.")
        latest = self.now + _AHEAD[timeline.period]
        self.length = int(np.clip(timeline.index(last.max()) + 1, self.now + 1, latest))
        self._edges = timeline.start(np.arange(self.length + 1)) - timeline.origin
        self.first, self.stop = ((x - timeline.origin).clip(min=0) for x in (first, last + 1))
        # Days count as much as the history has records on their weekday.
        days = timeline.origin + np.arange(self._edges[-1])
        weights = np.ones(7) if weekdays is None else weekdays + 1e-6
        self._weights = weights[days % 7, None].astype(np.float32)

    def mean(self, rows: np.ndarray, values: np.ndarray | float, rest: float = 0.0) -> np.ndarray:
        """Each period's mean [length, d or 1], with `values` in `rows` [rows] and else `rest`.

        An item's own row wins over one for all items, and a later row over an earlier one.
        """
        chosen = np.flatnonzero(rows)
        chosen = chosen[np.argsort(self._item[chosen] != ALL_ITEMS, kind="stable")]
        own = np.union1d(self._item[chosen], ALL_ITEMS)
        days = np.full((len(self._weights), len(own)), rest, np.float32)
        values, places = np.broadcast_to(values, rows.shape), np.searchsorted(own, self._item)
        for row in chosen.tolist():
            days[self.first[row] : self.stop[row], places[row] or slice(None)] = values[row]
        total = np.add.reduceat(days * self._weights, self._edges[:-1])
        column = np.zeros(self.items if len(own) > 1 else 1, int)
        column[own[1:]] = np.arange(1, len(own))
        return (total / np.add.reduceat(self._weights, self._edges[:-1])).round(5)[:, column]

    def is_holiday(self, rows: np.ndarray) -> bool:
        """Whether `rows` are for all items, within one period, and about a year apart."""
        days = np.array([self.first, self.stop - 1])[:, rows]
        first, last = self.timeline.index(self.timeline.origin + days)
        is_yearly = np.diff(np.sort(first)) > _HOLIDAY_GAP_YEARS * self.per_year
        is_shared = self.items == 1 or (self._item[rows] == ALL_ITEMS).all()
        return bool(is_shared and (first >= last).all() and len(is_yearly) and is_yearly.all())


def _with_listed(events: list[Event], listed: Listed, grid: _Grid) -> list[Event]:
    """The history's `events`, with the rows that go on with them, and the other rows' too."""
    listed.name[:] = _settled(listed, [event.name for event in events])
    by_name, stated = {event.name: event for event in events}, []
    for name in dict.fromkeys(listed.name):
        rows, has_factor = listed.name == name, ~np.isnan(listed.factor)
        if (own := rows & has_factor).any():
            stated.append(Event(name, grid.mean(own, 1), grid.mean(own, listed.factor, 1)))
        if (own := rows & ~has_factor).any() and name != PRICE:
            share = grid.mean(own, 1)
            if name in by_name:
                length = max(len(share), len(by_name[name].share))
                past = to_length(by_name[name].share, length, np.nan)
                share = to_length(share, length, 0)
                full = np.nanmax(past, initial=0) or 1  # A column may hold amounts.
                by_name[name] = Event(name, np.where(share > 0, np.fmax(full * share, past), past))
            else:
                by_name[name] = Event(name, share, is_holiday=grid.is_holiday(own), is_listed=True)
    return [*by_name.values(), *stated]


def _settled(listed: Listed, columns: Sequence[str]) -> list[str]:
    """Each row's name, with one spelling for each event, that of the history if it has it.

    Past a number of names, those that were last used longest ago are one event.
    """

    def bare(name: str) -> str:
        return re.sub(r"[ _-]*\b(19|20)\d\d\b", "", name).strip() or name

    spelled = {words(bare(name)): name for name in (*columns, PRICE)}
    flags = [name for name in columns if has_role(name, "plain_promotion")]
    names = {}
    for name in dict.fromkeys(listed.name[np.argsort(-listed.spans.last, kind="stable")]):
        key = words(bare(name)) or name
        if key not in spelled and len(flags) == 1 and has_role(name, "plain_promotion"):
            spelled[key] = flags[0]
        is_room = len(spelled) <= len(columns) + _MOST_NAMES
        names[name] = spelled.setdefault(key, bare(name) if is_room else _OTHERS)
    return [names[name] for name in listed.name]


def _with_prices(
    price: np.ndarray | None, listed: Listed, grid: _Grid, remarks: Remarks
) -> np.ndarray | None:
    """The history's prices, and the listed ones in the periods that have none there."""
    rows = ~np.isnan(listed.price)
    if price is None and np.isnan(listed.factor[rows]).any():
        fix = "Give it a price column, or state a factor."
        remarks.warn(f"its prices are not used, since the history has none to compare with. {fix}")
    if price is None or not rows.any():
        return price
    share, paid = grid.mean(rows, 1), grid.mean(rows, listed.price)
    length = max(len(price), grid.length)
    price, share, paid = (to_length(x, length, np.nan) for x in (price, share, paid))
    regular = regular_price(price[: grid.now], grid.per_year)[-1]
    return np.where(np.isnan(price) & (share > 0), paid + (1 - share) * regular, price)


def _warn_of_new(
    events: Iterable[Event], listed: Listed, grid: _Grid, has_prices: bool, remarks: Remarks
) -> None:
    """Of events ahead that have no factor, no price and no past to be learned from."""
    seen = {e.name for e in events if e.factor is None and (e.share[: grid.now] > 0).any()}
    is_bare = np.isnan(listed.factor) & (np.isnan(listed.price) | (not has_prices))
    is_ahead = grid.timeline.index(listed.spans.last) >= grid.now
    if new := [name for name in dict.fromkeys(listed.name[is_bare & is_ahead]) if name not in seen]:
        like = f", such as {listing(sorted(seen), 3)}" if seen else ""
        remarks.warn(
            f"the history has not seen {listing(new)}, so the forecast has nothing for it. State "
            f"a factor, list its past dates, or give it the name of an event that was seen{like}."
        )
