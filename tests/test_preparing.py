"""Returns from prices, predictors as they were known, and real calendars."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nprlit
from nprlit import NprlitWarning, align, ivx_test, read_table
from nprlit.data.preparing import as_known, excess_returns

CASES = Path(__file__).parent / "cases"
MONTHS = pd.period_range("2021-01", "2021-04", freq="M")


def case(name, **options):
    return read_table(CASES / f"{name}.csv", **options)


def test_monthly_excess_returns_from_daily_prices():
    returns = excess_returns(case("daily_prices")["Adj Close"], case("bill_rate")["BILL"] / 100, frequency="monthly")
    assert_allclose(returns, np.log([1.1 / 1.001, 0.9 / 1.002, 1.1 / 1.003, 1 / 1.004]))
    assert returns.index.equals(MONTHS) and returns.attrs["source"] == ("daily_prices.csv", "bill_rate.csv")


@pytest.mark.parametrize(
    ("last", "calendar", "frequency", "finished"),
    [
        ("2021-07-30", "B", "monthly", "2021-07"),  # a Friday; the month ends on Saturday
        ("2021-07-30", "D", "monthly", "2021-06"),
        ("2021-07-29", "B", "monthly", "2021-06"),
        ("2021-05-28", "B", "monthly", "2021-05"),  # before Memorial Day
        ("2024-03-28", "B", "quarterly", "2024Q1"),  # before Good Friday
        ("2021-11-30", "B", "annual", "2020"),
        ("2021-07-29", "B", "weekly", "2021-07-23 00:00:00"),
        ("2021-08-31", "ME", "quarterly", "2021Q2"),
    ],
)
def test_an_unfinished_period_is_left_out(last, calendar, frequency, finished):
    days = pd.date_range("2019-01-01", last, freq=calendar)
    assert str(excess_returns(pd.Series(100.0, days), frequency=frequency).index[-1]) == finished


def test_dividends_are_added_in_the_period_in_which_they_were_paid():
    prices = pd.Series(100.0, pd.bdate_range("2020-12-01", "2021-04-30"))
    paid = pd.Series([9.0, 0.5, 0.5, 9.0], pd.to_datetime(["2020-11-02", "2021-02-01", "2021-02-27", "2021-05-03"]))
    assert_allclose(excess_returns(prices, dividends=paid, frequency="monthly"), [0, np.log(1.01), 0, 0])


@pytest.mark.parametrize(("calendar", "year"), [("B", 252), ("D", 365), ("W-WED", 52), ("QE", 4), ("YS", 1)])
def test_a_rate_is_spread_over_the_year(calendar, year):
    prices = pd.Series(100.0, pd.date_range("1990-01-01", periods=30, freq=calendar))
    assert_allclose(excess_returns(prices, 0.05), -np.log1p(0.05 / year))


def test_no_return_spans_a_missing_month():
    prices = pd.Series([100, 101, np.nan, 103, 104.0], pd.period_range("2020-12", periods=5, freq="M"))
    with pytest.warns(NprlitWarning, match="missing"):
        assert list(excess_returns(prices).dropna().index) == [MONTHS[0], MONTHS[3]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prices": [100, 101, 102]}, "no dates"),
        ({"prices": pd.Series([100, 0, 102, 103], MONTHS)}, "2021-02.*positive"),
        ({"rate": 5}, "percent"),
        ({"frequency": "daily"}, "cannot give daily"),
        ({"frequency": "month"}, "Did you mean 'monthly'"),
        ({"rate": pd.Series(0.01, MONTHS - 24)}, "no value known"),
    ],
)
def test_bad_prices_and_rates_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        excess_returns(**{"prices": pd.Series([100, 101, 102, 103], MONTHS)} | arguments)


@pytest.mark.parametrize("dates", [MONTHS, MONTHS.to_timestamp(), pd.date_range("2021-01", periods=4, freq="BME")])
def test_last_known_values(dates):
    assert list(as_known(case("monthly_inflation"), dates, delay=1)["inflation"]) == [0.1, 0.2, 0.3, 0.4]
    assert list(as_known(case("daily_spread"), dates)["SPREAD"]) == [1.24, 1.44, 1.66, 1.89]
    for ratio in (case("quarterly_ratio"), case("quarterly_ratio").to_timestamp()):
        assert list(as_known(ratio["ratio"], dates)) == [11, 11, 12, 12]


def test_columns_have_their_own_frequencies_and_delays_and_go_stale():
    table = pd.concat(
        [case("monthly_inflation").to_timestamp(), case("quarterly_ratio").to_timestamp()], axis=1, sort=True
    )
    known = as_known(table, pd.period_range("2021-03", "2021-09", freq="M"), delay={"ratio": 1})
    assert_allclose(known["inflation"], [0.4, 0.5, *[np.nan] * 5])
    assert_allclose(known["ratio"], [11, 11, 11, 12, 12, 12, np.nan])
    with pytest.raises(ValueError, match="Did you mean 'ratio'"):
        as_known(table, MONTHS, delay={"ration": 1})


@given(st.sampled_from("DWMQY"), st.sampled_from("DWMQ"), st.integers(0, 3), st.integers(0, 1000))
def test_nothing_published_after_a_date_changes_its_row(own, wanted, delay, place):
    periods = pd.period_range("2000-01-01", "2009-12-31", freq=own)
    dates = pd.period_range("2005-01-01", "2008-12-31", freq=wanted)
    values = pd.Series(np.arange(len(periods), dtype=float), periods)
    date = dates[place % len(dates)]
    public = (periods + delay).end_time <= date.end_time
    spoilt = as_known(values.where(public, -1), dates, delay)
    assert spoilt[date] == values[public].iloc[-1] and spoilt[:date].equals(as_known(values, dates, delay)[:date])


@given(st.integers(0, 20))
def test_no_later_price_or_rate_changes_a_return(month):
    days = pd.bdate_range("2019-12-01", "2021-12-31")
    prices = pd.Series(100 + np.arange(len(days)) % 17, days)
    rate = prices / 5000
    date = pd.Period("2020-01") + month
    changed = excess_returns(
        prices.mask(days > date.end_time, 500), rate.mask(days >= date.start_time, 0.1), frequency="monthly"
    )
    assert changed[:date].equals(excess_returns(prices, rate, frequency="monthly")[:date])


def test_row_numbers_that_count_down_are_refused_and_years_are_sorted():
    table = pd.read_csv(CASES / "newest_first.csv", index_col="row")
    with pytest.raises(ValueError, match="index of returns is falling"):
        align(table["ret"], table["trend"])
    years = table.iloc[:50].set_axis(range(2000, 1950, -1))
    assert align(years["ret"], years["trend"], check=False).returns.index[0] == 1951


def test_levels_of_the_first_day_are_suspected_only_while_they_are_predicted():
    returns, predictor = np.log(case("levels_on_first")["index"]).diff(), case("month_end_predictor")
    with pytest.warns(NprlitWarning, match="dated on the 1st and the predictor at month end"):
        align(returns, predictor)
    align(returns.shift(-1), predictor)


def test_a_return_that_ends_in_mid_month_takes_the_month_end_before():
    predictor = case("month_end_predictor")["sentiment"]
    returns = case("annual_rate")["right_ret"].set_axis(predictor.index.to_timestamp() + pd.Timedelta(days=14))
    assert list(align(returns, predictor).predictors["sentiment"]) == list(predictor.iloc[:-1])


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/Chicago", "Asia/Tokyo", "Asia/Kolkata"])
@pytest.mark.parametrize("calendar", ["MS", "B"])
@pytest.mark.filterwarnings("ignore:.*time zone further east")
def test_a_local_midnight_in_utc_keeps_its_day(zone, calendar, tmp_path):
    days = pd.date_range("2000-01-01", periods=120, freq=calendar)
    table = case("plain").set_axis(days)
    universal = table["x"].tz_localize(zone).tz_convert("UTC")
    universal.rename_axis("date").to_csv(tmp_path / "x.csv")
    for predictor in (universal, read_table(tmp_path / "x.csv")):
        assert list(align(table["ret"], predictor).predictors["x"]) == list(table["x"])


def test_a_market_that_closes_later_is_used_the_next_day():
    days = pd.bdate_range("2020-01-01", periods=120) + pd.Timedelta(hours=15)
    tokyo = case("plain")["ret"].set_axis(days.tz_localize("Asia/Tokyo"))
    chicago = case("plain")["x"].set_axis(days.tz_localize("America/Chicago"))
    assert list(align(tokyo, chicago).predictors["x"]) == list(chicago.iloc[:-1])


def test_other_holidays():
    sample = align(case("daily_returns")["ret"], case("daily_other_holidays"))
    assert (
        len(sample) == 514 and sample.predictors.loc["2018-05-01", "x"] == -8.12232 and "last known" in sample.notes[0]
    )


def test_a_skipped_gap_costs_the_pairs_that_cross_it():
    table = case("weekly_gap")
    sample = align(table["ret"], table["x"], gaps="skip")
    assert [len(sample.pairs(horizon)[1]) for horizon in (1, 4)] == [197, 191] and "dropped" in sample.notes[0]
    X, y = sample.pairs()
    assert nprlit.ols_test(table["ret"], table["x"], gaps="skip").slope == pytest.approx(np.polyfit(X["x"], y, 1)[0])


@pytest.mark.parametrize("test", ["ols_test", "ivx_test", "bonferroni_test", "conditional_test"])
def test_the_return_after_a_gap_is_never_paired(test):
    stocks = nprlit.datasets.us_stocks().loc["1990":].drop(pd.Period("1995-06"))
    changed = stocks["excess_return"].mask(stocks.index == "1995-07", -0.1)
    first, second = (getattr(nprlit, test)(r, stocks["dp"], gaps="skip") for r in (stocks["excess_return"], changed))
    assert first.pvalue == pytest.approx(second.pvalue, rel=1e-9) and first.nobs == len(stocks) - 2


@pytest.mark.parametrize(("name", "pvalue"), [("collinear_nan", 0.896), ("collinear_rejects", 0.746)])
def test_ivx_names_collinear_columns(name, pvalue):
    table = case(name)
    with pytest.raises(ValueError, match="'dp', 'ep', 'de' are collinear"):
        ivx_test(table["ret"], table[["dp", "ep", "de"]])
    assert ivx_test(table["ret"], table[["dp", "ep"]]).pvalue == pytest.approx(pvalue, abs=5e-4)


@pytest.mark.parametrize("convert", [lambda frame: frame, pl.DataFrame.to_arrow, pl.DataFrame.lazy])
def test_other_frames_keep_their_names_and_dates(convert):
    table, expected = pl.read_csv(CASES / "plain.csv"), case("plain")
    test = ivx_test(convert(table.select("date", "ret")), convert(table.select("date", "x").reverse()[:100]))
    assert test.params.to_dict() == ivx_test(expected["ret"], expected["x"].iloc[20:]).params.to_dict()
    assert list(ivx_test(table["ret"], table["x"]).params.index) == ["x"]


@pytest.mark.parametrize("frame", [pl.DataFrame, pa.table])
def test_swapped_columns_are_an_error_in_any_frame(frame):
    table = pl.read_csv(CASES / "two_columns.csv")
    model = nprlit.KernelRegression(bandwidth=1).fit(table.select("a", "b"), table["y"])
    assert model.predict(frame({"a": [0.8], "b": [0.2]})) == pytest.approx(1.4, abs=1e-3)
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame({"b": [0.2], "a": [0.8]}))
