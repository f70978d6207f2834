"""What the network knows of an item at an origin: the start of a period, with all before it."""

from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.forecast import evidence, seasons

# A memory is a moving average's half-life. They rise by equal factors, and the last is endless.
NUM_MEMORIES = 7
_MIDDLE, _LONG, ALL_TIME = 3, 5, 6
# The log-odds of each kind of season before any sales, and how fast its misfit lowers them.
SEASON_PRIOR, SEASON_HEED = np.array([-0.5, 0.5, 0, -0.5], np.float32), 0.1


class Examples(NamedTuple):
    """Items at origins, [n, ...].

    Attributes:
      inputs: [n, features], each of about unit size and free of the item's scale.
      levels: [n, kinds, memories] demand a period, out of season, by each kind of season and each
        memory.
      memory_misfit: [n, memories] how much worse than the best each memory has lately forecast.
      season_misfit: [n, kinds] the same for each kind of season.
      excess: [n] the item's variance over its mean, less the one that a Poisson has.
      typical: [n] the mean at which that was seen.
      evidence: [n] the units behind its level, in units of that variance over the mean.
      season: [n, kinds, horizon] the factors of the periods ahead.
    """

    inputs: np.ndarray
    levels: np.ndarray
    memory_misfit: np.ndarray
    season_misfit: np.ndarray
    excess: np.ndarray
    typical: np.ndarray
    evidence: np.ndarray
    season: np.ndarray


