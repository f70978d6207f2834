"""Appendix D: one item with Brownian demand, checked against the closed form."""

from ml_collections import ConfigDict

from experiments.configs import base
from sjrp_jax.config import default_config
from sjrp_jax.model.brownian import OneItem


def get_config(arguments: str | None = None) -> ConfigDict:
    config = default_config().unlock()
    config.policies = "neural"
    config.problem = ConfigDict(OneItem()._asdict())
    config = base.apply_arguments(config, arguments, ("fixed_cost", "backlog_cost"))
    if config.recipe == "fast":
        # The value itself is judged here, far from S too: take finer steps, explore wider, and
        # keep the objective of Eq. (17).
        config.train.num_steps = 6000
        config.train.num_intervals = 48
        config.train.batch_size = 256
        config.train.lift = 0.0
        config.reference.spread = 0.4
    return config
