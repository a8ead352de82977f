from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy.interpolate import RegularGridInterpolator
from scipy.signal import lfilter

from nprlit import bonferroni_test, conditional_test, ivx_test, kernel_test, ols_test, run_replications
from nprlit.core.errors import NprlitWarning
from nprlit.inference.bonferroni import c_interval_for, q_line
from nprlit.inference.conditional import PathStatistics, conditional_pvalues, log_density
from nprlit.inference.persistence import simulate_null
from nprlit.inference.unit_root import belts
from nprlit.papers.juhl import juhl_sample

SLOPE_TESTS = [ols_test, bonferroni_test, conditional_test]


def simulated(seed, T=100):
    return simulate_null(np.random.default_rng(seed), T, 0.98, -0.8)


def test_u_on_five_dates():
    assert kernel_test([0, 1, -2, 3, 0.5, -1], [0, 0.3, 0.1, 0.7, 0.4, 0.9], scale=4).statistic == approx(
        -0.841372, abs=1e-6
    )


def test_juhls_sample():
    sample = juhl_sample()
    assert [kernel_test(*sample, d).statistic for d in (1, 2, 4)] == approx([0.1658, 0.4144, 0.1948], abs=5e-5)
    assert [kernel_test(*sample, d, 4999, 0).pvalue for d in (1, 2, 4)] == approx([0.28, 0.15, 0.13], abs=0.02)
    ols, q, conditional = (test(*sample) for test in SLOPE_TESTS)
    assert [ols.slope, ols.statistic, ols.delta] == approx([0.011654, 2.2729, -0.9666], rel=5e-5)
    assert q.dfgls == approx(-0.243, abs=1e-3) and q.scaled_interval == approx((-0.004, 0.010), abs=1e-3)
    assert list(vars(conditional.path).values()) == approx([0.78520, 0.095040, -0.90862, -0.46643, -3.6151], rel=2e-5)
    assert conditional.pvalue == approx(0.52583, abs=1e-5)
    assert ivx_test(*sample).statistic == approx(1.9525, abs=5e-5)


@pytest.mark.parametrize(("kappa", "expected"), [(-3, 0.588409), (3, 0.129269), (-0.001, 0.057012)])
def test_conditional_pvalue(kappa, expected):
    assert conditional_pvalues(PathStatistics(0.5, 0.1, -0.9, -0.45, kappa))[0] == approx(expected, abs=1e-6)
    assert np.exp(log_density(np.array([1.0]), 0.2, 0.15)) == approx(0.9779, abs=5e-5)


def test_belt_quantiles():
    belt = belts(100)
    found = [[np.interp(c, belt.c, belt.curve(p)) for p in (0.05, 0.5, 0.95)] for c in (0, -10)]
    # A plain simulation of 400,000 paths, and three standard errors of a quantile from our 20,000.
    assert np.all(np.abs(np.subtract(found[0], [-2.132, -0.818, 0.816])) < 3 * np.array([0.011, 0.008, 0.014]))
    assert_allclose(found[1], [-3.52, -2.47, -1.66], atol=0.04)


def test_q_with_lags_holds_its_size_when_c_is_known():
    def rejects(rng):
        y, x = simulate_null(rng, 200, 1.0, -0.95)
        return q_line(y[1:], lfilter([1], [1, -0.5], x), lags=1).interval((0, 0))[0] > 0

    assert run_replications(rejects, 1000, random_state=0).mean() == approx(0.05, abs=0.025)


@given(st.integers(0, 1000), st.floats(-8, 8), st.floats(-8, 8))
def test_units_do_not_matter(seed, log_y, log_x):
    y, x = simulated(seed)
    for test in [*SLOPE_TESTS, kernel_test, ivx_test]:
        shift = 0 if test is ivx_test else 5
        assert test(10**log_y * (y + 3), 10**log_x * (x + shift)).pvalue == approx(test(y, x).pvalue, abs=1e-7)


@pytest.mark.filterwarnings("ignore:The slope found has the sign")
@given(st.integers(0, 1000), st.sampled_from(SLOPE_TESTS))
def test_flipping_the_predictor_swaps_the_sides(seed, test):
    y, x = simulated(seed)
    greater, less = test(y, x).pvalue, test(y, x, "less").pvalue
    assert test(y, -x, "less").pvalue == approx(greater, abs=1e-9)
    assert test(y, x, "two-sided").pvalue == approx(min(2 * greater, 2 * less, 1))


@given(st.integers(0, 1000), st.floats(0, 0.2))
def test_q_rejects_exactly_when_its_interval_is_above_zero(seed, slope):
    noise, x = simulated(seed)
    result = bonferroni_test(noise + slope * np.r_[0, x[:-1]], x)
    assert (result.pvalue < 0.05) == (result.interval[0] > 0)


