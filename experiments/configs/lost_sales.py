"""The paper's items in a shop, where a customer who finds the shelf empty does not wait."""

from ml_collections import ConfigDict

from experiments.configs import base

_ARGUMENTS = ("num_items", "variability", "fixed_cost", "lost_sale_cost", "lead_time")


def get_config(arguments: str | None = None) -> ConfigDict:
    config = base.make_config(None, 12, "medium", fixed_cost=100, backlog_cost=None)
    config.problem.lost_sale_cost = 8.0  # About eight weeks of the paper's backlog cost.
    return base.apply_arguments(config, arguments, _ARGUMENTS)
