"""What the items file says, and which of its items the rows of another file count for."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.units import DAYS
from sjrp_jax.remarks import Remarks, count, listing


class Packing(NamedTuple):
    """How an item is counted and bought.

    Attributes:
      size: the units in one pack, as it is bought.
      name: what the supplier calls a pack, or "".
      unit: what the item is stocked and sold in, or "".
    """

    size: float = 1.0
    name: str = ""
    unit: str = ""


@dataclasses.dataclass(frozen=True)
class Catalogue:
    """Each mapping is by an item's name, and lacks the items that it says nothing of.

    Attributes:
      successors: for each replaced code, the item that is planned in its place.
      shelf_life: the days that a unit keeps from its delivery.
      expiry_column: the header of expiry dates in the items file, which only a stock file can use.
      levels: today's reorder point and order-up-to level, with NaN for a blank.
      kits: for each that is not bought whole, the units of its components.
    """

    packing: Mapping[str, Packing] = dataclasses.field(default_factory=dict)
    successors: Mapping[str, str] = dataclasses.field(default_factory=dict)
    shelf_life: Mapping[str, float] = dataclasses.field(default_factory=dict)
    expiry_column: str = ""
    levels: Mapping[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    kits: Mapping[str, Mapping[str, float]] = dataclasses.field(default_factory=dict)

    def periods_kept(self, items: Sequence[str], period: str) -> np.ndarray:
        """The shelf lives of `items`, infinite where there is none, [d]."""
        return np.array([self.shelf_life.get(name, math.inf) for name in items]) / DAYS[period]


@dataclasses.dataclass(frozen=True, eq=False)
class Items:
    """An items file as written, before flags and defaults fill its gaps.

    Attributes:
      names: [d].
      columns: the fields that the file has, each [d] with NaN for a blank cell.
      lead_time_unit: "day", "week" or "month"; None for periods.
      holding_share: a year's holding cost as a share of unit_cost, [d] with NaN for none.
      suppliers: each item's, or "", [d]; empty if no file names any.
      left_out: the items that are discontinued or replaced, or that --keep or --drop took out.
      descriptions: what each item is called, [d]; empty if the file has no such column.
      spreads: what each item's row says of the spread of its lead time, [d, 3]; or None.
      price_breaks: each item's pairs of a least quantity and a unit cost, [d]; or empty.
    """

    path: str
    names: tuple[str, ...]
    columns: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    lead_time_unit: str | None = None
    holding_share: np.ndarray | None = None
    suppliers: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    descriptions: tuple[str, ...] = ()
    catalogue: Catalogue = dataclasses.field(default_factory=Catalogue)
    spreads: np.ndarray | None = None
    price_breaks: tuple[tuple[tuple[float, float], ...], ...] = ()

    def cells(self, field: str) -> np.ndarray:
        return self.columns.get(field, np.full(len(self.names), math.nan))

    def where(self, chosen: np.ndarray) -> list[str]:
        """The names of the `chosen` [d]."""
        return [self.names[at] for at in np.flatnonzero(chosen)]

    def owners(
        self, names: Sequence[str], remarks: Remarks, required: bool = False
    ) -> tuple[np.ndarray, list[str]]:
        """The item that each of a file's `names` counts for, or -1; and the unknown names.

        A replaced code counts for its successor. Those `left_out` are known, and count for none.
        """
        place, successors = (
            {name: at for at, name in enumerate(self.names)},
            self.catalogue.successors,
        )
        known = list(dict.fromkeys([*self.names, *self.left_out, *successors]))
        owner, matches = np.full(len(names), -1), match_items(known, names, remarks)
        for name, match in zip(known, matches.tolist(), strict=True):
            if match >= 0:
                owner[match] = place.get(successors.get(name, name), -1)
        if required and (owner < 0).all():
            raise remarks.error(
                f"none of its items ({listing(names, 3)}) is among those planned "
                f"({listing(self.names, 3)}). Use the same names in all files, or give "
                "--item-column."
            )
        return owner, [
            names[at] for at in np.setdiff1d(np.arange(len(names)), matches) if names[at]
        ]

    def owner_of(self, column: Column, required: bool = False) -> np.ndarray:
        """Each row's item or -1, [rows], with a warning of the unknown names."""
        owner, unknown = self.owners(column.texts, column.table.remarks, required)
        if unknown:
            column.table.remarks.warn(
                f"left out {count(len(unknown), 'unknown item')}: {listing(unknown, 20)}. Spell "
                "each as the other files do, or if it is new, give it a row in the items file.",
                self.where(~np.isin(np.arange(len(self.names)), owner)),
            )
        return owner[column.index]
