import os
import warnings
from html.parser import HTMLParser
from io import StringIO

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.tree import ExtraTreeRegressor
from statsmodels.stats.multitest import multipletests

import nprlit
from nprlit import NprlitWarning, assess
from nprlit.reports.cli import main
from nprlit.reports.evidence import TESTS, holm

NAMES = ["<b>", "=A1", "$x$ & _y"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = lfilter([1], [1, -0.5], rng.normal(size=(240, 3)), axis=0)
    frame = pd.DataFrame(X, pd.period_range("1990-01", periods=240, freq="M"), NAMES)
    frame.iloc[:60, 1] = np.nan
    return frame.assign(ret=0.005 + 0.015 * np.r_[0, X[:-1, 0]] + 0.03 * rng.normal(size=240))


@pytest.fixture(scope="module")
def result(data):
    return assess(data["ret"], data[NAMES], n_jobs=1)


def test_a_planted_slope_is_found_and_each_predictor_has_its_own_span(result, data):
    assert result.predictable == ["<b>"] and ("<b>", "linear") in result.beats_mean
    assert result.adds_to_mean == ["<b>"] and result.nonlinear == []
    assert "The data allow an R² of up to" in result.verdicts["=A1"]
    assert {name for name, _ in result.beats_mean} <= {"<b>", "(all predictors)"}
    assert list(result.table["periods"]) == [240, 180, 240]
    assert set(result.forecasts.index.get_level_values("model")) == set(nprlit.MODELS)
    assert result.forecasts["R²"].notna().all() and (result.forecasts["as of"] == data.index[-1]).all()
    assert "would have beaten" in result.verdicts["<b>"] and "No evidence" in result.verdicts["=A1"]


def test_the_numbers_are_those_of_the_parts(result, data):
    joint = nprlit.joint_test(data["ret"], data[NAMES], random_state=0)
    assert_allclose(result.table["adjusted p"], joint.table["adjusted p"])
    by_holm = assess(data["ret"], data[NAMES], models=[], adjust="holm", n_draws=19)
    pvalues = result.table[TESTS].stack().dropna()
    adjusted = pd.Series(multipletests(pvalues, method="holm")[1], pvalues.index).groupby(level=0).min()
    assert_allclose(by_holm.table["adjusted p"], adjusted[NAMES])
    assert_allclose(
        result.forecasts["adjusted p"], multipletests(result.forecasts["Diebold-Mariano p"], method="holm")[1]
    )
    lines = [nprlit.backtest(LinearRegression(), data["ret"], data[name]).forecasts["forecast"] for name in NAMES]
    assert_allclose(result.backtests["=A1", "linear"].forecasts["forecast"], lines[1])
    combination = result.backtests["(all predictors)", "mean combination"].forecasts["forecast"]
    assert_allclose(combination, (sum(lines) / 3).dropna())


@settings(max_examples=6)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_holm_equals_statsmodels(pvalues):
    assert_allclose(holm(np.array([np.nan, *pvalues]))[1:], multipletests(pvalues, method="holm")[1])


def test_workers_do_not_matter(data, monkeypatch):
    alone = assess(data["ret"], data[NAMES], 3, models=["bagged local average"], n_jobs=1)
    monkeypatch.setattr("nprlit.core.sharing.Future.cancel", lambda self: False)  # so that the worker does it all
    shared = assess(data["ret"], data[NAMES], 3, models=["bagged local average"], n_jobs=2)
    assert alone.forecasts.equals(shared.forecasts) and alone.table.equals(shared.table)


def test_own_models_signs_and_a_start_before_a_predictor_begins(data):
    models = ["restricted linear", ("mine", LinearRegression())]
    made = assess(data["ret"], data[NAMES], models=models, start="1996-01", signs={"<b>": -1}, n_jobs=1)
    assert (
        made.forecasts.loc[("<b>", "mine"), "R²"] > 0.1 > 0.05 > made.forecasts.loc[("<b>", "restricted linear"), "R²"]
    )
    assert [str(date) for date in made.forecasts.xs("mine", level="model")["first origin"]] == [
        "1996-01",
        "2000-01",
        "1996-01",
    ]


def test_a_method_that_does_not_apply_says_why_and_the_rest_go_on(data):
    awkward = pd.DataFrame({"trend": np.arange(240.0), "short": data["<b>"][-9:], "dummy": data["<b>"] > 1}, data.index)
    made = assess(data["ret"], awkward, n_jobs=1)
    assert "time trend" in made.table.loc["trend", "note"] and "Too few rows" in made.table.loc["short", "note"]
    assert "dummy" in made.predictable
    assert (made.forecasts["note"][made.forecasts["Diebold-Mariano p"].isna()] != "").all()
    assert "time trend" in made.to_html()


def test_arrays_and_no_models(data):
    made = assess(data["ret"].to_numpy(), data["<b>"].to_numpy(), models=[])
    assert made.predictable == ["x0"] and made.forecasts.empty and "backtest" not in repr(made)
    assert made.to_html().count("<img") == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r, x: (100 * r, x), "percentages"),
        (lambda r, x: (r, r.shift(-1)), "future return"),
        (lambda r, x: (r, r.shift(-2) + 0.001 * x), "future return"),
        (lambda r, x: (r, r.cumsum().shift(-1)), "future return"),
    ],
)
def test_slips_are_warned_about(data, change, message):
    with pytest.warns(NprlitWarning, match=message):
        made = assess(*change(data["ret"], data[NAMES[2]]), models=[])
    assert message in made.to_html() and message in repr(made) and message in made._repr_html_()
    if made.predictable:
        assert made.verdicts.iloc[0].startswith("In doubt.") and message in made.verdicts.iloc[0]
        assert made.conclusion.startswith("In doubt")


