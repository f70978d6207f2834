"""Runs Appendix D and draws Figure 4."""

import jax
import numpy as np
from ml_collections import ConfigDict

from sjrp_jax import own_parts
from sjrp_jax.config import check_config
from sjrp_jax.jobs import job
from sjrp_jax.model.brownian import OneItem, OneItemSolution
from sjrp_jax.policies.neural import one_item
from sjrp_jax.report import summary, training_plots
from sjrp_jax.runs import folders, requests, storage

_STOCK = np.linspace(-2, 3, 101)


def run(config: ConfigDict, workdir: str | None, overwrite: bool) -> None:
    item = OneItem(**config.problem)
    check_config(config)
    one_item.resolve(item, config)
    own_parts.check(config, 1)
    exact = OneItemSolution(item)
    with job.open_run("d1", requests.settings_for(config, 1), workdir, overwrite) as (
        folder,
        monitor,
    ):
        resolved = one_item.resolve(item, job.stored_settings(folder, config))
        learned = one_item.run(item, resolved, _STOCK, monitor)
        if jax.process_index():
            return
        value, gradient = exact.value(_STOCK), exact.gradient(_STOCK)
        curves = {
            "stock": _STOCK.round(2),
            "value": learned.value.astype(float).round(4),
            "gradient": learned.gradient.astype(float).round(4),
            "exact_value": value.round(4),
            "exact_gradient": gradient.round(4),
        }
        value_error = float(np.abs(learned.value / value - 1).max())
        gradient_error = float(np.sqrt(np.mean((learned.gradient - gradient) ** 2)))
        training_plots.draw_value_function(curves, folder / folders.VALUE_FIGURE)
        folders.write_resolved(folder, resolved.to_dict())
        result = {
            "problem": {"name": "d1", "items": ["1"], "demand_rate": [item.drift]} | item._asdict(),
            "policies": {},
            "exact": {"reorder_point": exact.reorder_point, "order_up_to": exact.order_up_to},
            "order_up_to": learned.order_up_to,
            "value_error": value_error,
            "gradient_error": gradient_error,
            "curves": curves,
        }
        storage.write_document(folder / folders.RESULT, result)
    rows = [
        ["largest error of H on [-2, 3]", f"{value_error:.2%}"],
        ["root mean square error of G", f"{gradient_error:.3f}"],
        *([f"z* by {method}", f"{z:.3f}"] for method, z in learned.order_up_to.items()),
        ["S, closed form", f"{exact.order_up_to:.3f}"],
    ]
    print(f"{summary.align(rows)}\n\nSaved in {folder}, with {folders.VALUE_FIGURE}")
