"""What a backtest offers beyond its R²: other benchmarks, pieces, combinations, transformations and the investor."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.preprocessing import StandardScaler

import nprlit
from nprlit import Investor, RestrictedLinear, backtest, combine_backtests

LINE = RestrictedLinear(lower=None)


@pytest.fixture(scope="module")
def stocks():
    return nprlit.datasets.us_stocks().loc["1980":]


class Looped(RestrictedLinear):
    def fit(self, X, y):
        return super().fit(X, y)


@settings(max_examples=12)
@given(st.integers(0, 99), st.integers(1, 3), st.sampled_from([None, 12]), st.sampled_from([0, 1]), st.booleans())
def test_a_line_from_cumulative_sums_equals_the_loop(seed, d, window, sign, awkward):
    rng = np.random.default_rng(seed)
    r, X = 0.04 * rng.normal(size=60), rng.normal(size=(60, d))
    if awkward:
        X = 1e6 + np.cumsum(X, axis=0) + 1e4 * (np.arange(60)[:, None] > 30)
    sample = nprlit.align(r, X, check=False)
    fast, slow = (backtest(kind(sign, 0.001), sample, None, 2, window=window) for kind in (RestrictedLinear, Looped))
    assert_allclose(fast.forecasts, slow.forecasts, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("kind", [nprlit.KernelRegression, nprlit.LocalAverage, RestrictedLinear])
def test_a_subclass_keeps_its_own_predict_between_retunings(stocks, kind):
    class Capped(kind):
        def predict(self, X):
            return 0 * super().predict(X) + 0.123

    record = backtest(Capped(), stocks["excess_return"], stocks["tbl"], start="2001-06", retune_every=12)
    assert (record.forecasts["forecast"] == 0.123).all()


def test_a_subclass_keeps_its_own_forecast(stocks):
    class Halved(nprlit.MultiStepLinear):
        def forecast(self, steps=1):
            return super().forecast(steps) / 2

    half, whole = (
        backtest(model, stocks["excess_return"], stocks["tbl"], 2, "2001-06", retune_every=12)
        for model in (Halved(), nprlit.MultiStepLinear())
    )
    assert_allclose(2 * half.forecasts["forecast"], whole.forecasts["forecast"])


def test_a_late_predictor_is_scored_against_both_means(stocks):
    r, late = stocks["excess_return"], stocks["dp"].loc["1995":]
    record = backtest(LINE, r, late)
    everything = r.expanding().mean()
    expected = nprlit.out_of_sample_r2(
        *record.forecasts[["actual", "forecast"]].T.values, everything[record.forecasts.index].values
    )
    assert_allclose(record.scores()["full-history R²"], expected)
    assert_allclose([backtest(LINE, r, late, benchmark=mean).r2 for mean in ("history", everything)], expected)
    assert "full-history R²" in repr(record) and "full-history R²" not in backtest(LINE, r, stocks["dp"]).scores()


def test_any_forecast_can_be_the_benchmark(stocks):
    r = stocks["excess_return"]
    a, b = backtest(LINE, r, stocks["dp"]), backtest(LINE, r, stocks["tbl"], start="1990-01")
    errors = [(one.forecasts["actual"] - one.forecasts["forecast"]).loc["1990":] ** 2 for one in (a, b)]
    assert_allclose(a.against(b).r2, 1 - errors[0].sum() / errors[1].sum())
    assert a.against(a).certainty_equivalent_gain() == 0 and a.against(b).live["benchmark"] == b.live["forecast"]
    with pytest.raises(ValueError, match="benchmark has no value for 1987-"):
        a.against(b.forecasts["forecast"])


def test_pieces_go_by_the_end_of_the_target(stocks):
    record = backtest(LINE, stocks["excess_return"], stocks["dp"], 3)
    labels = pd.Series(np.where(stocks.index.year == 2000, "in", "out"), stocks.index.to_timestamp())
    inside = record.forecasts.loc["1999-10":"2000-09"]
    assert record.between(2000, 2000).forecasts.equals(inside)
    expected = nprlit.out_of_sample_r2(inside["actual"], inside["forecast"], inside["benchmark"])
    assert_allclose(record.scores_by(labels).loc["in", "R²"], expected)
    periods = record.scores_by({"in": ("2000-01", "2000-12"), "never": (1950, 1960)})
    assert_allclose(periods.loc["in", "R²"], expected)
    assert periods.loc["never", "forecasts"] == 0 and "no target" in periods.loc["never", "note"]
    with pytest.raises(ValueError, match="regimes has no value for 2002-12"):
        record.scores_by(labels.iloc[:-1])


def test_combinations_equal_their_definitions(stocks):
    members = {name: backtest(LINE, stocks["excess_return"], x, 3) for name, x in stocks.iloc[:, 1:].items()}
    F = pd.DataFrame({name: record.forecasts["forecast"] for name, record in members.items()})

    def made(method):
        return combine_backtests(members, method=method, discount=0.8).forecasts["forecast"]

    assert_allclose(made("median"), F.median(axis=1))
    assert_allclose(made("trimmed"), stats.trim_mean(F, 0.2, axis=1))
    losses = F.sub(members["dp"].forecasts["actual"], axis=0).to_numpy() ** 2
    past = 0.8 ** np.arange(47, -1, -1) @ losses[:48]  # at origin 50, the target of origin 47 is the last complete one
    assert_allclose(made("discounted").iloc[[2, 50]], [F.iloc[2].mean(), np.average(F.iloc[50], weights=1 / past)])


def test_a_transformation_is_renewed_at_each_origin(stocks):
    r, x = stocks["excess_return"], stocks["tbl"]
    record = backtest(LINE, r, x, start="2000-01", transform="detrend", retune_every=5)
    for origin in record.forecasts.index[:7]:
        z = signal.detrend(x[:origin])
        assert_allclose(record.forecasts["forecast"][origin], np.polyval(np.polyfit(z[:-1], r[:origin][1:], 1), z[-1]))
    scaled = backtest(Ridge(1e-9), r, x, start="2002-01", transform=StandardScaler())
    assert_allclose(scaled.forecasts, backtest(LINE, r, x, start="2002-01").forecasts, atol=1e-9)
    with pytest.raises(ValueError, match="transform column 'tbl' is missing .* 1980-01"):
        backtest(LINE, r, x, transform=pd.DataFrame.diff)


@pytest.mark.parametrize("dated", [lambda s: s, pd.Series.dropna, lambda s: s.dropna().to_timestamp(), np.asarray])
def test_a_ready_made_target_equals_the_summed_one(stocks, dated):
    r, x = stocks["excess_return"], stocks["dp"]
    ready = backtest(LinearRegression(), dated(r.rolling(6).sum()), x, 6, overlapping=True)
    summed = backtest(LINE, r, x, 6)
    assert_allclose(ready.forecasts, summed.forecasts)
    assert_allclose(ready.trades()["forecast"].index.size, summed.trades()["forecast"].index.size)


@pytest.mark.parametrize("model", [LINE, Looped(lower=None)])
def test_a_skipped_gap_costs_only_the_pairs_that_cross_it(stocks, model):
    holed = stocks.drop(pd.PeriodIndex(["1985-06", "2001-06"], freq="M"))
    record = backtest(model, holed["excess_return"], holed["dp"], 2, "2000-01", gaps="skip", retune_every=6)
    X, y = nprlit.align(holed["excess_return"], holed["dp"], gaps="skip").pairs(2)
    assert record.forecasts.index.equals(X.loc["2000":].index) and len(X) == len(stocks) - 2 - 6
    expected = np.polyval(np.polyfit(X["dp"][:"2001-10"], y[:"2001-10"], 1), X["dp"]["2001-12"])
    assert_allclose(record.forecasts.loc["2001-12"].iloc[:2], [expected, y[:"2001-10"].mean()])
    fit = nprlit.predictive_regression(holed["excess_return"], holed["dp"], 2, gaps="skip")
    assert_allclose(fit.params[::-1], np.polyfit(X["dp"], y, 1))


@pytest.mark.parametrize(("horizon", "every"), [(1, None), (1, 3), (3, None), (3, 1)])
def test_the_investor_equals_a_plain_account(stocks, horizon, every):
    r, bill = stocks["excess_return"], stocks["tbl"] / 12
    record = backtest(LINE, r, stocks["yield_change"], horizon)
    forecasts = backtest(LINE, np.expm1(r), stocks["yield_change"], horizon, compound=True).forecasts["forecast"]
    investor, hold = Investor(4, (-0.5, 2), 36, 0.004, every, bill), every or horizon
    earned, safe, drifted = [], [], None
    for origin, forecast in forecasts.iloc[::hold].items():
        if origin + hold > r.index[-1]:
            break
        w = np.clip(forecast / (4 * horizon * np.expm1(r[:origin][-36:]).var()), -0.5, 2)
        held = slice(origin + 1, origin + hold)
        stock, cash = w * np.prod((1 + bill[held]) * np.exp(r[held])), (1 - w) * np.prod(1 + bill[held])
        earned.append(stock + cash - 1 - (0 if drifted is None else 0.004 * abs(w - drifted)))
        safe.append(np.prod(1 + bill[held]) - 1)
        drifted = stock / (stock + cash)
    excess, table = np.subtract(earned, safe), record.invest(investor).loc["forecast"]
    assert_allclose(table["certainty equivalent"], 12 / hold * (np.mean(earned) - 2 * np.var(earned, ddof=1)))
    assert_allclose(table["Sharpe ratio"], np.sqrt(12 / hold) * excess.mean() / excess.std(ddof=1))


def test_a_forecast_that_is_the_mean_gains_nothing_and_a_yearly_bill_is_noticed(stocks):
    record = backtest(DummyRegressor(), stocks["excess_return"], stocks["dp"], start="2000-01")
    assert record.certainty_equivalent_gain() == pytest.approx(0, abs=1e-12)
    with pytest.warns(nprlit.NprlitWarning, match="If it is a yearly rate, divide it by 12"):
        record.invest(Investor(bill=stocks["tbl"]))
