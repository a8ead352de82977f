import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.utils.estimator_checks import check_estimator

from nprlit.core.alignment import align
from nprlit.core.errors import NprlitWarning
from nprlit.datasets import shiller_annual
from nprlit.models.guided_regression import GuidedRegression
from nprlit.models.kernel_regression import KernelRegression
from nprlit.models.refitting import validate_regressor


def sample(seed=0, n=60):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 3)), columns=["a", "b", "c"])
    return X, 0.3 * X["a"] + 0.4 * X["b"] ** 2 + rng.normal(0, 0.2, n)


def reference(X, y, point, prior, smooth, h, c):
    """Equation (4.10) by two least-squares fits."""
    line = LinearRegression().fit(X[:, prior], y)
    offsets = X[:, smooth] - point[smooth]
    weights = np.prod(np.maximum(1 - (offsets / h) ** 2, 0) ** 2, axis=1)
    factor = LinearRegression().fit(offsets, (y + c) / (line.predict(X[:, prior]) + c), weights).intercept_
    return (line.predict(point[None, prior])[0] + c) * factor - c


@pytest.mark.filterwarnings("ignore::nprlit.core.errors.NprlitWarning")
def test_scikit_learn_protocol():
    results = check_estimator(GuidedRegression(), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40


@pytest.mark.parametrize("gap", [0, 3])
@pytest.mark.parametrize(("prior", "smooth"), [([0], [1]), ([0], [0]), ([0, 1], [1]), ([2], [0, 1])])
def test_fits_and_leave_out_fits_match_the_formula(prior, smooth, gap):
    X, y = map(np.array, sample(n=45))
    model = GuidedRegression(prior, smooth, shift=0.6, bandwidth=1.5, gap=gap).fit(X, y)
    np.testing.assert_allclose(model.predict(X[:3]), [reference(X, y, x, prior, smooth, 1.5, 0.6) for x in X[:3]])
    keeps = np.abs(np.subtract.outer(range(45), range(45))) > gap
    left_out = [reference(X[kept], y[kept], x, prior, smooth, 1.5, 0.6) for kept, x in zip(keeps, X, strict=True)]
    np.testing.assert_allclose(model.cv_predictions_, left_out, atol=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"prior": Ridge()},
        {"prior": lambda X: 0.2 * X["a"]},
        {"clip": 5, "shift": 0},
        {"kernel": "gaussian"},
        {"kernel": "epanechnikov"},
    ],
)
def test_the_shortcut_equals_refitting(options):
    X, y = sample(n=40)
    model = GuidedRegression("a", "b", **({"shift": 0.6, "bandwidth": 0.9, "gap": 1} | options))
    slow = validate_regressor(model, X, y, gap=1)
    np.testing.assert_allclose(model.fit(X, y).cv_predictions_, slow.forecasts["forecast"], atol=1e-7)
    assert model.validated_r2_ == pytest.approx(slow.r2, abs=1e-6)


def test_heavy_tails_take_the_direct_route_and_agree():
    rng = np.random.default_rng(1)
    X = rng.standard_t(2, (300, 1))
    y = 0.1 * X[:, 0] + rng.standard_t(3, 300)
    options = {"shift": 6.0, "grid": [0.1, 12], "gap": 4}
    quick, direct = GuidedRegression(**options), GuidedRegression(prior=LinearRegression(), **options)
    np.testing.assert_allclose(quick.fit(X, y).cv_predictions_, direct.fit(X, y).cv_predictions_, atol=1e-6)


@pytest.mark.parametrize("validation", ["refit", "thesis"])
def test_a_regressor_prior_equals_the_built_in_line(validation):
    X, y = sample()
    one, other = (GuidedRegression("a", "b", p, validation=validation).fit(X, y) for p in (None, LinearRegression()))
    assert one.validated_r2_ == pytest.approx(other.validated_r2_, abs=1e-7)
    np.testing.assert_allclose(one.predict(X), other.predict(X), atol=1e-9)


