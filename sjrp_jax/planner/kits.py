"""Kits that are put together from items: what one sells or holds counts for its components."""

import collections
import graphlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.names import match_items
from sjrp_jax.remarks import Remarks, quote

Parts = Mapping[str, Mapping[str, float]]  # For each kit, the units of each component in one.


def explode(lines: Iterable[tuple[str, str, float]], bought: Collection[str] = ()) -> Parts:
    """The components of each kit through all levels, from `lines` of kit, component and units.

    A kit that is `bought` whole is an item like any other, also within another kit.
    """
    direct: dict[str, dict[str, float]] = {}
    for kit, component, units in lines:
        direct.setdefault(kit, collections.defaultdict(float))[component] += units
    try:
        innermost_first = list(graphlib.TopologicalSorter(direct).static_order())
    except graphlib.CycleError as error:
        circle = ", which holds ".join(map(quote, error.args[1][-2::-1]))
        raise InputError(
            f"the kits form a circle: {quote(error.args[1][-1])} holds {circle}. Delete one of "
            "those rows."
        ) from None
    parts: dict[str, dict[str, float]] = {}
    for kit in (name for name in innermost_first if name in direct and name not in bought):
        total: dict[str, float] = collections.defaultdict(float)
        for component, units in direct[kit].items():
            for item, each in parts.get(component, {component: 1.0}).items():
                total[item] += units * each
        parts[kit] = dict(total)
    return parts


def passed_on(parts: Parts, names: Sequence[str], items: Sequence[str]) -> Any:
    """The units of each item in one of each of a file's `names`, as a sparse [names, items].

    A name that is no kit has none, and a component that is no item is left out.
    """
    from scipy import sparse  # Slow to import, and most plans have no kits.

    components = list(dict.fromkeys(name for own in parts.values() for name in own))
    column = dict(zip(components, match_items(components, items, Remarks()), strict=True))
    matrix = sparse.dok_array((len(names), len(items)))
    for row, own in zip(match_items(list(parts), names, Remarks()), parts.values(), strict=True):
        for component, units in own.items():
            if min(row, column[component]) >= 0:
                matrix[row, column[component]] = units
    return matrix.tocsr()
