"""What the user says of columns and rows: --column, --keep, --drop and --fill-down."""

import difflib
import re
import shlex
import tomllib
from importlib import resources
from typing import Any, NamedTuple

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.options import ReadOptions, each, flag
from sjrp_jax.remarks import clean, quote

KINDS = tomllib.loads(resources.files(__package__).joinpath("kinds.toml").read_text("utf-8"))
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


def rules(options: ReadOptions, *fields: str, kind: str | None = None) -> list[ColumnRule]:
    """The uses of some flags that concern one kind of file, or all of them."""
    found = []
    for field, text in ((own, text) for own in fields for text in each(getattr(options, own))):
        scope, colon, rest = text.partition(":")
        scope, rest = (scope, rest) if colon and scope in KINDS else ("", text)
        name, equals, value = map(clean, rest.partition("="))
        if field != "fill_down" and not (name and equals):
            form = "ROLE=HEADER, like lead_time=Days" if field == "column" else "COLUMN=VALUE"
            raise InputError(f"{flag(field)} {quote(text)} should be {form}.")
        known = {"ignore"}.union(*(KINDS[own]["roles"] for own in KINDS if scope in ("", own)))
        if field == "column" and (name := re.sub("[- ]", "_", name.lower())) not in known:
            close = difflib.get_close_matches(name, known, 1)
            fix = (
                f"Did you mean {close[0]}?" if close else f"Use one of {', '.join(sorted(known))}."
            )
            raise InputError(f"--column {quote(text)} names no role. {fix}")
        found.append(ColumnRule(field, scope, name, value))
    return [rule for rule in found if kind is None or rule.kind in ("", kind)]
