"""Plans around promotions, holidays and closures, on the generated cases of data/exports."""

import csv
import json
import pathlib
import re

import pytest
from conftest import ROOT

from sjrp_jax.cli.main import main

COSTS = "--fixed-cost 20 --holding-cost 25% --service-level 95%"


@pytest.fixture
def plan(tmp_path, monkeypatch, capsys):
    """Gives the quantities and the forecasts by item, and all that was printed."""
    monkeypatch.chdir(tmp_path)

    def run(case, flags="", today="2026-03-02", events=None):
        folder = ROOT / "tests/data/exports" / case
        files = [str(folder / "items.csv"), f"--history={folder / 'sales.csv'}"]
        for name in ("stock", "suppliers"):
            files += [f"--{name}={path}" for path in folder.glob(f"{name}.csv")]
        if events:
            pathlib.Path("events.csv").write_text(events.replace("|", "\n"), encoding="utf-8")
            files.append("--events=events.csv")
        flags = f"{COSTS} --today {today} --out plan --overwrite {flags}"
        assert main(["plan", *files, *flags.split()]) == 0
        with open("plan/order.csv", newline="", encoding="utf-8-sig") as file:
            rows = list(csv.DictReader(file))
        order, forecast = (
            {row["item"]: float(row[column]) for row in rows}
            for column in ("order_quantity", "forecast")
        )
        return order, forecast, "".join(capsys.readouterr())

    return run


def test_a_promotion_that_has_ended_is_not_the_level(plan):
    order, forecast, said = plan("promotion_ended")
    assert forecast["Alder rinse"] == pytest.approx(40, rel=0.1)
    assert order["Alder rinse"] == pytest.approx(86, rel=0.2)
    assert "'promotion' is taken to stay at its usual value" in said


def test_one_big_order_is_not_the_level(plan):
    order, _, said = plan("one_big_order")
    assert 0 < order["Birch gel"] <= 1.5 * 57
    assert 0 < order["Alder rinse"] <= 1.5 * 86
    assert "Taken as one-offs" in said


def test_weeks_with_no_sale_at_all_are_a_closure(plan):
    _, forecast, said = plan("shop_closed", today="2026-08-24")
    assert list(forecast.values()) == pytest.approx([40, 25, 60], rel=0.15)
    assert re.search("warning: .*nothing at all sold for 3 weeks from 2026-08-03", said)


def test_an_early_easter_is_ordered_for(plan):
    order, _, said = plan("easter_ahead", "--holidays DE", "2027-03-08")
    assert order["Praline egg"] >= 280
    assert re.search(r"Good Friday and Easter Monday .* Praline egg \(\+\d{3}\)", said)


def test_easter_is_over_on_easter_monday(plan):
    order, _, _ = plan("easter_over", "--holidays DE", "2026-04-06")
    assert order["Praline egg"] <= 90


def test_the_order_before_a_suppliers_holidays_covers_them(plan):
    order, _, said = plan("supplier_closed", today="2026-07-27")
    assert sum(order.values()) >= 375
    assert "takes no order from the week of 2026-08-03" in said


def test_a_stated_factor_is_planned_for_and_shown(plan):
    rows = "event,item,first,last,factor|Fair,Birch gel,2026-03-16,2026-03-22,5"
    order, forecast, said = plan("promotion_ended", events=rows)
    added = 4 * forecast["Birch gel"]
    assert 57 + added < order["Birch gel"] < 57 + 1.6 * added  # With safety stock for the fair.
    (shown,) = re.findall(r"Fair +2026-03-16 +2026-03-16 +1 +\+(\d+) +Birch gel", said)
    assert int(shown) == pytest.approx(added, rel=0.1)

    page = pathlib.Path("plan/report.html").read_text(encoding="utf-8")
    data = json.loads(re.search('id="data">(.*?)</script>', page)[1])
    marked = {
        (event["name"], data["item"][int(item)]): data["labels"][slice(*runs[-1])]
        for event in data["events"]
        for item, runs in event["runs"].items()
    }
    assert marked == {
        ("promotion", "Alder rinse"): ["2026-02-09", "2026-02-16", "2026-02-23"],
        ("Fair", "Birch gel"): ["2026-03-16"],
    }
