"""The column that names the items, and the rows that have a name of their own."""

from collections.abc import Sequence

import numpy as np

from sjrp_jax.planner.files.infer import best, infer, overlap, settle
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.totals import totalled
from sjrp_jax.planner.vocabulary import says, words
from sjrp_jax.remarks import count, listing, quote

JOINER = "_"  # Between the parts of a key. A spreadsheet would take "1/12" or "1-12" for a date.
PARTS = ("location", "lot", "expires", "stock_status")  # These give an item several rows.


def with_item(table: Table, known: Sequence[str] = (), passed_over: Sequence[Column] = ()) -> Table:
    """The table with one column of items, which may be made of several; or with none.

    Args:
      known: the items of another file, which this one is expected to name.
    """
    if "item" in table.roles:
        return _joined(table) if len(table.get("item")) > 1 else table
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
        table.warn(
            f"took the blank {item!r} of {count(int(continues.sum()), 'row')} for the one above. "
            f"{spell('fill_down', str(item))} confirms that.",
            continues,
        )
    return table


def wanted_rows(table: Table, most_blank: float = 1.0) -> Table:
    """The rows that the user wants, without those with no item, if they are few enough."""
    table = table.filtered()
    if not (blank := table.item.cells == 0).any():
        return table
    if blank.all() or blank.mean() > most_blank:
        return table.require_filled(table.item)
    table.warn(
        f"left out {count(int(blank.sum()), 'row')} with no {table.item!r}, from row "
        f"{table.rows[blank.argmax()]}. {table.item.rule('drop', '')} confirms that.",
        blank,
    )
    return table.select(~blank)


def fall_back(table: Table, name: Column) -> Table:
    """Replaces each blank among the items' codes by the item's `name`."""
    code = table.item
    if not (blank := (code.cells == 0) & (name.cells > 0)).any():
        return table
    index = np.where(blank, len(code.texts) + name.index, code.index)
    wider = table.with_column(f"{code}, or else {name}", code.texts + name.texts, index)
    return wider.with_roles(item=[len(table.names)], key=[code, name])


def without_labelled_totals(table: Table) -> Table:
    """Leaves out rows such as "Drinks Total", and keeps a toothpaste called "Colgate Total"."""
    item, date = table.one("item"), table.one("date")
    columns = [table[at] for at in range(min(len(table.names), 8)) if not table[at].is_numeric]
    keys = table.get("item", "date")
    # A real row is described in the other columns as fully as the rest are.
    described = (table.stack(list({*columns, *keys})) > 0).sum(axis=1)
    is_partial = described < np.quantile(described, 0.75) if len(described) else described > 0
    if date and not (is_partial := (table.stack(keys) == 0).any(axis=1) | (not item)).any():
        return table
    drop, labels = np.zeros(len(table.rows), bool), set[str]()
    for column in dict.fromkeys([*columns, *keys]):
        texts = table.select(is_partial | (not date))[column].texts
        groups = {text: group for text in texts if (group := totalled(text)) is not None}
        if column.has("location") and len(column.texts) > 2 and not date:
            groups |= {text: "" for text in column.texts if says(text, "everywhere")}
        if groups and column == item:
            labels = labels or {words(text) for c in [*columns, item] for text in c.texts}
            of_group = [text for text, group in groups.items() if group in labels]
            drop |= column.among([text for text in groups if not groups[text]]) & (
                is_partial | (not date)
            )
            drop |= column.among(of_group) & is_partial
        elif groups:
            is_key = column == date or (column.has(*PARTS) and not date)
            drop |= column.among(groups) & (~table.any(keys) | is_key)
    return without_totals(table, drop)


def without_totals(table: Table, totals: np.ndarray) -> Table:
    """Leaves out the rows `totals` [rows], and says so."""
    if totals.any():
        row = table.rows[totals.argmax()]
        table.remarks.note(
            f"left out {count(int(totals.sum()), 'row')} of subtotals, from row {row} "
            f"({listing(filter(None, table.grid.row(row - 1)), 2)})."
        )
    return table.select(~totals)


def pooled(table: Table, active: np.ndarray | bool = True) -> Table:
    """Warns when an item's `active` rows span places or variants, and gives those that role."""
    item = table.item
    spanned = {
        c: name for c in table.ranked("location", "variant") if (name := item.covers(c, active))
    }
    for column, name in spanned.items():
        if not table.chosen(column, "keep") and column.at not in table.given.get("location", ()):
            values = list(filter(None, column.texts))
            column.warn(
                f"summed the rows of {quote(name)} and others over column {column!r} "
                f"({listing(values, 4)}). Pick one with {spell('keep', f'{column}={values[0]}')}, "
                f"plan each with {spell('item_column', str(column))} "
                f"{spell('item_column', str(item))}, or confirm the sum with "
                f"{spell('keep', f'{column}=*')}."
            )
            break
    return table.with_roles(summed_over=spanned)


def _joined(table: Table) -> Table:
    first, *others = parts = table.get("item")
    names, index, title = first.texts, first.index, " + ".join(map(str, parts))
    for column in others:
        pairs, index = np.unique(index * len(column.texts) + column.index, return_inverse=True)
        both = (divmod(pair, len(column.texts)) for pair in pairs.tolist())
        names = [JOINER.join(filter(None, (names[own], column.texts[part]))) for own, part in both]
    if len(set(names)) < len(names):
        twice = quote(next(name for name in names if names.count(name) > 1))
        raise table.remarks.error(f"{quote(title)} gives two items the name {twice}. Rename one.")
    return table.with_column(title, names, index).with_roles(item=[len(table.names)], key=parts)
