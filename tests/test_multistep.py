"""The multi-step models against plain references, statsmodels and simulated coverage."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtri
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from statsmodels.nonparametric.kernel_regression import KernelReg

from nprlit import MultiStepAdditive, MultiStepKernel, MultiStepLinear, NprlitWarning, bandwidth_law, run_replications
from nprlit.papers.cheng_gao_linton_coverage import simulate

MODELS = [MultiStepLinear(), MultiStepKernel(), MultiStepKernel("power"), MultiStepAdditive(), MultiStepAdditive(2)]


def sample(seed=0, n=120, d=2):
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n, d))
    return np.r_[0, np.sin(4 * X[:-1, 0])] + 0.3 * rng.normal(size=n), X


def with_time(X):
    return np.column_stack([np.arange(1, len(X) + 1) / len(X), X])


def cosines(Z, terms):
    series = [np.sqrt(2) * np.cos(np.pi * s * z) for z, k in zip(Z.T, terms, strict=True) for s in range(1, k + 1)]
    return np.column_stack([np.ones(len(Z)), *series])


def to_unit(Z, rows):
    return np.column_stack([Z[:, 0], np.clip((Z - Z[:rows].min(axis=0)) / np.ptp(Z[:rows], axis=0), 0, 1)[:, 1:]])


@pytest.mark.parametrize("augment", [False, True])
@pytest.mark.parametrize("scale", [False, True])
def test_forecasts_equal_statsmodels_step_by_step(scale, augment):
    y, X = sample()
    X[-3, 0], X[-1, 1] = 1.4, -0.5  # extremes that only some steps train on
    Z, n, h = with_time(X), len(y), [0.2, 0.3, 0.2, 0.5]
    units = np.r_[1, np.ptp(X, axis=0)] if scale else np.ones(3)
    kernel, additive = list(y), list(y)
    for j in range(1, 5):
        rows = n - 1 if augment else n - j
        smoother = KernelReg(kernel[j : j + rows], Z[:rows], "ccc", "lc", bw=h[j - 1] * units)
        kernel.append(smoother.fit(Z[-1:])[0][0])
        B = cosines(to_unit(Z, rows) if scale else Z, (2, 3, 1))
        additive.append(sm.OLS(additive[j : j + rows], B[:rows]).fit().params @ B[-1])
    for model, expected in (MultiStepKernel(h), kernel), (MultiStepAdditive((2, 3, 1)), additive):
        model.set_params(scale=scale, augment=augment).fit(y, X)
        np.testing.assert_allclose(model.forecast(4), expected[n:], rtol=1e-9)
        np.testing.assert_allclose(model.interval(4, cumulative=True)["forecast"], np.cumsum(expected[n:]), rtol=1e-9)


def test_fits_bands_and_components_equal_statsmodels():
    y, X = sample()
    Z, B = with_time(X), cosines(with_time(X), (2, 3, 1))
    kernel, additive = MultiStepKernel(0.2, False).fit(y, X), MultiStepAdditive((2, 3, 1), False).fit(y, X)
    smooth = KernelReg(y[3:], Z[:-3], "ccc", "lc", bw=[0.2] * 3).fit()[0]
    np.testing.assert_allclose(kernel.fitted(3)[3], [*smooth, np.nan, np.nan, np.nan])
    np.testing.assert_allclose(kernel.band(X[:-3], Z[:-3, 0], step=3)["fit"], smooth)
    ols = sm.OLS(y[3:], B[:-3]).fit(cov_type="HC0")
    assert additive.in_sample_r2(3)[3] == pytest.approx(ols.rsquared)
    theirs = ols.get_prediction(B).summary_frame(alpha=0.1)
    np.testing.assert_allclose(additive.band(X, Z[:, 0], 3, level=0.9, variance="paper"), theirs.iloc[:, :4])
    curve = additive.component("x0", 3, variance="paper")
    contrast = np.zeros((len(curve), 7))
    contrast[:, 3:6] = cosines(curve.index.to_numpy()[:, None], [3])[:, 1:] - B[:-3, 3:6].mean(axis=0)
    np.testing.assert_allclose(curve[["fit", "stderr"]], ols.get_prediction(contrast).summary_frame().iloc[:, :2])
    first = sm.OLS(y[1:], B[:-1]).fit(cov_type="HC0").get_prediction(B[-1:])
    assert additive.interval().loc[1, "stderr"] == pytest.approx(first.se_mean[0])


def test_the_papers_variance_of_a_sum_is_the_sum_of_variances():
    model = MultiStepKernel(0.3).fit(*sample())
    single, total = (model.interval(5, cumulative, variance="paper")["stderr"] for cumulative in (False, True))
    np.testing.assert_allclose(total**2, np.cumsum(single**2))


@pytest.mark.parametrize("validation", ["forward", "leave-one-out"])
def test_the_bandwidth_minimises_the_stated_error(validation):
    (y, X), grid = sample(n=500, d=1), np.geomspace(0.02, 2, 15)
    Z, t = with_time(X), np.arange(500)
    distances = np.sum((Z[:, None] - Z) ** 2, axis=2)

    def error(h, j):
        allowed = t[:, None] - j >= t if validation == "forward" else t[:, None] != t
        rows = slice(250 if validation == "forward" else 0, 500 - j)
        K = (np.exp(-distances / (2 * h**2)) * allowed)[rows, :-j]
        return np.sum((y[j:][rows] - K @ y[j:] / K.sum(axis=1)) ** 2)

    model = MultiStepKernel(scale=False, grid=grid, validation=validation).fit(y, X)
    expected = [min(grid, key=lambda h: error(h, j)) for j in (1, 2, 3)]
    assert list(model.bandwidths(3)) == expected
    h0, theta = bandwidth_law(expected, "geometric")
    model.set_params(bandwidth="geometric", law_steps=3).fit(y, X)
    np.testing.assert_allclose(model.bandwidths(6), h0 * theta ** np.arange(1, 7))


def test_the_power_law_by_hand():
    h0, beta = bandwidth_law([0.1, 0.4])
    assert (h0, beta) == pytest.approx((0.1, 2))


def test_the_truncation_minimises_the_stated_error():
    y, X = sample(n=201, d=1)

    def error(terms, j):
        total = 0
        for cut, stop in (100, 133), (133, 166), (166, 201 - j):
            B = cosines(to_unit(np.column_stack([np.minimum(np.arange(1, 202) / cut, 1), X]), cut), terms)
            total += np.sum((y[cut + j : stop + j] - B[cut:stop] @ np.linalg.lstsq(B[:cut], y[j : cut + j])[0]) ** 2)
        return total

    chosen = MultiStepAdditive(grid=range(5)).fit(y, X).truncations(4)
    for j, terms in chosen.iterrows():
        assert tuple(terms) == min(np.ndindex(5, 5), key=lambda terms: error(terms, j))


def test_many_predictors_are_searched_one_at_a_time():
    y, X = sample(n=600, d=8)
    model = MultiStepAdditive().fit(y, X)
    assert model.truncations().loc[1].idxmax() == "x0"
    assert model.forecast()[0] == pytest.approx(np.sin(4 * X[-1, 0]), abs=0.2)


@pytest.mark.parametrize("model", MODELS, ids=repr)
@settings(max_examples=5)
@given(seed=st.integers(0, 1000), unit=st.sampled_from([1e-9, -3.0, 1e9]), augment=st.booleans())
def test_units_and_the_number_of_steps_do_not_matter(model, seed, unit, augment):
    y, X = sample(seed)
    model = clone(model).set_params(augment=augment)
    short = model.fit(y, X).interval(2, cumulative=True)
    longer = model.fit(100 * y + 1, unit * (X + 2)).interval(7, cumulative=True)
    np.testing.assert_allclose(longer["forecast"][:2], 100 * short["forecast"] + [1, 2], atol=1e-6)
    np.testing.assert_allclose(longer["stderr"][:2], 100 * short["stderr"], rtol=1e-6)


def test_a_refit_keeps_the_tuning_and_leaves_the_model_alone():
    (y, X), other = sample(), sample(1, 150)
    kernel, additive = MultiStepKernel().fit(y, X), MultiStepAdditive().fit(y, X)
    fixed = MultiStepKernel(list(kernel.bandwidths(3))), MultiStepAdditive(tuple(additive.truncations().loc[1]))
    for tuned, same, steps in zip((kernel, additive), fixed, (3, 1), strict=True):
        before = tuned.forecast(steps)
        np.testing.assert_allclose(tuned.refit_forecast(*other, steps), same.fit(*other).forecast(steps))
        assert np.array_equal(tuned.forecast(steps), before)
    with pytest.warns(NprlitWarning, match="'x0'.*left out"):
        assert np.isfinite(additive.refit_forecast(y, X.round(), 1))


def test_a_far_state_gets_its_nearest_neighbours_return():
    y, X = sample(d=1)
    X[-1] = 1000
    assert MultiStepKernel(0.01, scale=False).fit(y, X).forecast()[0] == pytest.approx(y[X[:-1].argmax() + 1])


@pytest.mark.parametrize("design", [(0.98, 0, 0), (0.9, 0.05, 0)], ids=["unpredictable", "predictable"])
@pytest.mark.parametrize("model", [MultiStepKernel(0.2, False), MultiStepAdditive(3, False)], ids=repr)
def test_intervals_cover_at_three_years_and_the_papers_do_not(model, design):
    def covers(rng):
        model.fit(*simulate(rng, *design))
        bands = [model.band(np.array([0.5]), 0.5, 36, True, variance=variance) for variance in ("news", "paper")]
        return [band.at[0, "lower"] < 0 < band.at[0, "upper"] for band in bands]

    ours, papers = run_replications(covers, 150, random_state=1).mean(axis=0)
    assert abs(ours - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 150)
    assert papers < 0.45


@pytest.mark.parametrize(
    ("model", "steps", "message"),
    [
        (MultiStepKernel(0.1), 118, "steps=118 is beyond the sample"),
        (MultiStepKernel(0.1), 0, "steps must be"),
        (MultiStepKernel(-1), 1, "bandwidth must be"),
        (MultiStepKernel([]), 1, "bandwidth is empty"),
        (MultiStepKernel("powr"), 1, "Did you mean 'power'"),
        (MultiStepKernel([1, 2]), 3, "2 values but steps is 3"),
        (MultiStepKernel(1, grid=[1]), 1, "grid is only used"),
        (MultiStepKernel(grid=[1e-4]), 1, "without neighbours"),
        (MultiStepKernel(grid=[1e-4], validation="leave-one-out"), 1, "without neighbours"),
        (MultiStepKernel(), 60, "no pair to validate step 60"),
        (MultiStepKernel("power", law_steps=200), 1, "law_steps=200"),
        (MultiStepKernel(augment="yes"), 1, "augment must be"),
        (MultiStepAdditive((1, 1)), 1, "needs 3"),
        (MultiStepAdditive(1.5), 1, "terms must be"),
        (MultiStepAdditive(10**9), 1, "too many for 119"),
        (MultiStepAdditive(5), 110, "too many for 10"),
        (MultiStepAdditive(1, grid=[1]), 1, "grid is only used"),
        (MultiStepAdditive(grid=3), 1, "grid must be a list"),
        (MultiStepAdditive(grid=[30]), 1, "more than the data can carry"),
        (MultiStepAdditive(holdout=0.05), 12, "raise holdout"),
    ],
)
def test_bad_arguments_are_named(model, steps, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*sample()).forecast(steps)


def test_bad_data_and_questions_are_named():
    y, X = sample()
    X = pd.DataFrame(X, columns=["a", "time"])
    with pytest.raises(ValueError, match="a term of 'time'"):
        MultiStepAdditive(2).fit(y, X.assign(time=X["a"] > 0.5))
    with pytest.raises(ValueError, match="'time' is a combination"):
        MultiStepLinear().fit(y, X.assign(time=1 - X["a"])).forecast()
    with pytest.raises(ValueError, match="at least two steps"):
        bandwidth_law([1])
    for method in ("forecast", "fitted", "interval", "component", "truncations"):
        with pytest.raises(NotFittedError):
            getattr(MultiStepAdditive(), method)()
    model = MultiStepAdditive(1).fit(y, X)
    assert list(model.truncations()) == ["rescaled time", "a", "time"]
    for message, call in {
        "in that order": lambda: model.band(X[["time", "a"]]),
        "time must lie": lambda: model.band(X, time=1990),
        "level must be": lambda: model.interval(level=95),
        "variance must be": lambda: model.interval(variance="hac"),
        "column must be": lambda: model.component("b"),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


def test_plots_show_the_numbers():
    y, X = sample()
    model = MultiStepAdditive(2).fit(y, pd.DataFrame(X, columns=["$a$", "b"]))
    np.testing.assert_allclose(model.plot(steps=4).lines[0].get_ydata(), model.forecast(4).cumsum())
    ax = model.plot_component(column="$a$", step=2)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), model.component("$a$", 2)["fit"])
    assert ax.get_xlabel() == r"\$a\$"


def test_each_step_may_have_its_own_terms():
    y, X = sample()
    rows = [(3, 3, 1), (0, 2, 0), (1, 1, 1)]
    expected = [MultiStepAdditive(terms).fit(y, X).forecast(3)[j] for j, terms in enumerate(rows)]
    model = MultiStepAdditive(rows).fit(y, X)
    np.testing.assert_allclose(model.forecast(3), expected)
    np.testing.assert_allclose(MultiStepAdditive(model.truncations(3)).fit(y, X).forecast(3), expected)
    with pytest.raises(ValueError, match="3 rows but steps is 4"):
        model.forecast(4)


def test_a_compact_kernel_with_a_bandwidth_for_each_variable():
    y, X = sample()
    Z, h = with_time(X), {"x1": 2.0, "time": 0.7, "x0": 0.3}
    K = np.prod(np.maximum(1 - ((Z[:, None] - Z[:-2]) / [0.7, 0.3, 2]) ** 2, 0), axis=2)
    expected = K @ y[2:] / K.sum(axis=1)
    model = MultiStepKernel(h, scale=False, kernel="epanechnikov").fit(y, X)
    assert model.forecast(2)[1] == pytest.approx(expected[-1])
    np.testing.assert_allclose(model.fitted(2)[2][:-2], expected[:-2])
    with pytest.warns(NprlitWarning, match="holds no date"):
        assert model.band([[9.0, 0.0]])["fit"].item() == pytest.approx(y[1:].mean())


def test_a_search_by_column_narrows_only_the_predictor_that_matters():
    y, X = sample(n=400)
    model = MultiStepKernel(by_column=True).fit(y, X)
    chosen = model.bandwidths(2)
    assert 3 * chosen.loc[1, "x0"] < chosen.loc[1, ["time", "x1"]].min()
    np.testing.assert_allclose(MultiStepKernel(chosen).fit(y, X).forecast(2), model.forecast(2))


@pytest.mark.filterwarnings("ignore::nprlit.core.errors.NprlitWarning")  # these returns have no noise
@pytest.mark.parametrize(("kernel", "h", "moment"), [("gaussian", 0.1, 1), ("epanechnikov", 0.2, 1 / 5)])
def test_the_bias_terms_equal_equations_6_and_7(kernel, h, moment):
    x = ndtri(np.arange(1, 20_001) * (np.sqrt(5) - 1) / 2 % 1)  # normal, and evenly spread through time
    y = np.r_[0, (x**2 + 3 * (np.arange(1, 20_001) / 20_000 - 0.5) ** 2)[:-1]]
    bias = MultiStepKernel(h, scale=False, kernel=kernel).fit(y, x).bias(np.array([0.5]), pilot=2).iloc[0]
    # For g = x² and a normal density, g' f' / f + g'' / 2 = 1 - 2 x².
    np.testing.assert_allclose(bias, moment * h**2 * np.array([0.5, 3, 3.5]), rtol=0.06)


def test_intervals_cover_with_a_dividend_yield_and_say_when_they_may_not():
    def covers(rng):
        model = MultiStepAdditive(3).fit(*simulate(rng, 0.98, 0, -0.9, n=240))
        tables = [model.band([0.5], 0.5, variance=variance, n_draws=39) for variance in ("auto", "news")]
        assert [table.attrs["caveat"] is None for table in tables] == [True, False]
        return [table.at[0, "lower"] < 0 < table.at[0, "upper"] for table in tables]

    default, normal = run_replications(covers, 100, random_state=0).mean(axis=0)
    assert default >= 0.9 and default > normal + 0.04
    short = MultiStepLinear().fit(*simulate(np.random.default_rng(0), 0.98, 0, -0.9, n=100))
    with pytest.warns(NprlitWarning, match="too few separate spans"):
        assert short.interval(24, n_draws=19).attrs["caveat"]
    assert MultiStepLinear().fit(*sample()).interval(24).attrs == {"method": "news", "caveat": None}
