"""A plan's folder: the order files, the report, and a record that keeps them from being lost."""

import contextlib
import dataclasses
import datetime
import hashlib
import itertools
import math
import pathlib
import shutil
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from sjrp_jax.errors import InputError
from sjrp_jax.planner import order_files
from sjrp_jax.planner.files.options import ReadOptions
from sjrp_jax.planner.page import render
from sjrp_jax.planner.page.content import Plan
from sjrp_jax.planner.purchases.offer import due_date
from sjrp_jax.runs import locks, storage
from sjrp_jax.runs.storage import PathLike

RECORD, REPORT, WORKBOOK, ORDER = "plan.json", "report.html", "orders.xlsx", "order.csv"
LEVELS, SETTINGS = "levels.csv", "settings.toml"
_SENT = (
    "item",
    "order_quantity",
    "description",
    "value",
    "supplier",
    "packs",
    "pack_size",
    "purchase_unit",
    "unit_cost",
)
FILES = (REPORT, WORKBOOK, ORDER, LEVELS, SETTINGS, RECORD)
_STAGED, _PREVIOUS = ".new-plan", ".previous-plan"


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
    """Writes order.csv, levels.csv, report.html and, with suppliers, orders.xlsx. Gives the folder.

    A folder that holds another plan, or files that were edited, is refused unless `overwrite`.
    """
    folder = choose_folder(folder, plan.date, plan.request, overwrite)
    columns = order_columns(plan)
    contents = {REPORT: render.render(plan).encode()}
    if plan.has_suppliers and plan.due:
        contents[WORKBOOK] = order_files.workbook_bytes(_sheets(plan, columns))
    contents[ORDER] = order_files.csv_bytes(columns)
    contents[LEVELS] = order_files.csv_bytes(_level_columns(plan, columns))
    if plan.settings:
        contents[SETTINGS] = plan.settings.text(folder).encode(errors="replace")
    record = {
        "date": plan.date,
        "request": plan.request,
        "files": {name: _digest(data) for name, data in contents.items()},
        "basis": _basis(plan),
    }
    contents[RECORD] = storage.document_text(record).encode()
    with opened(folder):
        if obstacle := _obstacle(folder, plan.request, overwrite):
            raise InputError(obstacle)
        _replace_all(folder, contents)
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
    columns |= order_files.pack_columns(plan.order_quantity, plan.packing)
    return columns | ({"unit_cost": plan.unit_price.tolist()} if plan.unit_price.any() else {})


