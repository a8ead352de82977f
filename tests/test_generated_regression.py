import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.utils.estimator_checks import check_estimator

from nprlit import GeneratedRegression, KernelRegression, NprlitWarning, backtest, validate_regressor
from nprlit.core.smoother import Smoother
from nprlit.models.two_stages import first_stage
from nprlit.papers.scholz_denmark import country_years

SCHEMES = ["nested", "leave-one-out", "in-sample"]


def sample(seed=0, n=50):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 2)), columns=["w", "v"])
    b = np.sin(2 * X["w"]) + rng.normal(0, 0.3, n)
    return X, b + X["v"] + rng.normal(0, 0.3, n), b


class SelfGenerated(GeneratedRegression):
    """scikit-learn's checks call fit(X, y), so y stands in for the generated variable."""

    def fit(self, X, y):
        values = y if y is None else np.ravel(np.asarray(y))
        return super().fit(X, y, generated=values)


@pytest.mark.filterwarnings("ignore::nprlit.core.errors.NprlitWarning")
def test_scikit_learn_protocol():
    results = check_estimator(SelfGenerated(first_grid=[10], second_grid=[3, 10]), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40


@pytest.mark.parametrize("kernel", ["quartic", "epanechnikov", "gaussian"])
@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_two_kernel_regressions_in_a_row(kernel, scheme):
    X, y, b = sample()
    model = GeneratedRegression("w", "v", scheme, first_bandwidth=0.8, second_bandwidth=[2, 1.5], kernel=kernel, gap=1)
    model.fit(X, y, generated=b)
    first = KernelRegression(kernel=kernel, bandwidth=0.8, gap=1).fit(X[["w"]], b)
    second = KernelRegression(kernel=kernel, bandwidth=[2, 1.5], gap=1)
    fitted = np.column_stack([first.predict(X[["w"]]), X["v"]])
    np.testing.assert_allclose(model.predict_generated(X), fitted[:, 0])
    np.testing.assert_allclose(model.predict(X), second.fit(fitted, y).predict(fitted))
    validated = fitted if scheme == "in-sample" else np.column_stack([first.cv_predictions_, X["v"]])
    np.testing.assert_allclose(model.cv_predictions_, second.fit(validated, y).cv_predictions_)


@pytest.mark.parametrize(("kernel", "gap"), [("quartic", 0), ("gaussian", 2)])
def test_nested_validation_equals_refitting(kernel, gap):
    X, y, b = sample(n=40)
    model = GeneratedRegression(None, "v", first_bandwidth=1.5, second_bandwidth=2, kernel=kernel, gap=gap)
    refitted = validate_regressor(model, X, y, gap, generated=b).forecasts["forecast"]
    np.testing.assert_allclose(model.fit(X, y, generated=b).cv_predictions_, refitted, atol=1e-9)


def test_a_long_sample_is_validated_in_blocks():
    X, y, b = sample(n=330)
    model = GeneratedRegression(None, "v", first_bandwidth=1.5, second_bandwidth=2, gap=3)
    fits = model.fit(X, y, generated=b).cv_predictions_
    for row in (0, 164, 165, 329):
        kept = np.abs(np.arange(330) - row) > 3
        assert fits[row] == pytest.approx(model.fit(X[kept], y[kept], generated=b[kept]).predict(X[row : row + 1])[0])


@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_the_shared_schemes_go_beyond_the_row_limit_with_the_same_answer(scheme, monkeypatch):
    X, y, b = sample(n=2500)
    X.loc[:2, "v"] = [4, -3, -3.5]  # isolated rows
    model = GeneratedRegression(None, "v", scheme, first_grid=[0.5], second_grid=[0.7, 5], kernel="gaussian", gap=2)
    monkeypatch.setenv("NPRLIT_MAX_ROWS", "500")
    quick = model.fit(X, y, generated=b).cv_predictions_, model.predict(X)
    monkeypatch.setattr("nprlit.core.smoother.two_column_sums", lambda *_: None)
    with pytest.raises(ValueError, match="NPRLIT_MAX_ROWS"):
        model.fit(X, y, generated=b)
    monkeypatch.delenv("NPRLIT_MAX_ROWS")
    np.testing.assert_allclose(quick, (model.fit(X, y, generated=b).cv_predictions_, model.predict(X)), atol=1e-8)


@given(st.integers(0, 1000), st.integers(0, 2), st.sampled_from(["quartic", "epanechnikov", "gaussian"]))
def test_each_targets_first_stage_equals_a_smoother_without_it_on_awkward_data(seed, gap, kernel):
    rng = np.random.default_rng(seed)
    W, b = 1e5 + rng.standard_t(3, (40, 2)).round(1), 100 + rng.normal(size=40)
    h = np.ptp(W, axis=0) * (0.4 if kernel == "gaussian" else 1.5)
    ((rows, generated, thin),) = first_stage(W, b, h, kernel, gap, "nested")
    for t in rows[::13]:
        kept = np.abs(rows - t) > gap
        np.testing.assert_allclose(generated[t], Smoother(W[kept], h, 1, kernel).fit_at(b[kept], W)[0], rtol=1e-9)
    assert not thin.any()


@given(st.integers(0, 49), st.integers(0, 2), st.sampled_from(SCHEMES))
def test_only_the_nested_scheme_ignores_the_targets_own_bond_return(row, gap, scheme):
    X, y, b = sample()
    model = GeneratedRegression("w", "w", scheme, first_grid=[2], second_grid=[4], gap=gap)
    bump = 1.0 * (np.abs(np.arange(50) - row) <= gap)
    before = model.fit(X, y, generated=b).cv_predictions_[row]
    after = model.fit(X, y + bump, generated=b + bump).cv_predictions_[row]
    assert (abs(after - before) < 1e-8) == (scheme == "nested")


@given(st.integers(0, 1000), st.sampled_from([1e-9, 1e9]))
def test_units_do_not_matter(seed, scale):
    X, y, b = sample(seed)
    base = GeneratedRegression("w", "v").fit(X, y, generated=b)
    moved = GeneratedRegression(0, 1).fit(scale * (X + 30), y, generated=(b - 9) / scale)
    np.testing.assert_allclose(moved.predict(scale * (X + 30)), base.predict(X), atol=1e-8)


def test_a_nearly_collinear_regressor_does_no_harm():
    X, y, b = sample()
    line = KernelRegression(bandwidth=1e9).fit(X, y)
    for h in np.logspace(1, 12, 23):
        model = GeneratedRegression(None, None, first_bandwidth=h, second_bandwidth=1e9).fit(X, y, generated=b)
        assert abs(model.validated_r2_ - line.validated_r2_) < 0.1
    np.testing.assert_allclose(model.predict(X), line.predict(X), atol=1e-8)


def test_joint_and_separate_tuning():
    X, y, b = sample(3)
    grid = [1, 2, 5]
    joint, separate = (
        GeneratedRegression("w", "v", tuning=way, first_grid=grid).fit(X, y, generated=b)
        for way in ("joint", "separate")
    )
    alone = KernelRegression(kernel="quartic", grid=grid).fit(X[["w"]], b)
    assert separate.first_bandwidth_ == pytest.approx(alone.bandwidth_)
    assert joint.scores_.shape == (3, 7) and joint.cv_score_ == joint.scores_.min(axis=None) <= separate.cv_score_
    assert joint.second_bandwidth_[1] / X["v"].std() == pytest.approx(joint.scores_.min().idxmin())


def test_a_backtest_refits_with_the_bandwidths_found():
    X, y, b = sample(n=60)
    X, y, b = X.shift(-1).iloc[:-1], y.iloc[:-1], b.iloc[:-1]
    model = GeneratedRegression("w", "v", first_grid=[3, 6], second_grid=[4, 8])
    record = backtest(model, y, X, horizon=2, start=50, retune_every=2, fit_series={"generated": b})
    Y, B = (series.rolling(2).sum().shift(-2) for series in (y, b))
    tuned = clone(model).set_params(gap=1).fit(X[:49], Y[:49], generated=B[:49])
    fixed = GeneratedRegression(
        "w", "v", first_bandwidth=tuned.first_bandwidth_, second_bandwidth=tuned.second_bandwidth_
    ).fit(X[:50], Y[:50], generated=B[:50])
    expected = [tuned.predict(X[50:51])[0], fixed.predict(X[51:52])[0]]
    np.testing.assert_allclose(record.forecasts["forecast"].iloc[:2], expected)


def test_thin_windows_are_reported():
    X, y, b = sample()
    with pytest.warns(NprlitWarning, match="leave-out windows"):
        GeneratedRegression("w", first_bandwidth=0.01).fit(X, y, generated=b)
    model = GeneratedRegression("w", "v").fit(X, y, generated=b)
    with pytest.warns(NprlitWarning, match="second-stage"):
        assert model.predict(X[:1].assign(v=100)) == pytest.approx(y.mean())
    with pytest.raises(ValueError, match="first-stage"):
        model.set_params(on_thin="raise").predict(X + 100)
    assert len(model.plot().lines[0].get_xdata()) == 50


@pytest.mark.parametrize(
    ("options", "generated", "message"),
    [
        ({}, lambda b: None, "generated is missing"),
        ({}, lambda b: b[1:], "50 rows but generated has 49"),
        ({}, lambda b: 0 * b + 1, "generated is constant"),
        ({}, lambda b: b.mask(b.index == 7), "generated.*missing.*row 7"),
        ({"first_columns": []}, lambda b: b, "needs a column"),
        ({"second_columns": "x"}, lambda b: b, "second_columns must be"),
        ({"validation": "nest"}, lambda b: b, "Did you mean 'nested'"),
        ({"tuning": "both"}, lambda b: b, "tuning must be"),
        ({"second_bandwidth": [1, 2]}, lambda b: b, "second_bandwidth has 2 values"),
        ({"second_bandwidth": "rule"}, lambda b: b, "second_bandwidth must be"),
        ({"first_bandwidth": 1, "first_grid": [2]}, lambda b: b, "Drop one"),
    ],
)
def test_bad_arguments(options, generated, message):
    X, y, b = sample()
    with pytest.raises(ValueError, match=message):
        GeneratedRegression(**options).fit(X, y, generated=generated(b))


@pytest.mark.needs("jst/JSTdatasetR6.xlsx")
@pytest.mark.parametrize(("scheme", "expected"), list(zip(SCHEMES, (6.287112, -8.576881, 8.473025), strict=True)))
def test_an_independent_calculation_on_danish_data(scheme, expected):
    years = country_years()
    model = GeneratedRegression(["d", "L"], ["d", "L"], scheme, first_grid=[4], second_grid=[4])
    model.fit(years.iloc[:-1], years["S"].iloc[1:], generated=years["b"].iloc[1:])
    assert 100 * model.validated_r2_ == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("tuning", ["joint", "separate"])
def test_a_search_by_column_narrows_the_curved_column(tuning):
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (100, 2))
    b, y = np.sin(3 * X[:, 0]) + 0.2 * rng.normal(size=(2, 100))
    model = GeneratedRegression(tuning=tuning, first_grid=[0.5, 1, 2, 10], by_column=True).fit(X, y, generated=b)
    assert model.cv_score_ < model.scores_.min(axis=None) or tuning == "separate"
    assert model.first_bandwidth_[1] > 2 * model.first_bandwidth_[0]
