"""What a plan says of its events: where they lie, what they add, and what was assumed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.forecast.effects import Effects
from sjrp_jax.planner.forecast.events import PRICE, Events
from sjrp_jax.planner.page.content import Plan, PlannedEvent
from sjrp_jax.remarks import count, listing, quote

# An effect is named from this share of a period's forecast, and these units. All are counted.
_LEAST_SHARE, _LEAST_UNITS = 0.08, 0.1


def planned_events(
    events: Events, added: dict[str, np.ndarray], now: int, periods_per_year: float
) -> tuple[PlannedEvent, ...]:
    """Those that the forecast used, given what each has `added` [H, d] from `now`."""
    planned = []
    for name, units in added.items():
        own = tuple(event for event in events.events if event.name == name)
        alone = Events(own, events.price if name == PRICE else None)
        marked = alone.named(now, periods_per_year, len(units))
        planned.append(PlannedEvent(name, marked, units, any(event.is_holiday for event in own)))
    return tuple(planned)


def notes(
    events: Events, effects: Effects, items: Sequence[str], timeline: Timeline
) -> tuple[str, ...]:
    """What the forecast made of prices, flags and odd periods."""
    now, sentences = len(effects.sales), []
    if PRICE in effects.factors:
        sentences.append("Wherever no price is given ahead, the usual one is assumed.")
    elif events.price is not None:
        sentences.append(
            "Prices are not used: too few were recorded or cut, or cuts did not clearly sell more."
        )
    learned = [event for event in events.events if event.factor is None and not event.is_holiday]
    if over := [
        e.name for e in learned if e.name in effects.factors and not np.nansum(e.share[now:])
    ]:
        sentences.append(
            f"Where none is given ahead, {listing(over)} is taken to stay at its usual value. List "
            "what is planned in --events."
        )
    past = [event.name for event in learned if (event.share[:now] > 0).any()]
    if unused := [name for name in past if name not in effects.factors]:
        sentences.append(
            f"Sales show no effect of {listing(unused)} beyond chance, so it is not used. State a "
            "factor in --events, or list its dates there if the history has no line where nothing "
            "sold."
        )
    if effects.odd.any():
        period, item = np.argwhere(effects.odd)[-1]
        sentences.append(
            f"Taken as one-offs, and cut back to the usual range: "
            f"{count(int(effects.odd.sum()), timeline.period)} of "
            f"{count(int(effects.odd.any(axis=0).sum()), 'item')}, the latest {quote(items[item])} "
            f"in {timeline.name(period)}. --leave-out nothing counts them in full."
        )
    return tuple(sentences)


def rows(plan: Plan) -> list[list[str]]:
    """A header and a row for each event ahead, the soonest first, but for idle holidays."""
    found = []
    for event in plan.events:
        felt = _felt(plan, event)
        ahead = event.marked[plan.now :]
        if felt.any() or (ahead.any() and not event.is_holiday):
            when = np.flatnonzero((ahead if ahead.any() else felt).any(axis=1))
            units = event.added.sum(axis=0)
            most = int(abs(units).argmax())
            first, last = (plan.timeline.label(plan.now + int(at)) for at in when[[0, -1]])
            name = f"{plan.labels[most]} ({_signed(units[most])})" if felt.any() else ""
            cells = [event.name, first, last, f"{felt.any(axis=0).sum():,}", _signed(units.sum())]
            found.append((when[0], [*cells, name]))
    header = ["event", "from", "to", "items", "units added", "most of all"]
    return [header, *(cells for _, cells in sorted(found))] if found else []


def chart_data(plan: Plan, past: int, ahead: int) -> list[dict[str, Any]]:
    """For plan.js, each event's runs [first, stop] among the periods drawn, and what it adds.

    Both are by the item's place. The runs of an event that all items share are under "all".
    """
    data = []
    for event in plan.events:
        marked = event.marked[plan.now - past : plan.now + ahead]
        edges = np.diff(marked.T, axis=1, prepend=False, append=False)
        items, steps = np.nonzero(edges)
        runs: dict[str, list[list[int]]] = {}
        for item, run in zip(items[::2].tolist(), steps.reshape(-1, 2).tolist(), strict=True):
            runs.setdefault(str(item) if marked.shape[1] > 1 else "all", []).append(run)
        felt, units = np.flatnonzero(_felt(plan, event).any(axis=0)), event.added.sum(axis=0)
        added = {str(item): _signed(units[item]) for item in felt.tolist()}
        data.append({"name": event.name, "runs": runs, "added": added})
    return data


def _felt(plan: Plan, event: PlannedEvent) -> np.ndarray:
    """Where an event changes the forecast enough to be named, [H, d].

    Most holidays do nothing, so one must stand out from the noise of an item or of all items.
    """
    added, (mean, noise, _) = event.added, plan.outlook
    stands_out = (added**2 > noise).any() or (added.sum(axis=1) ** 2 > noise.sum(axis=1)).any()
    is_large = abs(added) > np.maximum(_LEAST_SHARE * mean, _LEAST_UNITS)
    return is_large & (stands_out or not event.is_holiday)


def _signed(units: float) -> str:
    return f"{round(units):+,}".replace("-", "−")
