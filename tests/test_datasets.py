"""The loaders, against the publishers' files and figures that were computed without them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from nprlit import datasets
from nprlit.core.alignment import align
from nprlit.core.errors import MissingDataError
from nprlit.data.goyal_welch import FULL_SAMPLE, VINTAGES, risk_free_timing
from nprlit.data.sources import SOURCES
from nprlit.data.tables import read_table

needs = pytest.mark.needs
needs_vintages = needs(*VINTAGES.values())


@pytest.fixture(scope="module")
def monthly():
    return {vintage: datasets.goyal_welch(vintage=vintage) for vintage in VINTAGES}


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "file.csv").write_text(text)
        return tmp_path / "file.csv"

    return save


def test_us_stocks_is_complete_and_in_natural_units():
    stocks = datasets.us_stocks()
    assert stocks.index.equals(pd.period_range("1931-01", "2002-12", freq="M"))
    assert len(align(stocks["excess_return"], stocks.drop(columns="excess_return"))) == 864
    assert stocks.loc["1987-10", "excess_return"] == pytest.approx(-0.2521, abs=5e-5)
    assert 0.1 < stocks.loc["1981", "tbl"].mean() < 0.16


def test_us_market_is_complete_and_holds_2008():
    market = datasets.us_market()
    assert (str(market.index[0]), str(market.index[-1])) == ("1926-07", "2018-11") and market.notna().all(axis=None)
    assert market["svar"]["1990":].idxmax() == market["excess_return"]["1990":].idxmin() == pd.Period("2008-10")
    market.iloc[:] = 0
    assert datasets.us_market().abs().sum().min() > 0


def test_changing_a_frame_does_not_change_the_next():
    first = datasets.us_stocks()
    first.iloc[0, 0] = 99.0
    assert datasets.us_stocks().iloc[0, 0] == pytest.approx(0.05965)


def test_built_in_consumption_and_budgets():
    consumption, budgets = datasets.us_consumption(), datasets.italian_budgets()
    assert consumption.loc["1959Q2", "growth"] == pytest.approx(np.log(1733.7 / 177.830 * 177.146 / 1707.4))
    assert_allclose(budgets["shares"].sum(axis=1), 1)
    assert list(budgets["shares"]) == list(budgets["log_prices"])
    assert budgets["log_expenditure"].shape == (1729,)


@needs_vintages
def test_vintages_agree_where_history_was_not_revised(monthly):
    gaps = {v: (monthly[v] - monthly[2022]).loc["1927":"2005"].abs().max() for v in (2024, 2018, 2005)}
    filed = ["ret", "retx", "bm", "tbl", "lty", "ltr", "corpr", "AAA", "BAA", "ntis", "svar", "infl_unlagged"]
    assert max(gaps[2024][filed].max(), gaps[2018][filed].max()) < 0.00045
    assert_allclose(gaps[2005][["ret", "bm", "infl_unlagged", "ntis"]], [0.0059, 0.016, 0.005, 0.039], rtol=0.1)
    assert all(datasets.has_known_checksum(frame) for frame in monthly.values())


@needs_vintages
def test_every_vintage_gives_a_sample_without_holes(monthly):
    for vintage, frame in monthly.items():
        sample = align(frame["excess_return"], frame[list(datasets.PREDICTORS)])
        assert [str(date) for date in sample.returns.index[[0, -1]]] == ["1926-12", f"{vintage}-12"]


@needs_vintages
@pytest.mark.parametrize("frequency, per_year", [("monthly", 12), ("quarterly", 4), ("annual", 1)])
def test_risk_free_is_moved_exactly_when_that_brings_it_nearer_the_return_on_rolled_bills(frequency, per_year):
    latest = datasets.goyal_welch(frequency=frequency)
    assert latest["risk_free"].equals(latest["Rfree"])
    rolled = (1 + datasets.goyal_welch()["Rfree"]).groupby(lambda month: month.asfreq(latest.index.freq)).prod() - 1
    for vintage in (2018, 2005):
        old = datasets.goyal_welch(frequency=frequency, vintage=vintage)
        ahead = vintage == 2018 or frequency == "monthly"
        assert risk_free_timing(old, per_year) == ("ahead" if ahead else "earned")
        other = old["Rfree"].shift(0 if ahead else 1)
        ours, theirs = ((rate - rolled).loc["1927":"2005"].abs().mean() for rate in (old["risk_free"], other))
        assert ours < theirs


@needs(VINTAGES[2024], "ivx/kms_monthly.csv")
def test_predictors_match_those_built_by_kostakis_magdalinos_and_stamatogiannis(data_dir):
    ours, theirs = datasets.goyal_welch(), read_table(data_dir / "ivx/kms_monthly.csv")
    names = {name: name.upper() for name in ("dp", "dy", "ep", "de", "bm", "tbl", "lty", "tms", "dfy", "ntis")}
    for name, other in (names | {"excess_return": "Ret", "infl_unlagged": "INF"}).items():
        assert (ours[name] - theirs[other]).abs().median() < 0.01 * theirs[other].std(), name
    assert ours["infl"].equals(ours["infl_unlagged"].shift())


@needs(VINTAGES[2024])
def test_columns_that_look_ahead_come_only_on_request():
    assert not set(FULL_SAMPLE) & set(datasets.goyal_welch(frequency="quarterly"))
    assert "cay" in datasets.goyal_welch(frequency="quarterly", full_sample=True)


@needs(VINTAGES[2022])
def test_a_copy_saved_by_a_continental_spreadsheet_reads_the_same(data_dir, tmp_path):
    raw = pd.read_csv(data_dir / VINTAGES[2022], thousands=",", dtype=float)
    raw.to_csv(tmp_path / "copy.csv", sep=";", decimal=",", lineterminator="\r", index=False)
    copy = datasets.goyal_welch(tmp_path / "copy.csv")
    pd.testing.assert_frame_equal(copy, datasets.goyal_welch(vintage=2022))
    assert not datasets.has_known_checksum(copy)


@needs("shiller/chapt26.xlsx")
def test_shiller_annual_timings():
    known, thesis = datasets.shiller_annual(), datasets.shiller_annual(timing="thesis")
    assert_allclose(thesis["excess_return"].loc["1873":"2009"].iloc[[0, -1]], [0.037540, -0.473608], atol=5e-7)
    assert known.loc["1872", "earnings_yield"] == pytest.approx(0.4 / 4.86)
    assert known.loc["1872", "excess_return"] == pytest.approx(np.log((4.86 + 0.26) / 4.44 / 1.0635))
    assert datasets.has_known_checksum(known) and len(known) == 146


@needs("shiller/ie_data.xls")
def test_shiller_monthly_has_every_month_once():
    frame = datasets.shiller_monthly()
    assert frame.index.equals(pd.period_range("1871-01", "2022-07", freq="M"))
    assert frame["price"].notna().all() and str(frame["cape"].first_valid_index()) == "1881-01"
    assert str(frame["earnings"].last_valid_index()) == "2022-03"


def test_dividends_stay_in_the_return_and_zero_is_missing(saved):
    rows = ["1990.09,100,12,20,1,8,0", "1990.1,100,12,20,1,8,0", "1990.11,100,12,20,1,8,18.5"]
    frame = datasets.shiller_monthly(saved("\n".join(["Date,P,D,E,CPI,Rate GS10,CAPE", *rows])))
    assert_allclose(frame["log_return"], [np.nan, np.log(1.01), np.log(1.01)])
    assert_allclose(frame["cape"], [np.nan, np.nan, 18.5])


def test_a_return_never_spans_an_absent_month(saved):
    frame = datasets.nasdaq(saved("DATE,NASDAQCOM\n1990-01-01,100\n1990-02-01,110\n1990-04-01,121\n"))
    assert_allclose(frame["price_return"], [np.nan, 0.1, np.nan, np.nan])


@needs("jst/JSTdatasetR6.xlsx")
def test_jst_denmark():
    denmark = datasets.jst("denmark").loc["1923":"1996"]
    assert_allclose([denmark["excess_return"].std(), denmark["bond_return"].mean()], [0.145, 0.076], atol=5e-4)
    assert 0.2 < denmark["long_rate"].max() < 0.25


@needs("fred/A796RX0Q048SBEA.csv", "nasdaq/NASDAQCOM.csv")
def test_fred_series():
    growth = datasets.fred_consumption()["growth"].loc[:"2017Q4"]
    assert_allclose([growth.mean(), growth.std(ddof=0)], [0.003198, 0.00775], rtol=1e-3)
    close = datasets.nasdaq()["close"]
    assert (close["1983-05"], close["2011-12"], str(close.index[-1])) == (308.73, 2605.15, "2021-09")


@needs("canada/hixdata.rda", "canada/hixdata.csv")
def test_canadian_households_are_the_same_in_both_formats(data_dir):
    budgets = datasets.canadian_budgets()
    pd.testing.assert_frame_equal(budgets, datasets.canadian_budgets(data_dir / "canada/hixdata.csv"), check_exact=True)
    assert budgets["shares"].shape == (4847, 9) and (budgets["log_prices"] == 0).all(axis=1).sum() == 183
    assert list(budgets["households"]["year"].agg(["min", "max"])) == [1969, 1999]


LOADERS = {
    "goyal-welch": datasets.goyal_welch,
    "shiller-annual": datasets.shiller_annual,
    "shiller-monthly": datasets.shiller_monthly,
    "jst": lambda path=None: datasets.jst("DNK", path),
    "fred-consumption": datasets.fred_consumption,
    "nasdaq": datasets.nasdaq,
    "canada": datasets.canadian_budgets,
}


@pytest.mark.parametrize("vintage", [2022, 2018, 2005])
def test_an_absent_vintage_says_how_to_get_it(vintage, tmp_path, monkeypatch):
    monkeypatch.delenv("NPRLIT_DATA", raising=False)
    monkeypatch.setenv("NPRLIT_CACHE", str(tmp_path))
    assert f"goyal-welch-{vintage}" in SOURCES
    with pytest.raises(MissingDataError, match=f"nprlit fetch goyal-welch-{vintage}"):
        datasets.goyal_welch(vintage=vintage)


@pytest.mark.needs("goyal-welch/Data2024.xlsx")
def test_the_cross_sectional_premium_does_not_know_next_months_return():
    data = datasets.goyal_welch()
    following = data["excess_return"].shift(-1)
    assert data["csp_unlagged"].diff().corr(following) > 0.4 > 0.1 > abs(data["csp"].diff().corr(following))


@pytest.mark.needs("goyal-welch/Data2024.xlsx")
def test_the_long_built_in_set_follows_goyal_and_welch():
    market, theirs = datasets.us_market(), datasets.goyal_welch()
    for name in ("excess_return", "tbl", "lty", "dfy", "svar"):
        assert market[name].corr(theirs[name]) > 0.97, name


@pytest.mark.parametrize("name", LOADERS)
def test_an_absent_file_says_how_to_get_it(name, tmp_path, monkeypatch):
    monkeypatch.delenv("NPRLIT_DATA", raising=False)
    monkeypatch.setenv("NPRLIT_CACHE", str(tmp_path))
    for path in (None, tmp_path / "absent.csv"):
        with pytest.raises(MissingDataError, match=f"nprlit fetch {name}"):
            LOADERS[name](path)


@pytest.mark.parametrize("name", LOADERS)
@pytest.mark.parametrize("text", ["date,a\n1990-01,1\n1990-02,2\n", "<html>Sign in</html>", "\n", "BZh, cut short"])
def test_the_wrong_file_is_refused_by_name(name, text, saved):
    with pytest.raises(ValueError, match="file.csv"):
        LOADERS[name](saved(text))
