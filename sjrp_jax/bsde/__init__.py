"""Impulse control of a diffusion by the deep BSDE method of Ata, van Eekelen and Zhong.

It knows nothing of inventories. docs/method.md leads from each equation to its function.
"""

from sjrp_jax.bsde.control import Control, ImpulseControl
from sjrp_jax.bsde.networks import mlp
from sjrp_jax.bsde.reference import Reference
from sjrp_jax.bsde.solver import Solver, deep_bsde

__all__ = ["Control", "ImpulseControl", "Reference", "Solver", "deep_bsde", "mlp"]
