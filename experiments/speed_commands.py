"""Times whole commands as a new user meets them: each in a new process, with empty caches."""

import os
import pathlib
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.errors import InputError, UserError

HERE = pathlib.Path(__file__).resolve().parent.parent
_SOLVE = "-m sjrp_jax solve --out={out}"
_PLAN = (
    "-m sjrp_jax plan {files}/items.csv --history={files}/sales.csv --stock={files}/stock.csv "
    "--fixed-cost=100 --today=2025-10-20 --out={out}"
)
_LOTS = _PLAN.replace("items.csv", "lots.csv").replace("stock.csv", "low.csv")
_ITEMS, _SUPPLIERS, _WEEKS = 600, 40, 156
# A short name, the label of its figures, and Python's arguments. For many items the fixed cost
# grows with their number, which keeps orders about six weeks apart.
COMMANDS = {
    "train": (
        "the d50 command",
        "-m experiments.train --config=experiments/configs/d50.py --workdir={out}",
    ),
    "50": ("threshold, 50 items", f"{_SOLVE} d50-medium-c150"),
    "heuristics": (
        "five heuristics, 50 items",
        f"{_SOLVE} d50-medium-c150 --policies=rs,qs,rqs,can_order,independent_ss",
    ),
    "truck": ("threshold, 12 items, a tight truck", f"{_SOLVE} d12-medium-c100-p50 --capacity=81"),
    "1000": ("threshold, 1,000 items", _SOLVE + " {files}/1000.csv --fixed-cost=1000"),
    "10000": ("threshold, 10,000 items", _SOLVE + " {files}/10000.csv --fixed-cost=10000"),
    "example": ("plan, the example", _PLAN.replace("{files}", "examples")),
    "plan": ("plan, 600 items from 40 suppliers", _PLAN),
    "terms": ("plan, the same with terms", _PLAN + " --suppliers={files}/suppliers.csv"),
    "minimums": ("plan, with packs and minimum values", _LOTS + " --suppliers={files}/least.csv"),
    "offers": (
        "plan, with packs, breaks, free freight and a budget",
        _LOTS + " --suppliers={files}/freight.csv --prices={files}/prices.csv --budget=50000",
    ),
}


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float  # At the peak.


def write_items(path: pathlib.Path, count: int) -> None:
    """Unlike items with lumpy demand."""
    random = np.random.default_rng(count)
    rate, holding = random.lognormal(4, 1, count) + 10, random.lognormal(0.5, 0.5, count)
    cv = np.sqrt(random.uniform(1.1, 10, count) / rate)
    rows = [
        f"item {i},{rate[i]:.2f},{cv[i]:.4f},{holding[i]:.2f},{20 * holding[i]:.2f}"
        for i in range(count)
    ]
    path.write_text("\n".join(["item,demand_rate,demand_cv,holding_cost,backlog_cost", *rows]))


