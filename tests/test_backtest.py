import re
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from statsmodels.tsa.stattools import acovf

from nprlit import (
    GuidedRegression,
    KernelRegression,
    LocalAverage,
    MultiStepAdditive,
    MultiStepKernel,
    NprlitWarning,
    RestrictedLinear,
    SingleIndexRegression,
    backtest,
    certainty_equivalent_gain,
    clark_west,
    combine_backtests,
    compare_backtests,
    diebold_mariano,
    out_of_sample_r2,
)

DATES = pd.period_range("2000-01", periods=80, freq="M")
r, x = (pd.Series(values, DATES) for values in np.random.default_rng(0).normal(0.01, 0.05, (2, 80)))


class Spy(BaseEstimator):
    """Forecasts a function of what it was shown."""

    def __init__(self, report=None, gap=0):
        self.report, self.gap = report, gap

    def fit(self, X, y, **extra):
        self.value_ = self.report(self, np.asarray(X), y, **extra)
        return self

    def predict(self, X):
        return [self.value_]


class LastReturn(BaseEstimator):
    def fit(self, returns, predictors):
        self.last_ = returns.iloc[-1]

    def forecast(self, steps):
        return self.last_ * np.arange(1, steps + 1)


def test_only_complete_pairs_are_trained_on_and_both_dates_are_labelled():
    seen = []
    spy = Spy(lambda model, X, y: seen.append((X.ravel().tolist(), y.tolist())) or 0.0)
    returns, predictor = pd.Series(2.0 ** np.arange(6), range(1, 7)), pd.Series(range(1, 7), range(1, 7))
    record = backtest(spy, returns, predictor, horizon=2, start=4)
    assert seen[0] == ([1, 2], [2 + 4, 4 + 8])
    assert record.forecasts.to_dict("index") == {4: {"forecast": 0, "benchmark": 9, "actual": 16 + 32}}
    assert record.target_end.to_dict() == {4: 6}
    assert list(record.pending.index) == [5, 6] and record.live.name == 6


@pytest.mark.parametrize("window", [None, 30])
@pytest.mark.parametrize("compound", [False, True])
def test_against_statsmodels(window, compound):
    record = backtest(LinearRegression(), r, x, 3, "2004-01", window, compound=compound)
    target = ((1 + r).rolling(3).apply(np.prod) - 1 if compound else r.rolling(3).sum()).shift(-3)
    for origin, row in pd.concat([record.forecasts, record.pending]).iterrows():
        known = target[: origin - 3].iloc[-(window or 80) :]
        line = sm.OLS(known, sm.add_constant(x[known.index])).fit().params.to_numpy()
        assert_allclose(row, [line @ [1, x[origin]], known.mean(), target[origin]])


@pytest.mark.parametrize(
    "model",
    [KernelRegression(bandwidth=0.05), LocalAverage(0, 20, bandwidth=0.05, random_state=0), RestrictedLinear(1)],
    ids=repr,
)
def test_the_quick_refit_equals_a_full_fit_on_any_number_of_workers(model):
    full = backtest(model, r, x, 2, window=40)
    pd.testing.assert_frame_equal(backtest(model, r, x, 2, window=40, retune_every=7).forecasts, full.forecasts)
    assert backtest(model, r, x, 2, window=40, n_jobs=2).forecasts.equals(full.forecasts)


def test_tuning_is_kept_between_retunings():
    h = LocalAverage().fit(x.iloc[:50].to_frame(), r.iloc[1:51]).bandwidth_
    kept = backtest(LocalAverage(), r, x, start=DATES[50], retune_every=10).forecasts["forecast"]
    fixed = backtest(LocalAverage(bandwidth=h), r, x, start=DATES[50]).forecasts["forecast"]
    assert_allclose(kept[:10], fixed[:10])
    assert kept.iloc[10] != approx(fixed.iloc[10], rel=1e-9)


@pytest.mark.parametrize(("gap", "used"), [(0, 3), (5, 5)])
def test_the_gap_is_raised_inside_a_pipeline(gap, used):
    model = Spy(lambda model, X, y: model.gap, gap)
    assert backtest(make_pipeline(model), r, x, 4).live["forecast"] == used
    assert model.gap == gap


