"""The paper's items, with levels of demand that wander and that the policy sees."""

from ml_collections import ConfigDict

from experiments.configs import base
from sjrp_jax.simulation import processes

_ARGUMENTS = ("num_items", "variability", "fixed_cost", "backlog_cost", "lead_time")


def get_config(arguments: str | None = None) -> ConfigDict:
    config = base.make_config(None, 12, "low", fixed_cost=20, backlog_cost=None).unlock()
    config.policies = "threshold,neural"
    config.process = {"make": processes.drifting, "spread": 0.5, "persistence": 0.97, "shared": 0.5}
    return base.apply_arguments(config, arguments, _ARGUMENTS)
