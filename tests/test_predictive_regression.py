import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from nprlit.datasets import us_stocks
from nprlit.inference.predictive_regression import predictive_regression

KINDS = ["hodrick", "newey-west", "ols", "cochrane-orcutt"]


@pytest.fixture(scope="module")
def data():
    stocks = us_stocks().iloc[-240:]
    return stocks["excess_return"], stocks[["dp", "tbl"]]


@pytest.mark.parametrize(
    ("cov", "horizon", "options"),
    [
        ("ols", 6, {}),
        ("newey-west", 6, {"cov_type": "HAC", "cov_kwds": {"maxlags": 7}}),
    ],
)
def test_matches_statsmodels_on_data_lagged_by_the_caller(data, cov, horizon, options):
    returns, predictors = data
    target = returns.rolling(horizon).sum().shift(-horizon)
    expected = sm.OLS(target, sm.add_constant(predictors), missing="drop").fit(**options)
    result = predictive_regression(returns, predictors, horizon, cov)
    pd.testing.assert_series_equal(result.params, expected.params)
    pd.testing.assert_series_equal(result.bse, expected.bse)
    assert (result.nobs, result.rsquared) == pytest.approx((expected.nobs, expected.rsquared))


@pytest.mark.parametrize("horizon", [1, 5])
def test_hodrick_is_the_textbook_sum(data, horizon):
    returns, z = data[0].to_numpy(), sm.add_constant(data[1]).to_numpy()
    surprise = returns - returns[1:].mean()
    w = np.array([surprise[t + 1] * z[t - horizon + 1 : t + 1].sum(axis=0) for t in range(horizon - 1, len(z) - 1)])
    bread = np.linalg.inv(z[:-horizon].T @ z[:-horizon])
    assert_allclose(predictive_regression(*data, horizon).covariance, bread @ w.T @ w @ bread, rtol=1e-7)


def test_cochrane_orcutt_is_close_to_statsmodels_own_iteration():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    y = np.r_[0, 1 + 2 * x[:-1] + sm.tsa.arma_generate_sample([1, -0.6], [1], 1999, distrvs=rng.standard_normal)]
    expected = sm.GLSAR(y[1:], sm.add_constant(x[:-1]), rho=1).iterative_fit(50)
    result = predictive_regression(y, x, cov="cochrane-orcutt")
    assert_allclose(
        [*result.params, *result.bse, result.rho], [*expected.params, *expected.bse, *expected.model.rho], 2e-3
    )


@given(st.sampled_from(KINDS), st.sampled_from([1e-9, 1e9]), st.integers(1, 3))
def test_t_statistics_do_not_depend_on_units(data, cov, scale, horizon):
    returns, predictors = data
    rescaled = predictive_regression(100 * returns, predictors.assign(dp=scale * predictors["dp"]), horizon, cov)
    assert_allclose(rescaled.tvalues, predictive_regression(returns, predictors, horizon, cov).tvalues, rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov": "hodrik"}, "Did you mean 'hodrick'"),
        ({"horizon": 0}, "horizon"),
        ({"horizon": 238}, "horizon=238"),
        ({"lags": 3}, "only to"),
        ({"cov": "newey-west", "lags": 500}, "lags=500"),
    ],
)
def test_bad_options_are_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        predictive_regression(*data, **options)


def test_bad_predictors_are_named(data):
    returns, predictors = data
    with pytest.raises(ValueError, match="'sum' is collinear"):
        predictive_regression(returns, predictors.assign(sum=predictors.sum(axis=1)))
    with pytest.raises(ValueError, match="named 'const'"):
        predictive_regression(returns, predictors.rename(columns={"dp": "const"}))
