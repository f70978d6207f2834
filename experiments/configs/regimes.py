"""Two items whose demand flips between a slow and a busy regime, which the policy sees."""

from ml_collections import ConfigDict

from sjrp_jax.config import default_config
from sjrp_jax.simulation import processes


def get_config() -> ConfigDict:
    config = default_config().unlock()
    config.policies = "threshold,neural"
    config.problem = {
        "name": "regimes",
        "demand_rate": [104, 52],
        "holding_cost": [2, 4],
        "backlog_cost": [50, 100],
        "fixed_cost": 20,
    }
    config.process = {"make": processes.regimes, "factors": (0.25, 1.75), "switch": 1 / 26}
    return config
