"""Two items, where the exact optimum is known."""

from ml_collections import ConfigDict

from experiments.configs import base


def get_config(arguments: str | None = None) -> ConfigDict:
    return base.make_config(arguments, 2, "medium", fixed_cost=50, backlog_cost=50.0)
