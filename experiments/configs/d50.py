"""Fifty items in three groups, each with its own backlog cost."""

from ml_collections import ConfigDict

from experiments.configs import base


def get_config(arguments: str | None = None) -> ConfigDict:
    return base.make_config(arguments, 50, "medium", fixed_cost=150, backlog_cost=None)
