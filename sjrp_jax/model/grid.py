"""Each item's stock levels, and what a period costs at them when demand follows an outlook."""

from typing import Any, NamedTuple

import numpy as np

from sjrp_jax.model import costs, counts
from sjrp_jax.model.outlook import Outlook
from sjrp_jax.model.problem import Problem
from sjrp_jax.model.supply import lead_time_chances
from sjrp_jax.model.table import Table

_RARE = 1e-5  # A lead time that is less likely is left out.


class Timeline:
    """The moments of any stretch of demand: an outlook's periods, then steady ones for ever."""

    def __init__(
        self,
        outlook: Outlook,
        later_mean: np.ndarray,
        later_noise: np.ndarray,
        closed: np.ndarray | None = None,
    ) -> None:
        """The later rates are [d]. The outlook may have no periods, but it must have `doubt`.
        No order can be placed in its periods that are `closed` [H]."""
        self.length, self.later_mean, self._doubt = len(outlook.mean), later_mean, outlook.doubt
        self.typical = outlook.mean.mean(axis=0) if self.length else later_mean
        self.closed = np.append(np.zeros(self.length, bool) if closed is None else closed, False)
        rates = np.vstack([outlook.mean, later_mean]), np.vstack([outlook.noise, later_noise])
        self._rates = np.array(rates, np.float64)  # [2, H + 1, d]
        self._sums = self._rates.cumsum(axis=1) - self._rates
        self._items = np.arange(len(later_mean))

    def total(self, first: np.ndarray | float, periods: np.ndarray | float) -> Total:
        """The demand of `periods` periods from `first`. Both broadcast to [..., d]."""
        shape = np.broadcast_shapes(np.shape(first), np.shape(periods), self._items.shape)
        time = np.empty((2, *shape))
        time[0], time[1] = first, first + periods
        row = np.minimum(time, self.length).astype(np.intp)
        place = row * len(self._items) + self._items
        sums, rates = (each.reshape(2, -1).take(place, 1) for each in (self._sums, self._rates))
        until = sums + (time - row) * rates
        mean, noise = until[:, 1] - until[:, 0]
        horizon = np.minimum(np.maximum(np.ceil(periods), 1), len(self._doubt)).astype(np.intp) - 1
        mean = np.maximum(mean, 0)
        return Total(mean, np.maximum(noise + self._doubt[horizon, self._items] * mean**2, mean))

    def used(self, first: int, periods: np.ndarray | float, lead_time: np.ndarray) -> Total:
        """What takes a position down between two decisions.

        A forecast that is revised upward does that as surely as a sale. So the variance is all
        that the later decision has less than this one about the day when its order arrives.
        """
        mean = self.total(first, periods).mean
        now = self.total(first, periods + lead_time + 1).variance
        then = self.total(first + periods, lead_time + 1).variance
        return Total(mean, np.clip(now - then, mean, mean * (now / np.maximum(mean, 1e-3) + 1)))

    def outlook(self, first: int, periods: int) -> Outlook:
        rows = np.minimum(first + np.arange(periods), self.length)
        return Outlook(self._rates[0][rows], self._rates[1][rows], self._doubt)

    def steady(self) -> Timeline:
        """The periods after the outlook alone."""
        return Timeline(self.outlook(0, 0), self.later_mean, self._rates[1][-1])

    def with_mean(self, mean: np.ndarray) -> Timeline:
        """With another `mean` [H, d] in the outlook."""
        outlook = self.outlook(0, self.length)._replace(mean=mean)
        return Timeline(outlook, self.later_mean, self._rates[1][-1], self.closed[:-1])

    def independent(self, window: np.ndarray) -> Timeline:
        """With its doubt turned into noise that is as large over `window` [d] periods. A level does
        not stay wrong for longer, since each plan forecasts anew."""
        mean, noise = self._rates
        doubt = self._doubt[np.clip(window, 1, len(self._doubt)).astype(np.intp) - 1, self._items]
        noise = noise + doubt * window * mean**2
        return Timeline(Outlook(mean[:-1], noise[:-1], 0 * self._doubt), mean[-1], noise[-1])