def test_further_series_are_made_into_targets():
    spy = Spy(lambda model, X, y, bond: np.abs(bond - 2 * y).max())
    assert backtest(spy, r, x, 3, fit_series={"bond": 2 * r}).forecasts["forecast"].max() == 0
    with pytest.raises(ValueError, match="'bond'.*every date"):
        backtest(spy, r, x, fit_series={"bond": r.iloc[5:]})


def test_multi_step_forecasts_are_added_or_compounded():
    summed = backtest(LastReturn(), r, x, 2, benchmark="returns")
    assert_allclose(summed.steps.iloc[-1], [r.iloc[-1], 2 * r.iloc[-1]])
    assert_allclose(summed.live, [3 * r.iloc[-1], 2 * r.mean()])
    grown = backtest(LastReturn(), r, x, 2, benchmark="returns", compound=True)
    assert_allclose(1 + grown.live, [(1 + r.iloc[-1]) * (1 + 2 * r.iloc[-1]), (1 + r.mean()) ** 2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 50}, "no forecast to score"),
        ({"horizon": 0}, "horizon must be"),
        ({"window": 1}, "window must be"),
        ({"window": 80}, "no forecast to score"),
        ({"window": 40, "start": "2001-01"}, "fewer than 40 complete pairs.*2003-05"),
        ({"start": "2006-08"}, "no forecast to score"),
        ({"start": "1990-01"}, "not among the dates"),
        ({"window": 6, "horizon": 4}, "At origin 2000-10.*Too few rows.*longer window"),
        ({"retune_every": 0}, "retune_every"),
        ({"benchmark": "zero"}, "benchmark must be"),
        ({"model": KernelRegression}, "must be an estimator"),
        ({"model": Spy(lambda *_: np.nan)}, "At origin.*finite"),
        ({"returns": 100 * r, "compound": True}, "below -1 at 200"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        backtest(**{"model": KernelRegression(), "returns": r, "predictors": x} | options)


def test_warnings_from_workers_are_gathered_with_their_dates():
    with pytest.warns(NprlitWarning, match="warned at .* origins") as caught:
        record = backtest(KernelRegression(0, "quartic", 0.001), r, x, n_jobs=2)
    assert len(caught) == 1 and "empty" in record.notes.iloc[0]


def test_the_mean_ties_with_itself_and_the_tests_say_why_they_are_undefined():
    record = backtest(DummyRegressor(), r, x)
    assert record.r2 == approx(0, abs=1e-12) and "no variance" in repr(record)
    for test in (clark_west, diebold_mariano):
        with pytest.warns(NprlitWarning, match="no variance"):
            assert np.isnan(test(r, x, x).statistic)
        with pytest.warns(NprlitWarning, match="too few"):
            assert "too few" in test([1], [2], [3]).reason


@pytest.mark.parametrize("horizon", [1, 4])
def test_comparisons_against_harvey_leybourne_and_newbold(horizon):
    y, f, b = (series.rolling(horizon).sum().dropna() for series in (r, x / 3, x * 0 + 0.01))
    d, P = (y - b) ** 2 - (y - f) ** 2, len(y)
    for test, loss in ((diebold_mariano, d), (clark_west, d + (f - b) ** 2)):
        gamma = acovf(loss, nlag=horizon - 1)
        correction = (P + 1 - 2 * horizon + horizon * (horizon - 1) / P) / P
        expected = loss.mean() / np.sqrt((2 * gamma.sum() - gamma[0]) / P / correction)
        found = test(y, f, b, horizon)
        assert (found.statistic, found.pvalue) == approx((expected, stats.t.sf(expected, P - 1)))
        assert test(1e-9 * y, 1e-9 * f, 1e-9 * b, horizon).statistic == approx(expected)


def test_the_investor_is_paid_simple_returns_and_uses_only_past_variance():
    record = backtest(LinearRegression(), r, x, start="2003-01")
    simple = backtest(LinearRegression(), np.expm1(r), x, start="2003-01", compound=True)
    y, f, b = (simple.forecasts[name] for name in ("actual", "forecast", "benchmark"))
    variance = np.array([np.expm1(r[:origin].iloc[-60:]).var() for origin in y.index])
    earned = [(mean / (3 * variance)).clip(0, 1.5) * y for mean in (f, b)]
    values = [gain.mean() - 1.5 * gain.var() for gain in earned]
    assert record.certainty_equivalent_gain() == approx(values[0] - values[1])


def test_scores_refuse_mismatches():
    with pytest.raises(ValueError, match="2000-02 where actual has 2000-01"):
        clark_west(r, x.set_axis(DATES + 1), x)
    with pytest.raises(ValueError, match="no error to remove"):
        out_of_sample_r2(r, x, r)
    with pytest.raises(ValueError, match="variance must be positive"):
        certainty_equivalent_gain(r, x, x, 0 * r)
    with pytest.raises(ValueError, match="limits"):
        certainty_equivalent_gain(r, x, x, r**2, limits=(1, 0))


def test_several_backtests_are_compared_and_combined_on_shared_origins():
    early = backtest(LinearRegression(), r[:"2006-01"], x, start="2002-01")
    late = backtest(DummyRegressor(), r, x, start="2003-01")
    both = {"early": early, "late": late}
    assert list(compare_backtests(both)["forecasts"]) == [36, 36]
    mean = combine_backtests(both)
    assert_allclose(mean.forecasts, (early.forecasts + late.forecasts).dropna() / 2)
    assert mean.live["forecast"] == approx((early.live["forecast"] + late.forecasts.loc["2006-01", "forecast"]) / 2)
    assert mean.plot(label="$x$").get_lines()[0].get_ydata()[-1] == approx(100 * mean.r2)
    with pytest.raises(ValueError, match="different targets"):
        compare_backtests(both | {"longer": backtest(DummyRegressor(), r, x, 2)})
    with pytest.raises(ValueError, match="shares no origin"):
        compare_backtests(both | {"last": backtest(DummyRegressor(), r, x, start="2006-05")})


@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.parametrize(
    "model",
    [
        KernelRegression(clip_quantile=0.01),
        KernelRegression(0, "quartic", bandwidth=0.4),
        GuidedRegression(clip_quantile=0.01),
        GuidedRegression(bandwidth=0.8),
        GuidedRegression(clip=10),
        LocalAverage(0, n_bags=20, random_state=0),
        LocalAverage(n_bags=5, bandwidth=0.002, random_state=0),
        LocalAverage(lambda X: 0 * X[:, 0], bandwidth=0.3),
        SingleIndexRegression(lower=0),
        MultiStepKernel(),
        MultiStepKernel([0.5, 0.5, 0.002], scale=False),
        MultiStepKernel({"time": 0.1, "x0": 0.3}),
        MultiStepKernel(0.2, augment=True),
        MultiStepKernel(0.2, kernel="quartic"),
        MultiStepAdditive(),
        MultiStepAdditive([(2, 3), (0, 1), (4, 0)], scale=False),
        MultiStepAdditive((1, 2), augment=True),
    ],
    ids=lambda model: re.sub(" at 0x.*>", "", " ".join(repr(model).split())),
)
@pytest.mark.filterwarnings("ignore::nprlit.NprlitWarning")
def test_a_run_of_origins_equals_one_at_a_time(model, horizon, monkeypatch):
    rng = np.random.default_rng(0)
    x, r = 1e4 + rng.standard_t(3, 150).round(1), 0.05 * rng.normal(size=150)
    together = backtest(model, r, x, horizon, retune_every=17)
    monkeypatch.setattr(import_module("nprlit.evaluation.backtest"), "_takes_runs", lambda replay: False)
    singly = backtest(model, r, x, horizon, retune_every=17)
    assert_allclose(together.forecasts["forecast"], singly.forecasts["forecast"], rtol=1e-7, atol=1e-10)
    assert together.notes.equals(singly.notes)
