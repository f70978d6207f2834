"""Seeded random problems of one or two items, small enough for `mdp`."""

import jax.numpy as jnp
import numpy as np

from sjrp_jax import Problem
from sjrp_jax.model.periodic import build_model
from sjrp_jax.policies import mdp


def random_problem(seed):
    """Each trait comes up in a share of the seeds, independently of the others."""
    random = np.random.default_rng([17, seed])
    size = 1 + (random.random() < 0.7)

    def between(low, high, shape=size):
        return np.exp(random.uniform(np.log(low), np.log(high), shape))

    def sometimes(share):
        return random.random() < share

    periods = random.choice([4, 12, 12, 52])
    mean = between(0.3, 8 if size == 2 else 150)
    dispersion = np.where(random.random(size) < 0.4, np.nan, between(1.1, 12))
    interest = between(0.5, 5, None) if sometimes(0.3) else between(0.01, 0.3, None)
    holding = between(0.5, 5)
    backlog = holding * (between(0.1, 1.5) if sometimes(0.3) else between(2, 200))
    lead_time = random.integers(0, 5, size) * sometimes(0.5)
    # Backlogs must cost more than the interest on the goods.
    dearest = backlog * np.exp(-interest * lead_time / periods) / interest
    carrying = holding * backlog / (holding + backlog) @ mean / periods
    cycle = between(1e-4, 0.3, None) * sometimes(0.8) if sometimes(0.2) else between(1, 12, None)
    fields = {
        "demand_rate": mean * periods,
        "demand_cv": np.sqrt(dispersion / (mean * periods)),
        "holding_cost": holding,
        "backlog_cost": backlog,
        "unit_cost": np.minimum(between(0.05, 10), 0.7 * dearest) * sometimes(0.7),
        "fixed_cost": carrying * cycle**2 / 2,
        "interest_rate": interest,
        "periods_per_year": periods,
        "lead_time": lead_time,
    }
    if sometimes(0.5):
        fields["initial_inventory"] = np.round(random.uniform(-1, 3, size) * (cycle + 2) * mean)
    if size == 2 and sometimes(0.08):
        fields["demand_rate"][1], fields["demand_cv"][1] = 0, np.nan
        # `mdp` never orders an item with no demand, so it would leave that one's backlog.
        fields["initial_inventory"] = np.abs(fields.get("initial_inventory", 0))
    if sometimes(0.15):
        fields |= {"shelf_space": between(0.3, 3) * cycle * mean, "overflow_cost": 3 * holding}
    elif sometimes(0.15):
        scale = (cycle + 1) * mean
        fields["inventory_cost"] = lambda x: (
            jnp.maximum(holding * x, -backlog * x) + holding * x**2 / scale
        )
    return Problem(**fields)


def optimum(problem):
    return mdp.solve(build_model(problem))[1].cost
