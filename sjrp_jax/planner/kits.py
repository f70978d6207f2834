"""Kits that are put together from items: what one sells or holds counts for its components."""

import collections
import dataclasses
import graphlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
lazy from scipy import sparse

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.catalogue import Items
from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.remarks import Remarks, count, listing, quote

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
    components = list(dict.fromkeys(name for own in parts.values() for name in own))
    column = dict(zip(components, match_items(components, items, Remarks()), strict=True))
    matrix = sparse.dok_array((len(names), len(items)))
    for row, own in zip(match_items(list(parts), names, Remarks()), parts.values(), strict=True):
        for component, units in own.items():
            if min(row, column[component]) >= 0:
                matrix[row, column[component]] = units
    return matrix.tocsr()


def goods(names: Sequence[str], lines: Sequence[tuple[str, str, float]]) -> tuple[str, ...]:
    """With no items file: a history's `names` and the components, without the kits."""
    kits = list(dict.fromkeys(kit for kit, _, _ in lines))
    parts = [name for name in dict.fromkeys(part for _, part, _ in lines) if name not in kits]
    sold = np.delete(
        np.array(names, object), [at for at in match_items(kits, names, Remarks()) if at >= 0]
    )
    return (*sold, *np.array(parts, object)[match_items(parts, names, Remarks()) < 0])


def with_kits(items: Items, lines: Sequence[tuple[str, str, float]], remarks: Remarks) -> Items:
    """The items with the kits that are not among them, each spelled as the items file does."""
    names = list(dict.fromkeys(name for line in lines for name in line[:2]))
    owner = items.owners(names, remarks, told=False)
    spelled = {
        name: items.names[at] if at >= 0 else name for name, at in zip(names, owner, strict=True)
    }
    try:
        parts = explode(((spelled[kit], spelled[part], n) for kit, part, n in lines), items.names)
    except InputError as error:
        raise remarks.error(str(error)) from None
    remarks.note(f"the sales and stock of {count(len(parts), 'kit')} count for their components.")
    if unknown := [
        name for name, at in zip(names, owner, strict=True) if at == -2 and name not in parts
    ]:
        remarks.warn(
            f"the components {listing(unknown)} are not in {items.path!r}, and are not planned."
        )
    catalogue = dataclasses.replace(items.catalogue, kits=parts)
    return dataclasses.replace(items, catalogue=catalogue, left_out=(*items.left_out, *parts))


def with_sales(own: History, whole: History, parts: Parts) -> History:
    """The items' `own` history, with what the kits of the `whole` one sold."""
    units = passed_on(parts, whole.items, own.items)
    # An item that is sold only in kits is on sale when they are.
    stocked = own.stocked | ((whole.stocked @ units > 0) & ~own.sold_out)
    quantities = own.quantities + whole.quantities @ units
    return dataclasses.replace(
        own, quantities=quantities, stocked=stocked, prelaunch=own.prelaunch & ~stocked
    )


def taken_apart(
    parts: Parts, items: Sequence[str], owner: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For rows whose `owner` [rows] counts the items and then the kits: rows, items and units."""
    rows, kits = np.flatnonzero(owner < len(items)), np.flatnonzero(owner >= len(items))
    if not len(kits):
        return rows, owner, np.ones(len(rows))
    own = passed_on(parts, list(parts), items)[owner[kits] - len(items)].tocoo()
    return (
        np.append(rows, kits[own.row]),
        np.append(owner[rows], own.col),
        np.append(np.ones(len(rows)), own.data),
    )
