import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.utils.estimator_checks import check_estimator
from statsmodels.nonparametric.kernel_regression import KernelReg

from nprlit import KernelRegression, NprlitWarning
from nprlit.core.kernels import KERNELS
from nprlit.core.smoother import Smoother
from nprlit.core.validation import LeaveOut


def column(*values):
    return np.array(values, float)[:, None]


def sample(seed=0, n=120, d=1):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, size=(n, d))
    return X, np.sin(2 * X[:, 0]) + 0.4 * rng.normal(size=n)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("model", [KernelRegression(), KernelRegression(0, "quartic")])
def test_scikit_learn_checks(model):
    repeats = {"check_sample_weight_equivalence_on_dense_data": "a repeated row predicts its own copy in validation"}
    results = check_estimator(model, expected_failed_checks=repeats, on_fail=None)
    assert len(results) > 40
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("degree", [0, 1])
def test_equals_statsmodels_at_a_fixed_bandwidth(degree, d):
    (X, y), h = sample(d=d), [0.5, 0.9, 1.3][:d]
    peer = KernelReg(y, X, "c" * d, ("lc", "ll")[degree], bw=h)
    model = KernelRegression(degree, bandwidth=h).fit(X, y)
    assert_allclose(model.predict(X), peer.fit()[0], rtol=1e-9)
    assert_allclose(model.cv_score_, peer.cv_loo(np.array(h), peer.est[peer.reg_type]), rtol=1e-9)


def test_search_reports_the_lower_edge():
    with pytest.warns(NprlitWarning, match="lower edge"):
        model = KernelRegression(0).fit(column(*range(8)), [5, 4, 1, 0, 4, 4, 2, 0])
    assert model.bandwidth_ > 0 and model.search_.edge == ("lower",)
    assert model.cv_score_ == pytest.approx(2.281, abs=5e-4)


