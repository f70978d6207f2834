"""The user's own forecast. The statsforecast layouts are as its version 2.1 writes them."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sjrp_jax.errors import InputError
from sjrp_jax.planner.files.forecasts.reader import read_forecast
from sjrp_jax.planner.files.options import ProblemOptions
from sjrp_jax.planner.files.timeline import Timeline
from sjrp_jax.planner.forecast.history import History
from sjrp_jax.remarks import Remarks

NAN = np.nan
WEEKS = Timeline.starting(datetime.date(2025, 1, 6), "week")  # Period 8 starts on 3 March.


@pytest.fixture
def read(tmp_path):
    def read(text, timeline=WEEKS, column=None):
        (tmp_path / "f.csv").write_text(text.replace("|", "\n"))
        remarks = Remarks()
        forecast = read_forecast(
            tmp_path / "f.csv", ["Tea", "Mug"], timeline, 8, ProblemOptions(), remarks, column
        )
        return forecast, " ".join(remarks.warnings)

    return read


def days(first, number, weekdays=range(7)):
    dates = (datetime.date.fromisoformat(first) + datetime.timedelta(n) for n in range(number))
    return "item,date,forecast" + "".join(f"|Tea,{d},3" for d in dates if d.weekday() in weekdays)


@pytest.mark.parametrize(
    "text",
    [
        "item,period,mean|Tea,2025-03-03,20|Tea,2025-03-10,30|Mug,2025-03-10,5",
        "SKU;Week;Forecast qty|Tea;2025-W10;20,0|Tea;2025-W11;30,0|Mug;2025-W11;5,0",
        "item,period,mean|Tea,1,20|Tea,2,30|Mug,2,5",
        "item,period,mean|Tea,0,20|Tea,1,30|Mug,1,5",
        "unique_id,ds,Naive|Tea,9,20|Tea,10,30|Mug,10,5",
        ",unique_id,ds,AutoETS|0,Tea,2025-03-09,20|1,Tea,2025-03-16,30|2,Mug,2025-03-16,5",
        "item,2025-02-24,2025-03-03,2025-03-10|Tea,99,20,30|Mug,99,,5",
        "date,Mug,Tea|2025-03-03,,20|2025-03-10,5,30",
    ],
)
def test_layouts(read, text):
    forecast, warnings = read(text)
    np.testing.assert_array_equal(forecast.outlook(8).mean, [[20, NAN], [30, 5]])
    assert np.isnan(forecast.outlook(8).noise).all()
    assert not warnings


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("mean,sd", "20,4"),
        ("forecast,Std Dev", "20,4"),
        ("ETS,ETS-lo-95,ETS-lo-80,ETS-hi-80,ETS-hi-95", "20,12.16,14.874,25.126,27.84"),
        ("Point Forecast,Lo 80,Hi 80", "20,14.874,25.126"),
        ("mean,Lower (95%),Upper (95%)", "20,0,27.84"),
        ("p10,p50,p90", "14.874,20,25.126"),
    ],
)
def test_spreads(read, header, cells):
    forecast, warnings = read(f"item,period,{header}|Tea,2025-03-03,{cells}")
    assert forecast.outlook(8).mean[0, 0] == 20
    assert forecast.outlook(8).noise[0, 0] == pytest.approx(16, rel=1e-3)
    assert not warnings


def test_one_of_two_models_is_chosen_with_its_own_interval(read):
    text = "unique_id,ds,A,A-lo-80,A-hi-80,B,B-lo-80,B-hi-80|Tea,2025-03-09,9,1,17,20,14.874,25.126"
    with pytest.raises(InputError, match=r"'A', 'B' could each be .* --forecast-column"):
        read(text)
    assert read(text, column="B")[0].outlook(8).noise[0, 0] == pytest.approx(16, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "means"),
    [
        (days("2025-03-01", 19), [21, 21]),
        (days("2025-03-03", 14, range(5)), [15, 15]),
        ("item,ds,mean|Tea,2025-03-31,310|Tea,2025-04-30,600", [70] * 4 + [130] + [140] * 3),
    ],
)
def test_days_and_months_are_regrouped_into_weeks(read, text, means):
    forecast, warnings = read(text)
    assert forecast.outlook(8).mean[:, 0] == pytest.approx(means)
    assert not warnings


def test_numbers_go_on_from_the_historys(read):
    forecast, _ = read("item,week,mean|Tea,48,1|Tea,50,7", Timeline("week", 41, "week"))
    np.testing.assert_array_equal(forecast.outlook(8).mean[:, 0], [NAN, 7])


def test_a_backtest_sees_only_what_was_known(read):
    forecast, _ = read(
        "unique_id,ds,cutoff,y,Naive|Tea,2025-02-23,2025-02-16,99,1|Tea,2025-03-02,2025-02-16,99,2"
        "|Tea,2025-03-02,2025-02-23,99,3|Tea,2025-03-09,2025-03-02,99,4"
    )
    forecast.require_cutoffs()
    known = [forecast.outlook(seen).mean[:, 0].tolist() for seen in (6, 7, 8)]
    assert known == [[1, 2], [3], [4]]
    assert np.isnan(forecast.outlook(5).mean).all()
    with pytest.raises(InputError, match="might see the future"):
        read("item,period,mean|Tea,2025-03-03,20")[0].require_cutoffs()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("item,period,mean|Tea,2025-03-03,20|Jar,2025-03-03,1", "1 unknown item: 'Jar'"),
        ("item,period,mean|Tea,2025-02-03,20", "no forecast for the week of 2025-03-03 or later"),
        ("item,ds,yhat,yhat_lower,yhat_upper|Tea,2025-03-03,20,15,25", "for an 80% interval"),
        (days("2025-03-05", 3), "covered only in part"),
    ],
)
def test_warnings(read, text, words):
    assert words in read(text)[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("item,period,mean|Jar,2025-03-03,20", "none of its items"),
        ("item,period,mean|Tea,2025-03-03,20|Tea,2025-03-03,9", "more than one forecast"),
        ("item,period,mean|Tea,14,20", "start at 14"),
        ("item,mean|Tea,20", "no period column"),
        ("item,period,mean,sd|Tea,1,20,-1", "row 2, column 'sd'"),
        ("item,period,mean,lo 80,hi 80|Tea,1,20,25,15", "row 2, column 'hi 80'"),
        ("item,period,mean|Tea,1,1e11", "past the limit"),
    ],
)
def test_refusals(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@given(
    st.dates(datetime.date(1990, 1, 1), datetime.date(2090, 1, 1)),
    st.sampled_from(["day", "week", "month"]),
    st.integers(0, 400),
)
def test_a_timeline_finds_its_own_periods(day, period, index):
    timeline = Timeline.starting(day, period)
    assert timeline.index(day.toordinal()) == 0
    assert timeline.index(timeline.start(index)) == index
    assert timeline.index(timeline.start(index) - 1) == index - 1
    history = History(("Tea",), (timeline.label(0),), period, np.ones((1, 1)), np.ones((1, 1)))
    assert Timeline.of(history) == timeline


@pytest.mark.parametrize("header", ["Uplift %", "Promo factor", "Forecast change"])
def test_a_change_is_not_taken_for_units(read, header):
    with pytest.raises(InputError, match="looks like a change"):
        read(f"item,date,{header}|Tea,2025-03-03,200")
    forecast, _ = read(f"item,date,{header},units|Tea,2025-03-03,200,92")
    assert forecast.mean.tolist() == [92]


def test_parts_of_weeks_are_not_called_out_of_date(read):
    _, warnings = read(days("2025-03-06", 7))
    assert "only in part" in warnings
    assert "up to date" not in warnings


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("mean,0.1,0.2,0.5,0.8,0.9", "20,14.874,16.6,19.9,23.4,25.126"),
        ("mean,q0.025,q0.975", "20,12.16,27.84"),
        ("mean,q025,q975", "20,12.16,27.84"),
        ("forecast,p2.5,p97.5", "20,12.16,27.84"),
        ("y_q0.100,y_q0.500,y_q0.900", "14.874,20,25.126"),
        ("Net,Net-q-10,Net-q-90", "20,14.874,25.126"),
        ("quantile_0.05,quantile_0.5,quantile_0.95", "13.421,20,26.579"),
        ("10%,50%,90%", "14.874,20,25.126"),
        ("median,90th percentile", "20,25.126"),
        ("Net-median,Net-lo-80.0,Net-hi-80.0", "20,14.874,25.126"),
    ],
)
def test_quantiles_in_other_tools_words(read, header, cells):
    forecast, warnings = read(f"item_id,timestamp,{header}|Tea,2025-03-03,{cells}")
    assert forecast.outlook(8).mean[0, 0] == 20
    assert forecast.outlook(8).noise[0, 0] == pytest.approx(16, rel=1e-3)
    assert not warnings


def test_a_column_for_each_item_and_quantile(read):
    header = ",".join(f"{item}_q0.{level}00" for item in ("Mug", "Tea") for level in (1, 5, 9))
    forecast, _ = read(f"time,{header}|2025-03-03,2.437,5,7.563,14.874,20,25.126")
    assert forecast.outlook(8).mean.tolist() == [[20, 5]]
    assert forecast.outlook(8).noise[0] == pytest.approx([16, 4], rel=1e-3)


def first_use(forecast, timeline):
    """The first day on which a backtest may use the forecast."""
    return timeline.label(int(forecast.seen.min()))


@pytest.mark.parametrize(
    ("period", "cutoff", "dates", "expected"),
    [
        ("week", "2025-03-01", ["2025-04-01", "2025-05-01"], "2025-04-07"),
        ("week", "2025-03-01", ["2025-04-01"], "2025-04-07"),
        ("week", "2025-03-31", ["2025-04-30", "2025-05-31"], "2025-04-07"),
        ("day", "2025-03-01", ["2025-04-01", "2025-05-01"], "2025-04-01"),
        ("day", "2025-03-03", ["2025-03-10", "2025-03-17"], "2025-03-10"),
        ("day", "2025-03-09", ["2025-03-16", "2025-03-23"], "2025-03-10"),
        ("week", "2025-03-03", ["2025-03-10", "2025-03-17"], "2025-03-10"),
    ],
)
def test_a_cutoff_stands_for_its_whole_month_or_week(read, period, cutoff, dates, expected):
    timeline = Timeline.starting(datetime.date(2025, 1, 6), period)
    rows = "".join(f"|Tea,{date},{cutoff},300" for date in dates)
    forecast, _ = read(f"unique_id,ds,cutoff,ETS{rows}", timeline)
    assert first_use(forecast, timeline) == expected


def test_mondays_that_end_their_weeks(read, tmp_path):
    text = "unique_id,ds,ETS|Tea,2025-03-10,20|Tea,2025-03-17,30"
    forecast, warning = read(text)
    assert forecast.outlook(8).mean[:, 0].tolist() == [20, 30]
    assert "--week-labels" in warning
    for side, first in (("forecast:end", 8), ("start", 9)):
        options, remarks = ProblemOptions(week_labels=side), Remarks()
        forecast = read_forecast(tmp_path / "f.csv", ["Tea"], WEEKS, 8, options, remarks)
        assert (forecast.period.min(), remarks.warnings) == (first, [])


@pytest.mark.parametrize(("actuals", "periods"), [((51, 59), [5, 6]), ((60, 70), [6, 7])])
def test_actual_sales_show_which_week_a_date_stands_for(tmp_path, actuals, periods):
    rows = [f"Tea,2025-02-{day},2025-02-10,{y},9" for day, y in zip((17, 24), actuals, strict=True)]
    (path := tmp_path / "f.csv").write_text("\n".join(["unique_id,ds,cutoff,y,ETS", *rows]))
    sales = np.arange(10.0)[:, None] * [1, 10]
    forecast = read_forecast(
        path, ["Mug", "Tea"], WEEKS, 6, ProblemOptions(), Remarks(), sales=sales
    )
    assert forecast.period.tolist() == periods
    assert forecast.seen.tolist() == [6, 6]  # Either way, it saw sales of the week of 10 February.


@pytest.mark.parametrize(("more", "mean", "warned"), [("", 20, 0), ("\nTea,1,7", 7, 1)])
def test_a_replaced_codes_forecast_passes_to_its_successor(tmp_path, more, mean, warned):
    (path := tmp_path / "f.csv").write_text(f"item,period,mean\nOld,1,20{more}")
    remarks, old = Remarks(), {"left_out": ["Old"], "successors": {"Old": "Tea"}}
    forecast = read_forecast(path, ["Tea"], WEEKS, 8, ProblemOptions(), remarks, **old)
    assert (forecast.mean.tolist(), len(remarks.warnings)) == ([mean], warned)
