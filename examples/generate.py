"""Writes the example files. All of their data is generated: `python examples/generate.py`."""

import csv
import datetime
import math
import pathlib
import sys
from collections.abc import Iterable, Sequence

import numpy as np

SEED = 1
FIRST_DAY = datetime.date(2022, 10, 24)
WEEKS = 156
PEAK_DAY = 345  # Of the year: the season is at its height in the second week of December.
# name, order lines a week, mean units a line, the season's strength, unit cost, lead time in weeks,
# on hand, on order
ITEMS = (
    ("Espresso beans 1kg", 15.0, 2.0, 0.5, 14.0, 1, 41, 0),
    ("Filter coffee 500g", 10.0, 2.0, 0.5, 6.5, 1, 38, 0),
    ("Decaf beans 1kg", 3.0, 1.5, 0.4, 16.0, 2, 9, 0),
    ("Black tea 100 bags", 5.0, 2.0, 0.7, 4.2, 1, 55, 0),
    ("Green tea 100 bags", 3.0, 1.5, 0.4, 4.8, 2, 6, 20),
    ("Cocoa powder 1kg", 2.0, 1.25, 1.1, 9.0, 2, -2, 0),
    ("Oat drink 6x1l", 12.0, 3.0, 0.4, 8.4, 1, 60, 0),
    ("Descaler 1l", 0.5, 1.5, 0.0, 11.0, 3, 80, 0),
)
# name, least quantity, unit cost
PRICES = (
    ("Espresso beans 1kg", 1, 14.0),
    ("Espresso beans 1kg", 250, 13.3),
    ("Green tea 100 bags", 1, 4.8),
    ("Green tea 100 bags", 1000, 4.6),
)
PROMOTED, UPLIFT = "Filter coffee 500g", 2.5  # Its order lines in a promotion, against the usual.
PROMOTIONS = (11, 35, 61, 84, 112, 137, 158)  # Their first weeks. The last is yet to come.
PROMOTION_WEEKS = 2


def season(date: datetime.date, strength: float) -> float:
    """The factor on demand at a date. Its mean over a year is one."""
    angle = 2 * math.pi * (date.timetuple().tm_yday - PEAK_DAY) / 365.25
    return math.exp(strength * math.cos(angle)) / float(np.i0(strength))


def is_promoted(name: str, day: int) -> bool:
    return name == PROMOTED and any(0 <= day // 7 - week < PROMOTION_WEEKS for week in PROMOTIONS)


def write(path: pathlib.Path, header: str, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(), *rows])


def main(folder: pathlib.Path) -> None:
    """Order lines arrive as a Poisson process on weekdays, each for a geometric number of units."""
    generator, promoting = np.random.default_rng(SEED), np.random.default_rng(SEED + 1)
    items, stock, sales = [], [], []
    for name, lines, size, strength, cost, lead_time, on_hand, on_order in ITEMS:
        promoted = np.mean([is_promoted(name, day) for day in range(7 * WEEKS)])
        yearly_lines = 52 * lines * (1 + (UPLIFT - 1) * promoted)
        rate = yearly_lines * size
        cv = (yearly_lines * (2 * size**2 - size)) ** 0.5 / rate
        items.append(
            (name, round(rate), f"{cv:.3f}", f"{cost / 4:.2f}", f"{5 * cost:g}", cost, lead_time)
        )
        stock.append((name, on_hand, on_order))
        for day in (day for day in range(7 * WEEKS) if day % 7 < 5):
            date = FIRST_DAY + datetime.timedelta(day)
            usual, flag = lines / 5 * season(date, strength), is_promoted(name, day)
            for source, mean in ((generator, usual), (promoting, flag * (UPLIFT - 1) * usual)):
                for units in source.geometric(1 / size, source.poisson(mean)):
                    sales.append((date, name, units, "yes" if flag else "no"))
    header = "item demand_rate demand_cv holding_cost backlog_cost unit_cost lead_time"
    write(folder / "items.csv", header, items)
    write(folder / "stock.csv", "item on_hand on_order", stock)
    write(folder / "prices.csv", "item min_quantity unit_cost", PRICES)
    sales.sort(key=lambda line: line[0])
    write(folder / "sales.csv", "date item quantity promotion", sales)
    first = FIRST_DAY + datetime.timedelta(weeks=PROMOTIONS[-1])
    last = first + datetime.timedelta(7 * PROMOTION_WEEKS - 1)
    write(folder / "events.csv", "event item first last", [("promotion", PROMOTED, first, last)])


if __name__ == "__main__":
    main(pathlib.Path(sys.argv[1]) if len(sys.argv) > 1 else pathlib.Path(__file__).parent)
