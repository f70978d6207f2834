"""The items that an items file marks as no longer bought."""

import datetime

import numpy as np

from sjrp_jax.planner.files.names import has_role
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.vocabulary import says, truth
from sjrp_jax.remarks import listing, quote


def without_discontinued(table: Table, item: int) -> tuple[Table, list[int]]:
    """The items that are still bought, and the columns that say so."""

    def has_ended(text: str) -> bool | None:
        label = parse_label(text)
        if label and label.dated:
            return max(label[2:]) <= datetime.date.today().toordinal()
        if says(text, "ended"):
            return True
        return False if says(text, "current") else truth(text)

    def is_active(text: str) -> bool | None:
        return False if says(text, "ended") else says(text, "current") or truth(text)

    flags = {column: table.marks(column, has_ended) == 1 for column in table.ranked("discontinued")}
    flags |= {column: table.marks(column, is_active) == 0 for column in table.ranked("active")}
    for column in sorted(set(table.free()) - {item, *flags}):
        name, texts = table.names[column], [text for text in table.distinct(column)[0] if text]
        odd = [text for text in texts[:50] if not says(text, "ended") and not says(text, "current")]
        marked = [text for text in texts if says(text, "ended")]
        if has_role(name, "life") or (marked and not odd):
            flags[column] = table.where(column, marked.__contains__)
        if table.is_settled(column):
            continue
        if has_role(name, "life") and odd and len(table.distinct(column)[0]) > 1:
            table.remarks.warn(
                f"items with {listing(odd)} in column {quote(name)} are planned. Leave out any "
                f"that are no longer bought, like {spell('drop', f'{name}={odd[0]}')}."
            )
        elif column not in flags and (named := [t for t in marked if "discontinu" in t.lower()]):
            table.remarks.warn(
                f"column {quote(name)} has {quote(named[0])}, and that item is planned. "
                f"{spell('drop', f'{name}=*discontinu*')} leaves it out."
            )
    ended = np.logical_or.reduce([np.zeros(len(table.rows), bool), *flags.values()])
    if ended.any():
        by = listing(table.names[column] for column, rows in flags.items() if rows.any())
        if ended.all():
            raise table.remarks.error(
                f"every item is discontinued, by column {by}. If not, give --column ignore=NAME."
            )
        names = table.select(ended).distinct(item)[0]
        table.remarks.note(f"discontinued by column {by}, and never ordered: {listing(names)}.")
    return table.select(~ended), list(flags)
