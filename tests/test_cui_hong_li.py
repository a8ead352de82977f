import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from nprlit.models.burnside import GaussianGrowth
from nprlit.models.euler_spline import EulerSpline
from nprlit.papers import cui_hong_li_accuracy as accuracy
from nprlit.papers import cui_hong_li_prediction as prediction
from nprlit.papers import cui_hong_li_returns as returns
from nprlit.papers import cui_hong_li_solvers as solvers
from nprlit.papers.ledger import published
from nprlit.papers.study import Finding, Run, exhibit

FILES = ("fred/A796RX0Q048SBEA.csv", "shiller/ie_data.xls", "goyal-welch/PredictorData2018.xlsx")


def obtained(made):
    return made.ledger.set_index("cell")["obtained"]


def test_on_built_in_data_the_implied_yield_predicts_higher_dividend_growth_and_nothing_is_graded():
    made = prediction.table_9(Run(built_in=True))
    assert set(made.ledger["verdict"]) == {"drawn"} and "1951-2002" in made.title
    assert made.ledger["obtained"].notna().all() and (made.table.loc["implied"] > 2).all()


def test_a_bills_return_is_its_yield_when_the_yield_stands_still(monkeypatch):
    months = pd.DataFrame(0.06, pd.period_range("1947-01", "2017-12", freq="M"), ["price", "dividend", "cpi", "tbl"])
    monkeypatch.setattr(returns, "_months", lambda built_in: months)
    assert_allclose(returns.market()["rf"], 3 * np.log(1.005))


@pytest.mark.parametrize(("name", "factor"), [("Table 1", 2), ("Table 2", 2), ("Table 4", 3), ("Table 5", 2)])
@pytest.mark.parametrize(
    ("power", "verdict"), [(-1.02, "differs"), (-0.98, "matches"), (0.98, "matches"), (1.02, "differs")]
)
def test_a_factor_is_graded_alike_on_both_sides(name, factor, power, verdict):
    values = published("cui-hong-li", name)["published"] * factor**power
    build = exhibit("cui-hong-li", name, "", "simulated")(lambda run: Finding(values.to_dict(), {"*": "why"}))
    graded = accuracy.by_factor(factor)(build)(Run()).ledger.query("published > 0").dropna(subset="tolerance")
    assert set(graded["verdict"]) == {verdict}
    assert ((graded["reason"] != "") == (verdict == "differs")).all()


@pytest.mark.parametrize(("function", "law"), [("F.1", "S.1.2"), ("F.2", "S.2.1"), ("F.1", "S.3"), ("F.3", "S.5")])
def test_the_chosen_curve_solves_the_simulated_equation(function, law):
    x, y, f = accuracy.draw_sample(function, law, 20_000, np.random.default_rng(0))
    errors = y * (1 + f[1:]) - f[:-1]
    assert sm.OLS(errors, sm.add_constant(x[:-1])).fit().pvalues.min() > 0.001


def test_first_design_is_within_a_factor_two_of_table_1():
    found = accuracy.accuracy(Run(), [("F.1", "S.1.1"), ("F.2", "S.1.1")], [100, 500], [35], 100, {})
    ratio = pd.Series(found.values) / published("cui-hong-li", "Table 1")["published"]
    ratio = ratio.filter(regex="p=1, K=35.*penalised").dropna()
    assert len(ratio) == 8 and ratio.between(1 / 2, 2).all()


def test_two_states_are_within_a_factor_three_of_table_4():
    found = accuracy.accuracy(Run(), [("F.3", "S.5"), ("F.4", "S.5")], [500], [10], 3, {})
    ratio = pd.Series(found.values) / published("cui-hong-li", "Table 4")["published"]
    assert ratio.filter(regex="p=1, K=10.*T=500 penalised").between(1 / 3, 3).sum() == 2


def test_the_two_regime_economy_has_its_known_prices():
    assert_allclose(solvers.true_ratio("B.2")(np.array([-0.05, 0.0179, 0.1])), [6.88337, 6.91684, 5.34797], atol=1e-5)


@pytest.mark.filterwarnings("ignore::nprlit.core.errors.NprlitWarning")
@pytest.mark.parametrize(
    ("design", "gcv", "unpenalised"), [("B.1.1", 0.26, 0.19), ("B.1.2", 723, 117), ("B.2", 1.7, 0.11)]
)
def test_median_errors_agree_with_a_separate_implementation(design, gcv, unpenalised):
    rng, truth, errors = np.random.default_rng(0), solvers.true_ratio(design), []
    for _ in range(100):
        x = solvers.draw_growth(design, 500, rng)
        fits = [EulerSpline(penalty=penalty).fit(x, GaussianGrowth().discount(x[1:])) for penalty in ("gcv", 0)]
        errors.append(np.mean((np.array([fit.fitted_ for fit in fits]) - truth(x)) ** 2, axis=1))
    assert np.abs(np.log2(np.median(errors, axis=0) / [gcv, unpenalised])).max() < 1


def test_printed_hodrick_is_whites_error_at_one_period():
    z, y = np.random.default_rng(0).normal(size=(2, 50))
    fit = sm.OLS(y, sm.add_constant(z)).fit(cov_type="HC0")
    assert_allclose(prediction.printed_hodrick(pd.DataFrame(z), pd.Series(fit.resid), 1), fit.bse)


@pytest.mark.needs(*FILES)
def test_fits_on_us_consumption_agree_with_a_separate_implementation():
    x, points = returns.consumption_growth()["smooth"], [-0.005, 0.003, 0.01]
    y = 0.96 * np.exp(-1.5 * x[1:])
    linear, cubic = EulerSpline(penalty=1).fit(x, y), EulerSpline(degree=3, order=2, penalty=1).fit(x, y)
    assert_allclose(linear.predict(points), [21.943125, 21.317650, 20.853013], atol=1e-6)
    assert_allclose(linear.stderr(points), [0.453847, 0.373131, 0.368692], atol=1e-6)
    assert_allclose([linear.edf_, linear.gcv_], [21.736799, 3.337170e-4], rtol=1e-6)
    assert_allclose([*cubic.predict(points), cubic.edf_], [21.807373, 21.274836, 20.828454, 17.138703], atol=1e-6)


@pytest.mark.needs(*FILES)
def test_returns_match_except_for_the_advertised_changes():
    sixth = returns.table_6(Run()).ledger.set_index("cell")["verdict"]
    assert set(sixth.filter(regex="mean|sd")) == {"matches"}
    assert set(sixth.filter(regex="spline.*correlation")) == {"differs"}
    assert (obtained(returns.table_6_gcv(Run())).filter(like="risky sd") < 0.5).all()
    seventh = returns.table_7(Run())
    assert_allclose(obtained(seventh).filter(like="data | excess"), [6.604, 29.065, -1.126, 3.4], rtol=0.03)
    assert (obtained(seventh).filter(regex="spline.*skewness") > 0).all()


@pytest.mark.needs(*FILES)
@pytest.mark.parametrize(
    ("build", "slope", "matches"), [(prediction.table_9, 0.13, 69), (prediction.table_9_stale, -0.03, 135)]
)
def test_the_sign_of_table_9_depends_on_the_dating(build, slope, matches):
    made = build(Run())
    assert obtained(made).filter(like="j=1 (3) implied | coefficient").item() == pytest.approx(slope, abs=0.005)
    assert (made.ledger["verdict"] == "matches").sum() == matches
    assert "unexplained" not in set(made.ledger["reason"])
