"""Between policies and the options that they take on a grid."""

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.model.problem import Problem
from sjrp_jax.policies.base import Policy
from sjrp_jax.policies.mdp import orders
from sjrp_jax.policies.mdp.grid import States
from sjrp_jax.policies.mdp.policy import TablePolicy

_BATCH = 4096  # States in one call of a policy, so that it compiles once.


def to_policy(
    problem: Problem, grid: States, options: np.ndarray, after: np.ndarray
) -> TablePolicy:
    """The policy that takes `options` [T, 2, n₁, n₂]. Its levels are where Q, `after`, is least."""
    stocks = grid.stocks[: problem.num_items]
    quantities = [each.options.quantity[options[:, item]] for item, each in enumerate(stocks)]
    # Units below the grid can be added to an order that has the item, if it stays legal.
    make_up = [
        problem.capacity is None
        and not (problem.min_order_value and "price_breaks" in problem.features)
        and not problem.loses_sales[item]
        and np.take(quantities[item], range(each.stride), axis=1 + item, mode="clip").all()
        for item, each in enumerate(stocks)
    ]
    best = np.array(np.unravel_index(np.argmin(after), after.shape))[:, None]
    levels = [each.lowest + each.chosen(best[item])[0, -1] for item, each in enumerate(stocks)]
    table = np.stack(quantities, axis=-1).astype(np.float64)
    table = table[:, :, 0] if problem.num_items == 1 else table
    totals = np.array([each.totals.shape[1] for each in stocks], np.float64)
    highest = np.array([each.position[-1] for each in stocks], np.float64)
    capped = np.isfinite(problem.max_stock)
    return TablePolicy(
        order_up_to=np.array(levels, np.float64),
        lowest=np.array([each.lowest for each in stocks], np.float64),
        orders=table[0] if len(table) == 1 else table,
        stride=np.array([each.stride for each in stocks], np.float64),
        make_up=np.array(make_up, np.float64),
        rounding=np.where(capped, 0, 0.5) if capped.any() else None,
        totals=totals if totals.max() > 1 else None,
        highest=highest if totals.max() > 1 else None,
    )


def from_policy(problem: Problem, grid: States, policy: Policy) -> tuple[np.ndarray, np.ndarray]:
    """The options [T, 2, n₁, n₂] that a policy takes, and where [T, n₁, n₂] they leave the grid.

    There an item's order is cut to the largest that stays on it.
    """
    states = np.indices(grid.shape).reshape(2, -1)
    position, arriving = _readings(problem, grid, states)
    early = policy.order(position[:_BATCH], 1, 0, arriving[:_BATCH])
    if (early != policy.order(position[:_BATCH], None, 0, arriving[:_BATCH])).any():
        raise InputError("This policy keeps a calendar, so only simulation gives its cost.")
    options = np.zeros((len(grid.periods), *states.shape), np.int16)
    beyond = np.zeros((len(grid.periods), len(position)), bool)
    for period in range(len(grid.periods)):
        rows = np.resize(np.arange(len(position)), (-(-len(position) // _BATCH), _BATCH))
        batches = [policy.order(position[at], None, period, arriving[at]) for at in rows]
        quantities = np.concatenate(batches)[: len(position)]
        _check_terms(problem, position, quantities, period)
        for item, wanted in enumerate(quantities.T):
            offered = grid.stocks[item].options
            largest = np.searchsorted(-offered.states, -states[item]) - 1
            option = np.minimum(np.searchsorted(offered.quantity, wanted), largest)
            options[period, item] = option
            beyond[period] |= offered.quantity[option] != wanted
    return options.reshape(-1, 2, *grid.shape), beyond.reshape(-1, *grid.shape)


def _readings(problem: Problem, grid: States, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The position [n, d] of `states` [2, n], and what is arriving [n, L, d]."""
    position = np.zeros((states.shape[1], problem.num_items))
    longest = int(problem.lead_time.max())
    arriving = np.broadcast_to(0.0, (len(position), longest, problem.num_items))
    for item, each in enumerate(grid.stocks[: problem.num_items]):
        position[:, item] = each.position[states[item]]
        if each.delay > 1:
            arriving = arriving.copy()
            arriving[:, 1 : each.delay, item] = np.diff(each.totals[states[item]], axis=1)
    return position, arriving


def _check_terms(problem: Problem, position: np.ndarray, order: np.ndarray, period: int) -> None:
    ordered = order > 0
    fits, worth = orders.joint_terms(problem, order)
    for term, broken in {
        "pack_size": (order % problem.pack_size != 0).any(-1),
        "min_quantity": (ordered & (order < problem.min_quantity)).any(-1),
        "max_stock": (ordered & (position + order > problem.max_stock)).any(-1),
        "capacity": ~fits,
        "min_order_value": ordered.any(-1) & ~worth,
    }.items():
        if broken.any():
            at = int(np.argmax(broken))
            raise InputError(
                f"The policy breaks {term}: in period {period} it orders {order[at].tolist()} at "
                f"the position {position[at].tolist()}."
            )