@pytest.mark.parametrize(("change", "message"), [(lambda r: np.exp(r.cumsum()), "prices"), (lambda r: 1 + r, "gross")])
def test_prices_get_no_verdict(data, change, message):
    with pytest.raises(ValueError, match=message):
        assess(change(data["ret"]), data[NAMES[2]])


def test_a_bad_column_costs_only_its_own_row(data):
    holed = data[NAMES[2]].mask(data.index == "2000-03")
    X = data[["<b>"]].assign(flat=1.0, holed=holed, empty=np.nan, words="high")
    with pytest.warns(NprlitWarning, match="was not assessed"):
        made = assess(data["ret"], X, models=["linear", "mean combination"], n_draws=99)
    alone = assess(data["ret"], X["<b>"], models=["linear"], n_draws=99)
    assert made.verdicts["<b>"] == alone.verdicts["<b>"] and list(made.table.index) == list(X)
    for name, reason in {"flat": "constant", "holed": "2000-03", "empty": "no values", "words": "'high'"}.items():
        assert reason in made.verdicts[name] and reason in made.table.loc[name, "note"]
    assert "Not assessed" in made.to_html() and made.plot().get_xlabel() == "<b>"
    skipped = assess(data["ret"], holed, models=["linear", "local linear", "NPR"], gaps="skip", n_draws=99, n_jobs=1)
    assert list(skipped.forecasts["R²"].notna()) == [True, True, False] and "gap" in " ".join(skipped.notes)
    with pytest.raises(ValueError, match="'flat' is constant"):
        assess(data["ret"], X[["flat", "empty"]])


def test_other_peoples_models_are_seeded_and_may_fail(data):
    class Broken(LinearRegression):
        def predict(self, X):
            raise KeyError("no such thing")

    models = [Broken(), ExtraTreeRegressor(max_depth=2)]
    runs = [assess(data["ret"], data["<b>"], 1, seed, models=models, start="2007-01", n_jobs=1) for seed in (0, 0, 1)]
    assert "KeyError: 'no such thing'" in runs[0].forecasts.loc[("<b>", "Broken"), "note"]
    first, again, other = (run.forecasts["R²"].iloc[1] for run in runs)
    assert first == again != other


def test_controls_the_investor_and_regimes_reach_the_result(data):
    copy = (data["<b>"] + data[NAMES[2]]).rename("copy")
    investor, halves = nprlit.Investor(risk_aversion=5, cost=0.01), {"a": (None, 2002), "b": (2003, None)}
    made = assess(data["ret"], copy, models=["linear"], controls=data["<b>"], investor=investor, regimes=halves)
    assert made.predictable == [] and "No evidence of a relation beyond '<b>'" in made.verdicts["copy"]
    record = made.backtests["copy", "linear"]
    assert made.forecasts["CE gain"].item() == record.scores(investor)["CE gain"] != record.scores()["CE gain"]
    assert_allclose(made.by_regime["R²"], record.scores_by(halves)["R²"])
    assert "regime" in made.to_csv(table="by_regime") and "risk_aversion=5" in made.to_html()


