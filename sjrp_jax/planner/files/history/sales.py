"""Which lines of a history are sales, and the units that each sold, whatever its sign."""

import re

import numpy as np

from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.files.quantities import read_quantities
from sjrp_jax.planner.files.sorting import Verdicts, sort_rows, warn_of_values
from sjrp_jax.planner.files.table import Table
from sjrp_jax.planner.sheets.dates import parse_label
from sjrp_jax.planner.sheets.numbers import is_missing, is_money
from sjrp_jax.planner.vocabulary import classify, says, truth
from sjrp_jax.remarks import count, listing, quote

_OUTCOMES = _VOID, _MOVED, _REFUNDED, _RETURNS = "no demand", "no sales", "refunded", "returns"
_KINDS = {"void": _VOID, "plan": _VOID, "receipt": _MOVED, "other": _MOVED}
_KINDS |= {"refunded": _REFUNDED, "return": _RETURNS}
_MOST_KINDS = 40  # A column with more values than this says something else.
_UNIX_EPOCH = 719_163  # As an ordinal. Some systems write it for "no date".
_ROWS_JUDGED = 20_000
_MOST_CLASSES = 8
_FEW_FOUND = 0.02  # Of all lines.
_ODD_SIZE = 2.5  # Times the item's other lines.


def units_sold(table: Table) -> tuple[Table, np.ndarray]:
    """The rows that are sales or returns, and their units [rows, columns]."""
    columns = table.get("cancelled", "refunded", "status") + table.unused()
    table, (void, moved, refunded, returned) = sort_rows(table, columns, _judge, *_OUTCOMES)
    if not (kept := ~void & ~moved).any():
        by = listing(table.get("cancelled", "status", "marks"))
        raise table.remarks.error(f"no line is a sale, by {by}. Say which are with --keep.")
    table = table.select(kept)
    figures = table.get("quantity", "figures")
    if money := [text for column in figures[:20] for text in column.sample if is_money(text)]:
        if "quantity" not in table.given:
            raise table.remarks.error(
                f"{quote(money[0])} is money, and the history needs units sold. Export the "
                "quantities, or name their column with --quantity-column."
            )
        table.warn(f"{quote(money[0])} is money, and counts as that many units.")
    less = table.get("returned") * (not figures[0].says("net_quantity"))
    less += table.get("cancelled_quantity") * (not figures[0].says("fulfilled_quantity"))
    sold, undone = np.split(read_quantities(table, figures + less, {})[0], [len(figures)], axis=1)
    if "quantity" in table.roles and len(figures) > 1:
        sold = np.where(np.isnan(sold).all(axis=1), np.nan, np.nansum(sold, axis=1))[:, None]
    sold = _signed(table, sold, returned[kept, None], refunded[kept, None], bool(moved.any()))
    if "figures" in table.roles:
        return table, sold
    # Beside a column of receipts or forecasts, a blank is a line of that other kind.
    idle = ~table.any(figures + less) & table.any(table.ranked("forecast", "inflow"))
    idle = (idle & ~idle.all()) | _corrections(table, sold[:, 0] * ~returned[kept])
    undone = np.nansum(abs(undone), axis=1, keepdims=True)
    return table.select(~idle), np.where(undone > 0, np.nan_to_num(sold) - undone, sold)[~idle]


def _corrections(table: Table, sold: np.ndarray) -> np.ndarray:
    """The lines [rows] that change the stock by `sold` with no customer, since they have no price.

    A shop that writes stock off that way also books what it finds. But where such gains are many,
    they are goods that it gives away, and those are demand.
    """
    lost = sold < 0
    for price in [c for c in table.ranked("price", "money") if lost.any() and c.is_numeric][:1]:
        is_free = (price.cells > 0) & (price.rough == 0)
        if is_free[~lost].mean() < 0.5 and not table.chosen(price, "keep"):
            lost, found = is_free & lost, is_free & (sold > 0)
            found &= lost.any() and found.mean() < _FEW_FOUND
            table.without(lost, f"of write-offs, with 0 in {price!r}")
            fix = "If they were sold or given away, give them a price."
            table.without(found, f"as stock that was found, with 0 in {price!r}", fix)
            return lost | found
    return np.zeros_like(lost)


def _signed(
    table: Table, values: np.ndarray, returned: np.ndarray, refunded: np.ndarray, is_typed: bool
) -> np.ndarray:
    """Units sold [rows, columns], with returns below zero.

    A ledger writes what leaves the shelf as negative, and what comes in as positive. If it
    `is_typed`, its receipts are gone already.
    """
    plain, sign = np.where(returned | refunded, 0, np.nan_to_num(values)), table.options.sales_sign
    down, up = int((plain < 0).sum()), int((plain > 0).sum())
    if down > up if sign is None else sign == "negative":
        values = np.where((plain > 0) & (not is_typed), 0, -values)
        (table.warn if up and not (is_typed or sign) else table.remarks.note)(
            "read as a ledger: negative quantities are sales, and positive ones are "
            f"{'returns' if is_typed else 'left out as deliveries'}. --sales-sign negative "
            "confirms that; with positive, the negative ones are returns."
        )
    elif sign is None and down > 2 and -plain[plain < 0].sum() > 0.4 * plain[plain > 0].sum():
        table.warn(
            f"{count(down, 'negative figure')} are netted off as returns, and undo much of the "
            "sales. If this is a stock ledger, give --sales-sign negative; if not, positive."
        )
    # A refunded line is the sale itself, unless all of them are the negative entries for one.
    if (refunded & (values > 0)).any():
        values = np.where(refunded, 0, values)
    return np.where(returned, -abs(values), values)


