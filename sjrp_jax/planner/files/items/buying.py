"""The files of --prices and --kits."""

import dataclasses
import math
import os

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.planner import kits
from sjrp_jax.planner.files.items.reader import Items
from sjrp_jax.planner.files.keys import keyed_by_item
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.table import read_table
from sjrp_jax.planner.sheets.numbers import read_numbers
from sjrp_jax.planner.vocabulary import words
from sjrp_jax.remarks import Remarks, count, listing


def read_prices(
    path: str | os.PathLike[str], items: Items, options: ProblemOptions, remarks: Remarks
) -> Items:
    remarks = remarks.about(path)
    roles = ("item", "min_quantity", "unit_cost", "discount", "supplier")
    table = read_table(path, options, remarks, roles=roles, usual_sheets="price", kind="prices")
    table, item = keyed_by_item(table, items.names)
    least, cost, discount, supplier = map(table.find, roles[1:])
    if least is None or (cost is None and discount is None):
        raise table.missing("min_quantity or unit_cost", "Name them so")
    names, index = table.distinct(item)
    owner = items.catalogue.owners(names, items.names, items.left_out, remarks)[0][index]
    usual = items.columns.get("unit_cost", np.full(len(items.names), math.nan)).copy()
    breaks: list[dict[float, float]] = [{} for _ in items.names]
    quantity, price, off = (
        np.full(len(owner), math.nan) if c is None else read_numbers(table, [c], percent=True)[:, 0]
        for c in (least, cost, discount)
    )
    for row, at in enumerate(owner.tolist()):
        source = "" if supplier is None else words(table.text(row, supplier))
        if at < 0 or (source and items.suppliers and source != words(items.suppliers[at])):
            continue
        if np.isnan(price[row]):
            breaks[at].setdefault(0.0, float(usual[at]))
        share = np.nan_to_num(off[row]) / (100 if np.nanmax(off, initial=0) >= 1 else 1)
        each = usual[at] if np.isnan(price[row]) else price[row]
        breaks[at][float(np.nan_to_num(quantity[row]))] = float(each * (1 - share))
    pairs = tuple(tuple(sorted(own.items())) for own in breaks)
    first = np.array([own[0][1] if own else math.nan for own in pairs])
    columns = items.columns | {"unit_cost": np.where(np.isnan(first), usual, first)}
    return dataclasses.replace(items, columns=columns, price_breaks=pairs)


def read_kits(path: str | os.PathLike[str], options: ProblemOptions, remarks: Remarks) -> list:
    remarks = remarks.about(path)
    roles = ("kit", "component", "quantity")
    table = read_table(path, options, remarks, roles=roles, usual_sheets="kit|bom", kind="kits")
    kit, component, quantity = map(table.find, roles)
    if kit is None or component is None or quantity is None:
        raise table.missing("kit, component or quantity", "Name them so")
    table = table.fill_down([kit])
    units = read_numbers(table, [quantity])[:, 0].tolist()
    return [(table.text(r, kit), table.text(r, component), n) for r, n in enumerate(units)]


def with_kits(items: Items, lines: list, remarks: Remarks) -> Items:
    try:
        parts = kits.explode(lines, items.names)
    except InputError as error:
        raise remarks.error(str(error)) from None
    remarks.note(f"{count(len(parts), 'kit')} count for their components: {listing(parts)}.")
    return dataclasses.replace(
        items,
        catalogue=dataclasses.replace(items.catalogue, kits=parts),
        left_out=(*items.left_out, *parts),
    )
