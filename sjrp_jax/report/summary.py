"""The table that compares a run's policies, from the contents of result.json."""

from collections.abc import Sequence
from typing import Any, NamedTuple


def align(rows: Sequence[Sequence[str]]) -> str:
    """Columns of plain text: the first to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:], strict=True)]
        ).rstrip()
        for row in rows
    )


class Yearly(NamedTuple):
    """What turns a discounted total into the cost a year that a policy can change."""

    goods: float  # The discounted price of the goods.
    factor: float  # From a discounted total to the steady cost a year with the same total.


_AS_IS = Yearly(0.0, 1.0)
_STAGES = {
    "threshold": "the blind threshold",
    "paper": "the paper's method",
    "finished": "finished",
}


def comparison(result: dict[str, Any], yearly: Yearly | None = None) -> str:
    """One row a policy, cheapest first; then the neural candidates, and what was skipped.

    Costs are discounted totals, as in the paper. With `yearly` they lead with a year's cost
    without the goods, and gaps are shares of that.
    """
    policies, best, unit = result["policies"], result["best"], yearly or _AS_IS
    base = policies[best]["cost"] - unit.goods
    heading = "cost a year" if yearly else "cost"
    total = ["discounted total"] if yearly else []
    bound = result.get("lower_bound")
    gaps = ["gap to best", *["gap to bound"] * (bound is not None)]
    rows = [["policy", heading, *gaps, "orders a year", "fill rate", *total, "time to solve"]]
    for name, entry in sorted(policies.items(), key=lambda pair: pair[1]["cost"]):
        gaps = ["best" if name == best else _share(entry["gap"], entry["gap_stderr"], base)]
        if bound is not None:
            gaps.append(_share(entry["gap_to_bound"], entry["stderr"], bound - unit.goods))
        rows.append(
            [
                name,
                _cost(entry, unit),
                *gaps,
                f"{entry['orders_per_year']:.2f}",
                f"{entry['fill_rate']:.1%}",
                *([_cost(entry, _AS_IS)] if yearly else []),
                f"{entry['seconds']:.1f} s",
            ]
        )
    parts = [align(rows)]
    if yearly:
        lead = f"{best} costs {_cost(policies[best], unit)} a year in orders, stock and shortages."
        if yearly.goods > 0:
            lead += (
                f"\nThe goods cost another {yearly.goods * yearly.factor:,.0f} a year under any "
                "policy, and only the discounted total includes them."
            )
        parts.insert(0, lead)
    if bound is not None:
        amount = f"{(bound - unit.goods) * unit.factor:,.2f}{' a year' * bool(yearly)}"
        parts.append(f"Lower bound: no policy can cost less than {amount}.")
    if result.get("lower_bound_note"):
        parts.append(result["lower_bound_note"])
    if "neural" in policies:
        neural = policies["neural"]
        if "control" in neural:
            rows = [["neural levels from", heading, ""]]
            for name, entry in neural["candidates"].items():
                rows.append([name, _cost(entry, unit), "chosen" * (name == neural["levels_from"])])
            parts.append(
                align([*rows, ["control (no network)", _cost(neural["control"], unit), ""]])
            )
        if stages := neural.get("stages"):
            rows, blind = [["neural, by stages", heading, "gap to threshold"]], stages["threshold"]
            for name, entry in stages.items():
                gap = _share(entry["gap"], entry["gap_stderr"], blind["cost"] - unit.goods)
                rows.append([_STAGES[name], _cost(entry, unit), gap * (entry is not blind)])
            parts.append(align(rows))
            if neural["decides"] != "finished":
                parts.append(
                    f"The finish gained nothing clear, so it keeps the decisions of "
                    f"{_STAGES[neural['decides']]} and adds their value."
                )
        if stuck := neural.get("searches_that_did_not_move"):
            parts.append(f"The search did not move from its start for: {', '.join(stuck)}.")
    if "minimum_cost" in result:
        cost, error = result["minimum_cost"]
        parts.append(f"The minimum order value costs {best} {cost:,.2f} ± {error:,.2f} a year.")
    parts += result.get("notes", [])
    parts += [f"Skipped: {reason}" for reason in result["skipped"].values()]
    return "\n\n".join(parts)


def _share(gap: float, error: float, base: float) -> str:
    base = abs(base) or 1.0
    return f"{gap / base:+.2%} ± {error / base:.2%}"


def _cost(entry: dict[str, Any], unit: Yearly) -> str:
    cost = (entry["cost"] - unit.goods) * unit.factor
    if entry.get("estimator") == "exact":
        return f"{cost:,.2f} (exact)"
    return f"{cost:,.2f} ± {entry['stderr'] * unit.factor:,.2f}"
