import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from nprlit import datasets
from nprlit.core.errors import NprlitWarning
from nprlit.inference.demand_bootstrap import demand_bootstrap, wild_errors
from nprlit.models.demand import DemandSystem
from nprlit.models.demand_local import DemandFitError, Layout, LocalProblem
from nprlit.models.demand_solver import Solver
from nprlit.models.indirect_utility import IndirectUtility

GOODS = ["food", "rent", "other"]
A = np.array([[0.08, -0.03], [-0.03, 0.10]])
GRID = np.linspace(-2, 2, 41)
LINES = np.c_[0.35 - 0.08 * GRID, 0.3 + 0.04 * GRID]


def budgets(noise=0.02, engel=LINES, effects=A, left_out=-1, n_prices=20, seed=0):
    rng = np.random.default_rng(seed)
    prices = pd.DataFrame(np.repeat(rng.normal(0, 0.1, (n_prices, 3)), 400 // n_prices, axis=0), columns=GOODS)
    spending = pd.Series(rng.uniform(-1, 1, 400))
    errors = rng.normal(0, noise, (400, 3))
    shares = IndirectUtility(GRID, engel, effects, GOODS, left_out).shares(prices, spending)
    return shares + errors - errors.mean(axis=1, keepdims=True), prices, spending


@pytest.fixture(scope="module")
def model():
    return DemandSystem(0.3).fit(*budgets(engel=LINES + 0.03 * np.sin(2 * GRID)[:, None]))


@pytest.mark.parametrize("n_prices", [4, 400])
@pytest.mark.parametrize(
    "options",
    [{}, {"method": "backfit"}, {"weights": "equal"}, {"undersmooth": 0.5}, {"left_out": 0}, {"varying": True}],
)
def test_exact_recovery_without_noise(options, n_prices):
    data = budgets(0, left_out=options.get("left_out", -1), n_prices=n_prices)
    fit = DemandSystem(0.3, **options).fit(*data)
    assert_allclose(fit.price_effects_, A, atol=1e-10)
    assert_allclose(fit.predict(), data[0], atol=1e-10)


def test_exact_recovery_of_varying_effects():
    fit = DemandSystem(0.3, varying=True).fit(*budgets(0, effects=A * (1 + GRID / 2)[:, None, None]))
    assert_allclose(fit.price_effects(0.5), 1.25 * A, atol=1e-10)
    with pytest.warns(NprlitWarning, match="central 98%"):
        fit.price_effects(fit.utility_.grid[0])


def test_weighted_varying_fit_minimises_its_loss():
    W, P, X = (block.to_numpy() for block in budgets())
    omega = np.array([[2.0, 1.0], [1.0, 3.0]])
    fit = DemandSystem(0.3, varying=True, weights=omega).fit(W, P, X)
    x0, p = fit.utility_.grid[15], P[:, :2] - P[:, 2:]
    delta = (X - P[:, 2] - x0)[:, None]

    def residuals(t):
        level, slope = t[[[4, 5], [5, 6]]], t[[[7, 8], [8, 9]]]
        S = 1 - p @ t[2:4] - 0.5 * np.sum(p @ slope * p, axis=1)
        errors = W[:, :2] - (t[:2] + p @ level + delta * (t[2:4] + p @ slope)) / S[:, None]
        return (np.exp(-((delta / 0.3) ** 2) / 4) * errors @ np.linalg.cholesky(omega)).ravel()

    best = least_squares(residuals, np.zeros(10), "3-point", ftol=1e-15, xtol=1e-15, gtol=1e-15).x
    assert_allclose(fit.engel_curves([x0]).iloc[0, :2], best[:2], atol=1e-7)
    assert_allclose(fit.price_effects(x0), best[[[4, 5], [5, 6]]], atol=1e-7)


def test_two_runs_take_the_effects_from_the_smaller_bandwidth():
    data = budgets()
    both, small = DemandSystem(0.4, undersmooth=0.25).fit(*data), DemandSystem(0.1).fit(*data)
    assert_allclose(both.price_effects_, small.price_effects_, atol=1e-12)
    roughness = [fit.engel_curves().diff().diff().abs().sum().sum() for fit in (both, small)]
    assert roughness[0] < roughness[1] / 3


def test_two_goods():
    _, prices, spending = budgets()
    truth = IndirectUtility(GRID, LINES[:, :1], [[0.1]])
    P = prices.to_numpy()[:, :2]
    fit = DemandSystem(0.3).fit(truth.shares(P, spending), P, spending)
    assert_allclose(fit.price_effects_, [[0.1]], atol=1e-10)
    assert fit.elasticities().concave


def test_blocks_of_the_grid_give_the_same_fit(monkeypatch):
    expected = DemandSystem(0.3).fit(*budgets()).predict()
    monkeypatch.setattr(LocalProblem, "max_sums", 1000)
    assert_allclose(DemandSystem(0.3).fit(*budgets()).predict(), expected, atol=1e-13)


@pytest.mark.parametrize("varying", [False, True])
def test_cross_validation_follows_curvature_and_ignores_row_order(varying):
    wavy = budgets(engel=LINES + 0.04 * np.sin(5 * GRID)[:, None])
    fit = DemandSystem(varying=varying).fit(*wavy)
    assert fit.bandwidth_ < 0.2 and DemandSystem(varying=varying).fit(*budgets()).bandwidth_ > 0.3
    assert_allclose(DemandSystem(varying=varying).fit(*(b[::-1] for b in wavy)).cv_scores_, fit.cv_scores_, rtol=1e-6)


@given(st.lists(st.floats(-0.2, 0.2), min_size=3, max_size=3), st.floats(-0.4, 0.4), st.floats(-1, 1))
def test_consumer_theory_holds_at_any_point(model, prices, spending, inflation):
    P, at = np.array(prices), model.elasticities(prices, spending)
    assert_allclose(model.predict(P + inflation, spending + inflation).iloc[0], at.shares)
    assert_allclose([at.shares.sum(), at.shares @ at.expenditure], 1)
    assert_allclose(at.slutsky, at.slutsky.T, atol=1e-12)
    assert_allclose(at.compensated.sum(axis=1), 0, atol=1e-12)
    assert_allclose(model.cost_of_living([inflation] * 3, P, spending), np.exp(inflation))

    steps = 1e-6 * np.r_[np.eye(4), -np.eye(4)]
    moved = P + steps[:, :3], spending + steps[:, 3]
    dV = np.subtract(*np.split(model.utility_.value(*moved).to_numpy(), 2))
    log_quantities = np.log(model.predict(*moved).to_numpy()) + moved[1][:, None] - moved[0]
    dq = np.subtract(*np.split(log_quantities, 2)).T / 2e-6
    assert_allclose(-dV[:3] / dV[3], at.shares, atol=1e-8)
    assert_allclose(dq, np.c_[at.uncompensated, at.expenditure], atol=1e-7)


def test_labels_not_positions_pair_the_goods(model):
    shares, prices, spending = budgets()
    plain = DemandSystem(0.3).fit(shares, prices, spending)
    moved = DemandSystem(0.3, left_out="other").fit(shares[["other", "food", "rent"]], prices, spending)
    assert_allclose(moved.predict(prices[GOODS[::-1]], spending)[GOODS], plain.predict())
    assert_allclose(moved.elasticities().compensated.loc[GOODS, GOODS], plain.elasticities().compensated)
    with pytest.raises(ValueError, match="is labelled"):
        model.predict(prices.set_axis(list("abc"), axis=1), spending)
    with pytest.raises(ValueError, match="row labels"):
        model.predict(prices, spending[::-1])


def test_currency_unit_does_not_matter():
    shares, prices, spending = budgets()
    fits = [DemandSystem().fit(shares, prices, spending + shift) for shift in (0, 12)]
    assert_allclose(fits[0].predict(), fits[1].predict(), atol=1e-9)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda W, P, X: (100 * W, P, X), "percent"),
        (lambda W, P, X: (0.9 * W, P, X), "sum to one"),
        (lambda W, P, X: (W, P[GOODS[:2]], X), "3 goods but log_prices has 2"),
        (lambda W, P, X: (W, P, X[1:]), "400 rows but log_expenditure has 399"),
        (lambda W, P, X: (W, P, X[::-1]), "row labels"),
        (lambda W, P, X: (W, P.set_axis(["rent", "food", "rest"], axis=1), X), "different places"),
        (lambda W, P, X: (W, P, X.where(X.index != 7)), "missing .* row 7"),
        (lambda W, P, X: (W, P, 1000 * np.exp(X)), "in logs"),
        (lambda W, P, X: (W, 0 * P, X), "there are 1"),
        (lambda W, P, X: (W, P.assign(rent=P["other"]), X), r"\['rent'\] move in step"),
        (lambda W, P, X: (W, P.assign(rent=P["other"] + (X - P["other"]) / 9), X), "with expenditure"),
        (lambda W, P, X: (W, P, P["other"] + 1), "constant"),
        (lambda W, P, X: (W[:9], P[:9], X[:9]), "Too few rows"),
        (lambda W, P, X: (W, P, X.where(X.index != 7, 9)), "isolated"),
    ],
)
def test_bad_data(spoil, message):
    with pytest.raises(ValueError, match=message):
        DemandSystem(0.3).fit(*spoil(*budgets()))


