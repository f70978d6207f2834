"""A plan's folder: the order files, the report, and a record that keeps them from being lost."""

import hashlib
import itertools
import math
import pathlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.stock import order_files
from sjrp_jax.planner.page import render
from sjrp_jax.planner.page.content import Plan
from sjrp_jax.runs import locks, storage
from sjrp_jax.runs.storage import PathLike

RECORD, REPORT, WORKBOOK, ORDER = "plan.json", "report.html", "orders.xlsx", "order.csv"
_SENT = (
    "item",
    "order_quantity",
    "description",
    "value",
    "supplier",
    "packs",
    "pack_size",
    "purchase_unit",
)
_RESULTS = (REPORT, WORKBOOK, ORDER)


def choose_folder(out: PathLike | None, date: str, request: str, overwrite: bool) -> pathlib.Path:
    """The folder for the plan of a `date`, which takes the place of "{date}" in `out`.

    With no `out` it is plans/DATE, or else the first of plans/DATE-v2, … where nothing is lost.
    """
    date = date.replace(" ", "-")
    if out is not None:
        folder = pathlib.Path(str(storage.local_path(out)).replace("{date}", date))
        if obstacle := _obstacle(folder, request, overwrite):
            raise InputError(obstacle)
        return folder
    names = itertools.chain([date], (f"{date}-v{version}" for version in itertools.count(2)))
    folders = (pathlib.Path("plans", name) for name in names)
    return next(folder for folder in folders if not _obstacle(folder, request, overwrite))


def save_plan(plan: Plan, folder: PathLike | None = None, overwrite: bool = False) -> pathlib.Path:
    """Writes order.csv, report.html and, with suppliers, orders.xlsx. Gives the folder.

    A folder that holds another plan, or files that were edited, is refused unless `overwrite`.
    """
    folder = choose_folder(folder, plan.date, plan.request, overwrite)
    columns = order_columns(plan)
    contents = {REPORT: render.render(plan).encode()}
    if plan.has_suppliers and plan.due:
        contents[WORKBOOK] = order_files.workbook_bytes(_sheets(plan, columns))
    contents[ORDER] = order_files.csv_bytes(columns)
    record = {
        "date": plan.date,
        "request": plan.request,
        "files": {name: _digest(data) for name, data in contents.items()},
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with locks.held(folder / ".lock", timeout=30):
            if obstacle := _obstacle(folder, plan.request, overwrite):
                raise InputError(obstacle)
            _replace_all(folder, record, contents)
    except OSError as error:
        reason = error.strerror or "another run is using it"
        raise InputError(
            f"Cannot write in {str(folder)!r}: {reason}. Give another --out."
        ) from None
    return folder


def order_columns(plan: Plan) -> dict[str, list[Any]]:
    """The columns of order.csv, one row for every item."""
    basic = order_files.order_columns(plan.stock, plan.order_quantity, plan.order_up_to)
    cover = plan.periods_of_cover.round(1).tolist()
    columns = {
        "item": basic.pop("item"),
        "order_quantity": basic.pop("order_quantity"),
        "forecast": plan.forecast.round(2).tolist(),
        "periods_of_cover": [None if math.isinf(periods) else periods for periods in cover],
        "value": plan.value.round(2).tolist(),
    }
    if plan.has_suppliers:
        columns["supplier"] = [plan.suppliers[index].name for index in plan.supplier_index]
    if plan.descriptions:
        columns["description"] = list(plan.descriptions)
    columns |= basic | {"note": list(plan.item_notes)}
    if plan.expiring.any():
        columns["expiring"] = plan.expiring.astype(int).tolist()
    return columns | order_files.pack_columns(plan.order_quantity, plan.packing)


def _sheets(plan: Plan, columns: Mapping[str, list[Any]]) -> dict[str, dict[str, list[Any]]]:
    """For each supplier that is due, the lines to send it."""
    sheets = {}
    for supplier in plan.due:
        rows = supplier.columns[np.flatnonzero(plan.order_quantity[supplier.columns])]
        sheets[supplier.name] = {
            name: [columns[name][row] for row in rows] for name in _SENT if name in columns
        }
    return sheets


def _replace_all(folder: pathlib.Path, record: dict[str, Any], contents: dict[str, bytes]) -> None:
    """Wherever this is cut short, the folder never holds files of two plans."""
    staged = {name: folder / f".new.{name}" for name in contents}
    try:
        for name, data in contents.items():
            with storage.replacing(staged[name]) as temporary:
                temporary.write_bytes(data)
        for name in reversed(_RESULTS):
            (folder / name).unlink(missing_ok=True)
        storage.write_document(folder / RECORD, record)
        for name, path in staged.items():
            path.replace(folder / name)
    finally:
        for path in staged.values():
            path.unlink(missing_ok=True)


def _obstacle(folder: pathlib.Path, request: str, overwrite: bool) -> str | None:
    """Why the plan of this `request` may not be written in `folder`, if it may not."""
    name = repr(str(folder))
    if folder.is_file() or folder.suffix.lower() in (".csv", ".xlsx"):
        return f"--out {name} names a file. Give a folder; the order goes in its {ORDER}."
    if not (present := [file for file in (*_RESULTS, RECORD) if (folder / file).exists()]):
        return None
    try:
        record = storage.read_document(folder / RECORD)
        digests = dict(record["files"])
        edited = [
            file
            for file in present[:-1]
            if _digest((folder / file).read_bytes()) != digests.get(file)
        ]
    except (OSError, KeyError, TypeError, ValueError):
        return f"{name} is not a plan's folder, and its {present[0]} would be lost. Give another."
    if overwrite or (record.get("request") == request and not edited):
        return None
    held = f"a plan whose {edited[0]} was edited" if edited else "another plan"
    return (
        f"{name} holds {held}, for {record.get('date')}. Give --overwrite to replace it, or an "
        "--out with {date} in it for a new folder each time."
    )


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
