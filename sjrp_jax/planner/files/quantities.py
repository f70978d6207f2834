"""Quantities in any unit, such as "Box of 24", turned into the one that an item sells in."""

import collections
import re
from collections.abc import Mapping, Sequence

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files import units
from sjrp_jax.planner.files.catalogue import Packing
from sjrp_jax.planner.files.options import ReadOptions, each
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.numbers import parse_number, read_numbers
from sjrp_jax.planner.vocabulary import classify, says, words
from sjrp_jax.remarks import clean, listing, quote


def given_size(options: ReadOptions, name: str, unit: str, pack: float) -> float | None:
    """What --unit-size says of an item's unit. `pack` is the item's own pack size."""
    sizes = {}
    for text in each(options.unit_size):
        which, _, number = text.rpartition("=")
        item, _, own = which.rpartition("@")
        size = pack if number.strip() == "pack" else parse_number(number.strip())[0]
        if not own or not 0 < size < 1e9:
            raise InputError(f"--unit-size {quote(text)} should be like Case=12 or Tea@Case=pack.")
        sizes[clean(item), words(own)] = size
    return sizes.get((name, words(unit)), sizes.get(("", words(unit))))


def read_quantities(
    table: Table, columns: Sequence[Column], packing: Mapping[str, Packing]
) -> tuple[np.ndarray, dict[str, str]]:
    """Quantities [rows, len(columns)] with NaN for a blank, and the unit of each item's.

    A history or a stock file sets that unit itself, and orders are turned into that of `packing`.
    With no column of items, each of `columns` is one.
    """
    values = read_numbers(table, columns, bare=units.bare_quantity)
    item, unit, is_order = table.one("item"), table.one("unit"), table.kind == "open-orders"
    headed = [units.pack_in(c.heading) * (table.kind != "history") for c in columns]
    if columns[0].says("base_quantity") and table.kind != "stock" and "unit" not in table.given:
        unit = unit if unit and unit.says("base_quantity") and not is_order else None
    texts, index = _units_of_cells(table, columns, headed, unit)
    if len(texts) == 1:
        return values, {}
    names = item.texts if item else list(map(str, columns))
    owner = item.index[:, None] if item else np.arange(len(columns))
    stated = np.zeros((1, 1))
    if sizing := table.one("conversion", "pack_size"):
        is_sized = np.array([_is_sized(table, text) for text in texts])[index]
        stated = sizing.numbers(bare=units.bare_quantity)[:, None] * is_sized
    pairs, inverse = np.unique(owner * len(texts) + index * ~(stated > 0), return_inverse=True)
    lines = np.bincount(inverse.ravel(), np.nan_to_num(values).ravel() != 0)
    used: dict[str, dict[str, int]] = collections.defaultdict(dict)
    for pair, number in zip(pairs.tolist(), lines.tolist(), strict=True):
        used[names[pair // len(texts)]][texts[pair % len(texts)]] = number
    sizes: dict = {}
    bases = {}
    for name, counts in used.items():
        own = packing.get(name, Packing())
        rest = [t for t in counts if t not in ("", *headed) and (counts[t] or len(counts) == 1)]
        rest = [text for text in rest if not given_size(table.options, name, text, 1)]
        is_packed = units.units_in(own.unit, "unit") == 1 and any(map(units.is_bulk, rest))
        if is_own := bool(rest) and not is_order and not is_packed:
            own = Packing(unit=_usual_unit({text: counts[text] for text in rest}))
        bases[name] = own.unit
        sizes |= {(name, t): _size(table, name, t * bool(counts[t]), own, is_own) for t in counts}
    factors = np.array([size for size, _ in sizes.values()])[inverse].reshape(values.shape)
    factors = np.where(stated > 0, stated, factors)
    if is_order and unit and _is_in_units(columns[0], unit, values[:, 0], factors[:, 0]):
        return values, bases
    doubts = {key: answer for key, (_, answer) in sizes.items() if answer}
    for name, text in [*doubts, *(key for key, (size, _) in sizes.items() if size != 1)][:1]:
        fact = f"{quote(name)} comes in {listing(filter(None, used[name]))}, and is counted in "
        fact += f"{quote(bases[name] or 'units')}, with {quote(text)} as {sizes[name, text][0]:g}."
        flags = {key[1]: spell("unit_size", f"{key[1]}={own}") for key, own in doubts.items()}
        table.remarks.note(fact)
        table.remarks.warn_of(
            dict.fromkeys(name for name, _ in doubts),
            f"{fact} Confirm the units of <them> with {' '.join(list(flags.values())[:6])}, or "
            f"give the number that each holds, like {spell('unit_size', f'{name}@{text}=12')}.",
        )
    return values * factors, bases


def _is_sized(table: Table, unit: str) -> bool:
    """A line's conversion holds for any unit but a single one, and "Case size" for no pallet."""
    if "conversion" in table.roles:
        return units.size_of(unit) != ("count", 1)
    own, other = units.pack_in(unit), units.pack_in(str(table.one("pack_size")))
    is_carton = says(own, "carton") and (other == "pack" or says(other, "carton"))
    return bool(own) and not units.size_of(unit) and (units.is_same_unit(own, other) or is_carton)


def _units_of_cells(
    table: Table, columns: Sequence[Column], headed: list[str], unit: Column | None
) -> tuple[list[str], np.ndarray]:
    """The units, "" first, and each cell's among them: its own, its header's or its row's."""
    cells, places = table.stack(columns), {"": 0}
    own = np.zeros(len(table.grid.texts), np.int32)
    for code in np.flatnonzero(np.bincount(cells.ravel())).tolist():
        own[code] = places.setdefault(units.split_unit(table.grid.texts[code])[1], len(places))
    index = own[cells]
    of_rows = unit.map(lambda t: places.setdefault(t, len(places)), int)[:, None] if unit else 0
    for others in (np.array([places.setdefault(text, len(places)) for text in headed]), of_rows):
        index = np.where(index > 0, index, others) if len(places) > 1 else index
    return list(places), index


def _usual_unit(lines: Mapping[str, int]) -> str:
    """Of the units that an item comes in, with their numbers of lines, the one to count it in."""
    sizes = {units.size_of(text) or ("", 0) for text in lines}
    if len(sizes) > 1 and {kind for kind, _ in sizes} == {"count"}:
        return "units"
    return max(lines, key=lambda text: (not units.is_bulk(text), lines[text]))


def _size(table: Table, name: str, text: str, own: Packing, is_own: bool) -> tuple[float, str]:
    """How many of an item's units another unit holds, and in doubt the value that confirms it."""
    if size := given_size(table.options, name, text, own.size) if text else 1:
        return size, ""
    is_named = own.size > 1 and re.findall(r"\d+", text) == [f"{own.size:g}"]
    if units.is_same_unit(text, own.name) or (is_named and not units.size_of(text)):
        return own.size, ""
    if own.unit and (size := units.units_in(text, own.unit)):
        size *= given_size(table.options, name, own.unit, own.size) or 1
        return size, f"{size:g}" * (is_own and (size != 1 or units.is_bulk(text)))
    kind, size = units.size_of(text) or ("", 1.0)
    if kind == "count" and not own.unit and units.is_bulk(text):
        return size, "" if own.size % size == 0 or table.ranked("purchase_unit") else f"{size:g}"
    if (kind or classify(text, "containers") == "single") and not own.unit:
        return 1, ""
    return (own.size, "pack") if own.size > 1 and units.is_bulk(text) else (1, "1")


def _is_in_units(quantity: Column, unit: Column, values: np.ndarray, factors: np.ndarray) -> bool:
    """Whether an order's `values` [rows] are units after all, and `unit` only names the pack."""
    table, packed = quantity.table, factors > 1
    if not packed.any() or "unit" in table.given or units.pack_in(str(quantity)):
        return False
    packs = (values / factors)[packed]
    for column in table.unused():
        if column.counts_packs and np.allclose(column.rough[packed], packs):
            table.remarks.note(f"{quantity!r} is in units, by {column!r}.")
            unit.table.remarks.record.doubted.add((table.kind, str(unit)))
            return True
    rivals = [column for column in table.ranked("unit") if not column.says("base_quantity")]
    if unit.has("unit") or (unit.has("purchase_unit") and not rivals) or (packs % 1).any():
        return False
    reading = f"the pack's name alone, since {quantity!r} always comes to whole packs"
    unit.confirm("ignore", reading, f"if that counts packs, give {unit.flag('unit')}", packed)
    return True