def test_a_flat_prior_gives_the_plain_smoother():
    X, y = sample()
    guided = GuidedRegression("a", "b", DummyRegressor(), bandwidth=0.7).fit(X, y)
    plain = KernelRegression(kernel="quartic", bandwidth=0.7).fit(X[["b"]], y)
    np.testing.assert_allclose(guided.cv_predictions_, plain.cv_predictions_, atol=1e-9)
    assert guided.cv_score_ == pytest.approx(plain.cv_score_)


def test_the_search_finds_the_best_pair():
    X, y = sample()
    grid, shifts = [0.05, 0.8, 1.5, 4], [-1, 0.4, 1, 5]
    scores = {
        (m, c): GuidedRegression(0, 1, shift=c, grid=[m]).fit(X, y).cv_score_ for m in grid[1:] for c in shifts[1:]
    }
    model = GuidedRegression(0, 1, shift=shifts, grid=grid).fit(X, y)
    assert (model.bandwidth_[0] / X["b"].std(), model.shift_) == pytest.approx(min(scores, key=scores.get))
    assert model.search_.score == pytest.approx(min(scores.values()))


@given(st.integers(0, 1000), st.sampled_from([1e-8, 1e-2, 1e7]), st.floats(-50, 50))
def test_units_do_not_matter(seed, scale, offset):
    X, y = sample(seed)
    base = GuidedRegression("a", "b").fit(X, y)
    moved = GuidedRegression(0, -2).fit((X + offset) * scale, y / scale)
    np.testing.assert_allclose(moved.predict((X + offset) * scale) * scale, base.predict(X), atol=1e-7)


@given(st.integers(0, 59), st.integers(0, 3))
def test_a_refitted_prediction_ignores_its_own_target(row, gap):
    X, y = sample()
    model = GuidedRegression("a", "b", shift=1.0, bandwidth=1.0, gap=gap)
    changed = y + (np.abs(np.arange(60) - row) <= gap)
    assert model.fit(X, changed).cv_predictions_[row] == pytest.approx(model.fit(X, y).cv_predictions_[row], abs=1e-7)


@pytest.mark.parametrize("options", [{}, {"clip": 10}, {"validation": "thesis"}, {"bandwidth": "rule"}])
def test_refit_predict_equals_a_fit_with_the_same_settings(options):
    X, y = sample()
    model = pickle.loads(pickle.dumps(GuidedRegression("a", "b", **options).fit(X[:55], y[:55])))
    again = clone(model).set_params(bandwidth=model.bandwidth_, shift=model.shift_).fit(X, y)
    assert again.search_ is None
    assert model.refit_predict(np.array(X), np.array(y), np.array(X[:1])) == pytest.approx(again.predict(X[:1])[0])


def test_refit_predict_survives_a_prior_that_sinks():
    X, y = map(np.array, sample())
    model = GuidedRegression(0, 1, shift=0.5).fit(X, y)
    lowest = model.prior_.values.min()
    halved = GuidedRegression(0, 1, shift=(0.5 - lowest) / 2, bandwidth=model.bandwidth_).fit(X, y)
    assert model.refit_predict(X, y - 3, X[:1]) == pytest.approx(halved.predict(X[:1])[0] - 3)


def test_a_prior_near_zero_is_never_silent():
    X, y = sample()
    lowest = GuidedRegression("a", "b").fit(X, y).prior_.values.min()
    with pytest.raises(ValueError, match="reaches zero"):
        GuidedRegression("a", "b", shift=0).fit(X, y)
    with pytest.warns(NprlitWarning, match="magnifies"):
        model = GuidedRegression("a", "b", shift=1e-7 - lowest, bandwidth=1.0).fit(X, y)
    with pytest.raises(ValueError, match="Fitted without some row"):
        _ = model.validated_r2_
    clipped = GuidedRegression("a", "b", lambda X: X["a"].round(), clip=10).fit(X, y)
    assert np.abs(clipped.factors_).max() == 10 and np.isfinite(clipped.cv_predictions_).all()


