"""What is known in advance to move demand, and the terms of a regression on it.

Arrays are [T, d], or [T, 1] if all items share them. T runs from a history's first period to
any time after its last.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
lazy from scipy import ndimage

PRICE = "price"

_PRICE_RANGE = (0.3, 1.5)  # Of the regular price. Beyond it, a figure is likelier a slip.
_SLIGHT_CUT, _FULL_CUT = 0.05, 1 / 3  # The least that is an event, and one like a promotion.
# Order lines show a price or a flag only when there is a sale. With many gaps, that alone
# would pass for an effect.
_LEAST_RECORDED = 0.6
# The times around an event that may have an effect of their own, as spans of periods from it.
_AROUND = {"day": ((-2, -1), (1, 7)), "week": ((-1, -1), (1, 1)), "month": ((1, 1),)}
_AROUND_HOLIDAY = {
    "day": ((-2, -1), (1, 2), (-7, -3), (3, 7), (-14, -8), (-21, -15)),
    "week": ((-1, -1), (1, 1), (-2, -2), (-3, -3)),
    "month": (),
}


class Event(NamedTuple):
    """All the times at which one kind of thing happens.

    Attributes:
      share: of each period that it takes up; NaN where a history has no record to say.
      factor: on each period's demand, if the user stated it. It is then not learned.
      is_listed: whether its dates were listed, so that it is off on all others. If not, it goes
        on at its usual value wherever there is no record.
    """

    name: str
    share: np.ndarray
    factor: np.ndarray | None = None
    is_holiday: bool = False
    is_listed: bool = False


class Term(NamedTuple):
    """One column of the regression.

    Attributes:
      kind: how large an effect to expect: "event", "price", "holiday", "worn" for an event that
        goes on, or "slight" for what mostly has none, such as the week after a promotion.
    """

    name: str
    kind: str
    values: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Events:
    """Promotions, holidays, closures and prices, past and planned.

    Attributes:
      price: NaN where none is known. Ahead, that means the usual one.
      finds_surprises: whether closures and odd periods that no event names are looked for.
    """

    events: tuple[Event, ...] = ()
    price: np.ndarray | None = None
    finds_surprises: bool = True

    def stated(self, length: int) -> dict[str, np.ndarray]:
        """The user's factors over the first `length` periods, by name."""
        return {
            event.name: to_length(event.factor, length, 1).astype(float)
            for event in self.events
            if event.factor is not None
        }

    def named(self, now: int, periods_per_year: float, ahead: int = 0) -> np.ndarray:
        """The periods with an event or an unusual price, [now + ahead, d or 1]."""
        named = np.zeros((now + ahead, 1), bool)
        for event in self.events:
            named = named | (to_length(event.share, len(named), 0) > 0)
        if self.price is not None:
            price = to_length(self.price, len(named), np.nan)
            cut = price_cut(price, now, periods_per_year)
            named = named | ((abs(cut) >= _SLIGHT_CUT) & ~np.isnan(price))
        return named

    def only(self, names: set[str]) -> Events:
        """Those of these `names`, and those with a stated factor."""
        events = tuple(one for one in self.events if one.name in names or one.factor is not None)
        return Events(events, self.price if PRICE in names else None, self.finds_surprises)

    def terms(self, seen: np.ndarray, length: int, periods_per_year: float) -> list[Term]:
        """What is to be learned, over `length` periods, of which the first are `seen` or not."""
        period = "day" if periods_per_year > 300 else "week" if periods_per_year > 26 else "month"
        free, drivers, now = np.ones((length, 1), np.float32), [], len(seen)
        for name, share, factor, is_holiday, is_listed in self.events:
            is_listed = is_listed or is_holiday or factor is not None
            share = to_length(share, length, 0 if is_listed else np.nan)
            if factor is not None:
                free = free * (1 - share)  # A stated factor is all that happens then.
                continue
            known = np.nan_to_num(share) if is_listed else _completed(share, now, periods_per_year)
            # What an item always had is part of its level, and is never taken away.
            always = known[:now] if known.shape[1] == 1 else np.where(seen, known[:now], np.inf)
            known = (known - always.min(axis=0)).clip(min=0) * _is_recorded(share, seen)
            kind = "holiday" if is_holiday else "event"
            drivers.append(Term(name, kind, known / max(known.max(), 1e-9)))
        if self.price is not None:
            price = to_length(self.price, length, np.nan)
            cut = price_cut(price, now, periods_per_year) * _is_recorded(price, seen)
            cut[now:] = np.where(np.isnan(price[now:]), np.nan, cut[now:])
            drivers.append(Term(PRICE, PRICE, _completed(cut, now, periods_per_year)))
        terms, half = [], periods_per_year / 2
        for name, kind, values in drivers:
            share = values / _FULL_CUT if kind == PRICE else values
            spans = (_AROUND_HOLIDAY if kind == "holiday" else _AROUND)[period]
            if kind == "holiday" and np.ptp(np.flatnonzero(values[:now, 0]).tolist() or 0) < half:
                spans = spans[: 2 * (period == "day")]  # Seen once, it explains little around it.
            terms += [Term(name, kind, values)]
            terms += [Term(name, "slight", near) for near in _around(share, spans)]
            terms += [Term(name, "worn", _worn(share, period))] * (kind != "holiday")
        terms = [term._replace(values=(term.values * free).astype(np.float32)) for term in terms]
        return [term for term in terms if (term.values[:now] * seen).any()]


