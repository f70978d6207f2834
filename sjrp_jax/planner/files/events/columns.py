"""The promotions and prices that a history's own columns record. No cell of them is an error."""

import numpy as np

from sjrp_jax.planner.files.history.periods import Places
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.forecast.events import PRICE
from sjrp_jax.planner.sheets.numbers import is_missing, parse_number
from sjrp_jax.planner.vocabulary import says, truth, words

_MOST_KINDS = 8  # A column with more texts than this names single promotions, and not kinds.
_LARGEST_AMOUNT = 100  # A column with larger numbers has the codes of promotions.
_SHORTEST_NAME = 3
_MOST_DISPUTED = 0.02  # The share of a day's further lines that may have another price.


def read_marks(table: Table, places: Places) -> tuple[Table, dict[str, np.ndarray]]:
    """By name, the share of lines that each event marks, and the price.

    Each is [periods, d], with NaN where there is no line. Lines count alike whatever they sold,
    or a large sale would pass for the cause of itself.
    """
    if "item" in table.roles and "figures" in table.roles:
        return table, {}
    lines: dict[str, np.ndarray] = {}
    promotions: list[Column] = []
    unused = [c for c in table.unused() + table.get("promotion", "price") if c.is_filled]
    for column in (column for column in table.ranked("promotion", "discount") if column in unused):
        kinds = _kinds(column)
        is_plain = column in table.ranked("promotion")
        if kinds and (is_plain or _is_for_all(column, np.sum([*kinds.values()], 0), "promotion")):
            lines, promotions = lines | kinds, [*promotions, column]
    prices = [c for c in table.ranked("price") if c in unused]
    for column in prices[: "item" in table.roles or len(places.items) == 1]:
        price = np.where(column.rough > 0, column.rough, np.nan)
        if "price" in table.given or _is_for_all(column, price, "price"):
            lines[PRICE], table = price, table.with_roles(price=[column])
    with np.errstate(invalid="ignore"):
        return table.with_roles(promotion=promotions), {
            name: places.total(x[:, None]) / places.total(~np.isnan(x[:, None]))
            for name, x in lines.items()
        }


def _kinds(column: Column) -> dict[str, np.ndarray]:
    """How much of each kind of event every line has, [rows]. Amounts are one kind."""
    amounts = column.map(_amount)
    names = [text for text in column.texts if np.isnan(_amount(text))]
    if 1 < len(names) <= _MOST_KINDS and not np.nansum(amounts):
        return {
            f"{column} " * (len(t) < _SHORTEST_NAME) + t: 1.0 * column.among([t]) for t in names
        }
    is_amount = not names and amounts.max() <= _LARGEST_AMOUNT
    return {str(column): amounts if is_amount else 1.0 * (amounts != 0)} if amounts.any() else {}


def _amount(text: str) -> float:
    """One for a yes, zero for a no, a number's size, and NaN for any other text."""
    if (said := truth(text)) is not None:
        return float(said)
    if is_missing(text) or not words(text) or says(text, "no_event"):
        return 0.0
    return abs(np.fmin(*parse_number(text.removesuffix("%").strip())))


def _is_for_all(column: Column, values: np.ndarray, role: str) -> bool:
    """Whether an item's lines of one day and place agree on their `values` [rows].

    A line's total does not, nor does a price that depends on the customer or the quantity.
    """
    if "quantity" not in (table := column.table).roles:
        return True
    day = table.get("date")[0].by_day[1]
    keys = np.column_stack([day, table.stack([table.item, *table.ranked("location")])])
    order = np.lexsort(keys.T)
    order = order[~np.isnan(values[order])]
    further = (np.diff(keys[order], axis=0) == 0).all(axis=1)
    disputed = further & ~np.isclose(values[order][1:], values[order][:-1], rtol=0.01)
    if not (agree := disputed.sum() <= _MOST_DISPUTED * further.sum()):
        table.remarks.note(
            f"{column!r} differs between an item's lines of one day, so it is taken for a term of "
            f"each sale, and not for an event. {column.flag(role)} makes it one."
        )
    return agree
