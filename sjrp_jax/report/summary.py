"""The table that compares a run's policies, from the contents of result.json."""

from collections.abc import Sequence
from typing import Any


def align(rows: Sequence[Sequence[str]]) -> str:
    """Columns of plain text: the first to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )


def comparison(result: dict[str, Any]) -> str:
    """One row a policy, cheapest first; then the neural candidates, and what was skipped."""
    policies = result["policies"]
    best = abs(policies[result["best"]]["cost"]) or 1.0
    rows = [["policy", "cost", "gap to best", "orders a year", "fill rate", "time to solve"]]
    for name, entry in sorted(policies.items(), key=lambda pair: pair[1]["cost"]):
        gap = f"{entry['gap'] / best:+.2%} ± {entry['gap_stderr'] / best:.2%}"
        rows.append(
            [
                name,
                _cost(entry),
                "best" if name == result["best"] else gap,
                f"{entry['orders_per_year']:.2f}",
                f"{entry['fill_rate']:.1%}",
                f"{entry['seconds']:.1f} s",
            ]
        )
    parts = [align(rows)]
    if "neural" in policies:
        neural = policies["neural"]
        rows = [["neural levels from", "cost", ""]]
        for name, entry in neural["candidates"].items():
            rows.append([name, _cost(entry), "chosen" if name == neural["levels_from"] else ""])
        parts.append(align([*rows, ["control (no network)", _cost(neural["control"]), ""]]))
    parts += [f"Skipped: {reason}" for reason in result["skipped"].values()]
    return "\n\n".join(parts)


def _cost(entry: dict[str, Any]) -> str:
    if entry.get("estimator") == "exact":
        return f"{entry['cost']:,.2f} (exact)"
    return f"{entry['cost']:,.2f} ± {entry['stderr']:,.2f}"
