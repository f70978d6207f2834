"""Events as factors: divided out of a history, and multiplied into its forecast."""

import dataclasses
import functools
from collections.abc import Iterable

import numpy as np
from scipy import special

from sjrp_jax.model.outlook import Outlook
from sjrp_jax.planner.forecast import evidence, regression, seasons, surprises
from sjrp_jax.planner.forecast.events import Events

_MOST_WEIGHT = 3.0  # However large an event, it says no more of the level than so many periods.
_FULL_EFFECT = np.log(2)  # An event that does less than this has less of an event's variance.
_USUAL_MISS, _USUAL_MISS_WEIGHT = 0.2, 2.0  # Beforehand, as a share of what an event adds.
_POOLED_WEIGHT = 8.0  # The periods of an item's own that the misses of all items are worth.


@dataclasses.dataclass(frozen=True, eq=False)
class Effects:
    """A history without its events and surprises, and what the events ahead will do.

    Attributes:
      sales: [periods, d] what `weight` ordinary periods would have sold.
      weight: [periods, d] how many ordinary periods each is worth, in judging the level.
      odd: [periods, d] the periods that were cut back to the usual range.
      factors: [H, d or 1] on the demand ahead, by the name of the event.
      error: [H, d or 1] the relative variance of their product.
      past_factor, past_error: [periods, d] that product and its variance in the history.
    """

    sales: np.ndarray
    weight: np.ndarray
    odd: np.ndarray
    factors: dict[str, np.ndarray]
    error: np.ndarray
    past_factor: np.ndarray
    past_error: np.ndarray

    def applied(self, ordinary: Outlook) -> Outlook:
        """The outlook after the history, given the one without events."""
        return _multiplied(ordinary, _product(self.factors.values()), self.error)

    def applied_at(self, ordinary: Outlook, periods: np.ndarray, items: np.ndarray) -> Outlook:
        """The same for an outlook [H, n] of the history's `periods` [H, n] and `items` [n]."""
        place = periods, items
        return _multiplied(ordinary, self.past_factor[place], self.past_error[place])

    def added(self, ordinary: np.ndarray) -> dict[str, np.ndarray]:
        """The units [H, d] that each event adds to the `ordinary` means. Those that coincide
        share what they add by the logarithms of their factors."""
        logs = {name: np.log(factor + 1e-12) for name, factor in self.factors.items()}
        total = sum(logs.values(), np.zeros_like(ordinary))
        return {name: ordinary * special.exprel(total) * log for name, log in logs.items()}


def learn(
    events: Events, sales: np.ndarray, in_stock: np.ndarray, periods_per_year: float, horizon: int
) -> Effects:
    """From `sales` [periods, d], of which only those `in_stock` show demand."""
    now, length = len(sales), len(sales) + horizon
    sales = np.where(in_stock, sales, 0)
    finds_surprises = events.finds_surprises and sales.any()

    def is_open(events: Events) -> np.ndarray:
        if not finds_surprises:
            return in_stock
        named = events.named(now, periods_per_year)
        return in_stock & ~surprises.closures(sales, in_stock, named, periods_per_year)[:, None]

    factors, weight, error = events.stated(length), np.ones((1, 1)), np.zeros((length, 1))
    if (events.events or events.price is not None) and sales.any():
        seen = is_open(events)
        factors, weight, error = _learn_factors(events, sales, seen, periods_per_year, length)
    events = events.only(set(factors))  # One without an effect explains no surprise.
    weight = weight * is_open(events)
    past = _product(factor[:now] for factor in factors.values())
    ordinary = kept = sales * (weight > 0) / np.maximum(past, 1e-9)
    if finds_surprises:
        kept = surprises.without_odd_periods(ordinary, weight > 0, periods_per_year)
        kept = np.where(events.named(now, periods_per_year), ordinary, kept)
    ahead = {name: factor[now:] for name, factor in factors.items()}
    earlier = (np.broadcast_to(values, sales.shape) for values in (past, error[:now]))
    return Effects(kept * weight, weight, kept != ordinary, ahead, error[now:], *earlier)


def _multiplied(ordinary: Outlook, factor: np.ndarray, error: np.ndarray) -> Outlook:
    mean = ordinary.mean * factor
    return Outlook(mean, ordinary.noise * factor + error * mean**2, ordinary.doubt)


