"""The lists of a plan that need a buyer's eye: whole on the page, and short in the terminal."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sjrp_jax.planner.page import events
from sjrp_jax.planner.page.content import Plan
from sjrp_jax.remarks import count, listing
from sjrp_jax.report.summary import align
from sjrp_jax.report.wording import amount, number, order_size, with_error


class Section(NamedTuple):
    """`key` is its anchor, and its filter in the table of items if it has `items`."""

    key: str
    title: str
    rows: Sequence[Sequence[str]]  # The first is the header. A cell beyond it is a remark.
    summary: str
    note: str = ""
    items: Sequence[int] = ()


def sections(plan: Plan) -> Iterator[Section]:
    """Those that have something to say."""
    if (budget := plan.budget) is not None and (budget.wanted != plan.order_quantity).any():
        less = budget.wanted_value - plan.value
        cut = np.flatnonzero(budget.wanted > plan.order_quantity)
        cut = cut[np.argsort(-less[cut], kind="stable")]
        cost = (
            f"Without the budget of {budget.limit:,.2f}, the order would be worth "
            f"{budget.wanted_value.sum():,.2f}. Keeping to it is expected to cost "
            f"{amount(budget.cost)} in shortages, further orders and missed offers, if there is "
            "money for the rest later."
        )
        section = _listed(
            plan,
            "waiting",
            "What waits for money",
            cut,
            "",
            cost,
            order=_units(plan.order_quantity[cut]),
            without_the_budget=_units(budget.wanted[cut]),
            value_put_off=_money(less[cut]),
        )
        yield section._replace(summary=f"{section.summary} {cost}")
    if lines := plan.departures:
        item, units, plain_units, money, reasons = map(np.array, zip(*lines, strict=True))
        yield _listed(
            plan,
            "to-check",
            "Lines to check",
            item,
            "far from a plain rule on recent sales are ",
            "The plain rule orders on a calendar, up to recent sales plus safety stock.",
            order=_units(units),
            plain_rule=_units(plain_units),
            value_at_stake=_money(money),
            _=reasons.tolist(),
        )._replace(items=())  # The table of items has no reasons, so all are listed here.
    yield from _stock(plan)
    if rows := events.rows(plan):
        period = plan.timeline.period
        note = (
            "The units are what each event is expected to add to the forecast of the next "
            f"{count(len(plan.outlook.mean), period)}, with the {period}s just before and after it."
        )
        yield Section("events", "Events ahead", rows, align(rows), note)
    yield _levels(plan)


def _listed(
    plan: Plan, key: str, title: str, items: np.ndarray, lead: str, note: str, **columns: Sequence
) -> Section:
    """A row for each of `items`. `columns` has their cells, with remarks under "_". `lead` comes
    before their names in the summary."""
    names = [plan.labels[item] for item in items]
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    header = ["item", *(name.replace("_", " ") for name in columns if name != "_")]
    rows = [header, *zip(names, *columns.values(), strict=True)]
    summary = f"{title}: {lead}{listing(names)}." * bool(names)
    return Section(key, title, rows, summary, note, items.tolist())


def _money(values: np.ndarray) -> list[str]:
    return [f"{value:,.2f}" * bool(value) for value in values]


def _units(values: np.ndarray) -> list[str]:
    return [f"{value:,.0f}" for value in values]


def _stock(plan: Plan) -> Iterator[Section]:
    def dates(periods: np.ndarray) -> list[str]:
        return [plan.timeline.label(plan.now + int(period)) for period in periods]

    short = plan.running_out
    yield _listed(
        plan,
        "running-out",
        "Likely to run out before an order can arrive",
        short,
        "",
        "",
        chance=[f"{chance:.0%}" for chance in plan.run_out_chance[short]],
        short_from=dates(plan.run_out_period[short]),
        an_order_arrives=dates(plan.lead_time[short]),
    )
    if len(ample := plan.overstocked):
        value, cover = plan.surplus_value, plan.periods_of_cover[ample]
        lead = f"{value.sum():,.2f} is tied up in " * bool(value.any())
        yield _listed(
            plan,
            "too-much",
            "Too much stock",
            ample,
            lead,
            f"{lead}{count(len(ample), 'item')}. "
            * bool(lead)
            + "The surplus is what is on hand or on order beyond the most that an order would "
            "bring. It is listed if it would outlast half of the forecast.",
            surplus=_units(plan.surplus[ample]),
            value=_money(value[ample]),
            on_order=[number(x) * bool(x) for x in (plan.stock.on_order + plan.stock.late)[ample]],
            **{
                f"{plan.timeline.period}s of cover": [
                    x if x != "inf" else "no demand" for x in _units(cover)
                ]
            },
        )
    if len(plan.stock.lots.item) or plan.stock.unsellable.any():
        unfit, spoiling = plan.stock.unsellable, plan.expiring_unsold
        names = listing(plan.labels[item] for item in np.flatnonzero(unfit))
        note = f"Expired or not for sale, and not counted: {unfit.sum():,.0f} units of {names}."
        section = _listed(
            plan,
            "expiring",
            "Likely to expire unsold",
            spoiling,
            f"{plan.expiring.sum():,.0f} units of ",
            note * bool(names),
            units=_units(plan.expiring[spoiling]),
            value=_money(plan.expiring_value[spoiling]),
            **{"from": dates(plan.expiry_period[spoiling])},
        )
        yield section._replace(summary=f"{section.summary}\n\n{section.note}".strip())


def _levels(plan: Plan) -> Section:
    """What following minimum and maximum levels costs against the plan."""
    levels, sentences = plan.levels, []
    rows = [["rule", "orders a year", "fill rate", "units in stock", "cost a year", "more"]]
    names = "plan each time", "the levels in levels.csv", "your own levels"
    for name, own in zip(names, levels.outcomes, strict=False):
        figures = f"{own.orders:,.1f}", f"{own.fill_rate:.1%}", f"{own.stock:,.0f}"
        is_first = len(rows) == 1
        rows.append([name, *figures, amount(own.cost), "" if is_first else with_error(*own.extra)])
        extra, error = own.extra
        if not is_first:
            share = f" ({extra / levels.outcomes[0].cost:+.0%})" if levels.outcomes[0].cost else ""
            cost = (
                f"about {amount(abs(extra))} a year {'more' if extra > 0 else 'less'}{share} than"
            )
            cost = cost if abs(extra) > 2 * error and math.isfinite(error) else "about as much as"
            sentences.append(f"Following {name} is expected to cost {cost} planning each time.")
    if levels.own_order is not None:
        today = (
            order_size(levels.own_order, levels.own_value) if levels.own_order.any() else "nothing"
        )
        sentences.append(f"Today yours would order {today}.")
    summary = " ".join(sentences)
    note = (
        f"{summary} Each rule is simulated on the same demand, drawn from the forecast. Costs are "
        "those of orders, stock, shortages and missed discounts."
    )
    return Section("levels", "Minimum and maximum levels", rows, summary, note)
