import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import CircularBlockBootstrap
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import nnls
from sklearn.utils.estimator_checks import check_estimator
from statsmodels.nonparametric.kernel_regression import KernelReg

from nprlit import LocalAverage, NprlitWarning, RestrictedLinear, SingleIndexRegression, limiting_error
from nprlit.papers import lee_tu_ullah as study
from nprlit.papers import lee_tu_ullah_simulations as simulations
from nprlit.papers.study import Run

rng = np.random.default_rng(0)
X, y = rng.normal(size=(90, 2)), rng.normal(0.1, 1, 90)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "model", [LocalAverage(grid=[0.3, 1]), SingleIndexRegression(), RestrictedLinear(lower=None)], ids=repr
)
def test_scikit_learn_checks(model):
    repeats = {"check_sample_weight_equivalence_on_dense_data": "too few rows, or a row predicts its own copy"}
    results = check_estimator(model, expected_failed_checks=repeats, on_fail=None, on_skip=None)
    assert len(results) > 30 and not [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"]


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_plain_average_equals_statsmodels_and_a_bound_may_vary():
    expected = KernelReg(y, X, "cc", "lc", bw=[0.4, 0.7]).fit(X)[0]
    assert_allclose(LocalAverage(bandwidth=[0.4, 0.7]).fit(X, y).predict(X), expected)
    bounded = LocalAverage(lambda rows: rows[:, 0], bandwidth=[0.4, 0.7]).fit(X, y)
    assert_allclose(bounded.predict(X), np.maximum(expected, X[:, 0]))


def test_bagging_agrees_with_archs_circular_bootstrap():
    w = np.exp(-np.sum(X**2, axis=1) / 0.5)
    draws = CircularBlockBootstrap(4, w, y, seed=1).apply(lambda w, y: max(w @ y / w.sum(), 0), 4000)
    bagged = LocalAverage(0, 4000, bandwidth=0.5, random_state=0).fit(X, y).predict([[0, 0]])
    assert bagged.item() == approx(draws.mean(), abs=4 * draws.std() * np.sqrt(2 / 4000))
    assert bagged.item() > max(w @ y / w.sum(), 0) + 8 * draws.std() / np.sqrt(4000)  # bagging made a difference


@pytest.mark.parametrize("model", [LocalAverage(bandwidth=0.5), RestrictedLinear([1, -1], None)], ids=repr)
def test_a_weight_counts_as_repeated_rows(model):
    counts = np.arange(90) % 4
    repeated = model.fit(X.repeat(counts, axis=0), y.repeat(counts)).predict(X)
    assert_allclose(model.fit(X, y, sample_weight=counts).predict(X), repeated)


def test_bagging_ignores_rows_of_no_weight():
    model, kept = LocalAverage(0, 20, bandwidth=0.5, random_state=0), np.arange(90) % 3 > 0
    spoilt = model.fit(X, np.where(kept, y, 1e6), sample_weight=kept).predict(X)
    assert_allclose(spoilt, model.fit(X, y, sample_weight=kept).predict(X))


def test_every_pair_is_resampled_equally_often():
    flat = LocalAverage(n_bags=30, block=3, bandwidth=1e9, random_state=0).fit(X, y)
    assert flat.predict([[0, 0]]).item() == approx(y.mean())


@given(st.integers(0, 99), st.floats(-1, 1), st.floats(-200, 200), st.integers(1, 12), st.sampled_from([1e-9, 1e9]))
def test_a_bagged_average_is_bounded_and_free_of_units(seed, lower, at, block, unit):
    def bagged(scale):
        return LocalAverage(lower, 20, block, 0.3 * scale, seed).fit(X * scale, y).predict([[at * scale, 0]]).item()

    assert lower - 1e-12 <= bagged(1) <= y.max() + 1e-12
    assert bagged(unit) == approx(bagged(1), abs=1e-8)


def test_the_index_is_recovered_in_the_columns_own_units():
    Z = rng.normal(size=(400, 3))
    target = np.tanh(Z @ [1, 0.5, -0.5]) + 0.1 * rng.normal(size=400)
    model = SingleIndexRegression().fit(Z * [1, 10, 100], target)
    assert_allclose(model.coef_ / model.coef_[0], [1, 0.05, -0.005], rtol=0.1)
    free, ols = (SingleIndexRegression(direction=way).fit(Z, target).cv_score_ for way in ("free", "ols"))
    assert free < ols < 0.015 and model.cv_score_ < 0.02
    index = (Z * [1, 10, 100]) @ model.coef_[:, None]
    model.set_params(lower=0, n_bags=10, random_state=3).fit(Z * [1, 10, 100], target)
    same = LocalAverage(0, 10, bandwidth=model.bandwidth_, random_state=3).fit(index, target)
    assert_allclose(model.predict(Z[:5] * [1, 10, 100]), same.predict(index[:5]))
    with pytest.warns(NprlitWarning, match="max_iter=1"):
        assert not SingleIndexRegression(direction="free", max_iter=1).fit(Z, target).converged_


def test_the_index_stays_near_the_mean_on_noise_and_finds_a_curve():
    def relative_error(seed, curve):
        rng = np.random.default_rng(seed)
        Z = rng.normal(size=(620, 6))
        target = curve(Z[:, :3].sum(axis=1) / np.sqrt(3)) + 0.5 * rng.normal(size=620)
        forecasts = SingleIndexRegression().fit(Z[:120], target[:120]).predict(Z[120:])
        return np.mean((target[120:] - forecasts) ** 2) / np.mean((target[120:] - target[:120].mean()) ** 2)

    assert np.mean([relative_error(seed, np.zeros_like) for seed in range(20)]) < 1.05
    assert np.mean([relative_error(seed, np.square) for seed in range(5)]) < 0.25


@pytest.mark.parametrize(("rows", "gap"), [(4, 0), (25, 11), (40, 3)])
def test_the_index_fits_short_samples_with_a_rare_dummy(rows, gap):
    Z = np.column_stack([X[:rows, 0], np.arange(rows) == 0])
    for columns in (Z, Z[:, 1:]):
        forecasts = SingleIndexRegression(gap=gap).fit(columns, y[:rows]).predict(columns)
        assert y.min() <= forecasts.min() <= forecasts.max() <= y.max()


def test_restricted_slopes_equal_non_negative_least_squares():
    target, frame = y + X @ [1, 1], pd.DataFrame(X, columns=["a", "b"])
    model = RestrictedLinear({"a": 1, "b": -1}).fit(frame, target)
    expected = nnls((X - X.mean(axis=0)) * [1, -1], target - target.mean())[0] * [1, -1]
    assert_allclose(model.coef_, expected, atol=1e-12)
    assert model.coef_[1] == 0 and model.predict(frame).min() == 0


def test_a_line_has_its_intercept_and_slope_under_their_own_names():
    path = np.array([0, 1, 1.5, 1.75, 1.875])
    model = RestrictedLinear().fit(path[:-1, None], path[1:])
    assert (model.intercept_, model.coef_[0]) == approx((1, 0.5))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (LocalAverage(lower="zero"), "lower must be"),
        (LocalAverage(lower=lambda rows: [0, 1]), "2 values for 90 rows"),
        (LocalAverage(lower=lambda rows: rows[:, 0] * np.nan), "missing"),
        (LocalAverage(n_bags=-1), "n_bags"),
        (LocalAverage(block=0), "block"),
        (RestrictedLinear([1, 1, 1]), "3 values for 2"),
        (RestrictedLinear(2), "signs must be"),
    ],
)
def test_bad_options(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, y).predict(X)