def test_beating_only_a_short_mean_is_no_win():
    rng = np.random.default_rng(0)
    r = 0.005 + 0.04 * rng.normal(size=700)
    r[500:530] += 0.1  # the predictor begins in a boom, which spoils the mean of its own dates
    x = np.where(np.arange(700) < 500, np.nan, rng.normal(size=700))
    with warnings.catch_warnings(action="ignore", category=NprlitWarning):
        made = assess(r, x, models=[DummyRegressor(strategy="constant", constant=0.012)], start=535, n_jobs=1)
    assert made.forecasts["adjusted p"].item() < 0.05 and made.beats_mean == []
    assert "would have beaten" not in repr(made)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 200}, "too long"),
        ({"start": "1890"}, "not among the dates"),
        ({"models": ["liner"]}, "Did you mean 'linear'"),
        ({"models": [LinearRegression(), LinearRegression()]}, "two entries"),
        ({"models": [3]}, "must be an estimator"),
        ({"signs": {"b": 1}}, "signs"),
        ({"level": 5}, "level"),
        ({"adjust": "holm", "controls": np.arange(240)}, "take no controls"),
        ({"investor": 5}, "nprlit.Investor"),
        ({"regimes": {"a": 2000}}, "must be a pair"),
        ({"n_draws": 5}, "n_draws"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(ValueError, match=message):
        assess(data["ret"], data[NAMES], **options)


def test_names_stay_text_everywhere(result):
    class Tags(HTMLParser):
        text, tags = "", []

        def handle_starttag(self, tag, attributes):
            self.tags.append((tag, dict(attributes)))

        def handle_data(self, text):
            self.text += text

    page = Tags()
    page.feed(result.to_html())
    assert all(name in page.text for name in NAMES) and not {"b", "script", "link"} & {tag for tag, _ in page.tags}
    assert [attributes["src"][:10] for tag, attributes in page.tags if tag == "img"] == ["data:image"] * 7
    assert page.text.index("evidence of a relation") < page.text.index("The tests") < page.text.index("numpy")
    assert "&lt;b&gt;" in result._repr_html_() and "<b><b>" not in result._repr_html_()
    assert list(pd.read_csv(StringIO(result.to_csv()))["predictor"]) == ["<b>", "'=A1", NAMES[2]]
    assert r"\$x\$ \& \_y" in result.to_latex(table="forecasts")
    assert result.plot(predictor=NAMES[2]).get_xlabel() == r"\$x\$ & _y"


def test_saving_replaces_only_our_own_files(result, tmp_path):
    (tmp_path / "mine").write_text("a thesis")
    for save in (result.to_csv, result.to_latex):
        save(tmp_path / save.__name__)
        save(tmp_path / save.__name__, "forecasts")
        with pytest.raises(FileExistsError):
            save(tmp_path / "mine")
    assert (tmp_path / "mine").read_text() == "a thesis"


@pytest.fixture
def sheet(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data.assign(ret=100 * data["ret"]).rename_axis("month")[::-1].to_csv("data.csv", sep=";", decimal=",")
    return ["assess", "data.csv", "--models", "linear", "--jobs", "1"]


def test_the_command_line_gives_the_same_table(sheet, result, tmp_path, capsys):
    assert main([*sheet, "--returns", "ret", "--percent", "--csv", "out.csv", "--latex", "out.tex"]) == 0
    assert "Wrote assessment.html" in capsys.readouterr().out
    assert_allclose(pd.read_csv("out.csv")["adjusted p"], result.table["adjusted p"], rtol=1e-6)
    assert (tmp_path / "assessment.html").read_text("utf-8").rstrip().endswith("</html>")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--returns", "rets"], "Did you mean 'ret'"),
        (["--returns", "ret", "--predictors", "=A2"], "Did you mean '=A1'"),
        (["--returns", "ret", "--csv", "data.csv"], "did not write it"),
        (["--returns", "ret", "--out", "."], "is a folder"),
    ],
)
def test_mistakes_on_the_command_line(sheet, arguments, message, tmp_path, capsys):
    assert main([*sheet, *arguments]) == 2
    assert message in capsys.readouterr().err and [path.name for path in tmp_path.iterdir()] == ["data.csv"]


def test_the_built_in_data_and_the_list_of_sources(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["assess", "--predictors", "dp", "--models"]) == 0
    assert "dp: No evidence of a relation" in capsys.readouterr().out
    assert main(["assess", "absent.csv"]) == main(["assess", "--sheet", "a"]) == main(["fetch", "goyal"]) == 2
    assert main(["fetch", "--list", "nasdaq"]) == 0 and "nasdaq: " in capsys.readouterr().out


def test_a_command_leaves_the_environment_as_it_was(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    before = dict(os.environ)
    assert main(["fetch", "--list", "nasdaq"]) == 0
    assert dict(os.environ) == before


def test_the_cautious_tests_hold_in_the_tail_where_the_published_ones_do_not():
    def pvalues(rng):
        z, variance = rng.normal(size=301), np.ones(301)
        for t in range(300):
            variance[t + 1] = 0.02 + (0.18 * z[t] ** 2 + 0.8) * variance[t]
        r = z * np.sqrt(variance)
        return [nprlit.ivx_test(r[:-1], variance[1:], robust=robust).pvalue for robust in (False, True)]

    published, cautious = np.mean(nprlit.run_replications(pvalues, 400, 0) < 0.01, axis=0)
    assert published > 0.04 and cautious < 0.02


def test_the_q_pvalue_allows_for_a_missed_root():
    stocks = nprlit.datasets.us_stocks()
    boosted = stocks["excess_return"] + 0.012 * (stocks["dp"] - stocks["dp"].mean()).shift()
    test = nprlit.bonferroni_test(boosted, stocks["dp"])
    certain = nprlit.bonferroni_test(boosted, stocks["dp"], c_interval=test.c_interval)
    assert test.interval[0] > 0 and certain.pvalue < test.pvalue < 0.05