def _judge(column: Column) -> Verdicts:
    table = column.table
    for role, outcome in (("cancelled", _VOID), ("refunded", _REFUNDED)):
        if column in table.get(role):
            return {text: outcome * _is_set(text) for text in column.texts}
    if verdicts := _by_kind(column, column in table.get("status")):
        return verdicts
    if column.has("confirmed"):
        return {text: None for text in column.texts if truth(text) is False}
    if column.has("life", "discontinued"):
        return {text: None for text in column.texts if says(text, "ended") or truth(text)}
    remarks = column.texts[:20_000] if column.has("remark") else ()
    return {text: None for text in remarks if classify(text, "lines") in ("void", "refunded")}


def _is_set(text: str) -> bool:
    if (said := truth(text)) is not None or is_missing(text):
        return bool(said)
    if (label := parse_label(text)) and label.dated:
        return max(label[2:]) > _UNIX_EPOCH
    return classify(text, "lines") in ("void", "return", "refunded")


def _by_kind(column: Column, is_named: bool) -> Verdicts:
    """What a column of statuses or types says, under such a header or under any."""
    table, is_coded, is_state = column.table, column.says("movement"), column.says("state")
    # A customer may be called Bill, and a shop Returns.
    if not is_named and (column.has("background", "item", "location") or column.is_numeric):
        return {}
    most = _MOST_KINDS * (5 if is_named and (is_coded or not column.is_numeric) else 1)
    if len(np.unique(column.cells[:2000])) > most or len(column.texts) > most:
        return {}
    kinds = {t: "blank" if is_missing(t) else classify(t[:60], "lines") for t in column.texts}
    kinds |= {t: own for t in kinds if is_coded and (own := classify(t[:3], "movements"))}
    present, unknown = set(kinds.values()), list(kinds.values()).count(None)
    sorts = (
        len(kinds) > 1 and present & {None, *_KINDS} and (not table.get("item") or column.varies)
    )
    if not is_named and not (sorts and present & _KINDS.keys()):
        return {}
    if not is_named and 2 * unknown >= len(kinds) - ("" in kinds):
        return {t: None for t, kind in kinds.items() if kind in ("void", "receipt") and len(t) > 2}
    # Some words mean what the others in their column leave to them.
    outcomes: dict = {None: None if sorts else "", **_KINDS}
    if is_state or present <= {None, *_KINDS}:
        # With no sales beside it, a "Receipt" may be the till's and a "Transfer" the bank's.
        outcomes |= dict.fromkeys(("receipt", "other"), outcomes[None])
    if not is_state and present & {"outflow", "invoice"}:
        outcomes |= {"refunded": _RETURNS, "delivery": _MOVED * ("outflow" in present)}
    orders = [text for text, kind in kinds.items() if kind == "order"]
    later = [text for text in kinds if kinds[text] == "invoice" or says(text, "sent")]
    if orders and later and not is_state and not table.chosen(column):
        column.warn(
            f"column {column!r} has both {quote(orders[0])} and {quote(later[0])}, so a sale may "
            f"count twice. Leave one out, like {column.rule('drop', orders[0])}."
        )
    return {text: outcomes.get(kind, "") for text, kind in kinds.items()}


def warn_of_odd_lines(table: Table, sold: np.ndarray) -> None:
    """Looks through the unused columns. `sold` is [rows]."""
    judged = (sold > 0) & (np.arange(len(sold)) % (len(sold) // _ROWS_JUDGED + 1) == 0)
    for column in table.select(judged).unused():
        is_label = column.has("item", "background", "location", "date", "life")
        may_sort = column.is_filled and (column.has("vague_item") or not is_label)
        if may_sort and not column.has_dates and (large := _large_class(column, sold[judged])):
            why = f", though they are {large[1]:.0f} times the size of the others"
            warn_of_values(column, [large[0]], why)
            break
    # Two exports that overlap, pasted together, repeat whole lines with their order numbers.
    numbers = [column for column in table.ranked("order") if not column.has("vague_item")]
    if numbers and not table.chosen(numbers[0]) and (sold != 1).any():  # A till's lines may repeat.
        weights = np.random.default_rng(0).integers(1, 2**62, len(table.names))
        hashes = sum(cells * weight for cells, weight in zip(table.cells.T, weights, strict=True))
        hashes = np.sort(np.asarray(hashes)[numbers[0].cells > 0])
        if (repeats := int((hashes[1:] == hashes[:-1]).sum())) > max(4, 0.05 * len(hashes)):
            fact = f"{repeats:,} lines repeat another in every column, {numbers[0]!r} too"
            fix = f"Delete any that were exported twice, or give {numbers[0].flag('ignore')}."
            table.remarks.warn(f"{fact}, and all count. {fix}", share=repeats / len(hashes))


def _large_class(column: Column, sold: np.ndarray) -> tuple[str, float] | None:
    """A value that marks lines far larger than their items' others, as deliveries are.

    The numbers of documents count for nothing, so "PO-17" and "PO-18" are one value, "PO-*".
    """
    is_numbered = len(column.texts) > _MOST_CLASSES
    classes = column.map(lambda text: re.sub(r"\d.*", "*", text) if is_numbered else text, object)
    if (column.is_numeric and not column.is_binary) or len(set(classes)) > _MOST_CLASSES:
        return None
    size, item = np.log(sold), column.table.item.index
    for text in dict.fromkeys(classes):
        others = np.bincount(item, rest := classes != text)
        usual = np.bincount(item, size * rest) / np.maximum(others, 1)
        excess = (size - usual[item])[~rest & (others[item] >= 3)]
        if len(excess) >= 3 and np.quantile(excess, 0.25) > np.log(_ODD_SIZE):
            return text, float(np.exp(excess.mean()))
    return None
