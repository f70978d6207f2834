"""How sure a forecast is: a standard deviation, an interval or quantiles, under any tool's name."""

import re
import statistics
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.files.names import header_key
from sjrp_jax.planner.files.profile import Column
from sjrp_jax.planner.sheets.numbers import read_numbers
from sjrp_jax.planner.vocabulary import words
from sjrp_jax.remarks import listing

MEDIAN = 50.0
_DEVIATION = re.compile(r"(.* )?(sd|std|stdev|stddev|sigma|se|(standard|st) (dev\w*|error))( .*)?")
_BOUND = re.compile(r"(.*?) ?\b(lo|low|lower|hi|high|upper) ?(\d\d(?: \d+)?)?( bound| limit)?")
_QUANTILE = re.compile(
    r"(?P<of>.*?)[\W_]*?(?:(?<![a-z])(?P<mark>p|q|quantile|percentile|pctl?)[-_ =(\[]*)?"
    r"(?<![\d.,])(?P<level>\d{1,2}(?:[.,_]\d+)?|\.\d+|\d\d5)"
    r"(?P<percent> ?%|(?:st|nd|rd|th)?[ _]percentile)?[)\]]?(?:[ _]quantile)?"
)
_ASSUMED_LEVEL = 80.0
_PREFERRED_LEVEL = 90.0


class Quantile(NamedTuple):
    """A column's level in percent, and what its header has before that: a model or an item."""

    of: str
    percent: float


def quantile_of(header: str) -> Quantile | None:
    """Reads "0.1", "q0.025", "y_q0.100", "p97.5", "Model-q-10", "90%" and "median"."""
    stem, _, last = words(header).rpartition(" ")
    if last == "median":
        return Quantile(stem, MEDIAN)
    found = _QUANTILE.fullmatch(header.lower()[:200])
    if not found or _BOUND.fullmatch(words(header)):
        return None
    text = re.sub(r"[,_]", ".", found["level"])
    level = float(f".{text}" if re.fullmatch(r"\d{3}", text) else text)  # "q025" is 2.5%.
    is_share = level < 1 and not found["percent"]
    if not level or not (found["mark"] or is_share or (found["percent"] and not found["of"])):
        return None
    return Quantile(words(header[: found.end("of")]), round(level * (100 if is_share else 1), 6))


def is_spread(header: str) -> bool:
    key = header_key(header)
    return bool(_DEVIATION.fullmatch(key) or _BOUND.fullmatch(key) or quantile_of(header))


def read_deviation(
    means: Column, numeric: list[Column], mean: np.ndarray
) -> tuple[np.ndarray, list[Column]]:
    """Standard deviations [rows], and those of the `numeric` columns that they come from."""
    table, (stated, bounds) = means.table, _spread_columns(numeric, str(means))
    for column in table.only(stated, "standard deviation"):
        column.refuse(
            (deviation := read_numbers(table, [column])[:, 0]) < 0, "is below 0. Correct it."
        )
        return deviation, [column]
    if not (levels := [level for level, is_upper in bounds if is_upper]):
        if bounds:
            table.warn(
                f"{listing(bounds.values())} say only how low demand may be, so the spread is "
                "ours. Add an upper bound or quantile."
            )
        return np.nan * mean, []
    level = min(levels, key=lambda level: abs(level - _PREFERRED_LEVEL))
    columns = [bounds[level, side] for side in (False, True) if (level, side) in bounds]
    low, high = read_numbers(table, columns).T[[0, -1]]
    # A skewed law's mean may lie above an upper quantile.
    is_skewed = len(columns) > 1 and quantile_of(str(columns[-1]))
    fault = "is below the mean or the lower bound. Correct it."
    columns[-1].refuse(high < (low if is_skewed else np.fmax(low, mean)), fault)
    if not level:
        table.warn(
            f"took {listing(columns)} for an {_ASSUMED_LEVEL:g}% interval. If it is not, put the "
            "level in the headers, as in 'lower 95' and 'upper 95'."
        )
    # A lower bound of zero may have been cut off there.
    half = np.where((low > 0) & (len(columns) > 1), (high - low) / 2, high - mean)
    deviations = statistics.NormalDist().inv_cdf(0.5 + (level or _ASSUMED_LEVEL) / 200)
    return np.where(half < 0, np.nan, half) / deviations, columns


def _spread_columns(
    numeric: list[Column], mean_header: str
) -> tuple[list[Column], dict[tuple[float, bool], Column]]:
    """The mean's standard deviations, and its bounds by their level and whether they are upper."""
    median = quantile_of(mean_header)
    model = median.of if median else header_key(mean_header)
    own = {"", model, model.removesuffix(" mean"), "demand", "forecast", "y"}
    stated, bounds = [], {}
    for column in numeric:
        key = header_key(str(column).replace("(", " "))
        if (found := _DEVIATION.fullmatch(key)) and (found[1] or "").strip() in own:
            stated.append(column)
        elif (found := _BOUND.fullmatch(key)) and found[1].strip() in own:
            bounds[float((found[3] or "0").replace(" ", ".")), found[2][0] != "l"] = column
        elif (quantile := quantile_of(str(column))) and quantile.of in own:
            above = round(quantile.percent - MEDIAN, 4)
            bounds |= {(2 * abs(above), above > 0): column} if above else {}
    return stated, bounds
