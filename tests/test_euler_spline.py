import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.special import expit
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from statsmodels.sandbox.regression.gmm import NonlinearIVGMM

from nprlit.core.errors import NprlitWarning
from nprlit.models.burnside import GaussianGrowth, solve_burnside
from nprlit.models.euler_spline import EulerSpline
from nprlit.models.preferences import estimate_preferences

quiet = pytest.mark.filterwarnings("ignore::nprlit.core.errors.NprlitWarning")


def economy(size=200, persistence=0.3, seed=0):
    law = GaussianGrowth(persistence=persistence)
    x = law.simulate(size, seed)
    return x, law.discount(x[1:])


def dated(size=40):
    x, y = economy(size)
    index = pd.period_range("1990Q1", periods=size, freq="Q")
    return pd.Series(x, index, name="growth"), pd.Series(y, index[1:])


def bumps(x, intervals, degree):
    knots = x.min() + np.ptp(x) / intervals * np.arange(-degree, intervals + degree + 1)
    return BSpline.design_matrix(x, knots, degree, extrapolate=True).toarray()


def differences(size, order):
    matrix = np.diff(np.eye(size), order, axis=0)
    return matrix.T @ matrix


def dense_fit(basis, y, roughness):
    """Algorithm 1 with n-row matrices: the fitted ratios, their standard errors and the GCV."""
    phi, psi = basis[:-1], basis[:-1] - y[:, None] * basis[1:]
    psi_hat = phi @ np.linalg.lstsq(phi, psi, rcond=1e-5)[0]
    hat = np.linalg.solve(psi_hat.T @ psi_hat + roughness, psi_hat.T)
    errors = y - psi @ hat @ y
    gcv = errors @ errors / (len(y) - np.trace(hat @ psi_hat)) ** 2
    return basis @ hat @ y, np.linalg.norm(basis @ hat * errors, axis=1), gcv


@quiet
@given(st.integers(0, 1000), st.integers(3, 50), st.integers(0, 3), st.integers(1, 3))
def test_fast_gcv_and_fit_equal_the_dense_ones(seed, intervals, degree, order):
    x, y = economy(100, seed=seed)
    fit = EulerSpline(intervals, degree, order, penalty="gcv", grid=[0.01, 1, 100]).fit(x, y)
    basis, penalty = bumps(x, intervals, degree), differences(intervals + degree, order)
    assert_allclose(fit.scores_.iloc[:, 0], [dense_fit(basis, y, w * penalty)[2] for w in (0.01, 1, 100)], rtol=1e-6)
    ratio, stderr, gcv = dense_fit(basis, y, fit.penalty_ * penalty)
    assert_allclose(fit.predict(x), ratio, rtol=1e-6)
    assert_allclose(fit.stderr(x), stderr, rtol=1e-5)
    assert_allclose(fit.gcv_, gcv, rtol=1e-6)


@quiet
def test_two_states_equal_the_dense_tensor_product():
    x, y = economy(300)
    states = np.column_stack([x, np.random.default_rng(1).uniform(size=300)])
    fit = EulerSpline((5, 3), (1, 2), (1, 2), penalty="gcv").fit(states, y)
    basis = np.einsum("ti,tj->tij", bumps(x, 5, 1), bumps(states[:, 1], 3, 2)).reshape(300, -1)
    first, second = np.kron(differences(6, 1), np.eye(5)), np.kron(np.eye(6), differences(5, 2))
    ratio, stderr, gcv = dense_fit(basis, y, fit.penalty_[0] * first + fit.penalty_[1] * second)
    assert_allclose(fit.predict(states), ratio, rtol=1e-6)
    assert_allclose(fit.stderr(states), stderr, rtol=1e-5)
    assert_allclose(fit.scores_.min(), gcv, rtol=1e-6)


@pytest.mark.parametrize("penalty", ["auto", "gcv", 0, 5.0])
@pytest.mark.parametrize("columns", [1, 2])
def test_log_utility_gives_beta_over_one_minus_beta(penalty, columns):
    states = np.random.default_rng(0).uniform(size=(400, columns))
    fit = EulerSpline(6, penalty=penalty).fit(states, np.full(399, 0.96))
    assert_allclose(fit.predict(states), 24, rtol=1e-7)
    assert_allclose(fit.dividend_yield(states), 1 / 24, rtol=1e-7)
    assert_allclose(fit.dividend_yield(states, log=True), -np.log(24), rtol=1e-7)


@quiet
@pytest.mark.parametrize(("persistence", "bound"), [(-0.139, 0.003), (0.5, 0.01), (0.8, 0.06)])
def test_default_approaches_burnside(persistence, bound):
    law = GaussianGrowth(persistence=persistence)
    points = np.linspace(*law.span(1.5), 9)
    truth = solve_burnside(law).predict(points)

    def error(size):
        fits = [EulerSpline().fit(*economy(size, persistence, seed)) for seed in range(5)]
        return np.median([np.abs(fit.predict(points) / truth - 1).max() for fit in fits])

    assert error(200_000) < min(bound, error(500) / 3)


