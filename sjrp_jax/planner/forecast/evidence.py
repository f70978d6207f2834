"""What counts as evidence: replays, items that are no copies, and effects beyond chance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from sjrp_jax.model.outlook import Outlook
from sjrp_jax.planner.forecast.events import PRICE, Term

_ALIKE = 0.95  # The correlation of two items' changes from which one is a copy.
_FEWEST_CHANGES = 10  # Items with fewer are alike by chance.
_COMPARED = 2048  # With so many items, further copies add little to the weight of the evidence.
_NEAR_YEARS = 1 / 6  # A period is compared with the mean of so long a time around it.
_CHANCE = 0.003  # Of finding an effect in noise.
_CLEAR = 1.5  # One item's score, against the best that any item has on other dates.
_RUN_UP = 0.8  # The times around a holiday count for less than its own.


class Replay(NamedTuple):
    """Forecasts from inside a history, by a network that had not seen what followed.

    Attributes:
      periods, items: [H, n] and [n], the places in the history that each one is for.
      outlook: [H, n] for ordinary periods, and zero for those that were not seen.
      weights: [n] that make the sample stand for all items alike.
      observations: the number of different ones that it is worth.
    """

    periods: np.ndarray
    items: np.ndarray
    outlook: Outlook
    weights: np.ndarray
    observations: float


def originals(sales: np.ndarray, periods_per_year: float) -> np.ndarray:
    """The items [d] whose `sales` [periods, d] do not repeat an earlier item's, on any scale.

    Copies come of kits, and of goods that are listed twice. They are forecast like any other
    item, but say nothing new about what is usual for all.
    """
    lag, roots = 7 if periods_per_year > 300 else 1, np.sqrt(sales, dtype=np.float32)
    changes = roots[lag:] - roots[:-lag]
    changes = np.sign(changes) * np.sqrt(abs(changes))  # A few shared jumps make no copy.
    changes *= (np.count_nonzero(changes, axis=0) >= _FEWEST_CHANGES) / (
        np.linalg.norm(changes, axis=0) + 1e-9
    )
    is_original = np.ones(sales.shape[1], bool)
    for start in range(0, len(is_original), _COMPARED):
        alike = changes[:, start : start + _COMPARED].T @ changes[:, :_COMPARED] > _ALIKE
        is_original[start : start + _COMPARED] = ~np.tril(alike, start - 1).any(axis=1)
    return is_original


def supported(
    terms: Sequence[Term], sales: np.ndarray, exposure: np.ndarray, periods_per_year: float
) -> set[str]:
    """The names of the `terms` that sales follow more closely than on other dates.

    Items share their surprises and have heavy tails, so no standard error is trusted: the terms
    are shifted through the history, and the scores on the wrong dates show what chance can do.

    Args:
      sales, exposure: [periods, d]. `exposure` is any known factor on sales, and 0 where unseen.
    """
    # Of the times around an event, only the run-up to a holiday may be all of its effect.
    holidays = {term.name for term in terms if term.kind == "holiday"}
    terms = [t for t in terms if t.kind in (PRICE, "event") or t.name in holidays]
    seen, periods = exposure > 0, len(sales)
    count = seen.sum(axis=0).clip(min=2)
    window = 2 * max(round(_NEAR_YEARS * periods_per_year / 2), 2) + 1

    def near(values: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter1d(values.astype(np.float32), window, axis=0, mode="constant")

    def scores(fit: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """In square roots, a count has a variance of at least a quarter."""
        return fit / np.sqrt(np.maximum((squares - fit**2) / (count - 1), 0.25))

    gap = np.sqrt(sales) - np.sqrt(exposure * (near(sales) / (near(exposure) + 1e-6)).clip(min=0))
    gap, around = seen * (gap - gap.sum(axis=0) / count), near(seen) + 1e-6
    needed = -special.stdtrit(max(count.max() - 2, 1), _CHANCE / 2 / max(len(terms), 1))
    second = np.sort(abs(gap), axis=0)[-2:][0]
    strengths: dict[str, float] = {}
    for name, kind, values in terms:
        values = values[:periods] * seen
        values = seen * (values - near(values) / around).round(4)
        size = np.linalg.norm(values, axis=0)
        values /= size + 1e-9
        # Among so many holidays, some fall on an item's one large order.
        shown = gap.clip(-second, second) if name in holidays else gap
        fit = (values * shown).sum(axis=0)
        own, rest = scores(fit, (shown**2).sum(axis=0)), shown - values * fit
        shifted = fft.irfft(fft.rfft(values, axis=0).conj() * fft.rfft(rest, axis=0), periods, 0)
        chance = scores(shifted, (rest**2).sum(axis=0)) * np.sqrt(periods / count)
        together = own @ size / max(np.sqrt(np.mean((chance @ size) ** 2)), size.max(), 1e-9)
        if kind in (PRICE, "slight"):  # A cut in price, or a run-up, must sell more.
            own, together = own.clip(min=0), max(together, 0)
        alone = abs(own).max() / max(_CLEAR * abs(chance).max(), needed) * (kind != PRICE)
        strength = max(abs(together) / needed, alone) * (_RUN_UP if kind == "slight" else 1)
        strengths[name] = max(strengths.get(name, 0), strength)
    names: set[str] = set()
    taken = np.zeros(periods, bool)
    for name in sorted(strengths, key=strengths.__getitem__, reverse=True):
        # Of holidays whose times overlap, the weaker must show in what the stronger leaves.
        times = sum(t.values[:periods, 0] for t in terms if t.name == name) * (name in holidays) > 0
        if strengths[name] > 1 and not (times & taken).any():
            names, taken = names | {name}, taken | times
    return names
