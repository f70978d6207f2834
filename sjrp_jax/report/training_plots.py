"""Pictures of a training run."""

import pathlib
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sjrp_jax.runs import storage

_PANELS = {
    "loss": ("Loss", "linear"),
    "value_at_zero": ("H(0)", "linear"),
    "violation_rate": ("Share of paths that violate", "log"),
    "penalty": ("Penalty rate β", "log"),
    "learning_rate": ("Learning rate η", "log"),
}


def save_figure(figure: Figure, path: pathlib.Path) -> None:
    with storage.replacing(path) as temporary:
        figure.savefig(temporary, dpi=90)


def draw_curves(rows: list[dict[str, Any]], path: pathlib.Path) -> None:
    """The logged metrics against the step."""
    figure = Figure(figsize=(7, 9), layout="constrained")
    steps = [row["step"] for row in rows]
    for axes, (name, (title, scale)) in zip(
        figure.subplots(len(_PANELS), sharex=True), _PANELS.items(), strict=True
    ):
        values = np.array([row[name] for row in rows])
        axes.plot(steps, values, marker="." if len(rows) < 10 else None)
        axes.set(title=title, yscale=scale if (values > 0).any() else "linear")
        later = values[len(values) // 10 :]  # The first steps would flatten all the rest.
        if scale == "linear" and np.ptp(later) > 0:
            axes.set_ylim(later.min() - 0.3 * np.ptp(later), later.max() + 0.3 * np.ptp(later))
    axes.set_xlabel("Step")
    save_figure(figure, path)


def draw_value_function(curves: dict[str, Any], path: pathlib.Path) -> None:
    """Figure 4 of the paper: the networks beside the closed form."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    panels = (("value", "V", "H"), ("gradient", "V′", "G"))
    for axes, (name, exact, learned) in zip(figure.subplots(1, 2), panels, strict=True):
        axes.plot(curves["stock"], curves[f"exact_{name}"], label=f"{exact}(x), closed form")
        axes.plot(curves["stock"], curves[name], "--", label=f"{learned}(x), network")
        axes.set(xlabel="Stock x", title=f"{exact}(x) and {learned}(x)")
        axes.legend()
    save_figure(figure, path)
