"""The test problems of Section 6 of the paper."""

import difflib

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model.problem import Problem

ANNUAL_CV = {"low": None, "medium": 0.5, "high": 1.0}

_TWELVE_RATES = np.array([40, 35, 40, 40, 40, 20, 20, 20, 28, 20, 20, 20])
_TWELVE_PRICES = np.array([0.1, 0.1, 0.2, 0.2, 0.4, 0.2, 0.4, 0.4, 0.6, 0.6, 0.8, 0.8])


def paper_problem(
    num_items: int, variability: str, fixed_cost: float, backlog_cost: float | None = None
) -> Problem:
    """The paper's 2, 12 or 50 items under any costs. The 50 have backlog costs of their own."""
    if variability not in ANNUAL_CV:
        raise InputError(f"variability is {variability!r}; give one of {', '.join(ANNUAL_CV)}.")
    if num_items == 50:
        holding = np.repeat([1.0, 2.0, 4.0], [15, 15, 20])
        rate, price, backlog = 50 / holding, holding / 10, 25 * holding
    elif num_items in (2, 12):
        chosen = [0, 6] if num_items == 2 else slice(None)
        rate, price = _TWELVE_RATES[chosen], _TWELVE_PRICES[chosen]
        holding, backlog = np.full(num_items, 2.0), np.full(num_items, 50.0)
    else:
        raise InputError(f"num_items is {num_items}; the paper's problems have 2, 12 or 50.")
    return Problem(
        demand_rate=rate,
        demand_cv=ANNUAL_CV[variability],
        holding_cost=holding,
        backlog_cost=backlog if backlog_cost is None else backlog_cost,
        unit_cost=price,
        fixed_cost=fixed_cost,
        name=_name(num_items, variability, fixed_cost, backlog_cost),
    )


def _name(num_items: int, variability: str, fixed_cost: float, backlog_cost: float | None) -> str:
    name = f"d{num_items}-{variability}-c{fixed_cost:g}"
    return name if backlog_cost is None else f"{name}-p{backlog_cost:g}"


_CASES: list[tuple[int, str, float, float | None]] = [
    (2, "low", 50, 50),
    (2, "medium", 20, 50),
    (2, "medium", 50, 10),
    (2, "medium", 50, 50),
    (2, "medium", 50, 100),
    (2, "medium", 100, 50),
    (2, "high", 50, 50),
    *((12, cv, c, p) for cv in ANNUAL_CV for c in (20, 100, 200) for p in (10, 50, 100)),
    *((50, cv, c, None) for cv in ANNUAL_CV for c in (50, 150, 250)),
]
INSTANCES = {_name(*case): case for case in _CASES}


def instance(name: str) -> Problem:
    """One of the paper's 43 problems, such as "d12-medium-c100-p50"."""
    if name not in INSTANCES:
        nearest = difflib.get_close_matches(name, INSTANCES, n=3, cutoff=0)
        raise InputError(f"No instance is named {name!r}. The nearest: {', '.join(nearest)}.")
    return paper_problem(*INSTANCES[name])
