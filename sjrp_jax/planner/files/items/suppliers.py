"""One problem for each supplier, from one reading of the files."""

import dataclasses
from typing import NamedTuple

import numpy as np

from sjrp_jax.model.problem import Problem
from sjrp_jax.planner.files.inputs import Inputs
from sjrp_jax.planner.files.loading import check_shelf_life, problem_fields, state_problem
from sjrp_jax.planner.forecast.history import History

_TOKEN_RATE = 1e-3  # Units a year, since a Problem must have some demand.


@dataclasses.dataclass(frozen=True, eq=False)
class Supplier:
    """The items that share an order.

    Attributes:
      name: "" for items with no supplier.
      index: their places among all items, [k].
      idle: whether none has any demand. The problem then has a token demand, and holds the terms.
    """

    name: str
    index: np.ndarray
    problem: Problem
    idle: bool


class Split(NamedTuple):
    """All suppliers, in order of appearance, with how the files were read and what to check."""

    suppliers: tuple[Supplier, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def split_by_supplier(
    inputs: Inputs, history: History | None = None, steady: bool = False
) -> Split:
    """States each supplier's problem.

    Args:
      history: a part of `inputs.history`, to fit demand to that alone.
      steady: whether to describe the steady fit, and warn of seasons and trends that it misses.
    """
    items, remarks = inputs.items, inputs.remarks()
    fields = problem_fields(inputs, history or inputs.history, remarks, steady)
    names = np.array(items.suppliers or [""] * len(items.names), object)
    lacking = items.where((names == "") & any(names))
    remarks.warn_of(lacking, "there is no supplier for <them>, which share an order. Fill it in.")
    suppliers, shelf_life = [], inputs.shelf_life
    for name in dict.fromkeys(names):
        index = np.flatnonzero(names == name)
        own = {field: values[..., index] for field, values in fields.items()}
        idle = not own["demand_rate"].any() and bool(fields["demand_rate"].any())
        if idle:
            own.update(demand_rate=np.full(len(index), _TOKEN_RATE), demand_cv=None, history=None)
        problem = state_problem(inputs, own, name, remarks)
        if not idle:
            check_shelf_life(problem, shelf_life[index], inputs.period, remarks)
        suppliers.append(Supplier(name, index, problem, idle))
    return Split(tuple(suppliers), tuple(remarks.notes), tuple(remarks.warnings))
