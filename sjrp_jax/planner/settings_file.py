"""Writes the flags of a plan as a settings file, with what the readers guessed spelled out."""

import json
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from sjrp_jax.planner.files.options import each
from sjrp_jax.remarks import Record, clean, listing
from sjrp_jax.runs.storage import PathLike

_FILES = (
    *("items", "history", "stock", "open_orders", "suppliers", "prices", "kits", "deliveries"),
    *("in_stock", "events", "forecast"),
)


class Settings(NamedTuple):
    """The `flags` that were given, by field, and the `record` of how their files were read."""

    flags: Mapping[str, Any]
    record: Record

    def text(self, folder: PathLike) -> str:
        """The file as it should be in a `folder`, from which its paths start."""
        flags = {field: value for field, value in self.flags.items() if value is not None}
        flags |= {field: _from(folder, flags[field]) for field in _FILES if field in flags}
        columns = [f"{_value(rule)}," for rule in each(flags.pop("column", None))]
        lines = [
            f"# To settle: {clean(text)}" for text in dict.fromkeys(self.record.problems or ())
        ]
        lines += [_line(field, value) for field, value in flags.items()]
        lines += [
            "",
            "# What was guessed. A line with a # is in doubt: take that away to confirm it.",
        ]
        for field, values in self.record.guesses.items():
            lines += [_line(field, *values)] if len(values) == 1 and field not in flags else []
        for kind, reading in self.record.readings.items():
            for role in reading.guessed:
                is_doubted = any(
                    (kind, name) in self.record.doubted for name in reading.roles[role]
                )
                others = f"  # or {listing(own)}" if (own := reading.runners_up.get(role)) else ""
                rules = (_value(f"{kind}:{role}={name}") for name in reading.roles[role])
                columns += [f"{'# ' * is_doubted}{rule},{others}" for rule in rules]
        return "\n".join([*lines, "column = [", *(f"    {rule}" for rule in columns), "]", ""])


def _line(field: str, value: Any) -> str:
    return f"{field.replace('_', '-')} = {_value(value)}"


def _value(value: Any) -> str:
    """JSON writes texts, numbers and lists as TOML does."""
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", r"\u007f")


def _from(folder: PathLike, path: PathLike) -> str:
    path, folder = os.path.realpath(path), os.path.realpath(folder)
    is_near = os.path.splitdrive(path)[0] == os.path.splitdrive(folder)[0]
    return os.path.relpath(path, folder) if is_near else path
