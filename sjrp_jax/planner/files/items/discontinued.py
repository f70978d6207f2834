"""The items that an items file marks as no longer bought."""

import datetime

from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.sorting import Verdicts, sort_rows
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.numbers import is_missing
from sjrp_jax.planner.vocabulary import says, truth
from sjrp_jax.remarks import listing

_ENDED = "discontinued, and never ordered"


def without_discontinued(table: Table, today: datetime.date) -> Table:
    def verdict(text: str, yes_ends: bool | None = None) -> str | None:
        if says(text, "ended") or says(text, "current") or is_missing(text) or text == "-":
            return _ENDED * says(text, "ended")
        if yes_ends and (label := parse_label(text)) and label.dated:
            return _ENDED * (max(label[2:]) <= today.toordinal())
        return None if None in (yes_ends, truth(text)) else _ENDED * (truth(text) == yes_ends)

    def judge(column: Column) -> Verdicts:
        if column in table.get("discontinued", "active"):
            return {t: verdict(t, column in table.get("discontinued")) for t in column.texts}
        marked = {text: _ENDED for text in column.texts if says(text, "ended")}
        if column.has("life") and len(column.texts) > 1:
            return {text: verdict(text) for text in column.texts}
        if column.has("life") or None not in map(verdict, column.texts[: 50 * bool(marked)]):
            return marked
        return {text: None for text in marked if "discontinu" in text.lower()}

    columns = table.get("discontinued", "active", "description", "notes") + table.unused()
    table, (ended,) = sort_rows(table, columns, judge, _ENDED)
    if ended.all():
        by = listing(table.get("discontinued", "active", "marks"))
        raise table.remarks.error(
            f"every item is discontinued, by {by}. If not, give --column ignore=NAME."
        )
    if ended.any():
        table.remarks.note(f"those are {listing(table.select(ended).item.texts)}.")
    return table.select(~ended)
