"""The twelve items of Atkins and Iyogun (1988)."""

from ml_collections import ConfigDict

from experiments.configs import base


def get_config(arguments: str | None = None) -> ConfigDict:
    return base.make_config(arguments, 12, "medium", fixed_cost=100, backlog_cost=50.0)
