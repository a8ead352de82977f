import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nprlit
from nprlit import align

MONTHS = pd.period_range("1990-01", periods=40, freq="M")
RETURNS = pd.Series(np.random.default_rng(0).normal(size=40), index=MONTHS, name="r")
DP = pd.Series(np.random.default_rng(1).normal(size=40).cumsum(), index=MONTHS, name="dp")
TESTS = ["ols_test", "kernel_test", "bonferroni_test", "conditional_test", "ivx_test"]


def stamped(series, how):
    return series.to_timestamp(how=how)


@pytest.mark.parametrize(
    "restamp",
    [
        lambda s: stamped(s, "start"),
        lambda s: stamped(s, "end"),
        lambda s: stamped(s, "start").tz_localize("Asia/Tokyo"),
        lambda s: s.set_axis(stamped(s, "start").index.date),
        lambda s: s.iloc[::-1],
        lambda s: s.astype("Float64"),
        lambda s: s.to_numpy(),
        list,
    ],
)
def test_all_ways_to_date_a_month_give_the_same_pairs(restamp):
    for returns, predictor in ((restamp(RETURNS), DP), (RETURNS, restamp(DP))):
        X, y = align(returns, predictor).pairs()
        assert list(X.iloc[:, 0]) == list(DP[:-1]) and list(y) == list(RETURNS[1:])


@given(st.integers(0, 10), st.integers(0, 10), st.integers(1, 5), st.booleans())
def test_ends_are_trimmed_and_each_predictor_meets_the_returns_after_it(late, early, horizon, as_nan):
    returns, dp = RETURNS.iloc[late:], DP.iloc[: 40 - early]
    if as_nan:
        returns, dp = returns.reindex(MONTHS), dp.reindex(MONTHS)
    X, y = align(returns, dp).pairs(horizon)
    assert list(X.index) == list(MONTHS[late : 40 - early - horizon])
    for month in X.index:
        assert X.loc[month, "dp"] == DP[month]
        assert y[month] == pytest.approx(RETURNS[month + 1 : month + horizon].sum())


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize(
    ("returns", "predictor", "message"),
    [
        (RETURNS.mask(MONTHS == "1991-03"), DP, "returns.*missing.*1991-03"),
        (RETURNS, DP.mask(MONTHS == "1991-03", np.inf), "'dp' is infinite.*1991-03"),
        (RETURNS, DP.drop(MONTHS[14]), "predictors has no row for 1991-03"),
        (RETURNS.drop(MONTHS[14]), DP.drop(MONTHS[14]), "no row for 1991-03"),
        (pd.concat([RETURNS, RETURNS[[MONTHS[14]]]]), DP, "duplicate date.*1991-03"),
        (RETURNS, DP.astype(object).mask(MONTHS == "1991-03", "n/a"), "'n/a' at row 1991-03"),
        (RETURNS, DP * 0 + 3, "'dp' is constant"),
        (RETURNS * 0, DP, "returns.*constant"),
        (RETURNS, DP * np.nan, "'dp' has no values"),
        (RETURNS.to_numpy(), DP.to_numpy()[:-1], "40 rows.*39"),
        (RETURNS.reset_index(drop=True), DP.reset_index(drop=True)[:-1], "40 rows.*39"),
        (RETURNS, DP.set_axis(MONTHS + 100), "no dates in common"),
        (RETURNS, DP.iloc[2::3], "Mixed frequencies"),
        (RETURNS, DP.set_axis(range(1950, 1990)), "Mixed frequencies"),
        (RETURNS, DP.set_axis(MONTHS.astype(str)), "pd.to_datetime"),
        (RETURNS[:3], DP[:3], "Too few rows"),
    ],
)
def test_bad_input_is_named(test, returns, predictor, message):
    with pytest.raises(ValueError, match=message):
        getattr(nprlit, test)(returns, predictor)


def test_trading_days_go_by_the_returns():
    days = pd.bdate_range("2001-01-01", periods=40)
    returns, dp = RETURNS.set_axis(days), DP.set_axis(days)
    assert len(align(returns, dp)) == 40
    assert align(returns.drop("2001-01-10"), dp).predictors["dp"].equals(dp.drop("2001-01-10"))
    sample = align(returns, dp.drop("2001-01-10"))
    assert sample.predictors.loc["2001-01-10", "dp"] == dp["2001-01-09"] and "2001-01-10" in sample.notes[0]
    with pytest.raises(ValueError, match='no row for 2001-01-06.*gaps="skip"'):
        align(returns.drop(days[5:20]), dp)
    with pytest.raises(ValueError, match="'dp' is missing.*2001-01-22"):
        align(returns, dp.drop(days[5:20]))


def test_years_ending_in_different_months_are_refused():
    june, december = (pd.date_range("1950", periods=40, freq=end) for end in ("YE-JUN", "YE-DEC"))
    with pytest.raises(ValueError, match="different months"):
        align(RETURNS.set_axis(june), DP.set_axis(december))


def test_a_date_finds_its_period():
    sample = align(stamped(RETURNS, "end"), DP)
    assert [sample.position("start", d) for d in ("1990-03", "1990-03-15", MONTHS[2], pd.Timestamp("1990-03"))] == [
        2
    ] * 4
    with pytest.raises(ValueError, match="start=1980-01 is not among the dates"):
        sample.position("start", "1980-01")
