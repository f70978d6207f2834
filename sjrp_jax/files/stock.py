"""The stock file: what is on hand and on order today."""

import dataclasses
import os
import re
from collections.abc import Sequence

import numpy as np

from sjrp_jax.files.names import header_key, match_items
from sjrp_jax.files.numbers import read_numbers
from sjrp_jax.files.options import ReadOptions
from sjrp_jax.files.table import read_table
from sjrp_jax.model.problem import MAX_AMOUNT
from sjrp_jax.remarks import Remarks, count, listing, quote

_AFFECTS_POSITION = re.compile(
    "order|backlog|transit|incoming|inbound|reserved|allocated|committed"
)


@dataclasses.dataclass(frozen=True, eq=False)
class Stock:
    """Today's stock in the order of `items`.

    Attributes:
      on_hand: negative for a backlog, [d].
      on_order: ordered and not yet delivered, [d].
    """

    items: tuple[str, ...]
    on_hand: np.ndarray
    on_order: np.ndarray
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def position(self) -> np.ndarray:
        """The inventory position, which is what a policy looks at, [d]."""
        return self.on_hand + self.on_order


def read_stock(
    path: str | os.PathLike[str], items: Sequence[str], options: ReadOptions | None = None
) -> Stock:
    """Reads the stock of `items`, each of which the file must list."""
    remarks = Remarks().about(path)
    table = read_table(
        path,
        options or ReadOptions(),
        remarks,
        roles=("item", "on_hand", "on_order"),
        usual_sheets="stock|inventory",
    )
    table, item = table.keyed_by_item()
    on_hand = table.only(table.candidates("on_hand"), "stock on hand")
    on_order = table.only(table.candidates("on_order"), "stock on order")
    if on_hand is None:
        raise table.missing("on_hand", "Name the column of current stock 'on_hand'")
    columns = [on_hand] if on_order is None else [on_hand, on_order]
    remarks.note(
        f"read {listing(table.names[column] for column in (item, *columns))}"
        f"{'; with no on_order column, nothing is on order' if on_order is None else ''}."
    )
    for name in table.note_left_out([item, *columns]):
        if _AFFECTS_POSITION.search(header_key(name).replace("reorder", "")):
            remarks.warn(
                f"column {quote(name)} is not used. Count deliveries to come in on_order, and "
                "take what is owed to customers off on_hand."
            )

    names, index = table.distinct(item)
    matches = match_items(items, names, remarks)
    unknown = [names[position] for position in np.setdiff1d(np.arange(len(names)), matches)]
    if missing := [items[position] for position in np.flatnonzero(matches < 0).tolist()]:
        raise remarks.error(
            f"no row for {count(len(missing), 'item')}: {listing(missing, 20)}. Add a row for "
            "each, with 0 if there is no stock."
            + (f" These names match no item: {listing(unknown)}." if unknown else "")
        )
    if unknown:
        remarks.warn(f"left out {count(len(unknown), 'unknown item')}: {listing(unknown, 20)}.")
    known = np.isin(index, matches)
    table, index = table.select(known), index[known]
    if len(repeated := np.flatnonzero(np.bincount(index) > 1)):
        remarks.warn(f"summed the rows of {listing(names[position] for position in repeated)}.")

    values = np.zeros((len(index), 2))
    values[:, : len(columns)] = read_numbers(table, columns)
    too_large = f"has more than {MAX_AMOUNT:g} units. Correct the figure."
    for column, wrong, fix in (
        (on_hand, np.isnan(values[:, 0]), "has no figure. Give one, or 0 if there is no stock."),
        (on_order, values[:, 1] < 0, "is below zero. Write a backlog as a negative on_hand."),
        (on_hand, np.abs(values[:, 0]) > MAX_AMOUNT, too_large),
        (on_order, values[:, 1] > MAX_AMOUNT, too_large),
    ):
        if column is not None and wrong.any():
            row = int(wrong.argmax())
            raise table.error_at(row, column, f"{quote(table.text(row, item))} {fix}")
    if blank := int(np.isnan(values[:, 1]).sum()):
        remarks.note(f"nothing is on order in the {count(blank, 'row')} with no figure for it.")
    held, ordered = (np.bincount(index, column)[matches] for column in np.nan_to_num(values).T)
    return Stock(tuple(items), held, ordered, tuple(remarks.notes), tuple(remarks.warnings))
