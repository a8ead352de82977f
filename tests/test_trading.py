"""Scores by step and the threshold strategy, on cases worked by hand."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression

import nprlit
from nprlit import Backtest, MultiStepKernel, backtest, score_steps, step_forecasts, threshold_strategy

MONTHS = pd.period_range("2000-01", periods=5, freq="M")
RETURNS = pd.Series([0.5, 0.1, -0.2, -0.5, 0.3], MONTHS)


def record(signals=(1, -1, 1, 1, -1), returns=RETURNS, compound=True):
    made = pd.DataFrame({"forecast": np.array(signals, float) / 100, "benchmark": 0.0}, returns.index)
    return Backtest("given", 1, returns, made[:-1].assign(actual=returns.to_numpy()[1:]), made[-1:], compound)


def noise(n=60):
    return np.random.default_rng(0).normal(0.01, 0.05, (2, n))


def test_five_months_by_hand():
    trading = threshold_strategy(record(), asset=RETURNS.to_timestamp(), cash=0.01, cost=0.1)
    earned = np.array([1.1, 0.9 * 1.01, 0.9 * 0.5, 1.3])
    np.testing.assert_allclose(trading.wealth["strategy"], np.r_[1, earned.cumprod()])
    assert list(trading.wealth.index) == list(MONTHS)
    assert (trading.switches, trading.periods_out) == (2, 1)
    np.testing.assert_allclose(trading.profit, [earned.prod() - 1, 1.1 * 0.8 * 0.5 * 1.3 - 1])
    np.testing.assert_allclose(trading.drawdown, [1 - 0.909 * 0.45, 0.6])
    assert trading.sharpe["strategy"] == pytest.approx(12**0.5 * (earned.mean() - 1.01) / earned.std(ddof=1))
    assert "2000-01 to 2000-05" in repr(trading)
    np.testing.assert_allclose(trading.plot().lines[0].get_ydata(), trading.wealth["strategy"])


def test_a_first_loss_is_a_drawdown_and_a_start_is_an_origin():
    trading = threshold_strategy(record(), start="2000-03")
    assert trading.drawdown["strategy"] == 0.5 and trading.profit["strategy"] == pytest.approx(0.65 - 1)


def test_a_forecast_at_the_threshold_holds_dated_cash():
    trading = threshold_strategy(record(), 0.01, cash=pd.Series([9, 0.01, 0.02, 0.03, 0.04], MONTHS))
    assert trading.profit["strategy"] == pytest.approx(1.01 * 1.02 * 1.03 * 1.04 - 1)
    assert "undefined" in repr(trading)


@given(st.lists(st.floats(-0.9, 2), min_size=5, max_size=5), st.floats(0, 0.5), st.floats(0, 0.05), st.booleans())
def test_never_leaving_the_market_is_buy_and_hold_exactly(returns, cost, cash, compound):
    trading = threshold_strategy(record(returns=pd.Series(returns), compound=compound), -1, cash=cash, cost=cost)
    assert trading.wealth["strategy"].equals(trading.wealth["buy and hold"])
    growth = 1 + cash + np.array(returns) if compound else (1 + cash) * np.exp(returns)
    assert trading.profit["strategy"] + 1 == pytest.approx(growth[1:].prod())


def test_longer_horizons_trade_every_period():
    y, x = noise()
    short, long = (threshold_strategy(backtest(MultiStepKernel(0.2), y, x, H, 30), 0.01) for H in (1, 4))
    assert short.returns.equals(long.returns) and short.switches > 0
    direct = backtest(LinearRegression(), y, x, 4, 30)
    totals = pd.concat([direct.forecasts, direct.pending])["forecast"][:-1]
    assert list(threshold_strategy(direct, totals.mean() / 4).invested) == list(totals > totals.mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"record": RETURNS}, "result of backtest"),
        ({"record": replace(record(), forecasts=record().forecasts.iloc[[0, 2, 3]])}, "skips the origin after 2000-01"),
        ({"threshold": np.nan}, "threshold must be"),
        ({"cost": -0.1}, "cost must be"),
        ({"start": "2000-05"}, "is not an origin"),
        ({"asset": RETURNS.drop(MONTHS[2])}, "asset is missing.*2000-03"),
        ({"asset": 100 * RETURNS}, "as fractions"),
        ({"asset": np.zeros(4)}, "asset has 4 rows"),
        ({"asset": np.zeros((5, 2))}, "single column"),
        ({"cash": RETURNS.set_axis(pd.period_range("2000", periods=5, freq="Q"))}, "cash must have one row"),
    ],
)
def test_bad_trading_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        threshold_strategy(**{"record": record()} | options)


@pytest.mark.parametrize("compound", [False, True])
def test_steps_are_scored_against_their_own_periods(compound):
    y, x = noise()
    options = {"start": 30, "compound": compound, "benchmark": "returns"}
    long, short = (backtest(MultiStepKernel(0.2), y, x, H, **options) for H in (5, 3))
    np.testing.assert_allclose(step_forecasts(long, 3, cumulative=True), short.forecasts[:-2])
    assert score_steps(long, cumulative=True).loc[5, "R²"] == pytest.approx(long.r2)
    errors = [
        [y[t + 3] - MultiStepKernel(0.2).fit(y[: t + 1], x[: t + 1]).forecast(3)[2], y[t + 3] - y[: t + 1].mean()]
        for t in range(30, 55)
    ]
    model, mean = np.mean(np.square(errors), axis=0)
    np.testing.assert_allclose(score_steps(long).iloc[2, :3], [1 - model / mean, model, mean])
    with pytest.raises(ValueError, match="beyond the backtest's horizon"):
        step_forecasts(long, 6)
    with pytest.raises(ValueError, match="no steps"):
        score_steps(record())


CASES = Path(__file__).parent / "cases"


def test_an_asset_that_trades_every_day_has_a_year_of_365():
    table = nprlit.read_table(CASES / "seven_day_week.csv")
    record = nprlit.backtest(nprlit.RestrictedLinear(), table["ret"], table[["x"]], start="2022-01-01")
    assert nprlit.threshold_strategy(record).sharpe["strategy"] == pytest.approx(2.188, abs=5e-4)


def test_cash_that_looks_annual_is_questioned():
    table = nprlit.read_table(CASES / "plain.csv")
    record = nprlit.backtest(nprlit.RestrictedLinear(), table["ret"], table[["x"]], start="1995-01")
    with pytest.warns(nprlit.NprlitWarning, match="annual rate"):
        nprlit.threshold_strategy(record, threshold=1, cash=0.05)
    wealth = nprlit.threshold_strategy(record, threshold=1, cash=0.05 / 12).wealth
    assert wealth["strategy"].iloc[-1] == pytest.approx(1.278, abs=5e-4)
