"""What a planner can say beside the files. None always means "not given"."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from sjrp_jax.errors import InputError
from sjrp_jax.remarks import Remarks

SHAPES = ("lines", "columns", "rows")
PERIODS = ("day", "week", "month")
DEMAND_MODELS = ("fit", "resample", "forecast")
DATE_ORDERS = ("day-first", "month-first")
DECIMAL_MARKS = ("point", "comma")
CHOICES = {
    "period": PERIODS,
    "demand_model": DEMAND_MODELS,
    "lead_time_unit": ("days", "working-days", "weeks", "months"),
    "sales_sign": ("positive", "negative"),
    "subtotals": ("drop", "keep"),
    "launches": ("find", "none"),
    "week_labels": tuple(
        a + side for a in ("", "forecast:", "history:") for side in ("start", "end")
    ),
}
_HISTORY_FIELDS = (
    *("demand_model", "history_sheet", "shape", "date_column", "quantity_column", "in_stock"),
    *("leave_out", "sales_sign", "subtotals", "launches"),
)

# A flag that may be repeated.
Several = str | Sequence[str] | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Settles what any table may leave open. Each field is the flag of the same name."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    item_column: Several = None
    date_order: str | None = None
    column: Several = None
    keep: Several = None
    drop: Several = None
    fill_down: Several = None
    unit_size: Several = None
    open_orders: str | None = None
    unlisted_is_zero: bool | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class ProblemOptions(ReadOptions):
    """Costs, the history and how to read it. Each field is the flag of the same name."""

    fixed_cost: float | None = None
    interest_rate: float | None = None
    period: str | None = None
    capacity: float | None = None
    holding_cost: float | str | None = None  # "25%" is a share of unit_cost.
    backlog_cost: float | None = None
    service_level: float | None = None
    unit_cost: float | None = None
    lead_time: int | str | None = None  # Periods, or a text such as "10 days".
    history: str | None = None
    demand_model: str | None = None
    history_sheet: str | None = None
    shape: str | None = None
    date_column: str | None = None
    quantity_column: str | None = None
    lost_sale_cost: float | None = None
    lost_sales: bool | None = None
    item_fixed_cost: float | None = None
    min_quantity: float | None = None
    max_stock: float | None = None
    min_order_value: float | None = None
    suppliers: str | None = None
    lead_time_unit: str | None = None
    in_stock: str | None = None
    leave_out: Several = None
    sales_sign: str | None = None
    subtotals: str | None = None
    launches: str | None = None
    week_labels: str | None = None
    events: str | None = None
    holidays: str | None = None
    lead_time_sd: float | str | None = None  # In the unit of the lead time, or like "3 days".
    deliveries: str | None = None
    prices: str | None = None
    kits: str | None = None
    freight: float | None = None
    free_freight_from: float | None = None

    def given(self) -> dict[str, Any]:
        """The fields that were set, by name."""
        return {name: value for name, value in vars(self).items() if value is not None}


def flag(field: str) -> str:
    """The command-line spelling of a field."""
    return "--" + field.replace("_", "-")


def each(given: Several) -> tuple[str, ...]:
    """The values of a flag that may be repeated."""
    return (given,) if isinstance(given, str) else tuple(given or ())


def week_labels(options: ProblemOptions, kind: str) -> str | None:
    """Whether the dates of weeks in a kind of file are their "start" or "end", if the user says."""
    scope, _, side = (options.week_labels or "").rpartition(":")
    return side if side and scope in ("", kind) else None


def check_options(options: ProblemOptions, remarks: Remarks) -> None:
    """Refuses flags that are missing, or that cannot go together."""
    if options.fixed_cost is None and options.suppliers is None:
        remarks.refuse("Give --fixed-cost: what one order costs, whatever is in it.")
    for field, choices in CHOICES.items():
        if getattr(options, field) not in (None, *choices):
            raise InputError(f"{flag(field)} must be one of {', '.join(choices)}.")
    with remarks.record.attempt():
        check_shortage_flags(options)
    for field in _HISTORY_FIELDS:
        if options.history is None and (value := getattr(options, field)) is not None:
            remarks.refuse(f"{flag(field)} {value} needs --history. Give one, or drop the flag.")


def check_shortage_flags(options: ProblemOptions) -> None:
    """Refuses flags that disagree on what running out costs."""
    given = options.given().keys()
    for field in given & {"backlog_cost", "lost_sale_cost"} if "service_level" in given else ():
        raise InputError(f"--service-level stands in for {flag(field)}: give only one.")
    if options.service_level is not None and not 0 < options.service_level < 1:
        raise InputError("--service-level must be above 0 and below 1, such as 0.95.")
    if "backlog_cost" in given and (options.lost_sales or "lost_sale_cost" in given):
        raise InputError(
            "--backlog-cost says that customers wait, and the flags for lost sales that they do "
            "not. Give one kind, and the other in a column of the items file."
        )
