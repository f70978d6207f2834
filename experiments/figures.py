"""Figures 1, 2 and 4 of the paper, and the gaps over all instances."""

import pathlib
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from experiments.study import HEURISTICS, Study
from sjrp_jax.report.training_plots import draw_value_function, save_figure

_BASE_CASE = "d2-medium-c50-p50"
_REGIONS = {
    "neither orders": "#ffffff",
    "only mdp orders": "#d55e00",
    "only neural orders": "#009e73",
    "both order": "#b9b3d8",
}
_MARKS = {
    "best published heuristic": ("s", "#999999"),
    "published neural": ("^", "#d55e00"),
    "neural": ("o", "#0072b2"),
    "threshold": ("|", "#000000"),
    "mdp": ("x", "#009e73"),
}


def draw_all(study: Study, directory: pathlib.Path) -> None:
    """Draws each figure for which there are records."""
    pairs = [name for name in study.instances("d2-", "neural") if "mdp" in study.ours[name]]
    if _BASE_CASE in pairs:
        _draw_regions(study, [_BASE_CASE], directory / "figure1.png")
    if others := [name for name in pairs if name != _BASE_CASE]:
        _draw_regions(study, others, directory / "figure2.png")
    if study.one_item is not None:
        draw_value_function(study.one_item["curves"], directory / "figure4.png")
    if names := [
        name for name in study.instances(needs="neural") if "threshold" in study.ours[name]
    ]:
        _draw_gaps(study, names, directory / "gaps.png")
    if study.bounded():
        _draw_bounds(study, directory / "bounds.png")


def _draw_regions(study: Study, names: list[str], path: pathlib.Path) -> None:
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    figure = Figure(figsize=(max(4.2 * columns, 7), 3.6 * rows + 1.2), layout="constrained")
    for index, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, index + 1)
        exact, neural = study.ours[name]["mdp"], study.ours[name]["neural"]
        first, second = _region(exact), _region(neural)
        width, height = np.minimum(first.shape, second.shape)
        low = exact["order_region"]["lowest"] - 0.5
        axes.imshow(
            (first[:width, :height] + 2 * second[:width, :height]).T,
            origin="lower",
            extent=(low, low + width, low, low + height),
            cmap=ListedColormap(list(_REGIONS.values())),
            vmin=0,
            vmax=3,
            aspect="auto",
        )
        marks = [
            axes.plot(*entry["parameters"]["order_up_to"], style, fillstyle="none", label=label)[0]
            for entry, style, label in ((exact, "ko", "S of mdp"), (neural, "kx", "z* of neural"))
        ]
        axes.set(title=name, xlabel="Stock of item 1", ylabel="Stock of item 2")
        axes.set(xlim=(low, low + width + 5), ylim=(low, low + height + 5))
    patches = [Patch(facecolor=c, edgecolor="grey", label=label) for label, c in _REGIONS.items()]
    figure.legend(handles=[*patches, *marks], loc="outside lower center", ncols=3)
    save_figure(figure, path)


def _region(entry: dict[str, Any]) -> np.ndarray:
    return np.array([list(map(int, row)) for row in entry["order_region"]["rows"]])


def _draw_gaps(study: Study, names: list[str], path: pathlib.Path) -> None:
    figure = Figure(figsize=(9, 2 + 0.22 * len(names)), layout="constrained")
    axes = figure.add_subplot()
    ours = study.ours
    series = {
        ("best heuristic", "s", "#999999"): [
            min(
                (ours[n][h] for h in HEURISTICS if h in ours[n]),
                key=lambda e: e["cost"],
                default=None,
            )
            for n in names
        ],
        ("control (no network)", "v", "#e69f00"): [ours[n]["neural"]["control"] for n in names],
        ("levels read from the networks", "x", "#d55e00"): list(map(study.network_answer, names)),
        ("neural", "o", "#0072b2"): [ours[n]["neural"] for n in names],
        ("threshold", "|", "#000000"): [ours[n]["threshold"] for n in names],
    }
    for (label, marker, colour), entries in series.items():
        gaps = [100 * study.gap(n, e) if e else np.nan for n, e in zip(names, entries, strict=True)]
        axes.plot(gaps, names, marker, color=colour, label=label, fillstyle="none")
    axes.axvline(0, color="black", linewidth=0.6)
    axes.set(xlabel="Cost above the published neural cost (%)", ylim=(len(names), -1))
    axes.grid(alpha=0.25)
    axes.tick_params(axis="y", labelsize=8)
    figure.legend(loc="outside upper center", ncols=3)
    save_figure(figure, path)


def _draw_bounds(study: Study, path: pathlib.Path) -> None:
    names = study.bounded()
    figure = Figure(figsize=(9, 2 + 0.22 * len(names)), layout="constrained")
    axes = figure.add_subplot()
    for label, (marker, colour) in _MARKS.items():
        gaps = [study.above_bound(name).get(label, np.nan) for name in names]
        axes.plot(gaps, names, marker, color=colour, label=label, fillstyle="none")
    axes.set_xscale("symlog", linthresh=1, linscale=1)
    ticks = [0, 0.25, 0.5, 0.75, 1, 2, 5, 10]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xlabel("Cost above the lower bound (%), on a logarithmic scale from 1")
    axes.set(xlim=(-0.15, None), ylim=(len(names), -1))
    axes.grid(alpha=0.25)
    axes.tick_params(axis="y", labelsize=8)
    figure.legend(loc="outside upper center", ncols=len(_MARKS))
    save_figure(figure, path)
