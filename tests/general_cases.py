"""Two items beyond the paper's model, with optima by a value iteration that was written apart."""

import jax.numpy as jnp

from sjrp_jax import Problem


def rent(price, room):
    return lambda stock: price * jnp.maximum(jnp.maximum(stock, 0).sum(-1) - room, 0)


def two(rates, holding, backlog, fixed_cost, **more):
    return Problem(
        demand_rate=rates, holding_cost=holding, backlog_cost=backlog, fixed_cost=fixed_cost, **more
    )


SPACE = two([60, 10], 2, 50, 50, joint_cost=rent(10, 30))
TOGETHER = two([208, 156], 8, 200, 5, demand_correlation=0.9)
OPPOSED = TOGETHER.replace(demand_correlation=-0.9)
