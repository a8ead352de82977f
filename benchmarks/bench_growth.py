"""Time and peak memory on one core, at a usual size and at ten times as many rows."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from harness import duration, once, peak_megabytes
from scipy.signal import lfilter

import nprlit as npr
from nprlit.inference.unit_root import belts
from nprlit.models.indirect_utility import IndirectUtility


def series(n, d=1):
    """Returns and persistent predictors on the same dates."""
    rng = np.random.default_rng(0)
    X = lfilter([1], [1, -0.9], rng.normal(size=(n, d)), axis=0)
    return 0.005 + 0.01 * np.sin(np.roll(X[:, 0], 1) / 2) + 0.04 * rng.normal(size=n), X


def regressor(model, d=1):
    def prepare(n):
        r, X = series(n + 1, d)
        extra = {"generated": r[1:] + X[1:, 0] / 50} if isinstance(model, npr.GeneratedRegression) else {}
        return lambda: model.fit(X[:-1], r[1:], **extra).predict(X[-100:])

    return prepare


def forecaster(model):
    return on_series(lambda r, X: model.fit(r, X).forecast(12))


def on_series(function, d=1):
    return lambda n: partial(function, *series(n, d))


def comparison(test):
    return on_series(lambda r, X: test(r, 0.005 + X[:, 0] / 1000, np.full(len(r), 0.005)))


def with_new_belts(function, *data, **options):
    """The Bonferroni test's belts are simulated once for each sample size and kept. Count that work every time."""
    belts.cache_clear()
    return function(*data, **options)


def late_assessment(r, X):
    return with_new_belts(npr.assess, r, X, start=len(r) - 30, retune_every=30, n_jobs=1)


def euler(n):
    law = npr.GaussianGrowth()
    x = law.simulate(n, 0)
    return partial(npr.EulerSpline().fit, x, law.discount(x[1:]))


def demand(n, bandwidth="cv"):
    rng, grid = np.random.default_rng(0), np.linspace(-3, 3, 61)
    truth = IndirectUtility(grid, 0.1 + 0.02 * np.sin(2 * grid[:, None] + np.arange(8)), 0.03 * np.eye(8))
    prices, spending = np.repeat(rng.normal(0, 0.1, (50, 9)), n // 50, axis=0), rng.uniform(-1, 1, n)
    shares = rng.gamma(30 * truth.shares(prices, spending))
    return partial(npr.DemandSystem(bandwidth).fit, shares / shares.sum(axis=1, keepdims=True), prices, spending)


def demand_draws(n):
    return partial(npr.demand_bootstrap, demand(n, 0.17)(), 20, random_state=0)


WORK = [
    ("KernelRegression", 1000, regressor(npr.KernelRegression())),
    ("KernelRegression, two columns", 500, regressor(npr.KernelRegression(), 2)),
    ("LocalAverage, 100 bags", 1000, regressor(npr.LocalAverage(0, 100, random_state=0))),
    ("SingleIndexRegression, three columns", 200, regressor(npr.SingleIndexRegression(), 3)),
    ("RestrictedLinear", 1000, regressor(npr.RestrictedLinear())),
    ("GuidedRegression", 1000, regressor(npr.GuidedRegression())),
    ("GeneratedRegression", 100, regressor(npr.GeneratedRegression())),
    ("MultiStepLinear, 12 steps", 1000, forecaster(npr.MultiStepLinear())),
    ("MultiStepKernel, 12 steps", 1000, forecaster(npr.MultiStepKernel())),
    ("MultiStepAdditive, 12 steps", 1000, forecaster(npr.MultiStepAdditive())),
    ("EulerSpline", 500, euler),
    ("DemandSystem, nine goods", 5000, demand),
    ("demand_bootstrap, 20 draws", 5000, demand_draws),
    ("ols_test", 1000, on_series(npr.ols_test)),
    ("kernel_test", 1000, on_series(npr.kernel_test)),
    ("conditional_test", 1000, on_series(npr.conditional_test)),
    ("bonferroni_test, simulating its belts", 300, on_series(partial(with_new_belts, npr.bonferroni_test))),
    ("ivx_test", 1000, on_series(npr.ivx_test)),
    ("predictive_regression, horizon 12", 1000, on_series(partial(npr.predictive_regression, horizon=12))),
    ("validated_r2_test", 140, on_series(partial(npr.validated_r2_test, random_state=0))),
    ("search_predictors, two candidates", 140, on_series(npr.search_predictors, 2)),
    ("search_predictors, a long sample", 1400, on_series(npr.search_predictors, 2)),
    ("clark_west", 1000, comparison(npr.clark_west)),
    ("diebold_mariano", 1000, comparison(npr.diebold_mariano)),
    ("backtest, retuned every 12", 300, on_series(partial(npr.backtest, npr.KernelRegression(), retune_every=12))),
    ("assess, one predictor", 150, on_series(partial(with_new_belts, npr.assess, retune_every=12, n_jobs=1))),
    ("assess, the last 30 origins of a long sample", 1500, on_series(late_assessment)),
]


def table(wanted: Callable[[str], bool]) -> tuple[list[str], list[list[str]]]:
    rows = []
    for name, n, prepare in WORK:
        if wanted(name):
            with warnings.catch_warnings(action="ignore", category=npr.NprlitWarning):
                usual, large = prepare(n), prepare(10 * n)
                usual()
                peaks = [peak_megabytes(run) for run in (usual, large)]
                times = [once(run)[0] for run in (usual, large)]
            ratios = [f"{pair[1] / pair[0]:.1f}" for pair in (times, peaks)]
            memory = [f"{peak:.2f} MB" if peak < 10 else f"{peak:.0f} MB" for peak in peaks]
            rows.append([name, f"{n:,}", *map(duration, times), ratios[0], *memory, ratios[1]])
    return ["work", "rows", "time", "at 10x", "ratio", "memory", "at 10x", "ratio"], rows
