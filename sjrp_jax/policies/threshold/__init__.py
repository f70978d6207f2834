"""The threshold policy: order when waiting a period costs more than an average period does."""

from sjrp_jax.policies.threshold.rule import ALWAYS, Account, ThresholdPolicy
from sjrp_jax.policies.threshold.sampled import retune, retune_cutoff, tune, with_levels

__all__ = ["ALWAYS", "Account", "ThresholdPolicy", "retune", "retune_cutoff", "tune", "with_levels"]
