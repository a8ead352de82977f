"""The bootstrap tests behind `predictable`, `nonlinear` and `adds_to_mean`, and the band."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import nprlit
from nprlit import curve_band, joint_test, run_replications
from nprlit.core.alignment import Sample
from nprlit.inference.joint_test import run_joint_test
from nprlit.inference.sign_flips import SignFlips, step_down


def ar(rng, root, n, shocks=None):
    return lfilter([1], [1, -root], rng.normal(size=n) if shocks is None else shocks)


def market(seed, shape=lambda x: 0 * x, n=600):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"s": ar(rng, 0.5, n), "other": ar(rng, 0.95, n)}, pd.period_range("1950-01", periods=n, freq="M"))
    return 0.04 * (shape(X["s"]).shift(fill_value=0) + rng.normal(size=n)), X


def unchecked(rng, r, X, horizon=1, controls=()):
    samples = {name: Sample(pd.Series(r), X[[name, *controls]]) for name in X if name not in controls}
    return run_joint_test(samples, SignFlips(list(samples.values()), 39, rng), horizon, 0.05)


def test_a_line_and_a_curve_are_told_apart():
    line = joint_test(*market(0, lambda x: 0.25 * x), n_draws=199, random_state=0)
    curve = joint_test(*market(0, lambda x: 0.2 * x**2), n_draws=199, random_state=0)
    assert (line.predictable, line.nonlinear) == (["s"], [])
    assert (curve.predictable, curve.nonlinear) == (["s"], ["s"])
    assert line.pvalue == 1 / 200 and "adjusted p" in repr(line) and "<table" in line._repr_html_()


@settings(max_examples=5)
@given(st.floats(-1e4, 1e4), st.sampled_from([1e-6, -3.0, 1e6]), st.integers(1, 4))
def test_units_order_and_workers_do_not_matter(origin, unit, horizon):
    r, X = market(1, n=150)
    X["ratio"] = -r.cumsum()
    X["ratio"] += 0.01 * np.random.default_rng(0).normal(size=150)
    before = joint_test(r, X, horizon, n_draws=39, random_state=0).table
    moved = (unit * (X + origin)).iloc[:, ::-1]
    after = joint_test(0.5 * r + 0.001, moved, horizon, n_draws=39, random_state=0, n_jobs=2).table
    assert_allclose(after.loc[before.index].iloc[:, :3], before.iloc[:, :3], atol=0.051 * (unit < 0))
    assert (before["adjusted p"] >= before["p"]).all()


def test_step_down_equals_its_definition():
    statistics = np.random.default_rng(0).normal(size=(5, 50)) + np.outer([3, 0, 2, 1, 0], np.arange(50) == 0)
    left, expected, running = list(np.argsort(-statistics[:, 0])), np.empty(5), 0
    while left:
        running = max(running, np.mean(statistics[left].max(axis=0) >= statistics[left[0], 0]))
        expected[left.pop(0)] = running
    assert_allclose(step_down(statistics), expected)


@pytest.mark.parametrize("design", ["unit root", "horizon 12", "control", "control at horizon 12", "averaged"])
def test_false_alarms_are_rare_where_the_t_test_fails(design):
    def rejects(rng, n=240):
        e = rng.normal(size=n)
        X = pd.DataFrame({"dp": ar(rng, 1, n, -0.95 * e + 0.3 * rng.normal(size=n))})
        r, controls = e, ()
        if "control" in design:
            X["rate"] = ar(rng, 0.95, n)
            X["dp"] += 2 * X["rate"]
            r, controls = e + 0.1 * X["rate"].shift(fill_value=0), ("rate",)
        if design == "averaged":
            r = lfilter([1, 0.27], [1], e)
            X["last"] = r
        return unchecked(rng, r, X, 12 if "12" in design else 1, controls).pvalue <= 0.05

    assert run_replications(rejects, 120, 0).mean() <= 0.05 + 3 * np.sqrt(0.0475 / 120)


def test_a_copy_adds_nothing_to_the_original_but_a_second_signal_does():
    r, X = market(2, lambda x: 0.3 * x)
    X["copy"] = X["s"] + 0.6 * np.random.default_rng(0).normal(size=600)
    X["second"] = np.random.default_rng(1).normal(size=600)
    r = r + 0.01 * X["second"].shift(fill_value=0)
    test = joint_test(r, X, n_draws=199, random_state=0)
    added = test.table["adds to strongest p"]
    assert test.strongest == "s" and set(test.predictable) == {"s", "copy", "second"}
    assert added["copy"] > 0.05 >= added["second"] and added[["s", "other"]].isna().all()
    assert joint_test(r, X[["copy", "second"]], controls=X["s"], n_draws=199, random_state=0).predictable == ["second"]


def test_a_long_horizon_does_not_hang_on_the_last_month():
    stocks = nprlit.datasets.us_stocks()
    ends = [stocks.iloc[: len(stocks) - cut] for cut in range(4)]
    pvalues = [joint_test(s["excess_return"], s["tms"], 12, n_draws=499, random_state=0).pvalue for s in ends]
    assert np.ptp(pvalues) < 0.1


def test_dummies_trends_short_spans_and_gaps():
    r, X = market(3, lambda x: 0.8 * (x > 1))
    X = X.assign(dummy=X["s"] > 1, trend=np.arange(600), late=X["other"].iloc[500:]).drop(columns="s")
    test = joint_test(r, X, n_draws=199, random_state=0)
    assert test.predictable == ["dummy"] and not test.nonlinear
    holed = r.drop(r.index[100:103])
    assert joint_test(holed, X, 3, n_draws=199, random_state=0, gaps="skip").predictable == ["dummy"]
    with pytest.raises(ValueError, match="Too few rows for 'late'"):
        joint_test(r, X["late"].iloc[-8:])
    with pytest.raises(ValueError, match="controls, checked as predictors would be.*'flat' is constant"):
        joint_test(r, X, controls=X.assign(flat=1)["flat"])


@pytest.mark.parametrize("horizon", [1, 12])
@pytest.mark.parametrize("shape", [lambda x: 0 * x, lambda x: 0.1 * x**2, lambda x: 0.35 * (x > 1)])
def test_the_band_holds_the_whole_curve(shape, horizon):
    def holds(rng):
        x = rng.normal(size=500)  # independent, so only the first of the returns ahead depends on it
        r = 0.04 * (np.r_[0, shape(x[:-1])] + rng.normal(size=500))
        table = curve_band(r, x, horizon, n_draws=99, random_state=rng).table
        truth = 0.04 * (shape(table.index.to_numpy()) + (horizon - 1) * shape(x).mean())
        return ((table["lower"] < truth) & (truth < table["upper"])).all()

    assert run_replications(holds, 40, 0).mean() >= 0.95 - 3 * np.sqrt(0.0475 / 40)


def test_the_allowed_effect_is_above_the_true_one_and_shrinks_with_data():
    short, long = (
        curve_band(*(v if v.ndim == 1 else v["s"] for v in market(4, n=n)), random_state=0) for n in (200, 3000)
    )
    assert long.allowed_r2 < 0.01 < short.allowed_r2
    r, X = market(4, lambda x: 0.2 * x, n=3000)
    true = 0.04 * X["s"].var() / (1 + 0.04 * X["s"].var())
    assert true < curve_band(r, X["s"], random_state=0).allowed_r2 < 2 * true


def test_a_verdict_owns_up_to_wiggles_that_only_the_u_test_sees():
    returns, X = market(0, lambda x: 0.5 * np.sin(6 * x), n=900)
    result = nprlit.assess(returns, X, models=[], n_draws=199, n_jobs=1)
    assert result.predictable == [] and "U test" in result.conclusion
    assert ["U test" in verdict for verdict in result.table["verdict"]] == [True, False]
    assert nprlit.assess(returns, X, models=[], n_draws=199, n_jobs=1, adjust="holm").predictable == ["s"]