def test_limiting_errors():
    bounded = [
        [0.39894, 0.34085, 0.5],
        [0.1978, 0.55344, 0.59256],
        [0.08332, 0.75109, 0.75803],
        [0.00849, 0.9602, 0.96027],
    ]
    bagged = [
        [0.56419, 0.29069, 0.609],
        [0.34909, 0.44378, 0.56564],
        [0.19964, 0.60443, 0.64428],
        [0.05025, 0.85623, 0.85875],
    ]
    assert_allclose(limiting_error([0, 0.5, 1, 2]), bounded, atol=5e-6)
    assert_allclose(limiting_error([0, 0.5, 1, 2], bagged=True), bagged, atol=5e-6)
    assert study.figure_1(Run()).ledger["obtained"].item() == approx(0.39204, abs=5e-6)


@pytest.mark.parametrize("table", [simulations.table_1, simulations.table_2])
def test_the_stationary_simulations_are_near_the_printed_ones(table):
    gaps = table(Run()).table.loc[["ρ = 0", "ρ = 0.1"], ["mean absolute gap", "the same, of pb - p"]]
    assert (gaps < [0.15, 0.05]).all(axis=None)


@pytest.mark.needs("goyal-welch/Data2024.xlsx")
@pytest.mark.parametrize(
    ("k", "look_ahead", "expected"),
    [(1, False, (1.01931, 1.00621)), (12, True, (0.90276, 0.88552)), (12, False, (1.10159, 1.03758))],
)
def test_the_default_spread_at_the_rule_of_thumb(k, look_ahead, expected):
    returns, predictors = study.paper_data()
    for lower, ratio in zip((None, 0), expected, strict=True):
        model = LocalAverage(lower, bandwidth="rule")
        rows = study.forecasts(model, returns[:"2005"], predictors["ds"], k, look_ahead, start="1959-12")
        assert study.relative_error(rows) == approx(ratio, abs=5e-6)
    assert len(rows) == 553 - k and (k == 1 or rows["actual"].iloc[0] == approx(-0.020432, abs=5e-7))