def _level_columns(plan: Plan, columns: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
    low, high = (level.astype(np.int64) for level in plan.levels[:2])
    levels = {"reorder_point": low, "order_up_to": high, "reorder_quantity": high - low}
    names = {name: columns[name] for name in ("item", "description", "supplier") if name in columns}
    return names | {name: values.tolist() for name, values in levels.items()}


def _sheets(plan: Plan, columns: Mapping[str, list[Any]]) -> dict[str, dict[str, list[Any]]]:
    """For each supplier that is due, the lines to send it."""
    sheets = {}
    for place, supplier in enumerate(plan.suppliers):
        if rows := supplier.columns[supplier.offer.order > 0].tolist():
            sheet = {
                name: [columns[name][row] for row in rows] for name in _SENT if name in columns
            }
            waits = plan.lead_time[rows].tolist()
            sheet["due"] = [
                str(due_date(plan.asked.day, wait, plan.timeline.period)) for wait in waits
            ]
            sheets[supplier.name] = sheet | {"order_number": [plan.order_number(place)] * len(rows)}
    return sheets


def _basis(plan: Plan) -> dict[str, Any]:
    """What `place` needs. The day of a plan for today is left to the clock."""
    reading = {field.name for field in dataclasses.fields(ReadOptions)} - {"open_orders"}
    units = plan.stock.on_order + plan.stock.late
    on_order = {plan.items[at]: units[at] for at in np.flatnonzero(units)}
    return {
        "day": None if plan.asked.day == datetime.date.today() else str(plan.asked.day),
        "period": plan.timeline.period,
        "start": int(plan.timeline.start(plan.now)),
        "budget": plan.budget and plan.budget.limit,
        "on_order": {} if plan.asked.options.open_orders else on_order,
        "counted": plan.counted,
        "reading": {
            name: value for name, value in plan.asked.options.given().items() if name in reading
        },
        "items": plan.items,
        "descriptions": plan.descriptions,
        "packing": plan.packing,
        "lead_time": plan.lead_time,
        "positions": plan.stock.position + plan.stock.late,
        "suppliers": [
            {"name": one.name, "number": plan.order_number(place), "columns": one.columns}
            | one.offer.document()
            for place, one in enumerate(plan.suppliers)
        ],
    }


def read_basis(folder: pathlib.Path) -> tuple[dict[str, Any], list[pathlib.Path]]:
    """What `place` needs of a plan, and its order files that have been edited."""
    if not (folder / RECORD).is_file():
        raise InputError(f"{str(folder)!r} holds no plan. Give the folder that `sjrp plan` wrote.")
    if "basis" not in (record := storage.read_document(folder / RECORD)):
        raise InputError(f"{str(folder)!r} holds a plan without its suppliers' terms. Plan again.")
    return record["basis"], [folder / name for name in _edited(folder, record, (ORDER, WORKBOOK))]


@contextlib.contextmanager
def opened(folder: pathlib.Path) -> Iterator[None]:
    """Holds a plan's folder alone, with one whole plan in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with locks.held(folder / ".lock", timeout=30):
            _roll_back(folder)
            yield
    except OSError as error:
        reason = error.strerror or "another run is using it"
        raise InputError(
            f"Cannot write in {str(folder)!r}: {reason}. Close its files, or use another folder."
        ) from None


def _replace_all(folder: pathlib.Path, contents: Mapping[str, bytes]) -> None:
    """Replaces all files of the plan or none. A copy of the old ones stays until all are in."""
    staged = folder / _STAGED
    try:
        (staged / _PREVIOUS).mkdir(parents=True)
        for name in FILES:
            if name in contents:
                _write(staged / name, contents[name])
            if (folder / name).exists():
                _write(staged / _PREVIOUS / name, (folder / name).read_bytes())
        (staged / _PREVIOUS).replace(folder / _PREVIOUS)
        for name in sorted(FILES, key=lambda name: name not in contents):
            if name in contents:
                (staged / name).replace(folder / name)
            else:
                (folder / name).unlink(missing_ok=True)
        (folder / _PREVIOUS).replace(staged / _PREVIOUS)
    finally:
        _roll_back(folder)


def _roll_back(folder: pathlib.Path) -> None:
    """Puts back the plan whose replacement was cut short, if there is one."""
    shutil.rmtree(folder / _STAGED, ignore_errors=True)
    if not (previous := folder / _PREVIOUS).is_dir():
        return
    for old, path in ((previous / name, folder / name) for name in FILES):
        if not old.exists():
            path.unlink(missing_ok=True)
        elif not (path.exists() and path.read_bytes() == old.read_bytes()):
            _write(path, old.read_bytes())
    shutil.rmtree(previous.replace(folder / _STAGED))


def _write(path: pathlib.Path, data: bytes) -> None:
    with storage.replacing(path) as temporary:
        temporary.write_bytes(data)


def _obstacle(folder: pathlib.Path, request: str, overwrite: bool) -> str | None:
    """Why the plan of this `request` may not be written in `folder`, if it may not."""
    name = repr(str(folder))
    if folder.is_file() or folder.suffix.lower() in (".csv", ".xlsx"):
        return f"--out {name} names a file. Give a folder; the order goes in its {ORDER}."
    if (folder / _PREVIOUS).exists():
        with opened(folder):
            pass
    if not (present := [file for file in FILES if (folder / file).exists()]):
        return None
    try:
        record = storage.read_document(folder / RECORD)
        edited = _edited(folder, record, FILES[:-1])
    except OSError, KeyError, TypeError, ValueError:
        return f"{name} is not a plan's folder, and its {present[0]} would be lost. Give another."
    if overwrite or (record.get("request") == request and not edited):
        return None
    held = f"a plan whose {edited[0]} was edited" if edited else "another plan"
    return (
        f"{name} holds {held}, for {record.get('date')}. Give --overwrite to replace it, or an "
        "--out with {date} in it for a new folder each time."
    )


def _edited(folder: pathlib.Path, record: Mapping[str, Any], names: Iterable[str]) -> list[str]:
    digests, paths = dict(record["files"]), filter(pathlib.Path.exists, map(folder.joinpath, names))
    return [path.name for path in paths if _digest(path.read_bytes()) != digests.get(path.name)]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