@quiet
@pytest.mark.parametrize(
    ("penalty", "persistence", "size"), [("auto", -0.139, 500), (0, -0.139, 500), ("auto", 0.6, 2000)]
)
def test_bands_cover(penalty, persistence, size):
    law = GaussianGrowth(persistence=persistence)
    points = np.linspace(*law.span(1), 3)
    truth = solve_burnside(law).predict(points)
    bands = (EulerSpline(penalty=penalty).fit(*economy(size, persistence, seed)).band(points) for seed in range(200))
    assert 0.9 <= np.mean([(band["lower"] < truth) & (truth < band["upper"]) for band in bands]) <= 0.99


@quiet
@given(st.sampled_from([1e-9, -3.0, 1e9]), st.sampled_from(["auto", "gcv", 2.0]))
def test_units_of_the_state_do_not_matter(scale, penalty):
    x, y = economy()
    spline = EulerSpline(penalty=penalty)
    assert_allclose(clone(spline).fit(scale * (x + 1), y).fitted_, spline.fit(x, y).fitted_, rtol=1e-6)


@quiet
@pytest.mark.parametrize("settings", [{}, {"method": "two-stage"}, {"penalty": "gcv"}])
def test_a_chosen_penalty_can_be_reused(settings):
    x, y = economy()
    fit = pickle.loads(pickle.dumps(EulerSpline(**settings).fit(x, y)))
    assert_allclose(EulerSpline(penalty=fit.penalty_, method=fit.method_).fit(x, y).coef_, fit.coef_)


def test_logistic_fits_the_transformed_state():
    x, y = economy()
    fit = EulerSpline(penalty=1, logistic=True).fit(30 * x, y)
    assert_allclose(fit.predict(30 * x), EulerSpline(penalty=1).fit(expit(30 * x), y).fitted_)
    with pytest.raises(ValueError, match="Standardise"):
        fit.fit(x + 100, y)


def test_memory_is_linear_in_the_sample():
    x, y = economy(1_000_000)
    tracemalloc.start()
    EulerSpline().fit(x, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6


def test_caveats_are_reported():
    x, y = economy(500, 0.8)
    with pytest.warns(NprlitWarning, match="upper edge"):
        assert EulerSpline(penalty="gcv").fit(x, y).edge_ == "upper"
    with pytest.warns(NprlitWarning, match="not positive"):
        negative = EulerSpline(penalty=1, method="fixed-point").fit(x, 1.2 * y)
    assert not negative.positive_
    with pytest.raises(ValueError, match="no yield"):
        negative.dividend_yield(x)
    fit = EulerSpline(penalty=1).fit(x, y)
    with pytest.warns(NprlitWarning, match="1 of 2 points lie outside"):
        assert fit.predict([9.0, x.max()]).tolist() == fit.predict([x.max()] * 2).tolist()
    gap = np.where(x > 0, x + 1, x)
    with pytest.warns(NprlitWarning, match="do not determine"):
        EulerSpline(penalty=0).fit(gap, np.full(499, 0.9)).stderr(0.5)


@pytest.mark.parametrize("penalty", ["auto", "gcv", 0, 1.0])
def test_discounts_of_one_have_no_price(penalty):
    with pytest.raises(ValueError, match="no finite price"):
        EulerSpline(penalty=penalty).fit(economy()[0], np.ones(199))


def test_dates_of_any_kind_pair_up():
    x, y = dated()
    plain = EulerSpline(penalty=1).fit(x.to_numpy(), y.to_numpy())
    fit = EulerSpline(penalty=1).fit(x, y.to_timestamp())
    assert_allclose(fit.coef_, plain.coef_)
    assert fit.fitted_.index.equals(x.index) and fit.band(x).index.equals(x.index)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x, y: (x, y.set_axis(x.index[:-1])), "1990Q1 where 1990Q2"),
        (lambda x, y: (x, y.set_axis(pd.period_range("1990-04", periods=39, freq="M"))), "1990-04 where 1990Q2"),
        (lambda x, y: (x.drop(x.index[5]), y.drop(x.index[5])), "1991Q1 to 1991Q3"),
        (lambda x, y: (x[::-1], y[::-1]), "oldest first"),
        (lambda x, y: (x[1:], y), "needs 38; got 39"),
        (lambda x, y: (x.mask(x.index == "1991Q1"), y), "missing.*1991Q1"),
        (lambda x, y: (x, y.mask(y.index == "1991Q1", np.inf)), "discount is infinite at row 1991Q1"),
        (lambda x, y: (0 * x, y), "constant"),
        (lambda x, y: (x[:3], y[:2]), "Too few"),
    ],
)
def test_bad_data_is_refused(spoil, message):
    with pytest.raises(ValueError, match=message):
        EulerSpline().fit(*spoil(*dated()))


