"""The exact optimum for one or two items, which is the yardstick for every other policy.

It is policy iteration on a truncated grid, in float64 NumPy. In period t of a season, the value
W(x) = V(x) + c·x, less a constant, satisfies

    W_t(x) = min( Q_t(x), min of the fixed costs + Q_t(y) over the y that an order can reach ),
    Q_t(y) = g_t(y) + γ E W_(t+1)(the state that demand leaves of y).
"""

from sjrp_jax.policies.mdp.bounds import MAX_SIDE, MAX_STATES, refusal
from sjrp_jax.policies.mdp.following import Outcome
from sjrp_jax.policies.mdp.policy import TablePolicy
from sjrp_jax.policies.mdp.solver import evaluate, optimum, solve

__all__ = [
    "MAX_SIDE",
    "MAX_STATES",
    "Outcome",
    "TablePolicy",
    "evaluate",
    "optimum",
    "refusal",
    "solve",
]
