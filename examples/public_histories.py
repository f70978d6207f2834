"""Measures plans on public histories: the figures of docs/results/forecasts.md.

python examples/public_histories.py DATA [NAME ...]
"""

import argparse
import csv
import dataclasses
import datetime
import pathlib
import tempfile
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

import sjrp_jax
from sjrp_jax.monitor import Monitor
from sjrp_jax.planner import backtest, replays
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.forecast import effects
from sjrp_jax.planner.forecast.events import Event, Events

_COSTS = {"holding_cost": 2, "service_level": 0.95, "lead_time": 1, "demand_model": "forecast"}
_VN2_ITEM = ("Store", "Product")
# A name, and its file and flags. The files have no costs, so these are made up.
_HISTORIES: dict[str, tuple[str, dict[str, Any]]] = {
    "pharma": ("salesweekly.csv", {"fixed_cost": 130}),
    "vn2": ("vn2_sales.csv", {"fixed_cost": 580, "item_column": _VN2_ITEM}),
    "carparts": ("carparts.csv", {"fixed_cost": 1000}),
    "products": ("Sales_Transactions_Dataset_Weekly.csv", {"fixed_cost": 2300}),
    "invoices": ("online_retail.csv", {"fixed_cost": 1000}),
    "oranges": ("orange_juice.csv", {"fixed_cost": 400}),
}
_JUICE_WEEKS = ((92, 108), (109, 130), (131, 160))
_SILENT_DATES, _SILENT_WEEKS = ("2011-07-04", "2011-08-01", "2011-09-05"), 13
_STEADY_HOLDOUTS = (26, 39, 52)
_ORIGINS = (109, 125, 133, 141, 149)
_HOLDING, _LOST_SALE, _LEAD_TIME, _ORDERS = 0.2, 1.0, 2, 6  # The contest's rules, by the week.


def main() -> None:
    names = [*_HISTORIES, "steady", "contest", "juice", "silent"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=pathlib.Path, help="the folder of the histories")
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(names)} (default: all)")
    parser.add_argument("--holdout", type=float, default=0.25, help="for the public histories")
    parser.add_argument("--origins", type=int, nargs="+", default=_ORIGINS, help="for the contest")
    parser.add_argument("--noise", action="store_true", help="add drivers that mean nothing")
    args = parser.parse_args()
    if unknown := set(args.names) - set(names):
        parser.error(f"{', '.join(sorted(unknown))} is not one of {', '.join(names)}")
    with tempfile.TemporaryDirectory() as scratch:
        folder = pathlib.Path(scratch)
        for name in args.names or names:
            if name == "contest":
                costs = [contest(args.data, origin, folder) for origin in args.origins]
                print("contest", *(f"{cost:,.0f}" for cost in costs), f"sum {sum(costs):,.0f}")
            elif name == "juice":
                for first, last in _JUICE_WEEKS:
                    compare_events(args.data / "orange_juice.csv", first, last, folder)
            elif name == "silent":
                for date in _SILENT_DATES:
                    silent_items(args.data / "online_retail.csv", date, folder)
            elif name == "steady":
                for holdout in _STEADY_HOLDOUTS:
                    compare(name, steady_history(folder, holdout), holdout, fixed_cost=660)
            else:
                file, flags = _HISTORIES[name]
                (add_noise if args.noise else compare)(
                    name, args.data / file, args.holdout, **flags
                )


def compare(name: str, history: pathlib.Path, holdout: float, **flags: Any) -> None:
    """Prints each policy's cost against the steady fit's, and its fill rates."""
    done = sjrp_jax.backtest(history=history, holdout=holdout, **_COSTS, **flags)
    steady = done["steady_threshold"].score.cost
    for policy, (score, promised, trace) in done.results.items():
        print(
            f"{name}, last {len(trace.demand)}: {policy} {score.cost:,.0f} "
            f"({score.cost / steady - 1:+.1%}), {score.orders} orders, met {score.fill_rate:.1%}"
            + ("" if promised is None else f", promised {promised:.1%}"),
            flush=True,
        )


def compare_events(history: pathlib.Path, first: int, last: int, folder: pathlib.Path) -> None:
    """Replays some weeks from the columns week, item and units alone, and with the others too."""
    with open(history, newline="") as file:
        header, *rows = csv.reader(file)
    rows = [header, *(row for row in rows if int(row[0]) <= last)]
    for name, columns in (("without events", 3), ("with events", len(header))):
        part = _write(folder / "events.csv", (row[:columns] for row in rows))
        compare(f"weeks {first} to {last} {name}", part, last - first + 1, fixed_cost=400)