def write_shop(folder: pathlib.Path) -> None:
    """A planner's files. In suppliers.csv, half have a minimum value and a quarter a truck."""
    random = np.random.default_rng(0)
    mean, price = random.lognormal(1.2, 1.1, _ITEMS), random.lognormal(2.4, 0.8, _ITEMS).round(2)
    supplier = np.arange(_ITEMS) % _SUPPLIERS
    lead_time = random.choice([1, 2, 4], _SUPPLIERS)[supplier]
    weeks = np.datetime64("2025-10-20") - np.timedelta64(7, "D") * np.arange(_WEEKS, 0, -1)
    season = 1 + 0.3 * np.sin(2 * np.pi * np.arange(_WEEKS) / 52)
    sold = random.poisson(season[:, None] * random.gamma(5, mean / 5, (_WEEKS, _ITEMS)))
    minimum = random.uniform(2, 10, _SUPPLIERS) * np.bincount(supplier, mean * price)
    truck = random.uniform(6, 13, _SUPPLIERS) * np.bincount(supplier, mean)
    tables = {
        "items": ["item,supplier,lead_time,unit_cost,holding_cost,backlog_cost"],
        "stock": ["item,on_hand"],
        "sales": ["date,item,quantity"],
        "suppliers": ["supplier,min_order_value,capacity"],
    }
    for i in range(_ITEMS):
        costs = f"{price[i]},{price[i] / 4:.2f},{5 * price[i]:.2f}"
        tables["items"].append(f"item {i},firm {supplier[i]},{lead_time[i]},{costs}")
        tables["stock"].append(f"item {i},{random.poisson(mean[i] * (lead_time[i] + 2))}")
        tables["sales"] += [f"{week},item {i},{sold[t, i]}" for t, week in enumerate(weeks)]
    for i in range(_SUPPLIERS):
        terms = f"{minimum[i]:.0f}" * (i % 2), f"{truck[i]:.0f}" * (i % 8 < 2)
        tables["suppliers"].append(f"firm {i},{terms[0]},{terms[1]}")
    packs, breaks = random.choice([1, 6, 12], _ITEMS), random.uniform(8, 25, _ITEMS) * mean + 5
    tables["lots"] = [tables["items"][0] + ",pack_size,min_quantity"]
    tables["low"] = ["item,on_hand", *(f"item {i},{mean[i]:.0f}" for i in range(_ITEMS))]
    tables["prices"] = ["item,min_quantity,unit_cost"]
    for i, row in enumerate(tables["items"][1:]):
        tables["lots"].append(f"{row},{packs[i]},{packs[i] * (1 + i % 2)}")
        offer = [f"item {i},1,{price[i]}", f"item {i},{breaks[i]:.0f},{0.95 * price[i]:.2f}"]
        tables["prices"] += offer * (i % 3 == 0)
    values = [f"firm {i},{value:.0f}" for i, value in enumerate(minimum)]
    tables["least"] = ["supplier,min_order_value", *values]
    tables["freight"] = ["supplier,free_freight_from,freight", *(f"{row},60" for row in values)]
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(rows))


def measure(name: str, checkout: pathlib.Path) -> Usage:
    """Runs one of COMMANDS with the code of `checkout`."""
    with tempfile.TemporaryDirectory() as scratch:
        files = pathlib.Path(scratch)
        out, cache = files / "run", files / "cache"
        write_shop(files)
        for count in (1_000, 10_000):
            write_items(files / f"{count}.csv", count)
        words = [word.format(out=out, files=files) for word in COMMANDS[name][1].split()]
        env = os.environ | {"XDG_CACHE_HOME": str(cache), "PYTHONPATH": str(checkout)}
        env.pop("JAX_COMPILATION_CACHE_DIR", None)
        start = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, *words],
            cwd=checkout,
            env=env,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as child:
            lines = list(child.stdout or ())
            _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
    if status:
        last = "".join(lines[-1:]).strip()
        raise UserError(f"`python {shlex.join(words)}` failed in {checkout}: {last}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return Usage(seconds, usage.ru_utime + usage.ru_stime, peak)


def figures(
    names: Sequence[str], checkout: str | None = None, beside: str | None = None, repeats: int = 1
) -> Iterator[tuple[str, float]]:
    """Each figure's label and median. Two checkouts take turns, so both meet the same machine."""
    if unknown := set(names) - set(COMMANDS):
        raise InputError(f"--commands has {unknown.pop()!r}; give some of {', '.join(COMMANDS)}.")
    roots = [pathlib.Path(root).resolve() for root in (checkout or HERE, beside) if root]
    for root in roots:
        if not (root / "sjrp_jax" / "__main__.py").is_file():
            raise InputError(f"{str(root)!r} holds no sjrp_jax. Give the top of a checkout.")
    for name in names:
        rounds = [[measure(name, root) for root in roots] for _ in range(repeats)]
        ours, *others = (
            Usage(*map(statistics.median, zip(*runs, strict=True)))
            for runs in zip(*rounds, strict=True)
        )
        label = COMMANDS[name][0]
        for whose, usage in zip(("", "beside it, "), (ours, *others), strict=False):
            for unit, value in zip(("s", "CPU s", "GB"), usage, strict=True):
                yield f"{label}, {whose}{unit}", value
        for other in others:
            yield f"{label}, ratio of times", ours.seconds / other.seconds
