"""The best order in every state, among those that meet all the terms."""

from collections.abc import Iterator

import numpy as np

from sjrp_jax.model.problem import Problem
from sjrp_jax.model.tariff import Tariff
from sjrp_jax.policies.mdp.stock import Options

# Options of the second item to take into a running minimum, then one of the first to pair with it.
Step = tuple[np.ndarray, int]


def allowed_pairs(problem: Problem, first: Options, second: Options) -> np.ndarray:
    """Which options [k₁, k₂] make an order that fits the truck and is worth the minimum."""
    fits, worth = joint_terms(problem, paired(problem, first, second))
    return fits & worth


def paired(problem: Problem, first: Options, second: Options) -> np.ndarray:
    """The order of each pair of options, [k₁, k₂, d]."""
    both = np.meshgrid(first.quantity, second.quantity, indexing="ij")
    return np.stack(both[: problem.num_items], axis=-1).astype(np.float64)


def joint_terms(problem: Problem, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether orders [..., d] fit the truck, and whether they are worth enough."""
    fits = order @ problem.volume <= (problem.capacity or np.inf) * (1 + 4e-16)
    return fits, Tariff.of(problem).value(order) >= problem.min_order_value * (1 - 1e-12)


def runs_for(problem: Problem, first: Options, second: Options) -> list[tuple[float, list[Step]]]:
    """The runs that cover all legal orders, each with the freight that its orders pay."""
    allowed = allowed_pairs(problem, first, second)
    is_free = Tariff.of(problem).surcharges(paired(problem, first, second)).freight == 0
    is_free[0, 0] = "freight" not in problem.features
    paying = sweeps(allowed) if "freight" in problem.features else ()
    return [(0.0, run) for run in sweeps(allowed & is_free)] + [
        (problem.freight, r) for r in paying
    ]


def sweeps(allowed: np.ndarray) -> Iterator[list[Step]]:
    """Covers the `allowed` pairs by runs in which the second item's options only grow.

    Most rows allow one stretch of columns, whose ends fall from row to row. Rows that share a
    column are split there: the part from it on grows toward the first row, and the part before it
    toward the last. So a search costs about k₁ + k₂ passes, where pairs cost k₁·k₂. A price break
    can make a larger order worth less, and then a new run begins.
    """
    rows = np.flatnonzero(allowed.any(axis=1))
    columns = np.arange(allowed.shape[1])
    while len(rows):
        pivot = np.argmax(allowed[rows[0]])
        sharing, rows = rows[allowed[rows, pivot]], rows[~allowed[rows, pivot]]
        for side, ordered in ((columns >= pivot, sharing[::-1]), (columns < pivot, sharing)):
            shrinks = (allowed[ordered[:-1]] & ~allowed[ordered[1:]] & side).any(axis=1)
            for growing in np.split(ordered, 1 + np.flatnonzero(shrinks)):
                parts = allowed[growing] & side
                added = np.diff(parts, axis=0, prepend=False)
                steps = zip(map(np.flatnonzero, added), growing, parts.any(axis=1), strict=True)
                if run := [(new, row) for new, row, any_allowed in steps if any_allowed]:
                    yield run


def best_orders(
    after: np.ndarray,
    first: Options,
    second: Options,
    runs: list[tuple[float, list[Step]]],
    fixed_cost: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The least cost [n₁, n₂] of each state, and the options [2, n₁, n₂] that give it.

    `after` [m₁, m₂] is the cost of each pair of choices, without any fixed cost.
    """
    shape = first.states[0], second.states[0]
    best = after[: shape[0], : shape[1]] - fixed_cost  # So that waiting alone does not pay it.
    options = np.zeros((2, *shape), np.int16)
    for freight, run in runs:
        least = np.full((len(after), shape[1]), np.inf)
        least_option = np.zeros(least.shape, np.int16)
        for added, row in run:
            for option in added:
                start, count = second.first[option], second.states[option]
                offered = after[:, start : start + count] + second.fee[option]
                better = offered < least[:, :count]
                np.copyto(least[:, :count], offered, where=better)
                np.copyto(least_option[:, :count], option, where=better, casting="unsafe")
            start, count = first.first[row], first.states[row]
            offered = least[start : start + count] + (first.fee[row] + freight)
            better = offered < best[:count]
            np.copyto(best[:count], offered, where=better)
            np.copyto(options[0, :count], row, where=better, casting="unsafe")
            np.copyto(options[1, :count], least_option[start : start + count], where=better)
    return best + fixed_cost, options
