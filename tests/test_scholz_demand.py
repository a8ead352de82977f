import numpy as np
from numpy.testing import assert_allclose

from nprlit.models.indirect_utility import IndirectUtility
from nprlit.papers.scholz_demand import iteration_errors, quadratic_engel_curves
from nprlit.papers.scholz_demand_simulation import TRUE_EFFECTS, simulate_budgets


def test_simulated_design():
    shares, log_prices, _ = simulate_budgets(np.random.default_rng(0))
    assert shares.shape == (1000, 6) and shares.min() >= 0
    assert_allclose(shares.sum(axis=1), 1)
    assert len(np.unique(log_prices, axis=0)) == 33 and np.sum(~log_prices.any(axis=1)) == 40


def test_quadratic_comparison_recovers_quadratic_curves():
    rng, grid = np.random.default_rng(0), np.linspace(-1, 1, 9)
    coefficients, p, x = rng.uniform(0, 0.1, (3, 5)), rng.normal(0, 0.1, (200, 5)), rng.uniform(-1, 1, 200)
    truth = IndirectUtility(grid, np.vander(grid, 3, increasing=True) @ coefficients, TRUE_EFFECTS)
    w = truth.shares(np.c_[p, 0 * x], x).to_numpy()[:, :5]
    assert_allclose(quadratic_engel_curves(w, p, x), coefficients, atol=1e-8)


def test_only_the_corrected_iteration_finds_the_minimiser_and_only_in_wide_windows():
    shares, log_prices, x = simulate_budgets(np.random.default_rng(0))
    errors = iteration_errors(shares[:, :5], log_prices[:, :5], x, [0.034, 0.006])
    assert errors.loc["h = 0.034", "corrected"] < 1e-7 < 1e-4 < errors.loc["h = 0.034", "as printed"]
    assert errors.loc["h = 0.006", "corrected"] == "diverges"