@pytest.mark.parametrize(
    "options",
    [
        *({"bandwidth": value} for value in (0, "CV", 1e-6, np.nan)),
        *({"weights": value} for value in ("optimal", np.eye(3), -np.eye(2))),
        *({"method": "ols"}, {"left_out": "fuel"}, {"left_out": 3}, {"undersmooth": 2}, {"n_grid": 4}),
        {"undersmooth": 0.5, "varying": True},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        DemandSystem(**{"bandwidth": 0.3} | options).fit(*budgets())


def test_caveats(model):
    shares, prices, spending = budgets()
    with pytest.warns(NprlitWarning, match="never near zero"):
        DemandSystem(0.3).fit(shares, prices + [2, 0, 0], spending)
    with pytest.warns(NprlitWarning, match="extrapolated"):
        model.predict(None, 3.0)
    with pytest.warns(NprlitWarning, match="compensated log expenditure"):
        model.cost_of_living({"rent": 0.5}, None, model.utility_.grid[-1])
    with pytest.warns(NprlitWarning, match="did not converge"):
        stopped = DemandSystem(0.3, max_iter=1).fit(shares, prices, spending)
    with pytest.raises(ValueError, match="did not converge"):
        demand_bootstrap(stopped)
    with pytest.raises(ValueError, match="does not rise with expenditure"):
        IndirectUtility(GRID, LINES, A).cost_of_living({1: 30.0}, None, 0.0)
    with pytest.raises(NotFittedError):
        clone(model).predict()


def test_pickle_and_plot(model):
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(), model.predict())
    ax = plt.subplots()[1]
    assert model.plot(ax, goods="rent") is ax
    assert_allclose(ax.lines[0].get_ydata(), model.engel_curves()["rent"])


@pytest.mark.parametrize(
    ("method", "expected"), [("backfit", [0.592, -0.092, 0.192]), ("profile", [0.59, -0.083, 0.194])]
)
def test_italian_budgets(method, expected):
    data = datasets.italian_budgets()
    fit = DemandSystem(0.25, method=method).fit(data["shares"], data["log_prices"], data["log_expenditure"])
    assert_allclose(fit.price_effects_.to_numpy()[np.triu_indices(2)], expected, atol=0.002)


@given(st.floats(0.001, 0.9), st.floats(-0.5, 0.5))
def test_chi_square_errors_keep_shares_positive(share, residual):
    fitted = np.full((4000, 1), share)
    errors = wild_errors("chi2", fitted, np.full((4000, 1), residual), None)(np.random.default_rng(0))
    assert (fitted + errors).min() >= -1e-15
    assert errors.std() == pytest.approx(min(abs(residual), np.sqrt(2) * share), rel=0.12, abs=1e-12)


@pytest.mark.parametrize("options", [{}, {"varying": True}, {"undersmooth": 0.5, "weights": "residual"}])
def test_bootstrap_depends_on_the_seed_alone(options):
    fit = DemandSystem(0.3, **options).fit(*budgets())
    one, two = (demand_bootstrap(fit, 20, random_state=1, n_jobs=n) for n in (1, 2))
    fit.fit(*budgets(seed=1))
    assert_array_equal(one.summary(), two.summary())
    assert one.model.price_effects_.iloc[0, 0] != fit.price_effects_.iloc[0, 0]
    assert one.price_effects_stderr.stack().between(0.002, 0.05).all()


def test_bands_are_quantiles_of_the_draws_or_their_reflection(model):
    boot, basic = (demand_bootstrap(model, 21, "cluster", method=m, random_state=0) for m in ("percentile", "basic"))
    ordered = np.sort([utility.engel_curves([0.0]).iloc[0] for utility in boot.utilities], axis=0)
    assert_allclose(np.vstack(boot.band([0.0], correct_bias=False)), ordered[[1, 19]])
    assert "smoothing bias" in boot.band([0.0], correct_bias=False)[0].attrs["caveat"]
    assert_allclose(
        np.vstack(basic.band([0.0], correct_bias=False)), 2 * model.engel_curves([0.0]).to_numpy() - ordered[[19, 1]]
    )
    assert [len(panel.collections) for panel in boot.plot()] == [1, 1, 1]
    assert "21 cluster draws" in repr(boot)


@pytest.mark.parametrize(("effect", "regular"), [(0.24, True), (0.26, False)])
def test_concavity_has_its_closed_form_threshold(effect, regular):
    """Two goods with constant equal shares are concave at base prices if A is at most w(1 - w) = 1/4."""
    report = IndirectUtility(GRID, np.full((41, 1), 0.5), [[effect]]).regularity(None, [0.0, 1.0])
    assert report.regular == regular
    assert report.summary().loc["concavity fails", "households"] == (0 if regular else 2)


@pytest.mark.parametrize("options", [{}, {"weights": "equal"}, {"undersmooth": 0.5, "method": "backfit"}])
def test_imposing_concavity_stops_at_that_threshold_and_leaves_a_concave_fit_alone(options):
    _, prices, spending = budgets()
    P = prices.to_numpy()[:, :2] / 10
    for effect, expected in ((0.3, 0.25), (0.1, 0.1)):
        shares = IndirectUtility(GRID, np.full((41, 1), 0.5), [[effect]]).shares(P, spending)
        fit = DemandSystem(0.3, concave=True, **options).fit(shares, P, spending)
        assert_allclose(fit.price_effects_, [[expected]], atol=2e-3)
        assert fit.regularity().violations["concavity fails"].mean() <= 0.02
    assert all(draw.elasticities(None, 0.0).concave for draw in demand_bootstrap(fit, 3, random_state=0).utilities)


def test_a_band_follows_its_curve_beyond_the_data():
    model = DemandSystem(0.3).fit(*budgets(0))
    with pytest.warns(NprlitWarning, match="extrapolated"):
        lower, upper = demand_bootstrap(model, 3, random_state=0).band([1.9])
    assert_allclose([lower["food"], upper["food"]], 0.35 - 0.08 * 1.9, atol=1e-6)


def test_the_largest_good_can_be_left_out():
    shares, prices, spending = budgets(engel=LINES + [0.1, 0])
    largest, food = (DemandSystem(0.3, left_out=good).fit(shares, prices, spending) for good in ("largest", "food"))
    pd.testing.assert_frame_equal(largest.price_effects_, food.price_effects_)


def test_levels_passed_for_logs_are_named(model):
    shares, prices, spending = budgets()
    with pytest.warns(NprlitWarning, match="look like price levels"):
        DemandSystem(0.3).fit(shares, np.exp(prices), spending)
    with pytest.warns(NprlitWarning, match="log_expenditure .* looks like levels"):
        DemandSystem(1.0).fit(shares, prices, np.exp(1.5 * spending))
    with pytest.raises(ValueError, match="log_prices .* in logs"):
        DemandSystem(0.3).fit(shares, 100 + prices, spending)
    with pytest.warns(NprlitWarning, match=r"np.log\(1.1\)"):
        model.cost_of_living({"rent": 1.1}, None, -0.5)
    DemandSystem(0.3).fit(shares, prices + np.log(100), spending + 10)  # logs of an index of 100 are sound


@pytest.mark.parametrize("options", [{}, {"varying": True}, {"weights": "equal", "undersmooth": 0.5}])
def test_the_corrected_band_removes_the_bias_of_a_parabola(options):
    data = budgets(0.001, LINES + 0.05 * GRID[:, None] ** 2 * [1, -1])
    boot = demand_bootstrap(DemandSystem(0.15, **options).fit(*data), 19, random_state=0)
    with pytest.warns(NprlitWarning, match="bends sharply"):
        lower, upper = pickle.loads(pickle.dumps(boot)).band([0.0])
    assert boot.model.engel_curves([0.0])["food"].item() - 0.35 == pytest.approx(0.05 * 0.15**2, rel=0.3)
    assert (lower + upper)["food"].item() / 2 == pytest.approx(0.35, abs=4e-4)


def test_failed_draws_are_redone(model, monkeypatch):
    expected, solve, failures = demand_bootstrap(model, 6, random_state=0), Solver.fit, []

    def fragile(self, w, start=None, tol=1e-8):
        if start is not None or (failures and failures.pop()):
            raise DemandFitError("no solution")
        return solve(self, w, start, tol)

    monkeypatch.setattr(Solver, "fit", fragile)
    redone = demand_bootstrap(model, 6, random_state=0)
    assert (redone.n_restarted, redone.n_replaced) == (6, 0)
    assert_allclose(redone.summary(), expected.summary(), atol=1e-5)
    failures += [True] * 2
    with pytest.warns(NprlitWarning, match="2 bootstrap samples"):
        assert len(demand_bootstrap(model, 6, random_state=0).utilities) == 6
    failures += [True] * 10
    with pytest.raises(DemandFitError, match="in a row"):
        demand_bootstrap(model, 6, random_state=0)


@pytest.fixture(scope="module")
def canada():
    frame = datasets.canadian_budgets()
    return frame["shares"], frame["log_prices"], frame["log_expenditure"]


@pytest.fixture(scope="module")
def backfit(canada):
    with pytest.warns(NprlitWarning, match="left_out='largest'"):
        return DemandSystem(0.17, method="backfit", n_grid=61).fit(*canada)


@pytest.mark.needs("canada/hixdata.csv")
class TestCanada:
    @pytest.mark.parametrize(("h", "point"), [(0.17, 0), (0.17, 30), (0.05, 40)])
    def test_local_step_equals_a_general_minimiser(self, canada, backfit, h, point):
        W, P, X = (block.to_numpy() for block in canada)
        w, p, x, effects = W[:, :8], P[:, :8] - P[:, 8:], X - P[:, 8], backfit.price_effects_.to_numpy()
        layout = Layout.build(p, x, h, 61)
        delta = (x - layout.grid[point])[:, None]

        def residuals(t):
            mu = (t[:8] + delta * t[8:] + p @ effects) / (1 - p @ t[8:])[:, None]
            return (np.exp(-((delta / h) ** 2) / 4) * (w - mu)).ravel()

        best = least_squares(residuals, np.zeros(16), "3-point", ftol=1e-15, xtol=1e-15, gtol=1e-15).x
        assert_allclose(LocalProblem(layout, w).fixed(effects)[0][point], best, atol=1e-6)

    def test_estimates(self, canada, backfit):
        with pytest.warns(NprlitWarning, match="negative for 7%"):
            profile = DemandSystem(0.17, n_grid=61).fit(*canada)
        assert_allclose(np.diag(backfit.price_effects_)[:6], [0.0214, -0.038, 0.1075, 0.0269, 0.0332, 0.006], atol=5e-4)
        assert_allclose(
            np.diag(profile.price_effects_)[:6], [0.0178, -0.0385, 0.1141, 0.0302, 0.0355, 0.0219], atol=1e-3
        )
        curves = [0.1330, 0.0892, 0.3603, 0.0676, 0.0361, 0.0878, 0.1299, 0.0789]
        assert_allclose(backfit.engel_curves([0.0]).iloc[0, :8], curves, atol=5e-4)

    def test_the_largest_good_left_out_and_concavity_imposed(self, canada):
        free, concave = (DemandSystem(0.17, left_out="largest", concave=way).fit(*canada) for way in (False, True))
        assert free.regularity().violations.sum().tolist() == [1, 0, 4847]
        assert concave.regularity().violations["concavity fails"].mean() < 0.02
        assert np.sum(concave.residuals_**2) < 1.005 * np.sum(free.residuals_**2)

    def test_economics(self, backfit):
        at = backfit.elasticities(None, 0.0)
        assert_allclose(at.expenditure[:8], [0.41, 1.68, 0.51, 0.92, 1.96, 1.54, 1.32, 2.07], atol=0.02)
        own = [-0.92, -1.37, -0.88, -0.61, -0.05, -0.88, -0.90, -1.08]
        assert_allclose(np.diag(at.uncompensated)[:8], own, atol=0.02)
        cost = backfit.cost_of_living({"rent": np.log(1.1)}, None, [-1, 0, 0.5])
        assert_allclose(cost, [1.0438, 1.0349, 1.0274], atol=2e-4)
        assert not at.concave

    def test_standard_errors(self, backfit):
        stderr = demand_bootstrap(backfit, 200, "chi2", random_state=0, correct_bias=False).price_effects_stderr
        assert_allclose(np.diag(stderr)[:6], [0.022, 0.013, 0.014, 0.013, 0.014, 0.024], rtol=0.2)
