"""The column that names the items, and the rows that have a name of their own."""

import collections
from collections.abc import Sequence

import numpy as np

from sjrp_jax.planner.files.infer import best, infer, overlap, settle
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.totals import totalled
from sjrp_jax.planner.vocabulary import says, words
from sjrp_jax.remarks import listing, quote

JOINER = "_"  # Between the parts of a key. A spreadsheet would take "1/12" or "1-12" for a date.
PARTS = ("location", "lot", "expires", "stock_status")  # These give an item several rows.


def with_item(table: Table, known: Sequence[str] = (), passed_over: Sequence[Column] = ()) -> Table:
    """The table with one column of items, which may be made of several; or with none.

    `known` are the items of another file, which this one is expected to name.
    """
    if len(parts := table.get("item")) > 1:
        (names, index), title = joined(parts, JOINER), " + ".join(map(str, parts))
        if twice := listing(name for name, n in collections.Counter(names).items() if n > 1):
            table.remarks.refuse(f"{quote(title)} gives two items the name {twice}. Rename one.")
        return table.with_made("item", title, names, index, *parts)
    if parts:
        return table
    open_table = table.with_roles(passed_over=passed_over)
    tied = best(open_table, "item", {"item": known})
    is_matched = bool(tied) and overlap(tied[0], known)
    if not (found := settle(table, "item", tied[:1] if is_matched else tied)):
        return table
    item = found[0]
    for code in (column for column in open_table.unused() if column.has("item_code")):
        is_barcode = item.has("item_code") and "sku" not in words(str(code))  # A SKU has several.
        if is_barcode or not code.has("item") or (covering := item.covers(code)) is None:
            continue
        fact = f"{quote(covering)} in {item!r} covers several of {code!r}"
        if is_matched and overlap(code, known) < is_matched:
            item.warn(f"{fact}, which are summed. Choose one with --item-column.")
            break
        table.remarks.note(f"{fact}, so that is the item.")
        return fall_back(table.with_roles(item=[code]), item)
    return table.with_roles(item=[item])


def named_rows(table: Table, known: Sequence[str] = ()) -> Table:
    """The rows of data, with the names of their items, before --keep and --drop."""
    table = without_labelled_totals(infer(with_item(table, known), roles=["item"]))
    item, parts = table.item, PARTS if table.kind == "stock" else ["location"]
    others = [column for column in table.ranked("item") if column != item]
    # A row with a place, a lot or a date of its own, and no name of any kind, continues the last.
    details = table.ranked(*parts, "due", "date", *["break_quantity"] * (table.kind == "prices"))
    continues = (item.cells == 0) & table.any(details) & ~table.any(others)
    if continues.any() and table.kind != "open-orders":
        table = table.fill_down([item], continues)
        fix = f"{spell('fill_down', str(item))} confirms that."
        table.warn(f"took each blank {item!r} for the one above. {fix}", continues)
    return table


def wanted_rows(table: Table, most_blank: float = 1.0) -> Table:
    """The rows that the user wants, without those with no item, if they are few enough."""
    item = (table := table.filtered()).item
    if (blank := item.cells == 0).any() and (blank.all() or blank.mean() > most_blank):
        return table.require_filled(item)
    return table.without(blank, f"with no {item!r}", f"{item.rule('drop', '')} confirms that.")


def fall_back(table: Table, name: Column) -> Table:
    """Replaces each blank among the items' codes by the item's `name`."""
    code = table.item
    if not (blank := (code.cells == 0) & (name.cells > 0)).any():
        return table
    index = np.where(blank, len(code.texts) + name.index, code.index)
    return table.with_made(
        "item", f"{code}, or else {name}", code.texts + name.texts, index, code, name
    )


def without_labelled_totals(table: Table) -> Table:
    """Leaves out rows such as "Drinks Total", and keeps a toothpaste called "Colgate Total"."""
    item, date, keys = table.one("item"), table.one("date"), table.get("item", "date")
    labels = (table[at] for at in range(min(len(table.names), 8)))
    columns = list(dict.fromkeys([*(column for column in labels if not column.is_numeric), *keys]))
    # A real row has its item and its date, or else is described as fully as the rest are.
    described = (table.stack(keys if date else columns) > 0).sum(axis=1)
    is_partial = described < (2 if date else np.quantile(described, 0.75) if len(described) else 0)
    suspects, drop = table.select(is_partial) if date else table, np.zeros(len(table.rows), bool)
    for column in columns:
        groups = {t: group for t in suspects[column].texts if (group := totalled(t)) is not None}
        if column.has("location") and len(column.texts) > 2 and not date:
            groups |= {text: "" for text in column.texts if says(text, "everywhere")}
        if groups and column == item:
            known = {"", *(words(text) for other in columns for text in other.texts)}
            drop |= column.among([text for text in groups if groups[text] in known]) & is_partial
            drop |= column.among([text for text in groups if not (groups[text] or date)])
        elif groups:
            is_key = column == date or (column.has(*PARTS) and not date)
            drop |= column.among(groups) & (~table.any(keys) | is_key)
    return table.without(drop, "of subtotals")


def pooled(table: Table, active: np.ndarray | bool = True) -> Table:
    """Warns when an item's `active` rows span places or variants, and gives those that role."""
    item = table.item
    spanned = [c for c in table.ranked("location", "variant") if item.covers(c, active)]
    unseen = [c for c in spanned if not table.chosen(c, "keep") and c not in table.get("location")]
    for column in unseen[:1]:
        values, apart = list(filter(None, column.texts)), (column, item)
        column.warn(
            f"summed each item's rows over column {column!r} ({listing(values, 4)}). Pick one "
            f"with {spell('keep', f'{column}={values[0]}')}, plan each with "
            f"{' '.join(spell('item_column', str(c)) for c in apart)}, or confirm the sum with "
            f"{spell('keep', f'{column}=*')}."
        )
    return table.with_roles(summed_over=spanned)


def joined(columns: Sequence[Column], joiner: str) -> tuple[list[str], np.ndarray]:
    """The distinct texts of several columns together, and each row's place among them, [rows]."""
    names, index = columns[0].texts, columns[0].index
    for column in columns[1:]:
        pairs, index = np.unique(index * len(column.texts) + column.index, return_inverse=True)
        both = (divmod(pair, len(column.texts)) for pair in pairs.tolist())
        names = [joiner.join(filter(None, (names[own], column.texts[part]))) for own, part in both]
    return names, index