def test_search_passes_a_local_minimum():
    model = KernelRegression(0).fit(column(*range(8)), [3, 4, 3, 0, 0, 4, 1, 4])
    assert model.search_.edge == ("upper",) and model.cv_score_ == pytest.approx(3.571, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*lower edge")
@given(st.integers(0, 1000), st.sampled_from(KERNELS), st.integers(0, 1))
def test_search_is_as_good_as_a_fine_grid(seed, kernel, degree):
    X, y = sample(seed, n=60)
    score = LeaveOut(X, y, degree, kernel).score
    brute = min(score(np.array([h])) for h in np.geomspace(0.05, 100, 300))
    assert KernelRegression(degree, kernel).fit(X, y).cv_score_ <= brute * (
        1 + (1e-6 if kernel == "gaussian" else 5e-3)
    )


def test_grid_is_searched_exactly_with_one_multiple_for_all_columns():
    X, y = sample(d=2)
    grid, spread = [0.2, 0.3, 0.5, 1, 2], X.std(axis=0, ddof=1)
    scores = [KernelRegression(bandwidth=m * spread).fit(X, y).cv_score_ for m in grid]
    model = KernelRegression(grid=grid).fit(X, y)
    assert_allclose(model.bandwidth_, grid[np.argmin(scores)] * spread)
    assert model.search_.edge == (None, None)
    assert KernelRegression(grid=[1, 2]).fit(X, y).search_.edge == ("lower", "lower")


@pytest.mark.parametrize(("degree", "expected"), [(0, 0.65899), (1, -0.13348)])
def test_degree_is_honoured(degree, expected):
    model = KernelRegression(degree, bandwidth=1).fit(column(0, 1, 2), [0, 1, 4])
    assert model.predict([[0]]) == pytest.approx(expected, abs=5e-6) and model.bandwidth_ == [1]


@pytest.mark.parametrize("rows", [1, 5, 7])
def test_arrays_frames_and_series_predict_alike(rows):
    X, y, new = column(0, 1, 2, 3, 5), [1, 0, 2, 5, 3], np.linspace(0, 4, rows)[:, None]
    expected = KernelRegression(bandwidth=1).fit(X, y).predict(new)
    named = KernelRegression(bandwidth=1).fit(pd.Series(X[:, 0], name="dp"), pd.Series(y))
    assert expected.shape == (rows,)
    for points in (new, pd.DataFrame(new, columns=["dp"]), pd.Series(new[:, 0], name="dp")):
        assert_allclose(named.predict(points), expected)


def test_swapped_columns_are_refused():
    X, y = sample(d=2)
    frame = pd.DataFrame(X, columns=["a", "b"])
    with pytest.raises(ValueError, match="feature names"):
        KernelRegression(bandwidth=1).fit(frame, y).predict(frame[["b", "a"]])


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_units_do_not_matter(unit):
    x = np.arange(5.0)
    assert KernelRegression(bandwidth=unit).fit(unit * x[:, None], 1 + 2 * x).predict([[0.5 * unit]]) == pytest.approx(
        2
    )
    X, y = sample()
    scaled, plain = KernelRegression().fit(unit * (X + 1000), y / unit), KernelRegression().fit(X, y)
    assert_allclose([scaled.bandwidth_[0] / unit, scaled.validated_r2_], [*plain.bandwidth_, plain.validated_r2_], 1e-5)


def test_far_from_the_data():
    X, y = column(0, 1, 2), [0, 1, 2]
    assert KernelRegression(0, bandwidth=0.1).fit(X, y).predict([[10]]) == pytest.approx(2)
    assert KernelRegression(1, bandwidth=0.3).fit(X, y).predict([[10]]) == pytest.approx(10)
    with pytest.warns(NprlitWarning, match="singular"):
        assert KernelRegression(1, bandwidth=0.1).fit(X, y).predict([[10]]) == pytest.approx(2)
    with pytest.raises(ValueError, match="singular"):
        KernelRegression(1, bandwidth=0.1, on_thin="raise").fit(X, y).predict([[10]])


def test_slope_is_the_curves_own():
    x = np.arange(5.0)
    assert KernelRegression(0, bandwidth=1).fit(x[:, None], 1 + 2 * x).slope([[2]]) == pytest.approx(1.8486, abs=5e-5)
    X, _ = sample(d=2)
    assert_allclose(KernelRegression(bandwidth=1).fit(X, X @ [2, -3]).slope(X[:3]), [[2, -3]] * 3, rtol=1e-7)


def test_collinear_columns_are_flagged_and_fit_as_one():
    X, y = sample()
    with pytest.warns(NprlitWarning, match="collinear"):
        twice = KernelRegression(bandwidth=1).fit(np.hstack([X, X]), y)
    assert_allclose(twice.cv_predictions_, KernelRegression(bandwidth=0.5**0.5).fit(X, y).cv_predictions_, rtol=1e-8)


@given(
    st.integers(0, 1000),
    st.sampled_from(KERNELS),
    st.integers(0, 1),
    st.integers(0, 3),
    st.integers(1, 2),
    st.floats(-2, 3),
)
def test_fast_leave_out_equals_the_weights_on_awkward_data(seed, kernel, degree, gap, d, log_h):
    rng = np.random.default_rng(seed)
    X, y, h = 1e4 + rng.standard_t(2, size=(50, d)).round(1), rng.normal(size=50), np.full(d, np.exp(log_h))
    weights, thin = Smoother(X, h, degree, kernel).weights(X, np.arange(50), gap)
    fits, flagged = LeaveOut(X, y, degree, kernel, gap).fits(h)
    assert_allclose(fits, weights @ y, rtol=1e-6, atol=1e-8)
    assert list(flagged) == list(thin)
    assert not np.triu(np.tril(weights, gap), -gap).any()


def test_band_at_a_huge_bandwidth_is_least_squares_with_hc3_errors():
    import statsmodels.api as sm

    X, y = sample()
    peer = sm.OLS(y, sm.add_constant(X)).fit(cov_type="HC3").get_prediction([[1, 0.7]])
    band = KernelRegression(bandwidth=1e7).fit(X, y).band([[0.7]], level=0.9)
    assert_allclose(band[["lower", "upper"]], peer.conf_int(alpha=0.1), rtol=1e-8)


def test_plot_shows_names_as_typed():
    X, y = sample(d=2)
    model = KernelRegression(bandwidth=1).fit(pd.DataFrame(X, columns=["a", r"$\bad{$"]), y)
    ax = model.plot(column=r"$\bad{$")
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == r"\$\bad{\$"


X5, Y5 = column(0, 1, 2, 3, 5), [1, 0, 2, 5, 3]


@pytest.mark.parametrize(
    ("options", "X", "y", "message"),
    [
        ({"kernel": "gausian"}, X5, Y5, "Did you mean 'gaussian'"),
        ({"degree": 2}, X5, Y5, "degree must be one of 0, 1"),
        ({"bandwidth": "silverman"}, X5, Y5, "bandwidth must be one of"),
        ({"bandwidth": 0}, X5, Y5, "bandwidth must be a finite number above 0"),
        ({"bandwidth": np.nan}, X5, Y5, "bandwidth must be a finite"),
        ({"bandwidth": [1, 2]}, X5, Y5, "2 values but X has 1"),
        ({"bandwidth": 1, "grid": [1]}, X5, Y5, "grid is only used"),
        ({"grid": [1, -1]}, X5, Y5, "grid must hold positive"),
        ({"gap": -1}, X5, Y5, "gap must be"),
        ({"gap": 2}, X5, Y5, "Too few rows.*at least 7"),
        ({}, X5, Y5[:4], "5 rows but y has 4"),
        ({}, X5, [1, np.inf, 2, 5, 3], "y is infinite at row 1"),
        ({}, X5, [1, "two", 2, 5, 3], "y holds 'two' at row 1"),
        ({}, column(0, 1, np.nan, 3, 5), Y5, "X is missing.*row 2"),
        ({}, pd.DataFrame({"dp": list("abcde")}), Y5, "column 'dp' holds 'a'"),
        ({}, pd.DataFrame({"dp": X5[:, 0], "one": 1}), Y5, "column 'one' is constant"),
    ],
)
def test_bad_input_is_named(options, X, y, message):
    with pytest.raises(ValueError, match=message):
        KernelRegression(**options).fit(X, y)


def test_pairwise_work_has_a_limit_that_can_be_raised(monkeypatch):
    X, y = sample(d=2)
    monkeypatch.setenv("NPRLIT_MAX_ROWS", "100")
    with pytest.raises(ValueError, match="NPRLIT_MAX_ROWS=120"):
        KernelRegression().fit(X, y)
    for kernel in KERNELS:
        model = KernelRegression(kernel=kernel).fit(X[:, :1], y)
        assert model.validated_r2_ > 0.5 and len(model.predict(X[:100, :1])) == 100
    with pytest.raises(ValueError, match="NPRLIT_MAX_ROWS=120"):
        model.predict(X[:, :1])
    monkeypatch.setenv("NPRLIT_MAX_ROWS", "120")
    assert KernelRegression().fit(X, y).validated_r2_ > 0.5


def test_long_runs_of_ties_are_exact_and_count_as_pairwise_work(monkeypatch):
    rng = np.random.default_rng(0)
    X, y, h = rng.integers(0, 2, (1500, 1)).astype(float), rng.normal(size=1500), np.array([0.05])
    others = [y[(X[:, 0] == x) & (np.arange(1500) != i)].mean() for i, x in enumerate(X[:, 0])]
    assert_allclose(LeaveOut(X, y).fits(h)[0], others, atol=1e-12)
    monkeypatch.setenv("NPRLIT_MAX_ROWS", "1000")
    with pytest.raises(ValueError, match="NPRLIT_MAX_ROWS=1500"):
        LeaveOut(X, y).fits(h)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("h", [1e-4, 0.01, 0.3, 30, 1e8])
def test_the_gaussian_series_is_exact_on_a_long_sample_with_clusters_and_outliers(degree, h):
    rng = np.random.default_rng(0)
    x = rng.permutation(np.r_[rng.standard_t(2, 15_000), rng.normal(3, 1e-3, 5_000), rng.integers(-2, 3, 100)])
    X, y, order = x[:, None], rng.normal(size=len(x)), np.argsort(x)
    rows = np.r_[order[:30], order[-30:], np.argsort(np.abs(np.abs(x - 3) - 7 * h))[:30], 0:30]
    weights, thin = Smoother(X, np.array([h]), degree).weights(X[rows], rows, 2)
    fits, flagged = LeaveOut(X, y, degree, gap=2).fits(np.array([h]))
    assert_allclose(fits[rows], weights @ y, rtol=1e-7, atol=1e-9)
    assert list(flagged[rows]) == list(thin)


@given(st.integers(0, 1000), st.integers(0, 1), st.integers(0, 3), st.integers(1, 2), st.booleans())
@settings(max_examples=20)
def test_the_linear_time_route_equals_the_weights_on_awkward_data(seed, degree, gap, d, weighted):
    rng = np.random.default_rng(seed)
    X = 1e6 + np.vstack([rng.standard_t(3, (1000, d)), rng.normal(3, 1e-3, (300, d)), rng.integers(-2, 3, (200, d))])
    X, y = rng.permutation(X), 50 + rng.normal(size=len(X))
    h = np.exp(rng.uniform(-1, 8, d) * rng.integers(0, 2, d))
    w = rng.exponential(size=len(X)) * (rng.random(len(X)) > 0.1) if weighted or d == 1 else None
    smoother = Smoother(X, h, degree, row_weights=w)
    assert smoother.quick_fits(y, gap=gap) is not None
    weights, thin = smoother.weights(X, np.arange(len(X)), gap)
    fits, flagged = LeaveOut(X, y, degree, gap=gap, row_weights=w).fits(h)
    assert_allclose(fits, weights @ y, rtol=1e-9)
    assert list(flagged) == list(thin)

    points = 1e6 + 3 * rng.normal(size=(400, d))
    weights, thin = smoother.weights(points)
    fits, flagged = smoother.fit_at(y, points)
    assert_allclose(fits, weights @ y, rtol=1e-9)
    assert list(flagged) == list(thin)


@pytest.mark.parametrize("degree", [0, 1])
def test_two_gaussian_columns_have_no_row_limit(degree, monkeypatch):
    X, y = sample(n=4000, d=2)
    monkeypatch.setenv("NPRLIT_MAX_ROWS", "1000")
    model = KernelRegression(degree).fit(X, y)
    weights, _ = model.smoother_.weights(X[:200])
    assert_allclose(model.predict(X)[:200], weights @ y, atol=1e-9)
    assert model.validated_r2_ > 0.5


@pytest.mark.parametrize("seed", range(3))
def test_the_savings_on_a_long_sample_do_not_cost_score(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(500, 2))
    y = [np.sin(8 * X[:, 1]), X[:, 0] * X[:, 1], 0][seed] + rng.normal(size=500)
    quick = KernelRegression().fit(X, y).search_
    monkeypatch.setattr("nprlit.core.bandwidth._LONG", 501)
    thorough = KernelRegression().fit(X, y).search_
    assert quick.score <= thorough.score * (1 + 1e-6)


@pytest.mark.filterwarnings("ignore:.*lower edge")
@given(st.integers(0, 1000), st.integers(0, 1))
def test_a_general_minimiser_cannot_polish_two_bandwidths(seed, degree):
    X, y = sample(seed, n=80, d=2)
    y = y + X[:, 1] ** 2 / 2
    model, score = KernelRegression(degree).fit(X, y), LeaveOut(X, y, degree).score
    polished = minimize(lambda logs: score(np.exp(logs)), np.log(model.bandwidth_), method="BFGS")
    assert model.cv_score_ <= polished.fun * (1 + 1e-6)


@pytest.mark.filterwarnings("ignore:.*lower edge")
@given(st.integers(0, 1000))
def test_the_search_never_scores_worse_than_least_squares(seed):
    X, _ = sample()
    y = X[:, 0] + np.random.default_rng(seed).normal(size=len(X))
    design = np.c_[np.ones(len(X)), X]
    hat = design @ np.linalg.pinv(design)
    assert KernelRegression().fit(X, y).cv_score_ <= np.mean(((y - hat @ y) / (1 - np.diag(hat))) ** 2) * (1 + 2e-7)


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("degree", [0, 1])
def test_a_weight_counts_like_that_many_copies_of_the_row(degree, d):
    X, y = sample(d=d)
    counts = np.random.default_rng(1).integers(0, 4, len(y))
    weighted = KernelRegression(degree, bandwidth=0.7).fit(X, y, sample_weight=counts)
    repeated = KernelRegression(degree, bandwidth=0.7).fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert_allclose(weighted.predict(X), repeated.predict(X), rtol=1e-9)
    without = KernelRegression(degree, bandwidth=0.7).fit(X[1:], y[1:], sample_weight=counts[1:])
    assert_allclose(weighted.cv_predictions_[0], without.predict(X[:1])[0], rtol=1e-8)
    assert_allclose(weighted.cv_score_, np.average((y - weighted.cv_predictions_) ** 2, weights=counts))
    with pytest.raises(ValueError, match="sample_weight is negative at row 0"):
        KernelRegression().fit(X, y, sample_weight=np.r_[-1, counts[1:]])


def test_a_clipped_curve_is_level_beyond_its_data():
    x = np.arange(101.0)[:, None]
    model = KernelRegression(bandwidth=5, clip_quantile=0.01).fit(x, 2 * x[:, 0])
    assert_allclose(model.predict(column(-50, 30, 1e4)), [2, 60, 198])
    assert_allclose(model.slope(column(30, 1e4)), [[2], [0]], atol=1e-6)
    assert_allclose(model.refit_predict(x[:51], 2 * x[:51, 0], column(1e4)), 100)


@pytest.mark.parametrize("wild", [1000, -40, 1e9])
def test_one_wild_row_is_named(wild):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.uniform(-2, 2, 200)}, index=range(1001, 1201))
    y = np.sin(2 * X["x"]) + 0.3 * rng.normal(size=200)
    KernelRegression().fit(X, y)
    X.loc[1077, "x"] = wild
    with pytest.warns(NprlitWarning) as caught:
        KernelRegression().fit(X, y)
    assert f"column 'x' is {wild:g} at row 1077, far from the rest" in str(caught[-1].message)
    KernelRegression().fit(X.clip(upper=1000), rng.normal(size=200))  # with no curve to lose, the row does no harm


def test_a_far_off_row_is_reported_when_only_a_very_narrow_window_would_fit_the_rest():
    rng = np.random.default_rng(0)
    x = np.r_[rng.uniform(-1, 1, 999), 1e4]
    y = np.sin(90 * x) + 0.1 * rng.normal(size=1000)
    with pytest.warns(NprlitWarning, match="far from the rest"):
        KernelRegression().fit(x[:, None], y)
