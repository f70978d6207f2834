"""What the items file says, and which of its items the rows of another file count for."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.units import DAYS
from sjrp_jax.remarks import Remarks, count, listing


class Packing(NamedTuple):
    """The units in a pack that is bought, its name, and the `unit` that the item is sold in."""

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
        self, names: Sequence[str], remarks: Remarks, required: bool = False, told: bool = True
    ) -> np.ndarray:
        """The item that each of a file's `names` counts for. An unknown one is `told`, and is -2.

        A replaced code counts for its successor. Those `left_out` count for none, which is -1.
        """
        place = {name: at for at, name in enumerate(self.names)}
        heirs = {old: place.get(new, -1) for old, new in self.catalogue.successors.items()}
        known, owner = dict.fromkeys(self.left_out, -1) | place | heirs, np.full(len(names) + 1, -2)
        owner[match_items(list(known), names, remarks)] = list(known.values())
        if required and (owner[:-1] < 0).all():
            raise remarks.error(
                f"none of its items ({listing(names, 3)}) is among those planned "
                f"({listing(self.names, 3)}). Use the same names in all files, or give "
                "--item-column."
            )
        if told and (unknown := [*itertools.compress(names, owner == -2)]):
            remarks.warn(
                f"left out {count(len(unknown), 'unknown item')}: {listing(unknown, 20)}. Spell "
                "each as the other files do, or if it is new, give it a row in the items file.",
                self.where(~np.isin(np.arange(len(self.names)), owner[:-1])),
            )
        return owner[:-1]

    def owner_of(self, table: Table, **how: bool) -> np.ndarray:
        """Likewise for each of a table's rows, [rows]."""
        return self.owners(table.item.texts, table.remarks, **how)[table.item.index]
