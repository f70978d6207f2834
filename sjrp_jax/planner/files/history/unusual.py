"""Names the launches, spikes and silences of a history, and leaves out what the user asks."""

import dataclasses

import numpy as np

from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.options import ProblemOptions, each
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.forecast import life
from sjrp_jax.planner.forecast.events import Events
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.remarks import Remarks, clean, count, listing, quote

_FINDERS = {"spikes": life.spikes, "silences": life.silences}


def review(
    history: History, options: ProblemOptions, remarks: Remarks, events: Events | None = None
) -> History:
    """The history without the periods of --leave-out. `events` are those of a forecast."""
    given = each(options.leave_out)
    if named := [text for text in given if text not in (*_FINDERS, "nothing")]:
        periods = np.logical_or.reduce([_periods(text, history, remarks) for text in named])
        history = _without(history, periods, "as asked", remarks)
    ordinary, per_year = history.stocked, history.periods_per_year
    if events is not None:
        from sjrp_jax.planner.forecast import surprises  # It imports SciPy.

        explained = events.named(history.num_periods, per_year)
        closed = surprises.closures(history.quantities, ordinary, explained, per_year)
        if closed.any() and events.finds_surprises:
            _warn_of_closures(history, closed, remarks)
        ordinary = ordinary & ~explained & ~closed[:, None]
    for kind, find in _FINDERS.items():
        found = find(history.quantities, history.stocked, per_year) & ordinary
        if kind in given:
            history = _without(history, found, f"as {kind}", remarks)
        elif found.any() and "nothing" not in given:
            (_warn_of_spikes if kind == "spikes" else _warn_of_silences)(history, found, remarks)
    if len(late := np.flatnonzero(history.prelaunch.any(axis=0))):
        start = history.labels[np.flatnonzero(history.prelaunch[:, late[0]])[-1] + 1]
        remarks.note(
            f"{count(len(late), 'item')} count{'s' * (len(late) == 1)} "
            "from the first sale, such as "
            f"{quote(history.items[late[0]])} from {start}. --launches none counts the "
            f"{history.period}s before as zero."
        )
    return history


def _without(history: History, periods: np.ndarray, why: str, remarks: Remarks) -> History:
    names = listing(history.items[index] for index in np.flatnonzero(periods.any(axis=0)))
    if names:
        remarks.note(f"left out {count(int(periods.sum()), history.period)} {why}, of {names}.")
    return dataclasses.replace(
        history,
        quantities=history.quantities * ~periods,
        stocked=history.stocked & ~periods,
        # Like a period out of stock, such a period hides the demand of an item that is on sale.
        sold_out=history.sold_out | (periods & history.stocked),
    )


def _periods(text: str, history: History, remarks: Remarks) -> np.ndarray:
    """The mask [periods, d] of ITEM@PERIOD or ITEM@FIRST..LAST. No ITEM means all."""
    name, at, span = map(clean, text.rpartition("@"))
    timeline, ends = Timeline.of(history), []
    for end in span.split(".."):
        label = parse_label(end.strip())
        if not at or not label or label.dated != timeline.dated or label[2] != label[3]:
            raise remarks.error(
                f"--leave-out {quote(text)} should be spikes, silences, nothing, or like "
                f"{quote(f'{history.items[0]}@{history.labels[0]}..{history.labels[-1]}')}."
            )
        ends.append(int(timeline.index(label.day_first)))
    mask = np.zeros(history.stocked.shape, bool)
    item = match_items([name], history.items, Remarks())[0] if name else slice(None)
    if item != -1:
        mask[max(ends[0], 0) : max(ends[-1] + 1, 0), item] = True
    if not mask.any():
        remarks.warn(f"--leave-out {quote(text)} names no item or no period that is planned from.")
    return mask


def _others(history: History, found: np.ndarray, item: int) -> str:
    others = [history.items[index] for index in np.flatnonzero(found.any(axis=0)) if index != item]
    return f" (also {listing(others, 5)})" if others else ""


def _warn_of_closures(history: History, closed: np.ndarray, remarks: Remarks) -> None:
    first = int(np.flatnonzero(np.diff(closed.astype(int), prepend=0) > 0)[-1])
    length = int(closed[first:].sum())
    earlier = int(closed.sum()) - length
    remarks.warn(
        f"nothing at all sold for {count(length, history.period)} from {history.labels[first]}"
        f"{f' (and in {earlier:,} before)' * bool(earlier)}. The forecast takes that for a "
        "closure, and not for the level of demand. List closures, past and planned, in --events "
        "with a factor of 0; if there was no demand, give --leave-out nothing."
    )


def _warn_of_spikes(history: History, found: np.ndarray, remarks: Remarks) -> None:
    period, item = divmod(int((history.quantities * found).argmax()), len(history.items))
    name, sales = history.items[item], history.quantities[:, item]
    remarks.warn(
        f"{quote(name)} sold {sales[period]:,g} in {Timeline.of(history).name(period)}, against a "
        f"usual {np.median(sales[sales > 0]):,g}{_others(history, found, item)}. If that will not "
        f"recur, give {spell('leave_out', f'{name}@{history.labels[period]}')}, or --leave-out "
        "spikes for all."
    )


def _warn_of_silences(history: History, found: np.ndarray, remarks: Remarks) -> None:
    item = int((found.sum(axis=0) * history.quantities.sum(axis=0)).argmax())
    name, first = history.items[item], int(found[:, item].argmax())
    length = int(np.append(found[first:, item], False).argmin())
    span = f"{name}@{history.labels[first]}..{history.labels[first + length - 1]}"
    ended = " If it is no longer sold, mark it discontinued in the items file."
    remarks.warn(
        f"{quote(name)} sold nothing for {count(length, history.period)} from "
        f"{history.labels[first]}{_others(history, found, item)}, which counts as no demand. If it "
        f"was out of stock, give --in-stock, {spell('leave_out', span)}, or --leave-out silences "
        f"for all.{ended * bool(found[-1, item])}"
    )