def _completed(values: np.ndarray, now: int, periods_per_year: float) -> np.ndarray:
    """A driver with its usual value for each NaN, and ahead within the range that was seen.

    Ahead, the usual value is the middle one of the last, the last quarter's median and that of all
    time. So a promotion ends, and a discount that has become the rule does not.
    """
    known = ~np.isnan(values[:now])
    median = np.nanmedian(np.where(known.any(axis=0), values[:now], 0), axis=0)
    past = np.where(known, values[:now], median)
    quarter = np.quantile(past[-_quarter(periods_per_year) :], 0.5, axis=0, method="lower")
    usual = np.median([past[-1], quarter, median], axis=0)
    ahead = np.where(np.isnan(values[now:]), usual, values[now:])
    return np.vstack([past, ahead.clip(past.min(), past.max())])


def _quarter(periods_per_year: float) -> int:
    return max(round(periods_per_year / 4), 6)


def to_length(values: np.ndarray, length: int, fill: float) -> np.ndarray:
    """The first `length` rows, with `fill` in any that are lacking."""
    missing = max(length - len(values), 0)
    return np.pad(values[:length], ((0, missing), (0, 0)), constant_values=fill)


def price_cut(price: np.ndarray, now: int, periods_per_year: float) -> np.ndarray:
    """The share by which the price is below the regular one, and zero where either is unknown.

    Up to `now` the regular price follows the prices so far, and a gap keeps the last price. From
    then on the regular price stays as it is.
    """
    regular = regular_price(price[:now], periods_per_year)
    regular = np.pad(regular, ((0, len(price) - now), (0, 0)), mode="edge")
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.vstack([_without_gaps(price[:now]), price[now:]]) / regular
    return 1 - np.where(np.isfinite(ratio), ratio, 1).clip(*_PRICE_RANGE)


def regular_price(price: np.ndarray, periods_per_year: float) -> np.ndarray:
    """In each period, the second highest price of the last quarter; zero if none is known.

    The whole first quarter has that of its end, since a history may start in a promotion.
    """
    window = _quarter(periods_per_year)
    regular = ndimage.rank_filter(
        _without_gaps(price), -2, size=(window, 1), origin=((window - 1) // 2, 0), mode="nearest"
    )
    regular[:window] = regular[:window][-1:]
    return regular


def _without_gaps(price: np.ndarray) -> np.ndarray:
    return np.nan_to_num(carried_forward(price, ~np.isnan(price)))


def carried_forward(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each gap has the last `known` value before it, or else the first."""
    time = np.arange(len(values))[:, None]
    last = np.maximum.accumulate(np.where(known, time, known.argmax(axis=0)))
    return np.take_along_axis(values, last, axis=0)


def _is_recorded(values: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Whether the `values` of an item [d], or of all [1], are known in most `seen` periods."""
    known = ~np.isnan(values[: len(seen)])
    if known.all():
        return np.ones(1, bool)
    return (known & seen).sum(axis=0) >= _LEAST_RECORDED * seen.sum(axis=0)


def _around(values: np.ndarray, spans: tuple[tuple[int, int], ...]) -> list[np.ndarray]:
    """For each span, by how much `values` were higher that far away than now, or in any span
    before it."""
    covered, parts = values.clip(min=0), []
    for first, last in spans:
        reach = max(-first, last)
        padded = np.pad(values, ((reach, reach), (0, 0)))
        shifted = (padded[reach - lag :][: len(values)] for lag in range(first, last + 1))
        parts.append((np.maximum.reduce(list(shifted)) - covered).clip(min=0))
        covered = covered + parts[-1]
    return parts


def _worn(values: np.ndarray, period: str) -> np.ndarray:
    """As much of `values` as also held a week before, or in months, a month before."""
    lag = 7 if period == "day" else 1
    return np.minimum(values, np.pad(values, ((lag, 0), (0, 0)))[:-lag]).clip(min=0)
