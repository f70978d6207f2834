"""From a history's arrays to an `Outlook`: train the network, check it, and correct its spread."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from scipy import special

from sjrp_jax import devices
from sjrp_jax.errors import InputError
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import PERIODS_PER_YEAR
from sjrp_jax.planner.forecast import dying, network
from sjrp_jax.planner.forecast.evidence import Replay
from sjrp_jax.planner.forecast.features import ALL_TIME, Examples, Past
from sjrp_jax.remarks import count

_EXAMPLES = 1 << 15  # Whatever the history's size, so that training compiles once.
_CHECKED = 4096
_STEPS = 400
_RECENCY_YEARS = 2.0  # The half-life of an example's weight.
_SPREADS = 1.5 ** np.linspace(-1, 2, 31)
# Levels jump more often than a fit by likelihood allows for. An item that sells in most periods
# gets this much more doubt.
_TAIL = 0.5


class Check(NamedTuple):
    """How the last `periods` of the history were forecast, by a network not trained on them.

    Attributes:
      error: absolute errors as a share of sales, over totals of one period up to `reach_of`.
      steady_error: the same if each item's mean so far is the forecast.
      spread: the factor that is put on the variances, beyond a Poisson's, as a result.
    """

    periods: int
    error: float
    steady_error: float
    spread: float


@dataclasses.dataclass(frozen=True, eq=False)
class Forecaster:
    """A network trained on a history. `check` is None if there was nothing to hold out."""

    past: Past
    horizon: int
    weights: network.Weights
    check: Check | None
    replay: Replay | None = None

    def outlook(self) -> Outlook:
        """The demand of the `horizon` periods after the history; none for an item never sold."""
        past, reach = self.past, reach_of(self.past.periods_per_year)
        (periods, items), ahead = past.sales.shape, _padded(self.horizon, reach)
        # Each item is also forecast as of its last sale, since a silence must not raise it.
        origins = np.append(periods - (past.sales[::-1] > 0).argmax(axis=0), [periods] * items)
        rows = np.argsort(origins, kind="stable")
        both = past.examples(origins[rows], rows % items, ahead)
        both = Examples._make(field[np.argsort(rows)] for field in both)
        both.season[:items] = both.season[items:]
        law = Outlook._make(x.T[: self.horizon] for x in _predict(self.weights, both, reach))
        before, (mean, noise, doubt) = law.mean[:, :items], law.select(items + np.arange(items))
        share = np.minimum(before.sum(axis=0) / mean.sum(axis=0), 1) * past.seen.any(axis=0)
        share *= dying.surviving(past.sales, past.seen, past.periods_per_year, past.originals)
        outlook = Outlook(share * mean, share * noise, doubt * past.seen.any(axis=0))
        return _corrected(outlook, self.check.spread if self.check else 1.0)

    def describe(self) -> str:
        """The check, in words for the user."""
        check = self.check
        if check is None:
            return "The history is too short to check the forecast on, so take it as rough."
        words = {number: word for word, number in PERIODS_PER_YEAR.items()}
        periods = count(check.periods, words.get(self.past.periods_per_year, "period"))
        change = np.sqrt(check.spread) - 1
        spread = f"{'widened' if change > 0 else 'narrowed'} by up to {abs(change):.0%}"
        return (
            f"Checked on the last {periods}, the forecast was off by {check.error:.0%} of sales, "
            f"where each item's average was off by {check.steady_error:.0%}. Its spread is "
            f"{spread if abs(change) > 0.01 else 'left as it was'}."
        )


def reach_of(periods_per_year: float) -> int:
    """The periods ahead that the network trains on: 12 months, 13 weeks or 42 days."""
    return int(np.clip(periods_per_year // 4, 12, 42))


def fit(
    sales: np.ndarray, in_stock: np.ndarray, periods_per_year: float, horizon: int, seed: int = 0
) -> Forecaster:
    """Trains on `sales` [periods, d], of which only those `in_stock` [periods, d] show demand.

    `in_stock` may also be the number of ordinary periods' demand that each one shows. The network
    first learns without the last periods, is checked on them, and then learns on.
    """
    sales, in_stock = np.asarray(sales, np.float64), np.asarray(in_stock)
    if sales.ndim != 2 or not sales.size or in_stock.shape != sales.shape:
        raise InputError("sales and in_stock must both have a row a period and a column an item.")
    if not (np.isfinite(sales) & (sales >= 0) | (in_stock == 0)).all():
        raise InputError("sales must be finite, and zero or more. Mark unknown ones in in_stock.")
    reach, generator = reach_of(periods_per_year), np.random.default_rng(seed)
    past = Past(sales, in_stock, periods_per_year, _padded(horizon, reach))
    origins, items, observations = _draw(past, generator)
    examples = past.examples(origins, items, reach)
    sold, seen = past.outcomes(origins, items, reach)
    weights = network.initial_weights(generator, examples.inputs.shape[1])
    check, replay = None, None

    def trained(seen: np.ndarray, size: int, observations: float) -> network.Weights:
        """On the first `size` examples."""
        batches = generator.integers(size, size=(_STEPS, network.BATCH), dtype=np.int32)
        return jax.device_get(network.train(weights, batches, examples, sold, seen, observations))

    end = int(np.flatnonzero(past.seen.any(axis=1)).max(initial=0)) + 1  # Of a stale history too.
    held = int(min(end // 4, max(periods_per_year / 2, 12)))
    size = int(np.searchsorted(origins, end - held))
    if 0 < size < len(origins):
        earlier = seen & (origins[:, None] + np.arange(reach) < end - held)
        before = observations * size / len(origins)
        weights = trained(earlier, size, before)
        rows = np.linspace(size, len(origins) - 1, _CHECKED).astype(int)
        later = Examples._make(field[rows] for field in examples)
        law, level = _predict(weights, later, reach), later.levels[:, 0, ALL_TIME]
        periods = np.minimum(origins[rows] + np.arange(reach)[:, None], len(sales) - 1)
        shown, unseen = past.exposure[periods, items[rows]], observations - before
        check = _check(law, (level * shown).T, sold[rows], seen[rows], held, unseen)
        mean, noise, doubt = np.swapaxes(law, 1, 2)
        scale = seen[rows].T / shown
        ordinary = _corrected(Outlook(mean * scale, noise * scale, doubt), check.spread)
        replay = Replay(periods, items[rows], ordinary, level**-0.5, unseen)
    if observations:
        weights = trained(seen, len(origins), observations)
    return Forecaster(past, horizon, weights, check, replay)


def _corrected(outlook: Outlook, spread: float) -> Outlook:
    """With the `spread` of the check, a heavier tail, and the doubt that fades counted as noise.

    The network fits totals alone, so it may put a spread that all items share into either. A
    single period's band, and the variance of one that an event multiplies, depend on which.
    """
    mean, noise, doubt = outlook
    noise, doubt = mean + spread * (noise - mean), spread * doubt
    dilution = (mean**2 + 1e-30).cumsum(axis=0) / (mean + 1e-15).cumsum(axis=0) ** 2
    fading = np.minimum(doubt[0] - doubt.min(axis=0), (doubt / dilution).min(axis=0))
    tail = 1 + _TAIL * mean.mean(axis=0) / (mean.mean(axis=0) + 1)
    return Outlook(mean, noise + fading * mean**2, tail * (doubt - fading * dilution).clip(min=0))


def _padded(horizon: int, reach: int) -> int:
    return -(-horizon // reach) * reach


def _draw(past: Past, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray, float]:
    """Rising origins and their items, each [n], and the number of observations behind them.

    An item is drawn as the root of its level so far, which is how its costs grow.
    """
    periods, items = past.sales.shape
    level = past.sales.cumsum(axis=0) / past.seen.cumsum(axis=0, dtype=np.float32).clip(min=1)
    half_life = _RECENCY_YEARS * max(past.periods_per_year, 26)
    recency = 0.5 ** (np.arange(periods - 1)[::-1, None] / half_life)
    weight = (np.sqrt(level[:-1]) * past.seen[1:] * recency * past.originals).ravel()
    if not weight.any():
        return np.zeros(_EXAMPLES, int), np.zeros(_EXAMPLES, int), 0.0
    total = np.cumsum(weight)
    marks = (np.arange(_EXAMPLES) + generator.random(_EXAMPLES)) / _EXAMPLES
    before, chosen = np.divmod(np.searchsorted(total, marks * total[-1]), items)
    return before + 1, chosen, float(total[-1] ** 2 / (weight @ weight))


def _predict(weights: network.Weights, examples: Examples, reach: int) -> network.Law:
    """In NumPy's float64."""
    return devices.on_host(network.predict(weights, examples, reach))


def _check(
    law: network.Law,
    steady: np.ndarray,
    sold: np.ndarray,
    seen: np.ndarray,
    periods: int,
    observations: float,
) -> Check:
    """Compares `law`, and the `steady` means, with what was `sold`; both are [n, reach]."""
    counted = seen[:, network.spans(sold.shape[1]) - 1]
    units, mean, variance = (total[counted] for total in network.totals(law, sold, seen))
    plain = network.totals(law._replace(mean=steady), sold, seen)[1][counted]
    size = mean**2 / np.maximum(variance - mean, 0.01 * mean) / _SPREADS[:, None]
    likelihood = special.gammaln(units + size) - special.gammaln(size)
    likelihood -= size * np.log1p(mean / size) + units * np.log1p(size / mean)
    # Items share their surprises, so however many there are, few periods are little evidence.
    evidence = 1 / (4 / observations + 1 / periods)
    best = np.argmax(evidence * likelihood.mean(axis=1) - np.log(_SPREADS) ** 2 / (2 * 0.3**2))
    errors = (float(np.abs(units - guess).sum() / max(units.sum(), 1)) for guess in (mean, plain))
    return Check(periods, next(errors), next(errors), float(_SPREADS[best]))
