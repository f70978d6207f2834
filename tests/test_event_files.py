"""Events, prices and holidays as they are read, before anything is learned of them."""

import datetime
import pathlib
import re

import numpy as np
import pytest

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.loading import read_inputs
from sjrp_jax.planner.files.options import ProblemOptions

# The history has the first eight of these weeks.
WEEKS = [str(datetime.date(2026, 1, 5) + datetime.timedelta(7 * week)) for week in range(12)]


def lines(header="", tea=("",) * 8, mug=""):
    """Weekly sales of two items, with more columns."""
    rows = (f"|{day},Tea,20{more}|{day},Mug,9{mug}" for day, more in zip(WEEKS, tea, strict=False))
    return f"date,item,quantity{header}{''.join(rows)}"


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(events=None, history=None, **flags):
        for name, text in {"history": history or lines(), "events": events}.items():
            if text is not None:
                flags[name] = f"{name}.csv"
                pathlib.Path(flags[name]).write_text(text.replace("|", "\n"), encoding="utf-8")
        return read_inputs(None, ProblemOptions(fixed_cost=1, demand_model="forecast", **flags))

    return read


def marked(inputs):
    """By event, the periods that have it for Tea, and for Mug."""
    return {
        event.name: [np.flatnonzero(share > 0).tolist() for share in (event.share * [1, 1]).T]
        for event in inputs.events.events
    }


@pytest.mark.parametrize(
    ("header", "yes", "no"),
    [
        ("promotion", "yes", "no"),
        ("onpromotion", "True", "False"),
        ("Promo Flag", "X", ""),
        ("Aktion", "ja", "nein"),
        ("DISPLAY", "0.4", "0"),
        ("Discount %", "15%", "0%"),
        ("promo_id", "40711", ""),
        ("Promotion", "Spring sale", "No Promotion"),
    ],
)
def test_a_column_of_the_history_marks_events(read, header, yes, no):
    cells = [f",{yes if week in (2, 3) else no}" for week in range(8)]
    inputs = read(history=lines(f",{header}", cells, f",{no}"))
    assert marked(inputs) == {header: [[2, 3], []]}
    assert inputs.history.quantities.mean(axis=0).tolist() == [20, 9]


def test_a_columns_few_texts_are_kinds_of_event(read):
    cells = [",", ",BOGO", ",", ",Flyer", ",", ",BOGO", ",", ","]
    inputs = read(history=lines(",promo type", cells, ","))
    assert marked(inputs) == {"BOGO": [[1, 5], []], "Flyer": [[3], []]}


def test_a_price_that_differs_by_customer_is_no_event(read):
    history = lines(",price", [",4"] * 8, ",2") + "".join(f"|{day},Tea,5,3" for day in WEEKS[:8])
    assert read(history=history).events.price is None
    assert read(history=history, column="price=price").events.price[0].tolist() == [3.5, 2]


def test_lines_to_come_may_plan_a_promotion(read):
    history = lines(",promo", [",1", *[",0"] * 7], ",0") + f"|{WEEKS[9]},Tea,,1"
    inputs = read(history=history)
    assert (inputs.history.num_periods, marked(inputs)) == (8, {"promo": [[0, 9], []]})


@pytest.mark.parametrize(
    "events",
    [
        "event,item,first,last|Sale,Tea,2026-01-19,2026-02-01|Sale,Tea,2026-03-09,2026-03-15",
        "event,item,first,last|Sale,Tea,2026-01-19,2026-01-26|Sale,Tea,2026-03-09,",
        "Campaign;SKU;Start date;End date|Sale 2025;Tea;19.01.2026;01.02.2026"
        "|Sale 2026;Tea;09.03.2026;15.03.2026",
        "event,item,first,last|Sale,Tea,2026-W04,2026-W05|sale,Tea,2026-W11,",
    ],
    ids=["days", "the weeks' first days", "an export", "ISO weeks"],
)
def test_listed_events(read, events):
    (event,) = read(events).events.events
    assert event.share.T.tolist() == [[0, 0, 1, 1, 0, 0, 0, 0, 0, 1], [0] * 10]


def test_a_factor_counts_for_the_days_that_it_covers(read):
    rows = "event,item,first,last,factor|Fair,,2026-03-04,2026-03-10,8|Fair,Mug,2026-03-02,,0"
    factor = read(rows).events.stated(11)["Fair"]
    tea, mug = factor[7:].T
    assert tea == pytest.approx([1, 6, 3, 1], abs=1e-4)
    assert mug == pytest.approx([1, 41 / 7, 3, 1], abs=1e-4)


def test_a_listed_promotion_goes_on_from_the_historys_column(read):
    history = lines(",On promo", [",1", *[",0"] * 7], ",0")
    inputs = read(f"event,item,first|promotion,Mug,{WEEKS[9]}", history)
    assert marked(inputs) == {"On promo": [[0], [9]]}
    assert not inputs.warnings


def test_a_listed_price_goes_on_from_the_historys_column(read):
    history = lines(",price", [",4"] * 8, ",2")
    price = read(
        "event,item,first,last,price|Sale,Tea,2026-03-09,2026-03-17,3", history
    ).events.price
    assert price[7:, 0] == pytest.approx([4, np.nan, 3, 4 - 2 / 7], abs=1e-4, nan_ok=True)


@pytest.mark.parametrize(
    ("events", "warning"),
    [
        ("event,first|Fair,2026-03-09", "has not seen 'Fair'.*State a factor"),
        ("event,first,item,price|Sale,2026-03-09,Tea,3", "its prices are not used"),
        ("event,first,item,factor|Sale,2026-03-09,Tae,2", "1 unknown item: 'Tae'"),
        ("event,first,Uplift %|Sale,2026-01-12,50", "'Uplift %'.*factor"),
    ],
)
def test_what_cannot_be_used_gets_a_warning(read, events, warning):
    assert re.search(warning, " ".join(read(events).warnings))


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ("event,item|Sale,Tea", "--column first=NAME"),
        ("event,first,last|Sale,2026-03-09,2026-03-02", "row 2.*before 'first'"),
        ("event,first|Sale,2026-03-09|,2026-03-16", "row 3.*blank"),
        ("event,first|Sale,soon", "row 2.*'soon'"),
        ("event,first|Sale,9", "period numbers, and the plan goes by dates"),
        ("event,first,factor|Sale,2026-03-09,-1", "row 2.*factor from 0"),
        ("event,first,price|Sale,2026-03-09,3", "row 2.*needs an item"),
    ],
)
def test_bad_rows_are_refused(read, events, message):
    with pytest.raises(InputError, match=f"events.csv.*{message}"):
        read(events)


def test_holidays_move_with_the_calendar(read):
    weeks = marked(read(holidays="de-by"))["Good Friday and Easter Monday"][0]
    starts = [datetime.date(2026, 1, 5) + datetime.timedelta(7 * week) for week in weeks[:2]]
    assert list(map(str, starts)) == ["2026-03-30", "2027-03-22"]
    # Its eve is on 2026-02-16 and 2027-02-05.
    (new_year,) = (x for name, x in marked(read(holidays="CN")).items() if "Chinese New" in name)
    assert new_year[0][:2] == [6, 56]


@pytest.mark.parametrize(("code", "message"), [("Germany", "like DE"), ("DE-XX", "one of BB")])
def test_an_unknown_calendar_is_refused(read, code, message):
    with pytest.raises(InputError, match=message):
        read(holidays=code)
