"""Which column names the items, judged by its header, its cells and the other files."""

from collections.abc import Collection, Sequence
from typing import TypeVar

import numpy as np

from sjrp_jax.planner.files.names import has_role, match_items, rank
from sjrp_jax.planner.files.roles import RoleSheet
from sjrp_jax.planner.files.rules import spell
from sjrp_jax.planner.sheets.numbers import holds_numbers
from sjrp_jax.planner.sheets.totals import totalled
from sjrp_jax.planner.vocabulary import says, words
from sjrp_jax.remarks import Remarks, count, listing, quote

Table = TypeVar("Table", bound=RoleSheet)

JOINER = "_"  # Between the parts of a key. A spreadsheet would take "1/12" or "1-12" for a date.
_PARTS = ("location", "lot", "expires", "stock_status")  # These give an item several rows.
_MOST_SEARCHED = 30  # Columns in which the names of another file are looked for.


def keyed_by_item(table: Table, known: Sequence[str] = ()) -> tuple[Table, int]:
    """The rows that the user wants, each with an item's name, and the column that holds it.

    Args:
      known: the items of another file, which this one is expected to name.
    """
    table, item = choose_item(table, table.ranked("item"), table.free(), known)
    if item is None:
        raise table.missing("item", "Name one 'item', or give --item-column")
    table = drop_labelled_totals(table, item)
    blank = table.cells[:, item] == 0
    others = [column for column in table.ranked("item") if column != item]
    roles = (*(_PARTS if table.kind == "stock" else ["location"]), "due", "date")
    below = [column for role in roles for column in table.ranked(role)]
    # A row with a place, a lot or a date of its own, and no name of any kind, continues the last.
    continues = blank & table.cells[:, below].any(axis=1) & ~table.cells[:, others].any(axis=1)
    if continues.any() and table.kind != "open-orders":
        table.remarks.warn(
            f"took the blank {quote(table.names[item])} of {count(int(continues.sum()), 'row')} "
            f"for the one above. {spell('fill_down', table.names[item])} confirms that."
        )
        table = table.fill_down([item], continues)
    table = table.filtered()
    blank = table.cells[:, item] == 0
    if len(blank) and blank.all():
        return table.require_filled(item), item
    if blank.any():
        table.remarks.warn(
            f"left out {count(int(blank.sum()), 'row')} with no {quote(table.names[item])}, from "
            f"row {table.rows[blank.argmax()]}. {spell('drop', table.names[item] + '=')} confirms "
            "that."
        )
    return table.select(~blank), item


def choose_item(
    table: Table, named: Sequence[int], others: Sequence[int], known: Sequence[str] = ()
) -> tuple[Table, int | None]:
    """The item's column, which is added to the table if it is made from several.

    Args:
      named: the columns whose headers fit, the best first.
      others: more columns in which to look for the `known` names.
    """
    if given := table.given.get("item"):
        return (table, given[0]) if len(given) == 1 else _joined(table, given)
    named = [column for column in named if table.is_filled(column)] or named
    best = [c for c in named if rank(table.names[c], "item") == rank(table.names[named[0]], "item")]
    matching = _matching(table, [*named, *others], named, known) if len(known) else []
    if matching:
        best = [column for column in best if column in matching][:1] or matching[:1]
    elif not any(covers_several(table, one, other) for one in best for other in best):
        # Columns that tell the same items apart are as good as each other, unless they are vague.
        best = best if any(has_role(table.names[c], "vague_item") for c in best) else best[:1]
    item = table.only(best, "item", "--item-column")
    if item is None:
        return table, None
    for code in named:
        if code == item or not has_role(table.names[code], "item_code"):
            continue
        if (covering := covers_several(table, item, code)) is None:
            continue
        fact = f"{quote(covering)} in {quote(table.names[item])} covers several of "
        fact += quote(table.names[code])
        is_code = has_role(table.names[item], "item_code")
        if is_code and "sku" not in words(table.names[code]):
            continue  # One SKU may well have several barcodes.
        if matching and code not in matching:
            table.remarks.warn(f"{fact}, which are summed. Choose one with --item-column.")
            break
        table.remarks.note(f"{fact}, so that is the item.")
        return fall_back(table, code, item)
    return table, item


def fall_back(table: Table, code: int, name: int) -> tuple[Table, int]:
    """A column of codes in which each blank is replaced by the item's name."""
    blank = (table.cells[:, code] == 0) & (table.cells[:, name] > 0)
    if not blank.any():
        return table, code
    (codes, code_index), (names, name_index) = table.distinct(code), table.distinct(name)
    index = np.where(blank, len(codes) + name_index, code_index)
    title = f"{table.names[code]}, or else {table.names[name]}"
    return table.with_column(title, codes + names, index), len(table.names)


