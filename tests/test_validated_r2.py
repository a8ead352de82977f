import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_predict
from statsmodels.api import OLS, add_constant

from nprlit import (
    GuidedRegression,
    KernelRegression,
    run_replications,
    search_predictors,
    validate_regressor,
    validated_r2_test,
)


def sample(seed=0, n=80, slope=0.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 3)), pd.period_range("1900", periods=n, freq="Y"), ["a", "b", "c"])
    return slope * X["b"].shift(fill_value=0) + rng.normal(size=n), X


class Refitted(KernelRegression):
    """A subclass, which the test refits on every draw."""


def test_least_squares_gives_the_press_statistic():
    y, X = sample()
    press = OLS(y, add_constant(X)).fit().get_influence().ess_press
    result = validate_regressor(LinearRegression(), X, y)
    assert result.r2 == pytest.approx(1 - press / (np.sum((y - y.mean()) ** 2) * (80 / 79) ** 2))
    assert result.plot().lines[0].get_ydata()[-1] == pytest.approx(100 * result.r2)
    assert "validated R²" in repr(result) and result.forecasts.index.equals(X.index)


def test_folds_agree_with_scikit_learn_and_the_mean_scores_zero():
    y, X = map(np.array, sample())
    ours = validate_regressor(LinearRegression(), X, y, folds=7).forecasts["forecast"]
    np.testing.assert_allclose(ours, cross_val_predict(LinearRegression(), X, y, cv=KFold(7)))
    mean = validate_regressor(DummyRegressor(), X, y, gap=3)
    assert mean.r2 == pytest.approx(0, abs=1e-12) and mean.tau == pytest.approx(0, abs=1e-20)


@pytest.mark.parametrize("horizon", [1, 4])
@pytest.mark.parametrize(
    "options", [{"kernel": "quartic", "grid": [0.2, 1.5, 3, 9]}, {"degree": 0, "bandwidth": 0.7}, {"bandwidth": "rule"}]
)
def test_the_matrix_product_equals_refitting(options, horizon):
    r, X = sample()
    fast, slow = (
        validated_r2_test(r, X[["a", "b"]], kind(**options), horizon, n_draws=12, random_state=1)
        for kind in (KernelRegression, Refitted)
    )
    np.testing.assert_allclose(fast.draws, slow.draws, atol=1e-10)
    assert (fast.pvalue, fast.tau_pvalue, fast.nobs) == (slow.pvalue, slow.tau_pvalue, 80 - horizon)


def test_a_model_without_leave_out_fits_is_refitted():
    r, X = sample(n=25)
    line, smoother = (
        validated_r2_test(r, X["a"], model, 2, n_draws=3, random_state=0)
        for model in (LinearRegression(), KernelRegression(bandwidth=1e7))
    )
    np.testing.assert_allclose(line.draws, smoother.draws, atol=1e-9)
    assert line.statistic == pytest.approx(smoother.statistic)


@pytest.mark.parametrize("model", [None, GuidedRegression("a", "b")], ids=["plain", "guided"])
def test_a_signal_is_found_and_the_draws_do_not_contain_it(model):
    r, X = sample(slope=2)
    test = validated_r2_test(r, X[["a", "b"]], model, n_draws=39, random_state=0)
    assert test.pvalue == test.tau_pvalue == 1 / 40 and test.draws["r2"].median() < 0
    assert test.plot().get_xlabel() == "Validated R² (%)" and "caveat" not in repr(test)


@pytest.mark.parametrize("horizon", [1, 4])
def test_size_is_near_five_per_cent(horizon):
    def rejects(rng):
        x = lfilter([1], [1, -0.8], rng.normal(size=100))
        return (
            validated_r2_test(rng.standard_t(6, 100), x, horizon=horizon, n_draws=19, random_state=rng).pvalue <= 0.05
        )

    assert abs(run_replications(rejects, 300, random_state=0).mean() - 0.05) < 3 * np.sqrt(0.05 * 0.95 / 300)