def add_noise(name: str, history: pathlib.Path, holdout: float, **flags: Any) -> None:
    """Replays with random promotions, prices or holidays, if any period takes them for real."""
    options = ProblemOptions(history=str(history), **_COSTS, **flags)
    trial = backtest.prepare(backtest.read_inputs(None, options), holdout)
    (periods, items), year = trial.history.quantities.shape, int(trial.history.periods_per_year)
    generator, own, time = np.random.default_rng(0), trial.events or Events(), np.arange(periods)
    years = np.arange(0, periods, year)
    dates = years + generator.integers(year, size=(min(10, year // 3), len(years)))
    noises = {
        "holidays": [
            Event("noise", 1.0 * np.isin(time, x)[:, None], is_holiday=True) for x in dates
        ],
        "promotions": [Event("noise", 1.0 * (generator.random((periods, items)) < 0.15))],
        "shared promotions": [Event("noise", 1.0 * (generator.random((periods, 1)) < 0.15))],
    }
    cases = {
        kind: Events(
            (*own.events, *(e._replace(name=str(n)) for n, e in enumerate(more))), own.price
        )
        for kind, more in noises.items()
    }
    if own.price is None:
        cases["prices"] = Events(own.events, generator.lognormal(1, 0.1, (periods, items)))
    for kind, events in cases.items():
        found = (effects.learn(events, *trial.before(t), year, 1) for t in time[trial.start :])
        if any(name.isdigit() or kind == "prices" for one in found for name in one.factors):
            cost = replays.rolling(
                dataclasses.replace(trial, events=events), 0, Monitor()
            ).score.cost
            print(f"{name} with {kind}: {cost:,.0f}", flush=True)
        else:
            print(f"{name} with {kind}: never used", flush=True)


def silent_items(history: pathlib.Path, date: str, folder: pathlib.Path) -> None:
    """Plans with no stock on a date, for invoices' items that have had no sale for a quarter."""
    with open(history, newline="") as file:
        header, *rows = csv.reader(file)
    day, quarter = datetime.date.fromisoformat(date), datetime.timedelta(weeks=_SILENT_WEEKS)
    past = [row for row in rows if row[4] < date]
    stock = [("item", "on_hand"), *((item, 0) for item in {row[1] for row in past})]
    plan = sjrp_jax.plan(
        history=_write(folder / "past.csv", [header, *past]),
        stock=_write(folder / "stock.csv", stock),
        today=day,
        **_COSTS | _HISTORIES["invoices"][1],
    )
    sales = [(row[1], row[4], int(row[3])) for row in rows if int(row[3]) > 0 and float(row[5])]
    lately = {item for item, when, _ in sales if str(day - quarter) <= when < date}
    silent = {item for item, when, _ in sales if when < date} - lately
    sold = sum(n for item, when, n in sales if item in silent and date <= when < str(day + quarter))
    columns = np.isin(plan.items, list(silent))
    print(
        f"{date}: {len(silent)} items, forecast at {plan.forecast[columns].sum():.0f} a week, "
        f"sold {sold / _SILENT_WEEKS:.0f}; {plan.order_quantity[columns].sum()} units bought"
    )


def steady_history(folder: pathlib.Path, seed: int) -> pathlib.Path:
    """Three years of 200 items, with lognormal means and variances of 1 to 4 times the mean."""
    generator = np.random.default_rng(seed)
    mean, ratio = generator.lognormal(1.5, 1, 200), generator.uniform(1.01, 4, 200)
    sales = generator.negative_binomial(mean / (ratio - 1), 1 / ratio, (156, 200))
    header = ["week", *(f"item {number}" for number in range(200))]
    return _write(folder / "steady.csv", [header, *([t + 1, *row] for t, row in enumerate(sales))])


def contest(data: pathlib.Path, origin: int, folder: pathlib.Path) -> float:
    """The cost of `sjrp plan` under the rules of VN2, after `origin` weeks of history.

    Each week's plan gets files that end before that week. The stock is kept here.
    """
    tables = {}
    for name in ("sales", "in_stock"):
        with open(data / f"vn2_{name}.csv", newline="") as file:
            header, *rows = csv.reader(file)
        tables[name] = [["item", *header[2:]], *(["_".join(row[:2]), *row[2:]] for row in rows)]
    items = [row[0] for row in tables["sales"][1:]]
    sales = np.array([row[1:] for row in tables["sales"][1:]], float).T
    stock = np.round(sales[origin - 8 : origin].mean(axis=0))
    due, cost = [stock] * _LEAD_TIME, 0.0
    for week in range(origin, origin + _ORDERS + _LEAD_TIME):
        order = np.zeros(len(items))
        if week < origin + _ORDERS:
            past = {
                name: _write(folder / f"{name}.csv", (row[: 1 + week] for row in table))
                for name, table in tables.items()
            }
            on_hand = [("item", "on_hand"), *zip(items, stock, strict=True)]
            open_orders = [("item", "quantity", "due")] + [
                (item, units, ahead)
                for ahead, delivery in enumerate(due)
                for item, units in zip(items, delivery, strict=True)
            ]
            order = sjrp_jax.plan(
                history=past["sales"],
                in_stock=past["in_stock"],
                stock=_write(folder / "stock.csv", on_hand),
                open_orders=_write(folder / "orders.csv", open_orders),
                today=datetime.date.fromisoformat(header[2 + week]),
                fixed_cost=0,
                holding_cost=52 * _HOLDING,
                lost_sale_cost=_LOST_SALE,
                lead_time=_LEAD_TIME,
            ).order_quantity
        net = stock + due[0] - sales[week]
        stock, due = np.maximum(net, 0), [*due[1:], order]
        if week >= origin + _LEAD_TIME:
            cost += _HOLDING * stock.sum() + _LOST_SALE * (stock - net).sum()
    return cost


def _write(path: pathlib.Path, rows: Iterable[Sequence[Any]]) -> pathlib.Path:
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows(rows)
    return path


if __name__ == "__main__":
    main()