def drop_labelled_totals(table: Table, item: int) -> Table:
    """Leaves out rows such as "Drinks Total", and keeps a toothpaste called "Colgate Total"."""
    texts = [
        column for column in range(min(len(table.names), 8)) if not holds_numbers(table, column)
    ]
    groups = {column: table.distinct(column)[0] for column in {item, *texts}}
    blank = table.cells[:, item] == 0
    drop = np.zeros(len(blank), bool)
    for column, labels in groups.items():
        totals = {label: group for label in labels if (group := totalled(label)) is not None}
        if has_role(table.names[column], "location") and len(labels) > 2:
            totals |= {label: "" for label in labels if says(label, "everywhere")}
        if not totals:
            continue
        if column != item:
            is_part = any(has_role(table.names[column], role) for role in _PARTS)
            drop |= table.where(column, totals.__contains__) & (blank | is_part)
            continue
        # A real item is described in the other columns as fully as the rest are.
        described = (table.cells[:, texts] > 0).sum(axis=1)
        seen = {words(label) for labels in groups.values() for label in labels}
        bare = {label for label, group in totals.items() if not group}
        of_group = {label for label, group in totals.items() if group in seen}
        drop |= table.where(item, bare.__contains__)
        drop |= table.where(item, of_group.__contains__) & (
            described < np.quantile(described, 0.75)
        )
    return without_totals(table, drop)


def without_totals(table: Table, totals: np.ndarray) -> Table:
    """Leaves out the rows `totals` [rows], and says so."""
    if totals.any():
        row = int(totals.argmax())
        cells = filter(None, (table.text(row, column) for column in range(len(table.names))))
        table.remarks.note(
            f"left out {count(int(totals.sum()), 'row')} of subtotals, from row {table.rows[row]} "
            f"({listing(cells, 2)})."
        )
    return table.select(~totals)


def warn_of_pooling(
    table: RoleSheet, item: int, active: np.ndarray | bool = True
) -> Collection[int]:
    """Warns when an item's `active` rows span places or variants, and returns that column."""
    pooled = []
    for column in (*table.ranked("location"), *table.ranked("variant")):
        if column == item or (name := covers_several(table, item, column, active)) is None:
            continue
        pooled.append(column)
        if table.is_settled(column, ["keep"]) or column in table.given.get("location", ()):
            continue
        header, values = table.names[column], [text for text in table.distinct(column)[0] if text]
        apart = f"{spell('item_column', header)} {spell('item_column', table.names[item])}"
        table.remarks.warn(
            f"summed the rows of {quote(name)} and others over column {quote(header)} "
            f"({listing(values, 4)}). Pick one with {spell('keep', f'{header}={values[0]}')}, plan "
            f"each with {apart}, or confirm the sum with {spell('keep', header + '=*')}."
        )
        break
    return pooled


def _joined(table: Table, columns: Sequence[int]) -> tuple[Table, int]:
    names, index = table.distinct(columns[0])
    for column in columns[1:]:
        parts, part_index = table.distinct(column)
        pairs, index = np.unique(index * len(parts) + part_index, return_inverse=True)
        names = [
            JOINER.join(filter(None, (names[pair // len(parts)], parts[pair % len(parts)])))
            for pair in pairs.tolist()
        ]
    title = " + ".join(table.names[column] for column in columns)
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise table.remarks.error(
            f"{quote(title)} gives two items the name {quote(twice)}. Rename one."
        )
    return table.with_column(title, names, index), len(table.names)


def _matching(
    table: RoleSheet, columns: Sequence[int], named: Sequence[int], known: Sequence[str]
) -> list[int]:
    """The columns that hold the most `known` names. Only `named` ones may hold plain numbers."""
    scores = {}
    for column in list(dict.fromkeys(columns))[:_MOST_SEARCHED]:
        if column not in named and holds_numbers(table, column):
            continue
        if len(texts := table.distinct(column)[0]) <= 100_000:
            scores[column] = int((match_items(known, texts, Remarks()) >= 0).sum())
        if scores.get(column) == len(known) and not named[1:]:
            break
    most = max(scores.values(), default=0)
    return [column for column, score in scores.items() if score == most > 0]


def covers_several(
    table: RoleSheet, coarse: int, fine: int, active: np.ndarray | bool = True
) -> str | None:
    """A text of one column that goes with several texts of another, if there is one."""
    rows = (table.cells[:, coarse] > 0) & (table.cells[:, fine] > 0) & active
    outer, inner = table.cells[rows, coarse], table.cells[rows, fine]
    last = np.zeros(len(table.grid.texts), np.int32)
    last[outer] = inner
    differs = last[outer] != inner
    return table.grid.texts[outer[differs.argmax()]] if differs.any() else None
