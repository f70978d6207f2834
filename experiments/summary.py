"""A sweep's table: each policy's mean cost and standard error over seeds, for each setting."""

import csv
import io
import math
import pathlib
import re
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from experiments import records
from sjrp_jax.report.summary import align
from sjrp_jax.report.wording import with_error
from sjrp_jax.runs import folders, storage

_FIGURES = ("seeds", "cost", "stderr_over_seeds", "stderr_of_simulation", "seconds")
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"±": r"$\pm$", "–": "--"} | {sign: "\\" + sign for sign in "&%$#_{}"}


def read_results(directory: pathlib.Path) -> dict[str, dict[str, Any]]:
    """By the run's name, the records or the run folders that a sweep left in `directory`."""
    paths = {path.stem: path for path in directory.glob("*_seed=*.json")}
    paths |= {path.parent.name: path for path in directory.glob(f"*_seed=*/{folders.RESULT}")}
    return {name: storage.read_document(path) for name, path in sorted(paths.items())}


def summarise(results: Mapping[str, Mapping[str, Any]]) -> list[dict[str, Any]]:
    """A row for each instance, setting and policy. The error over one seed is None."""
    groups: dict[tuple, list[Any]] = {}
    for name, result in results.items():
        instance, rest = re.split(r"_seed=\d+_?", name, maxsplit=1)
        swept = result.get(records.SWEPT) or ({"setting": rest} if rest else {})
        for policy, entry in result.get("policies", {}).items():
            key = ("instance", instance), *swept.items(), ("policy", policy)
            groups.setdefault(key, []).append(entry)
    rows = []
    for key, entries in groups.items():
        cost, stderr, seconds = ([e[f] for e in entries] for f in ("cost", "stderr", "seconds"))
        spread = statistics.stdev(cost) / math.sqrt(len(cost)) if len(cost) > 1 else None
        means = map(statistics.fmean, (stderr, seconds))
        figures = len(cost), statistics.fmean(cost), spread, *means
        rows.append(dict(key) | dict(zip(_FIGURES, figures, strict=True)))
    return rows


def write_table(rows: Sequence[Mapping[str, Any]], folder: pathlib.Path) -> str:
    """Writes table.txt, table.csv and table.tex, and gives the first."""
    keys = dict.fromkeys(key for row in rows for key in row if key not in ("policy", *_FIGURES))
    names = [*keys, "policy"]
    cells = [[*names, "seeds", "cost ± error over seeds", "error of simulation", "seconds"]]
    for row in rows:
        cost, error = with_error(row["cost"], row["stderr_of_simulation"] or 0.01).split(" ± ")
        if row["stderr_over_seeds"]:
            cost = with_error(row["cost"], row["stderr_over_seeds"])
        error = error if row["stderr_of_simulation"] else "–"
        figures = str(row["seeds"]), cost, error, f"{row['seconds']:.1f}"
        cells.append([*(row.get(name, "") for name in names), *figures])

    header, *body = (
        " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in line) + r" \\"
        for line in cells
    )
    begin = rf"\begin{{tabular}}{{{'l' * len(names)}rrrr}}"
    latex = [begin, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}"]
    exact = io.StringIO()
    writer = csv.DictWriter(exact, [*names, *_FIGURES])
    writer.writeheader()
    writer.writerows(rows)
    texts = {"txt": align(cells) + "\n", "csv": exact.getvalue(), "tex": "\n".join(latex) + "\n"}
    for suffix, text in texts.items():
        storage.write_text(folder / f"table.{suffix}", text)
    return f"{texts['txt']}\nAlso in {folder / 'table'}.txt, .csv and .tex"
