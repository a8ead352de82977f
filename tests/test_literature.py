"""Published results from outside the five studies, through the public API, on their authors' data."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import BaseEstimator, RegressorMixin

import nprlit
from nprlit import Investor, backtest, combine_backtests, predictive_regression, read_table

LINE = nprlit.RestrictedLinear(lower=None)
ROUNDING = 0.0051
FOURTEEN = list(nprlit.datasets.PREDICTORS)
TWELVE = [name for name in FOURTEEN if name not in ("de", "tms")]
HANDBOOK = "rapach-zhou/monthly.csv", "rapach-zhou/published.csv"
SHORTS = "short-interest/monthly.csv", "short-interest/published.csv"


class Given(RegressorMixin, BaseEstimator):
    """The predictor is the forecast."""

    def fit(self, X, y):
        return self

    def predict(self, X):
        return np.asarray(X)[:, 0]


def first_component(X):
    standardised = ((X - X.mean()) / X.std()).to_numpy()
    return standardised @ np.linalg.eigh(standardised.T @ standardised)[1][:, -1]


def best_three_by_sic(X, y):
    Z, y = (X - X.mean(axis=0)) / X.std(axis=0), y - y.mean()
    gram, cross, best = Z.T @ Z, Z.T @ y, (np.inf, None)
    for size in (1, 2, 3):
        sets = np.array(list(combinations(range(X.shape[1]), size)))
        slopes = np.linalg.solve(gram[sets[:, :, None], sets[:, None]], cross[sets][..., None])[..., 0]
        sic = np.log(y @ y - np.sum(slopes * cross[sets], axis=1)) + size * np.log(len(y)) / len(y)
        best = min(best, (sic.min(), list(sets[sic.argmin()])))
    return best[1]


class Selected(Given):
    def fit(self, X, y):
        X = np.asarray(X)
        self.columns_ = best_three_by_sic(X, y)
        self.coef_ = np.linalg.lstsq(np.column_stack([np.ones(len(y)), X[:, self.columns_]]), y)[0]
        return self

    def predict(self, X):
        return self.coef_[0] + np.asarray(X)[:, self.columns_] @ self.coef_[1:]


def sum_of_the_parts(folder, simple):
    raw = read_table(folder / "rapach-zhou/Returns_handbook_data.xls", sheet="Monthly", last_line=1681)
    price, dividends, earnings, rate = (raw.iloc[:, k] for k in (0, 1, 2, 9))
    growth = (earnings.pct_change() if simple else np.log(earnings).diff()).rolling(240).mean()
    paid = dividends / price / 12
    return (growth + paid - rate if simple else growth + np.log1p(paid) - np.log1p(rate)).loc["1926-12":]


def handbook_forecast(name, folder, d, simple):
    returns = d["simple_excess" if simple else "excess_return"]
    options = {"start": "1956-12", "benchmark": "returns", "compound": simple, "refit_simple": False}
    if name.startswith("pool"):
        members = {x: backtest(LINE, returns, d[x], **options | {"start": "1946-12"}) for x in FOURTEEN}
        method = "mean" if name == "pool-avg" else "discounted"
        return combine_backtests(members, method=method, discount=0.75).between("1957")
    if name == "diffusion index":
        return backtest(LINE, returns, d[FOURTEEN], transform=first_component, retune_every=1000, **options)
    if name == "sum-of-the-parts":
        return backtest(Given(), returns, sum_of_the_parts(folder, simple), **options)
    if name == "sic":
        return backtest(Selected(), returns, d[TWELVE], **options)
    return backtest(LINE, returns, d[TWELVE if name == "kitchen sink" else name], **options)


@pytest.mark.needs(*HANDBOOK, "rapach-zhou/Returns_handbook_data.xls")
@pytest.mark.parametrize(
    "name", [*FOURTEEN, "kitchen sink", "sic", "pool-avg", "pool-dmsfe", "diffusion index", "sum-of-the-parts"]
)
def test_rapach_and_zhou_overall_and_by_regime(data_dir, name):
    d = read_table(data_dir / HANDBOOK[0])
    printed = pd.read_csv(data_dir / HANDBOOK[1], index_col=["forecast", "months"]).loc[name]
    investor = Investor(risk_aversion=5, bill=d["risk_free"], ddof=0)

    def scores(simple):
        record = handbook_forecast(name, data_dir, d, simple)
        return pd.concat([pd.DataFrame([record.scores(investor)]), record.scores_by(d["recession"], investor)])

    logs = scores(simple=False)
    assert list(logs["forecasts"]) == [648, 538, 110]
    assert_allclose(100 * logs["R²"], printed["r2_percent"], atol=ROUNDING)
    n = logs["forecasts"]  # we divide the variance by n - 1 and use Student's t; n and the normal give the print
    statistics = stats.t.isf(logs["Clark-West p"], n - 1) * np.sqrt(n / (n - 1))
    assert_allclose(stats.norm.sf(statistics), printed["clark_west_p"], atol=ROUNDING)
    assert_allclose(1200 * scores(simple=True)["CE gain"], printed["gain_percent_a_year"], atol=ROUNDING)


@pytest.mark.needs(*HANDBOOK)
def test_the_default_gain_from_log_returns_has_every_published_sign(data_dir):
    d = read_table(data_dir / HANDBOOK[0])
    printed = pd.read_csv(data_dir / HANDBOOK[1]).query("months == 'overall'").set_index("forecast")
    printed = printed.loc[FOURTEEN, "gain_percent_a_year"]
    records = [backtest(LINE, d["excess_return"], d[x], start="1956-12", benchmark="returns") for x in FOURTEEN]
    gains = [1200 * record.certainty_equivalent_gain(risk_aversion=5) for record in records]
    assert (np.sign(gains) == np.sign(printed)).all()
    assert_allclose(gains, printed, atol=0.11)  # leaving out the bill, and dividing by 59, are worth 0.05 and 0.06


@pytest.mark.needs(*SHORTS)
@pytest.mark.parametrize("h", [1, 3, 6, 12])
def test_short_interest(data_dir, h):
    d = read_table(data_dir / SHORTS[0])
    printed = pd.read_csv(data_dir / SHORTS[1]).query(f"horizon == {h} and quantity != 'ivx_wald'")
    printed = printed.set_index(["quantity", "predictor", "period"])["value"]
    fit = predictive_regression(d["excess_return"], d["sii_full_sample"], h, cov="newey-west", lags=h)
    ours = {
        ("slope_percent_a_month", "sii", "1973-2014"): 100 * fit.params.iloc[1] / h,
        ("abs_t", "sii", "1973-2014"): abs(fit.tvalues.iloc[1]),
        ("r2_percent", "sii", "1973-2014"): 100 * fit.rsquared,
    }
    options = {"start": "1989-12", "benchmark": "returns", "retune_every": 1000, "refit_simple": False}
    for name in printed.loc["oos_r2_percent"].index.get_level_values("predictor"):
        x, transform = (d["log_ewsi"], "detrend") if name == "sii" else (d[name], None)
        record = backtest(LINE, d["excess_return"], x, h, transform=transform, **options)
        ours["oos_r2_percent", name, "1990-2014"] = 100 * record.r2

    gross = 1 + pd.DataFrame({"market": d["simple_excess"] + d["risk_free"], "bill": d["risk_free"]})
    held = gross.rolling(h).apply(np.prod, raw=True)
    options |= {"transform": "detrend", "compound": True, "overlapping": True}
    record = backtest(LINE, held["market"] - held["bill"], d["log_ewsi"], h, **options)
    investor = Investor(limits=(-0.5, 1.5), memory=120, bill=d["risk_free"])
    periods = {name: name.split("-") for name in ("1990-2014", "1990-2006", "2007-2014")}
    for period, gain in record.scores_by(periods, investor)["CE gain"].items():
        ours["gain_percent_a_year", "sii", period] = 1200 * gain
    for name, sharpe in zip(("sii", "mean"), record.invest(investor)["Sharpe ratio"], strict=True):
        ours["sharpe", name, "1990-2014"] = sharpe
    assert_allclose([ours[key] for key in printed.index], printed, atol=ROUNDING)


@pytest.mark.needs("fama-bliss/prices.csv", "fama-bliss/published.csv")
def test_cochrane_and_piazzesi(data_dir):
    p = np.log(read_table(data_dir / "fama-bliss/prices.csv").loc["1964-01":"2003-12"] / 100)
    p = 100 * p.set_axis(range(1, 6), axis=1)
    rates = pd.DataFrame({f"f{n}": p.get(n - 1, 0) - p[n] for n in p})
    sold = {n: p[n - 1] - (p[n] - p[1]).shift(12) for n in range(2, 6)}
    printed = pd.read_csv(data_dir / "fama-bliss/published.csv", index_col="quantity")["value"]
    options = {"horizon": 12, "cov": "newey-west", "lags": 18, "overlapping": True}

    average = sum(sold.values()) / 4
    fit = predictive_regression(average, rates, **options)
    assert fit.nobs == 468
    assert_allclose([*fit.params, fit.rsquared], [*printed["gamma"], printed["r2"]], atol=0.01)  # a later vintage
    spreads = [predictive_regression(sold[n], rates[f"f{n}"] - rates["f1"], **options) for n in sold]
    assert_allclose([one.rsquared for one in spreads], printed["fama_bliss_r2"], atol=0.01)
    assert round(backtest(LINE, average, rates, 12, start="1984-12", overlapping=True).r2, 3) == 0.260
    with pytest.warns(nprlit.NprlitWarning, match="dated by their start"):
        backtest(LINE, average.shift(-11), rates, 12, start="1984-12", overlapping=True)


@pytest.mark.needs("goyal-welch/Data2024.xlsx")
def test_a_short_predictor_is_scored_against_the_full_history_and_svar_does_not_explode():
    g = nprlit.datasets.goyal_welch()
    result = nprlit.assess(g["excess_return"], g[["vp"]], 12, models=["linear"], n_draws=19)
    assert_allclose(100 * result.forecasts[["R²", "full-history R²"]], [[1.97, -3.44]], atol=0.03)
    assert "ahead only of the mean of its own" in result.verdicts["vp"]
    g = g.loc["1952":]
    result = nprlit.assess(g["excess_return"], g[["svar"]], models=["local linear", "guided"], n_draws=19, n_jobs=1)
    assert (result.forecasts["R²"] > -0.1).all()
