"""Price breaks, free freight, kits and a budget, from a planner's files to the order."""

import pathlib
import re
import shutil

import pytest
from conftest import ROOT
from test_plan import COMMAND, ordered, plan, rows, write  # noqa: F401

import sjrp_jax
from sjrp_jax.cli.main import main

SHOP = "items.csv --history sales.csv --stock stock.csv --fixed-cost 20 --holding-cost 25% "
SHOP += "--service-level 95% --today 2026-03-02 --out out"


@pytest.fixture
def shop(plan):  # noqa: F811
    def run(folder, flags):
        for name in ("plain", folder):
            shutil.copytree(ROOT / "tests/data/buying" / name, ".", dirs_exist_ok=True)
        return plan(flags, SHOP), rows("out")

    return run


def test_a_break_is_taken_where_it_pays(shop):
    _, lines = shop("price_breaks", "--prices prices.csv")
    alder, birch, _ = ordered("out").values()
    assert alder >= 250 > birch
    assert [float(lines["Alder rinse"][name]) for name in ("unit_cost", "value")] == [9, 9 * alder]


def test_an_order_is_raised_to_free_freight(shop):
    out, lines = shop("free_freight", "--suppliers suppliers.csv")
    assert sum(float(line["value"]) for line in lines.values()) >= 4000
    assert "warning" not in out


def test_a_kit_sells_its_components(shop):
    _, lines = shop("kit", "--kits kits.csv")
    forecasts = [float(line["forecast"]) for line in lines.values()]
    assert forecasts == pytest.approx([100, 55, 60], rel=0.2)


def test_a_budget_goes_where_it_saves_most(plan):  # noqa: F811
    write(
        items="item,demand_rate,backlog_cost,unit_cost,supplier,min_quantity"
        "|Tea,1040,400,3,North,|Mug,520,10,5,North,20|Pot,520,10,5,South,",
        stock="item,on_hand|Tea,0|Mug,0|Pot,-60",
    )
    flags = {"stock": "stock.csv", "fixed_cost": 50, "holding_cost": 2, "lead_time": 1}
    free, *plans = (
        sjrp_jax.plan("items.csv", **flags, budget=x) for x in (None, 1e6, 1000, 300, 0)
    )
    assert (plans[0].order_quantity == free.order_quantity).all()
    assert [one.value.sum() <= one.budget.limit for one in plans] == [True] * 4
    assert 0 == plans[0].budget.cost < plans[1].budget.cost < plans[2].budget.cost
    assert plans[2].value[0] > 300 / 2  # Tea is a third of the demand, and dear to lack.
    assert len({one.request for one in (free, *plans)}) == 5

    out = plan("--holding-cost 2 --lead-time 1 --budget 300")
    assert re.search(f"waits for money: .*'Pot'.* would be worth {free.value.sum():,.2f}", out)
    assert re.search(r"Why \(South\): .*The budget then puts off this order", out)
    assert "What waits" in pathlib.Path("plans/2025-03-03/report.html").read_text(encoding="utf-8")


def test_a_budget_needs_prices(plan):  # noqa: F811
    assert "--budget is -1.0" in plan("--budget -1", code=2)
    assert "--budget is nan" in plan("--budget nan", code=2)
    write(items="item,demand_rate,holding_cost,backlog_cost|Tea,1040,2,38|Mug,520,2,38")
    assert "--budget needs prices" in plan("--budget 100", code=2)


def test_a_solved_rule_orders_at_the_break_and_pays_the_freight(plan, capsys):  # noqa: F811
    write(items="item,demand_rate,unit_cost|Tea,520,10", stock="item,on_hand|Tea,-5")
    write(prices="item,min_quantity,unit_cost|Tea,1,10|Tea,20,9")
    solve = "solve items.csv --prices prices.csv --holding-cost 9 --backlog-cost 90 --fixed-cost 9"
    terms = "--freight 4 --free-freight-from 9000 --stderr 0.05 --policies rs --out run"
    assert main(f"{solve} {terms}".split()) == 0
    assert main(["order", "run", "--stock=stock.csv", "--periods-since-order=9"]) == 0
    said = r"(\d+) units of 1 item, worth ([\d.]+). Freight adds 4.00"
    units, value = map(float, re.search(said, capsys.readouterr().out).groups())
    assert value == 9 * units
    assert "less price breaks" in pathlib.Path("run/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_suppliers_that_are_planned_in_other_processes_get_the_same_order(plan, python):  # noqa: F811
    items = "".join(f"|Item {at},{100 + 40 * at},4,Firm {at}" for at in range(16))
    stock = "".join(f"|Item {at},-9" for at in range(16))
    write(items=f"item,demand_rate,unit_cost,supplier{items}", stock=f"item,on_hand{stock}")
    flags = "--holding-cost 2 --backlog-cost 38 --lead-time 1 --min-order-value 500 --out"
    plan(f"{flags} here")
    command = f"-m sjrp_jax plan {COMMAND} {flags} there".split()
    python(*command, cwd=pathlib.Path.cwd(), env={"PYTHONPATH": str(ROOT)})
    for name in ("order.csv", "report.html"):
        assert pathlib.Path("here", name).read_bytes() == pathlib.Path("there", name).read_bytes()
