"""A problem of one's own. Copy this file, and give any fields of `sjrp_jax.Problem`."""

from ml_collections import ConfigDict

from sjrp_jax.config import default_config


def get_config() -> ConfigDict:
    config = default_config().unlock()
    config.policies = "threshold,neural,qs"
    config.problem = {
        "name": "three-parts",
        "demand_rate": [120, 60, 25],
        "holding_cost": [1.5, 2, 6],
        "backlog_cost": 40,
        "fixed_cost": 30,
        "lead_time": 1,
    }
    return config
