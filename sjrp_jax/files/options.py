"""What a planner can say beside the files. None always means "not given"."""

import dataclasses

SHAPES = ("lines", "columns", "rows")
PERIODS = ("day", "week", "month")
DEMAND_MODELS = ("fit", "resample")
DATE_ORDERS = ("day-first", "month-first")
DECIMAL_MARKS = ("point", "comma")


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Settles what any table may leave open. Each field is the flag of the same name."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    item_column: str | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class ProblemOptions(ReadOptions):
    """Costs, the history and how to read it. Each field is the flag of the same name."""

    fixed_cost: float | None = None
    interest_rate: float | None = None
    period: str | None = None
    capacity: float | None = None
    holding_cost: float | None = None
    backlog_cost: float | None = None
    service_level: float | None = None
    unit_cost: float | None = None
    lead_time: int | None = None
    history: str | None = None
    demand_model: str | None = None
    history_sheet: str | None = None
    shape: str | None = None
    date_column: str | None = None
    quantity_column: str | None = None
    date_order: str | None = None

    def given(self) -> dict[str, float | str]:
        """The fields that were set, by name."""
        return {name: value for name, value in vars(self).items() if value is not None}


def flag(field: str) -> str:
    """The command-line spelling of a field."""
    return "--" + field.replace("_", "-")