class Past:
    """A history, ready to give examples from any origin, with seasons for `horizon` periods more.

    Attributes:
      sales: [periods, d], zero where not seen.
      seen: [periods, d] whether sales show the demand: in stock, and from the first sale on.
      exposure: [periods + horizon, d] as given, and one where that is none.
      originals: [d] the items that are no copies of others.
    """

    def __init__(
        self, sales: np.ndarray, exposure: np.ndarray, periods_per_year: float, horizon: int
    ) -> None:
        """`exposure` [periods, d] is how many ordinary periods' demand each one's sales show."""
        in_stock = exposure > 0
        self.periods_per_year = periods_per_year
        self.sales = np.where(in_stock, sales, 0).astype(np.float32)
        self.seen = in_stock & np.logical_or.accumulate(self.sales > 0, axis=0)
        self._waited = (in_stock & ~self.seen).sum(axis=0)
        # An item's first period is seen because it has a sale, so it would pass for a high season.
        later = self.seen.copy()
        later[self.seen.argmax(axis=0), np.arange(self.seen.shape[1])] = False
        self.originals = evidence.originals(self.sales, periods_per_year)
        shown = (later * exposure).astype(np.float32)
        self._factors = seasons.seasonal_factors(
            self.sales * later, shown, periods_per_year, horizon, self.originals
        )
        self.exposure = np.ones((len(sales) + horizon, sales.shape[1]), np.float32)
        np.copyto(self.exposure[: len(sales)], exposure, where=in_stock)

    def examples(self, origins: np.ndarray, items: np.ndarray, horizon: int) -> Examples:
        """For `items` [n] at `origins` [n], which must not fall, and may reach the end."""
        running = _Running(self.sales.shape[1], self.periods_per_year, self._waited)
        edges = np.searchsorted(origins, np.arange(origins[-1] + 2))
        parts = []
        for period in range(origins[-1] + 1):
            if edges[period] < edges[period + 1]:
                parts.append(running.read(items[edges[period] : edges[period + 1]]))
            if period < origins[-1]:
                factors = np.stack([factor[period] for factor in self._factors])
                running.update(
                    self.sales[period], self.seen[period], factors * self.exposure[period]
                )
        ahead = origins[:, None] + np.arange(horizon), items[:, None]
        season = np.stack([factor[ahead] for factor in self._factors], axis=1)
        season *= self.exposure[ahead][:, None]
        fields = [np.concatenate(field, dtype=np.float32) for field in zip(*parts, strict=True)]
        return Examples._make([*fields, season])

    def outcomes(
        self, origins: np.ndarray, items: np.ndarray, horizon: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sales from each origin on, and whether they were seen, both [n, horizon]."""
        periods = origins[:, None] + np.arange(horizon)
        ahead = np.minimum(periods, len(self.sales) - 1), items[:, None]
        seen = self.seen[ahead] & (periods < len(self.sales))
        return self.sales[ahead] * seen, seen


class _Running:
    """Exponentially weighted sums of all items, a period at a time. Items are on the last axis.

    Attributes:
      keep: [memories, 1] what is left of each sum after a period.
      levels: [kinds, memories, d] as in `Examples`.
      trust: [kinds, d] a weight on each kind of season, by how well it has done.
    """

    def __init__(self, items: int, periods_per_year: float, waited: np.ndarray) -> None:
        shortest, longest = max(periods_per_year / 180, 1), max(0.6 * periods_per_year, 16)
        half_lives = np.append(np.geomspace(shortest, longest, NUM_MEMORIES - 1), np.inf)
        self.keep = (0.5 ** (1 / half_lives)).astype(np.float32)[:, None]
        self.waited, kinds = waited, len(seasons.KINDS)

        def zeros(*shape: int) -> np.ndarray:
            return np.zeros((*shape, items), np.float32)

        self.sold, self.periods, self.selling = (zeros(NUM_MEMORIES) for _ in range(3))
        self.squares, self.expected = zeros(NUM_MEMORIES), zeros(NUM_MEMORIES)
        self.exposure, self.levels = zeros(kinds, NUM_MEMORIES), zeros(kinds, NUM_MEMORIES) + 1
        self.memory_loss, self.season_loss = zeros(NUM_MEMORIES), zeros(kinds)
        self.trust = zeros(kinds) + 1 / kinds
        self.last, self.idle, self.sizes = zeros(), zeros(), zeros()

    def update(self, sales: np.ndarray, seen: np.ndarray, factors: np.ndarray) -> None:
        """Takes in one period: `sales` and `seen` [d], and `factors` [kinds, d]."""
        self._judge(sales, seen & (self.periods[-1] > 0), factors)
        self.sold = self.keep * self.sold + sales
        self.periods = self.keep * self.periods + seen
        self.selling = self.keep * self.selling + (sales > 0)
        self.idle = np.where(sales > 0, 0, self.idle + seen)
        self.exposure = self.keep * self.exposure + (seen * factors)[:, None]
        # An average that has seen little, out of stock or out of season, leans on the longest.
        overall = (self.sold[-1] + 1e-6) / (self.exposure[:, -1:] + 1e-6)
        lean = 0.02 + np.maximum(0.4 * self.periods - self.exposure, 0)
        self.levels = (self.sold + lean * overall) / (self.exposure + lean)

    def _judge(self, sales: np.ndarray, judged: np.ndarray, factors: np.ndarray) -> None:
        """Scores the forecasts of one period ahead against its `sales`, where `judged` [d]."""
        by_memory = (self.levels * (self.trust * factors)[:, None]).sum(axis=0)
        by_season = self.levels[:, _MIDDLE] * factors
        guess, cushion = by_memory[_MIDDLE], 0.1 * self.levels[0, ALL_TIME] * factors[0]

        def deviance(forecast: np.ndarray) -> np.ndarray:
            ratio = (forecast + cushion) / (sales + cushion)
            return judged * (sales + cushion) * (ratio - 1 - np.log(ratio))

        self.memory_loss = self.keep[_LONG - 1] * self.memory_loss + deviance(by_memory)
        self.season_loss = self.keep[_LONG] ** 0.25 * self.season_loss + deviance(by_season)
        size = judged * (sales + guess) / 2
        self.squares = self.keep * self.squares + judged * (sales - guess) ** 2
        self.expected = self.keep * self.expected + size
        self.sizes = self.keep[_LONG] * self.sizes + size * guess
        self.last = np.where(judged, sales / (guess + cushion), self.last)
        dispersion = np.maximum(self.squares[_LONG] / (self.expected[_LONG] + 1e-6), 1)
        odds = np.exp(SEASON_PRIOR[:, None] - SEASON_HEED * _misfit(self.season_loss, dispersion))
        self.trust = odds / odds.sum(axis=0)

    def read(self, items: np.ndarray) -> tuple[np.ndarray, ...]:
        """The fields of `Examples` but the last, for `items` [n]."""
        levels, periods = self.levels[..., items], self.periods[:, items]
        trusted = (levels * self.trust[:, None, items]).sum(axis=0)
        level = trusted[_LONG - 1] + 0.05 * trusted[ALL_TIME]
        # Beforehand, as if from two periods, the variance is 1.5 times the mean and 0.1 its square.
        assumed = 1.5 + 0.1 * level / (1 + periods[ALL_TIME] / 8)
        expected = self.expected[:, items] + 2 * level
        dispersions = (self.squares[:, items] + 2 * level * assumed) / expected
        dispersion = np.maximum(dispersions[_LONG], 1)
        selling = (self.selling[:, items] + 0.5) / (periods + 1)
        memory_misfit = _misfit(self.memory_loss[:, items], dispersion)
        season_misfit = _misfit(self.season_loss[:, items], dispersion)
        inputs = np.vstack(
            [
                2 * np.log(trusted / level + 0.1),
                2 * np.log(levels[(0, 2), _MIDDLE] / levels[1, _MIDDLE]),
                np.log(self.last[items] + 0.3),
                np.log(np.clip(level, 0.01, 1e3)) / 2,
                np.log(dispersions[_LONG] / level + 0.01) / 2,
                np.log(np.minimum(dispersion, 100)),
                2 * np.log(dispersions[(2, ALL_TIME), :] / dispersions[_LONG]),
                3 * selling[(2, _LONG), :] - 1.5,
                np.log1p(self.idle[items] * selling[ALL_TIME]),
                np.log(periods[_LONG] * (1 - self.keep[_LONG]) + 0.02),
                2 * (1 - periods[1] * (1 - self.keep[1])),
                np.log1p(self.waited[items] / (periods[ALL_TIME] + 1)),
                np.log1p(memory_misfit[::2]) - 0.5,
                np.log1p(season_misfit) - 0.5,
            ]
        )
        return (
            np.clip(inputs, -4, 4).T,
            np.moveaxis(levels, -1, 0),
            memory_misfit.T,
            season_misfit.T,
            dispersion - 0.85,
            (self.sizes[items] + 2 * level**2) / expected[_LONG],
            self.sold[_LONG, items] / dispersion + 0.5,
        )


def _misfit(losses: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    """How far each of the `losses` [k, d] is above the least, as a log-likelihood."""
    return np.minimum((losses - losses.min(axis=0)) / dispersion, 12)