def test_rebuilding_a_valuation_ratio_widens_the_null():
    shocks = np.random.default_rng(0).normal(size=(2, 80))
    r, x = -shocks[0] + 0.2 * shocks[1], lfilter([1], [1, -0.97], shocks[0])
    fixed, both = (
        validated_r2_test(r, x, horizon=3, n_draws=199, resample=way, random_state=0) for way in ("returns", "both")
    )
    assert "resample='both'" in repr(fixed) and not both.caveat
    assert both.draws["r2"].quantile(0.9) > fixed.draws["r2"].quantile(0.9)


@pytest.mark.parametrize("resample", ["returns", "both"])
def test_workers_do_not_change_the_draws(resample):
    r, X = sample()
    one, two = (validated_r2_test(r, X["a"], n_draws=8, resample=resample, random_state=5, n_jobs=k) for k in (1, 2))
    pd.testing.assert_frame_equal(one.draws, two.draws)


def test_the_search_ranks_by_validated_r2_and_finds_the_signal():
    r, X = sample(slope=2)
    search = search_predictors(r, X, LinearRegression(), folds=4)
    alone = validate_regressor(LinearRegression(), X[["b"]][:-1], r[1:], folds=4)
    assert len(search.table) == 6 and search.table["validated_r2"].is_monotonic_decreasing
    assert search.table["validated_r2"]["b"] == pytest.approx(alone.r2) and "b" in search.best
    assert list(search.model.feature_names_in_) == list(search.best) and search.table["wins"].sum() == 1
    assert "the search itself" in repr(search) and len(search.plot().patches) == 6


def test_with_one_set_the_nested_score_is_the_refitted_one():
    r, X = sample(n=40, slope=1)
    model = KernelRegression(grid=[1, 3])
    search = search_predictors(r, X, model, sets=["b"], horizon=2, folds=None)
    targets = r.rolling(2).sum().iloc[2:]
    assert search.nested_r2 == pytest.approx(validate_regressor(model, X[["b"]][:-2], targets, gap=1).r2)


def test_a_held_out_run_has_no_say_in_its_own_forecast():
    r, X = sample()
    changed = r.mask(np.arange(80) <= 21, 5 * X["c"].shift(fill_value=0))  # the first run's targets use returns 1 to 21
    before, after = (search_predictors(y, X, max_size=1, horizon=2, folds=4).nested.forecasts for y in (r, changed))
    np.testing.assert_allclose(before.iloc[:20, :2], after.iloc[:20, :2])
    assert not np.allclose(before["forecast"].iloc[20:], after["forecast"].iloc[20:])


BROKEN = TransformedTargetRegressor(func=np.positive, inverse_func=lambda y: y * np.nan, check_inverse=False)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r, X: validated_r2_test(r, X, n_draws=0), "n_draws"),
        (lambda r, X: validated_r2_test(r, X, horizon=0), "horizon"),
        (lambda r, X: validated_r2_test(r, X, resample="all"), "resample"),
        (lambda r, X: validated_r2_test(r, X, KernelRegression), "model must be"),
        (lambda r, X: validated_r2_test(r.drop(r.index[9]), X), "no row for 1909"),
        (lambda r, X: validate_regressor(LinearRegression(), X, r, gap=40), "Too few rows"),
        (lambda r, X: validate_regressor(LinearRegression(), X, r, folds=1), "folds"),
        (lambda r, X: validate_regressor(LinearRegression(), X, r[1:]), "y has 79"),
        (lambda r, X: validate_regressor(BROKEN, X, r, folds=2), "model's output"),
        (lambda r, X: search_predictors(r, X, sets=[]), "at least one set"),
        (lambda r, X: search_predictors(r, X, sets=[["a", "z"]]), "got 'z'"),
        (lambda r, X: search_predictors(r, np.tile(X, 10), max_size=5), "Lower it"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(*sample())


@pytest.mark.parametrize("resample", ["returns", "both"])
def test_a_missing_month_can_be_skipped(resample):
    months = pd.period_range("2000-01", periods=60, freq="M").delete(30)
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(59, 2)), months, ["r", "x"])
    test = validated_r2_test(table["r"], table["x"], horizon=2, n_draws=5, resample=resample, gaps="skip")
    assert test.nobs == 59 - 2 - 2
    assert search_predictors(table["r"], table[["x"]], folds=2, gaps="skip").best == ("x",)