class Total(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray


class Law(NamedTuple):
    """A demand, counted in the steps of a grid."""

    total: Total  # [..., d] in units
    mean: np.ndarray  # [..., d]
    probs: np.ndarray  # [..., d, k]
    spectrum: np.ndarray  # [..., d, k + 1] the Fourier transform of `probs`, padded

    def at(self, index: int) -> Law:
        """One of several along a first axis."""
        total = Total(*(moment[index] for moment in self.total))
        return Law(total, self.mean[index], self.probs[index], self.spectrum[index])


class PeriodCost(NamedTuple):
    """Both [d, k], at the positions of a grid."""

    cost: np.ndarray  # g, of the period when today's order arrives
    reading: np.ndarray  # What the rule typically reads at that position.


class Grid:
    """Item i has the positions start[i] + k·step[i]. One of them is its origin.

    Below them a backlogged item's functions go on in straight lines. An item that loses sales
    starts at its origin and stays there.
    """

    def __init__(
        self, problem: Problem, depth: np.ndarray, top: np.ndarray, most: int, origin: Any = 0.0
    ) -> None:
        """Covers `origin` − `depth` to `top`, all [d], with up to `most` points. The origin is
        demand that the lead time is sure to have, so no points are spent on it."""
        self.problem, self._backlogs = problem, ~problem.loses_sales
        depth, self.origin = np.ceil(depth) * self._backlogs, np.floor(origin + 0 * top)
        width = top - self.origin + depth
        self.points = int(min(most, 16 * np.ceil((width.max() + 4) / 16)))
        self.step, self.index = np.ceil(width / (self.points - 4) + 1e-9), np.arange(self.points)
        self._net = self.step[:, None] * (self.index - np.ceil(depth / self.step)[:, None])
        self.start = self.origin + self._net[:, 0]
        self.positions = self.start[:, None] + self.step[:, None] * self.index
        self._rate = costs.cost_rate(problem, self._net.T).T / problem.periods_per_year

    def law(self, total: Total, sure: Any = 0.0) -> Law:
        """Of the demand beyond the units [d] that are `sure`."""
        mean = np.maximum(total.mean - sure, 0) / self.step
        probs = counts.probabilities(mean, total.variance / self.step**2, self.points)
        return Law(total, mean, probs, np.fft.rfft(probs, 2 * self.points))

    def slope(self, values: np.ndarray) -> np.ndarray:
        """The rise for each step down below the grid: [..., d, k] -> [..., d]."""
        return (values[..., 0] - values[..., 1]) * self._backlogs

    def expect(
        self, values: np.ndarray, law: Law, weights: np.ndarray | None = None, flat: bool = False
    ) -> np.ndarray:
        """E values(position − demand), [..., d, k]; with `weights` [A], summed over the first axis.

        `flat` values stay level below the grid.
        """
        slope = self.slope(values) * (not flat)
        spectrum = np.fft.rfft(values - self._line(values[..., 0], slope), 2 * self.points)
        parts = [spectrum * law.spectrum, values[..., 0] + slope * law.mean, slope]
        if weights is not None:
            parts = [np.tensordot(weights, part, 1) for part in parts]
        return np.fft.irfft(parts[0])[..., : self.points] + self._line(*parts[1:])

    def lowered(self, masses: np.ndarray, law: Law) -> tuple[np.ndarray, np.ndarray]:
        """Where `masses` [d, k] lie after the demand, [..., d, k], and how many steps below the
        grid those on its first point really are on average, [..., d]."""
        spectrum = np.fft.rfft(masses[:, ::-1], 2 * self.points) * law.spectrum
        after = np.maximum(np.fft.irfft(spectrum)[..., self.points - 1 :: -1], 0)
        after[..., 0] = np.maximum(1 - after[..., 1:].sum(-1), 0)
        beyond = np.maximum(after @ self.index - masses @ self.index + law.mean, 0)
        return after, np.where(after[..., 0] > 1e-4, beyond / np.maximum(after[..., 0], 1e-4), 0)

    def at(self, values: np.ndarray, position: np.ndarray) -> np.ndarray:
        """`values` [..., d, k] at `position` [d] or [n, d], by straight lines: [..., n, d]."""
        place = (position - self.start) / self.step
        below = np.clip(place, 0, self.points - 2).astype(np.intp)
        left, right = (values[..., np.arange(len(self.step)), k] for k in (below, below + 1))
        return left + (place - below) * (right - left)

    def charge(self, timeline: Timeline, period: int, delay: np.ndarray) -> Table:
        """The expected stock cost of the period that is `delay` [d] after `period`, by the units
        that there are for all demand until then. An item that loses sales has no delay."""
        problem, law = self.problem, self.law(timeline.total(period, delay + 1), self.origin)
        lost = self.expect(self._net, law) - self.positions + law.total.mean[:, None]
        cost = self.expect(self._rate, law) + np.nan_to_num(problem.lost_sale_cost)[:, None] * lost
        size = np.full(problem.num_items, self.points)
        return Table(self.start, self.step, size, problem.discount ** delay[:, None] * cost)

    def period_cost(self, timeline: Timeline, period: int, frequency: np.ndarray) -> PeriodCost:
        """The costs that follow from the position after ordering in `period`.

        `frequency` [d] is about each item's orders a period.
        """
        problem = self.problem
        cost, reading, held = self._arriving_in(problem.lead_time, timeline, period, frequency)
        if problem.lead_time_sd.any():
            mixed = [
                chance[:, None]
                * self._arriving_in(0 * chance + wait, timeline, period, frequency)[0]
                for wait, chance in enumerate(lead_time_chances(problem, frequency))
                if chance.max() > _RARE
            ]
            cost = np.sum(mixed, axis=0)
        return PeriodCost(
            cost + (1 - problem.discount) * problem.unit_cost[:, None] * held, reading
        )

    def _arriving_in(
        self, lead_time: np.ndarray, timeline: Timeline, period: int, frequency: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The stock costs, the reading and the units that bear interest, all [d, k]."""
        problem = self.problem
        exposed = timeline.total(period, lead_time + 1)
        law = self.law(exposed, self.origin)
        cost, reading = self.expect(self._rate, law), self.positions
        if problem.loses_sales.any():
            earlier = timeline.total(period, lead_time)
            demand = (exposed.mean - earlier.mean)[:, None]
            # With all of the position on hand today, this much is left for that period.
            stock = np.maximum(self.expect(self._net, self.law(earlier, self.origin)), 0)
            sales = np.clip(stock - self.expect(self._net, law), 0, demand)
            # Where orders are frequent, part of it is on its way and is safe from early demand.
            # Little's law gives that part: a position is stock, or a sale of the last lead time.
            on_its_way = sales * earlier.mean[:, None] / np.maximum(demand, 1e-9)
            factor = self.positions / np.maximum(stock + on_its_way, 1e-9)
            regular = (stock > 1e-7) & (demand > 1e-6)
            factor = np.where(regular, 1 + frequency[:, None] * (np.maximum(factor, 1) - 1), 1)
            lost = demand - np.minimum(factor * sales, demand)
            loses = problem.loses_sales[:, None]
            cost = np.where(loses, factor * cost + problem.lost_sale_cost[:, None] * lost, cost)
            stock = np.maximum.accumulate(factor * stock, axis=1)
            reading = np.where(loses & (lead_time > 0)[:, None], stock, reading)
        # Interest is paid on the whole position, and lost demand takes nothing from that.
        held = reading
        if reading is not self.positions:
            sold = on_its_way * factor * (loses & (lead_time > 0)[:, None])
            held = np.minimum(reading + sold, self.positions)
        return problem.discount ** lead_time[:, None] * cost, reading, held

    def _line(self, first: np.ndarray, slope: np.ndarray) -> np.ndarray:
        return first[..., None] - slope[..., None] * self.index