@pytest.mark.parametrize(
    "settings",
    [
        {"intervals": 0},
        {"intervals": (5, 5)},
        {"intervals": 10_000},
        {"degree": 1.5},
        {"order": 99},
        {"penalty": "gvc"},
        {"penalty": -1},
        {"penalty": np.nan},
        {"penalty": "gcv", "method": "fixed-point"},
        {"method": "iv"},
        {"logistic": "yes"},
        {"lags": 39},
        {"grid": [0, 1]},
    ],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        EulerSpline(**settings).fit(*dated())


def test_points_must_have_the_fitted_columns():
    x, y = dated()
    states = pd.DataFrame({"$a$": x, "b": x**2})
    with pytest.raises(NotFittedError):
        EulerSpline().predict(x)
    fit = EulerSpline(4, penalty=1).fit(states, y)
    for points in (x, states[["b", "$a$"]]):
        with pytest.raises(ValueError, match="fitted columns"):
            fit.predict(points)
    assert fit.plot().get_xlabel() == r"\$a\$"


@pytest.mark.filterwarnings("ignore::nprlit.core.errors.NprlitWarning")
def test_bands_cover_a_persistent_economy_and_say_that_they_fall_short():
    law, hits = GaussianGrowth(persistence=0.8), []
    points = np.linspace(*law.span(1), 3)
    truth = solve_burnside(law).predict(points)
    for seed in range(200):
        x = law.simulate(250, seed)
        band = EulerSpline(order=2).fit(x, law.discount(x[1:])).band(points)
        hits.append((band["lower"] < truth) & (truth < band["upper"]))
        assert "less often" in band.attrs["caveat"]
    assert np.mean(hits) > 0.895 - 2 * np.sqrt(0.1 * 0.9 / 200)
    assert "order=2" in EulerSpline().fit(x, law.discount(x[1:])).band(points).attrs["caveat"]


def test_the_band_is_a_normal_interval_for_the_yield_and_an_unbounded_price_is_named():
    law = GaussianGrowth()
    x = law.simulate(300, 0)
    fit = EulerSpline(penalty=1.0, method="fixed-point").fit(x, law.discount(x[1:]))
    band, symmetric = fit.band([0.02]).iloc[0], fit.band([0.02], scale="ratio").iloc[0]
    half = 1.959964 * band["stderr"]
    assert_allclose(1 / band[["upper", "lower"]], 1 / band["ratio"] + np.array([-1, 1]) * half / band["ratio"] ** 2)
    assert_allclose(symmetric[["lower", "upper"]], band["ratio"] + np.array([-half, half]))
    assert fit.bounded_ and fit.band([0.02]).attrs["caveat"] is None
    y = law.discount(x[1:])
    with pytest.warns(NprlitWarning, match="do not bound the price"):
        fit.fit(x, 0.998 * y / y.mean())
    assert not fit.bounded_ and fit.band([0.02])["upper"].item() == np.inf
    assert np.isfinite(fit.plot().get_ylim()).all()


@pytest.mark.parametrize("count", [3, 4])
def test_more_than_two_states(count):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (600, count))
    f = 5 + x[:, 0] * x[:, 1] - x[:, -1]  # linear in each state, so second differences leave it alone
    fit = EulerSpline(order=2, penalty=1.0).fit(x, f[:-1] / (1 + f[1:]))
    assert_allclose(fit.predict(x), f, rtol=1e-6)
    assert fit.basis_.intervals == ({3: 8, 4: 4}[count],) * count


def test_gmm_equals_statsmodels_and_recovers_the_preferences():
    law = GaussianGrowth(persistence=0.5)
    x = law.simulate(2001, 0)
    growth, bills = x[1:], law.risk_free(x[:-1]) + np.random.default_rng(1).normal(0, 0.01, 2000)
    found = estimate_preferences(growth, bills)
    assert (np.abs([found.beta - 0.96, found.gamma - 2.5]) < 3 * found.stderr).all() and found.pvalue > 0.01

    Z = np.column_stack([np.ones(1999), growth[:-1], bills[:-1]])
    peer = NonlinearIVGMM(
        np.ones(1999), np.c_[growth, bills][1:], Z, lambda t, X: t[0] * np.exp(-t[1] * X[:, 0]) * (1 + X[:, 1])
    )
    options = {"disp": 0, "xtol": 1e-9, "ftol": 1e-16}
    theirs = peer.fit([1.0, 1.0], 2, Z.T @ Z / 1999, wargs={"centered": False}, optim_method="nm", optim_args=options)
    assert_allclose([found.beta, found.gamma], theirs.params, rtol=1e-5)
    assert_allclose(found.stderr, theirs.bse, rtol=0.01)
    assert pickle.loads(pickle.dumps(found)).economy == found.economy
    for message, arguments in {
        "as fractions": (growth, 1 + bills),
        "same dates": (growth, bills[1:]),
        "do not determine": (growth, bills, np.ones(2000)),
    }.items():
        with pytest.raises(ValueError, match=message):
            estimate_preferences(*arguments)