def _learn_factors(
    events: Events, sales: np.ndarray, in_stock: np.ndarray, periods_per_year: float, length: int
) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """The factors and their error over `length` periods, and the weights of the past ones."""
    now, stated = len(sales), events.stated(length)
    known = _product(stated.values()) * np.ones((length, sales.shape[1]))
    launched = np.logical_or.accumulate(sales > 0)
    seen = in_stock & launched & (known[:now] > 0)
    sales = sales * seen
    weekday = seasons.weekday_pattern(sales, seen, periods_per_year, length)
    exposure = seen * (known * weekday)[:now]
    pooled = evidence.originals(sales, periods_per_year)
    untried, terms, fit = events.terms(seen, length, periods_per_year), [], None
    factors: dict[str, np.ndarray] = {}
    # A small effect may show only when the large ones are accounted for.
    while names := evidence.supported(
        [term for term in untried if term.name not in factors],
        sales * pooled,
        exposure * pooled * _product(factors.values())[:now],
        periods_per_year,
    ):
        terms += [term for term in untried if term.name in names]
        fit = regression.fit(sales, exposure, terms, length, periods_per_year, pooled)
        factors = regression.factors(terms, fit.slopes)
    if not terms and not stated:
        return {}, in_stock.astype(float), np.zeros((length, 1))
    fit = fit or regression.fit(sales, exposure, terms, length, periods_per_year, pooled)
    for name, factor in stated.items():
        factors[name] = factors.get(name, 1) * factor
    level = np.pad(fit.level, ((0, length - now), (0, 0)), mode="edge") * weekday
    factor = _product(factors.values())
    mean = level * factor + 1e-9
    plain, extra = _variances(
        factors, level, seen * (sales - mean[:now]), seen * (1 - fit.leverage), pooled
    )
    error = fit.error + extra / mean**2
    weight = (factor[:now] * plain / (plain + (error * mean**2)[:now])).clip(max=_MOST_WEIGHT)
    return factors, np.where(launched, weight * seen, in_stock), error


def _variances(
    factors: dict[str, np.ndarray],
    level: np.ndarray,
    residual: np.ndarray,
    free: np.ndarray,
    pooled: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The variance [periods, d] that demand has by itself, and what events add to it, [T, d].

    An event never does the same twice, and its misses are measured in units. A promotion that
    looked small may sell like the item's largest, so it has the variance of the item's others.

    Args:
      free: [periods, d] the share of each period's variance that its `residual` shows.
      pooled: [d] the items that say what is usual for all.
    """
    now, factor = len(residual), _product(factors.values())
    mean = level * factor
    strength = np.minimum(abs(np.log(factor + 1e-9)) / _FULL_EFFECT, 1) ** 2
    calm = 1.01 - strength[:now]
    dispersion = (calm * residual**2).sum(axis=0) / ((calm * free * mean[:now]).sum(axis=0) + 1e-9)
    plain = np.maximum(dispersion, 1) * mean[:now] + 1e-9
    surplus = residual**2 - free * plain
    added = np.minimum(abs(mean - level), mean) ** 2
    sizes = [abs(np.log(own + 1e-9)) for own in factors.values()]
    extra, total = np.zeros_like(mean), sum(sizes) + 1e-9
    for size in sizes:
        share = strength * size / total
        count, scale = ((share[:now] * free * x).sum(axis=0) for x in (1, added[:now]))
        missed = (share[:now] * surplus).sum(axis=0)
        # Items may share their misses, so only periods are evidence that misses are small. That
        # they are large, each item shows by itself.
        trials = np.array([(share[:now] * free).max(axis=1).sum(), count @ pooled])
        shown = trials * max(missed @ pooled, 0) / (scale @ pooled + 1e-9)
        prior = _USUAL_MISS_WEIGHT * _USUAL_MISS**2
        usual = ((shown + prior) / (trials + _USUAL_MISS_WEIGHT)).max()
        expected = _POOLED_WEIGHT * usual * (scale + added) / (count + 1)
        extra += share * (missed + expected).clip(min=0) / (count + _POOLED_WEIGHT)
    return plain, extra


def _product(factors: Iterable[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.multiply, factors, np.ones((1, 1)))
