"""What the items file says that the other files are read by."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.names import match_items
from sjrp_jax.planner.files.units import DAYS
from sjrp_jax.remarks import Remarks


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

    def owners(
        self, names: Sequence[str], items: Sequence[str], left_out: Sequence[str], remarks: Remarks
    ) -> tuple[np.ndarray, list[str]]:
        """The item that each of a file's `names` counts for, or -1; and the unknown names.

        A replaced code counts for its successor. Those `left_out` are known, and count for none.
        """
        place = {name: index for index, name in enumerate(items)}
        known = list(dict.fromkeys([*items, *left_out, *self.successors]))
        owner = np.full(len(names), -1)
        matches = match_items(known, names, remarks)
        for name, match in zip(known, matches.tolist(), strict=True):
            if match >= 0:
                owner[match] = place.get(self.successors.get(name, name), -1)
        return owner, [names[index] for index in np.setdiff1d(np.arange(len(names)), matches)]
