"""The problems on which seasons, lost sales and suppliers' terms are measured, by name.

from experiments.cases import CASES, GROUPS; problem = CASES["peak"]
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sjrp_jax.model.instances import instance
from sjrp_jax.model.problem import Problem

# The least cost a period in the long run, for one item with mean demand 5 and a holding cost of 1:
# (demand, cost of a lost sale) -> lead times of 1 to 4. From Zipkin (2008), "Old and new methods
# for lost-sales inventory systems", Tables 3 and 4.
_ZIPKIN = {
    ("poisson", 4): (4.04, 4.40, 4.60, 4.73),
    ("poisson", 9): (5.44, 6.09, 6.53, 6.84),
    ("poisson", 19): (6.68, 7.66, 8.36, 8.89),
    ("poisson", 39): (7.84, 9.11, 10.04, 10.79),
    ("geometric", 4): (9.82, 10.24, 10.47, 10.61),
    ("geometric", 9): (14.51, 15.50, 16.14, 16.58),
    ("geometric", 19): (19.22, 20.89, 22.06, 22.95),
    ("geometric", 39): (23.87, 26.21, 27.96, 29.36),
}
# (demand, cost of a lost sale, lead time, fixed cost). The last is from Bijvank, Bhulai and Huh
# (2015), at second hand.
_ONE_ITEM = {
    (*row, lead_time, 0): cost
    for row, costs in _ZIPKIN.items()
    for lead_time, cost in enumerate(costs, 1)
} | {("poisson", 14, 2, 5): 11.46}


def weekly(
    mean: ArrayLike,
    dispersion: ArrayLike,
    holding: ArrayLike,
    fixed_cost: float,
    backlog: ArrayLike = np.nan,
    lost: ArrayLike = np.nan,
    **fields: Any,
) -> Problem:
    """A problem whose demand and stock costs are by the week. `dispersion` is variance / mean."""
    rate = 52 * np.atleast_1d(mean)
    return Problem(
        demand_rate=rate,
        demand_cv=np.where(np.equal(dispersion, 1), np.nan, np.sqrt(dispersion / rate.clip(1e-30))),
        holding_cost=np.multiply(52, holding),
        backlog_cost=np.multiply(52, backlog),
        lost_sale_cost=lost,
        fixed_cost=fixed_cost,
        **fields,
    )


def _wave(periods: int, heights: Sequence[float], shifts: Sequence[float] = (0, 0)) -> np.ndarray:
    turns = np.arange(periods)[:, None] / periods - np.array(shifts)
    return 1 + np.array(heights) * np.sin(2 * np.pi * turns)


def _steps(*stretches: tuple[int, float, float]) -> np.ndarray:
    """A profile from stretches of (periods, the first item's factor, the second's)."""
    return np.array([factors for periods, *factors in stretches for _ in range(periods)], float)


def _seasons() -> dict[str, Problem]:
    peak = _steps((9, 0.6, 0.7), (2, 4, 3), (2, 0.4, 0.5))
    closed = _steps((8, 1.5, 1.5), (5, 0, 0))
    return {
        "wave": weekly([4, 2], 1, [1, 1], 60, [19, 19], demand_profile=_wave(26, [0.8, 0.8])),
        "waves-opposed": weekly(
            [3, 3], [3, 2], [1, 2], 80, [9, 30], demand_profile=_wave(13, [0.9, 0.9], [0, 0.5])
        ),
        "year-lumpy": weekly(
            [2, 1], [6, 4], [0.5, 1], 100, [12, 20], demand_profile=_wave(52, [0.7, 0.5], [0, 0.1])
        ),
        "peak": weekly([3, 2], 2, [1, 1], 50, [19, 9], demand_profile=peak),
        "peaks-apart-lead": weekly(
            [3, 2],
            [1, 3],
            [1, 1.5],
            70,
            [25, 25],
            lead_time=[1, 3],
            demand_profile=_steps(
                (3, 0.5, 0.6), (1, 6, 0.6), (5, 0.5, 0.6), (1, 0.5, 5), (2, 1, 1)
            ),
        ),
        "closed": weekly([4, 2], [2, 1], [1, 1], 60, [15, 15], demand_profile=closed),
        "one-off-season-lead": weekly(
            [3, 2],
            [4, 2],
            [0.5, 1],
            40,
            [10, 19],
            lead_time=2,
            demand_profile=_steps((6, 1, 0), (2, 1, 2), (3, 1, 3), (5, 1, 0)),
        ),
        "wave-packs": weekly(
            [4, 2], 2, [1, 1], 50, [19, 19], pack_size=[12, 5], demand_profile=_wave(13, [0.8, 0.6])
        ),
        "peak-truck": weekly([3, 2], 2, [1, 1], 50, [19, 9], capacity=18, demand_profile=peak),
        "closed-packs-truck-lead": weekly(
            [3, 2],
            [3, 1],
            [1, 1],
            40,
            [19, 12],
            lead_time=1,
            pack_size=[4, 3],
            volume=[1, 2],
            capacity=30,
            demand_profile=closed,
        ),
    }


def _one_item_name(demand: str, lost: int, lead_time: int, fixed_cost: int) -> str:
    return f"{demand}-p{lost}-l{lead_time}" + f"-c{fixed_cost}" * (fixed_cost > 0)


def _one_item(demand: str, lost: int, lead_time: int, fixed_cost: int) -> Problem:
    dispersion = 6 if demand == "geometric" else 1
    return weekly(5, dispersion, 1, fixed_cost, lost=lost, lead_time=lead_time, interest_rate=0.001)


def _losing(name: str, periods: float, **fields: Any) -> Problem:
    """An instance of the paper in which a lost sale costs what `periods` of its backlog would."""
    problem = instance(name)
    lost = periods * problem.backlog_cost / problem.periods_per_year
    return problem.replace(lost_sale_cost=lost, backlog_cost=np.nan, **fields)


def _lost_pairs() -> dict[str, Problem]:
    return {
        "lost-paper": _losing("d2-medium-c50-p50", 8),
        "lost-poisson": weekly([4, 2], 1, [0.2, 0.3], 30, lost=[5, 8], unit_cost=[1, 2]),
        "lost-cheap": weekly([3, 2], [2, 3], [0.2, 0.2], 25, lost=[2.5, 2]),
        "lost-lead": weekly([4, 2], [2, 1], [0.5, 1], 30, lost=[9, 19], lead_time=1),
        "lost-lumpy-leads": weekly([2, 1], [6, 4], [0.3, 0.5], 20, lost=[8, 15], lead_time=[1, 0]),
        "lost-and-backlog": weekly(
            [3, 2], [2, 3], [0.5, 0.5], 40, [np.nan, 8], [12, np.nan], lead_time=[1, 2]
        ),
    }


def _terms() -> dict[str, Problem]:
    paper = instance("d2-medium-c50-p50")
    return {
        "item-costs": paper.replace(item_fixed_cost=[10, 20]),
        "item-costs-slow": weekly([6, 0.6], [1, 2], [1, 0.5], 30, [19, 9], item_fixed_cost=[5, 30]),
        "item-costs-high-lead": weekly(
            [3, 2], [4, 1], [1, 1], 15, [19, 30], item_fixed_cost=[60, 25], lead_time=[2, 1]
        ),
        "min-quantity": weekly([4, 1], [2, 2], [1, 1], 40, [19, 19], min_quantity=[20, 12]),
        "max-stock": paper.replace(max_stock=[20, 25]),
        "min-value": weekly(
            [4, 2], [2, 3], [0.5, 1], 10, [12, 19], unit_cost=[3, 5], min_order_value=130
        ),
        "min-value-max-packs": weekly(
            [3, 2],
            [1, 2],
            [0.3, 1],
            15,
            [9, 19],
            unit_cost=[2, 4],
            min_order_value=90,
            max_stock=[24, np.inf],
            pack_size=[6, 2],
        ),
        "all-terms-truck": weekly(
            [4, 2],
            [3, 2],
            [1, 1],
            40,
            [19, 12],
            unit_cost=[2, 3],
            item_fixed_cost=[8, 15],
            min_quantity=[8, 6],
            max_stock=[30, 18],
            min_order_value=45,
            capacity=28,
            lead_time=1,
        ),
        "terms-season": weekly(
            [4, 1.5],
            [2, 2],
            [1, 1],
            30,
            [19, 19],
            unit_cost=[2, 4],
            item_fixed_cost=[10, 20],
            min_order_value=50,
            demand_profile=_wave(13, [0.8, 0.6], [0, 0.25]),
        ),
        "terms-lost": weekly(
            [4, 1.5],
            [2, 3],
            [0.5, 0.5],
            20,
            lost=[9, 12],
            lead_time=1,
            item_fixed_cost=[5, 12],
            min_quantity=[12, 10],
            max_stock=[28, np.inf],
        ),
    }


def _item_costs() -> dict[str, Problem]:
    problems = {cv: instance(f"d12-{cv}-c100-p50") for cv in ("low", "medium", "high")}
    return {
        f"d12-{cv}-items{times}": problem.replace(item_fixed_cost=times * problem.unit_cost)
        for cv, problem in problems.items()
        for times in (25, 100)
    }


GROUPS = {
    group: {name: problem.replace(name=name) for name, problem in problems.items()}
    for group, problems in {
        "seasons": _seasons(),
        "lost-one": {_one_item_name(*row): _one_item(*row) for row in _ONE_ITEM},
        "lost-two": _lost_pairs(),
        "lost-many": {
            "d12-lost": _losing("d12-medium-c100-p50", 8),
            "d12-lost-lead": _losing("d12-high-c100-p50", 8, lead_time=2),
            "d50-lost": _losing("d50-medium-c150", 8),
        },
        "terms": _terms(),
        "item-costs-many": _item_costs(),
    }.items()
}
CASES = {name: problem for problems in GROUPS.values() for name, problem in problems.items()}
PUBLISHED_AVERAGES = {_one_item_name(*row): cost for row, cost in _ONE_ITEM.items()}
