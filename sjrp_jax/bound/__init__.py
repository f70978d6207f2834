"""A lower bound on the cost of every policy, in float64 NumPy. docs/bound.md has the proof.

An order starts a cycle. If no cycle can save more than the fixed cost below a rate Λ a period,
then every policy costs at least Λ a period.
"""

from sjrp_jax.bound.proof import Bound, attempt, check, lower_bound

__all__ = ["Bound", "attempt", "check", "lower_bound"]
