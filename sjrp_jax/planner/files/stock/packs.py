"""Quantities in the supplier's units, such as "Box of 24", turned into the units that are sold."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from sjrp_jax.planner.files.balances import rough_values
from sjrp_jax.planner.files.catalogue import Packing
from sjrp_jax.planner.files.names import has_role
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.files.units import (
    OWN_PACK,
    bare_quantity,
    given_sizes,
    is_bulk,
    pack_in,
    read_quantities,
    size_of,
    split_unit,
    unit_column,
    units_in,
)
from sjrp_jax.planner.sheets.numbers import holds_numbers, read_numbers
from sjrp_jax.planner.vocabulary import classify, says, words
from sjrp_jax.remarks import count, listing, quote


def read_units(
    table: Table, columns: Sequence[int], item: int, packing: Sequence[Packing | None]
) -> tuple[np.ndarray, list[int]]:
    """Quantities in the units sold, [rows, len(columns)], and the other columns that were read.

    Args:
      packing: of each row's item, or None if it is not planned.
    """
    is_order = table.kind == "open-orders"
    unit = _order_unit(table, columns) if is_order else unit_column(table, columns)
    used = [] if unit is None else [unit]
    headed = [pack_in(table.heading(column)) for column in columns]
    if not is_order:
        # The stock file sets the unit, unless it has packs of what is sold singly.
        packing = [own and own._replace(unit=own.unit * _is_single(own.unit)) for own in packing]
        packed = [] if unit is None else np.flatnonzero(table.where(unit, is_bulk)).tolist()
        if not any(headed) and not any((own := packing[row]) and own.unit for row in packed):
            return read_quantities(table, columns, item), used
    values = read_numbers(table, columns, bare=bare_quantity)
    if is_order and says(table.names[columns[0]], "base_quantity") and not headed[0]:
        return values, used
    has_unit = bool(used or any(headed))
    stated, sizing = _stated_sizes(table, columns) if is_order else (np.zeros(len(values)), None)
    if sizing is not None and (has_unit or "conversion" in table.given):
        used.append(sizing)
        table.remarks.note(f"{quote(table.names[sizing])} gives the size of each pack.")
    sizes, factors = _Sizes(table), np.ones(values.shape)
    for row, at in np.argwhere(np.nan_to_num(values) != 0).tolist():
        text = split_unit(table.text(row, columns[at]))[1] or headed[at]
        text = text or ("" if unit is None else table.text(row, unit))
        own = packing[row]
        if own and sizing in used and stated[row] > 0 and _is_sized_by(table, sizing, text):
            factors[row, at] = stated[row]
        elif own:
            factors[row, at] = sizes.of(table.text(row, item), text, own)
    if is_order and _is_in_units(table, columns[0], unit, values[:, 0], factors[:, 0]):
        return values, used
    sizes.remark()
    if is_order and not used and not has_unit and (factors == 1).all():
        usual = np.array([own.size if own else 1 for own in packing])
        _warn_of_broken_packs(table, columns[0], values[:, 0], np.where(stated > 0, stated, usual))
    return values * factors, used


def _stated_sizes(table: Table, columns: Sequence[int]) -> tuple[np.ndarray, int | None]:
    """The units in a pack, as the lines of an order give it, [rows]; and that column."""
    for role in ("conversion", "pack_size"):
        for column in table.candidates(role, lambda c: holds_numbers(table, c, bare_quantity)):
            if column not in columns:
                return read_numbers(table, [column], bare=bare_quantity)[:, 0], column
    return np.zeros(len(table.rows)), None


def _is_sized_by(table: Table, column: int | None, unit: str) -> bool:
    """A conversion holds for any unit but a single one, and "Case size" for no pallet."""
    if column in table.ranked("conversion"):
        return size_of(unit) != ("count", 1)
    own, other = pack_in(unit), pack_in(table.names[column or 0])
    is_same = bool(own) and own.removesuffix("s") == other.removesuffix("s")
    is_carton = says(own, "carton") and (other == "pack" or says(other, "carton"))
    return not size_of(unit) and (is_same or is_carton)


def _warn_of_broken_packs(table: Table, column: int, values: np.ndarray, sizes: np.ndarray) -> None:
    """With no unit, `values` [rows] that are mostly no multiples of `sizes` may count packs."""
    packed = (sizes > 1) & (values > 0)
    broken = packed & (values % np.where(packed, sizes, 1) > 0)
    few = broken & (values < sizes)
    if few.any() and 2 * broken.sum() > packed.sum() and "quantity" not in table.given:
        name, row = table.names[column], few.argmax()
        table.remarks.warn(
            f"{quote(name)} is read as units, though {values[row]:g} in row {table.rows[row]} is "
            f"less than a pack of {sizes[row]:g}. Confirm that with "
            f"{spell('column', f'open-orders:quantity={name}')}, or if it counts packs, head it "
            "'Packs'."
        )


def counts_packs(header: str) -> bool:
    return bool(pack_in(header)) or "packaging" in words(header)


def _is_single(unit: str) -> bool:
    return units_in(unit, "unit") == 1


def _order_unit(table: Table, columns: Sequence[int]) -> int | None:
    """Beside the unit that an item is stocked in, that of the purchase counts its lines."""
    if "unit" not in table.given:
        for column in table.ranked("purchase_unit"):
            if (
                column not in columns
                and table.is_filled(column)
                and not holds_numbers(table, column)
            ):
                return column
    return unit_column(table, columns)


def _is_in_units(
    table: Table, quantity: int, unit: int | None, values: np.ndarray, factors: np.ndarray
) -> bool:
    """Whether `values` [rows] are units after all, and the column `unit` only names the pack."""
    name, packed = table.names[quantity], factors > 1
    if unit is None or not packed.any() or "unit" in table.given or pack_in(name):
        return False
    packs = (values / factors)[packed]
    for column in table.free():
        is_count = counts_packs(table.names[column])
        if (
            is_count
            and column not in table.ranked("pack_size")
            and np.allclose(rough_values(table, [column])[packed, 0], packs)
        ):
            table.remarks.note(f"{quote(name)} is in units, by {quote(table.names[column])}.")
            return True
    own = table.names[unit]
    rivals = [c for c in table.ranked("unit") if not says(table.names[c], "base_quantity")]
    is_sure = has_role(own, "unit") or (has_role(own, "purchase_unit") and not rivals)
    if is_sure or (packs % 1).any():
        return False
    table.remarks.warn(
        f"{quote(name)} is read as units, since it always comes to whole packs of {quote(own)}. "
        f"Confirm that with {spell('column', f'open-orders:ignore={own}')}, or if it counts packs, "
        f"give {spell('column', f'open-orders:unit={own}')}."
    )
    return True


@dataclasses.dataclass
class _Sizes:
    """Finds how many of an item's units another unit holds, and keeps what it has to say."""

    table: Table
    found: dict[tuple[str, str], tuple[float, str]] = dataclasses.field(default_factory=dict)

    def of(self, name: str, text: str, packing: Packing) -> float:
        if (name, text) not in self.found:
            self.found[name, text] = self._size(name, text, packing)
        return self.found[name, text][0]

    def _size(self, name: str, text: str, packing: Packing) -> tuple[float, str]:
        """The size, and whether it is "known", "likely" or "unknown"."""
        given = given_sizes(self.table)

        def stated(unit: str) -> float | None:
            size = given.get((name, words(unit)), given.get(("", words(unit))))
            return packing.size if size == OWN_PACK else size

        if size := stated(text):
            return size, "known"
        if not text:
            return 1, "known"
        if packing.name and words(text).removesuffix("s") == words(packing.name).removesuffix("s"):
            return packing.size, "known"
        if (
            packing.size > 1
            and re.findall(r"\d+", text) == [f"{packing.size:g}"]
            and not size_of(text)
        ):
            return packing.size, "known"
        if packing.unit and (size := units_in(text, packing.unit)):
            return size * (stated(packing.unit) or 1), "known"
        kind, size = size_of(text) or ("", 1.0)
        if kind == "count" and not packing.unit and is_bulk(text):
            is_bought = packing.size % size == 0 or self.table.ranked("purchase_unit")
            return size, "known" if is_bought else "likely"
        is_single = kind or classify(text, "containers") == "single"
        if is_single and not packing.unit:
            return 1, "known"
        if packing.size > 1 and is_bulk(text):
            return packing.size, "likely"
        return 1, "unknown"

    def remark(self) -> None:
        for how in ("known", "likely", "unknown"):
            found = [
                (name, text, size)
                for (name, text), (size, own) in self.found.items()
                if own == how and (size != 1 or how == "unknown")
            ]
            if not found:
                continue
            name, text, size = found[0]
            texts = list(dict.fromkeys(text for _, text, _ in found))
            fact = f"{quote(text)} of {quote(name)} counts as {size:g} of the units sold"
            if len(found) > 1:
                fact += f" (likewise {count(len(found) - 1, 'other')}, in {listing(texts)})"
            if how == "known":
                self.table.remarks.note(f"{fact}.")
                continue
            value = "1" if how == "unknown" else f"{size:g}" if size_of(text) else "pack"
            self.table.remarks.warn(
                f"{fact}. Confirm that with {spell('unit_size', f'{text}={value}')}, or give the "
                f"number that it holds, like {spell('unit_size', f'{name}@{text}=12')}."
            )
