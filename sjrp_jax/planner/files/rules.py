"""What the user says of columns and rows: --column, --keep, --drop and --fill-down."""

import difflib
import shlex
import tomllib
from importlib import resources
from typing import Any, NamedTuple

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.options import ReadOptions, each, flag
from sjrp_jax.remarks import clean, quote

KINDS: dict[str, Any] = tomllib.loads(
    resources.files(__package__).joinpath("kinds.toml").read_text(encoding="utf-8")
)
DOUBTS: dict[str, Any] = KINDS.pop("doubts")
ITEM_FIELDS = (
    *("demand_rate", "demand_cv", "holding_cost", "backlog_cost", "unit_cost", "lead_time"),
    *("volume", "pack_size", "shelf_space", "overflow_cost", "lost_sale_cost", "item_fixed_cost"),
    *("min_quantity", "max_stock", "reorder_point", "order_up_to"),
)


class ColumnRule(NamedTuple):
    """One use of a flag, as in `--keep stock:Site=East`. `kind` is "" for every file."""

    field: str
    kind: str
    name: str
    value: str

    def __str__(self) -> str:
        text = f"{self.kind}:" * bool(self.kind) + self.name
        return spell(self.field, text if self.field == "fill_down" else f"{text}={self.value}")


def spell(field: str, text: str) -> str:
    """A flag and its value, ready to be pasted into a shell."""
    return f"{flag(field)} {shlex.quote(clean(text)[:100])}"


def rules(options: ReadOptions, field: str, kind: str | None = None) -> list[ColumnRule]:
    """The uses of a flag that concern one kind of file, or all of them."""
    found = []
    for text in each(getattr(options, field)):
        scope, colon, rest = text.partition(":")
        scope, rest = (scope, rest) if colon and scope in KINDS else ("", text)
        name, equals, value = map(clean, rest.partition("="))
        if field != "fill_down" and not (name and equals):
            form = "ROLE=HEADER, like lead_time=Days" if field == "column" else "COLUMN=VALUE"
            raise InputError(f"{flag(field)} {quote(text)} should be {form}.")
        if field == "column":
            name = name.lower().replace("-", "_").replace(" ", "_")
            _check_role(name, scope)
        if kind is None or scope in ("", kind):
            found.append(ColumnRule(field, scope, name, value))
    return found


def _check_role(role: str, kind: str) -> None:
    known = {"ignore"}.union(*(KINDS[name]["roles"] for name in KINDS if kind in ("", name)))
    if role not in known:
        close = difflib.get_close_matches(role, known, 1)
        fix = f"Did you mean {close[0]}?" if close else f"Use one of {', '.join(sorted(known))}."
        raise InputError(f"--column: {quote(role)} is no role{f' in {kind}' * bool(kind)}. {fix}")
