"""The promotions and prices that a history's own columns record. No cell of them is an error."""

import numpy as np

from sjrp_jax.planner.files.balances import rough_values
from sjrp_jax.planner.files.history.layout import Layout
from sjrp_jax.planner.files.history.placing import Places
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.forecast.events import PRICE
from sjrp_jax.planner.sheets.dates import without_time
from sjrp_jax.planner.sheets.numbers import is_missing, parse_number
from sjrp_jax.planner.vocabulary import says, truth, words
from sjrp_jax.remarks import listing, quote

_MOST_KINDS = 8  # A column with more texts than this names single promotions, and not kinds.
_LARGEST_AMOUNT = 100  # A column with larger numbers has the codes of promotions.
_SHORTEST_NAME = 3
_MOST_DISPUTED = 0.02  # The share of a day's further lines that may have another price.


def read_marks(
    table: Table, layout: Layout, places: Places, used: list[int]
) -> dict[str, np.ndarray]:
    """By name, the share of lines that each event marks, and the price. Adds to `used`.

    Each is [periods, d], with NaN where there is no line. Lines count alike whatever they sold,
    or a large sale would pass for the cause of itself.
    """
    if layout.shape == "rows":
        return {}

    def found(role: str) -> list[int]:
        return [c for c in table.ranked(role) if c not in used and table.is_filled(c)]

    lines: dict[str, np.ndarray] = {}
    read = []
    for column in dict.fromkeys(found("promotion") + found("discount")):
        kinds = _kinds(table, column)
        is_discount = column not in table.ranked("promotion")
        amount = np.sum(list(kinds.values()), axis=0)
        if kinds and (not is_discount or _is_for_all(table, layout, column, amount)):
            lines |= kinds
            read.append(column)
    for column in found("price")[: layout.item is not None or len(places.items) == 1]:
        price = rough_values(table, [column])[:, 0]
        price = np.where(price > 0, price, np.nan)
        if "price" in table.given or _is_for_all(table, layout, column, price):
            lines[PRICE] = price
            read.append(column)
    if read:
        table.remarks.note(f"events from {listing(table.names[column] for column in read)}.")
    used += read
    with np.errstate(invalid="ignore"):
        return {
            name: places.total(x[:, None]) / places.total(~np.isnan(x[:, None]))
            for name, x in lines.items()
        }


def _kinds(table: Table, column: int) -> dict[str, np.ndarray]:
    """How much of each kind of event every line has, [rows]. Amounts are one kind."""
    header, (texts, index) = table.names[column], table.distinct(column)
    amounts = np.array([_amount(text) for text in texts])
    if not np.nan_to_num(amounts, nan=1).any():
        return {}
    names = [text for text, amount in zip(texts, amounts, strict=True) if np.isnan(amount)]
    if not names and amounts.max() <= _LARGEST_AMOUNT:
        return {header: amounts[index]}
    if 1 < len(names) <= _MOST_KINDS and not np.nansum(amounts):
        return {
            name if len(name) >= _SHORTEST_NAME else f"{header} {name}": 1.0 * (index == at)
            for at, name in enumerate(texts)
            if name in names
        }
    return {header: 1.0 * (amounts != 0)[index]}


def _amount(text: str) -> float:
    """One for a yes, zero for a no, a number's size, and NaN for any other text."""
    if (said := truth(text)) is not None:
        return float(said)
    if is_missing(text) or not words(text) or says(text, "no_event"):
        return 0.0
    return abs(np.fmin(*parse_number(text.removesuffix("%").strip())))


def _is_for_all(table: Table, layout: Layout, column: int, values: np.ndarray) -> bool:
    """Whether an item's lines of one day and place agree on their `values` [rows].

    A line's total does not, nor does a price that depends on the customer or the quantity.
    """
    if layout.item is None or layout.date is None:
        return True
    texts, index = table.distinct(layout.date)
    day = np.unique([without_time(text) for text in texts], return_inverse=True)[1][index]
    keys = np.column_stack([day, table.cells[:, [layout.item, *table.ranked("location")]]])
    order = np.lexsort(keys.T)
    order = order[~np.isnan(values[order])]
    further = (np.diff(keys[order], axis=0) == 0).all(axis=1)
    disputed = further & ~np.isclose(values[order][1:], values[order][:-1], rtol=0.01)
    if disputed.sum() <= _MOST_DISPUTED * further.sum():
        return True
    name, role = table.names[column], "price" if column in table.ranked("price") else "promotion"
    table.remarks.note(
        f"{quote(name)} differs between an item's lines of one day, so it is taken for a term of "
        f"each sale, and not for an event. {spell('column', f'{role}={name}')} makes it one."
    )
    return False