def test_thin_windows_are_reported():
    X, y = sample()
    with pytest.warns(NprlitWarning, match="leave-out windows"):
        GuidedRegression("a", "b", bandwidth=1e-3).fit(X, y)
    with pytest.raises(ValueError, match="empty or singular"):
        GuidedRegression("a", "b", bandwidth=1.0, on_thin="raise").fit(X, y).predict(X + 10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior_columns": "aa"}, "prior_columns.*Did you mean 'a'"),
        ({"smooth_columns": [3]}, "smooth_columns holds 3"),
        ({"smooth_columns": 1.5}, "smooth_columns holds 1.5"),
        ({"smooth_columns": ["a", 0]}, "twice"),
        ({"smooth_columns": []}, "need a column"),
        ({"prior": "linear"}, "prior must be"),
        ({"prior": Ridge}, "prior must be"),
        ({"prior": lambda X: 1.0}, "1 values for 60 rows"),
        ({"prior": lambda X: X["a"].where(X["a"] > 0)}, "prior's output.*missing"),
        ({"shift": "auto"}, "shift must be"),
        ({"shift": None}, "shift must be"),
        ({"shift": []}, "shift is empty"),
        ({"clip": 0.1}, "clip must be"),
        ({"grid": [0, 1]}, "positive multiples"),
        ({"grid": [1], "bandwidth": 1.0}, "Drop one"),
        ({"validation": "nested"}, "validation must be"),
        ({"gap": 30}, "Too few rows"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        GuidedRegression(**options).fit(*sample())


def test_plot_draws_the_fit_and_the_prior():
    X, y = sample()
    model = GuidedRegression("a", "b").fit(X, y)
    ax = model.plot(column="a")
    assert ax.get_xlabel() == "a" and [line.get_label() for line in ax.lines] == ["guided", "prior"]
    assert np.ptp(model.plot().lines[1].get_ydata()) == 0


def thesis_pairs():
    data = shiller_annual(timing="thesis").loc["1872":"2009"]
    return align(data["excess_return"], data[["short_rate", "earnings_yield"]]).pairs()


@pytest.mark.needs("shiller/chapt26.xlsx")
@pytest.mark.parametrize(("validation", "expected"), [("thesis", 16.016262), ("refit", 17.172743)])
def test_an_independent_calculation_on_shillers_data(validation, expected):
    X, y = thesis_pairs()
    model = GuidedRegression("short_rate", "earnings_yield", shift=0.5, grid=[3], validation=validation).fit(X, y)
    assert 100 * model.validated_r2_ == pytest.approx(expected, abs=1e-5)


@pytest.mark.needs("shiller/chapt26.xlsx")
def test_a_prior_fitted_beforehand_gives_the_independent_in_sample_value():
    X, y = thesis_pairs()
    line = LinearRegression().fit(X[["short_rate"]], y)
    model = GuidedRegression("short_rate", "earnings_yield", line.predict, shift=0.5, grid=[3]).fit(X, y)
    assert 100 * model.validated_r2_ == pytest.approx(18.640872, abs=1e-5)


def test_a_search_by_column_narrows_the_curved_column_and_clipping_holds_the_fit_level():
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (150, 2))
    y = 5 + np.sin(3 * X[:, 0]) + 0.2 * rng.normal(size=150)
    common, own = (GuidedRegression(grid=[0.7, 1, 3, 30], by_column=way).fit(X, y) for way in (False, True))
    assert own.cv_score_ < 0.9 * common.cv_score_ and own.bandwidth_[1] > 2 * own.bandwidth_[0]
    assert own.cv_score_ == pytest.approx(GuidedRegression(bandwidth=own.bandwidth_).fit(X, y).cv_score_)
    held, edge = own.set_params(clip_quantile=0).fit(X, y), [[X[:, 0].max(), 0.0]]
    assert held.predict([[9.0, 0.0]]) == pytest.approx(held.predict(edge))
    assert held.refit_predict(X, y, np.array([[9.0, 0.0]])) == pytest.approx(held.predict(edge).item())