@pytest.mark.parametrize("sign", [1, -1])
def test_q_warns_only_of_a_rejection_on_its_weak_side(sign):
    noise, x = simulated(0)
    signal, (safe, weak) = 0.5 * np.r_[0, x[:-1]], ("greater", "less")[::sign]
    assert bonferroni_test(noise + signal, sign * x, safe).pvalue < 0.05
    assert bonferroni_test(noise + signal, sign * x, weak).pvalue > 0.05
    for alternative in (weak, "two-sided"):
        with pytest.warns(NprlitWarning, match="rejects too often"):
            assert bonferroni_test(noise - signal, sign * x, alternative).pvalue < 0.05


def test_bootstrap_ignores_the_number_of_workers():
    y, x = simulated(0)
    assert len({kernel_test(y, x, n_draws=199, random_state=3, n_jobs=jobs).pvalue for jobs in (1, 2)}) == 1


@pytest.mark.parametrize(
    ("test", "options", "message"),
    [
        (kernel_test, {"scale": 0}, "scale must be"),
        (kernel_test, {"n_draws": -1}, "n_draws must be"),
        (conditional_test, {"alternative": "two sided"}, "Did you mean 'two-sided'"),
        (bonferroni_test, {"lags": "aic"}, "lags must be one of"),
        (bonferroni_test, {"lags": 60}, "too many"),
        (bonferroni_test, {"c_interval": (1, -1)}, "c_interval must be a pair"),
        (ivx_test, {"horizon": 0}, "horizon must be"),
        (ivx_test, {"horizon": 80}, "at most 50"),
    ],
)
def test_bad_options_are_named(test, options, message):
    with pytest.raises(ValueError, match=message):
        test(*simulated(0), **options)


@pytest.mark.parametrize("test", [*SLOPE_TESTS, ivx_test])
def test_degenerate_predictors_are_refused(test):
    y, _ = simulated(0)
    with pytest.warns(NprlitWarning, match="future return"), pytest.raises(ValueError, match="future return"):
        test(y, np.roll(y, -1))
    with pytest.raises(ValueError, match="own past exactly|collinear"):
        test(y, 0.9 ** np.arange(101) if test is ivx_test else np.arange(101.0))


@pytest.mark.parametrize("root", [1.1, 2.0])
def test_an_explosive_predictor_gets_no_interval(root):
    with pytest.raises(ValueError, match="explosive"):
        bonferroni_test(*simulate_null(np.random.default_rng(0), 25 if root == 2 else 100, root, -0.5), lags=0)


@pytest.fixture
def printed_interval(data_dir):
    table = pd.read_csv(data_dir / "campbell-yogo/bonferroni_c_intervals.csv").sort_values(["delta", "dfgls"])
    axes = table["delta"].unique(), table["dfgls"].unique()
    lookup = RegularGridInterpolator(axes, table[["c_lo", "c_hi"]].to_numpy().reshape(*map(len, axes), 2))
    return lambda delta, statistic: lookup([delta, statistic])[0]


@pytest.mark.needs("campbell-yogo/bonferroni_c_intervals.csv", "campbell-yogo/crsp_annual_1926_2002.csv")
@pytest.mark.parametrize(
    ("first", "expected"), [(1926, [-0.721, -1.033, 0.014, 0.188]), (1952, [-0.749, -0.462, -0.007, 0.183])]
)
def test_campbell_and_yogos_annual_results(data_dir, printed_interval, first, expected):
    data = pd.read_csv(data_dir / "campbell-yogo/crsp_annual_1926_2002.csv", index_col="time").loc[first:]
    ours = bonferroni_test(data["ret"], data["ldp"], lags=0)
    theirs = bonferroni_test(data["ret"], data["ldp"], lags=0, c_interval=printed_interval(ours.delta, ours.dfgls))
    assert [theirs.delta, theirs.dfgls, *theirs.scaled_interval] == approx(expected, abs=1e-3)


@pytest.mark.needs("campbell-yogo/bonferroni_c_intervals.csv")
def test_large_sample_belts_agree_with_the_printed_tables(printed_interval):
    for delta in (-0.95, -0.5, -0.1):
        for statistic in (-2, -1, 0, 0.5):
            assert c_interval_for(statistic, delta, 5000) == approx(printed_interval(delta, statistic), abs=0.5)


@pytest.mark.needs("ivx/kms_monthly.csv", "ivx/published_results.csv")
def test_all_published_ivx_values(data_dir):
    data = pd.read_csv(data_dir / "ivx/kms_monthly.csv", index_col="Date", parse_dates=True)
    printed = pd.read_csv(data_dir / "ivx/published_results.csv", dtype={"value": str})
    assert len(printed) == 41
    for row in printed.itertuples():
        result = ivx_test(data["Ret"], data[row.predictors.split("+")], row.horizon)
        each = {"beta": result.params, "wald_each": result.wald, "delta": result.delta}
        ours = result.statistic if row.quantity == "wald" else each[row.quantity][row.term]
        assert ours == approx(float(row.value), abs=0.5 * 10.0 ** Decimal(row.value).as_tuple().exponent), row
