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
    "1000": ("threshold, 1,000 items", _SOLVE + " {items} --fixed-cost=1000"),
    "10000": ("threshold, 10,000 items", _SOLVE + " {items} --fixed-cost=10000"),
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


def measure(name: str, checkout: pathlib.Path) -> Usage:
    """Runs one of COMMANDS with the code of `checkout`."""
    with tempfile.TemporaryDirectory() as scratch:
        out, items, cache = (pathlib.Path(scratch, part) for part in ("run", "items.csv", "cache"))
        if "{items}" in COMMANDS[name][1]:
            write_items(items, int(name))
        words = [word.format(out=out, items=items) for word in COMMANDS[name][1].split()]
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
