"""Slips in the data draw a warning that names them, and sound data draw none."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import nprlit
from nprlit import NprlitWarning, align, read_table
from nprlit.core.errors import kept_warnings
from nprlit.core.suspicions import refuse_prices

CASES = Path(__file__).parent / "cases"


def said(returns, predictors, **options):
    with kept_warnings(NprlitWarning) as sentences:
        align(returns, predictors, **options)
    return sentences


@pytest.mark.parametrize(
    ("file", "slip", "twin", "message"),
    [
        ("averaged_prices", ("ret", "ratio"), ("close_ret", "ratio"), "autocorrelation of 0.2.*averaged prices"),
        ("annual_rate", ("ret", "rate"), ("right_ret", "rate"), "mean of -0.03.*annual rate"),
        ("centred_average", ("ret", "centred"), ("ret", "trailing"), "'centred'.*hold future returns"),
        ("missing_codes", ("a", "b"), None, "'b' holds -99 at 1990-01"),
        ("missing_codes", ("d", "x"), None, "returns hold -66 at 1990-01"),
        ("hundredfold_price", ("ret", "last_ret"), None, "4.6 at 2002-06.*cancel"),
        ("price_level", ("price", "x"), None, "look like prices"),
    ],
)
def test_a_slip_is_named_and_its_twin_is_not(file, slip, twin, message):
    table = pd.read_csv(CASES / f"{file}.csv", index_col="date", parse_dates=True).to_period("M")
    assert re.search(message, " ".join(said(table[slip[0]], table[[slip[1]]])))
    assert not said(table[slip[0]], table[[slip[1]]], check=False)
    assert twin is None or not said(table[twin[0]], table[[twin[1]]])


def shocks(rng, n, kind):
    """Unpredictable returns of the kinds that people have."""
    if kind == "garch":
        r, variance = rng.standard_t(7, n) * np.sqrt(5 / 7), 1.0
        for t in range(n):
            r[t] *= np.sqrt(variance)
            variance = 0.03 + (0.04 + 0.16 * (r[t] < 0)) * r[t] ** 2 + 0.84 * variance
        return 0.005 + 0.045 * r
    if kind == "crash":
        r = 0.0003 + 0.006 * rng.standard_t(5, n)
        r[n // 2 : n // 2 + 3] = -0.229, 0.052, 0.087
        return r
    if kind == "bond":
        return 0.001 + 0.015 * lfilter([1, 0.07], [1], rng.standard_t(6, n))
    scale, tails = {"stock": (0.08, 4), "crypto": (0.025, 3), "index": (0.04, 50)}[kind]
    return 0.003 + scale * rng.standard_t(tails, n)


def sound_sample(rng, n, kind):
    """Returns with a real signal worth 2% of their variance, and the usual kinds of predictor."""
    u = shocks(rng, n, kind)
    signal = lfilter([1], [1, -0.95], rng.normal(size=n))
    r = u + 0.143 * u.std() * np.r_[0, (signal[:-1] - signal.mean()) / signal.std()]
    past = pd.Series(r)
    dp = lfilter([1], [1, -0.99], -0.95 * (u - u.mean()) + 0.3 * u.std() * rng.normal(size=n))
    predictors = {
        "signal": signal,
        "dp": dp - 3.5,
        "yield": 0.03 * np.exp(np.r_[0, dp[:-1]] / (5 * dp.std())),
        "momentum": past.rolling(12, min_periods=1).sum(),
        "variance": (past**2).rolling(3, min_periods=1).mean(),
        "last": r,
        "dummy": np.arange(n) % 12 == 0,
    }
    dates = pd.date_range("1950-01-01", periods=n, freq="B" if kind in ("crash", "crypto") else "MS")
    return past.set_axis(dates), pd.DataFrame(predictors).set_axis(dates)


KINDS = ["index", "garch", "crash", "bond", "stock", "crypto"]


def test_sound_data_rarely_draw_a_warning():
    rng = np.random.default_rng(0)
    alarms = [said(*sound_sample(rng, n, kind)) for kind in KINDS for n in (30, 120, 600) for _ in range(4)]
    assert sum(map(bool, alarms)) <= 2, alarms


@pytest.mark.parametrize("horizon", [1, 12])
def test_the_built_in_data_draw_none(horizon):
    stocks = nprlit.datasets.us_stocks()
    for frame in (stocks, stocks.to_timestamp(), stocks.loc["1980":"1989"], stocks.loc[:"1940"]):
        assert not said(frame["excess_return"], frame.drop(columns="excess_return"), horizon=horizon)


@pytest.mark.needs("goyal-welch/Data2024.xlsx")
@pytest.mark.parametrize(("first", "last"), [("1927", "2024"), ("1952", "1989"), ("1990", "2024")])
def test_goyal_and_welchs_predictors_draw_none(first, last):
    table = nprlit.datasets.goyal_welch().loc[first:last]
    names = ["dp", "dy", "ep", "de", "svar", "bm", "ntis", "tbl", "lty", "ltr", "tms", "dfy", "dfr", "infl"]
    assert not said(table["excess_return"], table[names])


def test_the_q_test_warns_of_a_ratio_to_a_lagged_price():
    stocks = nprlit.datasets.us_stocks()
    nprlit.bonferroni_test(stocks["excess_return"], stocks["dp"])
    with pytest.warns(NprlitWarning, match="earlier returns"):
        nprlit.bonferroni_test(stocks["excess_return"], stocks["dp"].shift())


def test_returns_on_the_first_with_a_month_end_predictor_are_ordinary():
    stocks = nprlit.datasets.us_stocks()
    assert not said(stocks["excess_return"].to_timestamp(), stocks[["dp", "yield_change"]].to_timestamp(how="end"))


RETURNS = pd.Series(shocks(np.random.default_rng(1), 360, "index"), pd.period_range("1990-01", periods=360, freq="M"))
OTHER = pd.Series(4 + np.random.default_rng(2).normal(0, 0.05, 360).cumsum(), RETURNS.index, name="x")
AT = RETURNS.index == "2000-06"


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (RETURNS - np.log(2) * AT, "2000-06.*split"),
        (RETURNS.mask(AT, -0.5), "2000-06.*split"),
        (100 * (RETURNS - np.log(3) * AT), "2000-06.*split"),
        (RETURNS + np.log(10) * AT, "2000-06"),
        ((np.exp(RETURNS.cumsum()) / np.where(AT, 10, 1)).pct_change(), "2000-06.*cancel"),
        (RETURNS.where(RETURNS.index < "2005-01", 100 * RETURNS), "near 2005-01.*percent"),
        (RETURNS.where(RETURNS.index < "2015-01", 0), "zero.*2015-01"),
        (RETURNS - OTHER, "annual rate"),
        (RETURNS.rolling(3).sum(), "overlapping"),
        (RETURNS.rolling(12).sum(), "overlap"),
        (RETURNS.diff(), "differenced"),
        (1 + RETURNS, "gross"),
    ],
)
def test_relatives_among_the_returns(returns, message):
    with pytest.warns(NprlitWarning, match=message) as caught:
        align(returns, OTHER)
    assert len(caught) == 1 and "'x'" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("predictor", "message"),
    [
        (RETURNS.shift(-1), "future return"),
        (RETURNS.shift(-5), "5 period"),
        (RETURNS.rolling(25, center=True).mean(), "12 period"),
        (RETURNS.cumsum().rolling(13, center=True).mean() - RETURNS.cumsum(), "future return"),
        (RETURNS[::-1].ewm(span=12).mean()[::-1], "future return"),
        ((OTHER / 3 - RETURNS.cumsum()).shift(-1), "future return"),
        (RETURNS.cumsum().where(RETURNS.index.month % 3 == 0).interpolate(), "interpolated"),
        (RETURNS.cumsum().groupby(RETURNS.index.year).transform("last"), "filled in"),
        (OTHER * np.where(AT, 100, 1), "2000-06.*decimal"),
        (OTHER.where(OTHER.index < "2005-01", OTHER / 100), "2005-01.*unit"),
    ],
)
def test_relatives_among_the_predictors(predictor, message):
    with pytest.warns(NprlitWarning, match=f"'x'.*{message}"):
        align(RETURNS, predictor.rename("x"))


@pytest.mark.parametrize("values", [100 * np.exp(RETURNS.cumsum()), 1 + RETURNS, OTHER / 1000, 100 + 100 * RETURNS])
def test_prices_and_gross_returns_are_refused(values):
    with pytest.raises(ValueError, match="look like"):
        refuse_prices(values)
    refuse_prices(RETURNS)
    refuse_prices(100 * RETURNS)


def test_a_weekly_predictor_from_later_in_the_week_waits_a_week():
    wednesday = read_table(CASES / "weekly_wednesday.csv")["ret"]
    friday = read_table(CASES / "weekly_friday.csv")
    sample = align(wednesday, friday)
    assert sample.predictors.loc["2005-01-19", "change"] == friday.loc["2005-01-14", "change"]
    assert "Wednesday" in sample.notes[0] and "Friday" in sample.notes[0]
    assert not align(friday["change"], wednesday.shift()).notes
